"""Checking the keys and values of a study, with errors that say where in it the fault lies."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from iwjax.errors import DataError, check_choice

T = TypeVar("T")


@contextmanager
def inside(place: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{place}: {error}") from error.__cause__


@contextmanager
def shallow(what: str) -> Iterator[None]:
    """Parsers, and even `repr`, recurse into nested values."""
    try:
        yield
    except RecursionError:
        raise DataError(f"{what} has lists or tables nested too deeply to be read.") from None


def check_keys(table: Mapping, known: Iterable[str], required: Iterable[str] = ()) -> None:
    known = list(known)
    for key in table:
        check_choice("key", key, known)
    for key in required:
        if key not in table:
            raise DataError(f"The key {key!r} is missing.")


def each(key: str, given: Any, read: Callable[[Any], T], *, empty: bool = False) -> tuple[T, ...]:
    """The entries of a key that takes one value or a list of them."""
    given = given.tolist() if hasattr(given, "tolist") else given
    values = list(given) if isinstance(given, list | tuple | range) else [given]
    if not values and not empty:
        raise DataError(f"{key} is empty: give at least one.")
    entries = []
    for number, value in enumerate(values, 1):
        with inside(f"{key}, entry {number}" if len(values) > 1 else key):
            entries.append(read(value))
    return tuple(entries)


def check_distinct(key: str, labels: Iterable[Any], advice: str = "") -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise DataError(f"{key} lists {label} twice.{advice}")
        seen.add(label)


def check_number(key: str, value: Any) -> float:
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise DataError(f"{key} must be one finite number, not {value!r}.")
    return float(value)


def check_name(name: Any) -> str:
    """A name goes into tables, where a spreadsheet must not take it for a formula."""
    if not isinstance(name, str) or not name.isprintable() or not _starts_plainly(name):
        raise DataError(f"A name must be one line that starts with a letter or digit: {name!r}.")
    return name


def _starts_plainly(name: str) -> bool:
    return name[:1].isalnum() or name.startswith("_")


def call_label(name: str, arguments: Mapping[str, Any]) -> str:
    """Such as `type-ii(failures=30)`: as exact as the values, so unequal ones never share it."""
    shown = ", ".join(f"{key}={show(value)}" for key, value in arguments.items())
    return f"{name}({shown})" if shown else name


def show(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{' '.join(map(show, value))}]"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
