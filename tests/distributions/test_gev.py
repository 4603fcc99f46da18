"""The GEV and the Gumbel, against SciPy and mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from iwjax import DataError, InverseWeibull
from iwjax.distributions import GEV, Gumbel, Weibull

XI = np.array([-1.5, -0.7, -0.2, 0, 0.1, 0.23, 0.45, 0.9, 2])
DIST, SCIPY = GEV(-3.0, 2.0, XI), stats.genextreme(-XI, -3.0, 2.0)
NEAR_0 = [0, 1e-300, -1e-12, 1e-7, -1e-4, 0.004, -0.0089, 0.0092, 0.3]


def exact_logpdf(xi, z):
    w = mp.log1p(xi * z) / xi if xi else z
    return -(1 + xi) * w - mp.exp(-w)


def exact_level(xi, w):
    return mp.expm1(xi * w) / xi if xi else w


def test_density_tails_and_quantiles_inside_and_outside_the_support():
    x = np.array([-np.inf, -9, -6, -3, -2.9, -1, 40, np.inf])[:, None]
    with np.errstate(all="ignore"):
        for name in ("logcdf", "logsf", "cdf", "sf"):
            assert_allclose(getattr(DIST, name)(x), getattr(SCIPY, name)(x), rtol=1e-12)
        assert_allclose(DIST.logpdf(x[1:-1]), SCIPY.logpdf(x[1:-1]), rtol=1e-13)
    assert_array_equal(DIST.pdf(x[[0, -1]]), 0)
    q = np.array([0, 1e-200, 0.1, 0.9, 1])[:, None]
    assert_allclose(DIST.ppf(q), SCIPY.ppf(q), rtol=1e-12)
    assert_allclose(DIST.isf(q), SCIPY.isf(q), rtol=1e-12)
    assert np.isnan([DIST.ppf(1.5), DIST.cdf(np.nan)]).all()


def test_far_tails():
    assert_allclose(GEV(0, 1, 0.5).logsf(1e200), -2 * np.log(0.5e200), rtol=1e-14)
    assert_allclose(GEV(0, 1, 0.0).logsf(1e4), -1e4, rtol=1e-15)
    assert_allclose(GEV(0, 1, 0.0).logcdf(-700.0), -np.exp(700), rtol=1e-13)
    assert_allclose(GEV(0, 1, -0.25).logsf(4 - 2.0**-28), 4 * np.log(2.0**-30), rtol=1e-14)
    assert_allclose(GEV(0, 2, [0, 0.5]).hazard(1e100), [0.5, 2e-100], rtol=1e-12)


@pytest.mark.slow
def test_smooth_through_xi_0_to_the_second_derivative(x64):
    def with_derivatives(function):
        def each(xi):
            return function(xi), jax.grad(function)(xi), jax.hessian(function)(xi)

        return np.transpose(jax.jit(jax.vmap(each))(jnp.array(NEAR_0)))

    def exact(function):
        with mp.workdps(120):
            at = (mp.mpf(xi) for xi in NEAR_0)
            return [[float(mp.diff(function, xi, k, h=1e-25)) for k in range(3)] for xi in at]

    w = -mp.log(-mp.log(mp.mpf(99) / 100))
    cases = [
        (lambda xi: GEV(0.0, 1.0, xi).logpdf(2.0), lambda xi: exact_logpdf(xi, mp.mpf(2))),
        (lambda xi: GEV(0.0, 1.0, xi).return_level(100), lambda xi: exact_level(xi, w)),
    ]
    for ours, theirs in cases:
        assert_allclose(with_derivatives(ours), exact(theirs), rtol=2e-11)


def test_moments_near_xi_0():
    def exact(xi):
        with mp.workdps(120):
            xi = mp.mpf(xi) if abs(xi) > 1e-20 else mp.mpf("1e-20")
            g1, g2, g3 = (mp.gamma(1 - k * xi) for k in (1, 2, 3))
            skewness = mp.sign(xi) * (g3 - 3 * g1 * g2 + 2 * g1**3) / (g2 - g1**2) ** 1.5
            return [float(x) for x in ((g1 - 1) / xi, (g2 - g1**2) / xi**2, skewness)]

    dist = GEV(0.0, 1.0, NEAR_0)
    found = np.transpose([dist.mean(), dist.var(), dist.skewness()])
    assert_allclose(found, [exact(xi) for xi in NEAR_0], rtol=1e-11)


def test_moments_mode_and_entropy():
    with np.errstate(all="ignore"):
        mean, var, skewness = SCIPY.stats("mvs")
        assert_allclose(DIST.moment(4), np.where(XI < 0.25, SCIPY.moment(4), np.inf), rtol=1e-9)
    assert_allclose(DIST.mean(), np.where(XI < 1, mean, np.inf), rtol=1e-13)
    assert_allclose(DIST.var(), np.where(XI < 0.5, var, np.inf), rtol=1e-12)
    assert_allclose(DIST.skewness(), np.where(XI < 1 / 3, skewness, np.nan), rtol=1e-11)
    assert_allclose(DIST.cv()[:7], (np.sqrt(var) / mean)[:7], rtol=1e-12)
    assert_allclose(DIST.entropy(), SCIPY.entropy(), rtol=1e-14)
    around = DIST.mode() + np.array([-1e-4, 0, 1e-4])[:, None]
    assert_array_equal(SCIPY.pdf(around).argmax(0)[1:], 1)
    assert DIST.mode()[0] == SCIPY.ppf(1)[0]


def test_mean_residual_life_is_its_integral():
    def integral(xi, t):
        law = stats.genextreme(-xi, -3.0, 2.0)
        return integrate.quad(law.sf, t, law.ppf(1), epsabs=1e-11, limit=200)[0] / law.sf(t)

    ages = np.array([-7, -5.5, -2.5])
    expected = [[integral(xi, t) for xi in XI[:7]] for t in ages]
    found = DIST.mrl(ages[:, None])
    assert_allclose(found[:, :7], expected, rtol=1e-8)
    assert_array_equal(found[:, -1], np.inf)


@pytest.mark.slow
def test_a_heavy_tail_is_the_inverse_weibull_and_xi_0_the_gumbel():
    frechet, x = InverseWeibull(2.5, 3.0, -1.0), np.array([-2.0, 0.5, 2, 90])
    gev = GEV(*frechet.to_gev())
    assert_allclose(gev.hazard(x), frechet.hazard(x), rtol=1e-13)
    assert_allclose(gev.hazard_peak(), frechet.hazard_peak(), rtol=1e-10)
    assert_allclose(gev.mrl_minimum(), frechet.mrl_minimum(), rtol=1e-10)
    gumbel, law = Gumbel(1.0, 2.0), stats.gumbel_r(1, 2)
    assert_allclose(gumbel.logpdf(x), law.logpdf(x), rtol=1e-14)
    assert_allclose([gumbel.mean(), gumbel.var(), gumbel.skewness()], law.stats("mvs"), rtol=1e-12)
    assert gumbel.to_scipy().ppf(0.3) == law.ppf(0.3)
    assert_array_equal(DIST.to_scipy().ppf(0.3), SCIPY.ppf(0.3))


def test_exceeds():
    assert_allclose(Gumbel(0, 2).exceeds(Gumbel(60, 2)), 1 / (1 + np.exp(30)), rtol=1e-10)
    maxima, life = GEV(1.0, 2.0, np.array([-0.4, 0.3])), Weibull(1.5, 3.0)

    def integral(xi):
        law, other = stats.genextreme(-xi, 1, 2), stats.weibull_min(1.5, scale=3)
        return integrate.quad(lambda x: law.sf(x) * other.pdf(x), 0, 60, points=[6])[0]

    expected = np.array([integral(-0.4), integral(0.3)])
    assert_allclose(maxima.exceeds(life), expected, rtol=1e-7)
    assert_allclose(life.exceeds(maxima), 1 - expected, rtol=1e-7)


def test_invalid_parameters():
    with pytest.raises(DataError, match="scale must be positive"):
        GEV(0.0, -1.0, 0.1)
    with pytest.raises(DataError, match="xi finite"):
        GEV(0.0, 1.0, np.inf)
    assert_array_equal(np.isnan(Gumbel(0.0, [1.0, 0.0]).cdf(1.0)), [False, True])
