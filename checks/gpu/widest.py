"""Compiles a job's programs for a card, at the widest block that the engine chooses there.

The job runs on a little data on the CPU, which poses as an accelerator, and its calls of the engine
are recorded. Each is then made again on the card with more rows than a block holds, and is stopped
where it would first run.
"""

import inspect
import sys
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

import jax
import numpy as np

from iwjax.engine import devices
from iwjax.engine.batch import batching, dispatch, memory
from iwjax.engine.compile.kernels import is_building
from iwjax.engine.precision import is_traced, namespace
from iwjax.selftest.workloads import UNITS
from iwjax.studies.simulation.kernel import compute_block

_ENTRANCES = (batching.map_rows, batching.map_replicates, compute_block)
_FEW = 8  # samples or resamples, which are enough to record a job's calls

_calls = {}


class Block(NamedTuple):
    program: jax.stages.Compiled
    rows: int  # samples or replicates


def recorded(workload, precision):
    """Returns the job's heavy calls of the engine, each as a function and its arguments."""
    small = replace(workload, samples=min(workload.samples, _FEW))
    inputs = small.inputs()
    _calls.clear()
    with patch.object(devices, "on_accelerator", lambda: True):
        small.run(jax.device_put(inputs) if precision == "float32" else inputs, _FEW)
    return list(_calls.values())


def _record_calls_of(function):
    """Wraps the function for good, so that modules which are imported later get the wrapper too."""

    def call(*args, **kwargs):
        given = inspect.signature(function).bind(*args, **kwargs).arguments
        if _is_heavy(given):
            _calls[function, given.get("function"), given.get("width")] = function, given
        return function(*args, **kwargs)

    for name, module in list(sys.modules.items()):
        if name.startswith("iwjax.") and vars(module).get(function.__name__) is function:
            setattr(module, function.__name__, call)


for _each in _ENTRANCES:
    _record_calls_of(_each)


def _is_heavy(given):
    """Returns whether the call works on many samples, or on one long one."""
    if "job" in given:
        return True
    many = "count" in given or given["batch_shape"] or given["width"] > 2**16
    return many and given["width"] >= UNITS and not is_traced(given.get("args"))


def widest_block(card, function, given):
    """Returns the block that the engine settles on, once it has measured its program."""
    prepared, attempts = [], []
    prepare, narrow = dispatch.Runner.prepare, memory.widest_that_fits

    def preparing(*args):
        prepared.append(prepare(*args))
        return prepared[-1]

    def narrowing(attempt, rows):
        place = len(attempts)

        def noted(rows):
            attempts[place:] = [rows]  # an inner loop over blocks then multiplies it
            return attempt(rows)

        return narrow(attempt if is_building() else noted, rows)

    def stop(*_):
        batching.stop_if_ahead(())

    with ExitStack() as stack:
        for owner, name, stand_in in (
            (devices, "accelerator_memory", lambda: card.pool),
            (memory, "widest_that_fits", narrowing),
            (dispatch.Runner, "prepare", preparing),
            (dispatch.Runner, "__call__", stop),
            (dispatch, "run_once", stop),
        ):
            stack.enter_context(patch.object(owner, name, stand_in))
        with devices.using(card.device):
            elements = devices.chunk_elements()
        wide = _widened(given, elements)
        with devices.using(card.device), patch.object(jax, "device_put", lambda tree, *_: tree):
            batching.compile_ahead(lambda: function(**wide))
    return Block(prepared[-1].wait(), int(np.prod(attempts)))


def _widened(given, elements):
    """Returns a call's arguments with a power of two of rows, which hold over so many elements."""
    if "job" in given:
        return given | {"start": 0, "stop": elements}
    rows = batching.power_above(elements // given["width"] + 1)
    if "count" in given:
        return given | {"count": rows}
    if not given["batch_shape"]:
        return given
    first = batching.rows_of(given["args"], given["batch_shape"], 0)
    args = jax.tree.map(lambda x: namespace(x).broadcast_to(x, (rows, *x.shape)), first)
    return given | {"args": args, "batch_shape": (rows,)}
