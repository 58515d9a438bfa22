"""`select` under --min-group-share: the plain choice, the choice with a floor, and its price."""

import logging
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from icm_spark import limits
from icm_spark.algorithms.floor import Problems, floor_ceiling, seeds_with_floor
from icm_spark.algorithms.ris import ceiling_near
from icm_spark.algorithms.sets import Problem
from icm_spark.campaign.campaign import Campaign
from icm_spark.campaign.choice import Choice, certify_choice, choice_of, choose
from icm_spark.campaign.details import Details
from icm_spark.campaign.groups import Groups
from icm_spark.errors import InputError, count
from icm_spark.kernels.graph import Array
from icm_spark.options import SelectOptions

log = logging.getLogger("icm_spark")

_ROUNDING = 1e-9


class Scored(NamedTuple):
    """A choice, and each group's share with its standard error, on fresh samples."""

    choice: Choice
    details: Details
    shares: Array
    errors: Array
    coverage: float


def choose_with_floor(
    campaign: Campaign, options: SelectOptions
) -> tuple[Choice, Details, dict[str, Any]]:
    """The seeds, their details, and the summary's `floor`."""
    listed, weight = campaign.terms.listed("groups"), options.informed_weight
    assert listed is not None
    groups = Groups(campaign, listed)
    campaign.terms.check_room(options.k)
    _check_reachable(campaign, groups, options)
    log.info("First the plain choice, to show what the floor costs")
    plain = _scored(campaign, groups, choose(campaign, options, alone=False), weight)
    goal, seeds = plain.choice.goal, campaign.network.positions(plain.choice.ids)
    assert goal and plain.choice.samples
    asked = options.min_group_share if isinstance(options.min_group_share, float) else None

    def problem(worth: Array | None, stream: str) -> Problem:
        sampler = None if worth is None else groups.sampler(worth)
        return campaign.on_sets(goal.rules, weight, options.samples, sampler, stream)

    final, compared, weights = plain, 1, _favouring_the_worst(plain.shares)
    if asked is None or (plain.shares - 2 * plain.errors).min() < asked - _ROUNDING:
        with campaign.record.phase("floor"):
            even, values = groups.worth(1 / len(groups.sizes)), campaign.terms.conditions.worth
            values = values if len(values) else np.ones(len(even), np.int64)
            mixed = even + np.floor(values * (limits.MAX_TOTAL_WORTH / values.sum())).astype(int)
            problems = Problems(problem(even, ""), problem(None, ""), problem(mixed, "floor "))
            picks, size, weights = seeds_with_floor(
                problems, groups.group_of, asked, options.k, seeds, plain.choice.samples
            )
        floored = _scored(campaign, groups, choice_of(goal, picks, samples=size), weight)
        final = max(plain, floored, key=lambda scored: merit(scored.shares, scored.coverage, asked))
        compared = 2
    with campaign.record.phase("certify"):
        # The ceiling on W comes from the plain seeds, since the best seeds give the lowest.
        final.choice.ceiling = plain.choice.ceiling or ceiling_near(problem(None, ""), seeds)
        certify_choice(campaign, options, final.choice, compared)
        weighted = problem(groups.worth(weights), "floor ceiling ")
        ceiling = floor_ceiling(replace(weighted, epsilon=min(2 * options.epsilon, 0.5)), options.k)
    return final.choice, final.details, _summary(groups, options, plain, final, ceiling)


def merit(shares: Array, coverage: float, asked: float | None) -> tuple[float, float]:
    """Ranks seeds by their worst share, up to the floor that was `asked`, and then by W."""
    return min(float(shares.min()), (asked or 1.0) - _ROUNDING), coverage


def _check_reachable(campaign: Campaign, groups: Groups, options: SelectOptions) -> None:
    allowed = campaign.terms.eligible()
    if costs := campaign.terms.listed("costs"):
        affordable = costs.positions[costs.numbers <= options.budget]
        allowed &= np.isin(np.arange(len(allowed)), affordable)
    allowed[campaign.terms.given_positions] = True
    if lost := groups.unreachable(allowed, options.informed_weight):
        shown = ", ".join(repr(name[:60]) for name in lost[:10]) + ", ..." * (len(lost) > 10)
        raise InputError(
            f"No allowed seed can reach {count(len(lost), 'group')}: {shown}. So no floor above 0 "
            "can be met. Allow seeds that are nearer, or leave those people out of the groups."
        )


def _favouring_the_worst(shares: Array) -> Array:
    """Weights on the groups, with half of all on the least reached one."""
    weights = np.full(len(shares), 0.5 / len(shares))
    weights[np.argmin(shares)] += 0.5
    return weights


def _scored(campaign: Campaign, groups: Groups, choice: Choice, weight: float) -> Scored:
    choice.measured = choice.measured or campaign.measure([[node] for node in choice.ids])
    details = Details(campaign, choice.ids, choice.measured)
    found = [moments.estimate(weight) for moments in details.by_group]
    shares, errors = np.array([(each.coverage, each.stderr) for each in found]).T / groups.sizes
    coverage = choice.measured.curve[-1].estimate(weight).coverage
    return Scored(choice, details, shares, errors, coverage)


def _summary(
    groups: Groups, options: SelectOptions, plain: Scored, final: Scored, ceiling: float
) -> dict[str, Any]:
    figures = np.stack((final.shares, final.errors, plain.shares, plain.errors), axis=1).tolist()
    keys = "share", "stderr", "plain_share", "plain_stderr"
    rows = [
        {"group": name, **dict(zip(keys, own, strict=True))}
        for own, name in sorted(zip(figures, groups.names, strict=True))
    ]
    asked = options.min_group_share
    least = asked - _ROUNDING if isinstance(asked, float) else 0.0
    short = [row["group"] for row in rows if row["share"] < least]
    if short:
        log.warning("--min-group-share is not met in %s", count(len(short), "group"))
    assert plain.choice.measured
    return {
        "asked": asked,
        "met": not short,
        "short": short,
        "worst_share": rows[0]["share"],
        "worst_stderr": rows[0]["stderr"],
        "ceiling": ceiling,
        "confidence": 1 - options.delta,
        "groups": rows,
        "plain": {
            "estimate": asdict(plain.choice.measured.curve[-1].estimate(options.informed_weight)),
            "worst_share": float(plain.shares.min()),
        },
    }
