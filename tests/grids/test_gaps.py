"""Values that attributes declare missing, against the stored numbers that CF names."""

from collections import Counter

import numpy as np
import pytest
import xarray as xr

import iwjax
from iwjax import DataError, IwjaxWarning
from iwjax.grids.cf.gaps import Gaps

I2, F4 = np.int16, np.float32
TENTHS = {"scale_factor": F4(0.1), "add_offset": F4(273.15)}
UNSIGNED = {"_Unsigned": "true", "scale_factor": 0.01}


def decoded(dtype, values, attrs):
    stored = xr.Dataset({"v": ("time", np.array(values, dtype), attrs)})
    return xr.decode_cf(stored).v


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(
    ("dtype", "attrs", "kept", "missing"),
    [
        ("f4", {"valid_range": [0.1, 0.7]}, [0.1, 0.7], [0.0999, 0.7001]),
        ("f8", {"valid_min": 0, "valid_max": "500"}, [0, 500], [-1, 501]),
        ("i2", {"valid_range": I2([3, 207]), **TENTHS}, [3, 207], [2, 208]),
        ("i2", {"valid_range": F4([273.45, 293.85]), **TENTHS}, [3, 207], [2, 208]),
        ("i2", {"valid_min": I2(3), "scale_factor": -0.1}, [3, 900], [2]),
        ("i2", {"valid_min": -0.3, "scale_factor": -0.1}, [3, -900], [4]),
        ("i2", {"valid_range": I2([0, -6]), **UNSIGNED}, [0, 32767, -6], [-5, -1]),
        ("i2", {"valid_range": [-0.05, 400.0], **UNSIGNED}, [0, -25536], [-25535]),
        ("f4", {"valid_max": F4(70), "scale_factor": F4(3)}, [70], [71]),
        ("f4", {"missing_value": 1e20}, [1, 2], [1e20]),
        ("f4", {"missing_value": [-7.7, 8.8]}, [1, 2], [-7.7, 8.8]),
        ("f4", {"missing_value": "-1.e+34"}, [1, 2], [-1e34]),
        ("f8", {"missing_value": F4(-7.7)}, [1, 2], [-7.7, F4(-7.7)]),
        ("i2", {"missing_value": 1e20}, [0, -1, 32767], []),
        ("i2", {"missing_value": -77.7, "scale_factor": 0.1}, [-778, -78, -77], [-777]),
        ("i2", {"missing_value": I2([-1, -2]), **UNSIGNED}, [-3, 1], [-1, -2, -32767]),
        ("i2", {"missing_value": 65535, **UNSIGNED}, [-2], [-1]),
        ("u2", {"missing_value": I2(-2)}, [2], [65534]),
        ("i2", {"missing_value": I2(9), **TENTHS}, [-32768, -32766], [9, -32767]),
        ("i2", {"_FillValue": I2(9), **TENTHS}, [-32767], [9]),
        ("f4", {}, [1], [9.969209968386869e36]),
        ("i1", {}, [-127, -128], []),
    ],
)
def test_what_is_missing(dtype, attrs, kept, missing):
    data = decoded(dtype, kept + missing, attrs)
    gaps = Gaps.of(data, "v")
    found = gaps.masked(data.values, Counter())
    assert np.isnan(found).tolist() == [False] * len(kept) + [True] * len(missing)
    assert not gaps.doubts


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (decoded("i2", [1], {"valid_max": 20000.0, "scale_factor": 0.1}), "may be of packed"),
        (xr.DataArray([1.5], attrs={"valid_max": I2(20000)}), "may be of packed"),
        (xr.DataArray([1.5], attrs={"valid_range": 3}), "makes no range"),
        (xr.DataArray([1.5], attrs={"valid_min": "low"}), "makes no range"),
    ],
)
def test_an_unclear_range_is_warned_of(data, words):
    with pytest.warns(IwjaxWarning, match=words):
        iwjax.fit_grid(data, data.dims[0])


def test_an_array_s_range_is_applied_and_counted(rain):
    rain[[3, 9], 1, 1], rain[4, 2, 2] = 3000, -1
    expected = iwjax.fit_grid(rain.where((rain > 0) & (rain < 3000)))
    rain.attrs["valid_range"] = [0, 2000]
    with pytest.warns(IwjaxWarning, match="3 of the values of 'pr' .* valid range, 0 to 2000"):
        assert iwjax.fit_grid(rain).identical(expected)
    with pytest.warns(IwjaxWarning, match="Some of the values"):
        assert iwjax.fit_grid(rain.chunk(lat=1)).compute().identical(expected)
    assert rain[3, 1, 1] == 3000


@pytest.mark.slow_except("shared")
@pytest.mark.parametrize("by_cell", [False, True], ids=["shared", "by cell"])
def test_a_covariate_s_range_is_applied(rain, by_cell):
    x = rain.time.copy(data=np.linspace(0, 1, 40)) * (rain.lon + 1 if by_cell else 1)
    x[7] = 50
    expected = iwjax.fit_grid(rain, loc="x", covariates={"x": x.where(x < 50)})
    with pytest.warns(IwjaxWarning, match="values of 'x' are left out"):
        fits = iwjax.fit_grid(rain, loc="x", covariates={"x": x.assign_attrs(valid_max=10)})
    assert fits.equals(expected)
    assert (fits.n == 39).all()


def test_integers_that_still_need_their_sign_taken_off_are_refused(rain):
    with pytest.raises(DataError, match=r"not been decoded.*_Unsigned"):
        iwjax.fit_grid(rain.astype("i1").assign_attrs(_Unsigned="true"))


def test_a_range_in_other_units_than_a_derived_arrays_masks_only_odd_values():
    celsius = [[21, 35, 28], [21, 35, 200], [999, 999, 999]]
    data = xr.DataArray(celsius, dims=["x", "time"], attrs={"valid_range": [150.0, 400.0]})
    found = Gaps.of(data, "v").masked(data.values, Counter())
    assert np.isnan(found).sum(-1).tolist() == [0, 2, 3]
