"""Every family against SciPy, and its properties against their definitions."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import iwjax
from iwjax import distributions
from iwjax.distributions import CubicHazard, Gamma, Pareto
from tests.unoptimised import run_once

SHAPES = {
    "inverse-weibull": [0.6, 1.3, 2.5, 40],
    "weibull": [0.4, 1, 2.5, 40],
    "gamma": [0.2, 1, 4.2, 400],
    "pareto": [0, 1e-4, 0.2, 3],
    "log-logistic": [0.6, 1.3, 3.5, 40],
    "log-normal": [0.1, 0.5, 1, 2],
    "inverse-gamma": [0.3, 1.3, 4.2, 400],
    "inverse-gaussian": [0.05, 0.6, 3, 40],
    "birnbaum-saunders": [0.2, 0.6, 1.5, 10],
}
CUBICS = [[0.5305, -0.03597, 0.0008995], [0.5, 0, 0], [0, 0.3, 0], [0.1, -0.2, 0.5]]
Q = np.array([1e-5, 0.01, 0.3, 0.5, 0.9, 0.999, 1 - 1e-8])
FAMILIES = {
    name: x for name, x in distributions.FAMILIES.items() if x.support.values == "lifetimes"
}
SCIPY = [name for name in FAMILIES if name != "cubic-hazard"]


def members(name):
    if name == "cubic-hazard":
        return CubicHazard(*np.array(CUBICS).T[..., None])
    scale = np.array([[2.0], [0.5], [1e-20], [1e100]])
    shape = [np.array(SHAPES[name], float)[:, None]] if name in SHAPES else []
    return FAMILIES[name](*shape, scale)


@functools.cache
def values(name):
    def everything(dist):
        x = dist.ppf(Q)
        found = {key: getattr(dist, key)(x) for key in ("logpdf", "cdf", "sf", "hazard", "mrl")}
        plain = ("mean", "var", "skewness", "cv", "entropy", "mode", "hazard_peak", "mrl_minimum")
        found |= {key: getattr(dist, key)() for key in plain}
        return found | {"x": x, "moment": dist.moment(0.25)}

    return run_once(everything, members(name))


def oracle(name):
    """(logpdf, logsf) for all four members, without iwjax."""
    dist = members(name)
    if name == "log-logistic":  # SciPy's sf is 1 - cdf
        return (
            lambda x: (
                stats.logistic.logpdf(dist.shape * np.log(x / dist.scale)) + np.log(dist.shape / x)
            ),
            lambda x: special.log_expit(-dist.shape * np.log(x / dist.scale)),
        )
    if name != "cubic-hazard":
        return dist.to_scipy().logpdf, dist.to_scipy().logsf

    def logsf(x):
        return -(dist.c1 * x + dist.c2 * x**2 + dist.c3 * x**3)

    return lambda x: np.log(dist.c1 + 2 * dist.c2 * x + 3 * dist.c3 * x**2) + logsf(x), logsf


def residual_life(name, t):
    """∫S/S(t) by the trapezoid rule in the log of the time since t; one t for each member."""
    logsf, step = oracle(name)[1], 0.02
    since = t * np.exp(np.arange(-30, 110, step))
    with np.errstate(all="ignore"):
        return np.nansum(np.exp(logsf(t + since) - logsf(t)) * since, -1, keepdims=True) * step


@pytest.mark.parametrize("name", FAMILIES)
def test_density_tails_and_quantiles(name):
    found, (logpdf, logsf) = values(name), oracle(name)
    x = found["x"]
    assert_allclose(-np.expm1(logsf(x)), np.broadcast_to(Q, x.shape), rtol=1e-9)
    assert_allclose(found["cdf"], np.broadcast_to(Q, x.shape), rtol=1e-11)
    assert_allclose(found["sf"], np.exp(logsf(x)), rtol=1e-10)
    assert_allclose(found["logpdf"], logpdf(x), rtol=1e-10, atol=1e-11)
    assert_allclose(found["hazard"], np.exp(logpdf(x) - logsf(x)), rtol=1e-9)


@pytest.mark.parametrize("name", SCIPY)
def test_moments_and_entropy(name):
    found, dist = values(name), members(name)
    shape = vars(dist).get("shape")
    with np.errstate(all="ignore"):
        heavy = name in ("inverse-weibull", "log-logistic", "inverse-gamma")
        tail = 1 / shape if name == "pareto" else shape if heavy else np.full((4, 1), np.inf)
        mean, var, skewness = dist.to_scipy().stats("mvs")
    assert_allclose(found["mean"], np.where(tail > 1, mean, np.inf), rtol=1e-12)
    assert_allclose(found["var"], np.where(tail > 2, var, np.inf), rtol=1e-9)
    assert_allclose(found["skewness"], np.where(tail > 3, skewness, np.nan), rtol=1e-8)
    assert_allclose(found["cv"][tail > 2], np.sqrt(var[tail > 2]) / mean[tail > 2], rtol=1e-9)
    assert_allclose(found["entropy"], dist.to_scipy().entropy(), rtol=1e-8)


@pytest.mark.parametrize("name", FAMILIES)
def test_fractional_moment_and_entropy_are_their_integrals(name):
    found, step = values(name), 0.005
    x = found["x"][:, 3:4] * np.exp(np.arange(-160, 400, step))
    with np.errstate(all="ignore"):
        logpdf = np.nan_to_num(oracle(name)[0](x), nan=-1e9, neginf=-1e9, posinf=-1e9)
        mass = np.exp(logpdf + np.log(x)) * step
    assert_allclose(found["moment"][:, 0], (mass * x**0.25).sum(-1), rtol=1e-7)
    assert_allclose(found["entropy"][:, 0], -(mass * logpdf).sum(-1), rtol=1e-8)


@pytest.mark.parametrize("name", FAMILIES)
def test_mean_residual_life_is_its_integral(name):
    found = values(name)
    expected = np.hstack([residual_life(name, t[:, None]) for t in found["x"].T])
    assert_allclose(found["mrl"], np.where(found["mean"] < np.inf, expected, np.inf), rtol=1e-8)


@pytest.mark.parametrize(
    "name",
    ["inverse-weibull", "log-logistic", "log-normal", "inverse-gamma", "inverse-gaussian",
     "birnbaum-saunders"],
)  # fmt: skip
def test_a_humped_hazard_peaks_where_it_says_and_residual_life_turns_before(name):
    found, (logpdf, logsf) = values(name), oracle(name)
    peak, turn = found["hazard_peak"], found["mrl_minimum"]
    humped, has_mean = peak[:, 0] > 0, found["mean"][:, 0] < np.inf
    assert humped.sum() >= 3
    with np.errstate(all="ignore"):
        around = peak * np.array([0.999, 1, 1.001])
        assert ((logpdf(around) - logsf(around)).argmax(-1)[humped] == 1).all()
        slope = residual_life(name, turn) * np.exp(logpdf(turn) - logsf(turn)) - 1
    assert_allclose(slope[has_mean], 0, atol=1e-9)
    assert (turn < peak)[has_mean].all()
    assert np.isnan(turn[~has_mean]).all()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("weibull", [0, np.nan, np.inf, np.inf]),
        ("gamma", [0, np.nan, np.inf, np.inf]),
        ("pareto", [np.nan, 0, 0, 0]),
        ("exponential", [np.nan] * 4),
        ("cubic-hazard", [np.inf, np.nan, np.inf, np.inf]),
    ],
)
def test_a_hazard_with_no_hump_peaks_at_an_end(name, expected):
    assert_allclose(values(name)["hazard_peak"][:, 0], expected)


@pytest.mark.parametrize("name", FAMILIES)
def test_no_density_is_higher_than_the_modes(name):
    found, logpdf = values(name), oracle(name)[0]
    median = found["x"][:, 3:4]
    with np.errstate(all="ignore"):
        highest = np.nanmax(logpdf(median * np.exp(np.linspace(-12, 3, 30_000))), -1)
        assert (logpdf(np.maximum(found["mode"], 1e-14 * median))[:, 0] >= highest - 1e-9).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_pickling(name):
    assert repr(pickle.loads(pickle.dumps(members(name)))) == repr(members(name))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Gamma(0.0), "shape and scale must be positive"),
        (lambda: Pareto(-0.1), "0 or more"),
        (lambda: CubicHazard(1.0, -2.0, 1.0), "hazard would not stay positive"),
        (lambda: CubicHazard(1.0, 1.0, -1e-9), "hazard would not stay positive"),
        (lambda: CubicHazard(1.0, 0.0, 1.0).to_scipy(), "SciPy has no"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(iwjax.DataError, match=words):
        make()
