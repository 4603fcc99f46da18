"""A grid to a table: titles, header and footer set aside, and the rest as columns."""

import re
from dataclasses import replace

import numpy as np

from iwjax.errors import DataError
from iwjax.io.cells import names
from iwjax.io.cells.numerals import is_number, is_spoilt, is_worded_number
from iwjax.io.cells.table import CellGrid, Column, Floats, Notes, Table, indexed, rough_values
from iwjax.io.cells.times import is_date, is_duration
from iwjax.io.formats.header import Header, and_more_rows, find_header
from iwjax.io.formats.sources import check_columns
from iwjax.io.formats.text import GAP, SPACE
from iwjax.io.reading import ReadOptions
from iwjax.io.wording import plural

_CORNER = 200  # the rows and columns that show whether the cells are one sample
_FEW_ROWS = 6
_TAIL_ROWS = 30
_NOTE = re.compile(r"(?:sources?|notes?|quelle|end of \w+)\b|[*+†©] ?=? ?[^\W\d]{2}", re.IGNORECASE)


def grid_table(grid: CellGrid, options: ReadOptions, notes: Notes) -> Table:
    filled = (grid.cells != "").any(axis=1)
    grid = grid if filled.all() else grid.rows(filled)
    if not len(grid):
        raise DataError("there is nothing in it.")
    header = find_header(grid, options.header, notes)
    if header.start >= len(grid):
        raise DataError(f"there are no numbers in it, only {grid.excerpt(0)}.")
    body = grid.rows(slice(header.start, None))
    top = grid.lines[header.start - 1] + 1 if header.names and header.start else body.lines[0]
    grid = _without_footer(body, options, notes)
    if gaps := int(grid.lines[-1] - top) + 1 - len(grid):
        skipped = f"{plural(gaps, grid.row_word)} without data among the rows"
        # In one column, an empty line may be a missing value.
        if grid.cells.shape[1] == 1 or options.skip_missing:
            notes.cautions.append(f"left out {skipped}")
        else:
            notes.skipped.append(skipped)
    return replace(_table(grid, header, options), all_lines=body.lines)


def _table(grid: CellGrid, header: Header, options: ReadOptions) -> Table:
    if options.pool:
        return _pooled(grid)
    if not (header.names or options.columns or options.regressors or options.ignore):
        if labelled := _labelled_row(grid):
            return labelled
        if _is_block(grid):
            return _pooled(grid)
    check_columns(grid.cells.shape[1])
    return Table(_columns(grid, header), grid.lines, grid.row_word, grid.delimiter)


def _labelled_row(grid: CellGrid) -> Table | None:
    """Returns the sample, if it lies along one row after its name: `hours, 0.2, 0.3`."""
    name = grid.cells[0, 0]
    if len(grid) > 1 or not name or re.search(r"\d", name) or is_spoilt(name):
        return None
    cells = grid.cells.copy()
    cells[0, 0] = ""
    grid = replace(grid, cells=cells)
    return _pooled(grid, name) if _is_block(grid) else None


def _is_block(grid: CellGrid) -> bool:
    """Returns whether unnamed columns are one sample printed several to a line, as papers do."""
    cells = grid.cells[:_CORNER, :_CORNER]
    cells = cells[:, (cells != "").any(axis=0)]
    filled = cells != ""
    rows, width = cells.shape
    is_numeric = np.array([[is_number(cell) for cell in row] for row in cells.tolist()], bool)
    if width < 2 or is_numeric.sum() < 0.8 * filled.sum():
        return False
    if rows == 1:
        return True
    if width == 2 or (rows > 2 and (filled.all(axis=0) & ~is_numeric.any(axis=0)).any()):
        return False
    values = rough_values(cells.ravel().tolist()).reshape(cells.shape)
    if not np.isfinite(values).any(axis=0).all():
        return False
    if _is_sorted(values.ravel()):
        return True
    if rows > 2 and any(map(_is_bookkeeping, values.T)):
        return False
    is_ragged = not filled.all()
    if width == 3 and not is_ragged:
        return False
    if _is_sorted(values.T.ravel()):
        return True
    overlap = np.nanmin(values, axis=0).max() <= np.nanmax(values, axis=0).min()
    return rows < _FEW_ROWS or bool(overlap)


def _pooled(grid: CellGrid, name: str = "") -> Table:
    filled = grid.cells != ""
    rows, columns = np.nonzero(filled)
    column = Column(name, 1, grid.cells[filled], indexed(grid.stored, filled))
    return Table([column], grid.lines[rows], grid.row_word, grid.delimiter, columns + 1)


