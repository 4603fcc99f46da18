"""A report: the list of its sections, and what each holds."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from iwjax.data.batches import pooled
from iwjax.data.rounding import grid_for
from iwjax.engine import pytrees
from iwjax.errors import DataError, FitError, IwjaxError, collecting_warnings, warn
from iwjax.estimators import fitting
from iwjax.estimators.estimation import estimations_in
from iwjax.estimators.results.digits import format_rows, format_values
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.summary import formula_lines
from iwjax.inference.hypotheses import ties
from iwjax.inference.hypotheses.comparison import resamples_for
from iwjax.inference.hypotheses.goodness import NAMES, GoodnessOfFit, gof
from iwjax.inference.hypotheses.likelihood_ratio import lr_test
from iwjax.io.wording import printable
from iwjax.plots.fitted import is_large
from iwjax.report import Report, ahead, makeup, pictures, rivals, tabulating, verdict
from iwjax.report.analysis import Analysis
from iwjax.report.page import Picture, Section, TextTable, render
from iwjax.report.verdict import (
    TAIL_UNTESTED,
    UNCOMPARED,
    UNCOUNTED,
    UNFORECAST,
    UNTESTED,
    UNWEIGHED,
)
from iwjax.report.vocabulary import FAR, TAIL_FAMILIES, TAIL_INDEX, as_columns, label, parts_of
from iwjax.sampling.resampling import has_whole_counts

_MOST_TESTED = 200_000  # units in all groups, unless a number of resamples is named
_OF_SYSTEM = "The tests are of the system's lifetimes, and not of each mode's."
_FEWEST_FAILURES = 5  # in a group: with fewer, AIC finds differences that are not there


class Topic(NamedTuple):
    """A section that a report may have.

    Attributes:
        applies: Says whether a report of this analysis has the section at all.
        draw: Returns the section's pictures.
        fill: Fills in the rest, and may return a paragraph for the verdict.
        without: What the verdict says if either raises an `IwjaxError`. The section then keeps
            what it has, and gives the reason.
    """

    title: str
    applies: Callable[[Analysis], object]
    draw: Callable[[Analysis], list[Picture]] = lambda _: []
    fill: Callable[[Analysis, Section], str | None] = lambda *_: None
    without: str = ""


def assembled(
    analysis: Analysis,
    title: str,
    description: str = "",
    unit: str | None = None,
    warned: Sequence[str] = (),
) -> Report:
    """Returns the report. Raises if the fit has no estimate, or the intervals asked for fail.

    `description` says how the data were read, and `warned` has the warnings that the fit gave.
    """
    fit, sections = analysis.fit, []
    if not np.any(fit.ok):
        if analysis.groups:
            raise FitError(f"No group has an estimate. For the first: {fitting.failure(fit[0])}")
        raise fitting.failure(fit)
    with collecting_warnings() as more, rivals.comparing(analysis.with_usual()) as analysis:
        opening = [_opening(analysis)]
        for name, applies, draw, fill, without in TOPICS:
            if name in analysis.words.left_out or not applies(analysis):
                continue
            sections.append(section := Section(name))
            try:
                section.pictures = draw(analysis)
                said = fill(analysis, section)
            except IwjaxError as error:
                said = f"{without} {error}" if without else None
                section.lead.append(f"Not available. {error}")
            opening += filter(None, [said])
    if unit:
        opening[0] += f" {analysis.words.values.capitalize()} are in {unit}."
    if cautions := list(dict.fromkeys([*warned, *more])):
        sections.insert(0, Section("Warnings", cautions))
    if description:
        sections.insert(0, Section("Data", list(map(printable, description.split("\n")))))
    for caution in cautions:
        warn(caution)
    pages = (render(printable(title), sections, opening, each).decode() for each in (False, True))
    return Report("\n\n".join(opening), *pages)


def _opening(analysis: Analysis) -> str:
    """Returns the verdict's first paragraph, on the estimates."""
    found, questions = analysis.answers, analysis.questions
    if analysis.regressed:
        return verdict.predictions(found[0], formula_lines(analysis.fit), questions)
    hint = verdict.return_period_hint(found, questions, analysis.spelt)
    if analysis.groups:
        return " ".join([verdict.groups(found, questions), *hint, *_difference(analysis)])
    return " ".join([verdict.estimate(found[0], questions), *hint])


