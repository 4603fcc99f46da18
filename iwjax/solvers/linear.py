"""Linear algebra for two or three unknowns, unrolled so that it vectorises across a batch."""

import jax
import jax.numpy as jnp

from iwjax.engine.precision import Array


def solve_symmetric(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve by elimination with every pivot made positive; also, whether all were so already.

    For a positive definite matrix this is the solution. For any other it is a descent direction.
    """
    size, eps = len(vector), jnp.finfo(vector.dtype).eps
    rows = [[matrix[i, j] for j in range(size)] + [vector[i]] for i in range(size)]
    definite = jnp.ones(vector.shape[1:], bool)
    for k in range(size):
        least = 16 * eps * jnp.abs(matrix[k, k]) + eps**3
        definite &= rows[k][k] > least
        rows[k][k] = jnp.maximum(jnp.abs(rows[k][k]), least)
        for i in range(k + 1, size):
            factor = rows[k][i] / rows[k][k]
            rows[i] = [a - factor * b for a, b in zip(rows[i], rows[k], strict=True)]
    solution: list[Array] = [0] * size
    for k in reversed(range(size)):
        known = sum(rows[k][j] * solution[j] for j in range(k + 1, size))
        solution[k] = (rows[k][size] - known) / rows[k][k]
    return jnp.stack(solution), definite


def invert_definite(matrix: Array) -> Array:
    """The inverse of a positive definite matrix, and `nan` for any other."""
    unit = jnp.eye(len(matrix), dtype=matrix.dtype)
    inverse, definite = jax.vmap(solve_symmetric, (None, 0))(matrix, unit)
    return jnp.where(definite.all(), inverse, jnp.nan)


def hold(matrix: Array, held: Array) -> Array:
    """`matrix` with the rows and columns of the `held` unknowns replaced by the identity's."""
    return jnp.where(held[:, None] | held, jnp.eye(len(held), dtype=matrix.dtype), matrix)
