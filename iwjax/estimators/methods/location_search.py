"""The three-parameter search: scan the location on a grid, then descend from its best valleys.

The coordinates are (slope, offset, τ). τ sets the distance d from loc up to the first failure, and
the log times are rescaled at each d so that one line stays nearly right along the whole valley, out
to the Gumbel limit d → ∞. A bound on loc is then a bound on τ alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.data.transforms import map_times
from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine import fastmath, pytrees
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Solution
from iwjax.estimators.methods.descent import Descent, time_at, unless_converged
from iwjax.estimators.status import Outcome, first_of
from iwjax.objectives.distances import Points
from iwjax.solvers.newton import Minimum, expand, lowest, minimize

MEMORY_FACTOR = 8  # copies of the sample worked on side by side, roughly
_VALLEYS = 3


class _Frame(NamedTuple):
    """Landmarks of a sample whose first failure is at 0."""

    family: type[LogLocationScale]
    crossing: bool  # whether loc may pass the first failure
    gap: Array  # to the next time
    middle: Array
    high: Array

    @classmethod
    def of(cls, family: type[LogLocationScale], crossing: bool, points: Points) -> "_Frame":
        time = jnp.where(points.weight > 0, points.time, 0)
        gap = jnp.where(time > 0, time, jnp.inf).min()
        middle = jnp.minimum(time_at(points, 0.7), jnp.where(time < time.max(), time, 0).max())
        high = jnp.where(time > middle, time, jnp.inf).min()
        return cls(family, crossing, gap, middle, jnp.maximum(high, time_at(points, 0.9)))

    def distance(self, tau: Array) -> Array:
        return self.gap * (jnp.sinh(tau) if self.crossing else jnp.exp(tau))

    def tau(self, distance: Array) -> Array:
        return (jnp.arcsinh if self.crossing else jnp.log)(distance / self.gap)

    def spread(self, distance: Array) -> Array:
        return fastmath.log_ratio(self.high + distance, self.middle + distance)

    def logs(self, time: Array, tau: Array) -> Array:
        d = self.distance(tau)
        return fastmath.log_ratio(time + d, self.middle + d) / self.spread(d)

    def line(self, slope: Array, offset: Array, tau: Array) -> LinearPredictor:
        d = self.distance(tau)
        return LinearPredictor(self.family, slope / self.spread(d), offset, self.middle + d, -d)


def solve_with_location(
    method: Descent, family: type[LogLocationScale], sample: Observations, floored: bool
) -> Solution:
    """The lowest minimum with loc ≥ 0 if `floored`, else with any loc."""
    first = sample.keep(sample.upper, jnp.inf).min()
    sample = map_times(lambda time: time - first, sample)
    points, loss = method.points(sample), method.loss(sample)
    frame = _Frame.of(family, method.bounded, points)
    eps = jnp.finfo(first.dtype).eps
    # Beyond this distance the family cannot be told from its Gumbel limit.
    top = frame.tau(first if floored else frame.high / eps**0.25)
    bottom = -jnp.inf if frame.crossing else jnp.minimum(top, 0) + jnp.log(eps) * 0.75

    def on_grid(tau: Array) -> Minimum:
        start = method.start(family.law, frame.logs(points.time, tau), points, points.weight)
        smoothing = method.smoothings(tau.dtype)[0]
        expansion = expand(lambda line: loss(frame.line(line[0], line[1], tau), smoothing))
        found = minimize(expansion, start, max_steps=3 if frame.crossing else 20, tolerance=1e-8)
        return found._replace(point=jnp.append(found.point, tau))

    # The last place is the start of Jukić and Marković: halfway between 0 and the first failure.
    taus = jnp.append(_grid(frame, points, top), frame.tau(first / 2 if floored else frame.high))
    scan = jax.vmap(on_grid)(taus)
    unbounded = method.unbounded(sample)
    starts = scan.point[jnp.append(_valleys(scan.value[:-1], skip_first=unbounded), -1)]
    bounds = (jnp.array([-jnp.inf, -jnp.inf, bottom]), jnp.array([jnp.inf, jnp.inf, top]))
    # A slow start would hold up its whole chunk, so it must first reach the grid's best value.
    to_beat = jnp.nanmin(scan.value) * (1 + eps**0.5) + eps if frame.crossing else None

    def from_start(start: Array) -> Minimum:
        return method.descend(
            loss, lambda at: frame.line(*at), start, bounds=bounds, to_beat=to_beat
        )

    found = jax.vmap(from_start)(starts)
    found = found._replace(converged=found.converged & (found.point[:, 2] > bottom))
    best = lowest(found, strict=~unbounded)

    dist, on_top = frame.line(*best.point).dist(), best.converged & (best.point[2] >= top)
    outcome = first_of(
        (unbounded & ~best.converged, Outcome.NO_LOCAL_MAXIMUM),
        (on_top, Outcome.BOUNDARY if floored else Outcome.LOC_RUNS_OFF),
        otherwise=unless_converged(best),
    )
    loc = jnp.where(on_top & floored, 0, first + dist.loc)
    return Solution(pytrees.replace(dist, loc=loc), outcome)


def _grid(frame: _Frame, points: Points, top: Array) -> Array:
    """Rising values of τ, the last of them `top`."""
    far = jnp.minimum(top, frame.tau(30 * frame.high))
    if not frame.crossing:
        return jnp.append(jnp.linspace(jnp.minimum(far - 4, -8), far, 22, endpoint=False), top)
    # Valleys past the first failure lie just short of a later one.
    beyond, time = [], jnp.zeros_like(top)
    for _ in range(4):
        following = jnp.where(
            (points.weight > 0) & (points.time > time), points.time, jnp.inf
        ).min()
        beyond += [time + share * (following - time) for share in (0.5, 0.92)]
        time = following
    near = frame.tau(0.05 * jnp.minimum(frame.gap, frame.distance(far)))
    before = near + (far - near) * jnp.linspace(0, 1, 7, endpoint=False, dtype=top.dtype) ** 1.3
    return jnp.concatenate([frame.tau(-jnp.stack(beyond[::-1])), before, top[None]])


def _valleys(values: Array, skip_first: Array) -> Array:
    """The indices of the lowest local minima; where there are too few, of the lowest values."""
    values = jnp.where(jnp.isfinite(values), values, jnp.inf)
    walls = jnp.concatenate(
        [jnp.where(skip_first, -jnp.inf, jnp.inf)[None], values, jnp.full(1, jnp.inf)]
    )
    valley = (values <= walls[:-2]) & (values <= walls[2:]) & (values < jnp.inf)
    return jnp.lexsort((values, ~valley))[:_VALLEYS]
