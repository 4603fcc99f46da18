"""The kinds of factor: a plain column of numbers, the bases of `poly` and `bs`, and a category.

What a basis learns is its state: an array with the batch's axes and then one of its own. It is
`nan` for a sample with too few distinct values.
"""

import dataclasses
import math
import operator
from collections.abc import Sequence

import numpy as np

from iwjax.data.formulas.arithmetic import Expression, nan_outside, rowwise
from iwjax.data.formulas.covariates import Labels, Level, number_in
from iwjax.data.spellings import alike_cautions, canonical, in_formula, skeleton
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.errors import DataError, unknown_choice, warn

_FEW_LEVELS = 20  # so many are allowed however few the rows


@dataclasses.dataclass(frozen=True)
class Numeric:
    """One column, which is the value `x` of an expression."""

    name: str
    expression: Expression

    # Whether its columns add up to 1. Only then can it be `reduced`, by one column.
    spans_intercept = False

    @property
    def is_plain(self) -> bool:
        """Returns whether it is one covariate, as it is."""
        return type(self) is Numeric and isinstance(self.expression, str)

    @property
    def requirement(self) -> str:
        """What the data lack if the state is `nan`."""
        raise NotImplementedError

    def names(self, reduced: bool) -> list[str]:
        return [self.name]

    def learn(self, x: Array) -> Array | None:
        return None

    def columns(self, x: Array, state: Array, reduced: bool) -> list[Array]:
        return [x]


@dataclasses.dataclass(frozen=True)
class Powers(Numeric):
    """x, x², and so on."""

    degree: int

    def names(self, reduced: bool) -> list[str]:
        return [f"{self.name}[{k}]" for k in range(self.degree)]  # formulaic counts these from 0

    def columns(self, x: Array, state: Array, reduced: bool) -> list[Array]:
        return [x, *(rowwise(operator.pow, x, k) for k in range(2, self.degree + 1))]  # type: ignore[arg-type]


@dataclasses.dataclass(frozen=True)
class Polynomial(Numeric):
    """Polynomials q that are orthonormal on the data.

    They obey b[k+1]·q[k+1] = (x - a[k])·q[k] - b[k]·q[k-1], and the state is q[0], a[0], b[1],
    a[1], b[2], and so on.
    """

    degree: int

    @property
    def requirement(self) -> str:
        return f"{self.name} needs at least {self.degree + 1} distinct values"

    def names(self, reduced: bool) -> list[str]:
        return [f"{self.name}[{k + 1}]" for k in range(self.degree)]

    def learn(self, x: Array) -> Array:
        xp = namespace(x)
        finite = xp.isfinite(x)
        ordered = xp.sort(xp.where(finite, x, np.inf), axis=-1)
        steps = (ordered[..., 1:] > ordered[..., :-1]) & xp.isfinite(ordered[..., 1:])
        enough = steps.sum(-1, keepdims=True) >= self.degree
        x, ones = xp.where(finite, x, 0), finite.astype(x.dtype)
        state = [1 / xp.sqrt(xp.maximum(ones.sum(-1, keepdims=True), 1))]
        before, q, b = 0, ones * state[0], 0
        for _ in range(self.degree):
            a = (x * q * q).sum(-1, keepdims=True)
            after = (x - a) * q - b * before
            b = xp.sqrt(xp.where(enough, (after * after).sum(-1, keepdims=True), 1))
            before, q = q, after / b
            state += [a, b]
        return xp.where(enough, xp.concatenate(state, -1), np.nan)

    def columns(self, x: Array, state: Array, reduced: bool) -> list[Array]:
        ok, x, (q, *recurrence) = _made_finite(x, state)
        columns = []
        lag: Array | float = 0.0
        for a, b in zip(recurrence[::2], recurrence[1::2], strict=True):
            q, lag = ((x - a) * q - lag) / b, b * q
            columns.append(nan_outside(ok, q))
        return columns


