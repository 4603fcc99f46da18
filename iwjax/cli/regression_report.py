"""What `iwjax report --model` shows: coefficients, predictions, tests and rival families."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import iwjax
from iwjax.cli import (
    conditions,
    fit_output,
    regression_output,
    regression_verdict,
    verdict,
)
from iwjax.cli.answers import Answer
from iwjax.cli.regression import Regression
from iwjax.cli.regression_pictures import Panels
from iwjax.cli.report_analysis import Analysis
from iwjax.cli.report_parts import LEVELS, Part, assembled, nested_test, tests_of_fit
from iwjax.errors import DataError, IwjaxError
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.estimators.results.summary import formula_lines
from iwjax.inference.hypotheses.comparison import resamples_for
from iwjax.inference.intervals.confint import Intervals
from iwjax.io.wording import printable
from iwjax.report.page import Picture, Section
from iwjax.report.table import Table

_MOST_DRAWN = 4  # covariates
_DEPENDENT = "The test takes the {} to be independent, and those of a cluster are not."


@dataclass(frozen=True)
class RegressionReport:
    """`analysis` holds the fit of `regression`, and the command's options."""

    analysis: Analysis
    regression: Regression
    # What the coefficients of a parameter's formula mean.
    effects: ClassVar[dict[str, str]] = {
        "scale": "A term of log(scale) that rises by 1 multiplies life by exp(coefficient)."
    }
    against: ClassVar[tuple[str, str]] = (
        "Life against {}",
        "The fitted 10% quantile (B10) and median, with the data.",
    )
    residuals: ClassVar[str] = (
        "Under the model, the Cox-Snell residuals are a unit exponential's sample."
    )
    few: ClassVar[str] = "few units failed"

    @property
    def fit(self) -> RegressionFit:
        assert isinstance(self.analysis.fit, RegressionFit)
        return self.analysis.fit

    def contents(self) -> tuple[list[str], list[Section]]:
        """The opening sentences and the sections. A part that does not apply says why."""
        opening = [
            regression_verdict.estimate(
                self._answer, formula_lines(self.fit), self.analysis.questions
            )
        ]
        return assembled(opening, [self._coefficients(), self._predictions()], *self._parts())

    def _parts(self) -> list[Part]:
        effect = Part("Effect of the covariates", self._effect, regression_verdict.unweighed)
        return [
            *([effect] if self._panels.covariates else []),
            Part("Tests of fit", self._tests, verdict.untested),
            Part("Other families", self._families, verdict.uncompared),
        ]

    @property
    def _dependence(self) -> str | None:
        """Why no test applies, if there are clusters."""
        if self.regression.reading.clusters is None:
            return None
        return _DEPENDENT.format(self.analysis.words.units)

    @cached_property
    def _intervals(self) -> Intervals | None:
        asked = self.analysis
        count = asked.interval_resamples
        return self.regression.intervals(self.fit, asked.ci, asked.level, count, asked.seed)

    @cached_property
    def _answer(self) -> Answer:
        return self.regression.answer(self.fit, self._intervals)

    @cached_property
    def _panels(self) -> Panels:
        return Panels(
            self.regression, self.fit, self._intervals, self.analysis.ci, self.analysis.level
        )

    def _coefficients(self) -> Section:
        fit, answer = self.fit, self._answer
        lead = [f"The {fit.family} distribution, fitted by {fit.method}."]
        lead += map(printable, regression_output.model_lines(fit))
        notes = list(map(printable, regression_output.coefficient_notes(fit, answer)))
        notes[:0] = [said for name, said in self.effects.items() if name in fit.formulas]
        zero = "An interval that crosses the line allows that its term has no effect."
        pictures = [Picture.of("Coefficients", zero, self._panels.coefficients)]
        cells = fit_output.estimates([answer])
        return Section("Coefficients", lead, cells, notes, pictures if fit.formulas else [])

    def _predictions(self) -> Section:
        regression, section = self.regression, Section("Predictions")
        section.table = regression_output.predictions(self._answer)
        section.notes = regression_output.prediction_notes(regression, self._answer)
        if covariates := regression.reading.covariates:
            example = conditions.example(covariates)
            section.lead = [printable(f"For other conditions, give them as in {example}.")]
        title, caption = self.against
        section.pictures = [
            Picture.of(
                printable(title.format(name)),
                caption,
                partial(self._panels.life_stress, name),
            )
            for name in self._panels.covariates[:_MOST_DRAWN]
        ]
        if self.analysis.questions.of_levels:
            levels = Picture.of("Return levels", LEVELS, self._panels.return_levels)
            section.pictures.insert(0, levels)
        return section

    def _effect(self, section: Section) -> str:
        fit, units = self.fit, self.analysis.words.units
        if self._dependence:
            raise DataError(f"{self._dependence} Judge each coefficient by its interval.")
        plain = iwjax.fit(self.regression.reading.sample(), family=fit.family)
        models = {"no covariates": plain, "this model": fit}
        pvalue, count = nested_test(self.analysis, section, models, self.few)
        section.lead = [f"The likelihood-ratio test against one distribution for all {units}."]
        return regression_verdict.effect(pvalue, count, units)

    def _papers(self) -> list[Picture]:
        near = "A good fit keeps each condition's points near its own line."
        return [Picture.of("Probability paper", near, self._panels.paper)]

    def _tests(self, section: Section) -> str:
        analysis, panels = self.analysis, self._panels
        diagonal = "A good fit keeps the points near the diagonal; the last few scatter widely."
        flat = "A trend in the means says that the formula has the wrong form."
        section.pictures = [*self._papers(), Picture.of("Residuals", diagonal, panels.residuals)]
        for name in panels.covariates[:_MOST_DRAWN]:
            title = printable(f"Residuals against {name}")
            section.pictures.append(
                Picture.of(title, flat, partial(panels.residuals, against=name))
            )
        count, reasons = resamples_for(self.fit.data, analysis.resamples)
        if self._dependence:
            count, reasons = 0, [self._dependence]
        if not count:
            raise DataError(" ".join([*reasons, "Judge the fit by the pictures of its residuals."]))
        test = iwjax.gof(self.fit, count, analysis.seed, resolution=analysis.resolution)
        section.lead = [self.residuals]
        section.table, pvalues = tests_of_fit(test)
        section.notes = [
            "A small p-value, such as one below 0.05, is evidence against the family or the "
            f"formulas. They are calibrated by refitting {count:,} resamples ({test.resampling})."
        ]
        said = verdict.tests(pvalues, count - int(test.failed), float(self.fit.data.events))
        return said + analysis.rounding(test)

    def _families(self, section: Section) -> str:
        own, fits = self.fit, [self.fit]
        for family in dict.fromkeys(name for name in self.analysis.rivals if name != own.family):
            try:
                fits.append(self.regression.fit(family))
            except IwjaxError as error:
                section.notes.append(printable(f"{family}: {error}"))
        fits.sort(key=lambda each: float(each.aic))
        section.lead = ["Each is fitted with the same formulas, and ranked by AIC."]
        section.table = self._ranking(fits)
        where = conditions.label(self.regression.at[0])
        if where:
            apart = "Families that agree on the data can be far apart beyond them."
            section.notes.insert(0, printable(f"The quantiles are at {where}. {apart}"))
        if self.regression.reading.clusters is not None:
            section.notes.append("AIC ignores the clusters, and so overstates the differences.")
        others = {each.family: each for each in fits if each is not own}
        rivals = [verdict.Rival(name, float(each.aic - own.aic)) for name, each in others.items()]
        said = verdict.standing(rivals)
        if not rivals:
            return said
        near = [others[each.family] for each in verdict.contenders(rivals)]
        name = self.analysis.questions.name(leading := self.analysis.questions.weighed[0])
        ours, *theirs = (self._quantiles(each)[leading.name] for each in (own, *near))
        return f"{said} {regression_verdict.stakes(self._answer, name, where, ours, theirs)}"

    def _ranking(self, fits: list[RegressionFit]) -> Table:
        rows = [
            [
                each.family,
                *(f"{x:.2f}" for x in (each.loglik, each.aic, each.aic - fits[0].aic, each.bic)),
                *self.analysis.words.shown(self._quantiles(each).values(), self._answer.extent),
            ]
            for each in fits
        ]
        header = ["family", "loglik", "AIC", "above the best", "BIC", *self._quantiles(fits[0])]
        return Table(header, rows)

    def _quantiles(self, fit: RegressionFit) -> dict[str, float]:
        """The stated ones among the predictions, at the first conditions."""
        dist = fit.predict(conditions.as_columns(self.regression.at[:1]))
        stated = (q for q in self.analysis.questions.stated if q.name in self.regression.quantities)
        return {each.name: float(each(dist)[0]) for each in stated}
