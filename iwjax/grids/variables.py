"""The variables of a result: their names, dimensions and CF attributes, and their netCDF file."""

from __future__ import annotations

import os
import re
import secrets
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar

import numpy as np

from iwjax.distributions.base import parameters_of
from iwjax.errors import DataError
from iwjax.estimators.estimate import Status
from iwjax.grids.recipe import FAILED, HIGH, LEVEL, LOW, Recipe, stderr_of
from iwjax.grids.tiles import Region

if TYPE_CHECKING:
    import xarray as xr

Attrs = dict[str, object]
T = TypeVar("T", bound=np.ndarray)

PERIOD = "return_period"
_LONGEST_NAME = 200  # netCDF allows 256 bytes
_COUNTS: dict[str, type[np.number]] = {"n": np.int32, FAILED: np.int32, "status": np.int8}
_PACKING = ("dtype", "scale_factor", "add_offset", "missing_value", "_Unsigned")
# netCDF-4 keeps these names of attributes for itself, but a classic file may use them.
_RESERVED = (
    *("CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST"),
    *("_NCProperties", "_Netcdf4Coordinates", "_Netcdf4Dimid", "_nc3_strict"),
)


class Writable(Protocol):
    """Where a variable's values go: an array, or a variable in a file."""

    def __setitem__(self, index: Region, values: np.ndarray, /) -> None: ...


class Variable(NamedTuple):
    """One variable of the result. Its own dimensions come first, and then the grid's."""

    name: str
    dims: tuple[Hashable, ...]
    own_shape: tuple[int, ...]
    dtype: type[np.number]
    attrs: Attrs
    columns: slice

    def taken(self, results: T) -> T:
        """Returns its values, from the results of `fit_tile` or from a Dask array of them."""
        axes, grid = results.ndim - 1, results.shape[:-1]
        own = results[..., self.columns].transpose(axes, *range(axes))
        return own.reshape(self.own_shape + grid).astype(self.dtype)  # type: ignore[return-value]


def describe(
    recipe: Recipe, data: xr.DataArray, dim: Hashable
) -> tuple[xr.Dataset, list[Variable]]:
    """Returns the result's coordinates and attributes, and the variables that are to join them."""
    import xarray as xr

    grid = tuple(each for each in data.dims if each != dim)
    kept = data.coords.to_dataset().drop_dims([dim], errors="ignore")
    own_dims, own_coords = _own_coordinates(recipe)
    names, attrs = _names(recipe), _attributes(recipe, data)
    mapping = data.attrs.get("grid_mapping", data.encoding.get("grid_mapping"))
    mapping = _kept_mappings(mapping, kept.variables)
    common: Attrs = {"grid_mapping": mapping} if mapping else {}
    variables = []
    for key, shape in recipe.shapes.items():
        dims, dtype = own_dims[: len(shape)] + grid, _COUNTS.get(key, np.float64)
        about, columns = attrs[key] | common, recipe.columns[key]
        variables.append(Variable(names[key], dims, shape, dtype, about, columns))
    taken = [*names.values(), *dict.fromkeys([*own_dims, *own_coords])]
    for name in taken:
        if name in grid or name in kept.coords or taken.count(name) > 1:
            raise DataError(
                f"The result has a variable named {name!r}, and so cannot take a dimension, "
                "coordinate or covariate of that name. Rename it."
            )
    frame = xr.Dataset(coords=kept.coords, attrs=_header(recipe))
    return frame.assign_coords(own_coords), variables


def _kept_mappings(text: object, kept: Mapping[Hashable, object]) -> str:
    """Returns a `grid_mapping`, "crs" or "crs: x y", with only the projections that are `kept`."""
    parts = re.split(r"\s+(?=[^\s:]+\s*:)", text.strip()) if isinstance(text, str) else []
    return " ".join(each for each in parts if each.partition(":")[0].strip() in kept)


def _valid(name: str) -> str:
    """Returns the name in letters, digits and underscores, as CF asks."""
    plain = re.sub(r"[^A-Za-z0-9_]+", "_", name).strip("_")[:_LONGEST_NAME]
    return plain if plain[:1].isalpha() else f"x{plain}"


def _names(recipe: Recipe) -> dict[str, str]:
    """Returns distinct names for the variables, even where terms differ only in punctuation."""
    parameters = {each for name in recipe.names for each in (name, stderr_of(name))}
    names = {key: key for key in recipe.shapes if key not in parameters}
    if "status" not in names or "n" not in names or "loglik" not in names:
        raise DataError("A grid cannot hold a parameter named loglik, n or status. Rename it.")
    for key in recipe.names:
        name, copies = _valid(key), 1
        while {name, stderr_of(name)} & set(names.values()):
            name = f"{_valid(key)}_{(copies := copies + 1)}"
        names |= {key: name, stderr_of(key): stderr_of(name)}
    return names


