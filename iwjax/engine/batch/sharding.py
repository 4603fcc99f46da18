"""Batches that lie across a mesh of devices: each device computes its own rows, with no exchange.

A kernel never sees a mesh. `over_shards` gives it each device's rows as plain arrays, whether the
mesh's axes are explicit, automatic, or manual inside the caller's own `shard_map`.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from iwjax.engine import compat
from iwjax.engine.compile.kernels import bind, compiled
from iwjax.engine.precision import Array, ArrayLike, PyTree, is_traced, jax_leaves, namespace
from iwjax.errors import DataError

T = TypeVar("T")
Names = tuple[str, ...]  # of a mesh's axes


@dataclass(frozen=True)
class Layout:
    """How a batch is split: for each of its axes, the axes of the mesh that share it out."""

    mesh: Mesh | AbstractMesh
    splits: tuple[Names, ...]

    @property
    def names(self) -> Names:
        return sum(self.splits, ())

    @property
    def shards(self) -> int:
        return _devices_along(self.mesh, self.names)

    @property
    def spec(self) -> PartitionSpec:
        return PartitionSpec(*(names or None for names in self.splits))

    @property
    def explicit(self) -> "Layout":
        """Returns the part of the layout that arrays show in their types."""
        named = self.mesh.explicit_axes
        splits = tuple(tuple(name for name in each if name in named) for each in self.splits)
        return Layout(self.mesh.abstract_mesh, splits)

    def placed(self, tree: T) -> T:
        """Returns the tree with its concrete leaves split in this way, if the mesh is known."""

        def place(leaf: Array) -> Array:
            if isinstance(self.mesh, AbstractMesh) or is_traced(leaf):
                return leaf
            where = NamedSharding(self.mesh, self.spec)
            if isinstance(leaf, jax.Array) and isinstance(leaf.sharding, NamedSharding):
                return _moved(leaf, where)
            # Each process cuts its own devices' parts from what they all hold.
            return jax.make_array_from_callback(leaf.shape, where, leaf.__getitem__)

        return jax.tree.map(place, tree)


def _moved(array: jax.Array, where: NamedSharding) -> jax.Array:
    """Returns the array laid out anew on its mesh. `jax.device_put` may go through the host."""
    if array.sharding.is_equivalent_to(where, array.ndim) and array.sharding.mesh == where.mesh:  # type: ignore[attr-defined]
        return array
    return _exchanged(jax.jit(_same, out_shardings=where)(array))


def _exchanged(array: Array) -> Array:
    """Waits for an array. Processes hang if they start two exchanges in different orders."""
    return jax.block_until_ready(array) if is_sharded(array) else array


def _same(array: jax.Array) -> jax.Array:
    return array


def _devices_along(mesh: Mesh | AbstractMesh, names: Names) -> int:
    return math.prod(mesh.shape[name] for name in names)


def _sharding_of(leaf: jax.Array) -> NamedSharding | None:
    """Returns how an array lies on a mesh, or None if one device has or can have it whole."""
    if compat.is_tracer(leaf):
        found = jax.typeof(leaf).sharding
        return found if found.mesh.explicit_axes or found.mesh.auto_axes else None
    whole = leaf.is_fully_replicated and leaf.is_fully_addressable
    return leaf.sharding if isinstance(leaf.sharding, NamedSharding) and not whole else None


def is_sharded(tree: PyTree) -> bool:
    """Returns whether any leaf lies across the devices of a mesh."""
    return any(map(_sharding_of, jax_leaves(tree)))


def spans_processes(tree: PyTree) -> bool:
    """Returns whether other processes hold a part of any leaf of a concrete tree."""
    return not all(leaf.is_fully_addressable for leaf in jax_leaves(tree))


def layout_of(tree: PyTree, batch_shape: tuple[int, ...]) -> Layout | None:
    """Returns the layout of the most widely split leaf, or None if there is none to follow.

    The leaves begin with `batch_shape`. A sample that is split within is put together again.
    """
    layouts = []
    for leaf in jax_leaves(tree):
        if found := _sharding_of(leaf):
            spec = (*found.spec, *[None] * len(batch_shape))[: len(batch_shape)]
            splits = [(each,) if isinstance(each, str) else each or () for each in spec]
            for name in found.mesh.auto_axes if compat.is_tracer(leaf) else ():
                _split_further(splits, found.mesh, name, batch_shape)
            # With nothing to split, as under `vmap`, automatic axes are left to the compiler.
            if any(splits) or found.mesh.explicit_axes or not compat.is_tracer(leaf):
                layouts.append(Layout(found.mesh, tuple(splits)))
    return max(layouts, key=lambda each: (each.shards, isinstance(each.mesh, Mesh)), default=None)


def _split_further(
    splits: list[Names], mesh: Mesh | AbstractMesh, name: str, batch_shape: tuple[int, ...]
) -> None:
    """Gives an automatic axis to the first axis of the batch that it divides, an unsplit one first.

    A tracer does not show how such axes split it, so this is the likeliest way.
    """
    for axis in sorted(range(len(splits)), key=lambda axis: bool(splits[axis])):
        if batch_shape[axis] % _devices_along(mesh, (*splits[axis], name)) == 0:
            splits[axis] += (name,)
            return


def over_shards(
    kernel: Callable[[tuple], T], layout: Layout | None, shared: tuple, rows: tuple
) -> T:
    """Returns `kernel((shared, rows))`, compiled, with each device working on its own rows.

    `kernel` is a cache key. It must treat each row alone, and keep the batch's axes in its results.
    """
    if layout is not None:
        shared, rows = Layout(layout.mesh, ()).placed(shared), layout.placed(rows)
        kernel = bind(_on_each_shard, kernel, layout)
    if varying := _varying_axes((shared, rows)):
        kernel = bind(_inside_shard_map, kernel, varying)
    return compiled(kernel)((shared, rows))


def _on_each_shard(kernel: Callable[[tuple], T], layout: Layout, block: tuple) -> T:
    mesh, spec = layout.mesh, layout.spec
    if not layout.names and mesh.explicit_axes:  # though a `vmap` around this may be split
        return _with_automatic_axes(kernel, layout, block)
    if mesh.explicit_axes:
        with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
            block = jax.sharding.reshard(block, (PartitionSpec(), layout.explicit.spec))
    # By default it takes every axis that no `vmap` has, but it must not take one twice.
    free = frozenset(mesh.explicit_axes + mesh.auto_axes if mesh.manual_axes else ())
    specs = (PartitionSpec(), spec)
    return jax.shard_map(
        kernel, mesh=mesh, axis_names=free, in_specs=(specs,), out_specs=spec, check_vma=False
    )(block)


def across_shards(function: Callable[..., Array], layout: Layout, *args: PyTree) -> Array:
    """Returns `function(*args)` for one sample whose observations are split, and split like them.

    `function` is a cache key.
    """
    return compiled(bind(_with_automatic_axes, function, layout))(*layout.placed(args))


def _with_automatic_axes(function: Callable[..., T], layout: Layout, *args: PyTree) -> T:
    """Returns `function(*args)` in this layout. XLA adds whatever the devices must exchange."""
    if not (named := layout.mesh.explicit_axes):
        return function(*args)
    with jax.sharding.use_abstract_mesh(layout.mesh.abstract_mesh):
        return jax.sharding.auto_axes(function, axes=named, out_sharding=layout.explicit.spec)(
            *args
        )


def _varying_axes(tree: PyTree) -> Names:
    """Returns the axes of the caller's `shard_map` along which any leaf differs between devices."""
    manual = jax.sharding.get_abstract_mesh().manual_axes
    if not manual:
        return ()
    varying = frozenset().union(*map(compat.varying_axes, jax_leaves(tree)))
    return tuple(name for name in manual if name in varying)


