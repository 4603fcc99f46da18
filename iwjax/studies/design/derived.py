"""A study's derived quantities: users' functions, or text such as "ppf(0.1)" that runs no code."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from iwjax.distributions import Distribution
from iwjax.engine.precision import Array
from iwjax.errors import DataError, check_choice, check_probability
from iwjax.studies.design.keys import check_distinct, check_name, check_number, each, inside, show

Derived = Callable[[Distribution], Array]

_OF_NOTHING = ("mean", "median", "var")
_OF_PROBABILITY = ("ppf", "isf")
_OF_NUMBER = ("cdf", "sf", "pdf", "hazard", "cumulative_hazard", "mrl", "return_level")
_CALL = re.compile(r"\s*(\w+)\s*(?:\(([^()]*)\)\s*)?")


@dataclass(frozen=True)
class Call:
    """One of a distribution's own methods."""

    method: str
    arguments: tuple[float, ...]

    def __call__(self, dist: Distribution) -> Array:
        return getattr(dist, self.method)(*self.arguments)

    def __str__(self) -> str:
        return self.method + "".join(f"({show(argument)})" for argument in self.arguments)


def read_derived(given: object) -> dict[str, Derived]:
    """From functions or texts by name, or a list of texts, which are then their own names."""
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
