"""The columns that explain or divide the lifetimes: covariates, clusters and groups."""

from dataclasses import replace

import numpy as np

from iwjax.data import spellings
from iwjax.errors import DataError
from iwjax.io.cells import flags, names
from iwjax.io.cells.numerals import is_marked, is_missing, is_na, is_number
from iwjax.io.cells.table import Cells, Column, Floats, Integers, Notes, Roles, Table
from iwjax.io.cells.values import SKIP_ADVICE, missing_cell, read_values, refuse, sheet_error
from iwjax.io.reading import Covariate, Reading, ReadOptions
from iwjax.io.roles.assignment import free_columns
from iwjax.io.wording import quote, quoted

_MOST_MODES = 100  # each mode's sample holds every row


def measured_roles(roles: Roles, options: ReadOptions) -> list[str]:
    """Returns the roles of the covariates that are read as numbers, and not as levels."""
    return [each.role for each in options.covariates if _is_measured(each, roles[each.role])]


def read_covariates(
    table: Table, roles: Roles, options: ReadOptions, decimal: str, notes: Notes
) -> dict[str, Cells]:
    """Returns each covariate as numbers or as text, under the name by which it was asked for."""
    found = spellings.HeadedColumns()
    found.headings = {each.name: roles[each.role].name for each in options.covariates}
    for each in options.covariates:
        column = roles[each.role]
        if _is_measured(each, column):
            found[each.name] = _numbers(table, column, each, decimal)
        else:
            found[each.name] = _levels(table, column, decimal, notes)
    return found


def _is_measured(covariate: Covariate, column: Column) -> bool:
    if covariate.kind != "either":
        return covariate.kind == "numbers"
    # Dates and durations are refused as numbers, where as text each would become a level.
    return column.holds_numbers or column.holds_dates or column.holds_durations


def _numbers(table: Table, column: Column, covariate: Covariate, decimal: str) -> Floats:
    name = spellings.in_formula(covariate.name)
    as_levels = f" If the column is a category, write C({name})." * (covariate.kind == "either")
    if column.holds_dates or column.holds_durations:
        raise DataError(
            f"column {column.title} holds dates or durations, such as {quote(column.glimpse[0])}. "
            f"Write a covariate as plain numbers, such as days since the start.{as_levels}"
        )
    if not any(map(is_number, column.glimpse)) and not all(map(is_missing, column.glimpse)):
        raise DataError(
            f"column {column.title} holds text, such as {quote(column.glimpse[0])}, where the "
            f"formula needs plain numbers. Remove any unit; or, for a category, write C({name})."
        )
    try:
        values = read_values(table, column, "covariate", decimal)
    except DataError as error:
        if all(is_number(cell) or is_missing(cell) for cell in column.distinct):
            raise
        raise DataError(f"{error}{as_levels}") from None
    marked = f"is marked as censored, which a covariate cannot be. Remove the mark.{as_levels}"
    refuse(table, column, values.left | values.right, marked)
    return values.numbers


def _levels(table: Table, column: Column, decimal: str, notes: Notes) -> Cells:
    """Returns the levels as numbers if all are, so that 90 comes before 150, or else as text."""
    check_labels(table, column)
    levels = _as_numbers(table, column, decimal)
    if levels is None:
        labels, index = read_labels(column, "levels", notes)
        return np.array(labels, object)[index]
    firsts = np.unique(column.codes(), return_index=True)[1]
    numbers = dict(zip(column.distinct, levels[firsts].tolist(), strict=True))
    notes.cautions += spellings.alike_cautions(numbers, column.title, "the same level", quote)
    return levels


def _as_numbers(table: Table, column: Column, decimal: str) -> Cells | None:
    if not all(is_number(cell) and not is_marked(cell) for cell in column.distinct):
        return None
    # The lifetimes may be whole numbers, which show no decimal mark.
    for mark in dict.fromkeys((decimal, ".", ",")):
        try:
            numbers = read_values(table, column, "covariate", mark).numbers
        except DataError:
            continue
        if (np.abs(numbers) >= 2**53).any():  # as floats, long serial numbers would merge
            return None
        return numbers if (numbers % 1).any() else numbers.astype(np.int64)
    return None


def check_labels(table: Table, column: Column) -> None:
    for cell in column.distinct:
        fault = missing_cell(cell, "covariate") if is_na(cell) else sheet_error(cell)
        if fault:
            raise DataError(f"{table.place(column.find(cell), column)}: {fault}")


def with_groups(
    reading: Reading, table: Table, column: Column, options: ReadOptions, notes: Notes
) -> Reading:
    """Returns the reading with the groups of this column.

    A unit that failed by one mode had outlived the others. So where the groups are failure modes,
    each one's sample holds all the units, and those that did not fail by it are censored.
    Ignoring the column leaves them plain groups.
    """
    groups, index = read_labels(column, "groups", notes)
    running = reading.running
    fails, runs = (np.bincount(index, rows, len(groups)) > 0 for rows in (~running, running))
    modes = [group for group, failed in zip(groups, fails, strict=True) if failed]
    idle = [group for group, failed in zip(groups, fails, strict=True) if not failed]
    is_named, is_apart = names.is_mode(column.name), not (fails & runs).any()
    is_marked = all(map(flags.says_no_mode if is_named else flags.says_running, idle))
    is_plain = column not in free_columns(table, {}, options)
    are_modes = is_apart and is_marked and bool(idle and modes) and not (is_plain or "" in modes)
    if are_modes and reading.upper is None and len(modes) <= _MOST_MODES:
        notes.cautions.append(
            f"took {quoted(modes)} in column {column.title} for competing "
            "failure modes: each is fitted to all the units, with the other failures as censored "
            f"(--cause {column.argument} in place of --by gives the whole system too)"
        )
        index = np.where(running, -1, (np.cumsum(fails) - 1)[index])
        return replace(reading, groups=tuple(modes), group_index=index, groups_are_modes=True)
    if "" in groups:
        raise DataError(
            f"{table.place(column.find(''), column)}: the group's name is missing. Fill it in; or "
            f"{SKIP_ADVICE}. If the groups are failure modes, write Censored for a "
            "running unit."
        )
    is_likely = is_named or any(map(flags.says_running, idle)) or (is_apart and bool(idle))
    if are_modes or (is_likely and len(modes) > 1 and not is_plain):
        notes.cautions.append(
            f"fitted each group of column {column.title} to its own rows alone: if the groups are "
            "competing failure modes, their lives are far too short, and each needs all the "
            f"units, with the other failures as censored (if so, use --cause {column.argument} in "
            f"place of --by; if not, add --ignore {column.argument})"
        )
    return replace(reading, groups=tuple(groups), group_index=index)


def read_labels(column: Column, noun: str, notes: Notes) -> tuple[list[str], Integers]:
    """Returns the labels in order of first appearance, and each row's index among them.

    One text in two Unicode forms is one label. Labels that only look alike stay apart, with a
    caution that calls them by the plural `noun`.
    """
    spelt = spellings.first_spellings(column.distinct)
    places = {label: place for place, label in enumerate(dict.fromkeys(spelt))}
    looks = {label: spellings.skeleton(label).casefold() for label in places}
    notes.cautions += spellings.alike_cautions(looks, column.title, f"different {noun}", quote)
    return list(places), np.array([places[label] for label in spelt], np.int64)[column.codes()]
