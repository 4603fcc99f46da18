import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax.distributions.special.incomplete import gamma_tails, log_peak
from tests.unoptimised import run_once

# On both sides of each change of method, and far out in both tails.
POINTS = [
    (a, x)
    for a in (0.01, 0.7, 2.4, 2.6, 9.9, 10.1, 3000)
    for x in (1e-200, 0.3, 2.49, 2.51, 0.98 * a, a, 1.02 * a, 1e4)
]


def exact(a, x, upper):
    ends = (x, mpmath.inf) if upper else (0, x)
    return mpmath.log(mpmath.gammainc(a, *ends, regularized=True))


def test_both_tails_and_their_second_derivatives_in_the_shape():
    def upper(a, x):
        return gamma_tails(a, jnp.log(x)).upper

    def everything(a, x):
        return gamma_tails(a, jnp.log(x)).lower, upper(a, x), jax.hessian(upper)(a, x)

    lower, found, second = run_once(jax.vmap(everything), *np.array(POINTS).T)
    with mpmath.workdps(40):
        step = mpmath.mpf("1e-10")
        around = [[exact(a + k * step, x, True) for k in (-1, 0, 1)] for a, x in POINTS]
        bends = [float((low - 2 * middle + high) / step**2) for low, middle, high in around]
        lowers = [float(exact(a, x, False)) for a, x in POINTS]
    assert_allclose(lower, lowers, rtol=1e-11, atol=1e-30)
    assert_allclose(found, [float(each[1]) for each in around], rtol=1e-11, atol=1e-30)
    assert_allclose(second, bends, rtol=1e-8, atol=1e-15)


def test_the_peak_has_its_derivatives_in_both_modes():
    def derivatives(a):
        first = jax.grad(log_peak)
        return log_peak(a), first(a), jax.jacfwd(first)(a), jax.grad(jax.jacfwd(first))(a)

    def peak(a):
        return a * mpmath.log(a) - a - mpmath.loggamma(a)

    shapes = np.array([1e-8, 0.3, 1, 9.9, 10.1, 3000, 1e12])
    with mpmath.workdps(60):
        expected = [[float(mpmath.diff(peak, a, order)) for a in shapes] for order in range(4)]
    assert_allclose(run_once(jax.vmap(derivatives), shapes), expected, rtol=3e-14)


@pytest.mark.slow
def test_a_long_censored_sample_is_summed_in_parts():
    life = np.random.default_rng(0).gamma(2.5, size=100).clip(max=4)
    shape, _, scale = stats.gamma.fit(stats.CensoredData.right_censored(life, life == 4), floc=0)
    copies = np.tile(life, 700)
    fit = iwjax.fit(copies, event=copies < 4, family="gamma")
    np.testing.assert_allclose(list(fit.params.values()), [shape, scale], rtol=1e-3)
    law = stats.gamma(fit.params["shape"], scale=fit.params["scale"])
    terms = np.where(copies < 4, law.logpdf(copies), law.logsf(copies))
    np.testing.assert_allclose(fit.loglik, terms.sum(), rtol=1e-10)
