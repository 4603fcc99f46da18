"""Looking inside users' lists and object arrays, where NumPy would convert what it should not."""

import datetime
from collections.abc import Iterator, Sequence
from typing import TypeGuard

import numpy as np

_PLAIN = {float, int, bool, np.float64, np.int64}
_DEEPEST = 64  # NumPy refuses more axes than this


def is_container(values: object) -> TypeGuard[Sequence | np.ndarray]:
    """Whether `values` is a sequence, such as a list, or a NumPy array of objects."""
    if isinstance(values, np.ndarray):
        return values.dtype == object
    return isinstance(values, Sequence) and not isinstance(values, str | bytes | memoryview)


def contents(values: object, depth: int = 0) -> Iterator[object]:
    """`values`, and everything inside it at any depth but plain numbers."""
    yield values
    if is_container(values) and depth < _DEEPEST:
        items = np.asarray(values).ravel() if isinstance(values, np.ndarray) else values
        if not set(map(type, items)) <= _PLAIN:
            for item in items:
                if type(item) not in _PLAIN:
                    yield from contents(item, depth + 1)


def why_not_numbers(values: object) -> str | None:
    """What to tell the user if `values` holds anything that would convert to a wrong float."""
    for item in contents(values):
        kind = getattr(getattr(item, "dtype", None), "kind", None)
        if kind == "m" or isinstance(item, datetime.timedelta):
            advice = "np.array(x, 'm8[us]') / np.timedelta64(1, 'h')"
            return f"not durations. Divide them by a unit, as in {advice}"
        if kind == "M" or isinstance(item, datetime.date):
            return "not dates. For the days between two columns, use iwjax.read(..., start=, end=)"
        if kind == "c" or isinstance(item, complex):
            return "not complex"
        if isinstance(item, np.ma.MaskedArray) and np.ma.is_masked(item):
            return "with none masked"
    return None
