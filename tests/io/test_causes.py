"""A column of failure modes."""

import io
import warnings

import pandas as pd
import pytest

import iwjax
from iwjax.data.inputs import as_sample
from iwjax.io import Covariate, ReadOptions, load


def table(*modes):
    return "hours,mode\n" + "".join(f"{10.5 + 7 * i},{mode}\n" for i, mode in enumerate(modes))


def outcomes(reading):
    """Returns each row's mode, "?" for a failure that has none, and "+" for a running unit."""
    rows = zip(reading.cause, reading.running, strict=True)
    return ["+" if running else mode or "?" for mode, running in rows]


@pytest.mark.parametrize(
    "mark",
    [
        *("", "NA", "N/A", "-", "\u2014", "0", "0.0", "none", "OK", "no failure", "Censored"),
        *("SUSPENDED", "Running", "right-censored", "Lost to follow-up", "End of test"),
    ],
)
def test_the_usual_marks_are_running_units(read_text, mark):
    found = read_text(table("wear", mark, "surge", "Unknown", mark), cause="mode")
    assert outcomes(found) == ["wear", "+", "surge", "?", "+"]
    assert f"{repr(mark) if mark else 'empty cells'} = running" in found.description
    assert "'Unknown' = unknown mode" in found.description
    assert found.cautions == ()


@pytest.mark.parametrize(
    ("cells", "meant", "caution"),
    [
        ("A,B,C", "A,B,C", "'C' for a mode"),
        ("E,M,S", "E,M,S", "'S' for a mode"),
        ("wear,,S", "wear,+,S", "'S' for a mode"),
        ("wear,surge,S", "wear,surge,+", "'S' for a running unit"),
        ("1,2,C", "1,2,+", "'C' for a running unit"),
        ("brake,tyre,Suspension", "brake,tyre,+", "'Suspension' for a running unit"),
        ("wear,,Censored", "wear,+,+", "no label for running too"),
        ("Wear out,wear-out,WEAROUT,x", "Wear out,Wear out,Wear out,x", "for one mode"),
        ("Mode 1,mode1,1-2,12", "Mode 1,Mode 1,1-2,12", "'Mode 1' and 'mode1' for one mode"),
    ],
)
def test_a_guess_is_warned_of(read_text, cells, meant, caution):
    found = read_text(table(*cells.split(",")), cause="mode")
    assert outcomes(found) == meant.split(",")
    assert caution in found.cautions[0]


def test_a_plain_mark_leaves_no_doubt_about_the_modes(read_text):
    modes = ["A", "C", "S", "Suspension", "Rear suspension", "Shaft runout"]
    found = read_text(table(*modes, "Censored"), cause="mode")
    assert (outcomes(found), found.cautions) == ([*modes, "+"], ())


def test_beside_a_status_a_failure_may_have_no_mode(read_text):
    text = "hours,mode,state\n1.5,wear,F\n2,,F\n3,,S\n4,S,F\n5,overhaul,S\n6,none,F\n"
    found = read_text(text, cause="mode", skip_missing=True)
    assert outcomes(found) == ["wear", "?", "+", "S", "+", "?"]
    assert "empty cells and 'overhaul' = running" in found.description


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hours,mode,state\n1.5,wear,F\n2,Censored,F\n3,,S\n", "line 3.* says that it failed"),
        ("hours,mode,state\n1.5,wear,F\n2,x,F\n3,Wear,S\n", "line 4.* was running"),
        ("hours,mode,status\n1.5,wear,1\n2,,1\n3,,0\n", "--event status"),
        ("hours,mode\n1.5,wear\n2+,wear\n", "line 3.* its time says"),
        (table("?", "Censored"), "no failure's mode"),
        (table("wear", "#REF!", "surge"), "line 3.* spreadsheet error"),
    ],
)
def test_a_contradiction_is_refused(read_text, text, words):
    with pytest.raises(ValueError, match=words):
        read_text(text, cause="mode")


def test_columns_that_add_nothing_to_the_modes_are_not_asked_about(read_text):
    text = "hours,mode,status,sex,load\n1.5,wear,1,0,9\n2,x,1,1,8\n0,,0,1,7.5\n7,,0,0,3\n"
    assert outcomes(read_text(text, cause="mode")) == ["wear", "x", "+", "+"]


def test_intervals_counts_and_entry(read_text):
    text = (
        "lower,upper,mode,count,entry\n1,2,a,3,0\n2,,,4,1\n3,3,Censored,1,0\n1,4,,2,.5\n5,5,b,1,0"
    )
    found = read_text(text, cause="mode")
    assert outcomes(found) == ["a", "+", "+", "?", "b"]
    assert (found.weights.tolist(), found.entry.tolist()) == ([3, 4, 1, 2, 1], [0, 1, 0, 0.5, 0])


def test_an_end_date_without_a_mode_is_a_failure_if_running_units_have_none(read_text):
    rows = ["2020-03-01,wear", ",", "2020-05-01,", "2020-05-01,Suspended"]
    text = "from,to,mode\n" + "".join(f"2020-01-01,{row}\n" for row in rows)
    found = read_text(text, cause="mode", start="from", end="to", as_of="2020-12-31")
    assert (outcomes(found), found.time.tolist()) == (["wear", "+", "?", "+"], [60, 365, 121, 121])
    assert "for failures" in found.cautions[0]


def test_a_frame_with_numbered_modes_and_a_covariate():
    frame = pd.DataFrame({"t": [1.5, 2, 3, 4], "why": [2, None, 1, 0], "load": [5, 6, 8, 3]})
    found = load(frame, ReadOptions(cause="why", covariates=(Covariate("load"),)))
    assert outcomes(found) == ["2", "+", "1", "+"]


@pytest.mark.parametrize(
    "text", [table("a", "b", "a"), table("a", "Censored", "b"), "t,mode,event\n1.5,a,1\n2,,0\n"]
)
def test_an_unused_column_of_modes_is_pointed_to(text):
    assert "--cause mode" in load(io.StringIO(text)).description


@pytest.mark.parametrize(
    "cells", ["relapse,death,alive,?", "Wear,wear,S,surge", "A,B,C,", "2,1,0,-1", "a,Suspension,OK"]
)
def test_python_reads_labels_as_the_reader_does(cells):
    labels = cells.split(",")
    with warnings.catch_warnings(record=True) as from_file:
        warnings.simplefilter("always")
        read = iwjax.read(io.StringIO(table(*labels)), cause="mode")
    with warnings.catch_warnings(record=True) as from_python:
        warnings.simplefilter("always")
        given = as_sample(read.time, cause=labels)
    assert (given.causes, given.cause.tolist()) == (read.causes, read.cause.tolist())
    assert bool(from_file) == bool(from_python)
    assert len(read.causes) == 2 + ("C" in labels)


def test_groups_share_the_modes_of_the_whole_file(read_text):
    text = "hours,mode,lot\n1.5,b,x\n2,a,y\n3,,x\n4,?,y\n5,b,y\n"
    batch = read_text(text, cause="mode", by="lot").sample()
    assert batch.causes == ("a", "b")
    assert (batch[0].cause[:2].tolist(), batch[1].cause.tolist()) == ([2, 0], [1, -1, 2])
