"""Has the executors build a graph. The input is read once, and no edge reaches the driver.

rows ─► distinct ids ─► sorted ids, shipped ─► rows numbered ─► one shard for each range of nodes
"""

import contextlib
import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from icm_spark import limits
from icm_spark.errors import InputError, count
from icm_spark.execution.chunks import Message
from icm_spark.kernels.graph import Array
from icm_spark.network.graph import Sharding
from icm_spark.network.shards import folding, numbering, stages
from icm_spark.network.shards.numbering import Collision, Numbering
from icm_spark.network.shards.stages import BUCKETS, ROWS, Merging
from icm_spark.staging.shuffle import Exchange, Shuffle, added

NORMALIZE = "If they are counts or scores, add --normalize-weights."
SHARD_ARCS = 1 << 23
_DRIVER_ID_BYTES = 16 << 20  # more ids than this are merged by the executors first
_MOST_SHARDS = 1 << 16


class Built(NamedTuple):
    ids: pa.Array
    shards: Shuffle
    sharding: Sharding
    rows: int
    loops: int
    listed: int
    """The arcs that some row has in their own direction."""


def build(
    frame: DataFrame, merging: Merging, exchange: Exchange, check: Callable[[int, int], None]
) -> Built:
    """Build the graph of (src, dst[, weight][, both]), whose ids are all longs or all strings.

    A bad row has no `src`. `check(rows, bad)` may refuse the input once it has been scanned.
    """
    if merging.trivalency:
        frame = frame.withColumn("weight", _level("src", "dst") + 3.0 * _level("dst", "src"))
    weighted = "weight" in frame.columns
    for salt in itertools.count():
        scan = partial(stages.scan, salt=salt, stride=max(SHARD_ARCS >> 11, 1))
        scanned, replies = exchange.scatter("read the edges", frame, scan)
        seen = added(replies, stages.TOTALS)
        check(seen["rows"], seen["bad"])
        with contextlib.suppress(Collision):
            if not seen["collisions"]:
                require_room(seen["rows"], weighted, merging.undirected, exchange, scanned=True)
                ids = _collect_ids(scanned, salt, exchange)
                table = numbering.table_of(ids, salt)
                break
        scanned.release()

    ids = folding.fold_or_warn(ids, table, merging.fold_ids)
    numbers = Numbering(exchange.storage.share(table), not pa.types.is_integer(ids.type), salt)
    ends = ("dst", "src")[: 1 + merging.undirected]
    samples = [reply for reply in replies if "hashed" in reply]
    targets = [numbers.numbers(table, s[end], s["hashed"][0]) for s in samples for end in ends]
    del table
    arcs = seen["rows"] * len(ends)
    cuts, shard_of, shift = _cut(
        np.concatenate(targets), len(ids), arcs, exchange.runner.partitions
    )

    number = partial(stages.number, ids=numbers, merging=merging, shard_of=shard_of, shift=shift)
    blocks, replies = exchange.forward("number the edges", scanned, ROWS, number)
    numbered = added(replies, stages.TOTALS)
    scanned.release()
    merge = partial(stages.merge_shard, merging=merging, cuts=cuts)
    shards, replies = exchange.forward("sort the edges", blocks, range(len(cuts) - 1), merge)
    merged = added(replies, stages.TOTALS)
    blocks.release()
    if (numbered["rows"], merged["received"]) != (seen["rows"], numbered["sent"]):
        raise numbering.changed()
    if merged["wrong"]:
        raise _unmerged(merged["wrong"], replies, ids, merging)
    sizes, digests = [0] * (len(cuts) - 1), [""] * (len(cuts) - 1)
    for reply in (reply for reply in replies if "shard" in reply):
        shard, sizes[shard] = reply["shard"].tolist()
        digests[shard] = reply["digest"].tobytes().decode()
    sharding = Sharding(cuts, sizes, digests, weighted)
    return Built(ids, shards, sharding, seen["rows"], numbered["loops"], merged["listed"])


def require_room(
    rows: int, weighted: bool, undirected: bool, exchange: Exchange, *, scanned: bool = False
) -> None:
    """Refuse rows that pass the limit, or that the shared folder has no room for."""
    if (arcs := rows << undirected) > limits.MAX_EDGES:
        raise _too_many(arcs, limits.MAX_EDGES, "edge")
    if folder := exchange.storage.folder:
        to_scan, to_number = limits.disk_bytes(rows, arcs, weighted)
        limits.require_disk(to_number + (0 if scanned else to_scan), folder)


def _collect_ids(scanned: Shuffle, salt: int, exchange: Exchange) -> pa.Array:
    if sum(scanned.sizes.get(bucket, 0) for bucket in BUCKETS) <= _DRIVER_ID_BYTES:
        return numbering.sorted_ids(numbering.distinct_ids(scanned.fetch(BUCKETS), salt))
    merge = partial(stages.merge_ids, salt=salt)
    merged, replies = exchange.forward("find the nodes", scanned, BUCKETS, merge)
    found = added(replies, stages.TOTALS)
    try:
        if found["collisions"]:
            raise Collision
        if found["nodes"] > limits.MAX_NODES:
            raise _too_many(found["nodes"], limits.MAX_NODES, "node")
        needed = limits.numbering_bytes(found["nodes"], sum(merged.sizes.values()))
        limits.require_memory(needed, limits.machine_bytes(), "the driver", limits.MORE_DRIVER)
        return numbering.sorted_ids([*map(numbering.ids_in, merged.fetch(BUCKETS))])
    finally:
        merged.release()


def _cut(targets: Array, nodes: int, arcs: int, cores: int) -> tuple[list[int], Array, int]:
    """Ranges of nodes with about equally many in-arcs, judged by a sample of their targets.

    Returns their bounds, and a table with its shift: node v is in shard table[v >> shift].
    """
    shards = min(max(-(-arcs // SHARD_ARCS), min(cores, arcs >> 18), 1), _MOST_SHARDS)
    shift = max(nodes.bit_length() - 16, 0)
    inner = np.sort(targets >> shift)[np.arange(1, shards) * len(targets) // shards]
    firsts = np.unique([0, *inner])
    shard_of = np.searchsorted(firsts, np.arange((nodes >> shift) + 1), side="right") - 1
    return [*(firsts << shift).tolist(), nodes], shard_of.astype(np.uint16), shift


def _level(source: str, target: str) -> Column:
    """Which of trivalency's three probabilities an arc has."""
    return F.pmod(F.xxhash64(F.col(source).cast("string"), F.col(target).cast("string")), F.lit(3))


def _too_many(found: int, limit: int, noun: str) -> InputError:
    return InputError(
        f"The graph has {count(found, noun)}, and the limit is {limit:,}. Take fewer rows with "
        "--where."
    )


def _unmerged(wrong: int, replies: list[Message], ids: pa.Array, merging: Merging) -> InputError:
    found = np.concatenate([reply["examples"] for reply in replies if "examples" in reply])
    lines = ""
    for source, target, least, weight in sorted(found.reshape(-1, 4).tolist())[:5]:
        shown = f"{least} and {weight}" if merging.repeats == "error" else weight
        lines += f"\n  {ids[int(source)]} -> {ids[int(target)]}: {shown}"
    cause = f"merged to a weight above 1. {NORMALIZE}"
    if merging.repeats == "error":
        cause = "repeated with different weights. Add --merge-edges sum, max or noisy-or."
    return InputError(f"{count(wrong, 'edge')} {cause} For example:{lines}")
