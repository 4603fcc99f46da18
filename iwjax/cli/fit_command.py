"""`iwjax fit`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from iwjax.cli import answers, bayes, computing, fit_output, regression, regression_output
from iwjax.cli import data_files as destination
from iwjax.cli.conditions import At
from iwjax.cli.console import NO_ESTIMATE, note, print_json
from iwjax.cli.data_files import Device, Json, Seed, Source, with_source
from iwjax.cli.derived import Quantiles, ReturnPeriods, SurvivalTimes, by_name
from iwjax.cli.formulas import Formulas
from iwjax.cli.model_options import By, Family, Fix, Loc, MinLoc, Model
from iwjax.errors import DataError, check_probability

_METHODS = (
    "mle, mmle, cox-reid, lsq, wlsq, probability-plot, mps, cvm, ad, l-moments, moments, "
    "quantiles, gmle"
)
_INTERVALS = (
    "auto, exact, boot-lr, profile, wald, boot-p, boot-t, bca, none; for bayes, equal-tailed, hpd."
)


@with_source
def fit(
    source: Source,
    method: Annotated[str, Option(metavar="M", help=f"{_METHODS}, bayes.")] = "mle",
    family: Family = "inverse-weibull",
    loc: Loc = None,
    min_loc: MinLoc = None,
    fix: Fix = None,
    positions: Annotated[
        str | None, Option(metavar="NAME|C", help="For least squares: benard, mean, median or c.")
    ] = None,
    prior: bayes.Prior = None,
    ci: Annotated[str, Option(metavar="METHOD", help=_INTERVALS)] = "auto",
    level: Annotated[float, Option(metavar="P", help="The confidence level.")] = 0.95,
    resamples: Annotated[
        int, Option(metavar="N", help="For exact and bootstrap intervals.")
    ] = 9999,
    quantile: Quantiles = None,
    survival_at: SurvivalTimes = None,
    return_period: ReturnPeriods = None,
    by: By = None,
    formulas: Formulas = None,
    at: At = None,
    cluster: regression.Cluster = None,
    seed: Seed = 0,
    device: Device = None,
    json: Json = False,
    plot: destination.Plot = None,
) -> None:
    """Estimate the distribution, with standard errors and confidence intervals."""
    check_probability("--level", level)
    model = Model.read(family, loc, min_loc, fix)
    derived = by_name(quantile, survival_at, return_period, model.words.chance)
    if regression.is_asked(formulas, at, cluster):
        regression.check_options(model, method, by, positions=positions, prior=prior)
        picture = destination.checked_plot(plot, source)
        asked = regression.Regression.read(source, model, formulas, at, cluster, derived)
        _regress(asked, ci, level, resamples, seed, device, json, picture)
        return
    if method == "bayes":
        known_loc = bayes.checked_loc(model, positions, ci)
    elif prior is not None:
        raise DataError("--prior goes with --method bayes.")
    picture = destination.checked_plot(plot, source)
    reading = source.read(model, by=by)
    if json:
        note(reading.description)

    import iwjax

    with computing.on(device, len(reading.time)):
        if method == "bayes":
            post, found = bayes.answers(reading, prior, known_loc, derived, ci, level)
        else:
            fitted = model.fit(reading.sample(), method, positions)
            intervals = None
            if ci != "none":
                intervals = iwjax.confint(fitted, ci, level, resamples, seed, of=derived)
            found = answers.of_fit(fitted, intervals, derived, reading.groups)
    if json:
        print_json([each.record for each in found] if by else found[0].record)
    elif method == "bayes":
        print(bayes.text(found, known_loc, reading.description))
    else:
        print(fit_output.text(found, fitted, reading.description))
    if not any(each.ok for each in found):
        raise typer.Exit(NO_ESTIMATE)
    if picture:
        from iwjax.plots import figures

        if method == "bayes":
            panels = figures.of_posterior(post, reading.groups, ci, level)
        elif reading.groups:
            panels = figures.of_groups(fitted, intervals, reading.groups, reading.label)
        else:
            panels = figures.of_fit(fitted, reading.label, ci, level)
        with computing.on(device, len(reading.time)):
            destination.draw(picture, panels)


def _regress(
    asked: regression.Regression,
    ci: str,
    level: float,
    resamples: int,
    seed: int,
    device: str | None,
    json: bool,
    picture: Path | None,
) -> None:
    if json:
        note(asked.reading.description)
    with computing.on(device, len(asked.reading.time)):
        fitted = asked.fit()
        intervals = asked.intervals(fitted, ci, level, resamples, seed)
        answer = asked.answer(fitted, intervals)
    if json:
        print_json(answer.record)
    else:
        print(regression_output.text(asked, fitted, answer))
    if picture:
        from iwjax.cli.regression_pictures import Panels

        with computing.on(device, len(asked.reading.time)):
            destination.draw(picture, Panels(asked, fitted, intervals, ci, level).overview())
