"""Keeps a user's function as it was when it was given, and pickles classes built around it.

JAX traces a function again for each shape and precision. By then the variables that the function
reads may have changed, and one family or estimator would compute two different things.
"""

import builtins
import copy
import copyreg
import dis
import functools
import io
import pickle
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from numbers import Number
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Generic, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine import compat
from iwjax.engine.compile.fingerprints import partial_hash
from iwjax.engine.compile.kernels import building
from iwjax.engine.precision import Array, PyTree, exact_products
from iwjax.errors import DataError, check_untraced

R = TypeVar("R")
T = TypeVar("T")
_CallSignature = tuple[bool, PyTree]  # whether x64 is on, and the arguments' shapes and types

_PRECISIONS = ((True, np.float64), (True, np.float32), (False, np.float32))
UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.NonConcreteBooleanIndexError)


def not_compiled(what: str, error: Exception) -> str:
    """Returns the message for a user's function of a sample that raised an `UNTRACEABLE` error."""
    return (
        f"{what} cannot be compiled by JAX. Use jax.numpy and jnp.where in place of NumPy and if. "
        "Arrays must have fixed shapes, so give rows that do not count a weight of 0. JAX says: "
        f"{str(error).splitlines()[0]}"
    )


class Snapshot(Generic[R]):
    """A JAX function as it is now. `what` names it in errors, at the start of a sentence.

    If `scalars` is given, the function takes that many scalars and returns a number. It is then
    traced at once in each precision, and calls run those programs. Any other call runs a deep copy.
    The copy still shares such things as a module's attributes, so a call raises a `DataError` if
    the function no longer gives the program that it gave for its first arguments.
    """

    def __init__(self, function: Callable[..., R], what: str, scalars: int = 0) -> None:
        if scalars:
            check_closure(what, function, scalars)
        self._original, self._what = function, what
        self._copies = {True: _isolated_copy(function)}  # by whether x64 is on
        self._first: _CallSignature | None = None
        self._hashes: dict[str, str] = {}  # by JAX's version and settings, which also change them
        self._programs: dict[_CallSignature, tuple[compat.Traced, list[Array]]] = {}
        for x64, dtype in _PRECISIONS if scalars else ():
            # An error here is raised later, by a call in this precision.
            with suppress(Exception), warnings.catch_warnings(action="ignore"), _tracing(x64):
                example = (jax.ShapeDtypeStruct((), dtype),) * scalars
                traced = jax.make_jaxpr(lambda *args: jnp.asarray(self._checked(args)))(*example)
                self._programs[x64, example] = traced, _copied_constants(traced)

    def __call__(self, *args: PyTree) -> R:
        if self._programs and (program := self._programs.get(_signature_of(args))):
            return cast(R, compat.run_traced(*program, *args)[0])
        return self._checked(args)

    def _checked(self, args: tuple) -> R:
        if is_first := self._first is None:
            self._first = _signature_of(args)
            self._keep_original_unless_copies_match()
        try:
            result, found = self._run(args), self._hash_of(lambda *args: self._run(args))
        except Exception:
            if is_first:  # or every later call would be checked on arguments that fail
                self._first = None
            raise
        assert self._first is not None
        with _tracing(self._first[0]):
            expected = self._hashes.setdefault(jax.__version__ + compat.settings(), found)
        if found != expected:
            raise DataError(
                f"{self._what} no longer computes what it did at first. It reads something that "
                "has changed and that iwjax cannot copy, such as an attribute of a module or a "
                "class, or NumPy's random numbers. Give it that value in a variable, or define it "
                "anew."
            )
        return result

    def _hash_of(self, function: Callable[..., R]) -> str:
        """Returns a hash of the program that `function` gives for the first call's arguments."""

        def numbers(*args: PyTree) -> list[object]:  # a new function, so JAX traces it again
            leaves = jax.tree.leaves(function(*args))
            return [each for each in leaves if isinstance(each, jax.Array | np.ndarray | Number)]

        assert self._first is not None
        x64, example = self._first
        with _tracing(x64):
            return partial_hash(jax.make_jaxpr(numbers)(*example))

    def _keep_original_unless_copies_match(self) -> None:
        """Uses the original if copying changes the function, as when it compares by `is`."""
        original = self._original
        with suppress(Exception):  # the call itself reports any error
            copied = self._hash_of(_isolated_copy(original))
            if self._hash_of(original) != copied == self._hash_of(self._copies[True]):
                self._copies = {True: original, False: original}

    def _run(self, args: tuple) -> R:
        # JAX remembers an array as it first converted it, so each mode needs arrays of its own.
        if (x64 := _x64_is_on()) not in self._copies:
            self._copies[x64] = _isolated_copy(self._copies[True])
        return self._copies[x64](*args)

    def __getstate__(self) -> dict[str, object]:
        """Pickles the copy by value if cloudpickle can, and else the original function."""
        state: dict[str, object] = vars(self) | {"_programs": {}, "_copies": None}
        with suppress(Exception):
            import cloudpickle

            pickle.loads(packed := cloudpickle.dumps(self._copies[True]))  # loading can fail too
            return state | {"_original": None, "_copies": packed}
        return state

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        packed = state["_copies"]
        function = pickle.loads(packed) if isinstance(packed, bytes) else self._original
        self._original, self._copies = function, {True: _isolated_copy(function)}


