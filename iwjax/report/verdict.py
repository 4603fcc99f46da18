"""The sentences that open a report, from plain numbers."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from iwjax.estimators.results.digits import Row, format_rows, format_values
from iwjax.io.wording import listing, plural, printable
from iwjax.report.analysis import Answer, Record
from iwjax.report.tabulating import extrapolation
from iwjax.report.vocabulary import DEFAULT_FAMILY, Questions, Spelling, as_flag, label

UNTESTED = "The fit was not tested."
UNWEIGHED = "Whether the covariates matter was not tested."
TAIL_UNTESTED = "Whether the tail is heavy or bounded was not tested."
UNCOMPARED = "No other family was compared."
UNFORECAST = "There is no forecast."
UNCOUNTED = "Whether every component is needed was not tested."
SIZE = 0.05  # of the tests
_CLOSE = 2  # in AIC: the usual margin within which the data do not tell models apart
_FEW_FAILURES = 30
_MOST_CONDITIONS = 3
_VAST = 1000  # a factor between two families' answers, beyond which their digits say nothing


class Rival(NamedTuple):
    """Another family fitted to the same data.

    Attributes:
        gap: Its AIC less that of the report's family, so negative if it fits better.
        answers: Each of the weighed quantities, for each sample that has an estimate. They are
            needed only of `contenders`.
        rejected: Whether a test rejects it.
    """

    family: str
    gap: float
    answers: Sequence[Sequence[float]] = ()
    rejected: bool = False


def estimate(answer: Answer, questions: Questions) -> str:
    """Returns one sample's stated quantities and parameters, and how far the data bear them out."""
    record, words = answer.record, answer.words
    # The parameters of components are too many for a sentence.
    names = () if "components" in record else record["params"]
    params = [f"{name} {_in_words(answer.rows[name], answer)}" for name in names]
    params += [f"{name} fixed at {value:,.10g}" for name, value in record.get("fixed", {}).items()]
    how = f"{_method(record)} to {words.sample(record['n'], record['events'])}"
    said = [
        f"The {_stated(answer.rows, answer, questions)}.",
        f"Fitted by {how}, the {_model(record)} has {listing(params)}."
        if params
        else f"The {_model(record)} was fitted by {how}.",
        *_brackets(answer),
    ]
    if far := [questions.name(q) for q in questions.stated if q.name in record["beyond_data"]]:
        lie, rest = ("lie", "they rest") if len(far) > 1 else ("lies", "it rests")
        said.append(
            f"The {listing(far)} {lie} far beyond the data, which {answer.span}, so {rest} on the "
            "family's form alone."
        )
    return " ".join([*said, *answer.remarks])


def predictions(answer: Answer, model: Sequence[str], questions: Questions) -> str:
    """Returns what a regression predicts, and the `model` itself, given as its formulas' lines."""
    record, words, said = answer.record, answer.words, []
    for each, rows in zip(record["predictions"][:_MOST_CONDITIONS], answer.predicted, strict=False):
        where = label(each["at"])
        said.append(f"{f'At {where}, the' if where else 'The'} {_stated(rows, answer, questions)}.")
    said += [
        *_brackets(answer),
        *extrapolation(answer),
        f"The {_model(record)}{f', with {listing(model)},' if model else ''} was "
        f"fitted by {_method(record)} to {words.sample(record['n'], record['events'])}.",
    ]
    if noisy := list(record["measurement_error"]):
        said.append(f"The fit allows for measurement errors in {listing(noisy)}.")
    if record["clusters"]:
        clusters = f"{record['clusters']:,} clusters of {words.units}"
        said.append(f"Errors and {'bounds' if answer.bound else 'intervals'} allow for {clusters}.")
    return printable(" ".join([*said, *answer.remarks]))


def return_period_hint(
    found: Sequence[Answer], questions: Questions, spelt: Spelling = as_flag
) -> list[str]:
    """Returns how to get return levels, if the report leads with B10 though these may be floods."""
    if questions.of_levels or not _could_be_maxima(found):
        return []
    option = spelt("return_periods", 100)
    return [f"If these are maxima, such as floods, add {option} for return levels."]


def tests(pvalues: Mapping[str, float], resamples: int, failures: float) -> str:
    """Returns whether the tests, by name, reject one fit."""
    pvalues = {name: p for name, p in pvalues.items() if not math.isnan(p)}
    if excuse := _cannot_reject(len(pvalues), resamples):
        return excuse
    rejecting, least = [name for name, p in pvalues.items() if p <= SIZE], min(pvalues.values())
    smallest = "p < 0.001" if least < 0.001 else f"p = {least:.2g}"
    if not rejecting:
        weak = " With so few data, they can miss even a large departure."
        return (
            f"None of the calibrated tests rejects this fit at the {SIZE:.0%} level (smallest "
            f"{smallest}).{weak if failures < _FEW_FAILURES else ''}"
        )
    if len(rejecting) == len(pvalues):
        return (
            f"Every calibrated test rejects this fit at the {SIZE:.0%} level (smallest "
            f"{smallest}), so do not rely on these estimates or their intervals."
        )
    others = [name for name in pvalues if name not in rejecting]
    return (
        f"The calibrated tests disagree: at the {SIZE:.0%} level this fit is rejected by "
        f"{listing(rejecting)} (smallest {smallest}) but not by {listing(others)}, so treat it "
        "with caution."
    )


