"""Times as tables hold them, and as people write them."""

import datetime as dt
import math

import pyarrow as pa
import pytest

from icm_spark.learning.times import read_times

MOMENT = dt.datetime(2024, 3, 15, 14, 30, tzinfo=dt.timezone.utc)


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-15 14:30:00",
        "2024-03-15T14:30:00Z",
        "2024-03-15T16:30:00+02:00",
        "2024/03/15 14:30",
        "15.03.2024 14:30",
        "15/03/2024 14:30:00",
        "15/3/24, 2:30 PM",
        "15-Mar-2024 14:30",
        "March 15th, 2024 at 2:30pm",
        "Fri Mar 15 14:30:00 +0000 2024",
        "Fri, 15 Mar 2024 10:30:00 EDT",
    ],
)
def test_one_moment_in_many_spellings(text):
    for beside in ([], ["1 Jan 2020"]):
        assert read_times(pa.array([text, *beside])).day_first[0] == MOMENT.timestamp()


@pytest.mark.parametrize(
    "text", ["soon", "14:30", "March 15", "31/02/2024", "2024-13-01", "inf", "1 Jan 2020 10:00 XYZ"]
)
def test_what_is_no_whole_time_is_not_guessed(text):
    found = read_times(pa.array([text]))
    assert math.isnan(found.day_first[0]) and math.isnan(found.month_first[0])


def test_dates_with_two_readings_keep_both():
    found = read_times(pa.array(["01/02/2024", "02/13/2024"]))
    assert found.day_first[0] - found.month_first[0] == 30 * 86400
    assert math.isnan(found.day_first[1]) and not math.isnan(found.month_first[1])


def test_typed_columns():
    for values in ([MOMENT], [MOMENT.timestamp()], [int(MOMENT.timestamp())], ["1,710,513,000"]):
        assert read_times(pa.array(values)).day_first.tolist() == [MOMENT.timestamp()]
    assert read_times(pa.array([dt.date(1970, 1, 2)])).day_first.tolist() == [86400]
