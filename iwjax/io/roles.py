"""Which column plays which role: as asked, or where the file leaves no doubt."""

import re
from functools import partial
from itertools import product

from iwjax.errors import DataError
from iwjax.io import flags, names
from iwjax.io.candidates import could_be_durations, is_doubtful_clock, value_roles
from iwjax.io.dates import ORDERS
from iwjax.io.durations import HOURS_MINUTES, MINUTES_SECONDS, has_time_units
from iwjax.io.kinds import holds, holds_dates, holds_durations, holds_quantities, is_numeric
from iwjax.io.options import ColumnKey, ReadOptions
from iwjax.io.table import Column, Notes, Roles, Table, titles
from iwjax.io.values import numbers_rows
from iwjax.io.wording import listing, quote

_VALUE_ROLES = {"time", "lower", "start"}
_CLASHES = (
    ("event", "censored"),
    *product(("time", "event", "censored"), ("lower", "upper")),
    *product(("time", "lower", "upper"), ("start", "end")),
)


def check_asked(options: ReadOptions) -> None:
    asked = options.columns
    for one, other in _CLASHES:
        if one in asked and other in asked:
            raise DataError(f"use --{one} or --{other}, not both.")
    for one, other in (("lower", "upper"), ("start", "end")):
        if (one in asked) != (other in asked):
            raise DataError(f"--{one} and --{other} go together; give both.")
    for flag, value in (("as-of", options.as_of), ("date-order", options.date_order)):
        if value is not None and "start" not in asked:
            raise DataError(f"--{flag} goes with --start and --end; name the columns of dates.")
    for flag, value, choices in (
        ("date-order", options.date_order, [*ORDERS]),
        ("duration-format", options.duration_format, [HOURS_MINUTES, MINUTES_SECONDS]),
    ):
        if value is not None and value not in choices:
            raise DataError(f"--{flag} takes {' or '.join(choices)}, not {quote(str(value))}.")
    if options.pool and (asked or options.regressors or options.ignore):
        raise DataError("--pool reads every cell, so no column can be chosen with it.")


def find_roles(table: Table, options: ReadOptions, notes: Notes) -> Roles:
    roles: Roles = {}
    for role, key in options.columns.items():
        column = _find_column(table, key, role)
        for other, taken in roles.items():
            if taken is column:
                raise DataError(f"--{other} and --{role} both name column {column.title}.")
        roles[role] = column
    roles |= _regressor_roles(table, options, roles)
    free = partial(free_columns, table, roles, options)  # fewer as `roles` grows
    if len(free()) == len(table.columns) == 1:
        only = table.columns[0]
        if not (names.is_label(only.name) and numbers_rows(only)):
            return {"time": only}
    if not roles.keys() & {"event", "censored", "lower"}:
        roles |= _event_role(free())
    for role, known in (("count", names.COUNT), ("entry", names.ENTRY)):
        if role not in roles:
            roles |= _companion_role(role, known, free(), roles)
    if not roles.keys() & _VALUE_ROLES:
        roles |= value_roles(table, free(), roles, notes, options.maxima)
    for column in free():
        _check_not_censoring(column, roles)
    return roles


def free_columns(table: Table, roles: Roles, options: ReadOptions) -> list[Column]:
    """The columns that have no role and are not ignored."""
    taken = [*roles.values(), *(_find_column(table, key, "ignore") for key in options.ignore)]
    return [column for column in table.columns if column not in taken]


def _regressor_roles(table: Table, options: ReadOptions, asked: Roles) -> Roles:
    """Taken before any role is guessed. An age at entry may be a covariate too, but no outcome."""
    found: Roles = {}
    for role, key in options.regressors.items():
        flag = "cluster" if role == "cluster" else "model"
        found[role] = column = _find_column(table, key, flag)
        for other in asked.keys() - {"entry", "count", "start", "by"}:
            if asked[other] is column:
                raise DataError(f"--{other} and --{flag} both name column {column.title}.")
    return found


def _find_column(table: Table, key: ColumnKey, flag: str) -> Column:
    wanted = " ".join(str(key).split())
    for spelling in (str, str.casefold, names.stem):
        found = [c for c in table.columns if c.name and spelling(c.name) == spelling(wanted)]
        if len(found) > 1 and spelling(wanted):
            places = listing([str(column.position) for column in found])
            raise DataError(f"--{flag} {quote(wanted)} fits columns {places}. Give the number.")
        if found and spelling(wanted):
            return found[0]
    for column in table.columns:
        if wanted == str(column.position):
            return column
    raise DataError(
        f"--{flag} {quote(wanted)}: there is no such column. "
        f"The columns are {titles(table.columns)}."
        + " In a formula, put backticks round a name with spaces or signs."
        * (flag == "model")
    )


