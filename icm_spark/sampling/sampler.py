"""The driver's side of sampling: cuts the samples into tasks, and adds up what comes back."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from icm_spark import limits
from icm_spark.algorithms.set_gains import Scan
from icm_spark.execution.cluster import WORKER_BYTES
from icm_spark.execution.wire import Reply
from icm_spark.kernels.bits import LANES, stream_key
from icm_spark.kernels.graph import Array
from icm_spark.sampling import tasks
from icm_spark.sampling.blocks import Blocks
from icm_spark.sampling.tasks import Loader, Meeting, Sampling, split
from icm_spark.staging.scratch import Scratch

_BYTES_PER_MEMBERSHIP = 16  # the set, its index entry, a flag, and the copy in transit
_STRETCH = 3
_PATIENCE = 1000
_WAVE_ARCS = 1 << 28  # a task takes a few seconds for blocks with so many arcs, or for so many sets
_WAVE_SETS = 1 << 21


class Runner(Protocol):
    """Runs one function on many argument tuples, as one job."""

    @property
    def partitions(self) -> int: ...

    def run(
        self,
        description: str,
        function: Callable[..., Reply],
        arguments: Sequence[tuple[Any, ...]],
        total_bytes: int,
    ) -> Reply:
        """All replies combined. `total_bytes` is the size of one task's total."""


@dataclass(frozen=True)
class Sampler:
    """A graph, a model and node values, ready to be sampled on the executors."""

    runner: Runner
    nodes: int
    edges: int
    forward: Callable[[], Loader]
    backward: Callable[[], Loader]
    scratch: Callable[[], Scratch]
    random_seed: int = 0
    worth_unit: float = 1.0
    """The value that one integer unit of worth stands for."""
    total_worth: int | None = None
    worker_memory: int = WORKER_BYTES
    worker_cache: bool = True
    in_waves: bool = False

    @property
    def worth(self) -> float:
        """The value of all nodes together."""
        return (self.total_worth or self.nodes) * self.worth_unit

    def sampling(self, work: str, purpose: str, samples: int) -> Sampling:
        """Samples for one purpose, independent of those for any other."""
        size = work, self.nodes, self.edges
        needed = limits.worker_bytes(*size) + limits.shared_bytes(*size)
        graph = self.backward() if work == "sets" else self.forward()
        return Sampling(
            graph, stream_key(self.random_seed, purpose), samples, needed, self.scratch()
        )

    def runs(self, items: range, *, forward: bool) -> list[range]:
        """Blocks or sets, dealt out in a run for each task.

        Where only finished tasks show progress, a long job is cut `in_waves`.
        """
        brief = 1 + _WAVE_ARCS // (self.nodes + self.edges) if forward else _WAVE_SETS + self.nodes
        waves = min(len(items) // self.runner.partitions // brief, 16) if self.in_waves else 1
        parts = split(len(items), self.runner.partitions * max(waves, 1))
        return [items[part.start : part.stop] for part in parts]

    def block_runs(self, samples: int) -> list[range]:
        """The blocks of each task."""
        return split(-(-samples // LANES), self.runner.partitions)

    def fresh(self, samples: int) -> Sampling:
        """The samples behind every estimate. They never choose a seed."""
        return self.sampling("estimate", "estimate", samples)


class LiveArcSamples:
    """The samples on which `celf` and `greedy` choose. A plane that λ ignores stays 0."""

    def __init__(self, sampler: Sampler, samples: int, informed_weight: float) -> None:
        self._runner = sampler.runner
        self._runs = sampler.block_runs(samples)
        self._planes = informed_weight < 1, informed_weight > 0
        self._sampling = sampling = sampler.sampling("selection", "selection", samples)
        kept = sampling.scratch, uuid.uuid4().hex, sampler.worker_memory * sampler.worker_cache
        self._blocks = Blocks(sampling.key, samples, informed_weight > 0, *kept)
        self.nodes, self.edges, self.size = sampler.nodes, sampler.edges, samples
        self.unit = sampler.worth_unit / samples
        self.worth = sampler.worth

    def gains(self, seeds: Sequence[int], candidates: Array, leaders: Array) -> Array:
        # With more partitions than blocks, the candidates are dealt out too.
        hands = max(1, min(self._runner.partitions // len(self._runs), len(candidates)))
        arguments = [(run, slice(hand, None, hands)) for run in self._runs for hand in range(hands)]
        asked = _nodes(seeds), self._planes, candidates, leaders
        description = f"seed {len(seeds) + 1}: gains of {len(candidates):,} candidates"
        task = partial(tasks.gains_task, self._sampling, self._blocks, *asked)
        size = 16 * len(candidates) << len(leaders)
        return self._runner.run(description, task, arguments, size).total

    def bounds(self, seeds: Sequence[int], weights: tuple[int, int], ahead: Sequence[int]) -> Array:
        task = partial(
            tasks.bounds_task, self._sampling, self._blocks, _nodes(seeds), weights, _nodes(ahead)
        )
        description = f"seed {len(seeds) + 1}: upper bounds for all nodes"
        arguments = [(run,) for run in self._runs]
        return self._runner.run(description, task, arguments, 16 * self.nodes).total


class ReverseSets:
    """One collection of reverse-reachable sets."""

    def __init__(
        self, sampler: Sampler, purpose: str, size: int, informed_weight: float, memory: int
    ) -> None:
        self._sampler = sampler
        self._sampling = sampler.sampling("sets", purpose, size)
        self._purpose = purpose
        self._informed_weight = float(informed_weight)
        self.nodes = sampler.nodes
        self.size = size
        self.unit = sampler.worth / size
        self.capacity = min(memory // _BYTES_PER_MEMBERSHIP, 2**31 - 1)

    def scan(self, seeds: Sequence[int], pool: Array | None) -> Scan:
        return self._scan(self.size, Meeting(_nodes(seeds)), pool)[0]

    def glance(self, sets: int) -> Array:
        return self._scan(sets, Meeting(_nodes([])), _nodes([]))[0].counts

    def challenge(self, favourite: int, pool: Array | None) -> tuple[Scan, Array]:
        return self._scan(self.size, Meeting(_nodes([]), _nodes([favourite]), _STRETCH), pool)

    def near(
        self, given: Sequence[int], chosen: Sequence[int], pool: Array | None, room: int | None
    ) -> Scan:
        meeting = Meeting(_nodes(given), _nodes(chosen), patience=_PATIENCE)
        return self._scan(self.size, meeting, pool, room)[0]

    def _scan(
        self, size: int, meeting: Meeting, pool: Array | None, room: int | None = None
    ) -> tuple[Scan, Array]:
        """Each task may send `room` memberships, or else its share of the capacity."""
        runner = self._sampler.runner
        runs = self._sampler.runs(range(size), forward=False)
        share = room or (self.capacity // len(runs) if pool is None or len(pool) else 0)
        asked = self._informed_weight, meeting, pool, share
        task = partial(tasks.sets_task, self._sampling, *asked)
        description = f"{size:,} reverse-reachable sets ({self._purpose})"
        total, rows = runner.run(description, task, [(run,) for run in runs], 4 * self.nodes)
        met, overflowed = total[:2]
        counts, beside = np.split(total[2:], [self.nodes])
        return Scan(int(met), counts, None if overflowed else rows), beside


def _nodes(nodes: Sequence[int]) -> Array:
    return np.array(nodes, np.int32)
