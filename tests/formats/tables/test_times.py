import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from windfatigue.errors import InputError, InputWarning
from windfatigue.formats.tables.times import AmbiguousDatesError, parse_times

MOMENT = np.datetime64("2024-01-31T13:50")
FORMATS = [
    "%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S", "%B %d, %Y %H:%M:%S", "%Y%m%d%H%M%S",
    "%a, %d-%b-%Y %H:%M:%S", "%Y%m%dT%H%M%S",
]  # fmt: skip


def parse(*cells, day_first=None):
    return parse_times(pd.Series(cells), "here", day_first)


@settings(max_examples=30)
@given(
    st.lists(st.datetimes(dt.datetime(1980, 1, 1), dt.datetime(2090, 1, 1)), max_size=4),
    st.sampled_from(FORMATS),
)
def test_written_dates_are_read_back(moments, spelling):
    moments = [moment.replace(microsecond=0) for moment in [*moments, MOMENT.item()]]
    assert parse(*(moment.strftime(spelling) for moment in moments)).values.tolist() == moments


@pytest.mark.parametrize(
    ("cell", "zoned"),
    [
        (202401311350, False),
        (45322.5764, False),
        (45322.576388889, False),
        ("31. Januar 2024 13:50", False),
        ("2024年1月31日 13:50", False),
        (pd.Timestamp(MOMENT), False),
        (1706709000, True),
        (1706709000000, True),
        ("2024-01-31T14:50:00+01:00", True),
        ("31/01/2024 08:20 -05:30", True),
        ("2024-01-31 14:50 CET", True),
        (pd.Timestamp("2024-01-31 14:50", tz="Europe/Paris"), True),
    ],
)
def test_one_moment_in_many_spellings(cell, zoned):
    times = parse(cell, None)
    assert (times.values[0], times.zoned) == (MOMENT, zoned)
    assert np.isnat(times.values[1])


def test_midnight_may_be_written_as_24():
    assert parse("30.01.2024 24:00").values[0] == np.datetime64("2024-01-31")


def test_an_open_order_of_day_and_month_needs_the_setting():
    with pytest.raises(AmbiguousDatesError, match=r"data row 2.*reading\.day_first"):
        parse("01/01/2024", "01/02/2024")
    assert parse("01/02/2024", day_first=True).values[0] == np.datetime64("2024-02-01")
    assert parse("01/02/2024", day_first=False).values[0] == np.datetime64("2024-01-02")


def test_a_short_year_is_assumed_aloud():
    with pytest.warns(InputWarning, match="as the year"):
        assert parse("31/01/24 13:50").values[0] == MOMENT


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["31/01/2024", "01/31/2024"], "has the day first, and .* the month"),
        (["2024-01-31", "soon"], "data row 2: 'soon' is not a date"),
        (["2023-02-29 10:00"], "not a valid date"),
        (["31 Foo 2024"], "not a valid date"),
        (["2024-01-31 10:00Z", "2024-01-31 10:10"], "row 2.*no UTC offset"),
        ([0.0, 600.0], "are not dates"),
    ],
)
def test_bad_dates_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        parse(*cells)


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["23:59:59.5", "00:00:00", None, "00:00:00.500000"], [86399.5, 86400, np.nan, 86400.5]),
        (["0:10", "0:00", "23:50"], [87000, 86400, 85800]),
        (["11:50 PM", "12:00 AM", "12:10 a.m."], [85800, 86400, 87000]),
        (["23:50:00", "24:00:00", "100:00:00"], [85800, 86400, 360000]),
        (["0 days 23:00:00", "1 days 00:00:01", "2.00:00:00"], [82800, 86401, 172800]),
        (["59:59.9", "00:00.0", "00:00,1"], [3599.9, 3600, 3600.1]),
        (pd.to_timedelta([0, 1.5], unit="s"), [0, 1.5]),
    ],
)
def test_a_clock_without_a_date_runs_on_past_midnight(cells, seconds):
    times = parse_times(pd.Series(cells), "here")
    assert not times.dated
    assert (times.values - np.datetime64(0, "s")) / np.timedelta64(1, "s") == pytest.approx(
        seconds, nan_ok=True
    )


@pytest.mark.parametrize("cell", ["Jan 31, 01:50 pm", "31 Jan 13:50", "31.01. 13:50", "1/31 13:50"])
def test_an_hour_is_not_taken_for_a_missing_year(cell):
    with pytest.warns(InputWarning, match="has no year"):
        assert parse_times(pd.Series([cell]), "here").values[0] == np.datetime64("2000-01-31T13:50")
