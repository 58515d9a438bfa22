"""Rows measured on one warm session with two cores, the graph already loaded."""

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from bench import peers
from bench.graphs import Plain, read_plain
from bench.setting import CASCADE, NAMES, SAMPLES, SLASHDOT, WIKI, K, Line, Setting, faster, timed
from icm_spark import evaluate


def _faster(work: str, ours: str, seconds: float, peer: peers.Peer, target: int) -> Line:
    return faster(work, ours, seconds, str(peer), peer.seconds, target)


def _race(
    setting: Setting, algorithm: str, graph: str, weights: str, peer: peers.Peer, target: int
) -> Iterator[Line]:
    """Ours against the peer at λ = 0, which is all that the peers have, and then ours at λ = 1."""
    work = f"`{algorithm}`, {NAMES[graph]}" + ("" if weights == CASCADE else f", p = {weights}")
    ours = setting.select(algorithm, graph, 0, weights)
    yield _faster(f"{work}, λ = 0", str(ours), ours.seconds, peer, target)
    yield Line(f"{work}, λ = 1", str(setting.select(algorithm, graph, 1, weights)))
    if peer.seeds:
        mine, theirs = (setting.score(list(side.seeds), graph, 0) for side in (ours, peer))
        error = math.hypot(mine.stderr, theirs.stderr)
        yield Line(
            f"{work}, λ = 0: W of the seeds",
            f"{mine.coverage:,.1f} ± {mine.stderr:.1f}",
            f"{peer.name}: {theirs.coverage:,.1f} ± {theirs.stderr:.1f}",
            f"{mine.coverage / theirs.coverage:.2%}",
            "as good, within two standard errors",
            mine.coverage >= theirs.coverage - 2 * error,
        )


def _kernels_alone(graph: Plain, lam: float) -> float:
    """Seconds for `celf` with its tasks run in this process, by the tests' runner."""
    sys.path.append(str(Path(__file__).parents[2] / "tests" / "support"))
    from inprocess import choose, sampler_of, sorted_arcs

    sampler = sampler_of(sorted_arcs(len(graph.ids), graph.source, graph.target))
    choose(sampler, 2, lam, samples=64)
    return timed(lambda: choose(sampler, K, lam, SAMPLES))[1]


def celf_wiki(setting: Setting) -> Iterator[Line]:
    """celf on wiki-Vote, through Spark and as kernels alone, against CELF on CyNetDiff"""
    graph = read_plain(setting.graphs / WIKI)
    peer = peers.celf(graph)
    yield from _race(setting, "celf", WIKI, CASCADE, peer, 10)
    work, seconds = "`celf`, wiki-Vote, kernels alone on one core", _kernels_alone(graph, 0)
    yield _faster(f"{work}, λ = 0", f"{seconds:.2f} s", seconds, peer, 40)
    yield Line(f"{work}, λ = 1", f"{_kernels_alone(graph, 1):.2f} s")


def celf_dense(setting: Setting) -> Iterator[Line]:
    """celf on wiki-Vote at p = 0.1, against CyNetDiff's first pass"""
    peer = peers.first_pass(read_plain(setting.graphs / WIKI, 0.1), setting.peer_seconds)
    yield from _race(setting, "celf", WIKI, "0.1", peer, 50)


def celf_slashdot(setting: Setting) -> Iterator[Line]:
    """celf on Slashdot, against CyNetDiff's first pass"""
    peer = peers.first_pass(read_plain(setting.graphs / SLASHDOT), setting.peer_seconds)
    yield from _race(setting, "celf", SLASHDOT, CASCADE, peer, 3)


def ris_slashdot(setting: Setting) -> Iterator[Line]:
    """ris on Slashdot, against PyNetIM's IMM"""
    peer = peers.imm(read_plain(setting.graphs / SLASHDOT))
    yield from _race(setting, "ris", SLASHDOT, CASCADE, peer, 25)


def evaluation(setting: Setting) -> Iterator[Line]:
    """50 seeds on Slashdot with 10,000 samples, against CyNetDiff"""
    seeds, network = setting.select("ris", SLASHDOT, 0).seeds, setting.network(SLASHDOT)
    evaluate(network, seeds, eval_samples=128, random_seed=-1)
    _, seconds = timed(lambda: evaluate(network, seeds, eval_samples=10_000))
    graph = read_plain(setting.graphs / SLASHDOT)
    peer = peers.simulate(graph, seeds, 10_000, setting.peer_seconds)
    yield _faster("`evaluate`, Slashdot, 10,000 samples", f"{seconds:.1f} s", seconds, peer, 5)


def jobs(setting: Setting) -> Iterator[Line]:
    """Spark jobs for 50 seeds, without the estimate"""
    for algorithm, target in (("celf", 55), ("ris", 10)):
        for graph, name in list(NAMES.items())[:2]:
            counts = [setting.select(algorithm, graph, lam).jobs for lam in (0, 1)]
            ours = f"{counts[0]} at λ = 0, {counts[1]} at λ = 1"
            work = f"Spark jobs, `{algorithm}`, {name}"
            yield Line(work, ours, target=f"at most {target}", met=max(counts) <= target)


def no_cache(setting: Setting) -> Iterator[Line]:
    """celf with the workers' caches off, as on a large cluster"""
    for graph, name in list(NAMES.items())[:2]:
        cached, bare = (setting.select("celf", graph, 0, cache=cache) for cache in (True, False))
        work, ratio = f"`celf`, {name}, λ = 0, caches off", bare.seconds / cached.seconds
        result, same = f"{ratio:.1f}× the time", bare.seeds == cached.seeds
        yield Line(work, str(bare), f"caches on: {cached}", result, "the same seeds", same)


def quality(setting: Setting) -> Iterator[Line]:
    """celf and ris, and their certificates, against every best_known row of reference.json"""
    for row in json.loads((setting.graphs / "reference.json").read_text())["best_known"]:
        case = graph, lam, weights, model = (
            row["graph"],
            row["informed_weight"],
            row["weights"],
            row["model"],
        )
        for algorithm in ("celf", "ris"):
            selection = setting.select(algorithm, *case, certify=True)
            estimate = setting.score(selection.seeds, *case)
            share = estimate.coverage / row["coverage"]
            name = NAMES.get(graph, Path(graph).stem)
            yield Line(
                f"quality, `{algorithm}`, {name}, {model}, {weights}, λ = {lam:g}",
                f"{estimate.coverage:,.1f} ± {estimate.stderr:.1f} ({selection})",
                f"best known: {row['coverage']:,.1f} ± {row['se']:.1f}",
                f"{share:.2%}, certified {selection.ratio:.3f}",
                "99.5%, 0.97",
                share >= 0.995 and selection.ratio >= 0.97,
            )


ROWS = {
    "celf-wiki": celf_wiki,
    "celf-dense": celf_dense,
    "celf-slashdot": celf_slashdot,
    "ris-slashdot": ris_slashdot,
    "evaluate": evaluation,
    "jobs": jobs,
    "no-cache": no_cache,
    "quality": quality,
}
