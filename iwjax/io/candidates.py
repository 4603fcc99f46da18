"""Which column holds the values, when none was named."""

import re

import numpy as np

from iwjax.errors import DataError
from iwjax.io import flags, names
from iwjax.io.durations import could_be_time_of_day, has_time_units, is_duration, parse_duration
from iwjax.io.faults import bad_cell
from iwjax.io.kinds import (
    filled_cells,
    holds,
    holds_dates,
    holds_durations,
    is_measurement,
    is_numeric,
)
from iwjax.io.numerals import SHEET_ERROR, is_number, is_worded
from iwjax.io.table import Column, Notes, Roles, Table, titles

# How plainly a name says that its column holds lengths of time.
_SILENT, _PERHAPS, _PLAINLY = range(3)


def value_roles(table: Table, free: list[Column], roles: Roles, notes: Notes) -> Roles:
    """The column of values, or the two of interval ends, among the `free` columns."""
    has_flag = flags.flag_role(roles) is not None
    ends = _interval_ends(free)
    claims = {column: _PLAINLY if column in ends else _claim(column.name) for column in free}
    dates = [column for column in free if holds_dates(column)]
    numbers = [c for c in free if is_measurement(c) and not holds_durations(c)]
    best = max((claims[column] for column in numbers), default=_SILENT)
    durations = [
        c for c in free if could_be_durations(table, c) and not _yields(c, claims[c], best)
    ]
    if len(dates) > 1 and not durations and all(names.stem(c.name) in names.COUNT for c in numbers):
        raise DataError(
            f"no column holds the values, but {titles(dates)} hold dates. For lifetimes, "
            f"{_dates_advice(dates)}; or name the column of values with --time."
        )
    if not (numbers or durations) and (has_flag or "count" in roles):
        numbers = [c for c in free if is_numeric(c) and not names.is_label(c.name)]
    candidates = [column for column in free if column in numbers or column in durations]
    if ends and {*candidates} <= {*ends} and not has_flag:
        return {"lower": ends[0], "upper": ends[1]}
    _check_readable(table, free, candidates, claims)
    if has_flag and not any(names.stem(c.name) in names.DOUBTFUL for c in candidates):
        # Beside an event column, `time` is the value and the other numbers are covariates.
        timed = [c for c in candidates if names.is_time(c.name) or claims[c] == _PLAINLY]
        if numbers and all(_could_be_clock(c) and claims[c] < _PLAINLY for c in timed):
            timed = []
        candidates = (
            [c for c in candidates if c in timed or c in durations] if timed else candidates
        )
    elif numbers and best == _SILENT and [claims[c] for c in durations] == [_PLAINLY]:
        if not any(names.stem(c.name) in names.DOUBTFUL for c in numbers):
            candidates = durations
            notes.cautions.append(
                f"took the durations for the values, not {titles(numbers)} (--time chooses)"
            )
    chosen = _only(table, free, candidates, can_pool=not roles)
    if claims[chosen] == _SILENT and chosen in numbers:
        _note_passed_over(chosen, free, dates, notes)
    return {"time": chosen}


def could_be_durations(table: Table, column: Column) -> bool:
    """Whether the column holds durations that are not plainly times of day."""
    if not holds_durations(column) or names.stem(column.name) in names.LABEL:
        return False
    if not _could_be_clock(column) or _claim(column.name) == _PLAINLY:
        return True
    if names.is_moment(column.name):
        return False
    steps = np.diff([d.seconds for cell in column.glimpse if (d := parse_duration(cell))])
    is_log = len(steps) > 1 and steps[0] > 0 and bool((steps % 86_400 == steps[0]).all())
    # A date and the time after it are one moment, unless there is nothing else to fit.
    follows_date = any(c.position == column.position - 1 and holds_dates(c) for c in table.columns)
    is_bare = names.stem(column.name) in names.ANY_TIME or not column.name
    has_rival = any(c is not column and is_measurement(c) for c in table.columns)
    return not (has_rival and (is_log or (follows_date and is_bare)))


def is_doubtful_clock(column: Column) -> bool:
    """Whether neither the cells nor the name tell durations from times of day."""
    return _could_be_clock(column) and _claim(column.name) < _PLAINLY


