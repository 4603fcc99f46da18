"""Durations, in hours, and the choice between them and other columns."""

import io
import re
from datetime import timedelta
from math import inf

import numpy as np
import pandas as pd
import polars as pl
import pytest

from iwjax.errors import DataError, IwjaxWarning
from iwjax.io import ReadOptions, load, read

SPANS = [timedelta(minutes=45), timedelta(hours=26, minutes=15), timedelta(days=2, hours=3)]
HOURS = [0.75, 26.25, 51]
COST = [61, 55, 70]


@pytest.mark.parametrize(
    "text",
    [
        "0:45\n26:15\n51:00",
        "x\n00:45:00\n26:15:00\n51:00:00.000",
        "x\n0:45:00,0\n26:15:00,0\n51:00:00,0",
        "x\n" + "\n".join(map(str, SPANS)),
        "name,x\n" + "\n".join(f'A,"{span}"' for span in SPANS),
        "Trial 2024\n\nname;x\nA;0:45\nB;26:15\nC;51:00\nTotal;78:00",
        "name x\nA 0:45\nB 26:15\nC 51:00",
        "repair time,cost\n0:45,61\n26:15,55\n51:00,70",
        "x (mm:ss)\n45:00\n26:15:00\n51:00:00",
        "x\n45:00.0\n26:15:00\n51:00:00",
        pd.DataFrame({"duration": SPANS, "cost": COST}).to_csv(),
        pd.Series(SPANS, name="x").to_csv(index=False),
    ],
)
def test_written_durations(read_text, text):
    reading = read_text(text)
    assert (reading.time.tolist(), reading.unit) == (HOURS, "hours")
    assert reading.label.endswith("(hours)")
    assert "durations in hours" in reading.description


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame({"duration": SPANS, "cost": COST}),
        pd.Series(SPANS).astype("m8[s]"),
        pd.Series(SPANS).astype("m8[ns]"),
        pd.Series(SPANS, dtype=object),
        pd.Series(list(map(np.timedelta64, SPANS)), dtype=object),
        pl.DataFrame({"duration": SPANS, "cost": COST}),
        pl.Series(SPANS, dtype=pl.Duration("ns")),
    ],
)
def test_frames(source):
    reading = load(source)
    assert (reading.time.tolist(), reading.unit) == (HOURS, "hours")


@pytest.mark.parametrize("unit", ["m", "15m", "ms", "ns"])
@pytest.mark.parametrize("pool", [False, True])
def test_npy(tmp_path, unit, pool):
    spans = np.array(SPANS, "m8[us]").astype(f"m8[{unit}]")
    np.save(tmp_path / "x.npy", spans)
    assert load(tmp_path / "x.npy", ReadOptions(pool=pool)).time.tolist() == HOURS


def test_pooled_frames_are_not_read_as_ticks():
    frame = pd.DataFrame({"a": SPANS, "b": SPANS}).astype("m8[ns]")
    assert load(frame, ReadOptions(pool=True)).time.tolist() == np.repeat(HOURS, 2).tolist()


def test_months_have_no_length_in_hours(tmp_path):
    np.save(tmp_path / "x.npy", np.array([5, 9], "m8[M]"))
    with pytest.raises(DataError, match=r"row 1.*5 months"):
        load(tmp_path / "x.npy")


def test_small_and_negative_durations():
    spans = pd.Series(pd.to_timedelta([3600, -5_400_000_000_000], unit="ns"))
    assert load(spans, ReadOptions(positive=False)).time.tolist() == pytest.approx([1e-9, -1.5])


def test_two_fields_are_hours_and_minutes_with_a_warning():
    with pytest.warns(IwjaxWarning, match="'1:30' as hours and minutes.*duration_format="):
        assert read(io.StringIO("x\n1:30\n0:45")).time.tolist() == [1.5, 0.75]
    sample = read(io.StringIO("x\n1:30\n0:45"), duration_format="m:ss")
    assert sample.time.tolist() == [90 / 3600, 45 / 3600]


def test_two_fields_beside_three_need_their_format(read_text, refusal):
    text = "x\n45:00\n1:30:00"
    assert re.search("line 2.*--duration-format m:ss", refusal(text))
    assert read_text(text, duration_format="m:ss").time.tolist() == [0.75, 1.5]
    assert read_text(text, duration_format="h:mm").time.tolist() == [45, 1.5]


@pytest.mark.parametrize(
    "text", ["x\n<0:30\n2:00\n3:00+", "lower,upper\n,0:30\n2:00,2:00\n3:00,inf"]
)
def test_censored_durations(read_text, text):
    reading = read_text(text)
    assert (reading.time.tolist(), reading.upper.tolist()) == ([0, 2, 3], [0.5, 2, inf])


def test_entry_times_share_the_unit(read_text, refusal):
    rows = "\n30,1:30:00\n0,2:00:00"
    assert "'entry (hours)'" in refusal("entry,time" + rows)
    assert read_text("entry (min),time" + rows).entry.tolist() == [0.5, 0]
    assert read_text("entry,time\n0:30:00,1:30:00\n0,2:00:00").entry.tolist() == [0.5, 0]
    assert "unit is unknown" in refusal("lower,upper\n1,1:30:00\n2,4:00:00")


