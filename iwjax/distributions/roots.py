"""Differentiable roots, one for each element of a batch of distributions."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.precision import Array, ArrayLike, PyTree
from iwjax.solvers.implicit import implicit
from iwjax.solvers.newton import falling_root


def root_of(
    equation: Callable[[Array, PyTree], Array],
    args: PyTree,
    low: ArrayLike,
    high: ArrayLike,
    start: Array | None = None,
) -> Array:
    """Where `equation(s, args)` falls through 0. It must not close over arrays."""

    def one(args: PyTree, bracket: tuple) -> Array:
        fixed, bracket = lax.stop_gradient((args, bracket))
        return implicit(equation, falling_root(lambda s: equation(s, fixed), *bracket), args)

    leaves, structure = jax.tree.flatten((args, (low, high, start)))
    dtype = jnp.result_type(*leaves)
    leaves = [jnp.asarray(leaf, dtype) for leaf in leaves]
    if not (shape := jnp.broadcast_shapes(*(leaf.shape for leaf in leaves))):
        return one(*jax.tree.unflatten(structure, leaves))
    # A scalar stays one, so that what depends on it alone is computed once.
    flat = [jnp.broadcast_to(leaf, shape).ravel() if leaf.ndim else leaf for leaf in leaves]
    each = jax.vmap(
        lambda *leaves: one(*jax.tree.unflatten(structure, leaves)),
        [0 if leaf.ndim else None for leaf in flat],
    )
    return each(*flat).reshape(shape)


def slope(function: Callable[[Array], Array], s: Array) -> Array:
    return jax.jvp(function, (s,), (jnp.ones_like(s),))[1]
