"""Data that are typed already, to a table: `.npy` files and pandas or polars frames."""

import io
import math
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.lib import format as npy

from iwjax.errors import DataError
from iwjax.io.cells.table import Cells, Column, Table, typed_cells
from iwjax.io.formats import sources
from iwjax.io.reading import ReadOptions

if TYPE_CHECKING:
    import pandas
    import polars


def npy_table(content: bytes, options: ReadOptions) -> Table:
    array = _load_npy(content)
    if array.ndim == 2 and (len(array) == 1 or options.pool):
        array = array.ravel()
    if array.dtype.names and array.ndim == 1:
        return _table([(name, array[name]) for name in array.dtype.names], options)
    if array.ndim not in (1, 2):
        raise DataError(f"the array has shape {array.shape}; it needs one or two axes.")
    columns = array[None] if array.ndim == 1 else array.T
    sources.check_columns(len(columns))
    return _table([("", column) for column in columns], options)


def frame_table(frame: object, options: ReadOptions) -> Table:
    """Returns a frame's table. Its methods show its kind, so that no library need be imported."""
    if not hasattr(frame, "to_numpy") or not (
        hasattr(frame, "columns") or hasattr(frame, "to_frame")
    ):
        raise DataError("expected a path, an open file, or a pandas or polars DataFrame.")
    if type(frame).__module__.partition(".")[0] == "polars":
        series = frame.get_columns() if hasattr(frame, "get_columns") else [frame]
        series = cast("list[polars.Series]", series)
        return _table([(column.name, _polars_cells(column)) for column in series], options)
    return _pandas_table(frame, options)


def _pandas_table(frame: "pandas.DataFrame | pandas.Series", options: ReadOptions) -> Table:
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if any(frame.index.names):  # a named index is data, as after `value_counts`
        frame = frame.reset_index(allow_duplicates=True)
    table = _table([(str(name), _pandas_cells(column)) for name, column in frame.items()], options)
    if frame.index.dtype.kind != "M" or options.pool:
        return table
    return replace(table, index=Column("index", 0, frame.index.tz_localize(None).to_numpy()))


def _polars_cells(column: "polars.Series") -> Cells:
    has_zone = getattr(column.dtype, "time_zone", None)  # which NumPy's dates would lose
    return np.array(column.to_list(), object) if has_zone else column.to_numpy()


def _pandas_cells(column: "pandas.Series") -> Cells:
    is_native = isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiubmM"
    return column.to_numpy() if is_native else column.to_numpy(object, na_value=None)


def _load_npy(content: bytes) -> Cells:
    file = io.BytesIO(content)
    try:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(file)
        if not dtype.hasobject:
            # A view of the bytes at hand, so a false shape cannot claim memory.
            array = np.frombuffer(content, dtype, math.prod(shape), file.tell())
            return array.reshape(shape, order="F" if fortran else "C")
    except Exception as error:  # the header's parser raises many kinds
        raise DataError(f"this .npy file is damaged ({error}).") from error
    raise DataError("this .npy file holds pickled objects, which are never loaded. Save numbers.")


def _table(named: list[tuple[str, Cells]], options: ReadOptions) -> Table:
    if not named or not len(named[0][1]):
        raise DataError("there are no rows in it.")
    rows = len(named[0][1])
    sources.check_shape(rows, len(named))
    columns = [_column(name.strip(), i, cells) for i, (name, cells) in enumerate(named, 1)]
    lines = np.arange(1, rows + 1)
    if not options.pool or len(columns) == 1:
        return Table(columns, lines, "row", has_header_lines=False)
    cells = np.stack([_objects(cells) for _, cells in named], axis=1).ravel()
    positions = np.tile(np.arange(1, len(named) + 1), rows)
    lines = lines.repeat(len(named))
    return Table([_column("", 1, cells)], lines, "row", None, positions, has_header_lines=False)


def _objects(cells: Cells) -> Cells:
    """Returns the cells as objects. Dates and durations must not become ticks, like numbers."""
    if cells.dtype.kind == "m":
        return np.fromiter(cells, object, len(cells))
    return (cells.astype(str) if cells.dtype.kind in "MS" else cells).astype(object)


def _column(name: str, position: int, cells: Cells) -> Column:
    if cells.ndim != 1 or cells.dtype.kind == "V":
        raise DataError(f"column {position} holds more than one value in a row.")
    if cells.dtype.kind in "iu":
        return Column(name, position, cells)
    if cells.dtype.kind == "f" and not np.isnan(cells).any():
        return Column(name, position, cells.astype(np.float64))
    try:
        return Column(name, position, *typed_cells(_objects(cells).tolist()))
    except (ValueError, SystemError) as error:
        raise DataError(f"column {position} holds text that is not valid Unicode.") from error
