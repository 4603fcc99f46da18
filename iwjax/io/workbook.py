"""An xlsx, xls or ods workbook to the grid of one sheet."""

import io
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from typing import cast
from zipfile import ZipFile

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from iwjax.errors import DataError
from iwjax.io.dates import is_date
from iwjax.io.durations import from_iso, is_duration
from iwjax.io.numerals import is_number
from iwjax.io.options import ReadOptions
from iwjax.io.sheet_scan import ANY_SHEET, Corrections, check_extent, scan_workbook
from iwjax.io.table import Grid, Notes, typed_cells
from iwjax.io.wording import listing, plural, quote

Rows = list[list[object]]

_FEWEST_NUMBERS = 3  # a sheet of notes may well hold a year or a version
_DAY_ZERO = datetime(1899, 12, 31)
_LAST_SURE_DAY = date(1900, 2, 27)  # Excel counts a 29 February 1900, which calamine does not


def workbook_grid(content: bytes, options: ReadOptions, notes: Notes) -> Grid:
    try:
        grids, names = _read_sheets(content, options.sheet)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise DataError(
            f"this workbook is damaged or protected by a password ({error}). "
            "Save it again as xlsx or CSV."
        ) from error
    numbers = {name: _count(grid, _is_quantity) for name, grid in grids.items()}
    if options.start is not None or max(numbers.values(), default=0) < _FEWEST_NUMBERS:
        dates = {name: _count(grid, is_date) for name, grid in grids.items()}
        numbers = dates if max(dates.values(), default=0) >= _FEWEST_NUMBERS else numbers
    with_data = [name for name in grids if numbers[name] >= _FEWEST_NUMBERS]
    if len(with_data) > 1:
        raise DataError(
            f"sheets {listing([quote(name) for name in with_data])} each hold data. "
            "Choose one with --sheet."
        )
    if not grids:
        raise DataError("there is no visible sheet in it. Choose one with --sheet.")
    chosen = max(grids, key=numbers.__getitem__)
    notes.format.append(f"sheet {quote(chosen)}")
    if options.sheet is None:
        notes.skipped += [f"sheet {quote(name)}" for name in names if name != chosen]
    return _without_comments(grids[chosen], notes)


def _read_sheets(content: bytes, asked: str | int | None) -> tuple[dict[str, Grid], list[str]]:
    corrections = scan_workbook(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    wanted = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if asked is not None:
        wanted = [_find_sheet(book.sheet_names, str(asked))]
    is_xls = ANY_SHEET in corrections
    is_ods = not is_xls and "content.xml" in ZipFile(io.BytesIO(content)).namelist()
    grids = {}
    for name in wanted:
        sheet = book.get_sheet_by_name(name)
        rows = _rows(sheet, corrections.get(ANY_SHEET if is_xls else name, {}))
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
    sheets = listing([quote(name) for name in names])
    raise DataError(f"--sheet {quote(asked)}: there is no such sheet. The sheets are {sheets}.")


def _grid(rows: Rows) -> Grid:
    lines = [line for line, row in enumerate(rows, 1) if row.count("") < len(row)]
    shape = (len(lines), len(rows[0]) if rows else 0)
    cells, stored = typed_cells([cell for line in lines for cell in rows[line - 1]])
    numbers, widths = np.array(lines, np.int64), np.full(len(lines), shape[1])
    return Grid(cells.reshape(shape), numbers, widths, "row", stored=stored.reshape(shape))


def _rows(sheet: CalamineSheet, corrections: Corrections) -> Rows:
    if sheet.end:
        check_extent(sheet.name, sheet.end[0] + 1, sheet.end[1] + 1)
    rows = cast(Rows, sheet.to_python(skip_empty_area=False))
    width = len(rows[0]) if rows else 0
    for (row, column), value in sorted(corrections.items()):
        if row == len(rows) and column < width:  # calamine's sheet ends at its last value
            rows.append([""] * width)
        is_inside = 0 <= row < len(rows) and column < width
        if is_inside and (rows[row][column] == "" or isinstance(value, timedelta)):
            rows[row][column] = value
    return rows


def _ods_durations(rows: Rows) -> None:
    """Calamine leaves a duration of a day or more as it is stored."""
    for row in rows:
        for i, cell in enumerate(row):
            if isinstance(cell, str) and "T" in cell and (duration := from_iso(cell)) is not None:
                row[i] = duration


def _xls_durations(rows: Rows) -> None:
    """A column whose only dates are in the first weeks of 1900 holds times of a day or more."""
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


def _is_quantity(cell: str) -> bool:
    return is_number(cell) or is_duration(cell)


def _count(grid: Grid, test: Callable[[str], bool]) -> int:
    return sum(map(test, grid.cells[:300, :200].ravel().tolist()))


def _without_comments(grid: Grid, notes: Notes) -> Grid:
    """A text file opened in a spreadsheet keeps its comments, as rows of one cell."""
    if not len(grid):
        return grid
    alone = (grid.cells[:, 1:] == "").all(axis=1)
    comments = alone & np.strings.startswith(grid.cells[:, 0], "# ")
    if comments.any():
        notes.skipped.append(plural(int(comments.sum()), "comment"))
    return grid.rows(~comments)
