"""Which column holds the values, when none was named."""

import re
from typing import NoReturn

import numpy as np

from iwjax.errors import DataError
from iwjax.io.cells import flags, names
from iwjax.io.cells.numerals import is_number, is_worded_number
from iwjax.io.cells.table import Column, Notes, Roles, Table, rough_values, titles
from iwjax.io.cells.times import has_time_units, is_duration, parse_duration
from iwjax.io.cells.values import bad_cell, sheet_error

_FEWEST_TICKS = 6  # evenly spaced times that show a clock
_SILENT, _PERHAPS, _PLAINLY = range(3)  # how a name claims that its column holds the values
_YEAR = re.compile(r"(?:1[6-9]|2[0-2])\d\d")


def value_roles(
    table: Table, free: list[Column], roles: Roles, notes: Notes, maxima: bool
) -> Roles:
    """Returns the column of values, or the two of interval ends, among the `free` columns."""
    has_flag = flags.flag_role(roles) is not None or "cause" in roles
    if maxima:
        free = [column for column in free if not _names_blocks(column)]
    ends = _interval_ends(free)
    claims = {column: _PLAINLY if column in ends else _claim(column.name) for column in free}
    dates = [column for column in free if column.holds_dates]
    numbers = [c for c in free if is_measurement(c) and not c.holds_durations]
    # Beside an event column, `age (years)` is a covariate.
    rivals = [c for c in numbers if not has_flag or names.is_time(c.name)]
    best = max((claims[column] for column in rivals), default=_SILENT)
    durations = [
        column
        for column in free
        if could_be_durations(column) and not _stamps_rows(table, column, rivals)
        if claims[column] > _SILENT or not any(names.is_bare_time(c.name) for c in rivals)
    ]
    if len(dates) > 1 and not durations and all(names.is_count(c.name) for c in numbers):
        raise DataError(
            f"no column holds the values, but {titles(dates)} hold dates. For lifetimes, "
            f"{_dates_advice(dates)}; or name the column of values with --time."
        )
    if not (numbers or durations) and (has_flag or "count" in roles):
        numbers = [column for column in free if column.holds_quantities]
    candidates = [column for column in free if column in numbers or column in durations]
    # Beside an event column, other numbers are covariates unless they are named as times.
    if ends and all(c in ends or (has_flag and c not in rivals + durations) for c in candidates):
        return {"lower": ends[0], "upper": ends[1]}
    is_unrivalled = all(claims[column] == _SILENT for column in candidates)
    for column in free:
        if column not in candidates and _looks_like_data(column, claims[column], is_unrivalled):
            _refuse_unreadable(table, column, _bad_cells(column) or column.glimpse)
    if not any(names.stem(c.name) in names.DOUBTFUL for c in candidates):
        if has_flag and not maxima:
            candidates = _beside_events(candidates, durations)
        elif numbers and best == _SILENT and [claims[c] for c in durations] == [_PLAINLY]:
            candidates = durations
            notes.cautions.append(
                f"took the durations for the values, not {titles(numbers)} (--time chooses)"
            )
    if len(candidates) == 1 and not names.is_time(candidates[0].name):
        # Formulas without saved results leave such a column empty.
        is_unclaimed = claims[candidates[0]] == _SILENT
        for empty in (column for column in free if not column.glimpse):
            if names.is_time(empty.name) or (is_unclaimed and names.is_length(empty.name)):
                candidates.append(empty)
    if len(candidates) != 1:
        _refuse_to_choose(table, candidates, claims)
    if candidates[0] in numbers:
        _note_passed_over(candidates[0], free, dates, notes)
    return {"time": candidates[0]}


def is_measurement(column: Column) -> bool:
    """Returns whether the column's numbers could be the sample, and do not only label the rows."""
    if column.is_row_names or not column.holds_quantities:
        return False
    if names.stem(column.name) in names.YEAR and (rough_values(column.glimpse) >= 1000).all():
        return False
    if names.is_time(column.name) or names.stem(column.name) == "start":
        return True
    return not (flags.is_binary(column) or column.counts_rows)


def could_be_durations(column: Column) -> bool:
    """Returns whether the column holds durations, and is not named as a label or a time of day."""
    if not column.holds_durations or names.stem(column.name) in names.LABEL:
        return False
    return not (is_doubtful_clock(column) and names.is_moment(column.name))


def is_doubtful_clock(column: Column) -> bool:
    """Returns whether neither the cells nor the name tell durations from times of day."""
    durations = filter(None, map(parse_duration, column.glimpse))
    could_be_clock = column.holds_durations and all(d.could_be_time_of_day for d in durations)
    return could_be_clock and not names.is_length(column.name)


def _names_blocks(column: Column) -> bool:
    """Returns whether the column says when each maximum came: it is a year, or counts the rows."""
    stem = names.stem(column.name)
    # `max of year` may be the values, so a longer name needs cells that are years too.
    is_year = bool(names.YEAR & {*stem.split()}) and all(map(_YEAR.fullmatch, column.glimpse))
    return is_year or stem in names.YEAR or (names.is_time(column.name) and column.counts_rows)


