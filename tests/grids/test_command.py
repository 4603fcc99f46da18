"""`iwjax grid`, on files that xarray writes."""

import contextlib
import gc
import os
import shlex

import h5netcdf
import h5py
import hdf5plugin
import numpy as np
import pytest
import xarray as xr
from distributed import LocalCluster
from scipy import stats
from scipy.io import netcdf_file
from typer.testing import CliRunner

import iwjax
from iwjax import Status
from iwjax.cli.app import app
from iwjax.grids import block_maxima, fit_grid, tiles


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, rain):
    with contextlib.chdir(tmp_path):
        rain.to_netcdf("in.nc", engine="h5netcdf")
        yield


@pytest.fixture(autouse=True)
def _quick_collections():
    # Refusing a file collects the garbage, which takes seconds among the other tests' objects.
    gc.freeze()
    yield
    gc.unfreeze()


def grid(options="", code=0):
    command = shlex.split(f"grid in.nc --var pr --out out.nc {options}")
    done = CliRunner().invoke(app, command, catch_exceptions=False)
    assert done.exit_code == code, done.stderr
    return done


def result():
    return xr.load_dataset("out.nc", engine="h5netcdf")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_the_file_holds_what_fit_grid_gives(rain, engine, small_tiles):
    rain[:, 0, 0], rain[5:, 0, 1], rain[:, 0, 2], rain[2, 1] = np.nan, np.nan, 3, np.nan
    rain[:, 0, 3] = 50 - np.linspace(0, 3, 40) ** 3  # crowded at its upper end
    rain[:, 0, 4] = stats.genextreme.ppf((np.arange(40) + 0.5) / 40, 0.65, 30, 8)
    rain = rain.assign_coords(area=rain.lat * rain.lon, height=2.0).assign_attrs(units="days")
    packed = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32767}
    rain.to_netcdf("in.nc", engine=engine, encoding={"pr": packed})
    done = grid("--ci wald --progress")
    with pytest.warns(iwjax.IwjaxWarning):
        expected = iwjax.fit_grid(xr.load_dataarray("in.nc", decode_timedelta=False), ci="wald")
    found = xr.load_dataset("out.nc", decode_timedelta=False)
    xr.testing.assert_identical(found, expected)
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert lines[3:6] == [
        "OK 20",
        "INVALID_DATA 1 every value is missing",
        "INVALID_DATA 1 fewer than 10 values (--min-count)",
    ]
    assert lines[6].startswith("NO_ESTIMATE 1 ")
    assert "gmle" in lines[6] + lines[7]
    assert lines[-1].startswith("xi <= -0.5 in 1 cell,")
    assert "24 of 24 cells" in done.stderr
    assert sorted(os.listdir()) == ["in.nc", "out.nc"]


def test_bounds_projection_and_a_dimension_without_coordinates(rain):
    data = rain.drop_vars("lon").assign_attrs(grid_mapping="crs").to_dataset()
    data["crs"] = xr.DataArray(0, attrs={"grid_mapping_name": "latitude_longitude"})
    data["edges"] = data.lat + xr.DataArray([-0.5, 0.5], dims="side")
    data.lat.attrs["bounds"] = "edges"
    data.to_netcdf("in.nc", engine="h5netcdf", unlimited_dims=["time"])
    grid()
    fits = result()
    assert fits[fits.xi.grid_mapping].grid_mapping_name == "latitude_longitude"
    np.testing.assert_array_equal(fits[fits.lat.bounds], data.edges)
    assert fits.xi.shape == (4, 6)


def test_undeclared_fill_values_that_were_unpacked(rain):
    stored = (100 * (rain - 60)).astype("int16").assign_attrs(scale_factor=0.01, add_offset=400.0)
    stored[7, 2, 2] = -32768
    stored.to_netcdf("in.nc", engine="scipy")
    assert "undeclared fill value" in grid().stdout
    assert np.argwhere(result().status.values).tolist() == [[2, 2]]


def test_the_extremes_of_packed_values_are_data_if_the_file_names_its_fill_value(rain):
    stored = (100 * (rain - 60)).astype("int16").assign_attrs(scale_factor=0.01, add_offset=400.0)
    stored[7, 2, 2] = 32767
    stored.assign_attrs(_FillValue=np.int16(-32767)).to_netcdf("in.nc", engine="scipy")
    grid()
    assert not result().status.any()


