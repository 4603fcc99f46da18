"""The gamma law's tails in logs. Unlike `gammainc`, they have every derivative in the shape."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.distributions.quadrature import LEGENDRE, along_nodes
from iwjax.engine import fastmath
from iwjax.engine.precision import Array

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_POWERS = np.arange(len(LEGENDRE[0]))
_SERIES = np.array([(-1) ** k / math.factorial(k) for k in _POWERS.tolist()])
_SERIES_BELOW = 2.5
_DEPTH = 38  # the integrand is followed until it has fallen by e to this power


class Tails(NamedTuple):
    """The law of a variable's logarithm at one point. Every field is a logarithm."""

    density: Array
    lower: Array
    upper: Array
    lower_ratio: Array  # lower - density, which does not cancel far out
    upper_ratio: Array

    def mirrored(self) -> "Tails":
        """The tails of the variable's reciprocal."""
        return Tails(self.density, self.upper, self.lower, self.upper_ratio, self.lower_ratio)


@jax.jit
def log_peak(a: Array) -> Array:
    """a·log a - a - log Γ(a), free of the cancellation in that form."""
    low = a < 10
    small, b = jnp.where(low, a, 1), jnp.where(low, a + 10, a)
    stirling = jnp.polyval(jnp.array(_STIRLING[::-1], b.dtype), (1 / b) ** 2, unroll=8) / b
    pairs = small * (small + 9)  # a(a + 1)...(a + 9), by pairs of factors
    rising = pairs * (pairs + 8) * (pairs + 14) * (pairs + 18) * (pairs + 20)
    shift = 10 - small * jnp.log1p(10 / small) + jnp.log(rising / (small + 10) ** 10)
    return jnp.log(b / (2 * math.pi)) / 2 - stirling + jnp.where(low, shift, 0)


def log_gamma(a: Array) -> Array:
    return a * jnp.log(a) - a - log_peak(a)


def _capped(log_x: Array) -> Array:
    return jnp.minimum(log_x, math.log(jnp.finfo(log_x.dtype).max) - 2)


def log_density(a: Array, log_x: Array) -> Array:
    """log(x^a·exp(-x)/Γ(a))."""
    z = log_x - jnp.log(a)
    near = z < 1
    excess = jnp.where(near, a * jnp.expm1(jnp.where(near, z, 0)), fastmath.exp(log_x) - a)
    return log_peak(a) + (a * z - excess)


@jax.jit
def gamma_tails(a: Array, log_x: Array) -> Tails:
    """The standard gamma's tails at x: one by a series or quadrature, the other as 1 minus it."""
    density, capped = log_density(a, log_x), _capped(log_x)
    a, x = jnp.broadcast_arrays(a, jnp.exp(capped))
    series = x < _SERIES_BELOW
    upper = ~series & (x > a)
    span = lax.stop_gradient(_span(a, jnp.maximum(x, _SERIES_BELOW), upper))
    total = _terms(*along_nodes((a, x, capped, span, series))).sum(-1)
    ratio = fastmath.log(total) + jnp.where(series, x, fastmath.log(abs(span)) + capped - log_x)
    near = density + ratio
    rest = fastmath.log1p(-fastmath.exp(jnp.minimum(near, -jnp.finfo(x.dtype).eps)))
    tails = Tails(density, near, rest, ratio, rest - density)
    return Tails(*(jnp.where(upper, *pair) for pair in zip(tails.mirrored(), tails, strict=True)))


def _span(a: Array, x: Array, upper: Array) -> Array:
    """A signed distance in log x over which the density falls by at least `_DEPTH`."""
    linear, gaussian = _DEPTH / jnp.abs(x - a), jnp.sqrt(2 * _DEPTH / x)
    rising = fastmath.log1p(gaussian + gaussian**2 / 2)
    falling = jnp.minimum(gaussian + gaussian**2 / 4, (_DEPTH + x) / a)
    return jnp.where(upper, jnp.minimum(linear, rising), -jnp.minimum(linear, falling))


def _terms(a: Array, x: Array, log_x: Array, span: Array, series: Array) -> Array:
    nodes, weights, powers, factors = (
        np.asarray(v, x.dtype) for v in (*LEGENDRE, _POWERS, _SERIES)
    )
    s = span * nodes
    exponent = jnp.where(series, powers * log_x, a * s - x * jnp.expm1(s))
    return jnp.exp(exponent) * jnp.where(series, factors / (a + powers), weights)
