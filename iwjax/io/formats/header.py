"""Where the data begin, and which row above them names the columns."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iwjax.errors import DataError
from iwjax.io.cells import names
from iwjax.io.cells.numerals import is_number, is_spoilt, is_worded_number
from iwjax.io.cells.table import CellGrid, Notes
from iwjax.io.cells.times import is_date_or_duration, is_value
from iwjax.io.formats.text import GAP, SPACE
from iwjax.io.wording import plural

_WIDTH = re.compile(r"\d{1,3}[sdn]")
_HEAD_ROWS = 300
_HEAD_COLUMNS = 200

Row = list[str]


class Header(NamedTuple):
    names: list[str]  # empty if the columns have none
    width: int  # the cells in the header's own row, empty ones included
    start: int  # the first row of data


def find_header(grid: CellGrid, line: int | None, notes: Notes) -> Header:
    head = _Head(grid)
    if line is None:
        start = head.first_data_row()
        row, units = head.header_rows(start)
    elif line == 0:
        start, row, units = 0, None, None
    elif line in grid.lines:
        row = int(np.argmax(grid.lines == line))
        units = row + 1 if row + 1 < len(head.rows) and head.is_units(row + 1) else None
        start = (units or row) + 1
    else:
        raise DataError(f"--header {line}: there is nothing on {grid.row_word} {line}.")
    if titles := [above for above in range(start) if above not in (row, units)]:
        more = and_more_rows(len(titles) - 1)
        notes.skipped.append(f"{grid.excerpt(titles[0])}{more} above the table")
    if line is None and row is not None and head.could_be_data(row):
        notes.cautions.append(f"took {grid.cite(row)} for the header (--header names another)")
    if row is None:
        commented = list(grid.comment_names) if line is None else []
        fits = len(commented) == head.width and any(map(names.is_known, commented))
        return Header(commented if fits else [], len(commented), start)
    found = [" ".join(name.split()) for name in grid.cells[row].tolist()]
    if units is not None and not head.is_widths(units):
        found = list(map(_with_unit, found, grid.cells[units].tolist()))
    return Header(found, int(grid.widths[row]), start)


def and_more_rows(count: int) -> str:
    return f" and {plural(count, 'more row')}" if count else ""


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[]-")
    return f"{name} ({unit})" if name and unit else name


def _filled(row: Row) -> int:
    return len(row) - row.count("")


class _Head:
    """The top of a grid, and the pattern that its rows of data follow."""

    def __init__(self, grid: CellGrid) -> None:
        self.grid = grid
        self.rows: list[Row] = grid.cells[:_HEAD_ROWS, :_HEAD_COLUMNS].tolist()
        self.numbers = self._columns_where(is_number)
        self.is_value = is_number
        # A table of durations or dates may have no numbers at all.
        if 2 * sum(map(bool, self.numbers)) < len(self.rows):
            values = self._columns_where(is_value)
            if sum(map(bool, values)) > 2 * sum(map(bool, self.numbers)):
                self.numbers, self.is_value = values, is_value
        with_numbers = [i for i, numbers in enumerate(self.numbers) if numbers]
        # The first few may be an export's details, such as `Station,1234`.
        typical = with_numbers[(len(with_numbers) + 1) // 3 :]
        self.body = [self.rows[i] for i in with_numbers]
        typical_rows = [self.rows[i] for i in typical]
        self.numeric = {
            column
            for column in set().union(*(self.numbers[i] for i in typical))
            if 2 * sum(column in self.numbers[i] for i in typical)
            > sum(bool(row[column]) for row in typical_rows)
        }
        widths = sorted(map(_filled, typical_rows))
        self.width = widths[len(widths) // 2] if widths else _filled(self.rows[0])

    def _columns_where(self, test: Callable[[str], bool]) -> list[set[int]]:
        return [{i for i, cell in enumerate(row) if cell and test(cell)} for row in self.rows]

    def first_data_row(self) -> int:
        fitting = [i for i in range(len(self.rows)) if self._fits(i)]
        if not fitting:
            return 0 if self.numbers[0] else 1
        start = self._after_details(fitting)
        # A spoilt first row must be reported, not taken for the header or a title.
        while start > 0 and self._is_spoilt_data(start - 1):
            start -= 1
        return self._after_stray_words(start)

    def header_rows(self, start: int) -> tuple[int | None, int | None]:
        """Returns the row of names and the row of units, of those above `start`."""
        if start > 1 and self.is_units(start - 1) and self._names_columns(start - 2):
            return start - 2, start - 1
        # A subheading in one cell may stand between the names and the data.
        for row in range(start - 1, max(start - 3, -1), -1):
            if self._names_columns(row):
                return row, None
        return None, None

    def is_widths(self, row: int) -> bool:
        """Returns whether the row gives the fields' widths, as in the RDB format: `5s 10d`."""
        this, *below = ([cell for cell in each if cell] for each in self.rows[row : row + 2])
        are_widths = [len(each) > 1 and all(map(_WIDTH.fullmatch, each)) for each in (this, *below)]
        return row > 0 and are_widths == [True, False]

    def is_units(self, row: int) -> bool:
        if self.is_widths(row):
            return True
        cells, above = [cell for cell in self.rows[row] if cell], self.rows[row - 1]
        if row == 0 or self._fits(row) or not self._follows(row):
            return False
        if all(cell.casefold() in names.TIME for cell in cells):  # `hours` is also a name
            return any(names.stem(cell) in names.TIME | names.EVENT for cell in above)
        if self.width == 1 and cells == ["-"]:
            return False
        return all(map(names.is_unit, cells)) and not all(map(is_number, cells))

    def _fits(self, row: int) -> bool:
        filled = {column for column in self.numeric if self.rows[row][column]}
        return bool(filled) and filled <= self.numbers[row]

    def _follows(self, row: int) -> bool:
        return row > 0 and bool(self.grid.lines[row] == self.grid.lines[row - 1] + 1)

    def _names_columns(self, row: int) -> bool:
        cells = self.rows[row]
        filled = _filled(cells)
        if self.grid.delimiter in (SPACE, GAP):
            return filled == self.width or (filled == self.width - 1 and filled > 1)
        over_last = self.width == 2 and any(cells[column] for column in self.numeric if column)
        return 2 * filled > self.width or (over_last and not cells[0])

    def _after_details(self, fitting: list[int]) -> int:
        """Returns the first row of data, past details like `Rows,50` above the real header."""
        for count, row in enumerate(fitting[:40]):
            if count == 0 or fitting[count - 1] == row - 1:
                continue
            header = row - 2 if self.is_units(row - 1) else row - 1
            if self.numbers[header] or not self._names_columns(header):
                break
            if self._is_spoilt_data(header) or self.rows[header] in self.rows[:header]:
                break
            details = [self.rows[i] for i in fitting[:count]]
            keys = [next(filter(None, cells)) for cells in details]
            narrow = all(_filled(cells) < self.width for cells in details)
            is_headed = fitting[0] > 0 and any(map(names.is_time, self.rows[fitting[0] - 1][1:]))
            keyed = not any(map(self.is_value, keys)) and (
                all(key.endswith((":", "=")) for key in keys)
                or (count <= 3 and not self._follows(header) and not is_headed)
            )
            if narrow or keyed:
                return row
            break
        return fitting[0]

    def _is_spoilt_data(self, row: int) -> bool:
        cells = self.rows[row]
        if self.is_units(row):
            return False
        values = [cells[column] for column in self.numeric if cells[column]]
        words = [cell for cell in values if not (self.is_value(cell) or is_spoilt(cell))]
        if len(values) > 2 * len(words):
            return True
        if self._is_under_names(row) and self._has_gaps_only(row):
            return True
        if any(map(names.is_known, words)) or len(words) > 1:
            return False
        repeats_below = any(
            any(cell == other[i] for other in self.body if other is not cells)
            for i, cell in enumerate(cells)
            if cell and not names.is_known(cell)
        )
        if repeats_below and self._names_columns(row):
            return True
        return any(map(self._names_columns, range(max(0, row - 2), row))) and (
            len(words) < len(values)
            or (self._follows(row) and bool(words) and is_worded_number(words[0]))
            or (not values and _filled(cells) >= self.width - 1 > 0)
        )

    def _is_under_names(self, row: int) -> bool:
        """Returns whether unbroken rows lead up to one that names every column of numbers."""
        while self._follows(row):
            row -= 1
            cells = [self.rows[row][column] for column in self.numeric]
            if all(cell and not (self.is_value(cell) or is_spoilt(cell)) for cell in cells):
                return self._names_columns(row)
        return False

    def _has_gaps_only(self, row: int) -> bool:
        """Returns whether the row is like those below, but for empty cells. A subheading is not."""
        cells = self.rows[row]
        if any(
            is_date_or_duration(cell) and any(is_date_or_duration(r[i]) for r in self.body[-5:])
            for i, cell in enumerate(cells)
        ):
            return True
        is_empty = not any(cells[column] for column in self.numeric)
        return is_empty and bool(self.numbers[row] or _filled(cells) >= min(2, self.width - 1) > 0)

    def _after_stray_words(self, start: int) -> int:
        """Returns the start of the data. Unknown words under a plain `hours` are bad data."""
        if start and self.is_units(start - 1):
            return start
        for row in range(start - 1, -1, -1):
            cells = self.rows[row]
            if any(names.stem(cells[column]) in names.TIME for column in self.numeric):
                return row + 1 if self._names_columns(row) else start
            is_header = any(map(names.is_time, cells)) or (
                self.width > 1 and any(map(names.is_known, cells))
            )
            if is_header or not self._follows(row):
                break
        return start

    def could_be_data(self, row: int) -> bool:
        """Returns whether a lone name under a title could be a bad cell under a name instead."""
        is_named = any(map(names.is_time, self.rows[row]))
        return self.width == 1 and self._follows(row) and not is_named
