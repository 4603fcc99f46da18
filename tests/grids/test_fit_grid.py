"""`fit_grid`, against SciPy's likelihood and quantiles."""

import tracemalloc
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import iwjax
from iwjax import DataError, IwjaxWarning, Status
from iwjax.grids import cells
from iwjax.grids.tiles import Tiling, within
from tests import compilations, processes

YEARS = np.arange(1981, 2021)
WARMING = (YEARS - 2000) / 20


def maximum(loglik, start):
    """The estimate, its covariance by finite differences, and the log-likelihood."""
    options = {"xatol": 1e-9, "fatol": 1e-13, "maxfev": 20_000, "maxiter": 20_000}
    best = optimize.minimize(lambda p: -loglik(p), start, method="Nelder-Mead", options=options)
    steps = 1e-4 * np.eye(len(start))

    def second(a, b):
        signs = [(i, j) for i in (1, -1) for j in (1, -1)]
        return sum(i * j * loglik(best.x + i * a + j * b) for i, j in signs) / 4e-8

    return best.x, np.linalg.inv([[-second(a, b) for a in steps] for b in steps]), -best.fun


def gev_maximum(x, covariate=None):
    """Of (loc, scale, xi), and then of the slope of loc."""
    z = np.zeros((0, len(x))) if covariate is None else covariate[None]
    x, z = x[kept := np.isfinite(x + z.sum(0))], z[:, kept]
    start = [30, 8, 0.05, *[0] * len(z)]
    return maximum(lambda p: stats.genextreme.logpdf(x, -p[2], p[0] + p[3:] @ z, p[1]).sum(), start)


def close(found, expected, rtol=1e-5):
    np.testing.assert_allclose(found, expected, rtol, atol=1e-7)


def test_a_cell_has_the_maximum_of_scipy_s_likelihood(rain):
    rain[[0, 7, 39], 2, 3] = np.nan
    fits = iwjax.fit_grid(rain, ci="wald", confidence_level=0.9, return_periods=[50, 2])
    cell = fits.sel(lat=42, lon=3)
    best, cov, loglik = gev_maximum(rain.values[:, 2, 3])
    close([cell[name] for name in ("loc", "scale", "xi")], best)
    close([cell[f"{name}_stderr"] for name in ("loc", "scale", "xi")], np.diag(cov) ** 0.5, 1e-4)
    close(cell.loglik, loglik, 1e-10)
    assert (cell.n, cell.status) == (37, Status.OK)

    def level(p):
        return stats.genextreme.isf([1 / 50, 1 / 2], -p[2], p[0], p[1])

    rows = optimize.approx_fprime(best, level, 1e-7)
    margin = stats.norm.ppf(0.95) * np.diag(rows @ cov @ rows.T) ** 0.5
    close(cell.return_level, level(best))
    close(cell.return_level_low, level(best) - margin, 1e-4)
    close(cell.return_level_high, level(best) + margin, 1e-4)


@pytest.mark.slow_except("wald")
@pytest.mark.parametrize("ci", ["wald", "profile"])
def test_intervals_are_those_of_confint(rain, ci):
    fits = iwjax.fit_grid(rain - 50, family="gumbel", ci=ci, return_periods=20)
    alone = iwjax.fit(rain.values[:, 1, 4] - 50, family="gumbel")
    ends = iwjax.confint(alone, ci, of=lambda dist: dist.return_level(20))["value"]
    close([fits.return_level_low[0, 1, 4], fits.return_level_high[0, 1, 4]], ends, 1e-7)


def test_coordinates_units_and_flags(rain):
    rain = rain.assign_coords(
        area=(("lon", "lat"), np.arange(24.0).reshape(6, 4), {"units": "km2"}),
        zone=("lat", list("abcd")),
        height=2.0,
        leap=("time", YEARS % 4 == 0),
    )
    fits = iwjax.fit_grid(rain)
    assert set(fits.coords) == {"lat", "lon", "area", "zone", "height", "return_period"}
    for name in ("lat", "lon", "area", "zone", "height"):
        assert fits[name].identical(rain[name])
    assert fits.return_level.dims == ("return_period", "lat", "lon")
    assert list(fits.return_period) == [10, 100]
    units = {name: each.attrs.get("units") for name, each in fits.items()}
    with_units = ("loc", "loc_stderr", "scale", "scale_stderr", "return_level")
    plain = {"xi": "1", "xi_stderr": "1", "n": "1", "loglik": None, "status": None}
    assert units == dict.fromkeys(with_units, "mm") | plain
    assert fits.status.flag_meanings == "ok boundary invalid_data no_estimate not_converged"
    assert list(fits.status.flag_values) == [0, 1, 2, 3, 4]
    assert fits.status.flag_values.dtype == fits.status.dtype


