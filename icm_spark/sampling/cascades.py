"""Fresh samples of what a list of seeds reaches, forwards or backwards. None chooses a seed."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from icm_spark.estimates import Moments
from icm_spark.kernels.bits import LANES
from icm_spark.kernels.graph import Array
from icm_spark.sampling import tasks
from icm_spark.sampling.sampler import Sampler, split

_PILOT_RUNS = 64
_PILOT_RUN = 256


class FreshCascades:
    """Each sample gives a curve: the cascade after each step's seeds have been added."""

    def __init__(self, sampler: Sampler, steps: Sequence[Sequence[int]]) -> None:
        self._sampler = sampler
        self._runner = sampler.runner
        self._steps = [np.array(step, np.int32) for step in steps]
        self.nodes, self.edges, self.worth = sampler.nodes, sampler.edges, sampler.worth

    def forward(self, samples: range) -> list[Moments]:
        """`samples` starts at a whole block."""
        task = partial(tasks.moments_task, self._sampler.fresh(samples.stop), self._steps)
        blocks = range(samples.start // LANES, -(-samples.stop // LANES))
        description = f"estimate coverage on {len(samples):,} fresh samples"
        size = 200 * len(self._steps)
        products = self._runner.run(description, task, self._dealt(blocks), size).total
        half = 1 << tasks.HALF_BITS
        join = np.array([[1, 0, 0, 0, 0], [0, half, 1, 0, 0], [0, 0, 0, half, 1]], object)
        exact = (join @ step.astype(object) @ join.T for step in products)
        return [Moments(step.tolist(), self._sampler.worth_unit) for step in exact]

    def reverse(self, sets: range, purpose: str = "reverse estimate") -> list[Moments]:
        description = f"estimate coverage on {len(sets):,} fresh reverse sets"
        arguments = [([run], 1 << 62) for (run,) in self._dealt(sets)]
        return self._curve(description, purpose, arguments)[0]

    def pilot(self) -> tuple[list[Moments], int]:
        """Fixed runs of sets, each cut short once it has cost its share of a pass over the arcs."""
        runs = split(_PILOT_RUNS * _PILOT_RUN, _PILOT_RUNS)
        hands = min(self._runner.partitions, len(runs))
        limit = max(self.edges // _PILOT_RUNS, 1 << 16)
        arguments = [(runs[hand::hands], limit) for hand in range(hands)]
        return self._curve("size the estimate", "estimate pilot", arguments)

    def _dealt(self, items: range) -> list[tuple[range]]:
        return [
            (items[run.start : run.stop],) for run in split(len(items), self._runner.partitions)
        ]

    def _curve(
        self, description: str, purpose: str, arguments: Sequence[tuple[list[range], int]]
    ) -> tuple[list[Moments], int]:
        task = partial(tasks.ranks_task, self._sampler.sampling("sets", purpose, 0), self._steps)
        total: Array = self._runner.run(description, task, arguments, 16 * len(self._steps)).total
        drawn, visited = total[:, -1].tolist()
        curve = []
        # A set's root is active or informed, never both, and stands for the worth of all nodes.
        for active, covered in np.cumsum(total[:, :-1], axis=1).T.tolist():
            seen = covered - active
            curve.append(
                Moments([[drawn, active, seen], [active, active, 0], [seen, 0, seen]], self.worth)
            )
        return curve, visited
