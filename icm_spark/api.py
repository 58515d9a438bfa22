"""The four questions: which seeds, how good are these, which algorithm, and which weights."""

import itertools
import logging
import os
from dataclasses import asdict
from typing import Any

from icm_spark.algorithms.certificate import Ceiling, Certificate
from icm_spark.algorithms.greedy import Rules
from icm_spark.algorithms.proof import certify
from icm_spark.algorithms.ris import ceiling_for, ceiling_near
from icm_spark.algorithms.sets import Problem
from icm_spark.campaign import defaults
from icm_spark.campaign.campaign import Campaign
from icm_spark.campaign.choice import Choice, choose, held_out_in, work_of
from icm_spark.campaign.details import Details
from icm_spark.campaign.floor import choose_with_floor
from icm_spark.campaign.inspection import first_look
from icm_spark.errors import InputError
from icm_spark.execution.progress.notebook import live
from icm_spark.learned import LearnedNetwork
from icm_spark.learning.learner import learn_weights
from icm_spark.network.lists import read_list
from icm_spark.network.network import Network, prepared_of
from icm_spark.options import (
    SAMPLED,
    CompareOptions,
    EvaluateOptions,
    LearnOptions,
    PlanOptions,
    SelectOptions,
)
from icm_spark.results import Comparison, Evaluation, Inspection, Origin, Selection

log = logging.getLogger("icm_spark")


@live()
def select_seeds(network: Network, k: int | None = None, **options: Any) -> Selection:
    """Choose the k nodes from which a message reaches the most people.

    The keywords are the `select` options of docs/options.md, such as `algorithm`, `model`,
    `informed_weight`, `candidates`, or `budget` with `costs` in place of k.
    """
    chosen = SelectOptions.parse({"k": k, **options})
    prepared = prepared_of(network)
    algorithm = defaults.algorithm_for(prepared, chosen)
    chosen = chosen.model_copy(update={"algorithm": algorithm})
    estimating = ["estimate"] if chosen.eval_samples != 0 or chosen.target_coverage else []
    estimating += ["sets"] if chosen.certify or chosen.min_ratio else []
    campaign = Campaign(prepared, chosen, *work_of(algorithm), *estimating)
    if chosen.min_group_share is None:
        choice, floor = choose(campaign, chosen), None
        details = Details(campaign, choice.ids, choice.measured) if choice.measured else None
    else:
        choice, details, floor = choose_with_floor(campaign, chosen)
    body: dict[str, Any] = {
        "seeds": _seed_rows(campaign, choice),
        **_score(choice, chosen.informed_weight),
        "certificate": _told(choice.certificate),
        "timeline": [],
        "groups": None,
        "floor": floor,
    }
    if details:
        _add_details(body, details, chosen)
    _add_columns(campaign, body["seeds"], choice.ids, chosen.show_columns)
    campaign.record.settled["samples"] = choice.samples
    summary = campaign.record.summary("select", body, choice.measured and choice.measured.method)
    summary["run"]["passes"] = choice.passes
    return Selection(summary, _origin(campaign), campaign.reach(choice.ids, choice.measured))


