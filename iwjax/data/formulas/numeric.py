"""Factors of numbers: a plain column, and the bases of `poly` and `bs`.

What a basis learns is its state: an array with the batch's axes and then one of its own. It is
`nan` for a sample with too few distinct values.
"""

import dataclasses
import operator

import numpy as np

from iwjax.data.formulas.arithmetic import Expression, nan_outside, rowwise
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.errors import warn


@dataclasses.dataclass(frozen=True)
class Numeric:
    """One column, which is the value `x` of an expression."""

    name: str
    expression: Expression

    @property
    def spans_intercept(self) -> bool:
        """Whether its columns add up to 1. Only then can it be `reduced`, by one column."""
        return False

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
    intercept: bool
    extrapolation: str | None  # None extends the end pieces too, but warns

    @property
    def spans_intercept(self) -> bool:
        return self.intercept

    @property
    def requirement(self) -> str:
        return f"{self.name} needs values that vary, and bounds that enclose them and its knots"

    def names(self, reduced: bool) -> list[str]:
        count = len(self.knots) + self.degree - 1
        return [f"{self.name}[{k}]" for k in range(reduced or not self.intercept, count)]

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
            self._warn_if_outside(x, ok & ((x < lower) | (x > upper)))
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
        return [nan_outside(ok, spline) for spline in basis[reduced or not self.intercept :]]

    def _warn_if_outside(self, x: Array, outside: Array) -> None:
        if not is_traced((x, outside)) and outside.any():
            example = np.broadcast_to(x, outside.shape)[np.asarray(outside)][0]
            warn(
                f"{self.name} is extrapolated to {example:g}, beyond its bounds, where a spline is "
                "a poor guide. To accept that, give bs the argument extrapolation='extend'."
            )


def _made_finite(x: Array, state: Array) -> tuple[Array, Array, list[Array]]:
    """Where all is finite; and `x` and the parts of `state`, with stand-ins for what is not."""
    xp = namespace(x, state)
    finite, known = xp.isfinite(x), xp.isfinite(state).all(-1, keepdims=True)
    state = xp.where(known, state, 1)
    parts = [state[..., k, None] for k in range(state.shape[-1])]
    # The second part, a mean or a knot, is within the data's range and so overflows nothing.
    return finite & known, xp.where(finite, x, parts[1]), parts


def _quantiles(x: Array, counted: Array, count: int) -> Array:
    """So many evenly spaced quantiles, from the least value that is `counted` to the greatest."""
    xp, size = namespace(x), counted.sum(-1, keepdims=True)
    ordered = xp.sort(xp.where(counted, x, np.inf), axis=-1)
    ordered = xp.where(xp.isfinite(ordered), ordered, 0)
    whole, rest = xp.divmod(xp.maximum(size - 1, 0) * xp.arange(count), count - 1)
    below, above = (xp.take_along_axis(ordered, i, -1) for i in (whole, whole + (rest > 0)))
    return xp.where(size > 0, below + (above - below) * rest.astype(x.dtype) / (count - 1), np.nan)
