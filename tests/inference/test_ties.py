"""Tests of fit on rounded data."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app

SAMPLES = 2000
X = 3 * np.random.default_rng(4).exponential(size=(SAMPLES, 64)) ** -0.5
JITTED = jax.jit(lambda x: iwjax.gof(iwjax.fit(x), 19))
coarse_allowed = pytest.mark.filterwarnings("ignore:The rounding is too coarse")


def rounded(x, step):
    return step * np.maximum(np.round(x / step), 1)


@pytest.mark.statistical
@coarse_allowed
@pytest.mark.parametrize("step", [0.25, 0.5, 1])
@pytest.mark.parametrize("censored", [False, True])
def test_five_percent_are_rejected_under_the_null(step, censored):
    limit = np.random.default_rng(5).exponential(10, X.shape) if censored else np.inf
    event = (limit >= X) if censored else None
    test = iwjax.gof(iwjax.fit(rounded(np.minimum(X, limit), step), event=event), 19)
    assert_array_equal(test.resolution, step)
    assert f"a grid of {step}" in test.resampling
    for pvalue in test.pvalue.values():
        assert abs((pvalue <= 0.05).mean() - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / SAMPLES)


@pytest.mark.statistical
@coarse_allowed
def test_a_wrong_family_is_still_rejected():
    x = np.random.default_rng(6).gamma(6, 0.7, X.shape)
    assert (iwjax.gof(iwjax.fit(rounded(x, 0.5)), 19).pvalue["ad"] <= 0.05).mean() > 0.5


def misfit(x, law, step):
    """The three statistics at the cells' edges, from a table of counts."""
    values, counts = np.unique(x, return_counts=True)
    after = counts.cumsum() / len(x)
    before = after - counts / len(x)
    low, high = law.cdf(np.where(values > step, values - step / 2, 0)), law.cdf(values + step / 2)
    seen, fitted = (before + after) / 2, (low + high) / 2
    entropy = special.rel_entr(seen, fitted) + special.rel_entr(1 - seen, 1 - fitted)
    ks = max(abs(low - before).max(), abs(high - after).max())
    return np.array([ks, counts @ (seen - fitted) ** 2, 2 * counts @ entropy])


def test_the_pvalues_match_a_simulation_in_scipy():
    x, law, count = rounded(X[0], 1), stats.invweibull(2, scale=3), 1999
    test = iwjax.gof(iwjax.fit(x, fixed={"shape": 2, "scale": 3}), count)
    null = np.array([misfit(each, law, 1) for each in rounded(X[1:], 1)])
    p = (null >= misfit(x, law, 1) - 1e-9).mean(0)
    assert (abs(list(test.pvalue.values()) - p) < 4 * np.sqrt(2 * p * (1 - p) / count)).all()
    assert_allclose(test.statistic["cvm"], stats.cramervonmises(x, law.cdf).statistic)


@pytest.mark.slow
def test_each_sample_of_a_batch_has_its_own_grid():
    fit = iwjax.fit([X[0], rounded(X[1], 0.1), rounded(X[2], 0.5)])
    test, plain = iwjax.gof(fit, 19), iwjax.gof(fit, 19, resolution=0)
    assert_array_equal([test.resolution, plain.resolution], [[0, 0.1, 0.5], [0, 0, 0]])
    assert test.resampling.endswith("a grid of 0.1 to 0.5 in 2 of 3 samples")
    assert plain.resampling == "parametric"
    assert_array_equal(test.statistic["ad"], plain.statistic["ad"])
    assert_allclose(test.null_distribution["ad"][0], plain.null_distribution["ad"][0], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0, 0.5])
def test_the_grid_is_found_under_jit(step):
    x = rounded(X[0], step) if step else X[0]
    with jax.enable_x64(True):
        traced = JITTED(jnp.asarray(x))
    assert float(traced.resolution) == step
    eager = iwjax.gof(iwjax.fit(x), 19)
    assert_allclose(traced.null_distribution["ad"], eager.null_distribution["ad"], 1e-6)


