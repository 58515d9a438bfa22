"""What runs inside a Python worker to choose and certify seeds.

A task is a pure function of its arguments and returns integers, so Spark may run it anywhere,
twice, or on a new worker. The cache only saves time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from icm_spark import limits
from icm_spark.execution.wire import Reply
from icm_spark.kernels import bounds, cascade, gains, growth, reverse
from icm_spark.kernels.graph import Array, Backward, Forward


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


def drop_cache() -> None:
    """Make room for work of another kind."""
    _cache.clear()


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
        willing = cascade.accepting(graph, block, np.concatenate((leaders, mine)))
        gains.add_gains(graph, block, search, claims, leaders, mine, willing, informed, part)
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
    drop_cache()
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
