"""Plots of a distribution that levels off, and of records, held to SciPy."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import DataError, plot
from iwjax.report.analysis import Analysis
from iwjax.report.pictures import overview

N = 120
RNG = np.random.default_rng(0)
GROUP = np.arange(N) % 2.0
LIFE = np.where(RNG.random(N) < 0.3 + 0.3 * GROUP, np.inf, 10 * RNG.weibull(1.6, N))
SEEN = RNG.uniform(5, 60, N)
TIME, EVENT = np.minimum(LIFE, SEEN), LIFE < SEEN
RECORDS = np.array([9.0, 4.1, 2.6, 2.2, 1.5, 1.3, 1.1, 0.8])


def drawn(function, *arguments, **options):
    return function(*arguments, ax=Figure().add_subplot(), **options)


def cdf(time, shape, scale, cure):
    return (1 - cure) * stats.weibull_min.cdf(time, shape, scale=scale)


@pytest.fixture(scope="module")
def cured():
    return iwjax.fit(TIME, event=EVENT, family="cure(weibull)")


@pytest.fixture(scope="module")
def records():
    return iwjax.fit(RECORDS, censoring="records(lower)")


def test_a_cure_levels_off_on_the_paper_of_the_part_that_fails(cured):
    ax = drawn(plot.probability_paper, cured, band=None)
    x, y = ax.lines[0].get_data()
    assert_allclose(y, cdf(x, **cured.params))
    assert_allclose(x[[0, -1]], ax.get_xlim())
    assert ax.get_ylabel().endswith("(weibull paper)")
    p = np.array([0.01, 0.5, 0.99])
    assert_allclose(ax.yaxis.get_transform().transform(p), np.log(-np.log1p(-p)))


def test_the_band_of_a_cure_is_walds_for_the_probability_at_each_time(cured):
    ax = drawn(plot.survival, cured, band="wald")
    time, ends = ax.collections[0].get_paths()[0].vertices.T
    assert time.max() > ax.get_xlim()[1]
    best = np.array(list(cured.params.values()))

    def logit(params):
        return stats.logistic.ppf(cdf(time, *params))

    steps = 1e-6 * np.eye(3)
    slope = np.array([logit(best + step) - logit(best - step) for step in steps]).T / 2e-6
    reach = stats.norm.ppf(0.975) * np.sqrt((slope @ cured.cov * slope).sum(1))
    assert_allclose(abs(stats.logistic.isf(ends) - logit(best)), reach, rtol=1e-5)


def test_infinite_quantiles_are_owned_up_to(cured):
    with pytest.raises(DataError, match="may never fail"):
        drawn(plot.return_levels, cured)
    assert "no mean" in drawn(plot.residual_life, cured).get_title("right")
    held = iwjax.fit(TIME, event=EVENT, family="cure(weibull)", fixed={"cure": 0.6})
    assert "infinite" in drawn(plot.qq, held, band=None).get_title("right")


@pytest.mark.slow
def test_a_cure_that_depends_on_a_covariate():
    fit = iwjax.regress(TIME, {"group": GROUP}, event=EVENT, family="cure(weibull)", cure="group")
    ax = drawn(plot.probability_paper, fit, band="wald")
    x, y = ax.lines[0].get_data()
    cure = stats.logistic.cdf(fit.params["cure:Intercept"])
    assert_allclose(y, cdf(x, fit.params["shape"], fit.params["scale"], cure))
    assert len(ax.collections) == 2
    assert "infinite quantiles" in drawn(plot.life_stress, fit, band=None).get_title("right")


def test_records_have_no_empirical_curve(records):
    for function in (
        *(plot.cdf, plot.survival, plot.probability_paper, plot.qq, plot.return_levels),
        *(plot.density, plot.hazard, plot.residual_life),
        lambda fit, ax: plot.models(RECORDS, fit, ax=ax),
    ):
        with pytest.raises(DataError, match="not independent draws"):
            drawn(function, records)


def test_the_residuals_of_records_are_the_steps_between_them(records):
    (panel,) = overview(Analysis(fit=records, quantities={}))
    reached = -stats.invweibull.logcdf(
        RECORDS, records.params["shape"], scale=records.params["scale"]
    )
    assert_allclose(drawn(panel).lines[1].get_xdata(), np.sort(np.diff(reached, prepend=0)))


def test_the_contours_of_records_follow_their_own_likelihood(records):
    def loglik(shape, scale):
        law, values = stats.invweibull(shape, scale=scale), RECORDS[:, None]
        return law.logpdf(values).sum(0) - law.logcdf(values[:-1]).sum(0)

    path = drawn(plot.likelihood, records).collections[1].get_paths()[1]
    drop = loglik(*records.params.values()) - loglik(*path.vertices.T)
    assert_allclose(2 * drop, stats.chi2.ppf(0.9, 2), atol=0.1)
