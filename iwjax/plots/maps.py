"""A map of one variable from `fit_grid`, in plain coordinates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from matplotlib.patches import Patch

from iwjax.errors import DataError, check_choice, untraced
from iwjax.estimators.estimate import Status
from iwjax.grids import require
from iwjax.plots import canvas
from iwjax.plots.canvas import ticks
from iwjax.plots.canvas.legends import under_the_label
from iwjax.plots.fitted.conventions import CENTRED_ON_ZERO

if TYPE_CHECKING:
    import xarray as xr

# Neither scale of values has a colour of the gaps.
_SEQUENTIAL, _DIVERGING = "viridis", "BrBG"
_GAPS = {"too few values": "#BBBBBB", "no estimate": "#E4002B", "no finite value": "#000000"}
_CLIPPED, _CLIPPED_FROM = 1, 200  # the percentage beyond each end of the scale, from so many cells
_LONGEST_LABEL = 40  # characters
_EASTWARD, _NORTHWARD = ("lon", "longitude", "rlon", "x"), ("lat", "latitude", "rlat", "y")


@untraced
def map(
    fits: xr.Dataset,
    name: str = "return_level",
    *,
    x: str | None = None,
    y: str | None = None,
    limits: tuple[float, float] | None = None,
    ax: Axes | None = None,
    **where: float | str,
) -> Axes:
    """One variable of a grid's fits in colour. Cells with too few values are grey, and failed red.

    Args:
        fits: The result of `fit_grid`, or a file from `iwjax grid` opened with xarray.
        name: The variable, such as "xi".
        x, y: The coordinates along the axes, which may be two-dimensional. By default, the grid's
            dimensions.
        limits: The ends of the colour scale. By default, in a large map, 1% lie beyond each.
        ax: The axes to draw on.
        **where: A value of each further dimension, such as `return_period=100`.

    Returns:
        The axes.
    """
    require("xarray")
    field = _selected(fits, name, where)
    values = field[name]
    across, up = _coordinates(values, x, y)
    ax = canvas.axes(ax, _label(across), _label(up))
    ax.grid(False)
    order = across.dims if across.ndim == 2 else (*up.dims, *across.dims)
    shown, n, status = (field[k].transpose(*order).to_numpy() for k in (name, "n", "status"))
    missing = n < field["n"].attrs.get("min_count", 1)
    gap = status > Status.BOUNDARY if name == "status" else ~np.isfinite(shown)
    kinds = np.select([missing, status > Status.BOUNDARY], [0, 1], 2)
    mesh = (across.to_numpy(), up.transpose(*order, missing_dims="ignore").to_numpy())
    look = {"shading": "nearest", "rasterized": True}

    finite = shown[~gap]
    signed = name.startswith(CENTRED_ON_ZERO) and finite.min(initial=0) < 0 < finite.max(initial=0)
    norm, colours = _scale(finite, limits, signed), colormaps[_DIVERGING if signed else _SEQUENTIAL]
    if name == "status":
        norm, colours = Normalize(-0.5, 1.5), colours.resampled(2)
    drawn = ax.pcolormesh(*mesh, np.ma.array(shown, mask=gap), norm=norm, cmap=colours, **look)  # type: ignore[arg-type]
    gaps = ListedColormap(list(_GAPS.values()))
    ax.pcolormesh(*mesh, np.ma.array(kinds, mask=~gap), cmap=gaps, vmin=-0.5, vmax=2.5, **look)  # type: ignore[arg-type]
    if finite.size:
        beyond = int(finite.min() < norm.vmin) + 2 * int(finite.max() > norm.vmax)
        bar = ax.figure.colorbar(drawn, ax=ax, extend=("neither", "min", "max", "both")[beyond])
        bar.set_label(canvas.literal(_label(values)), usetex=False, parse_math=True)
        ticks.write_plainly(bar.ax.yaxis)
        if name == "status":
            bar.set_ticks([0, 1], labels=[str(Status.OK), str(Status.BOUNDARY)])
    _key(ax, np.bincount(kinds[gap], minlength=len(_GAPS)))
    chosen = [k for k in dict.fromkeys(["return_period", *where]) if k in values.coords]
    canvas.remark(ax, canvas.literal(", ".join(f"{k} = {_plain(values[k])}" for k in chosen)))
    return ax


def _selected(fits: xr.Dataset, name: str, where: Mapping[str, float | str]) -> xr.Dataset:
    """Returns the variable on two dimensions, with `n` and `status`."""
    import xarray as xr

    if not isinstance(fits, xr.Dataset) or not {"n", "status"} <= set(fits.data_vars):
        raise DataError("Pass the whole result of iwjax.fit_grid, and the name of a variable.")
    field = fits[list(dict.fromkeys([check_choice("variable", name, _names(fits)), "n", "status"]))]
    for key, value in where.items():
        labels = field[check_choice("coordinate", key, _names({**field.sizes, **field.coords}))]
        matches = np.ravel(labels == value)
        if labels.ndim > 1 or not matches.any():
            have = np.array2string(labels.to_numpy(), threshold=8)
            raise DataError(f"There is no {key} = {value!r}. It has {have}.")
        field = field.isel(dict.fromkeys(labels.dims, matches.argmax()))
    single = [dim for dim, size in field.sizes.items() if size == 1]
    single.sort(key=lambda dim: dim in field["status"].dims)
    field = field.squeeze(single[: max(len(field.sizes) - 2, 0)])
    if own := [dim for dim in field[name].dims if dim not in field["status"].dims]:
        key = str(next((k for k, x in field.coords.items() if x.dims == (own[0],)), own[0]))
        raise DataError(f"Say which {own[0]} to map, as in {key}={_plain(field[key][-1])}.")
    if field[name].ndim != 2 or not field[name].size:
        raise DataError(
            f"A map needs cells on two dimensions, but {name} has {dict(field[name].sizes)}. "
            "Choose a value of any others, by their names."
        )
    return field.compute()


def _names(things: Mapping[Hashable, object]) -> list[str]:
    return [str(name) for name in things]


def _coordinates(
    values: xr.DataArray, x: str | None, y: str | None
) -> tuple[xr.DataArray, xr.DataArray]:
    up, across = _names(values.sizes)
    if up.lower() in _EASTWARD or across.lower() in _NORTHWARD:
        up, across = across, up
    if x == up or y == across:
        up, across = across, up
    known = _names({**values.sizes, **values.coords})
    pair = [values[check_choice("coordinate", each, known)] for each in (x or across, y or up)]
    if {*pair[0].dims, *pair[1].dims} != set(values.dims) or not (pair[0].ndim and pair[1].ndim):
        raise DataError("x and y must between them run along both of the map's dimensions.")
    for each in pair:
        if each.dtype.kind not in "iuf" or not np.isfinite(each).all():
            raise DataError(f"The coordinate {each.name!r} must hold finite numbers to be mapped.")
        steps = np.diff(each.to_numpy().astype(float))
        if each.ndim == 1 and not ((steps > 0).all() or (steps < 0).all()):
            raise DataError(f"{each.name!r} is out of order. Map fits.sortby({each.name!r}).")
    if 2 in (pair[0].ndim, pair[1].ndim):
        pair = [each.broadcast_like(values) for each in pair]
    return pair[0], pair[1]


def _scale(values: np.ndarray, limits: tuple[float, float] | None, signed: bool) -> Normalize:
    if limits is not None:
        if np.shape(limits) != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
            raise DataError(f"limits must be a low and a high number, not {limits!r}.")
        return Normalize(*limits)
    clipped = _CLIPPED * (values.size >= _CLIPPED_FROM)
    low, high = np.percentile(values, [clipped, 100 - clipped]) if values.size else (0, 1)
    return CenteredNorm(0, max(-low, high)) if signed else Normalize(low, high)


def _key(ax: Axes, counts: np.ndarray) -> None:
    """Draws below the map a key to the colours of its gaps."""
    pairs = zip(_GAPS.items(), counts, strict=True)
    patches = [Patch(color=c, label=f"{kind} ({count:,})") for (kind, c), count in pairs if count]
    if patches:
        place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": under_the_label(ax)}
        ax.legend(
            handles=patches, loc="upper center", ncols=2, frameon=False, fontsize="small", **place
        )


def _label(array: xr.DataArray) -> str:
    name, units = array.attrs.get("long_name", array.name), str(array.attrs.get("units", "1"))
    if len(str(name)) > _LONGEST_LABEL:
        name = array.name
    return str(name) if units in ("", "1") else f"{name} ({units})"


def _plain(value: xr.DataArray) -> str:
    return ticks.written(value.item(), 6) if value.dtype.kind in "iuf" else str(value.to_numpy())