@live()
def evaluate(network: Network, seeds: Any, **options: Any) -> Evaluation:
    """Estimate how many nodes `seeds` activate and inform.

    `seeds` is a list of ids, a table with a `node` column, a file, or the output folder of a
    selection. The keywords are the `evaluate` options of docs/options.md.
    """
    chosen = EvaluateOptions.parse(options)
    campaign = Campaign(prepared_of(network), chosen, "estimate")
    source = seeds.seeds if isinstance(seeds, Selection) else seeds
    source = os.fspath(source) if isinstance(source, os.PathLike) else source
    listed = read_list(campaign.network, campaign.runner, "seeds", source)
    ids = campaign.network.ids_at(listed.positions.tolist())
    if not ids:
        raise InputError("--seeds names no node. Give at least one.")
    measured = campaign.measure([ids])
    certificate = None
    if chosen.certify or chosen.min_ratio:
        with campaign.record.phase("certify"):
            numbers = listed.positions.tolist()
            rules = Rules(campaign.terms.eligible())
            problem = campaign.on_sets(rules, chosen.informed_weight, chosen.samples)
            ceiling = ceiling_for(problem, len(numbers))
            held_out = held_out_in(campaign, measured, chosen.informed_weight)
            certificate = _told(certify(problem, ceiling, numbers, held_out).certificate)
    nodes = enumerate(campaign.network.outward(ids), 1)
    body: dict[str, Any] = {
        "seeds": [{"rank": rank, "node": node, "gain": None} for rank, node in nodes],
        "estimate": asdict(measured.curve[-1].estimate(chosen.informed_weight)),
        "certificate": certificate,
    }
    _add_details(body, Details(campaign, ids, measured), chosen)
    _add_columns(campaign, body["seeds"], ids, chosen.show_columns)
    named = source if isinstance(source, str) else f"<{type(source).__name__}>"
    campaign.record.settled["seeds"] = named
    summary = campaign.record.summary("evaluate", body, measured.method)
    return Evaluation(summary, _origin(campaign), campaign.reach(ids, measured))


@live()
def compare(network: Network, k: int, algorithms: Any = None, **options: Any) -> Comparison:
    """Run several algorithms, and score them all on the same fresh samples.

    `informed_weight` may be a list. `celf`, `greedy` and `ris` then choose once for each λ, and
    every seed set is scored under every λ. The keywords are the `compare` options.
    """
    named = {} if algorithms is None else {"algorithms": algorithms}
    chosen = CompareOptions.parse({"k": k, **named, **options})
    works = itertools.chain.from_iterable(map(work_of, chosen.algorithms))
    campaign = Campaign(prepared_of(network), chosen, "estimate", *works)
    slow = "celf" in chosen.algorithms and campaign.network.edge_count > defaults.LARGE
    if algorithms is None and slow:
        log.warning("celf is slow on a graph this large. --algorithms can name ris in its place.")
    weights = list(dict.fromkeys(chosen.informed_weight))
    runs: list[dict[str, Any]] = []
    choices: list[tuple[float | None, Choice]] = []
    for algorithm in dict.fromkeys(chosen.algorithms):
        for weight in weights if algorithm in SAMPLED else [None]:
            own = {"algorithm": algorithm, "informed_weight": weight or 0}
            before = campaign.record.seconds.get("select", 0)
            choice = choose(campaign, SelectOptions.take({**chosen.given(), **own}), alone=False)
            assert choice.measured
            choices.append((weight, choice))
            several = weight is not None and len(weights) > 1
            runs.append(
                {
                    "label": f"{algorithm} (λ={weight:g})" if several else algorithm,
                    "algorithm": algorithm,
                    "chosen_for": weight,
                    "seconds": round(campaign.record.seconds["select"] - before, 3),
                    "estimator": choice.measured.method,
                    "seeds": _seed_rows(campaign, choice),
                    "scores": [{"informed_weight": w, **_score(choice, w)} for w in weights],
                    "groups": Details(campaign, choice.ids, choice.measured).groups(),
                }
            )
    with campaign.record.phase("certify"):
        for place, weight in enumerate(weights):
            problem = campaign.on_sets(Rules(campaign.terms.eligible()), weight, None)
            tailored = [choice for chosen_for, choice in choices if chosen_for == weight]
            ceiling = _shared_ceiling(campaign, problem, len(choices[0][1].ids), tailored)
            for run, (_, choice) in zip(runs, choices, strict=True):
                seeds = campaign.network.positions(choice.ids)
                proof = certify(
                    problem, ceiling, seeds, held_out_in(campaign, choice.measured, weight)
                )
                run["scores"][place]["certificate"] = _told(proof.certificate)
            if "ris" in chosen.algorithms and (chosen.samples or ceiling.size) < ceiling.size / 2:
                log.warning(
                    "--samples gives ris only %s sets at λ = %g, where it would take about %s, so "
                    "its seeds are weaker than they need be. Drop --samples.",
                    *(f"{chosen.samples:,}", weight, f"{ceiling.size:,}"),
                )
    sets = [{seed["node"] for seed in run["seeds"]} for run in runs]
    overlap = {
        "labels": [run["label"] for run in runs],
        "shared": [[len(one & other) for other in sets] for one in sets],
    }
    body = {"runs": runs, "overlap": overlap}
    summary = campaign.record.summary("compare", body, runs[-1]["estimator"])
    return Comparison(summary, _origin(campaign))


