"""Members of a batch, and the chance that one distribution exceeds another."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import iwjax
from iwjax.distributions import (
    Distribution,
    Exponential,
    Gamma,
    InverseWeibull,
    LogLogistic,
    LogNormal,
    Weibull,
)
from iwjax.engine.compile.user_functions import recognised
from iwjax.errors import DataError
from tests.user_families import defined

by_panels = Distribution._exceeds


@pytest.mark.parametrize(
    "index", [1, -1, (1, 2), (..., 0), slice(1), [1, 0], [], np.array([True, False]), (0, [2, 1])]
)
def test_members_are_picked_as_numpy_picks_elements(index):
    dist = Weibull([[1.0], [2.0]], [1.0, 2.0, 3.0])
    expected = dist.median()[index]
    assert dist[index].loc is dist.loc
    assert isinstance(dist[index].scale, np.ndarray | np.float64)
    assert_allclose(dist[index].median(), expected)
    assert_allclose(jax.jit(lambda d: d[index].median())(dist), expected, rtol=1e-6)


def test_an_index_is_never_clamped():
    dist = Weibull(2.0, [1.0, 2.0])
    for pick in (lambda d: d[2], jax.jit(lambda d: d[-3]), jax.jit(lambda d: d[0, 0])):
        with pytest.raises(IndexError):
            pick(dist)
    with pytest.raises(TypeError, match="Only a batch"):
        dist[0][0]
    assert_allclose(jax.vmap(lambda i: dist[i].scale)(jnp.array([1, -2, 2])), [2, 1, np.nan])


def test_a_distribution_is_no_sequence():
    for dist in (Weibull(2.0), Weibull([1.0, 2.0])):
        assert not isinstance(dist, Iterable)
        assert not np.iterable(dist)
        assert np.asarray(dist).shape == ()


@pytest.mark.slow_except("InverseWeibull")
@pytest.mark.parametrize("family", [InverseWeibull, Weibull, LogLogistic, LogNormal])
def test_the_routes_agree(family):
    shapes = family._slope(np.array([0.3, 1.0, 1.1, 8.0, 2000.0]))
    scales = np.exp([-60, -9, -1.5, -0.01, 0, 0.3, 4, 25])[:, None, None]
    strength = family(shapes[:, None], scales, loc=2.0)
    for stress in (family(shapes, loc=2.0), family(strength.shape, np.ones(5), loc=2.0)):
        assert_allclose(strength.exceeds(stress), by_panels(strength, stress), 1e-9, 1e-290)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
def test_two_gammas_follow_the_beta_law(unit):
    a, b = np.array([[0.05, 0.5, 3, 3, 40, 1e4, 2, 300], [0.1, 4, 3, 1e5, 50, 0.7, 2, 200]])
    ratio = np.array([1, 1e-9, 1e-30, 1e4, 0.01, 1e-4, 1e6, 0.05])
    found = Gamma(a, ratio * unit).exceeds(Gamma(b, unit))
    assert_allclose(found, special.betainc(b, a, ratio / (1 + ratio)), 1e-9)


def test_exponentials_forget_a_head_start():
    gap = np.array([0, 1e-12, 0.5, 30, 600])
    early, late = Exponential(1.0, 7.0), Exponential(3.0, 7.0 + gap)
    expected = np.exp(early.loc - late.loc) / 4
    assert_allclose(early.exceeds(late), expected, 1e-9)
    assert_allclose(late.exceeds(early), 1 - expected, 1e-9)
    assert early.exceeds(late[0]) == pytest.approx(0.25, rel=1e-14)


@pytest.mark.parametrize(
    ("strength", "stress"),
    [
        ((0.4, 1.0, 0.3), (0.7, 2.0, 0.0)),
        ((0.4, 1.0, 0.0), (0.7, 2.0, 1e-7)),
        ((5000.0, 1.0, 0.5), (0.5, 1.0, 0.0)),
        ((1.5, 1.0, -1.0), (1e6, 3.0, 0.0)),
        ((2.0, 1.0, 0.0), (3.0, 20.0, 1.0)),
    ],
)
def test_against_mpmath(strength, stress):
    (a, scale, loc), (b, other_scale, other_loc) = (map(mp.mpf, p) for p in (strength, stress))

    def integrand(w):  # over the strength's standard exponential variable
        y = loc + scale * w ** (1 / a) - other_loc
        power = (y / other_scale) ** -b if y > 0 else mp.inf
        return mp.exp(-w - power) if power < 1e4 else 0

    times = [other_loc + other_scale * mp.exp(k / b) for k in (-mp.inf, -4, -1, 0, 1, 4, 12, 30)]
    bends = [((t - loc) / scale) ** a for t in times if t > loc]
    with mp.workdps(50):
        expected = mp.quad(
            integrand, sorted({0, 1, *range(4, 160, 8), *(w for w in bends if w < 160)})
        )
    found = Weibull(*strength).exceeds(InverseWeibull(*stress))
    assert found == pytest.approx(float(expected), rel=1e-9, abs=0)


@pytest.mark.slow
def test_users_families():
    scales = np.array([1e-3, 0.5, 40.0])
    mine, expected = defined("my-frechet")(2.0, scales), special.expit(2 * np.log(scales))
    assert_allclose(mine.exceeds(InverseWeibull(2.0)), expected, 1e-9)
    # Its density has no tail to speak of, and its formula fails beyond that.
    gompertz = defined("gompertz")(0.5, scales)
    laplace = [float(mp.exp(0.5) * 0.5 * mp.expint(s, 0.5)) for s in scales]
    assert_allclose(Exponential().exceeds(gompertz), laplace, 1e-9)


@pytest.mark.slow_except("standard nodes")
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    "chance",
    [
        lambda p: Weibull(p[0], p[1]).exceeds(Weibull(p[0], p[3])),
        lambda p: LogLogistic(p[0], p[1]).exceeds(LogLogistic(p[2], p[3])),
        lambda p: Weibull(p[0], p[1], p[4]).exceeds(InverseWeibull(p[2], p[3], p[5])),
    ],
    ids=["formula", "standard nodes", "panels"],
)
def test_derivatives(chance):
    points = jnp.array(
        [
            [2.0, 1, 2, 1, 0, 0],  # on every tie
            [0.6, 2, 3, 1, 0.4, 0],
            [3.0, 1, 0.7, 9, 0, 0.3],
            [50.0, 1e-30, 40, 1e30, 0, 5],
            [50.0, 1e30, 40, 1e-30, 5, 0],
        ]
    )
    steps, each = 1e-6 * jnp.eye(6) * jnp.where(points == 0, 1, points)[:, None], jax.vmap(chance)
    above, below = (each((points[:, None] + s).reshape(-1, 6)) for s in (steps, -steps))
    for derivative in (jax.jacfwd, jax.jacrev):
        found = jax.vmap(derivative(chance))(points) * steps.sum(1)
        assert_allclose(found.ravel(), (above - below) / 2, 1e-6, 1e-14)


@pytest.mark.slow
def test_invalid_members_give_nan_and_spare_the_gradient():
    def total(scale):
        chances = Weibull(jnp.array([2.0, -1.0]), scale).exceeds(Exponential())
        return jnp.nansum(chances), chances

    gradient, chances = jax.grad(total, has_aux=True)(1.0)
    assert chances.dtype == jnp.float32
    assert_allclose(chances, [np.pi**0.5 / 2 * special.erfcx(0.5), np.nan], 1e-5)
    assert 0 < gradient < 1
    assert np.isnan(Weibull(2.0).exceeds(Weibull(2.0, [1.0, 0.0]))).tolist() == [False, True]


def test_draws_that_both_leave_the_floats_give_nan():
    found = LogNormal([1.0, 2000.0]).exceeds(LogNormal(2000.0, loc=[0.0, 1e-9]))
    assert np.isnan(found).tolist() == [False, True]


def test_bad_arguments():
    with pytest.raises(DataError, match="other must be a distribution"):
        Weibull(2.0).exceeds(3.0)
    with pytest.raises(DataError, match="do not broadcast"):
        Weibull([1.0, 2.0]).exceeds(Weibull([1.0, 2.0, 3.0]))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("family", [InverseWeibull, LogLogistic, Gamma])
def test_it_is_recognised_as_a_quantity(family):
    first, second = (
        recognised(lambda d: d[0].exceeds(d[1]), family(2.0, [1.0, 3.0]))[0] for _ in range(2)
    )
    assert first == second


def test_members_that_share_their_parameters_take_the_formula():
    traced = jax.make_jaxpr(lambda d: d[0].exceeds(d[1]))(iwjax.InverseWeibull(2.0, [1.0, 3.0]))
    assert "logistic" in str(traced)
