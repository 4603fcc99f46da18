"""Ways to share a sample among components that are not seen, from which their fit starts.

Each component gets a stretch of the failures in their order, as (first, last, density, seeking) on
ranks from 0 to 1. Where stretches overlap, they share a failure in proportion to their densities.
One that is seeking gives way to the most crowded run of failures about it, if that stands out.
"""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.distributions.base import Bounds
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array

_END = 1.01  # a stretch that takes the last failure takes the units that outlive it too
_WHOLE = (0, _END, 1, False)
_REACH, _RUN_DENSITY = 0.0617, 3  # no rank is likely to lie just at the end of this reach
_RUNS = np.rint(5 * 1.6 ** np.arange(24)).astype(np.int32)  # the gaps that a run may have
_WAYS_OF_MORE = 48
_OF_TWO = (
    *([(0, cut, 1, False), (cut, _END, 1, False)] for cut in (0.5, 0.3, 0.7, 0.1, 0.9, 0.03, 0.97)),
    *(
        [(x, x + 0.2, 0.6, i in (0, 2, 5, 7)), _WHOLE]
        for i, x in enumerate(np.linspace(0.03, 0.77, 8))
    ),
    [(0.1, 0.9, 20, False), _WHOLE],
)


@functools.cache
def stretches(count: int) -> np.ndarray:
    """Returns the stretches of `count` components, with a row for each way to share the failures.

    The ways come `count` times over, so that each component takes each place in turn.
    """
    if count == 1:  # one recorded cause
        return np.array([[_WHOLE]])
    ways = np.array(_OF_TWO if count == 2 else [_way(count, i) for i in range(_WAYS_OF_MORE)])
    return np.concatenate([np.roll(ways, turn, 1) for turn in range(count)])


def _way(count: int, number: int) -> list[tuple[float, float, float, bool]]:
    """Returns stretches that follow each other. In each odd way one lies over the others."""
    # Multiples of these steps fill the cube evenly.
    root = functools.reduce(lambda x, _: (1 + x) ** (1 / count), range(30), 2.0)
    points = (0.5 + number * root ** -np.arange(1.0, count)) % 1
    if number == 0:
        points = np.arange(1, count) / count
    over = [(0.8 * points[0], 0.8 * points[0] + 0.2, 0.6, True)] * (number % 2)
    cuts = [0, *np.sort(points[len(over) :]), _END]
    return [(first, last, 1, False) for first, last in itertools.pairwise(cuts)] + over


def shares(way: Array, sample: Bounds) -> Array:
    """Returns, with a row for each of one way's stretches, its share of each observation."""
    failed = sample.upper < jnp.inf
    time, counts = jnp.where(failed, sample.upper, sample.lower), sample.weights * failed
    order = jnp.lexsort((sample.lower, ~failed, time))
    above = jnp.zeros_like(counts).at[order].set(jnp.cumsum(counts[order])) / counts.sum()
    # A running unit would have had one of the later ranks.
    below, above = above - counts / counts.sum(), jnp.where(failed, above, _END)
    first, last, density, seeking = jnp.asarray(way, counts.dtype).T[..., None]

    order = order[jnp.argsort(counts[order] == 0)]
    crowding, size = _crowding(jnp.where(counts > 0, time, jnp.nan)[order])
    begins, ends = below[order], above[order][jnp.arange(len(order)) + size]
    near = (seeking > 0) & (begins > first - _REACH) & (begins < last + _REACH)
    crowding = jnp.where(near, crowding, 0)
    run = crowding.argmax(1, keepdims=True)
    found = crowding.max(1, keepdims=True) > jnp.log(1 + (counts > 0).sum())
    first, last, density = pytrees.select(
        found, (begins[run], ends[run], _RUN_DENSITY), (first, last, density)
    )

    held = density * (jnp.clip(above, first, last) - jnp.clip(below, first, last))
    return held / jnp.where(held.sum(0) > 0, held.sum(0), 1)


def _crowding(times: Array) -> tuple[Array, Array]:
    """Returns how crowded the most crowded run from each of the sorted times is, and its gaps.

    That is the log-likelihood ratio for its rate against that of twice as many gaps on either side.
    """
    logs = fastmath.log_ratio(times, jnp.nanmax(times))
    sizes = _RUNS[np.maximum(len(times) / 25, _RUNS[2]) >= _RUNS]
    places, count = jnp.arange(len(times)), (~jnp.isnan(logs)).sum()

    def with_size(best: tuple[Array, Array], size: Array) -> tuple[tuple[Array, Array], None]:
        ends = jnp.stack([places + step * size for step in (-2, 0, 1, 3)]).clip(0, count - 1)
        gaps = jnp.diff(ends, axis=0)
        before, own, after = jnp.diff(logs[ends], axis=0) / gaps
        before, after = jnp.where(gaps[0] > 2, before, after), jnp.where(gaps[2] > 2, after, before)
        # The sides' geometric mean cancels the density's slope, but a long tail would swell it.
        ratio = jnp.minimum(jnp.sqrt(before * after), 2 * jnp.minimum(before, after)) / own
        crowding = size * fastmath.log((1 + 2 * ratio) ** 3 / (27 * ratio**2))
        counts = (
            (gaps[1] == size)
            & (size <= jnp.clip(count / 25, _RUNS[2], None))
            & (ratio > 1)
            & (crowding > best[0])
        )
        return pytrees.select(counts, (crowding, size), best), None

    none: tuple[Array, Array] = jnp.zeros_like(logs), jnp.zeros(len(logs), np.int32)
    return lax.scan(with_size, none, sizes)[0]
