"""Cutting a grid into tiles, which are the units of work, and reading them a band at a time.

Rounding and random numbers depend on the batch in which a cell is fitted. Tiles follow from the
grid's shape alone, so results are the same however the data are chunked and wherever they are sent.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

Region = tuple[slice, ...]
# The values of an array in a region, with its observations last.
Reader = Callable[["xr.Variable", tuple[Hashable, ...], Region], np.ndarray]

# A compressed file is mostly stored map by map, and is unpacked whole for each region that is read.
# So regions are wide, and are read a piece at a time, since decoding makes copies.
_BAND_BYTES = 2**27
PIECE_VALUES = 2**22
_MOST_PIECES_IN_ONE = 4  # a larger chunk is read in parts after all


class Tiling(NamedTuple):
    shape: tuple[int, ...]  # of the grid
    tile: tuple[int, ...]  # those at an edge may be smaller

    @classmethod
    def of(cls, shape: tuple[int, ...], most: int) -> Tiling:
        """Returns tiles of up to `most` cells, each of which is one run of the flattened grid."""
        tile = []
        for length in reversed(shape):
            parts = max(math.ceil(length / most), 1)
            tile.append(max(math.ceil(length / parts), 1))
            most = most // tile[-1] if parts == 1 else 1
        return cls(shape, tuple(reversed(tile)))

    def regions(self) -> Iterator[Region]:
        """Yields the tiles, in the order of the flattened grid."""
        cuts = (
            [slice(start, min(start + step, length)) for start in range(0, length, step)]
            for length, step in zip(self.shape, self.tile, strict=True)
        )
        return itertools.product(*cuts)

    def bands(self, most: int) -> Iterator[tuple[Region, list[Region]]]:
        """Yields regions of up to `most` cells, each with the neighbouring tiles that make it."""
        tiles: list[Region] = []
        for tile in self.regions():
            cells = cells_in(_spanning(tiles[0], tile)) if tiles else 0
            if tiles and (cells > most or cells != _run(self.shape, tiles[0], tile)):
                yield _spanning(tiles[0], tiles[-1]), tiles
                tiles = []
            tiles.append(tile)
        if tiles:
            yield _spanning(tiles[0], tiles[-1]), tiles


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(each.stop - each.start for each in region)


def cells_in(region: Region) -> int:
    return math.prod(shape_of(region))


def within(band: Region, tile: Region) -> Region:
    """Returns the tile, counted from the band's corner."""
    pairs = zip(band, tile, strict=True)
    return tuple(slice(own.start - outer.start, own.stop - outer.start) for outer, own in pairs)


def _spanning(first: Region, last: Region) -> Region:
    return tuple(slice(a.start, b.stop) for a, b in zip(first, last, strict=True))


def _run(shape: tuple[int, ...], first: Region, last: Region) -> int:
    """Counts the cells of the flattened grid from the start of one tile to the end of another."""
    distance = 0
    for length, a, b in zip(shape, first, last, strict=True):
        distance = distance * length + b.stop - 1 - a.start
    return distance + 1


def pieces_of(array: xr.Variable, dims: tuple[Hashable, ...], region: Region) -> Iterator[Region]:
    """Cuts a region of all `dims` into pieces of about `PIECE_VALUES`, along a file's chunks.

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
    """Cuts at the multiples of `step`, unless one step covers it all."""
    if step >= part.stop - part.start:
        return [part]
    starts = range(part.start - part.start % step, part.stop, step)
    return [slice(max(x, part.start), min(x + step, part.stop)) for x in starts]


def read_piece(array: xr.Variable, dims: tuple[Hashable, ...], region: Region) -> np.ndarray:
    """Returns a region's values in the order of `dims`. A dimension it lacks has length 1."""
    own = {dim: part for dim, part in zip(dims, region, strict=True) if dim in array.dims}
    # Loaded first: to transpose an array in a file, xarray builds an index for every value.
    return array.isel(own).compute().set_dims(dims).to_numpy()


def empty_band(region: Region, size: int, dtype: np.dtype) -> np.ndarray:
    """Returns room for `size` observations in each cell, laid out map by map as files are."""
    return np.moveaxis(np.empty((size, *shape_of(region)), dtype), 0, -1)


def read_band(array: xr.Variable, dims: tuple[Hashable, ...], region: Region) -> np.ndarray:
    """Returns a region's values as they are. It is the plain `Reader`."""
    size = array.sizes[dims[-1]]
    band = empty_band(region, size, array.dtype.newbyteorder("="))
    whole = (*region, slice(0, size))
    for piece in pieces_of(array, dims, whole):
        band[within(whole, piece)] = read_piece(array, dims, piece)
    return band


def read_tiles(
    arrays: list[xr.Variable], dims: tuple[Hashable, ...], tiling: Tiling, read: Reader
) -> Iterator[tuple[Region, list[np.ndarray]]]:
    """Yields each tile's place, and its part of each array. The first array is the data."""
    cell = max(arrays[0].sizes[dims[-1]], 1) * sum(max(each.dtype.itemsize, 4) for each in arrays)
    for region, tiles in tiling.bands(_BAND_BYTES // cell):
        band = [read(each, dims, region) for each in arrays]
        for tile in tiles:
            yield tile, [each[within(region, tile)].copy() for each in band]
        del band  # before the next is read
