"""Compiled kernels on disk, so that a new process neither traces nor compiles them again.

JAX's own persistent cache is keyed by the traced program, and tracing takes most of a short run.
Here the key is a description of the kernel, its arguments' shapes, JAX's settings, the package's
source, the libraries and the machine. A kernel that cannot be described in full, such as a user's
function, is never stored.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import os
import platform
import re
import tempfile
import time
import types
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import jax
import jaxlib
import numpy as np

from iwjax.engine import compat
from iwjax.engine.compile.snapshots import UserClass

_PACKAGE = __name__.partition(".")[0]
_UNFINISHED = ".iwjax-unfinished"
_ENTRY_NAME = re.compile(rf"[0-9a-f]{{64}}|\w+{re.escape(_UNFINISHED)}")
_LONGEST_WRITE = 600  # seconds, after which an unfinished entry is a dead process's
# Beside JAX, those whose code is traced into a program or computes its constants.
_LIBRARIES = ("blackjax", "jaxopt", "ml_dtypes", "numpy", "scipy")

_place: tuple[Path, int] | None = None


class _Undescribable(Exception):
    pass


def keep_in(folder: Path, max_bytes: int) -> str | None:
    """Turns the store on for this process, or returns why it cannot be in this folder."""
    global _place
    folder, _place = folder / "kernels", None
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except (OSError, ValueError) as error:
        return f"it cannot be made ({getattr(error, 'strerror', error)})"
    if hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o022):
        return "others can write to it, and its entries are run as code"
    _place = folder, max_bytes
    for path in folder.glob(f"*{_UNFINISHED}"):
        with contextlib.suppress(OSError):
            if time.time() - path.lstat().st_mtime > _LONGEST_WRITE:
                path.unlink()
    return None if os.access(folder, os.W_OK) else "it is read-only"


def keep_for_accelerators() -> None:
    """Turns on JAX's own cache inside the store's folder, unless the user has given it a folder.

    It waits for an accelerator's first program, because it ends this process's saving of entries.
    """
    if _place is not None and not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_max_size", _place[1])
        jax.config.update("jax_compilation_cache_dir", str(_place[0] / "accelerators"))


def is_on() -> bool:
    return _place is not None


def entry_for(function: Callable, options: tuple, tree: jax.tree_util.PyTreeDef) -> Path | None:
    """Returns the file for `function` compiled with `options` for arguments like `tree`.

    Returns None if the store is off, or if the function cannot be described in full.
    """
    if _place is None:
        return None
    try:
        key = _describe((function, options, _structure(tree)))
    except _Undescribable:
        return None
    key += compat.settings() + _environment()
    return _place[0] / hashlib.sha256(key.encode()).hexdigest()


def _read(path: Path) -> bytes | None:
    """Returns an entry's content, or None if the file is absent, damaged or not an entry."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None


def load(entry: Path, device: jax.Device) -> jax.stages.Compiled | None:
    """Returns the entry's executable, or None if there is none that will load."""
    if not (content := _read(entry)) or not (executable := compat.deserialized(content, device)):
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)
    return executable


def save(entry: Path, lowered: jax.stages.Lowered, executable: jax.stages.Compiled) -> None:
    """Writes an executable to its entry, whole or not at all, and evicts the oldest entries."""
    if _place is not None and (content := compat.serialized(lowered, executable)):
        with contextlib.suppress(OSError):  # a full disk only makes the next run a first run
            descriptor, unfinished = tempfile.mkstemp(_UNFINISHED, dir=entry.parent)
            try:
                with open(descriptor, "wb") as file:
                    file.write(hashlib.sha256(content).digest() + content)
                os.replace(unfinished, entry)
            finally:
                Path(unfinished).unlink(missing_ok=True)
        _evict(entry.parent, _place[1])


def _evict(folder: Path, max_bytes: int) -> None:
    """Deletes the least recently used entries beyond `max_bytes`, and never any other file."""
    entries, kept = [], 0
    with contextlib.suppress(OSError):
        for path in folder.iterdir():
            with contextlib.suppress(OSError):  # another process may be evicting too
                if _ENTRY_NAME.fullmatch(path.name) and path.is_file() and not path.is_symlink():
                    entries.append((path.stat(), path))
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        # Other programs name files by a hash too, but only an entry holds its own checksum.
        if (kept := kept + status.st_size) > max_bytes and (
            path.suffix == _UNFINISHED or _read(path)
        ):
            with contextlib.suppress(OSError):
                path.unlink()


def _structure(tree: jax.tree_util.PyTreeDef) -> tuple:
    kind, fixed = tree.node_data() or (None, None)
    name = kind.__name__ if kind in (tuple, list, dict, type(None)) else kind
    return name, fixed, tuple(map(_structure, tree.children()))


def _describe(value: object) -> str:
    """Returns text that differs for values that could compute differently with this source."""
    if value is None or isinstance(value, bool | int | float | str | enum.Enum | np.generic):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"({','.join(map(_describe, value))})"
    if isinstance(value, types.MethodType):
        return _describe((value.__func__, value.__self__))
    if isinstance(value, UserClass):  # describable if it was built of the package's own parts
        return _describe(value._recipe[:2])
    owner = value if isinstance(value, type | types.FunctionType) else type(value)
    if owner.__module__.partition(".")[0] != _PACKAGE or isinstance(owner, UserClass):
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
        fields = [field for field in dataclasses.fields(value) if field.compare]
        return name + _describe([getattr(value, field.name) for field in fields])
    raise _Undescribable


@functools.cache
def _environment() -> str:
    """Returns all else that compiled code depends on: source, libraries, flags and processor."""
    flags = sorted(each for each in os.environ.items() if each[0].startswith(("JAX_", "XLA_")))
    processor = platform.machine() + platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = [jax.__version__, jaxlib.__version__, platform.python_version()]
    for library in _LIBRARIES:  # some take a second to import
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{library} {metadata.version(library)}")
    return f"{source_digest()}{versions}{flags}{processor}"


@functools.cache
def source_digest() -> str:
    """Returns a hash of the package's source, which can change while its version does not."""
    digest, package = hashlib.sha256(), Path(__file__).parents[2]
    for path in sorted(package.rglob("*.py"), key=lambda path: path.parts):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
