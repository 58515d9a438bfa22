"""The peers' work, on one core each. No time includes loading the graph."""

import heapq
import math
import time
from array import array
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bench.graphs import Plain
from bench.setting import SAMPLES, K, timed


class Peer(NamedTuple):
    name: str
    seconds: float
    note: str = ""
    seeds: Sequence[int] = ()

    def __str__(self) -> str:
        return f"{self.name}: {self.seconds:,.1f} s{self.note}"


def celf(graph: Plain) -> Peer:
    """CELF, with CyNetDiff's `compute_marginal_gains` for every gain."""
    model = _cascade_model(graph)

    def entry(node: int, seeds: list[int]) -> tuple[float, int, int]:
        return -model.compute_marginal_gains(seeds, [node], SAMPLES)[1], node, len(seeds)

    def choose() -> list[int]:
        seeds: list[int] = []
        queue = sorted(entry(node, seeds) for node in range(len(graph.ids)))
        while len(seeds) < K:
            _, node, computed_at = heapq.heappop(queue)
            if computed_at == len(seeds):
                seeds.append(node)
            else:
                heapq.heappush(queue, entry(node, seeds))
        return seeds

    seeds, seconds = timed(choose)
    return Peer("CELF on CyNetDiff", seconds, seeds=graph.ids[seeds].tolist())


def first_pass(graph: Plain, patience: float) -> Peer:
    """The spread of each node alone, which CELF needs before its first pick."""
    model = _cascade_model(graph)
    order = np.random.default_rng(0).permutation(len(graph.ids)).tolist()

    def step(index: int) -> None:
        model.compute_marginal_gains([], [order[index]], SAMPLES)

    return _extrapolate("CyNetDiff's first pass", step, len(order), "nodes", patience)


def simulate(graph: Plain, seeds: Sequence[int], samples: int, patience: float) -> Peer:
    """Cascades from `seeds`, counting active nodes only."""
    model = _cascade_model(graph)
    model.set_seeds(np.searchsorted(graph.ids, seeds).tolist())

    def step(_: int) -> None:
        model.reset_model()
        model.advance_until_completion()
        model.get_num_activated_nodes()

    return _extrapolate("CyNetDiff", step, samples, "samples", patience)


def judge(graph: Plain, samples: int) -> Callable[[Sequence[int]], tuple[float, float]]:
    """Scores seeds by CyNetDiff alone: the mean number of active nodes, and its standard error."""
    model = _cascade_model(graph)

    def score(seeds: Sequence[int]) -> tuple[float, float]:
        model.set_seeds(np.searchsorted(graph.ids, seeds).tolist())
        active = []
        for _ in range(samples):
            model.reset_model()
            model.advance_until_completion()
            active.append(model.get_num_activated_nodes())
        return float(np.mean(active)), float(np.std(active, ddof=1)) / math.sqrt(samples)

    return score


def imm(graph: Plain) -> Peer:
    from pynetim import IMGraph, IMMAlgorithm

    pairs = list(zip(graph.source.tolist(), graph.target.tolist(), strict=True))
    loaded = IMGraph(pairs, graph.weight.tolist(), directed=True, renumber=False)
    seeds, seconds = timed(lambda: IMMAlgorithm(loaded, "IC", epsilon=0.1, random_seed=0).run(K))
    return Peer("PyNetIM's IMM at ε = 0.1", seconds, seeds=graph.ids[sorted(seeds)].tolist())


def _cascade_model(graph: Plain) -> Any:
    from cynetdiff.models import IndependentCascadeModel

    starts = np.searchsorted(graph.source, np.arange(len(graph.ids)))
    return IndependentCascadeModel(
        array("I", starts.astype(np.uint32).tobytes()),
        array("I", graph.target.tobytes()),
        activation_probs=array("f", graph.weight.astype(np.float32).tobytes()),
        rng=0,
    )


def _extrapolate(
    name: str, step: Callable[[int], None], steps: int, what: str, patience: float
) -> Peer:
    """Time steps that come in random order, and scale up if `patience` seconds run out."""
    clock = [time.perf_counter()]
    for index in range(steps):
        step(index)
        clock.append(time.perf_counter())
        if index and clock[-1] - clock[0] > patience:
            break
    times = np.diff(clock)
    if len(times) == steps:
        return Peer(name, times.sum())
    error = steps * times.std(ddof=1) * math.sqrt(1 / len(times) - 1 / steps)
    note = f" ± {error:,.0f}, extrapolated from {len(times):,} of {steps:,} {what}"
    return Peer(name, steps * times.mean(), note)
