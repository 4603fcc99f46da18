"""The date of each step along a dimension, by the CF conventions."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iwjax.errors import warn
from iwjax.grids.cf.gaps import Attrs, Gaps

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# These units have no fixed length, so xarray and cftime refuse them in most calendars.
_MONTHS_SINCE = re.compile(
    r"\s*(?:common_|calendar[_ ])?(?:(?P<years>year|yr)|month|mon)s?\s+since\s+"
    r"(?P<year>-?\d+)(?:-(?P<month>\d+))?(?:-(?P<day>\d+))?",
    re.IGNORECASE,
)
_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day"}


class StepDates(NamedTuple):
    """The dates of those steps that have one."""

    values: pd.Index  # a DatetimeIndex or a CFTimeIndex
    known: np.ndarray  # for each step, whether it has one

    def spread(self, numbers: np.ndarray) -> np.ndarray:
        """Returns a number for each step, from those for each date: `nan` where there is none."""
        if self.known.all():
            return np.asarray(numbers)
        found = np.full(len(self.known), np.nan)
        found[self.known] = numbers
        return found


def stamps_along(data: xr.DataArray, dim: Hashable) -> dict[Hashable, StepDates]:
    """Returns the coordinates along `dim` that may be its dates, decoded, by name.

    They are the dimension's own, or else others, as when times and members have been stacked.
    """
    along = {name: each for name, each in data.coords.items() if each.dims == (dim,)}
    found = {name: _decoded(each, _about(each)) for name, each in along.items()}
    dated = {name: each for name, each in found.items() if each is not None}
    times = [x for x in dated if "time" in (x, along[x].attrs.get("standard_name"))]
    return {name: dated[name] for name in ([dim] if dim in dated else times or dated)}


def dates_along(
    data: xr.DataArray, dim: Hashable, others: Mapping[str, object] | xr.Dataset | None
) -> StepDates | None:
    """Returns the date of each step, or None if there are none or it is unclear which they are.

    It is the middle of the step's bounds, if `others` has them, since a stamp may lie at their end.
    """
    import xarray as xr

    if len(stamps := stamps_along(data, dim)) != 1:
        return None
    ((name, dates),) = stamps.items()
    about = _about(data[name])
    if not isinstance(bounds := about.get("bounds"), str):
        return dates
    edges = others[bounds] if others is not None and bounds in others else None
    if isinstance(edges, xr.DataArray):
        if (middles := _middles(dates, edges, dim, about)) is not None:
            return middles
        warn(f"The bounds {bounds!r} do not fit the dates of {name!r}, and so are not used.")
    elif "units" in about and _has_new_year(dates.values):  # resampled dates have no units
        warn(
            f"A step of {name!r} that is dated 1 January may start that year or end the one "
            f"before. It is taken to start it, since the bounds {bounds!r} are neither in the "
            "command's file nor among the covariates."
        )
    return dates


def why_undated(data: xr.DataArray, dim: Hashable) -> str:
    """Returns a clause that says why `dim` has no dates."""
    if stamps := stamps_along(data, dim):
        return (
            f"the dates of {dim!r} may be {' or '.join(map(repr, stamps))}, until one has the "
            "standard_name 'time'"
        )
    about = _about(data[dim])
    if "units" not in about:
        return f"the dimension {dim!r} has no dates"
    calendar = f" in the calendar {about['calendar']!r}" if "calendar" in about else ""
    return (
        f"the dimension {dim!r} has the units {about['units']!r}{calendar}, which cannot be read "
        "as dates, as 'days since 1971-01-01' can"
    )


def counts_fixed_steps(times: xr.DataArray) -> bool:
    """Returns whether these numbers are days or the like since a date, and not years or months."""
    units = str(times.attrs.get("units"))
    return " since " in units and not _MONTHS_SINCE.match(units)


def _about(times: xr.DataArray) -> Attrs:
    """Returns the attributes, with those that decoding has moved to the encoding."""
    return {**times.encoding, **times.attrs}


def _has_new_year(dates: pd.Index) -> bool:
    return any((x.month, x.day, x.hour, x.minute) == (1, 1, 0, 0) for x in dates)


def _middles(
    stamps: StepDates, edges: xr.DataArray, dim: Hashable, about: Attrs
) -> StepDates | None:
    """Returns the middle of each step's bounds, or None if they are not those of these stamps."""
    sides = [each for each in edges.dims if each != dim]
    if len(sides) != 1 or dict(edges.sizes) != {dim: len(stamps.known), sides[0]: 2}:
        return None
    own = {**about, **_about(edges)}
    first, last = (_decoded(edges.isel({dim: stamps.known, sides[0]: i}), own) for i in (0, 1))
    if first is None or last is None or not (first.known & last.known).all():
        return None
    start, end, stamp = (each.values.to_numpy() for each in (first, last, stamps))
    try:
        middle = start + (end - start) / 2
        # A day's total from 06:00 is often stamped at the midnight before, just outside it.
        fits = (abs(stamp - middle) <= abs(end - start) * 3 / 2).all()
    except TypeError:  # they are in different calendars
        return None
    return StepDates(type(stamps.values)(middle), stamps.known) if fits else None


def _decoded(times: xr.DataArray, about: Attrs) -> StepDates | None:
    """Returns dates as they are, and numbers as dates if `about` has the units for that."""
    import pandas as pd
    import xarray as xr

    if times.dtype.kind in "MO":
        values = times.to_numpy()
        known = pd.notna(values)
        values = values[known]
    elif times.dtype.kind in "iuf" and " since " in (units := str(about.get("units"))):
        # A range of times is mostly that of an earlier, shorter file.
        gaps = replace(Gaps.of(times, times.name), low=-np.inf, high=np.inf)
        values = gaps.masked(times.to_numpy(), Counter())
        known = np.isfinite(values) & (values != np.iinfo(np.int64).min)  # xarray's NaT
        calendar = str(about.get("calendar", "standard")).strip().lower()
        try:
            values = _from_numbers(values[known], units, _CALENDARS.get(calendar, calendar))
        except (ValueError, OverflowError):
            return None
    else:
        return None
    index = xr.IndexVariable("step", values).to_index()
    return StepDates(index, known) if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex) else None


def _from_numbers(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    import xarray as xr

    if since := _MONTHS_SINCE.match(units):
        return _from_months(numbers, since, calendar)
    coded = xr.Variable("step", numbers, {"units": units, "calendar": calendar})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # that it takes cftime's
        return xr.coders.CFDatetimeCoder().decode(coded).to_numpy()


def _from_months(numbers: np.ndarray, since: re.Match[str], calendar: str) -> np.ndarray:
    """Returns the dates so many calendar months or years after the one in `since`."""
    import cftime

    year, month, day = (int(since[part] or 1) for part in ("year", "month", "day"))
    months = numbers.astype(float) * (12 if since["years"] else 1)
    # A twelfth of a year is stored rounded, and must not fall into the month before.
    rounding = np.finfo(np.float32).eps * abs(months) + 1e-4
    months = np.where(abs(months - months.round()) <= rounding, months.round(), months)
    dates = []
    for whole, share in zip(*divmod(months, 1), strict=True):
        own_year, own_month = divmod(12 * year + month - 1 + int(whole), 12)
        first = cftime.datetime(own_year, own_month + 1, 1, calendar=calendar)
        days = first.daysinmonth
        dates.append(first + timedelta(min(day, days) - 1 + share * days))
    return np.array(dates, object)
