"""Computing with one sample in each vector lane: the layout, and sums and sorts that suit it.

`vmap` puts the batch first, so a CPU's vector lanes run along one short sample, and each sum ends
in a slow horizontal step. With the batch on the last axis, a kernel is about twice as fast. XLA's
own sort and cumulative sums take one lane at a time on a CPU, and are ten times slower than the
loops here, whose steps work on whole rows. An accelerator keeps XLA's own.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine import devices
from iwjax.engine.compile.kernels import current_tuning
from iwjax.engine.numerics.loops import all_batched, unfused
from iwjax.engine.precision import Array, PyTree

T = TypeVar("T")

_FEWEST_LANES = 32
_FEWEST_FOR_FLOAT32 = 2**12


def lanewise(function: Callable[..., T], shared: int = 0) -> Callable[..., T]:
    """Returns `function`, changed so that `vmap` puts the batch on the last axis of every array.

    `function` is of one sample, and must also work with that extra axis: it sums over axis 0, and
    loops until all lanes are done. It must not be differentiated. Its first `shared` arguments go
    without the extra axis if they are the same for all samples.
    """
    marked = jax.custom_batching.custom_vmap(function)

    @marked.def_vmap
    def rule(size: int, batched: list, *args: PyTree) -> tuple[T, PyTree]:
        same = 0 if any(jax.tree.leaves(batched[:shared])) else shared
        common, args = args[:same], all_batched(size, tuple(batched[same:]), args[same:])
        if size < _FEWEST_LANES:
            result = jax.vmap(functools.partial(function, *common))(*args)
        else:
            # Fused, the inputs would be computed and transposed again for each reader.
            result = _move(unfused(function)(*common, *_move(args, 0, -1)), -1, 0)
        return result, jax.tree.map(lambda _: True, result)

    return functools.wraps(function)(marked)


def _move(tree: T, source: int, destination: int) -> T:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, source, destination), tree)


def total(terms: Array, weights: Array | None, factor: Array | None = None) -> Array:
    """Returns the weighted sum of terms·factor over a sample's observations.

    A weight of 0 drops its term, even if that is not finite.
    """
    product = terms if factor is None else terms * factor
    dropped = terms == 0
    if weights is not None:
        product, dropped = weights * product, dropped | (weights == 0)
    # XLA would hand the product with its sum to a library that is slow at it. This splits them.
    return jnp.where(dropped, 0, product).sum(0)


def worth_warming(array: Array) -> bool:
    """Returns whether first steps in float32, at under half the cost, repay their compile time."""
    large = array.dtype == jnp.float64 and array.size >= _FEWEST_FOR_FLOAT32
    return large and current_tuning() not in ("least", "lean")


def single(tree: T) -> T:
    """Returns the tree with every float64 array cast to single precision."""

    def cast(leaf: Array) -> Array:
        return leaf.astype(jnp.float32) if getattr(leaf, "dtype", None) == jnp.float64 else leaf

    return jax.tree.map(cast, tree)


def _by_rows(values: Array) -> bool:
    """Returns whether a loop over whole rows beats XLA's own sorts and cumulative sums."""
    return values.ndim > 1 and not devices.on_accelerator()


def sort(*keys: Array) -> tuple[Array, ...]:
    """Returns the columns sorted along the first axis by the first, with ties broken by the next.

    The columns of a single sample keep their derivatives.
    """
    if keys[0].ndim == 1:
        order = _argsort(*lax.stop_gradient(keys))
        return tuple(key[order] for key in keys)
    if _by_rows(keys[0]) and len(keys) == 2 and keys[1].dtype == bool:
        return lax.cond((keys[0] < 0).any(), _bitonic_sort, _sort_packed, keys)
    return _sort_by(len(keys), keys)


@lanewise
def _argsort(*keys: Array) -> Array:
    columns = (*map(jnp.asarray, keys), lax.broadcasted_iota(jnp.int32, keys[0].shape, 0))
    return _sort_by(len(keys), columns)[-1]


@lanewise
def sort_integers(keys: Array) -> Array:
    """Returns one vector of integers, sorted."""
    return _sort_by(1, (keys,))[0]


def _sort_by(keys: int, columns: tuple[Array, ...]) -> tuple[Array, ...]:
    if _by_rows(columns[0]):
        return _bitonic_sort(columns)
    return lax.sort(tuple(map(jnp.asarray, columns)), 0, num_keys=keys)


def _sort_packed(columns: tuple[Array, ...]) -> tuple[Array, ...]:
    """Sorts non-negative values with their flags as one integer, in a third of the time."""
    values, flags = map(jnp.asarray, columns)
    bits = lax.bitcast_convert_type(values, np.dtype(f"uint{8 * values.dtype.itemsize}"))
    (both,) = _bitonic_sort(((bits << 1) | flags,))
    return lax.bitcast_convert_type(both >> 1, values.dtype), (both & 1) == 1


def _bitonic_sort(columns: tuple[Array, ...]) -> tuple[Array, ...]:
    """Sorts by Batcher's network: at each stage, row i is compared with row i XOR a mask.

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
    """Returns the sum up to each row, or if `reverse`, the sum from each row on."""
    if not _by_rows(values):
        return lax.cumsum(jnp.asarray(values), reverse=reverse)
    return _scan_rows(jnp.add, jnp.zeros_like(values[0]), values, reverse=reverse)


def running_product(values: Array) -> Array:
    """Returns the product up to each row."""
    if not _by_rows(values):
        return jnp.cumprod(values, 0)
    return _scan_rows(jnp.multiply, jnp.ones_like(values[0]), values)


def carried(values: Array, marked: Array, otherwise: float, reverse: bool = False) -> Array:
    """Returns at each row the value of the last `marked` row, or if `reverse`, of the next one.

    Rows with no such row get `otherwise`.
    """
    if _by_rows(values):
        shape = jnp.broadcast_shapes(values.shape, marked.shape)[1:]
        first = jnp.full(shape, otherwise, values.dtype)
        return _scan_rows(
            lambda x, own, mark: jnp.where(mark, own, x), first, values, marked, reverse=reverse
        )
    place, none = lax.broadcasted_iota(int, marked.shape, 0), len(values) if reverse else -1
    running = lax.cummin if reverse else lax.cummax
    nearest = running(jnp.where(marked, place, none), reverse=reverse)
    return jnp.where(nearest == none, otherwise, jnp.take_along_axis(values, nearest, 0))


def shifted(values: Array, first: Array | float) -> Array:
    """Returns the values moved down by one row, with `first` in the first row."""
    return jnp.concatenate([jnp.full_like(values[:1], first), values[:-1]])


def _scan_rows(
    update: Callable[..., Array], first: Array, *columns: Array, reverse: bool = False
) -> Array:
    def step(so_far: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        following = update(so_far, *row)
        return following, following

    return lax.scan(step, first, columns, reverse=reverse)[1]
