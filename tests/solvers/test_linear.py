import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from iwjax.solvers.linear import hold, invert_definite, solve_symmetric

SIZES = [0, 1, 2, 3, 8, 30]
solve = jax.jit(solve_symmetric)


def system(size, seed=0, pivots=None):
    """L·diag(pivots)·Lᵀ for a unit triangular L, so that elimination meets just those pivots."""
    rng = np.random.default_rng([size, seed])
    lower = np.eye(size) + np.tril(rng.normal(size=(size, size)), -1) / max(size, 1)
    pivots = rng.uniform(0.5, 2, size) if pivots is None else pivots
    return lower * pivots @ lower.T, rng.normal(size=size)


@pytest.mark.parametrize("size", SIZES)
def test_a_definite_system_has_numpys_solution_and_inverse(size):
    matrix, vector = system(size)
    solution, definite = solve(matrix, vector)
    assert (solution.shape, definite.shape, bool(definite)) == ((size,), (), True)
    assert_allclose(solution, np.linalg.solve(matrix, vector), atol=1e-13)
    inverse = jax.jit(invert_definite)(matrix)
    assert inverse.shape == (size, size)
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-13)


@pytest.mark.parametrize("size", SIZES[1:])
def test_an_indefinite_system_is_flagged_and_gives_a_descent_direction(size):
    for place in {0, size // 2, size - 1}:
        matrix, vector = system(size, pivots=np.where(np.arange(size) == place, -1.0, 1.0))
        solution, definite = solve(matrix, vector)
        assert not definite
        assert vector @ solution > 0
        assert np.isnan(jax.jit(invert_definite)(matrix)).all()
    # Only with the last pivot negative is the matrix that is solved known in closed form.
    matrix, vector = system(size, pivots=np.r_[np.ones(size - 1), -2.0])
    mended, _ = system(size, pivots=np.r_[np.ones(size - 1), 2.0])
    assert_allclose(solve(matrix, vector)[0], np.linalg.solve(mended, vector), atol=1e-13)


@pytest.mark.parametrize("size", [2, 8])
def test_a_singular_or_unknown_matrix_is_not_definite(size):
    for fill in (0.0, 1.0):
        solution, definite = solve(np.full((size, size), fill), np.arange(size, dtype=float))
        assert np.isfinite(solution).all()
        assert not definite
    assert not solve(np.full((size, size), np.nan), np.ones(size))[1]


@pytest.mark.parametrize("size", [3, 8])
def test_only_the_upper_triangle_is_read_and_units_do_not_matter(size):
    matrix, vector = system(size)
    unit = np.logspace(-10, 10, size)
    upper = np.where(np.tri(size, k=-1, dtype=bool), np.nan, unit[:, None] * matrix * unit)
    solution, definite = solve(upper, unit * vector)
    assert definite
    assert_allclose(unit * solution, np.linalg.solve(matrix, vector), atol=1e-13)


@pytest.mark.parametrize("size", [0, 2, 8])
def test_trailing_axes_are_independent_lanes(size):
    matrices, vectors = map(np.array, zip(*(system(size, seed) for seed in range(6)), strict=True))
    expected = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    matrices[1], matrices[4] = np.nan, -matrices[4]
    solution, definite = solve(matrices.T.reshape(size, size, 2, 3), vectors.T.reshape(size, 2, 3))
    good = np.array([True, False, True, True, False, True])
    assert_array_equal(definite, (good | (size == 0)).reshape(2, 3))
    assert_allclose(solution.reshape(size, 6).T[good], expected[good], atol=1e-13)


@pytest.mark.parametrize("size", [3, 8])
def test_float32_stays_float32(size):
    matrix, vector = system(size)
    solution, definite = solve(matrix.astype(np.float32), vector.astype(np.float32))
    assert (solution.dtype, bool(definite)) == (np.float32, True)
    assert_allclose(solution, np.linalg.solve(matrix, vector), atol=1e-5)


@pytest.mark.slow_except("jacfwd-3")
@pytest.mark.parametrize("size", [3, 8])
@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev])
def test_derivatives_to_second_order(size, derivative):
    (matrix, vector), (bend, push) = system(size), system(size, seed=1)

    def solution(t):
        return solve_symmetric(matrix + t * bend, vector + t * push)[0]

    first = np.linalg.solve(matrix, push - bend @ np.linalg.solve(matrix, vector))
    second = np.linalg.solve(matrix, -2 * bend @ first)
    assert_allclose(jax.jit(derivative(solution))(0.0), first, atol=1e-12)
    assert_allclose(jax.jit(derivative(derivative(solution)))(0.0), second, atol=1e-12)


def test_the_derivative_of_an_inverse_is_0_where_there_is_none():
    (matrix, _), (bend, _) = system(3), system(3, seed=1)

    def slope(matrix):
        return jax.grad(lambda t: jnp.log(jnp.trace(invert_definite(matrix + t * bend))))(0.0)

    ahead, behind = (np.log(np.trace(np.linalg.inv(matrix + t * bend))) for t in (1e-6, -1e-6))
    slopes = jax.jit(jax.vmap(slope))(np.stack([matrix, -matrix]))
    assert_allclose(slopes, [(ahead - behind) / 2e-6, 0], rtol=1e-8)


def test_the_code_does_not_grow_with_the_size_and_calls_no_library():
    few, many = (solve.lower(*system(size)).as_text() for size in (8, 40))
    assert len(few.splitlines()) == len(many.splitlines())
    assert "custom_call" not in many
    assert "while" not in solve.lower(*system(3)).as_text()


@pytest.mark.parametrize("size", [0, 3, 8])
def test_holding_solves_for_the_other_unknowns_alone(size):
    matrix, vector = system(size)
    free = np.arange(size) % 3 != 1
    solution, _ = solve(hold(matrix, active=jnp.asarray(~free)), vector)
    expected = vector.copy()
    expected[free] = np.linalg.solve(matrix[np.ix_(free, free)], vector[free])
    assert_allclose(solution, expected, atol=1e-13)
