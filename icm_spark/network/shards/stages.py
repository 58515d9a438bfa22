"""What executors run to build a graph: scan the rows, number them, and merge each shard.

An arc is one 64-bit word: its target, its source, and a last bit that is set if the row had it the
other way round. So sorting the words puts in-arcs in order, with repeats side by side.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark import TaskContext

from icm_spark.execution.chunks import Batches, Message, column_of, numbers_of
from icm_spark.kernels.graph import Array, row_totals, row_unions
from icm_spark.network.shards import numbering
from icm_spark.network.shards.numbering import Collision, Distinct, Numbering
from icm_spark.staging.shipping import digest
from icm_spark.staging.shuffle import REPLY, Sent

BUCKETS = range(64)
"""The channels of distinct ids."""
ROWS = range(len(BUCKETS), 1 << 31)
"""The channels of rows as keys: one for each partition of the input."""
TOTALS = {"rows", "bad", "collisions", "nodes", "loops", "sent", "received", "listed", "wrong"}
TRIVALENCY = np.array([0.1, 0.01, 0.001])

_TABLE_ROWS = 1 << 20
_MOST_DISTINCT = 1 << 23  # a task then sends its ids on, and starts a new set


@dataclass(frozen=True)
class Merging:
    """How rows become arcs."""

    undirected: bool = False
    """Rows go both ways: all of them, or those marked in a column `both`."""
    repeats: str = "error"
    """As --merge-edges."""
    at_most_one: bool = False
    """Whether a merged weight above 1 is wrong."""
    trivalency: bool = False
    """The weight column then holds the row's level, plus three times that of its reverse."""
    fold_ids: bool = False


def totals(**numbers: int) -> tuple[int, Message]:
    """A reply whose numbers the driver adds up."""
    return REPLY, {name: np.array([number]) for name, number in numbers.items()}


def scan(batches: Batches, salt: int, stride: int) -> Sent:
    """Send the distinct ids to their buckets, and keep the rows as keys. A bad row has no `src`.

    Every `stride`th row goes to the driver too, which cuts the shards by them.
    """
    context = TaskContext.get()
    channel = ROWS[context.partitionId() if context else 0]
    seen, textual, rows, bad, collided = Distinct(salt), False, 0, 0, False
    for table in large_tables(batches):
        bad += table["src"].null_count
        if not bad and not collided:
            ends = pa.concat_arrays(_wide(table["src"].chunks + table["dst"].chunks))
            if not textual and not pa.types.is_integer(ends.type):
                integers = numbering.as_integers(ends)
                ends = ends if integers is None else column_of(integers)
            if seen.count > _MOST_DISTINCT or textual == pa.types.is_integer(ends.type):
                yield from seen.buckets(len(BUCKETS))
                seen, textual = Distinct(salt, 2 * seen.count), not pa.types.is_integer(ends.type)
            try:
                keys = seen.add(ends).reshape(2, -1)
            except Collision:
                collided = True
                continue
            message = {"src": keys[0], "dst": keys[1], "hashed": np.array([textual])}
            yield (
                REPLY,
                message | {end: message[end][-rows % stride :: stride] for end in ("src", "dst")},
            )
            if "weight" in table.column_names:
                message["weight"] = np.concatenate([*map(numbers_of, table["weight"].chunks)])
            if "both" in table.column_names:
                message["both"] = np.concatenate(
                    [numbers_of(c.cast(pa.int8())) for c in table["both"].chunks]
                )
            yield channel, message
        rows += len(table)
    if not collided:
        yield from seen.buckets(len(BUCKETS))
    yield totals(rows=rows, bad=bad, collisions=collided)


def merge_ids(bucket: int, messages: Iterator[Message], salt: int) -> Sent:
    """Each of a bucket's ids once."""
    try:
        for ids in numbering.distinct_ids(messages, salt):
            yield bucket, numbering.ids_message(ids)
            yield totals(nodes=len(ids))
    except Collision:
        for _ in messages:  # a worker that leaves input unread is not used again
            pass
        yield totals(collisions=1)


