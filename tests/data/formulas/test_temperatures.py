"""`arrhenius` takes °C, and says so when a column is in another unit."""

import io

import numpy as np
import pytest

import iwjax
from iwjax.io import Covariate, ReadOptions, load

CELSIUS = np.repeat([40.0, 60, 80], 4)
KELVIN = CELSIUS + 273.15
# The noise has a mean of 0 at each temperature, so a log-normal fit has the slope 0.63 exactly.
HOURS = np.exp(0.63 / (8.617333262e-5 * KELVIN) - 13 + np.tile([-0.3, -0.1, 0.1, 0.3], 3))


def energy(argument, covariates):
    fit = iwjax.regress(HOURS, covariates, family="log-normal", scale=f"arrhenius({argument})")
    return list(fit.params.values())[-1]


@pytest.mark.parametrize(
    ("name", "values", "advice"),
    [
        ("kelvin", KELVIN, "kelvin - 273.15"),
        ("oven_K", KELVIN, "oven_K - 273.15"),
        ("`T [°F]`", CELSIUS * 1.8 + 32, "(`T [°F]` - 32) / 1.8"),
    ],
)
def test_a_column_named_for_another_unit_is_refused_with_the_conversion(name, values, advice):
    covariates = {name.strip("`"): values}
    with pytest.raises(iwjax.DataError) as error:
        energy(name, covariates)
    assert f"arrhenius({advice})" in str(error.value)
    assert energy(advice, covariates) == pytest.approx(0.63)


def test_a_files_heading_gives_the_unit():
    text = "hours,Temperature (K)\n" + "".join(
        f"{h},{k}\n" for h, k in zip(HOURS, KELVIN, strict=True)
    )
    reading = load(io.StringIO(text), ReadOptions(covariates=(Covariate("temperature"),)))
    with pytest.raises(iwjax.DataError, match=r"'Temperature \(K\)' is in Kelvin"):
        energy("temperature", reading.covariates)


@pytest.mark.parametrize(
    ("argument", "values"), [("temp", KELVIN), ("temp", KELVIN - 80), ("temp + 273", CELSIUS)]
)
def test_values_like_kelvin_are_warned_of(argument, values):
    with pytest.warns(iwjax.IwjaxWarning, match="look like kelvin"):
        energy(argument, {"temp": values})


def test_hot_tests_in_celsius_draw_no_warning():
    wanted = energy("temp_C", {"temp_C": CELSIUS + 500})
    assert energy("t - 273.15", {"t": KELVIN + 500}) == pytest.approx(wanted)
    assert energy("temp", {"temp": CELSIUS}) == pytest.approx(0.63)
