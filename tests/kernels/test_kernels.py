"""The forward kernels against plain sets on the same samples, and against exact enumeration."""

import math
import random
from collections import Counter

import numpy as np
import oracle
import pytest
from inprocess import arcs_of, choose, live_arcs, sampler_of

from icm_spark import limits
from icm_spark.kernels.bits import CERTAIN, below, stream_key
from icm_spark.sampling import measuring
from icm_spark.sampling.cascades import FreshCascades
from icm_spark.sampling.sampler import LiveArcSamples

MODELS = ["ic", "lt"]
NO_LEADERS = np.empty(0, np.int32)


class Case:
    """A random graph with values and seeds, its samples, and the same samples as sets."""

    def __init__(self, seed, model, samples, nodes=14, arcs=32, **shape):
        rng = random.Random(seed)
        self.nodes = np.arange(nodes, dtype=np.int32)
        self.edges = oracle.random_edges(seed, nodes, arcs, model, **shape)
        self.values = [rng.randrange(9) for _ in range(nodes)] if seed % 2 else None
        self.seeds = rng.sample(range(nodes), seed % 3)
        self.sampler = sampler_of(arcs_of(nodes, self.edges), model, self.values, partitions=2)
        self.samples = LiveArcSamples(self.sampler, samples, 0.5)
        self.live = live_arcs(self.sampler.sampling("selection", "selection", samples))

    def gains(self, seeds):
        return self.samples.gains(seeds, self.nodes, NO_LEADERS)[:, :, 0]

    def plain_gains(self, seeds, nodes):
        before = oracle.totals(self.edges, self.live, seeds, self.values)
        after = [oracle.totals(self.edges, self.live, [*seeds, v], self.values) for v in nodes]
        return (np.array(after) - before).T


@pytest.mark.parametrize("chance", [0, 0.001, 0.1, 1 / 3, 0.5, 0.99, 1])
def test_coins_fall_with_their_probability(chance):
    keys = (np.uint64(stream_key(number, "coins")) for number in range(4000))
    heads = sum(int(below(key, round(chance * CERTAIN))).bit_count() for key in keys)
    coins = 64 * 4000
    assert abs(heads - chance * coins) <= 4 * math.sqrt(coins * chance * (1 - chance))


def test_lt_keeps_at_most_one_in_arc_even_if_weights_pass_one_by_rounding():
    edges = [(source, 3, 0.33334) for source in range(3)]
    samples = live_arcs(sampler_of(arcs_of(4, edges), "lt").fresh(500))
    assert {len(live) for live in samples} == {1}
    assert len(set.union(*samples)) == 3


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("samples", [1, 63, 64, 65, 150])
def test_gains_equal_plain_sets(model, samples):
    for seed in range(6):
        case = Case(seed, model, samples)
        assert case.gains(case.seeds).tolist() == case.plain_gains(case.seeds, range(14)).tolist()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("scale", [0.05, 0.4])
def test_gains_equal_plain_sets_around_hubs(model, scale):
    for seed in range(3):
        case = Case(seed, model, 70, nodes=170, arcs=500, scale=scale, hubs=5)
        degree = Counter(source for source, _, _ in case.edges)
        some = [node for node, _ in degree.most_common(3)] + [0, 1, 169]
        expected = case.plain_gains(case.seeds, some)
        assert case.gains(case.seeds)[:, some].tolist() == expected.tolist()


@pytest.mark.parametrize("model", MODELS)
def test_the_leaders_table_gives_the_gains_after_any_of_them(model):
    for seed in range(6):
        case, rng = Case(seed, model, 100), random.Random(seed)
        leaders = rng.sample(range(14), 8)
        table = case.samples.gains(case.seeds, case.nodes, np.array(leaders, np.int32))
        for picked in [0, 1, 128, 255, *rng.sample(range(256), 8)]:
            seeds = case.seeds + [node for bit, node in enumerate(leaders) if picked >> bit & 1]
            left = table[:, :, np.arange(256) & picked == 0].sum(axis=2)
            assert left.tolist() == case.gains(seeds).tolist()


@pytest.mark.parametrize("model", MODELS)
def test_gains_are_monotone_and_submodular(model):
    for seed in range(6):
        case = Case(seed, model, 100)
        order = random.Random(seed).sample(range(14), 14)
        gains = np.array([case.gains(order[:size]) for size in range(15)])
        assert gains[0].any() and not gains[-1].any()
        assert (gains >= 0).all()
        assert (np.diff(gains, axis=0) <= 0).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("scale", [0.1, 0.4, 1])
