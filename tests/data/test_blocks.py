"""Blocks of dates, against the calendar."""

import pandas as pd
import pytest

from iwjax.data.blocks import are_too_close, blocks_of, split_by_coverage


def test_water_years_of_days_with_a_year_missing():
    days = pd.date_range("1999-07-01", "2003-09-30")
    days = days[(days < "2000-10-01") | (days >= "2001-10-01")]
    kept, skipped = split_by_coverage(blocks_of(days, "YS-OCT", "date"), "YS-OCT", 0.5)
    assert skipped == [(pd.Timestamp("1998-10-01"), 0, 92, 365)]
    assert [(x.label.year, x.stop - x.start, x.steps) for x in kept] == [
        (1999, 366, 366),
        (2001, 365, 365),
        (2002, 365, 365),
    ]


@pytest.mark.parametrize(
    ("dates", "close"),
    [
        (["2000-12-31", "2001-01-01"], False),
        (["2000-12-31", "2001-01-01", "2002-12-30", "2003-01-02", "2004-06-01"], False),
        (["2000-01-01", "2000-01-01", "2001-01-01", "2001-01-01", "2002-01-01"], False),
        (["2001-01-01", "2001-02-01", "2001-03-01"], False),
        (["2000-01-03", None, "2000-01-01", "2000-01-02", "2005-01-01"], True),
    ],
)
def test_dates_are_too_close_by_their_typical_step(dates, close):
    assert are_too_close(pd.DatetimeIndex(dates)) == close
