"""Gains on reverse-reachable sets, with the driver's memory bounded."""

from collections.abc import Callable, Sequence

import numpy as np

from icm_spark.algorithms.greedy import highest
from icm_spark.algorithms.sets import NOBODY, Scan, ScanRequest, Sets
from icm_spark.kernels.graph import Array, in_memory, starts
from icm_spark.kernels.reverse import cover_sets, index_sets

LARGEST_POOL = 200_000


class SetGains:
    """Maximum coverage on the sets that a first scan has kept. Only its pool's nodes gain.

    If that scan's memberships fitted the driver, no other scan is needed. If not, the driver holds
    those of some leading nodes. Their gains stay exact as seeds are added, and every other node
    keeps its count from the last scan as a bound. The picks are therefore the same whatever the
    capacity: a smaller one only takes more scans.
    """

    def __init__(self, sets: Sets, request: ScanRequest, scan: Scan) -> None:
        self._sets, self._request = sets, request
        self._pool = mask_of(request.pool, sets.nodes)
        self._seeds = list(request.stops)
        self.unit = sets.unit
        self.bound = np.zeros(sets.nodes)
        self._held = self._pool
        self._index: SetIndex | None = None
        self._learn(scan, self._pool)

    def add(self, node: int) -> None:
        if node in self._request.stops or not self._pool[node]:
            return
        self._seeds.append(node)
        if self._index and self._held[node]:
            self._index.cover(node, self.bound)
            self.exact = self._held
        else:
            self._index = None
            self.exact = np.zeros_like(self.exact)

    def refresh(self, rank: Callable[[Array], Array]) -> None:
        self._index = None
        leading = highest(np.where(self._pool, rank(self.bound), -1), LARGEST_POOL)
        leading = leading[np.cumsum(self.bound[leading]) <= self._sets.capacity]
        scan = self._sets.scan(
            self._request._replace(stops=self._seeds, pool=leading, reference=())
        )
        self._learn(scan, mask_of(leading, self._sets.nodes))

    def _learn(self, scan: Scan, held: Array) -> None:
        np.multiply(scan.counts, self._pool, out=self.bound)
        self.exact, self._held = np.ones(self._sets.nodes, np.bool_), held
        self._index = None if scan.members is None else SetIndex(scan.members, scan.counts * held)


class SetIndex:
    """Finds the sets that hold a node, and remembers which sets are covered."""

    def __init__(self, members: Array, counts: Array) -> None:
        """counts[v] says how often v stands in `members`."""
        self._members, self._start = members, starts(counts, "start", in_memory)
        self._offsets = index_sets(members, self._start)
        self._covered = np.zeros(len(members), np.bool_)

    def cover(self, node: int, counts: Array) -> int:
        """Take the sets that hold `node` out of `counts`. Returns their memberships."""
        own = self._offsets[self._start[node] : self._start[node + 1]]
        return cover_sets(self._members, own, self._covered, counts)


def mask_of(nodes: Array | Sequence[int] | None, size: int) -> Array:
    """True at the `nodes`, where None stands for all."""
    mask = np.full(size, nodes is None)
    mask[NOBODY if nodes is None else np.asarray(nodes, np.int64)] = True
    return mask