@pytest.mark.parametrize("samples", [1, 70])
def test_bounds_are_never_below_the_gains(model, scale, samples):
    for seed in range(12):
        case = Case(seed, model, samples, 90, 60 + 40 * seed, scale=scale, hubs=seed // 4)
        gains = case.gains(case.seeds)
        ahead = random.Random(seed).sample(range(90), seed % 4)
        later = case.gains(case.seeds + ahead)
        for weights in ((1, 0), (0, 1), (7, 3)):
            lam = weights[1] / sum(weights)
            bounds = LiveArcSamples(case.sampler, samples, lam).bounds(case.seeds, weights, ahead)
            assert (bounds >= [np.dot(weights, gains), np.dot(weights, later)]).all()


@pytest.mark.parametrize(
    "edges",
    [
        [((node - 1) // 2, node, 0.7) for node in range(1, 31)],
        [(node, (node + step) % 31, 1) for node in range(31) for step in (1, 5)],
    ],
    ids=["tree", "one component"],
)
def test_active_bounds_are_exact_where_no_paths_meet(edges):
    samples = LiveArcSamples(sampler_of(arcs_of(31, edges)), 100, 0)
    gains = samples.gains([], np.arange(31, dtype=np.int32), NO_LEADERS)
    assert samples.bounds([], (1, 0), [])[0].tolist() == gains[0, :, 0].tolist()


@pytest.mark.parametrize("value", [None, 3, 1 << 28])
def test_bounds_hold_for_the_centre_of_a_wide_star(value):
    edges = [(0, node, 0.9) for node in range(1, 700)]
    sampler = sampler_of(arcs_of(700, edges), values=value and [value] * 700)
    samples = LiveArcSamples(sampler, 70, 0.5)
    gains = samples.gains([5], np.zeros(1, np.int32), NO_LEADERS)[:, 0, 0]
    assert gains[1] == 70 * 699 * (value or 1)
    bounds = [samples.bounds([5], weights, [])[0, 0] for weights in ((1, 0), (0, 1))]
    assert bounds == gains.tolist()


def test_a_long_path_needs_no_recursion():
    nodes = 30_000
    sampler = sampler_of(arcs_of(nodes, [(node, node + 1, 1) for node in range(nodes - 1)]))
    assert choose(sampler, 2, 1, samples=3) == [(0, pytest.approx(nodes)), (1, 0)]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("samples", [2, 64, 130])
def test_estimates_and_reach_equal_plain_sets(model, samples):
    case = Case(1, model, samples)
    fresh = case.sampler.fresh(samples)
    cascades = [oracle.cascade(case.edges, live, [3, 5, 8]) for live in live_arcs(fresh)]
    scores = [
        oracle.worth(active, case.values) + 0.25 * oracle.worth(covered - active, case.values)
        for active, covered in cascades
    ]
    estimate = FreshCascades(case.sampler, [[3], [5, 8]]).forward(range(samples))[1].estimate(0.25)
    assert estimate.samples == samples
    assert estimate.coverage == pytest.approx(np.mean(scores))
    assert estimate.stderr == pytest.approx(np.std(scores, ddof=1) / math.sqrt(samples))

    times = measuring.reach_forward(fresh, np.array([3, 5, 8], np.int32), range(-(-samples // 64)))
    assert times[0].tolist() == [sum(v in a for a, _ in cascades) for v in range(14)]
    assert times[1].tolist() == [sum(v in c - a for a, c in cascades) for v in range(14)]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("lam", [0, 0.5, 1])
def test_estimates_agree_with_enumeration(model, lam):
    for seed in range(4):
        edges = oracle.random_edges(seed, 6, 10, model)
        values = [3, 0, 1, 7, 2, 5] if seed % 2 else None
        sampler = sampler_of(arcs_of(6, edges), model, values, random_seed=seed)
        estimate = FreshCascades(sampler, [[0, 4]]).forward(range(20_000))[0].estimate(lam)
        expected = oracle.exact(6, edges, model, [0, 4], lam, values)
        assert estimate.coverage == pytest.approx(expected, abs=4 * estimate.stderr + 1e-9)


def test_the_largest_values_do_not_overflow():
    half = limits.MAX_TOTAL_WORTH // 2
    sampler = sampler_of(arcs_of(2, [(0, 1, 0.5)]), values=[half, half])
    estimate = FreshCascades(sampler, [[0]]).forward(range(10_000))[0].estimate(0)
    assert estimate.stderr == pytest.approx(half * 0.5 / 100, rel=0.01)
    assert estimate.coverage == pytest.approx(1.5 * half, abs=4 * estimate.stderr)


def test_estimates_use_other_samples_than_selection_and_follow_the_random_seed():
    case = Case(0, "ic", 64)
    other = sampler_of(arcs_of(14, case.edges), random_seed=1)
    assert case.live != live_arcs(case.sampler.fresh(64)) != live_arcs(other.fresh(64))
