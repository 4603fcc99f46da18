"""Sorting floats by their bits, which XLA compares faster, and the sorts in users' functions."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine import compat
from iwjax.engine.numerics import lanes
from iwjax.engine.precision import Array, PyTree

T = TypeVar("T")


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def sort(values: Array, in_lanes: bool = False) -> Array:
    """Returns the values sorted along their last axis, `nan` last.

    `in_lanes` is for one short vector under a wide `vmap`.
    """
    integer = np.dtype(f"int{8 * values.dtype.itemsize}")
    largest = np.iinfo(integer).max

    def rising(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ largest, bits)

    keys = jnp.where(jnp.isnan(values), largest, rising(lax.bitcast_convert_type(values, integer)))
    ordered = lanes.sort_integers(keys) if in_lanes else lax.sort(keys, is_stable=False)
    return lax.bitcast_convert_type(rising(ordered), values.dtype)


@sort.defjvp
def _sort_jvp(in_lanes: bool, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return sort(*primals, in_lanes), jnp.take_along_axis(*tangents, jnp.argsort(*primals), -1)


def with_sorts_in_lanes(function: Callable[..., T], *args: PyTree) -> T:
    """Returns `function(*args)`, with each `jnp.sort` of a vector of floats done by `sort`."""

    def apply(name: str, inputs: list[Array], bind: Callable[..., Sequence[Array]]) -> list[Array]:
        is_plain = name == "sort" and len(inputs) == 1 and inputs[0].ndim == 1
        if is_plain and inputs[0].dtype in (np.float32, np.float64):
            return [sort(inputs[0], True)]
        return list(bind(*inputs))

    # A new function, since JAX would keep the trace of one that it has seen.
    traced, shapes = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*args)
    leaves = compat.interpret(traced, jax.tree.leaves(args), lambda value: value, apply)
    if leaves is None:
        return function(*args)
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)
