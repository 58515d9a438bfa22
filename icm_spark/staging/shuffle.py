"""The messages that one Spark job leaves for the next: in a mounted folder, or in a DataFrame.

Only the attempt of a task that Spark accepts is ever read, so a retry changes nothing.
"""

import contextlib
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from icm_spark.execution import chunks
from icm_spark.execution.arrow import collect
from icm_spark.execution.chunks import Batches, Message
from icm_spark.execution.files import mounted, scheme
from icm_spark.execution.runner import SparkRunner
from icm_spark.execution.worker import ready_for_next_task, task_numbers
from icm_spark.kernels.graph import Array
from icm_spark.staging.permissions import let_read
from icm_spark.staging.scratch import room_for
from icm_spark.staging.shipping import SharedFile, require_mounted
from icm_spark.staging.storage import Storage

REPLY = -1
"""The channel of small messages for the driver."""
_INDEX = -2
"""The channel on which a task tells the driver what it has written."""
_FETCH_BYTES = 128 << 20  # well under spark.driver.maxResultSize

Sent = Iterator[tuple[int, Message]]
Channels = Iterator[tuple[int, Iterator[Message]]]


class Shuffle(Protocol):
    sizes: dict[int, int]
    """The bytes on each channel."""

    def deal(self, channels: range) -> tuple[DataFrame, Callable[[Batches], Channels]]:
        """A frame that deals out whole channels, and what opens one partition of it."""

    def fetch(self, channels: range) -> Iterator[Message]:
        """The channels' messages on the driver, in order of channel and a few at a time."""

    def publish(self) -> list[SharedFile]:
        """Files of all the chunks, which every executor can read."""

    def release(self) -> None: ...


@dataclass(frozen=True)
class Exchange:
    runner: SparkRunner
    storage: Storage

    def scatter(
        self, description: str, frame: DataFrame, work: Callable[[Batches], Sent]
    ) -> tuple[Shuffle, list[Message]]:
        """Run `work` on each partition. Returns what it sent, and its replies."""
        folder = self.storage.new_folder()
        written = frame.mapInArrow(partial(_send, work=work, folder=folder), chunks.SCHEMA)
        with self.runner.job(description):
            if folder is None:
                written = self.storage.keep(written, bulk=True)
            table = collect(written if folder else written.where("channel < 0"))
        answers = list(chunks.assemble(table))
        replies = [message for channel, message in answers if channel == REPLY]
        indexes = [message for channel, message in answers if channel == _INDEX]
        sizes: dict[int, int] = {}
        for index in indexes:
            for channel, size in zip(
                index["channel"].tolist(), index["size"].tolist(), strict=True
            ):
                sizes[channel] = sizes.get(channel, 0) + size
        if folder is None:
            return FrameShuffle(self, written, sizes), replies
        batches = {index["file"].tobytes().decode(): index["channel"] for index in indexes}
        return FolderShuffle(self.runner, folder, batches, sizes), replies

    def forward(
        self,
        description: str,
        shuffle: Shuffle,
        channels: range,
        work: Callable[[int, Iterator[Message]], Sent],
    ) -> tuple[Shuffle, list[Message]]:
        """Run `work` on each of a shuffle's channels that has any message."""
        frame, opener = shuffle.deal(channels)
        return self.scatter(description, frame, partial(each_channel, opener=opener, work=work))


def added(replies: Sequence[Message], names: Iterable[str]) -> dict[str, int]:
    """The sum of each of these numbers over the replies that have it."""
    return {name: sum(int(each[name][0]) for each in replies if name in each) for name in names}


def each_channel(
    batches: Batches, opener: Callable[[Batches], Channels], work: Callable
) -> Iterator:
    """What `work(channel, messages)` yields for each channel of a dealt partition."""
    for channel, messages in opener(batches):
        yield from work(channel, messages)


