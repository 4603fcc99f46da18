"""Lifetimes from two columns of dates."""

import io
import re
from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from iwjax.errors import DataError
from iwjax.io import ReadOptions, load, read

AB = {"start": "a", "end": "b"}
STARTS = [datetime(2021, 3, 3), datetime(2019, 12, 25), datetime(2021, 9, 1)]
ENDS = [datetime(2021, 4, 5), datetime(2020, 3, 1), None]
DAYS, EVENTS = [33, 67, 121], [True, True, False]
FLEET = "a,b\n2021-03-03,2021-04-05\n2019-12-25,2020-03-01\n2021-09-01,"


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"),
        *("%d-%m-%Y", "%m/%d/%y", "%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%d%b%Y", "%a, %d %B %Y"),
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f", "%m/%d/%Y %I:%M %p", "%Y-%b-%d"),
    ],
)
def test_spellings(read_text, spelling, delimiter):
    columns = {"a": STARTS, "b": ENDS}
    frame = pd.DataFrame({k: [d and d.strftime(spelling) for d in v] for k, v in columns.items()})
    reading = read_text(frame.to_csv(index=False, sep=delimiter), **AB, as_of="2021-12-31")
    assert (reading.time.tolist(), reading.event.tolist()) == (DAYS, EVENTS)
    assert (reading.unit, reading.label) == ("days", "lifetime (days)")


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("kind", [lambda moment: moment, datetime.date])
@pytest.mark.parametrize(
    "as_of", [date(2021, 12, 31), pd.Timestamp("2021-12-31"), np.datetime64("2021-12-31")]
)
def test_frames(frame, kind, as_of):
    data = frame({"a": list(map(kind, STARTS)), "b": [end and kind(end) for end in ENDS]})
    sample = read(data, **AB, as_of=as_of)
    assert (sample.time.tolist(), sample.event.tolist()) == (DAYS, EVENTS)


def test_zones_count(read_text):
    text = (
        "a,b\n2021-03-27 12:00+01:00,2021-03-28T19:00:00+02:00\n"
        "2021-03-01 0:00Z,2021-03-01 1:00-0500"
    )
    assert read_text(text, **AB).time.tolist() == [1.25, 0.25]
    noon = {"a": [datetime(2021, 3, 27, 12)], "b": [datetime(2021, 3, 28, 19)]}
    berlin = pl.DataFrame(noon).with_columns(pl.all().dt.replace_time_zone("Europe/Berlin"))
    assert load(berlin, ReadOptions(**AB)).time.tolist() == [1.25]
    berlin = pd.DataFrame(noon).apply(lambda column: column.dt.tz_localize("Europe/Berlin"))
    assert load(berlin, ReadOptions(**AB)).time.tolist() == [1.25]


def test_day_and_month_are_never_guessed(read_text, refusal):
    text = "a,b\n01/02/2021,03/04/2021"
    assert re.search("line 2.*--date-order dmy.*--date-order mdy", refusal(text, **AB))
    assert read_text(text, **AB, date_order="dmy").time.tolist() == [61]
    assert read_text(text, **AB, date_order="mdy").time.tolist() == [61]
    text = "a,b\n01/02/2021,01/03/2021"
    assert read_text(text, **AB, date_order="dmy").time.tolist() == [28]
    assert read_text(text, **AB, date_order="mdy").time.tolist() == [1]
    assert read_text(text + "\n01/01/2021,13/01/2021", **AB).time.tolist() == [28, 12]


def test_a_short_year_that_could_come_first_is_mentioned(read_text):
    text = "a,b\n21/03/01,21/03/05"
    assert "--date-order ymd" in read_text(text, **AB).cautions[0]
    assert read_text(text, **AB, date_order="ymd").time.tolist() == [4]


@pytest.mark.parametrize("skip_missing", [False, True])
@pytest.mark.parametrize("empty", ["", "NA", "-"])
def test_running_units_need_a_date_and_are_never_left_out(read_text, refusal, empty, skip_missing):
    options = AB | {"skip_missing": skip_missing}
    assert re.search("line 4.*still running.*--as-of", refusal(FLEET + empty, **options))
    assert read_text(FLEET + empty, **options, as_of="31 Dec 2021").time.tolist() == DAYS


