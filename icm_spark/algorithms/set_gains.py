"""Gains on reverse-reachable sets, with the driver's memory bounded."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from icm_spark.algorithms.greedy import highest
from icm_spark.kernels.graph import Array, in_memory, starts
from icm_spark.kernels.reverse import cover_sets, drop_sets, index_sets

_LARGEST_POOL = 200_000
_GLANCE = 1024
_MANY_NODES = 500_000  # below this, a scan costs less than the job that might shorten it
_CLEAR_LEAD = 0.7


class Scan(NamedTuple):
    """One pass over the sets."""

    met: int
    """Sets that hold a seed."""
    counts: Array
    """For each node, how many of the other sets hold it."""
    members: Array | None
    """Those sets cut down to the pool, or None if they did not fit."""


class Sets(Protocol):
    """A fixed collection of reverse-reachable sets, generated again for each scan."""

    nodes: int
    size: int
    unit: float
    """What one set adds to W."""
    capacity: int
    """How many memberships the driver may hold."""

    def scan(self, seeds: Sequence[int], pool: Array | None) -> Scan:
        """Count, and fetch the memberships of `pool` (None for every node)."""

    def glance(self, sets: int) -> Array:
        """Each node's count among the first few sets."""

    def challenge(self, favourite: int, pool: Array | None) -> tuple[Scan, Array]:
        """A scan with one seed, and each node's count among some whole sets that hold that seed."""

    def near(
        self, given: Sequence[int], chosen: Sequence[int], pool: Array | None, room: int | None
    ) -> Scan:
        """A scan that also keeps the sets, unless large, that exactly one of `chosen` meets.

        With `room`, that many memberships are sure to fit.
        """


class Forecast(NamedTuple):
    """What other sets have shown, as the share of them that held each node. It only saves time."""

    shares: Array
    favourite: int | None = None
    """A node that was far ahead of all others. `shares` then leaves out the sets that held it."""


class SetGains:
    """Maximum coverage on the sets that no seed has met yet.

    The driver holds only the memberships of a pool of leading nodes. Their gains stay exact as
    seeds are added; every other node keeps its count from the last scan as a bound. The picks are
    therefore the same whatever the capacity: a smaller one only takes more scans.

    Most of a first scan goes in finishing the large sets, which the first pick then covers. So
    where one node is far ahead, most of its sets are cut short. Each of those counts towards every
    rival's bound, and only if that leaves the favourite's lead in doubt are they grown in full.
    """

    def __init__(self, sets: Sets, given: Sequence[int], forecast: Forecast | None = None) -> None:
        self._sets = sets
        self._seeds = list(given)
        self._forecast = forecast
        self._held: _Held | None = None
        self._ahead: tuple[int, Scan, Array | None] | None = None  # the scan after the favourite
        self._scanned = False
        self.unit = sets.unit
        self.bound = np.full(sets.nodes, float(sets.size))
        self.exact = np.zeros(sets.nodes, np.bool_)
        self.met_before = 0
        """The sets that the given seeds meet, once there has been a scan."""
        self.forecast: Forecast | None = None
        """What these sets say of others, once there has been a scan."""

    def add(self, node: int) -> None:
        self._seeds.append(node)
        ahead, self._ahead = self._ahead, None
        if ahead and ahead[0] == node:
            self._learn(*ahead[1:])
        elif self._held and self._held.pool[node]:
            self._held.cover(node, self.bound, self._sets.size)
            self.exact = self._held.pool
        else:
            self._held = None
            self.exact = np.zeros_like(self.exact)

    def refresh(self, rank: Callable[[Array], Array]) -> None:
        self._held = self._ahead = None
        first, self._scanned = not self._scanned, True
        if first and not self._forecast and not self._seeds and self._sets.nodes > _MANY_NODES:
            self._forecast = _glance(self._sets, rank)
        expected = self._forecast.shares * self._sets.size if self._forecast else None
        pool = self._choose_pool(expected if first else self.bound, rank)
        if first and self._forecast and self._forecast.favourite is not None and not self._seeds:
            self._challenge(self._forecast.favourite, pool)
            return
        scan = self._sets.scan(self._seeds, pool)
        if first or not self._seeds:
            self.met_before = scan.met
            self.forecast = Forecast(self._shares(scan))
        self._learn(scan, pool)

    def _challenge(self, favourite: int, pool: Array | None) -> None:
        scan, beside = self._sets.challenge(favourite, pool)
        cut_short = scan.met - int(beside[favourite])
        np.add(scan.counts, beside, out=self.bound)
        self.bound += cut_short
        self.exact[favourite] = True
        self._ahead = favourite, scan, pool
        self.forecast = Forecast(self._shares(scan), favourite)

    def _shares(self, scan: Scan) -> Array:
        return np.divide(scan.counts, self._sets.size, dtype=np.float32)

    def _learn(self, scan: Scan, pool: Array | None) -> None:
        self.bound[:] = scan.counts
        self.exact = np.ones(self._sets.nodes, np.bool_)
        if scan.members is not None:
            self._held = _Held(scan.members, pool, self._sets.nodes)

    def _choose_pool(self, counts: Array | None, rank: Callable[[Array], Array]) -> Array | None:
        room = 0.8 * self._sets.capacity  # tasks get equal shares, and do not fill them equally
        if counts is None or counts.sum() <= room:
            return None
        leading = highest(rank(counts), _LARGEST_POOL)
        return leading[np.cumsum(counts[leading]) <= room]


def _glance(sets: Sets, rank: Callable[[Array], Array]) -> Forecast | None:
    """A forecast that names the favourite, if a few sets show a clear one."""
    counts = sets.glance(min(_GLANCE, sets.size))
    ranks = rank(counts.astype(np.float64))
    best = int(np.argmax(ranks))
    lead, ranks[best] = ranks[best], 0
    clear = counts[best] * 8 > _GLANCE and ranks.max() < _CLEAR_LEAD * lead
    return Forecast(np.zeros(sets.nodes, np.float32), best) if clear else None


class _Held:
    """The pool's memberships. They are indexed only once the first picks have thinned them out."""

    def __init__(self, members: Array, pool: Array | None, nodes: int) -> None:
        self.pool = np.full(nodes, pool is None)
        if pool is not None:
            self.pool[pool] = True
        self._members = members
        self._index: tuple[Array, Array, Array] | None = None

    def cover(self, node: int, counts: Array, sets: int) -> None:
        """Take the sets that hold `node` out of the pool's counts."""
        if self._index is None and counts[node] * 16 > sets:
            self._members = members = self._members[: drop_sets(self._members, node)]
            fresh = np.bincount(np.where(members < 0, ~members, members), minlength=len(counts))
            np.copyto(counts, fresh, where=self.pool)
            return
        if self._index is None:
            start = starts(np.where(self.pool, counts, 0).astype(np.int32), "start", in_memory)
            covered = np.zeros(len(self._members), np.bool_)
            self._index = start, index_sets(self._members, start), covered
        start, offsets, covered = self._index
        cover_sets(self._members, offsets[start[node] : start[node + 1]], covered, counts)
