"""Two columns of dates to lifetimes in days."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

import numpy as np

from iwjax.errors import DataError
from iwjax.io import flags
from iwjax.io.date_columns import DateColumns, read_dates
from iwjax.io.dates import parse_date
from iwjax.io.faults import SKIP_ADVICE, refuse
from iwjax.io.kinds import holds_dates
from iwjax.io.numerals import UNKNOWN, is_missing
from iwjax.io.options import ReadOptions
from iwjax.io.table import Floats, Mask, Notes, Roles, Table
from iwjax.io.wording import plural, quote

_DAY = np.timedelta64(1, "D")
_PLACEHOLDER = np.datetime64("2999")  # databases write 2999 or 9999 for "not yet"


@dataclass(frozen=True)
class Lifetimes:
    days: Floats
    running: Mask
    entry: Floats | None  # the ages on the entry column's dates, if it holds dates


def running_units(roles: Roles) -> Mask:
    """The rows without an end date, unless the event column says that they failed."""
    empty = roles["end"].where(lambda cell: is_missing(cell) and cell.lower() not in UNKNOWN)
    flag = flags.flag_role(roles)
    return empty & ~flags.rows_saying(roles[flag], flag, observed=True) if flag else empty


def read_lifetimes(table: Table, roles: Roles, options: ReadOptions, notes: Notes) -> Lifetimes:
    """The days from start to end; for a running unit, from start to the as-of date."""
    running = running_units(roles)
    dated = {role: roles[role] for role in ("start", "end")}
    if "entry" in roles and holds_dates(roles["entry"]):
        dated["entry"] = roles["entry"]
    dates = read_dates(table, dated, options.date_order, notes)
    start, end = dates.moments["start"], dates.moments["end"]
    _check_ends(table, roles, dates, running)
    if options.as_of is not None:
        as_of, limit, text = _as_of(options.as_of, options.date_order, dates.has_zones)
        for role in ("start", "end"):
            late = f"is after the as-of date, {text}. Correct it, or give a later --as-of."
            refuse(table, roles[role], dates.moments[role] > limit, late)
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
    entry = dates.moments.get("entry")
    return Lifetimes(
        (end - start) / _DAY,
        running,
        # A unit put to work after observation began was seen from new.
        None if entry is None else np.maximum((entry - start) / _DAY, 0),
    )


def _check_ends(table: Table, roles: Roles, dates: DateColumns, running: Mask) -> None:
    start, end = dates.moments["start"], dates.moments["end"]
    for wrong, reason in (
        (
            np.isnat(end) & ~running,
            "gives no end date, yet the unit is not shown as running. Fill in the date; or, if "
            f"it is unknown, {SKIP_ADVICE}.",
        ),
        (
            end >= _PLACEHOLDER,
            "is not a real end date. If the unit is still running, empty the cell and use --as-of.",
        ),
    ):
        refuse(table, roles["end"], wrong, reason)
    if (early := end < start).any():
        advice = "Correct one of the two"
        if not (end > start).any():
            advice += ", or exchange --start and --end"
        if dates.has_short_years:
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
    if moment.tzinfo:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    elif has_zones:
        text += " UTC"
    # A bare date admits whatever happened in the course of that day.
    slack = timedelta(0) if written.clock else timedelta(days=1, microseconds=-1)
    return np.datetime64(moment, "us"), np.datetime64(moment, "us") + np.timedelta64(slack), text
