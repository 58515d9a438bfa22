"""When `celf`, `greedy` and `ris` stop picking: at k seeds, a budget, or a target coverage."""

import itertools
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from icm_spark import limits
from icm_spark.algorithms.estimation import Measured
from icm_spark.algorithms.greedy import Gains, Pick, Rules, best_single, lazy_greedy
from icm_spark.campaign.campaign import Campaign
from icm_spark.errors import InputError, count
from icm_spark.options import CAMPAIGN_LISTS, SelectOptions
from icm_spark.outputs.checkpoint import Checkpoint
from icm_spark.staging.shipping import digest

log = logging.getLogger("icm_spark")

DEFAULT_SAMPLES = 1024
_SLACK = 1 - 1e-12  # sums of gains carry rounding, which must not cost a seed


def announce(rank: int, node: Any, gain: float, k: int | None) -> None:
    log.info("seed %d: %s gain %.6g", rank, node, gain, extra={"picked": (rank, k)})


class Goal:
    """One greedy loop with its checkpoint, for any kind of gains."""

    def __init__(self, campaign: Campaign, options: SelectOptions) -> None:
        self._campaign = campaign
        self._options = options
        self._ids = campaign.network.graph.ids
        self.rules = self._read_rules()
        self._checkpoint = self._open_checkpoint()
        self._shortfall = self._check_target()
        self.measured: Measured | None = None
        """The estimate of the latest picks, if it took one to know that they reach the target."""

    def pick(
        self, gains: Callable[[], Gains], stage: str, first: Sequence[Pick] = ()
    ) -> list[Pick]:
        """The picks that count, starting with `first`. `stage` names the samples of the `gains`."""
        made: list[Pick] = []

        def save() -> None:
            if self._checkpoint and made:
                self._checkpoint.save(stage, made)

        def stream() -> Iterator[Pick]:
            saved = self._saved(stage)[: self._options.k]
            if saved:
                log.info("Resuming after %s from the checkpoint", count(len(saved), "seed"))
            earlier = self._joined(saved, first)
            for pick in itertools.chain(earlier, lazy_greedy(gains(), self.rules, earlier, save)):
                made.append(pick)
                if len(made) > len(saved):
                    announce(len(made), self._ids[pick.node], pick.gain, self._options.k)
                yield pick

        picks = stream()
        chosen = self._confirmed(self.take(picks), picks)
        save()
        if self.rules.costs is not None:
            single = best_single(gains(), self.rules)
            if single and single[0].gain * _SLACK > sum(pick.gain for pick in chosen):
                log.info("One affordable node alone does better than cost-benefit greedy")
                return single
        return chosen

    def reapply(self, swapped: list[Pick], more: Iterator[Pick]) -> list[Pick]:
        """The picks that count after swaps, with which fewer seeds may reach a target."""
        if self._options.target_coverage is None:
            return swapped
        picks = itertools.chain(swapped, more)
        return self._confirmed(self.take(picks), picks)

    def _saved(self, stage: str) -> list[Pick]:
        if self._checkpoint is None:
            return []
        saved = self._checkpoint.load(stage)
        # Up to 0.2.0 a `ris` that sized itself named a stage by its number of sets alone.
        released = [int(name) for name in self._checkpoint.stages() if name.isdecimal()]
        if saved or stage.isdecimal() or not released:
            return saved
        size = int(stage.partition("-")[0])
        return self._checkpoint.load(str(min(released, key=lambda n: abs(math.log(n / size)))))

    def _joined(self, saved: list[Pick], first: Sequence[Pick]) -> list[Pick]:
        """The saved picks, followed by those of `first` that the checkpoint lacks."""
        nodes = {pick.node for pick in saved}
        joined = [*saved, *(pick for pick in first[len(saved) :] if pick.node not in nodes)]
        if self.rules.costs is None or saved == list(first[: len(saved)]):
            return joined
        return saved  # other picks may have spent what the rest of `first` would cost

    def _confirmed(self, chosen: list[Pick], more: Iterator[Pick]) -> list[Pick]:
        if self._options.target_coverage and self._options.eval_samples != 0:
            return self._confirm_target(chosen, more)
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
        options, target = self._options, self._options.target_coverage or 0
        while True:
            measured = self._campaign.measure([[node] for node in self.named(chosen)])
            for size, point in enumerate(measured.curve):
                if point.estimate(options.informed_weight).coverage >= target:
                    # These samples have now had a say in the seeds, so they cannot certify them.
                    curve = measured.curve[: size + 1]
                    self.measured = measured._replace(curve=curve, held_out=None)
                    return chosen[:size]
            further = list(itertools.islice(more, 1 + len(chosen) // 8))
            if not further:  # `_check_target` saw it reached, but on other samples
                self.measured = measured._replace(held_out=None)
                return chosen
            chosen = chosen + further
            _check_count(len(chosen))

    def _check_target(self) -> float:
        """How much the new seeds must add, after checking that they can."""
        options = self._options
        if options.target_coverage is None:
            return np.inf
        everyone = np.flatnonzero(self.rules.eligible).tolist()
        moments = self._campaign.measure_numbers([everyone], DEFAULT_SAMPLES).curve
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

    def named(self, picks: list[Pick]) -> list[Any]:
        return [self._ids[pick.node].as_py() for pick in picks]


def _check_count(seeds: int) -> None:
    if seeds > limits.MAX_SEEDS:
        raise InputError(
            f"The goal takes more than {limits.MAX_SEEDS:,} seeds, which is the limit. Lower it."
        )
