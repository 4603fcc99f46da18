"""Where a search for a line starts: on the probability plot. These also serve `engine.lanes`."""

import jax.numpy as jnp

from iwjax.data.ranks import Ranked
from iwjax.distributions.log_location_scale import StandardLaw
from iwjax.engine import fastmath
from iwjax.engine.precision import Array
from iwjax.objectives.distances import Points, plotting_points, straight_line

# The parts of the plot through which lines are drawn, as shares of the range of y.
SUBSETS = ((0, 1), (0, 0.6), (0.4, 1), (0.25, 0.7))


def rough_points(ranks: Ranked) -> Points:
    """Roughly where the distribution function should pass."""
    return plotting_points(ranks, 0.0)


def level_at(points: Points, share: Array | float) -> Array:
    """The y that has covered this share of its range."""
    low = jnp.where(points.weight > 0, points.y, 1).min(0)
    high = jnp.where(points.weight > 0, points.y, 0).max(0)
    return jnp.minimum(low + share * (high - low), high)


def time_at(points: Points, share: Array | float) -> Array:
    """The first time at which y has covered this share of its range."""
    reached = (points.weight > 0) & (points.y >= level_at(points, share))
    if reached.shape != points.time.shape:  # the same ranks in all lanes, and so the same row
        return points.time[reached[:, 0].argmax()]
    return jnp.where(reached, points.time, jnp.inf).min(0)


def centre_and_spread(points: Points) -> tuple[Array, Array]:
    """Returns the middle time, and the spread of the log times about it.

    That is the spread of their bulk, but at least a share of their range, for a bulk that ties.
    """
    first, low, middle, high = (time_at(points, share) for share in (0, 0.2, 0.5, 0.8))
    whole = fastmath.log_ratio(points.time.max(0), first)
    bulk = fastmath.log_ratio(high, low)
    return middle, jnp.where(bulk > 0, jnp.maximum(bulk, whole / 1000), whole)


def subset(points: Points, number: Array) -> Array:
    """The weights of the points, with 0 for those outside this one of the `SUBSETS`."""
    low, high = (level_at(points, x) for x in jnp.array(SUBSETS, points.y.dtype)[number].T)
    # It goes on to the first point at or past the upper level.
    high = jnp.where((points.weight > 0) & (points.y >= high), points.y, 1).min(0)
    return jnp.where((low <= points.y) & (points.y <= high), points.weight, 0)


def line_through(law: StandardLaw, u: Array, y: Array, weight: Array, bounded: bool) -> Array:
    """(slope, offset) of a line through points, each weighted as its error would be in F.

    For a loss that is not `bounded`, no point starts so deep in a tail that it swamps the rest.
    """
    z = law.ppf(y)
    weight = weight * jnp.exp(2 * law.logpdf(z))
    if not bounded:  # such a loss heeds the tails far more
        variance = y * (1 - y)
        weight /= variance * jnp.sqrt(variance)
    # It is u that is random, so u is regressed on z. That takes only two sums over each lane.
    run, offset = straight_line(z, u, weight)
    slope, offset = 1 / run, -offset / run
    if not bounded:
        slope, offset = jnp.where(run > 0, slope, 1), jnp.where(run > 0, offset, 0)
        depth = jnp.where((weight > 0), jnp.abs(slope * u - offset), 0).max(0)
        slope, offset = jnp.stack([slope, offset]) * jnp.minimum(1, (jnp.abs(z).max(0) + 3) / depth)
    return jnp.stack([slope, offset])
