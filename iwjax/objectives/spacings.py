"""The product of spacings (Cheng and Amin 1983)."""

import jax.numpy as jnp
from jax import lax

from iwjax.data.ranks import Ranked
from iwjax.engine.precision import Array
from iwjax.objectives.likelihood import Law, log_probability


def log_spacings(dist: Law, ranks: Ranked) -> Array:
    """Σ log(F(t₍ᵢ₎) - F(t₍ᵢ₋₁₎)) over the failures and past the last, and log S of the censored.

    A spacing of 0, between ties, is replaced by the density.
    """
    time, failed = ranks.time, ranks.failures > 0
    spacing = log_probability(dist, ranks.previous, time, lax.stop_gradient(time[-1]))
    tied = spacing + (ranks.ties - 1) * dist.logpdf(time)
    last_failure = jnp.where(failed, time, -jnp.inf).max()
    return (
        (ranks.failures / ranks.ties * jnp.where(failed, tied, 0)).sum()
        + (ranks.censored * jnp.where(ranks.censored > 0, dist.logsf(time), 0)).sum()
        + dist.logsf(last_failure)
    )
