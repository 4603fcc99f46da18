"""Totals and notes below the data."""

import re

import numpy as np

from iwjax.errors import DataError
from iwjax.io import names
from iwjax.io.dates import is_date
from iwjax.io.durations import is_duration
from iwjax.io.kinds import is_numeric
from iwjax.io.numerals import is_number, is_spoilt, is_worded
from iwjax.io.options import ReadOptions
from iwjax.io.table import Floats, Grid, Notes, Roles, Table
from iwjax.io.wording import plural, quote

_TAIL_ROWS = 30
_NOTE = re.compile(r"(?:sources?|notes?|quelle|end of \w+)\b|[*+†©] ?=? ?[^\W\d]{2}", re.IGNORECASE)
_FEWEST_ADDENDS = 5


def without_footer(grid: Grid, options: ReadOptions, notes: Notes) -> Grid:
    count = options.footer
    if count is None:
        count = _footer_length(grid, dates_are_data=options.start is not None)
    _check_count(count, len(grid))
    if not count:
        return grid
    first = len(grid) - count
    more = f" and {plural(count - 1, 'more row')}" if count > 1 else ""
    skipped = f"{grid.cite(first)}{more} below the table"
    if options.footer is not None:
        notes.skipped.append(skipped)
    else:
        notes.cautions.append(f"left out {skipped} (--footer 0 keeps every row)")
    return grid.rows(slice(first))


def without_last_rows(table: Table, count: int | None, notes: Notes) -> Table:
    """A frame or array has a footer only if one is asked for."""
    if not count:
        return table
    rows = int(table.lines[-1])
    _check_count(count, rows)
    notes.skipped.append(f"the last {plural(count, 'row')}")
    return table.rows(table.lines <= rows - count)


def _check_count(count: int, rows: int) -> None:
    if not 0 <= count < rows:
        raise DataError(f"--footer takes 0 to {rows - 1} here, not {count}.")


def check_totals(table: Table, roles: Roles, values: Floats) -> None:
    """A total left among the values would pass for the largest of them."""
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
    for label in [] if first in roles.values() or is_numeric(first) else first.distinct:
        if re.fullmatch(r"(?:grand |sub-?)?total\W*", label, re.IGNORECASE):
            raise DataError(
                f"{table.cite(first, label)} marks a total among the data. "
                f"Delete that row, or use --footer {below} if it is data."
            )


def _footer_length(grid: Grid, *, dates_are_data: bool) -> int:
    first = max(1, len(grid) - _TAIL_ROWS)
    rows = [[cell for cell in row if cell] for row in grid.cells[first:, :200].tolist()]
    above = set(grid.cells[: max(1, len(grid) // 2), :200][:100].ravel().tolist())
    data_tests = [is_number, is_spoilt, is_worded, is_duration, *[is_date] * dates_are_data]
    length = 0
    for back, cells in enumerate(reversed(rows), 1):
        row = len(grid) - back
        words = " ".join(cells)
        # A label that also stands among the data, like a group called `max`, is no summary.
        is_summary = cells[0] not in above and _is_summary(cells[0])
        is_prose = " " in words and not any(test(cell) for cell in cells for test in data_tests)
        if is_summary or _NOTE.match(words):
            length = back
        elif is_prose:
            if grid.lines[row] > grid.lines[row - 1] + 1:
                length = back
        else:
            break
    return length


def _is_summary(cell: str) -> bool:
    label = re.sub(r"[:= ]+[-\d.,]+$", "", cell[:100])
    return bool(names.SUMMARY.fullmatch(label))
