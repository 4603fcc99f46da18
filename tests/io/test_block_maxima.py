"""The maxima of a dated series, against pandas, and the warning for one that is fitted whole."""

import io

import numpy as np
import pandas as pd
import pytest

import iwjax
from iwjax.io import Covariate

DAYS = pd.date_range("2001-01-01", "2006-03-31")
RAIN = pd.Series(np.random.default_rng(3).gamma(0.4, 9, len(DAYS)).round(1), DAYS, name="rain")
YEARLY = RAIN[:"2005"].resample("YS").max().tolist()  # 2006 has a quarter of its days


def csv(series, spelling="%Y-%m-%d", **options):
    return series.rename_axis("date").to_csv(date_format=spelling, **options)


@pytest.mark.parametrize(
    "text",
    [
        csv(RAIN),
        csv(RAIN[::-1], "%d/%m/%Y"),
        csv(RAIN, "%Y%m%d"),
        csv(RAIN, "%d.%m.%Y", sep=";", decimal=","),
        csv(RAIN, "%Y,%m,%d").replace('"', "").replace("date", "Year,Month,Day"),
        csv(RAIN, "%Y,%j").replace('"', "").replace("date", "YYYY,DOY"),
        csv(RAIN.tz_localize("Australia/Sydney"), "%Y-%m-%dT%H:%M%z"),
        csv(RAIN.resample("MS").max(), "%Y-%m"),
        csv(pd.concat([RAIN, RAIN.shift(freq="12h") / 2]), "%Y-%m-%d %H:%M"),
    ],
    ids=[
        "iso",
        "newest first",
        "digits",
        "german",
        "three columns",
        "days",
        "zone",
        "months",
        "twice a day",
    ],
)
def test_annual_maxima(read_text, text):
    found = read_text(text, maxima="YS")
    assert found.time.tolist() == YEARLY
    assert len(found.cautions) == 1
    assert "left out 1 block" in found.cautions[0]
    assert "2006-01-01" in found.cautions[0]


def test_water_years_are_named_for_their_start(read_text):
    found = read_text(csv(RAIN), maxima="YS-OCT", covariates=(Covariate("year"),), min_coverage=0.9)
    assert found.time.tolist() == RAIN["2001-10":"2005-09"].resample("YS-OCT").max().tolist()
    assert found.covariates["year"].tolist() == [2001, 2002, 2003, 2004]


@pytest.mark.parametrize("gap", [np.nan, -9999, 9999, "Ice"])
def test_a_year_that_is_mostly_missing_is_left_out(read_text, gap):
    series = RAIN[:"2005"].astype(object)
    series["2002-01":"2002-08"] = gap
    found = read_text(csv(series), maxima="YS")
    assert found.time.tolist() == YEARLY[:1] + YEARLY[2:]
    assert "2002-01-01" in found.cautions[-1]


def test_two_digit_years_lie_in_the_past(read_text):
    old = RAIN[:"2005"].set_axis(RAIN[:"2005"].index - pd.DateOffset(years=36))
    found = read_text(csv(old, "%d-%b-%y"), maxima="YS", covariates=(Covariate("year"),))
    assert found.covariates["year"].tolist() == [1965, 1966, 1967, 1968, 1969]


def test_each_group_has_its_own_blocks(read_text):
    both = pd.concat(
        [RAIN.to_frame().assign(site="a"), (2 * RAIN["2003":]).to_frame().assign(site="b")]
    )
    found = read_text(csv(both), maxima="YS", by="site")
    assert found.time.tolist() == YEARLY + [2 * x for x in YEARLY[2:]]
    assert found.group_index.tolist() == [0] * 5 + [1] * 3
    brief = read_text(csv(both) + "2001-01-01,3,c\n", maxima="YS", by="site")
    assert (brief.groups, brief.cautions[0][:12]) == (("a", "b"), "left out 'c'")
    assert "--by" in read_text(csv(both), maxima="YS").cautions[0]


def test_a_series_is_dated_by_its_index():
    assert iwjax.read(RAIN[:"2005"], maxima="YS").time.tolist() == YEARLY
    with pytest.warns(iwjax.IwjaxWarning, match=r"less than a month apart.*maxima=\.\.\."):
        iwjax.read(RAIN + 1)
    with pytest.warns(iwjax.IwjaxWarning, match="less than a month apart"):
        iwjax.fit(RAIN[:40] + np.arange(40), family="gumbel")


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        ("rain\n1\n2\n", {"maxima": "YS"}, "needs a column of dates"),
        ("water_year,month,day,x\n2001,10,1,4\n", {"maxima": "YS"}, "needs a column of dates"),
        ("a,b,x\n2001-01-01,2001-01-02,1\n", {"maxima": "YS"}, "--date a"),
        (csv(RAIN), {"maxima": "yearly"}, "no frequency"),
        (csv(RAIN[:50]), {"maxima": "YS"}, "--min-coverage"),
        (csv(RAIN), {"maxima": "YS", "min_coverage": 50}, "from 0 to 1"),
        (csv(RAIN), {"date": "date"}, "goes with --maxima"),
        (csv(RAIN).replace("2001-01-05", "2001-13-05"), {"maxima": "YS"}, "line 6"),
        (csv(RAIN), {}, "must be positive.*--maxima YS"),
    ],
    ids=range(9),
)
def test_refusals(text, options, advice):
    with pytest.raises(iwjax.DataError, match=advice):
        iwjax.read(io.StringIO(text), **options)


def test_only_close_dates_draw_the_warning(read_text):
    def warns(series, spelling="%Y-%m-%d", **options):
        return bool(read_text(csv(series + 1, spelling), **options).cautions)

    storms, peaks = RAIN[RAIN > 10], RAIN[RAIN.resample("YS").transform("max") == RAIN]
    assert warns(RAIN)
    assert warns(storms, maxima=True)
    assert not warns(storms)
    assert not warns(peaks, maxima=True)
    assert not warns(RAIN.rename("repair hours"))
    assert not warns(RAIN.resample("MS").max(), "%d/%m/%Y", maxima=True)
    assert not warns(RAIN, ignore=("date",))
