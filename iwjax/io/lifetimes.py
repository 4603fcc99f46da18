"""Two columns of dates to lifetimes in days."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from iwjax.errors import DataError
from iwjax.io import faults, flags
from iwjax.io.dates import FIRST_SHORT_YEAR, ORDERS, WrittenDate, parse_date
from iwjax.io.faults import SKIP_ADVICE, refuse
from iwjax.io.kinds import holds_dates
from iwjax.io.numerals import UNKNOWN, is_missing, is_number
from iwjax.io.options import ReadOptions
from iwjax.io.table import Column, Floats, Mask, Notes, Roles, Table
from iwjax.io.values import Values
from iwjax.io.wording import plural, quote

_DAY = np.timedelta64(1, "D")
_PLACEHOLDER = np.datetime64("2999")  # databases write 2999 or 9999 for "not yet"


class _Cell(NamedTuple):
    text: str
    column: Column
    date: WrittenDate

    def cite(self, table: Table) -> str:
        return table.cite(self.column, self.text)


def running_units(roles: Roles) -> Mask:
    """The rows without an end date, unless the event column says that they failed."""
    empty = roles["end"].where(lambda cell: is_missing(cell) and cell.lower() not in UNKNOWN)
    flag = flags.flag_role(roles)
    return empty & ~flags.rows_saying(roles[flag], flag, observed=True) if flag else empty


def read_lifetimes(
    table: Table, roles: Roles, options: ReadOptions, notes: Notes
) -> tuple[Values, Floats | None]:
    """The days from start to end or to the as-of date, and to entry if that holds dates too."""
    running = running_units(roles)
    dated = ["start", "end", *["entry"] * ("entry" in roles and holds_dates(roles["entry"]))]
    cells = [cell for role in dated for cell in _cells(table, roles[role], role)]
    known = _moments(table, cells, options.date_order, notes)
    moments = {role: roles[role].map(known.get, "M8[us]") for role in dated}
    start, end = moments["start"], moments["end"]
    has_zones = any(cell.date.zone for cell in cells)
    if has_short_years := any(cell.date.has_short_year for cell in cells):
        notes.units.append(f"two-digit years from {FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}")
    _check_ends(table, roles, start, end, running, has_short_years)
    if options.as_of is not None:
        as_of, limit, text = _as_of(options.as_of, options.date_order, has_zones)
        for role in ("start", "end"):
            late = f"is after the as-of date, {text}. Correct it, or give a later --as-of."
            refuse(table, roles[role], moments[role] > limit, late)
        end = np.where(running, np.maximum(as_of, start), end)
        notes.units.append(f"{plural(int(running.sum()), 'unit')} still running on {text}")
    else:
        refuse(
            table,
            roles["end"],
            running,
            f"gives no end date, so the unit is still running ({running.sum():,} of "
            f"{len(running):,} are). Name the last day of observation with --as-of, such as "
            "--as-of YYYY-MM-DD: running units are censored there, and a fit without them is "
            "biased.",
        )
    # A unit put to work after observation began was seen from new.
    entry = np.maximum((moments["entry"] - start) / _DAY, 0) if "entry" in moments else None
    return Values((end - start) / _DAY, running, np.zeros_like(running)), entry


def _check_ends(
    table: Table, roles: Roles, start: np.ndarray, end: np.ndarray, running: Mask, short_years: bool
) -> None:
    absent = (
        "gives no end date, yet the unit is not shown as running. Fill in the date; or, if it is "
        f"unknown, {SKIP_ADVICE}."
    )
    unreal = "is not a real end date. If the unit is still running, empty the cell and use --as-of."
    refuse(table, roles["end"], np.isnat(end) & ~running, absent)
    refuse(table, roles["end"], end >= _PLACEHOLDER, unreal)
    if (early := end < start).any():
        advice = "Correct one of the two"
        if not (end > start).any():
            advice += ", or exchange --start and --end"
        if short_years:
            advice += ", or write the years in full"
        began = quote(roles["start"].text(int(early.argmax())))
        refuse(table, roles["end"], early, f"is before the start, {began}. {advice}.")


def _as_of(
    given: str | date, order: str | None, has_zones: bool
) -> tuple[np.datetime64, np.datetime64, str]:
    """The moment of censoring, the last moment that is not after it, and it in words."""
    written = parse_date(str(given))
    orders = [order] if order else ["dmy", "mdy"]
    moments = {written.moment(each) for each in orders} - {None} if written else set()
    moment: datetime | None = moments.pop() if len(moments) == 1 else None
    if not (written and moment):
        fault = "can be read two ways" if moments else "is not a date"
        raise DataError(f"--as-of {quote(str(given))} {fault}. Write it as YYYY-MM-DD.")
    if moment.tzinfo and not has_zones:
        raise DataError("--as-of has a time zone and the dates have none. Leave it out.")
    text = str(moment if written.clock or moment.tzinfo else moment.date())
    if has_zones and not moment.tzinfo:
        text += " UTC"
    # A bare date admits whatever happened in the course of that day.
    slack = timedelta(0) if written.clock else timedelta(days=1, microseconds=-1)
    return _in_utc(moment), _in_utc(moment) + np.timedelta64(slack), text


def _moments(
    table: Table, cells: list[_Cell], asked: str | None, notes: Notes
) -> dict[str, np.datetime64]:
    """Each text's moment, in the order `asked` or else the only one that fits. Zones become UTC."""
    order = asked or _only_order(table, cells, notes)
    moments = {}
    for cell in cells:
        moment = cell.date.moment(order)
        if moment is None:
            how = f" with the {ORDERS[order]}" if len(cell.date.orders) > 1 else ""
            advice = "Correct it, or change --date-order" if how and asked else "Correct it"
            raise DataError(f"{cell.cite(table)} is not a day of the calendar{how}. {advice}.")
        moments[cell.text] = _in_utc(moment)
    zoned = {cell.date.zone is not None: cell for cell in reversed(cells)}
    if len(zoned) == 2:
        raise DataError(
            f"{zoned[True].cite(table)} has a time zone, but {zoned[False].cite(table)} has none. "
            "Give every date its time and zone, or none a zone."
        )
    if any("mdy" in cell.date.orders[1:] for cell in cells):
        notes.units.append(f"dates with the {ORDERS[order]}")
    return moments


def _in_utc(moment: datetime) -> np.datetime64:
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


def _only_order(table: Table, cells: list[_Cell], notes: Notes) -> str:
    """The one order of day and month that fits every cell."""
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
