"""How much memory is left, how much compiled work takes, and the refusal of what cannot fit."""

import math
import os
import weakref
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

import jax

from iwjax.engine import devices
from iwjax.engine.compile.programs import Program
from iwjax.engine.precision import PyTree
from iwjax.errors import DataError

_ROOT = Path("/")
_SMALL = 2**26  # bytes that are granted unseen, since looking takes longer than a small fit
_MOST_FOR_A_BLOCK = 2**28  # bytes on a CPU, where wider blocks are no faster
# For each version of control groups: their folder, and the files of a limit and of its use.
_GROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}

_footprints: weakref.WeakKeyDictionary[Future, int] = weakref.WeakKeyDictionary()


def require(size: float, what: str, advice: str) -> None:
    """Raise unless `size` more bytes fit. `what` needs them, and `advice` is a way on."""
    if not _fits(size):
        raise DataError(
            f"{what} would take about {_shown(size)} of memory, but only {_shown(available())} is "
            f"free. {advice}"
        )


def admit(work: int, results: int = 0) -> bool:
    """Raise unless one thread's `work` and all the `results` fit, both in bytes.

    Returns whether there is room for every thread to work at once.
    """
    if devices.is_accelerator(devices.current()[0]):
        work = 0  # it is not done in this memory
    kept = 2 * results  # as blocks, and joined
    require(kept, "The results", "Ask for fewer samples, resamples or quantities at a time.")
    require(
        work + results,
        "The work on one sample",
        "Use fewer observations, coefficients or quantities at a time, or a machine with more.",
    )
    return _fits(work * devices.cores() + results)


def excess(work: int) -> float:
    """How many times too large a block is that takes `work` bytes; at most 1 if it fits."""
    if work <= _SMALL:
        return 0
    if devices.is_accelerator(devices.current()[0]):
        return 2 * work / devices.accelerator_memory()  # each has two threads
    return work / max(min(_MOST_FOR_A_BLOCK, available() / 2), _SMALL)


def footprint(program: Program) -> int:
    """The bytes that one call of a program takes beside its arguments, as XLA lays them out."""
    if (size := _footprints.get(program.compiled)) is None:
        layout = program.wait().memory_analysis()  # which not every backend has
        # The libraries that XLA calls take room of their own, which it does not count.
        size = 4 * getattr(layout, "temp_size_in_bytes", 0) // 3 + size_of(program.results)
        _footprints[program.compiled] = size
    return size


def size_of(tree: PyTree) -> int:
    """The bytes in some arrays, or in arrays of these shapes and types."""
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def available() -> float:
    """The bytes that this process can still take: the least that any of its limits leaves."""
    return max(min(_on_the_machine(), *_in_groups(), *_under_limits(), math.inf), 0)


def _fits(size: float) -> bool:
    return size <= _SMALL or size <= available()


def _on_the_machine() -> float:
    with suppress(KeyError):
        kilobytes = _numbers(_ROOT / "proc/meminfo")
        return 1024 * (kilobytes["MemAvailable"] + kilobytes["SwapFree"])
    with suppress(AttributeError, OSError, ValueError):  # other systems tell only what there is
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _in_groups() -> Iterator[int]:
    """What is left in this process's control group and in each above it, as in a container."""
    for line in _lines(_ROOT / "proc/self/cgroup"):
        _, controller, path = line.split(":", 2)
        if controller not in _GROUPS:
            continue
        (mount, *names), own = _GROUPS[controller], Path(path.lstrip("/"))
        for folder in (_ROOT / mount / each for each in (own, *own.parents)):
            with suppress(OSError, ValueError):  # it is not mounted here, or its limit is "max"
                limit, used = (int((folder / name).read_text()) for name in names)
                counts = _numbers(folder / "memory.stat")
                # Cached files count as used, but they give way.
                kinds = ("active_file", "inactive_file")
                yield limit - used + sum(counts.get(f"total_{k}", counts.get(k, 0)) for k in kinds)


def _under_limits() -> Iterator[int]:
    """What is left under `ulimit -v` and `ulimit -d`."""
    for line in _lines(_ROOT / "proc/self/limits"):
        for name, use in (("Max address space", "VmSize"), ("Max data size", "VmData")):
            if line.startswith(name) and (limit := line.removeprefix(name).split()[0]).isdecimal():
                yield int(limit) - 1024 * _numbers(_ROOT / "proc/self/status").get(use, 0)


def _lines(path: Path) -> list[str]:
    with suppress(OSError):
        return path.read_text(errors="replace").splitlines()
    return []


def _numbers(path: Path) -> dict[str, int]:
    """Those of a file whose lines are like "MemAvailable: 1024 kB", by name."""
    rows = (line.replace(":", " ").split() for line in _lines(path))
    return {row[0]: int(row[1]) for row in rows if row[1:] and row[1].isdecimal()}


def _shown(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
