"""An xlsx, xls or ods workbook to the grid of one sheet.

A workbook is scanned before calamine opens it. Calamine lays a sheet out as one dense rectangle,
so a stray far-away cell can end the process. It hands over an error such as #DIV/0! as an empty
cell, which would pass for a blank row, and turns 36 hours in the format h:mm into a date in 1900.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import product
from typing import IO, cast
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from iwjax.errors import DataError
from iwjax.io.cells.numerals import UNCALCULATED, is_number
from iwjax.io.cells.table import CellGrid, Notes, typed_cells
from iwjax.io.cells.times import from_iso, is_date, is_duration
from iwjax.io.formats import sources
from iwjax.io.reading import ReadOptions
from iwjax.io.wording import plural, quote, quoted

SheetRows = list[list[object]]

_FEWEST_NUMBERS = 3  # a sheet of notes may well hold a year or a version
_DAY_ZERO = datetime(1899, 12, 31)
_LAST_SURE_DAY = date(1900, 2, 27)  # Excel counts a 29 February 1900, which calamine does not
# By (row, column) counted from 0: a faulty cell's text, or a duration that calamine gets wrong.
Corrections = dict[tuple[int, int], str | timedelta]
_ANY_SHEET = ""
_ADDRESS = re.compile(r"\$?([A-Za-z]+)\$?(\d+)")
_CLOCK_FORMATS = {"18", "19", "20", "21", "45", "47"}  # Excel's own h:mm, mm:ss and the like
_ALMOST_A_DAY = 0.99999  # calamine rounds what lies above to midnight
_LONGEST_DURATION = 10_000  # days; beyond lie dates that are only shown as their time of day
# BIFF8's BOOLERR record holding an error, and FORMULA record whose result is one.
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00(...\x00)..[\x00\x07\x0f\x17\x1d\x24\x2a]\x01"
    rb"|\x06\x00..(...\x00)..\x02\x00[\x00\x07\x0f\x17\x1d\x24\x2a]\x00\x00\x00\xff\xff",
    re.S,
)


def workbook_grid(content: bytes, options: ReadOptions, notes: Notes) -> CellGrid:
    try:
        grids, names = _read_sheets(content, options.sheet)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise DataError(
            f"this workbook is damaged or protected by a password ({error}). "
            "Save it again as xlsx or CSV."
        ) from error
    numbers = {name: _count(grid, is_number, is_duration) for name, grid in grids.items()}
    if options.start is not None or max(numbers.values(), default=0) < _FEWEST_NUMBERS:
        dates = {name: _count(grid, is_date) for name, grid in grids.items()}
        numbers = dates if max(dates.values(), default=0) >= _FEWEST_NUMBERS else numbers
    with_data = [name for name in grids if numbers[name] >= _FEWEST_NUMBERS]
    if len(with_data) > 1:
        raise DataError(f"sheets {quoted(with_data)} each hold data. Choose one with --sheet.")
    if not grids:
        raise DataError("there is no visible sheet in it. Choose one with --sheet.")
    chosen = max(grids, key=numbers.__getitem__)
    notes.format.append(f"sheet {quote(chosen)}")
    if options.sheet is None:
        notes.skipped += [f"sheet {quote(name)}" for name in names if name != chosen]
    return _without_comments(grids[chosen], notes)


def _read_sheets(content: bytes, asked: str | int | None) -> tuple[dict[str, CellGrid], list[str]]:
    corrections = _scan_workbook(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    wanted = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if asked is not None:
        wanted = [_find_sheet(book.sheet_names, str(asked))]
    is_xls = _ANY_SHEET in corrections
    is_ods = not is_xls and "content.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()
    grids = {}
    for name in wanted:
        sheet = book.get_sheet_by_name(name)
        rows = _rows(sheet, corrections.get(_ANY_SHEET if is_xls else name, {}))
        if is_xls:
            _xls_durations(rows)
        elif is_ods:
            _ods_durations(rows)
        grids[name] = _grid(rows)
    return grids, book.sheet_names


def _find_sheet(names: list[str], asked: str) -> str:
    by_name = {name.strip().casefold(): name for name in names}
    by_position = {str(position): name for position, name in enumerate(names, 1)}
    if found := (by_position | by_name).get(asked.strip().casefold()):
        return found
    sheets = quoted(names)
    raise DataError(f"--sheet {quote(asked)}: there is no such sheet. The sheets are {sheets}.")


def _grid(rows: SheetRows) -> CellGrid:
    lines = [line for line, row in enumerate(rows, 1) if row.count("") < len(row)]
    shape = (len(lines), len(rows[0]) if rows else 0)
    cells, stored = typed_cells([cell for line in lines for cell in rows[line - 1]])
    numbers, widths = np.array(lines, np.int64), np.full(len(lines), shape[1])
    return CellGrid(cells.reshape(shape), numbers, widths, "row", stored=stored.reshape(shape))


def _rows(sheet: CalamineSheet, corrections: Corrections) -> SheetRows:
    if sheet.end:
        _check_extent(sheet.name, sheet.end[0] + 1, sheet.end[1] + 1)
    rows = cast(SheetRows, sheet.to_python(skip_empty_area=False))
    width = len(rows[0]) if rows else 0
    for (row, column), value in sorted(corrections.items()):
        if row == len(rows) and column < width:  # calamine's sheet ends at its last value
            rows.append([""] * width)
        is_inside = 0 <= row < len(rows) and column < width
        if is_inside and (rows[row][column] == "" or isinstance(value, timedelta)):
            rows[row][column] = value
    return rows


def _ods_durations(rows: SheetRows) -> None:
    """Converts in place the durations of a day or more, which calamine leaves as text."""
    for row in rows:
        for i, cell in enumerate(row):
            if isinstance(cell, str) and "T" in cell and (duration := from_iso(cell)) is not None:
                row[i] = duration


def _xls_durations(rows: SheetRows) -> None:
    """Converts to durations, in place, each column whose dates are all in early 1900."""
    for i, cells in enumerate(list(zip(*rows, strict=True))):
        dates = {
            row: cell if isinstance(cell, datetime) else datetime.combine(cell, time())
            for row, cell in enumerate(cells)
            if isinstance(cell, date)
        }
        has_times = any(isinstance(cell, time | datetime) for cell in cells)
        if has_times and all(moment.date() <= _LAST_SURE_DAY for moment in dates.values()):
            for row, moment in dates.items():
                rows[row][i] = moment - _DAY_ZERO


def _count(grid: CellGrid, *tests: Callable[[str], bool]) -> int:
    cells = grid.cells[:300, :200].ravel().tolist()
    return sum(any(test(cell) for test in tests) for cell in cells)


def _without_comments(grid: CellGrid, notes: Notes) -> CellGrid:
    """Returns the grid without the comments of a text file that was saved as a workbook."""
    if not len(grid):
        return grid
    alone = (grid.cells[:, 1:] == "").all(axis=1)
    comments = alone & np.strings.startswith(grid.cells[:, 0], "# ")
    if comments.any():
        notes.skipped.append(plural(int(comments.sum()), "comment"))
    return grid.rows(~comments)


def _scan_workbook(content: bytes) -> dict[str, Corrections]:
    """Refuses a workbook past the limits, and finds the cells to correct, by sheet."""
    if not content.startswith(b"PK"):  # an xls sheet has at most 65,536 by 256 cells
        places = (struct.unpack("<HH", a or b) for a, b in _XLS_ERROR.findall(content))
        return {_ANY_SHEET: dict.fromkeys(places, "#ERROR!")}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sources.check_bytes(sum(part.file_size for part in archive.infolist()), "unzipped, it")
        if "content.xml" in archive.namelist():
            return _OdsScan(archive.open("content.xml")).faults
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError("this is an archive, but not an xlsx or ods workbook. Save it as one.")
        clocks = _clock_styles(archive)
        return {
            name: _XlsxScan(archive.open(path), name, clocks).corrections
            for name, path in _xlsx_sheets(archive)
        }


def _check_extent(sheet: str, rows: int, columns: int) -> None:
    if rows * columns > sources.MAX_SHEET_CELLS:
        raise DataError(
            f"sheet {quote(sheet)} reaches row {rows:,} and column {columns:,}, past the limit of "
            f"{sources.MAX_SHEET_CELLS:,} cells. Delete any stray far-away cell, or save as CSV."
        )


def _xlsx_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    paths = {path.lower(): path for path in archive.namelist()}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        path = posixpath.normpath(posixpath.join("/xl", targets.get(link, ""))).lower()[1:]
        if path in paths:
            yield sheet.get("name", ""), paths[path]


def _clock_styles(archive: zipfile.ZipFile) -> set[str]:
    """Returns the numbers of the cell styles that show a time and no month or year."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    clocks = set(_CLOCK_FORMATS)
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        code = re.sub(r'"[^"]*"|\\.|\[[^]]*]|am/pm', "", custom.get("formatCode", "").lower())
        if re.fullmatch(r"(?:d{1,2}\W*)?(?:h+\W*(?:m+\W*)?|m+\W*(?=s))(?:s+[.,0]*)?\W*", code):
            clocks.add(custom.get("numFmtId", ""))
    cell_styles = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(number) for number, style in cell_styles if style.get("numFmtId") in clocks}