def check_closure(what: str, function: Callable[..., object], scalars: int) -> None:
    """Raises if a function of so many scalars closes over a tracer, which it would outlive."""
    captured = []
    # Any other fault is reported when the function is called.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        captured = jax.make_jaxpr(lambda *args: function(*args))(*[1.0] * scalars).consts
    check_untraced(f"{what} closes over a number that", captured)


@contextmanager
def _tracing(x64: bool) -> Iterator[None]:
    """Traces under fixed conditions, whichever kernel is being traced around this context."""
    with compat.outside_meshes(), jax.enable_x64(x64), exact_products(), building("none"):
        yield


def _signature_of(args: tuple) -> _CallSignature:
    types = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)), args)
    return _x64_is_on(), types


def _x64_is_on() -> bool:
    return jnp.result_type(float) == np.float64


def _copied_constants(traced: compat.Traced) -> list[Array]:
    """Returns a program's constants in the types that it takes, with NumPy's arrays copied."""
    pairs = zip(traced.consts, traced.jaxpr.constvars, strict=True)
    return [x if isinstance(x, jax.Array) else np.array(x, name.aval.dtype) for x, name in pairs]


_PACKAGE = __name__.partition(".")[0]
_HOLDERS = (tuple, list, set, dict, SimpleNamespace, functools.partial, MethodType, FunctionType)
_ATTRIBUTES = ("__defaults__", "__kwdefaults__", "__dict__", "__module__", "__qualname__")


def _isolated_copy(value: T) -> T:
    """Returns a deep copy, in which functions have their own closures, globals and defaults.

    It has its own arrays, containers, users' objects and helper functions. It shares modules,
    classes and libraries' objects. What cannot be copied at all is returned as it is.
    """
    stream, shared = io.BytesIO(), list[object]()

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return shared[place]

    try:
        _CopyingPickler(stream, shared).dump(value)
        return Reader(io.BytesIO(stream.getvalue())).load()
    except Exception:  # a user's class may refuse in any way
        return value


class _CopyingPickler(pickle.Pickler):
    """Copies by pickling, which handles cycles. Objects that are not copied go in `shared`."""

    def __init__(self, stream: io.BytesIO, shared: list[object]) -> None:
        super().__init__(stream)
        self._shared = shared
        self._namespaces: dict[int, dict[str, object]] = {}  # the copies' globals, by the old ones

    def persistent_id(self, value: object) -> int | None:
        if hasattr(type(value), "__array__") and not isinstance(value, jax.Array):
            value = copy.deepcopy(value)
        elif _is_copied(value):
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
        maker = _FunctionMaker(value.__code__, namespace)
        attributes = {name: getattr(value, name) for name in _ATTRIBUTES}
        return maker, (value.__closure__,), (read, attributes), None, None, _restore_function


class _FunctionMaker:
    """Makes a function from its closure's cells, with this code and these globals."""

    def __init__(self, code: CodeType, namespace: dict[str, object]) -> None:
        self._code, self._namespace = code, namespace

    def __call__(self, cells: tuple[CellType, ...] | None) -> FunctionType:
        return FunctionType(self._code, self._namespace, closure=cells)


def _restore_function(
    function: FunctionType, state: tuple[dict[str, object], dict[str, object]]
) -> None:
    read, attributes = state
    function.__globals__.update(read)
    for name, value in attributes.items():
        setattr(function, name, value)


def _is_copied(value: object) -> bool:
    if isinstance(value, CellType):
        return value != CellType()  # an empty one is yet to get its value
    if isinstance(value, type | ModuleType) or _is_library_function(value):
        return False
    wraps = callable(value) and hasattr(value, "__wrapped__")  # as `jit` and `custom_jvp` do
    if wraps and isinstance(value, staticmethod | functools._lru_cache_wrapper):
        return False
    return wraps or isinstance(value, _HOLDERS) or not _is_library(type(value).__module__)


def _is_library_function(value: object) -> bool:
    """Returns whether a library defines `value` by name, unlike a wrapper of a user's function."""
    module = getattr(value, "__module__", None) if callable(value) else None
    if not (module and _is_library(module)):
        return False
    found: object = sys.modules.get(module)
    for name in getattr(value, "__qualname__", "").split("."):
        found = getattr(found, name, None)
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


_building_class = threading.RLock()


class UserClass(type):
    """The metaclass of classes built around users' functions.

    Such a class pickles as the call that built it, and is built once in each process.
    """

    _recipe: tuple[Callable[..., "UserClass"], tuple, str]

    def __repr__(cls) -> str:
        return f"<class {cls.__name__!r}>"


def build_once(build: Callable[..., UserClass], args: tuple, token: str | None = None) -> UserClass:
    """Returns `build(*args)`, or the class that this process has already built for `token`."""
    token = token or f"_{uuid.uuid4().hex}"
    with _building_class:
        if token not in globals():
            cls = build(*args)
            # cloudpickle copies a class that it cannot look up, and a copy would be no pytree.
            cls.__module__, cls.__qualname__, cls._recipe = __name__, token, (build, args, token)
            globals()[token] = cls
        return globals()[token]


copyreg.pickle(UserClass, lambda cls: (build_once, cls._recipe))
