"""`iwjax grid` on a global quarter-degree grid, from netCDF to netCDF, with Wald intervals."""

import filecmp
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import xarray as xr
from scipy import stats

from bench.timing import Row, race

YEARS, MEMORY_LIMIT = 70, 2048  # MiB


def write_grid(path, rows, columns=1440):
    """Annual maxima in float32, with xi from -0.2 to 0.3, and a third of the cells missing."""
    lat, lon = np.linspace(90, -90, rows), np.arange(columns) * 360 / columns
    north, east = np.radians(lat)[:, None], np.radians(lon)
    loc, xi = 20 + 40 * np.cos(north) ** 2, 0.05 + 0.25 * np.sin(2 * east + north)
    relief, rng = np.sin(3 * east) * np.cos(4 * north) + np.sin(east), np.random.default_rng(0)
    missing = relief > np.quantile(relief, 2 / 3)
    values = np.empty((YEARS, rows, columns), np.float32)
    for year in values:
        year[:] = np.where(missing, np.nan, stats.genextreme(-xi, loc, loc / 4).rvs(None, rng))
    coords = {"time": xr.date_range("1951", periods=YEARS, freq="YS"), "lat": lat, "lon": lon}
    data = xr.DataArray(values, coords, ("time", "lat", "lon"), "pr", {"units": "mm"})
    data.to_netcdf(path, engine="h5netcdf")


class Run(NamedTuple):
    seconds: float
    memory: float  # the peak of all its processes together, in MiB


def command(folder, out, *options, kill=0):
    """Run it, with a cache in `folder`. Given the grid's cells as `kill`, kill a worker midway."""
    arguments = ["grid", "in.nc", "--var", "pr", "--ci", "wald", "--out", out, *options]
    variables, start = os.environ | {"IWJAX_CACHE_DIR": str(folder / "cache")}, time.perf_counter()
    process = psutil.Popen(
        [sys.executable, "-m", "iwjax", *arguments],
        cwd=folder,
        env=variables,
        stdout=subprocess.DEVNULL,
    )
    peak, family = 0, []
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess, FileNotFoundError):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
            if kill and any(is_under_way(each, kill) for each in folder.glob(".*.unfinished")):
                max(family[1:], key=lambda each: each.cpu_times().user).kill()
                kill = 0
        time.sleep(0.1)
    assert process.returncode == 0
    assert not kill, "the run ended before a worker was killed"
    return Run(time.perf_counter() - start, peak / 2**20)


def is_under_way(path, cells):
    """Whether a third of the first variable is written. Until then its place in the file is nan."""
    values = np.fromfile(path, "<f8", 2**12, offset=8 * (cells // 3))
    return len(values) == 2**12 and np.isfinite(values).any()


def xclim_levels(data):
    from xclim.indices.stats import fa

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fa(data, [10, 100], "genextreme", "max", "ML").values


def against_xclim(folder, count):
    """xclim's seconds for the whole grid, and a note of how its levels compare on a part."""
    data, fits = xr.open_dataarray(folder / "in.nc"), xr.open_dataset(folder / "out.nc")
    with data, fits:
        cells = np.argwhere(fits.n.values > 0)
        chosen = cells[np.random.default_rng(0).choice(len(cells), count, replace=False)]
        where = {dim: xr.Variable("cell", chosen[:, i]) for i, dim in enumerate(("lat", "lon"))}
        part, ours = data.load().isel(where), fits.load().isel(where)
    (theirs,) = race(lambda: xclim_levels(part), rounds=1)
    alike = np.isclose(theirs.result, ours.return_level, rtol=0.01).all(0).sum()
    assert alike > 0.9 * count
    failed = int(((fits.n > 0) & (fits.status > 0)).sum())
    note = f"{alike} of its {count} cells within 1%; {failed:,} of our {len(cells):,} failed"
    return theirs.best * len(cells) / count, note


def run(quick):
    rows = 181 if quick else 721
    workload, unit = f"grid, {rows} × 1,440 × {YEARS}", "MiB, not seconds"
    with tempfile.TemporaryDirectory() as name:
        write_grid((folder := Path(name)) / "in.nc", rows)
        first, again = command(folder, "out.nc"), command(folder, "out.nc")
        killed = command(folder, "killed.nc", "--workers", "2", kill=rows * 1440)
        assert filecmp.cmp(folder / "out.nc", folder / "killed.nc", shallow=False)
        peak, two = max(first.memory, again.memory), f"{workload}, 2 workers, one killed"
        found = [
            Row(workload, "the limit", peak, MEMORY_LIMIT, 1, note=unit),
            Row(two, "the limit", killed.memory, MEMORY_LIMIT, 1, note=unit),
            Row(two, "no workers", killed.seconds, first.seconds, note="the same file"),
        ]
        if find_spec("xclim"):
            seconds, note = against_xclim(folder, 50 if quick else 300)
            peer = "xclim, without intervals"
            found.insert(0, Row(workload, peer, again.seconds, seconds, None, first.seconds, note))
    return found
