"""log(1 + x)/x and (exp(x) - 1)/x, smooth through x = 0 in value and in every derivative."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array

_TERMS = 10


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def log1p_over(x: Array, order: int = 0) -> Array:
    """log(1 + x)/x, or its derivative of this order, for x > -1."""

    def numerator(x: Array, k: int) -> Array:
        return -math.factorial(k - 1) * (-1 / (1 + x)) ** k if k else fastmath.log1p(x)

    return _quotient(numerator, lambda j: (-1) ** j / (j + 1), x, order)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def expm1_over(x: Array, order: int = 0) -> Array:
    """(exp(x) - 1)/x, or its derivative of this order."""

    def numerator(x: Array, k: int) -> Array:
        # `expm1` does not vectorise, and the series covers the x for which this would cancel.
        return jnp.exp(x) if k else jnp.exp(x) - 1

    return _quotient(numerator, lambda j: 1 / math.factorial(j + 1), x, order)


def _quotient(
    numerator: Callable[[Array, int], Array],
    coefficient: Callable[[int], float],
    x: Array,
    order: int,
) -> Array:
    """A derivative of f(x)/x, from those of f, or near 0 from the quotient's Taylor series."""
    small = jnp.abs(x) < (float(jnp.finfo(x.dtype).eps) / abs(coefficient(_TERMS))) ** (1 / _TERMS)
    series: Array | float = 0.0
    for j in reversed(range(order, order + _TERMS)):
        series = series * x + coefficient(j) * math.perm(j, order)
    above = numerator(x, 0)
    for k in range(1, order + 1):  # Leibniz's rule for x·quotient
        above = numerator(x, k) - k * (above / x)
    # XLA never repeats a division, so with that last it sums the series once for all readers.
    return jnp.where(small, series, above) / jnp.where(small, 1, x)


def _with_derivatives(function: jax.custom_jvp) -> None:
    @function.defjvp
    def rule(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        return function(*primals, order), function(*primals, order + 1) * tangents[0]


_with_derivatives(log1p_over)
_with_derivatives(expm1_over)
