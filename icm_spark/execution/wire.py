"""Task replies as Arrow rows: arrays travel as pieces of raw bytes, which Spark never parses."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from icm_spark.execution.progress import ticks
from icm_spark.execution.worker import ready_for_next_task

SCHEMA = "piece long, dtype string, shape string, size long, places binary, data binary"
"""A total's pieces are numbered from 0. Pieces of rows have negative numbers.

A total may have a number for each node, mostly 0, and must pass through the driver's JVM. So a
large piece holds only the numbers that are not 0, at the `places`, or else is compressed, and then
`size` gives its bytes.
"""
_LARGE = 1 << 12
_PIECE = 1 << 20  # numbers
_TALLY = 1 << 40  # the piece that holds a tally

Batches = Iterator[pa.RecordBatch]


class Reply(NamedTuple):
    """A task's result: the `total`s of all tasks are added up, their `rows` are joined.

    A `tally` is a few more sums, which need not fit the total's shape or type.
    """

    total: NDArray[Any]
    rows: NDArray[Any] = np.empty(0, np.int32)
    tally: NDArray[Any] = np.zeros(1, np.int64)


class Piece(NamedTuple):
    number: int
    shape: str
    places: NDArray[np.int32] | slice
    values: NDArray[Any]


def pack(piece: int, numbers: NDArray[Any], shape: str = "") -> pa.RecordBatch:
    """One row of SCHEMA."""
    places, size = None, 0
    large = piece >= 0 and len(numbers) >= _LARGE
    if large and np.count_nonzero(numbers) * 16 < len(numbers):
        found = np.flatnonzero(numbers != 0)
        places, data = found.astype(np.int32).tobytes(), numbers[found].tobytes()
    elif large:
        data, size = pa.Codec("zstd", 1).compress(numbers, asbytes=True), numbers.nbytes
    else:
        data = numbers.tobytes()
    binary = [pa.array([content], pa.binary()) for content in (places, data)]
    names = ["piece", "dtype", "shape", "size", "places", "data"]
    return pa.RecordBatch.from_arrays(
        [[piece], [numbers.dtype.str], [shape], [size], *binary], names
    )


def unpack(batches: Batches) -> Iterator[Piece]:
    for batch in batches:
        for piece, dtype, shape, size, places, data in zip(*batch.columns, strict=True):
            content = data.as_buffer()
            if size.as_py():
                content = pa.decompress(content, size.as_py(), "zstd")
            values = np.frombuffer(content, dtype.as_py())
            at = (
                np.frombuffer(places.as_buffer(), np.int32)
                if places.is_valid
                else slice(len(values))
            )
            yield Piece(piece.as_py(), shape.as_py(), at, values)


def task_numbers(batches: Batches) -> Iterator[int]:
    """The numbers of the tasks that a partition was given."""
    for batch in batches:
        yield from batch.column(0).to_pylist()


def serve(
    function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]], prefix: str | None = None
) -> Callable[[Batches], Batches]:
    """The `mapInArrow` function that runs the tasks. `prefix` names the files of their `ticks`."""

    def run(batches: Batches) -> Batches:
        for number in task_numbers(batches):
            with ticks.reported(prefix, number):
                total, rows, tally = function(*arguments[number])
            flat, shape = total.reshape(-1), ",".join(map(str, total.shape))
            yield pack(_TALLY, tally)
            for first in range(0, max(len(flat), 1), _PIECE):
                yield pack(first // _PIECE, flat[first : first + _PIECE], shape)
            for first in range(0, len(rows), _PIECE):
                yield pack(-1 - (number << 32 | first // _PIECE), rows[first : first + _PIECE])
        ready_for_next_task()

    return run


def add_up(batches: Batches) -> Batches:
    """Add equal pieces together, on an executor."""
    sums: dict[int, tuple[str, NDArray[Any]]] = {}
    for number, shape, places, values in unpack(batches):
        if number < 0:
            yield pack(number, values)
            continue
        if number not in sums:
            size = len(values) if number == _TALLY else math.prod(_sizes(shape)) - number * _PIECE
            sums[number] = shape, np.zeros(min(size, _PIECE), values.dtype)
        sums[number][1][places] += values
    for number, (shape, values) in sums.items():
        yield pack(number, values, shape)


def receive(table: pa.Table) -> Reply:
    """All replies combined, with the rows in order of task."""
    total, rows, tallies = None, {}, []
    for number, shape, places, values in unpack(iter(table.to_batches())):
        if number < 0:
            rows[-number] = values
        elif number == _TALLY:
            tallies.append(values)
        else:
            if total is None:
                total = np.zeros(_sizes(shape), values.dtype)
            total.reshape(-1)[number * _PIECE :][places] += values
    assert total is not None
    joined = [rows[piece] for piece in sorted(rows)] or [np.empty(0, np.int32)]
    return Reply(total, np.concatenate(joined), np.sum(tallies, axis=0))


def _sizes(shape: str) -> list[int]:
    return [int(size) for size in shape.split(",")]
