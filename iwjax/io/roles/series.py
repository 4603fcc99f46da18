"""A dated series of values: its dates, whether it can be maxima, and the maxima of its blocks."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from iwjax.data.blocks import COVERAGE, Block, are_too_close, blocks_of, split_by_coverage
from iwjax.errors import DataError
from iwjax.grids.cf import fill_values
from iwjax.io.cells import flags, names
from iwjax.io.cells.date_columns import in_utc, read_moments
from iwjax.io.cells.numerals import is_infinite, is_missing
from iwjax.io.cells.table import TEXT, Column, Floats, Integers, Mask, Notes, Roles, Table, titles
from iwjax.io.cells.times import parse_date
from iwjax.io.cells.values import find_decimal, read_values
from iwjax.io.reading import ReadOptions, splitter
from iwjax.io.roles.assignment import find_column, find_roles, free_columns
from iwjax.io.roles.explanatory import read_labels
from iwjax.io.wording import listing, plural, quote, quoted

if TYPE_CHECKING:
    import pandas as pd

_ISO = re.compile(r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?)?")
_CENTURY = np.timedelta64(36_525, "D")
_ROWS_SEEN = 400
_FEWEST_STEPS = 30  # even ones that show a series
_YEAR = "year"
_OF_LIFETIMES = ("event", "censored", "cause", "count", "entry", "lower", "start")


class DateSource(NamedTuple):
    """A column of dates, and the table's columns that it was made of."""

    column: Column
    sources: list[Column]


def _dates_among(table: Table, columns: list[Column]) -> list[DateSource]:
    """Returns the columns of dates; or else the year, month and day as one; or else the index."""
    if found := [DateSource(column, [column]) for column in columns if _is_dated(column)]:
        return found
    if assembled := _from_parts(columns):
        return [assembled]
    return [DateSource(table.index, [])] if table.index else []


def _moments_of(table: Table, column: Column, order: str | None, notes: Notes) -> np.ndarray:
    """Returns each row's moment by its own clock. Raises if a cell is no date."""
    if all(map(_ISO.fullmatch, column.glimpse)):
        with suppress(ValueError):  # the slower reading below names the cell
            if not np.isnat(moments := column.cells.astype("M8[us]")).any():
                return moments
    by_role, _, has_short_years = read_moments(table, {"date": column}, order, notes, local=True)
    moments = by_role["date"]
    if has_short_years and (ahead := moments > np.datetime64("now")).any():
        notes.cautions.append("took two-digit years that would lie in the future for the 1900s")
        return np.where(ahead, moments - _CENTURY, moments)
    return moments


def series_caution(table: Table, free: list[Column], roles: Roles, *, always: bool) -> str | None:
    """Returns a caution if the `free` columns date the values less than a month apart.

    Repairs and failures have close dates too. So unless the caution is `always` wanted, the dates
    must be evenly spaced, and the values must not look like lifetimes.
    """
    if not (values := roles.get("time")):
        return None
    are_times = names.is_time(values.name) or names.is_length(values.name)
    if not always and (
        are_times or values.holds_durations or flags.flag_role(roles) or "cause" in roles
    ):
        return None
    if not (found := _dates_among(table, free)):
        return None
    column = found[0].column
    if by := roles.get("by"):
        column = column.rows(by.cells == by.cells[0])
    for moments in _likeliest_readings(column.rows(slice(_ROWS_SEEN))):
        steps = np.diff(np.unique(moments))
        is_even = len(steps) >= _FEWEST_STEPS and np.mean(steps == np.median(steps)) >= 0.75
        if not ((always or is_even) and are_too_close(_as_index(moments))):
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
    if column.holds_dates or (cells and all(map(_ISO.fullmatch, cells))):
        return True
    is_named = bool(names.DATE & {*names.stem(column.name).split()})
    return is_named and bool(cells) and all(map(parse_date, cells))  # such as 20210325


