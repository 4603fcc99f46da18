"""`iwjax fit`."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer
from typer import Option

from iwjax.cli import computing, data_files
from iwjax.cli import model_options as shared
from iwjax.cli.console import NO_ESTIMATE, note, print_blocks, print_json, table
from iwjax.cli.data_files import Device, Json, Seed, Source, with_source
from iwjax.cli.model_options import ModelOptions, number_or_name
from iwjax.errors import DataError, check_choice
from iwjax.report.questions import Derived, as_flag, by_name, named
from iwjax.report.vocabulary import DEFAULT_FAMILY, FORMULAS

if TYPE_CHECKING:
    from iwjax.io.reading import Reading
    from iwjax.plots.figures import Panel
    from iwjax.report.analysis import Analysis, Answer

_METHODS = (
    "mle, mmle, cox-reid, lsq, wlsq, probability-plot, mps, cvm, ad, l-moments, moments, "
    "quantiles, gmle"
)
_INTERVALS = (
    "auto, exact, boot-lr, profile, wald, boot-p, boot-t, bca, none; for bayes, equal-tailed, hpd."
)
_PRIOR = "For bayes: reference, or gamma constants as in 'shape=2,1 scale=3,0.5' (or power=)."


class _Output(NamedTuple):
    """The answers, the blocks of text that show them, and what gives their plot's panels."""

    answers: "list[Answer]"
    blocks: list[str | list[str]]
    panels: "Callable[[], list[Panel]]"


@with_source
def fit(
    source: Source,
    method: Annotated[str, Option(metavar="M", help=f"{_METHODS}, bayes.")] = "mle",
    family: shared.Family = DEFAULT_FAMILY,
    loc: shared.Loc = None,
    min_loc: shared.MinLoc = None,
    fix: shared.Fix = None,
    censoring: shared.Censoring = None,
    positions: Annotated[
        str | None, Option(metavar="NAME|C", help="For least squares: benard, mean, median or c.")
    ] = None,
    prior: Annotated[str | None, Option(metavar="TEXT", help=_PRIOR)] = None,
    ci: Annotated[str, Option(metavar="METHOD", help=_INTERVALS)] = "auto",
    level: shared.Level = 0.95,
    alternative: shared.Alternative = "two-sided",
    resamples: Annotated[
        int, Option(metavar="N", help="For exact and bootstrap intervals.")
    ] = 9999,
    quantile: shared.Quantiles = None,
    survival_at: shared.SurvivalTimes = None,
    return_period: shared.ReturnPeriods = None,
    by: shared.By = None,
    formulas: shared.Formulas = None,
    at: shared.At = None,
    cluster: shared.Cluster = None,
    seed: Seed = 0,
    device: Device = None,
    json: Json = False,
    plot: data_files.Plot = None,
) -> None:
    """Estimate the distribution, with standard errors and confidence intervals."""
    shared.check_intervals(level, alternative)
    start = None if loc is None else number_or_name(loc)
    model = ModelOptions(family, start, min_loc, fix, censoring, method, by, formulas, at, cluster)
    asked = by_name(quantile, survival_at, return_period, model.words.chance, as_flag)
    if method == "bayes":
        _check_posterior(model, ci, alternative)
    elif prior is not None:
        raise DataError("--prior goes with --method bayes.")
    if positions is not None and (method == "bayes" or model.regresses):
        other = "--model or --cluster" if model.regresses else "--method bayes"
        raise DataError(f"--positions is for least squares, and does not go with {other}.")
    picture = data_files.checked_plot(plot, source)
    reading = source.read(model)
    conditions = model.conditions(reading, asked)
    if json:
        note(reading.description)

    from iwjax.report.analysis import Analysis

    with computing.on(device, len(reading.time)):
        if method == "bayes":
            output = _of_posterior(reading, prior, float(start or 0), asked, ci, level)
        else:
            options = {} if positions is None else {"positions": number_or_name(positions)}
            analysis = Analysis(
                fit=model.fit(reading, conditions, **options),
                quantities=asked or named(model.words.usual_at if at else ()),
                at=conditions,
                groups=reading.groups,
                label=reading.label,
                ci=ci,
                level=level,
                alternative=alternative,
                resamples=resamples,
                seed=seed,
            )
            output = _of_fit(analysis)
    if json:
        print_json([each.record for each in output.answers] if by else output.answers[0].record)
    else:
        print_blocks(reading.description, *output.blocks)
    if not any(each.ok for each in output.answers):
        raise typer.Exit(NO_ESTIMATE)
    if picture:
        with computing.on(device, len(reading.time)):
            data_files.draw(picture, output.panels())