def test_a_known_loc_moves_the_grids_floor():
    x = rounded(X[0], 1)
    here, there = (iwjax.gof(iwjax.fit(x + loc, loc=loc), 19) for loc in (0, 10))
    assert_allclose(there.null_distribution["ad"], here.null_distribution["ad"], 1e-8)


@pytest.mark.parametrize(
    ("x", "resolution", "words"),
    [
        (np.tile(X[0, :32], 2), "auto", "no grid was found"),
        (X[0], 0.5, "do not all lie on a grid"),
        (rounded(X[0] ** 0.3, 0.5), "auto", "too coarse"),  # most are 1.5
        (rounded(X[0] ** 2 / 3, 2), "auto", "too coarse"),  # a third are at the least point
    ],
)
def test_warnings(x, resolution, words):
    with pytest.warns(iwjax.IwjaxWarning, match=words):
        iwjax.gof(iwjax.fit(x), 19, resolution=resolution)
    with pytest.warns(iwjax.IwjaxWarning, match=words):
        table = iwjax.compare(x, "frechet", n_resamples=19, resolution=resolution)
    assert words in table.attrs["notes"][0]
    iwjax.gof(iwjax.fit(x), 19, resolution=0)


@pytest.mark.statistical
def test_a_test_that_stopped_at_a_rounded_time():
    limit = np.sort(X)[:, 39:40]
    time, event = rounded(np.minimum(X, limit), 1), limit >= X
    with pytest.warns(iwjax.IwjaxWarning, match="too coarse") as caught:
        test = iwjax.gof(iwjax.fit(time, event=event), 19)
    assert any("when the test stopped" in str(each.message) for each in caught)
    for pvalue in test.pvalue.values():
        assert (pvalue <= 0.05).mean() < 0.05 + 3.5 * np.sqrt(0.05 * 0.95 / SAMPLES)


@pytest.mark.parametrize("resolution", [-1, np.nan, np.inf, "0.5", None, True, [0.5, 1]])
def test_refusals(resolution):
    with pytest.raises(iwjax.DataError, match="resolution must be the step"):
        iwjax.gof(iwjax.fit(X[0]), resolution=resolution)
    with pytest.raises(iwjax.DataError, match="resolution must be the step"):
        iwjax.compare(X[0], resolution=resolution)


def command(*arguments, x=None):
    text = "\n".join(map(str, rounded(X[0], 0.5) if x is None else x))
    return CliRunner().invoke(app, [*arguments, "-", "--resamples=19"], text)


def test_compare_and_its_command_round_as_gof_does():
    x = rounded(X[0], 0.5)
    table = iwjax.compare(x, "frechet", n_resamples=19)
    assert table.attrs["resolution"] == 0.5
    assert table.ad_pvalue.item() == iwjax.gof(iwjax.fit(x), 19).pvalue["ad"]
    assert "to a grid of 0.5." in command("compare", "--family=frechet").stdout
    given = command("compare", "--family=frechet", "--resolution=0.25", "--json")
    assert json.loads(given.stdout)["resolution"] == 0.25
    wrong = command("compare", "--resolution=half")
    assert wrong.exit_code == 2
    assert "--resolution must be" in wrong.stderr


@pytest.mark.slow
def test_the_report_names_the_grid(tmp_path):
    page = tmp_path / "report.html"
    command("report", f"--out={page}", "--rival=frechet", "--ci=wald", "--resolution=0.25")
    assert page.read_text("utf-8").count("rounded like the data to a grid of 0.25") == 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["one finer value", "months as years", "a fifth in tenths"])
def test_ties_that_the_grid_found_does_not_explain_are_warned_of(kind):
    x = 3 * np.random.default_rng(0).exponential(size=100) ** -0.5
    time = {
        "one finer value": np.append(rounded(x[1:], 0.5), 2.37),
        "months as years": np.round(rounded(x, 1 / 12), 2),
        "a fifth in tenths": np.append(rounded(x[20:], 1), rounded(x[:20], 0.1)),
    }[kind]
    with pytest.warns(iwjax.IwjaxWarning, match="than their grid explains"):
        iwjax.gof(iwjax.fit(time), 19)
