"""Reads times as seconds: timestamps, dates as people write them, or plain numbers."""

import contextlib
import datetime as dt
import math
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from icm_spark.kernels.graph import Array
from icm_spark.sources.text import cells

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)
_MICROSECOND = dt.timedelta(microseconds=1)
_NUMERIC_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d),?(.*)")
_HOURS = {"UTC": 0, "GMT": 0, "Z": 0, "CET": 1, "CEST": 2, "EST": -5, "EDT": -4}
_HOURS |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


class Times(NamedTuple):
    """Seconds, or NaN where a value cannot be read. A date without a zone is taken as UTC."""

    day_first: Array
    month_first: Array
    """The same array, unless there are dates such as 01/02/2024."""
    numbers: int
    """How many of the values are plain numbers."""


def read_times(values: pa.Array) -> Times:
    kind = values.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _of_stamps(values.cast(pa.timestamp("us", getattr(kind, "tz", None)), safe=False))
    if not (pa.types.is_string(kind) or pa.types.is_large_string(kind)):
        return _of_numbers(values.cast(pa.float64(), safe=False))
    with contextlib.suppress(pa.ArrowInvalid):
        return _of_numbers(values.cast(pa.float64()))
    for zone in (None, "UTC"):
        with contextlib.suppress(pa.ArrowInvalid):
            return _of_stamps(values.cast(pa.timestamp("us", zone)))
    coded = pc.dictionary_encode(values.fill_null(""))
    found = np.array([_read(text.strip()) for text in coded.dictionary.to_pylist()])
    day_first, month_first, numbers = found[coded.indices.to_numpy()].T
    same = np.array_equal(day_first, month_first, equal_nan=True)
    return Times(day_first, day_first if same else month_first, int(numbers.sum()))


def _of_numbers(numbers: pa.Array) -> Times:
    seconds = numbers.fill_null(math.nan).to_numpy()
    seconds = np.where(np.isfinite(seconds), seconds, math.nan)
    return Times(seconds, seconds, int(np.isfinite(seconds).sum()))


def _of_stamps(stamps: pa.Array) -> Times:
    seconds = stamps.cast(pa.int64()).cast(pa.float64(), safe=False).fill_null(math.nan)
    found = seconds.to_numpy() / 1e6
    return Times(found, found, 0)


def _read(text: str) -> tuple[float, float, bool]:
    """The seconds if the day comes first, if the month does, and whether it is a number."""
    if date := _NUMERIC_DATE.fullmatch(text):
        first, mark, second, year, clock = date.groups()
        year = year if len(year) == 4 else f"{19 if int(year) > 68 else 20}{year}"
        day_first = _of_date(f"{year}-{int(second):02}-{int(first):02}{clock}")
        if mark == ".":  # nobody writes the month first with dots
            return day_first, day_first, False
        return day_first, _of_date(f"{year}-{int(first):02}-{int(second):02}{clock}"), False
    if (number := cells.number(text)) is not None:
        return (number, number, True) if math.isfinite(number) else (math.nan, math.nan, False)
    return (*[_of_date(text)] * 2, False)  # type: ignore[return-value]


def _of_date(text: str) -> float:
    from dateutil import parser

    try:
        try:
            found = dt.datetime.fromisoformat(text)
        except ValueError:
            if re.match(
                r"\d{4}\W(?:1[3-9]|[2-9]\d)\W", text
            ):  # dateutil would swap it with the day
                return math.nan
            # dateutil fills a missing part from a default date. Two defaults show whether it did.
            defaults = dt.datetime(2000, 1, 1), dt.datetime(2004, 3, 2)
            found, again = (parser.parse(text, default=each, tzinfos=_offset) for each in defaults)
            if found != again:
                return math.nan
        return (
            (found.replace(tzinfo=found.tzinfo or dt.timezone.utc) - _EPOCH) // _MICROSECOND / 1e6
        )
    except (ValueError, OverflowError, KeyError):
        return math.nan


def _offset(name: str | None, seconds: int | None) -> int | None:
    """A zone's offset, which does not depend on the executor's own time zone."""
    return seconds if seconds is not None or name is None else 3600 * _HOURS[name]
