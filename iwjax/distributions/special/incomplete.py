"""The incomplete gamma and beta functions, in logs.

Unlike `gammainc` and `betainc`, they have every derivative in their shapes. Beside the gamma's sum
over the nodes, XLA's own logarithms take little time, and compile faster than `fastmath`'s.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln

from iwjax.distributions.special.calculus import LEGENDRE, Jet, along_nodes
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import vmap_in_chunks
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array

T = TypeVar("T")

_LONG = 2**16  # times
_WIDTH = 2**10  # elements of work on each, which makes chunks that stay in cache
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_POWERS = np.arange(len(LEGENDRE[0]))
_SERIES = np.array([(-1) ** k / math.factorial(k) for k in _POWERS.tolist()])
_SERIES_BELOW = 2.5
_DEPTH = 38  # the integrand is followed until it has fallen by e to this power
_PAIRS = 48  # of terms of the beta's continued fraction: for shapes up to about a thousand


class TailLogs(NamedTuple):
    """The law of a variable's logarithm at one point. Every field is a logarithm."""

    density: Array
    lower: Array
    upper: Array
    lower_ratio: Array  # lower - density, which does not cancel far out
    upper_ratio: Array

    def mirrored(self) -> "TailLogs":
        """Returns the tails of the variable's reciprocal."""
        return TailLogs(self.density, self.upper, self.lower, self.upper_ratio, self.lower_ratio)


def _horner(coefficients: Sequence[float], x: Array) -> Array:
    """Returns the polynomial with these coefficients, the constant first."""
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
@jax.jit
def log_peak(a: Array) -> Array:
    """Returns a·log a - a - log Γ(a), free of the cancellation in that form."""
    low = a < 10
    small, b = jnp.where(low, a, 1), jnp.where(low, a + 10, a)
    stirling = _horner(_STIRLING, (1 / b) ** 2) / b
    pairs = small * (small + 9)  # a(a + 1)...(a + 9), by pairs of factors
    rising = pairs * (pairs + 8) * (pairs + 14) * (pairs + 18) * (pairs + 20)
    shift = 10 - small * jnp.log1p(10 / small) + jnp.log(rising / (small + 10) ** 10)
    return jnp.log(b / (2 * math.pi)) / 2 - stirling + jnp.where(low, shift, 0)


@jax.jit
def digamma_gap(a: Array) -> Array:
    """Returns log a - ψ(a), the slope of `log_peak`, from Stirling's series at a + 10."""
    inverse = 1 / (a + 10)
    slopes = [(2 * k + 1) * c for k, c in enumerate(_STIRLING)]
    shift = (1 / (a[..., None] + np.arange(10, dtype=a.dtype))).sum(-1) - jnp.log1p(10 / a)
    return shift + inverse * (0.5 + inverse * _horner(slopes, inverse**2))


log_peak.defjvps(lambda da, _, a: da * digamma_gap(a))


def log_gamma(a: Array) -> Array:
    return a * jnp.log(a) - a - log_peak(a)


def _fall(a: Array, log_x: Array) -> tuple[Array, Array]:
    """Returns the log-density less its peak, and x - a, which is minus its slope in log x."""
    z = log_x - jnp.log(a)
    near = z < 1
    excess = jnp.where(near, a * jnp.expm1(jnp.where(near, z, 0)), fastmath.exp(log_x) - a)
    return a * z - excess, excess


def log_density(a: Array, log_x: Array) -> Array:
    """Returns log(x^a·exp(-x)/Γ(a)), the log-density of the log of a gamma variable."""
    return log_peak(a) + _fall(a, log_x)[0]


class _Sum(NamedTuple):
    """One tail over the density, by a series or by quadrature: exp(`log_factor`)·Σ `terms`."""

    series: Array
    upper: Array  # which tail it is
    log_factor: Array
    terms: Array
    exponents: Array  # of the terms


def _over_times(function: Callable[..., T], a: Array, *columns: Array) -> T:
    """Returns `function(a, *columns)`, in chunks if one shape has many times, to save memory."""
    shape = jnp.shape(columns[0])
    if jnp.ndim(a) or math.prod(shape) <= _LONG:
        return function(a, *columns)
    found = vmap_in_chunks(partial(function, a), tuple(map(jnp.ravel, columns)), _WIDTH)
    return jax.tree.map(lambda leaf: leaf.reshape(shape), found)


@jax.jit
def gamma_tails(a: Array, log_x: Array) -> TailLogs:
    """Returns the standard gamma's tails at x. One is summed, and the other is 1 minus it."""
    return _over_times(_tails, a, log_x)


def _tails(a: Array, log_x: Array) -> TailLogs:
    summed = _sum(a, log_x)
    tails = _summed_first(log_density(a, log_x), summed)
    return pytrees.select(summed.upper, tails.mirrored(), tails)


