"""Runs a kernel on a sharded batch: each device computes its own rows, with no exchange.

A kernel never sees a mesh. `over_shards` gives it each device's rows as plain arrays, whether the
mesh's axes are explicit, automatic, or manual inside the caller's own `shard_map`.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
from jax import lax
from jax.sharding import PartitionSpec

from iwjax.engine import compat
from iwjax.engine.batch.layouts import BatchLayout, Names, layout_of
from iwjax.engine.compile.kernels import bind, compiled
from iwjax.engine.precision import Array, PyTree, is_traced, jax_leaves
from iwjax.errors import DataError

T = TypeVar("T")


def over_shards(
    kernel: Callable[[tuple], T], layout: BatchLayout | None, shared: tuple, rows: tuple
) -> T:
    """Returns `kernel((shared, rows))`, compiled, with each device working on its own rows.

    `kernel` is a cache key. It must treat each row alone, and keep the batch's axes in its results.
    """
    if layout is not None:
        shared, rows = BatchLayout(layout.mesh, ()).placed(shared), layout.placed(rows)
        kernel = bind(_on_each_shard if layout.names else _unsplit, kernel, layout)
    if varying := _varying_axes((shared, rows)):
        kernel = bind(_inside_shard_map, kernel, varying)
    return compiled(kernel)((shared, rows))


def _on_each_shard(kernel: Callable[[tuple], T], layout: BatchLayout, block: tuple) -> T:
    mesh, spec = layout.mesh, layout.spec
    if mesh.explicit_axes:
        with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
            block = jax.sharding.reshard(block, (PartitionSpec(), layout.explicit.spec))
    # By default it takes every axis that no `vmap` has, but it must not take one twice.
    free = frozenset(mesh.explicit_axes + mesh.auto_axes if mesh.manual_axes else ())
    specs = (PartitionSpec(), spec)
    return jax.shard_map(
        kernel, mesh=mesh, axis_names=free, in_specs=(specs,), out_specs=spec, check_vma=False
    )(block)


def _unsplit(kernel: Callable[[tuple], T], layout: BatchLayout, block: tuple) -> T:
    """Returns `kernel(block)` with no `shard_map`, which would undo a split `vmap` around it."""
    whole = partial(lax.with_sharding_constraint, shardings=PartitionSpec())
    return with_automatic_axes(lambda block: whole(kernel(whole(block))), layout, block)


def on_every_device(function: Callable[[PyTree], T], tree: PyTree) -> T:
    """Returns `function(tree)`. If the tree is traced on a mesh, each device does all that work.

    XLA might otherwise split it, and exchange partial sums at every step of a search.
    """
    if not is_traced(tree) or not (layout := layout_of(tree, ())):
        return function(tree)
    return _on_each_shard(lambda block: function(block[1]), layout, ((), tree))


def across_shards(function: Callable[..., Array], layout: BatchLayout, *args: PyTree) -> Array:
    """Returns `function(*args)` for one sample whose observations are split, and split like them.

    `function` is a cache key.
    """
    return compiled(bind(with_automatic_axes, function, layout))(*layout.placed(args))


def with_automatic_axes(function: Callable[..., T], layout: BatchLayout, *args: PyTree) -> T:
    """Returns `function(*args)` in this layout. XLA adds whatever the devices must exchange."""
    if named := layout.mesh.explicit_axes:
        function = jax.sharding.auto_axes(function, axes=named, out_sharding=layout.explicit.spec)
    with jax.sharding.use_abstract_mesh(layout.mesh.abstract_mesh):
        return function(*args)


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
    traced, results = jax.make_jaxpr(kernel, return_shape=True)(jax.tree.map(_alike, block))
    if _varying_axes(traced.consts):
        raise DataError(compat.VARYING_CLOSURE)

    # Under a checkpoint, no value that is falsely typed as alike is kept for the reverse pass.
    @jax.checkpoint
    def run(constants: list[jax.Array], leaves: list[jax.Array]) -> list[jax.Array]:
        constants, leaves = compat.retyped((constants, leaves), varying, ())
        return compat.retyped(compat.run_traced(traced, constants, *leaves), (), varying)

    given = traced.consts, jax.tree.leaves(block)
    given = jax.tree.map(lambda leaf: compat.made_varying(leaf, varying), given)
    return jax.tree.unflatten(jax.tree.structure(results), run(*given))


def _alike(leaf: jax.Array) -> jax.ShapeDtypeStruct:
    """Returns the type of a `leaf`, as if it did not differ between the devices."""
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=jax.typeof(leaf).sharding)


def first_row(tree: PyTree, rows: int) -> Array | int:
    """Returns this device's first row's number, inside a `shard_map` that gives each `rows`."""
    varying = _varying_axes(tree)
    return lax.axis_index(varying) * rows if varying else 0
