"""Block maxima, such as annual ones, taken as a file is read."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from iwjax.data.blocks import Block, blocks_of, split_by_coverage
from iwjax.errors import DataError
from iwjax.grids import fill_values
from iwjax.grids.cells import as_rows
from iwjax.grids.reading import PIECE_VALUES, empty_band, read_piece
from iwjax.grids.tiles import Region, cells_in, shape_of
from iwjax.grids.trends import years_of

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class Maxima:
    """`read` is the `Reader` of the array that `stand_in` describes."""

    data: xr.DataArray
    dim: Hashable
    coverage: float  # the least share of its steps that a block must have
    blocks: list[Block]
    skipped: list[Block]  # those for which the time axis itself has too few steps
    left_out: int = 0  # further blocks, each of one cell, that had some values but too few

    @classmethod
    def of(cls, data: xr.DataArray, dim: Hashable, frequency: str, coverage: float) -> Maxima:
        """In blocks of a pandas `frequency`, such as "YS"."""
        if years_of(data[dim]) is None:
            raise DataError(f"--maxima needs two or more dates, which the dimension {dim!r} lacks.")
        every = blocks_of(data[dim].to_index(), frequency, str(dim))
        return cls(data, dim, coverage, *split_by_coverage(every, frequency, coverage))

    def stand_in(self) -> xr.DataArray:
        """The maxima's dimensions, coordinates and attributes, with no values."""
        import xarray as xr

        data, dim = self.data, self.dim
        shape = tuple((dict(data.sizes) | {dim: len(self.blocks)}).values())
        coords = {name: each for name, each in data.coords.items() if dim not in each.dims}
        nothing = np.broadcast_to(np.zeros((), self._dtype), shape)
        found = xr.DataArray(nothing, coords, data.dims, data.name, data.attrs)
        found.encoding = data.encoding
        return found.assign_coords({dim: [each.label for each in self.blocks]})

    @property
    def _dtype(self) -> np.dtype:
        return np.promote_types(self.data.dtype, np.float32)

    def read(self, _: xr.Variable, dims: tuple[Hashable, ...], region: Region) -> np.ndarray:
        cells, fills = cells_in(region), fill_values.suspects(self.data.encoding)
        band, step = empty_band(region, len(self.blocks), self._dtype), PIECE_VALUES // cells or 1
        ends = np.full((cells, 4), np.nan)
        for place, block in enumerate(self.blocks):
            most, count = np.full(cells, np.nan), np.zeros(cells, int)
            for start in range(block.start, block.stop, step):
                piece = (*region, slice(start, min(start + step, block.stop)))
                values = as_rows(read_piece(self.data.variable, dims, piece))
                own = fill_values.outline(values, fills)
                ends = fill_values.merged(ends, own)
                most, count = np.fmax(most, own[:, 1]), count + (values == values).sum(-1)
            few = np.logical_not(block.is_covered(count, self.coverage))
            self.left_out += int((few & (count > 0)).sum())
            band[..., place] = np.where(few, np.nan, most).reshape(shape_of(region))
        # A maximum hides a fill value such as -9999, which then passes for a step that is present.
        spoilt = fill_values.has_fill(ends).reshape(*shape_of(region), 1)
        np.copyto(band, np.inf, where=spoilt & ~np.isnan(band))
        return band
