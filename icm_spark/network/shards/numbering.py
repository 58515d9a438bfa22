"""Turns ids into node numbers. A node's number is its id's rank.

Each id has a 64-bit key: itself if it is an integer, else a hash of its text. Texts that share a
key are always compared, so a collision is found, and the work starts again with another salt.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from icm_spark.execution.chunks import Message, bytes_of, column_of, numbers_of
from icm_spark.kernels import ids as tables
from icm_spark.kernels.graph import Array
from icm_spark.staging.shipping import Shared

_NO_KEYS = np.empty(0, np.int64)


class Collision(Exception):
    """Two different texts have one key."""


def as_integers(texts: pa.Array) -> Array | None:
    """The ids as 64-bit integers, if that is exactly how all of them are spelt."""
    try:
        for some in (texts[:16], texts):  # the first few usually show that the ids are text
            numbers = some.cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    same = pc.all(pc.equal(numbers.cast(texts.type), texts), min_count=0)
    return numbers_of(numbers).copy() if same.as_py() else None


def keys_of(texts: pa.Array, salt: int) -> Array:
    return tables.hash_texts(*bytes_of(texts.cast(pa.large_string())), salt)


def spelt(numbers: Array) -> pa.Array:
    return column_of(numbers).cast(pa.large_string())


def ids_message(ids: pa.Array) -> Message:
    """Integer or text ids, ready to send."""
    if pa.types.is_integer(ids.type):
        return {"numbers": numbers_of(ids)}
    ends, data = bytes_of(ids)
    return {"ends": ends - ends[0], "data": data[ends[0] : ends[-1]]}


def ids_in(message: Message) -> pa.Array:
    if "numbers" in message:
        return column_of(message["numbers"])
    ends, data = (pa.py_buffer(message[name]) for name in ("ends", "data"))
    return pa.LargeStringArray.from_buffers(len(message["ends"]) - 1, ends, data)


class Distinct:
    """A growing set of ids, all integers or all texts."""

    def __init__(self, salt: int, expected: int = 0) -> None:
        self.count = 0
        self._salt = salt
        self._keys = np.empty(expected, np.int64)
        self._table = tables.new_table(expected)
        self._ends = np.zeros(1, np.int64)
        self._data = np.empty(0, np.uint8)

    def add(self, ids: pa.Array) -> Array:
        """Add some ids. Returns their keys."""
        textual = not pa.types.is_integer(ids.type)
        keys = keys_of(ids, self._salt) if textual else numbers_of(ids).copy()
        if self.count + len(keys) > len(self._keys):
            self._grow(2 * (self.count + len(keys)))
        before, places = self.count, np.empty(len(keys), np.int32)
        self.count = tables.look_up(self._table, keys, places, self._keys, before)
        if textual:
            ends, data = bytes_of(ids.cast(pa.large_string()))
            self._ends = _room(self._ends, before + 1, self.count + 1)
            used = self._ends[before]
            self._data = _room(self._data, used, used + ends[-1] - ends[0])
            if not tables.keep_texts(ends, data, places, before, self._ends, self._data):
                raise Collision
        return keys

    def ids(self) -> pa.Array:
        """Each id once, in order of arrival."""
        if len(self._ends) == 1:
            return column_of(self._keys[: self.count])
        return ids_in({"ends": self._ends[: self.count + 1], "data": self._data})

    def buckets(self, count: int) -> Iterator[tuple[int, Message]]:
        """The ids in buckets by their keys, so that equal ids from all tasks share a bucket."""
        scrambled = self._keys[: self.count].view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        ids = self.ids()
        for bucket, places in grouped((scrambled >> np.uint64(48)).astype(np.uint16) % count):
            yield bucket, ids_message(ids.take(column_of(places)))

    def _grow(self, size: int) -> None:
        keys, self._keys = self._keys[: self.count], np.empty(size, np.int64)
        self._table = tables.new_table(size)
        tables.look_up(self._table, keys, np.empty(len(keys), np.int32), self._keys, 0)


def grouped(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each 16-bit label that occurs, and where."""
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    ends = np.cumsum(sizes)
    for label in np.flatnonzero(sizes).tolist():
        yield label, order[ends[label] - sizes[label] : ends[label]]


def _room(array: Array, used: int, size: int) -> Array:
    if size <= len(array):
        return array
    larger = np.empty(2 * size, array.dtype)
    larger[:used] = array[:used]
    return larger


def distinct_ids(messages: Iterable[Message], salt: int) -> list[pa.Array]:
    """The distinct integers and the distinct texts among the messages, of those kinds present."""
    kinds: dict[bool, Distinct] = {}
    for message in messages:
        kinds.setdefault("numbers" in message, Distinct(salt)).add(ids_in(message))
    return [kind.ids() for kind in kinds.values()]


def sorted_ids(parts: list[pa.Array]) -> pa.Array:
    """All ids in order. Among texts, integers count as their spelling, and may repeat one."""
    integers = [part for part in parts if pa.types.is_integer(part.type)]
    if len(integers) == len(parts):
        numbers = np.concatenate([numbers_of(part) for part in parts])
        numbers.sort()
        return column_of(numbers)
    texts = pa.concat_arrays([part.cast(pa.large_string()) for part in parts])
    return (pc.unique(texts) if integers else texts).sort()


def table_of(ids: pa.Array, salt: int) -> Array:
    """The table in which each id's key leads to its rank."""
    keys = numbers_of(ids).copy() if pa.types.is_integer(ids.type) else keys_of(ids, salt)
    table = tables.new_table(len(keys))
    if tables.look_up(table, keys, np.empty(len(keys), np.int32), keys, 0) < len(keys):
        raise Collision
    return table


@dataclass(frozen=True)
class Numbering:
    """The table of all ids. It is built once, and every worker maps it."""

    table: Shared
    textual: bool
    salt: int

    def numbers(self, table: Array, keys: Array, hashed: bool) -> Array:
        """The node numbers of keys, which are hashes already if `hashed`."""
        if self.textual and not hashed:
            keys = keys_of(spelt(keys), self.salt)
        places = np.empty(len(keys), np.int32)
        tables.look_up(table, keys, places, _NO_KEYS, 0)
        if len(places) and places.min() < 0:
            raise changed()
        return places


def changed() -> RuntimeError:
    return RuntimeError("The edges changed while they were being read. Run again.")


def encode_ids(ids: pa.Array) -> Array:
    """The ids as bytes that can be shipped."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, pa.schema([("id", ids.type)])) as writer:
        writer.write_batch(pa.record_batch([ids], ["id"]))
    return np.frombuffer(sink.getvalue(), np.uint8)


def decode_ids(shared: Shared) -> pa.Array:
    """The ids that `encode_ids` stored."""
    return pa.ipc.open_stream(pa.py_buffer(shared.load())).read_next_batch().column(0)


def named(ids: pa.Array, nodes: Array) -> pa.Array:
    """The nodes' ids, in the type that Spark expects."""
    names = ids.take(column_of(nodes))
    return names if pa.types.is_integer(ids.type) else names.cast(pa.string())