def _from_parts(columns: list[Column]) -> DateSource | None:
    """Returns the dates in columns of the year, month and perhaps day; or of a year and its day."""

    def part(known: frozenset[str], most: int) -> Column | None:
        named = (c for c in columns if names.stem(c.name) in known and c.glimpse)
        return next((c for c in named if np.isin(c.spot_values, range(1, most + 1)).all()), None)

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
    return DateSource(Column("-".join(c.name for c in sources), year.position, text), sources)


def _digits(column: Column, width: int) -> np.ndarray:
    return column.map(lambda cell: cell.removesuffix(".0").zfill(width), TEXT)


def _likeliest_readings(column: Column) -> list[np.ndarray]:
    """Returns the column's moments in each order of day and month that makes the most dates."""
    written = [day for cell in column.distinct if (day := parse_date(cell))]
    readings = [
        np.array([in_utc(at) for day in written if (at := day.moment(order))], "M8[us]")
        for order in ("dmy", "mdy")
    ]
    return [each for each in readings if len(each) == max(map(len, readings))]


def block_maxima(
    table: Table, frequency: str, options: ReadOptions, notes: Notes
) -> tuple[Table, Roles, ReadOptions]:
    """Returns the rows that hold the maxima, their roles, and the options to read them with.

    Each group has its own blocks. A covariate has the value that it had at the maximum, but
    `year` is that of the block's start.
    """
    dates = _choose_dates(table, options)
    moments = _moments_of(table, dates.column, options.date_order, notes)
    year = next((each for each in options.covariates if each.name.lower() == _YEAR), None)
    others = tuple(each for each in options.covariates if each is not year)
    ignore = (*options.ignore, *(column.position for column in dates.sources))
    roles = find_roles(table, replace(options, covariates=others, ignore=ignore), notes)
    for role in (role for role in _OF_LIFETIMES if role in roles):
        raise DataError(
            f"--maxima takes one plain column of values, but column {roles[role].title} is read "
            f"for --{role}. Name the values with --time, and use --ignore {roles[role].argument}."
        )
    decimal = find_decimal(table, [roles["time"]], options.decimal, notes)
    values, is_bound = _read_series(table, roles["time"], decimal, notes)
    coverage = COVERAGE if options.min_coverage is None else options.min_coverage
    found: dict[int, Block] = {}  # by the row of its maximum
    skipped: list[str] = []
    refused: dict[str, DataError] = {}
    for group, rows in _rows_by_group(roles).items():
        rows = rows[np.argsort(moments[rows], kind="stable")]
        own = _without_codes(values[rows], roles["time"], notes)
        if len(np.unique(moments[rows])) < 0.99 * len(rows):  # more than changes of the clock
            notes.cautions.append(
                f"took rows with one date in column {dates.column.title} for one series (if they "
                "are of several, name their column with --by)"
            )
        try:
            kept, short = _block_peaks(moments[rows], own, frequency, coverage, dates.column.name)
        except DataError as error:
            refused[group] = error
            continue
        found |= {int(rows[peak]): block for peak, block in kept.items()}
        in_group = f" in {quote(group)}" if group else ""
        skipped += [f"{block.label:%Y-%m-%d}{in_group}" for block in short]
    if not found:
        raise next(iter(refused.values()))
    if refused:
        notes.cautions.append(f"left out {quoted(refused)}, in which no block has enough values")
    chosen = np.array(list(found))
    if is_bound.sum() > is_bound[chosen].sum():
        notes.cautions.append("passed over values marked as lower bounds, which could be maxima")
    if skipped:
        notes.cautions.append(
            f"left out {plural(len(skipped), 'block')} with values at under {100 * coverage:g}% of "
            f"the steps, at {listing(skipped)} (--min-coverage sets that share)"
        )
    notes.units.append(
        f"the maxima of {plural(len(table.lines), 'row')} in blocks of {frequency}, dated by "
        f"column {dates.column.title}"
    )
    roles |= {f"date {column.position}": column for column in dates.sources}
    table, roles = table.rows_with_roles(chosen, roles)
    if year:
        years = np.array([cast(date, block.label).year for block in found.values()])
        roles[year.role] = Column(year.name, len(table.columns) + 1, years)
        table = replace(table, columns=[*table.columns, roles[year.role]])
    return table, roles, replace(options, decimal="," if decimal == "," else options.decimal)