@live()
def learn(network: Network, log: Any = None, **options: Any) -> LearnedNetwork:
    """A network with the same arcs, and weights learned from a log of (node, item, time).

    `log` is a path or a table, as for edges. The keywords are the `learn` options of
    docs/options.md, such as `item_column`, or `log_table` in place of `log`.
    """
    source = os.fspath(log) if isinstance(log, os.PathLike) else log
    return LearnedNetwork(learn_weights(prepared_of(network), source, LearnOptions.parse(options)))


@live()
def inspect(network: Network, **options: Any) -> Inspection:
    """What stands behind `Network.inspect`."""
    chosen = PlanOptions.parse(options)
    campaign = Campaign(prepared_of(network), chosen)
    summary = campaign.record.summary("inspect", first_look(campaign, chosen), None)
    return Inspection(summary, _origin(campaign))


def _add_details(
    body: dict[str, Any], details: Details, chosen: SelectOptions | EvaluateOptions
) -> None:
    body.update(timeline=details.timeline(chosen.informed_weight), groups=details.groups())
    if chosen.explain and body["seeds"]:
        for row, credit in zip(body["seeds"], details.credit(chosen.informed_weight), strict=True):
            row.update(credit)


def _add_columns(
    campaign: Campaign, seeds: list[dict[str, Any]], ids: list[Any], names: tuple[str, ...] | None
) -> None:
    if names and campaign.terms.people:
        shown = campaign.terms.people.shown(campaign.network.positions(ids))
        for row, columns in zip(seeds, shown, strict=True):
            row["columns"] = columns


def _shared_ceiling(
    campaign: Campaign, problem: Problem, k: int, tailored: list[Choice]
) -> Ceiling:
    """The one bound for a λ, whatever --samples says. `tailored` holds the runs chosen for it."""
    if found := next((choice.ceiling for choice in tailored if choice.ceiling), None):
        return found
    if tailored and not campaign.options.samples:  # a few samples may have chosen poor seeds
        return ceiling_near(problem, campaign.network.positions(tailored[0].ids))
    return ceiling_for(problem, k)


def _told(certificate: Certificate | None) -> dict[str, Any] | None:
    if certificate and certificate.shortfall:
        log.warning("--min-ratio is out of reach: %s", certificate.shortfall)
    return asdict(certificate) if certificate else None


def _origin(campaign: Campaign) -> Origin:
    network = campaign.network
    return Origin(network.spark, network.graph.id_type, network.options)


def _seed_rows(campaign: Campaign, choice: Choice) -> list[dict[str, Any]]:
    pairs = enumerate(zip(campaign.network.outward(choice.ids), choice.gains, strict=True), 1)
    rows = [{"rank": rank, "node": node, "gain": gain} for rank, (node, gain) in pairs]
    for row, cost in zip(rows, choice.costs or [], strict=False):
        row["cost"] = cost
    return rows


def _score(choice: Choice, informed_weight: float) -> dict[str, Any]:
    curve = choice.measured.curve if choice.measured else []
    points = [asdict(moments.estimate(informed_weight)) for moments in curve]
    return {
        "estimate": points[-1] if points else None,
        "curve": [{"k": k, **point} for k, point in enumerate(points) if k],
    }
