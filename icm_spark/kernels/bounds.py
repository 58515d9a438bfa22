"""Upper bounds on every node's marginal gain, in time linear in the samples.

In one sample, a node gains at most its own worth plus the bounds of the nodes its live arcs lead
to. Summed over the condensation (the DAG of strongly connected components) this is exact on trees
and counts twice where paths meet. Paths meet most below a giant component, so there is a second
bound: all that one hub gains, counted once, plus the same sum over what the hub does not gain.
Both hold on the very samples that give the exact gains, so CELF's picks do not change.
"""

import numpy as np

from icm_spark.kernels.bits import LANES, ONE, ZERO, lowest_bit, popcount
from icm_spark.kernels.cascade import Block, Search, accepting, commit, draw, inform, spread
from icm_spark.kernels.condensation import sum_below
from icm_spark.kernels.graph import Array, Forward
from icm_spark.kernels.jit import kernel, prefetch

_GROUP = 8  # samples whose neighbourhoods are summed in one pass over the arcs
_BYTE_BITS = (np.arange(256)[:, None] >> np.arange(_GROUP)) & 1
_BYTE_COUNTERS = (_BYTE_BITS << 8 * np.arange(_GROUP)).sum(axis=1).astype(np.uint64)
_FULL = 255  # the most that a one-byte counter holds


def add_bounds(graph: Forward, block: Block, search: Search, informed: bool, bounds: Array) -> None:
    """Add the block's share to bounds[plane, node]: plane 0 is active worth, 1 covered worth."""
    nodes = len(graph.start) - 1
    value = graph.value if len(graph.value) else np.ones(nodes, np.int64)
    by_sample, sizes, hubs = _arcs_by_sample(graph, block)
    hub_gain = np.zeros((2, LANES), np.int64)
    hub_active, hub_covered = block.active.copy(), block.covered.copy()
    reached = spread(graph, block, search, hubs, ONE << np.arange(LANES, dtype=np.uint64))
    if informed:
        seen = inform(graph, block, search, reached)
        commit(graph.value, search.seen, search.seen_nodes[:seen], hub_covered, hub_gain[1])
    commit(graph.value, search.reached, search.reached_nodes[:reached], hub_active, hub_gain[0])

    ceiling = int(value.sum())
    around = np.zeros((2, _GROUP, nodes), np.int64)
    sums = np.empty((nodes, 4), np.int32 if ceiling < 1 << 31 else np.int64)
    rows = _index_rows(graph.start)
    willing = accepting(graph, block, np.arange(len(graph.accept), dtype=np.int32))
    arcs = np.empty((2, sizes.max()), np.int32)
    for lane in range(LANES):
        if informed and lane % _GROUP == 0:
            for taken, into in zip((block.covered, hub_covered), around, strict=True):
                free = (~taken >> np.uint64(lane)).astype(np.uint8)
                if len(graph.value):
                    _worth_around(graph.start, graph.target, value, free, into)
                else:
                    _count_around(graph.start, graph.target, free, into)
        _own_worth(value, block.active, hub_active, around, lane, sums)
        source, target = arcs[0, : sizes[lane]], arcs[1, : sizes[lane]]
        _unpack(*rows, graph.target, by_sample[lane], source, target)
        sum_below(source, target, sums, ceiling)
        _add_smaller(sums, hub_gain[0, lane], hub_gain[1, lane], willing, lane, bounds)


