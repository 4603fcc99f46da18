"""Profile likelihood intervals: each quantity's extremes over a convex likelihood-ratio region.

The region's edge is reached along rays from the estimate, and the ray is turned until the quantity
stops improving. That takes only first derivatives of a quantity, and no inverse of it.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.inference.deviance import bounds_about, rough_covariance, searched_deviance
from iwjax.inference.profile import Extreme
from iwjax.inference.quantities import Quantities, Range
from iwjax.solvers.bracketed import falling_root
from iwjax.solvers.linear import hold, invert_definite

_MOST_PAIRED = 6  # with more axes, each is paired with the first alone


class _Ray(NamedTuple):
    direction: Array  # one standard error long
    radius: Array
    value: Array
    turn: Array  # the way to turn it, which vanishes at an extreme
    open_ended: Array  # whether it leaves the parameters' range before it leaves the region


def ray_end(
    quantities: Quantities, source: Estimation, span: Range, root: Array, index: Array
) -> Extreme:
    """The end of one quantity, whose range is `span`, for one signed root of the deviance."""
    estimate, covariance, sign = source.estimate, rough_covariance(source), jnp.sign(root)
    around = _directions(covariance, len(source.model.lifetime_names))
    deviance, bounds = searched_deviance(source), bounds_about(source)

    def inside(step: Array) -> Array:
        return jnp.where(step < bounds[0], bounds[0], step)

    def root_at(step: Array) -> Array:
        return jnp.sqrt(jnp.maximum(deviance(inside(step)), 0))

    def height(step: Array) -> Array:
        return sign * quantities.of_member(estimate.retract(inside(step)))[index]

    best = _climb(height, root_at, jnp.abs(root), covariance, around)
    limit = jnp.where(root > 0, span.ceiling, span.floor)
    # As the slope falls to 0 every time runs off, but a probability has a limit of its own.
    runs_off = best.open_ended & jnp.isinf(span.ceiling - span.floor)
    step = jnp.where(best.open_ended | jnp.isnan(best.turn), jnp.nan, best.radius * best.direction)
    return Extreme(jnp.where(runs_off, limit, sign * best.value), inside(step))


def ellipse_ends(
    quantities: Quantities, z: tuple[float, ...], estimate: Estimate, covariance: Array
) -> Array:
    """Each quantity's extremes over the Wald region, for each normal quantile in `z`."""
    around = _directions(covariance, len(estimate.model.lifetime_names))

    def at(step: Array) -> Array:
        return quantities.of_member(estimate.retract(estimate.model.within_domain(step)))

    def end(root: Array) -> Array:
        values = jax.vmap(at)(jnp.abs(root) * around)
        return jnp.where(root < 0, jnp.nanmin(values, 0), jnp.nanmax(values, 0))

    return jax.vmap(end)(jnp.array(z, covariance.dtype))


def _directions(covariance: Array, count: int) -> Array:
    """Steps of one standard error, all the way round in each pair of the first `count` axes."""
    pairs = list(itertools.combinations(range(count), 2)) or [(0, 0)]
    pairs = [(i, j) for i, j in pairs if i == 0 or count <= _MOST_PAIRED]
    angle, unit = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None], np.eye(len(covariance))
    circles = np.concatenate([np.cos(angle) * unit[i] + np.sin(angle) * unit[j] for i, j in pairs])
    error = jnp.sqrt(jnp.diag(covariance))
    pull = circles.astype(error.dtype) / jnp.where(error > 0, error, 1)
    return pull @ covariance / jnp.sqrt((pull @ covariance * pull).sum(1, keepdims=True))


def _climb(
    height: Callable[[Array], Array],
    root_at: Callable[[Array], Array],
    root: Array,
    covariance: Array,
    around: Array,
) -> _Ray:
    eps = jnp.finfo(root.dtype).eps
    variance = jnp.diag(covariance)
    precision = invert_definite(hold(covariance, variance == 0))

    def inner(a: Array, b: Array) -> Array:
        return a @ precision @ b

    def steepest(step: Array) -> tuple[Array, Array]:
        gradient = jax.jacfwd(height)(step)
        gradient /= jnp.abs(gradient).max()
        return height(step), gradient / jnp.sqrt(gradient @ covariance @ gradient)

    def cast(direction: Array, guess: Array) -> _Ray:
        direction /= jnp.sqrt(inner(direction, direction))
        radius = falling_root(lambda r: root - root_at(r * direction), 0 * root, 256 * root, guess)
        step = radius * direction
        reached, outward = jax.value_and_grad(root_at)(step)
        open_ended = ~(jnp.abs(reached - root) < 0.01 * root)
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
    uphill = covariance @ steepest(zero)[1]
    seen = jax.vmap(height)(jnp.minimum(root, 0.95 / jnp.sqrt(variance[0])) * around)
    first = jnp.where(jnp.isnan(uphill).any(), around[jnp.nanargmax(seen)], uphill)
    wald = _Ray(first, root, root, zero, jnp.array(False))
    start: tuple[_Ray, Array, Array] = wald, jnp.ones_like(root), jnp.asarray(0)
    return while_loop(unfinished, improve, start)[0]
