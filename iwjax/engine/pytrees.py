"""Makes dataclasses into pytrees, and selects between pytrees."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import NoReturn, TypeVar

import jax
import jax.numpy as jnp

from iwjax.engine.precision import ArrayLike, PyTree, StandIn, is_traced
from iwjax.errors import DataError

T = TypeVar("T")
S = TypeVar("S", bound=StandIn)

_STAND_INS: dict[type, Callable] = {}


def register(cls: type, static: tuple[str, ...] = ()) -> None:
    """Makes a frozen dataclass a pytree that JAX rebuilds without running its checks."""
    dynamic = tuple(field.name for field in dataclasses.fields(cls) if field.name not in static)
    names, keys = dynamic + static, [jax.tree_util.GetAttrKey(name) for name in dynamic]

    def flatten(node: object) -> tuple[list, tuple]:
        values = vars(node)
        return [values[name] for name in dynamic], tuple(values[name] for name in static)

    def flatten_with_keys(node: object) -> tuple[list, tuple]:
        children, fixed = flatten(node)
        return list(zip(keys, children, strict=True)), fixed

    def unflatten(fixed: tuple, children: Iterable) -> object:
        node: object = object.__new__(cls)  # `unchecked`, but quicker for a small fit
        vars(node).update(zip(names, (*children, *fixed), strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)


def register_stand_in(cls: type[S], made: Callable[[S], PyTree]) -> None:
    """Makes JAX and `replace` treat an instance of `cls` as the pytree `made(instance)`."""
    _STAND_INS[cls] = made
    jax.tree_util.register_pytree_node(cls, lambda node: ([made(node)], None), lambda _, x: x[0])


def unchecked(cls: type[T], **fields: object) -> T:
    """Returns an instance of a dataclass with these fields, without running its `__init__`."""
    node = object.__new__(cls)
    vars(node).update(fields)
    return node


def replace(node: T, **changes: object) -> T:
    """Returns what `dataclasses.replace` does, without running the dataclass's checks."""
    if made := _STAND_INS.get(type(node)):
        node = made(node)
    kept = {field.name: vars(node)[field.name] for field in dataclasses.fields(node)}  # type: ignore[arg-type]
    return unchecked(type(node), **kept | changes)


def select(condition: ArrayLike, chosen: T, otherwise: T) -> T:
    """Returns `jnp.where(condition, chosen, otherwise)`, leaf by leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def nan_unless(condition: ArrayLike, tree: T) -> T:
    """Returns the tree with `nan` in every leaf where `condition` is false."""
    return jax.tree.map(lambda leaf: jnp.where(condition, leaf, jnp.nan), tree)


def mask_gradients(ok: ArrayLike, tree: T) -> T:
    """Returns the same values. Unless `ok`, no derivative passes through them, not even `nan`."""
    return select(ok, tree, jax.lax.stop_gradient(tree))


def refuse_gradients(tree: T, message: str) -> T:
    """Returns the same values, which `jit` and `vmap` may trace. Differentiating them raises.

    It is for the input of a step function, whose derivative of 0 would mislead.
    """
    if not is_traced(tree):
        return tree

    def refuse(*_: object) -> NoReturn:
        raise DataError(message)

    same = jax.custom_jvp(lambda leaf: leaf)
    same.defjvp(refuse)
    return jax.tree.map(lambda leaf: same(leaf) if is_traced(leaf) else leaf, tree)
