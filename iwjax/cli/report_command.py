"""`iwjax report`."""

import os
from typing import Annotated

from typer import Option

from iwjax.cli import computing, data_files
from iwjax.cli import model_options as shared
from iwjax.cli.console import note
from iwjax.cli.data_files import Device, Seed, Source, with_source
from iwjax.cli.model_options import ModelOptions, number_or_name
from iwjax.errors import DataError, check_count, collecting_warnings
from iwjax.io.wording import printable
from iwjax.report.questions import as_flag, by_name
from iwjax.report.vocabulary import DEFAULT_FAMILY


@with_source
def report(
    source: Source,
    out: Annotated[str, Option(metavar="FILE", help="The page to write.")] = "report.html",
    method: Annotated[str, Option(metavar="M", help="As for fit, but not bayes.")] = "mle",
    family: shared.Family = DEFAULT_FAMILY,
    loc: shared.Loc = None,
    min_loc: shared.MinLoc = None,
    fix: shared.Fix = None,
    censoring: shared.Censoring = None,
    rival: Annotated[
        list[str] | None,
        Option(metavar="F", help="A family to compare; may be repeated. By default as in compare."),
    ] = None,
    ci: Annotated[str, Option(metavar="METHOD", help="As for fit.")] = "auto",
    level: shared.Level = 0.95,
    alternative: shared.Alternative = "two-sided",
    resamples: Annotated[
        int | None,
        Option(metavar="N", help="For intervals and p-values; by default as in fit and compare."),
    ] = None,
    resolution: shared.Resolution = "auto",
    quantile: shared.Quantiles = None,
    survival_at: shared.SurvivalTimes = None,
    return_period: shared.ReturnPeriods = None,
    by: shared.By = None,
    formulas: shared.Formulas = None,
    at: shared.At = None,
    cluster: shared.Cluster = None,
    seed: Seed = 0,
    device: Device = None,
) -> None:
    """Write one HTML page with the estimates, intervals, tests, rival families and plots."""
    shared.check_intervals(level, alternative)
    if resamples is not None:
        check_count("--resamples", resamples)
    step = shared.read_resolution(resolution)
    if method == "bayes":
        raise DataError(
            "A report has no posterior. For its table and picture, use "
            "iwjax fit DATA --method bayes --plot FILE.png."
        )
    start = None if loc is None else number_or_name(loc)
    model = ModelOptions(family, start, min_loc, fix, censoring, method, by, formulas, at, cluster)
    if source.options.blocks and not (return_period or formulas):
        return_period = [10, 100]  # these are no lifetimes, whatever the family
    asked = by_name(quantile, survival_at, return_period, model.words.chance, as_flag)
    path = data_files.checked("--out", out, source)
    reading = source.read(model)
    conditions = model.conditions(reading, asked)
    note(reading.description)

    from iwjax.models.registry import family_of
    from iwjax.report.analysis import Analysis
    from iwjax.report.sections import assembled

    rivals = [family_of(name, "--rival") for name in rival] if rival else None
    with computing.on(device, len(reading.time)):
        with collecting_warnings() as warned:
            fit = model.fit(reading, conditions)
        analysis = Analysis(
            fit=fit,
            quantities=asked,
            at=conditions,
            groups=reading.groups,
            label=reading.label,
            ci=ci,
            level=level,
            alternative=alternative,
            resamples=resamples,
            resolution=step,
            seed=seed,
            rivals=rivals,
            spelt=as_flag,
        )
        name = "standard input" if source.name == "-" else os.path.basename(source.name)
        title = f"{name}: {fit.family} fit" + (f" by {by}" if by else "")
        assembled(analysis, title, reading.description, reading.unit, warned).save(path)
    print(printable(f"Wrote {path}"))
