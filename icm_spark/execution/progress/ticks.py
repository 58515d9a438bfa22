"""How a task tells of its progress under a local master: by a small file on the machine's disk.

On a cluster such a file would have to lie on a shared mount, where a write can be slow.
"""

import contextlib
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeVar

_EVERY = 1.0  # seconds

Item = TypeVar("Item")

_file: Path | None = None
_due = 0.0
_span = 0.0, 1.0  # where the present item starts in the task's work, and its share of that


@contextlib.contextmanager
def reported(prefix: str | None, task: int) -> Iterator[None]:
    """Report a task's progress while it runs. One that ends within a second writes nothing."""
    global _file, _due, _span
    _file, _span = Path(f"{prefix}-{task}") if prefix else None, (0.0, 1.0)
    _due = first = time.monotonic() + _EVERY
    try:
        yield
        if _due != first:
            _write(1.0)
    finally:
        _file = None


def over(items: Sequence[Item]) -> Iterator[Item]:
    """The items, each an equal part of the task, or of the item that is in hand."""
    global _due, _span
    start, share = outer = _span
    for done, item in enumerate(items):
        _span = start + share * done / len(items), share / len(items)
        if _file and time.monotonic() > _due:
            _write(_span[0])
            _due = time.monotonic() + _EVERY
        yield item
    _span = outer


def _write(share: float) -> None:
    with contextlib.suppress(OSError):
        if _file:
            _file.write_text(f"{share:.4f}")


def read(prefix: str | None) -> list[float]:
    """The share that is done, of each task that has told."""
    found = []
    for file in _files(prefix):
        with contextlib.suppress(OSError, ValueError):  # it may be half written
            found.append(float(file.read_text()))
    return found


def clear(prefix: str | None) -> None:
    for file in _files(prefix):
        with contextlib.suppress(OSError):
            file.unlink()


def _files(prefix: str | None) -> Iterator[Path]:
    if prefix:
        yield from Path(prefix).parent.glob(f"{Path(prefix).name}-*")
