"""Writing a netCDF file, whole or not at all."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from iwjax.grids.plan import Plan
from iwjax.grids.running import Target

if TYPE_CHECKING:
    import xarray as xr

_PACKING = ("dtype", "scale_factor", "add_offset", "missing_value", "_Unsigned")
# netCDF-4 keeps these names of attributes for itself, but a classic file may use them.
_RESERVED = (
    *("CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST"),
    *("_NCProperties", "_Netcdf4Coordinates", "_Netcdf4Dimid", "_nc3_strict"),
)


def frame_for(plan: Plan, source: xr.Dataset) -> xr.Dataset:
    """The result's coordinates, read into memory, with the bounds that they name."""
    frame = plan.frame.copy()
    for each in list(frame.coords.values()):
        if isinstance(bounds := each.attrs.get("bounds"), str) and bounds in source:
            frame[bounds] = source.variables[bounds]
    frame = frame.compute()
    for each in frame.variables.values():
        each.attrs = {f"{k}_" if k in _RESERVED else k: x for k, x in each.attrs.items()}
        # The input's chunks may not suit. CF allows a coordinate no fill value.
        gaps = each.isnull().any()
        kept = {} if gaps else {k: x for k, x in each.encoding.items() if k in _PACKING}
        each.encoding = kept if gaps else kept | {"_FillValue": None}
    return frame


@contextmanager
def written(path: Path, plan: Plan, frame: xr.Dataset) -> Iterator[Mapping[str, Target]]:
    """Yields the variables to fill. Only if all goes well does the file then take its name."""
    import h5netcdf

    path = path.resolve()  # so that a link still leads to it
    unfinished = path.with_name(f".iwjax-{secrets.token_hex(8)}.unfinished")
    others = [name for name in frame.coords if name not in frame.dims]
    try:
        frame.reset_coords().to_netcdf(unfinished, engine="h5netcdf")
        with h5netcdf.File(unfinished, "a") as file:
            for each in plan.variables:
                for dim, size in zip(each.dims, each.own_shape + plan.tiling.shape, strict=True):
                    if dim not in file.dimensions:
                        file.dimensions[dim] = size
                missing = np.nan if each.dtype is np.float64 else None
                made = file.create_variable(each.name, each.dims, each.dtype, fillvalue=missing)
                made.attrs.update(each.attrs)
                if own := [str(x) for x in others if set(frame[x].dims) <= set(each.dims)]:
                    made.attrs["coordinates"] = " ".join(own)
            yield file.variables
        with unfinished.open("r+b") as finished:
            os.fsync(finished.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
