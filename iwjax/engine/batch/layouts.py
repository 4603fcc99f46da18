"""How a batch lies across a mesh of devices, and laying arrays out in that way."""

import math
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import TypeVar

import jax
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from iwjax.engine import compat
from iwjax.engine.compile.kernels import is_building
from iwjax.engine.precision import Array, PyTree, is_traced, jax_leaves

T = TypeVar("T")
Names = tuple[str, ...]  # of a mesh's axes


@dataclass(frozen=True)
class BatchLayout:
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
    def explicit(self) -> "BatchLayout":
        """Returns the part of the layout that arrays show in their types."""
        named = self.mesh.explicit_axes
        splits = tuple(tuple(name for name in each if name in named) for each in self.splits)
        return BatchLayout(self.mesh.abstract_mesh, splits)

    def placed(self, tree: T) -> T:
        """Returns the tree with its concrete leaves split in this way, if the mesh is known."""

        def place(leaf: Array) -> Array:
            if isinstance(self.mesh, AbstractMesh) or is_traced(leaf):
                return leaf
            where = NamedSharding(self.mesh, self.spec)
            if isinstance(leaf, jax.Array) and isinstance(leaf.sharding, NamedSharding):
                return moved(leaf, where)
            # Each process cuts its own devices' parts from what they all hold.
            return jax.make_array_from_callback(leaf.shape, where, leaf.__getitem__)

        return jax.tree.map(place, tree)


def _devices_along(mesh: Mesh | AbstractMesh, names: Names) -> int:
    return math.prod(mesh.shape[name] for name in names)


def layout_of(tree: PyTree, batch_shape: tuple[int, ...]) -> BatchLayout | None:
    """Returns the layout of the most widely split leaf, or None if no leaf is sharded.

    The leaves begin with `batch_shape`. A sample that is split within is put together again.
    """
    layouts = []
    for leaf in jax_leaves(tree):
        if found := _sharding_of(leaf):
            spec = (*found.spec, *[None] * len(batch_shape))[: len(batch_shape)]
            splits = [(each,) if isinstance(each, str) else each or () for each in spec]
            for name in found.mesh.auto_axes if compat.is_tracer(leaf) else ():
                _split_further(splits, found.mesh, name, batch_shape)
            layouts.append(BatchLayout(found.mesh, tuple(splits)))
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


def _sharding_of(leaf: jax.Array) -> NamedSharding | None:
    """Returns how an array lies on a mesh, or None if one device has or can have it whole."""
    if compat.is_tracer(leaf):
        found = jax.typeof(leaf).sharding
        on_a_mesh = found.mesh.explicit_axes or found.mesh.auto_axes
        return found if on_a_mesh and not is_building() else None  # a kernel is laid out already
    whole = leaf.is_fully_replicated and leaf.is_fully_addressable
    return leaf.sharding if isinstance(leaf.sharding, NamedSharding) and not whole else None


def is_sharded(tree: PyTree) -> bool:
    """Returns whether any leaf lies across the devices of a mesh."""
    return any(map(_sharding_of, jax_leaves(tree)))


def spans_processes(tree: PyTree) -> bool:
    """Returns whether other processes hold a part of any leaf of a concrete tree."""
    return not all(leaf.is_fully_addressable for leaf in jax_leaves(tree))


def on_its_mesh(tree: PyTree) -> AbstractContextManager[None]:
    """Returns a context with the tree's explicit mesh set, as some operations on it need."""
    leaf = next((x for x in jax_leaves(tree) if jax.typeof(x).sharding.mesh.explicit_axes), None)
    if leaf is None or not jax.sharding.get_abstract_mesh().empty:
        return nullcontext()
    if not is_traced(leaf):
        with suppress(ValueError):  # which is raised if a trace has closed over the tree
            return jax.set_mesh(leaf.sharding.mesh)  # type: ignore[attr-defined]
    return jax.sharding.use_abstract_mesh(jax.typeof(leaf).sharding.mesh)


def moved(array: jax.Array, where: NamedSharding) -> jax.Array:
    """Returns the array laid out anew on its mesh. `jax.device_put` may go through the host."""
    if array.sharding.is_equivalent_to(where, array.ndim) and array.sharding.mesh == where.mesh:  # type: ignore[attr-defined]
        return array
    return exchanged(jax.jit(_same, out_shardings=where)(array))


def _same(array: jax.Array) -> jax.Array:
    return array


def exchanged(array: T) -> T:
    """Waits for an array. Processes hang if they start two exchanges in different orders."""
    return jax.block_until_ready(array) if is_sharded(array) else array
