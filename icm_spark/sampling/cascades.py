"""Fresh samples of what a list of seeds reaches, forwards or backwards. None chooses a seed."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from icm_spark.estimates import Moments
from icm_spark.execution.wire import Reply
from icm_spark.kernels.bits import LANES
from icm_spark.kernels.graph import Array
from icm_spark.sampling import measuring
from icm_spark.sampling.sampler import Sampler
from icm_spark.sampling.tasks import Loader, split

_PILOT_RUNS = 64
_PILOT_RUN = 256
_REVERSE = "reverse estimate"


class FreshCascades:
    """Each sample gives a curve: the cascade after each step's seeds have been added."""

    def __init__(self, sampler: Sampler, steps: Sequence[Sequence[int]]) -> None:
        self._sampler = sampler
        self._runner = sampler.runner
        self._steps = [np.array(step, np.int32) for step in steps]
        self.nodes, self.edges, self.worth = sampler.nodes, sampler.edges, sampler.worth

    def forward(self, samples: range) -> list[Moments]:
        """`samples` starts at a whole block."""
        task = partial(measuring.curve_forward, self._sampler.fresh(samples.stop), self._steps)
        blocks = range(samples.start // LANES, -(-samples.stop // LANES))
        description = f"estimate coverage on {len(samples):,} fresh samples"
        runs = [(run,) for run in self._sampler.runs(blocks, forward=True)]
        products = self._runner.run(description, task, runs, 200 * len(self._steps)).total
        return _from_products(products, self._sampler.worth_unit)

    def reverse(self, sets: range, purpose: str = _REVERSE) -> list[Moments]:
        description = f"estimate coverage on {len(sets):,} fresh reverse sets"
        hands = [[run] for run in self._sampler.runs(sets, forward=False)]
        return self._curve(description, purpose, 1 << 62, hands)[0]

    def pilot(self) -> tuple[list[Moments], int]:
        """Fixed runs of sets, each cut short once it has cost its share of a pass over the arcs."""
        runs = split(_PILOT_RUNS * _PILOT_RUN, _PILOT_RUNS)
        tasks = min(self._runner.partitions, len(runs))
        limit = max(self.edges // _PILOT_RUNS, 1 << 16)
        hands = [runs[hand::tasks] for hand in range(tasks)]
        return self._curve("size the estimate", "estimate pilot", limit, hands)

    def _curve(
        self, description: str, purpose: str, limit: int, hands: list[list[range]]
    ) -> tuple[list[Moments], int]:
        sampling = self._sampler.sampling("sets", purpose, 0)
        task = partial(measuring.curve_reverse, sampling, self._steps, limit)
        arguments = [(hand,) for hand in hands]
        total: Array = self._runner.run(description, task, arguments, 16 * len(self._steps)).total
        drawn, visited = total[:, -1].tolist()
        met = np.cumsum(total[:, :-1], axis=1).T.tolist()
        return [_from_sets(self.worth, drawn, *each) for each in met], visited


class Breakdown:
    """One seed set's cascade by step, group or seed, on the first of the estimate's samples."""

    def __init__(
        self, sampler: Sampler, given: Sequence[int], seeds: Sequence[int], samples: int, kind: str
    ) -> None:
        """`kind` is `forward` or `reverse`."""
        self._sampler, self._samples, self._forward = sampler, samples, kind == "forward"
        self._given, self._seeds = np.array(given, np.int32), np.array(seeds, np.int32)
        self._everyone = np.concatenate((self._given, self._seeds))

    def timeline(self, last: int) -> list[Moments]:
        """The cascade by each step, up to `last` or to the last that changes anything."""
        task = measuring.timeline_forward if self._forward else measuring.timeline_reverse
        total = self._total("follow the steps", last + 1, task, self._everyone, last)
        if not self._forward:
            total = np.cumsum(total, axis=1).T
        total = total[: 1 + int(np.argmax([np.array_equal(row, total[-1]) for row in total]))]
        if self._forward:
            return _from_products(total, self._sampler.worth_unit)
        return [_from_sets(self._sampler.worth, self._samples, *met) for met in total.tolist()]

    def groups(self, group_of: Loader, sizes: Sequence[int]) -> list[Moments]:
        """The cascade among each group's members. Reverse sets must start at members alone."""
        task = measuring.groups_forward if self._forward else measuring.groups_reverse
        total = self._total("count groups", len(sizes), task, self._everyone, group_of, len(sizes))
        if self._forward:
            return _from_products(total, 1.0)
        return [_from_sets(size, *met) for met, size in zip(total.T.tolist(), sizes, strict=True)]

    def credit(self, informed_weight: float) -> Array:
        """For each seed, its W alone, and the W that the others would lack without it."""
        task = measuring.credit_forward if self._forward else measuring.credit_reverse
        total = self._total("explain the seeds", len(self._seeds), task, self._given, self._seeds)
        unit = self._sampler.worth_unit if self._forward else self._sampler.worth
        active, covered = total / self._samples * unit
        return (1 - informed_weight) * active + informed_weight * covered

    def _total(self, work: str, rows: int, task: Callable[..., Reply], *asked: object) -> Array:
        sampler, samples = self._sampler, self._samples
        sampling = (
            sampler.fresh(samples) if self._forward else sampler.sampling("sets", _REVERSE, 0)
        )
        items = range(-(-samples // LANES) if self._forward else samples)
        description = f"{work} on {samples:,} fresh samples"
        runs = [(run,) for run in sampler.runs(items, forward=self._forward)]
        task = partial(task, sampling, *asked)
        return sampler.runner.run(description, task, runs, 200 * rows).total


def _from_products(products: Array, unit: float) -> list[Moments]:
    half = 1 << measuring.HALF_BITS
    join = np.array([[1, 0, 0, 0, 0], [0, half, 1, 0, 0], [0, 0, 0, half, 1]], object)
    return [Moments((join @ row.astype(object) @ join.T).tolist(), unit) for row in products]


def _from_sets(worth: float, drawn: int, active: int, covered: int) -> Moments:
    """A set's root is active or informed, never both, and stands for all that it was drawn from."""
    seen = covered - active
    return Moments([[drawn, active, seen], [active, active, 0], [seen, 0, seen]], worth)
