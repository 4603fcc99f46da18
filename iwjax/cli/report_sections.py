"""What `iwjax report` shows: the tables of `fit` and `compare`, the tests, and the plots."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import iwjax
from iwjax.cli import compare, fit_output
from iwjax.cli.output import printable
from iwjax.distributions import FAMILIES
from iwjax.engine.random import Stream
from iwjax.errors import IwjaxError, check_choice
from iwjax.estimators.result import Fit
from iwjax.inference.comparison import (
    DEFAULT_FAMILIES,
    _resamples,
    checked,
    comparison,
)
from iwjax.inference.goodness import NAMES
from iwjax.io.reading import Reading
from iwjax.report import figures, plot
from iwjax.report.fitted import is_large
from iwjax.report.page import Picture, Section, Table

_QUANTILES = (0.1, 0.5, 0.9, 0.99)


@dataclass(frozen=True)
class Contents:
    reading: Reading
    fit: Fit
    rivals: list[str] | None
    ci: str
    level: float
    resamples: int | None
    seed: int

    def sections(self) -> list[Section]:
        """A part that does not apply to these data says why."""
        for name in self.rivals or ():
            check_choice("--rival", name, FAMILIES)
        read = Section("Data", list(map(printable, self.reading.description.split("\n"))))
        found = [read, self._estimates()]
        for title, fill in (
            ("Tests of fit", self._tests),
            ("Risk and extremes", self._risks),
            ("Uncertainty", self._uncertainty),
            ("Other families", self._comparison),
        ):
            found.append(section := Section(title))
            try:
                fill(section)
            except IwjaxError as error:
                section.lead.append(f"Not available. {error}")
        return found

    def _plot(self, title: str, caption: str, function: Any, band: bool = False) -> Picture:
        options = figures.band_options(self.fit, self.ci, self.level) if band else {}
        panel = partial(function, self.fit, label=self.reading.label, **options)
        return Picture.of(title, caption, panel)

    def _estimates(self) -> Section:
        fit, intervals = self.fit, None
        derived = {f"quantile({q})": lambda dist, q=q: dist.ppf(q) for q in _QUANTILES}
        if self.ci != "none":
            count = self.resamples or 9999
            intervals = iwjax.confint(fit, self.ci, self.level, count, self.seed, of=derived)
        records = fit_output.records(fit, intervals, derived, None)
        lead = [f"The {fit.family} distribution, fitted by {fit.method}."]
        return Section(
            "Estimates",
            [*lead, *filter(None, [fit_output.parameterisation(fit)])],
            Table(fit_output.header_of(records[0]), fit_output.cells_of(records[0])),
            [
                "quantile(p): the time by which the share p has failed",
                *fit_output.totals(records[0]),
                *fit_output.provenance(records),
            ],
            [
                self._plot("Distribution", "The fit against the data.", plot.cdf, band=True),
                self._plot("Density", "A bar's area is its share of the units.", plot.density),
            ],
        )

    def _tests(self, section: Section) -> None:
        straight = "Data from an inverse Weibull distribution lie near a straight line."
        diagonal = "A good fit keeps the points near the diagonal; the last few scatter widely."
        section.pictures = [
            self._plot("Probability paper", straight, plot.probability_paper, band=True),
            self._plot("Quantiles", diagonal, plot.qq, band=True),
        ]
        count, reasons = _resamples(self.fit.data, self.resamples)
        if not count:
            section.lead = reasons
            return
        if self.resamples is None and not is_large(self.fit) and "loc" not in self.fit.params:
            count = 9999
        test = iwjax.gof(self.fit, count, self.seed)
        rows = [
            [name, f"{test.statistic[key]:.4f}", compare.pvalue(test.pvalue[key])]
            for key, name in NAMES.items()
        ]
        section.table = Table(["", "statistic", "p-value"], rows)
        section.notes = [
            "A small p-value, such as one below 0.05, is evidence against the distribution. They "
            f"are calibrated by refitting {count:,} resamples ({test.resampling})."
        ]

    def _risks(self, section: Section) -> None:
        left, title = "The mean life left to a unit that has reached each age.", "Residual life"
        life = Picture(title, "The fit has no mean, so its residual life is infinite.", None)
        if math.isfinite(self.fit.dist.mean()):
            life = self._plot(title, left, plot.residual_life)
        levels = "The level exceeded once in so many observations: years, for annual maxima."
        section.pictures = [
            self._plot("Hazard", "The failure rate of the units that reach each age.", plot.hazard),
            self._plot("Return levels", levels, plot.return_levels, band=True),
            life,
        ]

    def _uncertainty(self, section: Section) -> None:
        regions = "Joint confidence regions, from the likelihood ratio's large-sample law."
        section.pictures = [Picture.of("Likelihood", regions, partial(plot.likelihood, self.fit))]
        if self.resamples is None and is_large(self.fit):
            reason = "At this size it is slow: name a number of resamples for it."
            section.pictures.append(Picture("Bootstrap", reason, None))
            return

        def spread(ax: Any) -> None:
            boot = iwjax.bootstrap(self.fit, self.resamples or 1999, seed=self.seed)
            name, value = next(iter(self.fit.params.items()))
            plot.bootstrap(boot, name, estimate=value, confidence_level=self.level, ax=ax)

        section.pictures.append(Picture.of("Bootstrap", "The estimate over resamples.", spread))

    def _comparison(self, section: Section) -> None:
        data, stream = self.fit.data, Stream.from_seed(self.seed).for_batch(())
        families = [*(self.rivals or DEFAULT_FAMILIES), self.fit.family]
        found = checked(comparison(data, families, 0.99, None, self.resamples, stream))
        section.lead = ["Each is fitted by maximum likelihood with loc = 0, and ranked by AIC."]
        section.table, section.notes = Table(*compare.cells(found)), compare.remarks(found)
        body, tail = figures.of_models([each.fit for each in found.candidates], self.reading.label)
        apart = "Families that agree on the data can be far apart beyond them."
        section.pictures = [
            Picture.of("Distributions", "The best AIC has the thick line.", body),
            Picture.of("Tails", apart, tail),
        ]
        title, hint = "Variation and skewness", "Only a hint: a sample understates a heavy tail."
        chart = Picture(title, "A sample's moments need complete data.", None)
        if data.kind == "complete" and not data.truncated:
            chart = Picture.of(title, hint, partial(plot.moment_ratios, data))
        section.pictures.append(chart)
