"""The dates of a series of values, and whether they show that the values are no maxima."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iwjax.data.blocks import are_too_close
from iwjax.io import flags, names
from iwjax.io.dates import parse_date
from iwjax.io.kinds import holds_dates, holds_durations
from iwjax.io.moments import in_utc, read_moments
from iwjax.io.table import TEXT, Cells, Column, Notes, Roles, Table
from iwjax.io.values import spot_values

if TYPE_CHECKING:
    import pandas as pd

_ISO = re.compile(r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?)?")
_CENTURY = np.timedelta64(36_525, "D")
_ROWS_SEEN = 400
_FEWEST_STEPS = 30  # even ones that show a series


class Dates(NamedTuple):
    """A column of dates as text, and the table's columns that it was made of."""

    column: Column
    sources: list[Column]


def dates_among(table: Table, columns: list[Column]) -> list[Dates]:
    """Return the columns of dates; or else the year, month and day as one; or else the index."""
    if found := [Dates(column, [column]) for column in columns if _is_dated(column)]:
        return found
    if assembled := _from_parts(columns):
        return [assembled]
    return [Dates(table.index, [])] if table.index else []


def moments_of(table: Table, column: Column, order: str | None, notes: Notes) -> np.ndarray:
    """Return each row's moment by its own clock. Raise `DataError` for a cell that is no date."""
    if all(map(_ISO.fullmatch, column.glimpse)):
        with suppress(ValueError):  # the slower reading below names the cell
            if not np.isnat(moments := column.cells.astype("M8[us]")).any():
                return moments
    read = read_moments(table, {"date": column}, order, notes, local=True)
    moments = read.of["date"]
    if read.has_short_years and (ahead := moments > np.datetime64("now")).any():
        notes.cautions.append("took two-digit years that would lie in the future for the 1900s")
        return np.where(ahead, moments - _CENTURY, moments)
    return moments


def series_caution(table: Table, free: list[Column], roles: Roles, of_maxima: bool) -> str | None:
    """Return a caution if the `free` columns date the values less than a month apart.

    Repairs and failures have close dates too. So unless the values are to be fitted as maxima,
    the dates must be evenly spaced, and the values no lifetimes.
    """
    if not (values := roles.get("time")):
        return None
    are_times = names.is_time(values.name) or names.is_length(values.name)
    if not of_maxima and (are_times or holds_durations(values) or flags.flag_role(roles)):
        return None
    if not (found := dates_among(table, free)):
        return None
    column = found[0].column
    if by := roles.get("by"):
        column = column.rows(by.cells == by.cells[0])
    for moments in _likeliest_readings(column.rows(slice(_ROWS_SEEN))):
        steps = np.diff(np.unique(moments))
        is_even = len(steps) >= _FEWEST_STEPS and np.mean(steps == np.median(steps)) >= 0.75
        if not ((of_maxima or is_even) and are_too_close(_as_index(moments))):
            return None
    return (
        f"the dates in column {column.title} are less than a month apart, so the values are no "
        "annual maxima, and a return period would count their steps (--maxima YS takes the "
        "maximum of each year)"
    )


def _as_index(moments: np.ndarray) -> "pd.DatetimeIndex":
    import pandas as pd  # which takes longer than most files do

    return pd.DatetimeIndex(moments)


def _is_dated(column: Column) -> bool:
    cells = column.glimpse
    if holds_dates(column) or (cells and all(map(_ISO.fullmatch, cells))):
        return True
    is_named = bool(names.DATE & {*names.stem(column.name).split()})
    return is_named and bool(cells) and all(map(parse_date, cells))  # such as 20210325


def _from_parts(columns: list[Column]) -> Dates | None:
    """Return the dates in columns of the year, month and perhaps day; or of a year and its day."""

    def part(known: frozenset[str], most: int) -> Column | None:
        named = (c for c in columns if names.stem(c.name) in known and c.glimpse)
        return next((c for c in named if np.isin(spot_values(c), range(1, most + 1)).all()), None)

    year, month = part(names.CALENDAR_YEAR, 9999), part(names.MONTH, 12)
    if year and month:
        day = part(names.DAY, 31)
        text = _digits(year, 4) + "-" + _digits(month, 2) + "-" + (_digits(day, 2) if day else "01")
    elif year and (day := part(names.DAY_OF_YEAR, 366)):
        try:
            days = _digits(day, 1).astype(np.int64) - 1
            text = (_digits(year, 4).astype("M8[D]") + days).astype(TEXT)
        except ValueError:
            return None
    else:
        return None
    sources = [each for each in (year, month, day) if each]
    return Dates(Column("-".join(c.name for c in sources), year.position, text), sources)


def _digits(column: Column, width: int) -> Cells:
    return column.map(lambda cell: cell.removesuffix(".0").zfill(width), TEXT)


def _likeliest_readings(column: Column) -> list[np.ndarray]:
    """Return the column's moments in each order of day and month that makes the most dates."""
    written = [date for cell in column.distinct if (date := parse_date(cell))]
    readings = [
        np.array([in_utc(at) for date in written if (at := date.moment(order))], "M8[us]")
        for order in ("dmy", "mdy")
    ]
    return [each for each in readings if len(each) == max(map(len, readings))]
