import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose
from scipy import special

from iwjax.solvers.implicit import closure_convert, implicit
from iwjax.solvers.newton import falling_root

MODES = [jax.jacfwd, jax.jacrev]
each_pair_of_modes = pytest.mark.parametrize(("outer", "inner"), [*itertools.product(MODES, MODES)])


def lambert_equation(w, level):
    return level - w * jnp.exp(w)


def lambert(level):
    fixed = lax.stop_gradient(level)
    return implicit(
        lambert_equation, falling_root(lambda w: lambert_equation(w, fixed), 0.0, 9.0), level
    )


@each_pair_of_modes
def test_one_unknown_to_second_order(outer, inner):
    levels = np.array([0.1, 2.0, 50.0])
    w = special.lambertw(levels).real
    first, second = w / (levels * (1 + w)), -(w**2) * (w + 2) / (levels**2 * (1 + w) ** 3)
    assert_allclose(jax.jit(jax.vmap(inner(lambert)))(levels), first, rtol=1e-12)
    assert_allclose(jax.jit(jax.vmap(outer(inner(lambert))))(levels), second, rtol=1e-12)


@pytest.mark.slow_except("jacfwd-jacrev")
@each_pair_of_modes
def test_coupled_unknowns_to_second_order(outer, inner):
    def equations(x, args):
        product, ratio = args["given"]
        return jnp.stack([x[0] * x[1] - product, x[0] - ratio * x[1] ** args["power"]])

    def root(given):
        """√(product·ratio) and √(product/ratio). An integer among the arguments has no tangent."""
        return implicit(equations, jnp.array([6.0, 2.0]), {"given": given, "power": jnp.int32(1)})

    given, x = np.array([12.0, 3.0]), np.array([6.0, 2.0])
    logs = np.array([[0.5, 0.5], [0.5, -0.5]]) / given  # the derivatives of log x
    second = logs[:, :, None] * (logs[:, None, :] - np.eye(2) / given)
    assert_allclose(jax.jit(inner(root))(given), x[:, None] * logs, rtol=1e-13)
    assert_allclose(jax.jit(outer(inner(root)))(given), x[:, None, None] * second, rtol=1e-13)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("size", [0, 1, 16])
def test_a_linear_system_of_any_size_has_the_inverse_as_its_derivative(size, mode):
    rng = np.random.default_rng(size)
    # Not symmetric, so that a missing transpose in reverse mode would show.
    matrix, vector = rng.normal(size=(size, size)) + size * np.eye(size), rng.normal(size=size)
    solution = jnp.asarray(np.linalg.solve(matrix, vector))

    def root(right):
        return implicit(lambda x, b: matrix @ x - b, solution, right)

    found = jax.jit(mode(root))(vector)
    assert found.shape == (size, size)
    assert_allclose(found, np.linalg.inv(matrix), atol=1e-13)


def test_the_search_adds_nothing_to_the_derivative():
    def root(level):
        return implicit(lambda x, a: x**2 - a, 2 + 100 * (level - 4), level)

    assert jax.value_and_grad(root)(4.0) == (2, 0.25)


@pytest.mark.slow
def test_a_root_that_a_batch_shares_has_each_rows_derivative():
    def root(slope, shift):
        return implicit(lambda x, args: args[0] * (x - 1) - args[1], jnp.ones(()), (slope, shift))

    slopes = jnp.array([1.0, 2.0, 4.0])
    found = jax.grad(lambda shifts: jax.vmap(root)(slopes, shifts).sum())(jnp.zeros(3))
    assert_allclose(found, [1, 0.5, 0.25], rtol=1e-15)


def test_the_equations_are_not_traced_without_a_derivative():
    def equations(x, args):
        raise AssertionError("traced")

    assert jax.jit(lambda args: implicit(equations, jnp.asarray(3.0), args))(np.nan) == 3


@pytest.mark.parametrize("mode", MODES)
def test_an_opened_closure_is_differentiated_in_what_it_captured(mode):
    def cube_root(level):
        root = jnp.asarray(2.0)
        closed, captured = closure_convert(lambda x: {"gap": x**3 - level}, root)
        return implicit(lambda x, args: closed(args, x)["gap"], root, captured)

    assert jax.jit(mode(cube_root))(8.0) == pytest.approx(1 / 12, rel=1e-14)
    assert jax.jit(mode(mode(cube_root)))(8.0) == pytest.approx(-1 / 144, rel=1e-14)
