"""What a netCDF-4 file holds beyond one flat set of variables: groups, and compression filters."""

import posixpath
from contextlib import suppress
from pathlib import Path

import h5py
import xarray as xr

from iwjax.errors import DataError, check_choice

with suppress(ImportError):  # most files need none of its filters
    import hdf5plugin  # noqa: F401  It gives HDF5 those of zstd, blosc, bzip2 and others.

_NO_VARIABLE = b"This is a netCDF dimension but not a netCDF variable"


def open_group(path: Path, group: str) -> xr.Dataset:
    """Return one group's own variables as they are stored, with only the coordinates read."""
    return xr.open_dataset(
        path.absolute(), engine="h5netcdf", group=group, cache=False, decode_cf=False
    )


def located(path: Path, name: str) -> str:
    """Return the whole path of the variable `name`, which may omit groups if only one has it."""
    with h5py.File(path) as file:
        every = [
            key
            for key, each in _arrays(file).items()
            if _NO_VARIABLE not in str(each.attrs.get("NAME")).encode(errors="replace")
        ]
    if (whole := name.removeprefix("/")) not in every:
        found = [each for each in every if each.endswith(f"/{name}")]
        if len(found) > 1:
            raise DataError(f"Several groups have {name!r}. Choose from: {', '.join(found)}.")
        whole = found[0] if found else check_choice("variable", name, every)
    return posixpath.join("/", whole)


def lacking_filter(path: Path) -> str | None:
    """Return which variable needs a filter that HDF5 lacks, as a clause; None if none does."""
    with suppress(Exception), h5py.File(path) as file:  # a damaged file has another cause
        for key, each in _arrays(file).items():
            storage = each.id.get_create_plist()
            for number, *_, label in map(storage.get_filter, range(storage.get_nfilters())):
                if not h5py.h5z.filter_avail(number):
                    named = f" ({label.decode(errors='replace')})" if label else ""
                    return f"{key!r} is compressed with the HDF5 filter {number}{named}"
    return None


def _arrays(file: h5py.File) -> dict[str, h5py.Dataset]:
    keys: list[str] = []
    file.visit(keys.append)
    # netCDF marks a variable that has a dimension's name but is not its coordinate.
    return {x.replace("_nc4_non_coord_", ""): file[x] for x in keys if hasattr(file[x], "shape")}
