"""The list of commands."""

from typing import Annotated

import typer

import iwjax
from iwjax.cli.compare_command import compare
from iwjax.cli.console import reporting
from iwjax.cli.datasets_command import datasets
from iwjax.cli.fit_command import fit
from iwjax.cli.grid_command import grid
from iwjax.cli.info_command import info
from iwjax.cli.lasso_command import lasso
from iwjax.cli.report_command import report
from iwjax.cli.reproduce_command import reproduce
from iwjax.cli.selftest_command import selftest
from iwjax.cli.study_command import study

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


for command in (fit, compare, report, lasso, grid, study, reproduce, datasets, info, selftest):
    app.command()(reporting(command))
