"""All that reports and commands say differently of lifetimes and of block maxima.

No other file of `report` or `cli` asks what kind of model it has. They ask a `Vocabulary`.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from iwjax.estimators.results.digits import format_levels, format_values
from iwjax.io.reading import ReadOptions
from iwjax.report.questions import B10, B90, MEDIAN, TAIL, Chance, Derived, Questions

if TYPE_CHECKING:
    from iwjax.data.observations import Observations
    from iwjax.distributions import Distribution
    from iwjax.inference.extrapolation import Extent

DEFAULT_FAMILY = "inverse-weibull"  # it serves floods as well as lives
FAR = "far beyond the data"
FORMULAS = {  # of the families whose parameters differ from book to book
    DEFAULT_FAMILY: "F(x) = exp(-(x/scale)^-shape)",
    "gev": "F(x) = exp(-(1 + xi*(x - loc)/scale)^(-1/xi)), so xi > 0 is a heavy tail",
    "gumbel": "F(x) = exp(-exp(-(x - loc)/scale))",
}
# A report on either of these families tests the first, whose tail index is 0, against the second.
TAIL_FAMILIES, TAIL_INDEX = ("gumbel", "gev"), "xi"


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

    def rivals(self, regressed: bool, grouped: bool) -> Sequence[str]:
        """Returns the families that a report compares unless others are named."""
        from iwjax.distributions import FAMILIES
        from iwjax.distributions.log_location_scale import LogLocationScale
        from iwjax.inference.hypotheses.comparison import DEFAULT_FAMILIES

        linear = [name for name, family in FAMILIES.items() if issubclass(family, LogLocationScale)]
        return linear if regressed else DEFAULT_FAMILIES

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

    def rivals(self, regressed: bool, grouped: bool) -> Sequence[str]:
        return TAIL_FAMILIES[::-1] if grouped else ()  # for one sample, the tail's test has both

    def reading(self, options: ReadOptions) -> ReadOptions:
        return dataclasses.replace(options, positive=False, maxima=options.maxima or True)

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
