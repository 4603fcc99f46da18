"""Times in one unit: from plain numbers, from durations, or between two columns of dates."""

import re
from datetime import date, datetime, timedelta

import numpy as np

from iwjax.data.mode_words import UNKNOWN
from iwjax.errors import DataError
from iwjax.io.cells import flags, names, times
from iwjax.io.cells.date_columns import in_utc, read_moments
from iwjax.io.cells.numerals import BLANK, censoring, is_missing, is_open_end
from iwjax.io.cells.table import Column, Floats, Mask, Notes, Roles, Table, rough_values
from iwjax.io.cells.times import HOURS_MINUTES, MINUTES_SECONDS, SECONDS, Duration
from iwjax.io.cells.values import SKIP_ADVICE, MarkedValues, checked_values, read_values, refuse
from iwjax.io.formats.text import SPACE
from iwjax.io.reading import ReadOptions
from iwjax.io.wording import plural, quote

TIME_ROLES = ("time", "lower", "upper", "entry")
_DAY = np.timedelta64(1, "D")
_PLACEHOLDER = np.datetime64("2999")  # databases write 2999 or 9999 for "not yet"


class TimeColumns:
    """Reads columns of times: durations in hours, or in days beside dates; numbers as they are.

    Attributes:
        durations: The columns that hold durations.
        unit: The unit of the values, or None if they are plain numbers.
    """

    def __init__(self, table: Table, roles: Roles, options: ReadOptions, notes: Notes) -> None:
        self._table, self._roles = table, roles
        columns = [roles[role] for role in TIME_ROLES if role in roles]
        self.durations = [column for column in columns if column.holds_durations]
        self.unit = "days" if "start" in roles else "hours" if self.durations else None
        self._parsed = {c: list(map(times.parse_duration, c.distinct)) for c in self.durations}
        stands_alone = self.unit == "hours" and all(
            column in self.durations or _needs_no_unit(column) for column in columns
        )
        self._formats = self._short_formats(options.duration_format, stands_alone, notes)
        if self.durations:
            notes.units.append(f"durations in {self.unit}")

    def read(self, role: str, decimal: str) -> MarkedValues:
        """Returns the values of the column in this role, in `unit`."""
        column = self._roles[role]
        if self.unit and column in self.durations:
            return self._read_durations(column, role, SECONDS[self.unit])
        values = read_values(self._table, column, role, decimal)
        if self.unit is None or _needs_no_unit(column):
            return values
        if (own := names.time_unit(column.name)) not in SECONDS:
            other = self.durations[0] if self.durations else self._roles["start"]
            kind = "durations" if self.durations else "dates"
            raise DataError(
                f"column {other.title} holds {kind}, but column {column.title} holds plain "
                f"numbers, whose unit is unknown. Write both as {kind}, or put the unit in the "
                f"name, as in {quote(f'{column.name or role} ({self.unit})')}."
            )
        return values._replace(numbers=values.numbers * SECONDS[own] / SECONDS[self.unit])

    def _read_durations(self, column: Column, role: str, unit: int) -> MarkedValues:
        short = 60 if self._formats.get(column) == MINUTES_SECONDS else 1

        def value(cell: str, duration: Duration | None) -> tuple[float, int]:
            if duration is None:
                return (0.0 if cell == "0" else np.nan), 0
            kind = censoring(duration.prefix, duration.suffix)
            seconds = duration.seconds / short if duration.is_short else duration.seconds
            return (np.nan, 0) if kind is None else (seconds / unit, kind)

        parsed = np.array(list(map(value, column.distinct, self._parsed[column])), np.float64)
        numbers, kinds = parsed[column.codes()].T
        return checked_values(self._table, column, role, None, numbers.copy(), kinds)

    def _short_formats(
        self, asked: str | None, stands_alone: bool, notes: Notes
    ) -> dict[Column, str | None]:
        """Returns whether `1:30` is h:mm or m:ss in each column, or None if nothing says."""
        cells = [
            (column, text, duration)
            for column, parsed in self._parsed.items()
            for text, duration in zip(column.distinct, parsed, strict=True)
            if duration and duration.seconds
        ]
        short = [cell for cell in cells if cell[2].is_short]
        examples = {column: text for column, text, _ in reversed(short)}
        # No one writes tenths of a minute after h:mm.
        evident = MINUTES_SECONDS if any(cell[2].has_fraction for cell in short) else None
        known = {column: asked or _named_format(column.name) or evident for column in examples}
        unknown = [column for column, format_ in known.items() if format_ is None]
        if unknown and (len(short) < len(cells) or len(unknown) < len(known) or not stands_alone):
            raise DataError(
                f"{self._table.cite(unknown[-1], examples[unknown[-1]])} could be hours and "
                "minutes or minutes and seconds, and other times are written another way. "
                f"Use --duration-format {HOURS_MINUTES} or --duration-format {MINUTES_SECONDS}."
            )
        if unknown:
            notes.cautions.append(
                f"took {quote(examples[unknown[-1]])} as hours and minutes, so the values are in "
                f"{self.unit} (--duration-format {MINUTES_SECONDS} reads minutes and seconds, "
                "which changes the scale and not the shape)"
            )
        else:
            notes.units += [f"{quote(examples[c])} as {format_}" for c, format_ in known.items()]
        return known


