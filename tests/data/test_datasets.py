import numpy as np
import pytest

from iwjax import datasets
from iwjax.errors import DataError


def test_the_motorettes_line_up_with_their_temperatures():
    sample, covariates = datasets.load("motorettes"), datasets.covariates("motorettes")
    assert list(covariates) == ["temp"]
    levels, level = np.unique(covariates["temp"], return_inverse=True)
    assert levels.tolist() == [150, 170, 190, 220]
    assert np.bincount(level, sample.event).tolist() == [0, 7, 5, 5]
    assert np.bincount(level, sample.time).tolist() == [80640, 41702, 13344, 4968]


def test_port_piries_sea_levels_line_up_with_their_years():
    level, year = datasets.load("portpirie").time, datasets.covariates("portpirie")["year"]
    assert year.tolist() == list(range(1923, 1988))
    assert (level[0], level.min(), level.max(), year[level.argmax()]) == (4.03, 3.57, 4.69, 1934)


def test_a_data_set_without_covariates_names_those_with_some():
    with pytest.raises(DataError, match=r"'flood' has no covariates.*motorettes"):
        datasets.covariates("flood")
    with pytest.raises(DataError, match="motorettes"):
        datasets.covariates("motors")
