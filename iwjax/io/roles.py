"""Which column plays which role: as asked, or where the file leaves no doubt."""

import re
import shlex

from iwjax.errors import DataError
from iwjax.io import flags, names
from iwjax.io.numerals import is_number, is_spoilt
from iwjax.io.options import ColumnKey, ReadOptions
from iwjax.io.table import Column, Table
from iwjax.io.values import numbers_rows, rough_values
from iwjax.io.wording import listing, quote

Roles = dict[str, Column]

_CLASHES: tuple[tuple[str, str], ...] = (
    ("event", "censored"),
    ("time", "lower"),
    ("time", "upper"),
)
_CLASHES += tuple((flag, end) for flag in ("event", "censored") for end in ("lower", "upper"))


def check_asked(options: ReadOptions) -> None:
    asked = options.columns
    for one, other in _CLASHES:
        if one in asked and other in asked:
            raise DataError(f"use --{one} or --{other}, not both.")
    if ("lower" in asked) != ("upper" in asked):
        raise DataError("--lower and --upper go together; give both.")
    if options.pool and (asked or options.ignore):
        raise DataError("--pool reads every cell, so no column can be chosen with it.")


def find_roles(table: Table, options: ReadOptions) -> Roles:
    roles: Roles = {}
    for role, key in options.columns.items():
        column = find_column(table, key, role)
        for other, taken in roles.items():
            if taken is column:
                raise DataError(f"--{other} and --{role} both name column {column.title}.")
        roles[role] = column
    ignored = [find_column(table, key, "ignore") for key in options.ignore]

    def free() -> list[Column]:
        return [c for c in table.columns if c not in ignored and c not in roles.values()]

    if len(table.columns) == 1 and not roles and not ignored:
        only = table.columns[0]
        if not (names.is_label(only.name) and numbers_rows(only)):
            return {"time": only}
    if not roles.keys() & {"event", "censored", "lower"}:
        roles |= _event_role(free())
    for role, known in (("count", names.COUNT), ("entry", names.ENTRY)):
        if role not in roles:
            roles |= _companion_role(role, known, free(), roles)
    if not roles.keys() & {"time", "lower"}:
        roles |= _value_roles(table, free(), roles)
    for column in free():
        _check_not_censoring(column, roles)
    return roles


def find_column(table: Table, key: ColumnKey, flag: str) -> Column:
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
        f"The columns are {_titles(table.columns)}."
    )


def is_numeric(column: Column) -> bool:
    """Whether the column was meant to hold numbers, even if some are spoilt or carry a unit."""
    cells = [cell for cell in column.glimpse if is_number(cell) or not is_spoilt(cell)]
    numbers = sum(is_number(cell) or _has_unit(cell) for cell in cells)
    return numbers > 0.3 * len(cells) or (not cells and any(map(_has_unit, column.glimpse)))


def is_measurement(column: Column) -> bool:
    """Whether the column could be the sample, and does not only label or number the rows."""
    if not is_numeric(column) or names.is_label(column.name):
        return False
    values = rough_values(column.glimpse)
    if names.stem(column.name) in names.YEAR and (values >= 1000).all():
        return False
    if column.is_row_names:
        return False
    if names.is_time(column.name) or names.stem(column.name) == "start":
        return True
    return not (flags.is_binary(column) or numbers_rows(column))


def _has_unit(cell: str) -> bool:
    match = re.fullmatch(r"[\d.,]+ ?(\D{1,8})", cell)
    return bool(match and names.is_unit(match[1]))


def _titles(columns: list[Column]) -> str:
    return listing([column.title for column in columns])


def _argument(column: Column) -> str:
    usable = column.name and column.name.isprintable() and len(column.name) < 40
    return shlex.quote(column.name) if usable else str(column.position)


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
            f"columns {_titles([column for _, column in found])} could each say which values are "
            "censored. Choose one with --event or --censored."
        )
    return dict(found)


def _companion_role(role: str, known: frozenset[str], free: list[Column], roles: Roles) -> Roles:
    """A count or entry column, if there is another column for it to go with."""
    found = [c for c in free if names.stem(c.name) in known and (is_numeric(c) or not c.glimpse)]
    others = [c for c in free if c not in found and is_numeric(c) and not names.is_label(c.name)]
    if not found or not (roles.keys() & {"time", "lower"} or others):
        return {}
    column = found[0]
    has_unit = bool(re.search(r"hz\b", column.name, re.IGNORECASE))
    only_years = bool(others) and all(names.stem(c.name) in names.YEAR for c in others)
    numbered = len(column.cells) > 3 and numbers_rows(column)
    if len(found) > 1 or has_unit or numbered or (only_years and "time" not in roles):
        raise DataError(
            f"column {column.title} may or may not hold each row's {role}. Use --{role} "
            f"{_argument(column)} if it does, --time if it holds the values, or else --ignore."
        )
    return {role: column}


def _value_roles(table: Table, free: list[Column], roles: Roles) -> Roles:
    candidates = [column for column in free if is_measurement(column)]
    has_flag = bool(roles.keys() & {"event", "censored"})
    if not candidates and (has_flag or "count" in roles):
        candidates = [c for c in free if is_numeric(c) and not names.is_label(c.name)]
    lower, upper = (
        [c for c in free if names.stem(c.name) in k] for k in (names.LOWER, names.UPPER)
    )
    if len(lower) == len(upper) == 1 and {*candidates} <= {*lower, *upper} and not has_flag:
        return {"lower": lower[0], "upper": upper[0]}
    if has_flag and not any(names.stem(c.name) in names.DOUBTFUL for c in candidates):
        # Beside an event column, `time` is the value and the other numbers are covariates.
        candidates = [c for c in candidates if names.is_time(c.name)] or candidates
    if len(candidates) == 1:
        blank = [c for c in free if not c.glimpse and names.is_time(c.name)]
        if not blank or names.is_time(candidates[0].name):
            return {"time": candidates[0]}
        candidates += blank
    if not candidates:
        raise DataError(
            f"none of the columns ({_titles(table.columns)}) plainly holds the values. "
            "Name the one that does with --time."
        )
    raise DataError(
        f"columns {_titles(candidates)} could each hold the values. Choose one, as in --time "
        f"{_argument(candidates[0])}, and give any other its role (--count, --entry, --lower and "
        "--upper); or use --pool if all the numbers are one sample."
    )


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
        name = _argument(column)
        seen = listing([quote(cell) for cell in list(dict.fromkeys(column.glimpse))[:4]])
        raise DataError(
            f"column {column.title} ({seen or 'empty'}) may say which values are censored, but "
            f"its sense is unclear. Use --event {name} if 1, yes or true (or 2 of 2/1) means "
            f"observed, --censored {name} if it means censored, or --ignore {name}."
        )
