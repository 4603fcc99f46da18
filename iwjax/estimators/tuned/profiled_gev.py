"""The tuned path for the GEV on complete data: Newton's method in two unknowns.

Let u be the data mapped to [0, 1], and v = log(1 + u·(exp(bend) - 1))/bend, which is in [0, 1] too.
The data follow a GEV with xi = bend/slope if slope·v - offset is a standard Gumbel variable. Every
bend keeps the data inside the support, the offset has a closed form, and the likelihood is concave
in the slope. So the search is in effect along one line, at both ends of which it is unbounded.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.data.observations import Observations, given_weights
from iwjax.data.standardising import within_range
from iwjax.distributions import GEV
from iwjax.distributions.special.calculus import Jet, expm1_over
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath, lanes
from iwjax.engine.numerics.loops import in_rounds
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import FittedDist, Outcome, first_of
from iwjax.solvers.newton import USUAL_STEPS, clearly_below
from iwjax.solvers.taylor import derivatives

LogPrior = Callable[[Array], Array]  # the log density of xi, within (-0.5, 0.5)

_MOST_STEPS = 80
_FEW = 40  # one in 200 samples of 10 values has two maxima, and one in 3,000 samples of 20
_SPURIOUS = 2.0  # a xi so far above the first maximum's comes of a chance cluster of least values


class _Search(NamedTuple):
    bend: Array
    slope: Array
    offset: Array
    loss: Array
    reach: Array  # the longest step of the bend, as a share of the usual; signed as the last step
    converged: Array
    ran_off: Array

    @classmethod
    def at(cls, bend: Array, slope: Array) -> "_Search":
        one, no = jnp.ones_like(bend), jnp.zeros(bend.shape, bool)
        return cls(bend, slope, one, one, one, no, no)


def solve_gev(sample: Observations, log_prior: LogPrior | None = None) -> FittedDist:
    """Returns the GEV at the local maximum of a sanitised sample's likelihood, times any prior."""
    solve = lanes.lanewise(functools.partial(_solve, log_prior))
    loc, scale, xi, outcome = solve(sample.time, given_weights(sample), sample.n)
    return FittedDist(pytrees.unchecked(GEV, loc=loc, scale=scale, xi=xi), outcome)


def _solve(
    log_prior: LogPrior | None, time: Array, weights: Array | None, n: Array
) -> tuple[Array, ...]:
    u, least, width = within_range(time)
    found = _highest(log_prior, u, weights, n)
    v = found.offset / found.slope  # at loc
    unit = width / expm1_over(found.bend)
    loc = least + unit * (v * expm1_over(found.bend * v))
    scale = unit * jnp.exp(found.bend * v) / found.slope
    outcome = first_of(
        (found.ran_off, Outcome.NO_LOCAL_MAXIMUM), (~found.converged, Outcome.NOT_CONVERGED)
    )
    return loc, scale, found.bend / found.slope, outcome


def _highest(log_prior: LogPrior | None, u: Array, weights: Array | None, n: Array) -> _Search:
    """Returns the maximum nearest the usual start; in a small sample, the best of three starts."""
    bends, slope = _starts(u, weights, n)
    if log_prior:
        bends = jnp.clip(bends, -0.2 * slope, 0.3 * slope)
    doubtful = (n < _FEW) & (log_prior is None)

    def try_next(state: tuple[Array, _Search]) -> tuple[Array, _Search]:
        attempt, best = state
        first = attempt == 0
        so_far = jnp.where(best.converged, jnp.maximum(best.bend / best.slope, 0), 0)
        ceiling = jnp.where(first, jnp.inf, so_far + _SPURIOUS)
        start: tuple[Array, Array] = jnp.where(first | doubtful, bends[attempt], jnp.nan), slope
        if warmed := lanes.worth_warming(u):
            rough = _newton(log_prior, *lanes.single((u, weights, n, ceiling, *start)))
            usable = jnp.isfinite(rough.bend + rough.slope)
            start = pytrees.select(usable, (rough.bend, rough.slope), start)
        new = _newton(log_prior, u, weights, n, ceiling, *start, 1 if warmed else USUAL_STEPS)
        better = ~best.converged | clearly_below(new.loss, best.loss)
        better &= new.converged & (new.bend < ceiling * new.slope)
        return attempt + 1, pytrees.select(first | better, new, best)

    def unfinished(state: tuple[Array, _Search]) -> Array:
        return state[0] < jnp.where(doubtful.any(), len(bends), 1)

    first: tuple[Array, _Search] = jnp.asarray(0), _Search.at(slope, slope)
    return lax.while_loop(unfinished, try_next, first)[1]


def _starts(u: Array, weights: Array | None, n: Array) -> tuple[Array, Array]:
    """Returns three starting bends, and as the slope the usual range of a standard Gumbel sample.

    The first bend moves the mean to its usual place. The others put an end of the support near the
    largest value, and nearer the smallest than the second smallest is.
    """
    above, mean = fastmath.log(jnp.maximum(n, 3)), lanes.total(u, weights) / n
    below = fastmath.log(above + 0.58) + 0.5
    usual = jnp.maximum(1.5 * fastmath.log(below / above * (1 - mean) / mean), -2)
    heavy = 0.5 - fastmath.log(jnp.where(u > 0, u, 1).min(0))
    return jnp.stack([usual, -0.7 * (below + above), heavy]), below + above


