"""What the report of one sample and the report of groups both compute."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

import iwjax
from iwjax.cli import answers, derived, fit_output, verdict
from iwjax.cli.report_questions import Questions
from iwjax.cli.vocabulary import Vocabulary, words_for
from iwjax.data.rounding import Resolution, grid_for
from iwjax.estimators.estimation import estimations_in
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.inference.hypotheses import ties
from iwjax.inference.hypotheses.goodness import GoodnessOfFit
from iwjax.inference.intervals.confint import Intervals
from iwjax.io.reading import Reading
from iwjax.io.wording import listing

if TYPE_CHECKING:
    from iwjax.report.page import Section

_MANY_GROUPS = 50


@dataclass(frozen=True)
class Analysis:
    """A fit, with the command's options. `resamples` is None unless the user named a number."""

    reading: Reading
    fit: Fit
    quantities: Mapping[str, derived.Derived]
    questions: Questions
    rivals: Sequence[str]
    ci: str
    level: float
    resamples: int | None
    resolution: Resolution
    seed: int

    @property
    def words(self) -> Vocabulary:
        return words_for(self.fit.family)

    @property
    def interval_resamples(self) -> int:
        """Fewer where each is dear: for many groups, and for the GEV, whose support moves."""
        dear = len(self.reading.groups or ()) > _MANY_GROUPS or self.words.of_maxima
        return self.resamples or (999 if dear else 9999)

    @cached_property
    def intervals(self) -> Intervals | None:
        if self.ci == "none":
            return None
        count = self.interval_resamples
        return iwjax.confint(self.fit, self.ci, self.level, count, self.seed, of=self.quantities)

    @cached_property
    def answers(self) -> list[answers.Answer]:
        return answers.of_fit(self.fit, self.intervals, self.quantities, self.reading.groups)

    @property
    def is_shifted(self) -> bool:
        """Whether the support starts anywhere but at a known 0, as the rivals' does."""
        if self.words.of_maxima:
            return False
        return "loc" in self.fit.params or bool(np.any(estimation_of(self.fit).known["loc"] != 0))

    @property
    def differs_from_rivals(self) -> bool:
        """Whether the model is more, or less, than its family as `compare` fits it."""
        return self.is_shifted or bool(self.fit.fixed)

    @property
    def rivals_loc(self) -> str:
        """The clause, if any is needed, on where the rivals start."""
        starting = [name for name in self.rivals if not words_for(name).of_maxima]
        if self.words.of_maxima or len(starting) < len(self.rivals):
            return f", {listing(starting, 11)} with loc = 0" if starting else ""
        return " with loc = 0"

    def opening(self) -> str:
        """The first paragraph, on the estimate of one sample or on those of the groups."""
        found, asked = self.answers, self.questions
        said = (
            verdict.groups(found, asked)
            if self.reading.groups
            else verdict.estimate(found[0], asked)
        )
        return " ".join([said, *verdict.return_period_hint(found, asked)])

    def estimates(self) -> "Section":
        """The table of `iwjax fit`, with its notes."""
        from iwjax.report.page import Section  # and with it matplotlib, which is slow to import

        fit, found = self.fit, self.answers
        lead = [f"The {fit.family} distribution, fitted by {fit.method}."]
        notes = fit_output.cautions([each for each in found if each.ok])
        notes += self.words.explained(self.quantities.values())
        return Section(
            "Estimates",
            [*lead, *filter(None, [fit_output.parameterisation(fit)])],
            fit_output.estimates(found),
            [*notes, *fit_output.totals(found), *fit_output.provenance(found)],
        )

    def rounding(self, test: GoodnessOfFit) -> str:
        """What to add to a verdict on rounded data."""
        said = ""
        if rounded := ties.described(test.resolution):
            said = f" The tests use resamples{rounded.removeprefix(',')}."
        for part in estimations_in(estimation_of(self.fit)):
            grid = grid_for(part.sample, self.resolution, part.model.space.floor(part.known))
            if ties.cautions(part.sample, grid, self.resolution):
                return said + " But tied values put the p-values in doubt: see the warnings."
        return said

    def choice(self, rivals: Sequence[tuple[verdict.Rival, Fit]]) -> str:
        """The sentences on these rivals. Only the contenders' quantiles are computed."""
        near = verdict.contenders([rival for rival, _ in rivals])

        def completed(rival: verdict.Rival, fit: Fit) -> verdict.Rival:
            if rival not in near or rival.answers:
                return rival
            found = (np.ravel(each(fit.dist)) for each in self.questions.weighed)
            return rival._replace(answers=[x[np.ravel(self.fit.ok)].tolist() for x in found])

        whole = [completed(*each) for each in rivals]
        said = verdict.choice(whole, self.answers, self.questions)
        said += " The rivals have loc = 0." * self.is_shifted
        said += " The rivals have no fixed parameter." * bool(self.fit.fixed)
        return " ".join([said, *verdict.lighter_tail(whole, self.answers, self.questions)])
