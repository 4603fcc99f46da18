"""One unit for the values, the interval ends and the entry times."""

import re

import numpy as np

from iwjax.errors import DataError
from iwjax.io import names
from iwjax.io.delimiters import SPACE
from iwjax.io.durations import HOURS_MINUTES, MINUTES_SECONDS, SECONDS, Duration, parse_duration
from iwjax.io.kinds import filled_cells, holds_durations
from iwjax.io.numerals import censoring, is_blank, is_open_end
from iwjax.io.options import ReadOptions
from iwjax.io.table import Column, Notes, Roles, Table
from iwjax.io.values import Values, checked_values, read_values, rough_values
from iwjax.io.wording import quote

TIME_ROLES = ("time", "lower", "upper", "entry")
DURATION_UNIT, LIFETIME_UNIT = "hours", "days"


class TimeColumns:
    """Reads columns of times: durations in hours, or in days beside dates; numbers as they are.

    Attributes:
        durations: The columns that hold durations.
        unit: The unit of the values, or None if they are plain numbers.
    """

    def __init__(self, table: Table, roles: Roles, options: ReadOptions, notes: Notes) -> None:
        self._table, self._roles = table, roles
        columns = [roles[role] for role in TIME_ROLES if role in roles]
        self.durations = [column for column in columns if holds_durations(column)]
        self.unit = LIFETIME_UNIT if "start" in roles else DURATION_UNIT if self.durations else None
        self._parsed = {c: list(map(parse_duration, c.distinct)) for c in self.durations}
        stands_alone = self.unit == DURATION_UNIT and all(
            column in self.durations or _needs_no_unit(column) for column in columns
        )
        self._formats = self._short_formats(options.duration_format, stands_alone, notes)
        if self.durations:
            notes.units.append(f"durations in {self.unit}")

    def read(self, role: str, decimal: str) -> Values:
        """The values of the column in this role, in `unit`."""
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

    def _read_durations(self, column: Column, role: str, unit: int) -> Values:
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
        """Whether `1:30` is h:mm or m:ss in each column with such cells; None if nothing says."""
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
    """The unit in a column of units right after the values, which must be the same throughout."""
    column = next((c for c in free if c.position == roles["time"].position + 1), None)
    if column is None:
        return None
    cells = {cell.casefold() for cell in filled_cells(column)}
    # In a cell of its own, one letter may be a grade or a code.
    is_spelt = (table.delimiter == SPACE and cells == {"h"}) or any(len(c) > 1 for c in cells)
    if not (is_spelt and cells <= names.TIME_UNITS.keys()):
        return None
    units = {names.TIME_UNITS.get(c.casefold()): c for c in column.distinct if not is_blank(c)}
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
    """Whether the column holds nothing but zeros and open ends."""
    return not rough_values([cell for cell in column.distinct if not is_open_end(cell)]).any()


def _named_format(name: str) -> str | None:
    if re.search(r"(?<![a-z:])(?:m+|min):s", name, re.IGNORECASE):
        return MINUTES_SECONDS
    if re.search(r"(?<![a-z])h+:m+(?:in)?(?![a-z:])", name, re.IGNORECASE):
        return HOURS_MINUTES
    return {"hours": HOURS_MINUTES, "minutes": MINUTES_SECONDS}.get(names.time_unit(name))
