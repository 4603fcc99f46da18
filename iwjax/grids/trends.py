"""Formulas, and the covariates that they read: along the observations, or for each cell too."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from iwjax.data.formulas import column
from iwjax.data.formulas.coding import variables_read
from iwjax.data.formulas.parsing import parse
from iwjax.distributions import Distribution
from iwjax.errors import DataError, check_choice, warn
from iwjax.grids.alignment import aligned, check_order
from iwjax.grids.cf import fill_values
from iwjax.grids.cf.gaps import Gaps, warnings_of
from iwjax.grids.cf.step_dates import dates_along, why_undated
from iwjax.models.predictors import Predictor
from iwjax.models.regression_formulas import Formulas

if TYPE_CHECKING:
    import xarray as xr

YEAR = "year"


@dataclass(frozen=True, eq=False)
class Trend:
    """A regression that has been checked, and that every cell shares."""

    formulas: dict[str, str]
    predictor: Predictor
    shared: dict[str, object]  # covariates with one value for each observation
    local: tuple[str, ...]  # the names of those that vary by cell too
    known: np.ndarray  # whether an observation has all its shared covariates
    at: dict[str, np.ndarray]  # all of one shape: (), or one axis
    units: dict[str, str]  # of the covariates that have them

    @property
    def rows(self) -> dict[str, np.ndarray]:
        """The values in `at`, as new covariates for a fit."""
        return {name: np.atleast_1d(values) for name, values in self.at.items()}


def variables_of(formulas: Mapping[str, object]) -> list[str]:
    """Returns the covariates that the formulas read."""
    names: list[str] = []
    for parameter, formula in formulas.items():
        if not isinstance(formula, str):
            raise DataError(f"{parameter} takes a formula, such as 'year', not {formula!r}.")
        names += variables_read(parse(formula)[0])
    return list(dict.fromkeys(names))


def read_trend(
    family: type[Distribution],
    formulas: Mapping[str, str],
    covariates: Mapping[str, object] | None,
    at: Mapping[str, object] | None,
    data: xr.DataArray,
    dim: Hashable,
) -> tuple[Trend, dict[str, xr.DataArray]]:
    """Returns the trend, and the arrays of its `local` covariates, which are not read."""
    import xarray as xr

    size, found = data.sizes[dim], find_covariates(formulas, covariates, data, dim)
    shared, local, known = {}, {}, np.ones(size, bool)
    units: dict[str, str] = {}
    for name, values in found.items():
        if isinstance(values, xr.DataArray):
            _check_labelled(name, values, data, dim)
            units |= {name: str(values.attrs["units"])} if "units" in values.attrs else {}
            if values.ndim > 1:
                local[name] = values
                continue
            values = _without_gaps(name, values)
        shared[name] = values
        known &= _known(name, values, size, dim)

    # Only the names of the columns are wanted of those that vary by cell.
    both = shared | dict.fromkeys(local, np.linspace([1, 1], 2, size, axis=-1))
    read = Formulas.read(family, formulas, both)
    for name in local.keys() & {name for each in read.codings for name in each.levels}:
        raise DataError(f"{name!r} varies by cell, so it cannot be a category. Use 0 and 1.")
    read.check(both, read.matrix(both, size), known)
    rows = {} if at is None else _rows(at, list(found))
    trend = Trend(read.texts, read.predictor, shared, tuple(local), known, rows, units)
    if rows and read.matrix_at(trend.rows).ndim > 2:
        raise DataError(
            "poly and bs code a covariate that varies by cell differently in each, so at cannot be "
            "used with them. Write the powers out, as in 'x + I(x**2)'."
        )
    return trend, local


def find_covariates(
    formulas: Mapping[str, str],
    covariates: Mapping[str, object] | None,
    data: xr.DataArray,
    dim: Hashable,
) -> dict[str, object]:
    """Returns the formulas' covariates: as given, or else coordinates, or else the dates' year."""
    import pandas as pd
    import xarray as xr

    if covariates is not None and not hasattr(covariates, "keys"):
        raise DataError(
            "covariates must be a dict such as {'warming': array}, a Dataset or a pandas frame, "
            f"not a {type(covariates).__name__}."
        )
    given = {} if covariates is None else {str(k): covariates[k] for k in covariates}
    own = {str(name): each for name, each in data.coords.items() if dim in each.dims}
    offered, dates = own | given, functools.cache(lambda: dates_along(data, dim, covariates))
    if not (names := variables_of(formulas)):
        raise DataError(
            "The formulas name no covariate. Leave them out, or give one, such as year."
        )
    for name in (name for name in given if name.lower() in (YEAR, str(dim).lower())):
        check_order(name, given[name], data, dim)
    if YEAR in names and YEAR not in offered:
        if (steps := dates()) is None:
            raise DataError(
                f"There is no year to read: {why_undated(data, dim)}. Give the years among the "
                "covariates, or name a coordinate of numbers in the formula."
            )
        offered[YEAR] = xr.DataArray(
            steps.spread(steps.values.year), dims=[dim], attrs={"units": YEAR}
        )
    found = {
        name: offered[check_choice("covariate", name, {YEAR: None} | offered)] for name in names
    }
    return {
        name: aligned(name, each, data, dim, dates) if isinstance(each, pd.Series) else each
        for name, each in found.items()
    }


def _without_gaps(name: str, values: xr.DataArray) -> np.ndarray:
    """Returns a shared covariate's values, with `nan` where its attributes say they are missing."""
    if values.dtype.kind not in "iuf":
        return values.to_numpy()
    gaps, left_out = Gaps.of(values, name), Counter[str]()
    found = gaps.masked(values.to_numpy(), left_out)
    for message in (*gaps.doubts, *warnings_of(left_out)):
        warn(message)
    return found


