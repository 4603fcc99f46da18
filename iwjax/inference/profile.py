"""Profile likelihood intervals: each quantity's extremes over the likelihood-ratio region.

The region's edge is reached along rays from the estimate, and the ray is turned until the quantity
stops improving. That takes only first derivatives of a quantity, and no inverse of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.data.sample import Sample
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.estimators import uncertainty
from iwjax.estimators.estimator import Estimate
from iwjax.inference.quantities import Quantities
from iwjax.solvers.bracketed import falling_root


class _Ray(NamedTuple):
    direction: Array  # one standard error long
    radius: Array
    value: Array
    turn: Array  # the way to turn it, which vanishes at an extreme
    open_ended: Array  # whether it leaves the parameters' range before it leaves the region


def profile_ends(
    quantities: Quantities,
    depths: tuple[float, ...],
    sample: Sample,
    estimate: Estimate,
    loc: Array,
) -> Array:
    """For each signed root of the deviance in `depths`, the end of every quantity."""
    estimator = quantities.estimator
    covariance = uncertainty.spread(estimator, sample, estimate, loc)
    peak, span = estimator.loglik(sample, estimate), quantities.range(estimate, loc)

    def depth_at(step: Array) -> Array:
        drop = peak - estimator.loglik(sample, estimator.moved(estimate, step))
        return jnp.sqrt(2 * jnp.maximum(drop, 0))

    def end(depth: Array, index: Array) -> Array:
        sign = jnp.sign(depth)

        def height(step: Array) -> Array:
            return sign * quantities(estimator.moved(estimate, step))[index]

        best = _climb(height, depth_at, jnp.abs(depth), covariance)
        limit = jnp.where(depth > 0, span.ceiling[index], span.floor[index])
        # As the slope falls to 0 every time runs off, but a probability has a limit of its own.
        runs_off = best.open_ended & jnp.isinf(span.ceiling[index] - span.floor[index])
        return jnp.where(runs_off, limit, sign * best.value)

    over_quantities = jax.vmap(end, (None, 0))
    return jax.vmap(over_quantities, (0, None))(
        jnp.array(depths, loc.dtype), jnp.arange(quantities.size)
    )


def ellipse_ends(
    quantities: Quantities, depths: tuple[float, ...], estimate: Estimate, covariance: Array
) -> Array:
    """Each quantity's extremes over the Wald region, with the first coordinate on a log scale."""

    def at(step: Array) -> Array:
        return quantities(quantities.estimator.moved(estimate, step.at[0].set(jnp.expm1(step[0]))))

    def end(depth: Array) -> Array:
        values = jax.vmap(at)(jnp.abs(depth) * _directions(covariance))
        return jnp.where(depth < 0, jnp.nanmin(values, 0), jnp.nanmax(values, 0))

    return jax.vmap(end)(jnp.array(depths, covariance.dtype))


def _directions(covariance: Array) -> Array:
    """Steps of one standard error, all the way round in the first two coordinates."""
    angle = jnp.linspace(0, 2 * jnp.pi, 64, endpoint=False, dtype=covariance.dtype)
    rows, error = covariance[:2], jnp.sqrt(jnp.diag(covariance)[:2])
    pull = jnp.stack([jnp.cos(angle), jnp.sin(angle)], 1)[:, : len(rows)] / jnp.where(
        error > 0, error, 1
    )
    return pull @ rows / jnp.sqrt((pull @ rows[:, :2] * pull).sum(1, keepdims=True))


def _climb(height: Callable, depth_at: Callable, depth: Array, covariance: Array) -> _Ray:
    eps = jnp.finfo(depth.dtype).eps
    variance = jnp.diag(covariance)
    precision = jnp.linalg.inv(covariance + jnp.diag(variance == 0))

    def inner(a: Array, b: Array) -> Array:
        return a @ precision @ b

    def steepest(step: Array) -> tuple[Array, Array]:
        gradient = jax.jacfwd(height)(step)
        gradient /= jnp.abs(gradient).max()
        return height(step), gradient / jnp.sqrt(gradient @ covariance @ gradient)

    def cast(direction: Array, guess: Array) -> _Ray:
        direction /= jnp.sqrt(inner(direction, direction))
        radius = falling_root(
            lambda r: depth - depth_at(r * direction), 0 * depth, 256 * depth, guess
        )
        step = radius * direction
        reached, outward = jax.value_and_grad(depth_at)(step)
        open_ended = ~(jnp.abs(reached - depth) < 0.01 * depth)
        value, uphill = steepest(jnp.where(open_ended, 1 - eps**0.4, 1) * step)
        turn = covariance @ (uphill - outward * (uphill @ direction) / (outward @ direction))
        return _Ray(direction, radius, value, turn, open_ended)

    def improve(state: tuple[_Ray, Array, Array]) -> tuple[_Ray, Array, Array]:
        ray, pace, steps = state
        trial = cast(ray.direction + pace * ray.turn, ray.radius)
        better = (trial.value >= ray.value) | (steps == 0)
        # The secant estimate of the pace at which the turn vanishes.
        secant = 1 / (1 - inner(trial.turn, ray.turn) / inner(ray.turn, ray.turn))
        pace *= jnp.where(better, jnp.where(secant > 0, jnp.clip(secant, 0.2, 4), 2), 0.3)
        return select(better, trial, ray), jnp.where(steps == 0, 1, pace), steps + 1

    def unfinished(state: tuple[_Ray, Array, Array]) -> Array:
        ray, pace, steps = state
        turning = pace * inner(ray.turn, ray.turn) > eps**0.75
        return (steps == 0) | (turning & ~ray.open_ended & (steps < 100))

    zero = jnp.zeros_like(variance)
    # A quantity that is infinite or flat at the estimate has no steepest way: look all round.
    uphill, around = covariance @ steepest(zero)[1], _directions(covariance)
    seen = jax.vmap(height)(jnp.minimum(depth, 0.95 / jnp.sqrt(variance[0])) * around)
    first = jnp.where(jnp.isnan(uphill).any(), around[jnp.nanargmax(seen)], uphill)
    wald = _Ray(first, depth, depth, zero, jnp.array(False))
    return lax.while_loop(unfinished, improve, (wald, jnp.ones_like(depth), 0))[0]
