"""Local polynomial interpolation of evenly spaced values."""

import jax.numpy as jnp
import numpy as np

from iwjax.engine.precision import Array

_PLACES = np.arange(-2, 4)
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_PLACES)).T


def stencil(position: Array, size: int) -> tuple[Array, Array]:
    """(the indices of the six nearest values along a new last axis, the offset within them)."""
    base = jnp.clip(jnp.floor(position).astype(np.int32), -_PLACES[0], size - 1 - _PLACES[-1])
    return base[..., None] + _PLACES.astype(np.int32), position - base


def polynomial(values: Array, offset: Array) -> tuple[Array, Array]:
    """The value and slope at `offset` of the polynomial through a stencil's values."""
    coefficients = values @ _TO_COEFFICIENTS
    value: Array = coefficients[..., 0]
    slope: Array = jnp.zeros_like(offset)
    for k in range(1, len(_PLACES)):
        value, slope = value * offset + coefficients[..., k], slope * offset + value
    return value, slope


def interpolate(values: Array, position: Array) -> tuple[Array, Array]:
    """`values[position]` and its slope, for positions that need not be whole."""
    index, offset = stencil(position, len(values))
    return polynomial(values[index], offset)


def weights(position: Array, size: int) -> Array:
    """The matrix that interpolates `size` rows at each position."""
    index, offset = stencil(position, size)
    factors = jnp.vander(offset, len(_PLACES)) @ _TO_COEFFICIENTS.T
    return jnp.einsum("pk,pkr->pr", factors, index[..., None] == np.arange(size))
