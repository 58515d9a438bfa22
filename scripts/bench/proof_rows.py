"""The certificate, and the race with SUBSIM at equal quality."""

import math
from collections.abc import Iterator

from bench import peers
from bench.graph_rows import FIVE_MILLION
from bench.graphs import Plain, friendships, power_law, read_plain
from bench.process import Finished
from bench.scale_rows import FIFTY_MILLION, select
from bench.setting import NAMES, SLASHDOT, TWITTER, WIKI, K, Line, Setting, faster
from bench.subsim import Subsim
from icm_spark import evaluate, select_seeds

_EPSILONS = (0.1, 0.0, -0.05, -0.1, -0.125, -0.15, -0.2, -0.25, -0.3)
"""SUBSIM stops once it certifies 1 − 1/e − ε, so better seeds take a negative ε."""
_EQUAL = 0.997


def certified(work: str, ratio: float, target: float) -> Line:
    return Line(f"certificate, {work}", f"{ratio:.3f}", target=str(target), met=ratio >= target)


def certificates(setting: Setting) -> Iterator[Line]:
    """the certificate on Twitter, at k = 500, and for seeds that are not the best"""
    for algorithm in ("celf", "ris"):
        run = setting.select(algorithm, TWITTER, 1, certify=True)
        yield certified(f"`{algorithm}`, Twitter, λ = 1", run.ratio, 0.97)
    network = setting.network(SLASHDOT)
    ratio = select_seeds(network, 500, eval_samples=0).summary()["certificate"]["ratio"]
    yield certified("`ris`, Slashdot, k = 500", ratio, 0.95)
    network = setting.network(WIKI)
    best = select_seeds(network, K, informed_weight=0).summary()["estimate"]["coverage"]
    for algorithm in ("degree", "effective-degree", "random"):
        seeds = select_seeds(network, K, algorithm=algorithm, eval_samples=0, engine="dataframe")
        found = evaluate(network, seeds, informed_weight=0, certify=True)
        share, ratio = found.coverage / best, found.summary()["certificate"]["ratio"]
        yield Line(
            f"certificate, `{algorithm}`, wiki-Vote, λ = 0",
            f"{ratio:.3f}",
            f"its share s of `celf`: {share:.3f}",
            target="s − 0.04 to s",
            met=share - 0.04 <= ratio <= share,
        )


def subsim(setting: Setting) -> Iterator[Line]:
    """ris at λ = 0 against SUBSIM on the real graphs, warm and cold; needs --subsim"""
    options = {"algorithm": "ris", "informed_weight": 0, "eval_samples": 0}
    runs = setting.warm([(graph, options) for graph in NAMES])
    setting.fill_caches()
    for (graph, name), warm in zip(NAMES.items(), runs, strict=True):
        path, flags = setting.path(graph), ["--reverse"] * (graph == TWITTER)
        cold = select("--edges", path, *flags, "--algorithm=ris", "--informed-weight=0")
        plain = read_plain(path, reverse=graph == TWITTER)
        yield from _race(setting, name, plain, 2_000, cold, warm["seconds"])


def subsim_friendships(setting: Setting) -> Iterator[Line]:
    """the same on 5 million rows of friendships; needs --subsim"""
    edges = friendships(setting.scratch, FIVE_MILLION)
    (warm,) = setting.warm([(str(edges), {"informed_weight": 0, "eval_samples": 0})])
    setting.fill_caches()
    cold = select("--edges", edges, "--informed-weight=0")
    yield from _race(setting, "friendships", read_plain(edges), 2_000, cold, warm["seconds"])


def subsim_large(setting: Setting) -> Iterator[Line]:
    """the same on 50 million edges, cold; needs --subsim"""
    setting.fill_caches()
    edges = power_law(setting.scratch, FIFTY_MILLION)
    cold = select("--edges", edges, "--informed-weight=0")
    yield from _race(setting, "50M edges", read_plain(edges), 40, cold, None)


def _race(
    setting: Setting, name: str, graph: Plain, samples: int, cold: Finished, warm: float | None
) -> Iterator[Line]:
    """Lower SUBSIM's ε until CyNetDiff scores its seeds like ours, or it can go no further."""
    assert setting.subsim
    judge, peer = (
        peers.judge(graph, samples),
        Subsim(setting.subsim, graph, setting.scratch / "peer"),
    )
    ours, error = judge([seed["node"] for seed in cold.output["seeds"]])
    for epsilon in _EPSILONS:
        if not (attempt := peer.run(epsilon)).seeds:
            break
        run, (theirs, their_error) = attempt, judge(attempt.seeds)
        if epsilon == _EPSILONS[0]:
            first = f"{run.seconds:.1f} s, {run.from_file:.1f} s from the file"
            yield Line(f"SUBSIM's default, {name}", "", first, f"{theirs / ours:.1%} of our W")
        if theirs >= _EQUAL * ours:
            break
    share = f"{theirs / ours:.1%} ± {math.hypot(error, their_error) / ours:.1%} of our W"
    beside = f"SUBSIM at ε = {run.epsilon}, {share}"
    if warm:
        work, other = f"`ris`, {name}, λ = 0, warm", f"{beside}: {run.seconds:.1f} s"
        yield faster(work, f"{warm:.1f} s", warm, other, run.seconds, 1)
    work, other = f"`ris`, {name}, λ = 0, cold", f"{beside}: {run.from_file:.1f} s"
    yield faster(work, str(cold), cold.seconds, other, run.from_file, 1)


WARM = {"certificates": certificates}
SUBSIM = {"subsim": subsim, "subsim-friendships": subsim_friendships, "subsim-50m": subsim_large}
