"""A grid from file to file, alone and on Dask workers of which one is killed."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from scipy import stats

GRID = ("grid", "in.nc", "--var", "pr", "--ci", "wald")
TRUTH = stats.genextreme(-0.1, 30, 8)


def test_a_killed_worker_changes_nothing(run, cache, tmp_path):
    values = TRUTH.rvs((70, 160, 1000), np.random.default_rng(0)).astype(np.float32)
    values[..., 300:], values[:5, :, :100] = np.nan, np.nan
    dates = xr.date_range("1951", periods=70, freq="YS", calendar="noleap")
    data = xr.DataArray(values, {"time": dates}, ("time", "y", "x"), "pr", {"units": "mm"})
    data.to_netcdf(tmp_path / "in.nc", engine="h5netcdf")
    assert "112,000  every value is missing" in run("iwjax", *GRID, "--out", "plain.nc").stdout
    cells = xr.load_dataset(tmp_path / "plain.nc").isel(x=slice(300))
    assert abs(cells.xi.median() - 0.1) < 0.01
    level = TRUTH.isf(1 / cells.return_period.values)[:, None, None]
    assert ((cells.return_level_low < level) & (level < cells.return_level_high)).mean() > 0.87

    process = psutil.Popen(
        [Path(sys.executable).with_name("iwjax"), *GRID, "--out", "killed.nc", "--workers", "2"],
        cwd=tmp_path,
        env=os.environ | {"IWJAX_CACHE_DIR": str(cache)},
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        # The file grows when the first tile is written, and the others are then under way.
        while not any(each.stat().st_size > 2**20 for each in tmp_path.glob(".*.unfinished")):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.01)
        max(process.children(), key=lambda each: each.cpu_times().user).kill()
        said = process.communicate(timeout=900)[1]
    finally:
        if process.poll() is None:
            process.kill()
    assert (process.returncode, "Traceback" in said) == (0, False), said
    # Not their bytes, among which an older h5py puts the time.
    xr.testing.assert_identical(*(xr.load_dataset(tmp_path / x) for x in ("killed.nc", "plain.nc")))
