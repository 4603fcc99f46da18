"""Symmetric linear systems of any size, in plain array operations that vectorise across a batch."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.compile.kernels import current_tuning
from iwjax.engine.precision import Array, exact_products

# Unrolled code runs faster, but its length grows with the cube of the size.
_MOST_UNROLLED, _MOST_UNROLLED_IN_LANES = 4, 7


class _Row(NamedTuple):
    """One equation of the triangular system."""

    place: Array
    pivot: Array
    beyond: Array  # the coefficients after the pivot, and 0 up to it
    right: Array
    positive: Array  # whether the pivot was positive without being changed


def solve_symmetric(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Returns the solution of a symmetric system, and whether the matrix is positive definite.

    Elimination makes every pivot positive, so for any other matrix the result is still a descent
    direction. `matrix` is (size, size, *lanes), of which only the upper triangle is read, and
    `vector` is (size, *lanes). Each lane is a system of its own.
    """
    if len(vector) == 0:
        return vector, jnp.ones(vector.shape[1:], bool)
    much_work = vector.ndim > 1 and current_tuning() == "fast"
    most = _MOST_UNROLLED_IN_LANES if much_work else _MOST_UNROLLED
    return (_unrolled if len(vector) <= most else _rolled)(matrix, vector)


def _least_pivot(diagonal: Array, vector: Array) -> Array:
    """Returns the rounding error of a `diagonal` entry, which its pivot must exceed."""
    eps = jnp.finfo(vector.dtype).eps
    return 16 * eps * jnp.abs(diagonal) + eps**3


def _unrolled(matrix: Array, vector: Array) -> tuple[Array, Array]:
    size = len(vector)
    rows = [[matrix[i, j] for j in range(size)] + [vector[i]] for i in range(size)]
    definite = jnp.ones(vector.shape[1:], bool)
    for k in range(size):
        least = _least_pivot(matrix[k, k], vector)
        definite &= rows[k][k] > least
        rows[k][k] = jnp.maximum(jnp.abs(rows[k][k]), least)
        for i in range(k + 1, size):
            factor = rows[k][i] / rows[k][k]
            rows[i] = [a - factor * b for a, b in zip(rows[i], rows[k], strict=True)]
    solution: dict[int, Array] = {}
    for k in reversed(range(size)):
        known = sum(rows[k][j] * solution[j] for j in range(k + 1, size))
        solution[k] = (rows[k][size] - known) / rows[k][k]
    return jnp.stack([solution[k] for k in range(size)]), definite


def _rolled(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Takes the steps of `_unrolled` in two loops, whose code does not grow with the size."""
    dtype, order = jnp.result_type(matrix, vector), jnp.arange(len(vector))
    matrix, places = jnp.asarray(matrix, dtype), order.reshape(-1, *[1] * (vector.ndim - 1))

    # The matrix is kept apart from the vector, so that a `vmap` over vectors eliminates only once.
    def eliminate(rest: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], _Row]:
        left, right = rest
        least = _least_pivot(matrix[k, k], vector)
        pivot = jnp.maximum(jnp.abs(left[k, k]), least)
        beyond = jnp.where(places > k, left[k], 0)
        factors = beyond / pivot
        rest = left - factors[:, None] * beyond, right - factors * right[k]
        return rest, _Row(k, pivot, beyond, right[k], left[k, k] > least)

    def substitute(solution: jax.Array, row: _Row) -> tuple[jax.Array, None]:
        known = (row.beyond * solution).sum(0)
        return solution.at[row.place].set((row.right - known) / row.pivot), None

    system: tuple[Array, Array] = matrix, vector.astype(dtype)
    _, rows = lax.scan(eliminate, system, order)
    solution, _ = lax.scan(substitute, jnp.zeros_like(vector, dtype), rows, reverse=True)
    return solution, jnp.all(rows.positive, 0)


@jax.custom_jvp
def invert_definite(matrix: Array) -> Array:
    """Returns the inverse of a positive definite matrix, and `nan` for any other matrix."""
    unit = jnp.eye(len(matrix), dtype=matrix.dtype)
    inverse, definite = jax.vmap(solve_symmetric, (None, 0))(matrix, unit)
    return jnp.where(definite.all(), inverse, jnp.nan)


@invert_definite.defjvp
def _invert_definite_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Spares reverse mode the loops, through which it would keep a matrix for each row."""
    inverse = invert_definite(*primals)
    unknown = jnp.isnan(inverse)
    finite = jnp.where(unknown, 0, inverse)  # no `nan` may reach a derivative, in either mode
    with exact_products():  # this is traced later than the kernel, and so outside its setting
        return inverse, jnp.where(unknown, 0, -finite @ tangents[0] @ finite)


def inverse_root(matrix: Array) -> Array:
    """Returns the upper triangular R with Rᵀ·matrix·R = I. A zero pivot gives a zero column."""
    matrix = jnp.asarray(matrix)

    def orthogonalise(root: Array, k: Array) -> tuple[Array, None]:
        image = matrix @ root[:, k]
        pivot = root[:, k] @ image
        factor = jnp.where(pivot > _least_pivot(matrix[k, k], image), lax.rsqrt(pivot), 0)
        column, places = factor * root[:, k, None], jnp.arange(len(matrix))
        rest = root - column * jnp.where(places > k, factor * image @ root, 0)
        return jnp.where(places == k, column, rest), None

    first: Array = jnp.eye(len(matrix), dtype=matrix.dtype)
    return lax.scan(orthogonalise, first, jnp.arange(len(matrix)))[0]


def hold(matrix: Array, active: Array) -> Array:
    """Returns `matrix` with the identity's rows and columns for unknowns at `active` bounds."""
    identity = jnp.eye(len(active), dtype=matrix.dtype)[(..., *[None] * (active.ndim - 1))]
    return jnp.where(active[:, None] | active, identity, matrix)
