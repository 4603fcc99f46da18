"""Intervals, tests and comparisons for the GEV."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import iwjax
from iwjax import DataError

X = stats.genextreme(-0.2, -3, 2).rvs(30, random_state=3)
LEVEL = {"level": lambda dist: dist.return_level(100)}
quiet = pytest.mark.filterwarnings("ignore::iwjax.errors.IwjaxWarning")


def least(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000, "maxfev": 5000}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options).fun


@pytest.mark.slow
@quiet
def test_profiles_far_from_the_origin_and_next_to_the_pole():
    short = stats.genextreme(0.75).ppf((np.arange(30) + 0.5) / 30)
    fit = iwjax.fit(np.stack([X, X + 1e8, short]), family="gev")
    found = iwjax.confint(fit, "profile", of=LEVEL)
    ends = np.array(found["level"])
    assert_allclose(ends[:, 1] - 1e8, ends[:, 0], rtol=1e-5)
    # The likelihood does not rule out xi < -1, but it still limits the other parameters.
    assert found["xi"].low[2] == -np.inf
    assert np.isfinite([found[name] for name in ("loc", "scale", "level")]).all()


@pytest.mark.statistical
@quiet
def test_the_default_interval_covers_the_100_year_level():
    truth = stats.genextreme(0.1, 10, 2)
    fit = iwjax.fit(truth.rvs((120, 30), random_state=4), family="gev")
    found = iwjax.confint(fit, confidence_level=0.8, n_resamples=9, of=LEVEL)
    low, high = found["level"]
    covered = ((low < truth.isf(0.01)) & (truth.isf(0.01) < high))[fit.ok]
    assert found.method == "boot-lr"
    assert abs(covered.mean() - 0.8) < 3 * np.sqrt(0.8 * 0.2 / len(covered))


@pytest.mark.slow
def test_the_ends_for_a_probability_ratio_have_the_critical_deviance():
    year = np.linspace(-1, 1, 30)
    x, threshold = X + 2 * year, 2.0
    fit = iwjax.regress(x, {"year": year}, family="gev", loc="year")
    ratios = {x: lambda dist, x=x: dist.sf(x)[1] / dist.sf(x)[0] for x in (threshold, 9.0)}
    ends, far = map(iwjax.confint(fit, "profile", of=ratios, at={"year": [-1, 1]}).get, ratios)
    assert far.high == np.inf  # with xi = -0.17, the earlier climate ends below 9

    def loss(ratio, before, scale, xi):
        chance = ratio * stats.genextreme.sf(threshold, -xi, before, scale)
        after = threshold - stats.genextreme.isf(chance, -xi, 0, scale)
        loc = before + (after - before) * (year + 1) / 2
        return np.nan_to_num(-stats.genextreme.logpdf(x, -xi, loc, scale).sum(), nan=1e300)

    for end in ends:
        starts = ([before, 1.3, 0.05] for before in (-4, -6))
        held = min(least(lambda p, end=end: loss(end, *p), start) for start in starts)
        assert_allclose(2 * (held + fit.loglik), stats.chi2.ppf(0.95, 1), rtol=1e-5)


def test_the_test_against_the_gumbel():
    gumbel, gev = (iwjax.fit(X, family=name) for name in ("gumbel", "gev"))
    test = iwjax.lr_test(gumbel, gev, 399)
    losses = [law.nnlf(law.fit(X), X) for law in (stats.gumbel_r, stats.genextreme)]
    assert test.df == 1
    assert_allclose(test.statistic, 2 * (losses[0] - losses[1]), atol=1e-6)
    # Hosking (1984) gives 1/(1 - 2.8/n) for the statistic's mean.
    assert abs(np.nanmean(test.null_distribution) - 1 / (1 - 2.8 / 30)) < 3 * 1.6 / np.sqrt(399)
    with pytest.raises(DataError, match="not nested"):
        iwjax.lr_test(iwjax.fit(X + 9, family="weibull"), iwjax.fit(X + 9, family="gev"))


@pytest.mark.slow
def test_compare_takes_them_when_named_and_rounds_negative_values_alike():
    x = np.round(X, 1)
    table = iwjax.compare(x, ["gev", "weibull"], n_resamples=99)
    assert table.attrs["resolution"] == 0.1
    assert table.loc["gev", "ad_pvalue"] == iwjax.gof(iwjax.fit(x, family="gev"), 99).pvalue["ad"]
    assert "negative value" in table.loc["weibull", "note"]
