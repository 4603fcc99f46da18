"""Matching a pandas covariate to the steps of a grid, by the dates or years in its index."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iwjax.errors import DataError, warn
from iwjax.grids.cf.step_dates import StepDates, stamps_along

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_YEARS = (1600, 2400)  # numbers in this range are taken for years, and not for rows
_YEAR, _MONTH, _DAY, _SECOND = 10**9, 10**7, 10**5, 1  # their places in a `_Times` number
_BY_POSITION = "or pass .to_numpy() to match it by position"


class _Times(NamedTuple):
    """Dates of any calendar, as numbers with the digits YYYYMMDDSSSSS."""

    numbers: np.ndarray
    finest: int  # the place down to which they are known

    def period(self, repeats: bool) -> int | None:
        """Returns the place of the longest period that holds only one, perhaps with `repeats`."""
        known = self.numbers[~np.isnan(self.numbers)]
        known = np.unique(known) if repeats else known
        places = (_YEAR, _MONTH, _DAY, _SECOND)
        return next((x for x in places if len(np.unique(known // x)) == len(known)), None)


def aligned(
    name: str,
    series: pd.Series,
    data: xr.DataArray,
    dim: Hashable,
    dates: Callable[[], StepDates | None],
) -> pd.Series:
    """Returns the covariate's value for each step of `dim`, whose dates come from `dates`."""
    import pandas as pd

    index, own, what = series.index, data.indexes.get(dim), f"The covariate {name!r}"
    if index.equals(pd.RangeIndex(len(index))) or (own is not None and index.equals(own)):
        return series
    ours = _steps(data, dim, dates())
    if (theirs := _times(index, ours)) is None:
        if own is not None and own.isin(index).all():
            raise DataError(
                f"{what} has the labels of {dim!r} in another order, or among others. Align it "
                f"with reindex, {_BY_POSITION}."
            )
        return series
    if ours is None:
        if (np.diff(theirs.numbers) >= 0).all():
            return series
        raise DataError(
            f"{what} has dates or years that do not rise, and {dim!r} has none to align them by. "
            f"Give it some, {_BY_POSITION}."
        )
    # A step with no date gets nan.
    return series.reset_index(drop=True).reindex(_rows(what, theirs, ours, dim))


def check_order(name: str, column: object, data: xr.DataArray, dim: Hashable) -> None:
    """Raises if a table's column of years or dates has those of `dim`, but in another order."""
    import pandas as pd
    import xarray as xr

    if isinstance(column, xr.DataArray) or np.ndim(column) != 1:  # type: ignore[arg-type]
        return
    ours = _steps(data, dim, next(iter(stamps_along(data, dim).values()), None))
    if isinstance(column, pd.Series) and _times(column.index, ours) is not None:
        return  # its rows will be aligned
    if ours is None or (theirs := _times(pd.Index(np.asarray(column)), ours)) is None:
        return
    own, years = (each.numbers // _YEAR for each in (theirs, ours))
    if not np.array_equal(own, years) and np.array_equal(np.sort(own), np.sort(years)):
        raise DataError(
            f"The covariates' {name!r} has the years of {dim!r} in another order. Sort the "
            f"covariates, or have them aligned with set_index({name!r})."
        )


def _rows(what: str, theirs: _Times, ours: _Times, dim: Hashable) -> np.ndarray:
    """Returns for each of our steps the row whose period holds it, or -1 if it has no date."""
    import pandas as pd

    finest, period = max(theirs.finest, ours.finest), theirs.period(repeats=False)
    if np.array_equal(theirs.numbers // finest, ours.numbers // finest):
        return np.arange(len(ours.numbers))
    if period is None or period < (ours.period(repeats=True) or _SECOND):
        raise DataError(
            f"{what} has more than one value for a step of {dim!r}. Reduce it to one for each, as "
            f"with resample('YS').mean(), {_BY_POSITION}."
        )
    if period == _YEAR and finest < _YEAR and _may_be_other_years(theirs, ours):
        warn(
            f"{what} is matched to {dim!r} by calendar year, but they are dated in different "
            "months, as water years are by their start and their end. If that pairs the wrong "
            f"years, date both alike, {_BY_POSITION}."
        )
    dated = np.flatnonzero(~np.isnan(theirs.numbers))
    rows = pd.Index(theirs.numbers[dated] // period).get_indexer(ours.numbers // period)
    if (lacking := ours.numbers[(rows < 0) & ~np.isnan(ours.numbers)]).size:
        raise DataError(
            f"{what} is matched by its index, which lacks {lacking.size:,} of the steps of "
            f"{dim!r}, the first in {lacking[0] // _YEAR:.0f}. Give it nan there to leave them "
            f"out, {_BY_POSITION}."
        )
    return np.where(rows < 0, -1, dated[rows])


def _may_be_other_years(*both: _Times) -> bool:
    """Returns whether each keeps to one month, and those do not plainly mark one calendar year."""
    months = [{*(each.numbers[~np.isnan(each.numbers)] % _YEAR // _MONTH)} for each in both]
    either = months[0] | months[1]
    are_calendar = bool(either & {1, 12}) and either <= {1, 6, 7, 12}
    return all(len(each) == 1 for each in months) and len(either) > 1 and not are_calendar


def _steps(data: xr.DataArray, dim: Hashable, dates: StepDates | None) -> _Times | None:
    """Returns the data's dates, or else the years in the dimension's coordinate or in `year`."""
    if dates is not None:
        return _Times(dates.spread(_numbered(dates.values)), _SECOND)
    along = [data[x] for x in (dim, "year") if x in data.coords and data[x].dims == (dim,)]
    return next(filter(None, (_times(each.to_index(), None) for each in along)), None)


def _times(index: pd.Index, ours: _Times | None) -> _Times | None:
    """Returns the dates or years in an index, or in the first of its levels that has any."""
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        levels = (_times(index.get_level_values(i), ours) for i in range(index.nlevels))
        return next(filter(None, levels), None)
    if index.inferred_type in ("string", "categorical"):
        for read in (pd.to_numeric, lambda texts: pd.to_datetime(texts, format="ISO8601")):
            with suppress(ValueError, TypeError):
                return _times(read(index.astype(str)), ours)
    if index.dtype.kind in "iuf":
        years = np.floor(index.to_numpy(float, na_value=np.nan))
        # A model's years can be any numbers, and are known by being the data's.
        shared = ours is not None and np.isin(ours.numbers // _YEAR, years).all()
        usual = not ((years < _YEARS[0]) | (years > _YEARS[1])).any()
        return _Times(years * _YEAR, _YEAR) if shared or usual else None
    known = np.asarray(index.notna())
    if not all(hasattr(each, "day") for each in index[known]):
        return None
    return _Times(StepDates(index[known], known).spread(_numbered(index[known])), _SECOND)


def _numbered(dates: pd.Index) -> np.ndarray:
    places = {"year": _YEAR, "month": _MONTH, "day": _DAY, "hour": 3600, "minute": 60, "second": 1}
    return np.array([sum(getattr(x, k, 0) * n for k, n in places.items()) for x in dates], float)
