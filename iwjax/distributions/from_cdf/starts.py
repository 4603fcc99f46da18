"""Members of any family: those to start a fit from, and far ones that show a quantity's range.

A start is the surveyed member that is nearest in spread, in the sample's unit.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.distributions.base import Distribution, parameters_of
from iwjax.distributions.from_cdf.by_cdf import ByCdf
from iwjax.distributions.from_cdf.survey import WEIGHTS, cached, log_odds, survey
from iwjax.distributions.special.coordinates import from_line, is_unbounded, to_line
from iwjax.engine import pytrees
from iwjax.engine.precision import Array, namespace
from iwjax.errors import DataError

_MISMATCH = 30.0  # the cost of a unit of log spread, where a parameter e times off costs 1


class _Table(NamedTuple):
    """One row for each member."""

    points: np.ndarray
    rates: np.ndarray  # of change of the points with the log of the unit of time
    centre: np.ndarray  # the mean of log time
    log_spread: np.ndarray
    light_side: np.ndarray  # 1 if the upper tail of log time is the shorter, or else -1
    oddness: np.ndarray  # the first axis is the attempt: each prefers another shape
    multiplied: np.ndarray  # for each parameter, whether its rate is relative
    closed: bool  # whether a change of unit stays in the family


def _moved(points: Array, rates: Array, multiplied: np.ndarray, shift: Array) -> Array:
    xp = namespace(points, shift)
    return xp.where(multiplied, points * xp.exp(rates * shift), points + rates * shift)


def _unit_rates(
    family: type[Distribution], movable: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns how fast the parameters follow the unit of time, and for which members exactly.

    The second result says, for each parameter, whether its rate is relative.
    """
    found, root = survey(family), np.sqrt(WEIGHTS)
    response = np.where(found.usable[:, None, None], found.response, 0) * root[:, None] * movable
    slopes = np.linalg.pinv(response, 1e-7) @ root
    odds, options = log_odds(family, found.points, found.quantiles), []
    # On the whole line a parameter may be the log of a time, or a multiple of one.
    choices = [(False, True) if is_unbounded(each) else (False,) for each in parameters_of(family)]
    for multiplied in map(np.array, itertools.islice(itertools.product(*choices), 32)):
        rates = np.where(multiplied, slopes / found.points, slopes)
        rates = np.where(np.abs(rates - rates.round()) < 1e-5, rates.round(), rates)
        there = log_odds(
            family, _moved(found.points, rates, multiplied, np.array(3.0)), found.quantiles + 3
        )
        options.append((rates, multiplied, found.usable & (np.abs(there - odds).max(-1) < 1e-3)))
    return max(options, key=lambda option: option[2].sum())


@cached
@np.errstate(all="ignore")
def _table(family: type[Distribution], held: frozenset[str]) -> _Table:
    found, free = survey(family), np.array([name not in held for name in family.parameters])
    if not found.usable.any():
        raise DataError(f"No member of the {family.name} family was found to start a fit from.")
    for movable in (free, free | True):
        rates, multiplied, exact = _unit_rates(family, movable)
        if closed := bool(exact.sum() > found.usable.sum() / 2):
            break
    keep = exact if closed else found.usable
    points, rates, quantiles = found.points[keep], rates[keep], found.quantiles[keep]
    centre = quantiles @ WEIGHTS
    offsets = quantiles - centre[:, None]
    plain = _moved(points, rates, multiplied, -centre[:, None]) if closed else points
    plain = np.where(
        [is_unbounded(each) for each in parameters_of(family)], np.arcsinh(plain), plain
    )
    # Later attempts pull both ways along each direction that keeps the centre and the spread.
    middle = np.nanargmin((plain**2).sum(-1))
    kept = np.stack([WEIGHTS, WEIGHTS * offsets[middle]]) @ found.response[keep][middle]
    shapes = np.linalg.svd(kept[:, free])[2][2:] @ np.eye(len(free))[free] if free.any() else []
    pulls = [0 * free, *(size * way for far in (3, 6) for way in shapes for size in (far, -far))]
    oddness = np.stack([((plain - pull) ** 2).sum(-1) for pull in pulls])
    log_spread, light_side = np.log(offsets**2 @ WEIGHTS) / 2, -np.sign(offsets**3 @ WEIGHTS)
    return _Table(points, rates, centre, log_spread, light_side, oddness, multiplied, closed)


