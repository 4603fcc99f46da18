"""Redrawing lifetimes under each unit's own entry, censoring time and inspections.

Such designs are not known in full, so each unit keeps what was seen of its own and borrows the rest
from the others (after Davison and Hinkley 1997, section 3.5).
"""

import jax
import jax.numpy as jnp

from iwjax.data.censoring import CENSORING_LANE
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise, with_0_as_bound
from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream

_CERTAIN = 40.0  # a cumulative hazard that no draw outlasts


def draw_conditionally(sample: Sample, dist: Distribution, stream: Stream, size: int) -> Sample:
    """A sample with `size` places, whose first `sample.n` are the sample's units."""
    sample, dtype = sanitise(sample), sample.time.dtype
    place = jnp.searchsorted(jnp.cumsum(sample.weights), jnp.arange(size) + 0.5)
    units = jax.tree.map(lambda leaf: leaf.at[place].get(mode="clip"), sample.with_weights(None))
    chance, entry = stream.uniform(size, dtype), None
    if sample.truncated:
        late = units.entry > -jnp.inf
        entry = jnp.where(late, units.entry, 0)
        chance *= jnp.where(late, dist.sf(entry), 1)
    life = dist.isf(chance)
    limit = _limits(sample, units, stream.uniform(size, dtype, CENSORING_LANE))
    if sample.kind != "interval":
        event = None if sample.kind == "complete" else life <= limit
        return Sample(jnp.minimum(life, limit), event, _entry=entry)
    lower, upper = _inspected(sample, units, life, limit)
    return Sample(with_0_as_bound(lower, upper), _upper=upper, _entry=entry)


def _limits(sample: Sample, units: Sample, chance: Array) -> Array:
    """A censored unit's own time. One that failed draws a later one, by Kaplan and Meier."""
    censored = sample.upper == jnp.inf
    last_seen = jnp.where(censored, sample.time, sample.upper)
    order = jnp.lexsort((censored, last_seen))
    time, weights = last_seen[order], sample.weights[order]
    at_risk = jnp.cumsum(weights[::-1])[::-1]
    if sample.truncated:
        by_entry = jnp.argsort(sample.entry)
        to_come = jnp.append(jnp.cumsum(sample.weights[by_entry][::-1])[::-1], 0)
        at_risk -= to_come[jnp.searchsorted(sample.entry[by_entry], time)]
    leaving = jnp.where(censored[order] & (at_risk > 0), weights / jnp.maximum(at_risk, 1), 0)
    hazard = jnp.cumsum(jnp.minimum(-jnp.log1p(-jnp.minimum(leaving, 1)), _CERTAIN))
    so_far = jnp.append(0, hazard)[jnp.searchsorted(time, units.upper)]
    later = jnp.searchsorted(hazard, so_far - jnp.log(chance), side="right")
    return jnp.where(units.upper == jnp.inf, units.time, jnp.append(time, jnp.inf)[later])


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
