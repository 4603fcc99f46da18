"""A program is a kernel compiled for one device and one shape of arguments.

Each is compiled once, on a thread of its own. Tracing holds Python's interpreter lock and compiling
does not, so one program can be compiled while the next is traced.
"""

import math
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import jax

from iwjax.engine import compat, devices, progress
from iwjax.engine.compile import store
from iwjax.engine.compile.kernels import Kernel, Tuning, building, count_program, kernel_for
from iwjax.engine.precision import PyTree, eagerly


@dataclass
class Program:
    """An executable, which may still be compiling, with what is known of its calls."""

    compiled: Future[jax.stages.Compiled]
    results: PyTree  # the shapes and types of its results
    seconds: float = math.inf  # the duration of its last call

    @property
    def failed(self) -> bool:
        return self.compiled.done() and self.compiled.exception() is not None

    def wait(self) -> jax.stages.Compiled:
        """Waits until the executable is compiled, and returns it."""
        if not self.compiled.done():
            progress.busy(compiling=True)
            self.compiled.result()
            progress.busy()
        return self.compiled.result()


class _Signature(NamedTuple):
    """What sets one of a kernel's programs apart from its others."""

    device: jax.Device
    x64: bool
    arrays: tuple
    tree: jax.tree_util.PyTreeDef
    context: object


@dataclass
class _Programs:
    by_signature: dict[_Signature, Program] = field(default_factory=dict)
    adding: threading.RLock = field(default_factory=threading.RLock)


_programs: weakref.WeakKeyDictionary[Kernel, _Programs] = weakref.WeakKeyDictionary()


def kernel_on(function: Callable, tuning: Tuning, device: jax.Device) -> Kernel:
    """Returns the kernel of `function`. The `tuning` applies only if `device` is a CPU."""
    if not devices.is_accelerator(device):
        return kernel_for(function, tuning)
    store.keep_for_accelerators()
    return kernel_for(function)


def program_for(kernel: Kernel, device: jax.Device, x64: bool, args: PyTree) -> Program:
    """Returns the program for the shapes and types of `args`. It may still be compiling."""
    leaves, tree = jax.tree.flatten(args)
    arrays = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    programs = _programs.get(kernel) or _programs.setdefault(kernel, _Programs())
    with programs.adding, eagerly(x64), jax.default_device(device):
        signature = _Signature(device, x64, arrays, tree, compat.tracing_context())
        found = programs.by_signature.get(signature)
        if found is None or found.failed:
            with building(kernel.tuning):
                found = programs.by_signature[signature] = _load_or_compile(kernel, signature, args)
    return found


def _load_or_compile(kernel: Kernel, signature: _Signature, args: PyTree) -> Program:
    device, x64, arrays, tree, _ = signature
    options = (kernel.tuning, device.id, x64, str(arrays))
    entry = store.entry_for(kernel.function, options, tree) if device.platform == "cpu" else None
    if entry and (executable := store.load(entry, device)):
        count_program(kernel.usage)
        return Program(devices.finished(executable), shapes_of(executable.out_info))
    lowered = kernel.jitted.lower(args)
    compiled = devices.in_background(_compile, lowered, signature, entry)
    return Program(compiled, shapes_of(lowered.out_info))


def _compile(
    lowered: jax.stages.Lowered, signature: _Signature, entry: Path | None
) -> jax.stages.Compiled:
    with eagerly(signature.x64), jax.default_device(signature.device):
        executable = lowered.compile()
        if entry:
            store.save(entry, lowered, executable)
    return executable


def shapes_of(tree: PyTree, axes: int = 0, first: tuple[int, ...] = ()) -> PyTree:
    """Returns each leaf's shape and type, with the shape `first` in place of its first `axes`."""
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(first + x.shape[axes:], x.dtype), tree)
