"""A `while_loop` that is quick to trace under `vmap`."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import lax

from iwjax.engine.precision import Array, ArrayLike, PyTree

T = TypeVar("T")


def while_loop(unfinished: Callable[[T], ArrayLike], iterate: Callable[[T], T], first: T) -> T:
    """`lax.while_loop`, with the whole state batched from the start if any of it is.

    Otherwise `vmap` traces the body again whenever it finds one more part to be batched, and a
    nested loop's as often each time. It must not be differentiated, nor be a part of a
    distribution's method: `fingerprints` would not recognise a function that calls it.
    """
    return lax.while_loop(unfinished, iterate, _batched_together(first))


def all_batched(size: int, batched: PyTree, tree: T) -> T:
    """`tree`, with a first axis of this `size` on each leaf that is not yet `batched`."""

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
