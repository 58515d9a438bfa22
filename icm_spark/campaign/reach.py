"""Each node's chance of being active or informed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from icm_spark.algorithms.estimation import Aim, measure_forward
from icm_spark.campaign.samplers import Conditions, check_workers, sampler_of
from icm_spark.errors import InputError
from icm_spark.execution.chunks import Batches
from icm_spark.execution.runner import SparkRunner
from icm_spark.execution.worker import task_numbers
from icm_spark.kernels.graph import Array
from icm_spark.network.graph import inner_type
from icm_spark.network.prepared import Prepared
from icm_spark.network.shards.numbering import decode_ids, named
from icm_spark.sampling import measuring
from icm_spark.sampling.cascades import FreshCascades
from icm_spark.staging.shipping import Shared


@dataclass(frozen=True)
class Reach:
    """All that a result keeps in order to work out its reach later."""

    network: Prepared
    seeds: list[Any]
    """Internal ids, the given seeds included."""
    samples: int | None
    """The estimate's forward samples, or None if it drew reverse sets."""
    aim: Aim
    conditions: Conditions
    partitions: int | None
    worker_memory: int | None

    def frame(self) -> DataFrame:
        """(node, p_active, p_informed), on the estimate's very samples if they were forward."""
        network, samples = self.network, self.samples
        network.check_open()
        if samples == 0:
            raise InputError("--reach needs --eval-samples of at least 1.")
        runner = SparkRunner(network.spark, self.partitions)
        sampler = sampler_of(network, runner, self.conditions)
        numbers = np.array(network.positions(self.seeds), np.int32)
        if samples is None:
            check_workers(network, runner, ["estimate"], self.worker_memory)
            cascades = FreshCascades(sampler, [numbers.tolist()])
            samples = measure_forward(cascades, self.aim).curve[-1].samples
        runs = sampler.block_runs(samples)
        task = partial(measuring.reach_forward, sampler.fresh(samples), numbers)
        inner = inner_type(network.graph.ids)
        times = runner.tasks(len(runs)).mapInArrow(
            partial(_rows, shared=network.shared_ids, task=task, runs=runs),
            f"id {inner}, active long, informed long",
        )
        shares = [(F.sum(name) / samples).alias(f"p_{name}") for name in ("active", "informed")]
        return times.groupBy(F.col("id").cast(network.graph.id_type).alias("node")).agg(*shares)


def _rows(
    batches: Batches, shared: Shared, task: Callable[[range], Array], runs: list[range]
) -> Batches:
    """(id, times active, times informed) over each task's samples."""
    ids = decode_ids(shared)
    for number in task_numbers(batches):
        times = task(runs[number])
        # The first task lists every node, so that those never reached have a row too.
        nodes = np.flatnonzero(times.any(axis=0) | (number == 0))
        for first in range(0, len(nodes), 100_000):
            some = nodes[first : first + 100_000]
            yield pa.record_batch([named(ids, some), *times[:, some]], ["id", "active", "informed"])
