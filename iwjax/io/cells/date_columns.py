"""Columns of dates to moments, with one order of day and month for them all."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from iwjax.errors import DataError
from iwjax.io.cells.numerals import is_missing, is_number
from iwjax.io.cells.table import Column, Notes, Roles, Table
from iwjax.io.cells.times import FIRST_SHORT_YEAR, ORDERS, WrittenDate, parse_date
from iwjax.io.cells.values import layout_advice, missing_cell, sheet_error
from iwjax.io.wording import quote


class _Cell(NamedTuple):
    text: str
    column: Column
    date: WrittenDate

    def cite(self, table: Table) -> str:
        return table.cite(self.column, self.text)


def read_moments(
    table: Table, dated: Roles, asked: str | None, notes: Notes, local: bool = False
) -> tuple[dict[str, np.ndarray], bool, bool]:
    """Returns the moments by role, whether they had zones, and whether any year had two digits.

    Only an "end" may be missing, and is then NaT. Dates with zones are given in UTC, or if `local`
    as their own clocks show them. Day and month are in the order `asked`, or the one that fits.
    """
    cells = [cell for role, column in dated.items() for cell in _cells(table, column, role)]
    order = asked or _only_order(table, cells, notes)
    known = {}
    for cell in cells:
        moment = cell.date.moment(order)
        if moment is None:
            how = f" with the {ORDERS[order]}" if len(cell.date.orders) > 1 else ""
            advice = "Correct it, or change --date-order" if how and asked else "Correct it"
            raise DataError(f"{cell.cite(table)} is not a day of the calendar{how}. {advice}.")
        known[cell.text] = in_utc(moment.replace(tzinfo=None) if local else moment)
    zoned = {cell.date.zone is not None: cell for cell in reversed(cells)}
    if len(zoned) == 2:
        raise DataError(
            f"{zoned[True].cite(table)} has a time zone, but {zoned[False].cite(table)} has none. "
            "Give every date its time and zone, or none a zone."
        )
    if any("mdy" in cell.date.orders[1:] for cell in cells):
        notes.units.append(f"dates with the {ORDERS[order]}")
    if has_short_years := any(max(map(len, cell.date.fields)) <= 2 for cell in cells):
        notes.units.append(f"two-digit years from {FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}")
    moments = {role: column.map(known.get, "M8[us]") for role, column in dated.items()}
    return moments, any(zoned), has_short_years


def in_utc(moment: datetime) -> np.datetime64:
    """Returns the moment without its zone, in UTC if it has one."""
    local = np.datetime64(moment.replace(tzinfo=None), "us")
    offset = moment.utcoffset()
    return local - np.timedelta64(offset) if offset else local


def _cells(table: Table, column: Column, role: str) -> list[_Cell]:
    cells = []
    for text in column.distinct:
        if date := parse_date(text):
            cells.append(_Cell(text, column, date))
        elif not (role == "end" and is_missing(text)):
            row = column.find(text)
            raise DataError(f"{table.place(row, column)}: {_fault(table, column, row, role)}")
    return cells


def _fault(table: Table, column: Column, row: int, role: str) -> str:
    text = column.text(row)
    if is_missing(text):
        return missing_cell(text, role)
    advice = "Write it like 2021-03-25, 2021-03-25 14:30 or 2021-03-25 14:30+01:00"
    if is_number(text):
        advice += ". If it is a spreadsheet's day number, format the column as dates there"
        if role != "date":
            advice += "; for columns of ages, use --entry and --time instead of --start and --end"
    elif role == "end":
        advice += "; if the unit is still running, empty the cell and use --as-of"
    below = "" if role == "end" else layout_advice(table, column, row)
    return sheet_error(text) or f"{quote(text)} is not a date. {advice}.{below}"


def _only_order(table: Table, cells: list[_Cell], notes: Notes) -> str:
    """Returns the one order of day and month that fits every cell."""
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
            f"{proofs['dmy'].cite(table)} has the day first, but {proofs['mdy'].cite(table)} "
            "has the month first. Write every date the same way round."
        )
    if doubt and not proofs:
        raise DataError(
            f"{doubt.cite(table)} can be read two ways, and no other date settles it. Use "
            f"--date-order dmy if the day comes first, or --date-order mdy if the month "
            f"does{third}."
        )
    if year_first and any("mdy" in cell.date.orders for cell in short):
        notes.cautions.append(
            f"took the year in {quote(short[0].text)} to come last (--date-order ymd puts it first)"
        )
    return next(iter(proofs), "dmy")
