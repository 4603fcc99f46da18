"""Makes a user's function part of a kernel's key, compared by what it computes.

Two lambdas with the same operations and constants then share their compiled code, within a process
and through the store.
"""

import functools
import hashlib
import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine import compat, pytrees
from iwjax.engine.compile.fingerprints import fingerprint
from iwjax.engine.compile.kernels import MOST_PROGRAMS, UserCode
from iwjax.engine.compile.snapshots import Snapshot
from iwjax.engine.precision import Array, ArrayLike, PyTree, is_traced
from iwjax.errors import DataError

_MOST_PASSED = 2**12  # the most constants to pass to each call, instead of compiling them in


class NotNumbers(DataError):
    """A user's function returned something other than numbers. The message is its type's name."""


@dataclass(frozen=True, eq=False)
class Pointwise:
    """A function's values at a vector of `points`, of which a kernel may compute a single one.

    `function(argument, points)` must be elementwise, and its code must not depend on their values.
    """

    function: Callable[[PyTree, ArrayLike], ArrayLike]
    points: np.ndarray

    def __call__(self, argument: PyTree) -> ArrayLike:
        return self.function(argument, self.points)


class UserFunction:
    """A user's function, made hashable for arguments with the shapes of one example.

    For arguments of any other shape, call `original`.
    """

    original: Callable[[PyTree], ArrayLike]
    holds_tracers = False  # whether it closes over a value of a transform around the call
    # A `Pointwise` function's form at one point, if it has one, with the points as its constants.
    by_point: tuple[Self, Sequence[Array]] | None = None

    def __call__(self, argument: PyTree) -> Array:
        raise NotImplementedError

    def split_constants(self) -> tuple[Self, Sequence[Array]]:
        """Returns the function without its constants, and the constants.

        Functions that differ only in their constants are then equal, and so share kernels.
        """
        return self, ()

    def with_constants(self, constants: Sequence[Array]) -> Self:
        """Undoes `split_constants`, for use inside a kernel that is not differentiated.

        The result still equals the function without constants, so it must not be in another key.
        """
        return self


@dataclass(frozen=True, eq=False)
class _Opaque(UserFunction, UserCode):
    """A function that cannot be hashed. It equals only itself, so each call compiles anew."""

    original: Callable[[PyTree], ArrayLike]

    def __call__(self, argument: PyTree) -> Array:
        return _as_array(self.original(argument))


def _as_array(value: ArrayLike) -> Array:
    with suppress(TypeError, ValueError, OverflowError):
        # JAX would take the None in a list for a nan.
        if not any(each is None for each in jax.tree.leaves(value, lambda each: each is None)):
            array = jnp.asarray(value)
            if jnp.isdtype(array.dtype, ("bool", "integral", "real floating")):
                return array
    raise NotNumbers(type(value).__name__)


@dataclass(frozen=True)
class _Digest(UserCode):
    """The hashes by which traced functions are compared."""

    operations: str
    constants: str | None  # None if the constants are passed as arguments


# Equal digests are one object, so that `kernels` knows a function that comes back.
_digest = functools.lru_cache(MOST_PROGRAMS)(_Digest)


@dataclass(frozen=True)
class _Traced(UserFunction):
    """A function as it was when traced: its kernels may outlive a change to its closure."""

    digest: _Digest
    traced: compat.Traced = field(compare=False)
    constants: Sequence[Array] = field(compare=False)
    original: Callable[[PyTree], ArrayLike] = field(compare=False)
    structure: jax.tree_util.PyTreeDef = field(compare=False)
    by_point: tuple[Self, Sequence[Array]] | None = field(default=None, compare=False)

    def __call__(self, argument: PyTree) -> Array:
        return _run(self, argument)

    def split_constants(self) -> tuple[Self, Sequence[Array]]:
        # A kernel's arguments all take one precision.
        alike = all(each.dtype == self.traced.in_avals[0].dtype for each in self.constants)
        if not alike or sum(each.size for each in self.constants) > _MOST_PASSED:
            return self, ()
        return replace(self, digest=_digest(self.digest.operations, None)), self.constants

    def with_constants(self, constants: Sequence[Array]) -> Self:
        return self if self.digest.constants else replace(self, constants=constants)

    def __reduce__(self) -> tuple:
        return _Opaque, (self.original,)  # a traced program does not pickle


