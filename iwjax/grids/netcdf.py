"""Opening a variable of a netCDF file, with all that describes it."""

import gc
import posixpath
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from iwjax.errors import DataError, IwjaxError, check_choice
from iwjax.grids import hdf5, references

_HDF5 = b"\x89HDF\r\n\x1a\n"
_CLASSIC, _CDF5 = (b"CDF\x01", b"CDF\x02"), b"CDF\x05"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Inside, any failure is the file's. Its libraries raise a dozen kinds, by where it lies."""
    try:
        yield
    except (IwjaxError, MemoryError):
        raise
    except Exception as error:
        if lacking := hdf5.lacking_filter(path):
            raise DataError(
                f"Cannot read {path}: {lacking}, which is not installed. The package hdf5plugin "
                "has the usual ones. For another, name its plugin's folder in HDF5_PLUGIN_PATH, or "
                "convert the file with nccopy -F none where it is."
            ) from None
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise DataError(f"Cannot read {path}, which may be damaged or cut short: {cause}") from None


@contextmanager
def opened(path: Path, name: str) -> Iterator[tuple[xr.DataArray, xr.Dataset]]:
    """Yield the variable `name` and all those that it can see, with only coordinates read.

    Times stay numbers, so that "days" are data.
    """
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    files = ExitStack()
    try:
        yield _open(path, name, files)
    finally:
        with _closing_quietly():
            files.close()


def _open(path: Path, name: str, files: ExitStack) -> tuple[xr.DataArray, xr.Dataset]:
    stored = _stored_classic if _is_classic(path) else _stored_hdf5
    with _closing_quietly():
        try:
            with reading(path), warnings.catch_warnings():
                # They are of attributes that `_mended` and `gaps` see to.
                warnings.simplefilter("ignore", xr.SerializationWarning)
                warnings.simplefilter("ignore", UnicodeWarning)
                return _decoded(*stored(path, name, files))
        except DataError as error:
            message = str(error)
        gc.collect()  # the half-opened file, which the error kept alive until now
    raise DataError(message)


def _stored_classic(path: Path, name: str, files: ExitStack) -> tuple[str, xr.Dataset]:
    from iwjax.grids.classic import open_classic  # SciPy's readers are slow to import

    dataset = files.enter_context(open_classic(path))
    return check_choice("variable", name, map(str, dataset.variables)), dataset


def _stored_hdf5(path: Path, name: str, files: ExitStack) -> tuple[str, xr.Dataset]:
    """Return the bare name, and the variables of its group, of those it names and those above."""
    group, name = posixpath.split(hdf5.located(path, name))
    dataset = files.enter_context(hdf5.open_group(path, group))
    named = [x for key in references.KEYS for x in references.names_in(dataset[name].attrs, key)]
    groups = [posixpath.normpath(posixpath.join(group, posixpath.dirname(x))) for x in named]
    groups += [group.rsplit("/", up)[0] or "/" for up in range(1, group.count("/") + 1)]
    for other in dict.fromkeys(each for each in groups if each != group):
        for key, each in files.enter_context(hdf5.open_group(path, other)).variables.items():
            fits = all(dataset.sizes.get(dim, size) == size for dim, size in each.sizes.items())
            if fits and key not in dataset.variables:
                dataset = dataset.assign({key: each})
    return name, dataset


def _decoded(name: str, stored: xr.Dataset) -> tuple[xr.DataArray, xr.Dataset]:
    """Return the variable, with its map projections as coordinates, and all the others."""
    for each in stored.variables.values():
        each.attrs = {key: _mended(key, value) for key, value in each.attrs.items()}
    dataset = xr.decode_cf(stored, decode_times=False, decode_timedelta=False)
    mappings = references.names_in(dataset[name].attrs, "grid_mapping")
    dataset = dataset.set_coords([each for each in mappings if each in dataset])
    # Times and their bounds are read now, so that a failure is known for the file's.
    for key, each in dataset[name].coords.items():
        if each.ndim == 1:
            for own in {key, *references.names_in(each.attrs, "bounds")} & {*dataset.variables}:
                dataset.variables[own].load()
    return dataset[name], dataset


def _mended(key: str, value: object) -> object:
    """Return an attribute's text as Unicode that can be written again; a number as it is."""
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind in "SUO"):
        return [_mended(key, each) for each in np.ravel(value).tolist()]
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")  # h5netcdf takes UTF-8 for ASCII
    if not isinstance(value, bytes) or key == "_FillValue":
        return value
    try:
        text = value.decode()
    except UnicodeDecodeError:
        text = value.decode("latin-1")
    text = text.replace("\0", " ").rstrip()
    if key in references.KEYS:
        return references.without_paths(text)
    return text.lower() if key == "_Unsigned" else text  # xarray passes over "True"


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


def _is_classic(path: Path) -> bool:
    """Return whether the file is classic and not netCDF-4. Raise if it is neither."""
    with path.open("rb") as file:
        start = file.read(len(_HDF5))
    if start.startswith((*_CLASSIC, _HDF5)):
        return start != _HDF5
    if start.startswith(_CDF5):
        raise DataError(f"{path} is in the format CDF-5. Convert it with nccopy -k netCDF-4.")
    raise DataError(f"{path} is {'not a netCDF file' if start else 'empty'}.")
