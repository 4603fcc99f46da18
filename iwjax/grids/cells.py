"""Fitting the cells of one tile, in batches of one shape."""

import math
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from iwjax.engine import progress
from iwjax.engine.precision import Array
from iwjax.errors import collecting_warnings
from iwjax.estimators.fitting import fit
from iwjax.estimators.regressing import regress
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.status import Status
from iwjax.grids import fill_values
from iwjax.grids.gaps import Gaps
from iwjax.grids.levels import intervals, return_levels
from iwjax.grids.recipe import FAILED, HIGH, LEVEL, LOW, Recipe, stderr_of
from iwjax.grids.tally import IRREGULAR_XI, SPOILT, Tally

# A batch's counts include its padding, and say nothing of the grid.
_COUNTS = re.compile(r"[\d,]+ of ([\d,]+|the) ")


class Fitted(NamedTuple):
    results: np.ndarray  # the tile's shape, and then the recipe's `columns`
    tally: Tally


def fit_tile(recipe: Recipe, values: np.ndarray, *covariates: np.ndarray) -> Fitted:
    """Each array has the tile's shape and then the observations. It never warns."""
    shape, columns = values.shape[:-1], recipe.columns
    left_out: Counter[str] = Counter()
    arrays = [
        as_rows(gaps.masked(np.broadcast_to(each, values.shape), left_out))
        for gaps, each in zip(recipe.gaps, (values, *covariates), strict=True)
    ]
    present = ~np.logical_or.reduce([np.isnan(each) for each in arrays])
    if recipe.trend:
        present &= recipe.trend.known
    n = present.sum(-1)
    enough = n >= recipe.min_count
    spoilt = fill_values.is_spoilt(arrays[0], recipe.fills)
    for each in arrays[1:]:
        spoilt |= fill_values.is_spoilt(each, fill_values.USUAL)

    tally = Tally(
        empty=int((n == 0).sum()), short=int(((n > 0) & ~enough).sum()), left_out=left_out
    )
    tally.causes += Counter({(Status.INVALID_DATA, SPOILT): int((enough & spoilt).sum())})
    results = np.full((len(n), recipe.width), np.nan)
    results[:, columns["n"]], results[:, columns["status"]] = n[:, None], Status.INVALID_DATA
    usable = np.flatnonzero(enough & ~spoilt)
    for start in range(0, len(usable), recipe.batch):
        rows = usable[start : start + recipe.batch]
        padded = np.resize(rows, recipe.batch)
        batch = [each[padded].astype(float, copy=False) for each in (present, *arrays)]
        with progress.silent(), collecting_warnings() as said:
            found = _fit_batch(recipe, len(rows), tally, *batch)
        for name, part in found.items():
            results[rows, columns[name]] = np.reshape(part[: len(rows)], (len(rows), -1))
        tally.cautions |= {_uncounted(x) for x in said if not _is_tallied(x, recipe)}
    if FAILED in columns:
        results[:, columns[FAILED]] = np.nan_to_num(results[:, columns[FAILED]])
    statuses = np.unique(results[:, columns["status"]].astype(int), return_counts=True)
    tally.statuses.update({Status(k): int(count) for k, count in zip(*statuses, strict=True)})
    if recipe.intervals:
        ends = np.hstack([results[:, columns[LOW]], results[:, columns[HIGH]]])
        tally.impossible = int(_are_impossible(ends, arrays[0], recipe.gaps[0]).sum())
    if "xi" in columns:
        tally.irregular = int((results[:, columns["xi"]] <= IRREGULAR_XI).sum())
    return Fitted(results.reshape(*shape, recipe.width), tally)


def as_rows(values: np.ndarray) -> np.ndarray:
    """With one axis of cells before the last, and as floats, which can be `nan`."""
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    return rows if rows.dtype in (np.float32, np.float64) else rows.astype(float)


def _are_impossible(ends: np.ndarray, values: np.ndarray, gaps: Gaps) -> np.ndarray:
    """For each cell, whether an end is beyond the valid range, or of a sign that no value has."""
    low, high = fill_values.extremes(ends)
    other_sign = fill_values.has_other_sign((low, high), fill_values.extremes(values))
    return other_sign | (low < gaps.low) | (high > gaps.high)


def _uncounted(warning: str) -> str:
    text = _COUNTS.sub("some ", warning)
    return text[0].upper() + text[1:]


def _is_tallied(warning: str, recipe: Recipe) -> bool:
    return "samples failed" in warning or (str(IRREGULAR_XI) in warning and "xi" in recipe.names)


def _fit_batch(
    recipe: Recipe, count: int, tally: Tally, weights: np.ndarray, *arrays: np.ndarray
) -> dict[str, Array]:
    """The results by name. Only the first `count` rows are wanted."""
    # A value of weight 0 is never used, but one of the cell's own is safe in any family.
    values = np.where(
        weights, arrays[0], np.take_along_axis(arrays[0], weights.argmax(-1)[:, None], -1)
    )
    # Not so a covariate's, from which poly and bs would learn.
    local = (np.where(weights, each, np.nan) for each in arrays[1:])
    if trend := recipe.trend:
        covariates = trend.shared | dict(zip(trend.local, local, strict=True))
        how: dict = {"family": recipe.family, "weights": weights, **trend.formulas}
        fits: Fit = regress(values, covariates, **how)
    else:
        fits = fit(values, recipe.method, family=recipe.family, weights=weights)
    ok = np.asarray(fits.ok)[:count]
    if not ok.all():
        statuses, causes = (np.asarray(each)[:count][~ok] for each in (fits.status, fits.message))
        tally.causes.update(zip(map(Status, statuses), causes, strict=True))
    found = {"status": np.asarray(fits.status), "loglik": fits.loglik, **fits.params}
    found |= {stderr_of(name): each for name, each in fits.stderr.items()}
    if recipe.periods:
        found[LEVEL] = return_levels(recipe, fits)
    if recipe.intervals and ok.any():
        found |= intervals(recipe, fits, ok)
    return found
