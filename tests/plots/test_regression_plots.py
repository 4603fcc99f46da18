"""A regression's plots are read back from their axes, and held to SciPy and least squares."""

import io
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import DataError, Sample, plot
from iwjax.data import sample

N = 36
RNG = np.random.default_rng(3)
LOAD, LOT = np.tile([1.0, 2.0, 4.0], 12), np.repeat(["a", "b"], [24, 12])
COVARIATES = {"load": LOAD, "lot": LOT}
LIFE = np.exp(4 - np.log(LOAD) + 0.7 * (LOT == "b") + 0.4 * RNG.normal(size=N))


def design(load, lot):
    return np.stack(np.broadcast_arrays(1.0, np.log(load), np.asarray(lot) == "b"), -1)


# Complete log-normal data are least squares.
BETA, (SQUARES,), *_ = np.linalg.lstsq(design(LOAD, LOT), np.log(LIFE))
SIGMA = np.sqrt(SQUARES / N)
UNSCALED = np.linalg.inv(design(LOAD, LOT).T @ design(LOAD, LOT))


def law(load, lot):
    return stats.lognorm(SIGMA, scale=np.exp(design(load, lot) @ BETA))


def median_ends(load, lot):
    """The profile interval, where N·log(1 + t²/(N - 3)) reaches the quantile of χ²."""
    row = design(load, lot)
    spread = SQUARES * np.expm1(stats.chi2.ppf(0.95, 1) / N) * (row @ UNSCALED * row).sum(-1)
    return np.exp(row @ BETA - np.sqrt(spread)), np.exp(row @ BETA + np.sqrt(spread))


def regress(data=LIFE, covariates=COVARIATES, scale="log(load) + lot", **options):
    return iwjax.regress(data, covariates, scale=scale, family="log-normal", **options)


def drawn(function, *arguments, **options):
    ax = Figure().add_subplot()
    assert function(*arguments, ax=ax, **options) is ax
    return ax


def labelled(ax, label):
    (found,) = [each for each in (*ax.lines, *ax.collections) if each.get_label().startswith(label)]
    return found


def line(ax, label):
    return labelled(ax, label).get_xydata().T


def marks(ax, label):
    return np.asarray(labelled(ax, label).get_offsets()).T


@pytest.fixture(scope="module")
def fit():
    return regress()


@pytest.fixture(scope="module")
def motorettes():
    data, covariates = iwjax.datasets.load("motorettes"), iwjax.datasets.covariates("motorettes")
    return iwjax.regress(data, covariates, scale="arrhenius(temp)")


def test_the_paper_has_points_and_a_line_for_each_level(fit):
    ax = drawn(plot.probability_paper, fit, at={"load": 0.5}, band=None)
    for name, level in {"1, a": (1, "a"), "4, b": (4, "b"), "0.5, a (pred": (0.5, "a")}.items():
        x, y = line(ax, name)
        assert_allclose(y, law(*level).cdf(x), atol=1e-9)
        slopes = np.diff(ax.yaxis.get_transform().transform(y)) / np.diff(np.log(x))
        assert_allclose(slopes, 1 / SIGMA, rtol=1e-6)
    assert x[0] < law(0.5, "a").median() < x[-1]
    x, y = ax.lines[1].get_data()
    assert_allclose(x, np.sort(LIFE[(LOAD == 1) & (LOT == "a")]))
    assert_allclose(y, (np.arange(8) + 0.5) / 8)


@pytest.mark.slow
def test_the_papers_band_is_walds_for_the_predicted_line(fit):
    ax = drawn(plot.probability_paper, fit, at={"load": 3, "lot": "b"}, band="wald")
    x, p = labelled(ax, "95%").get_paths()[0].vertices.T
    row, z = design(3, "b"), stats.norm.ppf(p)
    error = SIGMA * np.sqrt(row @ UNSCALED @ row + z**2 / (2 * N))
    assert_allclose(abs(np.log(x / law(3, "b").ppf(p))), stats.norm.ppf(0.975) * error, rtol=1e-6)


def test_a_level_without_failures_keeps_its_line(motorettes):
    x, y = line(drawn(plot.probability_paper, motorettes, band=None), "temp = 150 (no failures)")
    shape, intercept, energy = motorettes.params.values()
    scale = np.exp(intercept + energy / (8.617333262e-5 * 423.15))
    assert_allclose(y, stats.invweibull.cdf(x, shape, scale=scale), atol=1e-9)


