"""Exact marginal gains, split by which of a few leading candidates would get there too.

The split lets the driver work out every candidate's gain after any of those leaders has been
picked, so one Spark job settles several picks.
"""

from typing import NamedTuple

import numpy as np

from icm_spark.kernels.bits import LANES, ONE, ZERO, lowest_bit, popcount
from icm_spark.kernels.cascade import Block, Search, inform, spread
from icm_spark.kernels.graph import Array, Forward
from icm_spark.kernels.jit import kernel, lean, prefetch

_AHEAD = 8  # how many nodes early a row of claims is fetched


class Claims(NamedTuple):
    """What the leaders would gain: plane 0 for active nodes, plane 1 for covered ones."""

    lanes: Array  # uint64, 2 x nodes: the samples in which any leader gains the node
    leaders: Array  # uint8, 2 x nodes x 64: one bit a leader; valid where `lanes` is set


def new_claims(graph: Forward) -> Claims:
    """Working space for `add_gains`."""
    nodes = len(graph.start) - 1
    return Claims(np.zeros((2, nodes), np.uint64), np.empty((2, nodes, LANES), np.uint8))


@kernel
def add_gains(
    graph: Forward,
    block: Block,
    search: Search,
    claims: Claims,
    leaders: Array,
    candidates: Array,
    accepting: Array,
    informed: bool,
    table: Array,
) -> None:
    """Add the block's share to table[plane, candidate, group], for at most eight leaders.

    A cell holds the worth that the candidate gains and that, among the leaders, exactly those in
    the bit set `group` gain too. `accepting` has the samples in which the leaders, and then the
    candidates, agree to be seeds.
    """
    claims.lanes[:] = ZERO
    claimed = np.zeros((2, table.shape[2]), np.int64)
    nodes = np.concatenate((leaders, candidates))
    for index in range(len(nodes)):
        leading = index < len(leaders)
        if not leading and nodes[index] in leaders:
            # A leader gains what it has claimed, so it needs no second search.
            bit = 1 << np.argmax(leaders == nodes[index])
            for plane in range(2):
                for group in range(table.shape[2]):
                    if group & bit:
                        table[plane, index - len(leaders), group] += claimed[plane, group]
            continue
        reached = spread(graph, block, search, nodes[index : index + 1], accepting[index:])
        seen = inform(graph, block, search, reached) if informed else 0
        for plane in range(2):
            masks = search.seen if plane else search.reached
            found = search.seen_nodes[:seen] if plane else search.reached_nodes[:reached]
            lanes, groups = claims.lanes[plane], claims.leaders[plane]
            if leading:
                _claim(graph.value, masks, found, lanes, groups, 1 << index, claimed[plane])
            else:
                _tally(graph.value, masks, found, lanes, groups, table[plane, index - len(leaders)])


@lean
def _claim(
    value: Array, masks: Array, found: Array, claimed: Array, leaders: Array, bit: int, row: Array
) -> None:
    """Add a leader to the groups of what it gains. row[group] is the worth that a group holds."""
    for index in range(len(found)):
        prefetch(leaders, LANES * np.int64(found[min(index + _AHEAD, len(found) - 1)]))
        node = np.uint32(found[index])
        lanes = masks[node]
        masks[node] = ZERO
        if not claimed[node]:
            for lane in range(LANES):
                leaders[node, lane] = 0
        claimed[node] |= lanes
        worth = value[node] if len(value) else 1
        while lanes:
            sample = np.uint64(lowest_bit(lanes))
            group = leaders[node, sample]
            leaders[node, sample] = group | bit
            row[group] -= worth
            row[group | bit] += worth
            lanes &= lanes - ONE


@lean
def _tally(
    value: Array, masks: Array, found: Array, claimed: Array, leaders: Array, row: Array
) -> None:
    """Add the worth of `found` to `row` by group, and clear its masks. Overwrites `found`."""
    alone = shared = 0
    for index in range(len(found)):
        node = np.uint32(found[index])
        worth = value[node] if len(value) else 1
        alone += worth * popcount(masks[node] & ~claimed[node])
        masks[node] &= claimed[node]
        found[shared] = node
        shared += masks[node] != ZERO
    row[0] += alone
    for index in range(shared):
        prefetch(leaders, LANES * np.int64(found[min(index + _AHEAD, shared - 1)]))
        node = np.uint32(found[index])
        lanes = masks[node]
        masks[node] = ZERO
        worth = value[node] if len(value) else 1
        while lanes:
            row[leaders[node, np.uint64(lowest_bit(lanes))]] += worth
            lanes &= lanes - ONE
