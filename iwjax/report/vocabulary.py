"""What can be asked of a fit, and the words for it: those of lifetimes, or of block maxima.

No other file of `report` or `cli` asks what kind of model it has. They ask a `Vocabulary`.
"""

import math
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

from iwjax.errors import DataError, check_probability
from iwjax.estimators.results.digits import format_levels, format_values, level_name
from iwjax.io.reading import ReadOptions

if TYPE_CHECKING:
    from iwjax.data.observations import Observations
    from iwjax.distributions import Distribution
    from iwjax.distributions.labels import Label
    from iwjax.engine.precision import Array
    from iwjax.inference.extrapolation import Extent

Condition = dict[str, float | str]  # a number or a level for each covariate
Chance = Literal["survival", "exceedance"]
Spelling = Callable[..., str]  # how advice writes an option: `as_argument` or `as_flag`

DEFAULT_FAMILY = "inverse-weibull"  # it serves floods as well as lives
FAR = "far beyond the data"
FORMULAS = {  # of the families whose parameters differ from book to book
    DEFAULT_FAMILY: "F(x) = exp(-(x/scale)^-shape)",
    "gev": "F(x) = exp(-(1 + xi*(x - loc)/scale)^(-1/xi)), so xi > 0 is a heavy tail",
    "gumbel": "F(x) = exp(-exp(-(x - loc)/scale))",
}
# A report on either of these families tests the first, whose tail index is 0, against the second.
TAIL_FAMILIES, TAIL_INDEX = ("gumbel", "gev"), "xi"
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


def checked_horizons(horizons: Sequence[float], spelt: Spelling = as_argument) -> list[float]:
    """Returns the horizons of a forecast. Raises `DataError` for one that is no further time."""
    for horizon in horizons:
        if not horizon > 0:
            raise DataError(f"{spelt('forecast')} takes a further time above 0, not {horizon:g}.")
    return list(dict.fromkeys(horizons))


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


class Example(NamedTuple):
    """The pieces of a typical regression, for advice."""

    parameter: str
    terms: str
    covariate: str
    group: str


class Vocabulary:
    """The words and the usual questions for lifetimes.

    Attributes:
        observations, values, unit, units, events: The names of the rows, of their numbers, of what
            they are of, and of the rows that are not right-censored.
        censored: What the other rows are.
        chance: The name of the probability above a value.
        meanings: A line for each kind of derived quantity.
        usual, usual_at: What a report gives unasked: of one sample, and at each condition of a
            regression.
        left_out: The titles of the sections and pictures that a report of such data does without.
        compared: The headings of what a comparison of families predicts, by key.
        by_ratio: Whether values have a true 0, so that their ratios mean something.
        few_conditions: Whether a regression usually has few enough for a line each on probability
            paper. A trend in time has not, so a report need not say why that picture is missing.
        covered: What the covariates' range is called.
        effects: What the coefficients of each parameter's formula mean.
        prediction_notes: What to add under a table of predictions.
        curves: The quantiles that are drawn against a covariate.
        against: The title and the caption of that picture.
        residuals: What the residuals are under the model.
        few: When a likelihood ratio's large-sample law fails.
    """

    observations, values, unit, units, events = "observations", "times", "unit", "units", "failures"
    censored = "censored before failing"
    chance: ClassVar[Chance] = "survival"
    meanings: ClassVar[Mapping[str, str]] = {
        "quantile": "quantile(p): the time by which the share p has failed",
        "survival": "survival(t): the chance of surviving past t",
        "return_level": "return_level(T): the level exceeded once in T observations, on average",
    }
    usual: ClassVar[Sequence[Derived]] = (B10, MEDIAN, B90, TAIL)
    usual_at: ClassVar[Sequence[Derived]] = (B10, MEDIAN)
    left_out: ClassVar[Sequence[str]] = ()
    compared: ClassVar[Mapping[str, str]] = {"quantile": "quantile", "mrl": "MRL"}
    by_ratio = few_conditions = True
    covered = "tested"
    example = Example("scale", "log(voltage) + lot", "temp", "lot")
    effects: ClassVar[Mapping[str, str]] = {
        "scale": "A term of log(scale) that rises by 1 multiplies life by exp(coefficient)."
    }
    prediction_notes: ClassVar[Sequence[str]] = ()
    curves: ClassVar[Sequence[Derived]] = (B10, MEDIAN)
    against = "Life against {}", "The fitted 10% quantile (B10) and median, with the data."
    residuals = "Under the model, the Cox-Snell residuals are a unit exponential's sample."
    few = "few units failed"

    def questions(self, asked: Iterable[Derived] = ()) -> Questions:
        """Returns what a verdict is about, given the quantities that were `asked` for.

        Only a return period tells floods from lives, so with one it leads, and without one B10.
        """
        if levels := [each for each in asked if each.kind == "return_level"]:
            return Questions((*levels, MEDIAN), (levels[0], MEDIAN))
        return Questions((B10, MEDIAN, TAIL), (B10, MEDIAN, TAIL))

    def rivals(self, few: bool, grouped: bool) -> Sequence[str]:
        """Returns the families that a report compares unless others are named.

        With `few`, they are only those that are quick to fit with formulas or to each cause.
        """
        from iwjax.distributions import FAMILIES
        from iwjax.distributions.log_location_scale import LogLocationScale
        from iwjax.inference.hypotheses.comparison import DEFAULT_FAMILIES

        linear = [name for name, family in FAMILIES.items() if issubclass(family, LogLocationScale)]
        return linear if few else DEFAULT_FAMILIES

    def reading(self, options: ReadOptions) -> ReadOptions:
        """Returns the options with which to read a file of such values."""
        return options

    def size(self, n: float, events: float) -> str:
        return f"n = {n:,}, of which {events:,} failed"

    def group_sizes(self, n: float, events: float) -> dict[str, str]:
        """Returns the cells that give a group's size, by their headings."""
        return {"n": f"{n:,}", self.events: f"{events:,}"}

    def sample(self, n: float, events: float) -> str:
        censored = f", {n - events:,.10g} of them {self.censored}" if events < n else ""
        return f"{n:,} {self.observations}{censored}"

    def shown(self, values: Iterable[float], extent: "Extent", digits: int = 3) -> list[str]:
        """Returns values that have no errors as text."""
        return format_values(values, digits)

    def longest_periods(self, data: "Observations") -> list[float]:
        """Returns, for each sample, the return period above which an answer is far beyond it."""
        return [math.inf] * math.prod(data.batch_shape)

    def span(self, extent: "Extent", n: float) -> str:
        """Returns what the data cover, to follow "the data, which"."""
        return "run from " + " to ".join(f"{float(f'{x:.4g}'):,.10g}" for x in extent[:2])

    def comparison_key(self, share: float, age: float) -> str:
        """Returns the line that explains the columns in `compared`."""
        return (
            f"quantile: the time by which {100 * share:.10g}% have failed. "
            f"MRL: the mean life left at age {age:.6g}."
        )