def _own_coordinates(recipe: Recipe) -> tuple[tuple[str, ...], dict[str, tuple]]:
    """Returns the dimensions that return levels have beyond the grid's, and their coordinates."""
    if not recipe.periods:
        return (), {}
    about = {"long_name": "return period, in observations: years, for annual maxima"}
    coords: dict[str, tuple] = {PERIOD: (PERIOD, np.array(recipe.periods), about)}
    if not (trend := recipe.trend):
        return (PERIOD,), coords
    (first, values), *others = trend.at.items()
    dims = () if not values.ndim else ("at",) if others else (_valid(first),)
    for name, values in trend.at.items():
        coords[_valid(name)] = (dims, values, {"long_name": name})
    return (PERIOD, *dims), coords


def _attributes(recipe: Recipe, data: xr.DataArray) -> dict[str, Attrs]:
    units = str(data.attrs.get("units", "")) or None
    label = data.attrs.get("long_name", data.name)
    level = "return level" + ("" if label is None else f" of {label}")
    about = {
        LEVEL: (level, units),
        "loglik": ("log-likelihood", None),
        "n": ("number of values in use", "1"),
        FAILED: ("number of resamples with no estimate", "1"),
        "status": ("status of the fit", None),
    }
    if intervals := recipe.intervals:
        interval = f"end of the {100 * intervals.confidence_level:g}% interval for the {level}"
        about |= {LOW: (f"lower {interval}", units), HIGH: (f"upper {interval}", units)}
    for name in recipe.names:
        title, own = _parameter(recipe, name, units)
        about |= {name: (title, own), stderr_of(name): (f"standard error of {title}", own)}
    attrs: dict[str, Attrs] = {
        key: {"long_name": title} | ({"units": own} if own else {})
        for key, (title, own) in about.items()
    }
    attrs["n"]["min_count"] = recipe.min_count
    attrs["status"] |= {
        "standard_name": "status_flag",
        "flag_values": np.array(list(Status), _COUNTS["status"]),
        "flag_meanings": " ".join(each.name.lower() for each in Status),
    }
    return attrs


def _parameter(recipe: Recipe, name: str, units: str | None) -> tuple[str, str | None]:
    """Returns the long name of a parameter or a coefficient, and its units if they are known."""
    parameter, _, term = name.partition(":")
    declared = {each.name: each for each in parameters_of(recipe.family)}
    span = declared[parameter]
    # Where there is no scale to carry the unit, any of the shapes may.
    shapes = "1" if any(each.role == "scale" for each in declared.values()) else None
    own = {"location": units, "scale": units, "shape": shapes, "probability": "1"}[span.role]
    if not recipe.trend or not term:
        return name, own
    if (span.low, span.high) != (-np.inf, np.inf):
        scale = "log" if span.high == np.inf else "logit"
        return f"{name}, on the {scale} scale", None
    if term == "Intercept":
        return name, own
    per = recipe.trend.units.get(term)
    if not (own and per):
        return name, None
    return name, f"{own} {per}-1" if per.isalpha() else f"{own}/({per})"


def _header(recipe: Recipe) -> Attrs:
    attrs: Attrs = {
        "source": f"iwjax {metadata.version('iwjax')}",
        "family": recipe.family.name,
        "method": recipe.method.name,
    }
    if recipe.trend:
        attrs["model"] = "; ".join(f"{k} ~ {text}" for k, text in recipe.trend.formulas.items())
    if intervals := recipe.intervals:
        attrs |= {"ci": intervals.method, "confidence_level": intervals.confidence_level}
        attrs |= {"n_resamples": int(intervals.n_resamples)} if intervals.resamples else {}
    return attrs


def frame_for_file(frame: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """Returns the result's coordinates, read into memory, with the bounds that they name."""
    frame = frame.copy()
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
def written(
    path: Path, frame: xr.Dataset, variables: list[Variable], grid: tuple[int, ...]
) -> Iterator[Mapping[str, Writable]]:
    """Yields a new file's variables, to be filled for a grid of this shape.

    Only if all goes well does the file then take its name.
    """
    import h5netcdf

    path = path.resolve()  # so that a link still leads to it
    unfinished = path.with_name(f".iwjax-{secrets.token_hex(8)}.unfinished")
    others = [name for name in frame.coords if name not in frame.dims]
    try:
        frame.reset_coords().to_netcdf(unfinished, engine="h5netcdf")
        with h5netcdf.File(unfinished, "a") as file:
            for each in variables:
                for dim, size in zip(each.dims, each.own_shape + grid, strict=True):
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
