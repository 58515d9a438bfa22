"""Grows several reverse-reachable sets side by side, backwards along live arcs.

On a large graph the time goes in waiting for memory: a node's row, then an arc's source, then that
node's role. So sets grow in waves of three stages. Each stage starts the loads that the next one
needs, and the other sets' turns fill the wait. A set's coins depend on nothing but its own state.

Under a deadline a set grows one level at a time. Its coins then belong to the nodes, so that it
finds the same live arcs when it is grown again from other starts.
"""

import math
import weakref
from typing import Any, NamedTuple

import numpy as np

from icm_spark.kernels.bits import CERTAIN, PRECISION, STEP, mix, subkey
from icm_spark.kernels.graph import Array, Backward
from icm_spark.kernels.jit import inlined, kernel, lean, prefetch

SEED = 1
"""Role of a node at which a set is met."""
POOL = 2
"""Role of a node whose memberships are wanted."""
SETS = 6
"""How many grow at once. Each marks its nodes with one of the other bits of their role."""

IDLE, GROWING, GROWN = 0, 1, 2
STATUS, HEAD, SIZE, FOUND, ROLES, ROOT, WORK, MET = range(8)
"""WORK counts the arcs that were drawn. MET says whether the set holds a seed."""
DEPTH, LEVEL_END, MET_DEPTH, NUMBER, PLANE = range(8, 13)
"""The nodes before LEVEL_END lead to those at DEPTH. The nearest seed is at MET_DEPTH."""
NO_LIMIT = 1 << 62

_SET_WORK = 6  # starting a set takes about as long as drawing this many arcs
_WAVE = 64  # arcs drawn before any is followed
_SMALL = 256  # in-degrees whose strides are remembered
_TO_PRECISION = np.uint64(64 - PRECISION)
_widest_of: dict[int, int] = {}


class Growth(NamedTuple):
    """Set s so far is queue[s, :SIZE], expanded up to HEAD, and wave[s, :FOUND] joins it next."""

    role: Array  # uint8, nodes
    sets: Array  # int64, SETS x 16: from STATUS to PLANE. ROLES joins those of the set's nodes
    state: Array  # uint64, 2 SETS: each set's random counter, then its key
    queue: Array  # int32
    wave: Array  # int64: nodes, or between two stages the arcs that lead from them
    coins: Array  # uint32
    tops: Array  # int64, by in-degree: the peak last seen, or -1
    strides: Array  # float64: and its stride


def new_growth(graph: Backward, role: Array) -> Growth:
    """Working space. Memory is touched only as far as the sets grow."""
    if (name := id(graph.start)) not in _widest_of:  # once for each graph, not for each task
        _widest_of[name] = _widest(graph.start)
        weakref.finalize(graph.start, _widest_of.pop, name, None)
    wide = SETS, _widest_of[name] + _WAVE + 1
    return Growth(
        role,
        np.zeros((SETS, 16), np.int64),
        np.zeros(2 * SETS, np.uint64),
        np.empty((SETS, len(role) + 1), np.int32),
        np.empty(wide, np.int64),
        np.empty(wide, np.uint32),
        np.full(_SMALL + 1, -1, np.int64),
        np.zeros(_SMALL + 1),
    )


@kernel
def _widest(start: Array) -> int:
    widest = 0
    for node in range(len(start) - 1):
        widest = max(widest, start[node + 1] - start[node])
    return widest


@kernel
def uniform(word: np.uint64) -> float:
    """A number in (0, 1]."""
    return (np.int64(word >> np.uint64(11)) + 1) * 2.0**-53


@kernel
def _coin(state: np.uint64) -> np.int64:
    """A whole number below CERTAIN."""
    return np.int64(mix(state) >> _TO_PRECISION)


@inlined
def begin(graph: Backward, growth: Growth, s: int, key: np.uint64, number: int) -> None:
    """Start set `number` from a node drawn by worth."""
    state, cumulative = subkey(key, number), graph.cumulative_value
    if len(cumulative):
        point = np.int64(mix(state) % np.uint64(cumulative[-1]))
        root = np.searchsorted(cumulative, point, side="right")
    else:
        nodes = np.uint64(len(growth.role))
        root = np.int64(mix(state) % nodes)
        prefetch(graph.start, np.int64(mix(subkey(key, number + 4)) % nodes))
        prefetch(graph.source, graph.start[mix(subkey(key, number + 2)) % nodes])
    sets = growth.sets
    sets[s, STATUS], sets[s, FOUND], sets[s, ROOT] = GROWING, 1, root
    sets[s, HEAD] = sets[s, SIZE] = sets[s, ROLES] = sets[s, MET] = 0
    sets[s, WORK] = _SET_WORK
    sets[s, DEPTH], sets[s, LEVEL_END], sets[s, NUMBER] = 1, 1, number
    growth.state[s], growth.state[SETS + s], growth.wave[s, 0] = state, state, root
    prefetch(growth.role, root)


@inlined
def add_informers(graph: Backward, growth: Growth, s: int) -> None:
    """Let the set grow from its root's in-neighbours too."""
    root, found = growth.sets[s, ROOT], growth.sets[s, FOUND]
    for arc in range(graph.start[root], graph.start[root + 1] if graph.deadline else 0):
        growth.wave[s, found] = graph.source[arc]
        prefetch(growth.role, np.int64(graph.source[arc]))
        found += 1
    growth.sets[s, STATUS], growth.sets[s, FOUND] = GROWING, found
    growth.sets[s, WORK] += found


