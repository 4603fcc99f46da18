import pickle

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from iwjax import DataError, InverseWeibull

FUNCTIONS = ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf"]


@pytest.mark.parametrize("name", [*FUNCTIONS, "ppf", "isf"])
def test_agrees_with_scipy(name):
    dist = InverseWeibull(np.array([[0.5], [4.0]]), 3.0, 1.0)
    x = np.linspace(0.01, 0.99, 7) if name in ("ppf", "isf") else np.linspace(3, 30, 7)
    expected = getattr(stats.invweibull(dist.shape, 1.0, 3.0), name)(x)
    assert_allclose(getattr(dist, name)(x), expected, rtol=1e-11)


@pytest.mark.parametrize("name", ["logpdf", "logsf", "hazard"])
def test_far_tails(reference, name):
    column = {
        key: np.array([row[key] for row in reference["tails"]]) for key in reference["tails"][0]
    }
    dist = InverseWeibull(column["shape"], column["scale"])
    assert_allclose(getattr(dist, name)(column["x"]), column[name], rtol=1e-10)


@pytest.mark.slow_except("logpdf", "logsf")
@pytest.mark.parametrize("name", [*FUNCTIONS, "hazard", "cumulative_hazard"])
def test_gradients_are_finite_wherever_the_value_is(x64, name):
    x, shape = np.meshgrid(
        [-1, 0, 1e-200, 1e-3, 0.1, 0.9, 1, 1e6, 1e120, 1e300, np.inf], [0.01, 3, 50]
    )

    def value(point):
        return getattr(InverseWeibull(*point[1:]), name)(point[0])

    points = jnp.stack([x.ravel(), shape.ravel(), np.ones(x.size), np.zeros(x.size)], -1)
    everything = jax.jit(jax.vmap(lambda p: (value(p), jax.grad(value)(p), jax.jacfwd(value)(p))))
    values, reverse, forward = map(np.asarray, everything(points))
    representable = np.abs(values) < 1e100
    assert not np.isnan(values).any()
    assert np.isfinite(reverse[representable]).all()
    assert np.isfinite(forward[representable]).all()


def test_edges():
    dist = InverseWeibull(2, 3)
    assert_array_equal(dist.cdf([-1, 0, np.inf, np.nan]), [0, 0, 1, np.nan])
    assert_array_equal(dist.ppf([0, 1, -0.1, 2]), [0, np.inf, np.nan, np.nan])
    assert dist.isf(1e-300) == pytest.approx(3e150, rel=1e-12)
    assert dist.return_level(100) == pytest.approx(stats.invweibull.isf(0.01, 2, scale=3))


def test_moments_against_mpmath():
    shapes = np.array([3.5, 10, 50, 500, 1e5])
    dist = InverseWeibull(shapes, 2.0, 1.0)
    with mpmath.workdps(50):
        m1, m2, m3 = (
            np.array([2**k * mpmath.gamma(1 - k / mpmath.mpf(a)) for a in shapes])
            for k in (1, 2, 3)
        )
        variance = m2 - m1**2
        skewness = (m3 - 3 * m1 * variance - m1**3) / variance**1.5
    assert_allclose(dist.mean(), (m1 + 1).astype(float), rtol=1e-12)
    assert_allclose(dist.moment(2), (m2 + 2 * m1 + 1).astype(float), rtol=1e-12)
    assert_allclose(dist.var(), variance.astype(float), rtol=1e-10)
    assert_allclose(dist.skewness(), skewness.astype(float), rtol=1e-9)
    assert_allclose(dist.mode(), 1 + 2 * (shapes / (shapes + 1)) ** (1 / shapes), rtol=1e-12)


def test_a_moment_that_does_not_exist_is_infinite():
    dist = InverseWeibull(np.array([0.8, 1, 2, 3]))
    assert_array_equal(np.isposinf(dist.mean()), [True, True, False, False])
    assert_array_equal(np.isposinf(dist.var()), [True, True, True, False])
    assert_array_equal(np.isposinf(dist.moment(2.5)), [True, True, True, False])
    assert np.isnan(dist.skewness()).all()


@given(st.floats(0.05, 500), st.floats(-100, 100), st.floats(1e-9, 1 - 1e-9))
def test_quantiles_invert_the_distribution(shape, log_scale, q):
    dist = InverseWeibull(shape, 10**log_scale)
    assert dist.cdf(dist.ppf(q)) == pytest.approx(q, rel=1e-10)
    assert dist.sf(dist.isf(q)) == pytest.approx(q, rel=1e-10)


def test_converters():
    assert InverseWeibull.from_rate(2, 0.5).cdf(3) == pytest.approx(np.exp(-(1.5**-2)))
    assert InverseWeibull.from_power(2, 5).cdf(3) == pytest.approx(np.exp(-5 / 9))
    dist = InverseWeibull.from_gev(10, 2, 0.25)
    assert dist.cdf(13) == pytest.approx(stats.genextreme.cdf(13, -0.25, 10, 2))
    assert dist.to_gev() == pytest.approx((10, 2, 0.25))
    assert dist.to_scipy().cdf(13) == pytest.approx(dist.cdf(13))
    assert pickle.loads(pickle.dumps(dist)).cdf(13) == dist.cdf(13)


def test_sampling():
    dist = InverseWeibull(1.3, 2.0)
    x = dist.sample((4, 5000), seed=3)
    assert stats.kstest(x.ravel(), stats.invweibull(1.3, scale=2).cdf).pvalue > 0.001
    assert_allclose(dist.sample((2, 4), seed=3), x[:2, :4], rtol=1e-14)
    assert_array_equal(dist.sample(8, seed=jax.random.key(3)), dist.sample(8, seed=3))


@pytest.mark.parametrize(
    "parameters", [(0, 1), (-1, 1), (1, 0), (np.nan, 1), (1, np.inf), ("a", 1)]
)
def test_bad_parameters(parameters):
    with pytest.raises(DataError):
        InverseWeibull(*parameters)


def test_a_bad_member_of_a_batch_gives_nan():
    assert_allclose(InverseWeibull([1, -1]).cdf(1), [np.exp(-1), np.nan])
