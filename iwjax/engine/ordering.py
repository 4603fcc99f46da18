"""Sorting and running totals along the first axis, for one sample or for one in each lane.

XLA's own sort and cumulative sums take one lane at a time on a CPU, and are ten times slower than
loops whose steps work on whole rows.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine import lanes
from iwjax.engine.precision import Array


def sort(*keys: Array) -> tuple[Array, ...]:
    """Columns in order of the first, and where that ties, of the next.

    Those of one sample keep their derivatives.
    """
    if keys[0].ndim > 1:
        if len(keys) == 2 and keys[1].dtype == bool:
            return lax.cond((keys[0] < 0).any(), _by_network, _packed, keys)
        return _by_network(keys)
    order = _order(*lax.stop_gradient(keys))
    return tuple(key[order] for key in keys)


@lanes.lanewise
def _order(*keys: Array) -> Array:
    columns = (*map(jnp.asarray, keys), lax.broadcasted_iota(jnp.int32, keys[0].shape, 0))
    return (_by_network(columns) if keys[0].ndim > 1 else lax.sort(columns, num_keys=len(keys)))[-1]


def _packed(columns: tuple[Array, ...]) -> tuple[Array, ...]:
    """Sorts values that need no sign bit and their flags as one integer, in a third of the time."""
    values, flags = map(jnp.asarray, columns)
    bits = lax.bitcast_convert_type(values, np.dtype(f"uint{8 * values.dtype.itemsize}"))
    (both,) = _by_network(((bits << 1) | flags,))
    return lax.bitcast_convert_type(both >> 1, values.dtype), (both & 1) == 1


def _by_network(columns: tuple[Array, ...]) -> tuple[Array, ...]:
    """Batcher's bitonic network: at each stage, row i is compared with row i XOR a mask.

    Every comparison puts the lesser value first, so rows beyond the last can be left out.
    """
    size = len(columns[0])
    every = jnp.arange(size, dtype=jnp.int32)
    merges = range(1, (size - 1).bit_length() + 1)
    masks = [mask for k in merges for mask in (2**k - 1, *(2**j for j in range(k - 2, -1, -1)))]

    def after(masks: list[Array], rows: Array, columns: tuple[Array, ...]) -> tuple[Array, ...]:
        if not masks and rows is every:
            return columns
        if not masks:
            return tuple(jnp.asarray(x).at[rows].get(mode="promise_in_bounds") for x in columns)
        partners = jnp.where(rows ^ masks[-1] < size, rows ^ masks[-1], rows)
        own, other = (after(masks[:-1], each, columns) for each in (rows, partners))
        less = other[-1] < own[-1]
        for a, b in zip(own[-2::-1], other[-2::-1], strict=True):
            less = (b < a) | ((b == a) & less)
        swap = less == (rows < partners)[:, None]
        return tuple(jnp.where(swap, b, a) for a, b in zip(own, other, strict=True))

    # One column passes through memory once for two stages. With more, XLA would repeat the work.
    together = 2 if len(columns) == 1 else 1
    stages = np.array(masks + [0] * (len(masks) % together), np.int32).reshape(-1, together)
    return lax.scan(lambda x, masks: (after(list(masks), every, x), None), columns, stages)[0]


def running_sum(values: Array, reverse: bool = False) -> Array:
    """The sum up to each row, or if `reverse`, from it on."""
    if values.ndim == 1:
        return lax.cumsum(jnp.asarray(values), reverse=reverse)
    return _by_rows(jnp.add, jnp.zeros_like(values[0]), values, reverse=reverse)


def running_product(values: Array) -> Array:
    """The product up to each row."""
    if values.ndim == 1:
        return jnp.cumprod(values)
    return _by_rows(jnp.multiply, jnp.ones_like(values[0]), values)


def carried(values: Array, marked: Array, otherwise: float, reverse: bool = False) -> Array:
    """At each row the value of the last `marked` row so far, or if `reverse`, of the next."""
    if values.ndim > 1:
        first = jnp.full(
            jnp.broadcast_shapes(values.shape, marked.shape)[1:], otherwise, values.dtype
        )
        return _by_rows(
            lambda x, own, mark: jnp.where(mark, own, x), first, values, marked, reverse=reverse
        )
    place, none = jnp.arange(len(values)), len(values) if reverse else -1
    nearest = (lax.cummin if reverse else lax.cummax)(
        jnp.where(marked, place, none), reverse=reverse
    )
    return jnp.where(nearest == none, otherwise, values[nearest])


def shifted(values: Array, first: Array | float) -> Array:
    """At each row the value of the row before, and `first` at the first."""
    return jnp.concatenate([jnp.full_like(values[:1], first), values[:-1]])


def _by_rows(
    update: Callable[..., Array], first: Array, *columns: Array, reverse: bool = False
) -> Array:
    def step(so_far: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        following = update(so_far, *row)
        return following, following

    return lax.scan(step, first, columns, reverse=reverse)[1]