def _is_sorted(values: Floats) -> bool:
    values = values[np.isfinite(values)]
    return bool((values[1:] >= values[:-1]).all())


def _is_bookkeeping(values: Floats) -> bool:
    """Returns whether the values look like row numbers, years or flags."""
    values = values[np.isfinite(values)]
    return len(values) > 2 and bool(
        np.isin(values, (0, 1, 2)).all()
        or (values[1:] == values[:-1] + 1).all()
        or np.isin(values, np.arange(1800, 2101)).all()
    )


def _columns(grid: CellGrid, header: Header) -> list[Column]:
    width = grid.cells.shape[1]
    names = (header.names + [""] * width)[:width]
    columns = [
        Column(name, i + 1, grid.cells[:, i], indexed(grid.stored, np.s_[:, i]))
        for i, name in enumerate(names)
    ]
    expected = header.width if header.names else int(np.median(grid.widths))
    # R begins each row with its number, which has no cell in the header.
    has_extra = header.names and (grid.widths == header.width + 1).all()
    if has_extra and (grid.cells[:, header.width] != "").any() and columns[0].counts_rows:
        expected += 1
        for column, name in zip(columns, ["", *names], strict=False):
            column.name = name
    _check_widths(grid, expected)
    # R and pandas leave the index unnamed, and after a filter or a sort it is not 1, 2, 3.
    first = columns[0]
    if header.names and not first.name and all(map(str.isdecimal, first.glimpse)):
        first.is_row_names = len(set(first.glimpse)) == len(first.glimpse)
    return [column for column in columns if column.name or column.glimpse]


def _check_widths(grid: CellGrid, expected: int) -> None:
    """Refuses a row with a comma or space too many or too few, which would shift its values."""
    if grid.delimiter in (SPACE, GAP):
        wrong = grid.widths != expected
        advice = (
            "Write NA in an empty cell, and put quotation marks around a cell that has a space "
            "in it; or use --pool if all the numbers are one sample."
        )
    elif grid.delimiter == ",":
        wrong = (grid.cells[:, expected:] != "").any(axis=1)
        advice = "Put quotation marks around a number or text that has a comma in it."
    else:
        return
    if wrong.any():
        row = int(wrong.argmax())
        raise DataError(
            f"{grid.cite(row)} has {plural(int(grid.widths[row]), 'cell')} "
            f"where the table has {plural(expected, 'column')}. {advice}"
        )


def _without_footer(grid: CellGrid, options: ReadOptions, notes: Notes) -> CellGrid:
    count = options.footer
    if count is None:
        count = _footer_length(grid, dates_are_data=options.start is not None)
    _check_count(count, len(grid))
    if not count:
        return grid
    first = len(grid) - count
    skipped = f"{grid.cite(first)}{and_more_rows(count - 1)} below the table"
    if options.footer is not None:
        notes.skipped.append(skipped)
    else:
        notes.cautions.append(f"left out {skipped} (--footer 0 keeps every row)")
    return grid.rows(slice(first))


def without_last_rows(table: Table, count: int | None, notes: Notes) -> Table:
    """Returns the table of a frame or array, without the rows of a footer that is asked for."""
    if not count:
        return table
    rows = int(table.lines[-1])
    _check_count(count, rows)
    notes.skipped.append(f"the last {plural(count, 'row')}")
    return table.rows(table.lines <= rows - count)


def _check_count(count: int, rows: int) -> None:
    if not 0 <= count < rows:
        raise DataError(f"--footer takes 0 to {rows - 1} here, not {count}.")


def _footer_length(grid: CellGrid, *, dates_are_data: bool) -> int:
    first = max(1, len(grid) - _TAIL_ROWS)
    rows = [[cell for cell in row if cell] for row in grid.cells[first:, :200].tolist()]
    above = set(grid.cells[: max(1, len(grid) // 2), :200][:100].ravel().tolist())
    data_tests = [is_number, is_spoilt, is_worded_number, is_duration, *[is_date] * dates_are_data]
    length = 0
    for back, cells in enumerate(reversed(rows), 1):
        row = len(grid) - back
        words = " ".join(cells)
        label = re.sub(r"[:= ]+[-\d.,]+$", "", cells[0][:100])
        # A label that also stands among the data, like a group called `max`, is no summary.
        is_summary = cells[0] not in above and names.SUMMARY.fullmatch(label)
        is_prose = " " in words and not any(test(cell) for cell in cells for test in data_tests)
        if is_summary or _NOTE.match(words):
            length = back
        elif is_prose:
            if grid.lines[row] > grid.lines[row - 1] + 1:
                length = back
        else:
            break
    return length
