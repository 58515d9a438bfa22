"""How many reverse-reachable sets to draw, and what can then be proved about the seeds.

Two collections of sets bound the seeds from below and the optimum from above, as in OPIM-C (Tang,
Tang, Xiao and Yuan, SIGMOD 2018).
"""

import math
from dataclasses import dataclass

import numpy as np

from icm_spark.kernels.graph import Array

GREEDY_SHARE = 1 - 1 / math.e


@dataclass(frozen=True)
class Certificate:
    """With probability `confidence`, the seeds reach at least `ratio` of the best possible W."""

    ratio: float
    confidence: float
    ceiling: float | None = None
    """With the same probability, no allowed seeds reach more than this W."""
    shortfall: str | None = None
    """Why `ratio` is below --min-ratio, if it is."""


def sets_to_meet(seeds: int, epsilon: float, delta: float) -> float:
    """How many sets the seeds should meet for W to be known to about `epsilon` of itself.

    The logarithm pays for the confidence. The root pays for choosing several seeds on the same
    sets, each of which picks up some of their noise.
    """
    return (math.log(2 / delta) + math.sqrt(seeds)) / epsilon**2


def most_met(k: int, given: int, greedy: int, counts: Array) -> float:
    """A bound on the sets that any k further seeds could meet.

    The given seeds meet `given` sets, and with greedy's k seeds `greedy`. `counts` holds what each
    eligible node would still add after those.
    """
    largest = np.partition(counts, -k)[-k:] if k < len(counts) else counts
    return min(given + (greedy - given) / (1 - (1 - 1 / k) ** k), greedy + float(largest.sum()))


def certified_ratio(met: int, best: float, sets: int, delta: float) -> float:
    """OPIM-C's bound on W(seeds) / W(optimum), by which `ris` judges whether its sample is enough.

    `met` counts the sets that the seeds meet among `sets` that played no part in choosing them.
    `best` is `most_met` on another collection of the same size.
    """
    a = math.log(2 / delta)
    lower = max(0.0, (math.sqrt(met + 2 * a / 9) - math.sqrt(a / 2)) ** 2 - a / 18) if met else 0.0
    upper = min(sets, (math.sqrt(best + a / 2) + math.sqrt(a / 2)) ** 2)
    return min(1.0, lower / upper)


def chance_beyond(met: float, sets: int, delta: float, edge: float) -> float:
    """The chance furthest towards `edge`, 0 or 1, that `met` of `sets` leaves plausible.

    The true chance lies beyond it with probability at most `delta`, by the binomial tail itself.
    """
    hits = min(math.floor(met + 1e-6), sets)
    if edge:
        return 1 - chance_beyond(sets - hits, sets, delta, 0.0)
    low, high = 0.0, hits / sets
    for _ in range(40 if hits else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if _tail(hits, sets, middle) <= delta else (low, middle)
    return low


def _tail(hits: int, sets: int, chance: float) -> float:
    """A little more than the probability of `hits` or more, which is above the mean."""
    ways = math.lgamma(sets + 1) - math.lgamma(hits + 1) - math.lgamma(sets - hits + 1)
    first = math.exp(ways + hits * math.log(chance) + (sets - hits) * math.log1p(-chance))
    more = np.arange(hits, min(hits + 3 * math.isqrt(min(hits, sets - hits)) + 8, sets) + 1)
    ratios = (sets - more) / (more + 1) * (chance / (1 - chance))
    terms = np.cumprod(ratios)
    # The ratios fall, so a geometric series bounds the rest. The margin covers rounding.
    return first * float(1 + terms[:-1].sum() + terms[-1] / (1 - ratios[-1])) * 1.0001
