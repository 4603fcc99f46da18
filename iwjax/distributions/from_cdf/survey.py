"""A survey of a family: some hundred members, their quantiles, and how each parameter moves them.

It runs on the host in float64, once for each family, and compiles nothing but the log-CDF.
"""

import functools
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from iwjax.distributions.base import Distribution, Function, parameters_of
from iwjax.distributions.special.coordinates import from_line, is_unbounded
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import map_elements
from iwjax.engine.precision import Array, eagerly

MEMBERS = 512
_SCORES, _weights = np.polynomial.hermite_e.hermegauss(8)
WEIGHTS = _weights / _weights.sum()  # with which a sum over the quantiles is an expectation
LEVELS = np.array([NormalDist().cdf(score) for score in _SCORES])
_ODDS = np.log(LEVELS / (1 - LEVELS))
GRID = np.concatenate(
    [[-700, -300, -150, -60], np.sinh(np.linspace(-4, 4, 56)), [60, 150, 300, 700]]
)


class Survey(NamedTuple):
    """One row for each member. Parameters are in the coordinates of `to_line`, times are logs."""

    points: np.ndarray
    size: np.ndarray  # how far the most extreme parameter is from 1, or from its range's middle
    on_grid: np.ndarray  # the log-CDF at GRID
    quantiles: np.ndarray  # at LEVELS
    response: np.ndarray  # the derivative of each quantile in each parameter
    usable: np.ndarray  # whether those two could be found


def cached(function: Function) -> Function:
    """Caches as `functools.cache` does, but with a type that keeps the function's signature."""
    return cast(Function, functools.cache(function))


def _logcdf(dist: Distribution, y: Array) -> Array:
    return jnp.where(dist._is_valid(), dist._logcdf(y), jnp.nan)


def evaluate(
    family: type[Distribution], points: Array, y: np.ndarray, function: Callable = _logcdf
) -> np.ndarray:
    """Returns `function(member, y)` for each member's row of `y`, by one compiled shape."""
    values = {p.name: from_line(p, points[:, [i]]) for i, p in enumerate(parameters_of(family))}
    dist = pytrees.unchecked(family, **values, loc=np.zeros(()))
    blocks = np.split(np.broadcast_to(y, (MEMBERS, y.shape[-1])), y.shape[-1] // len(LEVELS), -1)
    with eagerly(True):
        return np.hstack([map_elements(function, dist, block) for block in blocks])


def log_odds(family: type[Distribution], points: Array, s: np.ndarray) -> np.ndarray:
    """Returns the log odds of failure by the log times `s`."""
    logcdf = np.minimum(evaluate(family, points, np.exp(s)), 0)
    return logcdf - np.log(-np.expm1(logcdf) + 0.0)


def _scores(count: int) -> np.ndarray:
    """Returns quasi-random normal points, from the generalised golden ratio."""
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (count + 1))
    uniform = (0.5 + np.outer(1 + np.arange(MEMBERS), ratio ** -(1.0 + np.arange(count)))) % 1
    return np.vectorize(NormalDist().inv_cdf)(uniform)


@cached
@np.errstate(all="ignore")
def survey(family: type[Distribution]) -> Survey:
    """Returns the survey of any family."""
    scores = 2.4 * _scores(len(family.parameters))
    unbounded = np.array([is_unbounded(each) for each in parameters_of(family)])
    points = np.where(unbounded, np.sinh(scores) / 2, scores)
    on_grid = evaluate(family, points, np.exp(GRID))
    # Overflow may give `nan` in either tail, so the bracket comes from the grid's other values.
    reached = on_grid[:, None] >= np.log(LEVELS)[:, None]
    high = np.where(reached, GRID, GRID[-1]).min(-1)
    short = (on_grid[:, None] < np.log(LEVELS)[:, None]) & (high[..., None] > GRID)
    low = np.where(short, GRID, GRID[0]).max(-1)
    for _ in range(44):
        s = (low + high) / 2
        odds = log_odds(family, points, s)
        early = np.where(np.isnan(odds), ~short.any(-1), odds < _ODDS)
        low, high = np.where(early, s, low), np.where(early, high, s)

    def change(step: np.ndarray, ds: np.ndarray | float) -> np.ndarray:
        return log_odds(family, points + step, s + ds) - log_odds(family, points - step, s - ds)

    ds = 1e-5 * np.gradient(s, axis=-1)
    rate, steps = change(0 * points, ds) / ds, 1e-6 * np.eye(len(unbounded))
    response = np.stack([-change(step, 0.0) / 1e-6 / rate for step in steps], -1)
    usable = (np.abs(odds - _ODDS) < 1e-4).all(-1) & np.isfinite(response).all((1, 2))
    return Survey(points, np.abs(scores).max(-1), on_grid, s, response, usable)


@cached
def confounded(family: type[Distribution], names: tuple[str, ...]) -> tuple[str, ...]:
    """Returns the `names` that take part in a move which changes no quantile, at every member."""
    found = survey(family)
    rows = [row for row in np.argsort(found.size) if found.usable[row]][:32]
    if not names or not rows or len(names) > len(LEVELS):
        return ()
    columns = [family.parameters.index(name) for name in names]
    response = found.response[rows][..., columns] * np.sqrt(WEIGHTS)[:, None]
    _, sizes, directions = np.linalg.svd(response, full_matrices=False)
    flat = sizes < 1e-7 * np.abs(found.response[rows]).max((1, 2))[:, None]
    # Rounding can hide such a move at a few members, and a few others are nearly flat by chance.
    involved = ((directions**2 * flat[..., None]).sum(1) > 1e-6).mean(0) > 0.8
    return tuple(name for name, lost in zip(names, involved, strict=True) if lost)