@kernel
def _arcs_by_sample(graph: Forward, block: Block) -> tuple[Array, Array, Array]:
    """For each sample: a bit set of the live arcs into inactive nodes, its size, and a hub.

    The hub has the largest in-degree x out-degree, so it is in the giant component if there is one.
    """
    start, target, live, active = graph.start, graph.target, block.live, block.active
    nodes = len(start) - 1
    for node in range(nodes):
        if not block.drawn[node]:
            draw(graph, block, node)
    by_sample = np.zeros((LANES, (len(target) + 63) // 64), np.uint64)
    sizes = np.zeros(LANES, np.int64)
    leaving, arriving = np.zeros((nodes, LANES), np.uint8), np.zeros((nodes, LANES), np.uint8)
    for node in range(nodes):
        for arc in range(start[node], start[node + 1]):
            prefetch(arriving, LANES * np.int64(target[min(arc + 8, len(target) - 1)]))
            other = target[arc]
            lanes = live[arc] & ~active[other]
            while lanes:
                lane = np.uint64(lowest_bit(lanes))
                lanes &= lanes - ONE
                by_sample[lane, arc >> 6] |= ONE << np.uint64(arc & 63)
                sizes[lane] += 1
                leaving[node, lane] += leaving[node, lane] < _FULL
                arriving[other, lane] += arriving[other, lane] < _FULL
    hubs, most = np.zeros(LANES, np.int32), np.zeros(LANES, np.int64)
    for node in range(nodes):
        for sample in range(LANES):
            paths = np.int64(leaving[node, sample]) * np.int64(arriving[node, sample])
            if paths > most[sample]:
                hubs[sample], most[sample] = node, paths
    return by_sample, sizes, hubs


@kernel
def _index_rows(start: Array) -> tuple[Array, Array]:
    """A bit set of the arcs that open a row, and the nodes that those rows belong to."""
    owners = np.flatnonzero(start[1:] > start[:-1]).astype(np.int32)
    openings = np.zeros((start[-1] + 63) // 64, np.uint64)
    for node in owners:
        openings[start[node] >> 6] |= ONE << np.uint64(start[node] & 63)
    return openings, owners


@kernel
def _unpack(
    openings: Array, owners: Array, all_target: Array, chosen: Array, source: Array, target: Array
) -> None:
    """List the arcs in the bit set `chosen`. The openings up to an arc count off its row."""
    count, row = 0, -1
    for index in range(len(chosen)):
        word = chosen[index]
        while word:
            source[count] = owners[row + popcount(openings[index] & (word ^ (word - ONE)))]
            target[count] = all_target[index * 64 + lowest_bit(word)]
            count += 1
            word &= word - ONE
        row += popcount(openings[index])


@kernel
def _count_around(start: Array, target: Array, free: Array, into: Array) -> None:
    """`_worth_around` when every node is worth 1, with eight one-byte counters in a word."""
    for node in range(len(start) - 1):
        for j in range(_GROUP):
            into[j, node] = _BYTE_BITS[free[node], j]
        first, end = start[node], start[node + 1]
        while first < end:
            counters = ZERO
            for arc in range(np.uint64(first), np.uint64(min(first + _FULL, end))):
                counters += _BYTE_COUNTERS[free[np.uint32(target[arc])]]
            for j in range(_GROUP):
                into[j, node] += np.int64(counters >> np.uint64(8 * j)) & _FULL
            first += _FULL


@kernel
def _worth_around(start: Array, target: Array, value: Array, free: Array, into: Array) -> None:
    """into[j, u]: the worth of those of u and its out-neighbours that have bit j set in `free`."""
    total = np.empty(_GROUP, np.int64)
    for node in range(len(start) - 1):
        for j in range(_GROUP):
            total[j] = value[node] * _BYTE_BITS[free[node], j]
        for arc in range(np.uint64(start[node]), np.uint64(start[node + 1])):
            other = np.uint32(target[arc])
            byte, worth = free[other], value[other]
            for j in range(_GROUP):
                total[j] += worth & -_BYTE_BITS[byte, j]
        for j in range(_GROUP):
            into[j, node] = total[j]


@kernel
def _own_worth(
    value: Array, active: Array, hub_active: Array, around: Array, lane: int, sums: Array
) -> None:
    """What each node gains by itself: (active, covered), then the same beyond the hub's gain."""
    bit = ONE << np.uint64(lane)
    for node in range(len(value)):
        sums[node, 0] = value[node] * (active[node] & bit == ZERO)
        sums[node, 1] = around[0, lane % _GROUP, node]
        sums[node, 2] = value[node] * (hub_active[node] & bit == ZERO)
        sums[node, 3] = around[1, lane % _GROUP, node]


@kernel
def _add_smaller(
    sums: Array, hub_active: int, hub_covered: int, willing: Array, lane: int, bounds: Array
) -> None:
    for node in range(len(sums)):
        if len(willing) and not willing[node] >> np.uint64(lane) & ONE:
            continue
        bounds[0, node] += min(sums[node, 0], sums[node, 2] + hub_active)
        bounds[1, node] += min(sums[node, 1], sums[node, 3] + hub_covered)
