"""The years of a grid's steps, and the matching of pandas covariates to them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from iwjax import DataError, IwjaxWarning
from iwjax.grids.cf.step_dates import dates_along
from iwjax.grids.trends import find_covariates

YEARS = np.arange(1981, 1987)
STARTS = pd.date_range("1981", periods=6, freq="YS")
WARMING = YEARS / 1000


def steps(values, **attrs):
    return xr.DataArray(np.zeros(len(values)), {"time": ("time", values, attrs)})


def read(name, data, covariates=None, dim="time"):
    return np.asarray(find_covariates({"loc": name}, covariates, data, dim)[name])


@pytest.mark.parametrize("calendar", ["standard", "NoLeap", "360_day", "360", "julian"])
@pytest.mark.parametrize(
    ("units", "values"),
    [
        ("years since 1981-1-1 00:00:00", np.arange(6)),
        ("years since 0000-01-01", YEARS + 0.5),
        ("common_years since 1990", np.arange(-9.0, -3)),
        ("months since 1980-12-31", np.arange(1, 72, 12)),
        ("months since 1960-01-01", np.arange(263.5, 330, 12)),
        ("days since 1981-01-01", np.arange(6) * 365 + 100),
    ],
)
def test_years_in_any_units_and_calendar(units, values, calendar):
    assert list(read("year", steps(values, units=units, calendar=calendar))) == list(YEARS)


def test_twelfths_of_a_year_are_months():
    data = steps((1981 + np.arange(24) / 12).astype("f4"), units="years since 0-1-1")
    dates = dates_along(data, "time", None).values
    assert [(x.month, x.day) for x in dates] == [(1 + i % 12, 1) for i in range(24)]


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_step_with_no_time_has_no_year(calendar):
    data = steps([9, np.nan, 9.969209968386869e36], units="days since 1981-1-1", calendar=calendar)
    data.time.encoding["dtype"] = np.dtype(float)
    np.testing.assert_array_equal(read("year", data), [1981, np.nan, np.nan])


def test_units_that_are_no_dates_are_named():
    with pytest.raises(DataError, match=r"'eons since 1981'.*among the covariates"):
        read("year", steps(YEARS, units="eons since 1981"))


@pytest.mark.parametrize("decode", [False, True])
def test_a_year_is_that_of_the_bounds(decode):
    days = 365 * np.arange(7)
    data = steps(days[1:], units="days since 1981-1-1", calendar="noleap", bounds="edges")
    file = xr.Dataset({"v": data, "edges": (("time", "side"), np.c_[days[:-1], days[1:]])})
    file = xr.decode_cf(file, decode_times=decode)
    assert list(read("year", file.v, file)) == list(YEARS)
    with pytest.warns(IwjaxWarning, match="the bounds 'edges' are neither"):
        read("year", file.v)
    with pytest.warns(IwjaxWarning, match="do not fit"):
        read("year", file.v, {"edges": file.edges[::-1]})


def test_stacked_members_have_years_and_take_a_series():
    data = steps(STARTS).expand_dims(member=[0, 1]).stack(sample=["time", "member"])
    assert list(read("year", data, dim="sample")) == list(YEARS.repeat(2))
    for series in (pd.Series(WARMING, YEARS)[::-1], pd.Series(WARMING, STARTS).repeat(2)):
        assert list(read("x", data, {"x": series}, "sample")) == list(WARMING.repeat(2))
    data = data.reset_index("sample").rename(time="issued")
    with pytest.raises(DataError, match="'issued' or 'valid'"):
        read("year", data.assign_coords(valid=data.issued), dim="sample")


LONGER = np.arange(1990, 1975, -1)


@pytest.mark.parametrize(
    "times",
    [STARTS, YEARS, xr.date_range("1981", periods=6, freq="YS-JUL", calendar="360_day").values],
)
@pytest.mark.parametrize(
    "index",
    [
        LONGER,
        LONGER + 0.5,
        LONGER.astype(str),
        [f"{year}-12-31" for year in LONGER],
        pd.to_datetime(LONGER.astype(str), utc=True),
        pd.PeriodIndex(LONGER.astype(str), freq="Y"),
        pd.MultiIndex.from_product([["global"], LONGER]),
    ],
)
def test_a_frame_is_aligned_by_its_index(times, index):
    frame = pd.DataFrame({"x": LONGER / 1000, "year": LONGER}, index)
    assert list(read("x", steps(times), frame)) == list(WARMING)


def test_months_take_the_value_of_their_month_or_year():
    months = pd.date_range("1981", periods=72, freq="MS")
    data, monthly = steps(months), pd.Series(np.arange(72), months + pd.Timedelta(days=14))
    assert list(read("x", data, {"x": monthly[::-1]})) == list(range(72))
    assert list(read("x", data, {"x": pd.Series(WARMING, STARTS)})) == list(WARMING.repeat(12))


@pytest.mark.parametrize("index", [None, np.arange(130, 136), list("abcdef")])
def test_an_index_that_says_nothing_leaves_the_order(index):
    assert list(read("x", steps(STARTS), {"x": pd.Series(WARMING, index)})) == list(WARMING)


@pytest.mark.parametrize(
    ("times", "covariates", "words"),
    [
        (STARTS, {"x": pd.Series(WARMING, YEARS + 1)}, "lacks 1 of the steps .* first in 1981"),
        (STARTS, {"x": pd.Series(1, pd.date_range("1981", "1987", freq="MS"))}, "more than one"),
        (STARTS, {"x": pd.Series(1, np.r_[YEARS, 1981])}, "more than one"),
        (STARTS, pd.DataFrame({"x": WARMING, "Year": YEARS[::-1]}), "set_index"),
        (np.arange(6), {"x": pd.Series(WARMING, STARTS[::-1])}, "do not rise"),
        (list("abcdef"), {"x": pd.Series(WARMING, list("fedcba"))}, "another order"),
    ],
)
def test_what_cannot_be_aligned_is_refused(times, covariates, words):
    with pytest.raises(DataError, match=words):
        read("x", steps(times), covariates)


def test_water_years_dated_by_opposite_ends_are_warned_of():
    starts = pd.date_range("1981-10-01", periods=6, freq="YS-OCT")
    by_end = pd.Series(np.arange(12), pd.date_range("1978-09-30", periods=12, freq="YE-SEP"))
    with pytest.warns(IwjaxWarning, match="dated in different months"):
        read("x", steps(starts), {"x": by_end})
