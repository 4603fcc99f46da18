import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import iwjax
from bench.least_squares import lowest_sum_of_squares, three_parameter_samples
from iwjax import DataError, FitError, IwjaxWarning, Status
from tests import oracles
from tests.oracles import cdf, draws

POSITIONS = {"mean": 0, "median": 0.5, "benard": 0.3}


def check(fit, rows):
    for name in ("shape", "scale", "loc"):
        assert_allclose(fit.params[name], [row[name] for row in rows], rtol=1e-6)
    assert_allclose(fit.objective, [row["objective"] for row in rows], rtol=1e-9)
    assert_array_equal(fit.status, [Status.OK if row["loc"] else Status.BOUNDARY for row in rows])


def test_reference_through_fit(reference):
    names = ["photocopier", "remission", "fluid", "erto_heavy"]
    fit = iwjax.fit([iwjax.datasets.load(name).time for name in names], "lsq", loc="free")
    check(fit, [reference["least_squares"][name]["benard"] for name in names])


def test_reference_and_table_2_through_fit_curve(reference):
    t, y, rows = [], [], []
    for name, by_positions in reference["least_squares"].items():
        time = np.sort(iwjax.datasets.load(name.split()[0]).time)
        n = 15 if "n = 15" in name else len(time)
        for positions, c in POSITIONS.items():
            t.append(time)
            y.append((np.arange(1, len(time) + 1) - c) / (n + 1 - 2 * c))
            rows.append(by_positions[positions])
    check(iwjax.fit_curve(t, y), rows)


@pytest.mark.slow
def test_the_lowest_minimum_is_found_in_any_unit():
    samples = three_parameter_samples(200, seed=0)
    with pytest.warns(IwjaxWarning, match="calls impossible"):
        fit, scaled = (
            iwjax.fit([x * unit for x in samples], "lsq", loc="free") for unit in (1, 1e-60)
        )
    theirs = np.array([lowest_sum_of_squares(x) for x in samples])
    assert np.mean(fit.objective <= theirs * (1 + 1e-7)) >= 0.99
    assert_allclose(scaled.params["loc"] * 1e60, fit.params["loc"], rtol=1e-6)


def test_weighted_points_on_an_exact_curve():
    t = np.array([9, 3, 4, 5, 7, 20.0])
    fit = iwjax.fit_curve(t, cdf(t, 1.7, 3, 1.5), weights=[1, 2, 3, 4, 5, 6])
    assert fit.params == pytest.approx({"shape": 1.7, "scale": 3, "loc": 1.5}, rel=1e-8)
    assert np.isnan(fit.loglik)


@pytest.mark.parametrize(
    ("y", "weights", "error", "words"),
    [
        ([0.1, 0.5, 0.9], None, FitError, "at least 4"),
        ([0.1, 0.2, 0.5, 1], None, DataError, "y = 1: y must lie strictly between"),
        ([0.1, 0.2, 0.5, 0.9], [1, 0, 1, 1], DataError, "weight = 0: weights must be positive"),
        ([0.9, 0.5, 0.2, 0.1], None, FitError, "No estimate"),
    ],
)
def test_points_that_break_the_existence_theorem(y, weights, error, words):
    with pytest.raises(error, match=words):
        iwjax.fit_curve(np.arange(1, len(y) + 1), y, weights)


def test_the_gev_agrees_with_scipy_and_a_light_tail_is_told_so():
    x = stats.genextreme.rvs(-0.3, -5, 2, size=60, random_state=1)
    loc, scale, xi = iwjax.fit(x, loc="free", min_loc=-np.inf).dist.to_gev()
    assert_allclose([-xi, loc, scale], stats.genextreme.fit(x, -0.3, loc=-5, scale=2), rtol=1e-3)
    with pytest.raises(FitError, match="no heavy tail"):
        iwjax.fit(np.linspace(1, 2, 60), loc="free", min_loc=-np.inf)


def test_the_likelihood_s_local_maximum_or_none():
    x = 5 + draws(1, 16, 2.0)
    fit = iwjax.fit(x, loc="free")
    nearby = oracles.least(
        lambda *at: -oracles.logpdf(x, *at).sum(), np.array(list(fit.params.values())) * 0.99
    )
    assert_allclose(list(fit.params.values()), nearby, rtol=1e-5)
    with pytest.raises(FitError, match=r"unbounded.*'mps' or 'lsq'"):
        iwjax.fit([10.001, 10.01, 11, 30, 900], loc="free")


@pytest.mark.slow
def test_spacings_with_a_free_loc():
    x = np.sort(5 + draws(1, 16, 2.0))
    expected = oracles.least(
        lambda *at: -np.log(np.diff(cdf(x, *at), prepend=0, append=1)).sum(), [2, 2, 5]
    )
    assert_allclose(list(iwjax.fit(x, "mps", loc="free").params.values()), expected, rtol=1e-5)


def test_two_distinct_values_do_not_fix_three_parameters():
    with pytest.raises(FitError, match="three or more times"):
        iwjax.fit([3.0] * 6 + [5.0] * 8, "lsq", loc="free")
