"""Block maxima, such as annual ones, taken as a file is read."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from iwjax.data.blocks import Block, blocks_of, split_by_coverage
from iwjax.errors import DataError, warn
from iwjax.grids.cells import as_rows
from iwjax.grids.cf import fill_values
from iwjax.grids.cf.gaps import Gaps
from iwjax.grids.cf.step_dates import dates_along, why_undated
from iwjax.grids.tiles import Region, empty_band, pieces_of, read_piece, shape_of, within

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class MaximaReader:
    """The block maxima of an array. Its `read` is the `Reader` of the array from `stand_in`."""

    data: xr.DataArray
    dim: Hashable
    coverage: float  # the least share of its steps that a block must have
    blocks: list[Block]
    skipped: list[Block]  # those for which the time axis itself has too few steps
    left_out: int = 0  # further blocks, each of one cell, that had some values but too few
    masked: Counter[str] = field(default_factory=Counter)  # as `Gaps.masked` counts them

    @classmethod
    def of(
        cls,
        data: xr.DataArray,
        dim: Hashable,
        frequency: str,
        coverage: float,
        others: xr.Dataset,
    ) -> MaximaReader:
        """Returns a reader for blocks of a pandas `frequency`. `others` may hold times' bounds."""
        if (dates := dates_along(data, dim, others)) is None:
            raise DataError(f"--maxima needs two or more dates, but {why_undated(data, dim)}.")
        if undated := int((~dates.known).sum()):
            warn(f"{undated:,} of the steps of {dim!r} have no date, and so are in no block.")
            data = data.isel({dim: dates.known})
        every = blocks_of(dates.values, frequency, str(dim))
        return cls(data, dim, coverage, *split_by_coverage(every, frequency, coverage))

    def stand_in(self) -> xr.DataArray:
        """Returns the maxima's dimensions, coordinates and attributes, with no values."""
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
        array, blocks = self.data.variable, self.blocks
        gaps, fills = Gaps.of(self.data, self.data.name), fill_values.suspects(array.encoding)
        band = empty_band(region, len(blocks), self._dtype)
        counts = empty_band(region, len(blocks), np.min_scalar_type(array.sizes[self.dim]))
        band[...], counts[...], ends = np.nan, 0, np.full((*shape_of(region), 4), np.nan)
        for piece in pieces_of(array, dims, (*region, slice(blocks[0].start, blocks[-1].stop))):
            values = gaps.masked(read_piece(array, dims, piece), self.masked)
            cells, steps, shape = within(region, piece[:-1]), piece[-1], values.shape[:-1]
            first = bisect_right(blocks, steps.start, key=lambda block: block.stop)
            for place, block in enumerate(blocks[first:], first):
                if block.start >= steps.stop:
                    break
                own = values[..., max(block.start - steps.start, 0) : block.stop - steps.start]
                outline = fill_values.outline(as_rows(own), fills).reshape(*shape, 4)
                ends[cells] = fill_values.merged(ends[cells], outline)
                most, count = band[cells][..., place], counts[cells][..., place]
                np.fmax(most, outline[..., 1], out=most)
                count += (own == own).sum(-1, counts.dtype)
        for place, block in enumerate(blocks):
            few = np.logical_not(block.is_covered(counts[..., place], self.coverage))
            self.left_out += int((few & (counts[..., place] > 0)).sum())
            np.copyto(band[..., place], np.nan, where=few)
        # A maximum hides a fill value such as -9999, which then passes for a step that is present.
        spoilt = fill_values.has_fill(ends.reshape(-1, 4)).reshape(*shape_of(region), 1)
        np.copyto(band, np.inf, where=spoilt & ~np.isnan(band))
        return band
