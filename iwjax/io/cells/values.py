"""What a column holds, its cells as numbers, and why a cell cannot be read.

No advice here is to delete a row: an odd cell is often a censored value, and a fit without those
is biased.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from iwjax.errors import DataError
from iwjax.io.cells import names, numerals
from iwjax.io.cells.numerals import (
    EXACT,
    LEFT,
    NUMBER,
    RIGHT,
    censoring,
    is_infinite,
    is_missing,
    is_number,
    is_open_end,
    is_spoilt,
    plain,
)
from iwjax.io.cells.times import has_time_units, is_date, is_duration
from iwjax.io.table import Column, Floats, Mask, Table
from iwjax.io.wording import quote

_BAD = (np.nan, EXACT)
_OPEN_TOWARDS = {"lower": "-", "upper": "+"}
# `float` alone would also take `1_000` and `nan`.
_NOT_PLAIN = {mark: re.compile(rf"[^0-9eE+\-\n{mark}]") for mark in NUMBER}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans("dD,", "ee.", ". '"),
}
_ENOUGH = 0.3  # the share of its cells that shows what a column was meant to hold
SKIP_ADVICE = "--skip-missing leaves out such rows"
_RUNNING = "If the unit had not failed, write the age it had reached and mark it as censored"
_WHERE_EMPTY = {
    "time": f"If the value is unknown, {SKIP_ADVICE}. {_RUNNING}.",
    "entry": f"Write 0 if the unit was observed from new. If that is unknown, {SKIP_ADVICE}.",
}
_OPEN_END = {"lower": "empty or -inf", "upper": "empty or inf"}
_LAST_ROWS = 5


class MarkedValues(NamedTuple):
    """A column's numbers, and which of them are marked as right- or left-censored."""

    numbers: Floats
    right: Mask
    left: Mask


def read_values(table: Table, column: Column, role: str, decimal: str) -> MarkedValues:
    """Every cell as a finite number; but an interval's open end is infinite, or nan if empty."""
    kinds = np.zeros(len(column.cells), np.int8)
    if not column.is_text:
        return checked_values(table, column, role, decimal, column.cells.astype(np.float64), kinds)
    numbers = np.zeros(len(column.cells))
    for rows, cells in column.chunks():
        if column.stored is not None and decimal == ",":
            stored = column.stored[rows]
            cells = [c.replace(".", ",") if s else c for c, s in zip(cells, stored, strict=True)]
        numbers[rows], kinds[rows] = _parse_all(cells, decimal)
        if role not in _OPEN_TOWARDS and not np.isfinite(numbers[rows]).all():
            break  # the first fault ends the reading
    return checked_values(table, column, role, decimal, numbers, kinds)


def checked_values(
    table: Table, column: Column, role: str, decimal: str | None, numbers: Floats, kinds: np.ndarray
) -> MarkedValues:
    """Refuse the first cell that gave no finite number, unless it is an interval's open end."""
    sign = _OPEN_TOWARDS.get(role)
    for row in map(int, np.flatnonzero(~np.isfinite(numbers))):
        cell = column.text(row)
        if not (sign and is_open_end(cell, sign)):
            raise DataError(bad_cell(table, column, row, role, decimal))
        if is_infinite(cell):
            numbers[row] = float(f"{sign}inf")
    return MarkedValues(numbers, kinds == RIGHT, kinds == LEFT)


def rough_values(cells: list[str]) -> Floats:
    """Numbers good enough to judge a layout by; nan for what is none."""
    decimal = "," if any("," in cell for cell in cells) else "."
    return np.array([_parse(cell, decimal)[0] for cell in cells], np.float64)


def spot_values(column: Column) -> Floats:
    """Return the `rough_values` of the column's `spots`."""
    return rough_values(column.spots.texts)


def numbers_rows(column: Column) -> bool:
    """Whether the column counts up or down in steps of one."""
    if len(column.cells) < 2 or (rough_values(column.glimpse).clip(-1e18, 1e18) % 1 != 0).any():
        return False
    try:
        numbers = column.cells.astype(np.float64)
    except ValueError:
        return False
    if not (np.abs(numbers) < 1e18).all():
        return False
    steps = np.diff(numbers)
    return bool((steps == 1).all() or (steps == -1).all())


def _parse_all(cells: list[str], decimal: str) -> tuple[Floats, Floats | int]:
    text = "\n".join(cells)
    if not _NOT_PLAIN[decimal].search(text) and text.count("\n") == len(cells) - 1:
        with suppress(ValueError):
            pointed = cells if decimal == "." else text.replace(",", ".").split("\n")
            return np.fromiter(map(float, pointed), np.float64, len(cells)), EXACT
    numbers, kinds = np.array([_parse(cell, decimal) for cell in cells], np.float64).T
    return numbers, kinds


def _parse(cell: str, decimal: str) -> tuple[float, int]:
    match = NUMBER[decimal].fullmatch(plain(cell))
    if not match:
        return _BAD
    prefix, digits, suffix = match.groups()
    kind = censoring(prefix, suffix)
    return _BAD if kind is None else (float(digits.translate(_TO_PYTHON[decimal])), kind)


