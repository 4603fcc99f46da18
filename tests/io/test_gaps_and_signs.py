"""Missing values, open ends and values that are not positive; and the advice about them."""

import io
import re
from math import inf

import pandas as pd
import polars as pl
import pytest

from iwjax.errors import DataError, IwjaxWarning
from iwjax.io import ReadOptions, load, read


@pytest.mark.parametrize(
    ("text", "options", "count"),
    [
        ("x\nNA\n5\nnan\n7", {}, 2),
        ("name,x\nA,\nB,\nC,\nD,5\nE,n/a\nF,7", {}, 4),
        ("x,event\n5,1\n6,\n7,0", {}, 1),
        ("x,count\n5,1\n6,NA\n7,3", {}, 1),
        ("entry,x\n0,5\n,9\n1,7", {}, 1),
        ("site,x\nnone,5\n,9\nunknown,7", {"by": "site"}, 1),
        ("x\n5:00:00\nNaT\n7:00:00", {}, 1),
        ("lower,upper\n5,\n,\n7,9\n-inf,inf", {"lower": 1, "upper": 2}, 1),
        ("a,b\n5,NA\nNA,7", {"pool": True}, 2),
    ],
)
def test_missing_values_are_left_out_when_asked(read_text, refusal, text, options, count):
    assert "--skip-missing" in refusal(text, **options)
    reading = read_text(text, **options, skip_missing=True)
    assert reading.time.tolist() == [5, 7]
    assert any(re.match(f"left out {count} (row|cell)", caution) for caution in reading.cautions)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_the_count_is_a_warning_in_python(frame):
    data = frame({"x": [5.0, None, 7.0], "note": [None, "a", None]})
    with pytest.raises(DataError, match="skip_missing=True"):
        read(data)
    with pytest.warns(IwjaxWarning, match="out 1 row of 3"):
        assert read(data, skip_missing=True).time.tolist() == [5, 7]


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "1.o", "ND", "inf", "lost"])
def test_bad_cells_are_not_missing(refusal, cell):
    message = refusal(f"x\n5\nNA\n{cell}\n7\n8", skip_missing=True)
    assert f"line 4, column 'x': {cell!r}" in message
    assert "delete" not in message.lower()


def test_a_marked_value_needs_no_event_cell(read_text):
    reading = read_text("x,event\n5,1\n8+,\n7,0", skip_missing=True)
    assert (reading.time.tolist(), reading.event.tolist()) == ([5, 8, 7], [True, False, False])


@pytest.mark.parametrize("text", ["x,event\n5,1\n,0\n7,1", "x,event\n5,1\n9,\n7,1"])
def test_leaving_out_what_may_be_running_units_warns_of_bias(read_text, text):
    assert "biased" in read_text(text, skip_missing=True).cautions[-1]


def test_nothing_left(refusal):
    assert "every row" in refusal("x,event\n5,\n,1", time="x", event="event", skip_missing=True)


@pytest.mark.parametrize(
    ("text", "positive", "lower", "upper"),
    [
        ("lower,upper\n,3\n0,4\n0,\n3,inf", True, [0, 0, 0, 3], [3, 4, inf, inf]),
        ("lower,upper\n-inf,3\n,4\n0,5", True, [-inf, -inf, 0], [3, 4, 5]),
        ("lower,upper\n\u2212Inf,3\n2,+Inf", True, [-inf, 2], [3, inf]),
        ("lower,upper\n,3\n-2,0", False, [-inf, -2], [3, 0]),
        ("lower,upper\n,-3\n0,4", False, [-inf, 0], [-3, 4]),
        ("x\n<1\n-5\n0", False, [-inf, -5, 0], [1, -5, 0]),
        ("x\n<0\n5", False, [-inf, 5], [0, 5]),
        ("x\n<1\n5\n0+", True, [0, 5, 0], [1, 5, inf]),
    ],
)
def test_open_lower_ends(read_text, text, positive, lower, upper):
    reading = read_text(text, positive=positive)
    assert (reading.time.tolist(), reading.upper.tolist()) == (lower, upper)


def test_a_unit_censored_at_age_zero_is_read(read_text):
    reading = read_text("x,event\n0,0\n5,1")
    assert (reading.time.tolist(), reading.event.tolist()) == ([0, 5], [False, True])


def test_a_zero_and_a_negative_value_get_the_advice_that_applies(refusal):
    zero, negative = refusal("x\n0\n5"), refusal("x\n-2\n5")
    for way in ("--min-loc -inf", "positive=False"):
        assert way in zero
        assert way in negative
    for way in ("<limit", "--family exponential"):
        assert way in zero
        assert way not in negative


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x\n5\n7\nsigned\n\nSource: log", [5, 7]),
        ("x\n3\n4\n5\n7\n9\n28\n\nSource: log", [3, 4, 5, 7, 9]),
    ],
)
def test_the_footer_advised_counts_the_notes_below(read_text, refusal, text, values):
    footer = int(re.search(r"--footer (\d+)", refusal(text))[1])
    assert read_text(text, footer=footer).time.tolist() == values


def test_no_footer_is_advised_that_would_cut_off_values(refusal):
    assert "--footer" not in refusal("x\n5\n7\nlost\n9")


def test_a_frame_takes_the_footer_advised():
    frame = pd.DataFrame({"x": ["5", "7", "total"]})
    with pytest.raises(DataError, match="--footer 1"):
        load(frame)
    assert load(frame, ReadOptions(footer=1)).time.tolist() == [5, 7]


def test_pooling_is_advised_only_where_every_column_is_data(refusal):
    assert "--pool" in refusal("a,b\n5,3\n9,4.5")
    assert "--pool" not in refusal("id,a,b\n1,5,3\n2,9,4.5")


def test_python_callers_are_told_the_keyword():
    with pytest.raises(DataError, match=r"In Python: time=\.\.\."):
        read(io.StringIO("a,b\n5,3\n9,4.5"))


def test_interval_ends_beside_other_numbers_are_advised_together(read_text, refusal):
    text = "lower,upper,cost\n1,3,61\n4,9,55"
    assert "--lower lower --upper upper" in refusal(text)
    assert read_text(text, lower="lower", upper="upper").upper.tolist() == [3, 9]


@pytest.mark.parametrize(("text", "limit"), [("x\n0\n5", 0.1), ("x\n0\n5:00:00", 30 / 3600)])
def test_the_limit_advised_for_a_zero_can_be_read(read_text, refusal, text, limit):
    example = re.search(r"such as (<\S+)\)", refusal(text))[1]
    assert read_text(text.replace("0", example, 1)).upper.tolist() == [limit, 5]
