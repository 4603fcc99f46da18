"""The GEV or Gumbel that has a sample's first L-moments (Hosking, Wallis and Wood 1985)."""

import functools
import math
import operator

import jax.numpy as jnp
from jax import lax

from iwjax.data.observations import Observations
from iwjax.data.ranks import ranked
from iwjax.distributions.extreme_value import ExtremeValue, mean_of
from iwjax.distributions.parameters import member
from iwjax.distributions.quotients import expm1_over
from iwjax.engine.precision import Array
from iwjax.solvers.implicit import implicit
from iwjax.solvers.newton import falling_root

_LOG_2, _LOG_3 = math.log(2), math.log(3)


def matching_member(family: type[ExtremeValue], sample: Observations) -> ExtremeValue:
    """It is differentiable in the sample, and all `nan` if no member has these L-moments."""
    mean, second, third = l_moments(sample)
    xi = _shape(third / second) if "xi" in family.parameters else jnp.zeros_like(mean)
    scale = second / (_LOG_2 * expm1_over(_LOG_2 * xi) * jnp.exp(lax.lgamma(1 - xi)))
    return member(family, {"loc": mean - scale * mean_of(xi), "scale": scale, "xi": xi})


def l_moments(sample: Observations) -> tuple[Array, Array, Array]:
    """The unbiased estimates of the first three."""
    ranks = ranked(sample)
    least, n = lax.stop_gradient(ranks.time[0]), ranks.n

    def weighted_moment(order: int) -> Array:
        def share_up_to(rank: Array) -> Array:
            return functools.reduce(operator.mul, ((rank - j) / (n - j) for j in range(order + 1)))

        # Tied values take equal parts of the share of the ranks that they fill.
        share = (share_up_to(ranks.above) - share_up_to(ranks.below)) * ranks.failures / ranks.ties
        return (share * (ranks.time - least)).sum() / (order + 1)

    b0, b1, b2 = map(weighted_moment, range(3))
    return least + b0, 2 * b1 - b0, 6 * b2 - 6 * b1 + b0


def _shape(skewness: Array) -> Array:
    """The xi with this L-skewness, which reaches -1 or 1 only if all values but one are equal."""
    fixed = lax.stop_gradient(skewness)
    low, high = jnp.full_like(fixed, -50), jnp.ones_like(fixed)
    guess = -7.8 * (2 / (3 + fixed) - _LOG_2 / _LOG_3)
    root = falling_root(lambda xi: _excess(xi, fixed), low, high, jnp.minimum(guess, 1))
    inside = jnp.abs(fixed) < 1 - jnp.finfo(fixed.dtype).eps ** 0.75
    return jnp.where(inside, implicit(_excess, root, skewness), jnp.nan)


def _excess(xi: Array, skewness: Array) -> Array:
    """How far the L-skewness at xi, 2·(3^xi - 1)/(2^xi - 1) - 3, falls short."""
    return skewness + 3 - 2 * _LOG_3 / _LOG_2 * expm1_over(_LOG_3 * xi) / expm1_over(_LOG_2 * xi)
