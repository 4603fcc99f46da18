"""Keeping XLA from fusing a computation with its neighbours."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

P = ParamSpec("P")
T = TypeVar("T")


def unfused(function: Callable[P, T]) -> Callable[P, T]:
    """`function` in a branch that is always taken, so that XLA stores its arguments and results.

    An `optimization_barrier` will not do: up to JAX 0.10 the CPU compiler drops it before fusing.
    """
    traced = jax.jit(function)

    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        shapes = traced.eval_shape(*args, **kwargs)
        return lax.cond(
            lax.optimization_barrier(True),
            lambda: traced(*args, **kwargs),
            lambda: jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes),
        )

    return call
