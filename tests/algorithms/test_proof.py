"""The certificate against brute force, and its bound against an exact LP solver."""

import itertools
import random

import numpy as np
import oracle
import pytest
from inprocess import arcs_of, picks_of, sampler_of
from scipy import optimize, stats

from icm_spark.algorithms import optimum
from icm_spark.algorithms.certificate import certified_ratio, chance_beyond
from icm_spark.algorithms.greedy import Rules
from icm_spark.algorithms.optimum import NearSets
from icm_spark.algorithms.proof import Problem, ceiling_from, tighten
from icm_spark.algorithms.ris import ceiling_for, ceiling_near
from icm_spark.algorithms.set_gains import SetGains
from icm_spark.sampling import sampler as samplers
from icm_spark.sampling.sampler import ReverseSets

PLENTY = 1 << 26
# Greedy takes node 0, which overlaps both halves that nodes 1 and 2 would cover whole.
TRAP = [(0, leaf, 0) for leaf in (*range(3, 9), *range(13, 19))]
TRAP += [(1 + (leaf >= 13), leaf, 0) for leaf in range(3, 23)]


def plain_sets(sets):
    members = sets.scan([], None).members
    parts = np.split(np.where(members < 0, ~members, members), np.flatnonzero(members < 0) + 1)
    return [set(part.tolist()) for part in parts[:-1]]


def terms(seed, nodes):
    """Random given seeds and candidates, with k or a budget, and every choice that they allow."""
    chance = random.Random(seed)
    given = chance.sample(range(nodes), chance.choice([0, 0, 1]))
    allowed = chance.sample(
        [v for v in range(nodes) if v not in given], chance.randint(4, nodes - 1)
    )
    eligible, k = np.isin(np.arange(nodes), allowed), chance.randint(1, 3)
    if seed % 2:
        return given, Rules(eligible), list(itertools.combinations(allowed, k))
    costs = np.array([chance.choice([0, 0.5, 1, 1, 2, 7]) for _ in range(nodes)], float)
    every = (c for size in range(len(allowed) + 1) for c in itertools.combinations(allowed, size))
    return given, Rules(eligible, costs, 2.5), [c for c in every if costs[list(c)].sum() <= 2.5]


def problem_of(sampler, lam, given, rules, samples=None, min_ratio=None, delta=0.01):
    def draw(purpose, size):
        return ReverseSets(sampler, purpose, size, lam, PLENTY)

    return Problem(draw, given, rules, samples, 0.01, delta, min_ratio)


@pytest.mark.parametrize("cramped", [False, True])
def test_no_allowed_seeds_ever_meet_more_sets_than_the_bound(monkeypatch, cramped):
    if cramped:
        monkeypatch.setattr(optimum, "_POOL", 2)
        monkeypatch.setattr(samplers, "_PATIENCE", 2)
    for seed in range(300):
        model = ("ic", "lt")[seed % 3 == 0]
        sampler = sampler_of(arcs_of(9, oracle.random_edges(seed, 9, 14, model, 0.6)), model)
        plain = plain_sets(ReverseSets(sampler, "test", 80, 0.5, PLENTY))
        given, rules, choices = terms(seed, 9)
        met = {c: sum(not found.isdisjoint([*given, *c]) for found in plain) for c in choices}
        best = max(met, key=met.get)
        for reference in (best, random.Random(seed).choice(choices)):
            sets = ReverseSets(sampler, "test", 80, 0.5, 0 if cramped else PLENTY)
            near = NearSets(sets, given, reference, rules)
            assert near.met == met[reference] and near.most_met() >= met[best]
            swapped = near.best_swap()
            assert swapped is None or set(swapped) in map(set, choices)


@pytest.mark.parametrize("priced", [False, True])
def test_the_bound_lies_just_above_the_linear_programs_optimum(priced):
    nodes, size, k = 150, 3000, 8
    arcs = arcs_of(nodes, oracle.random_edges(4, nodes, 500, scale=0.3))
    sets = ReverseSets(sampler_of(arcs), "test", size, 1, PLENTY)
    costs = 1.0 + np.arange(nodes) % 3 * priced
    prices = {"costs": costs, "budget": k} if priced else {}
    seeds = [pick.node for pick in picks_of(SetGains(sets, []), k, **prices)]
    rules = Rules(np.ones(nodes, bool), *prices.values())
    holds = np.array(
        [[node in found for node in range(nodes)] for found in plain_sets(sets)], float
    )
    limits = np.block([[-holds, np.eye(size)], [costs, np.zeros(size)]])
    gains = np.repeat([0, -1], [nodes, size])
    exact = -optimize.linprog(gains, limits, [0] * size + [k], bounds=(0, 1)).fun
    bound = NearSets(sets, [], seeds, rules).most_met()
    assert int(exact + 1e-6) <= bound <= 1.04 * exact
    for memory, partitions in ((0, 1), (50_000, 7)):
        again = ReverseSets(sampler_of(arcs, partitions=partitions), "test", size, 1, memory)
        assert NearSets(again, [], seeds, rules).most_met() == bound