def number(
    _: int,
    messages: Iterator[Message],
    ids: Numbering,
    merging: Merging,
    shard_of: Array,
    shift: int,
) -> Sent:
    """Send each arc to its shard, which is shard_of[target >> shift]. Self-loops end here."""
    table = ids.table.load()
    for rows in messages:
        source, target = (
            ids.numbers(table, rows[end], rows["hashed"][0]) for end in ("src", "dst")
        )
        proper = source != target
        yield totals(rows=len(proper), loops=len(proper) - int(np.count_nonzero(proper)))
        source, target = source[proper], target[proper]
        weight = back = rows["weight"][proper] if "weight" in rows else None
        if weight is not None and merging.trivalency:
            back, weight = (TRIVALENCY[level] for level in np.divmod(weight.astype(np.int8), 3))
        for flipped in range(1 + merging.undirected):
            if flipped and "both" in rows:
                both = rows["both"][proper] != 0
                source, target, weight = (
                    source[both],
                    target[both],
                    None if weight is None else weight[both],
                )
            yield totals(sent=len(source))
            words = target.astype(np.int64) << 32
            words |= source.view(np.uint32) << 1 | np.uint32(flipped)
            for shard, places in numbering.grouped(shard_of[target >> shift]):
                weights = {} if weight is None else {"weight": weight[places]}
                yield shard, {"words": words[places], **weights}
            source, target, weight = target, source, back


def merge_shard(shard: int, messages: Iterator[Message], merging: Merging, cuts: list[int]) -> Sent:
    """The in-arcs of nodes cuts[shard]:cuts[shard + 1], each once."""
    held = list(messages)
    words = np.concatenate([message.pop("words") for message in held])
    received, arrays = len(words), {}
    if "weight" in held[0]:
        weight = np.concatenate([message.pop("weight") for message in held])
        words, weight, least = _merge_repeats(words, weight, merging.repeats)
    else:
        words.sort()
        words, weight = words[_openings(words)], None
    listed = len(words)
    if merging.undirected:
        # Each direction is merged on its own, and the larger weight serves both: nothing doubles.
        listed -= int(np.count_nonzero(words & 1))
        first = np.flatnonzero(_openings(words >> 1))
        words = words[first]
        if weight is not None:
            weight, least = np.maximum.reduceat(weight, first), np.minimum.reduceat(least, first)
    source, target = (words.astype(np.uint32) >> 1).view(np.int32), words >> 32
    if weight is not None:
        arrays["weight"] = weight
        wrong = least != weight if merging.repeats == "error" else weight > 1 + 1e-9
        if (merging.repeats == "error" or merging.at_most_one) and wrong.any():
            at = np.flatnonzero(wrong)
            yield totals(wrong=len(at))
            at = at[np.argsort(source[at], kind="stable")[:5]]
            yield REPLY, {"examples": np.stack([source[at], target[at], least[at], weight[at]], 1)}
    degree = np.bincount(target - cuts[shard], minlength=cuts[shard + 1] - cuts[shard])
    arrays |= {"degree": degree.astype(np.int32), "source": source}
    yield shard, arrays
    yield totals(received=received, listed=listed)
    name = np.frombuffer(shard_digest(arrays).encode(), np.uint8)
    yield REPLY, {"shard": np.array([shard, len(source)]), "digest": name}


def shard_digest(arrays: Message) -> str:
    return digest(*(arrays[name] for name in sorted(arrays)))


def _merge_repeats(words: Array, weight: Array, rule: str) -> tuple[Array, Array, Array]:
    """The distinct words in order, the merged weight of each, and its least."""
    order = np.argsort(words)
    words, weight = words[order], weight[order] + 0.0  # -0.0 is 0
    opens = _openings(words)
    first = np.flatnonzero(opens)
    least = np.minimum.reduceat(weight, first)
    if rule not in ("sum", "noisy-or"):
        return words[first], np.maximum.reduceat(weight, first), least
    # In sorted order, because a floating-point sum depends on the order of its terms.
    repeated = np.flatnonzero(~(opens & np.append(opens[1:], True)))
    weight[repeated] = weight[repeated[np.lexsort((weight[repeated], words[repeated]))]]
    fold = row_totals if rule == "sum" else row_unions
    return words[first], fold(np.append(first, len(words)), weight), least


def _openings(ordered: Array) -> Array:
    """Where a value differs from the one before."""
    opens = np.ones(len(ordered), np.bool_)
    np.not_equal(ordered[1:], ordered[:-1], out=opens[1:])
    return opens


def _wide(parts: list[pa.Array]) -> list[pa.Array]:
    """A million long ids may pass the 2 GiB that a plain string array holds."""
    return [
        part.cast(pa.large_string()) if pa.types.is_string(part.type) else part for part in parts
    ]


def large_tables(batches: Batches) -> Iterator[pa.Table]:
    """The rows, about a million at a time."""
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        rows += len(batch)
        if rows >= _TABLE_ROWS:
            yield pa.Table.from_batches(held)
            held, rows = [], 0
    if rows:
        yield pa.Table.from_batches(held)