def _could_be_clock(column: Column) -> bool:
    durations = filter(None, map(parse_duration, column.glimpse))
    return holds_durations(column) and all(map(could_be_time_of_day, durations))


def _claim(name: str) -> int:
    if names.is_length(name):
        return _PLAINLY
    return _PERHAPS if names.ANY_TIME & {*names.stem(name).split()} else _SILENT


def _yields(column: Column, claim: int, best: int) -> bool:
    """Whether names settle it in favour of a column of numbers."""
    return claim < best and (claim == _SILENT or _could_be_clock(column))


def _interval_ends(free: list[Column]) -> list[Column]:
    lower, upper = (
        [c for c in free if names.stem(c.name) in k] for k in (names.LOWER, names.UPPER)
    )
    return lower + upper if len(lower) == len(upper) == 1 else []


def _check_readable(
    table: Table, free: list[Column], candidates: list[Column], claims: dict[Column, int]
) -> None:
    """A column that looks like the data must not lose to another for being unreadable."""
    for column in free:
        rivals = [other for other in candidates if other is not column]
        best = max((claims[other] for other in rivals), default=_SILENT)
        if column in candidates:
            is_suspect = bool(rivals) and claims[column] > best
        else:
            is_suspect = _looks_like_data(column, claims[column], best)
        if not is_suspect:
            continue
        is_readable = is_duration if holds_durations(column) else is_number
        bad = [cell for cell in filled_cells(column) if not is_readable(cell)]
        if bad or not (column in candidates or filled_cells(column)):
            row = column.find(bad[0]) if bad else 0
            fault = bad_cell(table, column, row, "time", None if holds_durations(column) else ".")
            raise DataError(
                f"{fault} If column {column.title} does not hold the values, name the one that "
                f"does with --time, or use --ignore {column.argument}."
            )


def _looks_like_data(column: Column, claim: int, best: int) -> bool:
    """For a column that holds neither numbers nor durations."""
    if not column.glimpse or is_numeric(column) or holds_durations(column):
        return False
    if names.is_label(column.name) or (claim < _PLAINLY and holds_dates(column)):
        return False
    if holds(column, has_time_units) or holds(column, lambda cell: re.match(SHEET_ERROR, cell)):
        return claim > _SILENT or best == _SILENT
    if claim <= best:
        return False
    if not filled_cells(column):
        return True
    if claim == _PERHAPS:
        return holds(column, is_worded) and not names.is_moment(column.name)
    return not (flags.is_binary(column) or flags.is_worded(column))


def _only(table: Table, free: list[Column], candidates: list[Column], can_pool: bool) -> Column:
    if len(candidates) == 1:
        blank = [c for c in free if not c.glimpse and names.is_time(c.name)]
        if not blank or names.is_time(candidates[0].name):
            return candidates[0]
        candidates = candidates + blank
    if not candidates:
        raise DataError(
            f"none of the columns ({titles(table.columns)}) plainly holds the values. "
            "Name the one that does with --time."
        )
    # Pooling would also take in row numbers and flags.
    can_pool &= len(candidates) == len(table.columns)
    raise DataError(
        f"columns {titles(candidates)} could each hold the values. Choose one, as in --time "
        f"{candidates[0].argument}, and give any other its role (--count, --entry, or --lower and "
        f"--upper in place of --time){'; or use --pool if all are one sample' * can_pool}."
    )


def _dates_advice(dates: list[Column]) -> str:
    first, second = dates[:2]
    return f"use --start and --end, as in --start {first.argument} --end {second.argument}"


def _note_passed_over(
    chosen: Column, free: list[Column], dates: list[Column], notes: Notes
) -> None:
    """Nothing in the chosen column's name says that it, and not these, is the data."""
    clocks = [
        c for c in free if holds_durations(c) and _claim(c.name) and not names.is_moment(c.name)
    ]
    if clocks:
        notes.cautions.append(
            f"took column {clocks[0].title} for times of day "
            f"(--time {clocks[0].argument} reads it as durations)"
        )
    if len(dates) > 1:
        notes.cautions.append(
            f"took column {chosen.title} for the values (for lifetimes between the dates, "
            f"{_dates_advice(dates)})"
        )
