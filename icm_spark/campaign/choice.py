"""Runs one algorithm, and then measures and certifies its seeds."""

import logging
from dataclasses import dataclass
from typing import Any

from icm_spark.algorithms.celf import CelfGains, GreedyGains
from icm_spark.algorithms.certificate import Ceiling, Certificate, HeldOut
from icm_spark.algorithms.estimation import Measured
from icm_spark.algorithms.greedy import Gains, Pick, Rules
from icm_spark.algorithms.proof import certify
from icm_spark.algorithms.ris import ceiling_for, ceiling_near, ris
from icm_spark.campaign.campaign import Campaign
from icm_spark.campaign.goal import DEFAULT_SAMPLES, Goal, announce
from icm_spark.degrees import heuristics
from icm_spark.errors import count
from icm_spark.kernels.bits import heads, stream_key
from icm_spark.options import SAMPLED, SelectOptions
from icm_spark.sampling.sampler import LiveArcSamples

log = logging.getLogger("icm_spark")


@dataclass
class Choice:
    """Seeds by internal id, in the order picked, and what is known of them."""

    ids: list[Any]
    gains: list[float]
    costs: list[float] | None = None
    samples: int | None = None
    passes: int | None = None
    ceiling: Ceiling | None = None
    certificate: Certificate | None = None
    measured: Measured | None = None
    """The cascade with 0, 1, 2... of the seeds."""
    goal: Goal | None = None
    """None for a heuristic."""


def work_of(algorithm: str) -> list[str]:
    """What the executors do for an algorithm."""
    return ["sets" if algorithm == "ris" else "selection"] if algorithm in SAMPLED else []


def choose(campaign: Campaign, options: SelectOptions, *, alone: bool = True) -> Choice:
    """Choose seeds, and measure and certify them on fresh samples unless that is turned off.

    Runs that are not `alone` share one ceiling, so the caller certifies them.
    """
    campaign.terms.check_room(options.k)
    with campaign.record.phase("select"):
        goal = Goal(campaign, options) if options.algorithm in SAMPLED else None
        choice = _sampled(campaign, options, goal) if goal else _heuristic(campaign, options)

    def measure() -> None:
        if options.eval_samples != 0 and not choice.measured:
            choice.measured = campaign.measure([[node] for node in choice.ids])

    if not options.min_ratio:  # otherwise the seeds may yet be swapped
        measure()
    usual = options.algorithm == "ris" or (goal and options.eval_samples != 0)
    if alone and (usual or options.certify or options.min_ratio):
        with campaign.record.phase("certify"):
            certify_choice(campaign, options, choice)
    measure()
    return choice


def held_out_in(campaign: Campaign, measured: Measured | None, weight: float) -> HeldOut | None:
    """The sets of an estimate, as a certificate counts them under this λ."""
    if not measured or not (sets := measured.held_out):
        return None
    size, active, informed = sets.products[0]
    if not weight:
        return HeldOut(size + sets.active_only[0], active + sets.active_only[1])
    # A set whose root is informed is met with chance λ, so the count stays binomial.
    key = stream_key(campaign.options.random_seed, "informed roots")
    return HeldOut(size, active + heads(key, informed, weight))


def certify_choice(
    campaign: Campaign, options: SelectOptions, choice: Choice, compared: int = 1
) -> None:
    """Give the choice its certificate, and under --min-ratio perhaps better seeds.

    The choice may be the best of several that were `compared` by their estimates.
    """
    goal = choice.goal
    seeds, weight = campaign.network.positions(choice.ids), options.informed_weight
    rules = goal.rules if goal else Rules(campaign.terms.eligible())
    problem = campaign.on_sets(
        rules, weight, options.samples if options.algorithm == "ris" else None
    )
    ceiling = choice.ceiling or (
        ceiling_near(problem, seeds) if goal else ceiling_for(problem, len(seeds))
    )
    held_out = held_out_in(campaign, choice.measured, weight)
    held_out = held_out and held_out._replace(compared=compared)
    choice.certificate, swapped = certify(
        problem, ceiling, seeds, held_out, goal.reapply if goal else None
    )
    if goal and swapped is not None:
        new = {pick.node for pick in swapped}.difference(seeds)
        log.info("Swapped %s to come nearer the optimum", count(len(new), "seed"))
        better = choice_of(goal, swapped)
        choice.ids, choice.gains, choice.costs = better.ids, better.gains, better.costs
        choice.measured = better.measured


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
        announce(rank, node, score, options.k)
    ids, scores = zip(*chosen.picks, strict=True)
    return Choice(list(ids), [float(score) for score in scores], passes=chosen.passes)


def _sampled(campaign: Campaign, options: SelectOptions, goal: Goal) -> Choice:
    """`celf`, `greedy` and `ris`: one loop, on different gains."""
    weight, given = options.informed_weight, campaign.terms.given_positions
    if options.algorithm == "ris":
        picks, size, ceiling = ris(campaign.on_sets(goal.rules, weight, options.samples), goal)
        return choice_of(goal, picks, samples=size, ceiling=ceiling)
    samples = options.samples or DEFAULT_SAMPLES
    live = LiveArcSamples(campaign.sampler, samples, weight)

    def gains() -> Gains:
        if options.algorithm == "greedy":
            return GreedyGains(live, weight, given)
        return CelfGains(live, weight, given, options.k)

    return choice_of(goal, goal.pick(gains, str(samples)), samples=samples)


def choice_of(goal: Goal, picks: list[Pick], **known: Any) -> Choice:
    costs = goal.rules.costs
    return Choice(
        ids=goal.named(picks),
        gains=[float(f"{pick.gain:.15g}") for pick in picks],
        costs=None if costs is None else costs[[pick.node for pick in picks]].tolist(),
        measured=goal.measured,
        goal=goal,
        **known,
    )
