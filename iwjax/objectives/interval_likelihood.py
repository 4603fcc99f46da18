"""The likelihood of interval data and delayed entry to second order in a linear predictor.

It is written by hand, by the chain rule through z, and serves searches that start near a maximum:
far in a tail its Hessian cancels.
"""

import jax
import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale, StandardLaw
from iwjax.engine import fastmath
from iwjax.engine.precision import Array
from iwjax.objectives.likelihood import bounds_seen, log_difference
from iwjax.solvers.newton import Expander, Expansion


def interval_expansion(dist: LogLocationScale, sample: Observations) -> Expander:
    """Minus a sanitised sample's log-likelihood for each failure, in steps from `dist`."""
    slope, law = LinearPredictor.of(dist).slope, dist.law

    def standardised(time: Array) -> Array:
        z = slope * fastmath.log_ratio(time - dist.loc, dist.scale)
        return jnp.select([time <= dist.loc, time == jnp.inf], [-jnp.inf, jnp.inf], z)

    ends = standardised(jnp.stack(bounds_seen(sample)))

    def expansion(step: Array) -> Expansion:
        if sample.kind == "interval":
            terms = _between(law, ends, step)
        else:
            terms = _at(law, ends[0], sample.event, step)
        if sample.truncated:
            entry = _at(law, standardised(sample.entry), jnp.array(False), step)
            terms = jax.tree.map(jnp.subtract, terms, entry)
        mean = [-sample.total(each) / sample.events for each in terms]
        return Expansion(mean[0], jnp.stack(mean[1:3]), jnp.array([mean[3:5], mean[4:6]]))

    return expansion


# For each unit: the value, the gradient and the Hessian's upper triangle, in (slope, offset).
_Terms = tuple[Array, ...]


def _chained(u: Array, value: Array, first: Array, second: Array) -> _Terms:
    """From a function of z = slope·u - offset, and its two derivatives."""
    return value, first * u, -first, second * u * u, -second * u, second


def _at(law: StandardLaw, u: Array, event: Array, step: Array) -> _Terms:
    """The log density where `event`, and else the log survival, which is 0 at -inf."""
    slope, inside = 1 + step[0], u > -jnp.inf
    u = jnp.where(inside, u, 0)
    terms = _chained(u, *law.right_censored_terms(slope * u - step[1], event))
    stretch = fastmath.log(slope), 1 / slope, 0, -1 / slope**2, 0, 0
    pairs = zip(terms, stretch, strict=True)
    return tuple(jnp.where(inside, term + jnp.where(event, more, 0), 0) for term, more in pairs)


def _between(law: StandardLaw, ends: Array, step: Array) -> _Terms:
    """The log probability between `ends`; for a sliver or a point, by the density at its middle."""
    closed = jnp.isfinite(ends)
    u = jnp.where(closed, ends, 0)
    z = (1 + step[0]) * u - step[1]
    logcdf = jnp.where(closed, law.logcdf(z), jnp.minimum(ends, 0))
    logsf = jnp.where(closed, law.logsf(z), jnp.minimum(-ends, 0))
    value, sliver = log_difference(logcdf, logsf)
    logpdf, score = jax.jvp(law.logpdf, (z,), (jnp.ones_like(z),))
    first = jnp.where(closed, fastmath.exp(logpdf - value), 0)
    second = jnp.where(first > 0, first * score, 0)
    lower, upper = (_chained(u[i], value, first[i], second[i]) for i in (0, 1))
    _, by_slope, by_offset, *bends = map(jnp.subtract, upper, lower)
    squares = by_slope * by_slope, by_slope * by_offset, by_offset * by_offset
    wide = value, by_slope, by_offset, *map(jnp.subtract, bends, squares)
    density, *rest = _at(law, u.mean(0), jnp.array(True), step)
    narrow = density + fastmath.log(jnp.where(u[1] > u[0], u[1] - u[0], 1)), *rest
    return tuple(jnp.where(sliver, *pair) for pair in zip(narrow, wide, strict=True))
