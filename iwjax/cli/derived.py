"""--quantile, --survival-at and --return-period: functions of the fitted distribution."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from iwjax.errors import DataError, check_probability

if TYPE_CHECKING:
    from iwjax.distributions import Distribution
    from iwjax.engine.precision import Array
    from iwjax.inference.extrapolation import Extent

Quantiles = Annotated[
    list[float] | None,
    Option(metavar="P", help="Also the value that this share lies below; may be repeated."),
]
SurvivalTimes = Annotated[
    list[float] | None,
    Option(
        "--survival-at",
        "--exceedance-at",
        metavar="T",
        help="Also the chance of surviving past this time, or that a maximum exceeds this level; "
        "may be repeated.",
    ),
]
ReturnPeriods = Annotated[
    list[float] | None,
    Option(metavar="T", help="Also the level exceeded once in T observations; may be repeated."),
]


@dataclass(frozen=True)
class Derived:
    """One quantity. Calling it on a distribution gives its value."""

    kind: Literal["quantile", "survival", "exceedance", "return_level"]
    argument: float

    @property
    def name(self) -> str:
        return f"{self.kind}({self.argument:.12g})"

    def __call__(self, dist: "Distribution") -> "Array":
        method = {"quantile": dist.ppf, "return_level": dist.return_level}
        return method.get(self.kind, dist.sf)(self.argument)

    def is_far(self, value: float, extent: "Extent", longest: float) -> bool:
        """Whether it is out of the data's reach, or has a return period above `longest`."""
        time, chance = self.argument, value
        if self.kind == "quantile":
            time, chance = value, 1 - self.argument
        elif self.kind == "return_level":
            time, chance = value, 1 / self.argument
        is_rare = chance * longest < 1 - 1e-9  # the margin is for the rounding of 1 - p
        return not math.isnan(value) and (is_rare or extent.is_far(time))


def by_name(
    quantiles: Sequence[float] | None,
    times: Sequence[float] | None,
    periods: Sequence[float] | None = None,
    chance: Literal["survival", "exceedance"] = "survival",
) -> dict[str, Derived]:
    """The quantities that the three options ask for. Raises `DataError` for one out of range."""
    found = [Derived("quantile", check_probability("--quantile", q)) for q in quantiles or ()]
    for time in times or ():
        if not math.isfinite(time):
            noun = "time" if chance == "survival" else "level"
            raise DataError(f"--{chance}-at must be a finite {noun}, not {time}.")
        found.append(Derived(chance, time))
    for period in periods or ():
        if not 1 < period < math.inf:
            raise DataError(
                "--return-period is a finite number of observations above 1, such as 100 for the "
                f"100-year level of annual maxima, not {period:g}."
            )
        found.append(Derived("return_level", period))
    return named(found)


def named(derived: Sequence[Derived]) -> dict[str, Derived]:
    return {each.name: each for each in derived}


def joined(usual: Sequence[Derived], asked: Mapping[str, Derived]) -> dict[str, Derived]:
    """Both: first all of the usual kind, in rising order, and then the others."""
    alike = [*usual, *(each for each in asked.values() if each.kind == usual[0].kind)]
    return named(sorted(alike, key=lambda each: each.argument)) | dict(asked)


def beyond_data(
    derived: Mapping[str, Derived],
    values: Mapping[str, float],
    extent: "Extent",
    longest: float = math.inf,
) -> list[str]:
    """The names of those that lie far beyond data which bear out return periods up to `longest`."""
    return [name for name, each in derived.items() if each.is_far(values[name], extent, longest)]
