"""The clock of one call, and the summary that it leaves."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from icm_spark import __version__
from icm_spark.campaign.terms import Terms
from icm_spark.execution.redact import redact_all
from icm_spark.execution.runner import SparkRunner
from icm_spark.network.prepared import Prepared
from icm_spark.options import ModelOptions

FORMAT_VERSION = 1


class Record:
    def __init__(
        self, network: Prepared, options: ModelOptions, runner: SparkRunner, terms: Terms
    ) -> None:
        self._terms = terms
        self._network = network
        self._options = options
        self._runner = runner
        self._began = time.perf_counter()
        self._prepared_before = network.seconds
        self.seconds: dict[str, float] = {}
        self.engine: str | None = None
        self.settled: dict[str, Any] = {}
        """The options whose value the run decided."""

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time a part of the work."""
        began = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - began

    def summary(self, command: str, body: dict[str, Any], estimator: str | None) -> dict[str, Any]:
        """The record of this call. `estimator` is the kind of sample behind its last estimate."""
        total = time.perf_counter() - self._began + self._prepared_before
        seconds = {"prepare": self._network.seconds, **self.seconds, "total": total}
        options = {**self._network.options, **self._options.described(), **self.settled}
        people = self._terms.people
        return {
            "format_version": FORMAT_VERSION,
            "command": command,
            "options": redact_all(options, self._network.spark),
            "input": self._network.graph.read_as,
            "lists": {name: each.read_as for name, each in self._terms.lists.items() if each},
            "people": people and {"input": people.read_as, **people.counts},
            "graph": dict(self._network.graph.counts),
            "learned": self._network.graph.learned,
            **body,
            "run": {
                "spark_jobs": self._runner.jobs,
                "seconds": {name: round(value, 3) for name, value in seconds.items()},
                "engine": self.engine,
                "estimator": estimator,
                "partitions": self._runner.partitions,
                "version": __version__,
                "spark_version": self._network.spark.version,
            },
        }
