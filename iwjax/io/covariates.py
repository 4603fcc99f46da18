"""The columns that a regression reads beside the lifetimes: numbers, levels and clusters."""

from collections.abc import Callable

import numpy as np

from iwjax.data.spellings import first_alike
from iwjax.errors import DataError
from iwjax.io import faults
from iwjax.io.kinds import holds_dates, holds_durations, is_numeric
from iwjax.io.labels import read_labels
from iwjax.io.numerals import is_marked, is_missing, is_na, is_number
from iwjax.io.options import Covariate, ReadOptions
from iwjax.io.reading import HeadedColumns
from iwjax.io.table import Cells, Column, Floats, Integers, Notes, Roles, Table
from iwjax.io.values import read_values
from iwjax.io.wording import quote


def numeric_columns(roles: Roles, options: ReadOptions) -> list[Column]:
    """Those of the covariates that are measurements, and so share the file's decimal mark."""
    return [roles[c.role] for c in options.covariates if _is_measured(c, roles[c.role])]


def read_covariates(
    table: Table, roles: Roles, options: ReadOptions, decimal: str, notes: Notes
) -> dict[str, Cells]:
    """Each covariate as numbers or as text, under the name by which it was asked for."""
    found = HeadedColumns()
    found.headings = {each.name: roles[each.role].name for each in options.covariates}
    for each in options.covariates:
        column = roles[each.role]
        if _is_measured(each, column):
            found[each.name] = _numbers(table, column, each, decimal)
        else:
            found[each.name] = _levels(table, column, decimal, notes)
    return found


def read_clusters(table: Table, column: Column, notes: Notes) -> Integers:
    _check_labels(table, column)
    return read_labels(column, "clusters", notes)[1]


def gap_tests(roles: Roles, options: ReadOptions) -> dict[str, Callable[[str], bool]]:
    """What is missing, by role. Among levels, `none` or `unknown` is one like any other."""
    return {
        each.role: is_missing if _is_measured(each, roles[each.role]) else is_na
        for each in options.covariates
    }


def _is_measured(covariate: Covariate, column: Column) -> bool:
    if covariate.kind != "either":
        return covariate.kind == "numbers"
    # Dates and durations are refused as numbers, where as text each would become a level.
    return is_numeric(column) or holds_dates(column) or holds_durations(column)


def _numbers(table: Table, column: Column, covariate: Covariate, decimal: str) -> Floats:
    name = covariate.name if covariate.name.isidentifier() else f"`{covariate.name}`"
    as_levels = f" If the column is a category, write C({name})." * (covariate.kind == "either")
    if holds_dates(column) or holds_durations(column):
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
    faults.refuse(table, column, values.left | values.right, marked)
    return values.numbers


def _levels(table: Table, column: Column, decimal: str, notes: Notes) -> Cells:
    """Numbers if all are, so that 90 comes before 150; and else text."""
    _check_labels(table, column)
    levels = _as_numbers(table, column, decimal)
    if levels is None:
        labels, index = read_labels(column, "levels", notes)
        return np.array(labels, object)[index]
    firsts = np.unique(column.codes(), return_index=True)[1]
    numbers = dict(zip(column.distinct, levels[firsts].tolist(), strict=True))
    if pair := first_alike(column.distinct, numbers.get):
        both = " and ".join(map(quote, pair))
        notes.cautions.append(f"took {both} in column {column.title} for the same level")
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


def _check_labels(table: Table, column: Column) -> None:
    for cell in column.distinct:
        fault = faults.missing_cell(cell, "covariate") if is_na(cell) else faults.sheet_error(cell)
        if fault:
            raise DataError(f"{table.place(column.find(cell), column)}: {fault}")
