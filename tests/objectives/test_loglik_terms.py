"""`loglik_terms`, and what the other objectives do with a member for each unit."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import DataError, InverseWeibull, IwjaxWarning, Sample, objectives
from iwjax.distributions import FAMILIES, GEV
from iwjax.distributions.parameters import example_dist
from iwjax.objectives import loglik, loglik_terms
from tests import oracles, user_families

N = 12
RNG = np.random.default_rng(0)
X = np.linspace(-1, 1, N)
T = np.exp(X + RNG.gumbel(size=N) / 2)
SHAPE, SCALE = np.linspace(1, 3, N), np.exp(X)
EVENT, COUNTS = np.arange(N) % 3 > 0, np.arange(N) % 4
DIST, LAW = InverseWeibull(SHAPE, SCALE), stats.invweibull(SHAPE, scale=SCALE)
# Exact, left-censored, right-censored and between two times, in turn.
LOWER = T * np.tile([1, 0, 1, 1], N // 4)
UPPER = T * np.tile([1, 1, np.inf, 2], N // 4)


def right(law, time=T):
    return np.where(EVENT, law.logpdf(time), law.logsf(time))


def mixed(law, lower=LOWER):
    early, late = law.cdf(UPPER) - law.cdf(lower), law.sf(lower) - law.sf(UPPER)
    return np.log(np.where(lower == UPPER, law.pdf(T), np.where(law.sf(lower) < 0.5, late, early)))


KINDS = {
    "complete": (T, LAW.logpdf(T)),
    "right": (Sample.right_censored(T, EVENT), right(LAW)),
    "interval": (Sample.interval(LOWER, UPPER), mixed(LAW)),
    "counts": (
        Sample.right_censored(np.where(COUNTS, T, np.nan), EVENT, COUNTS),
        COUNTS * right(LAW),
    ),
    "entry": (Sample.right_censored(T, EVENT, entry=T / 2), right(LAW) - LAW.logsf(T / 2)),
    "interval-entry": (
        Sample.interval(LOWER, UPPER, COUNTS + 1, entry=T / 2),
        (COUNTS + 1) * (mixed(LAW, np.maximum(LOWER, T / 2)) - LAW.logsf(T / 2)),
    ),
    "batch": (np.stack([T, 2 * T]), LAW.logpdf([T, 2 * T])),
    "ragged": ([T, T[:5]], LAW.logpdf(T) * [X < 2, np.arange(N) < 5]),
}


@pytest.mark.slow_except("right", "interval", "counts", "ragged")
@pytest.mark.parametrize("kind", KINDS)
def test_each_unit_has_scipys_term(kind):
    data, expected = KINDS[kind]
    terms = loglik_terms(DIST, data)
    assert isinstance(terms, np.ndarray)
    assert_allclose(terms, expected, rtol=1e-11, strict=True)


@pytest.mark.slow_except("right")
@pytest.mark.parametrize("kind", KINDS)
def test_the_terms_of_one_member_add_up_to_loglik(kind):
    dist, data = InverseWeibull(1.5, 2.0), KINDS[kind][0]
    assert_allclose(loglik_terms(dist, data).sum(-1), loglik(dist, data), rtol=1e-13)


@pytest.mark.slow
def test_very_uneven_samples_are_padded_with_zeros():
    samples = [np.linspace(1, 2, 5000), *[np.array([3.0])] * 200]
    terms = loglik_terms(InverseWeibull(np.linspace(1, 2, 201)[:, None]), samples)
    assert_allclose(terms[0], stats.invweibull(1).logpdf(samples[0]))
    assert_allclose(terms[1:, 0], stats.invweibull(np.linspace(1, 2, 201)[1:]).logpdf(3))
    assert not terms[1:, 1:].any()


@pytest.mark.slow
def test_the_gev_a_cure_and_a_users_family():
    data, xi = KINDS["interval"][0], X / 10
    expected = mixed(stats.genextreme(-xi, X, 2), np.where(LOWER, LOWER, -np.inf))
    assert_allclose(loglik_terms(GEV(X, 2, xi), data), expected, rtol=1e-11)
    burr = user_families.defined("burr")(SHAPE, 2.0, SCALE)
    assert_allclose(loglik_terms(burr, data), mixed(stats.burr12(SHAPE, 2, 0, SCALE)), rtol=1e-10)
    share = (X + 1) / 4
    cured = iwjax.cure("inverse-weibull")(SHAPE, SCALE, share)
    expected = np.where(EVENT, (1 - share) * LAW.pdf(T), share + (1 - share) * LAW.sf(T))
    assert_allclose(loglik_terms(cured, KINDS["right"][0]), np.log(expected), rtol=1e-11)


@pytest.mark.slow
def test_records_take_one_member_for_each_sample():
    records = iwjax.fit([4.0, 2.0, 1.0], censoring=iwjax.censoring.Records("lower")).data
    law = stats.invweibull([[1], [2]])
    expected = law.logpdf([4, 2, 1]) - law.logcdf([np.inf, 4, 2])
    assert_allclose(loglik_terms(InverseWeibull([[1], [2]]), records), expected)
    with pytest.raises(DataError, match="come from one distribution"):
        loglik_terms(InverseWeibull([1, 2, 3]), records)


def differences(function, x):
    return (function(x * (1 + 1e-6)) - function(x * (1 - 1e-6))) / (2e-6 * x)


def test_gradients_in_the_members_and_the_times(x64):
    def total(dist, time):
        return loglik_terms(dist, Sample.right_censored(time, EVENT, COUNTS)).sum()

    # A dropped unit's member may be anything.
    dist = InverseWeibull(SHAPE, np.where(COUNTS, SCALE, np.nan))
    found, in_time = jax.jit(jax.grad(total, (0, 1)))(dist, T)
    in_shape = differences(lambda a: right(stats.invweibull(a, scale=SCALE)), SHAPE)
    in_scale = differences(lambda b: right(stats.invweibull(SHAPE, scale=b)), SCALE)
    expected = COUNTS * np.array([in_shape, in_scale, differences(lambda t: right(LAW, t), T)])
    assert_allclose([found.shape, found.scale, in_time], expected, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_a_hessian_under_vmap(x64):
    def total(log_scale):
        return loglik_terms(InverseWeibull(SHAPE, jnp.exp(log_scale)), T).sum()

    found = jax.vmap(jax.hessian(total))(jnp.stack([X, -X]))
    assert_allclose(found, [np.diag(-(SHAPE**2) * (T / np.exp(x)) ** -SHAPE) for x in (X, -X)])


@pytest.mark.slow
def test_float32_far_in_either_tail():
    time = jnp.array([1e-12, 1e12, 1e12, 1e-2])
    data = Sample.interval(time * jnp.array([1, 1, 0, 0]), time.at[:2].set(jnp.inf))

    def total(log_scale):
        terms = loglik_terms(InverseWeibull(5.0, jnp.exp(log_scale)), data)
        return terms.sum(), terms

    slopes, terms = jax.jit(jax.grad(total, has_aux=True))(jnp.zeros(4))
    assert terms.dtype == slopes.dtype == jnp.float32
    assert_allclose(terms, [0, np.log(1e-60), 0, -1e10], rtol=1e-5, atol=1e-30)
    assert_allclose(slopes, [0, 5, 0, -5e10], rtol=1e-5, atol=1e-30)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FAMILIES, "cure", "gompertz"])
def test_a_finite_term_has_finite_gradients_whatever_else_overflows(name):
    others = {"cure": iwjax.cure("weibull"), "gompertz": user_families.defined("gompertz")}
    time = 10.0 ** np.array([-18, -8, -2, 0, 2, 8, 18])
    data = Sample.interval(np.r_[time, 0 * time, time], np.r_[np.inf * time, time, 2 * time])
    member = example_dist((FAMILIES | others)[name])
    dist = jax.tree.map(lambda leaf: jnp.full(data.size, leaf, jnp.float32), member)

    def total(dist):
        terms = loglik_terms(dist, data)
        return terms.sum(), terms

    slopes, terms = jax.jit(jax.grad(total, has_aux=True))(dist)
    finite = np.isfinite(terms)
    assert finite[[0, 3, 10, 13]].all()  # survival to the least time, and failure by the greatest
    assert np.isfinite([getattr(slopes, each)[finite] for each in dist.parameters]).all()


@pytest.mark.slow_except("entry")
@pytest.mark.parametrize("kind", ["entry", "counts", "interval-entry"])
def test_jit_may_close_over_jax_arrays(kind):
    data, expected = KINDS[kind]
    data = jax.tree.map(jnp.asarray, data)
    assert_allclose(jax.jit(lambda dist: loglik_terms(dist, data))(DIST), expected, atol=1e-4)


def test_a_sample_may_be_made_of_known_jax_arrays_inside_jit():
    time, event = jnp.asarray(T), jnp.asarray(EVENT, int)
    assert_allclose(jax.jit(lambda: Sample.right_censored(time, event).events)(), EVENT.sum())


@pytest.mark.slow_except("right")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "ragged"])
def test_a_regressions_distribution_and_data_give_its_loglik(kind):
    fit = iwjax.regress(KINDS[kind][0], {"x": X}, scale="x")
    assert_allclose(loglik_terms(fit.dist, fit.data).sum(-1), fit.loglik, rtol=1e-11)
    data = pickle.loads(pickle.dumps(fit.data))
    assert_allclose(loglik(fit.dist, data), fit.loglik, rtol=1e-11, strict=True)
    for objective in (objectives.least_squares, objectives.log_spacings, objectives.muv):
        with pytest.raises(DataError, match="a regression has one for each observation"):
            objective(fit.dist, fit.data)


@pytest.mark.slow
def test_as_many_regressions_as_observations(x64):
    times = np.exp(X + np.random.default_rng(1).gumbel(size=(N, N)) / 2)
    fit = iwjax.regress(times, {"x": X}, scale="x")
    assert_allclose(jax.jit(loglik)(fit.dist, fit.data), fit.loglik, rtol=1e-11)
    assert_allclose(loglik(fit[3].dist, fit.data[3]), fit.loglik[3], rtol=1e-11, strict=True)
    # One member for each sample still means what it does for other data.
    assert_allclose(loglik(DIST, fit.data), oracles.logpdf(times.T, SHAPE, SCALE).sum(0))


def test_a_grid_as_long_as_the_sample_keeps_its_values_and_warns():
    expected = LAW.logpdf(T[:, None]).sum(0)
    with pytest.warns(IwjaxWarning, match=r"loglik_terms.*dist\[\.\.\., None\] to silence"):
        assert_allclose(loglik(DIST, T), expected)
    assert_allclose(loglik(DIST[..., None], T), expected[:, None])
    assert_allclose(loglik(DIST, np.tile(T, (N, 1))), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["least_squares", "log_spacings", "muv"])
def test_the_other_objectives_warn_too(name):
    with pytest.warns(IwjaxWarning, match="loglik_terms"):
        assert getattr(objectives, name)(DIST, T).shape == (N,)


def test_shapes_that_do_not_fit_or_fit_twice():
    with pytest.raises(DataError, match=r"pass dist\[\.\.\., None\]"):
        loglik_terms(DIST[:2], np.stack([T, T]))
    with pytest.raises(DataError, match="use loglik_terms"):
        loglik(DIST, np.stack([T, T]))
    with pytest.raises(DataError, match="must be a distribution"):
        loglik_terms(2.0, T)
    with pytest.raises(DataError, match="At index 1"):
        loglik_terms(DIST[0], [1.0, np.nan])
    with pytest.warns(IwjaxWarning, match="both the samples and their observations"):
        assert_allclose(loglik_terms(DIST[:2], np.tile(T[:2], (2, 1)))[1], LAW.logpdf(T)[:2])
