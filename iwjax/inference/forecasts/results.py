"""What `forecast` returns, and how it prints."""

from dataclasses import dataclass

import numpy as np

from iwjax.engine import pytrees
from iwjax.engine.precision import Array, is_traced
from iwjax.estimators.results.digits import format_values

_MOST_LINES = 12
_BOUNDS = {"two-sided": "bounds", "less": "upper bounds", "greater": "lower bounds"}


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What the forecasts of a count and of a wait have in common."""

    low: Array
    high: Array
    running: Array
    failed: Array
    confidence_level: float
    alternative: str
    n_resamples: int
    resampling: str | None

    def _text(self, what: str, asked: tuple[str, Array], centre: tuple[str, Array]) -> str:
        if is_traced(self) or not isinstance(self.low, Array | np.generic):
            return f"{type(self).__name__}({self.low}, {self.high})"
        batch, level = np.ndim(self.running), f"{100 * self.confidence_level:g}%"
        units = "the" if batch else f"{float(self.running):,.0f}"
        lines = [f"{what} among {units} running units, with {level} {_BOUNDS[self.alternative]}"]
        if batch or np.size(self.low) > _MOST_LINES:
            columns = dict([asked, centre], low=self.low, high=self.high)
            with np.printoptions(precision=4, threshold=8):
                return "\n".join(lines + [f"  {name}: {x}" for name, x in columns.items()])
        rows = zip(*map(np.ravel, (asked[1], centre[1], self.low, self.high)), strict=True)
        return "\n".join(lines + [f"  {self._line(*map(float, row))}" for row in rows])

    def _line(self, asked: float, centre: float, low: float, high: float) -> str:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class CountForecast(Forecast):
    """The number of failures within a `horizon`.

    Attributes:
        expected: Their mean, if the estimate is the truth.
        low, high: The bounds, which are included. The horizon's axes follow the batch's.
        running: The units that are still running, in each sample.
        failed: The resamples with no estimate, for each sample.
        confidence_level, alternative, n_resamples: As they were used.
        resampling: How the resamples were drawn, in words; None if there are none.
    """

    horizon: Array
    expected: Array

    def __repr__(self) -> str:
        return self._text("Failures", ("horizon", self.horizon), ("expected", self.expected))

    def _line(self, asked: float, centre: float, low: float, high: float) -> str:
        return f"within {asked:,.7g}: {format_expected(centre)} expected, {low:,.0f} to {high:,.0f}"


@dataclass(frozen=True, eq=False, repr=False)
class WaitForecast(Forecast):
    """The wait until so many more units have failed as `failure` says; `inf` if they never do.

    Attributes:
        median: The wait that is as likely to be too long as too short.
        low, high: The bounds, which are included. The failure's axes follow the batch's.
        running: The units that are still running, in each sample.
        failed: The resamples with no estimate, for each sample.
        confidence_level, alternative, n_resamples: As they were used.
        resampling: How the resamples were drawn, in words; None if there are none.
    """

    failure: Array
    median: Array

    def __repr__(self) -> str:
        return self._text("The wait", ("failure", self.failure), ("median", self.median))

    def _line(self, asked: float, centre: float, low: float, high: float) -> str:
        median, least, most = format_values([centre, low, high])
        return f"until failure {asked:,.0f}: median {median}, {least} to {most}"


def format_expected(count: float) -> str:
    """Returns an expected count as text. From 100 on it is whole, like the bounds beside it."""
    return format_values([count])[0] if count < 100 else f"{count:,.0f}"


for _each in (CountForecast, WaitForecast):
    pytrees.register(_each, static=("confidence_level", "alternative", "n_resamples", "resampling"))
