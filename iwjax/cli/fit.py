"""`iwjax fit`."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer import Option

from iwjax.cli import bayes, cache, destination, fit_output
from iwjax.cli.failures import NO_ESTIMATE, note
from iwjax.cli.output import print_json
from iwjax.cli.source import Device, Json, Seed, Source, with_source
from iwjax.errors import DataError, check_probability

_METHODS = (
    "mle, mmle, cox-reid, lsq, wlsq, probability-plot, mps, cvm, ad, l-moments, moments, quantiles"
)
_INTERVALS = "auto, exact, wald, profile, boot-p, boot-t, bca, none; for bayes, equal-tailed, hpd."


@with_source
def fit(
    source: Source,
    method: Annotated[str, Option(metavar="M", help=f"{_METHODS}, bayes.")] = "mle",
    family: Annotated[str, Option(metavar="F", help="The distribution.")] = "inverse-weibull",
    loc: Annotated[str, Option(metavar="NUMBER|free", help="The location.")] = "0",
    min_loc: Annotated[
        float | None, Option(metavar="NUMBER", help="The least free location: 0, or down to -inf.")
    ] = None,
    positions: Annotated[
        str | None, Option(metavar="NAME|C", help="For least squares: benard, mean, median or c.")
    ] = None,
    prior: bayes.Prior = None,
    ci: Annotated[str, Option(metavar="METHOD", help=_INTERVALS)] = "auto",
    level: Annotated[float, Option(metavar="P", help="The confidence level.")] = 0.95,
    resamples: Annotated[
        int, Option(metavar="N", help="For exact and bootstrap intervals.")
    ] = 9999,
    quantile: Annotated[
        list[float] | None,
        Option(metavar="P", help="Also the time by which this share has failed."),
    ] = None,
    survival_at: Annotated[
        list[float] | None, Option(metavar="T", help="Also the chance of surviving past this time.")
    ] = None,
    by: Annotated[
        str | None, Option(metavar="COLUMN", help="Fit each group of this column.")
    ] = None,
    seed: Seed = 0,
    device: Device = None,
    json: Json = False,
    plot: destination.Plot = None,
) -> None:
    """Estimate the distribution, with standard errors and confidence intervals."""
    check_probability("--level", level)
    derived = _derived(quantile or [], survival_at or [])
    options: dict[str, Any] = {"family": family, "loc": number_or_name(loc), "min_loc": min_loc}
    if positions is not None:
        options["positions"] = number_or_name(positions)
    if method == "bayes":
        bayes.check_options(options, ci)
    elif prior is not None:
        raise DataError("--prior goes with --method bayes.")
    lowest = (min_loc or 0) if isinstance(options["loc"], str) else options["loc"]
    picture = destination.checked_plot(plot, source)
    reading = source.read(by=by, positive=lowest >= 0)
    if json:
        note(reading.description)

    import iwjax
    from iwjax.engine import devices

    cache.enable()
    with devices.using(device):
        if method == "bayes":
            post, records = bayes.records(reading, prior, options["loc"], derived, ci, level)
        else:
            fitted = iwjax.fit(reading.sample(), method, **options)
            intervals = None
            if ci != "none":
                intervals = iwjax.confint(fitted, ci, level, resamples, seed, of=derived)
            records = fit_output.records(fitted, intervals, derived, reading.groups)
    if json:
        print_json(records if by else records[0])
    elif method == "bayes":
        print(bayes.text(records, options["loc"], reading.description))
    else:
        print(fit_output.text(records, fitted, reading.description))
    if not any(record["status"] in ("ok", "boundary") for record in records):
        raise typer.Exit(NO_ESTIMATE)
    if picture:
        from iwjax.report import figures

        if method == "bayes":
            panels = figures.of_posterior(post, reading.groups, ci, level)
        elif reading.groups:
            panels = figures.of_groups(fitted, intervals, reading.groups, reading.label)
        else:
            panels = figures.of_fit(fitted, reading.label, ci, level)
        with devices.using(device):
            destination.draw(picture, panels)


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _derived(quantiles: list[float], times: list[float]) -> dict[str, Callable]:
    derived: dict[str, Callable] = {}
    for q in quantiles:
        check_probability("--quantile", q)
        derived[f"quantile({q:.12g})"] = lambda dist, q=q: dist.ppf(q)
    for time in times:
        if not math.isfinite(time):
            raise DataError(f"--survival-at must be a finite time, not {time}.")
        derived[f"survival({time:.12g})"] = lambda dist, time=time: dist.sf(time)
    return derived