def _of_fit(analysis: "Analysis") -> _Output:
    from iwjax.report import tabulating

    def panels() -> "list[Panel]":
        from iwjax.report.pictures import overview

        return overview(analysis)

    found, estimates = analysis.answers, tabulating.estimates(analysis.answers)
    heading = f"{analysis.fit.family} distribution, fitted by {analysis.fit.method}"
    blocks: list[str | list[str]] = [[heading, *tabulating.model_lines(analysis)]]
    blocks += [table(*estimates)] * bool(estimates.rows)
    if analysis.at:
        blocks += [table(*tabulating.predictions(found[0])), tabulating.prediction_notes(analysis)]
    notes = [*tabulating.cautions(found), *tabulating.closing_notes(analysis)]
    return _Output(found, [*blocks, notes], panels)


def _check_posterior(model: ModelOptions, ci: str, alternative: str) -> None:
    """Raises `DataError` for options that do not go with a posterior."""
    check_choice("--ci for --method bayes,", ci, ("auto", "equal-tailed", "hpd", "none"))
    from iwjax.models.registry import family_of

    if family_of(model.family).name != DEFAULT_FAMILY:
        raise DataError("--method bayes fits the inverse Weibull distribution only.")
    if isinstance(model.loc, str):
        raise DataError("--method bayes needs a known --loc. In Python, iwjax.mcmc estimates it.")
    if model.fixed:
        raise DataError("--fix does not go with --method bayes, which estimates both parameters.")
    if model.censoring is not None:
        raise DataError(
            "--censoring does not go with --method bayes: a posterior needs only to know which "
            "times are censored, and not how the test was run."
        )
    if alternative != "two-sided":
        raise DataError(
            "--alternative does not go with --method bayes. Each end of the equal-tailed interval "
            "at --level 0.9 is a one-sided 95% bound."
        )


def _of_posterior(
    reading: "Reading",
    prior: str | None,
    loc: float,
    asked: Mapping[str, Derived],
    ci: str,
    level: float,
) -> _Output:
    import iwjax
    from iwjax.inference.bayes.priors import from_text
    from iwjax.report import analysis, tabulating

    def panels() -> "list[Panel]":
        from iwjax.plots import figures

        return figures.of_posterior(post, reading.groups, ci, level)

    chosen = from_text("reference" if prior is None else prior)
    post = iwjax.posterior(reading.sample(), chosen, of=asked, loc=loc)
    kind = {"auto": "equal-tailed", "none": None}.get(ci, ci)
    found = analysis.of_posterior(post, chosen.name, loc, asked, reading.groups, kind, level)
    estimates = tabulating.estimates(
        found, ["median", "mean"], lambda c: [c.estimate, *c.others, *(c.ends if kind else ())]
    )
    notes = [*tabulating.cautions(found), *tabulating.size_lines(found), f"prior: {chosen.name}"]
    notes += [f"intervals: {kind}, credible"] * bool(kind)
    if any(math.inf in each.record["mean"].values() for each in found):
        notes.append("inf: under this prior that posterior mean does not exist")
    formula = tabulating.shifted(FORMULAS[DEFAULT_FAMILY], loc)
    heading = [f"{DEFAULT_FAMILY} distribution, fitted by bayes", formula]
    return _Output(found, [heading, table(*estimates), notes], panels)