def effect(pvalue: float, resamples: int, units: str = "units") -> str:
    """Returns whether the covariates matter. With no `resamples`, the p-value is asymptotic."""
    if excuse := _too_few(resamples):
        return f"{UNWEIGHED} {excuse}"
    evidence = _evidence(pvalue, resamples)
    test = f"a likelihood-ratio test against one distribution for all {units} gives {evidence}"
    if pvalue <= SIZE:
        return f"The covariates matter: {test}."
    return f"The data do not show that the covariates matter: {test}."


def second_component(pvalue: float, resamples: int, family: str) -> str:
    """Returns whether two components fit better than one of this family."""
    if excuse := _too_few(resamples):
        return f"{UNCOUNTED} {excuse}"
    test = f"a calibrated likelihood-ratio test gives {_evidence(pvalue, resamples)}"
    if pvalue > SIZE:
        return f"The data do not show a second component: against one {family}, {test}."
    return (
        f"Two components fit better than one {family}: {test}. One distribution of another family "
        "might still do."
    )


def tail_meaning(xi: float, bound: str) -> str:
    """Returns what the sign of the fit's own xi says. `bound` is its upper end, in words."""
    if xi < 0:
        return (
            f"With xi below 0, the fit has an upper bound, {bound}, which is less certain than "
            "any return level."
        )
    if xi == 0:
        return "The fit has a Gumbel tail: it has no upper bound, and falls off exponentially."
    lacks = " Its mean is infinite." if xi >= 1 else " Its variance is infinite." * (xi >= 0.5)
    return f"With xi above 0, the fit has a heavy tail and no upper bound.{lacks}"


def tail_evidence(xi: float, pvalue: float, resamples: int) -> str:
    """Returns what the test of the Gumbel against the GEV shows. `xi` is the likeliest."""
    if excuse := _too_few(resamples):
        return f"{TAIL_UNTESTED} {excuse}"
    test = (
        f"a likelihood-ratio test of the Gumbel (xi = 0) against the likeliest xi, {xi:.2g}, gives "
        f"{_evidence(pvalue, resamples)}"
    )
    if pvalue > SIZE:
        return f"The data cannot tell whether the tail is heavy or bounded: {test}."
    if xi > 0:
        return f"The data show a heavy tail: {test}. A Gumbel would understate rare levels."
    return f"The data show a bounded tail: {test}. A Gumbel would overstate rare levels."


def contenders(rivals: Sequence[Rival]) -> list[Rival]:
    """Returns the rivals that fit about as well or better, the best first; or else the nearest."""
    ranked = sorted(rivals, key=lambda each: each.gap)
    return [each for each in ranked if _is_close(each.gap)] or ranked[:1]


def choice(rivals: Sequence[Rival], found: Sequence[Answer], questions: Questions) -> str:
    """Returns which rivals fit as well or better, and how far their answers lie from the fit's."""
    if not rivals:
        return standing(rivals)
    fitted = [each for each in found if each.ok]
    return f"{standing(rivals)} {_stakes(contenders(rivals), fitted, questions)}"


def lighter_tail(
    rivals: Sequence[Rival],
    found: Sequence[Answer],
    questions: Questions,
    spelt: Spelling = as_flag,
) -> list[str]:
    """Returns the pointer to the GEV, if a rival with a lighter tail beats an inverse Weibull."""
    if not (rivals and _could_be_maxima(found)):
        return []
    best, tail = contenders(rivals)[0], max(questions.weighed, key=lambda each: each.share_below)
    theirs = best.answers[questions.weighed.index(tail)]
    ours = (float(each.rows[tail.name].estimate) for each in found if each.ok)
    if _is_close(-best.gap) or any(a >= b for a, b in zip(theirs, ours, strict=True)):
        return []
    return [f"If these are maxima, try {spelt('family', 'gev')}, which allows such a lighter tail."]


