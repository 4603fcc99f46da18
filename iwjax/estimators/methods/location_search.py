"""The three-parameter search: scan the location on a grid, then descend from its best valleys.

The coordinates are (slope, offset, τ). τ sets the distance d from loc up to the first failure, and
the log times are rescaled at each d so that one line stays nearly right along the whole valley, out
to the Gumbel limit d → ∞. A bound on loc is then a bound on τ alone.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iwjax.data.observations import Observations
from iwjax.data.transforms import map_times
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.special.standard_laws import StandardLaw
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath, lanes
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import FittedDist, Outcome, first_of
from iwjax.estimators.methods import starting_lines
from iwjax.estimators.methods.descent import Descent, outcome_of
from iwjax.objectives.distances import Points
from iwjax.objectives.terms import FAR, Objective
from iwjax.solvers.driver import drive, lowest_of_attempts
from iwjax.solvers.newton import Expansion, Minimum, minimize
from iwjax.solvers.taylor import Taylor

MEMORY_FACTOR = 2  # copies of the sample worked on side by side, roughly
_FEW = 40  # with fewer points, a bounded loss often has valleys too narrow for the grid
_STEEP = 0.6  # below this slope in log time, a valley lies between any two of the first failures
_CLOSE = 1.3  # a valley that is this much higher on the grid may yet be the lower


@dataclass(frozen=True)
class _Frame:
    """The times that set the search's coordinates, in a sample whose first failure is at 0."""

    crossing: bool  # whether loc may pass the first failure
    gap: Array  # from the first failure to the next time
    middle: Array  # the time whose standardised log is 0
    high: Array  # the time whose standardised log is 1

    @classmethod
    def of(cls, crossing: bool, points: Points) -> "_Frame":
        time = jnp.where(points.weight > 0, points.time, 0)
        gap = jnp.where(time > 0, time, jnp.inf).min(0)
        last_but_one = jnp.where(time < time.max(0), time, 0).max(0)
        middle = jnp.minimum(starting_lines.time_at(points, 0.7), last_but_one)
        high = jnp.where(time > middle, time, jnp.inf).min(0)
        high = jnp.maximum(high, starting_lines.time_at(points, 0.9))
        # The two set the unit of the log times, so they must not nearly tie.
        return cls(crossing, gap, jnp.minimum(middle, 0.99 * high), high)

    def distance(self, tau: Array) -> Array:
        return self.gap * (jnp.sinh(tau) if self.crossing else jnp.exp(tau))

    def tau(self, distance: Array) -> Array:
        return (jnp.arcsinh if self.crossing else jnp.log)(distance / self.gap)

    def relative(self, time: Array, distance: Array) -> Array:
        """Returns log((time + d)/(middle + d)), which keeps its digits however large d is."""
        nearer = jnp.minimum(time, self.middle) + distance
        excess = jnp.abs(time - self.middle) * fastmath.reciprocal(nearer)
        return jnp.where(time < self.middle, -1, 1) * fastmath.log1p(excess)

    def spread(self, distance: Array) -> Array:
        return jnp.where(self.middle + distance > 0, self.relative(self.high, distance), jnp.nan)

    def logs(self, time: Array, distance: Array) -> Array:
        u = self.relative(time, distance) * (1 / self.spread(distance))
        return jnp.where(time + distance <= 0, -FAR, jnp.where(time == jnp.inf, FAR, u))


pytrees.register(_Frame, static=("crossing",))


class _Scores(NamedTuple):
    """The `terms.Scores` of a line in the `frame`'s logs, with loc where `tau` puts it."""

    frame: _Frame
    slope: Taylor
    offset: Taylor
    tau: Taylor

    def z(self, time: Array) -> Taylor:
        return self.slope * self._of_distance(lambda d: self.frame.logs(time, d)) - self.offset

    def beyond(self, time: Array) -> Array:
        below = time + self.frame.distance(self.tau.value) <= 0
        return (time == jnp.inf).astype(self.slope.value.dtype) - below

    def log_rate(self, time: Array) -> Taylor:
        def log_run(d: Array) -> Array:
            unit = (self.frame.middle + d) * self.frame.spread(d)
            return self.frame.relative(time, d) + fastmath.log_ratio(unit, self.frame.high)

        return self.slope.log() - self._of_distance(log_run)

    def log_width(self, lower: Array, upper: Array) -> Taylor:
        width = jnp.maximum(upper - lower, jnp.finfo(upper.dtype).eps * self.frame.gap)

        def log_width(d: Array) -> Array:
            logs = fastmath.log1p(width * fastmath.reciprocal(lower + d)) / self.frame.spread(d)
            return fastmath.log(jnp.where((lower + d > 0) & (upper < jnp.inf), logs, FAR))

        return self.slope.log() + self._of_distance(log_width)

    def _of_distance(self, function: Callable[[Array], Array]) -> Taylor:
        dtype = self.slope.value.dtype
        return self.tau.apply(lambda tau: function(self.frame.distance(tau)).astype(dtype))


