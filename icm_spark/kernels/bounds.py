"""Upper bounds on every node's marginal gain, in time linear in the samples.

In one sample, a node gains at most its own worth plus the bounds of the nodes its live arcs lead
to. Summed over the condensation (the DAG of strongly connected components) this is exact on trees
and counts twice where paths meet. Paths meet most below a giant component, so there is a second
bound: all that one hub gains, counted once, plus the same sum over what the hub does not gain.
Some likely next picks, `ahead`, count with the hub, so that the second sum also serves for the time
when they are seeds. All hold on the very samples that give the exact gains.
"""

import numpy as np

from icm_spark.kernels.bits import LANES, ONE, ZERO, lowest_bit
from icm_spark.kernels.cascade import (
    Block,
    Search,
    accepting,
    add_explored,
    add_seeds,
    inform,
    spread,
)
from icm_spark.kernels.condensation import sum_below
from icm_spark.kernels.graph import Array, Forward
from icm_spark.kernels.jit import lean

GROUP = 8
"""Samples that share one pass over the arcs."""
_BYTE_BITS = (np.arange(256)[:, None] >> np.arange(GROUP)) & 1
_BYTE_COUNTERS = (_BYTE_BITS << 8 * np.arange(GROUP)).sum(axis=1).astype(np.uint64)
_FULL = 255  # the most that a one-byte counter holds


