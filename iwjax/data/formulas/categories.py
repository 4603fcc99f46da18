"""Factors of labels, with a column of 0 and 1 for each level."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from iwjax.data.formulas.covariates import Labels, Level, number_in
from iwjax.data.spellings import canonical, first_alike, skeleton
from iwjax.engine.precision import Array
from iwjax.errors import DataError, unknown_choice, warn

_FEW_LEVELS = 20  # so many are allowed however few the rows


@dataclasses.dataclass(frozen=True)
class Category:
    name: str
    variable: str
    levels: tuple[Level, ...] = ()  # in the order of the columns; if none, left to the data
    reference: Level | None = None

    spans_intercept = True

    def with_levels_of(self, labels: Labels) -> "Category":
        """With the levels and the reference that the formula left open."""
        levels = self.levels or tuple(each for each in labels.values if not _is_infinite(each))
        if len(levels) < 2:
            found = f"only the level {levels[0]!r}" if levels else "only missing values"
            raise DataError(
                f"Column {self.variable!r} has {found}, so there is nothing to compare. "
                f"Leave {self.name} out of the formula."
            )
        if not self.levels and len(levels) > max(_FEW_LEVELS, labels.codes.size / 2):
            raise DataError(
                f"Column {self.variable!r} has {len(levels):,} levels in {labels.codes.size:,} "
                "rows, too many to estimate an effect for each. If it is a measurement, use it as "
                "numbers; if it names units or groups of them, leave it out or pool its levels."
            )
        if pair := first_alike((each for each in levels if isinstance(each, str)), skeleton):
            both = " and ".join(map(repr, pair))
            warn(f"took {both} in column {self.variable!r} for different levels")
        learned = dataclasses.replace(self, levels=levels)
        learned._places(labels.values)  # refuses any that the formula's list leaves out
        place = 0 if self.reference is None else learned._places([self.reference])[0]
        return dataclasses.replace(learned, reference=levels[int(place)])

    def codes(self, labels: Labels) -> np.ndarray:
        """Each entry's place among the levels, as a float that is `nan` if it is missing."""
        return labels.recoded(self._places(labels.values))

    def names(self, reduced: bool) -> list[str]:
        mark = "T." if reduced else ""
        return [f"{self.name}[{mark}{self.levels[i]}]" for i in self._kept(reduced)]

    def columns(self, codes: Array, state: None, reduced: bool) -> list[Array]:
        gaps = 0 * codes
        return [(codes == i) + gaps for i in self._kept(reduced)]

    def _kept(self, reduced: bool) -> list[int]:
        return [i for i, level in enumerate(self.levels) if not reduced or level != self.reference]

    def _places(self, values: Sequence[Level]) -> list[float]:
        exact = {level: i for i, level in enumerate(self.levels)}
        return [exact[value] if value in exact else self._place_of_like(value) for value in values]

    def _place_of_like(self, value: Level) -> float:
        if _is_infinite(value):
            return math.nan
        alike = [i for i, level in enumerate(self.levels) if _are_alike(value, level)]
        if len(alike) == 1:
            return alike[0]
        raise unknown_choice(f"level of column {self.variable!r}:", value, map(str, self.levels))


def check_not_spoilt_numbers(labels: Labels, name: str) -> None:
    """Refuse a column that is a category only for the odd "n/a" among its numbers."""
    words = [each for each in labels.values if isinstance(each, str) and number_in(each) is None]
    mixed = not all(isinstance(each, str | bool) for each in labels.values)
    mostly_numbers = len(labels.values) - len(words) >= max(len(words), 2)
    if words and not labels.declared and (mixed or mostly_numbers):
        spelt = name if name.isidentifier() else f"`{name}`"
        raise DataError(
            f"Column {name!r} has text such as {words[0]!r} among its numbers. Convert it to "
            f"numbers, with nan for any that are missing; or if it is a category, write C({spelt})."
        )


def _is_infinite(value: Level) -> bool:
    return isinstance(value, float) and math.isinf(value)


def _are_alike(a: Level, b: Level) -> bool:
    """Whether they differ only in type (150 and "150"), Unicode form or a float32's rounding."""
    if isinstance(a, bool) or isinstance(b, bool):
        return str(a).lower() == str(b).lower()
    if isinstance(a, str) and isinstance(b, str):
        return canonical(a) == canonical(b)
    x, y = number_in(a), number_in(b)
    if x is None or y is None:
        return False
    if x.is_integer() and y.is_integer():  # serial numbers may be close, but are not the same
        return x == y and abs(x) < 2**53
    return math.isclose(x, y, rel_tol=2**-23)
