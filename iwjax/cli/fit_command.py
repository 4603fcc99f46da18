"""`iwjax fit`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from iwjax.cli import computing, data_files
from iwjax.cli.console import NO_ESTIMATE, note, print_blocks, print_json, table
from iwjax.cli.data_files import Source, with_source
from iwjax.cli.fit_options import FitOptions, Json, number_or_name, option
from iwjax.errors import DataError, check_choice
from iwjax.report.vocabulary import DEFAULT_FAMILY, FORMULAS

if TYPE_CHECKING:
    from iwjax.io.reading import Reading
    from iwjax.plots.figures import Panel
    from iwjax.report.analysis import Analysis, Answer

_PRIOR = (
    "For bayes: reference, or gamma constants as in 'shape=2,1 scale=3,0.5' (or power=). "
    "Add shape_range=0.2,20 or a scale_range to cut it off."
)


class _Output(NamedTuple):
    """The answers, the blocks of text that show them, and what gives their plot's panels."""

    answers: "list[Answer]"
    blocks: list[str | list[str]]
    panels: "Callable[[], list[Panel]]"


@with_source
def fit(
    source: Source,
    options: FitOptions,
    positions: Annotated[
        str | None, option("NAME|C", "For least squares: benard, mean, median or c.")
    ] = None,
    prior: Annotated[str | None, option("TEXT", _PRIOR)] = None,
    json: Json = False,
    plot: data_files.Plot = None,
) -> None:
    """Estimate the distribution, with standard errors and confidence intervals."""
    if is_bayes := options.method == "bayes":
        _check_posterior(options, source)
    elif prior is not None:
        raise DataError("--prior goes with --method bayes.")
    if positions is not None and (is_bayes or options.regresses):
        other = "--method bayes" if is_bayes else "--model or --cluster"
        raise DataError(f"--positions is for least squares, and does not go with {other}.")
    picture = data_files.checked_plot(plot, source)
    reading = source.read(options)
    if json:
        note(reading.description)
    with computing.on(options.device, len(reading.time)):
        own = {} if positions is None else {"positions": number_or_name(positions)}
        found, blocks, panels = (
            _of_posterior(reading, options, prior)
            if is_bayes
            else _of_fit(replace(options.analysis(reading, **own), thrifty=False))
        )
    if json:
        print_json([each.record for each in found] if options.by else found[0].record)
    else:
        print_blocks(reading.description, *blocks)
    if not any(each.ok for each in found):
        raise typer.Exit(NO_ESTIMATE)
    if picture:
        with computing.on(options.device, len(reading.time)):
            data_files.draw(picture, panels())


def _of_fit(analysis: "Analysis") -> _Output:
    from iwjax.report import tabulating

    def panels() -> "list[Panel]":
        from iwjax.report.pictures import overview

        return overview(analysis)

    ahead = None
    if analysis.horizons:  # a forecast may be refused, so it goes before the slow intervals
        from iwjax.report.ahead import Ahead

        ahead = Ahead.of(analysis)
    found, estimates = analysis.answers, tabulating.estimates(analysis.answers)
    heading = f"{analysis.fit.family} distribution, fitted by {analysis.fit.method}"
    blocks: list[str | list[str]] = [[heading, *tabulating.model_lines(analysis)]]
    blocks += [table(*estimates)] * bool(estimates.rows)
    if "components" in found[0].record:
        blocks.append(table(*tabulating.components(found)))
    if analysis.at:
        blocks += [table(*tabulating.predictions(found[0])), tabulating.prediction_notes(analysis)]
    if ahead:
        blocks += [table(*ahead.table), ahead.notes]
        for each, records in zip(found, ahead.records, strict=True):
            each.record["forecasts"] = records
    notes = [*tabulating.cautions(found), *tabulating.closing_notes(analysis)]
    return _Output(found, [*blocks, notes], panels)


def _check_posterior(options: FitOptions, source: Source) -> None:
    """Raises `DataError` for options that do not go with a posterior."""
    check_choice("--ci for --method bayes,", options.ci, ("auto", "equal-tailed", "hpd", "none"))
    from iwjax.models.registry import family_of, scheme_of

    if family_of(options.family).name != DEFAULT_FAMILY:
        raise DataError(
            "--method bayes fits the inverse Weibull distribution only. In Python, iwjax.mcmc "
            "takes the fit of any."
        )
    if source.options.cause is not None:
        raise DataError(
            "--cause does not go with --method bayes. In Python, iwjax.mcmc takes such a fit."
        )
    if isinstance(options.start, str):
        raise DataError("--method bayes needs a known --loc. In Python, iwjax.mcmc estimates it.")
    if options.forecast:
        raise DataError("--forecast does not go with --method bayes: its bounds are a bootstrap's.")
    if options.fixed:
        raise DataError("--fix does not go with --method bayes, which estimates both parameters.")
    scheme = scheme_of(options.censoring)
    if scheme and scheme.has_usual_likelihood and not scheme.own_rows:
        raise DataError(
            "--censoring does not go with --method bayes here: a posterior needs only to know "
            "which times are censored, and not when the test was to stop."
        )
    if options.alternative != "two-sided":
        raise DataError(
            "--alternative does not go with --method bayes. Each end of the equal-tailed interval "
            "at --level 0.9 is a one-sided 95% bound."
        )


def _of_posterior(reading: "Reading", options: FitOptions, prior: str | None) -> _Output:
    import iwjax
    from iwjax.inference.bayes.priors import from_text
    from iwjax.inference.bayes.summaries import remedy
    from iwjax.models.registry import scheme_of
    from iwjax.report import analysis, tabulating

    def panels() -> "list[Panel]":
        marked = "hpd" if ci == "hpd" else "equal-tailed"
        draw = partial(iwjax.plot.posterior, post, names=reading.groups, kind=marked, level=level)
        return [partial(draw, name) for name in post.median]

    asked, loc, ci, level = options.quantities, float(options.start), options.ci, options.level
    chosen = from_text("reference" if prior is None else prior)
    sample, scheme = reading.sample(), scheme_of(options.censoring)
    sample = scheme.attached_to(sample, iwjax.InverseWeibull) if scheme else sample
    post = iwjax.posterior(sample, chosen, of=asked, loc=loc)
    kind = {"auto": "equal-tailed", "none": None}.get(ci, ci)
    found = analysis.of_posterior(post, chosen.name, loc, asked, reading.groups, kind, level)
    notes = [*tabulating.cautions(found), *tabulating.size_lines(found), f"prior: {chosen.name}"]
    notes += [f"intervals: {kind}, credible"] * bool(kind)
    if any(math.inf in each.record["mean"].values() for each in found):
        cut_off = remedy("--prior shape_range=0.2,20")
        notes.append(f"inf: under this prior that posterior mean does not exist. {cut_off}")
    formula = tabulating.shifted(FORMULAS[DEFAULT_FAMILY], loc)
    heading = [f"{DEFAULT_FAMILY} distribution, fitted by bayes", formula]
    return _Output(found, [heading, table(*tabulating.estimates(found)), notes], panels)
