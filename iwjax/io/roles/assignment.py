"""Which column plays which role: as asked, or where the file leaves no doubt."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

from iwjax.data.blocks import check_coverage
from iwjax.errors import DataError
from iwjax.io.cells import flags, names
from iwjax.io.cells.table import Column, Notes, Roles, Table, titles
from iwjax.io.cells.times import HOURS_MINUTES, MINUTES_SECONDS, ORDERS, has_time_units
from iwjax.io.reading import ColumnKey, Covariate, ReadOptions
from iwjax.io.roles.candidates import could_be_durations, is_doubtful_clock, value_roles
from iwjax.io.roles.unused import check_unused, precedes_values
from iwjax.io.wording import listing, quote, quoted

_VALUE_ROLES = {"time", "lower", "start"}
_VALUE_NAMES = names.TIME | names.LOWER | names.UPPER
_CLASHES = (
    ("event", "censored"),
    ("time", "lower"),
    ("time", "upper"),
    *product(("time", "lower", "upper"), ("start", "end")),
)


def check_options(options: ReadOptions) -> None:
    asked = options.columns
    for one, other in _CLASHES:
        if one in asked and other in asked:
            raise DataError(f"use --{one} or --{other}, not both.")
    for one, other in (("lower", "upper"), ("start", "end")):
        if (one in asked) != (other in asked):
            raise DataError(f"--{one} and --{other} go together; give both.")
    date_order = None if options.blocks else options.date_order
    for flag, value in (("as-of", options.as_of), ("date-order", date_order)):
        if value is not None and "start" not in asked:
            raise DataError(f"--{flag} goes with --start and --end; name the columns of dates.")
    for flag, given in (("date", options.date), ("min-coverage", options.min_coverage)):
        if given is not None and not options.blocks:
            raise DataError(f"--{flag} goes with --maxima, as in --maxima YS.")
    if options.min_coverage is not None:
        check_coverage(options.min_coverage)
    for flag, value, choices in (
        ("date-order", options.date_order, [*ORDERS]),
        ("duration-format", options.duration_format, [HOURS_MINUTES, MINUTES_SECONDS]),
    ):
        if value is not None and value not in choices:
            raise DataError(f"--{flag} takes {' or '.join(choices)}, not {quote(str(value))}.")
    if options.pool and (asked or options.regressors or options.ignore or options.blocks):
        raise DataError("--pool reads every cell, so no column can be chosen with it.")


def find_roles(table: Table, options: ReadOptions, notes: Notes) -> Roles:
    """Returns each role's column: the one that was asked for, or else the only one that fits."""
    roles: Roles = {}
    for role, key in options.columns.items():
        column = find_column(table, key, role)
        if role == "cause" and roles.get("event") is column:  # the modes tell who failed
            del roles["event"]
        for other, taken in roles.items():
            if taken is column and (other, role) != ("event", "by"):  # which may be failure modes
                raise DataError(f"--{other} and --{role} both name column {column.title}.")
        roles[role] = column
    for role, key in options.regressors.items():
        flag = "cluster" if role == "cluster" else "model"
        roles[role] = column = find_column(table, key, flag)
        for other in (options.columns.keys() & roles) - {
            "entry",
            "count",
            "start",
            "by",
        }:  # the outcomes
            if roles[other] is column:
                raise DataError(f"--{other} and --{flag} both name column {column.title}.")
    free = partial(free_columns, table, roles, options)  # fewer as `roles` grows
    if len(free()) == len(table.columns) == 1:
        only = table.columns[0]
        if not (names.is_label(only.name) and only.counts_rows):
            return {"time": only}
    if not flags.flag_role(roles):
        groups = [c for c in free_columns(table, {}, options) if c is roles.get("by")]
        roles |= _event_role(free(), groups, notes)
    for role, is_named in (("count", names.is_count), ("entry", names.is_entry)):
        if role not in roles:
            roles |= _companion_role(role, is_named, free(), roles)
    if not roles.keys() & _VALUE_ROLES:
        # Among covariates, only its name can tell the column of values.
        timed = [c for c in free() if options.all_covariates and names.stem(c.name) in _VALUE_NAMES]
        roles |= value_roles(table, timed or free(), roles, notes, bool(options.maxima))
    outcomes = {k: c for k, c in roles.items() if k not in (*options.regressors, "by")}
    if options.all_covariates:
        # A column that may hold the statuses stays free, so that it is asked about.
        has_flag = bool(flags.flag_role(roles))
        roles |= _covariate_roles(
            [c for c in free() if has_flag or not names.hints_at_status(c.name)]
        )
    used = set(roles.values())
    shared = [c for c in free_columns(table, outcomes, options) if c in used]
    if "entry" not in roles:
        roles |= _entry_role([c for c in shared if c is not roles.get("by")], roles, notes)
    check_unused(free(), shared, roles, notes)
    return roles