@inlined
def accepts(graph: Backward, growth: Growth, s: int, node: Any) -> Any:
    """Whether the node would agree to be a seed in set `s`. If not, the set only passes through."""
    accept = graph.accept
    return len(accept) == 0 or _coin(subkey(~growth.state[SETS + s], np.int64(node))) < accept[node]


@inlined
def mark_of(s: int) -> Any:
    """The bit that says that a node is in set `s`."""
    return np.uint8(4 << s)


@lean
def grow(graph: Backward, growth: Growth, limit: int) -> None:
    """Grow until a set is GROWN: it is whole, has met a seed, or its work has reached `limit`."""
    start, source, high, peak, row_start, _, _, deadline = graph
    role, sets, states, queue, wave, coins, tops, strides = growth
    threshold, by_degree = len(peak) == 0, len(high) == 0
    grown = False
    while not grown:
        for s in range(SETS):
            if sets[s, STATUS] != GROWING:
                continue
            size, roles, mark = np.uint64(sets[s, SIZE]), 0, mark_of(s)
            for index in range(sets[s, FOUND]):
                node = np.uint32(wave[s, index])
                before = role[node]
                role[node], queue[s, size] = before | mark, node
                size += np.uint64(before & mark == 0)
                roles |= before
                prefetch(start, np.int64(node))
                if not (by_degree or threshold):
                    prefetch(peak, np.int64(node))
            for index in range(sets[s, SIZE], np.int64(size) if roles & SEED else 0):
                node = np.uint32(queue[s, index])
                if role[node] & SEED and accepts(graph, growth, s, node):
                    sets[s, MET], sets[s, MET_DEPTH] = 1, sets[s, DEPTH] if index else 0
                    break
            sets[s, SIZE], sets[s, FOUND] = size, 0
            sets[s, ROLES] |= roles
            if deadline >= 0:
                if sets[s, HEAD] == sets[s, LEVEL_END]:
                    sets[s, DEPTH], sets[s, LEVEL_END] = sets[s, DEPTH] + 1, size
                if sets[s, DEPTH] > deadline:
                    sets[s, HEAD] = size
            if sets[s, MET] or sets[s, HEAD] == sets[s, SIZE] or sets[s, WORK] >= limit:
                sets[s, STATUS], grown = GROWN, True

        for s in range(SETS):
            if sets[s, STATUS] != GROWING:
                continue
            head, state, drawn = np.uint64(sets[s, HEAD]), states[s], np.uint64(0)
            stop = np.uint64(sets[s, LEVEL_END if deadline >= 0 else SIZE])
            while head < stop and drawn < _WAVE:
                node = np.uint32(queue[s, head])
                head += np.uint64(1)
                arc, end = start[node], start[np.uint32(node + 1)]
                if deadline >= 0:
                    state = subkey(states[SETS + s], np.int64(node))
                if threshold:
                    state += STEP
                    point, last = _coin(state), end
                    shift = row_start[node] - arc if len(row_start) else 0
                    while arc < end:
                        middle = (arc + end) >> 1
                        passed = high[np.uint64(middle + shift)] <= point
                        arc, end = (middle + 1, end) if passed else (arc, middle)
                    wave[s, drawn] = arc
                    drawn += np.uint64(arc < last)
                    prefetch(source, arc)
                    continue
                # Find the arcs that are live at the peak probability; their coins then thin them
                # to their own. Where many are live, a coin for each is cheaper than logarithms.
                degree = np.uint64(min(end - arc, _SMALL))
                top = tops[degree]
                if not by_degree or top < 0 or degree == _SMALL:
                    top = np.int64(peak[node])
                    if top != tops[degree] and top < CERTAIN // 5:
                        strides[degree] = 1 / math.log1p(-(top / CERTAIN))
                    tops[degree] = top
                if top >= CERTAIN // 5:
                    prefetch(source, arc)
                    if not by_degree:
                        prefetch(high, arc)
                    for each in range(arc, end):
                        state += STEP
                        coin = _coin(state)
                        wave[s, drawn], coins[s, drawn] = each, coin
                        drawn += np.uint64(coin < top)
                elif top:
                    stride = strides[degree]
                    while True:
                        state += STEP
                        arc += np.int64(math.log(uniform(mix(state))) * stride)
                        if arc >= end:
                            break
                        prefetch(source, arc)
                        state += STEP
                        wave[s, drawn] = arc
                        if not by_degree:
                            prefetch(high, arc)
                            coins[s, drawn] = _coin(state) * top >> PRECISION
                        drawn += np.uint64(1)
                        arc += 1
            sets[s, HEAD], sets[s, FOUND], states[s] = head, drawn, state
            sets[s, WORK] += np.int64(drawn)

        for s in range(SETS):
            if sets[s, STATUS] != GROWING:
                continue
            found = np.uint64(0)
            for index in range(sets[s, FOUND]):
                live = np.uint64(wave[s, index])
                wave[s, found] = source[live]
                prefetch(role, wave[s, found])
                found += np.uint64(by_degree or threshold or coins[s, index] < high[live])
            sets[s, FOUND] = found
