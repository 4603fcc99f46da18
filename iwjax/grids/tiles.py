"""Cutting a grid into tiles, which are the units of work.

Rounding and random numbers depend on the batch in which a cell is fitted. Tiles follow from the
grid's shape alone, so results are the same however the data are chunked and wherever they are sent.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

Region = tuple[slice, ...]


class Tiling(NamedTuple):
    shape: tuple[int, ...]  # of the grid
    tile: tuple[int, ...]  # those at an edge may be smaller

    @classmethod
    def of(cls, shape: tuple[int, ...], most: int) -> "Tiling":
        """Tiles of up to `most` cells, each of which is one run of the flattened grid."""
        tile = []
        for length in reversed(shape):
            parts = max(math.ceil(length / most), 1)
            tile.append(max(math.ceil(length / parts), 1))
            most = most // tile[-1] if parts == 1 else 1
        return cls(shape, tuple(reversed(tile)))

    def regions(self) -> Iterator[Region]:
        """The tiles, in the order of the flattened grid."""
        cuts = (
            [slice(start, min(start + step, length)) for start in range(0, length, step)]
            for length, step in zip(self.shape, self.tile, strict=True)
        )
        return itertools.product(*cuts)

    def bands(self, most: int) -> Iterator[tuple[Region, list[Region]]]:
        """Neighbouring tiles that together are a region of up to `most` cells, and that region."""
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
    """The tile, counted from the band's corner."""
    pairs = zip(band, tile, strict=True)
    return tuple(slice(own.start - outer.start, own.stop - outer.start) for outer, own in pairs)


def _spanning(first: Region, last: Region) -> Region:
    return tuple(slice(a.start, b.stop) for a, b in zip(first, last, strict=True))


def _run(shape: tuple[int, ...], first: Region, last: Region) -> int:
    """The cells of the flattened grid from the start of one tile to the end of another."""
    distance = 0
    for length, a, b in zip(shape, first, last, strict=True):
        distance = distance * length + b.stop - 1 - a.start
    return distance + 1
