"""Fixed parameters, against closed forms and SciPy."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import gamma
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app
from iwjax.distributions import FAMILIES

X = stats.invweibull.rvs(1.7, scale=3, size=30, random_state=5)
LEUKAEMIA = iwjax.datasets.load("leukaemia")


def scale_at(x, shape):
    least = np.min(x, -1, keepdims=True)
    return least[..., 0] * np.mean((x / least) ** -shape, -1) ** (-1 / shape)


def maximum(loglik, low, high):
    found = optimize.minimize_scalar(
        lambda s: -loglik(np.exp(s)), bounds=np.log([low, high]), options={"xatol": 1e-12}
    )
    return np.exp(found.x), -found.fun


def test_a_fixed_shape_is_neither_estimated_nor_counted():
    fit = iwjax.fit(X, fixed={"shape": 2})
    scale = scale_at(X, 2)
    loglik = stats.invweibull.logpdf(X, 2, scale=scale).sum()
    assert list(fit.params) == ["scale"]
    assert fit.fixed == {"shape": 2}
    assert fit.dist.shape == 2
    assert_allclose(fit.params["scale"], scale, rtol=1e-12)
    assert_allclose(fit.stderr["scale"], scale / 2 / np.sqrt(30), rtol=1e-10)
    assert_allclose([fit.aic, fit.bic], np.array([2, np.log(30)]) - 2 * loglik, rtol=1e-12)
    assert "fixed: shape = 2" in str(fit)


@pytest.mark.slow
def test_each_sample_may_have_its_own_value_however_far_from_the_data():
    shapes, units = np.array([0.01, 0.3, 2, 40, 900]), np.array([1, 1e-100, 1e100, 1, 7])
    x = units[:, None] * X
    fit = iwjax.fit(x, fixed={"shape": shapes})
    expected = [scale_at(row, shape) for row, shape in zip(x, shapes, strict=True)]
    assert_allclose(fit.params["scale"], expected, rtol=1e-10)
    assert fit[3].fixed == {"shape": 40}


@pytest.mark.slow_except("inverse-weibull-{'shape': 0.7}", "weibull-{'scale': 3.0}")
@pytest.mark.parametrize("fixed", [{"shape": 0.7}, {"scale": 3.0}], ids=str)
@pytest.mark.parametrize(
    "family", [name for name, each in FAMILIES.items() if each.parameters == ("shape", "scale")]
)
def test_every_family_under_censoring_matches_scipy(family, fixed):
    time, event = np.minimum(X, 12), X < 12
    (free,) = {"shape", "scale"} - set(fixed)

    def loglik(value):
        dist = FAMILIES[family](**fixed, **{free: value}).to_scipy()
        return dist.logpdf(time[event]).sum() + dist.logsf(time[~event]).sum()

    value, height = maximum(loglik, 0.05, 500 if free == "scale" else 30)
    fit = iwjax.fit(time, event=event, family=family, fixed=fixed)
    assert_allclose(fit.params[free], value, rtol=1e-6)
    assert_allclose(fit.loglik, height, rtol=1e-12)


@pytest.mark.slow
def test_a_bound_is_still_reached_exactly():
    fit = iwjax.fit(np.linspace(1, 2, 12), family="pareto", fixed={"scale": 1.5})
    assert fit.status == iwjax.Status.BOUNDARY
    assert fit.params == {"shape": 0}


def test_one_value_is_enough_but_no_failure_is_not():
    assert_allclose(iwjax.fit([4.0], fixed={"shape": 2}).params["scale"], 4, rtol=1e-12)
    with pytest.raises(iwjax.FitError, match="no failures"):
        iwjax.fit([1.0, 2.0], event=[0, 0], fixed={"shape": 2})


def test_with_a_free_location():
    x = X + 10
    fit = iwjax.fit(x, loc="free", fixed={"shape": 1.7})

    def loglik(gap):
        y = x - x.min() + gap
        return stats.invweibull.logpdf(y, 1.7, scale=scale_at(y, 1.7)).sum()

    gap, height = maximum(loglik, 1e-3, x.min())
    assert list(fit.params) == ["scale", "loc"]
    assert_allclose(fit.params["loc"], x.min() - gap, rtol=1e-7)
    assert_allclose(fit.loglik, height, rtol=1e-12)


@pytest.mark.slow
def test_with_exponential_censoring():
    plain = iwjax.fit(LEUKAEMIA, fixed={"shape": 0.7})
    joint = iwjax.fit(LEUKAEMIA, fixed={"shape": 0.7}, censoring="exponential")
    rate = 28 / LEUKAEMIA.time.sum()
    assert joint.params == pytest.approx(plain.params | {"censoring_rate": rate}, rel=1e-12)
    assert_allclose(joint.stderr["censoring_rate"], rate / np.sqrt(28), rtol=1e-10)


@pytest.mark.slow
def test_other_methods_minimise_their_own_objective():
    def spacings(scale):
        return np.log(np.diff([0, *stats.invweibull.cdf(np.sort(X), 2, scale=scale), 1])).sum()

    own = iwjax.solving(lambda d, s: 1 + s.total(d.logcdf(s.time)) / s.n)
    for method, expected in (("mps", maximum(spacings, 1, 9)[0]), (own, scale_at(X, 2))):
        fit = iwjax.fit(X, method, fixed={"shape": 2})
        assert_allclose(fit.params["scale"], expected, rtol=1e-7)


@pytest.mark.slow
def test_derivatives_reach_the_data_and_the_fixed_value(x64):
    def ours(x, shape):
        return iwjax.fit(x, fixed={"shape": shape}).params["scale"]

    def formula(x, shape):
        return jnp.mean(x**-shape) ** (-1 / shape)

    args = jnp.asarray(X), jnp.asarray(2.0)
    for transform in (lambda f: jax.grad(f, 0), lambda f: jax.jacfwd(jax.grad(f, 1), 1)):
        assert_allclose(jax.jit(transform(ours))(*args), transform(formula)(*args), rtol=1e-9)


def test_the_exact_interval_is_the_gamma_law_s():
    """Σ (x/scale)^-shape has a gamma law with n degrees."""
    count, fit = 19_999, iwjax.fit(X, fixed={"shape": 2})
    found = iwjax.confint(fit, n_resamples=count)
    assert found.method == "exact"
    reached = stats.gamma.cdf(np.square(found["scale"]) * np.sum(X**-2.0), 30)
    assert_allclose(reached, [0.025, 0.975], atol=4 * np.sqrt(0.025 * 0.975 / count))


@pytest.mark.statistical
def test_the_exact_interval_covers_with_a_fixed_scale():
    rows, x = 2000, stats.invweibull.rvs(1.7, scale=3, size=(2000, 4), random_state=1)
    low, high = iwjax.confint(iwjax.fit(x, fixed={"scale": 3}), "exact", 0.9, 99)["shape"]
    assert abs(np.mean((low <= 1.7) & (high >= 1.7)) - 0.9) < 4 * np.sqrt(0.09 / rows)


@pytest.mark.slow
def test_profile_ends_have_the_deviance_that_they_claim():
    fit = iwjax.fit(X, fixed={"scale": 3})
    for shape in iwjax.confint(fit, "profile")["shape"]:
        deviance = 2 * (fit.loglik - stats.invweibull.logpdf(X, shape, scale=3).sum())
        assert_allclose(deviance, stats.chi2.ppf(0.95, 1), rtol=1e-7)


@pytest.mark.slow_except("wald")
@pytest.mark.parametrize("method", ["wald", "boot-p", "boot-t", "bca"])
def test_a_quantile_s_interval_is_the_scale_s(method):
    fit = iwjax.fit(X, fixed={"shape": 2})
    found = iwjax.confint(fit, method, n_resamples=199, of=lambda d: d.median())
    assert list(found) == ["scale", "value"]
    assert found["scale"].low < fit.params["scale"] < found["scale"].high
    assert_allclose(found["value"], np.array(found["scale"]) / np.sqrt(np.log(2)), rtol=1e-9)


def test_a_fully_specified_distribution_is_tested_as_scipy_does():
    count, fit = 9999, iwjax.fit(X, fixed={"shape": 2, "scale": 3.6})
    truth, test = stats.invweibull(2, scale=3.6), iwjax.gof(fit, count)
    assert fit.params == fit.stderr == {}
    assert_allclose(fit.aic, -2 * truth.logpdf(X).sum(), rtol=1e-12)
    for key, peer in (("ks", stats.kstest), ("cvm", stats.cramervonmises)):
        known = peer(X, truth.cdf)
        assert_allclose(test.statistic[key], known.statistic, rtol=1e-10)
        error = np.sqrt(known.pvalue * (1 - known.pvalue) / count)
        assert abs(test.pvalue[key] - known.pvalue) < 4 * error
    assert_allclose(iwjax.confint(fit, of=lambda d: d.median())["value"], truth.median())
    assert not iwjax.confint(fit, "boot-t")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fixed": {"shap": 2}}, "shape"),
        ({"fixed": {"shape": 0}}, "between 0 and inf"),
        ({"fixed": {"shape": np.nan}}, "finite"),
        ({"fixed": {"shape": [1, 2]}}, "one for each sample"),
        ({"fixed": 2}, "map names to values"),
        ({"fixed": {"loc": 0.1}, "loc": "free"}, "twice"),
        ({"fixed": {"shape": 2}, "method": "mmle"}, "cannot fix"),
        ({"fixed": {"c1": 1, "c2": -9, "c3": 1}, "family": "cubic-hazard"}, "hazard"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(iwjax.DataError, match=words):
        iwjax.fit(X, **options)


def test_the_command_line():
    def run(*words):
        return CliRunner().invoke(app, ["fit", "repair", "--ci", "none", *words])

    record = json.loads(run("--fix", "shape=2", "--json").stdout)
    assert record["fixed"] == {"shape": 2}
    assert record["params"] == pytest.approx(
        {"scale": scale_at(iwjax.datasets.load("repair").time, 2)}
    )
    assert "shape = 1, scale = 1" in run("--fix", "shape=1", "--fix", "scale=1").stdout
    for words in (["shape"], ["shape=2", "--fix", "shape=3"], ["shape=2", "--method", "bayes"]):
        done = run("--fix", *words)
        assert done.exit_code == 2
        assert "--fix" in done.stderr


@pytest.mark.slow
def test_a_study_stores_and_extends_a_fixed_value(tmp_path):
    """With the shape known, scale²/estimate² has a gamma law, so the mean is known."""
    keys = {"truth": {"shape": 2}, "n": 10, "methods": {"method": "mle", "fixed": {"shape": 2}}}
    iwjax.Study(replicates=500, **keys).run(tmp_path)
    assert iwjax.open_study(tmp_path).study.methods[0].fixed == {"shape": 2}
    summary = iwjax.Study(replicates=4000, **keys).run(tmp_path).summary
    assert set(summary.target) == {"scale"}
    mean = summary[summary.measure == "mean"].iloc[0]
    assert abs(mean.value - np.sqrt(10) * gamma(9.5) / gamma(10)) < 4 * mean.mcse


@pytest.mark.slow
@pytest.mark.parametrize(
    "fixed",
    [{"c3": 0}, {"c2": 0}, {"c1": 0.5}, {"c3": 1e-4}, {"c2": -0.3}, {"c1": 0, "c3": 0}],
    ids=str,
)
def test_the_cubic_hazard_reaches_the_edges_of_its_cone(fixed):
    x = np.stack([X, X**0.3, np.linspace(0.1, 3, 30)])
    free = [name for name in ("c1", "c2", "c3") if name not in fixed]

    def coefficients(values):
        return map((fixed | dict(zip(free, values, strict=True))).get, ("c1", "c2", "c3"))

    def loss(values, t):
        c1, c2, c3 = coefficients(values)
        hazard = np.maximum(c1 + 2 * c2 * t + 3 * c3 * t**2, 1e-300)
        return np.sum(c1 * t + c2 * t**2 + c3 * t**3 - np.log(hazard))

    def room(values):
        c1, c2, c3 = coefficients(values)
        return [c1, c3, c2 + np.sqrt(3 * max(c1 * c3, 0))]

    bathtub = FAMILIES["cubic-hazard"](1, -0.3, 0.1).sample((2, 300))
    rows = bathtub if fixed.get("c2", 0) < 0 else x
    fit = iwjax.fit(rows, family="cubic-hazard", fixed=fixed)
    for i, t in enumerate(rows):
        ours = [fit.params[name][i] for name in free]
        assert min(room(ours)) > -1e-12
        # The likelihood is concave, so no nearby allowed point may be better.
        nearby = ours + 1e-3 * np.random.default_rng(0).normal(size=(400, len(free))) / t.max() ** 2
        assert min(loss(each, t) for each in nearby if min(room(each)) >= 0) > loss(ours, t)


@pytest.mark.slow
def test_a_free_location_far_below_the_data():
    x = iwjax.datasets.load("flood").time
    found = optimize.minimize(
        lambda p: -stats.invweibull.logpdf(x, p[0], p[1], 5).sum(), [50, -4.6], method="Nelder-Mead"
    )
    fit = iwjax.fit(x, loc="free", min_loc=-np.inf, fixed={"scale": 5})
    assert_allclose(list(fit.params.values()), found.x, rtol=1e-4)


@pytest.mark.slow
def test_a_series_is_matched_to_the_groups_by_label():
    groups = pd.Series(X).groupby(np.tile(["b", "a"], 15))
    table = iwjax.fit(groups, fixed={"shape": pd.Series({"b": 1.0, "a": 3.0})}).to_pandas()
    assert table.shape_fixed.to_dict() == {"a": 3, "b": 1}
    assert_allclose(table.scale, [scale_at(X[1::2], 3), scale_at(X[::2], 1)], rtol=1e-12)
    assert list(iwjax.fit(groups, loc=pd.Series({"b": -1.0, "a": 0.0})).dist.loc) == [0, -1]
    with pytest.raises(iwjax.DataError, match="each group"):
        iwjax.fit(groups, fixed={"shape": pd.Series({"b": 1.0, "c": 3.0})})


@pytest.mark.slow
@pytest.mark.parametrize("grouping", [[], ["--by", "site"]], ids=["one", "groups"])
def test_the_report_sets_a_fixed_fit_against_the_unrestricted_one(tmp_path, grouping):
    pd.DataFrame({"time": X, "site": np.tile(["b", "a"], 15)}).to_csv(
        tmp_path / "x.csv", index=False
    )
    options = ["--fix=shape=6", "--fix=scale=3", "--rival=weibull", "--resamples=39", "--out"]
    words = ["report", str(tmp_path / "x.csv"), *grouping, *options, str(tmp_path / "x.html")]
    assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0
    assert "unrestricted inverse-weibull is best" in (tmp_path / "x.html").read_text("utf-8")