def test_bad_cells_have_a_status_and_no_numbers(rain):
    clean = iwjax.fit_grid(rain)
    rain[:, 0, 0], rain[9:, 0, 1], rain[:, 0, 2] = np.nan, np.nan, 7.0
    rain[3, 0, 2] = np.nan
    rain[5, 0, 3:] = [np.inf, -np.inf, 3.3e17]
    rain[5, 1] = [9.96921e36, 1e20, -9999, -999, 32767, np.float32(1e20)]
    rain[:, 2, 0], rain[:38, 2, 1] = -9999, 1e20
    with pytest.warns(IwjaxWarning) as caught:
        fits = iwjax.fit_grid(rain, ci="wald")
    (warning,) = caught
    assert "12 of 24 cells" in str(warning.message)
    assert "11 because a value is infinite, or looks like an undeclared fill" in str(
        warning.message
    )
    expected = np.where(np.arange(24) < 14, Status.INVALID_DATA, Status.OK).reshape(4, 6)
    expected[0, 2] = Status.NO_ESTIMATE
    np.testing.assert_array_equal(fits.status, expected)
    assert list(fits.n[0, :3]) == [0, 9, 39]
    for each in fits.drop_vars(["n", "status"]).values():
        assert (each.isnull() == (fits.status != Status.OK)).all()
    close(fits.xi[3], clean.xi[3], 1e-10)


def test_a_usual_fill_value_among_its_like_is_data(rain):
    pressure = rain + 965
    pressure[0], pressure[1] = 999, 985
    assert (iwjax.fit_grid(pressure).status == Status.OK).all()
    close(iwjax.fit_grid(rain * 1e30).xi, iwjax.fit_grid(rain).xi)


def test_missing_cells_are_not_fitted(rain, monkeypatch):
    monkeypatch.setattr(cells, "fit", None)
    assert (iwjax.fit_grid(rain * np.nan).status == Status.INVALID_DATA).all()
    assert iwjax.fit_grid(rain, min_count=41).return_level.isnull().all()


@pytest.mark.parametrize("dtype", ["int16", "uint8", ">i4", "float32"])
def test_any_type_is_fitted_in_float64(rain, dtype):
    narrow = rain.astype(dtype)
    assert iwjax.fit_grid(narrow).identical(iwjax.fit_grid(narrow.astype(float)))


@pytest.mark.parametrize("lazy", [False, True])
def test_one_series_and_empty_arrays(rain, lazy):
    data = rain.chunk() if lazy else rain
    one = iwjax.fit_grid(data[:, 1, 2]).compute()
    assert (one.xi.dims, one.lat, one.lon) == ((), 41, 2)
    close(one.xi, gev_maximum(rain.values[:, 1, 2])[0][2])
    assert iwjax.fit_grid(data[:, :0]).compute().return_level.shape == (2, 0, 6)
    timeless = iwjax.fit_grid(data[:0]).compute()
    assert ((timeless.status == Status.INVALID_DATA) & (timeless.n == 0)).all()


@pytest.mark.slow_except("options0")
@pytest.mark.parametrize("options", [{"ci": "wald"}, {"ci": "boot-p", "n_resamples": 39}])
def test_chunks_and_threads_change_no_bit(rain, small_tiles, options):
    rain = xr.concat([rain, rain + 1], "member")
    rain[0, 3:9, 1], rain[1, :, :, 2] = np.nan, np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IwjaxWarning)
        expected = iwjax.fit_grid(rain, **options)
        assert expected.return_level_low.count() == 2 * 44
        for chunks, threads in [({"time": 7, "lon": 5}, 1), ({"lat": 1, "member": 1}, 3)]:
            lazy = iwjax.fit_grid(rain.chunk(chunks), **options)
            assert lazy.compute(num_workers=threads).identical(expected)
        assert iwjax.fit_grid(rain.transpose(..., "time"), **options).identical(expected)
    close(expected.xi[1, 3, 4], gev_maximum(rain.values[1, :, 3, 4])[0][2])