@dataclasses.dataclass(frozen=True)
class Spline(Numeric):
    """B-splines. The state is the lower bound, the inner knots and the upper bound."""

    degree: int
    knots: tuple[float | None, ...]  # with the bounds; None is left to the data's quantiles
    extrapolation: str | None  # None extends the end pieces too, but warns
    spans_intercept: bool

    @property
    def requirement(self) -> str:
        return f"{self.name} needs values that vary, and bounds that enclose them and its knots"

    def names(self, reduced: bool) -> list[str]:
        count = len(self.knots) + self.degree - 1
        return [f"{self.name}[{k}]" for k in range(reduced or not self.spans_intercept, count)]

    def learn(self, x: Array) -> Array:
        xp, lower, upper = namespace(x), self.knots[0], self.knots[-1]
        inside = xp.isfinite(x)
        inside &= x >= (-np.inf if lower is None else lower)
        inside &= x <= (np.inf if upper is None else upper)
        knots = _quantiles(x, inside, len(self.knots))
        given = np.array(self.knots, float)
        knots = xp.where(np.isnan(given), knots, given.astype(x.dtype))
        valid = (knots[..., 1:] >= knots[..., :-1]).all(-1) & (knots[..., -1] > knots[..., 0])
        return xp.where(valid[..., None], knots, np.nan)

    def columns(self, x: Array, state: Array, reduced: bool) -> list[Array]:
        xp = namespace(x, state)
        ok, x, knots = _made_finite(x, state)
        lower, *inner, upper = knots
        if self.extrapolation is None:
            outside = ok & ((x < lower) | (x > upper))
            if not is_traced((x, outside)) and outside.any():
                example = np.broadcast_to(x, outside.shape)[np.asarray(outside)][0]
                warn(
                    f"{self.name} is extrapolated to {example:g}, beyond its bounds, where a "
                    "spline is a poor guide. To accept that, give bs the argument "
                    "extrapolation='extend'."
                )
        elif self.extrapolation == "clip":
            x = xp.where(x < lower, lower, xp.where(x > upper, upper, x))
        # The Cox-de Boor recurrence, from steps of which the first and the last have no end.
        starts, ends = [-np.inf, *inner], [*inner, np.inf]
        basis = [((x >= a) & (x < b)).astype(x.dtype) for a, b in zip(starts, ends, strict=True)]
        for degree in range(1, self.degree + 1):
            raised = [xp.zeros_like(x)]
            for i, spline in enumerate(basis):
                start, end = knots[max(i + 1 - degree, 0)], knots[min(i + 1, len(knots) - 1)]
                rising = spline * (x - start) / xp.where(end > start, end - start, 1)
                raised[-1:] = raised[-1] + (spline - rising), rising
            basis = raised
        return [nan_outside(ok, spline) for spline in basis[reduced or not self.spans_intercept :]]


def _made_finite(x: Array, state: Array) -> tuple[Array, Array, list[Array]]:
    """Returns which rows are finite, then `x` and the state's parts with finite stand-ins."""
    xp = namespace(x, state)
    finite, known = xp.isfinite(x), xp.isfinite(state).all(-1, keepdims=True)
    state = xp.where(known, state, 1)
    parts = [state[..., k, None] for k in range(state.shape[-1])]
    # The second part, a mean or a knot, is within the data's range and so overflows nothing.
    return finite & known, xp.where(finite, x, parts[1]), parts


def _quantiles(x: Array, counted: Array, count: int) -> Array:
    """Returns `count` evenly spaced quantiles of the `counted` values, with both extremes."""
    xp, size = namespace(x), counted.sum(-1, keepdims=True)
    ordered = xp.sort(xp.where(counted, x, np.inf), axis=-1)
    ordered = xp.where(xp.isfinite(ordered), ordered, 0)
    whole, rest = xp.divmod(xp.maximum(size - 1, 0) * xp.arange(count), count - 1)
    below, above = (xp.take_along_axis(ordered, i, -1) for i in (whole, whole + (rest > 0)))
    return xp.where(size > 0, below + (above - below) * rest.astype(x.dtype) / (count - 1), np.nan)


@dataclasses.dataclass(frozen=True)
class Category:
    """A factor of labels, with a column of 0 and 1 for each level."""

    name: str
    variable: str
    levels: tuple[Level, ...] = ()  # in the order of the columns; if none, left to the data
    reference: Level | None = None

    spans_intercept = True

    def with_levels_of(self, labels: Labels) -> "Category":
        """Returns the category with the levels and the reference that the formula left open."""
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
        looks = {each: skeleton(each) for each in levels if isinstance(each, str)}
        for caution in alike_cautions(looks, repr(self.variable), "different levels"):
            warn(caution)
        learned = dataclasses.replace(self, levels=levels)
        learned._places(labels.values)  # refuses any that the formula's list leaves out
        place = 0 if self.reference is None else learned._places([self.reference])[0]
        return dataclasses.replace(learned, reference=levels[int(place)])

    def codes(self, labels: Labels) -> np.ndarray:
        """Returns each entry's place among the levels, as a float that is `nan` if missing."""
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
    """Refuses a column that is a category only for the odd "n/a" among its numbers."""
    words = [each for each in labels.values if isinstance(each, str) and number_in(each) is None]
    mixed = not all(isinstance(each, str | bool) for each in labels.values)
    mostly_numbers = len(labels.values) - len(words) >= max(len(words), 2)
    if words and not labels.declared and (mixed or mostly_numbers):
        spelt = in_formula(name)
        raise DataError(
            f"Column {name!r} has text such as {words[0]!r} among its numbers. Convert it to "
            f"numbers, with nan for any that are missing; or if it is a category, write C({spelt})."
        )


def _is_infinite(value: Level) -> bool:
    return isinstance(value, float) and math.isinf(value)


def _are_alike(a: Level, b: Level) -> bool:
    """Returns whether two levels differ only in type, Unicode form or a float32's rounding."""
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
