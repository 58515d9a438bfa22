"""Runs the executors' tasks in this process, with no Spark: to precompile, and in tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from icm_spark.execution.replies import Reply


@dataclass
class InProcess:
    """A `Runner`."""

    partitions: int = 1
    jobs: list[str] = field(default_factory=list)
    """The descriptions of the jobs so far."""

    def run(
        self,
        description: str,
        function: Callable[..., Reply],
        arguments: Sequence[tuple[Any, ...]],
        total_bytes: int,
    ) -> Reply:
        self.jobs.append(description)
        totals, rows, tallies = zip(*(function(*each) for each in arguments), strict=True)
        return Reply(sum(totals[1:], totals[0]), np.concatenate(rows), sum(tallies[1:], tallies[0]))


@dataclass(frozen=True)
class Held:
    """A `Loader` of arrays that are in memory already."""

    arrays: Any

    def load(self) -> Any:
        return self.arrays
