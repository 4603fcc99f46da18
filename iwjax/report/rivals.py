"""A report's section on other families: for one sample, for groups, and for a regression."""

from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from iwjax import plots
from iwjax.distributions import Distribution
from iwjax.engine import progress
from iwjax.engine.devices import Pool
from iwjax.engine.numerics.random import Stream
from iwjax.errors import DataError, IwjaxError, collecting_warnings
from iwjax.estimators import fitting
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import RegressionFit
from iwjax.estimators.results.summary import rival_name
from iwjax.inference.hypotheses.comparison import Comparison, checked, comparison
from iwjax.inference.hypotheses.goodness import NAMES
from iwjax.inference.long_samples import is_long
from iwjax.io.wording import listing, printable
from iwjax.plots import figures
from iwjax.report import tabulating, verdict
from iwjax.report.analysis import Analysis
from iwjax.report.page import Picture, Section, TextTable
from iwjax.report.pictures import drawn
from iwjax.report.verdict import Rival
from iwjax.report.vocabulary import as_columns, label

_APART = "Families that agree on the data can be far apart beyond them."


@contextmanager
def comparing(analysis: Analysis) -> Iterator[Analysis]:
    """Yields the analysis, with the comparison of one plain sample running on another thread.

    The comparison of a long sample is waited for, so that its memory does not add to the rest's.
    """
    if analysis.regressed or analysis.groups or not analysis.rivals:
        yield analysis
        return
    with Pool(1) as pool:
        compared = pool.submit(_compared, analysis)
        if is_long(analysis.fit.data):
            with progress.doing("Comparing families"):
                wait([compared])
        yield replace(analysis, comparison=compared)


def _compared(analysis: Analysis) -> Comparison:
    # The table shows one quantile: the leading one, or of return levels the rarest.
    shares = [each.share_below for each in analysis.questions.weighed]
    share = max(shares) if analysis.questions.of_levels else shares[0]
    data, families = estimation_of(analysis.fit).sample, [*(analysis.rivals or ()), analysis.family]
    stream = Stream.from_seed(analysis.seed).for_batch(())
    with progress.silent():
        return comparison(
            data, families, share, None, analysis.resamples, analysis.resolution, stream
        )


def other_families(analysis: Analysis, section: Section) -> str:
    """Fills the section, and returns the verdict's sentences on the rivals."""
    if analysis.regressed:
        return _with_formulas(analysis, section)
    fit = analysis.fit
    if _is_restricted(analysis) and estimation_of(fit).model.sampling.parameters:
        raise DataError("This fit's likelihood covers the censoring too, and the rivals' does not.")
    rivals = (_of_groups if analysis.groups else _of_sample)(analysis, section)
    near = verdict.contenders([rival for rival, _ in rivals])

    def completed(rival: Rival, theirs: Fit) -> Rival:
        """Returns a contender with its quantiles. The other rivals' are not needed."""
        if rival not in near or rival.answers:
            return rival
        found = (np.ravel(each(theirs.dist)) for each in analysis.questions.weighed)
        return rival._replace(answers=[x[np.ravel(fit.ok)].tolist() for x in found])

    about = [completed(*each) for each in rivals], analysis.answers, analysis.questions
    said = verdict.choice(*about) + " The rivals have loc = 0." * (analysis.shift != 0)
    said += _on_components(analysis)
    said += " The rivals have no fixed parameter." * bool(fit.fixed)
    return " ".join([said, *verdict.lighter_tail(*about, analysis.spelt)])


def _of_sample(analysis: Analysis, section: Section) -> list[tuple[Rival, Fit]]:
    fit, data = analysis.fit, estimation_of(analysis.fit).sample
    assert analysis.comparison is not None
    with progress.doing("Comparing families"):
        found = analysis.comparison.result()
    if not found.candidates[0].fit.ok and analysis.shift != 0:
        raise DataError("The rivals have loc = 0, and with that none fits these data.")
    checked(found)
    section.lead = [f"Each is fitted by maximum likelihood{_start(analysis)}, and ranked by AIC."]
    if _is_restricted(analysis):
        own = "own loc" if analysis.shift != 0 else "fixed values"
        section.lead.append(f"The fit above, with its {own}, has AIC {fit.aic:.2f}.")
    section.table = tabulating.comparison_table(found)
    section.notes = tabulating.comparison_notes(found)
    body, tail = figures.of_models([each.fit for each in found.candidates], analysis.label)
    section.pictures = [
        drawn("Distributions", "The best AIC has the thick line.", body),
        drawn("Tails", _APART, tail),
    ]
    if (title := "Variation and skewness") not in analysis.words.left_out:
        chart = Picture(title, "A sample's moments need complete data.", None)
        if data.kind == "complete" and not data.truncated:
            hint = "Only a hint: a sample understates a heavy tail."
            chart = drawn(title, hint, partial(plots.moment_ratios, data))
        section.pictures.append(chart)

    fitted = {rival_name(each.fit): each for each in found.candidates if each.fit.ok}
    best = fitted.pop(rival_name(fit), None)
    # Families are compared at their best, whichever method made the report's fit.
    ours = best.numbers["aic"] if best and not _is_restricted(analysis) else float(fit.aic)
    if best and fit.fixed:
        fitted[f"unrestricted {rival_name(fit)}"] = best
    rivals, shares = [], [each.share_below for each in analysis.questions.weighed]
    for name, each in fitted.items():
        rejected = any(each.numbers[f"{key}_pvalue"] <= verdict.SIZE for key in NAMES)
        answers = [[each.quantiles[p]] for p in shares] if {*shares} <= {*each.quantiles} else []
        rivals.append((Rival(name, each.numbers["aic"] - ours, answers, rejected), each.fit))
    return rivals


