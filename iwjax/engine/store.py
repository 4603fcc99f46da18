"""Compiled kernels on disk, so that a new process neither traces nor compiles them again.

JAX's own persistent cache is keyed by the traced program, and tracing takes most of a short run.
Here the key is a description of the kernel, its arguments' shapes, the package's source and the
machine. A kernel that cannot be described in full, such as a user's function, is never stored.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import os
import pickle
import platform
import tempfile
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

_PACKAGE = __name__.partition(".")[0]

_place: tuple[Path, int] | None = None
_loaded: dict[str, Callable] = {}
_locks: dict[str, threading.Lock] = {}


class _Undescribable(Exception):
    pass


def keep_in(folder: Path, max_bytes: int) -> None:
    """Turn the store on for this process. Entries are code, so only a private folder will do."""
    global _place
    with contextlib.suppress(OSError):
        folder = folder / "kernels"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
        if not hasattr(os, "getuid") or (found.st_uid == os.getuid() and not found.st_mode & 0o022):
            _place = folder, max_bytes


def is_on() -> bool:
    return _place is not None


def stored(jitted: Any, identity: Any, device: Any, args: Any) -> Callable:
    """`jitted`, compiled for `args` and from disk if it is there. `identity` must determine it."""
    if _place is None or len(jax.devices()) > 1 or device.platform != "cpu":
        return jitted
    try:
        key = _describe((identity, jax.config.jax_enable_x64, _structure(jax.tree.structure(args))))  # type: ignore[attr-defined]
    except _Undescribable:
        return jitted
    shapes = [(np.shape(leaf), str(np.result_type(leaf))) for leaf in jax.tree.leaves(args)]
    name = hashlib.sha256(f"{key}{shapes}{_environment()}".encode()).hexdigest()
    with _locks.setdefault(name, threading.Lock()):
        if name not in _loaded:
            _loaded[name] = _load(_place[0] / name) or _compile(jitted, args, name, *_place)
    return _loaded[name]


def _load(path: Path) -> Callable | None:
    from jax.experimental.serialize_executable import deserialize_and_load

    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        os.utime(path)
        return deserialize_and_load(*pickle.loads(content[32:]))
    except Exception:  # whatever is wrong with an entry, compiling again mends it
        return None


def _compile(jitted: Any, args: Any, name: str, folder: Path, max_bytes: int) -> Callable:
    from jax.experimental.serialize_executable import serialize

    executable = jitted.lower(args).compile()
    with contextlib.suppress(Exception):  # a full disk, or a kernel that cannot be serialised
        content = pickle.dumps(serialize(executable))
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        os.replace(file.name, folder / name)
        kept = 0
        for entry in sorted(folder.iterdir(), key=lambda path: -path.stat().st_mtime):
            if (kept := kept + entry.stat().st_size) > max_bytes:
                entry.unlink()
    return executable


def _structure(tree: Any) -> tuple:
    kind, fixed = tree.node_data() or (None, None)
    return getattr(kind, "__qualname__", None), fixed, tuple(map(_structure, tree.children()))


def _describe(value: Any) -> str:
    """Text that differs whenever the values could compute differently, given the same source."""
    if value is None or isinstance(value, bool | int | float | str | enum.Enum | np.generic):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"({','.join(map(_describe, value))})"
    if isinstance(value, types.MethodType):
        return _describe((value.__func__, value.__self__))
    owner = value if isinstance(value, type | types.FunctionType) else type(value)
    if owner.__module__.partition(".")[0] != _PACKAGE:
        raise _Undescribable
    name = f"{owner.__module__}.{owner.__qualname__}"
    if isinstance(value, type):
        return name
    if isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        if any(cell is value for cell in cells):
            raise _Undescribable
        defaults = (value.__defaults__, list((value.__kwdefaults__ or {}).items()))
        return name + _describe((list(value.__code__.co_positions())[:3], cells, defaults))
    if dataclasses.is_dataclass(value):
        return name + _describe([getattr(value, field.name) for field in dataclasses.fields(value)])
    raise _Undescribable


@functools.cache
def _environment() -> str:
    """All else that compiled code depends on: the source, JAX and its flags, and the processor."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    flags = sorted(
        (name, value) for name, value in os.environ.items() if name.startswith(("JAX_", "XLA_"))
    )
    processor = platform.machine() + platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = jax.__version__, jaxlib.__version__, platform.python_version()
    return f"{digest.hexdigest()}{versions}{flags}{processor}"