def test_a_graph_is_built_with_nothing_computed_or_compiled(rain):
    def refuse(*_, **__):
        raise AssertionError("computed")

    lazy = rain[1:].chunk(time=5).assign_coords(area=(("lat", "lon"), da.ones((4, 6))))
    trend = {"covariates": {"x": lazy**2}, "at": {"x": 1, "year": 2000}, "loc": "x + year"}
    with dask.config.set(scheduler=refuse), compilations.counted() as programs:
        results = iwjax.fit_grid(lazy, ci="wald"), iwjax.fit_grid(lazy, ci="profile", **trend)
    assert not programs
    assert all(each.chunks for fits in results for each in fits.values())


def test_a_lazy_grid_warns_once_for_all_its_tiles(rain, small_tiles):
    rain[:, :, 0] = 5
    with pytest.warns(IwjaxWarning, match="no estimate in some cells") as caught:
        iwjax.fit_grid(rain.chunk()).compute()
    assert len(caught) == 1


def test_masked_blocks_of_a_dask_array_are_missing(rain):
    rain[4, 0, 0] = -5
    masked = rain.copy(data=da.ma.masked_less(rain.chunk().data, 0))
    assert iwjax.fit_grid(masked).compute().identical(iwjax.fit_grid(rain.where(rain > 0)))


def test_an_array_in_memory_is_never_copied_whole(monkeypatch):
    monkeypatch.setattr("iwjax.grids.tiles._BAND_BYTES", 2**22)
    monkeypatch.setattr("iwjax.grids.recipe._BATCH_VALUES", 2**14)
    data = xr.DataArray(np.broadcast_to(np.nan, (500, 200, 200)), dims=("time", "y", "x"))
    iwjax.fit_grid(data[:, :1, :1])
    tracemalloc.start()
    try:
        iwjax.fit_grid(data)
        assert tracemalloc.get_traced_memory()[1] < data.nbytes / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("shape", [(), (1,), (17,), (5, 7), (3, 1, 4), (2, 3, 5, 2)])
@pytest.mark.parametrize(("tile", "band"), [(1, 1), (3, 7), (8, 30), (16, 5), (100, 1000)])
def test_tiles_and_bands_cover_each_cell_once(shape, tile, band):
    numbers, seen = np.arange(np.prod(shape, dtype=int)).reshape(shape), []
    for region, tiles in Tiling.of(shape, tile).bands(band):
        assert numbers[region].size <= max(tile, band)
        assert all(numbers[each].size <= tile for each in tiles)
        seen += [x for each in tiles for x in np.ravel(numbers[region][within(region, each)])]
    assert seen == list(range(numbers.size))


def test_a_trend_in_the_year(rain):
    rain[3, 1, 1] = np.nan
    fits = iwjax.fit_grid(rain, loc="year", at={"year": [1990, 2000, 2020]}, ci="wald")
    (loc, scale, xi, slope), cov, _ = gev_maximum(rain.values[:, 1, 1], WARMING)
    cell = fits.isel(lat=1, lon=1)
    close([cell.loc_year, cell.loc_Intercept, cell.xi], [slope / 20, loc - 100 * slope, xi])
    close(cell.loc_year_stderr, cov[3, 3] ** 0.5 / 20, 1e-4)
    assert fits.return_level_low.dims == ("return_period", "year", "lat", "lon")
    levels = stats.genextreme.isf([[0.1], [0.01]], -xi, loc + slope * np.array([-0.5, 0, 1]), scale)
    close(cell.return_level, levels)
    close((cell.return_level_low + cell.return_level_high) / 2, levels)
    assert (fits.loc_year.units, fits.loc_year.long_name) == ("mm year-1", "loc:year")

    rain["time"] = xr.date_range("1981", periods=40, freq="YS", calendar="360_day")
    assert iwjax.fit_grid(rain, loc="year").loc_year.equals(fits.loc_year)


