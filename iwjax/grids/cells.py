"""Fitting the cells of one tile in batches of one shape, and counting how they ended."""

import math
import re
import weakref
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from iwjax.distributions import Distribution
from iwjax.engine import progress
from iwjax.engine.precision import Array
from iwjax.errors import collecting_warnings
from iwjax.estimators.estimate import Status
from iwjax.estimators.fitting import fit
from iwjax.estimators.regressing import regress
from iwjax.estimators.results.fit import Fit
from iwjax.grids.cf import fill_values
from iwjax.grids.cf.gaps import Gaps, warnings_of
from iwjax.grids.recipe import FAILED, HIGH, LEVEL, LOW, IntervalOptions, Recipe, stderr_of
from iwjax.inference.intervals.confint import confint
from iwjax.inference.quantities import Quantities, quantities_at

SPOILT = "a value is infinite, or looks like an undeclared fill value such as -9999 or 1e20"
UNRELIABLE = "where standard errors and intervals are unreliable"
# A batch's counts include its padding, and say nothing of the grid.
_COUNTS = re.compile(r"[\d,]+ of ([\d,]+|the) ")
# Tracing the levels takes as long as fitting a batch, so it is done once for a grid.
_traced: weakref.WeakKeyDictionary[Recipe, Quantities] = weakref.WeakKeyDictionary()


def impossible_ends(cells: str, intervals: IntervalOptions) -> str:
    """Returns the sentence that says of so many `cells` that their intervals reach too far."""
    advice = " It is symmetric, which a level's error is not: use profile."
    return (
        f"In {cells} an end of the {intervals.method} interval has a sign that none of the cell's "
        "values has, or lies outside their valid range."
    ) + (advice if intervals.method == "wald" else "")


@dataclass
class Tally:
    statuses: Counter[Status] = field(default_factory=Counter)
    empty: int = 0  # cells with no value
    short: int = 0  # those with some, but fewer than min_count
    causes: Counter[tuple[Status, str]] = field(default_factory=Counter)  # of any other failures
    # Cells with an estimate at or below a family's `irregular_up_to`, by the name and that limit.
    irregular: Counter[tuple[str, float]] = field(default_factory=Counter)
    impossible: int = 0  # cells with an interval's end outside what their data can be
    left_out: Counter[str] = field(default_factory=Counter)  # values, as `Gaps.masked` counts them
    cautions: set[str] = field(default_factory=set)  # of methods and intervals, without counts

    def add(self, other: "Tally") -> None:
        self.statuses += other.statuses
        self.empty += other.empty
        self.short += other.short
        self.causes += other.causes
        self.irregular += other.irregular
        self.impossible += other.impossible
        self.left_out += other.left_out
        self.cautions |= other.cautions

    @property
    def fitted(self) -> int:
        return self.statuses[Status.OK] + self.statuses[Status.BOUNDARY]

    def warnings(self, intervals: IntervalOptions | None, counted: bool = True) -> list[str]:
        """Returns the warnings. Unless `counted`, every tile gives them in the same words."""

        def cells(count: int) -> str:
            return f"{count:,} of {self.statuses.total():,} cells" if counted else "some cells"

        found = warnings_of(self.left_out, counted)
        if self.causes:
            why = "; ".join(f"{n:,} because {x}" for (_, x), n in sorted(self.causes.items()))
            found.append(
                f"There is no estimate in {cells(self.causes.total())}, though they have enough "
                + (f"values: {why}." if counted else "values. See status.")
            )
        for (name, limit), count in self.irregular.items():
            found.append(f"In {cells(count)} {name} is {limit} or less, {UNRELIABLE}.")
        if intervals and self.impossible:
            found.append(impossible_ends(cells(self.impossible), intervals))
        return found + sorted(self.cautions)


class Fitted(NamedTuple):
    """What is found in one tile.

    It must keep its name and module. An earlier release's tasks refer to it, and a Dask worker that
    cannot unpickle them dies before it can say that its release differs.
    """

    results: np.ndarray  # the tile's shape, and then the recipe's `columns`
    tally: Tally


