"""Plots of maxima, read back from their axes and held to SciPy."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import iwjax
from iwjax import DataError, Sample, plot
from iwjax.estimators.results.digits import format_levels
from iwjax.plots.fitted.empirical import Empirical

Z = stats.genextreme.rvs(0.3, size=60, random_state=1)
YEAR = np.arange(1961.0, 2021)


def drawn(draw, *arguments, **options):
    return draw(*arguments, ax=Figure().add_subplot(), **options)


def line(ax, label):
    (found,) = [each for each in ax.lines if each.get_label().startswith(label)]
    return map(np.asarray, found.get_data())


def law_of(params):
    return stats.genextreme(-params["xi"], params["loc"], params["scale"])


@pytest.mark.parametrize("x", [Z - 9, Z - Z.min() + 0.01, 101_325 + 300 * Z])
def test_curves_and_points_at_any_origin(x):
    fit = iwjax.fit(x, family="gev")
    law = law_of(fit.params)
    for draw, expected in {
        plot.cdf: law.cdf,
        plot.survival: law.sf,
        plot.probability_paper: law.cdf,
        plot.return_levels: lambda period: law.isf(1 / period),
    }.items():
        ax = drawn(draw, fit, band=None)
        along, height = line(ax, "gev")
        assert height == pytest.approx(expected(along), rel=1e-8, abs=1e-12)
        assert "linear" in (ax.get_xscale(), ax.get_yscale())
    assert list(line(ax, "fitted upper bound"))[1] == pytest.approx(law.support()[1])
    assert ax.get_title("right").startswith("periods above 120 ")
    assert next(line(drawn(plot.probability_paper, fit, band=None), "data")) == pytest.approx(
        np.sort(x)
    )
    ax = drawn(plot.density, fit)
    along, height = line(ax, "gev")
    assert along[0] < x.min() - 0.1 * np.ptp(x)
    assert height == pytest.approx(law.pdf(along), rel=1e-8, abs=1e-12)
    assert sum(bar.get_width() * bar.get_height() for bar in ax.patches) == pytest.approx(1)


@pytest.mark.slow
def test_contours_of_a_loc_in_large_units():
    x = 1e12 * (300 + Z)
    ax = drawn(plot.likelihood, iwjax.fit(x, family="gumbel"))
    loc, scale = ax.collections[1].get_paths()[2].vertices.T
    best = stats.gumbel_r.logpdf(x, *stats.gumbel_r.fit(x)).sum()
    drop = best - stats.gumbel_r.logpdf(x[:, None], loc, scale).sum(0)
    assert drop == pytest.approx(stats.chi2.ppf(0.95, 2) / 2, abs=0.02)


def test_plots_of_lifetimes_refuse_maxima():
    fit = iwjax.fit(Z, family="gev")
    for draw, arguments, options in (
        (plot.hazard, [fit], {}),
        (plot.residual_life, [fit], {}),
        (plot.moment_ratios, [fit.dist], {}),
        (plot.models, [Z, fit], {"show": "hazard"}),
    ):
        with pytest.raises(DataError, match="describes lifetimes"):
            drawn(draw, *arguments, **options)


@pytest.mark.slow
def test_a_trend():
    x = 101_325 + 300 * Z + 8 * (YEAR - 1990)
    fit = iwjax.regress(x, {"year": YEAR}, family="gev", loc="year")
    p = fit.params

    def law(year):
        return law_of(p | {"loc": p["loc:Intercept"] + p["loc:year"] * year})

    ax = drawn(plot.return_levels, fit, at={"year": [1961, 2050]}, band="wald")
    period, level = line(ax, "year = 2050")
    assert level == pytest.approx(law(2050).isf(1 / period), rel=1e-10)
    assert len(ax.collections) == 2
    ax = drawn(plot.life_stress, fit, quantiles=0.99, band=None)
    year, level = line(ax, "100-block level")
    assert level == pytest.approx(law(year).ppf(0.99), rel=1e-10)
    assert ax.get_yscale() == "linear"
    expected, seen = line(drawn(plot.residuals, fit), "data")
    assert expected == pytest.approx(stats.gumbel_r.ppf((np.arange(60) + 0.5) / 60))
    assert seen == pytest.approx(np.sort(stats.gumbel_r.ppf(law(YEAR).cdf(x))))
    with pytest.raises(DataError, match="room for 12"):
        drawn(plot.return_levels, fit, at={"year": YEAR})


def test_an_interval_from_zero_is_not_open_beside_negative_ones():
    data = Empirical.of(Sample.interval([-2, -1, 0, 0], [-1, 0, 1, 1]))
    assert data.at(np.array([-1.0, 0, 1])) == pytest.approx([0.25, 0.5, 1])


def test_levels_are_rounded_by_the_spread_of_the_data():
    assert format_levels([-1e-308, 101_325.4], 300) == ["0", "101,325"]