@pytest.mark.parametrize("size", [40, 4000])
def test_certificates_are_wrong_no_more_often_than_they_say(size):
    wrong, runs, delta = 0, 200, 0.05
    for seed in range(runs):
        model, lam = ("ic", "lt")[seed % 3 == 0], (0, 0.5, 1)[seed % 5 % 3]
        values = None if seed % 4 else [3, 0, 1, 7, 2, 2, 9]
        edges = oracle.random_edges(seed, 7, 6, model)
        given, rules, choices = terms(seed, 7)
        worth = {c: oracle.exact(7, edges, model, [*given, *c], lam, values) for c in choices}
        best = max(worth, key=worth.get)
        seeds = best if seed % 3 else random.Random(seed).choice(choices)
        sampler = sampler_of(arcs_of(7, edges), model, values, random_seed=seed)
        ceiling = ceiling_from(
            problem_of(sampler, lam, given, rules, delta=delta), size, delta, seeds
        )
        found = ceiling.certificate(ceiling.met_by(seeds))
        wrong += (
            found.ratio * worth[best] > worth[seeds] + 1e-9 or found.ceiling < worth[best] - 1e-9
        )
    assert wrong <= delta * runs


def test_the_tails_hold_and_are_never_looser_than_those_of_the_release():
    for sets, met in [*itertools.product((50, 5000), (0, 1, 20, 49, 50)), (10**9, 10**7)]:
        low, high = (chance_beyond(met, sets, 0.005, edge) for edge in (0.0, 1.0))
        assert low == 0 or stats.binom.sf(met - 1, sets, low) <= 0.005 + 1e-12
        assert high == 1 or stats.binom.cdf(met, sets, high) <= 0.005 + 1e-12
        assert low == 0 or stats.binom.sf(met - 1, sets, low) >= 0.0049
        low, high = (chance_beyond(met, sets, 0.005 * 0.3, edge) for edge in (0.0, 1.0))
        assert low / high >= certified_ratio(met, met, sets, 0.01) - 1e-9  # at less of the risk


def trapped(min_ratio=None, samples=None):
    rules = Rules(np.ones(23, bool))
    return problem_of(sampler_of(arcs_of(23, TRAP)), 1, [], rules, samples, min_ratio)


def test_where_greedy_misses_the_optimum_the_certificate_says_so_and_a_swap_mends_it():
    for ceiling in (ceiling_for(trapped(0.99), 2), ceiling_near(trapped(0.99), [0, 1])):
        found = ceiling.certificate(ceiling.met_by([0, 1]))
        assert 18 / 22 - 0.04 <= found.ratio <= 18 / 22 and found.ceiling >= 22
        seeds, better = tighten(ceiling, found, [0, 1], swap=True)
        assert sorted(seeds) == [1, 2] and better.ratio >= 0.99 and better.shortfall is None
        seeds, same = tighten(ceiling, found, [0, 1], swap=False)
        assert seeds == [0, 1] and same.ratio <= 18 / 22 and "would not help" in same.shortfall


def test_a_high_ratio_takes_more_sets_unless_their_number_is_fixed():
    for samples, reached in ((None, True), (1000, False)):
        ceiling = ceiling_from(trapped(0.995, samples), 1000, 0.005, [1, 2])
        _, found = tighten(ceiling, ceiling.certificate(ceiling.met_by([1, 2])), [1, 2], swap=True)
        assert (found.ratio >= 0.995) == reached == (found.shortfall is None)


def test_a_ratio_that_sampling_error_keeps_just_short_gets_one_more_round():
    ceiling = ceiling_from(trapped(), 2200, 0.01, [1, 2])
    first = ceiling.certificate(ceiling.met_by([1, 2]))
    assert 0.96 < first.ratio < 0.97 <= tighten(ceiling, first, [1, 2], swap=True)[1].ratio
