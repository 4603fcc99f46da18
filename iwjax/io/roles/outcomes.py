"""Columns with known roles to checked observations, without the rows that lack a cell."""

import re
from dataclasses import replace

import numpy as np

from iwjax.errors import DataError
from iwjax.io.cells import flags, names
from iwjax.io.cells.numerals import is_marked, is_missing, is_na, is_open_end
from iwjax.io.cells.table import Floats, Mask, Notes, Roles, Table
from iwjax.io.cells.values import SKIP_ADVICE, MarkedValues, find_decimal, read_values, refuse
from iwjax.io.reading import Reading, ReadOptions
from iwjax.io.roles import explanatory, mode_column
from iwjax.io.roles.candidates import is_measurement
from iwjax.io.roles.lifetimes import TIME_ROLES, TimeColumns, read_lifetimes, running_units
from iwjax.io.wording import named, plural, quote

_POSITIVE = "cannot be fitted: values must be positive."
_IF_TRUE = (
    "If it is a true value, give `iwjax fit` a model that allows it: {}--loc with a number below "
    "every value, --loc free --min-loc -inf, or for maxima --family gev (in Python, read with "
    "positive=False)."
)
_ALLOW_NEGATIVE = _IF_TRUE.format("")
_ALLOW_ZERO = _IF_TRUE.format("--family exponential or pareto, ")
_INSTEAD_OF_MARKS = "Write <5 as an upper end of 5, >5 as a lower end of 5, and the other end empty"
_WAYS_WITH_ZERO = {
    "time": "If it stands for a value below a limit of detection, write <limit (such as <{limit}) "
    "to enter it as left-censored.",
    "upper": "For a value below a limit of detection, write that limit as the upper end.",
    "end": "The unit failed on the day it started: give both dates their times of day.",
}
_NAMED_ROWS = 5
_FEWEST_ADDENDS = 5


def read_observations(table: Table, roles: Roles, options: ReadOptions, notes: Notes) -> Reading:
    """Returns the reading, without its label and description."""
    reader = _Reader(table, roles, options, notes)
    if "lower" in roles:
        reading = reader.intervals()
    elif "start" in roles:
        values, entry = read_lifetimes(table, roles, options, notes)
        reading = replace(reader.censored(values, "end"), entry=entry)
    else:
        values = reader.columns.read("time", reader.decimal)
        if options.footer is None and table.pooled_from is None and roles["time"].is_text:
            _check_totals(table, roles, options, values.numbers)
        reading = reader.censored(values, "time")
    if "cause" in roles:
        reading = mode_column.with_causes(reading, table, roles, notes)
    if "count" in roles:
        reading = replace(reading, weights=reader.counts())
    if "entry" in roles:
        reading = replace(reading, entry=reader.entries(reading))
    if "by" in roles:
        reading = explanatory.with_groups(reading, table, roles["by"], options, notes)
    if options.covariates:
        found = explanatory.read_covariates(table, roles, options, reader.decimal, notes)
        reading = replace(reading, covariates=found, lines=table.lines, row_word=table.row_word)
    if "cluster" in roles:
        explanatory.check_labels(table, roles["cluster"])
        _, clusters = explanatory.read_labels(roles["cluster"], "clusters", notes)
        reading = replace(reading, clusters=clusters)
    return replace(reading, unit=reader.columns.unit)


