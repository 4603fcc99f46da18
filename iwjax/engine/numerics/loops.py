"""Loops that are quick to trace or light on memory, and a barrier to XLA's fusion of loops."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine import compat, devices
from iwjax.engine.precision import Array, ArrayLike, PyTree
from iwjax.engine.pytrees import select

P = ParamSpec("P")
T = TypeVar("T")

_BLOCK = 2**10  # rows that stay in a CPU's cache


def while_loop(
    unfinished: Callable[[T], ArrayLike], iterate: Callable[[T], T], first: T, usual: int = 1
) -> T:
    """Runs `in_rounds`, with the whole state batched from the start if any of it is.

    Otherwise `vmap` traces the body again whenever it finds one more part to be batched, and that
    repeats for each nested loop. This loop must not be differentiated. Nor may a distribution's
    method use it: `fingerprints` could not hash a function that calls that method.
    """
    return in_rounds(unfinished, iterate, _batched_together(first), usual)


def in_rounds(
    unfinished: Callable[[T], ArrayLike], iterate: Callable[[T], T], first: T, usual: int
) -> T:
    """Returns what `lax.while_loop` does, for a loop that takes about `usual` steps.

    An accelerator waits for the host at each check of `unfinished`, but not in a loop of a fixed
    length. So there the steps come in rounds of `usual`, with one check after each round.
    """
    if usual == 1 or not devices.on_accelerator():
        return lax.while_loop(unfinished, iterate, first)

    def step(state: T, _: None) -> tuple[T, None]:
        return select(unfinished(state), iterate(state), state), None

    return lax.while_loop(unfinished, lambda state: lax.scan(step, state, length=usual)[0], first)


def all_batched(size: int, batched: PyTree, tree: T) -> T:
    """Returns the tree with a first axis of this `size` on each leaf that is not yet `batched`."""

    def expand(leaf: Array, is_batched: bool) -> Array:
        return leaf if is_batched else lax.broadcast(leaf, (size,))

    return jax.tree.map(expand, tree, batched)


@jax.custom_batching.custom_vmap
def _batched_together(state: T) -> T:
    return state


@_batched_together.def_vmap
def _rule(size: int, batched: list[PyTree], state: T) -> tuple[T, PyTree]:
    whole = _batched_together(all_batched(size, batched[0], state))  # again, for an outer `vmap`
    return whole, jax.tree.map(lambda _: True, state)


# XLA cannot see through this on a CPU. Elsewhere it can, and removes a branch that depends on it.
_opaque_on_cpu = compat.elementwise("iwjax_opaque", lambda x: x, lax.optimization_barrier)


def unfused(function: Callable[P, T]) -> Callable[P, T]:
    """Returns `function`, changed so that a CPU's compiler cannot fuse it with what surrounds it.

    It runs in a branch that is always taken, so XLA stores its arguments and results. An
    `optimization_barrier` will not do: up to JAX 0.10 the CPU compiler drops it before fusing.
    """
    traced = jax.jit(function)

    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        shapes = traced.eval_shape(*args, **kwargs)
        return lax.cond(
            _opaque_on_cpu(True),
            lambda: traced(*args, **kwargs),
            lambda: jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes),
        )

    return call


def sum_of_blocks(total: Callable[..., Array], *arrays: Array) -> Array:
    """Returns `total(*arrays)`, on a CPU a block of rows at a time so that it stays in cache.

    `total` must be a sum over the first axis of its arguments.
    """

    def add(so_far: Array, first: jax.Array) -> tuple[Array, None]:
        return so_far + total(*(lax.dynamic_slice_in_dim(x, first, _BLOCK) for x in arrays)), None

    if (whole := len(arrays[0]) // _BLOCK * _BLOCK) < 8 * _BLOCK or devices.on_accelerator():
        return total(*arrays)
    return lax.scan(add, total(*(x[whole:] for x in arrays)), jnp.arange(0, whole, _BLOCK))[0]


def weighted_products(left: Array, weights: Array, right: Array) -> Array:
    """Returns leftᵀ·diag(weights)·right."""
    return sum_of_blocks(lambda a, w, b: a.T @ (w[:, None] * b), left, weights, right)
