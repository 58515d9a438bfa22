"""Reverse-reachable sets for W, and maximum coverage over them.

A set starts from a node drawn by worth and, with probability λ, from all its in-neighbours too.
It grows along live arcs backwards. W(S) is the total worth times the chance that S meets the set.
Set number i is a pure function of (key, i), so it can be generated again anywhere.
"""

import numpy as np

from icm_spark.kernels.bits import STEP, mix
from icm_spark.kernels.graph import Array, Backward
from icm_spark.kernels.growth import (
    GROWN,
    HEAD,
    HITS,
    IDLE,
    MET_DEPTH,
    NUMBER,
    PLANE,
    POOL,
    ROLES,
    ROOT,
    SETS,
    SIZE,
    STATUS,
    Growth,
    accepts,
    add_informers,
    begin,
    grow,
    mark_of,
    uniform,
)
from icm_spark.kernels.jit import kernel, lean, prefetch

_SET_COST = 4  # starting a set takes about as long as visiting this many nodes


@lean
def sample_sets(
    graph: Backward,
    growth: Growth,
    key: np.uint64,
    first: int,
    stop: int,
    informed_weight: float,
    counts: Array,
    members: Array,
    stretch: int,
    patience: int,
    beside: Array,
) -> tuple[int, int]:
    """Generate sets first:stop. Returns how many meet a seed, and how much of `members` is used.

    Of the sets that meet no seed, counts[v] says how many hold v, and `members` lists the pool
    nodes in each, a set's last one stored as ~v. If that outgrows `members`, the size is -1.

    A set that meets a seed grows on to `stretch` times its size then. If it is whole by that time,
    beside[v] counts it for each of its nodes. With `patience`, a whole set that one CHOSEN node
    alone meets is treated as if it met none.
    """
    role, sets, queue = growth.role, growth.sets, growth.queue
    met = used = 0
    number, left = first, stop - first
    while True:
        for s in range(SETS):
            if sets[s, STATUS] == GROWN:
                size, before, mark = sets[s, SIZE], used, mark_of(s)
                for index in range(size):
                    role[np.uint32(queue[s, index])] ^= mark
                once = sets[s, HITS] == 1 and sets[s, HEAD] == size
                dropped = sets[s, HITS] > 0 and not (once and patience > 0)
                met += dropped
                if stretch > 1 and once:
                    for index in range(size):
                        prefetch(beside, np.int64(queue[s, min(index + 24, size - 1)]))
                        node = np.uint32(queue[s, index])
                        beside[node] += accepts(graph, growth, s, node)
                for index in range(0 if dropped else size):
                    prefetch(counts, np.int64(queue[s, min(index + 24, size - 1)]))
                    node = np.uint32(queue[s, index])
                    if not accepts(graph, growth, s, node):
                        continue
                    counts[node] += 1
                    if role[node] & POOL and used >= 0:
                        if used < len(members):
                            members[used] = node
                            used += 1
                        else:
                            used = -1
                if used > before:
                    members[used - 1] = ~members[used - 1]
                sets[s, STATUS] = IDLE
                left -= 1
            if sets[s, STATUS] == IDLE and number < stop:
                begin(graph, growth, s, key, number)
                number += 1
                growth.state[s] += STEP
                if uniform(mix(growth.state[s])) <= informed_weight:
                    add_informers(graph, growth, s)
        if not left:
            return met, used
        grow(graph, growth, stretch, patience)


@lean
def trace_sets(
    graph: Backward,
    growth: Growth,
    key: np.uint64,
    first: int,
    limit: int,
    seeds: Array,
    step_of: Array,
    traces: Array,
    credit: Array,
) -> tuple[int, int]:
    """Note in traces[i] how the root of set first + i is activated and covered.

    A trace is the root, for each plane the earliest step of a seed that is met, and for each plane
    the depth of the first hit. What is not found is left as it was. The sorted `seeds` have the
    role POOL, and those at which a set may stop SEED too. credit[plane, seed], unless it is empty,
    counts the sets that hold a seed, and those that hold no other.

    A set grows from its root alone, and then from the root's in-neighbours too, so both planes
    have the same coins. Returns the sets drawn and the nodes visited; none is begun past `limit`.
    """
    role, sets, queue = growth.role, growth.sets, growth.queue
    timed = graph.deadline >= 0
    begun = done = visited = 0
    while True:
        for s in range(SETS):
            again = -1
            if sets[s, STATUS] == GROWN:
                size, plane, mark = sets[s, SIZE], sets[s, PLANE], mark_of(s)
                trace, held, seed = traces[sets[s, NUMBER] - first], 0, 0
                trace[0] = sets[s, ROOT]
                for index in range(size if sets[s, ROLES] & POOL else 0):
                    node = np.uint32(queue[s, index])
                    if role[node] & POOL and accepts(graph, growth, s, node):
                        held, seed = held + 1, np.searchsorted(seeds, queue[s, index])
                        trace[1 + plane] = min(trace[1 + plane], step_of[seed])
                        if len(credit):
                            credit[plane, seed, 0] += 1
                if len(credit) and held == 1:
                    credit[plane, seed, 1] += 1
                if sets[s, HITS]:
                    trace[3 + plane] = sets[s, MET_DEPTH]
                trace[2] = min(trace[1], trace[2])
                if not (plane or timed or sets[s, HITS]):
                    sets[s, PLANE] = 1
                    add_informers(graph, growth, s)
                    continue
                for index in range(size):
                    role[np.uint32(queue[s, index])] ^= mark
                # By way of an informer, a node that the root has found may lie nearer.
                again = sets[s, NUMBER] if timed and not plane else -1
                sets[s, STATUS], sets[s, PLANE] = IDLE, again >= 0
                visited += size + _SET_COST
                done += again < 0
            if again >= 0 or (sets[s, STATUS] == IDLE and begun < len(traces) and visited <= limit):
                begin(graph, growth, s, key, first + begun if again < 0 else again)
                begun += again < 0
                if again >= 0:
                    add_informers(graph, growth, s)
        if done == begun:
            return begun, visited
        grow(graph, growth, np.int64(1), np.int64(0))


@kernel
def index_sets(members: Array, start: Array) -> Array:
    """For each node v, at start[v]:start[v + 1], the offsets in `members` of the sets it is in."""
    offsets = np.empty(len(members), np.int32)
    free = start.copy()
    opening = 0
    for index in range(len(members)):
        node = members[index] if members[index] >= 0 else ~members[index]
        offsets[free[node]] = opening
        free[node] += 1
        if members[index] < 0:
            opening = index + 1
    return offsets


@kernel
def cover_sets(members: Array, offsets: Array, covered: Array, counts: Array) -> None:
    """Mark the sets at `offsets` as covered, and take the new ones out of their nodes' counts."""
    for offset in offsets:
        if covered[offset]:
            continue
        covered[offset] = True
        index = offset
        while members[index] >= 0:
            counts[members[index]] -= 1
            index += 1
        counts[~members[index]] -= 1


@kernel
def drop_sets(members: Array, node: int) -> int:
    """Move the sets that lack `node` to the front of `members`. Returns their length."""
    kept = opening = 0
    holds = False
    for index in range(len(members)):
        member = members[kept] = members[index]
        kept += 1
        holds |= (member == node) | (member == ~node)
        if member < 0:
            kept = opening = opening if holds else kept
            holds = False
    return kept
