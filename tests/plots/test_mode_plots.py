"""Plots of failure modes and of mixtures, held to R's survfit and to SciPy."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, stats

import iwjax
from iwjax import DataError, Sample, plot
from iwjax.plots.fitted.by_mode import aalen_johansen
from iwjax.plots.fitted.empirical import Empirical

TIME = np.array([3.0, 5, 5, 5, 8, 9, 12, 12, 14, 17, 19, 19, 23, 26, 28, 30])
CODE = np.array([1, 2, 1, 0, 1, 0, 2, 2, 1, 0, 2, 1, 2, 0, 2, 0])
COUNT = np.array([1, 2, 1, 3, 1, 1, 2, 1, 1, 4, 1, 1, 3, 1, 1, 2])
ENTRY = np.array([0, 0, 0, 1, 0, 5, 4, 0, 8, 0, 12, 2, 0, 10, 20, 6])
MODE = np.array(["", "$leak$", "wear"])[CODE]
AT = np.array([5, 12, 19, 28])
# R's survival 3.8.12: summary(survfit(Surv(time, mode) ~ 1, weights = count), times = at)$pstate,
# and the same of Surv(entry, time, mode).
SURVFIT = [
    [0.07692307692, 0.1214574899, 0.2367230293, 0.2367230293],
    [0.07692307692, 0.2183853298, 0.2864967849, 0.5816464238],
]
SURVFIT_WITH_ENTRY = [
    [0.1111111111, 0.1633986928, 0.2760180995, 0.2760180995],
    [0.1045751634, 0.2509803922, 0.3185520362, 0.5695324284],
]


def drawn(function, *arguments, **options):
    return function(*arguments, ax=Figure().add_subplot(), **options)


def estimates(sample, code):
    shares = np.array([code == 1, code == 2], float)
    return aalen_johansen(sample, Empirical.of(sample), shares, [0, 0])


def scipy_modes():
    """Returns each mode's Weibull, fitted with the other failures as censored."""
    data = (
        stats.CensoredData.right_censored(TIME.repeat(COUNT), CODE.repeat(COUNT) != k)
        for k in (1, 2)
    )
    return [stats.weibull_min(*stats.weibull_min.fit(each, floc=0)) for each in data]


def last_height(line, time):
    x, y = line.get_data()
    return y[np.searchsorted(x, time, "right") - 1]


@pytest.fixture(scope="module")
def fit():
    return iwjax.fit(TIME, cause=MODE, weights=COUNT, family="weibull")


@pytest.mark.parametrize(("entry", "expected"), [(None, SURVFIT), (ENTRY, SURVFIT_WITH_ENTRY)])
def test_the_estimate_is_survfits(entry, expected):
    found = estimates(Sample.right_censored(TIME, CODE > 0, COUNT, entry), CODE)
    assert_allclose([each.at(AT) for each in found], expected, rtol=1e-9)


def test_common_inspections_give_each_modes_share_of_the_units():
    sample = Sample.interval([0, 0, 1, 1, 2], [1, 1, 2, 2, np.inf], [2, 1, 3, 4, 10])
    found = estimates(sample, np.array([1, 2, 1, 2, 0]))
    assert_allclose([each.at(np.array([1, 2])) for each in found], [[0.1, 0.25], [0.05, 0.25]])


def test_intervals_that_overlap_give_no_estimate():
    sample = Sample.interval([0, 1, 0, 2], [1, 2, 2, np.inf])
    assert estimates(sample, np.array([1, 2, 1, 0])) == []


def test_the_incidences_stand_beside_their_estimates(fit):
    ax, laws = drawn(plot.incidence, fit), scipy_modes()
    for k, (own, other) in enumerate([laws, laws[::-1]]):
        x, y = ax.lines[2 * k].get_data()
        area = integrate.quad(lambda t: own.pdf(t) * other.sf(t), 0, x[200])[0]  # noqa: B023
        assert y[200] == pytest.approx(area, rel=1e-3)
        assert_allclose(last_height(ax.lines[2 * k + 1], AT), SURVFIT[k], rtol=1e-9)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$leak\$", "wear"]


def test_a_modes_paper_has_the_other_failures_as_censored(fit):
    ax = drawn(plot.probability_paper, fit, cause="Wear", band=None)
    x, y = ax.lines[0].get_data()
    assert_allclose(y, scipy_modes()[1].cdf(x), rtol=1e-3)
    data = stats.CensoredData.right_censored(TIME.repeat(COUNT), CODE.repeat(COUNT) != 2)
    x, y = ax.lines[1].get_data()
    steps = stats.ecdf(data).cdf
    assert_allclose(x, np.unique(TIME[CODE == 2]))
    assert_allclose(y, (steps.evaluate(x) + steps.evaluate(x - 0.1)) / 2)


def test_each_cause_has_its_own_hazard_drawn(fit):
    ax = drawn(plot.hazard, fit)
    for line, law in zip(ax.lines[1:3], scipy_modes(), strict=True):
        x, y = line.get_data()
        assert_allclose(y, law.pdf(x) / law.sf(x), rtol=2e-3)


def test_what_has_no_modes_is_refused(fit):
    plain = iwjax.fit(TIME)
    with pytest.raises(DataError, match="Fit with cause="):
        drawn(plot.incidence, plain)
    with pytest.raises(DataError, match="Fit with cause="):
        drawn(plot.probability_paper, plain, cause="wear")
    with pytest.raises(DataError, match="none of the causes"):
        drawn(plot.probability_paper, fit, cause="rust")


@pytest.mark.slow
def test_a_modes_band_is_the_interval_of_its_own_fit(fit):
    alone = iwjax.fit(TIME, event=CODE == 2, weights=COUNT, family="weibull")
    bands = (
        drawn(plot.probability_paper, fit, cause="wear", band="wald"),
        drawn(plot.probability_paper, alone, band="wald"),
    )
    assert_allclose(*(ax.collections[0].get_paths()[0].vertices for ax in bands), rtol=1e-5)


@pytest.mark.slow
def test_unknown_causes_are_shared_out_so_that_the_estimates_add_up():
    modes = np.where(np.isin(TIME, [8, 23]), "unknown", MODE)
    fit = iwjax.fit(TIME, cause=modes, weights=COUNT, family="weibull")
    points = drawn(plot.probability_paper, fit, cause="wear", band=None).lines[1]
    assert_allclose(points.get_xdata(), np.unique(TIME[modes == "wear"]))
    ax = drawn(plot.incidence, fit)
    total = sum(last_height(line, AT) for line in ax.lines[1::2])
    assert_allclose(total, np.sum(SURVFIT, 0), rtol=1e-9)
    assert "unknown cause" in ax.get_title("right")


@pytest.mark.slow
def test_a_mixtures_density_shows_its_components():
    rng = np.random.default_rng(0)
    values = np.r_[10 * rng.weibull(4, 60), 30 * rng.weibull(6, 90)]
    fit = iwjax.fit(values, family="mixture(weibull, weibull)")
    ax, found = drawn(plot.density, fit), fit.params
    for k, weight in (1, found["weight_1"]), (2, 1 - found["weight_1"]):
        x, y = ax.lines[k].get_data()
        own = stats.weibull_min.pdf(x, found[f"shape_{k}"], scale=found[f"scale_{k}"])
        assert_allclose(y, weight * own, rtol=1e-8, atol=1e-14)
    assert drawn(plot.probability_paper, fit).get_ylabel().endswith("(weibull paper)")
