"""Coverage group by group, on sets that start with a label: `first_label` plus their group.

A set's last entry v is stored as ~v. table[row_of[v], g] counts the sets of group g that hold node
v and no seed.
"""

import numpy as np

from icm_spark.kernels.graph import Array
from icm_spark.kernels.jit import kernel, lean


@lean
def count_seed(
    members: Array,
    offsets: Array,
    change: int,
    seeds_in: Array,
    first_label: int,
    row_of: Array,
    table: Array,
    met: Array,
) -> None:
    """Add `change`, 1 or -1, to the seeds in the sets at `offsets`, and keep the counts true.

    Each set must have a member beside its label. seeds_in[offset] counts a set's seeds, and met[g]
    the sets of group g that have one.
    """
    for offset in offsets:
        before = seeds_in[offset]
        seeds_in[offset] += change
        if before and seeds_in[offset]:
            continue
        group, index = members[offset] - first_label, offset + 1
        met[group] += change
        while members[index] >= 0:
            table[row_of[members[index]], group] -= change
            index += 1
        table[row_of[~members[index]], group] -= change


@lean
def capped_gains(table: Array, rows: Array, missing: Array, worth: Array, gains: Array) -> None:
    """What each of the `rows` would add, if a group counts for its `missing` sets at most."""
    for row in rows:
        total = 0.0
        for group in range(len(missing)):
            total += min(table[row, group], missing[group]) * worth[group]
        gains[row] = total


@kernel
def strongest_groups(
    members: Array, start: Array, offsets: Array, nodes: Array, first_label: int, groups: int
) -> Array:
    """For each of the `nodes`, the first group in which it meets most sets, and how many."""
    found, counts = np.zeros((2, len(nodes)), np.int64), np.zeros(groups + 1, np.int64)
    for place, node in enumerate(nodes):
        own = offsets[start[node] : start[node + 1]]
        for offset in own:
            counts[members[offset] - first_label] += 1
        for offset in own:
            group = members[offset] - first_label
            if group < groups and (counts[group], -group) > (found[1, place], -found[0, place]):
                found[0, place], found[1, place] = group, counts[group]
            counts[group] = 0
    return found
