"""The standard errors of `mps`, held to the Hessian of the log spacings by mpmath."""

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iwjax
from tests.oracles import draws
from tests.user_families import defined

X = np.sort(draws(3, 20, shape=2.0))
ROUNDED = np.round(X * 2) / 2
EVENT = np.arange(20) % 4 != 0  # the least value is censored, and the greatest is not
COUNTS = np.arange(20) % 3


def inverse_weibull(x, shape, scale, loc=0):
    return mp.exp(-(((x - loc) / scale) ** -shape))


def weibull(x, shape, scale):
    return 1 - mp.exp(-((x / scale) ** shape))


def gev(x, loc, scale, xi):
    return mp.exp(-((1 + xi * (x - loc) / scale) ** (-1 / xi)))


def burr(x, c, d):
    return 1 - (1 + x**c) ** -d


def log_spacings(cdf, time, event):
    """With the density for a spacing between ties, and the survival function for the censored."""
    total, previous, below = sum(mp.log(1 - cdf(t)) for t in time[~event]), None, 0
    for t in np.sort(time[event]):
        total += mp.log(mp.diff(cdf, t) if t == previous else cdf(t) - below)
        previous, below = t, cdf(t)
    return total + mp.log(1 - below)


def covariance(cdf, params, time, event=None, **known):
    """The inverse of minus the Hessian in `params`."""
    event = np.ones(len(time), bool) if event is None else event

    def objective(*values):
        given = dict(zip(params, values, strict=True)) | known
        return log_spacings(lambda t: cdf(mp.mpf(t), **given), time, event)

    at, axes = [float(x) for x in params.values()], np.eye(len(params), dtype=int)
    with mp.workdps(30):
        hessian = [[mp.diff(objective, at, (i + j).tolist()) for i in axes] for j in axes]
    return np.linalg.inv(-np.array(hessian, float))


@pytest.mark.parametrize(
    "time",
    [X, ROUNDED, *(np.append(X[1:], X[9] * (1 + gap)) for gap in (1e-3, 1e-5, 1e-13))],
    ids=["distinct", "ties", "gap of 1e-3", "gap of 1e-5", "gap of 1e-13"],
)
def test_complete_data(time):
    fit = iwjax.fit(time, "mps")
    assert fit.stderr_method == "observed information"
    assert_allclose(fit.cov, covariance(inverse_weibull, fit.params, time), rtol=1e-6)


@pytest.mark.parametrize("event", [EVENT, np.arange(20) < 12], ids=["scattered", "type II"])
@pytest.mark.parametrize("counts", [np.ones(20, int), COUNTS], ids=["ties", "counts"])
def test_censored_data(event, counts):
    fit = iwjax.fit(ROUNDED, "mps", event=event, weights=counts)
    units = np.repeat(ROUNDED, counts), np.repeat(event, counts)
    assert_allclose(fit.cov, covariance(inverse_weibull, fit.params, *units), rtol=1e-6)


@pytest.mark.slow
def test_a_batch_in_lanes_with_a_known_loc():
    time = np.where(np.arange(20) == 0, -1, ROUNDED)  # censored before loc
    fit = iwjax.fit(np.tile(time + 4, (64, 1)), "mps", event=EVENT, loc=4)
    expected = covariance(inverse_weibull, fit[63].params, time[1:], EVENT[1:])
    assert_allclose(fit.cov[63], expected, rtol=1e-6)


@pytest.mark.slow
def test_a_sample_without_an_estimate_has_no_errors_and_spoils_no_other():
    with pytest.warns(iwjax.IwjaxWarning, match="1 of 2 samples failed"):
        errors = iwjax.fit(np.stack([X, np.ones(20)]), "mps").stderr["shape"]
    assert_allclose(errors, [iwjax.fit(X, "mps").stderr["shape"], np.nan], rtol=1e-6)


def test_a_regression_is_refused():
    with pytest.raises(iwjax.DataError, match="'mle' alone"):
        iwjax.regress(X, {"x": np.arange(20.0)}, scale="x", method="mps")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cdf", "time", "options", "known"),
    [
        (inverse_weibull, X + 5, {"loc": 5}, {"loc": 5}),
        (inverse_weibull, X + 5, {"loc": "free"}, {}),
        (inverse_weibull, X, {"fixed": {"shape": 2}}, {"shape": 2}),
        (weibull, ROUNDED, {"family": "weibull", "event": EVENT}, {}),
        (gev, ROUNDED - 3, {"family": "gev", "event": EVENT}, {}),
        (gev, np.linspace(-1, 1, 20) * np.linspace(1, 2, 20), {"family": "gev"}, {}),
        (burr, ROUNDED / 3, {"family": defined("unscaled-burr"), "event": EVENT}, {}),
    ],
    ids=["known loc", "free loc", "fixed shape", "weibull", "gev", "bounded gev", "a user's"],
)
def test_other_models(cdf, time, options, known):
    fit = iwjax.fit(time, "mps", **options)
    expected = covariance(cdf, fit.params, time, options.get("event"), **known)
    assert_allclose(fit.cov, expected, rtol=1e-5)


@pytest.mark.slow
def test_a_location_on_its_bound_has_no_error_and_the_others_take_it_as_known():
    fit = iwjax.fit(X + 5, "mps", loc="free", min_loc=5.8)
    assert fit.status == iwjax.Status.BOUNDARY
    assert np.isnan(fit.stderr["loc"])
    others = {name: fit.params[name] for name in ("shape", "scale")}
    assert_allclose(fit.cov[:2, :2], covariance(inverse_weibull, others, X + 5, loc=5.8), rtol=1e-5)


@pytest.mark.slow
def test_the_errors_have_a_derivative(x64):
    def error(factor):
        return iwjax.fit(factor * ROUNDED, "mps", event=EVENT).stderr["scale"]

    value, slope = jax.value_and_grad(error)(1.0)
    assert_allclose(slope, value, rtol=1e-6)  # the error is in the data's unit


@pytest.mark.statistical
def test_walds_plain_interval_covers_nine_in_ten_at_twenty_values():
    fit = iwjax.fit(draws(0, (4000, 20), shape=2.0), "mps")
    covered = abs(fit.params["shape"] - 2) < 1.96 * fit.stderr["shape"]
    # The sandwich covers 79%.
    assert covered.mean() > 0.9 - 3.5 * np.sqrt(0.9 * 0.1 / 4000)
