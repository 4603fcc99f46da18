"""Percentiles of resampled values, for NumPy and JAX alike."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine.precision import Array, is_jax, namespace


def order_statistics(values: Array, levels: Array) -> Array:
    """Quantiles along axis -2, ignoring `nan`: the value of rank level·(count + 1).

    With a pivot that rank has exactly the nominal coverage, however few the resamples.
    """
    return between(*neighbours(values, levels))


def neighbours(values: Array, levels: Array) -> tuple[Array, Array, Array]:
    """The values on either side of each of `order_statistics`, and its share of the way."""
    xp = namespace(values)
    ordered = (_sort if is_jax(values) else np.sort)(xp.swapaxes(values, -1, -2))
    count = (~xp.isnan(ordered)).sum(-1, keepdims=True)
    rank = xp.swapaxes(levels, -1, -2) * (count + 1).astype(values.dtype)
    place = xp.maximum(xp.minimum(xp.nan_to_num(rank), count), 1) - 1
    low, high = (xp.take_along_axis(ordered, f(place).astype(int), -1) for f in (xp.floor, xp.ceil))
    part = xp.where(xp.isnan(rank), np.nan, place % 1).astype(values.dtype)
    return xp.swapaxes(low, -1, -2), xp.swapaxes(high, -1, -2), xp.swapaxes(part, -1, -2)


def between(low: Array, high: Array, part: Array) -> Array:
    """`part` of the way from `low` to `high`, which may both be infinite."""
    xp = namespace(low, high, part)
    return xp.where((low == high) & ~xp.isnan(part), low, (1 - part) * low + part * high)


def calibrated_pvalue(value: Array, others: Array) -> Array:
    """(1 + the resamples at least as far out)/(1 + the resamples that have an estimate)."""
    xp = namespace(value, others)
    usable = (~xp.isnan(others)).sum(-1).astype(value.dtype)
    # With two observations a pivotal statistic is a constant, and rounding must not rank it.
    least = value * (1 - float(np.finfo(value.dtype).eps) ** 0.5)
    beyond = (others >= least[..., None]).sum(-1).astype(value.dtype)
    return xp.where(xp.isnan(value) | (usable == 0), np.nan, (1 + beyond) / (1 + usable))[()]


@jax.custom_jvp
def _sort(values: Array) -> Array:
    """With `nan` last. XLA compares integers faster than floats, so sort the floats' bits."""
    integer = np.dtype(f"int{8 * values.dtype.itemsize}")
    largest = np.iinfo(integer).max

    def rising(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ largest, bits)

    keys = jnp.where(jnp.isnan(values), largest, rising(lax.bitcast_convert_type(values, integer)))
    return lax.bitcast_convert_type(rising(lax.sort(keys, is_stable=False)), values.dtype)


_sort.defjvps(lambda change, _, values: jnp.take_along_axis(change, jnp.argsort(values), -1))
