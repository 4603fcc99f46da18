"""Functions bound to their static arguments, and compiled once for each."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from types import MethodType
from typing import Any, Literal

import jax

Tuning = Literal["none", "least", "quick", "fast"]

# Threads are the engine's business; XLA's own would only fight them for the cores.
_CPU = {"xla_cpu_prefer_vector_width": 512, "xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_OLDER = {"xla_cpu_use_fusion_emitters": False}  # these compile in about half the time
_OPTIONS: dict[Tuning, dict[str, Any] | None] = {
    "none": None,
    "least": _OLDER | {"xla_backend_optimization_level": 0},
    "quick": _CPU | _OLDER,
    "fast": _CPU | {"xla_cpu_use_fusion_emitters": True, "xla_backend_optimization_level": 3},
}


@dataclass(frozen=True)
class _Bound:
    function: Callable
    static: tuple

    def __call__(self, *args: Any) -> Any:
        return self.function(*self.static, *args)


def bind(function: Callable, *static: Any) -> Callable:
    """`functools.partial` that compares by value, so that an equal call finds its compiled code."""
    return _Bound(_by_value(function), tuple(map(_by_value, static)))


def _by_value(value: Any) -> Any:
    """Python compares bound methods by their owner's identity, though it may have a value."""
    if isinstance(value, MethodType) and is_dataclass(value.__self__):
        return _Bound(value.__func__, (value.__self__,))
    return value


@functools.lru_cache(maxsize=512)
def compiled(function: Callable, tuning: Tuning = "none") -> Callable:
    """`jax.jit`. A tuning is for the CPU, and XLA takes none inside a trace."""

    def kernel(*args: Any) -> Any:
        return function(*args)

    return jax.jit(kernel, compiler_options=_OPTIONS[tuning])