def _difference(analysis: Analysis) -> list[str]:
    """Returns the sentence on one fit to the groups together, if they can be compared with it."""
    fit, source = analysis.fit, estimation_of(analysis.fit)
    used = np.asarray(fit.ok & (fit.data.events >= _FEWEST_FAILURES))
    are_alike = all(len(np.unique(values)) == 1 for values in source.known.values())
    can_pool = are_alike and source.model.sampling.has_usual_likelihood and used.sum() > 1
    if not (can_pool and source.method.maximises_likelihood):
        return []
    known = {name: values[0] for name, values in source.known.items()}
    sample = pytrees.replace(pooled(source.sample, used), scheme=None)  # it was no one test
    together, _ = fitting.fit_quietly(source.estimator, sample, known)
    some = f"{used.sum():,} groups with at least {_FEWEST_FAILURES} {analysis.words.events}"
    gap = float(together.aic - fit.aic[used].sum())
    return [verdict.difference("groups" if used.all() else some, gap)] if together.ok else []


def _groups(analysis: Analysis, section: Section) -> str:
    fit, names, leading = analysis.fit, analysis.groups or (), analysis.questions.weighed[0]
    try:
        test, count = _tested(analysis)
        pvalues = test.pvalue["ad"].tolist()
        said = verdict.group_tests(dict(zip(names, pvalues, strict=True)), count)
        said += _rounding(analysis, test)
    except IwjaxError as error:
        pvalues, said = [math.nan] * len(names), f"{UNTESTED} {error}"
    word, rows = analysis.questions.name(leading), []
    for each, pvalue in zip(analysis.answers, pvalues, strict=True):
        rows.append(row := [*tabulating.group_cells(each).values()])
        if not each.ok:
            row.append(printable(each.record["message"] or ""))
            continue
        numbers = format_rows(each.rows[name] for name in (*fit.params, leading.name))
        row += [n.estimate + ("" if n.error == "-" else f" ± {n.error}") for n in numbers]
        far = leading.name in each.record["beyond_data"]
        marks = ["on a boundary"] * bool(each.boundary) + [f"{word} {FAR}"] * far
        row += [tabulating.pvalue(pvalue), "; ".join(marks)]
    header = [*tabulating.group_cells(analysis.answers[0]), *fit.params, word, "p-value", ""]
    section.table = TextTable(header, rows, (0, len(header) - 1))
    section.notes = [
        "±: one standard error. p-value: of the calibrated Anderson-Darling test of fit."
    ]
    return said


def _estimates(analysis: Analysis, section: Section) -> None:
    """Fills the section with the table of `iwjax fit`, and its notes."""
    fit, found = analysis.fit, analysis.answers
    heading = f"The {fit.family} distribution, fitted by {fit.method}."
    section.lead = [heading, *tabulating.model_lines(analysis)]
    section.table = tabulating.estimates(found)
    fitted = [each for each in found if each.ok]
    section.notes = [said for name, said in analysis.words.effects.items() if name in fit.formulas]
    section.notes += tabulating.cautions(fitted)
    section.notes += [] if analysis.regressed else tabulating.meanings(analysis)
    section.notes += tabulating.closing_notes(analysis)


def _predictions(analysis: Analysis, section: Section) -> None:
    section.table = tabulating.predictions(analysis.answers[0])
    section.notes = tabulating.prediction_notes(analysis)
    if analysis.covariates:
        example = analysis.spelt("at", {k: x.item(0) for k, x in analysis.covariates.items()})
        section.lead = [printable(f"For other conditions, give them as in {example}.")]
        section.notes += analysis.words.prediction_notes


def _effect(analysis: Analysis, section: Section) -> str:
    units = analysis.words.units
    _require_independence(analysis, "Judge each coefficient by its interval.")
    plain = fitting.fit(analysis.fit.data, family=analysis.family)
    tested = _nested_test(analysis, section, {"no covariates": plain, "this model": analysis.fit})
    section.lead = [f"The likelihood-ratio test against one distribution for all {units}."]
    return verdict.effect(*tested, units)


