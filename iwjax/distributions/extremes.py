"""Members of a family that lie far from a given one, at which a quantity shows its range."""

import math

import jax
import jax.numpy as jnp

from iwjax.distributions.base import Distribution
from iwjax.distributions.numerical.by_cdf import ByCdf
from iwjax.distributions.numerical.starts import starting_values
from iwjax.distributions.parameters import member
from iwjax.engine.precision import Array


def far_members(dist: Distribution) -> Distribution:
    """A vector of members, from very narrow to very wide and from very early to very late."""
    dtype, size = dist.loc.dtype, len(dist.parameters)
    far = 0.35 * math.log(jnp.finfo(dtype).max)
    logs = jnp.array([-far, -12, -3, 0, 3, 12, far], dtype)

    def surveyed(stretch: Array, log_factor: Array) -> Distribution:
        centre = jnp.log(dist._time_unit()) + log_factor
        values = starting_values(type(dist), centre, 1 / (1 + stretch), jnp.array(0), {}, {})
        return member(type(dist), values)

    def stretched(stretch: Array, log_factor: Array) -> Distribution:
        step = jnp.zeros(size, dtype).at[-1 if "loc" in dist.parameters else 0].set(stretch)
        moved = dist._retract(step) if size > 1 else dist
        return moved._rescaled(jnp.exp(log_factor) * (dist.scale / moved.scale))

    grid = jnp.meshgrid(jnp.array([-0.9, 0, 3, 30], dtype), logs)
    return jax.vmap(surveyed if isinstance(dist, ByCdf) else stretched)(*map(jnp.ravel, grid))
