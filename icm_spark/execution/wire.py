"""Task replies as Arrow rows: arrays travel as pieces of raw bytes, which Spark never parses."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from icm_spark.execution.progress import ticks
from icm_spark.execution.worker import ready_for_next_task

SCHEMA = "piece long, dtype string, shape string, size long, data binary"
"""A total's pieces are numbered from 0. Pieces of rows have negative numbers.

A total has a number for each node, mostly 0, and must pass through the driver's JVM. So its large
pieces are compressed, and then `size` gives their bytes.
"""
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


def pack(piece: int, numbers: NDArray[Any], shape: str = "") -> pa.RecordBatch:
    """One row of SCHEMA."""
    data, size = numbers.tobytes(), 0
    if piece >= 0 and len(numbers) == _PIECE:
        data, size = pa.Codec("zstd", 1).compress(data, asbytes=True), len(data)
    columns = [[piece], [numbers.dtype.str], [shape], [size], pa.array([data], pa.binary())]
    return pa.RecordBatch.from_arrays(columns, ["piece", "dtype", "shape", "size", "data"])


def unpack(batches: Batches) -> Iterator[tuple[int, str, NDArray[Any]]]:
    """Each row's piece number, shape and numbers."""
    for batch in batches:
        for piece, dtype, shape, size, data in zip(*batch.columns, strict=True):
            content = data.as_buffer()
            if size.as_py():
                content = pa.decompress(content, size.as_py(), "zstd")
            yield piece.as_py(), shape.as_py(), np.frombuffer(content, dtype.as_py())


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
    pieces: dict[int, tuple[str, NDArray[Any]]] = {}
    for piece, shape, numbers in unpack(batches):
        pieces[piece] = shape, (pieces[piece][1] + numbers if piece in pieces else numbers)
    for piece, (shape, numbers) in pieces.items():
        yield pack(piece, numbers, shape)


def receive(table: pa.Table) -> Reply:
    """All replies combined, with the rows in order of task."""
    total, rows, tallies = None, {}, []
    for piece, shape, numbers in unpack(iter(table.to_batches())):
        if piece < 0:
            rows[-piece] = numbers
            continue
        if piece == _TALLY:
            tallies.append(numbers)
            continue
        if total is None:
            total = np.zeros([int(size) for size in shape.split(",")], numbers.dtype)
        total.reshape(-1)[piece * _PIECE : piece * _PIECE + len(numbers)] += numbers
    assert total is not None
    joined = [rows[piece] for piece in sorted(rows)] or [np.empty(0, np.int32)]
    return Reply(total, np.concatenate(joined), np.sum(tallies, axis=0))
