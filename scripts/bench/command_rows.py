"""Rows that each start their own Spark, in another process."""

from collections.abc import Iterator
from pathlib import Path

from bench.graphs import power_law
from bench.process import Finished, run_python
from bench.scale_rows import select
from bench.setting import SLASHDOT, WIKI, K, Line, Selection, Setting
from icm_spark import limits


def _select(edges: Path, algorithm: str, *flags: object) -> Finished:
    command = ("-m", "icm_spark", "select", "--master", "local[2]", "--json", "-k", K)
    return run_python(*command, "--edges", edges.resolve(), "--algorithm", algorithm, *flags)


def _scale_work(algorithm: str, run: Finished) -> str:
    return f"`{algorithm}`, λ = 1, Parquet to seeds, {run.output['graph']['edges']:,} edges"


def cold(setting: Setting) -> Iterator[Line]:
    """the whole command, from starting Python to the estimate"""
    for algorithm in ("celf", "ris"):
        run = _select(setting.graphs / WIKI, algorithm)
        yield Line(f"the whole command, `{algorithm}`, wiki-Vote, λ = 1", str(run))


def executors(setting: Setting) -> Iterator[Line]:
    """celf on Slashdot with two executors against one"""
    edges = (setting.graphs / SLASHDOT).resolve()
    one, two = (Selection(*run_python("-m", "bench.executors", edges, n).output) for n in (1, 2))
    ratio = one.seconds / two.seconds
    yield Line(
        "`celf`, Slashdot, λ = 0, two executors",
        str(two),
        f"one executor: {one}",
        f"{ratio:.2f}× faster",
        "1.7×, the same seeds",
        ratio >= 1.7 and one.seeds == two.seeds,
    )


def _growth(setting: Setting, algorithm: str) -> Iterator[Line]:
    runs = []
    for edges in setting.scale_edges:
        runs.append(
            run := _select(power_law(setting.scratch, edges), algorithm, "--eval-samples=0")
        )
        yield Line(_scale_work(algorithm, run), str(run), target="under 12 GB", met=run.peak < 12e9)
    time, memory = runs[1].seconds / runs[0].seconds, runs[1].peak / runs[0].peak
    yield Line(
        f"`{algorithm}`, from the smaller graph to the larger",
        f"{time:.1f}× the time, {memory:.1f}× the memory",
        target="at most 12×",
        met=max(time, memory) <= 12,
    )


def scale_degree(setting: Setting) -> Iterator[Line]:
    """effective-degree on two generated power-law graphs"""
    return _growth(setting, "effective-degree")


def scale_celf(setting: Setting) -> Iterator[Line]:
    """celf on the smaller of them, and a worker's own memory beside the release's"""
    edges = power_law(setting.scratch, setting.scale_edges[0])
    flags = "--edges", edges, "--algorithm=celf", "--eval-samples=0"
    run, old = select(*flags), select(*flags, package=setting.release())
    same = run.output["seeds"] == old.output["seeds"]
    result = f"{old.seconds / run.seconds:.1f}× faster"
    yield Line(_scale_work("celf", run), str(run), f"0.1.0: {old}", result, "the same seeds", same)
    ours, theirs = (limits.size_text(each.worker_peak) for each in (run, old))
    share = run.worker_peak / old.worker_peak
    work = "its largest worker's own memory"
    yield Line(work, ours, f"0.1.0: {theirs}", f"{share:.0%}", "half", share <= 0.5)


ROWS = {
    "cold": cold,
    "executors": executors,
    "scale-degree": scale_degree,
    "scale-celf": scale_celf,
}
