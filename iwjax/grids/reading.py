"""The values of each tile, from memory or from a file, a bounded part at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from iwjax.grids.plan import Plan
from iwjax.grids.tiles import Region, shape_of, within

if TYPE_CHECKING:
    import xarray as xr

# The values of an array in a region, with its observations last.
Reader = Callable[["xr.Variable", tuple[Hashable, ...], Region], np.ndarray]

# A compressed file is mostly stored map by map, and is unpacked whole for each region that is read.
# So regions are wide, and are read a piece at a time, since decoding makes copies.
_BAND_BYTES = 2**27
PIECE_VALUES = 2**22
_MOST_PIECES_IN_ONE = 4  # a larger chunk is read in parts after all


def pieces_of(array: xr.Variable, dims: tuple[Hashable, ...], region: Region) -> Iterator[Region]:
    """Cut a region of all `dims` into pieces of about `PIECE_VALUES`, along a file's chunks.

    A chunk is unpacked whole for any value in it, so it should lie in only one piece.
    """
    spans = dict(zip(dims, shape_of(region), strict=True))
    chunks = array.encoding.get("preferred_chunks", {})
    steps = spans | {dim: chunks.get(dim, 1) for dim in array.dims}

    def room(dim: Hashable, values: int) -> int:
        beside = math.prod(min(steps[x], spans[x]) for x in array.dims if x != dim)
        return max(values // max(beside, 1), 1)

    for dim in array.dims:
        steps[dim] = min(steps[dim], room(dim, _MOST_PIECES_IN_ONE * PIECE_VALUES))
    for dim in reversed(array.dims):  # values lie closest together along the last
        most = room(dim, PIECE_VALUES)
        steps[dim] = most if most >= spans[dim] else max(most - most % steps[dim], steps[dim])
    return itertools.product(*map(_cut, region, steps.values()))


def _cut(part: slice, step: int) -> list[slice]:
    """Cut at the multiples of `step`, unless one step covers it all."""
    if step >= part.stop - part.start:
        return [part]
    starts = range(part.start - part.start % step, part.stop, step)
    return [slice(max(x, part.start), min(x + step, part.stop)) for x in starts]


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
    size = array.sizes[dims[-1]]
    band = empty_band(region, size, array.dtype.newbyteorder("="))
    whole = (*region, slice(0, size))
    for piece in pieces_of(array, dims, whole):
        band[within(whole, piece)] = read_piece(array, dims, piece)
    return band


def tiles_of(plan: Plan, read: Reader = read_band) -> Iterator[tuple[Region, list[np.ndarray]]]:
    """Each tile's place, and the arrays for `fit_tile`."""
    cell = max(plan.recipe.size, 1) * sum(max(each.dtype.itemsize, 4) for each in plan.arrays)
    for region, tiles in plan.tiling.bands(_BAND_BYTES // cell):
        band = [read(each, plan.dims, region) for each in plan.arrays]
        for tile in tiles:
            yield tile, [each[within(region, tile)].copy() for each in band]
        del band  # before the next is read
