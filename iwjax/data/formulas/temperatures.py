"""`arrhenius` takes °C: signs that a column holds another unit."""

import re
from collections.abc import Iterable

import numpy as np

from iwjax.data.formulas.arithmetic import ABSOLUTE_ZERO, Operation, evaluate, variables_in, walk
from iwjax.data.formulas.covariates import Covariates, read, to_numbers
from iwjax.data.formulas.factor_types import Numeric
from iwjax.data.formulas.syntax import Factor
from iwjax.data.spellings import HeadedColumns, in_formula
from iwjax.engine.precision import is_traced
from iwjax.errors import DataError, warn

_BEFORE_LETTER = r"(?:[(\[]|°|\bdeg(?:rees?)? ?|\bt(?:emp\w*)? (?:in )?|temp)"
_UNITS = {
    unit: re.compile(rf"{unit}|{_BEFORE_LETTER}{unit[0]}\b(?!-)| {unit[0]}$")
    for unit in ("celsius", "kelvin", "fahrenheit")
}
_TO_CELSIUS = {"kelvin": "{} - 273.15", "fahrenheit": "({} - 32) / 1.8"}


def check_temperatures(factors: Iterable[Factor], covariates: Covariates) -> None:
    """Refuses `arrhenius` of a column named for another unit, and warns of values like kelvin."""
    expressions = (each.expression for each in factors if isinstance(each, Numeric))
    operations = (x for each in expressions for x in walk(each) if isinstance(x, Operation))
    for call in dict.fromkeys(each for each in operations if each.function == "arrhenius"):
        (argument,) = call.arguments
        if isinstance(argument, str) and _is_named_celsius(argument, covariates):
            continue
        columns = {x: to_numbers(read(covariates, x), x) for x in variables_in(argument)}
        if is_traced(columns) or not _look_like_kelvin(values := evaluate(argument, columns)):
            continue
        # Arithmetic that lowers the values is a conversion to °C, of a test that is truly hot.
        if not any(np.nanmin(each) > np.nanmin(values) for each in columns.values()):
            warn(
                f"{call.text} takes °C, but its values, from {np.nanmin(values):g} to "
                f"{np.nanmax(values):g}, look like kelvin. If they are, subtract 273.15 inside "
                "the brackets. If they are °C, say so in the column's name, as in temp_C."
            )


def _is_named_celsius(name: str, covariates: Covariates) -> bool:
    """Returns whether the column's heading says °C. Raises if it says another unit."""
    headings = covariates.headings if isinstance(covariates, HeadedColumns) else {}
    heading = headings.get(name, name)
    words = re.sub(r"[\s_.,/]+", " ", heading.casefold()).replace("℃", "°c").replace("℉", "°f")
    unit = next((unit for unit, pattern in _UNITS.items() if pattern.search(words)), None)
    if unit in _TO_CELSIUS:
        raise DataError(
            f"arrhenius takes °C, but column {heading!r} is in {unit.capitalize()}. Write "
            f"arrhenius({_TO_CELSIUS[unit].format(in_formula(name))})."
        )
    return unit is not None


def _look_like_kelvin(values: object) -> bool:
    """Returns whether all are at least 0 °C if read as kelvin, or are whole degrees plus 273.15."""
    celsius = np.ravel(np.asarray(values, float)) + ABSOLUTE_ZERO
    celsius = celsius[np.isfinite(celsius)]
    are_whole = np.allclose(celsius, celsius.round(), 0, 1e-4)
    return bool(celsius.size) and (are_whole or bool(celsius.min() > -1))