def _newton(
    log_prior: LogPrior | None,
    u: Array,
    weights: Array | None,
    n: Array,
    ceiling: Array,
    bend: Array,
    slope: Array,
    usual: int = USUAL_STEPS,
) -> _Search:
    """Returns where Newton's method ends. It gives up once xi is below -1 or above `ceiling`.

    It also takes the step that shows it to have converged, which squares the error.
    """
    tolerance = 6e-5 if u.dtype == jnp.float64 else 1e-2
    farthest = 0.8 * jnp.log(jnp.finfo(u.dtype).max)

    def iterate(state: tuple[_Search, Array]) -> tuple[_Search, Array]:
        search, steps = state
        # The derivatives cancel at a bend of 0, so a minimum there is stepped to from beside it.
        bend = jnp.copysign(jnp.maximum(jnp.abs(search.bend), tolerance / 2), search.bend)
        slope = search.slope
        loss, log_tilt = _expansions(u, weights, n, bend, slope)
        if log_prior:
            loss = jax.tree.map(lambda a, b: a - b / n, loss, _of_ratio(log_prior, bend, slope))

        # The slope is eliminated, which leaves the profile's rise and curvature.
        rise, curvature = loss.u - loss.uv * loss.v / loss.vv, loss.uu - loss.uv**2 / loss.vv
        longest = jnp.abs(search.reach) * (1 + jnp.maximum(bend, 0) / 2)
        free = curvature * longest > jnp.abs(rise)
        turn = jnp.where(free, -rise / curvature, jnp.copysign(longest, -rise))
        stretch = jnp.clip(-(loss.v + loss.uv * turn) / loss.vv, -slope / 2, slope)
        converged = (
            free
            & (jnp.maximum(jnp.abs(turn), jnp.abs(stretch) / 2) < tolerance)
            & (curvature * turn**2 < tolerance**2)
        )
        if log_prior:  # xi goes at most a part of the way to an end of the prior
            xi, end = 0.3 * bend / slope, 0.7 * 0.5
            moved = jnp.clip(bend + turn, *((xi + x) * (slope + stretch) for x in (-end, end)))
            turn = moved - bend
        # Below xi = -1 the likelihood only rises as the support's end nears the largest value.
        beyond = jnp.where(rise > 0, bend < -slope, bend > ceiling * slope)
        beyond &= jnp.abs(loss.v / loss.vv) < 0.02 * slope
        reach = jnp.abs(search.reach) * jnp.where(~free & (turn * search.reach < 0), 0.6, 1)
        following = _Search(
            bend + turn,
            slope + stretch,
            -log_tilt.at(turn, stretch),
            loss.at(turn, stretch),
            jnp.copysign(jnp.where(steps == 0, 1, reach), turn),
            converged,
            ~converged & (beyond | (jnp.abs(bend) > farthest)),
        )
        return pytrees.select(going(search), following, search), steps + 1

    def going(search: _Search) -> Array:
        return ~search.converged & ~search.ran_off & jnp.isfinite(search.bend + search.slope)

    def unfinished(state: tuple[_Search, Array]) -> Array:
        return going(state[0]).any() & (state[1] < _MOST_STEPS)

    first: tuple[_Search, Array] = _Search.at(bend, slope), jnp.asarray(0)
    return in_rounds(unfinished, iterate, first, usual)[0]


def _expansions(
    u: Array, weights: Array | None, n: Array, bend: Array, slope: Array
) -> tuple[Jet, Jet]:
    """Returns jets of minus the mean log-likelihood, up to a constant, and log mean(exp(-slope·v)).

    Both are in (bend, slope), and together take one log, one exp and one division for each value.
    """
    growth, per_bend = jnp.expm1(bend), 1 / bend
    v = fastmath.log1p(growth * u) * per_bend
    share = u * jnp.exp(bend) / (1 + growth * u)
    v1 = (share - v) * per_bend
    v2 = (share * (1 - share) - 2 * v1) * per_bend
    tilt = jnp.exp(-slope * v)
    total = lanes.total(tilt, weights)
    m, m1, m2 = (lanes.total(each, weights) / n for each in (v, v1, v2))
    t, t1, t2, t00, t01, t11 = (
        lanes.total(tilt, weights, each) / total for each in (v, v1, v2, v * v, v * v1, v1 * v1)
    )
    log_tilt = Jet(
        fastmath.log(total / n),
        -slope * t1,
        -t,
        slope * (slope * (t11 - t1 * t1) - t2),
        slope * (t01 - t * t1) - t1,
        t00 - t * t,
    )
    rest = Jet(
        (bend + slope) * m - fastmath.log(slope * growth * per_bend),
        m + (bend + slope) * m1 - 1 - 1 / growth + per_bend,
        m - 1 / slope,
        2 * m1 + (bend + slope) * m2 + (1 + 1 / growth) / growth - per_bend**2,
        m1,
        1 / slope**2,
    )
    return jax.tree.map(jnp.add, log_tilt, rest), log_tilt


def _of_ratio(function: LogPrior, bend: Array, slope: Array) -> Jet:
    """Returns the jet of `function(bend/slope)`, by the chain rule."""
    xi = bend / slope
    value, first, second = derivatives(function, xi)
    mixed = -(first + second * xi)
    jet = Jet(value, first, -first * xi, second, mixed, (first - mixed) * xi)
    return jet.stretched(1 / slope, 1 / slope)
