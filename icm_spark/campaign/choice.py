"""Runs one algorithm to its goal: k seeds, a budget, or a target coverage."""

import itertools
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from icm_spark import limits
from icm_spark.algorithms.celf import CelfGains, GreedyGains
from icm_spark.algorithms.certificate import Certificate
from icm_spark.algorithms.greedy import Gains, Pick, Rules, best_single, lazy_greedy
from icm_spark.algorithms.proof import Ceiling, tighten
from icm_spark.algorithms.ris import ceiling_for, ceiling_near, ris
from icm_spark.campaign.campaign import Campaign
from icm_spark.degrees import heuristics
from icm_spark.errors import InputError, count
from icm_spark.estimates import Moments
from icm_spark.options import CAMPAIGN_LISTS, SAMPLED, SelectOptions
from icm_spark.outputs.checkpoint import Checkpoint
from icm_spark.sampling.cascades import FreshCascades
from icm_spark.sampling.sampler import LiveArcSamples
from icm_spark.staging.shipping import digest

log = logging.getLogger("icm_spark")

DEFAULT_SAMPLES = 1024
_SLACK = 1 - 1e-12  # sums of gains carry rounding, which must not cost a seed


@dataclass
class Choice:
    """Seeds by internal id, in the order picked."""

    ids: list[Any]
    gains: list[float]
    samples: int | None = None
    certificate: Certificate | None = None
    costs: list[float] | None = None
    moments: list[Moments] = field(default_factory=list)
    """The cascade with 0, 1, 2... of the seeds, if it has been measured."""
    passes: int | None = None
    rules: Rules | None = None
    ceiling: Ceiling | None = None


def work_of(algorithm: str) -> list[str]:
    """What the executors do for an algorithm."""
    return ["sets" if algorithm == "ris" else "selection"] if algorithm in SAMPLED else []


def choose(campaign: Campaign, options: SelectOptions, *, alone: bool = True) -> Choice:
    """Choose seeds, and certify and measure them on fresh samples unless that is turned off.

    Runs that are not `alone` share one ceiling, so the caller certifies them.
    """
    campaign.terms.check_room(options.k)
    with campaign.record.phase("select"):
        if options.algorithm in SAMPLED:
            choice = _Sampled(campaign, options).choose()
        else:
            choice = _heuristic(campaign, options)
    usual = choice.ceiling or (options.algorithm in SAMPLED and options.eval_samples != 0)
    if alone and (usual or options.certify or options.min_ratio):
        with campaign.record.phase("certify"):
            _certify(campaign, options, choice)
    if options.eval_samples != 0 and not choice.moments:
        choice.moments = campaign.measure([[node] for node in choice.ids])
    return choice


def _certify(campaign: Campaign, options: SelectOptions, choice: Choice) -> None:
    seeds, sampled = campaign.network.positions(choice.ids), options.algorithm in SAMPLED
    if choice.ceiling is None:
        rules = choice.rules or Rules(campaign.terms.eligible())
        problem = campaign.on_sets(rules, options.informed_weight, None)
        choice.ceiling = (
            ceiling_near(problem, seeds) if sampled else ceiling_for(problem, len(seeds))
        )
    found = choice.certificate or choice.ceiling.certificate(choice.ceiling.met_by(seeds))
    better, choice.certificate = tighten(choice.ceiling, found, seeds, swap=sampled)
    if list(better) != seeds:
        log.info("Swapped %s to come nearer the optimum", count(len({*better} - {*seeds}), "seed"))
        choice.ids = [campaign.network.graph.ids[node].as_py() for node in better]
        steps = [campaign.terms.given_positions, *([node] for node in better)]
        curve = FreshCascades(campaign.sampler, steps).reverse(range(choice.ceiling.size), "gains")
        worth = [point.estimate(options.informed_weight).coverage for point in curve]
        choice.gains, choice.moments = np.diff(worth).tolist(), []
        costs = choice.ceiling.problem.rules.costs
        choice.costs = None if costs is None else costs[list(better)].tolist()


