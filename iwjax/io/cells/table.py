"""The two shapes that a source passes through: a grid of cells, then named columns."""

import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike, NDArray

from iwjax.io.cells import names
from iwjax.io.cells.numerals import is_number, is_open_end, is_spoilt, parse_number
from iwjax.io.cells.times import is_date, is_duration
from iwjax.io.wording import listing, quote

# Short strings lie inside such an array, at a quarter of the memory of Python's own.
TEXT = np.dtypes.StringDType()
Cells = np.ndarray
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
Rows = slice | Mask | Integers

_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9}
_NANOSECONDS |= {"h": 3600 * 10**9, "D": 86_400 * 10**9, "W": 604_800 * 10**9}
_CHUNK = 2**16
_GLIMPSE = 200
_ENOUGH = 0.3  # the share of its cells that shows what a column was meant to hold


@dataclass
class Notes:
    """What the description must mention. Cautions are the ones that also deserve a warning."""

    skipped: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    format: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)  # how durations and dates were taken
    coding: str = ""  # which cells of the event column mean observed
    modes: str = ""  # the failure modes, and which cells of their column stand for none


@dataclass(frozen=True)
class CellGrid:
    """The rows of a text or sheet that are not blank, padded to one width."""

    cells: Cells
    lines: Integers
    widths: Integers
    row_word: str = "line"
    delimiter: str | None = None
    stored: Mask | None = None  # the cells that a workbook held as numbers, not as text
    comment_names: tuple[str, ...] = ()  # the last comment above the data, split like a row

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, which: Rows) -> "CellGrid":
        return replace(
            self,
            cells=self.cells[which],
            lines=self.lines[which],
            widths=self.widths[which],
            stored=indexed(self.stored, which),
        )

    def cite(self, row: int) -> str:
        """Returns the row's place and content, for a message."""
        return f"{self.row_word} {self.lines[row]} ({self.excerpt(row)})"

    def excerpt(self, row: int) -> str:
        return quote(" ".join(filter(None, self.cells[row, :_GLIMPSE].tolist())))


