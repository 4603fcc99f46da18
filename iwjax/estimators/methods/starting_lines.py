"""The lines on the probability plot from which searches start. They also serve `numerics.lanes`."""

import jax.numpy as jnp

from iwjax.data.ranks import Ranked
from iwjax.distributions.special.standard_laws import StandardLaw
from iwjax.engine.numerics import fastmath, lanes
from iwjax.engine.precision import Array
from iwjax.objectives.distances import Points, plotting_points, straight_line

# The parts of the plot through which lines are drawn: two shares of the range of y, and the side to
# which a part grows if it holds only one time.
_WIDE = ((0, 1, 1), (0, 0.6, 1), (0.4, 1, -1), (0.25, 0.7, 1))
# With ties, a line through two neighbouring times can be a minimum.
_NARROW = ((0, 0, 1), (1, 1, -1), *((x, x, side) for x in (0.25, 0.5, 0.75) for side in (-1, 1)))
WIDE_SUBSETS = len(_WIDE)


def rough_points(ranks: Ranked) -> Points:
    """Returns points near which the distribution function should pass."""
    return plotting_points(ranks, 0.0)


def level_at(points: Points, share: Array | float) -> Array:
    """Returns the y that lies this share of the way from the least y to the greatest."""
    low = jnp.where(points.weight > 0, points.y, 1).min(0)
    high = jnp.where(points.weight > 0, points.y, 0).max(0)
    return jnp.minimum(low + share * (high - low), high)


def time_at(points: Points, share: Array | float) -> Array:
    """Returns the first time at which y has covered this share of its range."""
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


def subset_count(points: Points, counts: Array | None) -> Array:
    """Returns how many subsets are worth a start: with ties or counts, the narrow ones too."""
    tied = ((points.weight > 0) & (points.time == lanes.shifted(points.time, jnp.nan))).any(0)
    if counts is not None:
        tied |= (counts > 1).any(0)
    return jnp.where(tied, len(_WIDE + _NARROW), len(_WIDE))


def subset(points: Points, number: Array) -> Points:
    """Returns the points with a weight of 0 outside the subset of this `number`.

    A subset never splits a tie. One that cannot grow to a second time is empty.
    """
    time, y, weight = points
    *shares, side = jnp.array(_WIDE + _NARROW, time.dtype)[number].T
    low, high = (time_at(points, share) for share in shares)
    # A line through times that differ only by rounding would lead to an absurd minimum.
    margin = jnp.finfo(time.dtype).eps ** 0.75 * (time_at(points, 1) - time_at(points, 0))
    earlier = jnp.where((weight > 0) & (time < high - margin), time, -jnp.inf).max(0)
    later = jnp.where((weight > 0) & (time > low + margin), time, jnp.inf).min(0)
    low = jnp.where(side < 0, jnp.minimum(low, earlier), low)
    high = jnp.where(side > 0, jnp.maximum(high, later), high)
    for tie in (time == low, time == high):  # so that a line through two times meets both means
        share = jnp.where(tie, weight, 0)
        y = jnp.where(tie & (weight > 0), lanes.total(y, share) / share.sum(0), y)
    inside = (low <= time) & (time <= high) & jnp.isfinite(high - low)
    return Points(time, y, jnp.where(inside, weight, 0))


def line_through(law: StandardLaw, points: Points, bounded: bool) -> Array:
    """Returns the (slope, offset) of a line through points whose times are standardised logs.

    For a loss that is not `bounded`, no point starts so deep in a tail that it swamps the rest.
    """
    u, (z, weight) = points.time, _on_paper(law, points)
    if not bounded:  # such a loss heeds the tails far more
        variance = points.y * (1 - points.y)
        weight /= variance * jnp.sqrt(variance)
    # It is u that is random, so u is regressed on z. That takes only two sums over each lane.
    run, offset = straight_line(z, u, weight)
    slope, offset = 1 / run, -offset / run
    if not bounded:
        slope, offset = jnp.where(run > 0, slope, 1), jnp.where(run > 0, offset, 0)
        depth = jnp.where(weight > 0, jnp.abs(slope * u - offset), 0).max(0)
        slope, offset = jnp.stack([slope, offset]) * jnp.minimum(1, (jnp.abs(z).max(0) + 3) / depth)
    return jnp.stack([slope, offset])


def flatter_line(law: StandardLaw, points: Points) -> Array:
    """Returns the (slope, offset) from the regression of z on the standardised log times.

    Through tied points `line_through` can be so steep that a bounded loss is level around it.
    """
    return straight_line(points.time, *_on_paper(law, points))


def _on_paper(law: StandardLaw, points: Points) -> tuple[Array, Array]:
    """Returns each point's standard score z, and a weight that counts its error as one in F."""
    z = law.ppf(points.y)
    return z, points.weight * jnp.exp(2 * law.logpdf(z))
