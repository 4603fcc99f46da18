"""The words and usual questions for lifetimes, and those for block maxima."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from iwjax.cli.derived import Derived
from iwjax.estimators.results.digits import format_levels, format_values

if TYPE_CHECKING:
    from iwjax.data.observations import Observations
    from iwjax.inference.extrapolation import Extent

# Those with `on_real_line`, by name: a file is read, and may be refused, before JAX is imported.
FAMILIES_OF_MAXIMA = ("gev", "gumbel")

B10, MEDIAN, B90, TAIL = (Derived("quantile", share) for share in (0.1, 0.5, 0.9, 0.99))
_LEVELS = tuple(Derived("return_level", period) for period in (10, 50, 100))


@dataclass(frozen=True, kw_only=True)
class Vocabulary:
    """All that the commands say differently of the two kinds of data.

    Attributes:
        observations, values, units, events: The rows; their numbers; what they are of; and those
            that are not right-censored.
        censored: What the others are.
        chance: The name of the probability above a value.
        meanings: Of each kind of derived quantity.
        usual, usual_at: What a report gives unasked: of one sample, and at each condition of a
            regression.
        regressed: The parameter that most formulas are for.
        covered: What the covariates' range is called.
    """

    of_maxima: bool
    observations: str
    values: str
    units: str
    events: str
    censored: str
    chance: Literal["survival", "exceedance"]
    meanings: Mapping[str, str]
    usual: tuple[Derived, ...]
    usual_at: tuple[Derived, ...]
    regressed: str
    covered: str

    def explained(self, derived: Iterable[Derived]) -> list[str]:
        """A line for each kind among them."""
        return list(dict.fromkeys(self.meanings[each.kind] for each in derived))

    def size(self, n: float, events: float) -> str:
        if not self.of_maxima:
            return f"n = {n:,}, of which {events:,} failed"
        return f"n = {n:,} maxima" + f", of which {n - events:,.10g} right-censored" * (events < n)

    def sample(self, n: float, events: float) -> str:
        censored = f", {n - events:,.10g} of them {self.censored}" if events < n else ""
        return f"{n:,} {self.observations}{censored}"

    def shown(self, values: Iterable[float], extent: "Extent", digits: int = 3) -> list[str]:
        """Values that have no errors. `digits` is for lifetimes, whose origin means something."""
        if self.of_maxima:
            return format_levels(values, extent.last - extent.first)
        return format_values(values, digits)

    def longest_periods(self, data: "Observations") -> list[float]:
        """For each sample, the return period above which an answer is far beyond it."""
        from iwjax.inference.extrapolation import supported_periods

        if self.of_maxima:
            return supported_periods(data)
        return [math.inf] * math.prod(data.batch_shape)

    def span(self, extent: "Extent", n: float) -> str:
        """What the data cover, to follow "the data, which"."""
        if not self.of_maxima:
            return "run from " + " to ".join(f"{float(f'{x:.4g}'):,.10g}" for x in extent[:2])
        return f"are {n:,} maxima from {' to '.join(self.shown(extent[:2], extent))}"


LIFETIMES = Vocabulary(
    of_maxima=False,
    observations="observations",
    values="times",
    units="units",
    events="failures",
    censored="censored before failing",
    chance="survival",
    meanings={
        "quantile": "quantile(p): the time by which the share p has failed",
        "survival": "survival(t): the chance of surviving past t",
        "return_level": "return_level(T): the level exceeded once in T observations, on average",
    },
    usual=(B10, MEDIAN, B90, TAIL),
    usual_at=(B10, MEDIAN),
    regressed="scale",
    covered="tested",
)
MAXIMA = Vocabulary(
    of_maxima=True,
    observations="maxima",
    values="values",
    units="maxima",
    events="maxima",
    censored="known only to exceed a value",
    chance="exceedance",
    meanings={
        "quantile": "quantile(p): the level that the share p of maxima lie below",
        "exceedance": "exceedance(x): the chance that a maximum exceeds x; its return period is 1 "
        "over that",
        "return_level": "return_level(T): the level exceeded once in T blocks, on average: T "
        "years, for annual maxima",
    },
    usual=_LEVELS,
    usual_at=_LEVELS,
    regressed="loc",
    covered="observed",
)


def words_for(*families: str) -> Vocabulary:
    """That of maxima, if any of these families is one of theirs."""
    return MAXIMA if any(each.lower() in FAMILIES_OF_MAXIMA for each in families) else LIFETIMES
