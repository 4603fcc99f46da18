"""From the arguments of `fit_grid` to all that is known before a cell is read."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from iwjax.data.blocks import are_too_close
from iwjax.engine import devices
from iwjax.engine.precision import Numbers
from iwjax.errors import DataError, check_choice, check_count, warn
from iwjax.estimators.choice import choose_method
from iwjax.estimators.methods.method import Method
from iwjax.grids.cf import fill_values
from iwjax.grids.cf.gaps import Gaps
from iwjax.grids.cf.step_dates import stamps_along
from iwjax.grids.recipe import IntervalOptions, Recipe, read_periods
from iwjax.grids.tiles import Tiling
from iwjax.grids.trends import read_trend
from iwjax.grids.variables import Variable, describe
from iwjax.models.registry import Family, family_of

if TYPE_CHECKING:
    import xarray as xr


class Plan(NamedTuple):
    recipe: Recipe
    arrays: list[xr.Variable]  # the data, and then the covariates that vary by cell
    dims: tuple[Hashable, ...]  # the grid's, and then that of the observations
    tiling: Tiling
    frame: xr.Dataset  # the result, without its variables
    variables: list[Variable]


def check_data(data: xr.DataArray, dim: Hashable) -> None:
    """Raises unless these are decoded numbers with such a dimension."""
    import xarray as xr

    if isinstance(data, xr.Dataset):
        names = ", ".join(map(str, data.data_vars))
        raise DataError(
            f"Pass one variable of the Dataset, as in dataset['name']. It has: {names}."
        )
    if not isinstance(data, xr.DataArray):
        raise DataError(
            f"fit_grid takes an xarray.DataArray, not a {type(data).__name__}. For a plain array "
            "there is iwjax.fit."
        )
    what = "The array" if data.name is None else f"The variable {data.name!r}"
    if not data.dims:
        raise DataError(f"{what} is a single value, with no dimension to fit along.")
    if dim not in data.dims:
        check_choice("dimension", dim, map(str, data.dims))
    if data.dtype.kind not in "iuf":
        raise DataError(f"{what} must hold real numbers, not values of type {data.dtype}.")
    fill_values.check_decoded(what, data.attrs, data.dtype)


def _warn_of_close_dates(data: xr.DataArray, dim: Hashable, days: int) -> None:
    if any(are_too_close(each.values, days) for each in stamps_along(data, dim).values()):
        warn(
            f"The steps of {dim!r} are shorter than a month, so these values are hardly maxima, "
            "and return periods count those steps, not years. Take annual maxima first: with "
            f"--maxima YS, or in Python with data.resample({dim}='YS').max()."
        )


def plan_grid(
    data: xr.DataArray,
    dim: Hashable,
    family: Family,
    method: str | Method,
    return_periods: Numbers | None,
    intervals: IntervalOptions | None,
    min_count: int,
    covariates: Mapping[str, object] | None,
    at: Mapping[str, object] | None,
    formulas: Mapping[str, str],
) -> Plan:
    """Checks the arguments. It reads no cell, and compiles nothing."""
    check_data(data, dim)
    kind, size = family_of(family), data.sizes[dim]
    for name in formulas:
        check_choice(f"argument, or parameter of the {kind.name} family,", name, kind.parameters)
    _warn_of_close_dates(data, dim, kind.support.days_apart)
    formulas = {name: text for name, text in formulas.items() if text is not None}
    trend = None
    local: dict[str, xr.DataArray] = {}
    if formulas:
        trend, local = read_trend(kind, formulas, covariates, at, data, dim)
    elif covariates is not None or at is not None:
        raise DataError("covariates and at go with a formula, such as loc='year'.")
    grid = {name: length for name, length in data.sizes.items() if name != dim}
    gaps = tuple(Gaps.of(each, name) for name, each in [(data.name, data), *local.items()])
    for doubt in (doubt for each in gaps for doubt in each.doubts):
        warn(doubt)
    recipe = Recipe(
        kind,
        choose_method(method, {}),
        trend,
        read_periods(return_periods, trend),
        intervals,
        check_count("min_count", min_count, most=2**31 - 1),
        gaps,
        fill_values.suspects(data.encoding),
        math.prod(grid.values()),
        size,
        devices.on_accelerator(),
    )
    arrays = [each.variable for each in (data, *local.values())]
    tiling = Tiling.of(tuple(grid.values()), recipe.tile)
    return Plan(recipe, arrays, (*grid, dim), tiling, *describe(recipe, data, dim))
