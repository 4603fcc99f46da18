"""The list of commands."""

import typer

from iwjax.cli import compare, datasets, fit, info, report, reproduce, study
from iwjax.cli.failures import reporting

app = typer.Typer(
    help="Fit the inverse Weibull (Fréchet) distribution to lifetimes, repair times and extremes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    fit.fit,
    compare.compare,
    report.report,
    study.study,
    reproduce.reproduce,
    datasets.datasets,
    info.info,
):
    app.command()(reporting(command))
