"""Logarithms that vectorise, and exponentials whose overflow spares the gradient."""

import jax
import jax.numpy as jnp

from iwjax.engine import logarithms
from iwjax.engine.precision import Array, ArrayLike


@jax.custom_jvp
def log(x: ArrayLike) -> Array:
    return logarithms.log(x)


@jax.custom_jvp
def log1p(x: ArrayLike) -> Array:
    return logarithms.log1p(x)


@jax.custom_jvp
def log_ratio(x: ArrayLike, reference: ArrayLike) -> Array:
    """log(x/reference) for a positive finite reference: as exact in any unit, and no overflow."""
    return logarithms.log_ratio(x, reference)


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1/x, with derivatives that never square x, which would overflow in an extreme unit."""
    return 1 / x


reciprocal.defjvps(lambda dx, value, _: -(dx * value) * value)
log.defjvps(lambda dx, _, x: dx * reciprocal(x))
log1p.defjvps(lambda dx, _, x: dx * reciprocal(1 + x))


@log_ratio.defjvp
def _log_ratio_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (x, reference), (dx, dreference) = primals, tangents
    return log_ratio(x, reference), dx * reciprocal(x) - dreference * reciprocal(reference)


def stored(x: Array) -> Array:
    """x itself, computed once for all its readers, since XLA never repeats a division.

    It also lets the readers of a gather vectorise.
    """
    return x / jax.lax.optimization_barrier(jnp.ones((), x.dtype))


@jax.custom_jvp
def exp(x: ArrayLike) -> Array:
    """`exp` with a zero derivative where it is 0 or overflows, so that no 0·inf arises."""
    return jnp.exp(x)


@exp.defjvp
def _exp_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value = exp(*primals)
    flat = (value == 0) | (value == jnp.inf)
    return value, jnp.where(flat, 0, jnp.where(flat, 0, value) * tangents[0])


@jax.custom_jvp
def log1mexp(log_w: ArrayLike) -> Array:
    """log(1 - exp(-w)) from log w, with finite derivatives from w = 0 to w = inf."""
    w = jnp.exp(log_w)
    square = w * w
    series = square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))
    return jnp.where(w < 0.1, log_w - w / 2 + series, log1p(-jnp.exp(-w)))


@log1mexp.defjvp
def _log1mexp_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (log_w,), value = primals, log1mexp(*primals)
    return value, exp(log_w - value - exp(log_w)) * tangents[0]
