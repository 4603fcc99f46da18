"""Profile likelihood intervals: each quantity's extremes over a convex likelihood-ratio region.

The region's edge is reached along rays from the estimate, and the ray is turned until the quantity
stops improving. That takes only first derivatives of a quantity, and no inverse of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine.batch.batching import vmap_in_chunks
from iwjax.engine.numerics.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.inference.intervals import deviance
from iwjax.inference.intervals.deviance import Curvature, EndQuantity, Extreme
from iwjax.inference.quantities import Quantities
from iwjax.solvers.newton import falling_root

_MOST_PAIRED = 6  # with more axes, each is paired with the first alone
_ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
_UNIT_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class _Ray(NamedTuple):
    direction: Array  # one standard error long
    radius: Array
    value: Array
    turn: Array  # the way to turn it, which vanishes at an extreme
    open_ended: Array  # whether it leaves the parameters' range before it leaves the region


def ray_end(
    quantities: Quantities, source: Estimation, curvature: Curvature, of: EndQuantity, root: Array
) -> Extreme:
    """Returns one quantity's end at one signed root of the deviance."""
    estimate, sign, span = source.estimate, jnp.sign(root), of.span
    deviance_at, bounds = deviance.searched_deviance(source), deviance.bounds_about(source)

    def inside(step: Array) -> Array:
        return jnp.where(step < bounds[0], bounds[0], step)

    def root_at(step: Array) -> Array:
        return jnp.sqrt(jnp.maximum(deviance_at(inside(step)), 0))

    def height(step: Array) -> Array:
        return sign * quantities.of_member(estimate.retract(inside(step)))[of.place]

    best = _climb(height, root_at, jnp.abs(root), curvature, _pairs(estimate))
    limit = jnp.where(root > 0, span.ceiling, span.floor)
    # As the slope falls to 0 every time runs off, but a probability has a limit of its own.
    runs_off = best.open_ended & jnp.isinf(span.ceiling - span.floor)
    step = jnp.where(best.open_ended | jnp.isnan(best.turn), jnp.nan, best.radius * best.direction)
    return Extreme(jnp.where(runs_off, limit, sign * best.value), inside(step))


def ellipse_ends(
    quantities: Quantities, z: tuple[float, ...], estimate: Estimate, covariance: Array
) -> Array:
    """Returns each quantity's extremes over the Wald region, for each normal quantile in `z`."""
    roots = jnp.array(z, covariance.dtype)

    def at(step: Array) -> Array:
        return quantities.of_member(estimate.retract(estimate.model.within_domain(step)))

    def extreme(root: Array, values: Array) -> Array:
        return jnp.where(root < 0, jnp.nanmin(values, 0), jnp.nanmax(values, 0))

    def on_circle(pair: Array) -> Array:
        around = _circle(covariance, pair)
        return jax.vmap(lambda root: extreme(root, jax.vmap(at)(jnp.abs(root) * around)))(roots)

    width = len(z) * len(_ANGLES) * quantities.size
    return extreme(roots[:, None], vmap_in_chunks(on_circle, (_pairs(estimate),), width))


def _pairs(estimate: Estimate) -> Array:
    """Returns the pairs of axes in which to look all the way round, one pair a row."""
    count = len(estimate.model.lifetime_names)
    firsts = range(count if count <= _MOST_PAIRED else 1)
    return jnp.array([(i, j) for i in firsts for j in range(i + 1, count)] or [(0, 0)])


def _circle(covariance: Array, pair: Array) -> Array:
    """Returns steps of one standard error, all the way round in a pair of axes."""
    rows = jnp.asarray(covariance)[pair]
    error = jnp.sqrt(jnp.diag(rows[:, pair]))
    first, second = _UNIT_CIRCLE.astype(error.dtype) / jnp.where(error > 0, error, 1)[:, None, None]
    steps = first * rows[0] + second * rows[1]
    return steps / jnp.sqrt(first * steps[:, pair[:1]] + second * steps[:, pair[1:]])


def _climb(
    height: Callable[[Array], Array],
    root_at: Callable[[Array], Array],
    root: Array,
    curvature: Curvature,
    pairs: Array,
) -> _Ray:
    """Returns the ray to the greatest `height` on the edge where `root_at` equals `root`."""
    eps, (covariance, precision) = jnp.finfo(root.dtype).eps, curvature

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

    def look_round(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        place, highest, direction = state
        around = _circle(covariance, pairs[place])
        seen = jax.vmap(height)(jnp.minimum(root, 0.95 / jnp.sqrt(covariance[0, 0])) * around)
        seen = jnp.where(jnp.isnan(seen), -jnp.inf, seen)
        higher, found = (place == 0) | (seen.max() > highest), (seen.max(), around[seen.argmax()])
        return place + 1, *select(higher, found, (highest, direction))

    zero = jnp.zeros_like(covariance[0])
    uphill = covariance @ steepest(zero)[1]
    # A quantity that is infinite or flat at the estimate has no steepest way: look all round.
    place = jnp.where(jnp.isnan(uphill).any(), 0, len(pairs))
    unseen: tuple[Array, Array, Array] = place, root, uphill
    first = while_loop(lambda state: state[0] < len(pairs), look_round, unseen)[2]
    wald = _Ray(first, root, root, zero, jnp.array(False))
    start: tuple[_Ray, Array, Array] = wald, jnp.ones_like(root), jnp.asarray(0)
    return while_loop(unfinished, improve, start)[0]
