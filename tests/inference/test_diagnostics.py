"""Erto's printed figures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import iwjax
from iwjax.distributions import CubicHazard

load = iwjax.datasets.load


def test_moment_ratios():
    light, fluid = load("erto_light").time, load("fluid").time
    found = iwjax.moment_ratios([light, fluid * 1e200])
    assert_allclose(found, [[0.4464, 1.439], [4.894, 2.428]], rtol=4e-4)
    assert_allclose(iwjax.moment_ratios(iwjax.InverseWeibull(4.1)), [0.4100, 5.236], rtol=4e-4)


def test_moment_ratios_refuse_what_has_none():
    for data, words in ((load("leukaemia"), "complete"), ([2, 2], "different"), ([1, -2], "posit")):
        with pytest.raises(iwjax.DataError, match=words):
            iwjax.moment_ratios(data)
    with pytest.warns(iwjax.IwjaxWarning, match="1 of 2"):
        assert np.isnan(iwjax.moment_ratios([np.arange(1, 50), [2, 2]]).cv[1])


def test_the_cumulative_hazards_coefficient_of_determination():
    fit = iwjax.fit(load("erto_heavy"))
    assert_allclose(iwjax.hazard_r_squared(fit), 0.9648, atol=5e-5)
    erto = {"c1": 0.54273, "c2": -0.049315, "c3": 0.0017284}
    cubic = iwjax.fit(fit.data, family=CubicHazard, fixed=erto)
    assert_allclose(iwjax.hazard_r_squared(cubic), 0.9758, atol=5e-5)
