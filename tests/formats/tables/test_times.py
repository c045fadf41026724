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
