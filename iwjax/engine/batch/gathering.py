"""Takes rows or summaries from a batch that may be sharded, without gathering all of it."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from iwjax.engine import compat
from iwjax.engine.batch.layouts import (
    BatchLayout,
    exchanged,
    is_sharded,
    layout_of,
    moved,
    on_its_mesh,
)
from iwjax.engine.batch.sharding import over_shards, with_automatic_axes
from iwjax.engine.precision import Array, ArrayLike, PyTree, is_traced, jax_leaves, namespace

T = TypeVar("T")


def indexed(tree: T, index: object) -> T:
    """Returns the tree with every leaf indexed. What is picked from a split axis is replicated."""

    def pick(leaf: Array) -> Array:
        if not isinstance(leaf, jax.Array) or not any((found := jax.typeof(leaf).sharding).spec):
            return exchanged(leaf[index])  # type: ignore[call-overload]
        everywhere = BatchLayout(found.mesh, ())
        with on_its_mesh(leaf):  # JAX cannot tell how to split the result along an explicit axis
            return exchanged(with_automatic_axes(lambda x: x[index], everywhere, leaf))

    return jax.tree.map(pick, tree)


def some_rows(tree: T, batch_shape: tuple[int, ...], rows: np.ndarray) -> T:
    """Returns rows of a sharded batch, numbered as if it had one axis. They too are shared out.

    If each device holds its share already, nothing moves between the devices.
    """
    layout = layout_of(tree, batch_shape)
    assert layout is not None
    shards, divides = layout.shards, rows.ndim == 1 and len(rows) % layout.shards == 0
    if divides and len(batch_shape) == 1:
        owners, places = np.divmod(rows.reshape(shards, -1), batch_shape[0] // shards)
        if (owners == np.arange(shards)[:, None]).all():
            return over_shards(_own_rows, layout, (), (tree, places.ravel()))
    chosen = indexed(tree, np.unravel_index(rows, batch_shape))
    return BatchLayout(layout.mesh, (layout.names,)).placed(chosen) if divides else chosen


def _own_rows(block: tuple) -> PyTree:
    tree, places = block[1]
    return jax.tree.map(lambda leaf: leaf[places], tree)


def rejoined(parts: list[T], order: np.ndarray, layout: BatchLayout | None) -> T:
    """Returns the rows of all `parts` in this `order`, and laid out as the batch was, if it was."""

    def joined(*parts: T) -> T:
        return jax.tree.map(lambda *leaves: namespace(leaves).concatenate(leaves)[order], *parts)

    if layout is None:
        return joined(*parts)
    if is_traced(parts):
        split = partial(jax.lax.with_sharding_constraint, shardings=layout.spec)
        return with_automatic_axes(lambda *parts: split(joined(*parts)), layout, *parts)
    return layout.placed(joined(*BatchLayout(layout.mesh, ()).placed(parts)))


def summary(function: Callable[[T], PyTree], tree: T) -> PyTree:
    """Returns in NumPy a small `function` of concrete arrays, computed at once even under `jit`.

    The function gets NumPy arrays, unless they are sharded: those never come to the host. It
    may reduce across the samples only once, since exchanges must not overlap.
    """
    if not is_sharded(tree):
        return function(jax.tree.map(np.asarray, tree) if jax_leaves(tree) else tree)
    with compat.outside_traces():
        return jax.tree.map(to_host, function(tree))


def to_host(array: ArrayLike) -> np.ndarray:
    """Returns a small array in NumPy. If it spans several processes, each must call this."""
    if isinstance(array, jax.Array) and not array.is_fully_addressable:
        array = moved(array, NamedSharding(array.sharding.mesh, PartitionSpec()))  # type: ignore[attr-defined]
    return np.asarray(array)
