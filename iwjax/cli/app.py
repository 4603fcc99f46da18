"""The list of commands."""

from typing import Annotated

import typer

import iwjax
from iwjax.cli import compare, datasets, fit, grid, info, report, reproduce, study
from iwjax.cli.failures import reporting

app = typer.Typer(
    help="Fit the inverse Weibull (Fréchet) distribution to lifetimes, repair times and extremes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"iwjax {iwjax.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


for command in (
    fit.fit,
    compare.compare,
    report.report,
    grid.grid,
    study.study,
    reproduce.reproduce,
    datasets.datasets,
    info.info,
):
    app.command()(reporting(command))