def daily(rain, calendar):
    """From October 1980 to March 2021, with the maximum of each whole year on 15 July."""
    time = xr.date_range("1980-10-01", "2021-03-01", freq="D", calendar=calendar)
    data = rain.isel(time=np.zeros(len(time), int)).assign_coords(time=time) * 0 + 1
    data[(data.time.dt.month == 7) & (data.time.dt.day == 15)] = rain.values
    return data.assign_attrs(rain.attrs)


@pytest.mark.slow_except("standard-YE")
@pytest.mark.parametrize(("calendar", "frequency"), [("standard", "YE"), ("360_day", "YS")])
def test_annual_maxima(rain, calendar, frequency):
    data = daily(rain, calendar)
    year, month = data.time.dt.year.values, data.time.dt.month.values
    data[(year == 1990) & (month < 7), 0, 0] = np.nan  # half a year remains
    data[(year == 1991) & (month != 7), 0, 1], rain[10, 0, 1] = np.nan, np.nan
    data[(year == 1992) & (month != 7), 0, 2] = -9999
    data[(year != 1995) | (month > 6) & (month < 9)].to_netcdf("in.nc", engine="h5netcdf")
    said = grid(f"--maxima {frequency} --model 'loc ~ year' --at year=2020").stdout
    assert "Maxima of 39 blocks" in said
    assert "Left out 3 blocks with less than 50% of the time steps: 1980-" in said
    assert f"({'90 of 360' if calendar == '360_day' else '92 of 366'}), 1995-" in said
    assert "Left out 1 block of single cells" in said
    fits, rain = result(), rain.drop_isel(time=14)
    rain[:, 0, 2] = np.nan
    expected = iwjax.fit_grid(rain, loc="year", at={"year": [2020]})
    assert fits.status[0, 2] == Status.INVALID_DATA
    assert list(fits.n[0, :2]) == [39, 38]
    xr.testing.assert_equal(fits.drop_vars("n"), expected.drop_vars("n"))


def test_a_covariate_in_the_file(rain):
    data = xr.Dataset({"pr": rain, "warming": ("time", np.linspace(0, 1, 40))})
    data.to_netcdf("in.nc", engine="h5netcdf")
    grid("--model 'loc ~ warming' --at warming=0 --at warming=1.5 --return-period 20")
    fits = result()
    change = fits.return_level.sel(warming=1.5) - fits.return_level.sel(warming=0)
    np.testing.assert_allclose(change[0], 1.5 * fits.loc_warming, atol=1e-10)


def test_no_cell_with_an_estimate_is_exit_code_1():
    assert "fewer than 50 values" in grid("--min-count 50", code=1).stdout
    assert result().xi.isnull().all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--var prr", "Unknown variable 'prr'. Did you mean 'pr'?"),
        ("--dim year", "Unknown dimension 'year'. Choose from: time, lat, lon."),
        ("--model 'loc ~ time'", "holds dates"),
        ("--var time", "must hold real numbers"),
        ("--maxima yearly", "is no frequency"),
        ("--maxima 0D", "Error: "),
        ("--maxima ns", "shorter than the steps"),
        ("--maxima YS --dim lat", "needs two or more dates"),
        ("--maxima YS --model 'loc ~ lat'", "can read only year"),
        ("--min-coverage 2", "from 0 to 1"),
        ("--model 'loc ~ year' --dim lat", "no year to read"),
        ("--model 'loc ~ year' --return-period 10", "--at year=2020"),
        ("--model 'loc ~ year' --at day=3", "no formula has 'day'"),
        ("--at year=2000", "goes with a trend"),
        ("--workers 2 --scheduler x", "only one of"),
        ("--out .", "is a folder"),
        ("--out nowhere/out.nc", "no folder"),
    ],
)
def test_bad_options(options, words):
    assert words in grid(options, code=2).stderr
    assert os.listdir() == ["in.nc"]


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_never_over_the_input(tmp_path, link):
    before = (tmp_path / "in.nc").read_bytes()
    if link:
        link("in.nc", "out.nc")
    assert "the data file itself" in grid("" if link else "--out ./in.nc", code=2).stderr
    assert (tmp_path / "in.nc").read_bytes() == before


