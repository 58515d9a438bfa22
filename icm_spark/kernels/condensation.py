"""Sums over all that each node reaches in one sample. Where paths meet, they count twice."""

import numpy as np

from icm_spark.kernels.graph import Array
from icm_spark.kernels.jit import lean


def sum_below(source: Array, target: Array, sums: Array, ceiling: int) -> None:
    """Raise each row of `sums` to at least the total over the nodes it reaches, or to `ceiling`.

    The arcs come in order of source, and are overwritten.
    """
    count = _fold_leaves(source, target, sums, ceiling, np.zeros(len(sums), np.uint8))
    space = np.empty((4, len(sums)), np.int32), np.empty((2, len(sums)), np.int64)
    _sum_over_condensation(source[:count], target, sums, ceiling, *space)


@lean
def _fold_leaves(source: Array, target: Array, sums: Array, ceiling: int, inner: Array) -> int:
    """Add each node without out-arcs to its parents and drop those arcs, for as long as it pays.

    Most of a sparse sample goes this way, without a branch. Returns how many arcs stay.
    """
    count = len(source)
    for turn in range(1, 256):
        for arc in range(count):
            inner[np.uint32(source[arc])] = turn
        kept = 0
        for arc in range(count):
            parent, child = np.uint32(source[arc]), np.uint32(target[arc])
            stays = np.int64(inner[child] == turn)
            a, b = sums[child, 0] & (stays - 1), sums[child, 1] & (stays - 1)
            sums[parent, 0] = min(ceiling, sums[parent, 0] + a)
            sums[parent, 1] = min(ceiling, sums[parent, 1] + b)
            source[np.uint64(kept)], target[np.uint64(kept)] = parent, child
            kept += int(stays)
        count, dropped = kept, count - kept
        if 8 * dropped <= count:
            break
    return count


@lean
def _sum_over_condensation(
    source: Array, target: Array, sums: Array, ceiling: int, nodes: Array, arcs: Array
) -> None:
    """Replace each row of `sums` with its component's total plus that of each component below.

    This is Tarjan's algorithm without recursion, which finishes a component after all below it.
    low[u] is 0 before u is visited, its low link while it is on the stack, and -1 - root after.
    """
    low, added_to, stack, path = nodes[0], nodes[1], nodes[2], nodes[3]
    first_arc, next_arc, count = arcs[0], arcs[1], len(source)
    for arc in range(count):
        low[np.uint32(target[arc])], added_to[np.uint32(target[arc])] = -1 - target[arc], -1
    for arc in range(count - 1, -1, -1):
        low[np.uint32(source[arc])], first_arc[np.uint32(source[arc])] = 0, arc
    for first in source:
        if low[np.uint32(first)]:
            continue
        depth, height = 0, 1
        path[0] = stack[0] = first
        low[first], next_arc[0] = 1, first_arc[first]
        while depth >= 0:
            node, arc = np.uint32(path[depth]), next_arc[depth]
            link = -1
            while arc < count and source[np.uint64(arc)] == node:
                link = low[np.uint32(target[np.uint64(arc)])]
                if not link:
                    break
                if link > 0:
                    low[node] = min(low[node], link)
                arc += 1
            if not link:
                child, next_arc[depth] = np.uint32(target[arc]), arc
                depth += 1
                path[depth] = stack[height] = child
                height += 1
                low[child], next_arc[depth] = height, first_arc[child]
                continue
            depth -= 1
            bottom = low[node] - 1
            if stack[bottom] != node:
                continue
            a = b = 0
            for index in range(bottom, height):
                member = np.uint32(stack[index])
                low[member] = -1 - np.int64(node)
                a, b = min(ceiling, a + sums[member, 0]), min(ceiling, b + sums[member, 1])
            added_to[node] = node
            for index in range(bottom, height):
                arc = first_arc[np.uint32(stack[index])]
                while arc < count and source[np.uint64(arc)] == stack[index]:
                    root = np.uint32(-1 - low[np.uint32(target[np.uint64(arc)])])
                    if added_to[root] != node:
                        added_to[root] = node
                        a, b = min(ceiling, a + sums[root, 0]), min(ceiling, b + sums[root, 1])
                    arc += 1
            for index in range(bottom, height):
                sums[np.uint32(stack[index]), 0], sums[np.uint32(stack[index]), 1] = a, b
            height = bottom
