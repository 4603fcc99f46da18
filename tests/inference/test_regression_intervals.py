"""Intervals of a regression. With complete log-normal data the right ones are Student's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import iwjax
from iwjax import DataError, IwjaxWarning
from iwjax.estimators.results.numbers import estimation_of
from iwjax.inference.intervals.interval_choice import applicable

N, FREE = 14, 11
RNG = np.random.default_rng(8)
X, W = RNG.normal(size=N) + 2000, np.arange(N) % 2.0
LOGS = 0.5 * (X - 2000) - 0.1 * W + 0.7 * RNG.normal(size=(3, N))
AT = {"x": [2003.0, 2000.0], "w": [0, 1]}
MEDIAN = {"median": lambda dist: dist.median()}
Z = stats.norm.ppf(0.975)


def normal(logs=LOGS[0], x=X):
    return iwjax.regress(np.exp(logs), {"x": x, "w": W}, family="log-normal", scale="x + w")


def least_squares(logs=LOGS[0], x=X):
    """The coefficients and the two log medians, their usual errors, and the residual squares."""
    design = np.column_stack([np.ones(N), x - 2000, W])
    rows = np.array([[1, -2000, 0], [0, 1, 0], [0, 0, 1], [1, 3, 0], [1, 0, 1]])
    found, (squares,), *_ = np.linalg.lstsq(design, logs)
    variances = np.diag(rows @ np.linalg.inv(design.T @ design) @ rows.T) * squares / FREE
    return rows @ found, np.sqrt(variances), squares


def in_errors(intervals, logs=LOGS[0], x=X, row=()):
    value, error, _ = least_squares(logs, x)
    ends = [np.array(intervals[f"scale:{name}"])[:, *row, None] for name in ("Intercept", "x", "w")]
    return (np.hstack([*ends, np.log(intervals["median"])[:, *row]]) - value) / error


def within_resampling_error(ends, count):
    t = stats.t.ppf(0.975, FREE)
    error = np.sqrt(0.025 * 0.975 / count) / stats.t.pdf(t, FREE)
    assert_allclose(ends, np.broadcast_to([[-t], [t]], ends.shape), atol=3.5 * error)


@pytest.mark.slow_except("auto")
@pytest.mark.parametrize("method", ["auto", "boot-lr", "boot-t"])
def test_students_intervals(method):
    found = iwjax.confint(normal(), method, n_resamples=3999, of=MEDIAN, at=AT)
    assert found.method == method.replace("auto", "exact")
    within_resampling_error(in_errors(found), 3999)
    levels = stats.chi2.cdf(least_squares()[2] / np.array(found["shape"]) ** 2, FREE)
    assert_allclose(levels, [0.975, 0.025], atol=3.5 * np.sqrt(0.025 * 0.975 / 3999))


def test_profile_and_wald_in_closed_form():
    profile = in_errors(iwjax.confint(normal(), "profile", of=MEDIAN, at=AT))
    assert_allclose(abs(profile), np.sqrt(FREE * np.expm1(Z**2 / N)), rtol=1e-7)
    wald = in_errors(iwjax.confint(normal(), "wald", of=MEDIAN, at=AT))
    assert_allclose(abs(wald), Z * np.sqrt(FREE / N), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True], ids=["one design", "one each"])
def test_exact_intervals_of_a_batch(own):
    x = X + own * np.arange(3)[:, None] * np.cos(np.arange(N))
    found = iwjax.confint(normal(LOGS, x if own else X), n_resamples=3999, of=MEDIAN, at=AT)
    alone = iwjax.confint(normal(LOGS[2], x[2]), n_resamples=3999, of=MEDIAN, at=AT)
    within_resampling_error(in_errors(found, LOGS[2], x[2], (2,)), 3999)
    assert_allclose(np.array(found["median"])[:, 2], alone["median"], rtol=1e-7)


@pytest.mark.slow
def test_a_difference_may_take_either_sign_and_a_chance_stays_one():
    of = {
        "gap": lambda dist: dist[0].median() - dist[1].median(),
        "chance": lambda dist: dist[0].exceeds(dist[1]),
    }
    fit, at = normal(), {"x": [2000.8, 2000], "w": [0, 1]}
    for method in ("wald", "profile"):
        found = iwjax.confint(fit, method, of=of, at=at)
        assert found["gap"].low < 0 < found["gap"].high
        assert 0 < found["chance"].low < 0.5 < found["chance"].high < 1
    less = iwjax.confint(fit, "wald", of=of, at=at, alternative="less")
    assert (less["gap"].low, less["chance"].low) == (-np.inf, 0)
    assert iwjax.confint(fit, "wald", of=of, at=at, alternative="greater")["chance"].high == 1


def test_at_alone_gives_the_parameters_there():
    found = iwjax.confint(normal(), "wald", at=AT)
    assert_allclose(found["scale"], iwjax.confint(normal(), "wald", of=MEDIAN, at=AT)["median"])
    assert "scale[1]: " in repr(found)


@pytest.mark.slow
def test_a_profile_with_censoring_and_a_covariate_on_the_shape():
    rng = np.random.default_rng(3)
    x = np.linspace(-1, 1, 40)
    life = np.exp(x + rng.gumbel(size=40) / np.exp(0.7 + 0.3 * x))
    time, event = np.minimum(life, 3), life < 3
    fit = iwjax.regress(time, {"x": x}, event=event, scale="x", shape="x")

    def loss(others, slope):
        dist = stats.invweibull(
            np.exp(others[0] + slope * x), scale=np.exp(others[1] + others[2] * x)
        )
        return -np.where(event, dist.logpdf(time), dist.logsf(time)).sum()

    for end in iwjax.confint(fit, "profile")["shape:x"]:
        least = optimize.minimize(loss, [0.7, 0, 1], (end,), "BFGS").fun
        assert 2 * (fit.loglik + least) == pytest.approx(Z**2, abs=1e-6)


@pytest.mark.slow
def test_the_derivative_of_an_end_in_a_covariate(x64):
    def low(x):
        found = iwjax.confint(normal(x=x), "profile", of=MEDIAN, at=AT)
        return jnp.log(found["median"].low[0])

    def expected(x):
        value, error, _ = least_squares(x=x)
        return value[3] - error[3] * np.sqrt(FREE * np.expm1(Z**2 / N))

    way = 1e-5 * np.cos(np.arange(N))
    change = jax.jvp(low, (jnp.asarray(X),), (2 * way,))[1]
    assert_allclose(change, expected(X + way) - expected(X - way), rtol=1e-5)


@pytest.fixture(scope="module")
def clustered():
    rng, rig = np.random.default_rng(4), np.repeat(np.arange(100), 4)
    x = rng.normal(size=100)[rig]
    life = np.exp(x + rng.normal(size=100)[rig] + 0.3 * rng.normal(size=400))
    return iwjax.regress(life, {"x": x, "rig": rig}, family="log-normal", scale="x", cluster="rig")


def test_whole_clusters_are_resampled(clustered):
    found = iwjax.bootstrap(clustered, 999)
    assert found.resampling == "whole clusters resampled"
    # Units resampled one by one would give about half. The two estimates differ by order 1/100.
    ratio = found.params["scale:x"].std() / clustered.stderr["scale:x"]
    assert ratio == pytest.approx(1, abs=0.03 + 3 / np.sqrt(2 * 999))


@pytest.mark.slow_except("auto")
@pytest.mark.parametrize("method", ["auto", "bca"])
def test_intervals_with_clusters(clustered, method):
    found = iwjax.confint(clustered, method, n_resamples=999)
    assert found.method == method.replace("auto", "boot-t")
    width = np.diff(found["scale:x"])[0] / clustered.stderr["scale:x"]
    assert width == pytest.approx(2 * stats.t.ppf(0.975, 98), abs=0.45)  # 3.5 resampling errors


def test_what_takes_units_to_be_independent_refuses_clusters(clustered):
    for method in ("exact", "profile", "boot-lr"):
        with pytest.raises(DataError, match="independent"):
            iwjax.confint(clustered, method)
    with pytest.raises(DataError, match="independent"):
        iwjax.gof(clustered)
    with pytest.warns(IwjaxWarning, match="only 2 clusters"):
        iwjax.regress(np.exp(LOGS[0]), {"x": X}, scale="x", cluster=W)


def test_refusals():
    fit, time = normal(), np.exp(LOGS[0])
    with pytest.raises(DataError, match="at="):
        iwjax.confint(fit, of=MEDIAN)
    with pytest.raises(DataError, match="needs a fit from"):
        iwjax.confint(iwjax.fit(time), at=AT)
    with pytest.raises(DataError, match="a row that at does not have"):
        iwjax.confint(fit, of=lambda dist: dist.median()[2] / dist.median()[1], at=AT)
    with pytest.raises(DataError, match="no batch axes"):
        iwjax.confint(fit, at={"x": np.ones((2, 3)), "w": 0})
    with pytest.raises(DataError, match="each value of the covariates"):
        _ = iwjax.bootstrap(fit, 9).dist
    limit = np.sort(time)[9]
    stopped = iwjax.regress(
        np.minimum(time, limit),
        {"x": X},
        event=time <= limit,
        censoring=iwjax.censoring.TypeII(10),
        scale="x",
    )
    with pytest.raises(DataError, match="even under Type II"):
        iwjax.confint(stopped, "exact")


@pytest.mark.statistical
def test_gof_holds_its_size_and_finds_a_missing_term():
    rng, x = np.random.default_rng(6), np.linspace(-1, 1, 30)
    life = np.exp(x + rng.gumbel(size=(300, 30)) / 2)
    fit = iwjax.regress(np.minimum(life, 3), {"x": x}, event=life < 3, scale="x")
    for pvalues in iwjax.gof(fit, 99).pvalue.values():
        assert np.mean(pvalues <= 0.2) == pytest.approx(0.2, abs=3 * np.sqrt(0.16 / 300))
    mixed = life[0] * np.exp(8.0 * (np.arange(30) % 2))
    wrong = iwjax.regress(mixed, {"x": x}, scale="x")
    test = iwjax.gof(wrong, 99)
    assert test.pvalue["ad"] == 0.01
    expected = stats.kstest(wrong.residuals().time, "expon").statistic
    assert test.statistic["ks"] == pytest.approx(expected, rel=1e-10)
    assert_array_equal(test.failed, 0)


@pytest.mark.slow
def test_the_default_weighs_how_slow_a_regression_is():
    x = np.linspace(-1, 1, 200)
    life = np.exp(x + np.random.default_rng(0).gumbel(size=200))

    def default(**formulas):
        fit = iwjax.regress(np.minimum(life, 5), {"x": x}, event=life < 5, scale="x", **formulas)
        return list(applicable("auto", (found := estimation_of(fit)).estimator, found.data))

    assert (default(), default(shape="x")) == (["boot-lr"], ["profile"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "wald"])
def test_a_hundred_levels(method):
    n, k = 1000, 100
    logs = np.random.default_rng(0).normal(size=(n // k, k))
    lots = {"lot": np.arange(n) % k}
    fit = iwjax.regress(np.exp(logs.ravel()), lots, family="log-normal", scale="0 + C(lot)")
    ends = np.array(list(iwjax.confint(fit, method).values())[1:])
    reach = Z / np.sqrt(n) if method == "wald" else np.sqrt(np.expm1(Z**2 / n))
    half = reach * np.sqrt(k * ((logs - logs.mean(0)) ** 2).mean())
    assert_allclose(ends, logs.mean(0)[:, None] + [-half, half], atol=1e-7)


@pytest.mark.slow_except("boot-p")
@pytest.mark.parametrize("method", ["boot-p", "boot-t"])
def test_refits_that_are_reduced_as_they_are_made_give_the_same(method, monkeypatch):
    def results():
        ends = iwjax.confint(normal(), method, n_resamples=3999, of=MEDIAN, at=AT)
        return in_errors(ends), iwjax.bootstrap(normal(), 3999).params["scale:w"]

    kept = results()
    monkeypatch.setattr("iwjax.inference.bootstrap._MOST_IN_MATRICES", 0)
    for reduced, expected in zip(results(), kept, strict=True):
        assert_allclose(reduced, expected, rtol=1e-9)


def test_more_resampled_values_than_fit_are_refused(monkeypatch):
    monkeypatch.setattr("iwjax.engine.batch.memory.available", lambda: 2**30)
    with pytest.raises(DataError, match=r"100,000,000 resamples of 6 quantities.* GiB.*'wald'"):
        iwjax.confint(normal(), n_resamples=10**8, of=MEDIAN, at=AT)
