"""Arithmetic on columns, in which a row that is not finite stays so and harms no other."""

import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import jax
import numpy as np

from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.engine.pytrees import mask_gradients

BOLTZMANN = 8.617333262e-5  # eV/K
ABSOLUTE_ZERO = -273.15  # °C


class Operation(NamedTuple):
    function: str  # "arrhenius", or a name that NumPy and jax.numpy share
    arguments: tuple["Expression", ...]
    text: str


Expression: TypeAlias = Operation | str | float  # a string names a column


def walk(expression: Expression) -> Iterator[Expression]:
    """Yields the expression, and then all that are inside it."""
    yield expression
    for argument in expression.arguments if isinstance(expression, Operation) else ():
        yield from walk(argument)


def variables_in(expression: Expression) -> list[str]:
    return list(dict.fromkeys(each for each in walk(expression) if isinstance(each, str)))


def evaluate(expression: Expression, numbers: Mapping[str, Array]) -> Array:
    if not isinstance(expression, Operation):
        return numbers[expression] if isinstance(expression, str) else expression  # type: ignore[return-value]
    arguments = [evaluate(argument, numbers) for argument in expression.arguments]
    xp, name = namespace(arguments), expression.function
    return rowwise(_arrhenius if name == "arrhenius" else getattr(xp, name), *arguments)


def rowwise(function: Callable[..., Array], *arguments: Array) -> Array:
    """Applies an elementwise function, and gives `nan` wherever an argument is not finite."""
    xp = namespace(arguments)
    finite = functools.reduce(operator.and_, map(xp.isfinite, arguments))
    if is_traced(arguments):
        # A bad row's derivative is nan, which would reach any argument that the rows share.
        ok = finite & xp.isfinite(function(*jax.lax.stop_gradient(arguments)))
        masked = (mask_gradients(ok, each) if is_traced(each) else each for each in arguments)
        return xp.where(ok, function(*masked), np.nan)
    with np.errstate(all="ignore"):
        return nan_outside(finite, function(*arguments))


def nan_outside(ok: Array, values: Array) -> Array:
    """Returns `values` where `ok` and `nan` elsewhere, without a copy if NumPy needs none."""
    xp = namespace(ok, values)
    return values if xp is np and ok.all() else xp.where(ok, values, np.nan)


def why_undefined(expression: Expression, row: Mapping[str, Array]) -> str | None:
    """Returns the innermost operation that has no finite value in a row of finite numbers."""
    if not isinstance(expression, Operation):
        return None
    for argument in expression.arguments:
        if reason := why_undefined(argument, row):
            return reason
    if np.isfinite(evaluate(expression, row)):
        return None
    where = " and ".join(f"{name} is {float(row[name]):g}" for name in variables_in(expression))
    note = _DOMAINS.get(expression.function)
    return f"{expression.text} is not finite where {where}" + (f" ({note})" if note else "")


_DOMAINS = {
    **dict.fromkeys(("log", "log2", "log10"), "a logarithm needs a positive number"),
    "sqrt": "a negative number has no square root",
    "arrhenius": f"it takes °C, above absolute zero at {ABSOLUTE_ZERO}",
}


def _arrhenius(celsius: Array) -> Array:
    kelvin = celsius - ABSOLUTE_ZERO
    return 1 / (BOLTZMANN * namespace(kelvin).where(kelvin > 0, kelvin, np.nan))
