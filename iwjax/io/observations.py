"""Columns with known roles to checked observations."""

from dataclasses import replace

import numpy as np

from iwjax.errors import DataError
from iwjax.io.decimals import find_decimal
from iwjax.io.flags import read_events
from iwjax.io.footer import check_totals
from iwjax.io.options import ReadOptions
from iwjax.io.reading import Reading
from iwjax.io.roles import Roles, is_measurement, is_numeric
from iwjax.io.table import Column, Floats, Mask, Notes, Table
from iwjax.io.values import read_values
from iwjax.io.wording import plural, quote

_NUMERIC_ROLES = ("time", "lower", "upper", "entry", "count")


def read_observations(
    table: Table, roles: Roles, options: ReadOptions, notes: Notes
) -> tuple[Reading, str]:
    """The reading without its description, and the event column's coding in words."""
    roles = _without_blank_tail(table, roles, notes)
    numeric = [roles[role] for role in _NUMERIC_ROLES if role in roles]
    reader = _Reader(table, roles, options, find_decimal(table, numeric, options.decimal, notes))
    if reader.decimal == ",":
        notes.format.append("decimal commas")
    reading, coding = (reader.intervals(), "") if "lower" in roles else reader.times()
    if "count" in roles:
        weights = reader.unmarked("count")
        reader.refuse_value(weights < 0, "count", "is negative, and a count cannot be.")
        if options.count is None:
            advice = "is not a whole count. Use --count to weight by this column, or --ignore."
            reader.refuse(weights % 1 != 0, "count", advice)
        reading = replace(reading, weights=weights)
    if "entry" in roles:
        entry = reader.unmarked("entry")
        late = entry > (reading.time if reading.upper is None else reading.upper)
        reader.refuse_value(late, "entry", "is an entry time after the row's own value.")
        reading = replace(reading, entry=entry)
    if "by" in roles:
        groups, index = tuple(roles["by"].distinct), roles["by"].codes()
        if "" in groups:
            row = int(np.argmax(index == groups.index("")))
            raise DataError(f"{table.place(row, roles['by'])}: the group's name is missing.")
        reading = replace(reading, groups=groups, group_index=index)
    return reading, coding


def _without_blank_tail(table: Table, roles: Roles, notes: Notes) -> Roles:
    """Samples side by side end at different rows."""
    if "time" not in roles or any(column.text(len(table.lines) - 1) for column in roles.values()):
        return roles
    others = [column for column in table.columns if column not in roles.values()]
    if not any(map(is_measurement, others)):
        return roles
    filled = [c.cells != "" if c.is_text else ~np.isnan(c.cells) for c in roles.values()]
    rows = np.flatnonzero(np.any(filled, axis=0))
    if not rows.size:
        return roles
    end = int(rows[-1]) + 1
    notes.cautions.append(
        f"left out the last {plural(len(table.lines) - end, 'row')}, "
        f"where column {roles['time'].title} is empty"
    )
    return {
        role: replace(c, cells=c.cells[:end], stored=None if c.stored is None else c.stored[:end])
        for role, c in roles.items()
    }


class _Reader:
    def __init__(self, table: Table, roles: Roles, options: ReadOptions, decimal: str) -> None:
        self.table, self.roles, self.options, self.decimal = (
            table,
            roles,
            options,
            decimal,
        )

    def refuse(self, wrong: Mask, role: str, reason: str) -> None:
        if wrong.any():
            row, column = int(wrong.argmax()), self.roles[role]
            raise DataError(f"{self.table.place(row, column)}: {quote(column.text(row))} {reason}")

    def refuse_value(self, wrong: Mask, role: str, reason: str) -> None:
        """Among groups, a wrong value is left to fail its own group's fit."""
        if "by" not in self.roles:
            self.refuse(wrong, role, reason)

    def unmarked(self, role: str, blank: float | None = None) -> Floats:
        values = read_values(self.table, self.roles[role], self.decimal, blank)
        self.refuse(
            values.left | values.right,
            role,
            f"is marked as censored, but --{role} takes plain numbers.",
        )
        return values.numbers

    def times(self) -> tuple[Reading, str]:
        column = self.roles["time"]
        values = read_values(self.table, column, self.decimal)
        time, event, coding = values.numbers, ~values.right, ""
        if self.options.footer is None and self.table.pooled_from is None and column.is_text:
            check_totals(self.table, column, time, self._labels())
        if self.options.positive:
            self.refuse_value(
                time <= 0,
                "time",
                "cannot be fitted: values must be positive. If it stands for a value below a "
                "limit of detection, write <limit (such as <0.1) to enter it as left-censored.",
            )
        if flag := next((role for role in ("event", "censored") if role in self.roles), None):
            event, coding = read_events(self.table, self.roles[flag], yes_is_event=flag == "event")
            clash = f"is marked as censored, but column {self.roles[flag].title} says observed."
            self.refuse(values.right & event, "time", clash)
        if values.left.any():
            upper = np.where(event | values.left, time, np.inf)
            return Reading(time=np.where(values.left, 0.0, time), upper=upper), coding
        return Reading(time=time, event=event if flag or not event.all() else None), coding

    def intervals(self) -> Reading:
        lower, upper = (
            self.unmarked("lower", blank=0.0),
            self.unmarked("upper", blank=np.inf),
        )
        self.refuse_value(lower > upper, "lower", "is above the interval's upper end.")
        self.refuse_value((lower == 0) & (upper == np.inf), "lower", "leaves both ends open.")
        if self.options.positive:
            self.refuse_value(lower < 0, "lower", "is negative; values must be positive.")
            self.refuse_value(upper <= 0, "upper", "cannot be fitted: values must be positive.")
        return Reading(time=lower, upper=upper)

    def _labels(self) -> list[Column]:
        first = self.table.columns[0]
        return [] if first in self.roles.values() or is_numeric(first) else [first]
