"""Logs of simulated cascades on the generated graphs."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench.graphs import read_plain
from icm_spark.kernels.graph import Array

_ITEMS_PER_FILE = 20_000
_SEEDS = 10
_CHANCE = 0.02
_MOST_TRIED = 30
"""On average nobody wins over more followers than this, so that cascades die out."""


def simulated_log(edges: Path, rows: int) -> Path:
    """About so many rows. One item is shared by a fifth of all people."""
    folder = edges.with_name(f"{edges.name}-log-{rows}")
    if (folder / "_SUCCESS").exists():
        return folder
    folder.mkdir(exist_ok=True)
    graph, rng = read_plain(edges), np.random.default_rng(1)
    nodes = len(graph.ids)
    degree = np.bincount(graph.source, minlength=nodes)
    start = np.cumsum(degree) - degree
    wins = np.minimum(degree * _CHANCE, _MOST_TRIED * _CHANCE) * rng.choice([0.3, 1, 2], nodes)

    def write(name: object, node: Array, item: Array, time: Array) -> int:
        table = pa.table({"node": graph.ids[node], "item": item, "time": time})
        pq.write_table(table, folder / f"{name}.parquet")
        return len(table)

    crowd = rng.permutation(nodes)[: nodes // 5]
    written, first = (
        write("crowd", crowd, np.full(len(crowd), -1), rng.integers(10**5, size=len(crowd))),
        0,
    )
    while written < rows:
        item = np.repeat(np.arange(first, first + _ITEMS_PER_FILE), _SEEDS)
        node = graph.source[rng.integers(len(graph.source), size=len(item))]
        node = np.where(rng.random(len(item)) < 0.01, node, rng.integers(nodes, size=len(item)))
        steps = []
        while len(item):  # a step of all these cascades; who adopts twice is a repeat in the log
            steps.append((node, item, 100 * item + len(steps)))
            won = rng.poisson(wins[node] * (len(steps) < 20))
            node, item = np.repeat(node, won), np.repeat(item, won)
            node = graph.target[start[node] + rng.integers(degree[node])]
        written += write(first, *map(np.concatenate, zip(*steps, strict=True)))
        first += _ITEMS_PER_FILE
    (folder / "_SUCCESS").touch()
    return folder
