"""Maximum likelihood for the Pareto, which may have a second maximum, or rest at the exponential.

With θ = shape/scale fixed, right-censored data give the scale in closed form, so the search is in
θ alone. Other data start from that answer. With a failure at `loc` itself the likelihood grows
without bound as θ does, and the estimate is its highest local maximum.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.data.observations import Observations, at_most_right_censored
from iwjax.data.transforms import as_right_censored
from iwjax.distributions.parameters import retract
from iwjax.distributions.pareto import Pareto, pareto_hazard
from iwjax.distributions.special.calculus import slope
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import take
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import FittedDist, Outcome, first_of
from iwjax.estimators.tuned.censored import climb
from iwjax.solvers.newton import clearly_below, falling_root

_GRID = 24


def solve_pareto(sample: Observations) -> FittedDist:
    """Returns the maximum likelihood fit to a sample whose largest time is 1."""
    dist, found = _profiled(as_right_censored(sample))
    if not at_most_right_censored(sample):
        zero, rough = jnp.zeros(2, sample.time.dtype), dist
        chart, floor = functools.partial(retract, rough), jnp.array([-rough.shape, -jnp.inf])
        starts = jnp.stack([zero, zero.at[0].set(floor[0]), zero + jnp.array([1, -1])])
        ends = jax.vmap(lambda at: climb(chart, sample, at, (floor, zero + jnp.inf)))(starts)
        best = take(ends, jnp.argmin(jnp.where(ends.converged, ends.value, jnp.inf)))
        found = best.converged & ~clearly_below(ends.value, best.value).any()
        dist = chart(best.point)
    on_bound = found & (dist.shape == 0)
    return FittedDist(dist, first_of((on_bound, Outcome.BOUNDARY), (~found, Outcome.NO_OPTIMUM)))


def _profiled(sample: Observations) -> tuple[Pareto, Array]:
    """Returns the highest maximum for right-censored data, and whether there is any."""
    time, failures = jnp.maximum(sample.time, 0), sample.events

    def height_and_scale(theta: Array) -> tuple[Array, Array]:
        hazard = pareto_hazard(theta, time)
        scale = sample.total(hazard) / failures
        spent = theta * sample.total(jnp.where(sample.event, hazard, 0)) / failures
        return -fastmath.log(scale) - spent, scale

    def height(log1p_theta: Array) -> Array:
        return height_and_scale(jnp.expm1(log1p_theta))[0]

    first = sample.keep(jnp.where(sample.event & (time > 0), time, 1), 1).min()
    # The height has no maximum once θ·first exceeds about log θ.
    top = jnp.log(4 * (3 - jnp.log(first)) / first)
    grid = jnp.linspace(0, 1, _GRID, dtype=time.dtype) * top
    heights = lax.map(height, grid)
    peak = (heights[1:-1] >= heights[:-2]) & (heights[1:-1] >= heights[2:])
    # The best peak of the grid, or else its first cell; the exponential end is the other candidate.
    best = jnp.where(peak.any(), jnp.argmax(jnp.where(peak, heights[1:-1], -jnp.inf)) + 1, 0)
    cells = jnp.stack([best, 0])
    low, high = grid[jnp.maximum(cells - 1, 0)], grid[cells + 1]
    # A first cell on the way up to a later peak has no root, and bisecting it would take longest.
    passed = (best > 0) & (heights[0] < heights[1]) & (heights[1] < heights[2])
    rises = jnp.stack([best > 0, (slope(height, grid[0]) > 0) & ~passed])

    def summit(low: Array, high: Array, rises: Array) -> tuple[Array, tuple[Array, Array]]:
        at = falling_root(lambda at: slope(height, at), low, jnp.where(rises, high, low))
        return jnp.expm1(at), height_and_scale(jnp.expm1(at))

    theta, (value, scale) = jax.vmap(summit)(low, high, rises)
    theta, scale = theta[jnp.argmax(value)], scale[jnp.argmax(value)]
    dist = pytrees.unchecked(Pareto, shape=theta * scale, scale=scale, loc=jnp.zeros_like(scale))
    return dist, peak.any() | ~rises[1] | (heights[1] < heights[0])
