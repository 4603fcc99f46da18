"""Fits, intervals, tests, plots and studies of families from `define_family`."""

from math import inf

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats

import iwjax
from tests.user_families import defined, inverse_weibull

X = stats.invweibull.rvs(1.7, scale=3, size=(6, 40), random_state=3)
LIMIT = stats.chi2.ppf(0.95, 1)
B10 = {"b10": lambda d: d.ppf(0.1)}


def polished(loglik, start):
    """SciPy's maximum, over the logs of the parameters."""
    options = {"xatol": 1e-10, "fatol": 1e-13, "maxfev": 20_000}
    found = optimize.minimize(
        lambda s: -loglik(*np.exp(s)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(found.x), -found.fun


def marshall_olkin_loglik(x, shape, scale, tilt):
    base = stats.invweibull(shape, scale=scale)
    return (np.log(tilt) + base.logpdf(x) - 2 * np.log(base.cdf(x) + tilt * base.sf(x))).sum()


def marshall_olkin_sample(n, seed, tilt=0.3):
    q = np.random.default_rng(seed).uniform(size=n)
    return stats.invweibull.ppf(q * tilt / (1 - q * (1 - tilt)), 2, scale=3)


@pytest.mark.slow_except("complete")
@pytest.mark.parametrize(
    "data",
    [
        X * np.logspace(-100, 100, 6)[:, None],
        iwjax.Sample.right_censored(np.minimum(X, 4), X < 4),
        iwjax.Sample.interval(np.floor(X), np.where(X > 8, inf, np.floor(X) + 1)),
        iwjax.Sample.right_censored(X, X < 9, weights=np.arange(40) % 3, entry=X * (X > 3) / 3),
    ],
    ids=["complete", "right", "interval", "entry"],
)
def test_a_defined_inverse_weibull_is_the_built_in_one(data):
    own, built_in = iwjax.fit(data, family=defined("my-frechet")), iwjax.fit(data)
    assert_allclose(own.loglik, built_in.loglik, rtol=1e-10)
    for name in ("shape", "scale"):
        assert_allclose(own.params[name], built_in.params[name], rtol=1e-8)
        assert_allclose(own.stderr[name], built_in.stderr[name], rtol=1e-8)


@pytest.mark.slow_except("wald")
@pytest.mark.parametrize("method", ["wald", "profile", "boot-p", "boot-t", "bca"])
def test_so_are_its_intervals(method):
    fits = iwjax.fit(X[0], family=defined("my-frechet")), iwjax.fit(X[0])
    own, built_in = (iwjax.confint(fit, method, n_resamples=199, of=B10) for fit in fits)
    assert_allclose(list(own.values()), list(built_in.values()), rtol=1e-7)


@pytest.mark.slow
def test_so_are_its_tests_and_other_methods():
    family = defined("my-frechet")
    own, built_in = (iwjax.gof(iwjax.fit(X[0], family=f), 199) for f in (family, "frechet"))
    assert own.statistic == pytest.approx(built_in.statistic, rel=1e-8)
    assert own.pvalue == built_in.pvalue
    for method in ("mps", "lsq"):
        expected = iwjax.fit(X[0], method).params
        assert iwjax.fit(X[0], method, family=family).params == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_so_are_its_derivatives(x64):
    def gradient(family):
        return jax.jit(jax.grad(lambda x: iwjax.fit(x, family=family).params["shape"]))(X[0])

    assert_allclose(gradient(defined("my-frechet")), gradient("frechet"), rtol=1e-8)


@pytest.mark.slow_except("gompertz-peer0-truth0-True")
@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize(
    ("name", "peer", "truth"),
    [("gompertz", stats.gompertz, (0.2, 1500.0)), ("burr", stats.burr12, (3.0, 1.5, 0.02))],
)
def test_gompertz_and_burr_match_scipy(name, peer, truth, censored):
    x = peer.rvs(*truth[:-1], scale=truth[-1], size=300, random_state=1)
    limit = np.quantile(x, 0.85) if censored else inf

    def loglik(*values):
        dist = peer(*values[:-1], scale=values[-1])
        return np.where(x < limit, dist.logpdf(x), dist.logsf(limit)).sum()

    values, height = polished(loglik, truth)
    fit = iwjax.fit(np.minimum(x, limit), event=x < limit, family=defined(name))
    assert_allclose(list(fit.params.values()), values, rtol=1e-5)
    assert_allclose(fit.loglik, height, rtol=1e-11)


@pytest.mark.slow
def test_the_profile_follows_a_bent_ridge():
    x = marshall_olkin_sample(400, seed=0)
    fit = iwjax.fit(x, family=defined("marshall-olkin"))
    found, best = iwjax.confint(fit, "profile"), list(fit.params.values())
    for i, name in enumerate(fit.params):
        for end in found[name]:
            others = np.delete(best, i)
            for value in np.geomspace(best[i], end, 5)[1:]:
                others, height = polished(
                    lambda *rest, i=i, v=value: marshall_olkin_loglik(x, *np.insert(rest, i, v)),
                    others,
                )
            assert_allclose(2 * (fit.loglik - height), LIMIT, rtol=1e-6)


@pytest.mark.slow
def test_a_profile_that_levels_off_has_no_end():
    """As c grows the Gompertz nears the exponential, which these data do not rule out."""
    x = stats.gompertz.rvs(3, size=40, random_state=1)
    fit = iwjax.fit(x, family=defined("gompertz"))
    assert 2 * (fit.loglik - stats.expon.logpdf(x, scale=x.mean()).sum()) < LIMIT
    found = iwjax.confint(fit, "profile")
    assert found["c"].high == found["scale"].high == inf
    assert 0 < found["c"].low < fit.params["c"]


@pytest.mark.slow
def test_no_estimate_where_the_likelihood_runs_to_a_limit():
    """A Gompertz fit exists only if the coefficient of variation is below 1."""
    x = np.random.default_rng(0).exponential(size=(200, 30))
    with pytest.warns(iwjax.IwjaxWarning, match="runs to 0 or infinity"):
        fit = iwjax.fit(x, family=defined("gompertz"))
    spread = x.std(-1) / x.mean(-1)
    assert not fit.ok[spread > 1].any()
    assert fit.ok[spread < 0.995].all()


@pytest.mark.slow
def test_parameters_that_cannot_be_told_apart():
    with pytest.raises(iwjax.FitError, match="no data can tell scale and power apart"):
        iwjax.fit(X[0], family=defined("powered"))
    fit = iwjax.fit(X[0], family=defined("powered"), fixed={"power": 1})
    assert fit.params == pytest.approx(iwjax.fit(X[0]).params, rel=1e-8)
    # Two inspections give two probabilities, which cannot fix three parameters.
    counts = iwjax.Sample.interval([0, 2, 4], [2, 4, inf], weights=[20, 50, 30])
    with pytest.raises(iwjax.FitError, match="cannot tell the parameters apart"):
        iwjax.fit(counts, family=defined("marshall-olkin"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda family: iwjax.fit(X[0], family=family, loc="free"), "cannot estimate loc"),
        (lambda family: iwjax.fit(X[0], family=family.name), "pass its class"),
        (lambda family: iwjax.fit(X[0], "mmle", family=family), "cannot fit the family"),
        (lambda family: iwjax.confint(iwjax.fit(X[0], family=family), "exact"), "no pivots"),
    ],
)
def test_what_does_not_apply_is_refused(call, words):
    with pytest.raises(iwjax.DataError, match=words):
        call(defined("my-frechet"))


@pytest.mark.slow
def test_comparison_and_plots():
    x, family = X[0], defined("my-log-normal")  # which has no scale, and a mean below 0
    table = iwjax.compare(x / 100, ["log-normal", family], n_resamples=0)
    for column in ("aic", "ad", "quantile", "mrl"):
        assert_allclose(*table[column], rtol=1e-7)
    assert len(iwjax.plot.models(x / 100, table, ax=Figure().subplots()).get_legend().texts) == 3
    fit = iwjax.fit(x / 100, family=family)
    ax = iwjax.plot.likelihood(fit, ax=Figure().subplots())
    assert ax.get_xlim()[0] < np.log(x / 100).mean() < ax.get_xlim()[1] < 0
    assert iwjax.plot.cdf(fit, band="wald", ax=Figure().subplots()).collections


@pytest.mark.slow
def test_a_study_matches_the_built_in_one_and_knows_its_function(tmp_path):
    def study(family, replicates=64):
        keys = {"n": 20, "censoring": {"scheme": "type-ii", "failures": 15}, "of": "ppf(0.1)"}
        return iwjax.Study(replicates=replicates, truth=family(2, 3), family=family, **keys)

    study(defined("my-frechet"), 16).run(tmp_path)
    ranges = {"shape": (0, inf), "scale": (0, inf)}
    again = iwjax.define_family("my-frechet", inverse_weibull, ranges)
    own, built_in = study(again).run(tmp_path), study(iwjax.InverseWeibull).run()
    assert_allclose(own.summary.value, built_in.summary.value, rtol=1e-7)
    assert iwjax.open_study(tmp_path).summary.equals(own.summary)

    def other(x, shape, scale):
        return -jnp.log1p((x / scale) ** -shape)

    with pytest.raises(iwjax.DataError, match="family"):
        study(iwjax.define_family("my-frechet", other, ranges)).run(tmp_path)


@pytest.mark.slow
def test_the_shapes_of_incomplete_gamma_and_beta_functions_are_estimated():
    x = X[0] / 5
    shape, _, scale = stats.gamma.fit(x, floc=0)
    fit = iwjax.fit(x, family=defined("my-gamma"))
    assert fit.params == pytest.approx({"a": shape, "rate": 1 / scale}, rel=1e-8)

    x = np.sqrt(-np.log1p(-stats.beta.rvs(30, 0.6, size=40, random_state=0)))
    a, b, *_ = stats.beta.fit(-np.expm1(-(x**2)), floc=0, fscale=1)
    fit = iwjax.fit(x, family=defined("beta-weibull"))
    assert fit.params == pytest.approx({"a": a, "b": b}, rel=1e-7)
    a, b, x = np.array([0.02, 3, 900])[:, None, None], np.array([[0.05], [2], [700]]), X[0] / 4
    expected = stats.beta.cdf(-np.expm1(-(x[x < 3] ** 2)), a, b)
    assert_allclose(defined("beta-weibull")(a, b).cdf(x[x < 3]), expected, rtol=1e-9, atol=1e-280)


def test_a_formula_without_derivatives_is_refused_at_once():
    def logcdf(x, shape):
        count = jax.lax.while_loop(lambda k: k < shape, lambda k: k + shape, shape)
        return -(x**-count)

    with pytest.raises(iwjax.DataError, match="cannot differentiate"):
        iwjax.define_family("looping", logcdf, {"shape": (0, inf)})
