"""Why a cell cannot be read as a value, and what to do about it.

No advice here is to delete a row: an odd cell is often a censored value, and a fit without those
is biased.
"""

import re

from iwjax.errors import DataError
from iwjax.io import numerals
from iwjax.io.dates import is_date
from iwjax.io.durations import has_time_units, is_duration
from iwjax.io.numerals import NUMBER, is_infinite, is_missing, is_number, plain
from iwjax.io.table import Column, Mask, Table
from iwjax.io.wording import quote

SKIP_ADVICE = "--skip-missing leaves out such rows"

_RUNNING = "If the unit had not failed, write the age it had reached and mark it as censored"
_WHERE_EMPTY = {
    "time": f"If the value is unknown, {SKIP_ADVICE}. {_RUNNING}.",
    "entry": f"Write 0 if the unit was observed from new. If that is unknown, {SKIP_ADVICE}.",
}
_OPEN_END = {"lower": "empty or -inf", "upper": "empty or inf"}
_LAST_ROWS = 5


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
