"""The sentences that open a regression's report, from plain numbers."""

from collections.abc import Sequence

from iwjax.cli import conditions, regression_output, verdict
from iwjax.cli.answers import Answer
from iwjax.cli.report_questions import Questions
from iwjax.io.wording import listing, printable

_MOST_CONDITIONS = 3


def estimate(answer: Answer, model: Sequence[str], questions: Questions) -> str:
    """What the `model` predicts, and the model itself, which is given as its formulas' lines."""
    record, words, said = answer.record, answer.words, []
    for each in record["predictions"][:_MOST_CONDITIONS]:
        where = conditions.label(each["at"])
        values = verdict.stated(regression_output.rows(each), questions)
        said.append(f"{f'At {where}, the' if where else 'The'} {values}.")
    said += [
        *verdict.brackets(answer),
        *regression_output.extrapolation(answer),
        f"The {record['family']} distribution{f', with {listing(model)},' if model else ''} was "
        f"fitted by maximum likelihood to {words.sample(record['n'], record['events'])}.",
    ]
    if record["clusters"]:
        clusters = f"{record['clusters']:,} clusters of {words.units}"
        said.append(f"Errors and intervals allow for {clusters}.")
    return printable(" ".join([*said, *filter(None, [answer.boundary])]))


def effect(pvalue: float, resamples: int, units: str = "units") -> str:
    """Whether the covariates matter. With no `resamples`, the p-value is the chi-squared law's."""
    if excuse := verdict.too_few(resamples):
        return unweighed(excuse)
    evidence = verdict.evidence(pvalue, resamples)
    test = f"a likelihood-ratio test against one distribution for all {units} gives {evidence}"
    if pvalue <= verdict.SIZE:
        return f"The covariates matter: {test}."
    return f"The data do not show that the covariates matter: {test}."


def unweighed(reason: str) -> str:
    return f"Whether the covariates matter was not tested. {reason}"


def stakes(answer: Answer, name: str, where: str, ours: float, theirs: Sequence[float]) -> str:
    """How far the contending families' values of a quantity at one condition lie from the fit's."""
    own, *ends = answer.words.shown([ours, min(theirs), max(theirs)], answer.extent, 2)
    span = " and ".join(dict.fromkeys(ends))
    return printable(
        f"Choosing {'one of these' if len(theirs) > 1 else 'it'} instead would move the {name}"
        f"{f' at {where}' if where else ''} from {own} to {'between ' * (span not in ends)}{span}."
    )
