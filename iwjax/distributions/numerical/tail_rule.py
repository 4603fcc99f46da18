"""Expectations over one tail of a density, by a fixed rule in log time.

Nodes at which the density under- or overflows take their values from the power law through the
last nodes before them. That law's index also says which moments exist.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from iwjax.engine.precision import Array

_STEP = 1 / 16
_T = np.arange(-3.5, 23, _STEP)
_NODES = np.exp(_T - np.exp(-_T)) / 16  # double exponential at 0, evenly spaced in log far out
_LOG_WEIGHTS = np.log(_STEP * _NODES * (1 + np.exp(-_T)))


class Tail(NamedTuple):
    """A rule along the last axis, in the distance d from its origin in log time."""

    distance: Array
    log_density: Array  # of log time
    log_mass: Array
    extended: Array  # whether a node's density comes from the power law
    decay: Array  # the density falls as exp(-decay·d) in the end
    doubt: Array  # how much that rate was still changing
    cut_off: Array  # whether the density dropped to 0 at once, as at the end of a support

    def diverges(self, k: Array) -> Array:
        """Whether E[exp(k·d)] is infinite."""
        margin = jnp.finfo(self.decay.dtype).eps ** 0.45
        return ~self.cut_off & (k > 0) & (k >= self.decay * (1 - margin) + 20 * self.doubt)

    def log_expectation(self, log_values: Array, k: Array) -> Array:
        """The log of the integral of values that grow as exp(k·d); `nan` if it is in doubt."""
        logs = self.log_mass + log_values
        total = logsumexp(logs, -1)
        share = jnp.where(self.extended, jnp.exp(logs - total[..., None]), 0).sum(-1)
        sure = share * self.doubt < tolerance(total) * (self.decay - k)
        return jnp.where(sure, total, jnp.nan)


def tolerance(like: Array) -> float:
    """The relative error beyond which a result in this precision is `nan`."""
    return float(jnp.finfo(like.dtype).eps) ** 0.4


def tail(log_density: Callable[[Array], Array], origin: Array, width: Array) -> Tail:
    """The rule from the time `origin` upwards, or downwards if `width` is negative.

    `log_density` is that of log time, as a function of times with a last axis of nodes. `width`
    is the order of its spread.
    """
    nodes, log_weights = (jnp.asarray(each, width.dtype) for each in (_NODES, _LOG_WEIGHTS))
    origin, width = origin[..., None], width[..., None]
    distance, limit = jnp.abs(width) * nodes, -0.8 * math.log(jnp.finfo(width.dtype).tiny)
    time = origin * jnp.exp(width * nodes)
    trial = lax.stop_gradient(log_density(time))
    good = (jnp.abs(trial) < limit) & (distance < limit)
    count = jnp.where(good, nodes.size, jnp.arange(nodes.size)).min(-1, keepdims=True)
    extended = jnp.arange(nodes.size) >= count
    logs = log_density(origin * jnp.exp(jnp.where(extended, 0, width * nodes)))

    last = jnp.maximum(count - np.array([9, 5, 1]), 0)
    at, height = jnp.abs(width) * nodes[last], jnp.take_along_axis(logs, last, -1)
    earlier, index = jnp.moveaxis(-jnp.diff(height) / jnp.diff(at), -1, 0)
    line = height[..., 2:] - index[..., None] * (distance - at[..., 2:])
    logs = jnp.where(extended, line, logs)
    log_mass = logs + log_weights + jnp.log(jnp.abs(width))
    vanished = (jnp.arange(nodes.size) == count) & (trial == -jnp.inf) & (time > 0)
    cut_off = (vanished & (time < jnp.inf)).any(-1) & (height[..., 2] > -limit / 2)
    return Tail(distance, logs, log_mass, extended, index, jnp.abs(index - earlier), cut_off)
