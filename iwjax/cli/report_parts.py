"""The parts of a report that may not apply, and the likelihood-ratio test that two of them make."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import iwjax
from iwjax.cli import compare_command
from iwjax.cli.report_analysis import Analysis
from iwjax.errors import IwjaxError
from iwjax.estimators.results.digits import format_values
from iwjax.estimators.results.fit import Fit
from iwjax.inference.hypotheses.goodness import NAMES, GoodnessOfFit
from iwjax.plots.fitted import is_large
from iwjax.report.page import Section
from iwjax.report.table import Table
from iwjax.sampling.resampling import has_whole_counts

LEVELS = "The level exceeded once in so many values, on average: years, for annual maxima."


class Part(NamedTuple):
    """`fill` fills the section, and may return sentences for the opening. If it raises, `without`
    makes them of the reason."""

    title: str
    fill: Callable[[Section], str | None]
    without: Callable[[str], str] | None = None


def assembled(
    opening: list[str], sections: list[Section], *parts: Part
) -> tuple[list[str], list[Section]]:
    """The opening and the sections, with these parts. One that does not apply says why."""
    for title, fill, without in parts:
        sections = [*sections, section := Section(title)]
        try:
            said = fill(section)
        except IwjaxError as error:
            said = without(str(error)) if without else None
            section.lead.append(f"Not available. {error}")
        opening = [*opening, said] if said else opening
    return opening, sections


def nested_test(
    analysis: Analysis, section: Section, fits: Mapping[str, Fit], few: str
) -> tuple[float, int]:
    """Give the section the test of the first fit against the second.

    Returns the p-value and the number of resamples. `few` says when the chi-squared law fails.
    """
    smaller, larger = fits.values()
    count = analysis.resamples
    if count is None:
        count = 0 if is_large(larger) else 999
    count *= has_whole_counts(larger.data)
    test = iwjax.lr_test(smaller, larger, count, analysis.seed)
    pvalue = float(test.pvalue if count else test.pvalue_asymptotic)
    outcomes = ["", ""], [f"{test.statistic:.2f}", compare_command.pvalue(pvalue)]
    rows = [
        [name, f"{len(each.params)}", f"{each.loglik:.2f}", f"{each.aic:.2f}", *cells]
        for (name, each), cells in zip(fits.items(), outcomes, strict=True)
    ]
    section.table = Table(["", "parameters", "loglik", "AIC", "statistic", "p-value"], rows)
    section.notes = [
        f"The p-value is calibrated by refitting {count:,} resamples ({test.resampling})."
        if count
        else f"The p-value is the chi-squared law's, which is too small if {few}."
    ]
    return pvalue, count


def tests_of_fit(test: GoodnessOfFit) -> tuple[Table, dict[str, float]]:
    """Return the table of the tests, and their p-values by name."""
    pvalues = {name: float(test.pvalue[key]) for key, name in NAMES.items()}
    statistics = format_values(float(test.statistic[key]) for key in NAMES)
    columns = (pvalues, statistics, map(compare_command.pvalue, pvalues.values()))
    return Table(["", "statistic", "p-value"], list(map(list, zip(*columns, strict=True)))), pvalues
