"""What `iwjax report` shows of maxima: return levels, the tail and tests, and any trends."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from iwjax import plots as plot
from iwjax.cli import conditions, tail_verdict, verdict
from iwjax.cli.answers import Answer
from iwjax.cli.model_options import Model
from iwjax.cli.regression import Regression
from iwjax.cli.regression_report import RegressionReport
from iwjax.cli.report_analysis import Analysis
from iwjax.cli.report_parts import Part, assembled, nested_test
from iwjax.cli.report_rivals import comparing
from iwjax.cli.report_sections import SampleReport
from iwjax.distributions import Distribution
from iwjax.errors import DataError, FitError, IwjaxError, IwjaxWarning
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.io.wording import printable
from iwjax.report.page import Picture, Section

_FEW = "the maxima are few"
_NO_MAXIMUM = "The test needs the maximum likelihood fits of both families, and one has none."


def contents(analysis: Analysis, asked: Regression | None) -> tuple[list[str], list[Section]]:
    """The opening sentences and the sections. Other families are compared only if named."""
    return _Trend(analysis, asked).contents() if asked else _Record(analysis).of_maxima()


@dataclass(frozen=True)
class _Record(SampleReport):
    def of_maxima(self) -> tuple[list[str], list[Section]]:
        analysis = self.analysis
        estimates, (answer,) = analysis.estimates(), analysis.answers
        estimates.pictures = [
            self._return_levels(),
            self._plot("Density", "A bar's area is its share of the maxima.", plot.density),
        ]
        tail = partial(_tail, analysis, answer, self.fit.dist, "", self._likeliest)
        parts = [Part("The tail", tail), Part("Tests of fit", self._tests, verdict.untested)]
        if analysis.rivals:
            parts.append(Part("Other families", self._others, verdict.uncompared))
        return assembled([analysis.opening()], [estimates], *parts)

    def _likeliest(self, family: str) -> Fit:
        """With any loc or scale that the report's fit holds, but with xi free."""
        own = self.fit
        held = {name: float(value) for name, value in own.fixed.items() if name != "xi"}
        by_likelihood = estimation_of(own).method.maximises_likelihood
        if by_likelihood and family == own.family and "xi" not in own.fixed:
            return own
        return Model(family, fixed=held).fit(self.analysis.reading.sample(), "mle")

    def _others(self, section: Section) -> str:
        with comparing(self.analysis) as rivals:
            return self._comparison(rivals, section)


@dataclass(frozen=True)
class _Trend(RegressionReport):
    effects: ClassVar[dict[str, str]] = {
        "loc": "A term of loc that rises by 1 adds its coefficient to every return level.",
        "scale": "A term of log(scale) that rises by 1 multiplies the spread by exp(coefficient).",
    }
    against: ClassVar[tuple[str, str]] = (
        "Return levels against {}",
        "The levels that a maximum exceeds with a chance of 1 in 100, 10 and 2, with the data.",
    )
    residuals: ClassVar[str] = "Under the model, the residuals are a standard Gumbel's sample."
    few: ClassVar[str] = _FEW

    def _parts(self) -> list[Part]:
        *effect, tests, others = super()._parts()
        return [
            *effect,
            Part("The tail", self._tail),
            tests,
            *[others] * bool(self.analysis.rivals),
        ]

    def _predictions(self) -> Section:
        section = super()._predictions()
        if self._panels.covariates:
            section.notes.append(
                "Each level holds for its own conditions: a block like that exceeds it with a "
                "chance of 1 in T."
            )
        return section

    def _papers(self) -> list[Picture]:
        """None if there are too many conditions for a line each, as with a trend in time."""
        return [each for each in super()._papers() if each.svg]

    def _tail(self, section: Section) -> str:
        last = self.regression.at[-1:]
        where = printable(conditions.label(last[0]))
        dist = self.fit.predict(conditions.as_columns(last))
        return _tail(self.analysis, self._answer, dist, where, self._likeliest, section)

    def _likeliest(self, family: str) -> Fit:
        if self._dependence:
            raise DataError(f"{self._dependence} Judge xi by its interval.")
        if "xi" in self.fit.formulas:
            raise DataError("Here xi depends on the covariates: judge it by its coefficients.")
        return self.fit if family == self.fit.family else self.regression.fit(family)


def _tail(
    analysis: Analysis,
    answer: Answer,
    dist: Distribution,
    where: str,
    likeliest: Callable[[str], Fit],
    section: Section,
) -> str:
    """What the fit's xi means at the conditions `where`, and whether the data bear its sign out."""
    xi, end = (float(np.ravel(each)[0]) for each in (getattr(dist, "xi", 0), dist.ppf(1.0)))
    said = tail_verdict.meaning(xi, *answer.words.shown([end], answer.extent))
    if where and (xi < 0 or "xi" in analysis.fit.formulas):  # or else it holds everywhere
        said = f"At {where}: {said[0].lower()}{said[1:]}"
    section.lead = [said]
    try:
        with warnings.catch_warnings():  # on standard errors, which are not those shown
            warnings.simplefilter("ignore", IwjaxWarning)
            fits = {family: likeliest(family) for family in ("gumbel", "gev")}
        pvalue, count = nested_test(analysis, section, fits, _FEW)
    except FitError:
        section.lead.append(tail_verdict.untested(_NO_MAXIMUM))
    except IwjaxError as error:
        section.lead.append(tail_verdict.untested(str(error)))
    else:
        section.lead.append(tail_verdict.evidence(float(fits["gev"].params["xi"]), pvalue, count))
        section.notes.insert(0, "Both are fitted by maximum likelihood.")
    return " ".join(section.lead)