def _tail(analysis: Analysis, section: Section) -> str:
    """Says what the fit's tail index means, and whether the data bear its sign out."""
    fit, last, (answer,) = analysis.fit, analysis.at[-1:], analysis.answers
    dist = analysis.regression.predict(as_columns(last)) if last else fit.dist
    index, end = (float(np.ravel(x)[0]) for x in (getattr(dist, TAIL_INDEX, 0), dist.ppf(1.0)))
    said = verdict.tail_meaning(index, *analysis.words.shown([end], answer.extent))
    if any(last) and (index < 0 or TAIL_INDEX in fit.formulas):  # or else it holds everywhere
        said = f"At {printable(label(last[0]))}: {said[0].lower()}{said[1:]}"

    def likeliest(family: str) -> Fit:
        """Returns the fit with all that the report's fit holds, but with the tail index free."""
        held = {name: value for name, value in fit.fixed.items() if name != TAIL_INDEX}
        is_best = estimation_of(fit).method.maximises_likelihood and TAIL_INDEX not in fit.fixed
        if family == fit.family and is_best:
            return fit
        if analysis.regressed:
            return analysis.refit(family)
        with collecting_warnings():  # on standard errors, which are not those shown
            return fitting.fit(fit.data, family=family, fixed=held)

    try:
        _require_independence(analysis, f"Judge {TAIL_INDEX} by its interval.")
        if TAIL_INDEX in fit.formulas:
            raise DataError("Here xi depends on the covariates: judge it by its coefficients.")
        _, general = (fits := {name: likeliest(name) for name in TAIL_FAMILIES}).values()
        tested = _nested_test(analysis, section, fits)
        evidence = verdict.tail_evidence(float(general.params[TAIL_INDEX]), *tested)
        section.notes.insert(0, "Both are fitted by maximum likelihood.")
    except IwjaxError as error:
        unfitted = "The test needs the maximum likelihood fits of both families, and one has none."
        evidence = f"{TAIL_UNTESTED} {unfitted if isinstance(error, FitError) else error}"
    section.lead = [said, evidence]
    return " ".join(section.lead)


def _second_component(analysis: Analysis, section: Section) -> str:
    """Says whether the data need both of two components that nobody saw."""
    fit = analysis.fit
    if fit.fixed or analysis.shift != 0 or len(parts := parts_of(analysis.family)) != 2:
        raise DataError("For this model, give iwjax.lr_test the fit with one component fewer.")
    if not has_whole_counts(fit.data):
        raise DataError("It needs whole counts to resample, and these weights are not.")
    if is_large(fit) and not analysis.resamples:
        raise DataError(f"At this size it is slow: add {analysis.spelt('n_resamples', 199)}.")
    with collecting_warnings():  # on the data, which the report's fit has given
        singles = [fitting.fit(fit.data, family=each) for each in dict.fromkeys(parts.values())]
    one = min(singles, key=lambda each: float(each.aic))
    tested = _nested_test(analysis, section, {one.family: one, fit.family: fit})
    section.lead = [f"The likelihood-ratio test against one {one.family} distribution."]
    return verdict.second_component(*tested, one.family)


def _nested_test(
    analysis: Analysis, section: Section, fits: Mapping[str, Fit]
) -> tuple[float, int]:
    """Gives the section the test of the first fit against the second.

    Returns the p-value and the number of resamples.
    """
    smaller, larger = fits.values()
    count = (analysis.resamples or (0 if is_large(larger) else 999)) * has_whole_counts(larger.data)
    test = lr_test(smaller, larger, count, analysis.seed)
    pvalue = float(test.pvalue if count else test.pvalue_asymptotic)
    outcomes = ["", ""], [f"{test.statistic:.2f}", tabulating.pvalue(pvalue)]
    rows = [
        [name, f"{len(each.params)}", f"{each.loglik:.2f}", f"{each.aic:.2f}", *cells]
        for (name, each), cells in zip(fits.items(), outcomes, strict=True)
    ]
    section.table = TextTable(["", "parameters", "loglik", "AIC", "statistic", "p-value"], rows)
    section.notes = [
        f"The p-value is calibrated by refitting {count:,} resamples ({test.resampling})."
        if count
        else f"The p-value is the chi-squared law's, which is too small if {analysis.words.few}."
    ]
    return pvalue, count


