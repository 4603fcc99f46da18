"""The log-likelihood of any mix of exact and censored observations."""

from typing import Protocol

import jax.numpy as jnp

from iwjax.data.observations import Observations, typical_time
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array

_Pair = tuple[Array, Array] | Array


class Law(Protocol):
    """What an objective needs of a distribution, or of a linear predictor in its place."""

    def logpdf(self, x: Array) -> Array: ...
    def logcdf(self, x: Array) -> Array: ...
    def logsf(self, x: Array) -> Array: ...
    def cdf(self, x: Array) -> Array: ...


def log_difference(logcdf: _Pair, logsf: _Pair) -> tuple[Array, Array]:
    """Returns log(F(upper) - F(lower)) by the smaller tail, from both tails at (lower, upper).

    Also returns where the two ends are so close that the difference cancels and must not be used.
    """
    left = logcdf[1] < logsf[0]
    smaller, larger = jnp.where(left, logcdf[0], logsf[1]), jnp.where(left, logcdf[1], logsf[0])
    open_end = smaller == -jnp.inf
    gap = jnp.where(open_end, 1, larger - smaller)
    narrow = gap < jnp.finfo(gap.dtype).eps ** (1 / 3)
    share = fastmath.log1mexp(fastmath.log(jnp.where(narrow, 1, gap)))
    return larger + jnp.where(open_end, 0, share), narrow


def _log_probability(dist: Law, lower: Array, upper: Array, stand_in: Array) -> Array:
    """Returns log(F(upper) - F(lower)) for any width and tail, or log f if the width is 0.

    `stand_in` is a value inside the support, fed to the branches that are not taken.
    """
    ends = jnp.stack([lower, upper])
    open_end = ends == jnp.inf  # it takes in the units that never fail
    logcdf = jnp.where(open_end, 0, dist.logcdf(ends))
    wide, narrow = log_difference(logcdf, jnp.where(open_end, -jnp.inf, dist.logsf(ends)))
    narrow |= lower == upper
    # The density at a sliver's middle is exact to gap²/24.
    middle = jnp.where(narrow, lower / 2 + upper / 2, stand_in)
    width = jnp.where(narrow & (upper > lower), upper - lower, 1)
    return jnp.where(narrow, dist.logpdf(middle) + fastmath.log_ratio(width, 1.0), wide)


def bounds_seen(sample: Observations) -> tuple[Array, Array]:
    """Returns the bounds on each lifetime, given its entry. They are equal for an exact value."""
    lower = sample.time
    if sample.truncated:
        lower = jnp.where(sample.entry > lower, sample.entry, lower)
    return lower, jnp.where(sample.event, lower, sample.upper)


def loglik_terms(dist: Law, sample: Observations) -> Array:
    """Returns the log-likelihood of one unit at each observation of a sanitised sample."""
    if sample.kind == "complete":
        terms = dist.logpdf(sample.time)
    elif sample.kind == "right":
        terms = jnp.where(sample.event, dist.logpdf(sample.time), dist.logsf(sample.time))
    else:
        terms = _log_probability(dist, *bounds_seen(sample), typical_time(sample))
    return terms - dist.logsf(sample.entry) if sample.truncated else terms


def loglik(dist: Law, sample: Observations) -> Array:
    """Returns the log-likelihood of a sanitised sample."""
    return sample.total(loglik_terms(dist, sample))
