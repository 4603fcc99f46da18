"""`fit_grid`: a labelled array in, and a dataset of fits out."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from iwjax.distributions import Family
from iwjax.engine import progress
from iwjax.engine.precision import Numbers, Seed
from iwjax.errors import warn
from iwjax.grids.extra import require
from iwjax.grids.plan import Plan, plan_grid
from iwjax.grids.recipe import Intervals
from iwjax.grids.running import on_threads, run

if TYPE_CHECKING:
    import xarray as xr


def fit_grid(
    data: xr.DataArray,
    dim: Hashable = "time",
    *,
    family: Family = "gev",
    method: str = "mle",
    return_periods: Numbers | None = None,
    ci: str | None = None,
    confidence_level: float = 0.95,
    n_resamples: int = 9999,
    seed: Seed = 0,
    min_count: int = 10,
    covariates: Mapping[str, object] | None = None,
    at: Mapping[str, object] | None = None,
    **formulas: str,
) -> xr.Dataset:
    """Fit a distribution to every cell of a grid. It needs the extra `grid`.

    Args:
        data: An `xarray.DataArray`, with `nan` for what is missing. So are values outside the
            `valid_range`, `valid_min` or `valid_max` in its attributes.
        dim: The dimension that holds each cell's sample.
        family, method: As for `fit`.
        return_periods: In observations, and so in years for annual maxima. By default 10 and 100,
            but none for a trend without `at`.
        ci: A method of `confint`, for intervals around the return levels.
        confidence_level, n_resamples, seed: As for `confint`.
        min_count: A cell with fewer values is not fitted, and has the status INVALID_DATA.
        covariates: By name, arrays along `dim`, or DataArrays that may vary by cell too. A
            pandas Series or frame is aligned by the dates or years in its index. Formulas can also
            read the data's coordinates, and `year` if there are dates along `dim`.
        at: For a trend, the covariates at which to give return levels: a value or a list for each.
        **formulas: As for `regress`, such as `loc="year"`.

    Returns:
        An `xarray.Dataset` on the other dimensions, with each parameter and its `NAME_stderr`,
        `return_level`, `loglik`, `n` and `status`; and with `ci`, `return_level_low` and
        `return_level_high`. A cell with no estimate has `nan`. If the data or a covariate is a
        Dask array, the result is lazy.
    """
    require("xarray")
    intervals = None if ci is None else Intervals(ci, confidence_level, n_resamples, seed)
    plan = plan_grid(
        data, dim, family, method, return_periods, intervals, min_count, covariates, at, formulas
    )
    if plan.recipe.cells and any(each.chunks is not None for each in plan.arrays):
        from iwjax.grids.lazy import lazy_variables  # it imports Dask

        values: Mapping[str, object] = lazy_variables(plan)
    else:
        values = _computed(plan)
    return plan.frame.assign({x.name: (x.dims, values[x.name], x.attrs) for x in plan.variables})


@progress.announced("Fitting the grid")
def _computed(plan: Plan) -> dict[str, np.ndarray]:
    values = {x.name: np.empty(x.own_shape + plan.tiling.shape, x.dtype) for x in plan.variables}
    with progress.watching(plan.recipe.cells, "cells"), on_threads(plan.recipe) as workers:
        progress.busy(compiling=True)
        tally = run(plan, workers, values, progress.share_of(1))
    for message in tally.warnings(plan.recipe.intervals):
        warn(message)
    return values
