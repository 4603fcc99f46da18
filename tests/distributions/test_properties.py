"""The inverse Weibull's reliability properties, as users call them."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iwjax
from iwjax import InverseWeibull
from iwjax.distributions import BirnbaumSaunders, Gamma, InverseGaussian
from tests.unoptimised import run_once


def test_reference_values_in_any_unit(reference):
    for row in reference["properties"]:
        for unit in (1, 1e-100, 1e100):
            dist = InverseWeibull(row["shape"], unit, 2 * unit)
            assert_allclose(dist.hazard_peak() / unit - 2, row["hazard_peak"], rtol=1e-10)
            assert_allclose(dist.mrl_minimum() / unit - 2, row["mrl_minimum"], rtol=1e-10)
            for survival, life in row["mrl_at_survival"].items():
                assert_allclose(dist.mrl(dist.isf(float(survival))) / unit, life, rtol=1e-10)


def test_residual_life_at_the_edges():
    dist = InverseWeibull(2.0, 3.0, 1.0)
    mean = 1 + 3 * np.sqrt(np.pi)
    found = [dist.mrl(t) for t in (-4, 1, 1 + 1e-9, 1e200, np.inf, np.nan)]
    assert_allclose(found, [mean + 4, mean - 1, mean - 1 - 1e-9, 1e200, np.inf, np.nan], rtol=1e-12)
    assert InverseWeibull(1.0).mrl(2.0) == np.inf
    assert np.isnan(InverseWeibull(1.0).mrl(np.nan))


def test_an_exponential_tail_keeps_its_residual_life_far_out():
    def gamma(t):
        return mpmath.gammainc(3.5, t) / mpmath.gammainc(2.5, t) - t

    def inverse_gaussian(t):
        a, b = (t - 2) / mpmath.sqrt(4 * t), (t + 2) / mpmath.sqrt(4 * t)
        direct, reflected = mpmath.ncdf(-a), mpmath.e * mpmath.ncdf(-b)
        return 2 * (direct + reflected) / (direct - reflected) - t

    t = np.array([50, 2e3, 4e3, 2e4, 3e4, 1e9, 1e17])
    found = run_once(lambda t: (Gamma(2.5).mrl(t), InverseGaussian(2.0).mrl(t)), t)
    with mpmath.workdps(100):
        expected = [[float(f(mpmath.mpf(x))) for x in t] for f in (gamma, inverse_gaussian)]
    assert_allclose(found, expected, rtol=1e-6)


def gamma_mrl(shape, t):
    return mpmath.gammainc(shape + 1, t) / mpmath.gammainc(shape, t) - t


def inverse_gaussian_mrl(shape, t):
    z, r = ((t / shape + sign) / mpmath.sqrt(t) for sign in (-1, 1))
    direct, reflected = mpmath.ncdf(-z), mpmath.exp(2 / shape) * mpmath.ncdf(-r)
    return shape * (direct + reflected) / (direct - reflected) - t


def birnbaum_saunders_mrl(shape, t):
    z, r = ((t + sign) / mpmath.sqrt(t) / shape for sign in (-1, 1))
    beyond = mpmath.exp(2 / shape**2) * mpmath.ncdf(-r) + (z + r) * mpmath.npdf(z)
    return 1 + shape**2 / 2 * (1 + beyond / mpmath.ncdf(-z)) - t


RESIDUAL_LIVES = pytest.mark.parametrize(
    ("family", "formula"),
    [
        (Gamma, gamma_mrl),
        (InverseGaussian, inverse_gaussian_mrl),
        (BirnbaumSaunders, birnbaum_saunders_mrl),
    ],
)


@pytest.mark.slow
@RESIDUAL_LIVES
def test_residual_life_is_exact_on_each_side_of_each_change_of_formula(family, formula):
    shape, ages = np.array([[0.01], [2.0], [500.0]]), np.geomspace(1e-3, 1e13, 33)
    with mpmath.workdps(100):
        expected = [[float(formula(*map(mpmath.mpf, (a, t)))) for t in ages] for (a,) in shape]
    assert_allclose(run_once(family.mrl, family(shape), ages), expected, rtol=1e-9)


@pytest.mark.slow
@RESIDUAL_LIVES
def test_residual_life_has_a_second_derivative_in_the_shape(family, formula):
    ages = np.array([1e-3, 1, 30, 1e4, 1e8])
    second = jax.vmap(jax.hessian(lambda shape, t: family(shape).mrl(t)), (None, 0))
    with mpmath.workdps(100):
        expected = [
            float(mpmath.diff(formula, (2.5, mpmath.mpf(t)), (2, 0), h=1e-20)) for t in ages
        ]
    assert_allclose(run_once(second, 2.5, ages), expected, rtol=1e-8, atol=1e-12)


@pytest.mark.slow
def test_gradients_and_wald_intervals_agree_with_differences():
    def properties(dist):
        return [dist.mrl(0.5), dist.hazard_peak(), dist.mrl_minimum()]

    fit = iwjax.fit(iwjax.datasets.load("flood"))
    point = np.array(list(fit.params.values()))
    ends = [[properties(InverseWeibull(*point + s)) for s in (h, -h)] for h in 1e-6 * np.eye(2)]
    slopes = np.array([np.subtract(*pair) / 2e-6 for pair in ends]).T
    summed = jax.grad(lambda point: sum(properties(InverseWeibull(*point))))
    assert_allclose(run_once(summed, point), slopes.sum(0), rtol=1e-6)

    of = {"all": lambda dist: jnp.stack(properties(dist))}
    low, high = iwjax.confint(fit, "wald", of=of, transform="none")["all"]
    errors = np.sqrt(np.diag(slopes @ fit.cov @ slopes.T))
    assert_allclose((high - low) / 2, 1.959964 * errors, rtol=1e-5)
