"""`iwjax compare`."""

from typing import Annotated

from typer import Option

from iwjax.cli import computing, data_files, fit_options
from iwjax.cli.console import note, print_blocks, print_json, table
from iwjax.cli.data_files import Source, with_source
from iwjax.cli.fit_options import Device, FitOptions, Json, Resolution, Seed, option
from iwjax.errors import DataError, check_probability
from iwjax.report.vocabulary import TAIL, as_flag, by_name


@with_source
def compare(
    source: Source,
    family: Annotated[
        list[str] | None,
        option("F", "A family; may be repeated. By default all but cubic-hazard, gev and gumbel."),
    ] = None,
    quantile: Annotated[
        float | None, option("P", "Show the value that this share lies below; by default 0.99.")
    ] = None,
    return_period: Annotated[
        float | None, option("T", "Or show the level exceeded once in T observations.")
    ] = None,
    mrl_at: Annotated[
        float | None,
        option("T", "The age for the mean residual life; by default a late failure's."),
    ] = None,
    resamples: Annotated[
        int | None, option("N", "For the p-values: 999, or fewer for large samples; 0 for none.")
    ] = None,
    resolution: Resolution = "auto",
    seed: Seed = 0,
    device: Device = None,
    json: Json = False,
    plot: data_files.Plot = None,
    model: Annotated[list[str] | None, Option(hidden=True)] = None,
) -> None:
    """Rank rival families by AIC, with tests of fit and what each predicts for the tail."""
    if model:
        raise DataError("compare takes no --model. iwjax report --model ranks families with one.")
    share = _share(quantile, return_period)
    models = [FitOptions(each) for each in family or ()]
    if mrl_at is not None and any("mrl" not in each.words.compared for each in models):
        raise DataError(
            "--mrl-at does not go with the families of maxima, which are compared by a return "
            "level. Choose that with --return-period."
        )
    step = fit_options.read_resolution(resolution)
    picture = data_files.checked_plot(plot, source)
    reading = source.read(*models)
    if json:
        note(reading.description)

    from iwjax.data.inputs import as_sample
    from iwjax.engine.numerics.random import Stream
    from iwjax.inference.hypotheses.comparison import checked, comparison
    from iwjax.report import tabulating
    from iwjax.report.analysis import count

    sample, stream = as_sample(reading.sample()), Stream.from_seed(seed).for_batch(())
    with computing.on(device, len(reading.time)):
        found = checked(comparison(sample, family or None, share, mrl_at, resamples, step, stream))
    if json:
        rows = [
            {"family": each.fit.family, **each.row(), "beyond_data": ["quantile"] if far else []}
            for each, far in zip(found.candidates, tabulating.far_quantiles(found), strict=True)
        ]
        sizes = {"n": count(sample.n), "events": count(sample.events)}
        print_json({**sizes, **found.settings, "families": rows})
    else:
        shown = table(*tabulating.comparison_table(found))
        print_blocks(reading.description, shown, tabulating.comparison_notes(found))
    if picture:
        from iwjax.plots import figures

        fits = [each.fit for each in found.candidates]
        data_files.draw(picture, figures.of_models(fits, reading.label))


def _share(quantile: float | None, period: float | None) -> float:
    """Returns the probability whose quantile is shown."""
    if period is None:
        return TAIL.argument if quantile is None else check_probability("--quantile", quantile)
    if quantile is not None:
        raise DataError("compare shows one quantile: give --quantile or --return-period, not both.")
    by_name(None, None, [period], spelt=as_flag)  # which checks it
    return check_probability("1 - 1/--return-period", 1 - 1 / period)
