"""Integrals over log time, by Gauss's rule on panels that end at quantiles."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.distributions.special.calculus import along_nodes, legendre
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


class HasTails(Protocol):
    """What the rules need of a distribution or a standard law."""

    def logpdf(self, x: Array, /) -> Array: ...
    def logcdf(self, x: Array, /) -> Array: ...
    def logsf(self, x: Array, /) -> Array: ...
    def ppf(self, q: Array, /) -> Array: ...
    def isf(self, q: Array, /) -> Array: ...


class Panels(NamedTuple):
    """Panels end where a tail is exp(-depth), and each has these nodes and weights on (0, 1)."""

    depths: np.ndarray
    gauss: tuple[Array, Array]


# Far out, an integrand's peak is √depth wide.
DEEP = Panels(
    np.r_[math.log(2), 1.7, 3.5, 7, 13, 22, 34, 50, np.linspace(8.5, 26.4, 10) ** 2], legendre(16)
)
SHALLOW = Panels(np.array([1.7, 8, 30]), legendre(12))  # for a probability, to about nine digits


class Rule(NamedTuple):
    """Times from `first` to `last` along the last axis, with their weights in log time."""

    times: Array
    weights: Array
    first: Array
    last: Array

    def log_integral(self, log_values: Array) -> Array:
        """Returns the log of the integral over log time of a function, from its logs at `times`."""
        top = lax.stop_gradient(log_values).max(-1, initial=jnp.finfo(log_values.dtype).min)
        total = (self.weights * fastmath.exp(log_values - top[..., None])).sum(-1)
        return jnp.where(total == 0, -jnp.inf, top + jnp.log(jnp.where(total == 0, 1, total)))


def least_time(like: Array) -> float:
    """Returns the least time at which a density's derivatives have room not to overflow."""
    return float(jnp.finfo(like.dtype).tiny / jnp.finfo(like.dtype).eps)


def rule_on(edges: Array, panels: Panels) -> Rule:
    """Returns the rule whose panels lie between these `edges`, which rise along the last axis."""
    nodes, weights = (each.astype(edges.dtype) for each in panels.gauss)
    low, high = edges[..., :-1, None], edges[..., 1:, None]
    width, flat = fastmath.log_ratio(high, low), (*edges.shape[:-1], -1)
    times = jnp.sqrt(low) * jnp.sqrt(high) * jnp.exp(width * (nodes - 0.5))
    return Rule(times.reshape(flat), (width * weights).reshape(flat), edges[..., 0], edges[..., -1])


def rule_between(laws: Sequence[HasTails], lower: Array, upper: Array, panels: Panels) -> Rule:
    """Returns a rule from `lower` to `upper`, for a function that bends where the `laws` do.

    The panels end at each law's quantiles within those times. The outermost of them take the place
    of an end that is 0 or infinite. Only the ends have a derivative.
    """
    least, has_lower, has_upper = least_time(lower), lower > 0, upper < jnp.inf
    low, high = along_nodes(lax.stop_gradient((lower, upper)))
    fixed = along_nodes(lax.stop_gradient(list(laws)))
    inner = [_quantiles_between(law, low, high, panels.depths) for law in fixed]
    marks = jnp.concatenate(jnp.broadcast_arrays(*inner), -1)
    # A law with no mass there, as far as floats can tell, has no quantiles to add.
    marks = jnp.where(jnp.isnan(marks), jnp.where(high < jnp.inf, high, low), marks)
    marks = jnp.sort(marks.clip(low, high).clip(least, 1 / least))
    first = jnp.where(has_lower, lower, marks[..., 0])
    last = jnp.where(has_upper, jnp.maximum(upper, least), marks[..., -1])
    return rule_on(jnp.concatenate([first[..., None], marks, last[..., None]], -1), panels)


def _quantiles_between(law: HasTails, low: Array, high: Array, depths: np.ndarray) -> Array:
    """Returns the times that cut exp(-depth) of the law's mass between two times off either end."""
    tails = np.exp(-depths).clip(jnp.finfo(low.dtype).tiny).astype(low.dtype)
    before, after = jnp.exp(law.logcdf(low)), jnp.exp(law.logsf(high))
    mass = jnp.where(
        before < after, jnp.exp(law.logcdf(high)) - before, jnp.exp(law.logsf(low)) - after
    )
    below, above = before + mass * np.r_[tails, 1 - tails], after + mass * np.r_[1 - tails, tails]
    below, above = (x.clip(jnp.finfo(low.dtype).tiny) for x in (below, above))
    times = jnp.where(below < above, law.ppf(jnp.minimum(below, 0.5)), law.isf(above.clip(max=0.5)))
    return jnp.where(mass > 0, times, jnp.nan)