def _inside_shard_map(kernel: Callable[[tuple], T], varying: Names, block: tuple) -> T:
    """Returns `kernel(block)`, traced as if all devices had the same values.

    `shard_map` wants a loop's state to vary between devices from its first step on, which neither
    the solvers' loops nor those of users and libraries see to.
    """
    leaves, structure = jax.tree.flatten(block)
    alike = [
        jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding) for x in map(jax.typeof, leaves)
    ]
    traced, results = jax.make_jaxpr(kernel, return_shape=True)(
        jax.tree.unflatten(structure, alike)
    )
    if _varying_axes(traced.consts):
        raise DataError(
            "Your function closes over a value that differs between the devices of a shard_map. "
            "Pass check_vma=False to shard_map."
        )

    # Under a checkpoint, no value that is falsely typed as alike is kept for the reverse pass.
    @jax.checkpoint
    def run(constants: list[jax.Array], leaves: list[jax.Array]) -> list[jax.Array]:
        constants, leaves = compat.retyped((constants, leaves), varying, ())
        return compat.retyped(compat.run_traced(traced, constants, *leaves), (), varying)

    given = jax.tree.map(lambda leaf: compat.made_varying(leaf, varying), (traced.consts, leaves))
    return jax.tree.unflatten(jax.tree.structure(results), run(*given))


def first_row(tree: PyTree, rows: int) -> Array | int:
    """Returns this device's first row's number, inside a `shard_map` that gives each `rows`."""
    varying = _varying_axes(tree)
    return lax.axis_index(varying) * rows if varying else 0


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
    return Layout(layout.mesh, (layout.names,)).placed(chosen) if divides else chosen


def _own_rows(block: tuple) -> PyTree:
    tree, places = block[1]
    return jax.tree.map(lambda leaf: leaf[places], tree)


def rejoined(parts: list[T], order: np.ndarray, layout: Layout | None) -> T:
    """Returns the rows of all `parts` in this `order`, and laid out as the batch was, if it was."""

    def joined(*leaves: Array) -> Array:
        return namespace(leaves).concatenate(leaves)[order]

    if layout is None:
        return jax.tree.map(joined, *parts)
    return layout.placed(jax.tree.map(joined, *Layout(layout.mesh, ()).placed(parts)))


def indexed(tree: T, index: object) -> T:
    """Returns the tree with every leaf indexed. What is picked from a split axis is replicated."""

    def pick(leaf: Array) -> Array:
        if not isinstance(leaf, jax.Array) or not any((found := jax.typeof(leaf).sharding).spec):
            return _exchanged(leaf[index])  # type: ignore[call-overload]
        with on_its_mesh(leaf):  # JAX cannot tell how to split the result along an explicit axis
            return _exchanged(
                _with_automatic_axes(lambda x: x[index], Layout(found.mesh, ()), leaf)
            )

    return jax.tree.map(pick, tree)


def on_its_mesh(tree: PyTree) -> AbstractContextManager[None]:
    """Returns a context with the tree's explicit mesh set, as some operations on it need."""
    found = next(filter(None, map(_sharding_of, jax_leaves(tree))), None)
    if not found or not found.mesh.explicit_axes or not jax.sharding.get_abstract_mesh().empty:
        return nullcontext()
    if isinstance(found.mesh, AbstractMesh):
        return jax.sharding.use_abstract_mesh(found.mesh)
    try:
        return jax.set_mesh(found.mesh)
    except ValueError:  # a trace has closed over the tree
        return jax.sharding.use_abstract_mesh(found.mesh.abstract_mesh)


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
        array = _moved(array, NamedSharding(array.sharding.mesh, PartitionSpec()))  # type: ignore[attr-defined]
    return np.asarray(array)
