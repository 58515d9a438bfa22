"""The plain command on large graphs, beside the last release."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import pandas as pd

from bench.graphs import power_law
from bench.process import Finished, run_python
from bench.setting import NAMES, SLASHDOT, TWITTER, K, Line, Setting, faster

FIFTY_MILLION = 50_000_000


@cache
def select(*flags: object, package: Path | None = None) -> Finished:
    """The cold command, run once however many rows show it."""
    return run_python("-m", "icm_spark", "select", "--json", "-k", K, *flags, package=package)


def _default(setting: Setting, edges: int, *, text: bool = False) -> Finished:
    setting.fill_caches()
    return select("--edges", power_law(setting.scratch, edges, text=text))


def _prepare_seconds(run: Finished) -> float:
    return run.output["run"]["seconds"]["prepare"]


def _described(run: Finished) -> str:
    phases, found = run.output["run"]["seconds"], run.output["estimate"]
    return (
        f"{run}; driver {run.driver_peak / 1e9:.2f} GB; prepare {phases['prepare']:.0f} s, select "
        f"{phases['select'] + phases['certify']:.0f} s, estimate {phases['estimate']:.0f} s to "
        f"{found['stderr'] / found['coverage']:.3%}; "
        f"certified {run.output['certificate']['ratio']:.3f}"
    )


def fifty_million(setting: Setting) -> Iterator[Line]:
    """the default command on 50 million edges: from Parquet, with text ids, and prepared"""
    edges, ours = power_law(setting.scratch, FIFTY_MILLION), _default(setting, FIFTY_MILLION)
    old = select("--edges", edges, "--algorithm=ris", "--eval-samples=0", package=setting.release())
    beside = f"0.1.0, `ris` with no estimate: {old}"
    mine, theirs = _prepare_seconds(ours), _prepare_seconds(old)
    yield faster("preparing 50M edges", f"{mine:.1f} s", mine, f"0.1.0: {theirs:.1f} s", theirs, 4)
    yield faster(
        "default `select`, 50M edges", _described(ours), ours.seconds, beside, old.seconds, 3
    )
    same = ours.output["seeds"] == old.output["seeds"]
    yield Line(
        "its seeds and gains", "the same" if same else "others", "0.1.0", "", "the same", same
    )
    ratio = ours.output["certificate"]["ratio"]
    yield Line("its certificate", f"{ratio:.3f}", target="0.95", met=ratio >= 0.95)
    share = ours.output["run"]["seconds"]["timeline"] / ours.seconds
    yield Line("its timeline", f"{share:.1%} of the time", target="a tenth", met=share <= 0.1)
    driver = [f"{run.driver_peak / 1e9:.2f} GB" for run in (ours, old)]
    met = ours.driver_peak <= 1.5e9
    yield Line("its driver's Python", driver[0], f"0.1.0: {driver[1]}", "", "1.5 GB", met)

    text = _default(setting, FIFTY_MILLION, text=True)
    ratio = text.seconds / ours.seconds
    result = f"{ratio:.2f}× the time"
    yield Line("the same with text ids", _described(text), "integer ids", result, "2×", ratio <= 2)

    network = setting.scratch / "prepared"
    run_python(
        "-m", "icm_spark", "prepare", "--edges", edges, "--output", network, "--overwrite", "--json"
    )
    run = select("--network", network)
    yield faster("the same, prepared", _described(run), run.seconds, beside, old.seconds, 10)

    members = pd.read_parquet(edges / "0.parquet").dst.unique()
    groups = pd.DataFrame({"node": members, "group": members % 1000})
    groups.to_parquet(setting.scratch / "groups.parquet")
    terms = "--deadline=3", "--acceptance=0.6", "--groups", setting.scratch / "groups.parquet"
    run = select("--network", network, *terms, "--explain")
    phases = run.output["run"]["seconds"]
    result = f"groups {phases['groups']:.0f} s, explain {phases['explain']:.0f} s"
    yield Line("the same with a deadline, acceptance and 1,000 groups", _described(run), "", result)


def warm_defaults(setting: Setting) -> Iterator[Line]:
    """default options on Slashdot and Twitter, warm, beside the release's ris"""
    graphs = SLASHDOT, TWITTER
    ours = setting.warm([(graph, {}) for graph in graphs])
    theirs = setting.warm([(graph, {"algorithm": "ris"}) for graph in graphs], setting.release())
    for graph, *runs in zip(graphs, ours, theirs, strict=True):
        new, old = (run["seconds"] for run in runs)
        work, beside = f"default `select`, {NAMES[graph]}, warm", f"0.1.0, `ris`: {old:.1f} s"
        yield faster(work, f"{new:.1f} s", new, beside, old, 4)


def half_billion(setting: Setting) -> Iterator[Line]:
    """500 million edges against 50 million; needs 25 GB of disk"""
    small, large = _default(setting, FIFTY_MILLION), _default(setting, 10 * FIFTY_MILLION)
    ratio = large.seconds / small.seconds
    beside, result = f"50M edges: {small}", f"{ratio:.1f}× the time"
    yield Line(
        "default `select`, 500M edges", _described(large), beside, result, "12×", ratio <= 12
    )


def billion(setting: Setting) -> Iterator[Line]:
    """a billion edges; needs 50 GB of disk"""
    run = _default(setting, 20 * FIFTY_MILLION)
    work = f"default `select`, {run.output['graph']['edges']:,} edges"
    yield Line(
        work, _described(run), "", "", "16 GB, 30 minutes", run.peak <= 16e9 and run.seconds <= 1800
    )


ROWS = {"scale-50m": fifty_million, "warm-defaults": warm_defaults}
OPT_IN = {"scale-500m": half_billion, "scale-billion": billion}
