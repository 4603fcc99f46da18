"""The GEV and the Gumbel against R's evd, lmoments3, SciPy and mpmath, on 18 public series."""

import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_less

import iwjax
from bench import gev_optima

pytestmark = pytest.mark.filterwarnings("ignore:Left out:iwjax.errors.IwjaxWarning")

FOLDER = Path(__file__).parents[1] / "gev_reference"
VALUES = json.loads((FOLDER / "values.json").read_text())
FGEV = pd.read_csv(FOLDER / "fgev.csv")
FORMULAS = {"trend": {"loc": "year"}, "trends": {"loc": "year", "scale": "year"}}


def padded(file):
    """Each column as one batch, with a row for each series of VALUES, and nan to fill it."""
    rows = pd.read_csv(FOLDER / file)
    wide = rows.assign(place=rows.groupby("series").cumcount()).pivot(
        index="series", columns="place"
    )
    return {name: wide[name].loc[list(VALUES)].to_numpy() for name in rows.columns[1:]}


YEAR, X = padded("maxima.csv").values()
BOUNDS = padded("censored.csv")
DATED = np.isfinite(YEAR[:, 0])
SHIFT = np.nanmedian(X, 1) + 0.0005  # half of each series goes below 0, and no bound to it


def wanted(case, part):
    """By name, with a value for each series that has this case."""
    frame = pd.DataFrame([each[case][part] for each in VALUES.values() if case in each])
    return {name: frame[name].to_numpy() for name in frame}


@functools.cache
def fitted(family, kind):
    if kind in FORMULAS:
        x, year = X[DATED], {"year": np.nan_to_num(YEAR[DATED], nan=1950)}
        return iwjax.regress(x, year, family=family, nan_policy="omit", **FORMULAS[kind])
    return iwjax.fit(X, kind, family=family, nan_policy="omit")


def assert_estimates(params, case, tolerance, part="params", shift=0.0):
    """In units of the standard errors, since xi and a slope may be near 0."""
    expected = wanted(case, part)
    plain = case.endswith(("mps", "l-moments", "gmle"))
    errors = wanted(case.split("/")[0] + "/mle" if plain else case, "stderr")
    assert params.keys() == expected.keys()
    for name, found in params.items():
        found = found + shift * (name == "loc")
        assert_array_less(abs(found - expected[name]) / errors[name], tolerance, err_msg=name)


def assert_maximum(fit, case, shift=0.0):
    assert_estimates(fit.params, case, 1e-7, shift=shift)
    assert_allclose(fit.loglik, wanted(case, "loglik")[0], rtol=0, atol=1e-9)
    for name, errors in wanted(case, "stderr").items():
        assert_allclose(fit.stderr[name], errors, rtol=1e-6, err_msg=name)


@pytest.mark.slow_except("gev/mle", "gev/trend", "gumbel/mle")
@pytest.mark.parametrize("case", ["gev/mle", "gev/trend", "gumbel/mle", "gumbel/trend"])
def test_it_agrees_with_fgev(case):
    fit, rows = fitted(*case.split("/")), FGEV[FGEV.case == case]
    for name, theirs in rows.sort_values("series").groupby("parameter"):
        assert_allclose(fit.params[name], theirs.estimate, rtol=1e-5, atol=1e-7)
        assert_allclose(fit.stderr[name], theirs.stderr, rtol=1e-3)  # its Hessian is by differences
        assert_array_less(theirs.loglik - 1e-10, fit.loglik)


@pytest.mark.slow_except("gev/mle", "gev/trend", "gumbel/mle")
@pytest.mark.parametrize("case", ["gev/mle", "gev/trend", "gev/trends", "gumbel/mle"])
def test_it_is_at_the_exact_maximum(case):
    assert_maximum(fitted(*case.split("/")), case)


@pytest.mark.slow_except("right")
@pytest.mark.filterwarnings("ignore:.*xi is -0.5 or less:iwjax.errors.IwjaxWarning")
@pytest.mark.parametrize("kind", ["right", "left", "interval"])
def test_censored_values_on_both_sides_of_0(kind):
    present = np.isfinite(X)
    lower, upper = (
        np.where(present, BOUNDS[f"{kind}_{end}"] - SHIFT[:, None], 1) for end in ("lower", "upper")
    )
    if kind == "right":
        data = iwjax.Sample.right_censored(lower, lower == upper, 1.0 * present)
    else:
        data = iwjax.Sample.interval(lower, upper, 1.0 * present)
    assert_maximum(iwjax.fit(data, family="gev"), f"gev/{kind}", SHIFT)


@pytest.mark.slow_except("gev/gmle")
@pytest.mark.parametrize("case", ["gev/mps", "gev/gmle"])
def test_the_other_objectives_maxima(case):
    assert_estimates(fitted(*case.split("/")).params, case, 1e-7)


@pytest.mark.parametrize("family", ["gev", "gumbel"])
def test_l_moments_are_those_of_lmoments3(family):
    params, case = fitted(family, "l-moments").params, f"{family}/l-moments"
    assert_estimates(params, case, 1e-9)
    assert_estimates(params, case, 1e-5, "lmoments3")  # which approximates the GEV's shape


def test_the_profile_interval_of_the_100_year_level():
    fit, level = fitted("gev", "mle"), wanted("gev/mle", "return_level")
    assert_allclose(fit.dist.return_level(100), level["value"], rtol=1e-8)
    ends = iwjax.confint(fit, "profile", of=lambda dist: dist.return_level(100))["value"]
    assert_allclose(ends, [level["low"], level["high"]], rtol=1e-6)


@pytest.mark.slow
def test_a_heavy_tail_is_the_inverse_weibull_with_a_free_loc():
    heavy = wanted("gev/mle", "params")["xi"] > 0
    loc, scale, xi = (each[heavy] for each in fitted("gev", "mle").params.values())
    other = iwjax.fit(X[heavy], loc="free", min_loc=-np.inf, nan_policy="omit")
    assert heavy.sum() == 3
    expected = {"shape": 1 / xi, "scale": scale / xi, "loc": loc - scale / xi}
    for name, values in expected.items():
        assert_allclose(other.params[name], values, rtol=1e-6)
    assert_allclose(other.loglik, fitted("gev", "mle").loglik[heavy], rtol=0, atol=1e-9)


@pytest.mark.slow
def test_a_search_from_many_starts_finds_nothing_better():
    found = gev_optima.compare(gev_optima.samples(1000, 20))
    assert found.exists.mean() > 0.98
    assert found.ok[found.exists].mean() >= 0.999
    assert not found.lower.any()
    assert not found.false.any()
