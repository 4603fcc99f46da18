"""Which values a model allows, held to SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import DataError, FitError, Sample
from tests.oracles import cdf, draws, least, logpdf, pair, right_censored_loglik

TIME = np.append(draws(1, 11), 0)
EVENT = (TIME > 0) & (TIME < 6)
EDGES, COUNTS = np.array([-np.inf, -1, 0, 1, 3, np.inf]), np.array([3, 6, 5, 4, 2])


def grouped_maximum(edges, loc):
    def loss(shape, scale):
        return -COUNTS @ np.log(np.diff(cdf(edges, shape, scale, loc)))

    return least(loss, (3, 4))


@pytest.mark.slow_except("inverse-weibull", "weibull")
@pytest.mark.parametrize("family", ["inverse-weibull", "weibull", "gamma", "pareto"])
def test_a_unit_censored_at_age_0_says_nothing(family):
    fit = iwjax.fit(Sample.right_censored(TIME, EVENT), family=family)
    without = iwjax.fit(TIME[:-1], event=EVENT[:-1], family=family)
    assert_allclose(pair(fit), pair(without), rtol=1e-7)
    assert_allclose(fit.cov, without.cov, rtol=1e-6)
    if family == "inverse-weibull":
        right = least(lambda *at: -right_censored_loglik(TIME[:-1], EVENT[:-1], *at), (1.5, 2))
        assert_allclose(pair(fit), right, rtol=1e-6)
        assert iwjax.bootstrap(fit, 16).failed == 0


def test_a_zero_under_the_exponential():
    x = np.array([0, 1.5, 2, 0, 7])
    fit = iwjax.fit(Sample.complete(x), family="exponential")
    assert fit.params["scale"] == pytest.approx(x.mean())
    assert fit.loglik == pytest.approx(stats.expon.logpdf(x, scale=x.mean()).sum())
    assert fit.stderr["scale"] == pytest.approx(x.mean() / np.sqrt(5))
    mixed = stats.CensoredData(uncensored=x, interval=[[1, 3]])
    right = stats.expon.fit(mixed, floc=0)[1]
    assert iwjax.fit(mixed, family="exponential").params["scale"] == pytest.approx(right, 1e-4)
    with pytest.raises(DataError, match="value = -1: values must be 0 or more"):
        iwjax.fit([-1, 1, 2], family="exponential")
    with pytest.raises(FitError, match="runs to 0"):
        iwjax.fit([0, 0, 0], family="exponential")
    with pytest.raises(DataError, match=r"values must be positive\.$"):
        iwjax.compare(x, ["weibull"], n_resamples=0)


@pytest.mark.slow
def test_a_zero_rules_out_the_other_families_and_no_test_rejects_for_it():
    x = np.append(0, stats.expon.ppf((np.arange(1, 12) + 0.5) / 12))
    table = iwjax.compare(x, ["weibull", "exponential"], n_resamples=19)
    assert list(table.index) == ["exponential", "weibull"]
    assert "a failure at 0" in table.loc["weibull", "note"]
    assert table.loc["exponential", "ks_pvalue"] > 0.5
    assert table.loc["exponential", ["ad", "ad_pvalue"]].isna().all()


@pytest.mark.parametrize("censored", [{"left": [0, 0]}, {"interval": [[0, 3], [0, 1]]}])
def test_scipy_s_bounds_of_0_are_true_bounds(censored):
    data = stats.CensoredData(draws(3, 10), **censored)
    right = stats.invweibull.fit(data, 5, floc=-10, scale=12)[::2]
    assert_allclose(pair(iwjax.fit(data, loc=-10)), right, rtol=1e-4)


def test_negative_values_need_a_lower_loc():
    x = draws(2, 12) - 3
    sample = Sample.complete(x)
    with pytest.raises(DataError, match="give a loc below them"):
        iwjax.fit(sample)
    with pytest.raises(DataError, match="give a min_loc below them"):
        iwjax.fit(sample, loc="free")
    right = least(lambda *at: -logpdf(x, *at, -3).sum(), (1.5, 2))
    assert_allclose(pair(iwjax.fit(sample, loc=-3)), right, rtol=1e-6)


def test_minus_infinity_is_an_open_end():
    edges = np.array([-np.inf, 3, 6, 9, 12, np.inf])
    fit = iwjax.fit(Sample.interval(edges[:-1], edges[1:], COUNTS))
    assert_allclose(pair(fit), grouped_maximum(edges, 0), rtol=1e-6)


@pytest.mark.parametrize("loc", [-4, -10])
def test_among_negative_bounds_0_is_a_bound(loc):
    right = grouped_maximum(EDGES, loc)
    fit = iwjax.fit(Sample.interval(EDGES[:-1], EDGES[1:], COUNTS), loc=loc)
    assert_allclose(pair(fit), right, rtol=1e-6)
    lower, upper = EDGES[:-1].repeat(COUNTS), EDGES[1:].repeat(COUNTS)
    from_scipy = stats.CensoredData.interval_censored(lower, upper)
    assert_allclose(pair(iwjax.fit(from_scipy, loc=loc)), right, rtol=1e-6)


def test_resampled_cases_keep_their_bounds():
    """Many resamples lack the one negative bound. Shifting the data must change none."""
    lower, upper = np.array([-1, 0, 0, 0, 1, 1, 2, 4.0]), np.array([0, 1, 1, 1, 2, 2, 4, 9.0])
    signed = iwjax.bootstrap(iwjax.fit(Sample.interval(lower, upper), loc=-5), 16)
    shifted = iwjax.bootstrap(iwjax.fit(Sample.interval(lower + 5, upper + 5)), 16)
    assert_allclose(signed.params["shape"], shifted.params["shape"], rtol=1e-6)


@pytest.mark.parametrize("name", ["frechet", "Fréchet", "FRÉCHET", "Fre\u0301chet"])
def test_frechet_is_the_inverse_weibull(name):
    assert iwjax.fit([1, 2, 5], family=name).family == "inverse-weibull"
    truth = {"family": name, "shape": 2, "scale": 1}
    study = iwjax.Study(replicates=2, n=5, truth=truth, family=name)
    assert study.family == study.truth[0].dist.name == "inverse-weibull"


def test_a_pareto_peak_may_equal_its_threshold():
    peaks = np.round(1.4 + stats.genpareto.rvs(0.3, 0, 0.3, size=12, random_state=7), 1)
    assert (peaks == 1.4).any()
    shape, _, scale = stats.genpareto.fit(peaks, floc=1.4)
    fit = iwjax.fit(peaks, family="pareto", loc=1.4)
    assert_allclose(pair(fit), (shape, scale), rtol=1e-3)
    assert_allclose(fit.loglik, stats.genpareto.logpdf(peaks, shape, 1.4, scale).sum(), atol=1e-6)
    # With most peaks there, the likelihood only rises towards its pole.
    with pytest.raises(FitError, match="keeps improving"):
        iwjax.fit([0, 0, 0, 0, 0, 0, 1, 5, 90], family="pareto")
