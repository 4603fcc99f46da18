"""Which pictures show a regression, for `iwjax fit --plot` and the report."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from iwjax import plots as plot
from iwjax.cli.conditions import as_columns
from iwjax.cli.regression import Regression
from iwjax.cli.vocabulary import B10, B90, MEDIAN, TAIL
from iwjax.errors import DataError
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.inference.intervals.confint import Intervals
from iwjax.plots import figures
from iwjax.plots.figures import Panel

_MOST_CURVES = 4


@dataclass(frozen=True)
class Panels:
    """Each method draws on `ax`. `intervals` are the table's, as --ci and --level asked."""

    regression: Regression
    fit: RegressionFit
    intervals: Intervals | None
    ci: str
    level: float

    @property
    def covariates(self) -> list[str]:
        """Their names, with the measurements before the categories."""
        columns = self.regression.reading.covariates
        return sorted(columns, key=lambda name: columns[name].dtype == object)

    def overview(self) -> list[Panel]:
        """Up to four, for one file."""
        if not self.covariates:
            return [self.paper, self.residuals]
        first = self.covariates[0]

        def paper_or_trend(ax: Axes) -> None:
            try:
                self.paper(ax)
            except DataError:  # too many distinct conditions for a line each
                self.residuals(ax, first)

        levels = self.regression.words.of_maxima and self.regression.at
        second = self.return_levels if levels else paper_or_trend
        panels: list[Panel] = [partial(self.life_stress, first), second, self.residuals]
        return panels + [self.coefficients] * bool(self.intervals)

    def life_stress(self, covariate: str, ax: Axes) -> None:
        """With the other covariates held as in the first --at, and a mark for each --at there."""
        draw = figures.banded(plot.life_stress, self.fit, self.ci, self.level)
        at = None
        if conditions := self.regression.at:
            held = {name: value for name, value in conditions[0].items() if name != covariate}
            marks = [each[covariate] for each in conditions if held.items() <= each.items()]
            at = {**held, covariate: marks}
        drawn = (TAIL, B90, MEDIAN) if self.regression.words.of_maxima else (B10, MEDIAN)
        shares, label = [each.argument for each in drawn], self.regression.reading.label
        draw(self.fit, covariate, quantiles=shares, at=at, label=label, ax=ax)

    def return_levels(self, ax: Axes) -> None:
        """At the first few conditions."""
        draw = figures.banded(plot.return_levels, self.fit, self.ci, self.level)
        at = as_columns(self.regression.at[:_MOST_CURVES])
        draw(self.fit, at=at, label=self.regression.reading.label, ax=ax)

    def paper(self, ax: Axes) -> None:
        """With a line for each --at that the data do not have one for."""
        reading = self.regression.reading
        untested = [
            each
            for each in self.regression.at
            if not np.all([reading.covariates[k] == x for k, x in each.items()], 0).any()
        ]
        at, label = as_columns(untested) if untested else None, reading.label
        try:
            plot.probability_paper(self.fit, at=at, band=None, label=label, ax=ax)
        except DataError as error:  # its advice is for Python
            raise DataError(str(error).partition(" Use iwjax.")[0]) from None

    def residuals(self, ax: Axes, against: str | None = None) -> None:
        plot.residuals(self.fit, against=against, ax=ax)

    def coefficients(self, ax: Axes) -> None:
        if self.intervals is None:
            raise DataError("With --ci none there are no intervals to draw.")
        plot.coefficients(self.fit, self.intervals, ax=ax)
