"""What all algorithms of one call share."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from icm_spark import limits
from icm_spark.algorithms import estimation
from icm_spark.algorithms.estimation import Aim, Measured
from icm_spark.algorithms.greedy import Rules
from icm_spark.algorithms.sets import Problem
from icm_spark.campaign.defaults import PRECISION, eval_samples_for
from icm_spark.campaign.reach import Reach
from icm_spark.campaign.record import Record
from icm_spark.campaign.samplers import check_workers, sampler_of
from icm_spark.campaign.terms import Terms
from icm_spark.errors import InputError
from icm_spark.execution import cluster
from icm_spark.execution.runner import SparkRunner
from icm_spark.network.prepared import Prepared
from icm_spark.options import ModelOptions
from icm_spark.sampling.cascades import FreshCascades
from icm_spark.sampling.sampler import ReverseSets, Sampler

log = logging.getLogger("icm_spark")


class Campaign:
    """One call's network, terms, record and sampler. Ids here are the network's internal ones."""

    def __init__(self, network: Prepared, options: ModelOptions, *works: str) -> None:
        """`works` names what the executors will do, as in `limits.worker_bytes`."""
        self.network = network
        self.options = options
        self.runner = SparkRunner(network.spark, options.partitions)
        self.terms = Terms(network, options, self.runner)
        self.record = Record(network, options, self.runner, self.terms)
        self.eval_samples = eval_samples_for(network, options)
        weight = getattr(options, "informed_weight", 1.0)
        weights = weight if isinstance(weight, tuple) else (weight,)
        self.aim = Aim(weights, options.precision or PRECISION)
        self.record.settled["eval_samples"] = self.eval_samples
        if self.eval_samples is None:  # it turns to forward samples only where they fit
            self.record.settled["precision"] = self.aim.precision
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

    def on_sets(
        self,
        rules: Rules,
        informed_weight: float,
        samples: int | None,
        sampler: Sampler | None = None,
        stream: str = "",
    ) -> Problem:
        """This call, as `ris` and the certificate see it. Each `stream` has its own sets."""
        options = self.options

        def draw(purpose: str, size: int) -> ReverseSets:
            asked = stream + purpose, size, informed_weight, options.ris_memory
            return ReverseSets(sampler or self.sampler, *asked)

        given, wanted = self.terms.given_positions, getattr(options, "min_ratio", None)
        return Problem(draw, given, rules, samples, options.epsilon, options.delta, wanted)

    def measure(self, additions: Sequence[Sequence[Any]]) -> Measured:
        """The cascade on fresh samples after each addition's ids are added to the given seeds."""
        numbers = iter(
            self.network.positions([node for addition in additions for node in addition])
        )
        with self.record.phase("estimate"):
            return self.measure_numbers(
                [[next(numbers) for _ in addition] for addition in additions]
            )

    def measure_numbers(
        self, additions: Sequence[Sequence[int]], unless_skipped: int = 0
    ) -> Measured:
        """The same by node number. `unless_skipped` samples stand in for --eval-samples 0."""
        cascades = FreshCascades(self.sampler, [self.terms.given_positions, *additions])
        if self.eval_samples is None:
            return estimation.measure(cascades, self.aim, forward_fits=self._forward_fits)
        curve = cascades.forward(range(self.eval_samples or unless_skipped))
        exact = [weight for weight in self.aim.weights if not curve[-1].estimate(weight).stderr]
        if exact and self.eval_samples > 1:
            spans = cascades.spans()
            if self.options.eval_samples is None:
                curve = estimation.with_spans(curve, spans)
            elif any(spans[-1].at(weight) for weight in exact):
                log.warning(
                    "All samples gave the same coverage, but a rarer cascade is possible, so the "
                    "error of 0 is too low. Give --precision in place of --eval-samples."
                )
        return Measured(curve, "forward")

    def reach(self, seeds: Sequence[Any], measured: Measured | None) -> Reach:
        everyone, options = [*self.terms.given, *seeds], self.options
        samples = self.eval_samples
        if measured and measured.method == "forward":
            samples = measured.curve[-1].samples
        how = self.terms.conditions, options.partitions, options.worker_memory
        return Reach(self.network, everyone, samples, self.aim, *how)

    @cached_property
    def _forward_fits(self) -> bool:
        try:
            check_workers(self.network, self.runner, ["estimate"], self.options.worker_memory)
        except InputError as refusal:
            log.info(
                "The estimate keeps to reverse sets, as forward samples do not fit. %s", refusal
            )
            return False
        return True
