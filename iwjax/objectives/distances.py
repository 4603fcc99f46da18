"""Plotting positions, and the distances and spacings by which a distribution fits a sample."""

import math
import numbers
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import digamma

from iwjax.data.ranks import Ranked
from iwjax.engine.numerics import fastmath, lanes
from iwjax.engine.precision import Array
from iwjax.errors import DataError, check_choice, check_untraced
from iwjax.sampling.likelihood import Law, log_difference

_POSITIONS = {"mean": 0.0, "median": 0.5, "benard": 0.3}


class Points(NamedTuple):
    """The points (time, y) that the distribution function should pass, in order of time."""

    time: Array
    y: Array
    weight: Array


def position_constant(positions: object) -> float:
    """Returns the c of the plotting position (i - c)/(n + 1 - 2c), from its name or its value."""
    if isinstance(positions, str):
        return _POSITIONS[check_choice("positions", positions, _POSITIONS)]
    if not isinstance(positions, numbers.Real) or not -math.inf < float(positions) < 1:
        check_untraced("positions", positions)
        raise DataError(
            f"positions must be {', '.join(_POSITIONS)} or a number c below 1, so that "
            f"(i - c)/(n + 1 - 2c) lies inside (0, 1), not {positions!r}."
        )
    return float(positions)


def exponent(p: object) -> float:
    """Returns users' power `p` of a distance, checked."""
    if not isinstance(p, numbers.Real) or not 1 <= float(p) < math.inf:
        check_untraced("p", p)
        raise DataError(f"p must be a finite number of at least 1, not {p!r}.")
    return float(p)


def position(rank: Array, n: Array, c: float) -> Array:
    return (rank - c) / (n + 1 - 2 * c)


def plotting_points(ranks: Ranked, c: float) -> Points:
    """Returns each failure at its plotting position. Tied ones share the mean of theirs."""
    y = jnp.where(ranks.failures > 0, position(ranks.rank, ranks.n, c), 0.5)
    return Points(ranks.time, y, ranks.failures)


def variance_weighted_points(ranks: Ranked, c: float) -> Points:
    """Returns the plotting points weighted by 1/Var(U₍ᵢ₎) = (n + 1)²(n + 2)/(i(n + 1 - i)).

    Tied failures become one point with their summed weight and weighted mean position, which
    changes a sum of squares by a constant. The sums over their ranks are digamma differences.
    """
    n, ties, failed = ranks.n, ranks.ties, ranks.failures > 0
    step = jnp.where(failed, ranks.above - ranks.below, 1) / ties

    def reciprocals(passed: Array) -> Array:
        first = (jnp.where(failed, passed, 0) + (step + 1) / 2) / step
        return (digamma(first + ties) - digamma(first)) / step

    from_below, from_above = reciprocals(ranks.below), reciprocals(n - ranks.above)
    both = from_below + from_above
    y = jnp.where(failed, position((n + 1) * from_above / both, n, c), 0.5)
    return Points(ranks.time, y, ranks.failures / ties * (n + 1) * (n + 2) * both)


def straight_line(u: Array, z: Array, weight: Array) -> Array:
    """Returns the (slope, offset) of the weighted least-squares line z = slope·u - offset."""
    share = weight / weight.sum(0)
    mean_u, mean_z = lanes.total(u, share), lanes.total(z, share)
    slope = lanes.total(z - mean_z, share * (u - mean_u)) / lanes.total((u - mean_u) ** 2, share)
    return jnp.stack([slope, slope * mean_u - mean_z])


def power_distance(dist: Law, points: Points, p: float, smoothing: Array | float = 0.0) -> Array:
    """Returns Σ w·|F(t) - y|^p."""
    return (points.weight * powers(dist.cdf(points.time) - points.y, p, smoothing)).sum()


def powers(residual: Array, p: float, smoothing: Array | float = 0.0) -> Array:
    """Returns |residual|^p. For p < 2, `smoothing` rounds off the corner at 0."""
    return residual**2 if p == 2 else _power(residual**2 + smoothing**2, p / 2)


def squared_norm_distance(dist: Law, points: Points, p: float) -> Array:
    """Returns `power_distance` to the power 2/p, without underflow for a large p."""
    residual = jnp.where(points.weight > 0, dist.cdf(points.time) - points.y, 0)
    unit = largest(residual, points.weight)
    return squared_norm((points.weight * powers(residual / unit, p)).sum(), unit, p)


def largest(residual: Array, weight: Array | None) -> Array:
    """Returns the size of the largest residual with any weight, as a positive constant."""
    size = jnp.abs(residual if weight is None else jnp.where(weight > 0, residual, 0))
    return lax.stop_gradient(size.max(0)) + jnp.finfo(size.dtype).eps


def squared_norm(total: Array, unit: Array, p: float) -> Array:
    """Returns the square of a p-norm, from the `total` of powers of residuals in this `unit`."""
    return unit**2 * _power(total, 2 / p)


def _power(x: Array, exponent: float) -> Array:
    """Returns x^exponent, with finite derivatives at x = 0."""
    return jnp.where(x == 0, 0, jnp.exp(exponent * fastmath.log(jnp.where(x == 0, 1, x))))


def least_squares(dist: Law, ranks: Ranked, c: float, p: float) -> Array:
    """Returns Σ |F(t) - y|^p over the failures. For p = 2, ties take consecutive positions."""
    distance = power_distance(dist, plotting_points(ranks, c), p)
    if p != 2:
        return distance
    step = (ranks.above - ranks.below) / ranks.ties / (ranks.n + 1 - 2 * c)
    return distance + (ranks.failures * step**2 * (ranks.ties**2 - 1) / 12).sum()


def cramer_von_mises(dist: Law, ranks: Ranked) -> Array:
    """Returns the statistic W² of a complete sample."""
    return least_squares(dist, ranks, 0.5, 2) + 1 / (12 * ranks.n)


def anderson_darling(dist: Law, ranks: Ranked) -> Array:
    """Returns the statistic A² of a complete sample."""
    y = position(ranks.rank, ranks.n, 0.5)
    terms = y * dist.logcdf(ranks.time) + (1 - y) * dist.logsf(ranks.time)
    return -ranks.n - 2 * (ranks.failures * jnp.where(ranks.failures > 0, terms, 0)).sum()


def log_spacings(dist: Law, ranks: Ranked) -> Array:
    """Returns Σ log(F(t₍ᵢ₎) - F(t₍ᵢ₋₁₎)) over the failures, and for the spacing past the last.

    Each censored unit adds its log S. A spacing of 0, between ties, is replaced by the density.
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
    """Returns the values at each spacing's two ends, from those at its upper end."""
    return jnp.append(first, upper[:-1]), upper
