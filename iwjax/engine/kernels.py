"""Functions bound to their static arguments, and compiled once for each."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax

_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


@dataclass(frozen=True)
class _Bound:
    function: Callable
    static: tuple

    def __call__(self, *args: Any) -> Any:
        return self.function(*self.static, *args)


def bind(function: Callable, *static: Any) -> Callable:
    """`functools.partial` that compares by value, so that an equal call finds its compiled code."""
    return _Bound(function, static)


@functools.lru_cache(maxsize=512)
def compiled(function: Callable, platform: str | None = None) -> Callable:
    """`jax.jit`, tuned for `platform`. Pass None inside a trace, where XLA takes no options."""

    def kernel(*args: Any) -> Any:
        return function(*args)

    return jax.jit(kernel, compiler_options=_CPU_OPTIONS if platform == "cpu" else None)