@dataclass(frozen=True, eq=False)
class _Closure(UserFunction, UserCode):
    """A function that closes over tracers. They are its leaves, so derivatives can be steered."""

    holds_tracers = True

    traced: compat.Traced
    constants: Sequence[Array]
    original: Callable[[PyTree], ArrayLike]
    structure: jax.tree_util.PyTreeDef

    def __call__(self, argument: PyTree) -> Array:
        return _run(self, argument)


pytrees.register(_Closure, static=("traced", "original", "structure"))


def _run(function: _Traced | _Closure, argument: PyTree) -> Array:
    pairs = zip(function.structure.flatten_up_to(argument), function.traced.in_avals, strict=True)
    leaves = (jnp.asarray(leaf, like.dtype) for leaf, like in pairs)
    return jnp.asarray(compat.run_traced(function.traced, function.constants, *leaves)[0])


def values_of(functions: Sequence[UserFunction], argument: PyTree) -> list[Array]:
    """Returns the flattened values. Neighbours that differ only in constants share their code."""
    values = []
    for _, run in itertools.groupby(functions, lambda each: each.split_constants()[0]):
        first, *rest = run
        general, constants = first.split_constants()
        if not rest or not constants:
            values += [each(argument).ravel() for each in (first, *rest)]
            continue
        others = (each.split_constants()[1] for each in rest)
        stacked = [jnp.stack(same) for same in zip(constants, *others, strict=True)]
        together = jax.vmap(lambda own, general=general: general.with_constants(own)(argument))
        values.append(together(stacked).ravel())
    return values


def recognised(
    function: Callable[[PyTree], ArrayLike], example: PyTree
) -> tuple[UserFunction, tuple[int, ...]]:
    """Returns `function` as a cache key for arguments like `example`, and its value's shape.

    The key equals that of any function with the same operations and constants, in any process.
    """
    opaque = _Opaque(function)
    traced = jax.make_jaxpr(opaque)(example)
    shape, structure = traced.out_avals[0].shape, jax.tree.structure(example)
    keys = any(jnp.issubdtype(x.aval.dtype, jax.dtypes.extended) for x in traced.jaxpr.constvars)
    if is_traced(traced.consts):
        return _Closure(traced, list(traced.consts), function, structure), shape
    operations = None
    if not keys and fingerprint(traced):
        traced = _with_literals_as_constants(traced)
        operations = fingerprint(traced)
    if operations is None:  # a snapshot, since a posterior's summaries trace it later
        return _Opaque(Snapshot(function, "A function in of")), shape
    constants = [np.array(each) for each in traced.consts]
    values = hashlib.sha256(b"".join(each.tobytes() for each in constants)).hexdigest()
    by_point = _by_point(function, example) if isinstance(function, Pointwise) else None
    digest = _digest(operations, values)
    return _Traced(digest, traced, constants, function, structure, by_point), shape


def _by_point(whole: Pointwise, example: PyTree) -> tuple[_Traced, Sequence[Array]] | None:
    """Returns the key of the function at any one point, and the points as that key's constants."""
    first = float(whole.points[0])
    one, _ = recognised(lambda argument: whole.function(argument, first), example)
    general, constants = one.split_constants()
    if not isinstance(general, _Traced) or len(constants) != 1:
        return None
    stacked = whole.points.astype(constants[0].dtype)[:, None]
    return (general, [stacked]) if np.array_equal(stacked[0], constants[0]) else None


def _with_literals_as_constants(traced: compat.Traced) -> compat.Traced:
    """Returns the same program, with numbers such as the 0.1 of `ppf(0.1)` among its constants."""

    def captured(value: ArrayLike) -> ArrayLike:
        if np.ndim(value):  # a copy, or JAX would reuse its float32 conversion in float64
            return np.array(value)
        if not jnp.issubdtype(np.result_type(value), jnp.floating):
            return value
        return lax.reshape(np.reshape(value, 1), ())  # only an array is captured

    def run(*args: ArrayLike) -> list[ArrayLike] | None:
        return compat.interpret(traced, args, captured, lambda _, xs, bind: bind(*xs), nested=False)  # type: ignore[arg-type,return-value]

    again = jax.make_jaxpr(run)(*(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in traced.in_avals))
    return again if again.out_avals else traced
