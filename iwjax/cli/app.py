"""The list of commands."""

from typing import Annotated

import typer

import iwjax
from iwjax.cli import (
    compare_command,
    datasets_command,
    fit_command,
    grid_command,
    info_command,
    report_command,
    reproduce_command,
    study_command,
)
from iwjax.cli.console import reporting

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
    fit_command.fit,
    compare_command.compare,
    report_command.report,
    grid_command.grid,
    study_command.study,
    reproduce_command.reproduce,
    datasets_command.datasets,
    info_command.info,
):
    app.command()(reporting(command))
