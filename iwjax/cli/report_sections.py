"""What `iwjax report` shows of one sample: the estimates, tests, rival families and plots."""

import math
from dataclasses import dataclass
from functools import partial

from matplotlib.axes import Axes

import iwjax
from iwjax import plots as plot
from iwjax.cli import compare_command, verdict
from iwjax.cli.report_analysis import Analysis
from iwjax.cli.report_parts import LEVELS, Part, assembled, tests_of_fit
from iwjax.cli.report_questions import share_below
from iwjax.cli.report_rivals import Rivals
from iwjax.engine import progress
from iwjax.errors import DataError
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.inference.hypotheses.comparison import Comparison, checked, resamples_for
from iwjax.inference.hypotheses.goodness import NAMES
from iwjax.plots import figures
from iwjax.plots.fitted import is_large
from iwjax.report.page import Picture, Section


@dataclass(frozen=True)
class SampleReport:
    analysis: Analysis

    @property
    def fit(self) -> Fit:
        return self.analysis.fit

    def contents(self, rivals: Rivals) -> tuple[list[str], list[Section]]:
        """The opening sentences and the sections. A part that does not apply says why."""
        estimates = self.analysis.estimates()
        estimates.pictures = [
            self._plot("Distribution", "The fit against the data.", plot.cdf, band=True),
            self._plot("Density", "A bar's area is its share of the units.", plot.density),
        ]
        if self.analysis.questions.of_levels:
            estimates.pictures.insert(0, self._return_levels())
        return assembled(
            [self.analysis.opening()],
            [estimates],
            Part("Tests of fit", self._tests, verdict.untested),
            Part("Risk", self._risks),
            Part("Uncertainty", self._uncertainty),
            Part("Other families", partial(self._comparison, rivals), verdict.uncompared),
        )

    def _plot(self, title: str, caption: str, draw: figures.Panel, band: bool = False) -> Picture:
        if band:
            draw = figures.banded(draw, self.fit, self.analysis.ci, self.analysis.level)
        return Picture.of(
            title, caption, partial(draw, self.fit, label=self.analysis.reading.label)
        )

    def _return_levels(self) -> Picture:
        return self._plot("Return levels", LEVELS, plot.return_levels, band=True)

    def _tests(self, section: Section) -> str:
        diagonal = "A good fit keeps the points near the diagonal; the last few scatter widely."
        straight = "On this paper the fit is a straight line. A good fit keeps the points near it."
        section.pictures = [
            self._plot("Probability paper", straight, plot.probability_paper, band=True),
            self._plot("Quantiles", diagonal, plot.qq, band=True),
        ]
        count, reasons = resamples_for(self.fit.data, self.analysis.resamples)
        if not count:
            section.lead = reasons
            return verdict.untested(" ".join(reasons))
        if (
            self.analysis.resamples is None
            and not is_large(self.fit)
            and "loc" not in self.fit.params
        ):
            count = 9999
        test = iwjax.gof(self.fit, count, self.analysis.seed, resolution=self.analysis.resolution)
        section.table, pvalues = tests_of_fit(test)
        section.notes = [
            "A small p-value, such as one below 0.05, is evidence against the distribution. They "
            f"are calibrated by {'refitting ' * bool(self.fit.params)}{count:,} resamples "
            f"({test.resampling})."
        ]
        said = verdict.tests(pvalues, count - int(test.failed), float(self.fit.data.events))
        return said + self.analysis.rounding(test)

    def _risks(self, section: Section) -> None:
        left, title = "The mean life left to a unit that has reached each age.", "Residual life"
        life = Picture(title, "The fit has no mean, so its residual life is infinite.", None)
        if math.isfinite(self.fit.dist.mean()):
            life = self._plot(title, left, plot.residual_life)
        rate = "The failure rate of the units that reach each age."
        section.pictures = [self._plot("Hazard", rate, plot.hazard), life]

    def _uncertainty(self, section: Section) -> None:
        if not self.fit.params:
            raise DataError("Every parameter is fixed, so nothing was estimated.")
        regions = "Joint confidence regions, from the likelihood ratio's large-sample law."
        section.pictures = [Picture.of("Likelihood", regions, partial(plot.likelihood, self.fit))]
        if self.analysis.resamples is None and is_large(self.fit):
            reason = "At this size it is slow: add --resamples 999 to draw it."
            section.pictures.append(Picture("Bootstrap", reason, None))
            return

        def spread(ax: Axes) -> None:
            boot = iwjax.bootstrap(
                self.fit, self.analysis.resamples or 1999, seed=self.analysis.seed
            )
            name = next(iter(self.fit.params))
            value = float(self.fit.params[name])
            plot.bootstrap(boot, name, estimate=value, confidence_level=self.analysis.level, ax=ax)

        section.pictures.append(Picture.of("Bootstrap", "The estimate over resamples.", spread))

    def _comparison(self, rivals: Rivals, section: Section) -> str:
        analysis, data = self.analysis, estimation_of(self.fit).sample
        with progress.doing("Comparing families"):
            body, tail = figures.of_models(rivals.fits(), analysis.reading.label)
            apart = "Families that agree on the data can be far apart beyond them."
            pictures = [
                Picture.of("Distributions", "The best AIC has the thick line.", body),
                Picture.of("Tails", apart, tail),
            ]
            found = rivals.compared.result()
        if not found.candidates[0].fit.ok and analysis.is_shifted:
            raise DataError("The rivals have loc = 0, and with that none fits these data.")
        checked(found)
        section.lead = [
            f"Each is fitted by maximum likelihood{analysis.rivals_loc}, and ranked by AIC."
        ]
        if analysis.differs_from_rivals:
            own = "own loc" if analysis.is_shifted else "fixed values"
            section.lead.append(f"The fit above, with its {own}, has AIC {self.fit.aic:.2f}.")
        section.table, section.notes = compare_command.cells(found), compare_command.remarks(found)
        title, hint = "Variation and skewness", "Only a hint: a sample understates a heavy tail."
        chart = Picture(title, "A sample's moments need complete data.", None)
        if data.kind == "complete" and not (data.truncated or analysis.words.of_maxima):
            chart = Picture.of(title, hint, partial(plot.moment_ratios, data))
        section.pictures = pictures if analysis.words.of_maxima else [*pictures, chart]
        return analysis.choice(self._rivals(found))

    def _rivals(self, found: Comparison) -> list[tuple[verdict.Rival, Fit]]:
        fitted = {each.fit.family: each for each in found.candidates if each.fit.ok}
        own = fitted.pop(self.fit.family, None)
        # Families are compared at their best, whichever method made the report's fit.
        ours = (
            own.numbers["aic"]
            if own and not self.analysis.differs_from_rivals
            else float(self.fit.aic)
        )
        if own and self.fit.fixed:
            fitted[verdict.unrestricted(self.fit.family)] = own
        rivals, shares = [], [share_below(each) for each in self.analysis.questions.weighed]
        for family, each in fitted.items():
            rejected = any(each.numbers[f"{key}_pvalue"] <= verdict.SIZE for key in NAMES)
            answers = (
                [[each.quantiles[p]] for p in shares] if set(shares) <= set(each.quantiles) else []
            )
            rival = verdict.Rival(family, each.numbers["aic"] - ours, answers, rejected)
            rivals.append((rival, each.fit))
        return rivals