@lru_cache(sources.MAX_COLUMNS)
def _column_number(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


class _XlsxScan:
    """A row or cell of an xlsx file need not give its address: it then follows the last one."""

    def __init__(self, xml: IO[bytes], sheet: str, clock_styles: set[str]) -> None:
        self.sheet, self.clock_styles = sheet, clock_styles
        self.corrections: Corrections = {}
        self.row = self.column = self.height = self.width = 0  # counted from 1
        self.cell: dict[str, str] = {}
        self.has_formula = False
        self.value: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.ParseFile(xml)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self.cell, self.has_formula, self.value = attributes, False, []
            if address := _ADDRESS.fullmatch(attributes.get("r", "")):
                self.row, self.column = int(address[2]), _column_number(address[1])
            else:
                self.column += 1
        elif tag in ("v", "is", "f"):
            self.has_formula |= tag == "f"
            if tag == "v":
                self.parser.CharacterDataHandler = self.value.append
            if self.row > self.height or self.column > self.width:
                self.height, self.width = max(self.height, self.row), max(self.width, self.column)
                _check_extent(self.sheet, self.height, self.width)
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0

    def _end(self, tag: str) -> None:
        self.parser.CharacterDataHandler = None
        if tag.rpartition(":")[2] == "c" and (correction := self._correction()) is not None:
            self.corrections[self.row - 1, self.column - 1] = correction

    def _correction(self) -> str | timedelta | None:
        kind, value = self.cell.get("t", "n"), "".join(self.value)
        if kind == "e":
            return value if value.startswith("#") else UNCALCULATED
        if not value:
            return UNCALCULATED if self.has_formula and kind not in ("str", "inlineStr") else None
        if kind == "n" and self.cell.get("s") in self.clock_styles:
            days = float(value)
            if abs(days) < _LONGEST_DURATION and not 0 <= days < _ALMOST_A_DAY:
                return timedelta(milliseconds=round(days * 86_400_000))
        return None


class _OdsScan:
    """An ods file gives no addresses, only how often each row and cell repeats."""

    def __init__(self, xml: IO[bytes]) -> None:
        self.faults: dict[str, Corrections] = {}
        self.sheet = ""
        self.row = self.next_row = self.column = self.width = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._element
        parser.ParseFile(xml)

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.sheet, self.next_row, self.width = attributes.get("table:name", ""), 0, 0
        elif tag == "table:table-row":
            self.row, self.column = self.next_row, 0
            self.next_row += int(attributes.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            first = self.column
            self.column += int(attributes.get("table:number-columns-repeated", 1))
            is_error = attributes.get("calcext:value-type") == "error"
            if is_error or any(k.startswith("office:") or k == "table:formula" for k in attributes):
                self.width = max(self.width, self.column)
                _check_extent(self.sheet, self.next_row, self.width)
            if is_error:
                places = product(range(self.row, self.next_row), range(first, self.column))
                self.faults.setdefault(self.sheet, {}).update(dict.fromkeys(places, "#ERROR!"))
