"""Runs each kind of task on a tiny graph, which loads its kernels or compiles them."""

import gc
import importlib
import os
import tempfile
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from icm_spark.algorithms.sets import ScanRequest
from icm_spark.kernels import graph
from icm_spark.kernels.ids import look_up
from icm_spark.network.shards import numbering
from icm_spark.sampling.cascades import Breakdown, FreshCascades
from icm_spark.sampling.in_process import Held, InProcess
from icm_spark.sampling.sampler import LiveArcSamples, ReverseSets, Sampler
from icm_spark.staging.scratch import Scratch

_WORKERS_IMPORT = (
    "pyspark.worker",
    "icm_spark.network.arrays",
    "icm_spark.network.shards.stages",
    "icm_spark.sources.text.batches",
)


def precompile(parts: Sequence[str]) -> None:
    """The parts are `driver`, or any of `numbering`, `celf`, `sets`, `forward` and `reverse`."""
    importlib.import_module("pandas")  # PySpark does, at its first job
    if "driver" in parts or "numbering" in parts:
        numbering.Distinct(0).add(pa.array([1, 2]))
    if "driver" in parts:
        return
    for module in _WORKERS_IMPORT:
        importlib.import_module(module)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Scratch("precompile", folder)
        if "sets" in parts and len(parts) > 2 and look_up.stats.cache_misses:
            _share_compiling(parts, scratch)
        _sample(parts, scratch)
    tempfile.tempdir = None  # the workers have another
    gc.freeze()


def _share_compiling(parts: Sequence[str], scratch: Scratch) -> None:
    """No kernel has been kept yet, so a second process compiles those for sets, onto the disk."""
    if not (helper := os.fork()):
        try:
            _sample(["sets"], scratch)
        finally:
            os._exit(0)
    _sample([part for part in parts if part != "sets"], scratch)
    os.waitpid(helper, 0)


def _sample(parts: Sequence[str], scratch: Scratch) -> None:
    def backward() -> Held:
        return Held(graph.Backward(*arcs[:2], *graph.chances(arcs, "ic", new), graph.NO_VALUES))

    def forward() -> Held:
        out, back = graph.out_arcs(arcs, new), backward().load()
        chances = graph.out_chances(arcs, out[0], back.high, "ic", new)
        return Held(graph.Forward(*out, *chances, back.peak, graph.NO_VALUES))

    new, start, seeds = graph.in_memory, np.arange(4), np.zeros(1, np.int32)
    arcs = graph.Arcs(start, np.array([1, 2, 0], np.int32), *graph.share_weights(start, 1.0, new))
    graph.to_probabilities(arcs.rows, arcs.weight, normalize=True)
    sampler = Sampler(InProcess(), 3, 3, forward, backward, lambda: scratch, worker_cache=False)
    if "celf" in parts:
        samples = LiveArcSamples(sampler, 1, 1.0)
        samples.bounds([], (0, 1), [])
        samples.gains([], seeds, seeds)
    if "sets" in parts:
        ReverseSets(sampler, "", 8, 1.0, 1 << 10).scan(ScanRequest())
    if "forward" in parts:
        FreshCascades(sampler, [[0]]).forward(range(1))
        Breakdown(sampler, [], [0], 1, "forward").timeline(1)
    if "reverse" in parts:
        FreshCascades(sampler, [[0]]).reverse(range(1))