def starting_values(
    family: type[Distribution],
    centre: Array,
    spread: Array,
    attempt: Array,
    given: Mapping[str, Array],
    fixed: Mapping[str, Array],
) -> dict[str, Array]:
    """Returns each parameter and `loc`: as `given` at attempt 0, and always as `fixed`."""
    table = _table(family, frozenset(fixed) & frozenset(family.parameters))
    dtype = jnp.result_type(centre, spread, float)
    points, rates, centres, log_spreads, sides, oddness = (jnp.asarray(a, dtype) for a in table[:6])
    later = jnp.asarray(attempt, dtype)
    spread = jnp.where((spread > 0) & (spread < jnp.inf), spread, 1)
    widening = later * (0.7 if len(oddness) == 1 else 0.35)
    cost = oddness[attempt % len(oddness)]
    cost += _MISMATCH * jnp.abs(log_spreads - jnp.log(spread) - widening)
    # A family that cannot widen can still move its short tail past an outlier.
    shifts = centre - centres + sides * spread * jnp.maximum(later - 1, 0) / 2
    if not table.closed:
        cost += _MISMATCH * jnp.abs(shifts) / spread
    known = {}
    for i, each in enumerate(parameters_of(family)):
        if each.name in fixed or each.name in given:
            value = jnp.asarray({**given, **fixed}[each.name], dtype)
            is_inside = (value > each.low) & (value < each.high)
            applies = (each.name in fixed) | (attempt == 0) & is_inside
            there = _moved(points[:, i], rates[:, i], table.multiplied[i], shifts)
            wanted = to_line(each, value)
            size = jnp.abs(there) + jnp.abs(wanted) if table.multiplied[i] else 1
            gap = jnp.abs(there - wanted) / size
            cost += jnp.where(applies & jnp.isfinite(wanted), 3 * _MISMATCH * gap, 0)
            known[each.name] = applies, value
    # Two minima vectorise, and `argmin` does not. The margin is for XLA's two roundings of `cost`.
    cost = jnp.where(jnp.isnan(cost), jnp.inf, cost)
    best = cost <= cost.min() * (1 + 64 * jnp.finfo(dtype).eps)
    row = jnp.where(best, jnp.arange(len(cost), dtype=dtype), len(cost) - 1).min().astype(int)
    point = _moved(points[row], rates[row], table.multiplied, shifts[row])
    values = {each.name: from_line(each, point[i]) for i, each in enumerate(parameters_of(family))}
    values |= {name: jnp.where(*known[name], values[name]) for name in known}
    return values | {"loc": jnp.zeros((), dtype)}


def far_members(dist: Distribution) -> Distribution:
    """Returns a vector of members, from very narrow to very wide and very early to very late."""
    return dist._far_members(_far_members_of_plain)


def _far_members_of_plain(dist: Distribution) -> Distribution:
    dtype, size = dist.loc.dtype, len(dist.parameters)
    far = 0.35 * math.log(jnp.finfo(dtype).max)
    logs = jnp.array([-far, -12, -3, 0, 3, 12, far], dtype)

    def surveyed(stretch: Array, log_factor: Array) -> Distribution:
        centre = jnp.log(dist._time_unit()) + log_factor
        values = starting_values(type(dist), centre, 1 / (1 + stretch), jnp.array(0), {}, {})
        return pytrees.unchecked(type(dist), **values)

    def stretched(stretch: Array, log_factor: Array) -> Distribution:
        step = jnp.zeros(size, dtype).at[-1 if "loc" in dist.parameters else 0].set(stretch)
        moved = dist._retract(step) if size > 1 else dist
        return moved._rescaled(jnp.exp(log_factor) * (dist.scale / moved.scale))

    grid = jnp.meshgrid(jnp.array([-0.9, 0, 3, 30], dtype), logs)
    return jax.vmap(surveyed if isinstance(dist, ByCdf) else stretched)(*map(jnp.ravel, grid))
