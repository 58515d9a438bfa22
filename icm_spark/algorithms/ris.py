"""`ris`, from its first sample to its certified seeds.

1. Small pilots find how many reverse-reachable sets it takes for the seeds to meet enough of them.
2. Greedy covers that many sets.
3. Those sets bound the optimum, and as many others, which chose nothing, bound the seeds.
4. If even greedy's own share is not certified, the size doubles.
"""

import itertools
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from icm_spark.algorithms import certificate
from icm_spark.algorithms.certificate import GREEDY_SHARE, Certificate
from icm_spark.algorithms.greedy import Gains, Pick, lazy_greedy
from icm_spark.algorithms.proof import MOST_SETS, NOBODY, Ceiling, Problem, ceiling_from
from icm_spark.algorithms.set_gains import Forecast, SetGains

log = logging.getLogger("icm_spark")

_FIRST_PILOT = 1 << 15


class Goal(Protocol):
    """When to stop picking."""

    k: int | None

    def take(self, picks: Iterator[Pick]) -> list[Pick]:
        """Picks until the goal is met on the samples that choose them."""

    def reach(self, gains: Gains, fresh: Callable[[], Gains], samples: int) -> list[Pick]:
        """The picks that count. `fresh` starts again on the same samples."""


class Outcome(NamedTuple):
    picks: list[Pick]
    ceiling: Ceiling
    certificate: Certificate


def ris(problem: Problem, goal: Goal) -> Outcome:
    """Choose seeds on reverse-reachable sets."""
    size, forecast = _size(problem, goal.take)
    # The attempts' chances of error add up to δ. Nearly every run ends with the first.
    risks = (
        problem.delta * (0.2 / 2**attempt if attempt else 0.8) for attempt in itertools.count()
    )
    doubt = problem.delta / 2
    while True:
        fresh = _gains_on(problem, "selection", size, forecast)
        gains = fresh()
        picks = goal.reach(gains, fresh, size)
        seeds = [pick.node for pick in picks]
        known = _greedy_bound(problem, size, gains, picks) if goal.k else math.inf
        del gains
        ceiling = ceiling_from(problem, size, next(risks), seeds, known)
        met = ceiling.met_by(seeds)
        enough = not goal.k or (
            certificate.certified_ratio(met, known, size, doubt) >= GREEDY_SHARE - problem.epsilon
        )
        if enough or problem.samples or size >= MOST_SETS:
            return Outcome(picks, ceiling, ceiling.certificate(met))
        size, doubt = min(2 * size, MOST_SETS), doubt / 2


def ceiling_for(problem: Problem, k: int) -> Ceiling:
    """A ceiling for any k seeds, however poor those in hand: greedy finds good ones first."""

    def take(picks: Iterator[Pick]) -> list[Pick]:
        return list(itertools.islice(picks, k))

    size, forecast = _size(problem, take)
    gains = _gains_on(problem, "selection", size, forecast)()
    picks = take(lazy_greedy(gains, problem.rules))
    known = _greedy_bound(problem, size, gains, picks)
    return ceiling_from(problem, size, problem.delta, [pick.node for pick in picks], known)


def ceiling_near(problem: Problem, seeds: Sequence[int]) -> Ceiling:
    """A ceiling from seeds that are good already. Their sets stop early, so this is quick."""
    size = _FIRST_PILOT
    wanted = certificate.sets_to_meet(len(seeds), problem.epsilon, problem.delta)
    while True:
        met = problem.draw("pilot", size).scan([*problem.given, *seeds], NOBODY).met
        needed = min(math.ceil(size * wanted / max(met, 1)), MOST_SETS)
        if needed <= 32 * size:
            return ceiling_from(problem, needed, problem.delta, seeds)
        size = needed // 16


def _size(
    problem: Problem, take: Callable[[Iterator[Pick]], list[Pick]]
) -> tuple[int, Forecast | None]:
    """How many sets to draw, and what the last pilot showed of them.

    Pilots have their own random stream, so the size tells nothing about the sets that count.
    """
    size, forecast = problem.samples or _FIRST_PILOT, None
    while problem.samples is None:
        gains = _gains_on(problem, "pilot", size, forecast)()
        picks = take(lazy_greedy(gains, problem.rules))
        if gains.forecast is None:  # the goal was met without a scan
            break
        forecast = gains.forecast
        met = gains.met_before + sum(pick.gain for pick in picks) / gains.unit
        wanted = certificate.sets_to_meet(len(picks), problem.epsilon, problem.delta)
        needed = math.ceil(size * wanted / max(met, 1))
        if min(needed, MOST_SETS) <= 32 * size:
            if needed > MOST_SETS:
                log.warning(
                    "The seeds reach so small a share of the graph that --epsilon %g would "
                    "take %s sets. Using %s; --samples sets another number.",
                    *(problem.epsilon, f"{needed:,}", f"{MOST_SETS:,}"),
                )
            return min(needed, MOST_SETS), forecast
        size = min(needed, MOST_SETS) // 16
    return size, forecast


def _gains_on(
    problem: Problem, purpose: str, size: int, forecast: Forecast | None
) -> Callable[[], SetGains]:
    """Makes gains that start from the given seeds."""
    return lambda: SetGains(problem.draw(purpose, size), problem.given, forecast)


def _greedy_bound(problem: Problem, size: int, gains: SetGains, greedy: Sequence[Pick]) -> float:
    """Greedy's own bound on the sets that as many seeds could meet."""
    sets, picked = problem.draw("selection", size), [pick.node for pick in greedy]
    given = sets.scan(problem.given, NOBODY).met if problem.given else 0
    met = given + sum(round(pick.gain / gains.unit) for pick in greedy)
    counts = gains.bound
    if not gains.exact.all():
        counts = sets.scan([*problem.given, *picked], NOBODY).counts
    return certificate.most_met(len(picked), given, met, counts[problem.rules.eligible])