@dataclass
class FolderShuffle:
    """One Arrow file for each task, which the next tasks open themselves."""

    runner: SparkRunner
    folder: str
    batches: dict[str, Array]
    """For each file, the channel of each of its batches."""
    sizes: dict[int, int]

    def deal(self, channels: range) -> tuple[DataFrame, Callable[[Batches], Channels]]:
        used = _used(self.sizes, channels)
        tasks = _tasks(self.runner, self.sizes, used)
        read = partial(_read, self.folder, self.batches)

        def opener(numbers: Batches) -> Channels:
            for task in task_numbers(numbers):
                yield from chunks.unpack(read(used[task::tasks]))

        return self.runner.tasks(tasks), opener

    def fetch(self, channels: range) -> Iterator[Message]:
        found = _read(self.folder, self.batches, _used(self.sizes, channels))
        return (message for _, messages in chunks.unpack(found) for message in messages)

    def publish(self) -> list[SharedFile]:
        return [SharedFile(name, self.folder) for name, held in self.batches.items() if len(held)]

    def release(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


@dataclass
class FrameShuffle:
    """Chunks in Spark's cache, or in Parquet. They reach their tasks by a shuffle."""

    exchange: Exchange
    frame: DataFrame
    sizes: dict[int, int]

    def deal(self, channels: range) -> tuple[DataFrame, Callable[[Batches], Channels]]:
        tasks = _tasks(self.exchange.runner, self.sizes, _used(self.sizes, channels))
        dealt = self._between(channels.start, channels.stop - 1).repartition(2 * tasks, "channel")
        return dealt.sortWithinPartitions(*chunks.ORDER), chunks.unpack

    def fetch(self, channels: range) -> Iterator[Message]:
        waiting = _used(self.sizes, channels)
        while waiting:
            totals = np.cumsum([self.sizes[channel] for channel in waiting])
            last = max(int(np.searchsorted(totals, _FETCH_BYTES)), 1)
            some, waiting = waiting[:last], waiting[last:]
            with self.exchange.runner.job("fetch arrays"):
                found = list(chunks.assemble(collect(self._between(some[0], some[-1]))))
            while found:
                yield found.pop(0)[1]

    def publish(self) -> list[SharedFile]:
        storage = self.exchange.storage
        if files := storage.offer(self.frame):
            return files
        channels = sorted(self.sizes)
        messages = self.fetch(range(channels[0], channels[-1] + 1))
        return [storage.share_chunks(*sent) for sent in zip(channels, messages, strict=True)]

    def release(self) -> None:
        self.exchange.storage.release(self.frame)

    def _between(self, first: int, last: int) -> DataFrame:
        return self.frame.where(F.col("channel").between(first, last))


class StoredShuffle(FrameShuffle):
    """Chunks that an earlier job left in Parquet. If it is mounted, Spark need not read it."""

    def __init__(self, exchange: Exchange, path: str, sizes: dict[int, int]) -> None:
        """`path` is as Spark's readers take it: a glob, or a folder with its brackets escaped."""
        self.exchange, self.sizes, self._path = exchange, sizes, path
        plain = scheme(path) != "dbfs" and not re.search(r"[\\{]", path)
        folder = mounted(path) if plain else None
        self._files = sorted(Path(folder).glob("[!_.]*.parquet")) if folder else []

    @cached_property
    def frame(self) -> DataFrame:  # type: ignore[override]
        return self.exchange.runner.spark.read.schema(chunks.SCHEMA).parquet(self._path)

    def fetch(self, channels: range) -> Iterator[Message]:
        if len(self._files) != 1:
            return super().fetch(channels)
        found = chunks.unpack(chunks.read_file(str(self._files[0])))
        return (message for channel, some in found if channel in channels for message in some)

    def publish(self) -> list[SharedFile]:
        return [
            SharedFile(file.name, str(file.parent)) for file in self._files
        ] or super().publish()


def _send(batches: Batches, work: Callable[[Batches], Sent], folder: str | None) -> Batches:
    """Put a task's messages in a file of its own, or hand them to Spark. Then list them."""
    name, channels, sizes = f"{secrets.token_hex(12)}.arrow", [], []
    with contextlib.ExitStack() as stack:
        if folder:
            require_mounted(folder)
            stack.enter_context(room_for(folder))
            file = stack.enter_context(
                pa.ipc.new_file(os.path.join(folder, name), chunks.ARROW_SCHEMA)
            )
            let_read(os.path.join(folder, name))
        for channel, message in work(batches):
            for batch in chunks.pack(channel, secrets.randbits(63), message):
                if channel != REPLY:
                    channels.append(channel)
                    sizes.append(batch.nbytes)
                if folder and channel != REPLY:
                    file.write_batch(batch)
                else:
                    yield batch
    index: Message = {
        "file": np.frombuffer(name.encode(), np.uint8),
        "channel": np.array(channels, np.int32),
        "size": np.array(sizes, np.int64),
    }
    yield from chunks.pack(_INDEX, secrets.randbits(63), index)
    ready_for_next_task()


def _read(folder: str, batches: dict[str, Array], channels: Iterable[int]) -> Batches:
    require_mounted(folder)
    for channel in channels:
        for name, held in batches.items():
            if numbers := np.flatnonzero(held == channel).tolist():
                yield from chunks.read_file(str(Path(folder, name)), numbers)


def _used(sizes: dict[int, int], channels: range) -> list[int]:
    return sorted(channel for channel in sizes if channel in channels)


def _tasks(runner: SparkRunner, sizes: dict[int, int], used: Sequence[int]) -> int:
    """A task for each 32 MiB, and one for each core once there is work to share."""
    total = sum(sizes[channel] for channel in used)
    return max(1, min(len(used), max(total >> 25, min(runner.partitions, total >> 20))))
