"""An xlsx, xls or ods workbook to the grid of one sheet."""

import io
from typing import TYPE_CHECKING, Any

import numpy as np

from iwjax.errors import DataError
from iwjax.io.numerals import is_number
from iwjax.io.options import ReadOptions
from iwjax.io.sheet_scan import ANY_SHEET, Faults, check_extent, scan_workbook
from iwjax.io.table import TEXT, Grid, Notes, as_text, is_stored_number
from iwjax.io.wording import listing, plural, quote

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_FEWEST_NUMBERS = 3  # a sheet of notes may well hold a year or a version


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
    numbers = {name: _numbers_in(grid) for name, grid in grids.items()}
    with_data = [name for name in grids if numbers[name] >= _FEWEST_NUMBERS]
    if len(with_data) > 1:
        raise DataError(
            f"sheets {listing([quote(name) for name in with_data])} each hold numbers. "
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
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    faults = scan_workbook(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    wanted = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if asked is not None:
        wanted = [_find_sheet(book.sheet_names, str(asked))]
    return {
        name: _grid(book, name, faults.get(name) or faults.get(ANY_SHEET, {})) for name in wanted
    }, book.sheet_names


def _find_sheet(names: list[str], asked: str) -> str:
    by_name = {name.strip().casefold(): name for name in names}
    by_position = {str(position): name for position, name in enumerate(names, 1)}
    if found := (by_position | by_name).get(asked.strip().casefold()):
        return found
    sheets = listing([quote(name) for name in names])
    raise DataError(f"--sheet {quote(asked)}: there is no such sheet. The sheets are {sheets}.")


def _grid(book: "CalamineWorkbook", name: str, faults: Faults) -> Grid:
    sheet = book.get_sheet_by_name(name)
    if sheet.end:
        check_extent(name, sheet.end[0] + 1, sheet.end[1] + 1)
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    _show_faults(rows, faults)
    lines = [line for line, row in enumerate(rows, 1) if row.count("") < len(row)]
    flat = [cell for line in lines for cell in rows[line - 1]]
    shape = (len(lines), len(rows[0]) if rows else 0)
    return Grid(
        cells=np.array(list(map(as_text, flat)), TEXT).reshape(shape),
        stored=np.array(list(map(is_stored_number, flat)), bool).reshape(shape),
        lines=np.array(lines, np.int64),
        widths=np.full(len(lines), shape[1]),
        row_word="row",
    )


def _show_faults(rows: list[list[Any]], faults: Faults) -> None:
    width = len(rows[0]) if rows else 0
    for (row, column), text in sorted(faults.items()):
        if row == len(rows) and column < width:  # calamine's sheet ends at its last value
            rows.append([""] * width)
        if row < len(rows) and column < width and rows[row][column] == "":
            rows[row][column] = text


def _numbers_in(grid: Grid) -> int:
    return sum(map(is_number, grid.cells[:300, :200].ravel().tolist()))


def _without_comments(grid: Grid, notes: Notes) -> Grid:
    """A text file opened in a spreadsheet keeps its comments, as rows of one cell."""
    if not len(grid):
        return grid
    alone = (grid.cells[:, 1:] == "").all(axis=1)
    comments = alone & np.strings.startswith(grid.cells[:, 0], "# ")
    if comments.any():
        notes.skipped.append(plural(int(comments.sum()), "comment"))
    return grid.rows(~comments)