def _choose_dates(table: Table, options: ReadOptions) -> DateSource:
    if options.date is not None:
        column = find_column(table, options.date, "date")
        return DateSource(column, [column])
    found = _dates_among(table, free_columns(table, {}, options))
    if len(found) > 1:
        raise DataError(
            f"columns {titles([each.column for each in found])} could each date the values. "
            f"Choose one, as in --date {found[0].column.argument}."
        )
    if not found:
        raise DataError(
            "--maxima needs a column of dates, or columns named year, month and day, but the "
            f"columns are {titles(table.columns)}. If one holds dates, name it with --date."
        )
    return found[0]


def _read_series(table: Table, column: Column, decimal: str, notes: Notes) -> tuple[Floats, Mask]:
    """Returns the values, with `nan` for those that are missing, and which are lower bounds."""
    missing = column.where(is_missing)
    is_word = column.where(lambda cell: cell.isalpha() and not is_infinite(cell)) & ~missing
    if is_word.any():  # such as Ice, or T for a trace
        _note_missing(quoted(column.rows(is_word).distinct), column, notes)
    present = ~(is_word | missing)
    read = read_values(table.rows(present), column.rows(present), "time", decimal)
    values, is_bound = np.full(len(present), np.nan), np.zeros(len(present), bool)
    values[present], is_bound[present] = read.numbers, read.right
    return values, is_bound


def _rows_by_group(roles: Roles) -> dict[str, Integers]:
    """Returns the rows of each group, or all the rows under no name."""
    rows = np.arange(len(roles["time"].cells))
    if "by" not in roles:
        return {"": rows}
    groups, index = read_labels(roles["by"], "groups", Notes())
    return dict(zip(groups, splitter(index)(rows), strict=True))


def _without_codes(values: Floats, column: Column, notes: Notes) -> Floats:
    """Returns the values with `nan` for a code such as -9999, which a maximum would hide or be."""
    ends = fill_values.outline(values[None], fill_values.USUAL)
    if not fill_values.has_fill(ends)[0]:
        return values
    is_code = ~((values >= ends[0, 2]) & (values <= ends[0, 3])) & ~np.isnan(values)
    _note_missing(listing([f"{code:g}" for code in np.unique(values[is_code])]), column, notes)
    return np.where(is_code, np.nan, values)


def _note_missing(codes: str, column: Column, notes: Notes) -> None:
    notes.cautions.append(f"took {codes} in column {column.title} for a missing value")


def _block_peaks(
    moments: np.ndarray, values: Floats, frequency: str, coverage: float, name: str
) -> tuple[dict[int, Block], list[Block]]:
    """Returns a sorted series' full enough blocks by the place of their peaks, and the rest."""
    dates, firsts = np.unique(moments, return_index=True)
    is_seen = np.logical_or.reduceat(~np.isnan(values), firsts)
    blocks = blocks_of(_as_index(dates), frequency, name)
    # A block is judged by its dates that have a value, so its ends are counted among those.
    seen = np.append(0, np.cumsum(is_seen))
    counted = [each._replace(start=seen[each.start], stop=seen[each.stop]) for each in blocks]
    covered, short = split_by_coverage(counted, frequency, coverage)
    edges = np.append(firsts[is_seen], len(moments))
    peaks = [edges[b.start] + np.nanargmax(values[edges[b.start] : edges[b.stop]]) for b in covered]
    return dict(zip(peaks, covered, strict=True)), short
