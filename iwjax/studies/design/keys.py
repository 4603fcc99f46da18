"""Checking a study's keys and values, with errors that say where in it the fault lies.

Its derived quantities are users' functions, or text such as "ppf(0.1)" that runs no code.
"""

import math
import numbers
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.errors import DataError, check_choice, check_name, check_probability

T = TypeVar("T")
V = TypeVar("V")


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Puts `place` before the message of a `DataError`."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{place}: {error}") from error.__cause__


@contextmanager
def shallow(what: str) -> Iterator[None]:
    """Turns the `RecursionError` of a parser or `repr` on nested values into a `DataError`."""
    try:
        yield
    except RecursionError:
        raise DataError(f"{what} has lists or tables nested too deeply to be read.") from None


def check_keys(
    table: Mapping[str, object], known: Iterable[str], required: Iterable[str] = ()
) -> None:
    known = list(known)
    for key in table:
        check_choice("key", key, known)
    for key in required:
        if key not in table:
            raise DataError(f"The key {key!r} is missing.")


def each(
    key: str, given: object, read: Callable[[object], T], *, empty: bool = False
) -> tuple[T, ...]:
    """Returns the entries of a key that takes one value or a list of them."""
    given = given.tolist() if hasattr(given, "tolist") else given
    values = list(given) if isinstance(given, list | tuple | range) else [given]
    if not values and not empty:
        raise DataError(f"{key} is empty: give at least one.")
    return map_entries(key, values, read)


def map_entries(key: str, values: Sequence[V], read: Callable[[V], T]) -> tuple[T, ...]:
    """Returns `read` of each value. Its errors name the key and the entry."""
    entries = []
    for number, value in enumerate(values, 1):
        with inside(f"{key}, entry {number}" if len(values) > 1 else key):
            entries.append(read(value))
    return tuple(entries)


def check_distinct(key: str, labels: Iterable[object], advice: str = "") -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise DataError(f"{key} lists {label} twice.{advice}")
        seen.add(label)


def check_number(key: str, value: object) -> float:
    value = value.item() if hasattr(value, "item") and getattr(value, "shape", 0) == () else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise DataError(f"{key} must be one finite number, not {value!r}.")
    return float(value)


def call_label(name: str, arguments: Mapping[str, object]) -> str:
    """Returns a label such as `type-ii(failures=30)`, which unequal values never share."""
    shown = ", ".join(f"{key}={show(value)}" for key, value in arguments.items())
    return f"{name}({shown})" if shown else name


def show(value: object) -> str:
    if isinstance(value, Mapping):
        return call_label("", value)
    if isinstance(value, type):  # a family
        return str(getattr(value, "name", value))
    if isinstance(value, list | tuple):
        return f"[{' '.join(map(show, value))}]"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


Derived = Callable[[Distribution], Array]

_OF_NOTHING = ("mean", "median", "var", "entropy", "power")
_OF_PROBABILITY = ("ppf", "isf")
_OF_NUMBER = ("cdf", "sf", "pdf", "hazard", "cumulative_hazard", "mrl", "return_level")
_CALL = re.compile(r"\s*(\w+)\s*(?:\(([^()]*)\)\s*)?")


@dataclass(frozen=True)
class Call:
    """One of a distribution's own methods, or its `POWER` parameter."""

    method: str
    arguments: tuple[float, ...]

    def __call__(self, dist: Distribution) -> Array:
        if self == POWER:
            return operator.pow(*operator.attrgetter("scale", "shape")(dist))
        return getattr(dist, self.method)(*self.arguments)

    def __str__(self) -> str:
        return self.method + "".join(f"({show(argument)})" for argument in self.arguments)


POWER = Call("power", ())  # scale^shape


def read_derived(given: object) -> dict[str, Derived]:
    """Returns the quantities of `of` by name. In a list of texts, each is its own name."""
    if callable(given):
        given = {"value": given}
    if not isinstance(given, Mapping):
        calls = each("of", () if given is None else given, _call, empty=True)
        check_distinct("of", calls)
        return {str(call): call for call in calls}
    with inside("of"):
        return {check_name(name): f if callable(f) else _call(f) for name, f in given.items()}


def _call(text: object) -> Call:
    if not isinstance(text, str) or not (match := _CALL.fullmatch(text)):
        raise DataError(f'Give a quantity such as "median" or "ppf(0.1)", not {text!r}.')
    method = check_choice("quantity", match[1], (*_OF_NOTHING, *_OF_PROBABILITY, *_OF_NUMBER))
    argument = (match[2] or "").strip()
    if method in _OF_NOTHING:
        if argument:
            raise DataError(f"{method} takes no argument, unlike {text!r}.")
        return Call(method, ())
    try:
        number = float(argument)
    except ValueError:
        raise DataError(
            f'{method} takes one number, as in "{method}(0.5)", not {text!r}.'
        ) from None
    check = check_probability if method in _OF_PROBABILITY else check_number
    number = check(f"The argument of {method}", number)
    if method == "return_level" and number <= 1:
        raise DataError(f"A return period must be greater than 1, unlike {text!r}.")
    return Call(method, (number,))