@pytest.mark.parametrize(
    ("engine", "records"), [("h5netcdf", []), ("scipy", []), ("scipy", ["time"])]
)
@pytest.mark.parametrize("share", [0, 0.0003, 0.02, 0.5, 0.99])
def test_a_file_cut_short(rain, engine, records, share):
    rain.to_netcdf("in.nc", engine=engine, unlimited_dims=records)
    os.truncate("in.nc", int(share * os.path.getsize("in.nc")))
    assert grid(code=2).stderr.startswith(("Error: Cannot read in.nc", "Error: in.nc is"))
    assert os.listdir() == ["in.nc"]


def test_damage_that_shows_only_in_the_values(rain, tmp_path):
    rain.to_netcdf("in.nc", engine="h5netcdf", encoding={"pr": {"zlib": True}})
    with h5py.File("in.nc") as file:
        place = file["pr"].id.get_chunk_info(0).byte_offset
    with open("in.nc", "r+b") as file:
        file.seek(place + 50)
        file.write(bytes(50))
    (tmp_path / "out.nc").write_text("earlier")
    assert "may be damaged" in grid(code=2).stderr
    assert (tmp_path / "out.nc").read_text() == "earlier"
    assert sorted(os.listdir()) == ["in.nc", "out.nc"]


def test_ctrl_c_leaves_the_earlier_file(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "out.nc").write_text("earlier")
    monkeypatch.setattr(fit_grid, "cells_in", interrupt)  # once a tile has been written
    assert "Nothing was written" in grid(code=130).stderr
    assert (tmp_path / "out.nc").read_text() == "earlier"
    assert sorted(os.listdir()) == ["in.nc", "out.nc"]


def test_on_a_scheduler(monkeypatch):
    def lacking(*_):
        raise ImportError("No module named 'iwjax'")

    grid()
    alone = result()
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **loopback) as started:
        grid(option := f"--scheduler {started.scheduler_address}")
        assert result().identical(alone)
        monkeypatch.setattr("iwjax.grids.fit_grid.fit_tile", lacking)
        said = grid(option, code=2).stderr.splitlines()[-1]
    assert "Every worker needs iwjax" in said
    assert "study" not in said
    assert "folder" not in said


def assert_fits_of(data, **options):
    xr.testing.assert_equal(result(), iwjax.fit_grid(data, **options))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_all_that_a_file_calls_missing_is_left_out(rain, engine):
    counts = (400 * rain).round().clip(max=60_000).astype("u2")
    counts[3, 0, 0], counts[4, 0, 0], counts[-2:] = 65535, 61_000, 32769  # the last are unwritten
    attrs = {"_Unsigned": "True", "missing_value": np.int16(-1), "valid_max": np.int16(-5536)}
    stored = counts.astype("i2").assign_attrs(attrs, scale_factor=1 / 512)
    stored.to_netcdf("in.nc", engine=engine)
    said = grid().stdout
    assert "1 of the values of 'pr' are left out, because they lie outside" in said
    assert "48 of the values of 'pr' are left out, because they are netCDF's default" in said
    assert_fits_of(counts.where((counts <= 60_000) & (counts != 32769)) / 512)


@pytest.mark.parametrize(
    ("units", "step"), [("days since 1981-01-01", 30), ("months since 1981-01-01", 1)]
)
def test_maxima_of_months_stamped_at_their_ends(rain, units, step):
    values = np.ones((481, 4, 6))
    values[11::12], values[5, 0, 0] = rain, 9000  # the Decembers, and a code of quality
    edges = np.append(np.arange(481.0), np.nan) * step  # the last record was not finished
    about = {"units": units, "calendar": "360_day", "bounds": "edges"}
    file = xr.Dataset(coords=rain.coords).assign_coords(time=("time", edges[1:], about))
    file["pr"] = rain.dims, values, {"valid_max": 500}
    file["edges"] = ("time", "side"), np.c_[edges[:-1], edges[1:]]
    file.to_netcdf("in.nc", engine="h5netcdf")
    done = grid("--maxima YS --model 'loc ~ year'")
    assert "1 of the values of 'pr' are left out" in done.stdout
    assert "1 of the steps of 'time' have no date" in done.stderr
    assert_fits_of(rain, loc="year")


