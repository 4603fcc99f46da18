"""Columns of dates to moments, with one order of day and month for them all."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from iwjax.errors import DataError
from iwjax.io import faults
from iwjax.io.dates import FIRST_SHORT_YEAR, ORDERS, WrittenDate, parse_date
from iwjax.io.numerals import is_missing, is_number
from iwjax.io.table import Column, Notes, Roles, Table
from iwjax.io.wording import quote


@dataclass(frozen=True)
class DateColumns:
    moments: dict[str, NDArray[np.datetime64]]  # by role; NaT where an end date is absent
    has_zones: bool  # if so, the moments are in UTC
    has_short_years: bool


class _Cell(NamedTuple):
    column: Column
    text: str
    date: WrittenDate


def read_dates(table: Table, columns: Roles, asked: str | None, notes: Notes) -> DateColumns:
    """Read the columns in the order `asked`, or else in the only one that fits every cell."""
    cells = [cell for role, column in columns.items() for cell in _cells(table, column, role)]
    order = asked or _only_order(table, cells, notes)
    moments: dict[str, np.datetime64] = {}
    for cell in cells:
        moment = cell.date.moment(order)
        if moment is None:
            how = f" with the {ORDERS[order]}" if len(cell.date.orders) > 1 else ""
            advice = "Correct it, or change --date-order" if how and asked else "Correct it"
            raise DataError(f"{_show(table, cell)} is not a day of the calendar{how}. {advice}.")
        moments[cell.text] = _in_utc(moment)
    zoned = {cell.date.zone is not None: cell for cell in reversed(cells)}
    if len(zoned) == 2:
        raise DataError(
            f"{_show(table, zoned[True])} has a time zone, but {_show(table, zoned[False])} has "
            "none. Give every date its time and zone, or none a zone."
        )
    if any("mdy" in cell.date.orders[1:] for cell in cells):
        notes.units.append(f"dates with the {ORDERS[order]}")
    if has_short_years := any(cell.date.has_short_year for cell in cells):
        notes.units.append(f"two-digit years from {FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}")
    by_role = {
        role: np.array(list(map(moments.get, column.distinct)), "M8[us]")[column.codes()]
        for role, column in columns.items()
    }
    return DateColumns(by_role, True in zoned, has_short_years)


def _in_utc(moment: datetime) -> np.datetime64:
    local = np.datetime64(moment.replace(tzinfo=None), "us")
    offset = moment.utcoffset()
    return local - np.timedelta64(offset) if offset else local


def _cells(table: Table, column: Column, role: str) -> list[_Cell]:
    cells = []
    for text in column.distinct:
        if date := parse_date(text):
            cells.append(_Cell(column, text, date))
        elif not (role == "end" and is_missing(text)):
            row = column.find(text)
            raise DataError(f"{table.place(row, column)}: {_fault(table, column, row, role)}")
    return cells


def _fault(table: Table, column: Column, row: int, role: str) -> str:
    text = column.text(row)
    if is_missing(text):
        return faults.missing_cell(text, role)
    advice = "Write it like 2021-03-25, 2021-03-25 14:30 or 2021-03-25 14:30+01:00"
    if is_number(text):
        advice += (
            ". If it is a spreadsheet's day number, format the column as dates there; for "
            "columns of ages, use --entry and --time instead of --start and --end"
        )
    elif role == "end":
        advice += "; if the unit is still running, empty the cell and use --as-of"
    below = "" if role == "end" else faults.layout_advice(table, column, row)
    return faults.sheet_error(text) or f"{quote(text)} is not a date. {advice}.{below}"


def _show(table: Table, cell: _Cell) -> str:
    return f"{table.place(cell.column.find(cell.text), cell.column)}: {quote(cell.text)}"


def _only_order(table: Table, cells: list[_Cell], notes: Notes) -> str:
    undecided = [cell for cell in cells if len(cell.date.orders) > 1]
    proofs: dict[str, _Cell] = {}
    doubt = None
    for cell in undecided:
        day_first, month_first = cell.date.moment("dmy"), cell.date.moment("mdy")
        if bool(day_first) != bool(month_first):
            proofs.setdefault("dmy" if day_first else "mdy", cell)
        elif day_first != month_first:
            doubt = doubt or cell
    short = [cell for cell in undecided if "ymd" in cell.date.orders]
    year_first = bool(short) and short == undecided and all(c.date.moment("ymd") for c in short)
    third = " (or ymd if the year comes first)" if year_first else ""
    if len(proofs) == 2:
        raise DataError(
            f"{_show(table, proofs['dmy'])} has the day first, but {_show(table, proofs['mdy'])} "
            "has the month first. Write every date the same way round."
        )
    if doubt and not proofs:
        raise DataError(
            f"{_show(table, doubt)} can be read two ways, and no other date settles it. Use "
            f"--date-order dmy if the day comes first, or --date-order mdy if the month "
            f"does{third}."
        )
    if year_first and any("mdy" in cell.date.orders for cell in short):
        notes.cautions.append(
            f"took the year in {quote(short[0].text)} to come last (--date-order ymd puts it first)"
        )
    return next(iter(proofs), "dmy")