@pytest.mark.slow
def test_life_stress_reaches_the_use_condition_with_a_profile_band(fit):
    ax = drawn(plot.life_stress, fit, at={"load": 0.5, "lot": "b"})
    for name, p in {"median": 0.5, "10%": 0.1, "90%": 0.9}.items():
        x, y = line(ax, name)
        assert_allclose(y, law(x, "b").ppf(p), rtol=1e-8)
    assert (x[0], x[-1], ax.get_xscale(), ax.get_yscale()) == (0.5, 4, "log", "log")
    x, y = labelled(ax, "95% pointwise band (profile)").get_paths()[0].vertices.T
    low, high = median_ends(x, "b")
    assert_allclose(y, np.where(y < law(x, "b").median(), low, high), rtol=1e-6)


def test_units_at_other_conditions_are_moved_to_those_held(fit):
    ax = drawn(plot.life_stress, fit, band=None)
    assert ax.get_title("right").startswith("at lot = a; grey")
    assert_allclose(np.sort(marks(ax, "failed")[1]), np.sort(LIFE[:24]))
    grey = np.asarray(ax.collections[0].get_offsets())[:, 1]
    assert_allclose(np.sort(grey), np.sort(LIFE[24:]) / np.exp(BETA[2]))


@pytest.mark.slow
def test_a_category_has_points_with_bars(fit):
    ax = drawn(plot.life_stress, fit, "lot", quantiles=0.5)
    assert [each.get_text() for each in ax.get_xticklabels()] == ["a", "b"]
    assert_allclose(line(ax, "median")[1], law(2, ["a", "b"]).median())
    bars = np.array(labelled(ax, "95% intervals").get_segments())[..., 1]
    assert_allclose(bars.T, median_ends(2, ["a", "b"]), rtol=1e-6)


def test_cox_snell_residuals_have_kaplan_meiers_hazard(motorettes):
    shape, data = motorettes.params["shape"], motorettes.data
    hazard = -stats.invweibull.logsf(data.time, shape, scale=motorettes.dist.scale)
    curve = stats.ecdf(stats.CensoredData.right_censored(hazard, ~data.event)).sf
    x, y = line(drawn(plot.residuals, motorettes), "Kaplan-Meier")
    assert_allclose(x, np.unique(hazard[data.event]))
    assert_allclose(np.exp(-y), (curve.evaluate(x - 1e-9) + curve.evaluate(x + 1e-9)) / 2)


def test_residuals_are_spaced_as_on_the_familys_paper(fit):
    ax = drawn(plot.residuals, fit)
    x, y = line(ax, "data")
    standardised = np.sort(np.log(LIFE) - design(LOAD, LOT) @ BETA) / SIGMA
    assert_allclose(ax.xaxis.get_transform().transform(x), standardised, atol=1e-7)
    expected = stats.norm.ppf((np.arange(N) + 0.5) / N)
    assert_allclose(ax.yaxis.get_transform().transform(y), expected, atol=1e-7)


def test_scores_of_complete_data_are_standardised_residuals(fit):
    ax = drawn(plot.residuals, fit, against=pd.Series(np.arange(N), name="order"))
    assert ax.get_xlabel() == "order"
    assert_allclose(marks(ax, "failed")[1], (np.log(LIFE) - design(LOAD, LOT) @ BETA) / SIGMA)


def test_a_covariates_axis_is_logarithmic_only_if_it_is_skewed(fit):
    for scale, spaced in {"linear": np.linspace, "log": np.geomspace}.items():
        assert drawn(plot.residuals, fit, against=spaced(1e-3, 5, N)).get_xscale() == scale


@pytest.mark.slow
def test_intervals_with_counts_and_delayed_entry():
    edges = np.array([0, 12, 20, 35, 60, np.inf])
    cell, counts = np.searchsorted(edges, LIFE), np.arange(N) % 4
    lower, upper = edges[cell - 1], edges[cell]
    entry = np.where(LOT == "b", lower / 2, 0)
    fit = regress(Sample.interval(lower, upper, counts, entry), scale="log(load)")
    each = stats.lognorm(fit.params["shape"], scale=fit.dist.scale)
    a, b = (stats.norm.isf(each.sf(end) / each.sf(entry)) for end in (lower, upper))
    score, variance = stats.truncnorm.stats(a, b)
    weights = (np.unique(LOAD)[:, None] == LOAD) * counts
    mean = weights @ score / weights.sum(1)
    error = np.sqrt(weights @ (1 - variance)) / weights.sum(1)
    ax = drawn(plot.residuals, fit, against="load")
    assert_allclose(line(ax, "mean")[1], mean, atol=1e-9)
    bars = np.array(ax.collections[-1].get_segments())[..., 1]
    assert_allclose(bars.T, [mean - 2 * error, mean + 2 * error])

    ax = drawn(plot.life_stress, fit, band=None)
    assert set(marks(ax, "censored")[1]) == {60}
    assert set(marks(ax, "failed before")[1]) == {12}
    spans = {tuple(each[:, 1]) for each in labelled(ax, "failed within").get_segments()}
    assert spans == {(12, 20), (20, 35), (35, 60)}
    assert line(drawn(plot.residuals, fit), "Turnbull").size


