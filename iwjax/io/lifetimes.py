"""Two columns of dates to lifetimes in days."""

from datetime import date, datetime, timedelta

import numpy as np

from iwjax.errors import DataError
from iwjax.io import flags
from iwjax.io.dates import parse_date
from iwjax.io.faults import SKIP_ADVICE, refuse
from iwjax.io.kinds import holds_dates
from iwjax.io.moments import in_utc, read_moments
from iwjax.io.numerals import UNKNOWN, is_missing
from iwjax.io.options import ReadOptions
from iwjax.io.table import Floats, Mask, Notes, Roles, Table
from iwjax.io.values import Values
from iwjax.io.wording import plural, quote

_DAY = np.timedelta64(1, "D")
_PLACEHOLDER = np.datetime64("2999")  # databases write 2999 or 9999 for "not yet"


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
    columns = {role: roles[role] for role in dated}
    moments, has_zones, has_short_years = read_moments(table, columns, options.date_order, notes)
    start, end = moments["start"], moments["end"]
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
    return in_utc(moment), in_utc(moment) + np.timedelta64(slack), text