def _event_role(columns: list[Column]) -> Roles:
    found: list[tuple[str, Column]] = []
    for column in columns:
        stem = names.stem(column.name)
        # `censored (0 = yes)` overrides what the bare name would say.
        has_legend = "=" in column.name and not re.search(
            r"1 ?= ?(?:yes|fail|dea|died|event|obs)", column.name, re.IGNORECASE
        )
        if flags.is_worded(column) and not names.is_label(column.name):
            is_false = stem in names.CENSORED and {c.casefold() for c in column.distinct} == {"f"}
            found.append(("censored" if is_false else "event", column))
        elif stem in names.EVENT and flags.is_binary(column) and not has_legend:
            found.append(("event", column))
        elif stem in names.CENSORED and flags.is_yes_no(column) and not has_legend:
            found.append(("censored", column))
    if len(found) > 1:
        raise DataError(
            f"columns {titles([column for _, column in found])} could each say which values are "
            "censored. Choose one with --event or --censored."
        )
    return dict(found)


def _companion_role(role: str, known: frozenset[str], free: list[Column], roles: Roles) -> Roles:
    """A count or entry column, if there is another column for it to go with."""

    def could_serve(column: Column) -> bool:
        is_time = holds_durations(column) or holds(column, has_time_units)
        is_time |= "start" in roles and holds_dates(column)
        return is_numeric(column) or not column.glimpse or (role == "entry" and is_time)

    found = [c for c in free if names.stem(c.name) in known and could_serve(c)]
    if not found:
        return {}
    rest = [c for c in free if c not in found]
    others = [c for c in rest if holds_quantities(c) or could_be_durations(c)]
    has_values = bool(roles.keys() & _VALUE_ROLES)
    if not (has_values or others):
        return {}
    column = found[0]
    has_unit = bool(re.search(r"hz\b", column.name, re.IGNORECASE))
    only_moments = bool(others) and all(
        names.stem(c.name) in names.YEAR or (role == "count" and is_doubtful_clock(c))
        for c in others
    )
    numbered = len(column.cells) > 3 and numbers_rows(column)
    if len(found) > 1 or has_unit or numbered or (only_moments and not has_values):
        name = column.argument
        raise DataError(
            f"column {column.title} may or may not hold each row's {role}. Use --{role} "
            f"{name} if it does, --time {name} if it holds the values, or else --ignore {name}."
        )
    return {role: column}


def _check_not_censoring(column: Column, roles: Roles) -> None:
    """Leaving out a censoring column would bias the fit with no sign of it."""
    if roles.keys() & {"event", "censored"}:
        return
    stem = names.stem(column.name)
    if names.hints_at_censoring(column.name):
        suspect = not (stem in names.EVENT and len(column.cells) > 2 and numbers_rows(column))
    elif "lower" in roles or names.is_label(column.name) or column.is_row_names:
        suspect = False
    elif flags.is_binary(column):
        suspect = not flags.is_all_ones(column)
    elif is_numeric(column):
        suspect = stem in names.UNCLEAR
    else:
        few = stem in names.UNCLEAR and 1 < len(column.distinct) <= 3
        sometimes_fails = "fail" in stem and "" in column.distinct  # a failure mode, if any
        suspect = few or sometimes_fails or flags.mentions_censoring(column)
    if suspect:
        seen = listing([quote(cell) for cell in list(dict.fromkeys(column.glimpse))[:4]])
        raise DataError(
            f"column {column.title} ({seen or 'empty'}) may say which values are censored, but "
            f"its sense is unclear. {_censoring_advice(column, roles)}"
        )


def _censoring_advice(column: Column, roles: Roles) -> str:
    name = column.argument
    if "lower" in roles:
        return f"Leave the upper end empty wherever a unit had not failed, and use --ignore {name}."
    if flags.is_readable(column) or flags.is_binary(column):
        return (
            f"Use --event {name} if 1, yes or true (or 2 of 2/1) means observed, --censored "
            f"{name} if it means censored, or --ignore {name} if it is about something else."
        )
    return (
        "If it does, say so in a column named event, with 1 for observed and 0 for censored. "
        f"If not, use --ignore {name}."
    )
