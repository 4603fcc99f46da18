"""Users' functions as parts of a kernel's key, compared by what they compute."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine import compat
from iwjax.engine.precision import Array, ArrayLike, PyTree
from iwjax.engine.retention import MOST_PROGRAMS, UserCode


@dataclass(frozen=True, eq=False)
class _Opaque(UserCode):
    """A function that equals only itself, and so is compiled for each call."""

    function: Callable[[PyTree], ArrayLike]

    def __call__(self, argument: PyTree) -> Array:
        return jnp.asarray(self.function(argument))


@dataclass(frozen=True)
class _Digest(UserCode):
    text: str


# One object for each, so that `retention` knows a function that comes back.
_digest = functools.lru_cache(MOST_PROGRAMS)(_Digest)


@dataclass(frozen=True)
class _Traced:
    """A function as it was when traced. Its kernels may outlive a change to what it closes over."""

    digest: _Digest
    traced: "jax.extend.core.ClosedJaxpr" = field(compare=False)
    constants: list[np.ndarray] = field(compare=False)
    function: Callable[[PyTree], ArrayLike] = field(compare=False)

    def __call__(self, argument: PyTree) -> Array:
        pairs = zip(jax.tree.leaves(argument), self.traced.in_avals, strict=True)
        leaves = (jnp.asarray(leaf, like.dtype) for leaf, like in pairs)
        return jnp.asarray(compat.run_traced(self.traced, self.constants, *leaves)[0])

    def __reduce__(self) -> tuple:
        return _Opaque, (self.function,)  # a traced program does not pickle


def recognised(
    function: Callable[[PyTree], ArrayLike], example: PyTree
) -> tuple[Callable[[PyTree], Array], tuple[int, ...]]:
    """A function of arguments like `example` as a cache key, and the shape of its value.

    The key equals that of any function with the same operations and constants, in any process.
    """
    opaque = _Opaque(function)
    traced = jax.make_jaxpr(opaque)(example)
    shape = traced.out_avals[0].shape
    if (text := compat.described(traced)) is None:
        return opaque, shape
    return _Traced(_digest(text), traced, [np.array(x) for x in traced.consts], function), shape