def fit_tile(recipe: Recipe, values: np.ndarray, *covariates: np.ndarray) -> Fitted:
    """Fits a tile's cells, and never warns. Arrays have the tile's axes, then the observations."""
    shape, columns, tally = values.shape[:-1], recipe.columns, Tally()
    arrays = [
        as_rows(gaps.masked(np.broadcast_to(each, values.shape), tally.left_out))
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

    tally.empty, tally.short = int((n == 0).sum()), int(((n > 0) & ~enough).sum())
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
    for name, limit in recipe.irregular_up_to.items():
        tally.irregular += Counter({(name, limit): int((results[:, columns[name]] <= limit).sum())})
    return Fitted(results.reshape(*shape, recipe.width), tally)


def as_rows(values: np.ndarray) -> np.ndarray:
    """Returns the values with one row for each cell, and as floats, which can be `nan`."""
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    return rows if rows.dtype in (np.float32, np.float64) else rows.astype(float)


def _are_impossible(ends: np.ndarray, values: np.ndarray, gaps: Gaps) -> np.ndarray:
    """Returns for each cell whether an end is out of range, or of a sign that no value has."""
    low, high = fill_values.extremes(ends)
    other_sign = fill_values.has_other_sign((low, high), fill_values.extremes(values))
    return other_sign | (low < gaps.low) | (high > gaps.high)


def _uncounted(warning: str) -> str:
    text = _COUNTS.sub("some ", warning)
    return text[0].upper() + text[1:]


def _is_tallied(warning: str, recipe: Recipe) -> bool:
    irregular = (f"{name} is {limit} or less" for name, limit in recipe.irregular_up_to.items())
    return any(words in warning for words in ("samples failed", *irregular))


def _fit_batch(
    recipe: Recipe, count: int, tally: Tally, weights: np.ndarray, *arrays: np.ndarray
) -> dict[str, Array]:
    """Returns a batch's results by name. Only the first `count` rows are wanted."""
    # A value of weight 0 is never used, but one of the cell's own is safe in any family.
    stand_in = np.take_along_axis(arrays[0], weights.argmax(-1)[:, None], -1)
    values = np.where(weights, arrays[0], stand_in)
    # Not so a covariate's, from which poly and bs would learn.
    local = (np.where(weights, each, np.nan) for each in arrays[1:])
    if trend := recipe.trend:
        covariates = trend.shared | dict(zip(trend.local, local, strict=True))
        how: dict = {"family": recipe.family, "weights": weights, **trend.formulas}
        regressions = regress(values, covariates, **how)
        fits: Fit = regressions
        dist = regressions.predict(trend.rows) if recipe.periods else None
    else:
        fits = fit(values, recipe.method, family=recipe.family, weights=weights)
        dist = fits.dist if recipe.periods else None
    ok = np.asarray(fits.ok)[:count]
    if not ok.all():
        statuses, causes = (np.asarray(each)[:count][~ok] for each in (fits.status, fits.message))
        tally.causes.update(zip(map(Status, statuses), causes, strict=True))
    found = {"status": np.asarray(fits.status), "loglik": fits.loglik, **fits.params}
    found |= {stderr_of(name): each for name, each in fits.stderr.items()}
    if dist is not None:
        found[LEVEL] = _levels(recipe.periods, 2 if trend else 1, dist).swapaxes(0, 1)
    if recipe.intervals and ok.any():
        found |= _intervals(recipe, fits, ok)
    return found


def _levels(periods: tuple[float, ...], axes: int, dist: Distribution) -> Array:
    """Returns the return levels, with an axis of periods before the distribution's `axes`."""
    return dist.return_level(np.reshape(periods, (-1, *[1] * axes)))


def _intervals(recipe: Recipe, fits: Fit, ok: np.ndarray) -> dict[str, Array]:
    """Returns the levels' intervals for at least the cells that are `ok`, leaving out padding."""
    asked, at = recipe.intervals, recipe.trend.rows if recipe.trend else None
    assert asked is not None
    of = {LEVEL: partial(_levels, recipe.periods, 1 if at else 0)}
    if recipe not in _traced:
        _traced[recipe] = replace(quantities_at(fits, of, at), are_quantiles=True)
    how: dict = vars(asked) | {"of": _traced[recipe]}
    if not asked.resamples:
        return dict(zip((LOW, HIGH), confint(fits, **how)[LEVEL], strict=True))
    # Resampling is too dear to spend on padding, or on cells that have no estimate.
    rows = np.flatnonzero(ok)
    ends, found = confint(fits[rows], **how), {}
    for name, each in zip((LOW, HIGH, FAILED), (*ends[LEVEL], ends.failed), strict=True):
        found[name] = np.full((len(ok), *each.shape[1:]), np.nan)
        found[name][rows] = each
    return dict(found)