def _stamps_rows(table: Table, column: Column, numbers: list[Column]) -> bool:
    """Returns whether the column says when the numbers beside it were logged."""
    stems = {names.stem(c.name) for c in numbers if not names.is_count(c.name)}
    if not (stems and is_doubtful_clock(column)):
        return False
    steps = np.diff([d.seconds for cell in column.glimpse if (d := parse_duration(cell))])
    ticks = len(steps) >= _FEWEST_TICKS - 1 and steps[0] > 0 and (steps % 86_400 == steps[0]).all()
    follows_date = any(c.position == column.position - 1 and c.holds_dates for c in table.columns)
    is_bare = names.stem(column.name) in names.ANY_TIME or not column.name
    are_named = stems <= names.VALUE or any(names.is_length(c.name) for c in numbers)
    return bool(ticks or follows_date or (is_bare and are_named))


def _claim(name: str) -> int:
    """Returns how plainly a name says that its column holds lengths of time."""
    if names.is_length(name):
        return _PLAINLY
    return _PERHAPS if names.ANY_TIME & {*names.stem(name).split()} else _SILENT


def _beside_events(candidates: list[Column], durations: list[Column]) -> list[Column]:
    """Returns the candidates that are times. Beside an event column, the rest are covariates."""
    lengths = [c for c in durations if names.is_length(c.name)]
    timed = [c for c in candidates if names.is_time(c.name) or c in lengths]
    if all(map(is_doubtful_clock, timed)):
        return candidates
    return [c for c in candidates if c in timed or c in durations]


def _interval_ends(free: list[Column]) -> list[Column]:
    lower = [column for column in free if names.stem(column.name) in names.LOWER]
    upper = [column for column in free if names.stem(column.name) in names.UPPER]
    return lower + upper if len(lower) == len(upper) == 1 else []


def _looks_like_data(column: Column, claim: int, is_unrivalled: bool) -> bool:
    """Returns whether an unreadable column seems meant as the values, so that none may win."""
    if not column.glimpse or column.holds_numbers or column.holds_durations:
        return False
    if names.is_label(column.name) or (claim < _PLAINLY and column.holds_dates):
        return False
    if column.holds(has_time_units) or column.holds(sheet_error):
        return claim > _SILENT or is_unrivalled
    if claim == _SILENT or not is_unrivalled:
        return False
    if not column.filled:
        return True
    if claim == _PERHAPS:
        return column.holds(is_worded_number) and not names.is_moment(column.name)
    return not (
        flags.is_binary(column) or flags.spells_statuses(column) or column.holds(names.is_unit)
    )


def _bad_cells(column: Column) -> list[str]:
    is_readable = is_duration if column.holds_durations else is_number
    return [cell for cell in column.filled if not is_readable(cell)]


def _refuse_unreadable(table: Table, column: Column, bad: list[str]) -> NoReturn:
    decimal = None if column.holds_durations else "."
    raise DataError(
        f"{bad_cell(table, column, column.find(bad[0]), 'time', decimal)} If column "
        f"{column.title} does not hold the values, name the one that does with --time."
    )


def _refuse_to_choose(
    table: Table, candidates: list[Column], claims: dict[Column, int]
) -> NoReturn:
    if not candidates:
        raise DataError(
            f"none of the columns ({titles(table.columns)}) plainly holds the values. "
            "Name the one that does with --time."
        )
    likeliest = max(candidates, key=lambda column: (bool(column.glimpse), claims[column]))
    if bad := _bad_cells(likeliest):
        _refuse_unreadable(table, likeliest, bad)
    if ends := _interval_ends(candidates):
        raise DataError(
            f"columns {titles(candidates)} could each hold the values. For intervals, use --lower "
            f"{ends[0].argument} --upper {ends[1].argument}; or else choose one with --time."
        )
    # Pooling would also take in row numbers and flags.
    are_durations = {column.holds_durations for column in candidates}
    can_pool = len(candidates) == len(table.columns) and len(are_durations) < 2
    # Times of day look just like short durations, so favour neither them nor the numbers.
    shown = candidates[:2] if any(are_durations) else [likeliest]
    examples = " or ".join(f"--time {column.argument}" for column in shown)
    raise DataError(
        f"columns {titles(candidates)} could each hold the values. Choose one, as in "
        f"{examples}, and give any other its role (--count or --entry); or name an "
        "interval's ends with --lower and --upper"
        + ("; or use --pool if all the numbers are one sample." if can_pool else ".")
    )


def _dates_advice(dates: list[Column]) -> str:
    first, second = dates[:2]
    return f"use --start and --end, as in --start {first.argument} --end {second.argument}"


def _note_passed_over(
    chosen: Column, free: list[Column], dates: list[Column], notes: Notes
) -> None:
    """Warns of each column that could have been the data instead of the chosen numbers."""
    is_named = _claim(chosen.name) > _SILENT
    others = [column for column in free if column is not chosen and column.holds_durations]
    if clocks := [column for column in others if not is_named or could_be_durations(column)]:
        notes.cautions.append(
            f"took column {chosen.title} for the values, not the times in {clocks[0].title} "
            f"(--time {clocks[0].argument} reads those as durations)"
        )
    if len(dates) > 1 and not names.is_bare_time(chosen.name):
        notes.cautions.append(
            f"took column {chosen.title} for the values (for lifetimes between the dates, "
            f"{_dates_advice(dates)})"
        )
