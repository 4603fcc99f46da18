"""The two shapes that a source passes through: a grid of cells, then named columns."""

import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike, NDArray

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


@dataclass
class Notes:
    """What the description must mention. Cautions are the ones that also deserve a warning."""

    skipped: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    format: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)  # how durations and dates were taken
    coding: str = ""  # which cells of the event column mean observed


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
            stored=part(self.stored, which),
        )

    def cite(self, row: int) -> str:
        """The row's place and content, for a message."""
        return f"{self.row_word} {self.lines[row]} ({self.excerpt(row)})"

    def excerpt(self, row: int) -> str:
        return quote(" ".join(filter(None, self.cells[row, :_GLIMPSE].tolist())))


@dataclass(eq=False)
class Column:
    """Cells as text, or as numbers if the source held nothing else."""

    name: str
    position: int
    cells: Cells
    stored: Mask | None = None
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
        return list(map(as_text, self.cells.tolist()))

    @cached_property
    def glimpse(self) -> list[str]:
        """Filled cells from all along the column: enough to tell what kind it is."""
        if filled := [cell for cell in self.spots.texts if cell]:
            return filled
        return [cell for cell in self.distinct if cell][:_GLIMPSE]

    @cached_property
    def is_plain(self) -> bool:
        """Whether a glimpse shows nothing but bare numbers, which spares a closer look."""
        return all(cell.replace(".", "", 1).isdecimal() for cell in self.glimpse)

    @cached_property
    def distinct(self) -> list[str]:
        """The different cells, in order of first appearance."""
        seen: dict[str, None] = {}
        for _, cells in self.chunks():
            seen.update(dict.fromkeys(map(as_text, dict.fromkeys(cells))))
        return list(seen)

    def map(self, function: Callable[[str], object], dtype: DTypeLike) -> np.ndarray:
        """The function of each cell's text. Equal cells in a chunk share one call."""
        found = np.empty(len(self.cells), dtype)
        for rows, cells in self.chunks():
            local = {cell: function(as_text(cell)) for cell in set(cells)}
            found[rows] = list(map(local.__getitem__, cells))
        return found

    def codes(self) -> Integers:
        """Each cell's index in `distinct`."""
        return self.map({text: code for code, text in enumerate(self.distinct)}.get, np.int64)

    def where(self, test: Callable[[str], bool]) -> Mask:
        """The rows whose text passes the test."""
        return self.map(test, bool)

    def find(self, text: str) -> int:
        """The first row that holds this text."""
        return int(self.where(text.__eq__).argmax())

    def rows(self, which: Rows) -> "Column":
        return replace(self, cells=self.cells[which], stored=part(self.stored, which))

    def chunks(self) -> Iterator[tuple[slice, list[str]]]:
        """Runs of rows with their cells, which are numbers instead unless `is_text`."""
        for start in range(0, len(self.cells), _CHUNK):
            rows = slice(start, start + _CHUNK)
            yield rows, self.cells[rows].tolist()

    def text(self, row: int) -> str:
        return as_text(self.cells[row : row + 1].tolist()[0])


Roles = dict[str, Column]
"""The columns in use, by the option that names each: "time", "event" and so on."""


@dataclass(frozen=True)
class Table:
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
            pooled_from=part(self.pooled_from, which),
            all_lines=self._all_lines,
            index=self.index and self.index.rows(which),
        )

    def rows_from(self, row: int) -> int:
        """The `--footer` that ends the data just above this row."""
        return len(np.unique(self._all_lines[self._all_lines >= self.lines[row]]))

    @property
    def _all_lines(self) -> Integers:
        return self.lines if self.all_lines is None else self.all_lines

    def place(self, row: int, column: Column) -> str:
        title = column.title if self.pooled_from is None else self.pooled_from[row]
        return f"{self.row_word} {self.lines[row]}, column {title}"

    def cite(self, column: Column, text: str) -> str:
        """The place and content of the first cell that holds this text, for a message."""
        return f"{self.place(column.find(text), column)}: {quote(text)}"


def keeping_rows(table: Table, roles: Roles, which: Rows) -> tuple[Table, Roles]:
    """Return some rows of the table, and the same roles for their columns."""
    kept = table.rows(which)
    return kept, {role: kept.columns[table.columns.index(c)] for role, c in roles.items()}


def part(array: np.ndarray | None, index: Rows | tuple[slice, int]) -> np.ndarray | None:
    return None if array is None else array[index]


def titles(columns: list[Column]) -> str:
    return listing([column.title for column in columns])


def as_text(value: object) -> str:
    """A typed cell as it would be written in a CSV."""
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
    """The duration as pandas writes it, which no one could take for a time of day."""
    seconds, fraction = divmod(nanoseconds, 10**9)
    days, seconds = divmod(seconds, 86_400)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{days} days {clock}" + (f".{fraction:09}".rstrip("0") if fraction else "")


def typed_cells(values: list[object]) -> tuple[Cells, Mask]:
    """Typed cells as text, and which of them were numbers."""
    stored = [isinstance(value, int | float) and not isinstance(value, bool) for value in values]
    return np.array(list(map(as_text, values)), TEXT), np.array(stored, bool)
