"""What `iwjax report --by` shows: the groups side by side, their tests, and the rival families."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

import iwjax
from iwjax.cli import compare_command, fit_output, verdict
from iwjax.cli.report_analysis import Analysis
from iwjax.data.batches import pooled
from iwjax.data.sample import Sample
from iwjax.errors import FitError, IwjaxError
from iwjax.estimators.choice import choose
from iwjax.estimators.fitting import failure, fit_quietly
from iwjax.estimators.methods.likelihoods import MaximumLikelihood
from iwjax.estimators.results.digits import format_rows
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.inference.hypotheses.comparison import resamples_for
from iwjax.io.wording import listing, printable
from iwjax.plots import figures
from iwjax.report.page import Picture, Section
from iwjax.report.table import Table

_MOST_TESTED = 200_000  # units in all groups, unless a number of resamples is named
_FEWEST_FAILURES = 5  # in a group: with fewer, AIC finds differences that are not there


@dataclass(frozen=True)
class GroupReport:
    analysis: Analysis

    def contents(self) -> tuple[list[str], list[Section]]:
        """The opening sentences and the sections. Raises `FitError` if no group has an estimate."""
        fit = self.analysis.fit
        if not np.any(fit.ok):
            raise FitError(f"No group has an estimate. For the first: {failure(fit[0])}")
        pvalues, tested = self._tests()
        families, chosen = self._families()
        opening = [
            " ".join([self.analysis.opening(), *self._difference()]),
            tested,
            chosen,
        ]
        return opening, [self._overview(pvalues), self.analysis.estimates(), families]

    @property
    def _names(self) -> Sequence[str]:
        return self.analysis.reading.groups or ()

    def _overview(self, pvalues: Sequence[float]) -> Section:
        """A row for each group, and the pictures."""
        found, fit = self.analysis.answers, self.analysis.fit
        word = self.analysis.questions.name(leading := self.analysis.questions.weighed[0])
        shown = [*fit.params, leading.name]
        rows = []
        for each, pvalue in zip(found, pvalues, strict=True):
            row = fit_output.group_cells(each)
            if each.ok:
                numbers = format_rows(each.rows[name] for name in shown)
                row += [n.estimate + ("" if n.error == "-" else f" ± {n.error}") for n in numbers]
                far = leading.name in each.record["beyond_data"]
                marks = ["on a boundary"] * bool(each.boundary) + [f"{word} {fit_output.FAR}"] * far
                row += [compare_command.pvalue(pvalue), "; ".join(marks)]
            rows.append(row if each.ok else [*row, printable(each.record["message"] or "")])
        header = [*fit_output.group_header(self.analysis.words), *fit.params, word, "p-value", ""]
        notes = ["±: one standard error. p-value: of the calibrated Anderson-Darling test of fit."]
        table = Table(header, rows, (0, len(header) - 1))
        return Section("Groups", [], table, notes, self._pictures())

    def _pictures(self) -> list[Picture]:
        analysis, names = self.analysis, self._names
        curves = figures.of_groups(analysis.fit, None, names, analysis.reading.label)[0]
        near = "A good fit keeps each group's points near its own line."
        pictures = [
            Picture.of("Distributions", "Each group's fit.", curves),
            Picture.of("Probability paper", near, partial(curves, show="paper")),
        ]
        for name in analysis.answers[0].rows:
            values = [float(each.rows[name].estimate) for each in analysis.answers]
            signed = analysis.words.of_maxima
            panel = partial(figures.by_group, name, values, analysis.intervals, names, signed)
            far = sum(name in each.record["beyond_data"] for each in analysis.answers)
            caption = "Each group's estimate" + (f", {fit_output.FAR} in {far:,}." if far else ".")
            pictures.append(Picture.of(name, caption, panel))
        return pictures

    def _tests(self) -> tuple[list[float], str]:
        """Each group's p-value, and the sentence on them."""
        fit, asked = self.analysis.fit, self.analysis.resamples
        unknown = [math.nan] * len(self._names)
        count, reasons = resamples_for(fit.data[int(np.argmax(fit.data.n * fit.ok))], asked)
        if count and asked is None and fit.data.n.sum() > _MOST_TESTED:
            count, reasons = 0, ["At this size the p-values are slow: add --resamples 199."]
        if not count:
            return unknown, verdict.untested(" ".join(reasons))
        try:
            test = iwjax.gof(fit, count, self.analysis.seed, resolution=self.analysis.resolution)
        except IwjaxError as error:
            return unknown, verdict.untested(str(error))
        pvalues = test.pvalue["ad"].tolist()
        said = verdict.group_tests(dict(zip(self._names, pvalues, strict=True)), count)
        return pvalues, said + self.analysis.rounding(test)

    def _families(self) -> tuple[Section, str]:
        """The families ranked by their AIC over the groups, and the sentences on that."""
        own = self.analysis.fit
        ok, sample = np.asarray(own.ok), estimation_of(own).sample
        fits = {name: _likeliest(sample, name) for name in self.analysis.rivals}
        if own.fixed:
            fits[verdict.unrestricted(own.family)] = _likeliest(sample, own.family)
        if estimation_of(own).method.maximises_likelihood or self.analysis.differs_from_rivals:
            fits[own.family] = own
        elif own.family not in fits:
            fits[own.family] = _likeliest(sample, own.family)
        aics = {name: fit.aic[ok] for name, fit in fits.items() if np.all(fit.ok, where=ok)}
        ours = aics.get(own.family, own.aic[ok]).sum()
        ranked = sorted(aics, key=lambda name: aics[name].sum())
        least = np.min([own.aic[ok], *aics.values()], 0)
        rows = [
            [name, f"{aics[name].sum():.2f}", f"{np.sum(aics[name] == least):,}"] for name in ranked
        ]
        lead = (
            f"Each rival is fitted to every group by maximum likelihood{self.analysis.rivals_loc}. "
            "The AIC is summed over the groups that have an estimate above."
        )
        notes = []
        if left_out := [name for name in fits if name not in aics]:
            notes.append(f"Left out, having no estimate in some group: {listing(left_out, 11)}.")
        table = Table(["family", "AIC", "groups where best"], rows)
        rivals = [
            (verdict.Rival(name, float(aics[name].sum() - ours)), fits[name])
            for name in ranked
            if name != own.family
        ]
        return Section("Other families", [lead], table, notes), self.analysis.choice(rivals)

    def _difference(self) -> list[str]:
        """The sentence on one fit to the groups together, if they can be compared with it."""
        fit = self.analysis.fit
        used = np.asarray(fit.ok & (fit.data.events >= _FEWEST_FAILURES))
        source = estimation_of(fit)
        if not source.method.maximises_likelihood or used.sum() < 2:
            return []
        known = {name: values[0] for name, values in source.known.items()}
        together, _ = fit_quietly(source.estimator, pooled(source.sample, used), known)
        some = (
            f"{used.sum():,} groups with at least {_FEWEST_FAILURES} {self.analysis.words.events}"
        )
        which = "groups" if used.all() else some
        gap = float(together.aic - fit.aic[used].sum())
        return [verdict.difference(which, gap)] if together.ok else []


def _likeliest(groups: Sample, family: str) -> Fit:
    estimator, known = choose(MaximumLikelihood(), family)
    return fit_quietly(estimator, groups, known)[0]
