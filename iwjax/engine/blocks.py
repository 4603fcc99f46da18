"""Sums over very many rows, a block at a time, so that no whole matrix is made on the way."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.precision import Array

_BLOCK = 2**10  # rows that stay in cache


def sum_of_blocks(total: Callable[..., Array], *arrays: Array) -> Array:
    """`total(*arrays)`, for a function that adds up over the first axis of its arguments."""

    def add(so_far: Array, first: jax.Array) -> tuple[Array, None]:
        return so_far + total(*(lax.dynamic_slice_in_dim(x, first, _BLOCK) for x in arrays)), None

    if (whole := len(arrays[0]) // _BLOCK * _BLOCK) < 8 * _BLOCK:
        return total(*arrays)
    return lax.scan(add, total(*(x[whole:] for x in arrays)), jnp.arange(0, whole, _BLOCK))[0]


def weighted_products(left: Array, weights: Array, right: Array) -> Array:
    """leftᵀ·diag(weights)·right."""
    return sum_of_blocks(lambda a, w, b: a.T @ (w[:, None] * b), left, weights, right)
