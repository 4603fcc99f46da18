"""A batching rule for the tuned kernels: samples side by side on the minor axis.

`vmap` puts the batch first, so a CPU's vector lanes run along one short sample, and each sum ends
in a slow horizontal step. With one sample in each lane, a kernel is about twice as fast.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from iwjax.engine.fusion import unfused
from iwjax.engine.kernels import current_tuning
from iwjax.engine.loops import all_batched
from iwjax.engine.precision import Array, PyTree

T = TypeVar("T")

_FEWEST_LANES = 32
_WORTH_WARMING = 2**12


def lanewise(function: Callable[..., T], shared: int = 0) -> Callable[..., T]:
    """Mark a function of one sample that also works with an extra last axis on every array.

    So it sums over axis 0, and loops until all lanes are done. It must not be differentiated.
    Its first `shared` arguments go without that axis if they are the same for all samples.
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
    """The weighted sum of terms·factor over a sample's observations.

    A weight of 0 drops its term, even if that is not finite.
    """
    product = terms if factor is None else terms * factor
    dropped = terms == 0
    if weights is not None:
        product, dropped = weights * product, dropped | (weights == 0)
    # XLA would hand the product with its sum to a library that is slow at it: this parts them.
    product = jnp.where(dropped, 0, product)
    return product.sum(0)


def worth_warming(array: Array) -> bool:
    """Whether first steps in float32, at under half the cost, repay their compile time."""
    large = array.dtype == jnp.float64 and array.size >= _WORTH_WARMING
    return large and current_tuning() not in ("least", "lean")


def single(tree: T) -> T:
    """Every array of floats in float32."""

    def cast(leaf: Array) -> Array:
        return leaf.astype(jnp.float32) if getattr(leaf, "dtype", None) == jnp.float64 else leaf

    return jax.tree.map(cast, tree)
