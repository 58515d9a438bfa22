"""What runs inside a Python worker to choose and certify seeds.

A task is a pure function of its arguments and returns integers, so Spark may run it anywhere,
twice, or on a new worker. The cache only saves time.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from icm_spark import limits
from icm_spark.execution.progress import ticks
from icm_spark.execution.wire import Reply
from icm_spark.kernels import bounds, cascade, gains, growth, reverse
from icm_spark.kernels.graph import Array, Backward, Forward
from icm_spark.sampling.blocks import Blocks
from icm_spark.staging.scratch import Scratch

_PARTS = 100  # of a task's sets, between which it tells of its progress


def split(items: int, parts: int) -> list[range]:
    """range(items) as at most `parts` runs of nearly equal length."""
    parts = min(parts, items)
    cuts = [items * part // parts for part in range(parts + 1)]
    return [range(first, stop) for first, stop in itertools.pairwise(cuts)]


class Loader(Protocol):
    """Opens the graph's arrays on a worker, as a `Forward` or a `Backward`."""

    def load(self) -> Any: ...


@dataclass(frozen=True)
class Sampling:
    """Names a set of samples."""

    graph: Loader
    key: int
    samples: int
    needed_bytes: int
    scratch: Scratch

    def load(self) -> Any:
        limits.require_memory(
            self.needed_bytes, limits.machine_bytes(), "an executor", limits.MORE_EXECUTOR
        )
        return self.graph.load()


def gains_task(
    sampling: Sampling,
    blocks: Blocks,
    seeds: Array,
    planes: tuple[bool, bool],
    candidates: Array,
    leaders: Array,
    numbers: range,
    share: slice,
) -> Reply:
    """Exact gains of candidates[share] on some blocks, as [plane, candidate, leader set]."""
    graph: Forward = sampling.load()
    search, mine = cascade.new_search(graph), np.ascontiguousarray(candidates[share])
    own_bits = 1 << np.arange(len(leaders))
    bits = (mine[:, None] == leaders) @ own_bits
    part = np.zeros((len(mine), 2, 1 << len(leaders)), np.int64)
    for block in blocks.each(graph, search, numbers, seeds):
        held = graph, block, search, gains.new_claims(graph)
        willing = cascade.accepting(graph, block, leaders)
        gains.add_gains(*held, leaders, willing, own_bits, planes, part[:0])
        for run in ticks.over(split(len(mine), 1 + (len(graph.target) * len(mine) >> 26))):
            some = slice(run.start, run.stop)
            willing = cascade.accepting(graph, block, mine[some])
            gains.add_gains(*held, mine[some], willing, bits[some], planes, part[some])
        del held, block  # before the next block takes its place
    table = np.zeros((2, len(candidates), part.shape[2]), np.int64)
    table[:, share] = part.transpose(1, 0, 2)
    return Reply(table)


def bounds_task(
    sampling: Sampling,
    blocks: Blocks,
    seeds: Array,
    weights: tuple[int, int],
    ahead: Array,
    numbers: range,
) -> Reply:
    """Upper bounds on every node's weighted gain on some blocks, now and after `ahead`."""
    graph: Forward = sampling.load()
    search, total = cascade.new_search(graph), np.zeros((2, len(graph.start) - 1), np.int64)
    for block in blocks.each(graph, search, numbers, seeds):
        cascade.draw_all(graph, block)
        found = bounds.Bounds(graph, block, search, weights, ahead)
        for first in ticks.over(found.groups()):
            found.add(first, total)
        del found, block
    return Reply(total)


class Meeting(NamedTuple):
    """The nodes that sets meet, and how long they then grow on, as `sample_sets` has it."""

    seeds: Array
    chosen: Array = np.empty(0, np.int32)
    stretch: int = 1
    patience: int = 0


def sets_task(
    sampling: Sampling,
    informed_weight: float,
    meeting: Meeting,
    pool: Array | None,
    capacity: int,
    numbers: range,
) -> Reply:
    """Some reverse-reachable sets. The total is (met, overflowed), then each node's count.

    If the sets stretch, the counts `beside` of `sample_sets` follow.
    """
    seeds, chosen, stretch, patience = meeting
    graph: Backward = sampling.load()
    nodes = len(graph.start) - 1
    role = np.zeros(nodes, np.uint8)
    role[slice(None) if pool is None else pool] = growth.POOL
    role[seeds], role[chosen] = growth.SEED, growth.CHOSEN
    total = np.zeros(2 + nodes * (1 + (stretch > 1)), np.int32)
    counts, beside = total[2 : 2 + nodes], total[2 + nodes :]
    members, growing = np.empty(capacity, np.int32), growth.new_growth(graph, role)
    used = 0
    for run in ticks.over(split(len(numbers), min(len(numbers) >> 8, _PARTS) or 1)):
        some = numbers[run.start : run.stop]
        which = np.uint64(sampling.key), some.start, some.stop, informed_weight
        room = members[capacity if total[1] else used :]
        met, more = reverse.sample_sets(
            graph, growing, *which, counts, room, stretch, patience, beside
        )
        total[0] += met
        total[1] |= more < 0
        used += more
    return Reply(total, members[: 0 if total[1] else used])
