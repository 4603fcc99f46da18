"""A sample printed several values to a line, as papers do."""

import numpy as np

from iwjax.io.numerals import is_number
from iwjax.io.table import Column, Floats, Grid, Table
from iwjax.io.values import rough_values

_GLIMPSE = 200
_FEW_ROWS = 6


def is_block(grid: Grid) -> bool:
    """Whether unnamed columns hold one sample and not one variable each."""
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


def pooled(grid: Grid, name: str = "") -> Table:
    filled = grid.cells != ""
    rows, columns = np.nonzero(filled)
    stored = None if grid.stored is None else grid.stored[filled]
    column = Column(name, 1, grid.cells[filled], stored)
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
