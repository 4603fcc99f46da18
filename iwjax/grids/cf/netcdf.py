"""Opening a variable of a netCDF file, classic or version 4, with all that describes it."""

import gc
import posixpath
import re
import sys
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from iwjax.errors import DataError, IwjaxError, check_choice

with suppress(ImportError):  # most files need none of its filters
    import hdf5plugin  # noqa: F401  It gives HDF5 those of zstd, blosc, bzip2 and others.

_NO_VARIABLE = b"This is a netCDF dimension but not a netCDF variable"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_CLASSIC, _CDF5 = (b"CDF\x01", b"CDF\x02"), b"CDF\x05"
_MARK = "attribute "
_REFERENCES = ("coordinates", "grid_mapping", "bounds")  # attributes that name other variables


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Blames the file for any failure inside, since its libraries raise a dozen kinds of error."""
    try:
        yield
    except (IwjaxError, MemoryError):
        raise
    except Exception as error:
        if lacking := _lacking_filter(path):
            raise DataError(
                f"Cannot read {path}: {lacking}, which is not installed. The package hdf5plugin "
                "has the usual ones. For another, name its plugin's folder in HDF5_PLUGIN_PATH, or "
                "convert the file with nccopy -F none where it is."
            ) from None
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise DataError(f"Cannot read {path}, which may be damaged or cut short: {cause}") from None


@contextmanager
def opened(path: Path, name: str) -> Iterator[tuple[xr.DataArray, xr.Dataset]]:
    """Yields the variable `name` and all those that it can see, with only coordinates read.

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
    """Returns the name, and a classic file's variables as they are stored, mapped to memory.

    SciPy reads them. Unlike netCDF's own library, it refuses a file that is cut short, and does not
    fill it with zeros.
    """
    from scipy.io import netcdf_file  # SciPy's readers are slow to import

    class MarkingFile(netcdf_file):
        def _read_att_array(self) -> dict[str, object]:
            """Marks the names, since SciPy lets an attribute such as `mode` replace its member."""
            return {_MARK + key: value for key, value in super()._read_att_array().items()}

    file, variables = MarkingFile(path), {}
    files.callback(file.close)
    for own, each in file.variables.items():
        attrs = {_utf8(key.removeprefix(_MARK)): value for key, value in each._attributes.items()}
        values = each.data
        if values.ndim < 2:  # it may become an index, and pandas needs the native byte order
            values = values.astype(values.dtype.newbyteorder("="))
        variables[_utf8(own)] = xr.Variable(tuple(map(_utf8, each.dimensions)), values, attrs)
    return check_choice("variable", name, variables), xr.Dataset(variables)


def _utf8(name: str) -> str:
    """Returns a name in UTF-8, which SciPy has read as Latin-1."""
    return name.encode("latin-1").decode(errors="replace")


def _stored_hdf5(path: Path, name: str, files: ExitStack) -> tuple[str, xr.Dataset]:
    """Returns the bare name, and the variables of its group, of those it names and those above."""
    group, name = posixpath.split(_located(path, name))
    dataset = files.enter_context(_open_group(path, group))
    named = [x for key in _REFERENCES for x in _names_in(dataset[name].attrs, key)]
    groups = [posixpath.normpath(posixpath.join(group, posixpath.dirname(x))) for x in named]
    groups += [group.rsplit("/", up)[0] or "/" for up in range(1, group.count("/") + 1)]
    for other in dict.fromkeys(each for each in groups if each != group):
        for key, each in files.enter_context(_open_group(path, other)).variables.items():
            fits = all(dataset.sizes.get(dim, size) == size for dim, size in each.sizes.items())
            if fits and key not in dataset.variables:
                dataset = dataset.assign({key: each})
    return name, dataset


def _decoded(name: str, stored: xr.Dataset) -> tuple[xr.DataArray, xr.Dataset]:
    """Returns the variable, with its map projections as coordinates, and all the others."""
    for each in stored.variables.values():
        each.attrs = {key: _mended(key, value) for key, value in each.attrs.items()}
    dataset = xr.decode_cf(stored, decode_times=False, decode_timedelta=False)
    mappings = _names_in(dataset[name].attrs, "grid_mapping")
    dataset = dataset.set_coords([each for each in mappings if each in dataset])
    # Times and their bounds are read now, so that a failure is known for the file's.
    for key, each in dataset[name].coords.items():
        if each.ndim == 1:
            for own in {key, *_names_in(each.attrs, "bounds")} & {*dataset.variables}:
                dataset.variables[own].load()
    return dataset[name], dataset


def _mended(key: str, value: object) -> object:
    """Returns an attribute's text as Unicode that can be written again; a number as it is."""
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
    if key in _REFERENCES:
        return re.sub(r"[^\s:]*/", "", text)  # bare names, for a file with no groups
    return text.lower() if key == "_Unsigned" else text  # xarray passes over "True"


@contextmanager
def _closing_quietly() -> Iterator[None]:
    """Silences the warning or traceback that closing a file gives after an error."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
            yield
    finally:
        sys.unraisablehook = hook


def _is_classic(path: Path) -> bool:
    """Returns whether the file is classic and not netCDF-4. Raises if it is neither."""
    with path.open("rb") as file:
        start = file.read(len(_HDF5))
    if start.startswith((*_CLASSIC, _HDF5)):
        return start != _HDF5
    if start.startswith(_CDF5):
        raise DataError(f"{path} is in the format CDF-5. Convert it with nccopy -k netCDF-4.")
    raise DataError(f"{path} is {'not a netCDF file' if start else 'empty'}.")


def _open_group(path: Path, group: str) -> xr.Dataset:
    """Returns one group's own variables as they are stored, with only the coordinates read."""
    return xr.open_dataset(
        path.absolute(), engine="h5netcdf", group=group, cache=False, decode_cf=False
    )


def _located(path: Path, name: str) -> str:
    """Returns the whole path of the variable `name`, which may omit groups if only one has it."""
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


def _lacking_filter(path: Path) -> str | None:
    """Returns which variable needs a filter that HDF5 lacks, as a clause; None if none does."""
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


def _names_in(attrs: Mapping[Hashable, object], key: str) -> list[str]:
    """Returns all the names in the attribute `key`, each perhaps with the path of a group."""
    text = attrs.get(key)
    return text.replace(":", " ").split() if isinstance(text, str) else []
