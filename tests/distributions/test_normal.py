import jax
import mpmath
import numpy as np
from numpy.testing import assert_allclose
from scipy import special

from iwjax.distributions.special.standard_laws import NORMAL, normal_tails, rough_quantile
from tests.unoptimised import run_once

Z = np.array([-1e6, -30, -15.1, -14.9, -6, -1e-3, 0, 2, 14.9, 15.1, 30, 1e6])


def log_mills(z):
    return mpmath.log(mpmath.ncdf(-z) / mpmath.npdf(z))


def exact(function, order=0):
    with mpmath.workdps(80):
        return np.array([float(mpmath.diff(function, mpmath.mpf(z), order)) for z in Z])


def test_tails_and_the_moments_beyond_a_point():
    found = run_once(normal_tails, Z)
    assert_allclose(found.logcdf, special.log_ndtr(Z), rtol=1e-12)
    assert_allclose(found.logsf, special.log_ndtr(-Z), rtol=1e-12)
    assert_allclose(found.log_mills, exact(log_mills), rtol=1e-13)
    assert_allclose(found.log_left_mills, exact(lambda z: log_mills(-z)), rtol=1e-13)
    assert_allclose(found.excess, -exact(log_mills, 1), rtol=1e-11)
    assert_allclose(found.variance, exact(log_mills, 2), rtol=1e-8)


def test_mills_ratio_has_a_second_derivative_on_each_branch():
    second = jax.vmap(jax.hessian(lambda z: normal_tails(z).log_mills))
    assert_allclose(run_once(second, Z), exact(log_mills, 2), rtol=1e-8)


def test_an_early_censoring_keeps_its_small_slope():
    z = np.array([-20.0, -9.0])
    _, first, second = run_once(NORMAL.right_censored_terms, z, z > 0)
    hazard = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    assert_allclose([first, second], [-hazard, hazard * z], rtol=1e-12)


def test_the_rough_quantile():
    q = np.geomspace(1e-300, 0.5, 2000)
    assert_allclose(run_once(rough_quantile, q, 1 - q), special.ndtri(q), atol=0.003)
    assert_allclose(run_once(rough_quantile, 1 - q, q), -special.ndtri(q), atol=0.003)