def standing(rivals: Sequence[Rival]) -> str:
    """Returns which rivals fit as well or better."""
    if not rivals:
        return f"{UNCOMPARED} None was named that has an estimate for these data."
    near = contenders(rivals)
    best = near[0]
    better = [each.family for each in near if not _is_close(-each.gap)]
    level = [each.family for each in near if _is_close(abs(each.gap))]
    said = []
    if better:
        lead = "," if len(better) == 1 else f"; the {best.family} is best,"
        said.append(
            f"The {_fit(better)} better{lead} with an AIC lower by {-best.gap:,.1f}"
            + (", though a test rejects that family." if best.rejected else ".")
        )
    if level:
        said.append(f"The {_fit(level)} about as well as this fit, within {_CLOSE} in AIC.")
    if not said:
        only = "the only one compared" if len(rivals) == 1 else f"the nearest of {len(rivals)}"
        said.append(
            f"No rival fits as well: the {best.family}, {only}, has an AIC higher by "
            f"{best.gap:,.1f}."
        )
    return " ".join(said)


def prediction_stakes(
    answer: Answer, name: str, where: str, ours: float, theirs: Sequence[float]
) -> str:
    """Returns how far the contenders' values of a quantity at one condition lie from the fit's."""
    own, *ends = answer.words.shown([ours, min(theirs), max(theirs)], answer.extent, 2)
    span = " and ".join(dict.fromkeys(ends))
    return printable(
        f"Choosing {'one of these' if len(theirs) > 1 else 'it'} instead would move the {name}"
        f"{f' at {where}' if where else ''} from {own} to {'between ' * (span not in ends)}{span}."
    )


def groups(found: Sequence[Answer], questions: Questions) -> str:
    """Returns which groups have an estimate, and how far apart they lie in the leading quantity."""
    leading = questions.weighed[0]
    fitted = [each for each in found if each.ok]
    fitted.sort(key=lambda each: float(each.rows[leading.name].estimate))
    record, failed = fitted[0].record, [_name(each) for each in found if not each.ok]
    which = f"each of {len(found):,} groups" if len(found) > 1 else "the one group"
    said = [f"The {_model(record)} was fitted by {_method(record)} to {which}."]
    if failed:
        said.append(f"There is no estimate for {listing(failed, 4)}; the table says why.")
    low, high = (
        f"{_in_words(each.rows[leading.name], each)} in {_name(each)}"
        for each in (fitted[0], fitted[-1])
    )
    span = f"runs from {low} to {high}" if len(fitted) > 1 else f"is {low}"
    said += [f"The {questions.explained(leading)} {span}.", *_brackets(fitted[0])]
    for derived in questions.weighed:
        word = questions.name(derived)
        if far := [_name(each) for each in found if derived.name in each.record["beyond_data"]]:
            said.append(f"The {word} lies far beyond the data in {listing(far, 4)}.")
    if bounded := [_name(each) for each in found if each.boundary]:
        said.append(f"The estimate rests on a boundary in {listing(bounded, 4)}.")
    return " ".join(said)


def difference(which: str, gap: float) -> str:
    """Returns whether groups differ. `gap` is the AIC of one fit to all, less that of one each."""
    aic = f"one distribution for them all has an AIC {'higher' if gap > 0 else 'lower'}"
    return f"The {which} {'do not clearly ' * _is_close(gap)}differ: {aic} by {abs(gap):,.1f}."


def group_tests(pvalues: Mapping[str, float], resamples: int) -> str:
    """Returns in which groups, by name, the Anderson-Darling test rejects the fit."""
    pvalues = {name: p for name, p in pvalues.items() if not math.isnan(p)}
    if excuse := _cannot_reject(len(pvalues), resamples):
        return excuse
    test = f"At the {SIZE:.0%} level, the calibrated Anderson-Darling test rejects the fit in"
    if not (rejected := [quoted(name) for name, p in pvalues.items() if p <= SIZE]):
        return f"{test} no group."
    return (
        f"{test} {len(rejected):,} of {len(pvalues):,} tested: {listing(rejected, 4)}. Were the "
        f"family right, it would reject about one group in {1 / SIZE:.0f} by chance."
    )


def _could_be_maxima(found: Sequence[Answer]) -> bool:
    """Returns whether an inverse Weibull was fitted to data that have no right-censoring."""
    records = [each.record for each in found if each.ok]
    uncensored = all(record["events"] == record["n"] for record in records)
    return uncensored and records[0]["family"] == DEFAULT_FAMILY


def _cannot_reject(pvalues: int, resamples: int) -> str | None:
    if not pvalues:
        return f"{UNTESTED} No p-value could be computed for these data."
    if SIZE * (resamples + 1) < 1:
        return (
            f"With only {resamples} resamples, no test can reject a fit at the {SIZE:.0%} level. "
            "Ask for 999 resamples."
        )
    return None


def _is_close(gap: float) -> bool:
    """A family that has collapsed to a simpler one lies exactly on the margin, and is not."""
    return gap < _CLOSE - 1e-6


