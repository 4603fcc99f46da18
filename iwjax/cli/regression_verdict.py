"""The sentences that open a regression's report, from plain numbers."""

from collections.abc import Sequence

from iwjax.cli import conditions, regression_output, verdict
from iwjax.cli.answers import Answer
from iwjax.cli.regression import B10, MEDIAN
from iwjax.estimators.results.digits import format_values
from iwjax.io.wording import listing, plural, printable

_MOST_CONDITIONS = 3


def estimate(answer: Answer, model: Sequence[str]) -> str:
    """The `model`, given as its formulas' lines, and what it predicts."""
    record = answer.record
    running = record["n"] - record["events"]
    censored = f", {running:,.10g} of them censored before failing" if running else ""
    said = [
        f"The {record['family']} distribution{f', with {listing(model)},' if model else ''} was "
        f"fitted by maximum likelihood to {record['n']:,} observations{censored}."
    ]
    for each in record["predictions"][:_MOST_CONDITIONS]:
        rows, where = regression_output.rows(each), conditions.label(each["at"])
        said.append(
            f"{f'At {where}, the' if where else 'The'} median life is "
            f"{verdict.in_words(rows[MEDIAN.name])}, and one unit in ten fails by "
            f"{verdict.in_words(rows[B10.name])}."
        )
    if record["predictions"]:
        said += [*verdict.brackets(answer), *regression_output.extrapolation(answer)]
    if record["clusters"]:
        said.append(f"Errors and intervals allow for {record['clusters']:,} clusters of units.")
    return printable(" ".join([*said, *filter(None, [answer.boundary])]))


def effect(pvalue: float, resamples: int) -> str:
    """Whether the covariates matter. With no `resamples`, the p-value is the chi-squared law's."""
    if 0 < resamples < 1 / verdict.SIZE - 1:
        return unweighed(f"With only {plural(resamples, 'resample')}, no test can show it.")
    # A calibrated p-value cannot fall below 1 / (resamples + 1).
    relation = "≤" if resamples and pvalue * (resamples + 1) < 1.5 else "="
    evidence = "p < 0.001" if pvalue < 0.00099 else f"p {relation} {pvalue:.2g}"
    test = f"a likelihood-ratio test against one distribution for all units gives {evidence}"
    if pvalue <= verdict.SIZE:
        return f"The covariates matter: {test}."
    return f"The data do not show that the covariates matter: {test}."


def unweighed(reason: str) -> str:
    return f"Whether the covariates matter was not tested. {reason}"


def stakes(where: str, ours: float, theirs: Sequence[float]) -> str:
    """How far the contending families' medians at one condition lie from the fit's."""
    own, *ends = format_values([ours, min(theirs), max(theirs)], 2)
    span = " and ".join(dict.fromkeys(ends))
    return printable(
        f"Choosing {'one of these' if len(theirs) > 1 else 'it'} instead would move the median"
        f"{f' at {where}' if where else ''} from {own} to {'between ' * (span not in ends)}{span}."
    )
