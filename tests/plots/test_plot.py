"""Each plot is read back from its axes and held to SciPy."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import iwjax
from iwjax import DataError, FitError, plot
from iwjax.plots.figures import picture

X = iwjax.datasets.load("fluid").time
ON_DATA = [plot.cdf, plot.survival, plot.probability_paper, plot.qq, plot.return_levels]
NAMES = ["_hidden", r"$\nosuch{$", "<b>&amp;"]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def fit():
    return iwjax.fit(X)


@pytest.fixture(scope="module")
def law(fit):
    return stats.invweibull(fit.params["shape"], scale=fit.params["scale"])


def line(ax, label):
    (found,) = [each for each in ax.lines if each.get_label().startswith(label)]
    return map(np.asarray, found.get_data())


def test_fitted_curves(fit, law):
    for draw, expected in {
        plot.cdf: law.cdf,
        plot.survival: law.sf,
        plot.probability_paper: law.cdf,
        plot.qq: lambda x: x,
        plot.return_levels: lambda x: law.isf(1 / x),
        plot.density: law.pdf,
        plot.hazard: lambda x: law.pdf(x) / law.sf(x),
    }.items():
        ax = Figure().add_subplot()
        assert draw(fit, label="minutes", ax=ax) is ax
        x, y = line(ax, "inverse-weibull")
        with np.errstate(all="ignore"):
            assert y == pytest.approx(expected(x), rel=1e-8, abs=1e-12)
        assert "minutes" in (ax.get_xlabel(), ax.get_ylabel())


def test_points_lie_at_the_middle_of_their_jumps(fit, law, ax):
    x, y = line(plot.qq(fit, ax=ax), "data")
    assert y == pytest.approx(np.sort(X))
    assert x == pytest.approx(law.ppf((np.arange(15) + 0.5) / 15))


def test_the_paper_makes_the_model_straight(fit, ax):
    x, y = line(plot.probability_paper(fit, ax=ax), "inverse-weibull")
    slopes = np.diff(ax.yaxis.get_transform().transform(y)) / np.diff(np.log(x))
    assert ax.get_xscale() == "log"
    assert slopes == pytest.approx(fit.params["shape"])


def test_the_band_is_the_delta_method_when_asked(fit, law, ax):
    plot.cdf(fit, band="wald", confidence_level=0.9, ax=ax)
    corners = ax.collections[0].get_paths()[0].vertices
    (shape, scale), z = fit.params.values(), -np.log(np.log(2))
    slope = np.array([-z / shape**2, 1 / scale])
    reach = stats.norm.ppf(0.95) * np.sqrt(slope @ fit.cov @ slope)
    ends = np.unique(corners[np.isclose(corners[:, 1], 0.5), 0])
    assert ends == pytest.approx(law.median() * np.exp([-reach, reach]))


def test_bars_and_note_account_for_every_unit(fit, ax):
    bars = plot.density(fit, ax=ax).patches
    last = bars[-1].get_x() + bars[-1].get_width()
    assert sum(b.get_width() * b.get_height() for b in bars) == pytest.approx(np.mean(last >= X))
    assert ax.get_title("right").startswith(f"{100 * np.mean(last < X):.3g}%")


def test_residual_life(fit, law, ax):
    x, y = line(plot.residual_life(fit, ax=ax), "data")
    assert y == pytest.approx([X[t < X].mean() - t for t in x])
    plot.residual_life(iwjax.fit(X**3), ax=ax)
    assert "no mean" in ax.get_title("right")


def test_contours_lie_where_the_likelihood_ratio_says(fit, law, ax):
    contours = plot.likelihood(fit, ax=ax).collections[1]
    for level, path in zip([0.5, 0.9, 0.95, 0.99], contours.get_paths(), strict=True):
        shape, scale = path.vertices.T
        loglik = stats.invweibull.logpdf(X[:, None], shape, scale=scale).sum(0)
        assert 2 * (law.logpdf(X).sum() - loglik) == pytest.approx(
            stats.chi2.ppf(level, 2), abs=0.05
        )


def test_bootstrap_marks_its_percentiles(fit, ax):
    boot = iwjax.bootstrap(fit, 1999)
    plot.bootstrap(boot, "scale", ax=ax)
    ends = [each.get_xdata()[0] for each in ax.lines]
    assert ends == pytest.approx(np.sort(boot.params["scale"])[[49, 1949]])


def test_models_from_a_table_skip_those_that_failed(ax):
    params = [{"shape": 2.0, "scale": 3.0}, {"shape": np.nan, "scale": np.nan}]
    table = pd.DataFrame({"aic": [1, np.nan], "params": params}, ["inverse-weibull", "gamma"])
    x, y = line(plot.models(X, table, ax=ax), "inverse-weibull")
    assert y == pytest.approx(stats.invweibull.sf(x, 2, scale=3))
    assert x.max() > 2 * X.max()
    assert len(ax.lines) == 2


def test_the_moment_chart(ax):
    cv, skewness = line(plot.moment_ratios(X, ax=ax), "log-normal")
    assert skewness == pytest.approx(3 * cv + cv**3)
    assert np.ravel(list(line(ax, "data"))) == pytest.approx(
        [stats.variation(X, ddof=1), stats.skew(X)]
    )


def test_a_study_has_a_line_for_each_method_and_truth(ax):
    rows = [
        {"true_shape": shape, "true_scale": 1, "censoring": np.nan, "n": n, "method": method}
        | {
            "interval": np.nan,
            "target": "shape",
            "measure": "mse",
            "value": k * shape / n,
            "mcse": 0,
        }
        for shape in (1, 2)
        for n in (50, 25)
        for k, method in enumerate(["mle", "mmle"], 3)
    ]
    plot.study(pd.DataFrame(rows), ax=ax)
    drawn = sorted(list(each.lines[0].get_ydata()) for each in ax.containers)
    assert drawn == [[k / 25, k / 50] for k in (3, 4, 6, 8)]
    assert [t.get_text() for t in ax.get_legend().texts] == ["mle", "mmle", "shape 1", "shape 2"]
    with pytest.raises(DataError, match="Unknown measure 'coverage'"):
        plot.study(pd.DataFrame(rows), "coverage", ax=ax)


def test_names_stay_text(fit):
    fits = dict.fromkeys(NAMES, fit)
    svg = picture([lambda ax: plot.models(X, fits, label="$5 to $6\x1b", ax=ax)], "svg").decode()
    for text in ("_hidden<", r">$\nosuch{$<", ">&lt;b&gt;&amp;amp;<", r">$5 to $6\x1b<"):
        assert text in svg


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "error::RuntimeWarning",
    "error::UserWarning",
    "ignore::DeprecationWarning",  # under an older matplotlib, pyparsing gives ones of both kinds
)
@pytest.mark.parametrize("x", [X * 1e-100, X * 1e100, X**12, 1000 + X / 1000, X[:2]])
def test_any_unit_or_spread_is_drawn_with_all_its_points(x):
    fit, figure = iwjax.fit(x), Figure()
    panels = figure.subplots(2, 4).flat
    for draw in ON_DATA:
        ax = draw(fit, band=None, ax=next(panels))
        shown = ax.transAxes.inverted().transform(ax.transData.transform(np.c_[*line(ax, "data")]))
        assert (abs(shown - 0.5) < 0.5 + 1e-9).all()
    for draw in (plot.density, plot.hazard, plot.likelihood):
        draw(fit, ax=next(panels))
    figure.savefig(io.BytesIO(), format="svg")


def test_what_cannot_be_plotted_says_why(fit, ax):
    with pytest.warns(iwjax.IwjaxWarning):
        batch = iwjax.fit([X, X[:9], [2.0, 2.0]])
    with pytest.raises(DataError, match="batch of fits"):
        plot.cdf(batch, ax=ax)
    with pytest.raises(FitError, match="equal"):
        plot.hazard(batch[2], ax=ax)
    with pytest.raises(DataError, match="one name for each"):
        plot.groups(batch, ["a"], ax=ax)
    with pytest.raises(DataError, match=r"result of iwjax\.fit"):
        plot.cdf(X, ax=ax)
    with pytest.raises(DataError, match="one matplotlib Axes"):
        plot.density(fit, ax=Figure())
    assert plot.groups(batch, NAMES, ax=ax).get_title("right") == "1 of 3 without an estimate"


def test_a_fit_is_a_table_in_jupyter(fit, reference):
    shape = reference["datasets"]["fluid"]["mle"]["shape"]
    assert f"<tr><th>shape</th><td>{shape:.2f}</td>" in fit._repr_html_()
    assert f"shape={shape:.6g}" in repr(fit)


def test_matplotlib_waits_until_a_plot_is_wanted():
    code = (
        "import sys, iwjax.cli.app; sys.exit('matplotlib' in sys.modules or 'jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
