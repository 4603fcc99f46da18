"""`iwjax report`."""

import os
from dataclasses import replace
from typing import Annotated

from iwjax.cli import computing, data_files
from iwjax.cli.console import note
from iwjax.cli.data_files import Source, with_source
from iwjax.cli.fit_options import FitOptions, Resolution, option, read_resolution
from iwjax.errors import DataError, check_count, collecting_warnings
from iwjax.io.wording import printable


@with_source
def report(
    source: Source,
    options: FitOptions,
    out: Annotated[str, option("FILE", "The page to write.")] = "report.html",
    rival: Annotated[
        list[str] | None,
        option("F", "A family to compare; may be repeated. By default as in compare."),
    ] = None,
    resolution: Resolution = "auto",
) -> None:
    """Write one HTML page with the estimates, intervals, tests, rival families and plots."""
    if options.resamples is not None:
        check_count("--resamples", options.resamples)
    step = read_resolution(resolution)
    if options.method == "bayes":
        raise DataError(
            "A report has no posterior. For its table and picture, use "
            "iwjax fit DATA --method bayes --plot FILE.png."
        )
    if source.options.blocks and not (options.return_period or options.model):
        options = replace(options, return_period=[10, 100])  # no lifetimes, whatever the family
    path = data_files.checked("--out", out, source)
    reading = source.read(options)
    note(reading.description)

    from iwjax.estimators.results.summary import short_name
    from iwjax.models.registry import family_of
    from iwjax.report.sections import assembled

    rivals = [family_of(name, "--rival") for name in rival] if rival else None
    name = "standard input" if source.name == "-" else os.path.basename(source.name)
    with computing.on(options.device, len(reading.time)):
        with collecting_warnings() as warned:
            analysis = replace(options.analysis(reading), rivals=rivals, resolution=step)
        title = f"{name}: {short_name(analysis.fit)} fit" + (
            f" by {options.by}" if options.by else ""
        )
        assembled(analysis, title, reading.description, reading.unit, warned).save(path)
    print(printable(f"Wrote {path}"))
