"""The estimating equation of the inverse Weibull's shape on complete data."""

import jax.numpy as jnp
from jax import lax

from iwjax.data.observations import Observations
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array


def logs_above_least(time: Array) -> tuple[Array, Array]:
    """Returns log(time/least), and the least time. Then exp(-shape·log) cannot overflow."""
    least = lax.stop_gradient(time.min(0))
    return fastmath.log_ratio(time, least), least


def muv(shape: Array, sample: Observations, c: Array | float) -> Array:
    """Returns c/shape + Σ softmax(-shape·l)·l, where l is log x less its mean.

    c = 1 gives the MLE and c = (n - 1)/n the unbiased equation of Kayid and Alshehri (2023). It
    falls strictly from +inf to a negative limit, so it has one root.
    """
    logs, _ = logs_above_least(sample.time)
    tilt = jnp.exp(-shape * logs)
    return (
        c / shape + sample.total(tilt * logs) / sample.total(tilt) - sample.total(logs) / sample.n
    )
