"""A user's function that keeps one meaning, though JAX traces it for each shape and precision."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from numbers import Number
from typing import Generic, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine import compat
from iwjax.engine.copying import detached
from iwjax.engine.fingerprints import outline
from iwjax.engine.kernels import building
from iwjax.engine.precision import Array, PyTree, exact_products
from iwjax.engine.settings import settings
from iwjax.errors import DataError

R = TypeVar("R")
_Call = tuple[bool, PyTree]  # whether x64 is on, and the arguments' shapes and types

_PRECISIONS = ((True, np.float64), (True, np.float32), (False, np.float32))


class Snapshot(Generic[R]):
    """A JAX function as it is now. `what` names it at the start of a sentence.

    One that takes so many `scalars`, and returns a number, is traced now in each precision, and
    calls run those programs. Any other call runs a `detached` copy. That still shares such things
    as a module's attributes, so the call raises a `DataError` if the function no longer gives the
    program that it gave for its first arguments.
    """

    def __init__(self, function: Callable[..., R], what: str, scalars: int = 0) -> None:
        self._original, self._what = function, what
        self._copies = {True: detached(function)}  # by whether x64 is on
        self._first: _Call | None = None
        self._outlines: dict[str, str] = {}  # by JAX's version and settings, which also shape them
        self._programs: dict[_Call, tuple[compat.Traced, list[Array]]] = {}
        for x64, dtype in _PRECISIONS if scalars else ():
            # What is wrong in a precision is for a call in that precision to report.
            with suppress(Exception), warnings.catch_warnings(action="ignore"), _tracing(x64):
                example = (jax.ShapeDtypeStruct((), dtype),) * scalars
                traced = jax.make_jaxpr(lambda *args: jnp.asarray(self._checked(args)))(*example)
                self._programs[x64, example] = traced, _own_constants(traced)

    def __call__(self, *args: PyTree) -> R:
        if self._programs and (program := self._programs.get(_described(args))):
            return cast(R, compat.run_traced(*program, *args)[0])
        return self._checked(args)

    def _checked(self, args: tuple) -> R:
        if self._first is None:
            self._first = _described(args)
            self._keep_original_unless_copies_match()
        result, found = self._run(args), self._outline(lambda *args: self._run(args))
        with _tracing(self._first[0]):
            expected = self._outlines.setdefault(jax.__version__ + settings(), found)
        if found != expected:
            raise DataError(
                f"{self._what} no longer computes what it did at first. It reads something that "
                "has changed and that iwjax cannot copy, such as an attribute of a module or a "
                "class, or NumPy's random numbers. Give it that value in a variable, or define it "
                "anew."
            )
        return result

    def _outline(self, function: Callable[..., R]) -> str:
        """Return that of the function's program for the first arguments."""

        def numbers(*args: PyTree) -> list[object]:  # a new function, so JAX traces it again
            leaves = jax.tree.leaves(function(*args))
            return [each for each in leaves if isinstance(each, jax.Array | np.ndarray | Number)]

        assert self._first is not None
        x64, example = self._first
        with _tracing(x64):
            return outline(jax.make_jaxpr(numbers)(*example))

    def _keep_original_unless_copies_match(self) -> None:
        """Copying changes a function that asks whether its object `is` a class's own."""
        original = self._original
        with suppress(Exception):  # the call itself reports any error
            copied = self._outline(detached(original))
            if self._outline(original) != copied == self._outline(self._copies[True]):
                self._copies = {True: original, False: original}

    def _run(self, args: tuple) -> R:
        # JAX remembers an array as it first converted it, so each mode needs arrays of its own.
        if (x64 := _x64_is_on()) not in self._copies:
            self._copies[x64] = detached(self._copies[True])
        return self._copies[x64](*args)

    def __getstate__(self) -> dict[str, object]:
        """The copy goes by value if cloudpickle can send it, and else the original stands in."""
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
        self._original, self._copies = function, {True: detached(function)}


@contextmanager
def _tracing(x64: bool) -> Iterator[None]:
    """The same conditions, whichever kernel is being traced around them."""
    with jax.enable_x64(x64), exact_products(), building("none"):
        yield


def _described(args: tuple) -> _Call:
    types = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)), args)
    return _x64_is_on(), types


def _x64_is_on() -> bool:
    return jnp.result_type(float) == np.float64


def _own_constants(traced: compat.Traced) -> list[Array]:
    """A program's constants, of the types that it takes, with copies of NumPy's arrays."""
    pairs = zip(traced.consts, traced.jaxpr.constvars, strict=True)
    return [x if isinstance(x, jax.Array) else np.array(x, name.aval.dtype) for x, name in pairs]
