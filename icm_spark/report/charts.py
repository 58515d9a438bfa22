"""The charts. They use no pyplot state, so they need no display and leave nothing behind."""

import io
import re
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from icm_spark.report import facts
from icm_spark.report.facts import Summary

ACTIVE, INFORMED, INK = "#1f5fa8", "#9cc7ee", "#1c2733"
_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#7b4fb5")
_DASHES = ("-", "--", "-.", ":")
_WIDTH = 10.5
_MOST_BARS = 100
_MOST_POINTS = 1000
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "font.family": "sans-serif",
    "font.size": 10,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.edgecolor": "#aab4bf",
    "axes.labelcolor": "#55616e",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6eaee",
    "xtick.color": "#55616e",
    "ytick.color": "#55616e",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "icm-spark",
}


class Chart(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def plot(summary: Summary) -> Figure:
    """The chart of a `select`, `evaluate` or `compare` summary."""
    with matplotlib.rc_context(_STYLE):
        figure = Chart(figsize=(_WIDTH, 3.9), layout="constrained")
        if "runs" in summary:
            _comparison(figure, summary)
        else:
            _seed_set(figure, summary)
    return figure


def svg(summary: Summary) -> str:
    """The chart as an element for an HTML page, with its text escaped."""
    text = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with matplotlib.rc_context(_STYLE):
        plot(summary).savefig(text, format="svg", metadata=metadata)
    element = text.getvalue()[text.getvalue().index("<svg") :]
    # HTML needs no namespaces, and the chart's style rule must not reach the page around it.
    element = re.sub(r' xmlns(:\w+)?="[^"]*"', "", element, count=2)
    return element.replace(">*{", ">.icm svg *{", 1)


def _seed_set(figure: Figure, summary: Summary) -> None:
    gains = [seed["gain"] for seed in summary.get("seeds", []) if seed.get("gain") is not None]
    if summary.get("command") == "evaluate":
        gains = []
    curve = summary.get("curve")
    if curve:
        axes = figure.add_subplot(1, 2 if gains else 1, 1)
        ceiling = (summary.get("certificate") or {}).get("ceiling")
        _coverage(axes, curve, facts.informed_weights(summary)[0], ceiling)
    if gains:
        axes = figure.add_subplot(1, 2, 2) if curve else figure.add_subplot()
        _gains(axes, gains, facts.gain_name(summary))
    if not curve and not gains:
        figure.set_figheight(1.9)
        _split(figure.add_subplot(), summary.get("estimate"))


def _coverage(
    axes: Axes, curve: Sequence[Summary], informed_weight: float, ceiling: float | None
) -> None:
    k, active, informed, coverage = _columns(curve, "k", "active", "informed", "coverage")
    if len(k) <= 12:
        axes.bar(k, active, 0.7, color=ACTIVE, label="Active")
        axes.bar(k, informed, 0.7, bottom=active, color=INFORMED, label="Informed")
    else:
        axes.stackplot(
            k, active, informed, colors=(ACTIVE, INFORMED), labels=("Active", "Informed")
        )
    label = f"W at λ = {informed_weight:g}"
    axes.plot(k, coverage, color=INK, marker="o" if len(k) <= 12 else "", ms=4, label=label)
    if ceiling:
        axes.axhline(ceiling, color=_COLORS[1], ls="--", lw=1.2, label="Ceiling")
    _frame(axes, "Coverage against k", "Seeds (k)", int(k[-1]))
    axes.set_ylim(0, 1.18 * max((active + informed).max(), ceiling or 0) or 1)
    axes.legend(loc="upper left", ncols=4, columnspacing=1.0, handlelength=1.4)


def _gains(axes: Axes, gains: Sequence[float], title: str) -> None:
    ranks, values = np.arange(1, len(gains) + 1), np.array(gains, float)
    if len(gains) <= _MOST_BARS:
        axes.bar(ranks, values, 0.7, color=ACTIVE)
    else:
        shown = _thinned(len(gains))
        axes.plot(ranks[shown], values[shown], color=ACTIVE)
    # The first seed often gains a hundred times more than the rest.
    steep = len(gains) > 12 and values.min() > 0 and values.max() > 30 * np.median(values)
    if steep:
        axes.set_yscale("log")
        axes.minorticks_off()
    else:
        axes.set_ylim(bottom=0)
    _frame(axes, title + (" (log scale)" if steep else ""), "Seed's rank", len(gains))


def _split(axes: Axes, estimate: Summary | None) -> None:
    if not estimate:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No estimate was made.", ha="center", va="center")
        return
    _bars(axes, ["Active", "Informed"], [estimate["active"], estimate["informed"]])
    axes.patches[1].set_facecolor(INFORMED)
    axes.set_title("Expected reach of the seeds")


def _comparison(figure: Figure, summary: Summary) -> None:
    runs, weights = summary["runs"], facts.informed_weights(summary)
    if not any(facts.score_at(run, weights[0])["curve"] for run in runs):
        figure.set_figheight(1.2 + 0.35 * len(runs))
        axes = figure.add_subplot()
        _bars(axes, [run["label"] for run in runs], [run["seconds"] for run in runs])
        axes.set_title("Seconds to choose the seeds")
        return
    # Active and informed do not depend on λ, and W at λ = 0 is the active count.
    panels = [(f"Coverage W at λ = {w:g}", w, "coverage", "stderr") for w in weights if w]
    panels += [
        (
            "Active" + (" (W at λ = 0)" if 0 in weights else ""),
            weights[0],
            "active",
            "active_stderr",
        ),
        ("Informed", weights[0], "informed", "informed_stderr"),
    ]
    columns = 2 if len(panels) in (2, 4) else 3
    rows = -(-len(panels) // columns)
    figure.set_figheight(3.3 * rows + 0.3 * -(-len(runs) // 5))
    for place, (title, weight, mean, error) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        for index, run in enumerate(runs):
            if curve := facts.score_at(run, weight)["curve"]:
                _line(axes, index, run["label"], *_columns(curve, "k", mean, error))
        _frame(axes, title, "Seeds (k)", max(len(run["seeds"]) for run in runs))
        axes.set_ylim(bottom=0)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)


def _line(axes: Axes, index: int, label: str, k: Any, mean: Any, error: Any) -> None:
    color = _COLORS[index % len(_COLORS)]
    dashes = _DASHES[(index + index // len(_COLORS)) % len(_DASHES)]  # equal runs stay visible
    marker = "o" if len(k) <= 12 else ""
    axes.plot(k, mean, color=color, linestyle=dashes, marker=marker, ms=4, label=label)
    axes.fill_between(k, mean - 2 * error, mean + 2 * error, color=color, alpha=0.15, linewidth=0)


def _bars(axes: Axes, labels: Sequence[str], values: Sequence[float]) -> None:
    bars = axes.barh(range(len(labels)), values, 0.65, color=ACTIVE, tick_label=labels)
    axes.bar_label(bars, [facts.number(value) for value in values], padding=4)
    axes.invert_yaxis()
    axes.set_xlim(0, 1.12 * max(values) or 1)
    axes.xaxis.set_major_formatter(FuncFormatter(_tick))


def _frame(axes: Axes, title: str, label: str, k: int) -> None:
    axes.set(title=title, xlabel=label, xlim=(0.4, k + 0.6))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(_tick))
    axes.yaxis.set_major_formatter(FuncFormatter(_tick))
    axes.grid(axis="y")


def _tick(value: float, _position: int) -> str:
    return f"{value:,.10g}"


def _columns(curve: Sequence[Summary], *names: str) -> list[Any]:
    shown = _thinned(len(curve))
    return [np.array([curve[index][name] for index in shown], float) for name in names]


def _thinned(count: int) -> Any:
    """The positions to draw: all of them, or for a long curve most densely where it bends."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    return np.unique(np.geomspace(1, count, _MOST_POINTS).round().astype(int)) - 1
