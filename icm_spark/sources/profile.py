"""What a column's first cells look like."""

import re
from collections.abc import Sequence
from functools import cached_property

from icm_spark.sources.text.cells import number

Table = Sequence[Sequence[str]]

FEW_ROWS = 3  # fewer rows than this show no pattern
KINDS = {
    "integer": r"-?\d+",
    "fraction": r"[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?",
    "date": r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4})(?:[T ]\d\d?:.*)?"
    r"|\d\d:\d\d:\d\d",
}
EPOCH = re.compile(r"(?:[89]\d{8}|1\d{9}|20\d{8})(?:\d{3}|\.\d+)?")


class Profile:
    def __init__(self, index: int, rows: Table) -> None:
        self.index = index
        self.cells = [row[index] for row in rows if index < len(row) and row[index]]
        self.distinct = set(self.cells)

    def most(self, pattern: str | re.Pattern[str]) -> bool:
        matching = sum(bool(re.fullmatch(pattern, cell[:200])) for cell in self.cells)
        return matching > 0.9 * len(self.cells)

    @cached_property
    def kind(self) -> str:
        return next((name for name, pattern in KINDS.items() if self.most(pattern)), "text")

    @cached_property
    def rises(self) -> bool:
        """Whether it holds several numbers that never fall, as a log's times do."""
        if self.kind not in ("integer", "fraction") or len(self.distinct) < FEW_ROWS:
            return False
        numbers = [number(cell) or 0 for cell in self.cells]
        return numbers == sorted(numbers)

    @cached_property
    def is_counter(self) -> bool:
        first = 0 if self.cells[:1] == ["0"] else 1
        return len(self.cells) >= FEW_ROWS and all(
            cell == str(place) for place, cell in enumerate(self.cells, first)
        )

    @property
    def is_label(self) -> bool:
        """Whether a few values repeat."""
        return 2 * len(self.distinct) <= len(self.cells)

    def overlap(self, other: "Profile") -> float:
        shared = len(self.distinct & other.distinct)
        return shared / max(min(len(self.distinct), len(other.distinct)), 1)

    def likeness(self, other: "Profile") -> float:
        """The overlap as a share of the larger column. Chance alone leaves it low."""
        shared = len(self.distinct & other.distinct)
        return shared / max(len(self.distinct), len(other.distinct), 1)
