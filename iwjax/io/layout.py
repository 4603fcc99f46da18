"""A grid to a table: titles, header and footer set aside, and the rest as columns."""

import re
from dataclasses import replace

import numpy as np

from iwjax.errors import DataError
from iwjax.io import delimiters, limits
from iwjax.io.footer import without_footer
from iwjax.io.header import Header, find_header
from iwjax.io.numerals import is_number, is_spoilt
from iwjax.io.options import ReadOptions
from iwjax.io.table import Column, Floats, Grid, Notes, Table, part
from iwjax.io.values import numbers_rows, rough_values
from iwjax.io.wording import plural

_GLIMPSE = 200
_FEW_ROWS = 6


def grid_table(grid: Grid, options: ReadOptions, notes: Notes) -> Table:
    filled = (grid.cells != "").any(axis=1)
    grid = grid if filled.all() else grid.rows(filled)
    if not len(grid):
        raise DataError("there is nothing in it.")
    header = find_header(grid, options.header, notes)
    if header.start >= len(grid):
        raise DataError(f"there are no numbers in it, only {grid.excerpt(0)}.")
    top = grid.lines[header.start - 1] + 1 if header.names and header.start else None
    body = grid.rows(slice(header.start, None))
    grid = without_footer(body, options, notes)
    _note_gaps(grid, int(top or grid.lines[0]), options, notes)
    return replace(_table(grid, header, options), all_lines=body.lines)


def _table(grid: Grid, header: Header, options: ReadOptions) -> Table:
    if options.pool:
        return _pooled(grid)
    if not (header.names or options.columns or options.regressors or options.ignore):
        if labelled := _labelled_row(grid):
            return labelled
        if _is_block(grid):
            return _pooled(grid)
    limits.check_columns(grid.cells.shape[1])
    return Table(_columns(grid, header), grid.lines, grid.row_word, grid.delimiter)


def _note_gaps(grid: Grid, top: int, options: ReadOptions, notes: Notes) -> None:
    if gaps := int(grid.lines[-1]) - top + 1 - len(grid):
        skipped = f"{plural(gaps, grid.row_word)} without data among the rows"
        # In one column, an empty line may be a missing value.
        if grid.cells.shape[1] == 1 or options.skip_missing:
            notes.cautions.append(f"left out {skipped}")
        else:
            notes.skipped.append(skipped)


def _labelled_row(grid: Grid) -> Table | None:
    """A sample along one row, after its name: `hours, 0.2, 0.3`."""
    name = grid.cells[0, 0]
    if len(grid) > 1 or not name or re.search(r"\d", name) or is_spoilt(name):
        return None
    cells = grid.cells.copy()
    cells[0, 0] = ""
    grid = replace(grid, cells=cells)
    return _pooled(grid, name) if _is_block(grid) else None


def _is_block(grid: Grid) -> bool:
    """Whether unnamed columns are one sample printed several to a line, as papers do."""
    cells = grid.cells[:_GLIMPSE, :_GLIMPSE]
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


def _pooled(grid: Grid, name: str = "") -> Table:
    filled = grid.cells != ""
    rows, columns = np.nonzero(filled)
    column = Column(name, 1, grid.cells[filled], part(grid.stored, filled))
    return Table([column], grid.lines[rows], grid.row_word, grid.delimiter, columns + 1)


def _is_sorted(values: Floats) -> bool:
    values = values[np.isfinite(values)]
    return bool((values[1:] >= values[:-1]).all())


def _is_bookkeeping(values: Floats) -> bool:
    """Row numbers, years or flags."""
    values = values[np.isfinite(values)]
    return len(values) > 2 and bool(
        np.isin(values, (0, 1, 2)).all()
        or (values[1:] == values[:-1] + 1).all()
        or np.isin(values, np.arange(1800, 2101)).all()
    )


def _columns(grid: Grid, header: Header) -> list[Column]:
    width = grid.cells.shape[1]
    names = (header.names + [""] * width)[:width]
    columns = [
        Column(name, i + 1, grid.cells[:, i], part(grid.stored, np.s_[:, i]))
        for i, name in enumerate(names)
    ]
    expected = header.width if header.names else int(np.median(grid.widths))
    if header.names and _has_row_names(grid, header, columns[0]):
        expected += 1
        for column, name in zip(columns, ["", *names], strict=False):
            column.name = name
    _check_widths(grid, expected)
    # R and pandas leave the index unnamed, and after a filter or a sort it is not 1, 2, 3.
    first = columns[0]
    if header.names and not first.name and all(map(str.isdecimal, first.glimpse)):
        first.is_row_names = len(set(first.glimpse)) == len(first.glimpse)
    return [column for column in columns if column.name or column.glimpse]


def _has_row_names(grid: Grid, header: Header, first: Column) -> bool:
    """R's `write.table` and a printed data frame give the row numbers no header cell."""
    return bool(
        (grid.widths == header.width + 1).all()
        and (grid.cells[:, header.width] != "").any()
        and numbers_rows(first)
    )


def _check_widths(grid: Grid, expected: int) -> None:
    """A comma or space too many or too few moves values into the wrong column."""
    if grid.delimiter in (delimiters.SPACE, delimiters.GAP):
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
