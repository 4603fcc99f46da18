"""What can be asked of a fit: functions of its distribution, at values of any covariates."""

import math
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from iwjax.errors import DataError, check_probability
from iwjax.estimators.results.digits import level_name

if TYPE_CHECKING:
    from iwjax.distributions import Distribution
    from iwjax.engine.precision import Array
    from iwjax.inference.extrapolation import Extent

Condition = dict[str, float | str]  # a number or a level for each covariate
Chance = Literal["survival", "exceedance"]
Spelling = Callable[..., str]  # how advice writes an option: `as_argument` or `as_flag`

# The ends of an interval that say something, by their places in (low, high).
SIDES = {"two-sided": {0: "low", 1: "high"}, "greater": {0: "lower"}, "less": {1: "upper"}}
_FLAGS = {"quantiles": "quantile", "return_periods": "return-period", "n_resamples": "resamples"}


def as_argument(name: str, value: object = None) -> str:
    """Returns an option, with any value, as it is written in Python."""
    return name if value is None else f"{name}={value!r}"


def as_flag(name: str, value: object = None) -> str:
    """Returns an option, with any value, as it is written on the command line."""
    flag = f"--{_FLAGS.get(name, name.replace('_', '-'))}"
    if isinstance(value, dict):
        value = label({f"`{k}`" if {*k} & {*",;="} else k: x for k, x in value.items()}, ",")
    return flag if value is None else f"{flag} {shlex.quote(str(value))}"


def label(condition: Mapping[str, object], between: str = ", ") -> str:
    """Returns a condition in words, such as "temp=130, lot=b"."""
    shown = (f"{k}={x:.15g}" if isinstance(x, float) else f"{k}={x}" for k, x in condition.items())
    return between.join(shown)


def as_columns(conditions: Sequence[Condition]) -> dict[str, list[float | str]]:
    """Returns new covariates, with a row for each condition."""
    return {name: [each[name] for each in conditions] for name in conditions[0]}


@dataclass(frozen=True)
class Derived:
    """One quantity. Calling it on a distribution gives its value."""

    kind: Literal["quantile", "return_level"] | Chance
    argument: float

    @property
    def name(self) -> str:
        return f"{self.kind}({self.argument:.12g})"

    @property
    def share_below(self) -> float:
        """Returns the probability whose quantile is this quantile or return level."""
        return self.argument if self.kind == "quantile" else 1 - 1 / self.argument

    def __call__(self, dist: "Distribution") -> "Array":
        method = {"quantile": dist.ppf, "return_level": dist.return_level}
        return method.get(self.kind, dist.sf)(self.argument)

    def is_far(self, value: float, extent: "Extent", longest: float = math.inf) -> bool:
        """Returns whether it is out of the data's reach, or has a return period above `longest`."""
        time, chance = self.argument, value
        if self.kind == "quantile":
            time, chance = value, 1 - self.argument
        elif self.kind == "return_level":
            time, chance = value, 1 / self.argument
        is_rare = chance * longest < 1 - 1e-9  # the margin is for the rounding of 1 - p
        return not math.isnan(value) and (is_rare or extent.is_far(time))


B10, MEDIAN, B90, TAIL = (Derived("quantile", share) for share in (0.1, 0.5, 0.9, 0.99))
_LIVES = {
    B10: ("B10 life", "B10 life, by which one unit in ten has failed,"),
    MEDIAN: ("median", "median"),
    TAIL: ("99% quantile", "99% quantile, which one value in a hundred exceeds,"),
}


def by_name(
    quantiles: Sequence[float] | None,
    times: Sequence[float] | None,
    periods: Sequence[float] | None = None,
    chance: Chance = "survival",
    spelt: Spelling = as_argument,
) -> dict[str, Derived]:
    """Returns the quantities that are asked for. Raises `DataError` for one out of range."""
    found = [Derived("quantile", check_probability(spelt("quantiles"), q)) for q in quantiles or ()]
    for time in times or ():
        if not math.isfinite(time):
            noun = "time" if chance == "survival" else "level"
            raise DataError(f"{spelt(f'{chance}_at')} must be a finite {noun}, not {time}.")
        found.append(Derived(chance, time))
    for period in periods or ():
        if not 1 < period < math.inf:
            raise DataError(
                f"{spelt('return_periods')} takes a finite number of observations above 1, such as "
                f"100 for the 100-year level of annual maxima, not {period:g}."
            )
        found.append(Derived("return_level", period))
    return named(found)


def named(derived: Sequence[Derived]) -> dict[str, Derived]:
    return {each.name: each for each in derived}


class Questions(NamedTuple):
    """The quantities that a report's verdict is about.

    Attributes:
        stated: The quantities whose values open the report, in that order.
        weighed: The quantities by which rivals are set against the fit. The first ranks groups.
        step: What a return period counts: "observation" or "block".
    """

    stated: tuple[Derived, ...]
    weighed: tuple[Derived, ...]
    step: str = "observation"

    @property
    def of_levels(self) -> bool:
        """Returns whether return levels lead."""
        return self.stated[0].kind == "return_level"

    def name(self, quantity: Derived) -> str:
        """Returns a stated quantity's short name, such as "B10 life"."""
        if quantity in _LIVES:
            return _LIVES[quantity][0]
        return level_name(quantity.argument, self.step)

    def explained(self, quantity: Derived) -> str:
        """Returns a stated quantity's name with its meaning, to stand between "the" and "is"."""
        if quantity in _LIVES:
            return _LIVES[quantity][1]
        period = f"{quantity.argument:,.10g} {self.step}s (years, for annual maxima)"
        return f"level exceeded once in {period}, on average,"

    def statement(self, values: Mapping[str, str]) -> str:
        """Returns the clauses, to follow "the", on the stated quantities among these by name."""
        first, *others = (each for each in self.stated if each.name in values)
        clauses = [f"{self.explained(first)} is {values[first.name]}"]
        for each in others:
            level = each.kind == "return_level"
            subject = (
                f"once in {each.argument:,.10g}," if level else f"the {self.explained(each)} is"
            )
            clauses.append(f"{subject} {values[each.name]}")
        *most, last = clauses
        return f"{'; '.join(most)}{';' if len(most) > 1 else ','} and {last}" if most else last
