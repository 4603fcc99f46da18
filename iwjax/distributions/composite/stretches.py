"""Ways to share a sample among components that are not seen, from which their fit starts.

Each component gets a stretch of the failures in their order, as (first, last, density) on ranks
from 0 to 1. Where stretches overlap, they share a failure in proportion to their densities.
"""

import functools
import itertools

import jax.numpy as jnp
import numpy as np

from iwjax.distributions.base import Bounds
from iwjax.engine.precision import Array

_END = 1.01  # a stretch that takes the last failure takes the units that outlive it too
_WHOLE = (0, _END, 1)
_WAYS_OF_MORE = 48
_OF_TWO = (
    *([(0, cut, 1), (cut, _END, 1)] for cut in (0.5, 0.3, 0.7, 0.1, 0.9, 0.03, 0.97)),
    *([(first, first + 0.2, 0.6), _WHOLE] for first in np.linspace(0.03, 0.77, 8)),
    [(0.1, 0.9, 20), _WHOLE],
)


@functools.cache
def stretches(count: int) -> np.ndarray:
    """Returns the stretches of `count` components, with a row for each way to share the failures.

    The ways come `count` times over, so that each component takes each place in turn.
    """
    ways = np.array(_OF_TWO if count == 2 else [_way(count, i) for i in range(_WAYS_OF_MORE)])
    return np.concatenate([np.roll(ways, turn, 1) for turn in range(count)])


def _way(count: int, number: int) -> list[tuple[float, float, float]]:
    """Returns stretches that follow each other. In each odd way one lies over the others."""
    # Multiples of these steps fill the cube evenly.
    root = functools.reduce(lambda x, _: (1 + x) ** (1 / count), range(30), 2.0)
    points = (0.5 + number * root ** -np.arange(1.0, count)) % 1
    if number == 0:
        points = np.arange(1, count) / count
    over = [(0.8 * points[0], 0.8 * points[0] + 0.2, 0.6)] * (number % 2)
    cuts = [0, *np.sort(points[len(over) :]), _END]
    return [(first, last, 1) for first, last in itertools.pairwise(cuts)] + over


def shares(way: Array, sample: Bounds) -> Array:
    """Returns, with a row for each of one way's stretches, its share of each observation."""
    failed = sample.upper < jnp.inf
    time, counts = jnp.where(failed, sample.upper, sample.lower), sample.weights * failed
    order = jnp.lexsort((sample.lower, ~failed, time))
    above = jnp.zeros_like(counts).at[order].set(jnp.cumsum(counts[order])) / counts.sum()
    # A running unit would have had one of the later ranks.
    below, above = above - counts / counts.sum(), jnp.where(failed, above, _END)
    first, last, density = jnp.asarray(way, counts.dtype).T[..., None]
    held = density * (jnp.clip(above, first, last) - jnp.clip(below, first, last))
    return held / jnp.where(held.sum(0) > 0, held.sum(0), 1)
