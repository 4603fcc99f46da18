"""A copy of a user's function together with the values that it reads from outside itself."""

import builtins
import copy
import dis
import functools
import io
import pickle
import sys
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import TypeVar

import jax

T = TypeVar("T")

_PACKAGE = __name__.partition(".")[0]
_HOLDERS = (tuple, list, set, dict, SimpleNamespace, functools.partial, MethodType, FunctionType)
_ATTRIBUTES = ("__defaults__", "__kwdefaults__", "__dict__", "__module__", "__qualname__")


def detached(value: T) -> T:
    """A deep copy, in which functions have their own closures, globals and defaults.

    It has its own arrays, containers, users' objects and helper functions. It shares modules,
    classes and libraries' objects. What cannot be copied at all is returned as it is.
    """
    stream, shared = io.BytesIO(), list[object]()

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return shared[place]

    try:
        _Writer(stream, shared).dump(value)
        return Reader(io.BytesIO(stream.getvalue())).load()
    except Exception:  # a user's class may refuse in any way
        return value


class _Writer(pickle.Pickler):
    """Pickle knows how to take objects apart, cycles included. What is `shared` goes around it."""

    def __init__(self, stream: io.BytesIO, shared: list[object]) -> None:
        super().__init__(stream)
        self._shared = shared
        self._namespaces: dict[int, dict[str, object]] = {}  # the copies' globals, by the old ones

    def persistent_id(self, value: object) -> int | None:
        if hasattr(type(value), "__array__") and not isinstance(value, jax.Array):
            value = copy.deepcopy(value)
        elif _is_taken_apart(value):
            return None
        self._shared.append(value)
        return len(self._shared) - 1

    def reducer_override(self, value: object) -> tuple:
        if isinstance(value, CellType):
            return CellType, (), (None, {"cell_contents": value.cell_contents})
        if isinstance(value, jax.custom_vjp):  # its `__new__` takes arguments
            return object.__new__, (type(value),), vars(value)
        if not isinstance(value, FunctionType):
            return NotImplemented
        namespace, names = value.__globals__, _global_names(value.__code__)
        read = {name: namespace[name] for name in names if name in namespace}
        # It needs the real globals to find a name that is defined later, or given as text.
        unknown = names - read.keys() - vars(builtins).keys() or names & {"eval", "globals"}
        if unknown or _is_library(namespace.get("__name__")):
            read = {}
        else:
            about = {name: x for name, x in namespace.items() if name.startswith("__")}
            namespace = self._namespaces.setdefault(id(namespace), about)
        blank = _Blank(value.__code__, namespace)
        attributes = {name: getattr(value, name) for name in _ATTRIBUTES}
        return blank, (value.__closure__,), (read, attributes), None, None, _fill


class _Blank:
    """Makes a function of this code and these globals from its cells. It is never taken apart."""

    def __init__(self, code: CodeType, namespace: dict[str, object]) -> None:
        self._code, self._namespace = code, namespace

    def __call__(self, cells: tuple[CellType, ...] | None) -> FunctionType:
        return FunctionType(self._code, self._namespace, closure=cells)


def _fill(function: FunctionType, state: tuple[dict[str, object], dict[str, object]]) -> None:
    read, attributes = state
    function.__globals__.update(read)
    for name, value in attributes.items():
        setattr(function, name, value)


def _is_taken_apart(value: object) -> bool:
    if isinstance(value, CellType):
        return value != CellType()  # an empty one is yet to get its value
    if isinstance(value, type | ModuleType) or _is_library_function(value):
        return False
    wraps = callable(value) and hasattr(value, "__wrapped__")  # as `jit` and `custom_jvp` do
    if wraps and isinstance(value, staticmethod | functools._lru_cache_wrapper):
        return False
    return wraps or isinstance(value, _HOLDERS) or not _is_library(type(value).__module__)


def _is_library_function(value: object) -> bool:
    """Whether it is one that a library defines by name, and not one made around a user's."""
    module = getattr(value, "__module__", None) if callable(value) else None
    if not (module and _is_library(module)):
        return False
    path = getattr(value, "__qualname__", "").split(".")
    found = functools.reduce(
        lambda at, name: getattr(at, name, None), path, sys.modules.get(module)
    )
    return found is value


@functools.cache
def _is_library(module: str | None) -> bool:
    if (top := str(module).partition(".")[0]) in (_PACKAGE, "jax", *sys.stdlib_module_names):
        return True
    folders = Path(getattr(sys.modules.get(top), "__file__", None) or "").parts
    return top != "__main__" and ("site-packages" in folders or "dist-packages" in folders)


def _global_names(code: CodeType) -> set[str]:
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return names.union(*(_global_names(x) for x in code.co_consts if isinstance(x, CodeType)))
