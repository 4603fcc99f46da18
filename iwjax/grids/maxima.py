"""Block maxima, such as annual ones, taken as a file is read."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iwjax.errors import DataError
from iwjax.grids import fill_values
from iwjax.grids.cells import as_rows
from iwjax.grids.reading import PIECE_VALUES, empty_band, read_piece
from iwjax.grids.tiles import Region, cells_in, shape_of
from iwjax.grids.trends import seconds_between, years_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Block(NamedTuple):
    label: object  # a date, in the data's calendar
    start: int
    stop: int
    steps: int  # that it would have with none missing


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
        every = _blocks(data[dim], frequency)
        blocks = [x for x in every if x.stop - x.start >= coverage * x.steps]
        if not blocks:
            best = max((x.stop - x.start) / x.steps for x in every)
            raise DataError(
                f"No block of {frequency} has {100 * coverage:g}% of its time steps: the fullest "
                f"has {best:.0%}. If the file holds one season of each year, lower --min-coverage."
            )
        kept = {x.start for x in blocks}
        return cls(data, dim, coverage, blocks, [x for x in every if x.start not in kept])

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
            few = count < self.coverage * block.steps
            self.left_out += int((few & (count > 0)).sum())
            band[..., place] = np.where(few, np.nan, most).reshape(shape_of(region))
        # A maximum hides a fill value such as -9999, which then passes for a step that is present.
        spoilt = fill_values.has_fill(ends).reshape(*shape_of(region), 1)
        np.copyto(band, np.inf, where=spoilt & ~np.isnan(band))
        return band


def _blocks(times: xr.DataArray, frequency: str) -> list[Block]:
    """Those that have any time step."""
    name = times.name
    if years_of(times) is None or times.size < 2:
        raise DataError(f"--maxima needs two or more dates, which the dimension {name!r} lacks.")
    index = times.to_index()
    if times.isnull().any() or not (index.is_monotonic_increasing and index.is_unique):
        raise DataError(f"--maxima needs dates that rise, but {name!r} repeats or goes back.")
    step = np.median(seconds_between(index))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # of an older spelling, such as "AS"
            # Checked first, since resampling to "ns" would fill the memory.
            if _length(index[0], frequency, index, forward=True) < 0.9 * step:
                raise DataError(f"Blocks of {frequency} are shorter than the steps of {name!r}.")
            groups = times.resample({name: frequency}).groups
            spans = {label: np.arange(times.size)[part][[0, -1]] for label, part in groups.items()}
            # With "YE" and its like, a block is named for its last day and not for its first.
            forward = all(label <= index[first] for label, (first, _) in spans.items())
            lengths = [_length(label, frequency, index, forward) for label in spans]
    except DataError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError, NotImplementedError):
        raise DataError(
            f"--maxima {frequency!r} is no frequency. Use YS for calendar years, YS-OCT for years "
            "from October, QS-DEC for seasons or MS for months."
        ) from None
    return [
        Block(label, int(first), int(last) + 1, max(round(length / step), 1))
        for (label, (first, last)), length in zip(spans.items(), lengths, strict=True)
    ]


def _length(label: object, frequency: str, index: pd.Index, forward: bool) -> float:
    """In seconds, of the block that starts at `label`, or else ends there."""
    import xarray as xr

    start, end = (label, None) if forward else (None, label)
    if isinstance(index, xr.CFTimeIndex):
        edges = xr.date_range(start, end, 2, frequency, calendar=index.calendar, use_cftime=True)
    else:
        edges = xr.date_range(start, end, 2, frequency, use_cftime=False)
    return float(seconds_between(edges)[0])