def _of_groups(analysis: Analysis, section: Section) -> list[tuple[Rival, Fit]]:
    own, ok, own_name = analysis.fit, np.asarray(analysis.fit.ok), rival_name(analysis.fit)

    def likeliest(family: type[Distribution]) -> Fit:
        with collecting_warnings():  # a rival that fails is named under the table
            return fitting.fit(own.data, family=family)

    fits = {rival_name(each): each for each in map(likeliest, analysis.rivals or ())}
    if own.fixed:
        fits[f"unrestricted {own_name}"] = likeliest(analysis.family)
    source = estimation_of(own)
    is_best = source.method.maximises_likelihood and not source.model.sampling.parameters
    if is_best or _is_restricted(analysis):
        fits[own_name] = own
    elif own_name not in fits:
        fits[own_name] = likeliest(analysis.family)
    aics = {name: np.asarray(fit.aic)[ok] for name, fit in fits.items() if np.all(fit.ok, where=ok)}
    ours = aics.get(own_name, np.asarray(own.aic)[ok])
    ranked = sorted(aics, key=lambda name: aics[name].sum())
    least = np.min([ours, *aics.values()], 0)
    section.lead = [
        f"Each rival is fitted to every group by maximum likelihood{_start(analysis)}. The AIC is "
        "summed over the groups that have an estimate above."
    ]
    rows = [[k, f"{aics[k].sum():.2f}", f"{np.sum(aics[k] == least):,}"] for k in ranked]
    section.table = TextTable(["family", "AIC", "groups where best"], rows)
    if left_out := [name for name in fits if name not in aics]:
        section.notes = [f"Left out, having no estimate in some group: {listing(left_out, 11)}."]
    others = [name for name in ranked if name != own_name]
    return [(Rival(name, float(aics[name].sum() - ours.sum())), fits[name]) for name in others]


def _with_formulas(analysis: Analysis, section: Section) -> str:
    own, (answer,), questions = analysis.regression, analysis.answers, analysis.questions
    if np.isnan(own.aic):
        raise DataError(f"A fit by {own.method} has no likelihood by which to rank other families.")
    fits, where = [own], label(analysis.at[0])
    for family in (each for each in analysis.rivals or () if each.name != own.family):
        try:
            fits.append(analysis.refit(family))
        except IwjaxError as error:
            section.notes.append(printable(f"{family.name}: {error}"))
    fits.sort(key=lambda each: float(each.aic))
    stated = [each for each in questions.stated if each.name in analysis.quantities]

    def quantiles(fit: RegressionFit) -> dict[str, float]:
        dist = fit.predict(as_columns(analysis.at[:1]))
        return {each.name: float(each(dist)[0]) for each in stated}

    predicted = {rival_name(each): quantiles(each) for each in fits}
    rows = [
        [
            rival_name(each),
            *(f"{x:.2f}" for x in (each.loglik, each.aic, each.aic - fits[0].aic, each.bic)),
            *analysis.words.shown(predicted[rival_name(each)].values(), answer.extent),
        ]
        for each in fits
    ]
    section.lead = ["Each is fitted with the same formulas, and ranked by AIC."]
    header = ["family", "loglik", "AIC", "above the best", "BIC", *predicted[rival_name(own)]]
    section.table = TextTable(header, rows)
    if where:
        section.notes.insert(0, printable(f"The quantiles are at {where}. {_APART}"))
    if analysis.clusters is not None:
        section.notes.append("AIC ignores the clusters, and so overstates the differences.")
    rivals = [
        Rival(rival_name(each), float(each.aic - own.aic)) for each in fits if each is not own
    ]
    if not rivals:
        return verdict.standing(rivals)
    leading, near = questions.weighed[0], [each.family for each in verdict.contenders(rivals)]
    ours, *theirs = (predicted[name][leading.name] for name in (rival_name(own), *near))
    stakes = verdict.prediction_stakes(answer, questions.name(leading), where, ours, theirs)
    return f"{verdict.standing(rivals)} {stakes}" + _on_components(analysis)


def _on_components(analysis: Analysis) -> str:
    """Returns what to add to a verdict on the rivals of a fit that has causes or components."""
    if analysis.fit.data.causes:
        return " Each rival family was fitted to every mode."
    return " AIC is too ready to prefer a further component." * bool(analysis.family.stems)


def _is_restricted(analysis: Analysis) -> bool:
    """Returns whether the model is more, or less, than its family as `compare` fits it."""
    return analysis.shift != 0 or bool(analysis.fit.fixed)


def _start(analysis: Analysis) -> str:
    """Returns the clause, if any is needed, on which rivals start at 0."""
    families = analysis.rivals or ()
    starting = [each.name for each in families if "loc" not in each.parameters]
    if "loc" in analysis.family.parameters or len(starting) < len(families):
        return f", {listing(starting, 11)} with loc = 0" if starting else ""
    return " with loc = 0"
