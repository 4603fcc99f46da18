"""Redrawing lifetimes under each unit's own entry, censoring time and inspections.

Such designs are not known in full, so each unit keeps what was seen of its own and borrows the rest
from the others (after Davison and Hinkley 1997, section 3.5).
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.data.observations import design_of, design_or_none
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise, with_0_as_bound
from iwjax.distributions import Distribution
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.sampling.multinomial_cells import Cells, Places, cells_between, cells_until
from iwjax.sampling.scheme import CENSORING_LANE

_CERTAIN = 40.0  # a cumulative hazard that no draw outlasts


def units_of(sample: Sample, size: int) -> Sample:
    """Returns one sample with a row for each unit of its counts. The last unit fills the rest."""
    return rows_at(sample, _unit_rows(sample, size))


def rows_at(sample: Sample, rows: Array) -> Sample:
    """Returns these rows of one sample, without their counts."""
    return jax.tree.map(lambda x: jnp.take(x, rows, 0, mode="clip"), sample.with_weights(None))


def _unit_rows(sample: Sample, size: int) -> Array:
    unit = jnp.minimum(jnp.arange(size), sample.n - 1)
    return jnp.searchsorted(jnp.cumsum(sample.weights), unit + 0.5)


def draw_conditionally(sample: Sample, dist: Distribution, stream: Stream, size: int) -> Sample:
    """Returns a resample with the rows of `units_of`. `dist` may have a member for each."""
    sample, rows = sanitise(sample), _unit_rows(sample, size)
    units, chance = rows_at(sample, rows), stream.uniform(size, sample.time.dtype)
    if sample.truncated:
        late = units.entry > -jnp.inf
        chance *= jnp.where(late, dist.sf(jnp.where(late, units.entry, 0)), 1)
    return _recorded(sample, units, dist.isf(chance), _censoring_times(sample, rows, stream))


def conditional_cells(sample: Sample, dist: Distribution) -> Cells:
    """Returns the cells of `draw_conditionally`. Each row is a cohort, with a member of `dist`."""
    sample = sanitise(sample)
    censored, entry = sample.upper == jnp.inf, sample.entry if sample.truncated else None
    if sample.kind != "interval":
        # The units of a row that failed take a place each, and draw their censoring times there.
        return cells_until(jnp.where(censored, sample.time, jnp.inf), sample.weights, dist, entry)
    edges, (time, hazard) = _inspections(sample)[:, None], _censoring_hazard(sample)
    grown = _hazard_before(edges, time, hazard) - _hazard_before(sample.upper, time, hazard)
    watched = jnp.where(censored, edges <= sample.time, jnp.exp(-jnp.maximum(grown, 0)))
    cells = cells_between(edges, watched, sample.weights, dist, entry)
    inspected = jax.vmap(partial(_inspected, sample, sample))
    lower, upper = inspected(cells.fate.latest, cells.fate.limit)
    return cells._replace(fate=cells.fate._replace(alike=lower < upper))


def recorded_at(sample: Sample, places: Places, life: Array, stream: Stream) -> Sample:
    """Returns what is seen of the lifetimes at places that were drawn from `conditional_cells`."""
    sample = sanitise(sample)
    units, limit = rows_at(sample, places.cohort), places.fate.limit
    if sample.kind != "interval":
        limit = _censoring_times(sample, places.cohort, stream)
    if sample.truncated:  # or rounding could put a failure before its entry
        life = jnp.maximum(life, units.entry)
    return _recorded(sample, units, life, limit)


def _recorded(sample: Sample, units: Sample, life: Array, limit: Array) -> Sample:
    """Returns what is seen of `units` with these lifetimes and censoring times."""
    entry = jnp.where(units.entry > -jnp.inf, units.entry, 0) if sample.truncated else None
    if sample.kind != "interval":
        event = None if sample.kind == "complete" else life <= limit
        return Sample(jnp.minimum(life, limit), event, _entry=entry)
    lower, upper = _inspected(sample, units, life, limit)
    return Sample(with_0_as_bound(lower, upper), _upper=upper, _entry=entry)


def _censoring_times(sample: Sample, rows: Array, stream: Stream) -> Array:
    """Returns a censoring time for a unit of each of these rows: its own, or else a later one."""
    units = rows_at(sample, rows)
    wait = -jnp.log(stream.uniform(len(rows), sample.time.dtype, CENSORING_LANE))
    limit: Array
    if design_or_none(sample) is not None and sample.kind == "right" and not sample.truncated:
        own, left, since = _censoring_in_group(sample, rows, wait)
        limit = jnp.minimum(own, _later_censoring(sample, since, left))
    else:
        limit = _later_censoring(sample, units.upper, wait)
    return jnp.where(units.upper == jnp.inf, units.time, limit)


def _later_censoring(sample: Sample, since: Array, wait: Array) -> Array:
    """Returns when the Kaplan-Meier hazard of censoring has grown by `wait` since `since`."""
    time, hazard = _censoring_hazard(sample)
    reached = _hazard_before(since, time, hazard) + wait
    return jnp.append(time, jnp.inf)[jnp.searchsorted(hazard, reached, side="right")]


def _censoring_hazard(sample: Sample) -> tuple[Array, Array]:
    """Returns the times at which units were last seen, in order, and the hazard summed to each."""
    censored = sample.upper == jnp.inf
    last_seen = jnp.where(censored, sample.time, sample.upper)
    order = jnp.lexsort((censored, last_seen))
    time, weights = last_seen[order], sample.weights[order]
    at_risk = jnp.cumsum(weights[::-1])[::-1]
    if sample.truncated:
        by_entry = jnp.argsort(sample.entry)
        to_come = jnp.append(jnp.cumsum(sample.weights[by_entry][::-1])[::-1], 0)
        at_risk -= to_come[jnp.searchsorted(sample.entry[by_entry], time)]
    return time, _cumulative_hazard(censored[order], weights, at_risk)


def _hazard_before(at: Array, time: Array, hazard: Array) -> Array:
    return jnp.append(0, hazard)[jnp.searchsorted(time, at)]


def _censoring_in_group(sample: Sample, rows: Array, wait: Array) -> tuple[Array, Array, Array]:
    """Returns `_later_censoring` among the units with equal covariates, as at one stress level.

    The time is `inf` for a unit that outlasts its whole group. With it come the part of the `wait`
    that is then left, and the group's last time.
    """
    matrix = jnp.where(sample.weights[:, None] != 0, design_of(sample).matrix, jnp.inf)
    order = jnp.lexsort(lax.stop_gradient((~sample.event, sample.time, *matrix.T)))
    time, weights, matrix = sample.time[order], sample.weights[order], matrix[order]
    ends = jnp.append((matrix[1:] != matrix[:-1]).any(1), True)
    last = lax.cummin(jnp.where(ends, jnp.arange(sample.size), sample.size), reverse=True)
    from_here = jnp.append(jnp.cumsum(weights[::-1])[::-1], 0)
    hazard = _cumulative_hazard(~sample.event[order], weights, from_here[:-1] - from_here[last + 1])
    own = jnp.argsort(order)[rows]
    reached, last = hazard[own] + wait, last[own]
    later = jnp.searchsorted(hazard, reached, side="right")
    left = jnp.where(later <= last, jnp.inf, reached - hazard[last])
    return jnp.where(later <= last, time[jnp.minimum(later, last)], jnp.inf), left, time[last]


def _cumulative_hazard(censored: Array, weights: Array, at_risk: Array) -> Array:
    leaving = jnp.where(censored & (at_risk > 0), weights / jnp.maximum(at_risk, 1), 0)
    return jnp.cumsum(jnp.minimum(-jnp.log1p(-jnp.minimum(leaving, 1)), _CERTAIN))


def _inspections(sample: Sample) -> Array:
    """Returns the ends of all the intervals, in order from -inf to inf."""
    ends = jnp.concatenate([sample.keep(end, jnp.inf) for end in (sample.time, sample.upper)])
    return jnp.sort(jnp.concatenate([ends, jnp.array([-jnp.inf, jnp.inf], ends.dtype)]))


def _inspected(sample: Sample, units: Sample, life: Array, limit: Array) -> tuple[Array, Array]:
    """Returns the bounds seen of each `life`: the unit's own, or else the nearest of anyone's."""
    grid = _inspections(sample)
    place = jnp.maximum(jnp.searchsorted(grid, life), 1)
    nearest = jnp.stack([grid[place - 1], grid[place]])
    own = jnp.stack([units.time, units.upper])
    # Where nobody was inspected twice, a unit is only ever found working or failed.
    open_ended = jnp.isinf(sample.time) | jnp.isinf(sample.upper)
    once = sample.keep(open_ended, True).all()
    other_side = jnp.where(jnp.isinf(own), own[::-1], -own[::-1])
    # With no bounded interval, values are measured down to a limit of detection.
    measured = sample.keep(sample.event | open_ended, True).all()
    seen = jnp.where(units.event, life, nearest)
    seen = jnp.where(measured, _detected(sample, units, life), seen)
    seen = jnp.where(life > limit, jnp.stack([limit, limit + jnp.inf]), seen)
    seen = jnp.where((own[0] < life) & (life <= own[1]), own, jnp.where(once, other_side, seen))
    return seen[0], seen[1]


def _detected(sample: Sample, units: Sample, life: Array) -> Array:
    """Returns each life's bounds: exact, unless below its highest possible detection limit."""
    below = (sample.time == -jnp.inf) & (sample.upper < jnp.inf) & (sample.weights > 0)
    limits = jnp.sort(jnp.append(jnp.where(below, sample.upper, jnp.inf), -jnp.inf))
    reached = jnp.where(units.upper < jnp.inf, units.upper, units.time)
    limit = limits[jnp.searchsorted(limits, reached, side="right") - 1]
    return jnp.where(life <= limit, jnp.stack([limit - jnp.inf, limit]), life)