def _fit(families: Sequence[str]) -> str:
    return f"{listing(families, 10)} {'families fit' if len(families) > 1 else 'family fits'}"


def _stakes(rivals: Sequence[Rival], fitted: Sequence[Answer], questions: Questions) -> str:
    parts, words = [], fitted[0].words
    for derived, *theirs in zip(questions.weighed, *(r.answers for r in rivals), strict=True):
        word = questions.name(derived)
        ours = [float(each.rows[derived.name].estimate) for each in fitted]
        pairs = [pair for values in theirs for pair in zip(values, ours, strict=True)]
        part = f"the {word} {(_change if words.by_ratio else _distance)(pairs)}".rstrip()
        if all(theirs == ours == math.inf for theirs, ours in pairs):
            part = f"the {word} not at all"
        elif len(fitted) == 1 and not (words.by_ratio and _factor(pairs) > _VAST):
            values = sorted(value for value, _ in pairs)
            ends = dict.fromkeys(words.shown([values[0], values[-1]], fitted[0].extent, 2))
            part += f" (to {'between ' * (len(ends) > 1)}{' and '.join(ends)})"
        parts.append(part)
    subject = "one of these" if len(rivals) > 1 else "it"
    owner = ", in the group where it matters most" if len(fitted) > 1 else ""
    return f"Choosing {subject} instead would move {listing(parts)}{owner}."


def _distance(pairs: Sequence[tuple[float, float]]) -> str:
    """Returns the largest distance in the pairs. A ratio of levels would depend on their origin."""
    (largest,) = format_values([max(abs(theirs - ours) for theirs, ours in pairs)], 2)
    return f"by {'up to ' * (len(pairs) > 1)}{largest}"


def _factor(pairs: Sequence[tuple[float, float]]) -> float:
    """Returns the largest ratio within a pair, or `nan` if one has none."""
    if not all(0 < value < math.inf for pair in pairs for value in pair):
        return math.nan
    return max(max(pair) / min(pair) for pair in pairs)


def _change(pairs: Sequence[tuple[float, float]]) -> str:
    """Returns the largest change in the pairs (theirs, ours); nothing if one has no ratio."""
    if math.isnan(factor := _factor(pairs)):
        return ""
    most = "up to " * (len(pairs) > 1)
    if factor > _VAST:
        return f"by a factor that {'can pass' if most else 'passes'} {_VAST:,}"
    if factor >= 2:
        return f"by a factor of {most}{format_values([factor], 2)[0]}"
    share = max(abs(theirs / ours - 1) for theirs, ours in pairs)
    return "by under 1%" if share < 0.01 else f"by {most}{share:.0%}"


def _model(record: Record) -> str:
    """Returns what was fitted, to follow "the"."""
    if "unknown_causes" not in record:
        return f"{record['family']} distribution"
    modes = record["components"]
    families = listing(list(dict.fromkeys(each["family"] for each in modes)))
    return f"system of {plural(len(modes), f'{families} failure mode')}"


def _method(record: Record) -> str:
    return "maximum likelihood" if record["method"] == "mle" else f"the {record['method']} method"


def _stated(rows: Mapping[str, Row], answer: Answer, questions: Questions) -> str:
    """Returns the clauses, to follow "the", that give the stated quantities among these rows."""
    return questions.statement({name: _in_words(row, answer) for name, row in rows.items()})


def _in_words(row: Row, answer: Answer) -> str:
    (cells,) = format_rows([row])
    if cells.ends:
        side = {"lower": "at least ", "upper": "at most ", None: ""}[answer.bound]
        return f"{cells.estimate} ({side}{' to '.join(cells.ends)})"
    return cells.estimate + ("" if math.isnan(row.error) else f" (standard error {cells.error})")


def _brackets(answer: Answer) -> list[str]:
    if not (level := answer.record.get("level")):
        return []
    if answer.bound:
        return [f"In brackets are one-sided {100 * level:g}% {answer.bound} confidence bounds."]
    return [f"The ranges are {100 * level:g}% confidence intervals."]


def _too_few(resamples: int) -> str | None:
    """Returns why a likelihood-ratio test with so few says nothing. With none it is asymptotic."""
    if 0 < resamples < 1 / SIZE - 1:
        return f"With only {plural(resamples, 'resample')}, no test can show it."
    return None


def _evidence(pvalue: float, resamples: int) -> str:
    # A calibrated p-value cannot fall below 1 / (resamples + 1).
    relation = "≤" if resamples and pvalue * (resamples + 1) < 1.5 else "="
    return "p < 0.001" if pvalue < 0.00099 else f"p {relation} {pvalue:.2g}"


def _name(answer: Answer) -> str:
    return quoted(answer.record["group"])


def quoted(name: str) -> str:
    return f"“{printable(name)}”"