@pytest.mark.slow
def test_covariates_by_cell_and_with_gaps(rain):
    local = (rain.lon + 1) * rain.time.copy(data=np.sin(YEARS))  # it has no latitude
    local[2, 5], local[3, 6] = np.nan, -9999
    with pytest.warns(IwjaxWarning, match="4 because .* fill value"):
        fits = iwjax.fit_grid(rain, covariates={"x": local}, loc="x", at={"x": 0.5})
    (loc, scale, xi, slope), _, _ = gev_maximum(rain.values[:, 1, 2], local.values[2])
    cell = fits.isel(lat=1, lon=2)
    close([cell.loc_x, cell.n, cell.x], [slope, 39, 0.5])
    close(cell.return_level, stats.genextreme.isf([0.1, 0.01], -xi, loc + slope / 2, scale))
    lazy = iwjax.fit_grid(rain, covariates={"x": local.chunk(9)}, loc="x", at={"x": 0.5})
    with pytest.warns(IwjaxWarning, match="some cells"):
        assert lazy.compute().identical(fits)

    gappy = np.where(YEARS == 1985, np.nan, WARMING)
    cell = iwjax.fit_grid(rain, covariates={"year": gappy}, loc="year").isel(lat=0, lon=0)
    close([cell.loc_year, cell.n], [gev_maximum(rain.values[:, 0, 0], gappy)[0][3], 39])


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["bs(x, df=2, degree=1)", "poly(x, 2)"])
def test_a_basis_learns_from_the_values_that_a_cell_has(rain, formula):
    x, kept = rain.copy(data=np.broadcast_to(WARMING, (6, 4, 40)).T), np.arange(40) % 3 > 0
    rain[~kept, 1, 1] = np.nan
    cell = iwjax.fit_grid(rain, covariates={"x": x}, loc=formula).isel(lat=1, lon=1)
    w = WARMING[kept]
    if formula.startswith("bs"):
        basis = [np.interp(w, np.quantile(w, [0, 0.5, 1]), hat) for hat in np.eye(3)[1:]]
    else:
        q, r = np.linalg.qr(np.vander(w, 3, increasing=True))
        basis = (q * np.sign(np.diag(r))).T[1:]
    values = rain.values[kept, 1, 1]
    best, _, loglik = maximum(
        lambda p: stats.genextreme.logpdf(values, -p[2], p[0] + p[3:] @ basis, p[1]).sum(),
        [30, 8, 0.05, 1, 1],
    )
    close(cell.loglik, loglik, 1e-9)
    close([cell[name] for name in list(cell)[2:6:2]], best[3:], 1e-4)


def test_ends_that_the_data_cannot_have_are_counted(rain):
    rain[:, 0, :2] = stats.genextreme.ppf((np.c_[:40] + 0.5) / 40, -0.9, 30, 8)
    with pytest.warns(IwjaxWarning, match="In 2 of 24 cells an end of the wald .* use profile"):
        fits = iwjax.fit_grid(rain, ci="wald")
    assert (fits.return_level_low < 0).sum() == 2
    iwjax.fit_grid(rain - 40, ci="wald")  # whose values have both signs, so that it does not warn


def test_names_are_valid_in_netcdf_and_distinct(rain):
    covariates = {"x": WARMING, "phase": np.where(YEARS % 3, "El Niño/a", "El Niño a")}
    fits = iwjax.fit_grid(
        rain.chunk(), covariates=covariates, loc="I(x**2) + I(x*2)", scale="0 + phase"
    )
    coefficients = ["loc_Intercept", "loc_I_x_2", "loc_I_x_2_2", "scale_phase_El_Ni_o_a"]
    assert list(fits)[:8:2] == coefficients
    assert fits.scale_phase_El_Ni_o_a_2.long_name == "scale:phase[El Niño/a], on the log scale"


@pytest.mark.slow
def test_another_family_and_method(rain):
    shape, _, scale = stats.invweibull.fit(x := rain.values[:, 0, 0], 4, floc=0, scale=30)
    best = maximum(lambda p: stats.invweibull.logpdf(x, p[0], 0, p[1]).sum(), [shape, scale])[0]
    rain[0, 3, 3] = -1
    with pytest.warns(IwjaxWarning, match="1 of 24 cells"):
        fits = iwjax.fit_grid(rain, family="inverse-weibull", return_periods=[])
    close([fits["shape"][0, 0], fits.scale[0, 0]], best)
    assert (fits.status[3, 3], "return_level" in fits) == (Status.INVALID_DATA, False)

    rain[::4, 0, 0] = np.nan
    x = x[np.isfinite(x)]
    first, second = x.mean(), abs(x - x[:, None]).sum() / (2 * len(x) * (len(x) - 1))
    cell = iwjax.fit_grid(rain, family="gumbel", method="l-moments").isel(lat=0, lon=0)
    close(cell.scale, second / np.log(2))
    close(cell["loc"], first - np.euler_gamma * second / np.log(2))