@dataclass(eq=False)
class Column:
    """A column's cells, as text or else as the numbers or dates of a typed source."""

    name: str
    position: int  # from 1
    cells: Cells
    stored: Mask | None = None  # as in `CellGrid`
    is_row_names: bool = False

    @property
    def is_text(self) -> bool:
        return bool(self.cells.dtype == TEXT)

    @property
    def title(self) -> str:
        return quote(self.name) if self.name else str(self.position)

    @property
    def argument(self) -> str:
        """The column as it would be named on a command line."""
        usable = self.name and self.name.isprintable() and len(self.name) < 40
        return shlex.quote(self.name) if usable else str(self.position)

    @cached_property
    def spots(self) -> "Column":
        """Some rows from all along the column, which are the same rows in every column."""
        return self.rows(slice(None, None, max(1, len(self.cells) // _GLIMPSE)))

    @cached_property
    def texts(self) -> list[str]:
        return list(map(_as_text, _listed(self.cells)))

    @cached_property
    def spot_values(self) -> Floats:
        """The `rough_values` of the `spots`."""
        return rough_values(self.spots.texts)

    @cached_property
    def glimpse(self) -> list[str]:
        """Filled cells from all along the column: enough to tell what kind it is."""
        if filled := [cell for cell in self.spots.texts if cell]:
            return filled
        return [cell for cell in self.distinct if cell][:_GLIMPSE]

    @cached_property
    def distinct(self) -> list[str]:
        """The different cells, in order of first appearance."""
        seen: dict[str, None] = {}
        for _, cells in self.chunks():
            seen.update(dict.fromkeys(map(_as_text, dict.fromkeys(cells))))
        return list(seen)

    @cached_property
    def filled(self) -> list[str]:
        """The cells of the `glimpse` that hold more than `NA` or an open end."""
        return [cell for cell in self.glimpse if not is_open_end(cell)]

    def holds(self, is_kind: Callable[[str], object]) -> bool:
        """Returns whether the column was meant to hold this kind of text, even if some is bad."""
        if all(cell.replace(".", "", 1).isdecimal() for cell in self.glimpse):
            return False  # bare numbers need no closer look
        return sum(bool(is_kind(cell)) for cell in self.filled) > _ENOUGH * len(self.filled)

    @cached_property
    def holds_dates(self) -> bool:
        return self.holds(is_date)

    @cached_property
    def holds_durations(self) -> bool:
        return self.holds(is_duration)

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether the column was meant to hold numbers, even if some are bad or carry a unit."""
        cells = [cell for cell in self.glimpse if is_number(cell) or not is_spoilt(cell)]
        numbers = sum(is_number(cell) or _has_unit(cell) for cell in cells)
        return numbers > _ENOUGH * len(cells) or (not cells and any(map(_has_unit, self.glimpse)))

    @property
    def holds_quantities(self) -> bool:
        """Whether the column holds numbers and is not named as a label."""
        return self.holds_numbers and not names.is_label(self.name)

    @cached_property
    def counts_rows(self) -> bool:
        """Whether the column counts up or down in steps of one, as row numbers do."""
        if len(self.cells) < 2 or (rough_values(self.glimpse).clip(-1e18, 1e18) % 1 != 0).any():
            return False
        try:
            numbers = self.cells.astype(np.float64)
        except ValueError:
            return False
        if not (np.abs(numbers) < 1e18).all():
            return False
        steps = np.diff(numbers)
        return bool((steps == 1).all() or (steps == -1).all())

    def map(self, function: Callable[[str], object], dtype: DTypeLike) -> np.ndarray:
        """Applies the function to each cell's text. Equal cells in a chunk share one call."""
        found = np.empty(len(self.cells), dtype)
        for rows, cells in self.chunks():
            local = {cell: function(_as_text(cell)) for cell in set(cells)}
            found[rows] = list(map(local.__getitem__, cells))
        return found

    def codes(self) -> Integers:
        """Returns each cell's index in `distinct`."""
        return self.map({text: code for code, text in enumerate(self.distinct)}.get, np.int64)

    def where(self, test: Callable[[str], bool]) -> Mask:
        """Returns the rows whose text passes the test."""
        return self.map(test, bool)

    def find(self, text: str) -> int:
        """Returns the first row that holds this text."""
        return int(self.where(text.__eq__).argmax())

    def rows(self, which: Rows) -> "Column":
        return replace(self, cells=self.cells[which], stored=indexed(self.stored, which))

    def chunks(self) -> Iterator[tuple[slice, list[str]]]:
        """Yields runs of rows with their cells, which are numbers if the column's are."""
        for start in range(0, len(self.cells), _CHUNK):
            rows = slice(start, start + _CHUNK)
            yield rows, _listed(self.cells[rows])

    def text(self, row: int) -> str:
        return self.rows(slice(row, row + 1)).texts[0]


Roles = dict[str, Column]
"""The columns in use, by the option that names each: "time", "event" and so on."""


@dataclass(frozen=True)
class Table:
    """Named columns of data, with the line of the source that each row came from."""

    columns: list[Column]
    lines: Integers
    row_word: str = "line"
    delimiter: str | None = None
    pooled_from: Integers | None = None  # for a block of numbers, the column of each
    all_lines: Integers | None = None  # with those of the footer and of rows left out
    has_header_lines: bool = True  # a frame's names are not among its rows
    index: Column | None = None  # a frame's index, if it holds dates and has no name

    def rows(self, which: Rows) -> "Table":
        return replace(
            self,
            columns=[column.rows(which) for column in self.columns],
            lines=self.lines[which],
            pooled_from=indexed(self.pooled_from, which),
            all_lines=self._all_lines,
            index=self.index and self.index.rows(which),
        )

    def rows_with_roles(self, which: Rows, roles: Roles) -> tuple["Table", Roles]:
        """Returns some rows, and the same roles for their columns."""
        kept = self.rows(which)
        return kept, {role: kept.columns[self.columns.index(c)] for role, c in roles.items()}

    def rows_from(self, row: int) -> int:
        """Returns the `--footer` that ends the data just above this row."""
        return len(np.unique(self._all_lines[self._all_lines >= self.lines[row]]))

    @property
    def _all_lines(self) -> Integers:
        return self.lines if self.all_lines is None else self.all_lines

    def place(self, row: int, column: Column) -> str:
        title = column.title if self.pooled_from is None else self.pooled_from[row]
        return f"{self.row_word} {self.lines[row]}, column {title}"

    def cite(self, column: Column, text: str) -> str:
        """Returns the place and content of the first cell that holds this text, for a message."""
        return f"{self.place(column.find(text), column)}: {quote(text)}"


def indexed(array: np.ndarray | None, index: Rows | tuple[slice, int]) -> np.ndarray | None:
    return None if array is None else array[index]


def titles(columns: list[Column]) -> str:
    return listing([column.title for column in columns])


def rough_values(cells: list[str]) -> Floats:
    """Returns the cells as numbers that are good enough to judge a layout by, or else as nan."""
    decimal = "," if any("," in cell for cell in cells) else "."
    return np.array([parse_number(cell, decimal)[0] for cell in cells], np.float64)


def _as_text(value: object) -> str:
    """Returns a typed cell as it would be written in a CSV."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, timedelta):
        microseconds = (value.days * 86_400 + value.seconds) * 10**6 + value.microseconds
        return _duration_text(1000 * microseconds + getattr(value, "nanoseconds", 0))
    if isinstance(value, np.timedelta64):
        unit, step = np.datetime_data(value.dtype)
        if np.isnat(value):
            return ""
        if unit in _NANOSECONDS:  # a month has no fixed length
            return _duration_text(int(value.astype(np.int64)) * step * _NANOSECONDS[unit])
    return "" if value is None else str(value)


def _duration_text(nanoseconds: int) -> str:
    """Returns the duration as pandas writes it, which no one could take for a time of day."""
    seconds, fraction = divmod(nanoseconds, 10**9)
    days, seconds = divmod(seconds, 86_400)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{days} days {clock}" + (f".{fraction:09}".rstrip("0") if fraction else "")


def typed_cells(values: list[object]) -> tuple[Cells, Mask]:
    """Returns typed cells as text, and which of them were numbers."""
    stored = [isinstance(value, int | float) and not isinstance(value, bool) for value in values]
    return np.array(list(map(_as_text, values)), TEXT), np.array(stored, bool)


def _has_unit(cell: str) -> bool:
    match = re.fullmatch(r"[\d.,]+ ?(\D{1,8})", cell)
    return bool(match and names.is_unit(match[1]))


def _listed(cells: Cells) -> list[str]:
    """Returns the cells as a list. NumPy's dates become text only here, since few are ever read."""
    return (cells.astype(str) if cells.dtype.kind == "M" else cells).tolist()
