"""`iwjax report`."""

import os
import sys
import warnings
from typing import Annotated

from typer import Option

from iwjax.cli import cache, destination
from iwjax.cli.failures import note
from iwjax.cli.fit import number_or_name
from iwjax.cli.output import printable
from iwjax.cli.source import Device, Seed, Source, with_source
from iwjax.errors import DataError, IwjaxWarning, check_count, check_probability


@with_source
def report(
    source: Source,
    out: Annotated[str, Option(metavar="FILE", help="The page to write.")] = "report.html",
    method: Annotated[str, Option(metavar="M", help="As for fit, but not bayes.")] = "mle",
    family: Annotated[str, Option(metavar="F", help="The distribution.")] = "inverse-weibull",
    loc: Annotated[str, Option(metavar="NUMBER|free", help="The location.")] = "0",
    rival: Annotated[
        list[str] | None,
        Option(metavar="F", help="A family to compare; may be repeated. By default as in compare."),
    ] = None,
    ci: Annotated[str, Option(metavar="METHOD", help="As for fit.")] = "auto",
    level: Annotated[float, Option(metavar="P", help="The confidence level.")] = 0.95,
    resamples: Annotated[
        int | None,
        Option(metavar="N", help="For intervals and p-values; by default as in fit and compare."),
    ] = None,
    seed: Seed = 0,
    device: Device = None,
) -> None:
    """Write one HTML page with the estimates, intervals, tests, rival families and plots."""
    check_probability("--level", level)
    if resamples is not None:
        check_count("--resamples", resamples)
    if method == "bayes":
        raise DataError("A report has no posterior. Use iwjax fit --method bayes --plot FILE.")
    path, location = destination.checked("--out", out, source), number_or_name(loc)
    reading = source.read(positive=isinstance(location, str) or location >= 0)
    note(reading.description)

    import iwjax
    from iwjax.cli.report_sections import Contents
    from iwjax.engine import devices
    from iwjax.report.page import Section, render

    cache.enable()
    if sys.stderr.isatty():
        note("Fitting each family. A first run compiles them, which can take a minute or two.")
    with devices.using(device), warnings.catch_warnings(record=True) as caught:
        fitted = iwjax.fit(reading.sample(), method, family=family, loc=location)
        sections = Contents(reading, fitted, rival, ci, level, resamples, seed).sections()
    cautions = list(dict.fromkeys(str(w.message) for w in caught if w.category is IwjaxWarning))
    if cautions:
        sections.insert(1, Section("Warnings", cautions))
    for caution in cautions:
        note(f"Warning: {caution}")
    name = "standard input" if source.name == "-" else printable(os.path.basename(source.name))
    path.write_bytes(render(f"{name}: {fitted.family} fit", sections))
    print(printable(f"Wrote {path}"))
