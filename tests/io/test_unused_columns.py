"""A column that could change the likelihood is read, asked about or warned of."""

import numpy as np
import pytest

from iwjax.io import Covariate

COUNTED = "{},State,Hours\n30,S,5000\n1,F,1298\n1,F,1390\n2,F,3187\n1,F,3241\n90,S,4000\n"
FOLLOWED = "{},years,event\n0,3.5,1\n2.5,4.1,0\n1.2,2.0,1\n0.4,6.3,1\n4.0,5.2,0\n0,1.1,1\n"


@pytest.mark.parametrize(
    "name",
    ["Number in Group", "Number of units", "No. of units", "# of items", "n_units", "UnitCount"],
)
def test_plain_names_of_counts_are_read(read_text, name):
    found = read_text(COUNTED.format(f'"{name}"'))
    assert (found.weights.sum(), found.cautions) == (125, ())
    assert "125 units; 120 right-censored" in found.description


@pytest.mark.parametrize("name", ["Units", "N", "weight", "Group size", "Stückzahl", "xyz"])
def test_other_possible_counts_are_warned_of_until_settled(read_text, name):
    text = COUNTED.format(name)
    (caution,) = read_text(text, time="hours").cautions
    assert "--count" in caution
    assert read_text(text, time="hours", count=name).weights.sum() == 125
    assert not read_text(text, time="hours", ignore=(name,)).cautions


def test_a_table_of_inspections_may_have_counts_under_any_name(read_text):
    text = "hours,status,wheels\n4,Right,39\n10,Left,4\n10,Right,49\n14,Left,2\n14,Right,31\n"
    assert "--count wheels" in read_text(text).cautions[0]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Serial number", "1041 2207 1990 1002 3100 1500"),
        ("Unit", "1 2 3 4 5 6"),
        ("celsius", "40 40 60 60 80 80"),
        ("stage", "1 1 2 1 3 4"),
        ("weight (kg)", "71 80 66 93 58 77"),
        ("size", "20 35 12 50 20 8"),
        ("nodes", "1 4 12 1 7 1"),
        ("age", "61 45 70 58 66 49"),
    ],
)
def test_ordinary_covariates_draw_no_warning(read_text, name, cells):
    rows = zip(cells.split(), COUNTED.splitlines()[1:], strict=True)
    text = "".join(f"{cell},{row.partition(',')[2]}\n" for cell, row in rows)
    found = read_text(f"{name},State,Hours\n{text}", time="hours")
    assert (found.weights, found.entry, found.cautions) == (None, None, ())


@pytest.mark.parametrize("name", ["age at entry", "tstart", "Enrolled", "from", "xyz"])
def test_possible_entry_times_are_warned_of(read_text, name):
    (caution,) = read_text(FOLLOWED.format(name), time="years").cautions
    assert "--entry" in caution


def test_an_entry_column_in_a_formula_still_truncates(read_text):
    text, wanted = FOLLOWED.format("entry"), (Covariate("entry"),)
    found = read_text(text, covariates=wanted)
    assert found.entry.tolist() == found.covariates["entry"].tolist() == [0, 2.5, 1.2, 0.4, 4, 0]
    assert "--ignore entry" in found.cautions[0]
    assert not read_text(text, covariates=wanted, entry="entry").cautions
    assert read_text(text, covariates=wanted, ignore=("entry",)).entry is None


def test_one_slip_does_not_hide_entry_times(read_text):
    text = FOLLOWED.format("entry") + "4.1,4,1\n"
    assert "--entry entry" in read_text(text, covariates=(Covariate("entry"),)).cautions[0]


def test_counts_that_are_large_for_the_running_units(read_text):
    text = "hours,state,Pumps\n10,F,2\n25,F,2\n31,F,1\n77,F,3\n500,S,91\n"
    assert "--count Pumps" in read_text(text).cautions[0]


def test_a_last_inspection_is_a_lower_end(read_text):
    text = "Number in State,Last Inspected,State,State End Time\n2,30,F,32\n1,0,F,9\n5,40,S,40\n"
    assert ends(read_text(text)) == [(30, 32), (0, 9), (40, np.inf)]
    assert "--lower 'Last Inspected'" in read_text(text, time=4).cautions[0]


def test_initials_of_statuses_need_naming(read_text):
    text = "hours,type\n4,L\n5,R\n9,E\n"
    assert "--event type" in read_text(text).cautions[0]
    assert ends(read_text(text, event="type")) == [(0, 4), (5, np.inf), (9, 9)]


def test_a_year_of_entry_is_only_a_covariate(read_text):
    found = read_text("entry,hours\n1995,3.5\n1998,4\n2003,2\n", covariates=(Covariate("entry"),))
    assert (found.entry, found.cautions) == (None, ())