class _Reader:
    """Reads and checks the columns of outcomes, with one decimal mark and one unit for all."""

    def __init__(self, table: Table, roles: Roles, options: ReadOptions, notes: Notes) -> None:
        self.table, self.roles, self.options, self.notes = table, roles, options, notes
        self.columns = TimeColumns(table, roles, options, notes)
        used = [roles[role] for role in (*TIME_ROLES, "count") if role in roles]
        used += [roles[role] for role in explanatory.measured_roles(roles, options)]
        numeric = [c for c in used if not (c in self.columns.durations or c.holds_dates)]
        self.decimal = find_decimal(table, numeric, options.decimal, notes)
        if self.decimal == ",":
            notes.format.append("decimal commas")

    def intervals(self) -> Reading:
        lower, upper = self._unmarked("lower"), self._unmarked("upper")
        if flag := flags.flag_role(self.roles):
            lower, upper = self._by_status(lower, upper, flag)
        is_open = ~np.isfinite(lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        running = mode_column.running_rows(self.roles, upper == np.inf, self.notes) & (
            lower == upper
        )
        upper = np.where(running, np.inf, upper)
        both_open = f"leaves both ends open. Fill in an end; or {SKIP_ADVICE}."
        self._refuse_value(is_open & (upper == np.inf), "lower", both_open)
        backwards = "is above the interval's upper end. Correct one of the two."
        self._refuse_value(lower > upper, "lower", backwards)
        self._check_positive("lower", ~is_open & (lower < 0))
        self._check_positive("upper", upper < 0, upper == 0)
        return self._as_intervals(lower, upper, is_open)

    def _by_status(self, lower: Floats, upper: Floats, flag: str) -> tuple[Floats, Floats]:
        """Returns the ends as their statuses mean them. One time may stand in either or both."""
        column, has_upper = self.roles[flag], np.isfinite(upper)
        has_lower = np.isfinite(lower) & ((lower != 0) | bool(self.options.maxima))
        failed = flags.read_events(self.table, column, flag, ~(has_lower & has_upper), self.notes)
        left, differ = flags.rows_called(column, "left"), has_upper & (lower != upper)
        # Different ends show how a unit is censored, if its status does not.
        running = ~(failed | column.where(is_na) | (differ & flags.rows_called(column, "censored")))
        is_named = left | flags.rows_called(column, "running")
        self._refuse(
            (left | running) & differ & (has_lower | ~is_named),
            flag,
            "needs one time, but the row has two different ends. To go by the ends alone, use "
            f"--ignore {column.argument}. If the unit was still running, write its age in both.",
        )
        two = "needs two different ends. Fill in the inspections before and after the failure."
        self._refuse(flags.rows_called(column, "interval") & ~differ, flag, two)
        time = np.where(has_upper, upper, lower)
        lower = np.select([left, running], [np.nan, time], lower)
        return lower, np.select([failed, running], [time, np.inf], upper)

    def counts(self) -> Floats:
        weights = self._unmarked("count")
        self._refuse_value(weights < 0, "count", "is negative, and a count cannot be.")
        if self.options.count is None:
            name = self.roles["count"].argument
            self._refuse(
                weights % 1 != 0,
                "count",
                f"is not a whole count. Use --count {name} to weight by this column, or --ignore "
                f"{name}.",
            )
        return weights

    def entries(self, reading: Reading) -> Floats:
        entry = self._unmarked("entry") if reading.entry is None else reading.entry
        self._refuse_value(
            entry > (reading.time if reading.upper is None else reading.upper),
            "entry",
            "is an entry time after the row's own value. Both count from the unit's start, not "
            "from entry; correct one of the two.",
        )
        return entry

    def censored(self, values: MarkedValues, role: str) -> Reading:
        """Returns the values of this role, censored by their own marks and by the event column."""
        time, event, left = values.numbers, ~values.right, values.left
        if flag := flags.flag_role(self.roles):
            column = self.roles[flag]
            event = flags.read_events(self.table, column, flag, left | values.right, self.notes)
            left = left | flags.rows_called(column, "left")
            two = "needs the two ends of the interval. Name their columns with --lower and --upper."
            self._refuse(flags.rows_called(column, "interval"), flag, two)
            self._refuse(
                values.right & event,
                role,
                f"is marked as censored, but column {column.title} says observed. "
                "Correct one of the two.",
            )
        event = event & ~(mode_column.running_rows(self.roles, values.right, self.notes) & ~left)
        # A unit censored at age 0 says nothing, and does no harm.
        self._check_positive(role, time < 0, (time == 0) & (event | left))
        if left.any():
            return self._as_intervals(time, np.where(event | left, time, np.inf), left)
        return Reading(time=time, event=event if flag or not event.all() else None)

    def _as_intervals(self, lower: Floats, upper: Floats, is_open: Mask) -> Reading:
        if self.options.maxima:
            lower = np.where(is_open, -np.inf, lower)
        # A `Sample` takes a lower end of 0 as open, unless some value lies below 0.
        below_zero = (lower < 0).any() or (upper < 0).any() or (is_open & (upper == 0)).any()
        time = np.where(is_open, -np.inf if below_zero else 0.0, lower)
        return Reading(time=time, upper=upper, zero_is_bound=bool(self.options.maxima))

    def _check_positive(self, role: str, negative: Mask, zero: Mask | None = None) -> None:
        if not self.options.positive:
            return
        open_end = "An open end is written empty or -inf. " if role == "lower" else ""
        self._refuse_value(negative, role, f"{_POSITIVE} {open_end}{_ALLOW_NEGATIVE}")
        if zero is not None:
            way = _WAYS_WITH_ZERO[role].format(limit="0:00:30" if self.columns.durations else "0.1")
            self._refuse_value(zero, role, f"{_POSITIVE} {way} {_ALLOW_ZERO}")

    def _unmarked(self, role: str) -> Floats:
        if role == "count":
            values = read_values(self.table, self.roles[role], role, self.decimal)
        else:
            values = self.columns.read(role, self.decimal)
        advice = _INSTEAD_OF_MARKS if role in ("lower", "upper") else "Remove the mark"
        marked = f"is marked as censored, but --{role} takes plain numbers. {advice}."
        self._refuse(values.left | values.right, role, marked)
        return values.numbers

    def _refuse(self, wrong: Mask, role: str, reason: str) -> None:
        refuse(self.table, self.roles[role], wrong, reason)

    def _refuse_value(self, wrong: Mask, role: str, reason: str) -> None:
        """Refuses a wrong value, unless there are groups: it then fails its own group's fit."""
        if "by" not in self.roles:
            self._refuse(wrong, role, reason)


def _check_totals(table: Table, roles: Roles, options: ReadOptions, values: Floats) -> None:
    """Refuses a total that is left among the values, where it would pass for the largest."""
    column, first, last = roles["time"], table.columns[0], len(values) - 1
    with np.errstate(all="ignore"):
        is_total = abs(values[:-1].sum() / values[-1] - 1) < 1e-9
    below = table.rows_from(last) - 1
    if is_total and len(values) > _FEWEST_ADDENDS:
        raise DataError(
            f"{table.place(last, column)}: {quote(column.text(last))} is the sum of the values "
            f"above it. Use --footer {below + 1} if it is a total, or --footer {below} if it is "
            "data."
        )
    # `Total` is no level of a covariate either.
    is_read = any(first is c for role, c in roles.items() if role not in options.regressors)
    for label in [] if is_read or first.holds_numbers else first.distinct:
        if re.fullmatch(r"(?:grand |sub-?)?total\W*", label, re.IGNORECASE):
            raise DataError(
                f"{table.cite(first, label)} marks a total among the data. "
                f"Delete that row, or use --footer {below} if it is data."
            )


def rows_in_use(
    table: Table, roles: Roles, options: ReadOptions, notes: Notes
) -> tuple[Table, Roles]:
    """Returns the table and its roles without the rows that are left out, which are noted."""
    rows: Mask | slice | None
    if options.skip_missing:
        rows = _complete_rows(table, roles, options, notes)
    else:
        rows = _rows_to_last_value(table, roles, notes)
    return (table, roles) if rows is None else table.rows_with_roles(rows, roles)


def _rows_to_last_value(table: Table, roles: Roles, notes: Notes) -> slice | None:
    """Returns the rows down to the last value, if a longer sample stands beside this one."""
    if "time" not in roles or any(column.text(len(table.lines) - 1) for column in roles.values()):
        return None
    others = [column for column in table.columns if column not in roles.values()]
    if not any(is_measurement(column) or column.holds_durations for column in others):
        return None
    filled = [c.cells != "" if c.is_text else ~np.isnan(c.cells) for c in roles.values()]
    rows = np.flatnonzero(np.any(filled, axis=0))
    if not rows.size:
        return None
    end = int(rows[-1]) + 1
    notes.cautions.append(
        f"left out the last {plural(len(table.lines) - end, 'row')}, "
        f"where column {roles['time'].title} is empty"
    )
    return slice(end)


def _complete_rows(table: Table, roles: Roles, options: ReadOptions, notes: Notes) -> Mask | None:
    gaps = {role: rows for role, rows in _gaps(roles, options).items() if rows.any()}
    noun = "row" if table.pooled_from is None else "cell"
    if not gaps:
        notes.skipped.append(f"0 {noun}s for a missing value")
        return None
    dropped: Mask = np.any(list(gaps.values()), axis=0)
    where = named("column", list(dict.fromkeys(roles[role].title for role in gaps)))
    if dropped.all():
        raise DataError(f"every row has a missing value, in {where}.")
    lines = np.unique(table.lines[dropped])
    places = ", ".join(map(str, lines[:_NAMED_ROWS])) + ", ..." * (len(lines) > _NAMED_ROWS)
    notes.cautions.append(
        f"left out {plural(int(dropped.sum()), noun)} of {len(dropped):,} for a missing value"
        + (f" in {where}" if table.pooled_from is None else "")
        + f" ({table.row_word}{'s' * (len(lines) > 1)} {places})"
    )
    _note_bias(roles, gaps, dropped, notes)
    return ~dropped


def _note_bias(roles: Roles, gaps: dict[str, Mask], dropped: Mask, notes: Notes) -> None:
    """Notes if the rows left out may be those of units that had not failed, as they often are."""
    censored = running_units(roles) if "end" in roles else np.zeros_like(dropped)
    if flag := flags.flag_role(roles):
        column = roles[flag]
        censored |= flags.rows_saying(column, flag, observed=False)
        if flag in gaps and sum(not is_na(cell) for cell in column.distinct) == 1:
            notes.cautions.append(
                f"column {column.title} holds one code only: if an empty cell stands for the "
                "other, write it in, since the fit is biased without those rows"
            )
    elif "cause" in roles:
        censored |= mode_column.running_rows(roles, censored, Notes())
    if count := int((censored & dropped).sum()):
        notes.cautions.append(
            f"among the rows left out, {plural(count, 'unit')} had not failed: the fit is biased "
            "if that is why a cell is empty"
        )


def _gaps(roles: Roles, options: ReadOptions) -> dict[str, Mask]:
    """Returns the rows that lack each role. An open end or a running unit lacks nothing."""
    # Among statuses and labels, `none` or `unknown` is a word like any other.
    worded = {"event", "censored", "by", *options.regressors}
    worded -= {*explanatory.measured_roles(roles, options)}
    gaps = {
        role: column.where(is_na if role in worded else is_missing)
        for role, column in roles.items()
        if role not in ("lower", "upper", "cause")
    }
    if "lower" in roles:
        below = roles["lower"].where(lambda cell: is_open_end(cell, "-"))
        above = roles["upper"].where(lambda cell: is_open_end(cell, "+"))
        gaps["lower"] = gaps["upper"] = below & above
    censored = running_units(roles) if "end" in roles else None
    if censored is not None:
        gaps["end"] &= ~censored
    if not (flag := flags.flag_role(roles)):
        return gaps
    if gaps[flag].any() and "lower" not in roles:
        gaps[flag] &= ~(roles["time"].where(is_marked) if censored is None else censored)
    if "by" in roles and names.is_mode(roles["by"].name):  # a running unit has none
        gaps["by"] &= ~flags.rows_saying(roles[flag], flag, observed=False)
    return gaps