def is_date_or_duration(cell: str) -> bool:
    return is_duration(cell) or is_date(cell)


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a duration or a date, and so not a name or a remark."""
    return is_number(cell) or is_date_or_duration(cell)


def filled_cells(column: Column) -> list[str]:
    """A glimpse of the cells that hold more than `NA` or an open end."""
    return [cell for cell in column.glimpse if not is_open_end(cell)]


def holds(column: Column, is_kind: Callable[[str], object]) -> bool:
    """Whether the column was meant to hold this kind of text, even if some are spoilt."""
    if column.is_plain:
        return False
    cells = filled_cells(column)
    return sum(bool(is_kind(cell)) for cell in cells) > _ENOUGH * len(cells)


def holds_durations(column: Column) -> bool:
    return holds(column, is_duration)


def holds_dates(column: Column) -> bool:
    return holds(column, is_date)


def is_numeric(column: Column) -> bool:
    """Whether the column was meant to hold numbers, even if some are spoilt or carry a unit."""
    cells = [cell for cell in column.glimpse if is_number(cell) or not is_spoilt(cell)]
    numbers = sum(is_number(cell) or _has_unit(cell) for cell in cells)
    return numbers > _ENOUGH * len(cells) or (not cells and any(map(_has_unit, column.glimpse)))


def _has_unit(cell: str) -> bool:
    match = re.fullmatch(r"[\d.,]+ ?(\D{1,8})", cell)
    return bool(match and names.is_unit(match[1]))


def refuse(table: Table, column: Column, wrong: Mask, reason: str) -> None:
    """Raise a `DataError` that quotes the column's first wrong cell, if there is one."""
    if wrong.any():
        row = int(wrong.argmax())
        cell = quote(column.text(row)) if column.text(row) else "the empty cell"
        raise DataError(f"{table.place(row, column)}: {cell} {reason}")


def missing_cell(cell: str, role: str) -> str:
    """The message for an empty or NA cell in a column of this role."""
    fault = f"{quote(cell)} is a missing value" if cell else "the cell is empty"
    return f"{fault}. {_WHERE_EMPTY.get(role, f'Fill it in; or {SKIP_ADVICE}.')}"


def bad_cell(table: Table, column: Column, row: int, role: str, decimal: str | None) -> str:
    """The message for a cell that is not a number, or not a duration if `decimal` is None."""
    place, cell = table.place(row, column), column.text(row)
    if fault := _known_fault(cell, role, decimal):
        return f"{place}: {fault}"
    kind, example = ("finite number", "12.5") if decimal else ("duration", "1:30:00")
    advice = "Correct it"
    if role in _OPEN_END:
        advice += f"; an open end is written {_OPEN_END[role]}"
    elif role == "time":
        advice += f"; a unit still running at {example} is written {example}+"
    return f"{place}: {quote(cell)} is not a {kind}. {advice}.{layout_advice(table, column, row)}"


def sheet_error(cell: str) -> str | None:
    """The message for a formula without a result, if the cell is one."""
    if cell == numerals.UNCALCULATED:
        return "the formula has no saved result. Open the workbook in a spreadsheet and save it."
    if re.match(numerals.SHEET_ERROR, cell):
        return f"{quote(cell)} is a spreadsheet error. Correct the formula, or write the value."
    return None


def layout_advice(table: Table, column: Column, row: int) -> str:
    """What to add where a bad cell may lie above or below the table."""
    if row == 0 and table.has_header_lines:
        return " If the data begin further down, give the line of names with --header."
    if row and (footer := table.rows_from(row)) <= _LAST_ROWS:
        below = map(column.text, range(row, len(column.cells)))
        if not any(is_number(cell) or is_duration(cell) or is_date(cell) for cell in below):
            return f" If the data end above it, use --footer {footer}."
    return ""


def _known_fault(cell: str, role: str, decimal: str | None) -> str | None:
    if is_missing(cell):
        return missing_cell(cell, role)
    if role == "time" and cell.lower() in numerals.NOT_DETECTED:
        return f"{quote(cell)} gives no limit. For a value below one, write <limit, such as <0.1."
    if role == "time" and is_infinite(cell, "+"):
        return f"{quote(cell)} is not a finite number. {_RUNNING}."
    if decimal is None and re.match(r"190[0-4]-", cell) and is_date(cell):
        return f"{quote(cell)} is a date among durations. In the spreadsheet, format it as [h]:mm."
    if is_date(cell):
        return (
            f"{quote(cell)} is a date. Write the value in its place; or, for lifetimes between "
            "two columns of dates, use --start and --end."
        )
    if decimal is None and is_number(cell):
        return f"{quote(cell)} has no unit, and the column holds durations. Write it as h:mm:ss."
    if decimal and is_duration(cell):
        return f"{quote(cell)} is a duration among plain numbers. Write the whole column one way."
    if has_time_units(cell):
        return (
            f"{quote(cell)} is a length of time in a spelling that is not read. Write the whole "
            "column as plain numbers in one unit, or as h:mm:ss."
        )
    if decimal and is_number(cell) and not NUMBER[decimal].fullmatch(plain(cell)):
        other = "," if decimal == "." else "."
        return (
            f"{quote(cell)} is not a number where the decimal mark is {quote(decimal)}. Write "
            f"every value with one mark; if that is {quote(other)}, use --decimal {other}"
        )
    return sheet_error(cell)