def _tests(analysis: Analysis, section: Section) -> str:
    fit, regressed = analysis.fit, analysis.regressed
    test, count = _tested(analysis, "Judge the fit by the pictures of its residuals." * regressed)
    pvalues = {name: float(test.pvalue[key]) for key, name in NAMES.items()}
    statistics = format_values(float(test.statistic[key]) for key in NAMES)
    rows = zip(pvalues, statistics, map(tabulating.pvalue, pvalues.values()), strict=True)
    section.lead = [analysis.words.residuals] * regressed
    section.table = TextTable(["", "statistic", "p-value"], list(rows))
    section.notes = [
        "A small p-value, such as one below 0.05, is evidence against "
        f"{'the family or the formulas' if regressed else 'the distribution'}. They are calibrated "
        f"by {'refitting ' * bool(fit.params)}{count:,} resamples ({test.resampling})."
    ]
    said = verdict.tests(pvalues, count - int(test.failed), float(fit.data.events))
    if fit.data.causes:
        section.lead.append(_OF_SYSTEM)
        said += f" {_OF_SYSTEM}"
    return said + _rounding(analysis, test)


def _tested(analysis: Analysis, advice: str = "") -> tuple[GoodnessOfFit, int]:
    """Returns the tests of fit and their number of resamples, or raises why there are none."""
    fit, asked = analysis.fit, analysis.resamples
    _require_independence(analysis, advice)
    largest = fit.data[int(np.argmax(fit.data.n * fit.ok))] if analysis.groups else fit.data
    # Under a scheme that leaves no step curve, `gof` tests the residuals.
    count, reasons = resamples_for(pytrees.replace(largest, scheme=None), asked)
    if count and asked is None and fit.data.n.sum() > _MOST_TESTED:
        option = analysis.spelt("n_resamples", 199)
        count, reasons = 0, [f"At this size the p-values are slow: add {option}."]
    if not count:
        raise DataError(" ".join([*reasons, advice]).strip())
    is_dear = "loc" in fit.params or analysis.family.stems
    if asked is None and _is_plain(analysis) and not (is_dear or is_large(fit)):
        count = 9999
    return gof(fit, count, analysis.seed, resolution=analysis.resolution), count


def _require_independence(analysis: Analysis, advice: str) -> None:
    if analysis.clusters is not None:
        raise DataError(
            f"The test takes the {analysis.words.units} to be independent, and those of a cluster "
            f"are not. {advice}"
        )


def _rounding(analysis: Analysis, test: GoodnessOfFit) -> str:
    """Returns what to add to a verdict on rounded data."""
    said = ""
    if rounded := ties.described(test.resolution):
        said = f" The tests use resamples{rounded.removeprefix(',')}."
    for part in estimations_in(estimation_of(analysis.fit)):
        grid = grid_for(part.sample, analysis.resolution, part.model.space.floor(part.known))
        if ties.cautions(part.sample, grid, analysis.resolution):
            return said + " But tied values put the p-values in doubt: see the warnings."
    return said


def _is_plain(analysis: Analysis) -> bool:
    """Returns whether there is one fitted distribution."""
    return not (analysis.groups or analysis.regressed)


def _has_parts(analysis: Analysis) -> bool:
    return not analysis.groups and bool(parts_of(analysis.family))


def _has_unseen_parts(analysis: Analysis) -> bool:
    return _has_parts(analysis) and _is_plain(analysis) and not analysis.fit.data.causes


TOPICS = (
    Topic("Groups", lambda a: a.groups, pictures.of_groups, _groups),
    Topic("Estimates", lambda a: not a.regressed, pictures.of_estimates, _estimates),
    Topic("Coefficients", lambda a: a.regressed, pictures.of_coefficients, _estimates),
    Topic("Predictions", lambda a: a.regressed, pictures.of_predictions, _predictions),
    Topic(
        "Failure modes",
        lambda a: _has_parts(a) and a.family.causes,
        pictures.of_modes,
        makeup.modes,
    ),
    Topic("Components", lambda a: _has_parts(a) and not a.family.causes, fill=makeup.components),
    Topic("One component or two", _has_unseen_parts, fill=_second_component, without=UNCOUNTED),
    Topic("Forecast", lambda a: a.horizons, fill=ahead.fill, without=UNFORECAST),
    Topic("Effect of the covariates", lambda a: a.covariates, fill=_effect, without=UNWEIGHED),
    Topic("The tail", lambda a: not a.groups and a.fit.family in TAIL_FAMILIES, fill=_tail),
    Topic("Tests of fit", lambda a: not a.groups, pictures.of_goodness, _tests, UNTESTED),
    Topic("Risk", _is_plain, pictures.of_risk),
    Topic("Uncertainty", _is_plain, pictures.of_uncertainty),
    Topic("Other families", lambda a: a.rivals, fill=rivals.other_families, without=UNCOMPARED),
)