def unit_beside(table: Table, roles: Roles, free: list[Column], notes: Notes) -> str | None:
    """Returns the unit in the column after the values. Raises if it changes from row to row."""
    column = next((c for c in free if c.position == roles["time"].position + 1), None)
    if column is None:
        return None
    cells = {cell.casefold() for cell in column.filled}
    # In a cell of its own, one letter may be a grade or a code.
    is_spelt = (table.delimiter == SPACE and cells == {"h"}) or any(len(c) > 1 for c in cells)
    if not (is_spelt and cells <= names.TIME_UNITS.keys()):
        return None
    written = [cell for cell in column.distinct if cell.lower() not in BLANK]
    units = {names.TIME_UNITS.get(cell.casefold()): cell for cell in written}
    if len(units) > 1:
        first, second = list(units.values())[:2]
        raise DataError(
            f"{table.cite(column, second)} is another unit than {quote(first)}. Write all the "
            "values in one unit; or, if this column does not give their units, use --ignore "
            f"{column.argument}."
        )
    if table.delimiter != SPACE:
        return None
    notes.units.append(f"in {(unit := next(iter(units)))}")  # `5 days` was split in two
    return unit


def _needs_no_unit(column: Column) -> bool:
    """Returns whether the column holds nothing but zeros and open ends."""
    return not rough_values([cell for cell in column.distinct if not is_open_end(cell)]).any()


def _named_format(name: str) -> str | None:
    if re.search(r"(?<![a-z:])(?:m+|min):s", name, re.IGNORECASE):
        return MINUTES_SECONDS
    if re.search(r"(?<![a-z])h+:m+(?:in)?(?![a-z:])", name, re.IGNORECASE):
        return HOURS_MINUTES
    return {"hours": HOURS_MINUTES, "minutes": MINUTES_SECONDS}.get(names.time_unit(name))


def running_units(roles: Roles) -> Mask:
    """Returns the rows without an end date, unless the event column says that they failed."""
    empty = roles["end"].where(lambda cell: is_missing(cell) and cell.lower() not in UNKNOWN)
    flag = flags.flag_role(roles)
    return empty & ~flags.rows_saying(roles[flag], flag, observed=True) if flag else empty


def read_lifetimes(
    table: Table, roles: Roles, options: ReadOptions, notes: Notes
) -> tuple[MarkedValues, Floats | None]:
    """Returns the days from start to end or the as-of date, and to entry if that is a date."""
    running = running_units(roles)
    dated = ["start", "end", *["entry"] * ("entry" in roles and roles["entry"].holds_dates)]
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
        still_running = (
            f"gives no end date, so the unit is still running ({running.sum():,} of "
            f"{len(running):,} are). Name the last day of observation with --as-of, such as "
            "--as-of YYYY-MM-DD: running units are censored there, and a fit without them is "
            "biased."
        )
        refuse(table, roles["end"], running, still_running)
    # A unit put to work after observation began was seen from new.
    entry = np.maximum((moments["entry"] - start) / _DAY, 0) if "entry" in moments else None
    return MarkedValues((end - start) / _DAY, running, np.zeros_like(running)), entry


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
    """Returns the moment of censoring, the latest that a date may be, and the date as text."""
    written = times.parse_date(str(given))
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
