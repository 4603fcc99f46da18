"""The beta law's tail in logs. Unlike `betainc`, it has every derivative in both shapes."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammaln

from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array

_PAIRS = 48  # of terms of the continued fraction: enough for shapes up to about a thousand


@jax.jit
def log_beta_tail(a: Array, b: Array, log_x: Array, log_rest: Array) -> tuple[Array, Array]:
    """(the log of one tail at x, whether that is the upper one), from log x and log(1 - x).

    It is the tail whose continued fraction (DLMF 8.17.22) converges, and `nan` if it has not.
    """
    upper = log_x > jnp.log((a + 1) / (a + b + 2))
    a, b = jnp.where(upper, b, a), jnp.where(upper, a, b)
    log_x, log_rest = jnp.where(upper, log_rest, log_x), jnp.where(upper, log_x, log_rest)
    x = fastmath.exp(log_x)

    def outer_pair(tails: jax.Array, m: jax.Array) -> tuple[jax.Array, None]:
        odd = -(a + m - 1) * (a + b + m - 1) / ((a + 2 * m - 2) * (a + 2 * m - 1))
        even = m * (b - m) / ((a + 2 * m - 1) * (a + 2 * m))
        return 1 + odd * x / (1 + even * x / tails), None

    # Two guesses at the rest of the fraction agree in the end if it has converged.
    guesses, pairs = jnp.array([1, 0.7], x.dtype), jnp.arange(_PAIRS, 0, -1, dtype=x.dtype)
    fraction, check = lax.scan(outer_pair, guesses, pairs)[0]
    front = a * log_x + b * log_rest + gammaln(a + b) - gammaln(a + 1) - gammaln(b)
    converged = jnp.abs(check / fraction - 1) < jnp.finfo(x.dtype).eps ** 0.6
    return jnp.where(converged, front - fastmath.log(fraction), jnp.nan), upper
