"""Logarithms that vectorise, and exponentials whose overflow spares the gradient."""

import math

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine import logarithms
from iwjax.engine.precision import Array


@jax.custom_jvp
def log(x: Array) -> Array:
    return logarithms.log(x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    return logarithms.log1p(x)


@jax.custom_jvp
def log_ratio(x: Array, reference: Array) -> Array:
    """log(x/reference) for a positive finite reference: as exact in any unit, and no overflow."""
    return logarithms.log_ratio(x, reference)


log.defjvps(lambda dx, _, x: dx / x)
log1p.defjvps(lambda dx, _, x: dx / (1 + x))


@log_ratio.defjvp
def _log_ratio_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (x, reference), (dx, dreference) = primals, tangents
    return log_ratio(x, reference), _relative(dx, x) - _relative(dreference, reference)


def _relative(change: Array, x: Array) -> Array:
    """change/x, arranged so that its own derivatives never square x, which could overflow."""
    unit = lax.stop_gradient(x)
    return (change / unit) / (x / unit)


def exp(x: Array) -> Array:
    """`exp` with a zero derivative where it is 0 or overflows, so that no 0·inf arises."""
    limits = jnp.finfo(jnp.result_type(x, float))
    high, low = x > math.log(limits.max), x < math.log(limits.tiny)
    return jnp.where(high, jnp.inf, jnp.where(low, 0, jnp.exp(jnp.where(high | low, 0, x))))


def log1mexp(log_w: Array) -> Array:
    """log(1 - exp(-w)) from log w, with exact derivatives from w = 0 to w = inf."""
    w = jnp.exp(jnp.where(log_w > 7, 7, log_w))
    small = w < 0.1
    square = w * w
    series = square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))
    return jnp.where(small, log_w - w / 2 + series, log1p(-jnp.exp(-jnp.where(small, 1, w))))
