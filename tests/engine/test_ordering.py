import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from iwjax.engine.numerics import lanes as ordering
from iwjax.engine.numerics.sorting import with_sorts_in_lanes


@pytest.mark.parametrize("size", [1, 2, 7, 16, 50, 129])
def test_lanes_are_sorted_as_by_numpy(x64, size):
    rng = np.random.default_rng(size)
    first, second = rng.integers(0, 9, (size, 40)).astype(float), rng.normal(size=(size, 40))
    first[rng.random(first.shape) < 0.1] = np.inf
    (alone,), both = jax.jit(lambda a, b: (ordering.sort(b), ordering.sort(a, b)))(first, second)
    assert_array_equal(alone, np.sort(second, 0))
    order = np.lexsort((second, first), 0)
    assert_array_equal(both, [np.take_along_axis(x, order, 0) for x in (first, second)])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("least", [0, -2])
def test_flags_go_with_their_values_and_break_ties(x64, dtype, least):
    rng = np.random.default_rng(0)
    choices = np.array([least, -0.0, 1e-30, 1, np.nextafter(dtype(1), 2), 3e38, np.inf], dtype)
    columns = rng.choice(choices, (19, 40)), rng.random((19, 40)) < 0.5
    order = np.lexsort(columns[::-1], 0)
    for found, column in zip(jax.jit(ordering.sort)(*columns), columns, strict=True):
        assert_array_equal(found, np.take_along_axis(column, order, 0))


def test_a_batch_s_sorted_values_keep_their_derivatives(x64):
    x, weights = np.random.default_rng(0).normal(size=(40, 7)), np.arange(7.0)
    slopes = jax.jit(jax.vmap(jax.grad(lambda row: ordering.sort(row)[0] @ weights)))(x)
    assert_array_equal(slopes, x.argsort(1).argsort(1))


@pytest.mark.parametrize("lanes", [(), (3,)])
def test_running_totals(x64, lanes):
    x = np.random.default_rng(0).random((6, *lanes))
    x = jax.numpy.asarray(x)
    marked = np.broadcast_to(np.array([0, 1, 0, 0, 1, 0], bool), x.T.shape).T
    assert_allclose(ordering.running_sum(x), x.cumsum(0))
    assert_allclose(ordering.running_sum(x, reverse=True), x[::-1].cumsum(0)[::-1])
    assert_allclose(ordering.running_product(x), x.cumprod(0))
    none = np.full(lanes, -1)
    assert_array_equal(ordering.carried(x, marked, -1), [none, *x[np.array([1, 1, 1, 4, 4])]])
    assert_array_equal(ordering.carried(x, marked, -1, True), [*x[np.array([1, 1, 4, 4, 4])], none])


@pytest.mark.parametrize("rows", [3, 64])
def test_a_users_sort_keeps_its_values_and_derivatives(rows):
    values = np.random.default_rng(0).normal(size=(rows, 11)).astype(np.float32)
    values[0, :4], values[1, 2:5] = [np.nan, np.inf, -np.inf, np.nan], 0.5

    def own(x):
        return {
            "sorted": jnp.sort(x),
            "place": jnp.argsort(x),
            "falling": jnp.sort(x, descending=True),
        }

    found = jax.jit(jax.vmap(lambda x: with_sorts_in_lanes(own, x)))(values)
    np.testing.assert_array_equal(found["sorted"], np.sort(values))
    np.testing.assert_array_equal(found["falling"], np.sort(values)[:, ::-1])
    np.testing.assert_array_equal(found["place"], np.argsort(values, stable=True))
    least = jax.jit(jax.vmap(jax.grad(lambda x: with_sorts_in_lanes(jnp.sort, x)[0])))(values)
    np.testing.assert_array_equal(least[2:], (values == values.min(-1, keepdims=True))[2:])