def test_running_units_on_top_are_data(read_text):
    text = "site,a,b,cost\n" + "N,2021-01-01,,\n" * 3 + "S,2021-01-01,2021-01-03,5\n" * 5
    assert read_text(text, **AB, as_of="2021-01-10").time.tolist() == [9] * 3 + [2] * 5


def test_with_events_counts_groups_and_entry(read_text):
    text = (
        "site,a,b,entry,failed,count\n"
        "N,2021-01-01,2021-01-11,2021-01-05,1,4\n"
        "S,2021-01-07,2021-01-09,2021-01-05,0,1\n"
        "N,2021-01-21,,2021-01-05,0,2\n"
        "S,2021-01-31,,2021-01-05,,7\n"
        "S,2021-01-01,,2021-01-05,1,9\n"
    )
    reading = read_text(text, **AB, by="site", as_of="2021-01-31", skip_missing=True)
    assert reading.time.tolist() == [10, 2, 10, 0]
    assert reading.event.tolist() == [True, False, False, False]
    assert (reading.entry.tolist(), reading.weights.tolist()) == ([4, 0, 0, 0], [4, 1, 2, 7])
    assert reading.group_index.tolist() == [0, 1, 0, 1]
    assert "left out 1 row of 5" in reading.description.lower()


def test_a_bare_as_of_date_admits_its_whole_day(read_text):
    text = "a,b\n2021-01-30 18:00,2021-01-31 12:00\n2021-01-31 08:00,"
    assert read_text(text, **AB, as_of="2021-01-31").time.tolist() == [0.75, 0]


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("2021-05-01,2021-04-01", {}, "line 3.*before the start"),
        ("2021-05-01,2021-04-01", {"positive": False}, "line 3.*before the start"),
        ("2021-05-01,2021-05-01", {}, "line 3.*on the day it started"),
        ("2021-05-01,", {"as_of": "2021-04-30"}, "line 3, column 'a'.*after the as-of date"),
        ("2021-04-01,2021-05-01", {"as_of": "2021-04-30"}, "column 'b'.*after the as-of date"),
        ("2021-05-01,", {"as_of": "01/06/2021"}, "two ways"),
        ("2021-05-01,", {"as_of": "soon"}, "not a date"),
        ("2021-02-30,2021-05-01", {}, "line 3.*not a day of the calendar"),
        ("2021-05-01,9999-12-31", {}, "line 3.*--as-of"),
        ("2021-05-01,unknown", {"as_of": "2021-06-01"}, "line 3.*--skip-missing"),
        ("2021-05-01,running", {"skip_missing": True}, "line 3.*empty the cell"),
        ("2021-05,2021-06-01", {}, "line 3.*not a date"),
        (",2021-06-01", {}, "line 3.*--skip-missing"),
        ("25/03/2021,04/26/2021", {}, "day first.*month first"),
        ("25/03/2021,26/04/2021", {"date_order": "mdy"}, "line 3.*--date-order"),
        ("2021-05-01 10:00Z,2021-06-01 10:00", {}, "time zone"),
        ("2021-05-01,2021-06-01", {"date_order": "dym"}, "dmy or mdy"),
        ("2021-05-01,2021-06-01", {"time": 1}, "--time or --start"),
    ],
)
def test_refusals(refusal, row, options, message):
    assert re.search(message, refusal(f"a,b\n2021-01-01,2021-02-01\n{row}", **AB, **options))


def test_two_columns_of_dates_point_to_the_options(read_text):
    with pytest.raises(DataError, match=r"--start a --end b.*start=\.\.\., end=\.\.\."):
        read(io.StringIO(FLEET))
    reading = read_text("a,b,cost\n2021-03-03,2021-04-05,61\n2019-12-25,2020-03-01,55")
    assert reading.time.tolist() == [61, 55]
    assert "--start a --end b" in reading.cautions[0]
