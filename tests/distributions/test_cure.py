"""The distributions that `cure` makes, against SciPy, mpmath and their definition."""

import pickle
from math import inf

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import iwjax
from iwjax.distributions import FAMILIES, Exponential, Gumbel, Weibull

CURED = iwjax.cure("weibull")
DIST, LAW = CURED(2.0, 3.0, 0.4), stats.weibull_min(2, scale=3)
X = np.array([1e-9, 0.5, 3.0, 9.0, 60.0])


def test_it_mixes_the_family_with_units_that_never_fail():
    assert_allclose(DIST.sf(X), 0.4 + 0.6 * LAW.sf(X), rtol=1e-14)
    assert_allclose(DIST.cdf(X), 0.6 * LAW.cdf(X), rtol=1e-13)
    assert_allclose(DIST.pdf(X), 0.6 * LAW.pdf(X), rtol=1e-12)
    assert_allclose(DIST.hazard(X), 0.6 * LAW.pdf(X) / (0.4 + 0.6 * LAW.sf(X)), rtol=1e-12)
    assert_array_equal(DIST.sf([-1, 0, inf]), [1, 1, 0.4])
    assert DIST.hazard(inf) == 0
    assert vars(DIST.failing) == vars(Weibull(2.0, 3.0))


@pytest.mark.parametrize("share", [0.0, 1e-200, 1e-20, 0.4, 1 - 1e-9])
def test_survival_is_exact_in_both_tails(share):
    x = np.array([1e-9, 0.5, 9.0, 65.0, 300.0])
    with mpmath.workdps(60):
        c = mpmath.mpf(share)
        exact = [mpmath.log(c + (1 - c) * mpmath.exp(-((mpmath.mpf(t) / 3) ** 2))) for t in x]
    assert_allclose(CURED(2.0, 3.0, share).logsf(x), np.array(exact, float), rtol=1e-12)


def test_survival_has_its_derivative_at_a_cure_of_0(x64):
    slope = jax.grad(lambda share: CURED(2.0, 3.0, share).logsf(6.0))(0.0)
    assert slope == pytest.approx(LAW.cdf(6) / LAW.sf(6), rel=1e-12)


def test_quantiles_beyond_the_part_that_fails_are_infinite():
    assert_allclose(DIST.ppf([0, 0.3, 0.59]), LAW.ppf(np.array([0, 0.3, 0.59]) / 0.6), rtol=1e-12)
    assert_allclose(DIST.isf(0.7), LAW.isf(0.5), rtol=1e-12)
    assert_array_equal(DIST.ppf([0.61, 1, 1.1]), [inf, inf, np.nan])
    assert_array_equal(DIST.isf([0.39, 0, -0.1]), [inf, inf, np.nan])


def test_moments_exist_only_without_a_cure():
    both = CURED(2.0, 3.0, [0.0, 0.4])
    assert_allclose(both.mean(), [LAW.mean(), inf])
    assert_allclose(both.var(), [LAW.var(), inf])
    assert_allclose(both.moment(-1.0), np.array([1, 0.6]) * LAW.expect(lambda x: 1 / x))
    assert_allclose(both.mrl(t=0.0), [LAW.mean(), inf])


@pytest.mark.slow
def test_the_hazard_peaks_though_the_family_s_only_rises():
    best = optimize.minimize_scalar(
        lambda x: -LAW.pdf(x) / (0.4 + 0.6 * LAW.sf(x)), (1, 3, 9), tol=1e-12
    )
    found = CURED([2.0, 2.0, 0.5], 3.0, [0.4, 0.0, 0.4]).hazard_peak()
    assert_allclose(found, [best.x, inf, 0], rtol=1e-7)


@pytest.mark.slow
def test_a_unit_that_never_fails_exceeds_any_that_does():
    beats = integrate.quad(lambda x: LAW.sf(x) * stats.expon.pdf(x), 0, inf)[0]
    assert DIST.exceeds(Exponential()) == pytest.approx(0.4 + 0.6 * beats)
    assert Exponential().exceeds(DIST) == pytest.approx(0.6 * (1 - beats))
    assert DIST.exceeds(DIST) == pytest.approx(0.6 * (0.4 + 0.6 / 2))


def test_every_way_of_naming_it_gives_one_class():
    assert CURED is iwjax.cure(Weibull) is type(pickle.loads(pickle.dumps(DIST)))
    assert (CURED.name, CURED.parameters) == ("cure(weibull)", ("shape", "scale", "cure"))
    assert iwjax.cure(Gumbel).parameters == ("loc", "scale", "cure")
    assert len({iwjax.cure(name) for name in FAMILIES}) == len(FAMILIES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CURED(2.0, 3.0, 1.0), r"cure must lie in \[0, 1\)"),
        (lambda: CURED(-2.0, 3.0, 0.5), "those of a weibull"),
        (lambda: iwjax.cure(CURED), "has a cure already"),
        (lambda: iwjax.cure("weibul"), "Did you mean 'weibull'"),
        (lambda: iwjax.cure(Weibull(2.0)), "not one of its members"),
        (DIST.to_scipy, "SciPy has no"),
    ],
)
def test_what_makes_no_cure_model_is_refused(call, message):
    with pytest.raises(iwjax.DataError, match=message):
        call()
