"""A function in `of` is known by what it computes."""

import pickle
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import confint
from iwjax.engine.compile.user_functions import recognised
from iwjax.engine.precision import eagerly
from tests.compilations import counted

X = np.array([0.7, 1.1, 1.3, 1.9, 2.4, 3.8, 5.5, 9.0, 14.0])
EVENT = X < 6


def key(function):
    with eagerly(True):
        return recognised(function, iwjax.InverseWeibull(2.0, 3.0))[0]


def with_rule(factor):
    same = jax.custom_jvp(lambda x: x + 0)
    same.defjvps(lambda change, *_: factor * change)
    return lambda d: same(d.scale)


def by_partial(function, factor):
    same = jax.custom_jvp(function)
    same.defjvp(partial(jax.jvp, lambda x: factor * function(x)))
    return lambda d: same(d.scale)


def on_a_method(factor):
    median = jax.custom_jvp(iwjax.InverseWeibull.median)
    median.defjvps(lambda change, *_: factor * change.scale)
    return median


def by_root(factor):
    def gap(dist, x):
        return factor * x - dist.scale

    return lambda d: jax.lax.custom_root(
        partial(gap, d), d.scale, lambda _, x: x, lambda line, y: factor * y / line(1.0)
    )


def backwards(factor):
    same = jax.custom_vjp(lambda x: x + 0)
    same.defvjp(lambda x: (x, None), lambda _, change: (factor * change,))
    return lambda d: same(d.scale)


@pytest.mark.parametrize(
    "make",
    [
        partial(by_partial, lambda x: x + 0),
        partial(by_partial, jnp.sin),
        on_a_method,
        by_root,
        backwards,
    ],
)
def test_a_function_with_a_user_s_derivative_rule_shares_no_program(make):
    assert key(make(2.0)) != key(make(2.0))


def test_jax_s_own_derivative_rules_are_recognised():
    def function(dist):
        return jnp.logaddexp(dist.shape, jax.scipy.special.xlogy(dist.shape, dist.scale))

    assert key(function) == key(function)


@pytest.mark.parametrize(
    "function",
    [
        lambda d: {"b10": d.ppf(0.1)},
        lambda d: None,
        lambda d: [d.shape, None],
        lambda d: "1.5",
        lambda d: d,
        lambda d: d.median,
        lambda d: (d.shape, d.sf(X)),
        lambda d: 1j * d.shape,
    ],
)
def test_a_function_that_returns_no_numbers_is_refused_wherever_of_is_taken(function):
    of = {"mine": function}
    for call in (
        lambda: confint(iwjax.fit(X), "wald", of=of),
        lambda: iwjax.posterior(X, of=of),
        lambda: iwjax.Study(replicates=2, n=9, truth={"shape": 2}, of=of).run(),
    ):
        with pytest.raises(iwjax.DataError, match=r"of\['mine'\] must return a real number"):
            call()


def test_an_array_keeps_its_digits_after_a_call_in_float32():
    factors, dist = np.array([0.1, 0.3]), iwjax.InverseWeibull(2.0, 1.0)
    with eagerly(False):
        single, _ = recognised(lambda d: d.scale * factors, dist)
    with eagerly(True):
        assert key(lambda d: d.scale * factors)(dist).tolist() == [0.1, 0.3]
    assert single != key(lambda d: d.scale * factors)


def test_a_tuple_of_numbers_is_a_vector():
    assert key(lambda d: (d.shape, d.scale)) == key(lambda d: jnp.asarray([d.shape, d.scale]))


def test_equal_functions_have_equal_keys():
    def b10(dist):
        return dist.ppf(q=0.1)

    assert key(b10) == key(lambda d: d.ppf(0.1))
    assert len({key(lambda d: d.sf(np.arange(5.0)) / d.mean()) for _ in range(3)}) == 1


def test_any_difference_gives_another_key():
    long, other = np.ones(10_000), np.ones(10_000)
    other[5_000] += 1e-15
    functions = [
        lambda d: d.ppf(0.1),
        lambda d: d.ppf(np.nextafter(0.1, 1)),
        lambda d: d.isf(0.1),
        lambda d: d.ppf([0.1]),
        lambda d: d.shape - d.scale,
        lambda d: d.scale - d.shape,
        lambda d: d.shape**2,
        lambda d: d.shape**3,
        lambda d: d.sf(long),
        lambda d: d.sf(other),
        jax.jit(lambda d: d.sf(long)),
        jax.jit(lambda d: d.sf(other)),
        lambda d: jax.lax.cond(d.shape > 1, lambda: 1.0, lambda: 2.0),
        lambda d: jax.lax.cond(d.shape > 1, lambda: 1.0, lambda: 3.0),
        with_rule(1.0),
        with_rule(2.0),
        lambda d: jax.pure_callback(np.sin, d.shape, d.shape),
        lambda d: jax.pure_callback(np.cos, d.shape, d.shape),
    ]
    assert len(set(map(key, functions))) == len(functions)


