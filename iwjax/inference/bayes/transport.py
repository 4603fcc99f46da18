"""The posterior as a smooth map of two independent normal scores (Rosenblatt's transform).

The first score sets the slope, and the second the offset given the slope. Draws and the quantiles
of any function follow from a table of this map, however the posterior is bent.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.errors import DataError
from iwjax.inference.bayes.adaptive_grid import Integral, log_integral, share_below
from iwjax.inference.bayes.integrands import Frame

_PLACES = np.arange(-2, 4)
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_PLACES)).T


def stencil(position: Array, size: int) -> tuple[Array, Array]:
    """Returns the indices of the six nearest values, on a new last axis, and the offset in them."""
    base = jnp.clip(jnp.floor(position).astype(np.int32), -_PLACES[0], size - 1 - _PLACES[-1])
    return base[..., None] + _PLACES.astype(np.int32), position - base


def polynomial(values: Array, offset: Array) -> tuple[Array, Array]:
    """Returns the value and slope at `offset` of the polynomial through a stencil's values."""
    coefficients = values @ _TO_COEFFICIENTS
    value: Array = coefficients[..., 0]
    slope: Array = jnp.zeros_like(offset)
    for k in range(1, len(_PLACES)):
        value, slope = value * offset + coefficients[..., k], slope * offset + value
    return value, slope


def interpolate(values: Array, position: Array) -> tuple[Array, Array]:
    """Returns `values[position]` and its slope, for positions that need not be whole."""
    index, offset = stencil(position, len(values))
    return polynomial(values[index], offset)


def weights(position: Array, size: int) -> Array:
    """Returns the matrix that interpolates `size` rows at each position."""
    index, offset = stencil(position, size)
    factors = jnp.vander(offset, len(_PLACES)) @ _TO_COEFFICIENTS.T
    return jnp.einsum("pk,pkr->pr", factors, index[..., None] == np.arange(size))


STEP = 1 / 3
SCORES = STEP * np.arange(-16, 17)
BELOW = np.array([math.erfc(-score / math.sqrt(2)) / 2 for score in SCORES])  # their probabilities
LEAST_TAIL = 1e-6  # the smallest probability that the table resolves


def resolvable(probability: float) -> float:
    """Returns `probability`, but raises if either of its tails is too small for the table."""
    if min(probability, 1 - probability) < LEAST_TAIL * (1 - 1e-6):
        raise DataError(f"A posterior tail smaller than {LEAST_TAIL:g} is not resolved.")
    return probability


def position(score: Array) -> Array:
    """Returns where a score lies in `SCORES`, as an index that need not be whole."""
    return (jnp.clip(score, SCORES[0], SCORES[-1]) - SCORES[0]) / STEP


class Transport(NamedTuple):
    """The map from two normal scores to (log slope, offset), tabulated at `SCORES`."""

    frame: Frame
    log_slope: Array  # by the first score
    offset: Array  # by both

    @property
    def logs(self) -> tuple[Array, Array]:
        """Returns the (log shape, log scale) at each pair of scores."""
        return self.frame.logs(self.log_slope[:, None], self.offset)

    def draw(self, stream: Stream) -> tuple[Array, Array]:
        """Returns one independent draw of (log shape, log scale)."""
        place = position(ndtri(stream.uniform(2, self.offset.dtype)))
        (rows, columns), (down, along) = stencil(place, len(SCORES))
        offset = polynomial(polynomial(self.offset[rows[:, None], columns], along)[0], down)[0]
        return self.frame.logs(polynomial(self.log_slope[rows], down)[0], offset)


def tabulate(integral: Integral) -> Transport:
    """Returns the map, by inverting the CDF of the slope, and of the offset in every third row."""
    grid = integral.grid
    shares = share_below(log_integral(grid.log_density), BELOW)
    rows, log_density = jax.tree.map(lambda leaf: leaf[::3], (grid.rows, grid.log_density))
    offsets = rows.at(jax.vmap(share_below, (0, None))(log_density, BELOW))
    between_rows = weights(shares * (len(offsets) - 1), len(offsets)) @ offsets
    return Transport(grid.frame, grid.slopes.at(shares), between_rows)
