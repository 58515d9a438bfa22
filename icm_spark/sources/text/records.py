"""Joins the lines of a record whose quoted field holds line breaks."""

from collections.abc import Iterator, Sequence

from icm_spark.limits import MAX_LINE_BYTES
from icm_spark.sources.text import cells

_MOST_FIELDS = 64  # how many of a record's fields may hold line breaks


def spans(
    lines: Sequence[bytes], separator: str, quote: str, comments: tuple[bytes, ...]
) -> Iterator[tuple[int, int | None]]:
    """Each (first, stop) such that lines[first:stop] is one record of several lines.

    A last `stop` of None says that the lines ran out first. A quote that does not close at the end
    of a field is a stray one, and its line stands alone.
    """
    mark, first = quote.encode(), 0
    odd = [index for index, line in enumerate(lines) if line.count(mark) % 2]
    sizes = [0]
    for line in lines if odd else ():
        sizes.append(sizes[-1] + len(line) + 1)

    def text(start: int, stop: int) -> str:
        return b"\n".join(lines[start:stop]).decode("latin-1")

    for place, start in enumerate(odd):
        if start < first or lines[start].startswith(comments):
            continue
        if not cells.runs_on(text(start, start + 1), separator, quote):
            continue
        for last in odd[place + 1 : place + _MOST_FIELDS]:
            if sizes[last + 1] - sizes[start] > MAX_LINE_BYTES:
                break
            if not cells.runs_on(text(start, last + 1), separator, quote):
                if _is_whole(text(start, last + 1), separator, quote):
                    yield start, (first := last + 1)
                break
        else:
            if place + _MOST_FIELDS >= len(odd) and sizes[-1] - sizes[start] <= MAX_LINE_BYTES:
                yield start, None
                return


def _is_whole(record: str, separator: str, quote: str) -> bool:
    try:
        return bool(cells.split(record, separator, quote))
    except cells.Unreadable:
        return False
