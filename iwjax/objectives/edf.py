"""Distances from a sample's step function, the Kaplan-Meier curve, to a distribution function."""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax.data.ranks import product_limit
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array


class Steps(NamedTuple):
    """In order of time: the height of each step of the curve, and the level halfway up it."""

    time: Array
    rise: Array
    middle: Array
    n: Array


class Statistics(NamedTuple):
    ks: Array
    cvm: Array
    ad: Array


def steps_of(ordered: Sample) -> Steps:
    """For a sample that is `in_order`."""
    n = ordered.n
    if ordered.kind == "complete":
        rise = ordered.weights / n
        return Steps(ordered.time, rise, jnp.cumsum(ordered.weights) / n - rise / 2, n)
    level = 1 - product_limit(jnp.where(ordered.event, ordered.weights, 0), ordered.weights)
    rise = jnp.where(ordered.event & (ordered.weights > 0), jnp.diff(level, prepend=0), 0)
    return Steps(ordered.time, rise, level - rise / 2, n)


def statistics(dist: Distribution, steps: Steps, end: Array = None) -> Statistics:
    """sup|G - F|, n∫(G - F)² dF and n∫(G - F)²/(F(1 - F)) dF, for the step function G.

    They run up to `end`, the last time at which G is known, or over all times if that is None.
    Integration by parts leaves a term for each step and one for the end.
    """
    time, rise, middle, n = steps
    if end is not None:
        time = jnp.append(time, end)
    logcdf, logsf = dist.logcdf(time), dist.logsf(time)
    ks, cvm, ad = 0.0, 0.0, -1.0
    if end is not None:
        level, cdf, open_end = rise.sum(), jnp.exp(logcdf[-1]), end < jnp.inf
        last = level**2 * logcdf[-1] - (1 - level) ** 2 * jnp.where(open_end, logsf[-1], 0)
        ks, cvm, ad = jnp.abs(cdf - level), (cdf - level) ** 3 / 3, last - cdf
        logcdf, logsf = logcdf[:-1], logsf[:-1]
    gap, stepped = jnp.exp(logcdf) - middle, rise > 0
    logs = jnp.where(stepped, middle * logcdf + (1 - middle) * logsf, 0)
    return Statistics(
        jnp.maximum(ks, jnp.where(stepped, jnp.abs(gap) + rise / 2, 0).max()),
        n * (cvm + (rise * (gap * gap + rise * rise / 12)).sum()),
        n * (ad - 2 * (rise * logs).sum()),
    )


def statistics_in_order(dist: Distribution, ordered: Sample) -> Statistics:
    if ordered.kind == "complete":
        return statistics(dist, steps_of(ordered))
    last = ordered.keep(ordered.time, -jnp.inf).max()
    survivors = ordered.keep(~ordered.event & (ordered.time == last), False).any()
    return statistics(dist, steps_of(ordered), jnp.where(survivors, last, jnp.inf))
