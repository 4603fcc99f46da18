"""The product of spacings (Cheng and Amin 1983)."""

import jax.numpy as jnp

from iwjax.data.ranks import Ranked
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.objectives.likelihood import Law, log_difference


def log_spacings(dist: Law, ranks: Ranked) -> Array:
    """Σ log(F(t₍ᵢ₎) - F(t₍ᵢ₋₁₎)) over the failures and past the last, and log S of the censored.

    A spacing of 0, between ties, is replaced by the density.
    """
    # Each function is evaluated once a failure, and shifted by a place to give the lower ends.
    time = ranks.latest
    logcdf, logsf = dist.logcdf(time), dist.logsf(time)
    logpdf = jnp.where(time > -jnp.inf, dist.logpdf(time), 0)
    wide, narrow = log_difference(_ends(logcdf, -jnp.inf), _ends(logsf, 0.0))
    previous = _ends(time, -jnp.inf)[0]
    new = time > previous
    width = jnp.where(narrow & new & (previous > -jnp.inf), time - previous, 1)
    sliver = (_ends(logpdf, 0.0)[0] + logpdf) / 2 + fastmath.log_ratio(width, 1.0)
    spacings = jnp.where(narrow, sliver, wide) + (ranks.ties - 1) * logpdf
    total = jnp.where(new, spacings, 0).sum() + logsf[-1]
    if ranks.censored is None:
        return total
    return total + (ranks.censored * jnp.where(ranks.censored > 0, dist.logsf(ranks.time), 0)).sum()


def _ends(upper: Array, first: float) -> tuple[Array, Array]:
    """The values at each spacing's two ends."""
    return jnp.append(first, upper[:-1]), upper