def test_coefficients_each_fill_their_own_row(fit):
    ax = drawn(plot.coefficients, fit, iwjax.confint(fit, "wald", 0.9))
    reach = stats.norm.ppf(0.95) * SIGMA * np.sqrt(np.diag(UNSCALED))
    bars = np.array(ax.collections[0].get_segments())[..., 0]
    assert_allclose(bars.T, [BETA - reach, BETA + reach] / (abs(BETA) + reach))
    assert_allclose(ax.lines[1].get_xdata(), BETA / (abs(BETA) + reach))
    assert ax.get_title("right") == "90% intervals (wald)"
    with pytest.raises(DataError, match="another fit"):
        drawn(plot.coefficients, regress(2 * LIFE), iwjax.confint(fit, "wald"))


@pytest.mark.slow
def test_names_stay_text():
    fit = regress(LIFE, {"_$v$": np.where(LOT == "a", "_a", r"$\nosuch{$")}, "`_$v$`")
    paper = drawn(plot.probability_paper, fit, band=None)
    assert len(paper.get_legend().get_texts()) == 2
    others = drawn(plot.life_stress, fit, band=None), drawn(plot.coefficients, fit, "wald")
    for ax in (paper, *others, drawn(plot.residuals, fit, against="_$v$")):
        ax.figure.savefig(io.BytesIO(), format="svg")  # mathtext would raise


@pytest.mark.parametrize(
    "function",
    [
        *(plot.cdf, plot.survival, plot.qq, plot.return_levels, plot.density, plot.hazard),
        *(plot.residual_life, plot.likelihood, lambda fit: plot.models(LIFE, fit)),
    ],
)
def test_plots_of_one_distribution_refuse(fit, function):
    with pytest.raises(DataError, match="a distribution for each unit"):
        function(fit)


@pytest.mark.slow
def test_a_batch_is_plotted_by_member():
    batch = regress(np.stack([LIFE, LIFE]), {"load": np.stack([LOAD, 3 * LOAD]), "lot": LOT})
    x, y = line(drawn(plot.life_stress, batch[1], band=None), "median")
    assert_allclose([x[0], *y], [3, *law(x / 3, "a").median()])
    with pytest.raises(DataError, match=r"fit\[0\]"):
        plot.life_stress(batch)
    with pytest.raises(DataError, match="a distribution for each unit"):
        plot.groups(batch)


def test_covariates_survive_pickling_but_not_jit(fit):
    drawn(plot.life_stress, pickle.loads(pickle.dumps(fit)), band=None)
    with pytest.raises(DataError, match="no longer has its covariates"):
        plot.life_stress(jax.jit(lambda fit: fit)(fit))


def test_small_columns_are_copied_and_a_change_to_a_large_one_is_noticed(monkeypatch):
    load = LOAD.copy()
    copied = regress(covariates={"load": load, "lot": LOT})
    monkeypatch.setattr(sample, "COPIED_UP_TO", 10)
    borrowed = regress(covariates={"load": load, "lot": LOT})
    load *= 2
    assert set(marks(drawn(plot.life_stress, copied, band=None), "failed")[0]) == {1, 2, 4}
    with pytest.raises(DataError, match="changed since"):
        plot.life_stress(borrowed)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: plot.life_stress(fit, "lode"), "load"),
        (lambda fit: plot.life_stress(fit, at={"lott": "a"}), "Unknown covariate"),
        (lambda fit: plot.life_stress(fit, at={"lot": ["a", "b"]}), "one value"),
        (lambda fit: plot.life_stress(fit, at={"load": "high"}), "numbers"),
        (lambda fit: plot.life_stress(fit, at={"load": -1}), "log"),
        (lambda fit: plot.life_stress(fit, quantiles=[50]), "quantiles"),
        (lambda fit: plot.probability_paper(fit, at=130), "a dict"),
        (lambda fit: plot.residuals(fit, against="age"), "pass its values"),
        (lambda fit: plot.residuals(fit, against=[1, 2]), "each of the 36"),
        (lambda _: plot.residuals(iwjax.fit(LIFE)), "iwjax.regress"),
        (lambda _: plot.probability_paper(regress(LIFE, {"x": np.arange(N)}, "x")), "residuals"),
    ],
)
def test_bad_arguments(fit, call, message):
    with pytest.raises(DataError, match=message):
        call(fit)