class _Step(NamedTuple):
    """The best line at one τ of the grid, and how it changes with τ."""

    line: Array
    tau: Array
    trend: Array


class _Scanned(NamedTuple):
    """One sample's data and the results of its scan, which are all that its descents need."""

    frame: _Frame
    points: Points
    objective: Objective
    valleys: Array
    halfway: Array  # the τ of Jukić and Marković's start
    taus: Array  # the grid of τ
    bounds: tuple[Array, Array]
    to_beat: Array | None


def solve_with_location(
    method: Descent, family: type[LogLocationScale], sample: Observations, floored: bool
) -> FittedDist:
    """Returns the fit at the loss's lowest minimum, with loc ≥ 0 if `floored`, else any loc."""
    first = sample.keep(sample.upper, jnp.inf).min()
    sample = map_times(lambda time: time - first, sample)
    search = lanes.lanewise(functools.partial(_search, method, family.law, floored))
    *line, distance, outcome = search(sample, first, method.unbounded(sample))
    loc = jnp.where(outcome == Outcome.BOUNDARY, 0, first - distance)
    return FittedDist(pytrees.replace(LinearPredictor(family, *line).dist(), loc=loc), outcome)


def _search(
    method: Descent,
    law: StandardLaw,
    floored: bool,
    sample: Observations,
    first: Array,
    unbounded: Array,
) -> tuple[Array, ...]:
    """Returns the best line in log((time + d)/reference): slope, offset, reference, d, outcome."""
    points, objective = method.on_scores(sample)
    frame, eps = _Frame.of(method.bounded, points), jnp.finfo(first.dtype).eps
    # Beyond this distance the family cannot be told from its Gumbel limit.
    top = frame.tau(first if floored else frame.high / eps**0.25)
    bottom = top - jnp.inf if frame.crossing else jnp.minimum(top, 0) + jnp.log(eps) * 0.75
    free = jnp.full_like(top, jnp.inf)
    bounds = jnp.stack([-free, -free, bottom]), jnp.stack([free, free, top])

    # The start of Jukić and Marković is halfway between 0 and the first failure.
    halfway = frame.tau(first / 2 if floored else frame.high)
    roughest = objective.smoothed(method.smoothings(first.dtype)[0])
    taus = _grid(frame, points, top)
    line = _line(law, frame, points, halfway)
    if lanes.worth_warming(points.time):  # the scan only chooses starts
        roughest, line = roughest.in_float32(), lanes.single(line)
    grid, values = _scan(law, roughest, frame, taus, line)
    valleys, depths = _valleys(grid, values, 5 if frame.crossing else 3, skip_first=unbounded)
    if floored and not frame.crossing:  # a valley at the bound may be narrower than the grid
        valleys = jnp.concatenate([valleys, grid[-1:]])
    # A slow start would hold up its whole chunk, so it must first reach the grid's best value.
    rounding = jnp.finfo(values.dtype).eps
    to_beat = jnp.nanmin(values, 0) * (1 + rounding**0.5) + rounding if frame.crossing else None
    problem = _Scanned(frame, points, objective, valleys, halfway, taus, bounds, to_beat)

    def further(found: Minimum) -> Array:
        if not frame.crossing:
            return (~found.converged | (depths[1] < jnp.inf)) * len(valleys)
        steep = found.point[0] < _STEEP * frame.spread(frame.distance(found.point[2]))
        hard = ~found.converged | steep | method.may_have_rivals(points, found.value)
        few = (points.weight > 0).sum(0) < _FEW
        doubtful = hard | few | (depths[1] < _CLOSE * found.value)
        return doubtful * (len(valleys) + starting_lines.WIDE_SUBSETS - 1) + hard * len(taus)

    start, descend = functools.partial(_start, law), functools.partial(_descend, method, law)
    best = lowest_of_attempts(problem, valleys[0], start, descend, further, strict=~unbounded)
    at_top = Outcome.BOUNDARY if floored else Outcome.LOC_RUNS_OFF
    outcome = first_of(
        (unbounded & ~best.converged, Outcome.NO_LOCAL_MAXIMUM),
        (best.converged & (best.point[2] >= top), at_top),
        otherwise=outcome_of(best),
    )
    slope, offset, d = best.point[0], best.point[1], frame.distance(best.point[2])
    return slope / frame.spread(d), offset, frame.middle + d, d, outcome


def _start(law: StandardLaw, problem: _Scanned, attempt: Array) -> Array:
    """Returns the starting point of a further attempt. These are numbered from 1.

    The first ones start from the valleys after the deepest, the next from lines through parts of
    the probability plot, and the last from a line at each τ of the grid.
    """
    frame, points = problem.frame, problem.points
    later = attempt - len(problem.valleys)
    place = later - starting_lines.WIDE_SUBSETS
    on_grid = jnp.take_along_axis(problem.taus, place.clip(0)[None], 0, mode="clip")[0]
    tau = jnp.where(place < 0, problem.halfway, on_grid)
    part = starting_lines.subset(points, jnp.where(place < 0, later.clip(0), 0))
    start = jnp.concatenate([_line(law, frame, part, tau), tau[None]])
    for number, valley in enumerate(problem.valleys[1:], 1):
        start = jnp.where(attempt == number, valley, start)
    return start