def _announce(rank: int, node: Any, gain: float, k: int | None) -> None:
    log.info("seed %d: %s gain %.6g", rank, node, gain, extra={"picked": (rank, k)})


def _heuristic(campaign: Campaign, options: SelectOptions) -> Choice:
    assert options.k is not None and options.algorithm is not None
    chosen = heuristics.choose(
        options.algorithm,
        options.k,
        nodes=campaign.network.node_table,
        edges=campaign.network.edge_table,
        eligible=campaign.terms.eligible_frame(),
        given=campaign.terms.given,
        random_seed=options.random_seed,
        engine=options.engine,
        storage=campaign.network.storage,
        job=campaign.runner.job,
    )
    if campaign.record.engine != "graphframes":
        campaign.record.engine = chosen.engine
    for rank, (node, score) in enumerate(chosen.picks, 1):
        _announce(rank, node, score, options.k)
    ids, scores = zip(*chosen.picks, strict=True)
    return Choice(list(ids), [float(score) for score in scores], passes=chosen.passes)


class _Sampled:
    """`celf`, `greedy` and `ris`: one loop, on different gains."""

    def __init__(self, campaign: Campaign, options: SelectOptions) -> None:
        self._campaign = campaign
        self._options = options
        self.k = options.k
        self._ids = campaign.network.graph.ids
        self._given = campaign.terms.given_positions
        self._rules = self._read_rules()
        self._checkpoint = self._open_checkpoint()
        self._shortfall = self._check_target()
        self._moments: list[Moments] = []

    def choose(self) -> Choice:
        options, proof, ceiling = self._options, None, None
        if options.algorithm == "ris":
            problem = self._campaign.on_sets(self._rules, options.informed_weight, options.samples)
            picks, ceiling, proof = ris(problem, self)
            samples = ceiling.size
        else:
            samples, weight = options.samples or DEFAULT_SAMPLES, options.informed_weight
            live = LiveArcSamples(self._campaign.sampler, samples, weight)

            def fresh() -> Gains:
                if options.algorithm == "greedy":
                    return GreedyGains(live, weight, self._given)
                return CelfGains(live, weight, self._given, options.k)

            picks = self.reach(fresh(), fresh, samples)
        nodes = [pick.node for pick in picks]
        costs = None if self._rules.costs is None else self._rules.costs[nodes].tolist()
        gains = [float(f"{pick.gain:.15g}") for pick in picks]
        ids, rules = self._named(picks), self._rules
        return Choice(ids, gains, samples, proof, costs, self._moments, None, rules, ceiling)

    def reach(self, gains: Gains, fresh: Callable[[], Gains], samples: int) -> list[Pick]:
        made: list[Pick] = []

        def save() -> None:
            if self._checkpoint and made:
                self._checkpoint.save(str(samples), made)

        def stream() -> Iterator[Pick]:
            saved = self._checkpoint.load(str(samples)) if self._checkpoint else []
            saved = saved[: self._options.k]
            if saved:
                log.info("Resuming after %s from the checkpoint", count(len(saved), "seed"))
            picks = lazy_greedy(gains, self._rules, saved, save)
            for source in (saved, picks):
                for pick in source:
                    made.append(pick)
                    if source is picks:
                        _announce(len(made), self._ids[pick.node], pick.gain, self._options.k)
                    yield pick

        picks = stream()
        chosen = self.take(picks)
        if self._options.target_coverage and self._options.eval_samples != 0:
            chosen = self._confirm_target(chosen, picks)
        save()
        if self._rules.costs is not None:
            single = best_single(fresh(), self._rules)
            if single and single[0].gain * _SLACK > sum(pick.gain for pick in chosen):
                log.info("One affordable node alone does better than cost-benefit greedy")
                return single
        return chosen

    def take(self, picks: Iterator[Pick]) -> list[Pick]:
        """Picks until the goal is met on the samples that choose them."""
        taken: list[Pick] = []
        missing = self._shortfall
        while len(taken) != self._options.k and missing > 0:
            pick = next(picks, None)
            if pick is None or (self._options.target_coverage and pick.gain == 0):
                if pick is not None and self._options.eval_samples != 0:
                    taken.append(pick)  # fresh samples may still see a gain
                break
            taken.append(pick)
            missing -= pick.gain / _SLACK
            _check_count(len(taken))
        return taken

    def _confirm_target(self, chosen: list[Pick], more: Iterator[Pick]) -> list[Pick]:
        """The fewest of greedy's picks whose estimate reaches the target.

        The samples that choose seeds flatter them, so the fresh ones say where to stop.
        """
        options = self._options
        while True:
            moments = self._campaign.measure([[node] for node in self._named(chosen)])
            for size, moment in enumerate(moments):
                if moment.estimate(options.informed_weight).coverage >= (
                    options.target_coverage or 0
                ):
                    self._moments = moments[: size + 1]
                    return chosen[:size]
            further = list(itertools.islice(more, 1 + len(chosen) // 8))
            if not further:  # all the eligible nodes reached it, on samples of another number
                self._moments = moments
                return chosen
            chosen = chosen + further
            _check_count(len(chosen))

    def _check_target(self) -> float:
        """How much the new seeds must add, after checking that they can."""
        options = self._options
        if options.target_coverage is None:
            return np.inf
        everyone = np.flatnonzero(self._rules.eligible).tolist()
        moments = self._campaign.measure_numbers([everyone], DEFAULT_SAMPLES)
        start, most = (moment.estimate(options.informed_weight).coverage for moment in moments)
        if most < options.target_coverage:
            raise InputError(
                f"--target-coverage {options.target_coverage:.10g} cannot be reached: with every "
                f"allowed node as a seed, the coverage is {most:.10g}. Lower the target, or allow "
                "more nodes."
            )
        return options.target_coverage - start

    def _read_rules(self) -> Rules:
        eligible, listed = self._campaign.terms.eligible(), self._campaign.terms.listed("costs")
        if listed is None:
            return Rules(eligible)
        costs = np.full(len(eligible), np.inf)
        costs[listed.positions] = listed.numbers + 0.0  # -0.0 would turn a ratio negative
        if unpriced := int(np.isinf(costs[eligible]).sum()):
            log.warning("--costs does not list %s, which cannot be seeds", count(unpriced, "node"))
        cheapest = costs[eligible].min()
        if cheapest > self._options.budget:
            raise InputError(
                f"--budget {self._options.budget:g} buys no seed: the cheapest allowed node costs "
                f"{cheapest:g}. Raise the budget, or list cheaper nodes in --costs."
            )
        return Rules(eligible, costs, self._options.budget)

    def _open_checkpoint(self) -> Checkpoint | None:
        options, campaign = self._options, self._campaign
        if options.checkpoint is None:
            return None
        names = ["algorithm", "model", "informed_weight", "random_seed", "budget", "deadline"]
        identity = {name: getattr(options, name) for name in names}
        identity["graph"] = campaign.network.digest
        if options.algorithm == "ris":
            identity.update(samples=options.samples, epsilon=options.epsilon, delta=options.delta)
        else:
            identity.update(samples=options.samples or DEFAULT_SAMPLES)
        for name in CAMPAIGN_LISTS:
            identity[name] = getattr(options, name)  # unset, or one probability for all
            if listed := campaign.terms.listed(name):
                nodes = listed.positions
                order = np.argsort(nodes)
                numbers = listed.numbers[order] if len(listed.numbers) else listed.numbers
                identity[name] = digest(nodes[order], numbers)
        return Checkpoint(campaign.runner.spark, options.checkpoint, identity)

    def _named(self, picks: list[Pick]) -> list[Any]:
        return [self._ids[pick.node].as_py() for pick in picks]


def _check_count(seeds: int) -> None:
    if seeds > limits.MAX_SEEDS:
        raise InputError(
            f"The goal takes more than {limits.MAX_SEEDS:,} seeds, which is the limit. Lower it."
        )
