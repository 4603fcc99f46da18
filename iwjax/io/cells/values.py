"""A column's cells to numbers: the decimal mark, the censoring marks, and why a cell is bad.

No advice here is to delete a row: an odd cell is often a censored value, and a fit without those
is biased.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, NoReturn

import numpy as np

from iwjax.errors import DataError
from iwjax.io.cells import numerals
from iwjax.io.cells.numerals import NUMBER, is_missing, is_number, is_open_end, plain
from iwjax.io.cells.table import Column, Floats, Mask, Notes, Table
from iwjax.io.cells.times import has_time_units, is_date, is_duration, is_value
from iwjax.io.wording import quote

_OPEN_TOWARDS = {"lower": "-", "upper": "+"}
# `float` alone would also take `1_000` and `nan`.
_NOT_PLAIN = {mark: re.compile(rf"[^0-9eE+\-\n{mark}]") for mark in NUMBER}
_OTHER = {".": ",", ",": "."}
# A line of this form could be a thousand or so, or a little over one.
_EITHER_WAY = r"[^\d\n.,]{{0,4}}[1-9]\d{{0,2}}[{mark}]\d{{3}}[^\d\n.,eE]{{0,2}}$"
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
    """Returns every cell as a finite number. An interval's open end is infinite, or else nan."""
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
    """Refuses the first cell that gave no finite number, unless it is an interval's open end."""
    sign = _OPEN_TOWARDS.get(role)
    for row in map(int, np.flatnonzero(~np.isfinite(numbers))):
        cell = column.text(row)
        if not (sign and is_open_end(cell, sign)):
            raise DataError(bad_cell(table, column, row, role, decimal))
        if numerals.is_infinite(cell):
            numbers[row] = float(f"{sign}inf")
    return MarkedValues(numbers, kinds == numerals.RIGHT, kinds == numerals.LEFT)


def _parse_all(cells: list[str], decimal: str) -> tuple[Floats, Floats | int]:
    text = "\n".join(cells)
    if not _NOT_PLAIN[decimal].search(text) and text.count("\n") == len(cells) - 1:
        with suppress(ValueError):
            pointed = cells if decimal == "." else text.replace(",", ".").split("\n")
            return np.fromiter(map(float, pointed), np.float64, len(cells)), numerals.EXACT
    parsed = np.array([numerals.parse_number(cell, decimal) for cell in cells], np.float64)
    return parsed[:, 0], parsed[:, 1]


def find_decimal(table: Table, used: list[Column], asked: str | None, notes: Notes) -> str:
    """Returns the decimal mark of the `used` columns. Raises if they can be read two ways."""
    if asked is not None:
        if asked not in _OTHER:
            raise DataError(f"--decimal takes . or , and not {quote(asked)}.")
        return asked
    texts = [text for column in used for text in _written_cells(column)]
    present = [mark for mark in _OTHER if any(mark in text for text in texts)]
    for mark in present:
        # Only a number with thousands can have both marks, or one of them twice.
        grouped = rf"^[^\n.,]*[{mark}]\d{{3}}[.,].*"
        if _first_number(texts, grouped, _OTHER[mark]):
            return _OTHER[mark]
    decimal = rf"^(?!{_EITHER_WAY})[^\n.,]*[{{mark}}].*"
    proven = [mark for mark in present if _first_number(texts, decimal.format(mark=mark), mark)]
    if len(proven) == 2:  # the cells with the rarer mark are then reported as bad
        return max(proven, key=lambda mark: sum(text.count(mark) for text in texts))
    for mark in present:
        either_way = "^" + _EITHER_WAY.format(mark=mark)
        if mark not in proven and (doubtful := _first_number(texts, either_way, mark)):
            alone = len(present) == 1
            settled = _settle_mark(table, used, texts, doubtful, notes) if alone else None
            return settled or _refuse_doubtful(table, used, doubtful)
    return proven[0] if proven else "."


def _written_cells(column: Column) -> Iterator[str]:
    """Yields the cells that were typed as text, a line each, in pieces of bounded size."""
    if column.is_text:
        cells = column.cells if column.stored is None else column.cells[~column.stored]
        for _, chunk in Column("", 0, cells).chunks():
            text = "\n".join(chunk)
            yield text if text.isascii() else "\n".join(map(plain, chunk))


