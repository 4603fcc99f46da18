"""Messages name the right cause, and their advice works when it is followed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import iwjax
from iwjax import FitError, Status
from tests.oracles import cdf, logpdf

LEFT_SKEWED = np.array([11, 34, 47, 53, 56, 58, 59.5, 61, 62, 63, 64, 65, 66, 68.0])


def test_a_boundary_names_min_loc():
    x = np.round(stats.genextreme.ppf((np.arange(14) + 0.5) / 14, -0.2, 50, 20), 1)
    bounded = iwjax.fit(x, loc="free")
    assert bounded.status == Status.BOUNDARY
    assert "min_loc = 0" in bounded.message
    assert "min_loc=-np.inf (--min-loc -inf)" in bounded.message
    right = stats.genextreme.isf(0.01, *stats.genextreme.fit(x, -0.2, loc=50, scale=20))
    found = iwjax.fit(x, loc="free", min_loc=-np.inf).dist.return_level(100)
    assert found == pytest.approx(right, rel=1e-3)


def test_a_censoring_rate_of_0_is_named():
    assert "censoring rate" in iwjax.fit([1, 2, 5], censoring="exponential").message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "words"),
    [("inverse-weibull", "no heavy tail.*Gumbel"), ("weibull", "left tail.*smallest extreme")],
)
def test_a_loc_that_runs_off_is_explained_by_family(family, words):
    with pytest.raises(FitError, match=f"{words}.*finite min_loc"):
        iwjax.fit(LEFT_SKEWED, family=family, loc="free", min_loc=-np.inf)
    assert iwjax.fit(LEFT_SKEWED, family=family, loc="free", min_loc=-50).ok


def test_one_late_failure_is_not_told_about_intervals():
    with pytest.raises(FitError, match="only one failure time") as caught:
        iwjax.fit([1, 2, 5], event=[0, 0, 1])
    assert "interval" not in str(caught.value)


@pytest.mark.slow
def test_mps_takes_its_local_maximum_when_the_smallest_value_is_tied():
    x = np.array([6.5, 6.5, 6.8, 7, 7.2, 7.4, 7.6, 7.9, 8.2, 8.6, 9.1, 9.9, 11.2, 15])

    def loss(at):
        spacings = np.diff(cdf(np.unique(x), *at), prepend=0, append=1)
        return -np.log(spacings).sum() - logpdf(x[0], *at)

    options = {"xatol": 1e-9, "fatol": 1e-13}
    right = optimize.minimize(loss, (2, 2, 5), method="Nelder-Mead", options=options).x
    assert_allclose(list(iwjax.fit(x, "mps", loc="free").params.values()), right, rtol=1e-5)

    steep = np.array([1, 1, 1, 1, 1.01, 1.1, 2, 30, 900, 1e5])
    with pytest.raises(FitError, match=r"smallest value is tied.*use method 'lsq'\.$"):
        iwjax.fit(steep, "mps", loc="free")
    assert iwjax.fit(steep, "mps", loc=0.5).ok