class _Maxima(Vocabulary):
    """The words and the usual questions for block maxima, whose origin is arbitrary."""

    observations, values, unit, units, events = "maxima", "values", "block", "maxima", "maxima"
    censored = "known only to exceed a value"
    chance = "exceedance"
    meanings: ClassVar = {
        "quantile": "quantile(p): the level that the share p of maxima lie below",
        "exceedance": "exceedance(x): the chance that a maximum exceeds x; its return period is 1 "
        "over that",
        "return_level": "return_level(T): the level exceeded once in T blocks, on average: T "
        "years, for annual maxima",
    }
    usual = usual_at = tuple(Derived("return_level", period) for period in (10, 50, 100))
    left_out = ("Distribution", "Risk", "Uncertainty", "Variation and skewness")
    compared: ClassVar = {"quantile": "level"}
    by_ratio = few_conditions = False
    covered = "observed"
    example = Example("loc", "year", "year", "site")
    effects: ClassVar = {
        "loc": "A term of loc that rises by 1 adds its coefficient to every return level.",
        "scale": "A term of log(scale) that rises by 1 multiplies the spread by exp(coefficient).",
    }
    prediction_notes = (
        "Each level holds for its own conditions: a block like that exceeds it with a chance of 1 "
        "in T.",
    )
    curves = (TAIL, B90, MEDIAN)
    against = (
        "Return levels against {}",
        "The levels that a maximum exceeds with a chance of 1 in 100, 10 and 2, with the data.",
    )
    residuals = "Under the model, the residuals are a standard Gumbel's sample."
    few = "the maxima are few"

    def questions(self, asked: Iterable[Derived] = ()) -> Questions:
        return Questions(self.usual, self.usual[::2], self.unit)

    def rivals(self, few: bool, grouped: bool) -> Sequence[str]:
        return TAIL_FAMILIES[::-1] if grouped else ()  # for one sample, the tail's test has both

    def reading(self, options: ReadOptions) -> ReadOptions:
        return replace(options, positive=False, maxima=options.maxima or True)

    def size(self, n: float, events: float) -> str:
        return f"n = {n:,} maxima" + f", of which {n - events:,.10g} right-censored" * (events < n)

    def group_sizes(self, n: float, events: float) -> dict[str, str]:
        return {"n": f"{n:,}"}

    def shown(self, values: Iterable[float], extent: "Extent", digits: int = 3) -> list[str]:
        return format_levels(values, extent.last - extent.first)

    def longest_periods(self, data: "Observations") -> list[float]:
        from iwjax.inference.extrapolation import supported_periods

        return supported_periods(data)

    def span(self, extent: "Extent", n: float) -> str:
        return f"are {n:,} maxima from {' to '.join(self.shown(extent[:2], extent))}"

    def comparison_key(self, share: float, age: float) -> str:
        return (
            f"level: the one exceeded once in {1 / (1 - share):,.7g} blocks, on average: years, "
            "for annual maxima."
        )


LIFETIMES, MAXIMA = Vocabulary(), _Maxima()


def words_for(*families: "type[Distribution]") -> Vocabulary:
    """Returns the vocabulary of maxima if any of these families is theirs, or else of lifetimes."""
    return MAXIMA if any(each.support.values == "maxima" for each in families) else LIFETIMES


def parts_of(family: "type[Distribution]") -> "Mapping[Label, type[Distribution]]":
    """Returns the families of a mixture's components or of competing risks; otherwise none."""
    return getattr(family, "parts", {})
