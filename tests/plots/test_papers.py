"""Probability paper, the data's failure rates and the ticks, held to SciPy and to sums by hand."""

from itertools import pairwise

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import Sample, plot
from iwjax.plots import canvas
from iwjax.plots.canvas import ticks

X = iwjax.datasets.load("fluid").time
P = np.array([1e-4, 0.01, 0.3, 0.9, 0.999])


def drawn(function, *arguments, **options):
    return function(*arguments, ax=Figure(canvas.PANEL).add_subplot(), **options)


def assert_straight(x, y):
    slopes = np.diff(y) / np.diff(x)
    assert_allclose(slopes, slopes[0], rtol=1e-6)


def assert_drawn_straight(ax, line):
    assert_straight(*ax.transData.transform(line.get_xydata()).T)


# The heights of P, and the end of the label. This GEV is heavy, and so an inverse Weibull.
PAPERS = {
    "weibull": (lambda _: np.log(-np.log1p(-P)), "(weibull paper)"),
    "exponential": (lambda _: np.log(-np.log1p(-P)), "(exponential paper)"),
    "log-normal": (lambda _: stats.norm.ppf(P), "(log-normal paper)"),
    "log-logistic": (lambda _: stats.logistic.ppf(P), "(log-logistic paper)"),
    "gumbel": (lambda _: stats.gumbel_r.ppf(P), "(gumbel paper)"),
    "gamma": (lambda p: np.log(stats.gamma.ppf(P, p["shape"])), "for shape = {shape:.3g})"),
    "gev": (lambda _: stats.gumbel_r.ppf(P), "(gev paper for xi = {xi:.3g})"),
}


@pytest.mark.slow_except("weibull")
@pytest.mark.parametrize("family", PAPERS)
def test_each_family_is_straight_on_its_own_paper(family):
    height, name = PAPERS[family]
    fit = iwjax.fit(X, family=family)
    ax = drawn(plot.probability_paper, fit, band=None)
    assert_drawn_straight(ax, ax.lines[0])
    assert_straight(height(fit.params), ax.yaxis.get_transform().transform(P))
    assert ax.get_ylabel().endswith(name.format(**fit.params))


@pytest.mark.slow
def test_a_users_family_gets_the_paper_of_its_fitted_shape():
    def logcdf(x, tilt, scale):
        return tilt * jnp.log(-jnp.expm1(-x / scale))

    family = iwjax.define_family("my $own$", logcdf, {"tilt": (0, np.inf), "scale": (0, np.inf)})
    fit = iwjax.fit(X, family=family)
    ax = drawn(plot.probability_paper, fit, band=None)
    x, y = ax.lines[0].get_data()
    assert_allclose(y, stats.exponweib.cdf(x, fit.params["tilt"], 1, 0, fit.params["scale"]))
    assert_drawn_straight(ax, ax.lines[0])
    assert r"\$own\$ paper for tilt = " in ax.get_ylabel()


def test_the_paper_counts_from_loc():
    ax = drawn(plot.probability_paper, iwjax.fit(X + 20_000, loc=20_000), band=None)
    assert_drawn_straight(ax, ax.lines[0])
    assert_allclose(ax.lines[1].get_xdata(), np.sort(X))
    assert ax.get_xlabel() == "value − loc (20,000)"


def test_groups_share_a_paper_and_rivals_take_the_first_ones():
    ax = drawn(plot.groups, iwjax.fit([X, X[:9], X**2]), show="paper")
    for line in ax.lines[::2]:
        assert_drawn_straight(ax, line)
    assert_allclose(ax.lines[-1].get_xdata(), np.sort(X**2))
    rivals = [iwjax.distributions.Weibull(0.8, 5.0), iwjax.InverseWeibull(1.0, 2.0)]
    ax = drawn(plot.models, X, rivals, show="paper")
    assert_drawn_straight(ax, ax.lines[0])
    x, y = ax.lines[1].get_data()
    assert_allclose(y, stats.invweibull.cdf(x, 1, scale=2), atol=1e-12)


def rates(sample):
    ax = drawn(plot.models, sample, iwjax.InverseWeibull(1.0, 2.0), show="hazard")
    return [each.get_data()[:2] for each in ax.patches]


def test_the_datas_hazard_is_failures_over_time_at_risk():
    time, event = np.array([4.0, 6, 9, 7, 20]), np.array([1, 1, 1, 0, 0])
    counts, entry = np.array([1, 2, 3, 500, 10]), np.array([3.0, 3, 8, 5, 3])
    ((values, edges),) = rates(Sample.right_censored(time, event, counts, entry))
    start = edges[0]
    assert (3 <= start < 4, *edges[1:]) == (True, 7.5, 20)
    early = (4 - start) + 2 * (6 - start) + 500 * 2 + 10 * (7.5 - start)
    assert_allclose(values, [3 / early, 3 / (3 * 1 + 10 * 12.5)])


def test_the_datas_hazard_is_level_for_exponential_lives_of_which_most_still_run():
    life, age = np.random.default_rng(0).exponential([[200], [1]], (2, 200_000))
    ((values, _),) = rates(Sample.right_censored(np.minimum(life, age), life < age))
    assert np.mean(1 / values) == pytest.approx(200, rel=0.1)


def test_failures_between_inspections_have_no_rate():
    assert not rates(Sample.interval([1, 2, 4], [2, 4, 8]))


def test_a_band_stays_near_its_axes():
    ax = drawn(plot.qq, iwjax.fit(X), band="wald")
    corners = (ax.transData - ax.transAxes).transform(ax.collections[0].get_paths()[0].vertices)
    assert (abs(corners - 0.5) < 1.501).all()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        *((1e5, "100,000"), (-0.00025, "−0.00025"), (123_456.0, "123,500"), (0.0, "0")),
        *((1e-100, "10⁻¹⁰⁰"), (1987.0, "1987"), (2.5e12, "2.5×10¹²")),
    ],
)
def test_numbers_are_written_as_people_do(value, text):
    assert ticks.written(value) == text


@pytest.mark.parametrize("unit", [1e-100, 1e-5, 1, 1e5, 1e100])
@pytest.mark.parametrize("ends", [(1, 9), (1, 300), (1, 1e30), (1, 1 + 2e-6), (-3, 4)])
def test_ticks_say_their_values_and_do_not_touch(unit, ends):
    ax = Figure(canvas.PANEL).add_subplot()
    canvas.fit_axis(ax, "x", np.multiply(ends, unit))
    labels, plain = ax.get_xticklabels(), str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789", ",")
    assert len(labels) > 1
    for label, value in zip(labels, ax.get_xticks(), strict=True):
        text = label.get_text()
        assert "e" not in text
        if text[-1] in "⁰¹²³⁴⁵⁶⁷⁸⁹":
            text = text.replace("×10", "e") if "×" in text else f"1e{text[2:]}"
        assert float(text.translate(plain)) == pytest.approx(value, rel=1e-12, abs=1e-12 * unit)
    boxes = [each.get_window_extent() for each in labels]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