def gamma_terms(a: Array, log_x: Array, event: Array, upper: bool) -> Jet:
    """Returns the log-density where `event`, and elsewhere the log of the upper or lower tail.

    The coordinates are u = log a and v = log(x/a), in which nothing cancels for a large shape. The
    derivatives in u are further sums over the tail's own nodes, and those in v need none.
    """
    return _over_times(partial(_jet, upper), a, *jnp.broadcast_arrays(log_x, event))


def _jet(upper: bool, a: Array, log_x: Array, event: Array) -> Jet:
    (fall, excess), summed = _fall(a, log_x), _sum(a, log_x)
    gap, gap_slope = jax.jvp(digamma_gap, (a,), (a,))
    rise = a * gap + fall
    density = Jet(log_peak(a) + fall, rise, -excess, rise + a * gap_slope, -excess, -excess - a)

    tails, direct = _summed_first(density.value, summed), summed.upper == upper
    slope, bend = _log_sum_derivatives(a, log_x, summed)
    slope, bend = slope + density.u, bend + density.uu
    share = -jnp.exp(tails.lower - tails.upper)  # the slope of one log tail against the other
    u = jnp.where(direct, slope, share * slope)
    uu = jnp.where(direct, bend, share * bend + u * (slope - u))
    v = (-1 if upper else 1) * jnp.exp(-jnp.where(direct, tails.lower_ratio, tails.upper_ratio))
    value = jnp.where(direct, tails.lower, tails.upper)
    tail = Jet(value, u, v, uu, v * (density.u - u), v * (density.v - v))
    # Where the tail is 1, a vanishing density may have met an infinite slope.
    tail = Jet(*(jnp.where(value == 0, 0, part) for part in tail))
    return pytrees.select(event, density, tail)


def _summed_first(density: Array, summed: _Sum) -> TailLogs:
    """Returns the tails, with the summed one in the lower's place."""
    ratio = jnp.log(summed.terms.sum(-1)) + summed.log_factor
    near = density + ratio
    rest = jnp.log1p(-fastmath.exp(jnp.minimum(near, -jnp.finfo(near.dtype).eps)))
    return TailLogs(density, near, rest, ratio, rest - density)


def _sum(a: Array, log_x: Array) -> _Sum:
    capped = jnp.minimum(log_x, math.log(jnp.finfo(log_x.dtype).max) - 2)
    a, x = jnp.broadcast_arrays(a, jnp.exp(capped))
    series = x < _SERIES_BELOW
    upper = ~series & (x > a)
    span = _span(*lax.stop_gradient((a, jnp.maximum(x, _SERIES_BELOW))), upper)
    log_factor = jnp.where(series, x, jnp.log(jnp.abs(span)) + capped - log_x)
    return _Sum(series, upper, log_factor, *_terms(*along_nodes((a, x, capped, span, series))))


def _log_sum_derivatives(a: Array, log_x: Array, summed: _Sum) -> tuple[Array, Array]:
    """Returns the log sum's first two derivatives in log a, at a fixed x/a.

    A quadrature's exponents are then proportional to a.
    """
    a, x, series = along_nodes((a, jnp.exp(log_x), summed.series))
    powers = _POWERS.astype(x.dtype)
    pole = a / (a + powers)
    first = jnp.where(series, x + powers - pole, summed.exponents)
    second = jnp.where(series, x - pole * (1 - pole), summed.exponents)
    total = summed.terms.sum(-1)
    slope = (summed.terms * first).sum(-1) / total
    return slope, (summed.terms * (first**2 + second)).sum(-1) / total - slope**2


def _span(a: Array, x: Array, upper: Array) -> Array:
    """Returns a signed distance in log x over which the density falls by at least `_DEPTH`."""
    linear, gaussian = _DEPTH / jnp.abs(x - a), jnp.sqrt(2 * _DEPTH / x)
    rising = gaussian / (1 + gaussian / 7)
    falling = jnp.minimum(gaussian + gaussian**2 / 4, (_DEPTH + x) / a)
    return jnp.where(upper, jnp.minimum(linear, rising), -jnp.minimum(linear, falling))


def _terms(a: Array, x: Array, log_x: Array, span: Array, series: Array) -> tuple[Array, Array]:
    nodes, weights, powers, factors = (
        np.asarray(v, x.dtype) for v in (*LEGENDRE, _POWERS, _SERIES)
    )
    s = span * nodes
    exponent = jnp.where(series, powers * log_x, a * s - x * jnp.expm1(s))
    return jnp.exp(exponent) * jnp.where(series, factors / (a + powers), weights), exponent


@jax.jit
def log_beta_tail(a: Array, b: Array, log_x: Array, log_rest: Array) -> tuple[Array, Array]:
    """Returns the log of one tail of the beta law at x, and whether that is the upper one.

    It takes log x and log(1 - x). The tail is the one whose continued fraction (DLMF 8.17.22)
    converges, and is `nan` if it has not.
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
