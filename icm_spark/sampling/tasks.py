"""What runs inside a Python worker.

A task is a pure function of its arguments and returns integers, so Spark may run it anywhere,
twice, or on a new worker. The cache only saves time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from icm_spark import limits
from icm_spark.execution.wire import Reply
from icm_spark.kernels import bounds, cascade, gains, growth, reverse
from icm_spark.kernels.bits import LANES, popcount
from icm_spark.kernels.graph import Array, Backward, Forward
from icm_spark.kernels.jit import kernel

HALF_BITS = 19
"""Totals are split into two halves of this many bits, so that sums of products fit 64 bits."""


class Loader(Protocol):
    """Opens the graph's arrays on a worker, as a `Forward` or a `Backward`."""

    def load(self) -> Any: ...


@dataclass(frozen=True)
class Sampling:
    """Names a set of samples."""

    graph: Loader
    key: int
    samples: int
    needed_bytes: int = field(compare=False)
    cache_bytes: int = field(default=0, compare=False)

    def load(self) -> Any:
        limits.require_memory(
            self.needed_bytes, limits.machine_bytes(), "an executor", limits.MORE_EXECUTOR
        )
        return self.graph.load()


@dataclass
class _Cached:
    block: cascade.Block
    seeds: tuple[int, ...] = ()


_cache: dict[tuple[Sampling, bool], dict[int, _Cached]] = {}
"""The blocks of the latest selection alone, so that calls do not pile up."""


def _blocks(
    sampling: Sampling,
    graph: Forward,
    search: cascade.Search,
    numbers: range,
    seeds: tuple[int, ...],
    informed: bool,
) -> Iterator[cascade.Block]:
    """The blocks with the cascade of `seeds` in place."""
    if (sampling, informed) not in _cache or not sampling.cache_bytes:
        _cache.clear()
    held = _cache.setdefault((sampling, informed), {})
    room = sampling.cache_bytes // limits.block_bytes(len(graph.start), len(graph.target))
    for number in numbers:
        # Out of the cache while it changes: a task that is killed leaves nothing half done.
        entry = held.pop(number, None)
        if entry is None or entry.seeds != seeds[: len(entry.seeds)]:
            entry = _Cached(cascade.new_block(graph, sampling.key, number, sampling.samples))
        missing = np.array(seeds[len(entry.seeds) :], np.int32)
        cascade.add_seeds(graph, entry.block, search, missing, informed=informed)
        entry.seeds = seeds
        yield entry.block
        if len(held) < room:
            held[number] = entry


def gains_task(
    sampling: Sampling,
    seeds: tuple[int, ...],
    informed: bool,
    candidates: Array,
    leaders: Array,
    numbers: range,
    share: slice,
) -> Reply:
    """Exact gains of candidates[share] on some blocks, as [plane, candidate, leader set]."""
    graph: Forward = sampling.load()
    search, claims = cascade.new_search(graph), gains.new_claims(graph)
    mine = np.ascontiguousarray(candidates[share])
    part = np.zeros((2, len(mine), 1 << len(leaders)), np.int64)
    for block in _blocks(sampling, graph, search, numbers, seeds, informed):
        gains.add_gains(graph, block, search, claims, leaders, mine, informed, part)
    table = np.zeros((2, len(candidates), part.shape[2]), np.int64)
    table[:, share] = part
    return Reply(table)


def bounds_task(
    sampling: Sampling, seeds: tuple[int, ...], informed: bool, numbers: range
) -> Reply:
    """Upper bounds on every node's gain on some blocks, as [plane, node]."""
    graph: Forward = sampling.load()
    search = cascade.new_search(graph)
    total = np.zeros((2, len(graph.start) - 1), np.int64)
    for block in _blocks(sampling, graph, search, numbers, seeds, informed):
        bounds.add_bounds(graph, block, search, informed, total)
    return Reply(total)


def moments_task(sampling: Sampling, steps: Sequence[Array], numbers: range) -> Reply:
    """After each step's seeds, the sums of products of (1, active halves, informed halves)."""
    _cache.clear()
    graph: Forward = sampling.load()
    search = cascade.new_search(graph)
    products = np.zeros((len(steps), 5, 5), np.int64)
    for number in numbers:
        block = cascade.new_block(graph, sampling.key, number, sampling.samples)
        added = [cascade.add_seeds(graph, block, search, seeds) for seeds in steps]
        totals = np.cumsum(added, axis=0)[:, :, : sampling.samples - number * LANES]
        active, informed = totals[:, 0], totals[:, 1] - totals[:, 0]
        halves = (*np.divmod(active, 1 << HALF_BITS), *np.divmod(informed, 1 << HALF_BITS))
        terms = np.stack((np.ones_like(active), *halves), axis=1)
        products += terms @ terms.transpose(0, 2, 1)
    return Reply(products)


def reach_task(sampling: Sampling, seeds: Array, numbers: range) -> Array:
    """In how many samples each node is (active, informed), as [plane, node]."""
    graph: Forward = sampling.load()
    search = cascade.new_search(graph)
    times = np.zeros((2, len(graph.start) - 1), np.int64)
    for number in numbers:
        block = cascade.new_block(graph, sampling.key, number, sampling.samples)
        unused = block.active[0]
        cascade.add_seeds(graph, block, search, seeds)
        _count_bits(block.active & ~unused, times[0])
        _count_bits(block.covered & ~block.active, times[1])
    return times


@kernel
def _count_bits(masks: Array, into: Array) -> None:
    for node in range(len(masks)):
        into[node] += popcount(masks[node])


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
    _cache.clear()
    graph: Backward = sampling.load()
    nodes = len(graph.start) - 1
    role = np.zeros(nodes, np.uint8)
    role[slice(None) if pool is None else pool] = growth.POOL
    role[seeds], role[chosen] = growth.SEED, growth.CHOSEN
    total = np.zeros(2 + nodes * (1 + (stretch > 1)), np.int32)
    counts, beside = total[2 : 2 + nodes], total[2 + nodes :]
    members, growing = np.empty(capacity, np.int32), growth.new_growth(graph, role)
    which = np.uint64(sampling.key), numbers.start, numbers.stop, informed_weight
    met, used = reverse.sample_sets(
        graph, growing, *which, counts, members, stretch, patience, beside
    )
    total[:2] = met, used < 0
    return Reply(total, members[: max(used, 0)])


def ranks_task(sampling: Sampling, steps: Sequence[Array], runs: list[range], limit: int) -> Reply:
    """How many sets' roots each step first makes (active, covered), as [plane, step].

    A last column holds the sets drawn and the nodes visited. A run ends after `limit` visits.
    """
    _cache.clear()
    graph: Backward = sampling.load()
    seeds, first = np.unique(np.concatenate(steps), return_index=True)
    step_of = np.repeat(np.arange(len(steps)), [len(step) for step in steps])[first]
    role = np.zeros(len(graph.start) - 1, np.uint8)
    role[seeds] = growth.POOL
    role[seeds[step_of == step_of.min(initial=len(steps))]] |= growth.SEED
    total = np.zeros((2, len(steps) + 1), np.int64)
    growing = growth.new_growth(graph, role)
    key, spent = np.uint64(sampling.key), np.zeros(2, np.int64)
    for run in runs:
        spent += reverse.rank_sets(
            graph, growing, key, run.start, run.stop, limit, seeds, step_of, total
        )
    total[:, -1] = spent
    return Reply(total)
