"""The driver's side of sampling: cuts the samples into tasks, and adds up what comes back."""

import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from icm_spark import limits
from icm_spark.algorithms.sets import Scan, ScanRequest
from icm_spark.execution.cluster import WORKER_BYTES
from icm_spark.execution.replies import Reply
from icm_spark.kernels import reverse
from icm_spark.kernels.bits import LANES, stream_key
from icm_spark.kernels.graph import Array
from icm_spark.sampling import tasks
from icm_spark.sampling.blocks import Blocks
from icm_spark.sampling.tasks import Loader, Sampling, split
from icm_spark.staging.scratch import Scratch

_BYTES_PER_MEMBERSHIP = 16  # the set, its index entry, a flag, and the copy in transit
_TASK_WORK = 1 << 21
"""The least work, in arcs, that pays for a task: about a tenth of a second."""
_FEWEST_TASKS = 4
_WAVE_WORK = 1 << 27
"""The work of a task that takes a few seconds."""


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

    def tasks_for(self, work: float) -> int:
        """How many tasks so much work can use, up to the partitions.

        Where only finished tasks show progress, a long job is cut `in_waves`.
        """
        partitions = self.runner.partitions
        waves = min(int(work / partitions / _WAVE_WORK), 16) if self.in_waves else 1
        return min(max(math.ceil(work / _TASK_WORK), _FEWEST_TASKS), partitions * max(waves, 1))

    def runs(self, items: range, work: float) -> list[range]:
        """Blocks or sets of about this `work` each, dealt out in a run for each task."""
        parts = split(len(items), self.tasks_for(len(items) * work))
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
        self._sampler, self._runner = sampler, sampler.runner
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
        useful = self._sampler.tasks_for(len(candidates) * len(self._runs) * self.edges / LANES)
        useful = min(useful, self._runner.partitions)
        hands = max(1, min(useful // len(self._runs), len(candidates)))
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
        self.nodes, self.edges = sampler.nodes, sampler.edges
        self.size = size
        self.unit = sampler.worth / size
        self.capacity = min(memory // _BYTES_PER_MEMBERSHIP, 2**31 - 1)

    def scan(self, request: ScanRequest, room: int | None = None) -> Scan:
        runs = self._sampler.runs(range(self.size), request.work)
        share = room or self.capacity * 5 // 4 // len(runs)  # tasks do not fill theirs equally
        task = partial(tasks.sets_task, self._sampling, self._informed_weight, request, share)
        counts, members, tally = self._sampler.runner.run(
            f"{self.size:,} reverse-reachable sets ({self._purpose})",
            task,
            [(run,) for run in runs],
            int(min(8 * self.nodes, 8 * request.work * len(runs[0]))) * request.counted,
        )
        return Scan(
            stopped=int(tally[reverse.STOPPED]),
            counts=counts.sum(axis=0, dtype=np.int32) if request.reference else counts[0],
            uncrowded=counts[0],
            members=None if tally[-1] else members,
            stopped_work=int(tally[reverse.STOPPED_WORK]),
            kept_work=int(tally[reverse.KEPT_WORK]),
            by_work=tally[reverse.BY_WORK : -1],
        )


def _nodes(nodes: Sequence[int]) -> Array:
    return np.array(nodes, np.int32)
