"""Certifies seeds against a ceiling on the optimum, and works towards --min-ratio."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from icm_spark.algorithms.certificate import Certificate, chance_beyond
from icm_spark.algorithms.greedy import Rules
from icm_spark.algorithms.optimum import NearSets
from icm_spark.algorithms.set_gains import Sets

log = logging.getLogger("icm_spark")

MOST_SETS = 1 << 25
"""The most that automatic sizing draws. --samples can ask for more."""
NOBODY = np.empty(0, np.int32)
_MOST_SWAPS = 30
_GROWTH = 4


@dataclass(frozen=True)
class Problem:
    """What is asked of reverse-reachable sets, and how closely."""

    draw: Callable[[str, int], Sets]
    """That many sets for a purpose. Those for different purposes are independent."""
    given: Sequence[int]
    rules: Rules
    samples: int | None
    epsilon: float
    delta: float
    min_ratio: float | None = None


@dataclass(frozen=True)
class Ceiling:
    """No allowed seeds meet more than `most` of the first `size` sets of the selection."""

    problem: Problem
    size: int
    most: float
    risk: float
    """The chance of error for its certificate. All later rounds together take a third as much."""
    reference: Sequence[int]
    """The good seeds that it was found from."""

    @property
    def best(self) -> float:
        """The highest plausible chance that the optimum meets a set."""
        return chance_beyond(self.most, self.size, self.risk / 2, 1.0)

    def met_by(self, seeds: Sequence[int]) -> int:
        """How many of as many other sets, which chose nothing, the seeds meet."""
        held_out = self.problem.draw("certificate", self.size)
        return held_out.scan([*self.problem.given, *seeds], NOBODY).met

    def certificate(self, met: int) -> Certificate:
        least, best = chance_beyond(met, self.size, self.risk / 2, 0.0), self.best
        worth = self.problem.draw("selection", self.size).unit * self.size
        return Certificate(min(least / best, 1.0), 1 - self.problem.delta, best * worth)


def ceiling_from(
    problem: Problem, size: int, risk: float, reference: Sequence[int], known: float = math.inf
) -> Ceiling:
    """The better the `reference` seeds, the tighter it is. `known` is any other bound.

    `risk` is for this ceiling and for all that `tighten` makes of it.
    """
    near = NearSets(problem.draw("selection", size), problem.given, reference, problem.rules)
    return Ceiling(problem, size, min(near.most_met(), known), 0.75 * risk, reference)


def tighten(
    ceiling: Ceiling, found: Certificate, seeds: Sequence[int], *, swap: bool
) -> tuple[Sequence[int], Certificate]:
    """Sample on, and swap seeds if allowed, until --min-ratio is certified or out of reach.

    The rounds' sizes are set in advance, each takes half of the risk that is left, and only the
    selection's sets decide a swap. So the confidence holds for whichever round is the last.
    """
    problem, size, risk = ceiling.problem, ceiling.size, ceiling.risk / 6
    if problem.min_ratio is None:
        return seeds, _second_look(ceiling, found, seeds)
    wanted, reference, fit = problem.min_ratio, ceiling.reference, 0.0
    while found.ratio < wanted:
        sets = problem.draw("selection", size)
        near = NearSets(sets, problem.given, reference, problem.rules)
        most = near.most_met()
        met = sets.scan([*problem.given, *seeds], NOBODY).met
        if swap and met < math.sqrt(wanted) * most:  # half of the slack is left for sampling
            near = _after_swaps(problem, sets, near)
            if near.met > met:
                seeds, met, found = near.chosen, near.met, Certificate(0.0, found.confidence)
            reference, most = near.chosen, min(most, near.most_met())
        ceiling = Ceiling(problem, size, most, risk, reference)
        found = max(ceiling.certificate(ceiling.met_by(seeds)), found, key=lambda each: each.ratio)
        log.info("%.2f%% of the optimum is certified on %s sets", 100 * found.ratio, f"{size:,}")
        before, fit = fit, met / max(most, 1)
        if found.ratio >= wanted:
            break
        if fit + max(fit - before, 0) < wanted:
            reason = f"the seeds reach {fit:.2%} of the bound itself, so more sets would not help"
        elif problem.samples:
            reason = "--samples fixes the number of sets"
        elif size >= MOST_SETS:
            reason = f"sampling stops at {MOST_SETS:,} sets"
        else:
            size, risk = min(_GROWTH * size, MOST_SETS), risk / 2
            continue
        return seeds, replace(found, shortfall=reason)
    return seeds, found


def _second_look(ceiling: Ceiling, found: Certificate, seeds: Sequence[int]) -> Certificate:
    """Bound the seeds again on more sets, if the ratio is just below 1 − 3ε."""
    problem, size = ceiling.problem, min(_GROWTH * ceiling.size, MOST_SETS)
    short = 3 < (1 - found.ratio) / problem.epsilon < 3.6
    if not short or problem.samples or size < 2 * ceiling.size:
        return found
    met = replace(ceiling, size=size).met_by(seeds)
    ratio = chance_beyond(met, size, ceiling.risk / 3, 0.0) / ceiling.best
    return replace(found, ratio=min(max(ratio, found.ratio), 1.0))


def _after_swaps(problem: Problem, sets: Sets, near: NearSets) -> NearSets:
    for _ in range(_MOST_SWAPS):
        swapped = near.best_swap()
        other = swapped and NearSets(sets, problem.given, swapped, problem.rules)
        if not other or other.met <= near.met:
            break
        near = other
    return near
