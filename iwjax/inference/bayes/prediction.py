"""The posterior predictive distribution of one future observation."""

import jax
import jax.numpy as jnp

from iwjax.distributions import InverseWeibull
from iwjax.engine.precision import Array
from iwjax.inference.bayes.grid import Integral, total
from iwjax.solvers.newton import falling_root

_FURTHEST = 40.0  # asinh of a standardised log time that is 0 or infinite as a time


def predictive_quantile(integral: Integral, probability: Array) -> Array:
    """The time below which a future observation falls with each `probability`."""
    grid, law = integral.grid, InverseWeibull.law
    (log_slope, offset), density = grid.nodes, jnp.exp(grid.log_density)

    def quantile(probability: Array) -> Array:
        def shortfall(stretched: Array) -> Array:
            z = jnp.exp(log_slope) * jnp.sinh(stretched) - offset
            below = jnp.clip(total(density * jnp.exp(law.logcdf(z))), 1e-300, 1 - 1e-15)
            return law.ppf(probability) - law.ppf(below)

        end = jnp.full_like(probability, _FURTHEST)
        return jnp.sinh(falling_root(shortfall, -end, end))

    frame = grid.frame
    return frame.loc + jnp.exp(frame.origin + frame.spread * jax.vmap(quantile)(probability))