class Bounds:
    """Bounds on weights[0] × active worth + weights[1] × covered worth, in a fully drawn block."""

    def __init__(
        self, graph: Forward, block: Block, search: Search, weights: tuple[int, int], ahead: Array
    ) -> None:
        self._graph, self._weights, nodes = graph, weights, len(block.active)
        self._ceiling = sum(weights) * (int(graph.value.sum()) or nodes)
        after = _copy(block)
        self._ahead_gain = np.array(weights) @ add_seeds(
            graph, after, search, ahead, informed=weights[1] > 0
        )
        self._hub_gain = self._add_hubs(after, search, self._ceiling // 50 if len(ahead) else 0)
        willing = block.key[1:2]
        if len(graph.accept):
            willing = accepting(graph, block, np.arange(nodes, dtype=np.int32))
        self._masks = block.active, after.active, block.covered, after.covered, ~willing
        self._live, self._samples = block.live, int(block.key[1]).bit_length()
        self._sums = np.empty((GROUP, nodes, 2), np.int32 if self._ceiling < 1 << 31 else np.int64)
        # This has room for every arc, but only the part that is used takes memory.
        self._ends = np.empty((2, 2, len(block.live) + 1), np.int32)

    def groups(self) -> range:
        """The first lane of each group of samples."""
        return range(0, self._samples, GROUP)

    def add(self, first: int, bounds: Array) -> None:
        """Add one group's share to bounds[0], for now, and to bounds[1], for after `ahead`."""
        graph, sums, (ends, one) = self._graph, self._sums, self._ends
        free = np.empty((bounds.shape[1], len(self._masks)), np.uint8)
        for column, masks in enumerate(self._masks):
            np.invert(
                masks.astype("<u8", copy=False).view(np.uint8)[first // GROUP :: GROUP],
                out=free[:, column],
            )
        lanes = np.empty(ends.shape[1], np.uint8)
        count = _read_arcs(graph, self._live, first, free, self._weights, sums, ends, lanes)
        for lane in range(min(GROUP, self._samples - first)):
            size = _take(ends, lanes[:count], lane, one)
            sum_below(one[0, :size], one[1, :size], sums[lane], self._ceiling)
            gains = self._ahead_gain[first + lane], self._hub_gain[first + lane]
            _add_smaller(graph.value, free, lane, self._weights[1], sums[lane], *gains, bounds)

    def _add_hubs(self, block: Block, search: Search, least: int) -> Array:
        """Seed each sample's hub if it gains `least`, and return those gains."""
        graph, trial, lanes = self._graph, _copy(block), ONE << np.arange(LANES, dtype=np.uint64)
        hubs = np.zeros(LANES, np.int32)
        _find_hubs(graph, block, search, hubs, np.zeros((2, LANES), np.int64))
        reached = spread(graph, block, search, hubs, lanes)
        seen = inform(graph, block, search, reached) if self._weights[1] else 0
        found = search.reached_nodes[:reached], search.seen_nodes[:seen]
        gains = np.array(self._weights) @ add_explored(graph, trial, search, *found)
        kept = lanes[gains >= least].sum()
        block.active[:] |= trial.active & kept
        block.covered[:] |= trial.covered & kept
        return gains * (gains >= least)


def _copy(block: Block) -> Block:
    return block._replace(active=block.active.copy(), covered=block.covered.copy())


@lean
def _find_hubs(graph: Forward, block: Block, search: Search, hubs: Array, scores: Array) -> None:
    """In each sample, the node whose live out-arcs times live in-arcs are most.

    At most three in-arcs count, and arcs into active nodes are left out. That node is in the giant
    component if there is one.
    """
    start, target, live, active = graph.start, graph.target, block.live, block.active
    once, twice, thrice = search.reached, search.pending, search.seen
    for arc in range(len(target)):
        other = np.uint32(target[arc])
        thrice[other] |= twice[other] & live[arc]
        twice[other] |= once[other] & live[arc]
        once[other] |= live[arc]
    least = 0
    for node in range(len(active)):
        if once[node] & ~active[node] and 3 * (start[node + 1] - start[node]) > least:
            for arc in range(start[node], start[node + 1]):
                lanes = live[arc] & once[node] & ~active[np.uint32(target[arc])]
                while lanes:
                    scores[1, lowest_bit(lanes)] += 1
                    lanes &= lanes - ONE
            least = 1 << 62
            for lane in range(LANES):
                bit = ONE << np.uint64(lane)
                arriving = 1 + (twice[node] & bit != ZERO) + (thrice[node] & bit != ZERO)
                if scores[1, lane] * arriving > scores[0, lane]:
                    hubs[lane], scores[0, lane] = node, scores[1, lane] * arriving
                scores[1, lane] = 0
                if block.key[1] & bit:
                    least = min(least, scores[0, lane])
        once[node] = twice[node] = thrice[node] = ZERO


@lean
def _read_arcs(
    graph: Forward,
    live: Array,
    first: int,
    free: Array,
    weights: tuple[int, int],
    sums: Array,
    ends: Array,
    lanes: Array,
) -> int:
    """List the arcs that lead to an inactive node in any of a group's samples, and in which.

    sums[j, u] becomes u's worth if it is inactive, plus that of its uncovered out-neighbours:
    whoever reaches u has covered it on the way. Column 1 leaves out what `ahead` and the hub gain.
    """
    start, target, value, count = graph.start, graph.target, graph.value, ZERO
    active, covered = weights
    for node in range(len(free)):
        own = active * (value[node] if len(value) else 1)
        arc, end = np.uint64(start[node]), np.uint64(start[node + 1])
        plain = beyond = ZERO
        short = not len(value) and end - arc <= _FULL
        for each in range(arc, end):
            other = np.uint32(target[each])
            byte = np.uint8(live[each] >> np.uint64(first)) & free[other, 0]
            ends[0, count], ends[1, count], lanes[count] = node, other, byte
            count += np.uint64(byte != 0)
            plain += _BYTE_COUNTERS[free[other, 2]]
            beyond += _BYTE_COUNTERS[free[other, 3]]
        each_counts = covered * short
        for j in range(GROUP):
            near = np.int64(plain >> np.uint64(8 * j)) & _FULL
            far = np.int64(beyond >> np.uint64(8 * j)) & _FULL
            sums[j, node, 0] = own * (free[node, 0] >> j & 1) + each_counts * near
            sums[j, node, 1] = own * (free[node, 1] >> j & 1) + each_counts * far
        for j in range(GROUP if covered and not short else 0):
            near = far = np.int64(0)
            for each in range(arc, end):
                other = np.uint32(target[each])
                worth = value[other] if len(value) else 1
                near += worth * (free[other, 2] >> j & 1)
                far += worth * (free[other, 3] >> j & 1)
            sums[j, node, 0] += covered * near
            sums[j, node, 1] += covered * far
    return int(count)


@lean
def _take(ends: Array, lanes: Array, lane: int, into: Array) -> int:
    count = ZERO
    for arc in range(len(lanes)):
        into[0, count], into[1, count] = ends[0, arc], ends[1, arc]
        count += np.uint64(lanes[arc] >> lane & 1)
    return int(count)


@lean
def _add_smaller(
    value: Array,
    free: Array,
    lane: int,
    covered: int,
    sums: Array,
    ahead: int,
    hub: int,
    bounds: Array,
) -> None:
    """Add the smaller of each node's two bounds, in the samples where it accepts.

    The sums so far lack the node's own coverage, which a seed gains too.
    """
    for node in range(len(sums)):
        own = covered * (value[node] if len(value) else 1)
        willing = -np.int64(free[node, 4] >> lane & 1)
        plain = sums[node, 0] + own * (free[node, 2] >> lane & 1)
        beyond = sums[node, 1] + own * (free[node, 3] >> lane & 1) + hub
        bounds[0, node] += min(plain, beyond + ahead) & willing
        bounds[1, node] += min(plain, beyond) & willing