def _descend(
    method: Descent, law: StandardLaw, problem: _Scanned, start: Array, first: Array
) -> Minimum:
    """Returns the minimum over (slope, offset, τ) that a search from `start` leads to."""
    # The grid's values are estimates, which may be out of reach, so the `first` search goes on.
    to_beat = None if problem.to_beat is None else jnp.where(first, jnp.inf, problem.to_beat)

    def expansion(columns: Objective, point: Array) -> Expansion:
        return columns.expansion(law, _Scores(problem.frame, *Taylor.unknowns(point)), 3)

    def from_point(point: Array, smoothing: Array | float) -> Minimum:
        return drive(
            lambda columns: functools.partial(expansion, columns),
            problem.objective.smoothed(smoothing),
            point,
            warm=False,
            tolerance=method.tolerance / 1000,
            bounds=problem.bounds,
            to_beat=to_beat,
            noise=method.noise(start.dtype),
        )

    found = method.descend(from_point, start)
    return found._replace(converged=found.converged & (found.point[2] > problem.bounds[0][2]))


def _line(law: StandardLaw, frame: _Frame, points: Points, tau: Array) -> Array:
    """Returns the (slope, offset) of a line through the points that lie above this τ's loc."""
    u = frame.logs(points.time, frame.distance(tau))
    plot = Points(u, points.y, jnp.where(u > -FAR, points.weight, 0))
    if frame.crossing:
        return starting_lines.flatter_line(law, plot)
    return starting_lines.line_through(law, plot, bounded=False)


def _grid(frame: _Frame, points: Points, top: Array) -> Array:
    """Returns rising values of τ, of which the last is `top`."""
    far = jnp.minimum(top, frame.tau(30 * frame.high))
    if not frame.crossing:
        rising = jnp.linspace(jnp.minimum(far - 4, -8), far, 22, endpoint=False)
        return jnp.concatenate([rising, top[None]])
    # Valleys past the first failure lie just short of a later one.
    beyond, time = [], jnp.zeros_like(top)
    for _ in range(4):
        later = (points.weight > 0) & (points.time > time)
        following = jnp.where(later, points.time, jnp.inf).min(0)
        beyond += [time + share * (following - time) for share in (0.5, 0.92)]
        time = following
    near = frame.tau(0.05 * jnp.minimum(frame.gap, frame.distance(far)))
    shares = jnp.linspace(0 * top, 1, 7, endpoint=False) ** 1.3
    return jnp.concatenate(
        [frame.tau(-jnp.stack(beyond[::-1])), near + (far - near) * shares, top[None]]
    )


def _scan(
    law: StandardLaw, objective: Objective, frame: _Frame, taus: Array, line: Array
) -> tuple[Array, Array]:
    """Returns the best (slope, offset, τ) and its loss at each τ, each searched from the last."""

    def at(last: _Step, tau: Array) -> tuple[_Step, tuple[Array, Array]]:
        def expansion(line: Array) -> Expansion:
            slope, offset = Taylor.unknowns(line)
            return objective.expansion(law, _Scores(frame, slope, offset, Taylor(tau)), 2)

        stride = (tau - last.tau).astype(line.dtype)
        move = last.trend * stride
        start = last.line + jnp.where(jnp.abs(move).max(0) < last.line[0] / 2, move, 0)
        found = minimize(expansion, start, max_steps=20, tolerance=1e-3)
        following = _Step(found.point, tau, (found.point - last.line) / stride)
        following = pytrees.select(jnp.isfinite(found.value), following, last)
        return following, (jnp.concatenate([found.point, tau[None]]), found.value)

    return lax.scan(at, _Step(line, jnp.nan * taus[0], line), taus, reverse=True)[1]


def _valleys(grid: Array, values: Array, count: int, skip_first: Array) -> tuple[Array, Array]:
    """Returns the grid's `count` lowest local minima, and their losses.

    If there are too few, the lowest other points fill their places, with a loss of `inf`.
    """
    values = jnp.where(jnp.isfinite(values), values, jnp.inf)
    before = lanes.shifted(values, jnp.where(skip_first, -jnp.inf, jnp.inf))
    after = lanes.shifted(values[::-1], jnp.inf)[::-1]
    valley = (values <= before) & (values <= after)
    place, chosen = lax.broadcasted_iota(int, values.shape, 0), []
    for _ in range(count):
        depths = jnp.where(valley, values, jnp.inf)
        here = place == jnp.where(depths.min(0) < jnp.inf, depths, values).argmin(0)
        chosen.append((jnp.where(here[:, None], grid, 0).sum(0), depths.min(0)))
        values = jnp.where(here, jnp.inf, values)
    points, depths = map(jnp.stack, zip(*chosen, strict=True))
    return points, depths