def _check_labelled(name: str, values: xr.DataArray, data: xr.DataArray, dim: Hashable) -> None:
    import xarray as xr

    what = f"The covariate {name!r}"
    if dim not in values.dims:
        raise DataError(f"{what} does not vary along {dim!r}, so no cell can estimate its effect.")
    if others := [each for each in values.dims if each not in data.dims]:
        raise DataError(f"{what} has the dimension {others[0]!r}, which the data do not have.")
    if values.ndim > 1 and values.dtype.kind not in "iuf":
        raise DataError(f"{what} varies by cell, so it must hold numbers, not {values.dtype}.")
    fill_values.check_decoded(what, values.attrs, values.dtype)
    try:
        xr.align(data, values, join="exact", copy=False)
    except ValueError as error:
        raise DataError(f"{what} must have the same coordinates as the data: {error}") from None


def _known(name: str, values: object, size: int, dim: Hashable) -> np.ndarray:
    """Returns for each observation whether a shared covariate has a value there."""
    array = np.asarray(column({name: values}, name))
    if array.shape != (size,):
        raise DataError(
            f"The covariate {name!r} has the shape {array.shape}, but {dim!r} has {size:,} values. "
            "Give one for each, or a DataArray if it varies by cell."
        )
    if array.dtype == object:
        return np.array([each is not None for each in array], bool)
    if fill_values.is_spoilt(array[None], fill_values.USUAL).any():
        raise DataError(
            f"The covariate {name!r} runs from {np.nanmin(array):g} to {np.nanmax(array):g}, which "
            "is infinite or looks like a fill value. Put nan where it is missing."
        )
    return ~np.isnan(array)


def _rows(at: Mapping[str, object], variables: list[str]) -> dict[str, np.ndarray]:
    example = f"as in at={{{variables[0]!r}: [1950, 2020]}}"
    if not hasattr(at, "keys"):
        raise DataError(f"at must give values by name, {example}, not {at!r}.")
    for name in at:
        check_choice("covariate in at", name, variables)
    if missing := [name for name in variables if name not in at]:
        raise DataError(f"at needs a value for {missing[0]!r} too.")
    try:
        arrays = np.broadcast_arrays(*(np.asarray(at[name]) for name in variables))
    except ValueError:
        raise DataError("The lists in at must be equally long.") from None
    if arrays[0].ndim > 1 or not arrays[0].size:
        raise DataError(f"at takes a value or a list for each covariate, for all cells: {example}.")
    return {name: np.array(array) for name, array in zip(variables, arrays, strict=True)}