def test_a_light_tail_is_counted_once(rain):
    quantiles = stats.genextreme.ppf((np.arange(40) + 0.5) / 40, 0.65, 30, 8)
    rain[:, 0, :2] = quantiles[:, None]
    with pytest.warns(IwjaxWarning, match="In 2 of 24 cells xi is -0.5 or less") as caught:
        iwjax.fit_grid(rain, ci="wald")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x.values, "takes an xarray.DataArray"),
        (lambda x: x.to_dataset(), "one variable of the Dataset.*pr"),
        (lambda x: x.rename(time="times"), "Unknown dimension 'time'. Did you mean 'times'"),
        (lambda x: x[0, 0, 0], "single value"),
        (lambda x: x > 0, "real numbers"),
        (lambda x: x.assign_attrs(_FillValue=-1), "not been decoded.*_FillValue = -1"),
        (lambda x: x.assign_attrs(missing_value=[-1, -2]), "not been decoded.*missing_value"),
        (lambda x: x.assign_attrs(scale_factor=0.1), "not been decoded.*scale_factor"),
        (lambda x: x.rename(lat="n"), "named 'n'"),
    ],
)
def test_bad_data(rain, change, words):
    with pytest.raises(DataError, match=words):
        iwjax.fit_grid(change(rain))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"return_periods": [1]}, "above 1"),
        ({"return_period": 100}, "argument.*'return_period'"),
        ({"min_count": 0}, "min_count"),
        ({"ci": "walt"}, "Did you mean 'wald'"),
        ({"ci": "exact"}, "does not apply"),
        ({"ci": "profile", "method": "l-moments"}, "does not apply"),
        ({"ci": "wald", "return_periods": []}, "need return periods"),
        ({"method": "mmle"}, "cannot fit"),
        ({"method": iwjax.minimizing(lambda dist, sample: 0)}, "weight of 0"),
        ({"at": {"year": 2000}}, "go with a formula"),
        ({"loc": 3}, "takes a formula"),
        ({"loc": "1"}, "no covariate"),
        ({"loc": "yeer"}, "Did you mean 'year'"),
        ({"loc": "time"}, "holds dates"),
        ({"loc": "year", "method": "gmle"}, "'mle' alone"),
        ({"loc": "year", "return_periods": 100}, "Say where"),
        ({"loc": "year", "at": {}}, "needs a value for 'year'"),
        ({"loc": "year", "at": {"year": np.nan}}, "year is missing"),
        ({"loc": "year", "at": {"year": [[1, 2]]}}, "a value or a list"),
        ({"loc": "x", "covariates": {"x": WARMING[1:]}}, "has 40 values"),
        ({"loc": "log(x)", "covariates": {"x": WARMING}}, "At index 0"),
        ({"loc": "x", "covariates": {"x": np.append(WARMING[1:], -999)}}, "fill value"),
    ],
)
def test_bad_arguments_are_refused_before_a_graph_is_built(rain, options, words):
    with pytest.raises(DataError, match=words):
        iwjax.fit_grid(rain.chunk(), **options)


@pytest.mark.parametrize(
    ("change", "formula", "words"),
    [
        (lambda x: x[0], "x", "does not vary along 'time'"),
        (lambda x: x[::-1], "x", "same coordinates"),
        (lambda x: x.rename(lat="y"), "x", "dimension 'y'"),
        (lambda x: x, "C(x)", "cannot be a category"),
        (lambda x: x, "poly(x, 2)", "Write the powers out"),
    ],
)
def test_bad_covariates_by_cell(rain, change, formula, words):
    with pytest.raises(DataError, match=words):
        iwjax.fit_grid(rain, covariates={"x": change(rain)}, loc=formula, at={"x": 1})


@pytest.mark.slow
def test_without_the_extra():
    said = processes.run("""
        import sys, iwjax
        from typer.testing import CliRunner
        from iwjax.cli.app import app

        assert CliRunner().invoke(app, ["grid", "--help"]).exit_code == 0
        assert not {"xarray", "jax"} & set(sys.modules)
        sys.modules["xarray"] = None
        print(CliRunner().invoke(app, "grid a.nc --var a --out b.nc").stderr)
        for function in (iwjax.fit_grid, iwjax.plot.map):
            try:
                function(None)
            except iwjax.DataError as error:
                print(error)
    """)
    assert said.count("pip install 'iwjax[grid]'") == 3


def test_daily_values_are_not_taken_for_maxima_in_silence(rain):
    daily = rain.assign_coords(time=xr.date_range("2000-01-01", periods=rain.sizes["time"]))
    with pytest.warns(iwjax.IwjaxWarning, match="shorter than a month.*--maxima YS"):
        iwjax.fit_grid(daily.chunk())
