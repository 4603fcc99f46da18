"""What a regression knows of each unit besides its lifetime, and the basis that it works in."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine.batch.gathering import indexed, summary
from iwjax.engine.numerics.loops import sum_of_blocks, weighted_products
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.solvers.linear import inverse_root


class Design(NamedTuple):
    """The covariates and clusters. Each leaf has the batch's axes, then an axis of observations."""

    matrix: Array  # with a last axis of columns: those of all formulas, without their intercepts
    cluster: Array | None = None  # numbered from 0
    copies: Array | None = None  # how often a resample drew the observation's cluster
    errors: Array | None = None  # the covariance of the covariates' errors, as each row has it
    inputs: tuple | None = None  # what each formula reads, if the matrix is to be made again

    def broadcast_to(self, shape: tuple[int, ...]) -> "Design":
        """Returns the design for times of this shape."""

        def spread(own_axes: int, leaf: Array) -> Array:
            return namespace(leaf).broadcast_to(leaf, shape + leaf.shape[leaf.ndim - own_axes :])

        parts = zip((1, 0, 0, 2, 1), self, strict=True)
        return Design(*(jax.tree.map(partial(spread, axes), part) for axes, part in parts))

    def shared(self, axes: int) -> "Design | None":
        """Returns the design that all of a batch with so many `axes` are views of, or None."""
        leaves = jax.tree.leaves(self)
        if not axes or not all(isinstance(leaf, np.ndarray) for leaf in leaves):
            return None
        if 0 in self.matrix.shape[:axes] or any(any(np.asarray(x).strides[:axes]) for x in leaves):
            return None
        return jax.tree.map(lambda leaf: leaf[(0,) * axes], self)


class Level(NamedTuple):
    """One level of a category in a parameter's formula."""

    parameter: str
    name: str  # such as "lot = 'b'"
    rows: np.ndarray  # whether each observation has it


def is_alike(array: Array, axes: int) -> bool:
    """Returns whether `array` is known to be the same all over a batch with so many `axes`."""
    if not axes or not array.size:
        return True
    return not is_traced(array) and summary(lambda x: (x == indexed(x, (0,) * axes)).all(), array)


def centred(matrix: Array, means: Array, weights: Array | None) -> Array:
    """Returns one sample's columns less their `means`, and 0 in rows that have a weight of 0."""
    return (
        matrix - means if weights is None else jnp.where(weights[:, None] != 0, matrix - means, 0)
    )


def orthonormal_basis(matrix: Array, weights: Array | None) -> tuple[Array, Array]:
    """Returns (means, basis), such that `centred(matrix) @ basis` has the identity covariance.

    The basis is triangular. It is `nan` from the first column on that is constant, or a combination
    of those before it. Any basis gives the same fit, so this one has no derivative.
    """
    matrix, weights = lax.stop_gradient((matrix, weights))
    units, eps = len(matrix) if weights is None else weights.sum(), jnp.finfo(matrix.dtype).eps

    def mean(total: Callable[[Array, Array], Array], origin: Array) -> Array:
        """Returns `total(weights, rows)` per unit, for rows measured from `origin`."""

        def part(rows: Array, own: Array | None = None) -> Array:
            return total(
                jnp.ones_like(rows[:, 0]) if own is None else own, centred(rows, origin, own)
            )

        return sum_of_blocks(part, *jax.tree.leaves((matrix, weights))) / units

    # From a row of its own, so that a large offset does not round the variation away.
    first = matrix[0 if weights is None else jnp.argmax(weights)]
    means = first + mean(jnp.matmul, first)
    reach = mean(lambda w, rows: w @ jnp.abs(rows), means)
    reach = jnp.where(reach > eps * jnp.abs(means), reach, jnp.inf)
    gram = mean(lambda w, rows: weighted_products(rows / reach, w, rows / reach), means)
    basis = inverse_root(gram) / reach[:, None]
    # Rounding can leave a dependent column a positive pivot, but cannot give it a variance.
    variance = mean(lambda w, rows: w @ (rows @ basis) ** 2, means)
    independent = jnp.cumprod(jnp.abs(variance - 1) < 0.25).astype(bool)
    return means, jnp.where(independent, basis, jnp.nan)
