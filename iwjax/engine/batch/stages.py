"""A replicate's computation as a graph of stages, so that calls can share their compiled code.

A bootstrap, a test and a band all draw and refit, and every family's test sorts its resamples. For
a few samples, where compiling is most of the wait, each stage is a program of its own. Under a
trace, on an accelerator or for much work, the stages are fused into one.
"""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np

from iwjax.engine import devices, progress
from iwjax.engine.batch import batching, memory
from iwjax.engine.batch.batching import Shape
from iwjax.engine.batch.dispatch import Runner, run_blocks
from iwjax.engine.compile.kernels import Use, bind, tuning_for
from iwjax.engine.compile.programs import Program
from iwjax.engine.precision import Array, PyTree, needs_x64, unify

T = TypeVar("T", covariant=True)
V = TypeVar("V")

_MOST_GROUPS = 512  # of replicates; beyond, the calls between stages cost more than they save


class Stage(Generic[T]):
    """One step in computing a replicate: `function(*args)` for one replicate of one row.

    An argument is another stage, which stands for its result, or else a pytree whose leaves begin
    with the batch's shape. `function` is a cache key, as for `map_rows`. `cost` is the work on one
    element, relative to a closed formula's. `cost` and `use` decide how hard the stage is
    optimised.
    """

    def __init__(
        self, function: Callable[..., T], *args: PyTree, cost: int = 1, use: Use = "seldom"
    ) -> None:
        self.function, self.args, self.cost, self.use = function, args, cost, use


NUMBER: Stage[Array] = Stage(np.asarray)  # gives the replicate's number, from 0


def copies(value: V) -> Stage[V]:
    """Returns a stage that gives `value` for every replicate.

    A stage that reads it runs the same program as if it read a resample.
    """
    return Stage(_same, value, NUMBER)


def _same(value: V, number: Array) -> V:
    return value


class _Step(NamedTuple):
    """A stage without its arrays. `reads` indexes the inputs, the number and earlier results."""

    function: Callable
    reads: tuple[int, ...]


@progress.announced("Computing", outermost=True)
def map_stages(
    last: Stage[T], batch_shape: Shape, width: int, count: int, first: int | None = None
) -> T:
    """Returns the results of `last` for each row and replicate, of shape (*batch, count, ...).

    `width` is as for `map_rows`. If `first` is given, only that many replicates are computed, by
    the programs that would compute all `count`.
    """
    stages, inputs = _in_order(last)
    place = {id(each): i for i, each in enumerate([*inputs, NUMBER, *stages])}
    steps = tuple(_Step(s.function, tuple(place[id(arg)] for arg in s.args)) for s in stages)
    rows, together = math.prod(batch_shape), batching.replicates_together(width, count)
    groups = -(-count // together)
    few, elements = 0 < rows * groups <= _MOST_GROUPS, rows * groups * together * width
    if first is not None:
        count, groups = first, -(-first // together)
    if not few or batching.stays_in_jax(inputs) or devices.on_accelerator():
        fused = bind(_fused, steps)
        return batching.map_replicates(fused, tuple(inputs), batch_shape, width, count)

    flat = batching.reshape(unify(inputs, np), len(batch_shape), (rows,))
    by_row = [batching.take(flat, row) for row in range(rows)]
    runners, x64 = [], needs_x64(inputs)
    for stage, (function, reads) in zip(stages, steps, strict=True):
        axes = tuple(None if place < len(inputs) else 0 for place in reads)
        tuning = tuning_for(elements * stage.cost, stage.use)
        runners.append(Runner(bind(_over_replicates, function, axes), tuning, x64))

    def run_stages(run: Callable[[Runner, tuple], PyTree], values: list[PyTree]) -> PyTree:
        for runner, step in zip(runners, steps, strict=True):
            args = tuple(values[place] for place in step.reads)
            copied = step.function is _same and step.reads[0] < len(inputs)  # needs no program
            values.append(batching.repeat(args[0], together) if copied else run(runner, args))
        return values[-1]

    def block(number: int) -> list[PyTree]:
        row, group = divmod(number, groups)
        return [*by_row[row], np.arange(group * together, (group + 1) * together, dtype=np.uint32)]

    def call(device: jax.Device, values: list[PyTree]) -> PyTree:
        return run_stages(lambda runner, args: runner(device, args), values)

    programs: list[Program] = []

    def prepare(runner: Runner, args: tuple) -> PyTree:
        programs.append(runner.prepare(args))
        return programs[-1].results

    results = run_stages(prepare, block(0))  # all are compiled side by side
    batching.stop_if_ahead(results)
    # A stage's results outlive it, but its temporaries do not.
    work = max(map(memory.footprint, programs), default=0)
    work += memory.size_of([each.results for each in programs])
    roomy = memory.admit(work, rows * groups * memory.size_of(results))
    blocks = run_blocks(call, block, rows * groups, x64, progress.share_of(rows * count), not roomy)

    def joined(*parts: np.ndarray) -> np.ndarray:
        whole = np.concatenate(parts).reshape(rows, groups * together, *parts[0].shape[1:])
        return whole[:, :count].reshape(*batch_shape, count, *parts[0].shape[1:])

    return batching.same_library(inputs, jax.tree.map(joined, *blocks))


def _in_order(last: Stage) -> tuple[list[Stage], list[PyTree]]:
    """Returns the stages that `last` needs, in an order to run them in, and their other inputs."""
    stages: dict[int, Stage] = {}
    inputs: dict[int, PyTree] = {}

    def visit(node: PyTree) -> None:
        if not isinstance(node, Stage):
            inputs[id(node)] = node
        elif node is not NUMBER and id(node) not in stages:
            for arg in node.args:
                visit(arg)
            stages[id(node)] = node

    visit(last)
    return list(stages.values()), list(inputs.values())


def _fused(steps: tuple[_Step, ...], *given: PyTree) -> PyTree:
    values = list(given)
    for function, reads in steps:
        values.append(function(*(values[place] for place in reads)))
    return values[-1]


def _over_replicates(function: Callable[..., T], axes: tuple[int | None, ...], args: tuple) -> T:
    return jax.vmap(function, axes)(*args)