@pytest.mark.parametrize(
    ("name", "cells", "named"),
    [
        ("repair time", ["3 h", "5 h", "2 h"], "line 2.*'3 h'"),
        ("x", ["1h30", "2h10", "45min"], "line 2.*'1h30'"),
        ("x", ["PT1H", "PT2H30M", "PT3H"], "line 2.*'PT1H'"),
        ("x", ["1 hour 30 minutes", "2 hours", "5 minutes"], "line 2"),
        ("x", ["1.02:03:04", "2.00:00:00", "3.01:00:00"], "line 2"),
        ("x", ["#DIV/0!"] * 3, "line 2.*#DIV/0!"),
        ("x", ["3", "#REF!", "4.5"], "line 3.*#REF!"),
        ("repair time", ["1:30", "1:75", "2:00"], "line 3.*'1:75'"),
        ("repair time", ["1:30", "90", "2:00"], "line 3.*'90' has no unit"),
        ("repair time", ["long", "short", "long"], "line 2.*'long'"),
        ("repair time", ["NA"] * 3, "line 2.*'NA'"),
        ("time", ["about 3", "about 5", "about 2"], "line 2"),
        ("downtime", [""] * 3, "'downtime'.*--time"),
        ("job", ["1-02:30:00", "0-00:45:00", "2-11:00:05"], "line 2.*'1-02:30:00'"),
        ("x", ["1′30″", "0′45″", "2′10″"], "line 2"),
        ("arrival delay", ["1:30", "0:45", "2:10"], "--time 'arrival delay' or --time cost"),
        ("time", ["1:30", "0:45", "2:10"], "'time' and 'cost'.*--time"),
        ("time at failure", ["1:30", "0:45", "2:10"], "and 'cost'.*--time"),
        ("x", ["1:30", "26:45", "2:10"], "'x' and 'cost'.*--time"),
    ],
)
def test_the_data_never_lose_to_another_column(read_text, refusal, name, cells, named):
    text = f"{name},cost\n" + "\n".join(map("{},{}".format, cells, COST))
    assert re.search(named, refusal(text))
    assert read_text(text, time="cost").time.tolist() == COST


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        ("time,hours", "14:30", "09:10"),
        ("start time,flow", "14:30", "09:10"),
        ("logged at,flow", "14:30", "09:10"),
        ("time,value", "14:30", "09:10"),
        ("time,flow", "2:30 PM", "9:10 AM"),
        ("time,flow", "2020-01-01 14:30", "2020-01-02 09:10"),
        ("date,time,flow", "2020-01-01,14:30", "2020-01-02,09:10"),
        ("delay,hours", "26:30", "0:10"),
        ("life stage,mass", "young", "adult"),
        ("age (years),event,time", "61,1", "47,0"),
        ("age (years),event,time", "60-69,1", "40-49,0"),
    ],
)
def test_other_columns_leave_plain_data_alone(read_text, names, first, second):
    reading = read_text(f"{names}\n{first},5.5\n{second},3")
    assert (reading.time.tolist(), reading.unit) == ([5.5, 3], None)


@pytest.mark.parametrize("other", ["mileage", "age (years)", "labour hours"])
def test_durations_do_not_lose_to_a_covariate_with_a_unit(refusal, other):
    assert "could each hold" in refusal(f"repair,{other}\n26:30,5.5\n0:10,3")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("failed at,cost\n1:30,5.5\n0:45,3", "--time 'failed at'"),
        ("delay,hours\n26:30,5.5\n0:10,3", "--time delay"),
        ("peak_dt,peak_tm,flow\n2020-01-01,06:10,5.5\n2021-03-01,07:45,3", "--time peak_tm"),
        ("a,b,warranty months\n2020-01-01,2020-02-01,5.5\n2020-01-01,2020-03-01,3", "--start a"),
    ],
)
def test_what_could_have_been_the_data_is_never_passed_over_in_silence(read_text, text, advice):
    reading = read_text(text)
    assert reading.time.tolist() == [5.5, 3]
    assert advice in reading.cautions[0]


def test_a_column_taken_for_a_clock_is_mentioned(read_text):
    text = "time,flow\n" + "\n".join(f"0{hour}:00,{hour * hour}" for hour in range(2, 8))
    reading = read_text(text)
    assert reading.time.tolist() == [4, 9, 16, 25, 36, 49]
    assert "--time time" in reading.cautions[0]
    assert read_text(text, time="time").time.tolist() == [2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("text", ["x\n3 h\n5 min\n9 h", "x,unit\n3,h\n5,min\n9,h"])
def test_units_beside_the_numbers_must_agree(refusal, text):
    assert re.search("line 3.*'min' is another unit", refusal(text))


def test_numbers_with_one_unit_keep_it(read_text):
    reading = read_text("x\n5 days\n2 days\n9 days")
    assert (reading.time.tolist(), reading.unit) == ([5, 2, 9], "days")


def test_beside_events_a_covariate_with_a_unit_does_not_beat_durations(refusal):
    assert "'time' and 'age (years)'" in refusal("time,event,age (years)\n1:30,1,61\n0:45,0,47")
