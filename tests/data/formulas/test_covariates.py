"""The containers and types that covariates come in, and their levels."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from iwjax.data.formulas import column, learn, row_count
from iwjax.errors import DataError, IwjaxWarning

NAN = np.nan


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        (["b", None, "a"], ("a", "b")),
        (["b", NAN, "a"], ("a", "b")),
        (np.ma.array(["b", "c", "a"], mask=[0, 1, 0]), ("a", "b")),
        (pd.Series(["b", None, "a"], dtype="string"), ("a", "b")),
        (pd.Series([True, None, False], dtype="boolean"), (False, True)),
        (pd.Categorical(["a", None, "b"], ["z", "b", "a"]), ("b", "a")),
        (pd.Series(pd.Categorical([1, None, 2], [2, 1])), (2, 1)),
        (pl.Series(["b", None, "a"]), ("a", "b")),
        (pl.Series([True, None, False]), (False, True)),
        (pl.Series(["b", None, "a"], dtype=pl.Categorical), ("a", "b")),
        (pl.Series(["a", None, "b"], dtype=pl.Enum(["z", "b", "a"])), ("b", "a")),
    ],
)
def test_categories(values, levels):
    data = {"v": values}
    coding = learn("v", data)
    assert coding.levels == {"v": levels}
    assert coding.names == ("Intercept", f"v[T.{levels[1]}]")
    assert_array_equal(coding.columns(data)[1], [1, NAN, 0])
    assert column(data, "v").tolist() == [levels[1], None, levels[0]]


@pytest.mark.parametrize(
    "values",
    [
        [2, None, 1],
        np.ma.array([2, 5, 1], mask=[0, 1, 0]),
        pd.Series([2, None, 1], dtype="Int64"),
        pl.Series([2, None, 1]),
    ],
)
def test_integers_with_gaps(values):
    data = {"v": values}
    assert_array_equal(column(data, "v"), [2, NAN, 1])
    assert learn("v + C(v)", data).names == ("Intercept", "v", "C(v)[T.2]")


@pytest.mark.parametrize("container", [dict, pd.DataFrame, pl.DataFrame])
def test_floats_are_not_copied_and_other_columns_are_not_read(container):
    data = container({"x": np.arange(3.0), "day": [datetime.date(2020, 1, 1)] * 3})
    assert row_count(data) == 3
    assert np.shares_memory(learn("x", data).columns(data)[1], np.asarray(data["x"]))


def test_scalars_broadcast():
    coding = learn("temp + lot", {"temp": [1, 2], "lot": ["a", "b"]})
    new = {"temp": 40, "lot": "b"}
    assert_array_equal(coding.matrix(new), [[1, 40, 1]])
    assert_array_equal(coding.matrix(new | {"v": [1, 2]}), [[1, 40, 1]] * 2)
    assert [x.shape for x in coding.columns(new, rows=3)] == [(3,)] * 3
    assert coding.matrix(new | {"temp": []}).shape == (0, 3)
    assert learn("1", {}).matrix({}, rows=4).shape == (4, 1)
    counts = [row_count(each) for each in ({}, pd.DataFrame(), new, {"v": [[1, 2, 3]] * 2})]
    assert counts == [None, None, 1, 3]


def test_a_boolean_is_a_number_in_arithmetic():
    data = {"on": [True, False], "x": [2, 3]}
    coding = learn("on + I(on * x)", data)
    assert coding.names == ("Intercept", "on[T.True]", "I(on * x)")
    assert_array_equal(coding.matrix(data), [[1, 1, 2], [1, 0, 0]])


@pytest.mark.parametrize(
    ("learned", "asked"),
    [
        ([100.0, 150.0], 150),
        ([100, 150], "150.0"),
        (["1", "2"], 2.0),
        ([False, True], "true"),
        ([0.1, 1 / 3], np.float32(1 / 3)),
    ],
)
def test_levels_match_across_types(learned, asked):
    assert_array_equal(learn("0 + C(v)", {"v": learned}).matrix({"v": asked}), [[0, 1]])


@pytest.mark.parametrize(
    ("formula", "learned", "asked", "message"),
    [
        ("v", ["old", "new"], "neww", "column 'v': 'neww'. Did you mean 'new'.*: new, old"),
        ("C(v)", [10**9, 10**9 + 1], 10**9 + 2, "Unknown level"),
        ("C(v)", [*range(30)] * 2, 31, "18, 19, and so on"),
        ("v", [1, 2], ["1", "hot"], "'v' must hold numbers.*'hot'"),
    ],
)
def test_new_data_that_do_not_fit_the_coding(formula, learned, asked, message):
    coding = learn(formula, {"v": learned})
    with pytest.raises(DataError, match=message):
        coding.columns({"v": asked})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"Volts": 1, "w": 1}, "Unknown column 'volts'. Did you mean 'Volts'"),
        ({}, "Unknown column 'volts'"),
        (np.ones((2, 2)), "DataFrame, or a dict"),
        (pl.DataFrame({"volts": [1]}).lazy(), "not LazyFrame"),
        (pd.DataFrame([[1, 2]], columns=["volts"] * 2), "More than one column"),
        ({"volts": [1, 2], "w": [1, 2, 3]}, "'w' has 3 values.*'volts' has 2"),
        ({"volts": np.ones((2, 4)), "w": np.ones((3, 4))}, r"\(2,\) for 'volts', \(3,\) for 'w'"),
    ],
)
def test_unusable_covariates(data, message):
    with pytest.raises(DataError, match=message):
        learn("volts + w", data)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1.5, 2.0, "n/a"], r"'n/a' among its numbers.*C\(v\)"),
        (["1.5", "2.0", "n/a", "?"], "among its numbers"),
        (["a", "a"], "only the level 'a'"),
        ([f"unit {i}" for i in range(500)], "500 levels in 500 rows"),
        (pd.date_range("2020", periods=2), "dates.*timedelta64"),
        (pd.date_range("2020", periods=2, tz="UTC"), "dates"),
        (pl.Series([datetime.timedelta(1)]), "durations.*Divide"),
        ([1j, 2], "complex"),
        ([[1, 2], [3]], "different lengths"),
        ([], "no rows"),
    ],
)
def test_unusable_columns(values, message):
    with pytest.raises(DataError, match=message):
        learn("v", {"v": values})


def test_c_accepts_a_category_that_looks_like_spoilt_numbers():
    assert learn("C(v)", {"v": ["3a", 2, 1]}).levels == {"v": (1, 2, "3a")}


@pytest.mark.parametrize("container", [list, pd.Categorical])
def test_one_text_in_two_unicode_forms_is_one_level(container):
    composed, combining = "Orl\u00e9ans", "Orle\u0301ans"
    data = {"v": container([composed, "Lyon", combining, None])}
    coding = learn("v", data)
    assert len(coding.names) == 2
    assert_array_equal(coding.columns(data)[1], [1, 0, 1, NAN])
    assert [coding.columns({"v": [each]})[1][0] for each in (composed, combining)] == [1, 1]


def test_levels_that_differ_by_a_final_point_are_warned_of():
    with pytest.warns(IwjaxWarning, match=r"'Acme' and 'Acme\.' in column 'v'"):
        assert len(learn("v", {"v": ["Acme", "Acme.", "AA", "Aa"]}).names) == 4
