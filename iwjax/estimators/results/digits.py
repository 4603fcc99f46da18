"""A table's numbers as text: one notation, and no more digits than their errors support.

This imports neither NumPy nor JAX, so that the command line can load it at once.
"""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple, SupportsFloat

_UNKNOWN_ERROR_DIGITS = 4
_NEGLIGIBLE = 1e-13  # of the estimate: such an error is rounding noise
_PLAIN_BELOW, _FINEST_PLAIN_PLACE = 10**13, -9


class Row(NamedTuple):
    """An estimate, its standard error, its interval's ends, and other estimates of its quantity."""

    estimate: SupportsFloat
    error: SupportsFloat = math.nan
    ends: Sequence[SupportsFloat] = ()
    others: Sequence[SupportsFloat] = ()


class RowText(NamedTuple):
    """A `Row` as text."""

    estimate: str
    error: str
    ends: list[str]
    others: list[str]


def format_rows(rows: Iterable[Row]) -> list[RowText]:
    """Returns one table's rows as text, each rounded to the second significant digit of its error.

    With no error, half the distance to the nearer end stands in for it, and with no ends either the
    estimate gets four digits. Lopsided intervals need two exceptions: an estimate or an end never
    has fewer than two digits, and an end far from the estimate keeps only three digits of its
    distance. Where the estimate is not finite, the other numbers keep three digits. `nan` is "-".
    """
    rows = list(rows)
    rounded = [_round_row(row) for row in rows]
    scientific = any(_too_long(number) for numbers in rounded for number in numbers)
    found = []
    for row, numbers in zip(rows, rounded, strict=True):
        estimate, error, *rest = (_text(number, scientific) for number in numbers)
        found.append(RowText(estimate, error, rest[: len(row.ends)], rest[len(row.ends) :]))
    return found


def format_values(values: Iterable[float], digits: int = 3) -> list[str]:
    """Returns numbers without errors as text, to so many significant digits, in one notation."""
    rounded = [_round(value, _place(value, digits)) for value in map(float, values)]
    scientific = any(map(_too_long, rounded))
    return [_text(number, scientific) for number in rounded]


def format_levels(levels: Iterable[float], spread: float) -> list[str]:
    """Returns levels to about a hundredth of the data's `spread`: their origin is arbitrary."""
    # A bound of 0 is held as a tiny negative number.
    rows = (Row(0 if abs(level) < 1e-9 * spread else level, spread / 10) for level in levels)
    return [cells.estimate for cells in format_rows(rows)]


def level_name(period: float, unit: str = "block") -> str:
    """Returns the name of a return level, such as "100-block level"."""
    return f"{period:,.10g}-{unit} level"


def _round_row(row: Row) -> list[Decimal]:
    estimate, error, ends = float(row.estimate), float(row.error), list(map(float, row.ends))
    noise = _NEGLIGIBLE * abs(estimate) if math.isfinite(estimate) else 0
    error = 0.0 if error <= noise else error
    reaches = [abs(end - estimate) / 2 for end in ends if math.isfinite(end - estimate)]
    # The nearer end of a lopsided interval must not be lost in the farther one's rounding.
    spread = next((each for each in (error, *sorted(reaches)) if noise < each < math.inf), None)
    place = _place(spread, 2) if spread else _place(estimate, _UNKNOWN_ERROR_DIGITS)

    def near(value: float) -> Decimal:
        if not value:
            return _round(value, place)
        if not math.isfinite(distance := value - estimate):
            return _round(value, _place(value, 3))
        coarser = max(place, _place(distance, 3)) if distance else place
        return _round(value, min(coarser, _place(value, 2)))

    return [near(estimate), _round(error, place), *map(near, [*ends, *map(float, row.others)])]


def _place(value: float, digits: int) -> int:
    """Returns the power of ten of the last digit of `value`, once it is rounded to `digits`."""
    if value == 0 or not math.isfinite(value):
        return 0
    return int(f"{value:.{digits - 1}e}".partition("e")[2]) - digits + 1


def _round(value: float, place: int) -> Decimal:
    """Returns `value` rounded to the power of ten `place`, exactly and with its trailing zeros."""
    if not math.isfinite(value):
        return Decimal(value)
    return Decimal(f"{round(Decimal(value).scaleb(-place))}e{place}")


def _too_long(number: Decimal) -> bool:
    if not number.is_finite() or not number:
        return False
    return abs(number) >= _PLAIN_BELOW or int(number.as_tuple().exponent) < _FINEST_PLAIN_PLACE


def _text(number: Decimal, scientific: bool) -> str:
    if not number.is_finite():
        return "-" if number.is_nan() else str(float(number))
    if not scientific:
        return f"{number:,f}"
    if not number:
        return "0"
    mantissa, _, exponent = f"{number:e}".partition("e")
    return f"{mantissa}e{int(exponent):+03d}"
