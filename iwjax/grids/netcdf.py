"""Opening a netCDF file, and writing one whole or not at all."""

from __future__ import annotations

import gc
import os
import secrets
import sys
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from iwjax.errors import DataError, IwjaxError, check_choice
from iwjax.grids.plan import Plan
from iwjax.grids.running import Target

if TYPE_CHECKING:
    import xarray as xr

_HDF5 = b"\x89HDF\r\n\x1a\n"
_CLASSIC, _CDF5 = (b"CDF\x01", b"CDF\x02"), b"CDF\x05"
_PACKING = ("dtype", "scale_factor", "add_offset", "missing_value", "_Unsigned")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Inside, any failure is the file's. Its libraries raise a dozen kinds, by where it lies."""
    try:
        yield
    except (IwjaxError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise DataError(f"Cannot read {path}, which may be damaged or cut short: {cause}") from None


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """The file, with only its coordinates read. Times stay numbers, so that "days" are data."""
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    dataset = _open(path)
    try:
        yield dataset
    finally:
        with _closing_quietly():
            dataset.close()


def _open(path: Path) -> xr.Dataset:
    import xarray as xr

    engine = _engine(path)
    with _closing_quietly():
        try:
            with reading(path):
                return xr.open_dataset(
                    path.absolute(),
                    engine=engine,
                    cache=False,
                    decode_times=False,
                    decode_timedelta=False,
                )
        except DataError as error:
            message = str(error)
        gc.collect()  # the half-opened file, which the error kept alive until now
    raise DataError(message)


@contextmanager
def _closing_quietly() -> Iterator[None]:
    """After an error, SciPy's file warns as it is closed, and h5netcdf's prints a traceback."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
            yield
    finally:
        sys.unraisablehook = hook


def _engine(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(len(_HDF5))
    if start.startswith(_CLASSIC):
        return "scipy"
    if start == _HDF5:
        return "h5netcdf"
    if start.startswith(_CDF5):
        raise DataError(f"{path} is in the format CDF-5. Convert it with nccopy -k netCDF-4.")
    raise DataError(f"{path} is {'not a netCDF file' if start else 'empty'}.")


def variable(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """One variable, with its map projection as a coordinate."""
    if name not in dataset.variables:
        check_choice("variable", name, map(str, dataset.data_vars))
    data = dataset[name]
    if isinstance(mapping := data.attrs.get("grid_mapping"), str) and mapping in dataset:
        data = data.assign_coords({mapping: dataset[mapping]})
    return data


def with_dates(dataset: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """With the coordinate `dim` decoded, unless it holds no dates or none that a calendar has."""
    import xarray as xr

    if dim in dataset.coords:
        with warnings.catch_warnings(), suppress(ValueError, OverflowError):
            warnings.simplefilter("ignore", xr.SerializationWarning)  # that it takes cftime's
            times = xr.Dataset(coords={dim: dataset.variables[dim]})
            times = xr.decode_cf(times, decode_timedelta=False)
            return dataset.assign_coords({dim: times.variables[dim]})
    return dataset


def frame_for(plan: Plan, source: xr.Dataset) -> xr.Dataset:
    """The result's coordinates, read into memory, with the bounds that they name."""
    frame = plan.frame.copy()
    for each in list(frame.coords.values()):
        if isinstance(bounds := each.attrs.get("bounds"), str) and bounds in source:
            frame[bounds] = source.variables[bounds]
    frame = frame.compute()
    for each in frame.variables.values():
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