def free_columns(table: Table, roles: Roles, options: ReadOptions) -> list[Column]:
    """Returns the columns that have no role and are not ignored."""
    taken = {*roles.values(), *(find_column(table, key, "ignore") for key in options.ignore)}
    return [column for column in table.columns if column not in taken]


def find_column(table: Table, key: ColumnKey, flag: str) -> Column:
    """Returns the column that `key` names. An error says that the option `flag` gave the key."""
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


def with_covariates_found(options: ReadOptions, roles: Roles) -> ReadOptions:
    """Returns the options with the covariates that `all_covariates` stood for."""
    if not options.all_covariates:
        return options
    found = (Covariate(column.name) for column in dict.fromkeys(roles.values()))
    return replace(options, covariates=tuple(each for each in found if each.role in roles))


def _covariate_roles(free: list[Column]) -> Roles:
    """Returns a role for each column that has a name, and does more than tell the rows apart."""
    roles: Roles = {}
    for column in free:
        is_serial = names.is_label(column.name) and len(column.distinct) == len(column.cells)
        if not column.name or column.is_row_names or is_serial:
            continue
        if roles.setdefault(Covariate(column.name).role, column) is not column:
            raise DataError(f"more than one column is named {column.title}. Rename the others.")
    return roles


def _entry_role(covariates: list[Column], roles: Roles, notes: Notes) -> Roles:
    """Returns the entry role for a covariate that holds entry times, and so still truncates."""
    for column in covariates:
        could_be_entry = names.is_entry(column.name) and not flags.is_binary(column)
        if could_be_entry and precedes_values(column, roles):
            name = column.argument
            notes.cautions.append(
                f"took column {column.title} for entry times as well as a covariate (--entry "
                f"{name} confirms that, and --ignore {name} leaves it only a covariate)"
            )
            return {"entry": column}
    return {}


def _event_role(free: list[Column], shared: list[Column], notes: Notes) -> Roles:
    """Returns the role of a column of statuses, or else of one of failure modes.

    The `shared` column is that of the groups, which may be the failure modes too.
    """
    modes = list(filter(flags.plainly_holds_modes, free + shared))
    found = _statuses([c for c in free if c not in modes]) or [("event", c) for c in modes]
    if len(found) > 1:
        raise DataError(
            f"columns {titles([column for _, column in found])} could each say which values are "
            "censored. Choose one with --event or --censored."
        )
    for column in (column for _, column in found if column in modes and column in free):
        notes.cautions.append(
            f"took {quoted(flags.modes(column))} in column {column.title} for "
            f"failures of one kind (--cause {column.argument} fits each mode, and the whole system)"
        )
    return dict(found)


def _statuses(columns: list[Column]) -> list[tuple[str, Column]]:
    found: list[tuple[str, Column]] = []
    for column in columns:
        stem = names.stem(column.name)
        # `censored (0 = yes)` overrides what the bare name would say.
        has_legend = "=" in column.name and not re.search(
            r"1 ?= ?(?:yes|fail|dea|died|event|obs)", column.name, re.IGNORECASE
        )
        if flags.spells_statuses(column) and not names.is_label(column.name):
            is_false = stem in names.CENSORED and {c.casefold() for c in column.distinct} == {"f"}
            found.append(("censored" if is_false else "event", column))
        elif stem in names.EVENT and flags.is_binary(column) and not has_legend:
            found.append(("event", column))
        elif stem in names.CENSORED and flags.is_yes_no(column) and not has_legend:
            found.append(("censored", column))
    return found


def _companion_role(
    role: str, is_named: Callable[[str], bool], free: list[Column], roles: Roles
) -> Roles:
    """Returns the role of a count or entry column, if there are values for it to go with."""

    def could_serve(column: Column) -> bool:
        is_time = column.holds_durations or column.holds(has_time_units)
        is_time |= "start" in roles and column.holds_dates
        return column.holds_numbers or not column.glimpse or (role == "entry" and is_time)

    found = [c for c in free if is_named(c.name) and could_serve(c)]
    if not found:
        return {}
    rest = [c for c in free if c not in found]
    others = [c for c in rest if c.holds_quantities or could_be_durations(c)]
    has_values = bool(roles.keys() & _VALUE_ROLES)
    if not (has_values or others):
        return {}
    column = found[0]
    has_unit = bool(re.search(r"hz\b", column.name, re.IGNORECASE))
    only_moments = bool(others) and all(
        names.stem(c.name) in names.YEAR or (role == "count" and is_doubtful_clock(c))
        for c in others
    )
    numbered = len(column.cells) > 3 and column.counts_rows
    if len(found) > 1 or has_unit or numbered or (only_moments and not has_values):
        name = column.argument
        raise DataError(
            f"column {column.title} may or may not hold each row's {role}. Use --{role} "
            f"{name} if it does, --time {name} if it holds the values, or else --ignore {name}."
        )
    return {role: column}
