"""`ris` and its certificate on graphs in this process, without a JVM."""

import itertools

import numpy as np

from icm_spark.algorithms.greedy import Rules, lazy_greedy
from icm_spark.algorithms.pilots import Plan
from icm_spark.algorithms.proof import certify
from icm_spark.algorithms.ris import ceiling_near, ris
from icm_spark.algorithms.selection import SelectionSets
from icm_spark.algorithms.sets import Problem, ScanRequest
from icm_spark.sampling.sampler import ReverseSets

PLENTY = 1 << 29


def problem_of(sampler, lam=1, given=(), rules=None, memory=PLENTY, **accuracy):
    def draw(purpose, size):
        return ReverseSets(sampler, purpose, size, lam, memory)

    rules = rules or Rules(~np.isin(np.arange(sampler.nodes), given))
    accuracy = {"samples": None, "epsilon": 0.01, "delta": 0.01, **accuracy}
    return Problem(draw, list(given), rules, **accuracy)


def gains_on(sampler, size, lam, given=(), memory=PLENTY):
    return SelectionSets(problem_of(sampler, lam, given, memory=memory), Plan(size)).gains()


def plain_sets(sets):
    """Every set, whole, as a Python set. Those that hold no node are left out."""
    return listed(sets.scan(ScanRequest(pool=None)).members)


def listed(members):
    runs = np.split(members, np.flatnonzero(members < 0) + 1)[:-1]
    return [{node if node >= 0 else ~node for node in run.tolist()} for run in runs]


class First:
    """The goal of k seeds, or with None of all that the budget buys."""

    def __init__(self, k, rules):
        self.k, self.rules, self.sentinels = k, rules, []

    def take(self, picks):
        return list(itertools.islice(picks, self.k))

    def pick(self, gains, stage, first):
        self.sentinels = [pick.node for pick in first]
        return self.take(itertools.chain(first, lazy_greedy(gains(), self.rules, first)))


def certified_ris(problem, goal):
    """The seeds and their certificate."""
    picks, _, ceiling = ris(problem, goal)
    seeds = [pick.node for pick in picks]
    return seeds, certify(problem, ceiling or ceiling_near(problem, seeds), seeds).certificate
