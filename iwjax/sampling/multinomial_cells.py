"""Drawing many units at once, by counting how many meet each fate.

Units that share their law and their censoring form a cohort. What can become of one of them is cut
into cells: it fails between two neighbouring edges, or is censored at an edge. A resample draws the
cells' counts, which are multinomial. A cell whose units are all recorded alike then takes one
place, with its count, and each unit of any other cell takes a place of its own.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.distributions import Distribution
from iwjax.engine.batch.batching import power_above
from iwjax.engine.batch.gathering import to_host
from iwjax.engine.numerics.random import Stream, multinomial
from iwjax.engine.precision import Array

_SURPRISE = math.log(1e18)  # minus the log of the chance that a resample needs more places


class Fate(NamedTuple):
    """What becomes of the units of a cell."""

    survival: Array  # the least value of the lifetimes' survival function in the cell
    width: Array  # the range of the survival function in the cell
    latest: Array  # the latest lifetime, which is `inf` for units that are censored
    limit: Array  # the censoring time, which is `inf` for units that fail
    alike: Array  # whether all are recorded as the same observation


class Cells(NamedTuple):
    """One sample's cells. All but `units` have the shape (cells, cohorts)."""

    units: Array  # in each cohort
    chance: Array  # up to a factor for each cohort
    fate: Fate


class Places(NamedTuple):
    """The places of one resample, before their lifetimes are known."""

    cohort: Array
    weights: Array
    fate: Fate
    whole: Array  # whether every unit has found a place


def cells_between(
    edges: Array, watched: Array, units: Array, dist: Distribution, entry: Array | None = None
) -> Cells:
    """Returns the cells of cohorts whose failures are seen exactly.

    `edges` rise from -inf to inf along the first axis, and include every censoring time. `watched`
    is the chance that a unit is not censored before each. Their last axis is the cohorts'.
    """
    edges, watched = (jnp.broadcast_to(x, (len(edges), len(units))) for x in (edges, watched))
    seen_from = edges if entry is None else jnp.maximum(edges, entry)
    survival = jnp.where(jnp.isinf(seen_from), seen_from < 0, dist.sf(seen_from))
    width, never = jnp.maximum(survival[:-1] - survival[1:], 0), jnp.full_like(edges[1:], jnp.inf)
    failed = Fate(survival[1:], width, edges[1:], never, jnp.zeros(never.shape, bool))
    censored = Fate(jnp.zeros_like(never), survival[:-1], never, edges[:-1], ~failed.alike)
    fate = jax.tree.map(lambda *both: jnp.concatenate(both), failed, censored)
    share = jnp.concatenate([watched[1:], jnp.maximum(watched[:-1] - watched[1:], 0)])
    return Cells(units, jnp.where(units > 0, share * fate.width, 0), fate)


def cells_until(
    limit: Array, units: Array, dist: Distribution, entry: Array | None = None
) -> Cells:
    """Returns the cells of cohorts that are each watched until a known `limit`."""
    never = jnp.full_like(limit, jnp.inf)
    edges = jnp.stack([-never, limit, never])
    return cells_between(edges, (edges <= limit).astype(limit.dtype), units, dist, entry)


def possible(cells: Cells) -> Cells:
    """Returns a concrete batch's cells without most of those that no unit can reach."""
    units, chance, fate = jax.tree.map(to_host, cells)
    reached = chance > 0
    kept = power_above(int(reached.sum(-2).max(initial=1)))
    order = np.argsort(~reached, axis=-2, kind="stable")[..., :kept, :]
    # A cohort with one unknown chance cannot be drawn at all, as when its fit failed.
    chance = np.where(np.isnan(chance).any(-2, keepdims=True), 0, chance)
    return Cells(units, *jax.tree.map(lambda x: np.take_along_axis(x, order, -2), (chance, fate)))


def places_needed(cells: Cells) -> int:
    """Returns how many places hold all but one in 10¹⁸ resamples of any sample of a concrete batch.

    Multinomial counts are negatively associated, so Bernstein's inequality holds for their places.
    """
    total = cells.chance.sum(-2, keepdims=True)
    units = np.where(total > 0, cells.units[..., None, :], 0)  # an invalid sample's may be nan
    expected = units * cells.chance / np.where(total > 0, total, 1)
    mean = np.where(cells.fate.alike, np.minimum(expected, 1), expected).sum((-2, -1)).max()
    return math.ceil(mean + _SURPRISE / 3 + math.sqrt(_SURPRISE**2 / 9 + 2 * _SURPRISE * mean))


def draw_places(size: int, cells: Cells, stream: Stream) -> Places:
    """Returns the `size` places of one resample. Those that are left over have a count of 0."""
    counts = multinomial(stream, cells.units, cells.chance).ravel()
    alike, place = cells.fate.alike.ravel(), jnp.arange(size)
    ends = jnp.cumsum(jnp.where(alike, jnp.minimum(counts, 1), counts))
    cell = jnp.searchsorted(ends, jnp.minimum(place, ends[-1] - 1), side="right")
    count = jnp.where(place < ends[-1], jnp.where(alike[cell], counts[cell], 1), 0)
    fate = jax.tree.map(lambda leaf: leaf.ravel()[cell], cells.fate)
    whole = count.sum() == cells.units.astype(count.dtype).sum()
    return Places(cell % len(cells.units), count.astype(cells.chance.dtype), fate, whole)


def lifetimes_at(places: Places, dist: Distribution, stream: Stream) -> Array:
    """Returns a lifetime within each place's cell. `dist` may have a member for each place."""
    fate, dtype = places.fate, places.weights.dtype
    survival = fate.survival + fate.width * stream.uniform(len(places.weights), dtype)
    life = dist.isf(jnp.minimum(survival, 1 - jnp.finfo(dtype).epsneg))
    return jnp.where(fate.alike, fate.latest, jnp.minimum(life, fate.latest))
