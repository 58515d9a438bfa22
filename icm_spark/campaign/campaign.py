"""What all algorithms of one call share."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from icm_spark import limits
from icm_spark.algorithms import estimation
from icm_spark.algorithms.greedy import Rules
from icm_spark.algorithms.proof import Problem
from icm_spark.campaign.defaults import eval_samples_for
from icm_spark.campaign.reach import Reach
from icm_spark.campaign.record import Record
from icm_spark.campaign.samplers import check_workers, sampler_of
from icm_spark.campaign.terms import Terms
from icm_spark.estimates import Moments
from icm_spark.execution import cluster
from icm_spark.execution.runner import SparkRunner
from icm_spark.network.prepared import Prepared
from icm_spark.options import ModelOptions
from icm_spark.sampling.cascades import FreshCascades
from icm_spark.sampling.sampler import ReverseSets, Sampler


class Campaign:
    """One call's network, terms, record and sampler. Ids here are the network's internal ones."""

    def __init__(self, network: Prepared, options: ModelOptions, *works: str) -> None:
        """`works` names what the executors will do, as in `limits.worker_bytes`."""
        self.network = network
        self.options = options
        self.runner = SparkRunner(network.spark, options.partitions, network.storage.folder)
        self.terms = Terms(network, options, self.runner)
        self.record = Record(network, options, self.runner)
        self.eval_samples = eval_samples_for(network, options)
        self._forward_samples = self.eval_samples
        self.record.settled["eval_samples"] = self.eval_samples
        if self.eval_samples is None:  # it turns to forward samples only where they touch little
            works = tuple("sets" if work == "estimate" else work for work in works)
        self.terms.check()
        if works:
            check_workers(network, self.runner, works, options.worker_memory)
            if options.model == "lt":
                network.check_thresholds()

    @cached_property
    def sampler(self) -> Sampler:
        options = self.options
        sampler = sampler_of(self.network, self.runner, self.terms.conditions)
        shared = limits.shared_bytes("selection", sampler.nodes, sampler.edges)
        memory = options.worker_memory or cluster.worker_bytes(self.network.spark, shared)
        return replace(sampler, worker_memory=memory, worker_cache=options.worker_cache)

    def on_sets(self, rules: Rules, informed_weight: float, samples: int | None) -> Problem:
        """This call, as `ris` and the certificate see it."""
        options = self.options

        def draw(purpose: str, size: int) -> ReverseSets:
            return ReverseSets(self.sampler, purpose, size, informed_weight, options.ris_memory)

        given, wanted = self.terms.given_positions, getattr(options, "min_ratio", None)
        return Problem(draw, given, rules, samples, options.epsilon, options.delta, wanted)

    def measure(self, steps: Sequence[Sequence[Any]]) -> list[Moments]:
        """The cascade on fresh samples after each step's ids are added to the given seeds."""
        numbers = iter(self.network.positions([node for step in steps for node in step]))
        with self.record.phase("estimate"):
            return self.measure_numbers([[next(numbers) for _ in step] for step in steps])

    def measure_numbers(
        self, steps: Sequence[Sequence[int]], unless_skipped: int = 0
    ) -> list[Moments]:
        """The same by node number. `unless_skipped` samples stand in for --eval-samples 0."""
        cascades = FreshCascades(self.sampler, [self.terms.given_positions, *steps])
        if self.eval_samples is not None:
            self.record.estimator = "forward" if self.eval_samples else None
            return cascades.forward(range(self.eval_samples or unless_skipped))
        curve, self.record.estimator = estimation.measure(cascades, self._weights)
        self._forward_samples = curve[-1].samples if self.record.estimator == "forward" else None
        return curve

    def reach(self, seeds: Sequence[Any]) -> Reach:
        everyone, conditions = [*self.terms.given, *seeds], self.terms.conditions
        samples, partitions = self._forward_samples, self.options.partitions
        return Reach(self.network, everyone, samples, self._weights, conditions, partitions)

    @property
    def _weights(self) -> tuple[float, ...]:
        weight = getattr(self.options, "informed_weight", 1.0)
        return weight if isinstance(weight, tuple) else (weight,)
