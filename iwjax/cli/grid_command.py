"""`iwjax grid`, and its summary of the blocks that it left out and of how the cells ended."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument

from iwjax.cli import computing, data_files, fit_options
from iwjax.cli.console import INTERRUPTED, NO_ESTIMATE, note, table
from iwjax.cli.data_files import Source
from iwjax.cli.fit_options import Level, ProgressBar, Scheduler, Seed, Workers, option, repeated
from iwjax.data.blocks import COVERAGE, check_coverage
from iwjax.errors import DataError, check_probability, collecting_warnings
from iwjax.io import ReadOptions
from iwjax.io.wording import listing, plural, printable
from iwjax.report.vocabulary import as_columns

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from iwjax.grids.block_maxima import MaximaReader
    from iwjax.grids.cells import Tally
    from iwjax.grids.plan import Plan
    from iwjax.grids.tiles import Reader, Region

_INTERVALS = "For the return levels: wald, profile, boot-lr, boot-p, boot-t, bca, exact or auto."
_MODEL = "A trend in the year or in other variables, as in 'loc ~ year'"
_AT = "With --model, give return levels here, as in year=2020"


def grid(
    file: Annotated[str, Argument(metavar="FILE.nc", help="A netCDF file, classic or version 4.")],
    var: Annotated[str, option("NAME", "The variable to fit, as pr or GROUP/pr.")],
    out: Annotated[str, option("FITS.nc", "The netCDF file to write.")],
    dim: Annotated[str, option("NAME", "The dimension of each sample.")] = "time",
    maxima: Annotated[
        str | None, option("FREQUENCY", "First take block maxima: YS for calendar years.")
    ] = None,
    min_coverage: Annotated[
        float, option("P", "Leave out a block with a lower share of its values.")
    ] = COVERAGE,
    min_count: Annotated[int, option("N", "Do not fit a cell with fewer values.")] = 10,
    family: Annotated[str, option("F", "The distribution.")] = "gev",
    method: Annotated[str, option("M", "mle, gmle, l-moments, mps, ...")] = "mle",
    return_period: Annotated[
        list[float] | None, option("T", "In observations; may be repeated. By default 10 and 100.")
    ] = None,
    ci: Annotated[str, option("METHOD", _INTERVALS)] = "none",
    level: Level = 0.95,
    resamples: Annotated[int, option("N", "For exact and bootstrap intervals.")] = 9999,
    seed: Seed = 0,
    formulas: Annotated[list[str] | None, repeated("FORMULA", _MODEL, "--model")] = None,
    at: Annotated[list[str] | None, repeated("NAME=VALUE,...", _AT)] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    device: Annotated[str | None, option("NAME", "cpu, gpu or gpu:1.")] = None,
    progress: ProgressBar = None,
) -> None:
    """Fit every cell of a netCDF variable, and write parameters and return levels."""
    from iwjax.grids import require

    require("xarray", "h5netcdf", "h5py", "cftime")
    check_probability("--level", level)
    check_coverage(min_coverage)
    if at and not formulas:
        raise DataError("--at goes with a trend, such as --model 'loc ~ year'.")
    path = Path(os.path.expanduser(file))
    target = data_files.checked("--out", out, Source(os.path.abspath(path), ReadOptions()))
    if target.exists() and not target.is_file():
        raise DataError(f"--out {out!r} is no ordinary file. netCDF cannot go to a pipe or device.")
    computing.prepare("cpu" if scheduler else device)

    from iwjax.engine import devices
    from iwjax.engine.progress import bar
    from iwjax.grids import variables
    from iwjax.grids.block_maxima import MaximaReader
    from iwjax.grids.cf import netcdf
    from iwjax.grids.cf.step_dates import counts_fixed_steps
    from iwjax.grids.fit_grid import fill
    from iwjax.grids.plan import check_data, plan_grid
    from iwjax.grids.recipe import IntervalOptions
    from iwjax.grids.tiles import read_band
    from iwjax.grids.trends import variables_of
    from iwjax.runners.runner import TaskRunner

    runner = TaskRunner.checked(workers, scheduler, None, device)
    intervals = None if ci == "none" else IntervalOptions(ci, level, resamples, seed)
    trend = fit_options.read_formulas(formulas or (), family)
    try:
        with (
            netcdf.opened(path, var) as (data, dataset),
            devices.using(None if scheduler else device),
        ):
            check_data(data, dim)
            if dim in (var, *variables_of(trend)) and counts_fixed_steps(data[dim]):
                raise DataError(
                    f"{dim!r} holds dates, but data and covariates must hold real numbers. For a "
                    "trend in time, use year."
                )
            if not data.size:
                raise DataError(f"The variable {var!r} has no values: its shape is {data.shape}.")
            blocks = None
            if maxima is not None:
                blocks = MaximaReader.of(data, dim, maxima, min_coverage, dataset)
                data = blocks.stand_in()
            with netcdf.reading(path):
                covariates = _covariates(trend, dataset, dim, has_blocks=blocks is not None)
            rows = _rows(at, trend, covariates, data, dim) if at else None
            how = (family, method, return_period, intervals, min_count, covariates, rows, trend)
            plan = plan_grid(data, dim, *how)
            with netcdf.reading(path):
                frame = variables.frame_for_file(plan.frame, dataset)
            if blocks:
                frame.attrs |= {"maxima": maxima, "min_coverage": min_coverage}
            with variables.written(target, frame, plan.variables, plan.tiling.shape) as targets:
                read = _guarded(blocks.read if blocks else read_band, path)
                counter = bar("Fitting the grid", plan.recipe.cells, "cells", progress)
                tally = fill(plan, targets, runner, counter, read)
    except KeyboardInterrupt:
        note(f"Interrupted. Nothing was written to {out}.")
        raise typer.Exit(INTERRUPTED) from None
    if blocks:
        tally.left_out += blocks.masked
    print(_summary(var, plan, tally, _maxima_lines(blocks) if blocks else []))
    for caution in sorted(tally.cautions):
        note(f"Warning: {caution}")
    note(f"In {out}: {', '.join(each.name for each in plan.variables)}.")
    if not tally.fitted:
        raise typer.Exit(NO_ESTIMATE)


def _covariates(
    trend: dict[str, str], dataset: "xr.Dataset", dim: str, has_blocks: bool
) -> "dict[str, xr.DataArray] | None":
    """Returns the variables that a formula may read. Those that all cells share are loaded."""
    from iwjax.grids.trends import YEAR, variables_of

    if not trend:
        return None
    if not has_blocks:
        for name in variables_of(trend):
            if name in dataset.variables and dataset[name].ndim == 1:
                dataset.variables[name].load()
        return {str(name): dataset[name] for name in dataset.variables}
    if others := [name for name in variables_of(trend) if name != YEAR]:
        raise DataError(
            f"With --maxima a formula can read only {YEAR}, and not {others[0]!r}. Take the maxima "
            "first, and store them with a value of the covariate for each."
        )
    return {}


def _rows(
    texts: list[str],
    trend: dict[str, str],
    covariates: "dict[str, xr.DataArray] | None",
    data: "xr.DataArray",
    dim: str,
) -> dict[str, list[float | str]]:
    """Returns the values of --at, by covariate."""
    import numpy as np

    from iwjax.grids.trends import find_covariates

    with collecting_warnings():  # the plan gives them
        covariates_used = find_covariates(trend, covariates, data, dim)
    columns = {}
    for name, found in covariates_used.items():
        values = found.isel({x: 0 for x in found.dims if x != dim}).to_numpy()  # type: ignore[attr-defined]
        columns[name] = np.ravel(values).astype(float if values.dtype.kind in "iuf" else object)
    return as_columns([fit_options.read_condition(text, columns) for text in texts])


def _guarded(read: "Reader", path: Path) -> "Reader":
    from iwjax.grids.cf.netcdf import reading

    def guarded(array: "xr.Variable", dims: tuple[Hashable, ...], region: "Region") -> "np.ndarray":
        with reading(path):
            return read(array, dims, region)

    return guarded


def _maxima_lines(maxima: "MaximaReader") -> list[str]:
    first, last = (_day(maxima.blocks[i].label) for i in (0, -1))
    lines = [f"Maxima of {plural(len(maxima.blocks), 'block')}, dated {first} to {last}."]
    few = f"less than {100 * maxima.coverage:g}% of the time steps"
    if skipped := maxima.skipped:
        which = [f"{_day(x.label)} ({x.stop - x.start:,} of {x.steps:,})" for x in skipped]
        lines.append(f"Left out {plural(len(which), 'block')} with {few}: {listing(which, 5)}.")
    if maxima.left_out:
        blocks = plural(maxima.left_out, "block")
        lines.append(f"Left out {blocks} of single cells, with values at {few}.")
    return lines


def _summary(name: str, plan: "Plan", tally: "Tally", preamble: list[str]) -> str:
    from iwjax.estimators.estimate import Status
    from iwjax.grids.cells import UNRELIABLE, impossible_ends
    from iwjax.grids.cf.gaps import warnings_of

    recipe, about = plan.recipe, plan.frame.attrs
    model = f", {about['model']}" if recipe.trend else ""
    lines = [
        *preamble,
        f"{name}: {plural(recipe.cells, 'cell')} of up to {plural(recipe.size, 'value')}; "
        f"{about['family']} by {about['method']}{model}",
    ]
    rows = [
        (Status.OK, tally.statuses[Status.OK], ""),
        (Status.BOUNDARY, tally.statuses[Status.BOUNDARY], "a parameter rests on a bound"),
        (Status.INVALID_DATA, tally.empty, "every value is missing"),
        (Status.INVALID_DATA, tally.short, f"fewer than {recipe.min_count:,} values (--min-count)"),
        *((status, count, cause) for (status, cause), count in sorted(tally.causes.items())),
    ]
    cells = [(str(status), f"{count:,}", cause) for status, count, cause in rows if count]
    after = [printable(each) for each in warnings_of(tally.left_out)]
    for (parameter, limit), count in tally.irregular.items():
        after.append(f"{parameter} <= {limit} in {plural(count, 'cell')}, {UNRELIABLE}.")
    if recipe.intervals and tally.impossible:
        after.append(impossible_ends(plural(tally.impossible, "cell"), recipe.intervals))
    if recipe.trend and not recipe.periods:
        after.append("For return levels, say where to give them with --at.")
    statuses = table(("status", "cells", ""), cells, left=(0, 2))
    return "\n\n".join(filter(None, ["\n".join(map(printable, lines)), statuses, "\n".join(after)]))


def _day(date: object) -> str:
    return str(date)[:10]
