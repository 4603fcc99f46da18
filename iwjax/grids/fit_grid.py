"""`fit_grid`: a labelled array in, and a dataset of fits out, computed now or as a Dask graph."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Hashable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from iwjax.engine import progress
from iwjax.engine.precision import Numbers, Seed
from iwjax.errors import untraced, warn
from iwjax.grids import require
from iwjax.grids.cells import Tally, fit_tile
from iwjax.grids.plan import Plan, plan_grid
from iwjax.grids.recipe import IntervalOptions, Recipe
from iwjax.grids.tiles import Reader, cells_in, read_band, read_tiles
from iwjax.grids.variables import Writable
from iwjax.models.registry import Family
from iwjax.runners.runner import TaskRunner, as_finished

if TYPE_CHECKING:
    import dask.array as da
    import xarray as xr

_MOST_THREADS = 8  # each has a tile in memory, and the engine spreads its batches over more
# A lazy grid's warnings so far, so that its other tiles do not repeat them.
_said: weakref.WeakKeyDictionary[Recipe, set[str]] = weakref.WeakKeyDictionary()
_saying = threading.Lock()


@untraced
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
    intervals = None if ci is None else IntervalOptions(ci, confidence_level, n_resamples, seed)
    plan = plan_grid(
        data, dim, family, method, return_periods, intervals, min_count, covariates, at, formulas
    )
    is_lazy = plan.recipe.cells and any(each.chunks is not None for each in plan.arrays)
    values = _lazy(plan) if is_lazy else _computed(plan)
    return plan.frame.assign({x.name: (x.dims, values[x.name], x.attrs) for x in plan.variables})


def fill(
    plan: Plan,
    targets: Mapping[str, Writable],
    runner: TaskRunner,
    counter: AbstractContextManager[progress.Advance],
    read: Reader = read_band,
) -> Tally:
    """Fits every tile into the variables' `targets`, and returns how the cells ended."""
    tally, tiles = Tally(), read_tiles(plan.arrays, plan.dims, plan.tiling, read)
    with (
        runner.start(partial(fit_tile, plan.recipe), most_threads=_MOST_THREADS) as workers,
        counter as advance,
    ):
        for region, fitted in as_finished(workers, tiles):
            for each in plan.variables:
                whole = (slice(None),) * len(each.own_shape)
                targets[each.name][whole + region] = each.taken(fitted.results)
            tally.add(fitted.tally)
            advance(cells_in(region))
    return tally


def _computed(plan: Plan) -> dict[str, np.ndarray]:
    values = {x.name: np.empty(x.own_shape + plan.tiling.shape, x.dtype) for x in plan.variables}
    counter = progress.counting("Fitting the grid", plan.recipe.cells, "cells")
    for message in fill(plan, values, TaskRunner(), counter).warnings(plan.recipe.intervals):
        warn(message)
    return values


def _lazy(plan: Plan) -> dict[str, da.Array]:
    """Returns each variable's values by name, as a Dask graph with a task for each tile."""
    import dask.array as da

    recipe, shape = plan.recipe, (*plan.tiling.shape, plan.recipe.size)
    sizes = dict(zip(plan.dims, shape, strict=True))
    chunks = dict(zip(plan.dims, (*plan.tiling.tile, -1), strict=True))
    arrays = []
    for each in plan.arrays:
        tiled = each.chunk({dim: chunks[dim] for dim in each.dims})
        arrays.append(tiled.set_dims(sizes).data.rechunk(tuple(chunks.values())))
    results = da.map_blocks(
        partial(_results, recipe),
        *arrays,
        chunks=(*arrays[0].chunks[:-1], (recipe.width,)),
        meta=np.empty((0,) * len(shape)),  # or Dask would call the function to find out
    )
    return {each.name: each.taken(results) for each in plan.variables}


def _results(recipe: Recipe, *arrays: np.ndarray) -> np.ndarray:
    results, tally = fit_tile(recipe, *map(_unmasked, arrays))
    with _saying:
        said = _said.setdefault(recipe, set())
        new = [each for each in tally.warnings(recipe.intervals, counted=False) if each not in said]
        said.update(new)
    for message in new:
        warn(message)
    return results


def _unmasked(block: np.ndarray) -> np.ndarray:
    """Returns a Dask block with `nan` where it is masked, which xarray does not see to."""
    return np.ma.filled(block.astype(float), np.nan) if np.ma.isMaskedArray(block) else block
