"""The values of each tile, from memory or from a file, a bounded part at a time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from iwjax.grids.plan import Plan
from iwjax.grids.tiles import Region, cells_in, shape_of, within

if TYPE_CHECKING:
    import xarray as xr

# The values of an array in a region, with its observations last.
Reader = Callable[["xr.Variable", tuple[Hashable, ...], Region], np.ndarray]

# A compressed file is mostly stored map by map, and is unpacked whole for each region that is read.
# So regions are wide, and are read a few observations at a time, since decoding makes copies.
_BAND_BYTES = 2**27
PIECE_VALUES = 2**22


def read_piece(array: xr.Variable, dims: tuple[Hashable, ...], region: Region) -> np.ndarray:
    """The values in a region of all `dims`, in that order. One that it lacks has length 1."""
    own = {dim: part for dim, part in zip(dims, region, strict=True) if dim in array.dims}
    # Loaded first: to transpose an array in a file, xarray builds an index for every value.
    return array.isel(own).compute().set_dims(dims).to_numpy()


def empty_band(region: Region, size: int, dtype: np.dtype) -> np.ndarray:
    """Room for `size` observations in each cell, laid out map by map as files are."""
    return np.moveaxis(np.empty((size, *shape_of(region)), dtype), 0, -1)


def read_band(array: xr.Variable, dims: tuple[Hashable, ...], region: Region) -> np.ndarray:
    """A `Reader` of the values as they are."""
    size, step = array.sizes[dims[-1]], max(PIECE_VALUES // cells_in(region), 1)
    band = empty_band(region, size, array.dtype.newbyteorder("="))
    for start in range(0, size, step):
        piece = slice(start, start + step)
        band[..., piece] = read_piece(array, dims, (*region, piece))
    return band


def tiles_of(plan: Plan, read: Reader = read_band) -> Iterator[tuple[Region, list[np.ndarray]]]:
    """Each tile's place, and the arrays for `fit_tile`."""
    cell = max(plan.recipe.size, 1) * sum(max(each.dtype.itemsize, 4) for each in plan.arrays)
    for region, tiles in plan.tiling.bands(_BAND_BYTES // cell):
        band = [read(each, plan.dims, region) for each in plan.arrays]
        for tile in tiles:
            yield tile, [each[within(region, tile)].copy() for each in band]
        del band  # before the next is read
