"""What kind of thing a cell or a column holds: numbers, durations or dates."""

import re
from collections.abc import Callable

from iwjax.io import flags, names
from iwjax.io.dates import is_date
from iwjax.io.durations import is_duration
from iwjax.io.numerals import is_number, is_open_end, is_spoilt
from iwjax.io.table import Column
from iwjax.io.values import numbers_rows, rough_values

_ENOUGH = 0.3  # the share of its cells that shows what a column was meant to hold


def is_date_or_duration(cell: str) -> bool:
    return is_duration(cell) or is_date(cell)


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a duration or a date, and so not a name or a remark."""
    return is_number(cell) or is_date_or_duration(cell)


def filled_cells(column: Column) -> list[str]:
    """A glimpse of the cells that hold more than `NA` or an open end."""
    return [cell for cell in column.glimpse if not is_open_end(cell)]


def holds(column: Column, is_kind: Callable[[str], object]) -> bool:
    """Whether the column was meant to hold this kind of text, even if some are spoilt."""
    if column.is_plain:
        return False
    cells = filled_cells(column)
    return sum(bool(is_kind(cell)) for cell in cells) > _ENOUGH * len(cells)


def holds_durations(column: Column) -> bool:
    return holds(column, is_duration)


def holds_dates(column: Column) -> bool:
    return holds(column, is_date)


def is_numeric(column: Column) -> bool:
    """Whether the column was meant to hold numbers, even if some are spoilt or carry a unit."""
    cells = [cell for cell in column.glimpse if is_number(cell) or not is_spoilt(cell)]
    numbers = sum(is_number(cell) or _has_unit(cell) for cell in cells)
    return numbers > _ENOUGH * len(cells) or (not cells and any(map(_has_unit, column.glimpse)))


def holds_quantities(column: Column) -> bool:
    """Whether the column holds numbers and is not named as a label."""
    return is_numeric(column) and not names.is_label(column.name)


def is_measurement(column: Column) -> bool:
    """Whether the column's numbers could be the sample, and do not only label the rows."""
    if column.is_row_names or not holds_quantities(column):
        return False
    if names.stem(column.name) in names.YEAR and (rough_values(column.glimpse) >= 1000).all():
        return False
    if names.is_time(column.name) or names.stem(column.name) == "start":
        return True
    return not (flags.is_binary(column) or numbers_rows(column))


def _has_unit(cell: str) -> bool:
    match = re.fullmatch(r"[\d.,]+ ?(\D{1,8})", cell)
    return bool(match and names.is_unit(match[1]))
