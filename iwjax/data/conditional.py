"""Redrawing lifetimes under each unit's own entry, censoring time and inspections.

Such designs are not known in full, so each unit keeps what was seen of its own and borrows the rest
from the others (after Davison and Hinkley 1997, section 3.5).
"""

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.data.censoring import CENSORING_LANE
from iwjax.data.observations import design_of
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise, with_0_as_bound
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream

_CERTAIN = 40.0  # a cumulative hazard that no draw outlasts


def units_of(sample: Sample, size: int) -> Sample:
    """One sample with a place for each unit of its counts. The last unit fills the rest."""
    place = _places(sample, size)
    return jax.tree.map(lambda x: jnp.take(x, place, 0, mode="clip"), sample.with_weights(None))


def _places(sample: Sample, size: int) -> Array:
    unit = jnp.minimum(jnp.arange(size), sample.n - 1)
    return jnp.searchsorted(jnp.cumsum(sample.weights), unit + 0.5)


def draw_conditionally(sample: Sample, dist: Distribution, stream: Stream, size: int) -> Sample:
    """A sample with the places of `units_of`. `dist` may have a member for each."""
    sample, dtype = sanitise(sample), sample.time.dtype
    units = units_of(sample, size)
    chance, entry = stream.uniform(size, dtype), None
    if sample.truncated:
        late = units.entry > -jnp.inf
        entry = jnp.where(late, units.entry, 0)
        chance *= jnp.where(late, dist.sf(entry), 1)
    life = dist.isf(chance)
    wait = -jnp.log(stream.uniform(size, dtype, CENSORING_LANE))
    limit: Array
    if sample._design is not None and sample.kind == "right" and not sample.truncated:
        own, left, since = _among_equals(sample, wait)
        limit = jnp.minimum(own, _later_limit(sample, since, left))
    else:
        limit = _later_limit(sample, units.upper, wait)
    limit = jnp.where(units.upper == jnp.inf, units.time, limit)
    if sample.kind != "interval":
        event = None if sample.kind == "complete" else life <= limit
        return Sample(jnp.minimum(life, limit), event, _entry=entry)
    lower, upper = _inspected(sample, units, life, limit)
    return Sample(with_0_as_bound(lower, upper), _upper=upper, _entry=entry)


def _later_limit(sample: Sample, since: Array, wait: Array) -> Array:
    """The time at which the Kaplan-Meier hazard of censoring has grown by `wait` since `since`."""
    censored = sample.upper == jnp.inf
    last_seen = jnp.where(censored, sample.time, sample.upper)
    order = jnp.lexsort((censored, last_seen))
    time, weights = last_seen[order], sample.weights[order]
    at_risk = jnp.cumsum(weights[::-1])[::-1]
    if sample.truncated:
        by_entry = jnp.argsort(sample.entry)
        to_come = jnp.append(jnp.cumsum(sample.weights[by_entry][::-1])[::-1], 0)
        at_risk -= to_come[jnp.searchsorted(sample.entry[by_entry], time)]
    hazard = _cumulative_hazard(censored[order], weights, at_risk)
    so_far = jnp.append(0, hazard)[jnp.searchsorted(time, since)]
    return jnp.append(time, jnp.inf)[jnp.searchsorted(hazard, so_far + wait, side="right")]


def _among_equals(sample: Sample, wait: Array) -> tuple[Array, Array, Array]:
    """`_later_limit` among units with equal covariates, as each stress level has its own end.

    It is `inf` for a unit that outlasts them all. Also returns the wait then left, and since when.
    """
    matrix = jnp.where(sample.weights[:, None] != 0, design_of(sample).matrix, jnp.inf)
    order = jnp.lexsort(lax.stop_gradient((~sample.event, sample.time, *matrix.T)))
    time, weights, matrix = sample.time[order], sample.weights[order], matrix[order]
    ends = jnp.append((matrix[1:] != matrix[:-1]).any(1), True)
    last = lax.cummin(jnp.where(ends, jnp.arange(sample.size), sample.size), reverse=True)
    from_here = jnp.append(jnp.cumsum(weights[::-1])[::-1], 0)
    hazard = _cumulative_hazard(~sample.event[order], weights, from_here[:-1] - from_here[last + 1])
    own = jnp.argsort(order)[_places(sample, len(wait))]
    reached, last = hazard[own] + wait, last[own]
    later = jnp.searchsorted(hazard, reached, side="right")
    left = jnp.where(later <= last, jnp.inf, reached - hazard[last])
    return jnp.where(later <= last, time[jnp.minimum(later, last)], jnp.inf), left, time[last]


def _cumulative_hazard(censored: Array, weights: Array, at_risk: Array) -> Array:
    leaving = jnp.where(censored & (at_risk > 0), weights / jnp.maximum(at_risk, 1), 0)
    return jnp.cumsum(jnp.minimum(-jnp.log1p(-jnp.minimum(leaving, 1)), _CERTAIN))


def _inspected(sample: Sample, units: Sample, life: Array, limit: Array) -> tuple[Array, Array]:
    """The bounds seen of each `life`: the unit's own, or else the nearest of anyone's."""
    ends = jnp.concatenate([sample.keep(end, jnp.inf) for end in (sample.time, sample.upper)])
    grid = jnp.sort(jnp.concatenate([ends, jnp.array([-jnp.inf, jnp.inf], ends.dtype)]))
    place = jnp.maximum(jnp.searchsorted(grid, life), 1)
    nearest = jnp.stack([grid[place - 1], grid[place]])
    own = jnp.stack([units.time, units.upper])
    # Where nobody was inspected twice, a unit is only ever found working or failed.
    open_ended = jnp.isinf(sample.time) | jnp.isinf(sample.upper)
    once = sample.keep(open_ended, True).all()
    other_side = jnp.where(jnp.isinf(own), own[::-1], -own[::-1])
    # With no bounded interval, values are measured down to a limit of detection.
    measured = sample.keep(sample.event | open_ended, True).all()
    seen = jnp.where(
        measured, _detected(sample, units, life), jnp.where(units.event, life, nearest)
    )
    seen = jnp.where(life > limit, jnp.stack([limit, limit + jnp.inf]), seen)
    seen = jnp.where((own[0] < life) & (life <= own[1]), own, jnp.where(once, other_side, seen))
    return seen[0], seen[1]


def _detected(sample: Sample, units: Sample, life: Array) -> Array:
    """Each life's bounds: exact, unless below the highest limit that its unit can have had."""
    below = (sample.time == -jnp.inf) & (sample.upper < jnp.inf) & (sample.weights > 0)
    limits = jnp.sort(jnp.append(jnp.where(below, sample.upper, jnp.inf), -jnp.inf))
    reached = jnp.where(units.upper < jnp.inf, units.upper, units.time)
    limit = limits[jnp.searchsorted(limits, reached, side="right") - 1]
    return jnp.where(life <= limit, jnp.stack([limit - jnp.inf, limit]), life)
