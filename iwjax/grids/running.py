"""Having every tile fitted, and putting the results in their places."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from typing import NamedTuple, Protocol, cast

import numpy as np

from iwjax.engine import devices
from iwjax.engine.devices import Pool
from iwjax.engine.progress import Advance
from iwjax.grids.cells import Fitted, fit_tile
from iwjax.grids.plan import Plan
from iwjax.grids.reading import Reader, read_band, tiles_of
from iwjax.grids.recipe import Recipe
from iwjax.grids.tally import Tally
from iwjax.grids.tiles import Region, cells_in
from iwjax.studies.execution.workers import Backend, Task

_MOST_THREADS = 8  # each has a tile in memory, and the engine spreads its batches over more


class Target(Protocol):
    """An array, or a variable in a file."""

    def __setitem__(self, index: Region, values: np.ndarray, /) -> None: ...


class Workers(NamedTuple):
    """Where tiles are fitted. `slots` and `watch` are as for a study's `Backend`."""

    submit: Callable[[list[np.ndarray]], Future[Fitted]]
    slots: Callable[[], int]
    watch: Callable[[], None] = lambda: None


@contextmanager
def on_threads(recipe: Recipe) -> Iterator[Workers]:
    count = min(devices.cores(), _MOST_THREADS)
    with Pool(count) as pool:
        yield Workers(lambda arrays: pool.submit(fit_tile, recipe, *arrays), lambda: count)


def run(
    plan: Plan,
    workers: Workers,
    targets: Mapping[str, Target],
    advance: Advance,
    read: Reader = read_band,
) -> Tally:
    """Fill `targets`, which has one for each variable. `advance` is told of the cells finished."""
    tiles, tally = tiles_of(plan, read), Tally()
    regions: dict[Task, Region] = {}

    def submit(task: Task) -> Future:
        regions[task], arrays = next(tiles)
        return workers.submit(arrays)

    tasks = (Task(i, 0, i + 1) for i, _ in enumerate(plan.tiling.regions()))
    for task, block in Backend(submit, workers.slots, workers.watch).finished(tasks):
        fitted, region = cast(Fitted, block), regions.pop(task)
        for each in plan.variables:
            whole = (slice(None),) * len(each.own_shape)
            targets[each.name][whole + region] = each.taken(fitted.results)
        tally.add(fitted.tally)
        advance(cells_in(region))
    return tally