@pytest.mark.slow_except("wald")
@pytest.mark.parametrize("method", ["exact", "wald", "profile", "boot-lr"])
def test_an_equal_lambda_compiles_nothing(method):
    fit = iwjax.fit(X)
    first = confint(fit, method, n_resamples=39, of=lambda d: d.ppf(0.1))
    with counted() as programs:
        second = confint(fit, method, n_resamples=39, of=lambda d: d.ppf(0.1))
    assert not programs
    assert first["value"] == second["value"]


@pytest.mark.slow
def test_other_constants_share_the_searches_and_get_their_own_ends():
    fit = iwjax.fit(X, event=EVENT)
    confint(fit, n_resamples=39, of={"b10": lambda d: d.ppf(0.1)})
    with counted() as programs:
        found = confint(fit, n_resamples=39, of={"same": lambda d: d.ppf(np.exp(-1))})
    assert len(programs) == 1  # the value and its range
    assert_allclose(found["same"], found["scale"], rtol=1e-5)


@pytest.mark.slow
def test_neighbours_of_one_form_keep_their_own_constants_and_places():
    fit, times = iwjax.fit(X), np.array([2.0, 3.0])
    of = {f"q{q}": lambda d, q=q: d.ppf(q) for q in (0.1, 0.5, 0.9)}
    of |= {f"s{k}": lambda d, k=k: d.sf(k * times) for k in (1, 2)} | {"last": lambda d: d.ppf(0.3)}
    law, found = fit.dist.to_scipy(), confint(fit, "profile", of=of)
    for name, function in of.items():
        assert_allclose(found.estimate[name], function(law), rtol=1e-12)
        assert_allclose(found[name], confint(fit, "profile", of=function)["value"], rtol=1e-9)


def test_a_change_to_what_a_function_closes_over_is_seen_and_harms_no_other():
    times = np.array([2.0, 3.0])
    confint(iwjax.fit(X), "wald", of=lambda d: d.sf(times))
    times[:] = 5, 7
    # A new shape traces the kernels again, by the function that they were made with.
    batch = iwjax.fit(np.stack([X, X**2]))
    law = stats.invweibull(batch.dist.shape[:, None], scale=batch.dist.scale[:, None])
    before = confint(batch, "wald", of=lambda d: d.sf(np.array([2.0, 3.0])))
    assert_allclose(before.estimate["value"], law.sf([2, 3]), rtol=1e-12)
    after = confint(batch, "wald", of=lambda d: d.sf(times))
    assert_allclose(after.estimate["value"], law.sf([5, 7]), rtol=1e-12)


@pytest.mark.slow
def test_an_array_inside_a_user_s_own_jit_may_change_too():
    fit, factors = iwjax.fit(X), np.array([1.0, 2.0])
    scale, total = confint(fit, "wald")["scale"], jax.jit(lambda scale: (scale * factors).sum())
    for expected in (3, 30):
        found = confint(fit, "wald", of=lambda d: total(d.scale))["value"]
        assert_allclose(found, expected * np.array(scale), rtol=1e-9)
        factors *= 10
    assert key(lambda d: total(d.scale)) != key(lambda d: total(d.scale))  # so it is never stored


def test_a_function_may_close_over_a_random_key():
    fit, seed = iwjax.fit(X), jax.random.key(0)
    found = confint(fit, "wald", of=lambda d: d.scale * jax.random.bernoulli(seed, 1.0))
    assert_allclose(found["value"], found["scale"], rtol=1e-9)


@pytest.mark.slow_except("inverse-weibull")
@pytest.mark.parametrize("family", ["inverse-weibull", "gamma", "log-normal"])
def test_a_family_s_methods_are_recognised(family, x64):
    dist = iwjax.fit(X, family=family).dist
    first, second = (recognised(lambda d: d.ppf(0.1) + d.mrl(X), dist)[0] for _ in range(2))
    assert first == second


def test_a_pickled_function_computes_the_same(x64):
    copy = pickle.loads(pickle.dumps(key(iwjax.InverseWeibull.median)))
    assert_allclose(copy(iwjax.InverseWeibull(2.0, 3.0)), stats.invweibull(2, scale=3).median())


@pytest.mark.slow
def test_float32_and_a_traced_constant():
    fit = iwjax.fit(jnp.asarray(X, jnp.float32))
    found = confint(fit, "profile", of=lambda d: d.ppf(np.exp(-1)))
    assert found["value"].low.dtype == jnp.float32
    assert_allclose(found["value"], found["scale"], rtol=1e-3)

    def low(x, factor):
        return confint(iwjax.fit(x), "wald", of=lambda d: factor * d.scale)["value"].low

    assert_allclose(jax.jit(low)(X, 3.0), 3 * confint(fit, "wald")["scale"].low, rtol=1e-4)


def test_a_traced_constant_beside_a_concrete_fit_is_refused():
    fit = iwjax.fit(jnp.array([0.5, 1.2, 2.0, 7.5]))
    with pytest.raises(iwjax.DataError, match="Make the fit inside the transform"):
        jax.grad(lambda p: confint(fit, "wald", of=lambda d: d.ppf(p))["value"].high)(0.1)
