"""--quantile, --survival-at and --return-period: functions of the fitted distribution."""

import math
from collections.abc import Iterable, Mapping, Sequence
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
    Option(metavar="P", help="Also the time by which this share has failed; may be repeated."),
]
SurvivalTimes = Annotated[
    list[float] | None,
    Option(metavar="T", help="Also the chance of surviving past this time; may be repeated."),
]
ReturnPeriods = Annotated[
    list[float] | None,
    Option(metavar="T", help="Also the level exceeded once in T observations; may be repeated."),
]

_MEANINGS = {
    "quantile": "quantile(p): the time by which the share p has failed",
    "survival": "survival(t): the chance of surviving past t",
    "return_level": "return_level(T): the level exceeded once in T observations, on average",
}


@dataclass(frozen=True)
class Derived:
    """One quantity. Calling it on a distribution gives its value."""

    kind: Literal["quantile", "survival", "return_level"]
    argument: float

    @property
    def name(self) -> str:
        return f"{self.kind}({self.argument:.12g})"

    def __call__(self, dist: "Distribution") -> "Array":
        method = {"quantile": dist.ppf, "survival": dist.sf, "return_level": dist.return_level}
        return method[self.kind](self.argument)


def by_name(
    quantiles: Sequence[float] | None,
    times: Sequence[float] | None,
    periods: Sequence[float] | None = None,
) -> dict[str, Derived]:
    """The quantities that the three options ask for. Raises `DataError` for one out of range."""
    found = [Derived("quantile", check_probability("--quantile", q)) for q in quantiles or ()]
    for time in times or ():
        if not math.isfinite(time):
            raise DataError(f"--survival-at must be a finite time, not {time}.")
        found.append(Derived("survival", time))
    for period in periods or ():
        if not 1 < period < math.inf:
            raise DataError(
                "--return-period is a finite number of observations above 1, such as 100 for the "
                f"100-year level of annual maxima, not {period:g}."
            )
        found.append(Derived("return_level", period))
    return {each.name: each for each in found}


def beyond_data(
    derived: Mapping[str, Derived], values: Mapping[str, float], extent: "Extent"
) -> list[str]:
    """The names of those that lie far beyond the data: a survival by its time, others by value."""
    return [
        name
        for name, each in derived.items()
        if not math.isnan(values[name])
        and extent.is_far(each.argument if each.kind == "survival" else values[name])
    ]


def meanings(derived: Iterable[Derived]) -> list[str]:
    """A line for each kind among them."""
    return list(dict.fromkeys(_MEANINGS[each.kind] for each in derived))
