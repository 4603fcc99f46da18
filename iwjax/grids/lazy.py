"""A plan as a Dask graph, with a task for each tile."""

import threading
import weakref
from functools import partial

import dask.array as da
import numpy as np

from iwjax.errors import warn
from iwjax.grids.cells import fit_tile
from iwjax.grids.plan import Plan
from iwjax.grids.recipe import Recipe

# A grid's warnings so far, so that its other tiles do not repeat them.
_said: weakref.WeakKeyDictionary[Recipe, set[str]] = weakref.WeakKeyDictionary()
_saying = threading.Lock()


def lazy_variables(plan: Plan) -> dict[str, da.Array]:
    """Each variable's values by name, chunked as the tiles are."""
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
    """xarray turns a masked array's gaps into `nan`, but not those of a Dask array's blocks."""
    return np.ma.filled(block.astype(float), np.nan) if np.ma.isMaskedArray(block) else block
