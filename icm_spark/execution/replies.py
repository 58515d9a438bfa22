"""What tasks reply to the driver, and how the replies are added up. They travel as `chunks`.

A total may have a number for each node, mostly 0, and must pass through the driver's JVM. So it is
cut into pieces, and a large piece is sent sparse or compressed. Piece i has channel i, which lets
a shuffle bring the same piece of all tasks together.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from icm_spark.execution import chunks
from icm_spark.execution.chunks import Batches, Message
from icm_spark.execution.progress import ticks
from icm_spark.execution.worker import ready_for_next_task, task_numbers

_PIECE = 1 << 20  # numbers
_LARGE = 1 << 12  # numbers
_REST = -1
"""Task t sends its rows and its tally on channel _REST - t."""


class Reply(NamedTuple):
    """A task's result: the `total`s of all tasks are added up, their `rows` are joined.

    A `tally` is a few more sums, which need not fit the total's shape or type.
    """

    total: NDArray[Any]
    rows: NDArray[Any] = np.empty(0, np.int32)
    tally: NDArray[Any] = np.zeros(1, np.int64)


def serve(
    function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]], prefix: str | None = None
) -> Callable[[Batches], Batches]:
    """The `mapInArrow` function that runs the tasks. `prefix` names the files of their `ticks`."""

    def run(batches: Batches) -> Batches:
        for task in task_numbers(batches):
            with ticks.reported(prefix, task):
                total, rows, tally = function(*arguments[task])
            flat, shape = total.reshape(-1), np.array(total.shape, np.int64)
            for piece, first in enumerate(range(0, max(len(flat), 1), _PIECE)):
                yield from chunks.pack(piece, task, _encoded(flat[first : first + _PIECE], shape))
            yield from chunks.pack(_REST - task, task, {"rows": rows, "tally": tally})
        ready_for_next_task()

    return run


def add_up(batches: Batches) -> Batches:
    """Add the tasks' pieces together on an executor. The chunks must be in `chunks.ORDER`."""
    for channel, messages in chunks.unpack(batches):
        message = next(messages)
        if channel >= 0:
            shape = message["shape"]
            size = min(math.prod(shape.tolist()) - channel * _PIECE, _PIECE)
            piece = np.zeros(size, message["values"].dtype)
            _add(piece, message)
            for other in messages:
                _add(piece, other)
            message = _encoded(piece, shape)
        yield from chunks.pack(channel, 0, message)


def receive(table: pa.Table) -> Reply:
    """All replies combined, with the rows in order of task."""
    total, rows, tallies = None, [], []
    for channel, message in chunks.assemble(table):
        if channel < 0:
            rows.append(message["rows"])
            tallies.append(message["tally"])
            continue
        if total is None:
            total = np.zeros(message["shape"], message["values"].dtype)
        _add(total.reshape(-1)[channel * _PIECE :][:_PIECE], message)
    assert total is not None
    return Reply(total, np.concatenate(rows[::-1]), np.sum(tallies, axis=0))


def _encoded(piece: NDArray[Any], shape: NDArray[np.int64]) -> Message:
    """A piece of a total of that `shape`, in the form that is cheapest to send."""
    if len(piece) < _LARGE:
        return {"shape": shape, "values": piece}
    if np.count_nonzero(piece) * 16 < len(piece):
        places = np.flatnonzero(piece != 0)
        return {"shape": shape, "values": piece[places], "places": places.astype(np.int32)}
    compressed = np.frombuffer(pa.Codec("zstd", 1).compress(piece), np.uint8)
    return {"shape": shape, "values": piece[:0], "zstd": compressed}


def _add(piece: NDArray[Any], message: Message) -> None:
    values = message["values"]
    if "zstd" in message:
        values = np.frombuffer(pa.decompress(message["zstd"], piece.nbytes, "zstd"), piece.dtype)
    piece[message.get("places", slice(None))] += values