def _first_number(texts: list[str], pattern: str, decimal: str) -> str | None:
    """Returns the first cell that matches and is a number with this decimal mark."""
    for text in texts:
        for match in re.finditer(pattern, text, re.MULTILINE):
            if NUMBER[decimal].fullmatch(match[0]):
                return match[0]
    return None


def _settle_mark(
    table: Table, used: list[Column], texts: list[str], example: str, notes: Notes
) -> str | None:
    """Returns the mark of values that are all like `1.234` or `1,234`, if other cells show it."""
    if "." in example and table.delimiter == ",":
        return "."
    elsewhere = {
        marks[0]
        for column in table.columns
        if column not in used and column.is_text and column.stored is None
        if all(map(is_number, column.glimpse))
        for cell in column.glimpse
        if len(marks := [mark for mark in NUMBER if NUMBER[mark].fullmatch(plain(cell))]) == 1
    }
    if len(elsewhere) == 1 and (mark := elsewhere.pop()) in example:
        return mark
    if "," in example or any(
        "," in cell and is_number(cell) for c in table.columns for cell in c.glimpse
    ):
        return None
    # Beside a bare 850, 1.200 may well be twelve hundred.
    with_points = [text for text in texts if "." in text]
    if any(re.search(r"^[^\d\n]{0,4}\d+[^\d\n.]{0,2}$", text, re.M) for text in with_points):
        return None
    if table.delimiter == ";":
        notes.cautions.append(
            f"took the point in {quote(example)} as a decimal mark (--decimal , reads thousands)"
        )
    return "."


def _refuse_doubtful(table: Table, used: list[Column], example: str) -> NoReturn:
    place = ""
    for column in used:
        if column.is_text and (rows := column.where(lambda cell: plain(cell) == example)).any():
            place = f"{table.place(int(rows.argmax()), column)}: "
            break
    mark = "," if "," in example else "."
    raise DataError(
        f"{place}{quote(example)} can be read two ways. Use --decimal {mark} if it is "
        f"{example.replace(',', '.')}, or --decimal {_OTHER[mark]} if it is "
        f"{example.replace(mark, '')}."
    )


def refuse(table: Table, column: Column, wrong: Mask, reason: str) -> None:
    """Raises a `DataError` that quotes the column's first wrong cell, if there is one."""
    if wrong.any():
        row = int(wrong.argmax())
        cell = quote(column.text(row)) if column.text(row) else "the empty cell"
        raise DataError(f"{table.place(row, column)}: {cell} {reason}")


def missing_cell(cell: str, role: str) -> str:
    """Returns the message for an empty or NA cell in a column of this role."""
    fault = f"{quote(cell)} is a missing value" if cell else "the cell is empty"
    return f"{fault}. {_WHERE_EMPTY.get(role, f'Fill it in; or {SKIP_ADVICE}.')}"


def bad_cell(table: Table, column: Column, row: int, role: str, decimal: str | None) -> str:
    """Returns the message for a cell that is no number, or no duration if `decimal` is None."""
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
    """Returns the message for a formula without a result, if the cell is one."""
    if cell == numerals.UNCALCULATED:
        return "the formula has no saved result. Open the workbook in a spreadsheet and save it."
    if re.match(numerals.SHEET_ERROR, cell):
        return f"{quote(cell)} is a spreadsheet error. Correct the formula, or write the value."
    return None


def layout_advice(table: Table, column: Column, row: int) -> str:
    """Returns a sentence of advice if a bad cell may lie above or below the table, or else ""."""
    if row == 0 and table.has_header_lines:
        return " If the data begin further down, give the line of names with --header."
    if row and (footer := table.rows_from(row)) <= _LAST_ROWS:
        below = map(column.text, range(row, len(column.cells)))
        if not any(map(is_value, below)):
            return f" If the data end above it, use --footer {footer}."
    return ""


def _known_fault(cell: str, role: str, decimal: str | None) -> str | None:
    if is_missing(cell):
        return missing_cell(cell, role)
    if role == "time" and cell.lower() in numerals.NOT_DETECTED:
        return f"{quote(cell)} gives no limit. For a value below one, write <limit, such as <0.1."
    if role == "time" and numerals.is_infinite(cell, "+"):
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
        other = _OTHER[decimal]
        return (
            f"{quote(cell)} is not a number where the decimal mark is {quote(decimal)}. Write "
            f"every value with one mark; if that is {quote(other)}, use --decimal {other}"
        )
    return sheet_error(cell)
