"""What iwjax raises, and how it words a wrong choice."""

import dataclasses
import difflib
import functools
import inspect
import numbers
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)

_MOST_LISTED = 20  # choices in a message
_DEEPEST = 16  # containers in containers; a list may hold itself


class IwjaxError(ValueError):
    """Base of every error that iwjax raises on purpose."""


class DataError(IwjaxError):
    """The data, or an argument, cannot be used as given."""


class FitError(IwjaxError):
    """The data are valid, but no estimate exists or none was found.

    Attributes:
        fit: If no unit failed and the scale is the only unknown, the failed fit, from which
            `confint` and `forecast` give the bounds that exist. Otherwise None.
    """

    fit: object = None


class IwjaxWarning(UserWarning):
    """A result stands, but part of it failed or needs care."""


def warn(message: str) -> None:
    """Warn at the caller's line, however deep in the package the cause was found."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, IwjaxWarning, stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yields a list that takes this thread's warnings. Python's own filters affect all threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def check_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise name the nearest one."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    raise unknown_choice(what, value, choices)


def unknown_choice(what: str, value: object, choices: Iterable[str]) -> DataError:
    """Return the error for a `value` that is none of the `choices`, which names the nearest."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(choices[:_MOST_LISTED]) + ", and so on" * (len(choices) > _MOST_LISTED)
    return DataError(f"Unknown {what} {value!r}.{hint} Choose from: {listed}.")


def check_name(name: object) -> str:
    """Returns a name that can go into tables, where no spreadsheet will take it for a formula."""
    if not isinstance(name, str) or not name.isprintable() or not re.match(r"\w", name):
        raise DataError(f"A name must be one line that starts with a letter or digit: {name!r}.")
    return name


def check_untraced(what: str, value: object) -> None:
    """Raises if `value` holds a tracer. Under `grad`, reading one would drop its derivative."""
    if _holds_tracer(value):
        raise DataError(
            f"{what} cannot be traced by jit, vmap or grad, since its value is needed at once. "
            "Pass plain numbers."
        )


def untraced(function: Callable[P, T]) -> Callable[P, T]:
    """Makes a function that computes outside JAX refuse a tracer in any argument, by name."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        names = inspect.signature(function).parameters
        for name, value in (*zip(names, args, strict=False), *kwargs.items()):
            check_untraced(name, value)
        return function(*args, **kwargs)

    return call


def _holds_tracer(value: object, depth: int = 0) -> bool:
    """Returns whether `value` is a tracer, or a container or dataclass with one inside."""
    if isinstance(value, Mapping):
        value = list(value.values())
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = list(getattr(value, "__dict__", {}).values())
    if not isinstance(value, list | tuple):
        # By name, since reading a file must not import JAX.
        return any(kind.__name__ == "Tracer" for kind in type(value).__mro__)
    plain = depth > _DEEPEST or set(map(type, value)) <= {float, int, str}
    return not plain and any(_holds_tracer(each, depth + 1) for each in value)


def check_count(what: str, value: object, least: int = 1, most: int = 2**32 - 1) -> int:
    """Return `value` as an int if it is a whole number in the range; 1e6 counts as one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        check_untraced(what, value)
        raise DataError(f"{what} must be a whole number, not {value!r}.")
    count = int(value)  # type: ignore[call-overload]  # the stubs give `Real` no `__int__`
    if not least <= count <= most:
        raise DataError(f"{what} must be between {least:,} and {most:,}, not {count:,}.")
    return count


def check_probability(what: str, value: object) -> float:
    """Return `value` as a float if it lies strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        check_untraced(what, value)
        raise DataError(f"{what} must lie strictly between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)