@pytest.mark.parametrize(
    ("name", "cells", "flag"), [("state", "F S F", "--event"), ("count", "3 1 7", "--count")]
)
def test_a_covariate_that_is_named_for_a_role_is_warned_of(read_text, name, cells, flag):
    text = "".join(
        f"{cell},{hours}\n" for cell, hours in zip(cells.split(), (5, 9, 2), strict=True)
    )
    assert flag in read_text(f"{name},hours\n{text}", covariates=(Covariate(name),)).cautions[0]


def ends(reading):
    return list(zip(reading.time.tolist(), reading.upper.tolist(), strict=True))


@pytest.mark.parametrize("words", ["Left Right Failed", "left-censored right_censored exact"])
def test_statuses_beside_one_time(read_text, words):
    text = "hours,status\n4,{}\n10,{}\n7,{}\n".format(*words.split())
    assert ends(read_text(text)) == [(0, 4), (10, np.inf), (7, 7)]


@pytest.mark.parametrize(
    ("left", "right", "exact"), [("1,1", "3,3", "5,5"), ("0,1", "3,", "5,"), ("1,", "0,3", "5,5")]
)
def test_statuses_beside_two_ends(read_text, left, right, exact):
    text = f"lower,upper,event,volts\n{left},Left,9\n1,2,Interval,9\n{right},Right,7\n{exact},F,4\n"
    wanted = [(0, 1), (1, 2), (3, np.inf), (5, 5)]
    assert ends(read_text(text)) == wanted
    assert ends(read_text(text, lower=1, upper=2, event=3)) == wanted


def test_the_ends_show_how_a_censored_unit_is(read_text):
    text = "lower,upper,type\n,5,censored\n1,2,censored\n3,3,censored\n4,4,exact\n"
    assert ends(read_text(text)) == [(0, 5), (1, 2), (3, np.inf), (4, 4)]


def test_groups_of_statuses_stay_groups_with_a_warning(read_text):
    found = read_text("days,outcome\n4,dead\n9,alive\n2,dead\n", by="outcome")
    assert (found.groups, found.event) == (("dead", "alive"), None)
    assert "--event outcome" in found.cautions[0]


def test_a_suspension_beside_equal_ends_is_no_failure(read_text):
    found = read_text("a,b,state\n1,2,F\n3,3,S\n", lower="a", upper="b")
    assert ends(found) == [(1, 2), (3, np.inf)]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("hours,event\n4,Interval\n5,Right\n", "--lower and --upper"),
        ("lower,upper,event\n1,2,Interval\n3,9,Right\n", "line 3.*needs one time"),
        ("lower,upper,censored\n4,4,no\n,5,yes\n", "line 3.*--ignore censored"),
        ("lower,upper,event\n2,2,Interval\n3,,Right\n", "line 2.*two different ends"),
        ("months,status\n4,dead\n5,alive\n9,dead\n2,dead\n3,dead\n7,left\n", "line 7.*left-cens"),
    ],
)
def test_a_status_that_does_not_fit_its_row_is_refused(read_text, text, advice):
    with pytest.raises(ValueError, match=advice):
        read_text(text)


def test_left_and_right_may_be_sides(read_text):
    text = "hours,{}\n4,Left\n5,Right\n9,Left\n"
    assert not read_text(text.format("Eye")).cautions
    assert "--event kind" in read_text(text.format("kind")).cautions[0]
    assert ends(read_text(text.format("kind"), event="kind")) == [(0, 4), (5, np.inf), (0, 9)]


def test_usgs_peaks_with_their_codes(read_text):
    rows = [(1950, 900, ""), (1951, 120, "4"), (1952, 5000, "2,8"), (1953, 7000, "7")]
    text = "# A gauge\nagency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd\tgage_ht\n"
    text += "5s\t15s\t10d\t8s\t33s\t8s\n"
    text += "".join(f"USGS\t01000000\t{y}-03-00\t{q}\t{code}\t3.{q}\n" for y, q, code in rows)
    for options in ({}, {"time": "peak_va"}, {"header": 2}):
        found = read_text(text, **options)
        assert ends(found) == [(900, 900), (0, 120), (5000, np.inf), (7000, 7000)]
        assert len(found.cautions) == 1
        assert "historic" in found.cautions[0]
    assert read_text(text, time="gage_ht", ignore=("peak_cd",)).time[0] == 3.9
    autumn = text.replace("1950-03", "1949-10").replace("\t4\t", "\t4.0\t")
    found = read_text(autumn, covariates=(Covariate("year"),))
    assert (found.covariates["year"].tolist(), found.time[1]) == ([1950, 1951, 1952, 1953], 0)
    two = text.replace("01000000\t1953", "02000000\t1953")
    assert "--by site_no" in read_text(two).cautions[0]