@pytest.mark.parametrize("chunks", [(80, 1, 2), (7, 3, 4), (1, 4, 6)])
@pytest.mark.parametrize("module", [tiles, block_maxima])
def test_each_chunk_is_read_once(rain, monkeypatch, chunks, module):
    halves = xr.date_range("1981", periods=80, freq="6MS")
    data = rain.isel(time=np.arange(80) // 2).assign_coords(time=halves)
    data[::2] -= 5
    data, chunks = (data, chunks) if module is block_maxima else (rain, np.minimum(chunks, 40))
    data.to_netcdf("in.nc", engine="h5netcdf", encoding={"pr": {"chunksizes": tuple(chunks)}})
    numbers = np.ravel_multi_index(
        np.indices(data.shape) // np.reshape(chunks, (3, 1, 1, 1)), [80] * 3
    )
    touched, read_piece = [], tiles.read_piece

    def counting(array, dims, region):
        touched.extend(np.unique(numbers[region[-1], *region[:-1]]))
        return read_piece(array, dims, region)

    monkeypatch.setattr(tiles, "PIECE_VALUES", 200)
    monkeypatch.setattr(module, "read_piece", counting)
    grid("--maxima YS" if module is block_maxima else "")
    assert sorted(touched) == list(np.unique(numbers))
    assert_fits_of(rain)


def test_groups_and_the_long_form_of_a_projection(rain):
    xr.Dataset(coords=rain.coords).to_netcdf("in.nc", engine="h5netcdf")
    with h5netcdf.File("in.nc", "a") as file:
        file.create_variable("maps/crs", (), int).attrs["grid_mapping_name"] = "mercator"
        made = file.create_variable("a/b/pr", rain.dims, data=rain.values)
        made.attrs["grid_mapping"] = "../../maps/crs: /lat /lon absent: lat"
    grid("--model 'loc ~ year'")
    fits = result()
    assert (fits.xi.grid_mapping, fits.crs.grid_mapping_name) == ("crs: lat lon", "mercator")
    xr.testing.assert_equal(fits.drop_vars("crs"), iwjax.fit_grid(rain, loc="year"))
    with h5netcdf.File("in.nc", "a") as file:
        file.create_variable("c/pr", rain.dims, data=rain.values + 1)
    assert "Choose from: a/b/pr, c/pr." in grid(code=2).stderr
    grid("--var /c/pr")
    assert_fits_of(rain + 1)


@pytest.mark.parametrize("how", [hdf5plugin.Zstd(), hdf5plugin.Blosc(), hdf5plugin.BZip2()])
def test_compression_by_a_plugin(rain, how):
    rain.to_netcdf("in.nc", engine="h5netcdf", encoding={"pr": dict(how)})
    grid()
    assert_fits_of(rain)


def test_a_filter_that_is_not_installed_is_named():
    with h5py.File("in.nc", "a") as file:
        made = file.create_dataset(
            "q", (40, 4, 6), "f8", compression=400, allow_unknown_filter=True
        )
        made.id.write_direct_chunk((0, 0, 0), bytes(8))
        for axis, name in enumerate(("time", "lat", "lon")):
            made.dims[axis].attach_scale(file[name])
    said = grid("--var q", code=2).stderr
    assert "'q' is compressed with the HDF5 filter 400" in said
    assert "HDF5_PLUGIN_PATH" in said


@pytest.mark.parametrize("code", ["utf-8", "latin-1"])
def test_text_that_is_not_ascii(code):
    with h5py.File("in.nc", "a") as file:
        for name in ("pr", "lat"):
            file[name].attrs["units"] = np.bytes_("°C".encode(code))
    grid()
    assert (result().scale.units, result().lat.units) == ("°C", "°C")


def test_attributes_with_names_that_a_library_keeps_for_itself(rain):
    rain.lat.attrs |= {"NAME": "north", "comment": "Größe"}
    rain.assign_attrs(dimensionz="3").to_netcdf("in.nc", engine="scipy")
    with netcdf_file("in.nc", "a") as file:
        file.modz = "scan"
    with open("in.nc", "r+b") as file:  # SciPy cannot write these names
        stored = file.read().replace(b"modz", b"mode").replace(b"dimensionz", b"dimensions")
        file.seek(0)
        file.write(stored)
    grid()
    assert (result().lat.NAME_, result().lat.comment) == ("north", "Größe")
    assert_fits_of(rain)


def test_the_summary_counts_intervals_that_reach_below_zero(rain):
    rain[:, 0, :2] = stats.genextreme.ppf((np.c_[:40] + 0.5) / 40, -0.9, 30, 8)
    rain.to_netcdf("in.nc", engine="h5netcdf")
    said = grid("--ci wald").stdout
    assert (count := (result().return_level_low < 0).any("return_period").sum().item()) >= 2
    assert f"In {count} cells an end of the wald interval" in said
