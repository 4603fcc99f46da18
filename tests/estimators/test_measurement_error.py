"""Regressions whose covariates have errors, against a quadrature in SciPy and closed forms."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import iwjax
from iwjax import DataError, FitError, Sample, Status

N = 64
COVARIANCE = pd.DataFrame([[0.16, 0.05], [0.05, 0.09]], ["a", "b"], ["a", "b"])
LAWS = {
    "inverse-weibull": lambda shape, line: stats.invweibull(shape, 0, np.exp(line)),
    "weibull": lambda shape, line: stats.weibull_min(shape, 0, np.exp(line)),
    "log-normal": lambda shape, line: stats.lognorm(shape, 0, np.exp(line)),
    "gamma": lambda shape, line: stats.gamma(shape, 0, np.exp(line)),
    "gumbel": lambda scale, line: stats.gumbel_r(line, scale),
}


@cache
def simulated(samples=None, n=N):
    """Returns lifetimes, censoring times and readings: the errors are 0.5, and z is exact."""
    rng, shape = np.random.default_rng(0), (samples, n) if samples else n
    a, other, z = rng.normal(size=(3, *np.atleast_1d(shape)))
    b = 0.5 * a + np.sqrt(0.75) * other
    life = np.exp(a - 0.5 * b + rng.gumbel(size=shape) / 2)
    first, second, third = 0.5 * rng.normal(size=(3, *np.atleast_1d(shape)))
    seen = {"a": a + first, "b": b + second, "again": a + third, "z": z + 0.5 * a}
    return life, rng.exponential(8, shape), seen


LIFE, LIMIT, SEEN = simulated()
RIGHT = Sample.right_censored(np.minimum(LIFE, LIMIT), LIFE <= LIMIT)
COUNTS = 1 + np.arange(N) % 3
KINDS = {
    "right": RIGHT,
    "counts": Sample.complete(LIFE, COUNTS),
    "interval": Sample.interval(np.floor(2 * LIFE) / 2, np.floor(2 * LIFE) / 2 + 0.5),
    "entry": Sample.right_censored(RIGHT.time, RIGHT.event, entry=RIGHT.time * (COUNTS - 1) / 5),
}


def calibrated(columns, errors, weights):
    """Returns the mean of each unit's true covariates given its readings, and their covariance."""
    mean = np.average(columns, 0, weights)
    spread = np.atleast_2d(np.cov(columns.T, aweights=weights, ddof=0))
    kept = np.eye(len(errors)) - errors @ np.linalg.inv(spread)
    return mean + (columns - mean) @ kept.T, kept @ errors


def chances(law, sample, point, columns, errors):
    """Returns each unit's likelihood and its survival, by Gauss-Hermite quadrature."""
    (spread, intercept), slopes = point[:2], point[2:]
    if sample.truncated:
        columns = np.column_stack([columns, stats.rankdata(sample.entry)])
        errors, slopes = np.pad(errors, (0, 1)), np.append(slopes, 0)
    means, covariance = calibrated(columns, errors, sample.weights)
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    lines = intercept + means @ slopes + np.sqrt(slopes @ covariance @ slopes) * nodes[:, None]
    dist = law(spread, lines)
    each = np.where(
        sample.event, dist.pdf(sample.time), dist.cdf(sample.upper) - dist.cdf(sample.time)
    )
    shares = weights[:, None] / weights.sum() / np.where(sample.entry > 0, dist.sf(sample.entry), 1)
    return (shares * each).sum(0), (shares * dist.sf(sample.time)).sum(0)


def point_of(fit):
    """Returns the constant parameter and then the coefficients."""
    return np.array([fit.params[name] for name in sorted(fit.params, key=lambda k: ":" in k)])


@pytest.mark.slow_except("inverse-weibull-right")
@pytest.mark.parametrize(
    ("family", "kind"),
    [*(("inverse-weibull", k) for k in KINDS), *((f, "right") for f in list(LAWS)[1:])],
)
def test_the_fit_is_the_maximum_of_an_independent_quadrature(family, kind):
    sample, placed = KINDS[kind], "loc" if family == "gumbel" else "scale"
    if family == "gumbel":
        sample = Sample.right_censored(np.log(sample.time), sample.event)
    given = {"family": family, placed: "z + a + b", "measurement_error": COVARIANCE}
    fit = iwjax.regress(sample, SEEN, **given)
    columns, errors = np.column_stack([SEEN[k] for k in "zab"]), np.pad(COVARIANCE, (1, 0))

    def loglik(point):
        return sample.weights @ np.log(chances(LAWS[family], sample, point, columns, errors)[0])

    def score(point):
        return [(loglik(point + h) - loglik(point - h)) / 2e-5 for h in 1e-5 * np.eye(5)]

    with np.errstate(all="ignore"):
        best = optimize.root(score, 1.02 * point_of(fit), tol=1e-9).x
        np.testing.assert_allclose(point_of(fit), best, rtol=1e-6, atol=1e-7)
        assert fit.loglik == pytest.approx(loglik(best), rel=1e-8)
        if kind in ("right", "entry"):
            survival = chances(LAWS[family], sample, best, columns, errors)[1]
            np.testing.assert_allclose(fit.residuals().time, -np.log(survival), 1e-5, 1e-9)


@pytest.mark.slow
def test_an_outlier_is_integrated_where_its_own_terms_peak():
    life, _, seen = simulated(n=200)
    life = np.append(life[0] / 1000, life[1:])
    fit = iwjax.regress(life, seen, scale="a", measurement_error=0.5)
    shape, intercept, slope = point_of(fit)
    means, variance = calibrated(seen["a"][:, None], np.array([[0.25]]), np.ones(200))
    nodes = np.linspace(-40, 40, 8001)[:, None]
    lines = intercept + slope * (means[:, 0] + np.sqrt(variance[0]) * nodes)
    with np.errstate(all="ignore"):
        terms = stats.norm.pdf(nodes) * stats.gumbel_r(lines, 1 / shape).pdf(np.log(life)) / life
    assert nodes[terms[:, 0].argmax(), 0] < -7.5
    assert fit.loglik == pytest.approx(np.log(terms.sum(0) / 100).sum(), rel=1e-9)


@pytest.mark.statistical
def test_late_entry_which_selects_the_covariates_leaves_little_bias():
    """Two in five units fail before they would enter, which skews the others' covariates.

    Dividing by the mean chance of entry would count that selection twice, and cover 66%.
    """
    rng = np.random.default_rng(0)
    x, entry = rng.normal(size=(300, 900)), rng.uniform(0, 2.6, (300, 900))
    life = np.exp(x + rng.gumbel(size=x.shape) / 2)
    entered = np.argsort(life <= entry, kind="stable")[:, :300]
    seen = x + rng.normal(0, 0.5, x.shape)
    life, seen, entry = (np.take_along_axis(each, entered, 1) for each in (life, seen, entry))
    fit = iwjax.regress(life, {"x": seen}, scale="x", entry=entry, measurement_error=0.5)
    assert fit.params["scale:x"].mean() == pytest.approx(1, rel=0.045)  # as skewness costs
    found = iwjax.confint(fit)
    for name, truth in {"scale:x": 1, "scale:Intercept": 0}.items():
        assert np.mean((found[name].low < truth) & (truth < found[name].high)) > 0.89


def test_with_errors_of_0_it_is_the_plain_regression():
    plain = iwjax.regress(RIGHT, SEEN, scale="z + a + b")
    fit = iwjax.regress(RIGHT, SEEN, scale="z + a + b", measurement_error={"a": 0, "b": 0})
    assert fit.params == pytest.approx(plain.params, rel=1e-8)
    assert fit.stderr == pytest.approx(plain.stderr, rel=1e-6)


def test_the_forms_of_the_errors_agree_and_units_do_not_matter():
    def fitted(seen, errors):
        return iwjax.regress(RIGHT, seen, scale="z + a + b", measurement_error=errors)

    fit, diagonal = fitted(SEEN, {"b": 0.3, "a": 0.4, "again": 9}), COVARIANCE * np.eye(2)
    series = pd.Series({"a": 0.4, "b": 0.3})
    for errors in series, diagonal, diagonal.iloc[::-1], pl.from_dict(diagonal.to_dict("list")):
        assert fitted(SEEN, errors).params == pytest.approx(fit.params, rel=1e-9)
    moved = fitted(SEEN | {"a": 1e-30 * (SEEN["a"] + 1e5)}, {"a": 0.4e-30, "b": 0.3})
    assert 1e-30 * moved.params["scale:a"] == pytest.approx(fit.params["scale:a"], rel=1e-8)
    assert 1e-30 * moved.stderr["scale:a"] == pytest.approx(fit.stderr["scale:a"], rel=1e-7)
    new = {"a": 1.0, "b": 0.0, "z": 0.0}
    line = fit.params["scale:Intercept"] + fit.params["scale:a"]
    assert fit.predict(new).scale == pytest.approx(np.exp(line))
    assert "measurement errors in a, b" in str(fit)


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["likelihood", "simex"])
def test_repeated_readings_give_the_errors_and_count_in_each_units_influence(correction):
    def fitted(weights, errors=None, seen=SEEN):
        errors = errors or {"x": ["a", "again"]}
        given = {"weights": weights, "measurement_error": errors, "correction": correction}
        return iwjax.regress(LIFE, seen, scale="x + z", **given)

    ones, sd = np.ones(N), np.sqrt(np.mean((SEEN["a"] - SEEN["again"]) ** 2) / 4)
    fit = fitted(ones)
    known = fitted(ones, {"x": sd}, SEEN | {"x": (SEEN["a"] + SEEN["again"]) / 2})
    assert fit.params == pytest.approx(known.params, rel=1e-8)
    assert fit.stderr["scale:x"] > known.stderr["scale:x"]
    up, down = (fitted(ones + h * np.cos(np.arange(N))).params["scale:x"] for h in (1e-4, -1e-4))
    effect = fit.influence()["scale:x"]
    assert effect @ np.cos(np.arange(N)) == pytest.approx((up - down) / 2e-4, rel=1e-4)
    assert fit.stderr["scale:x"] == pytest.approx(np.linalg.norm(effect), rel=0.2)


@pytest.mark.slow
def test_an_exact_covariate_may_be_in_two_formulas():
    """The design then holds z twice, which must not make its covariance singular."""
    fit = iwjax.regress(LIFE, SEEN, scale="a + z", shape="z", measurement_error={"a": 0.4})
    p, columns = fit.params, np.column_stack([SEEN["a"], SEEN["z"]])
    shape = np.exp(p["shape:Intercept"] + p["shape:z"] * SEEN["z"])
    point = np.array([0, p["scale:Intercept"], p["scale:a"], p["scale:z"]])

    def law(_, line):
        return LAWS["inverse-weibull"](shape, line)

    with np.errstate(all="ignore"):
        each = chances(law, Sample.complete(LIFE), point, columns, np.diag([0.16, 0]))[0]
    assert fit.loglik == pytest.approx(np.log(each).sum(), rel=1e-7)


@pytest.mark.statistical
def test_the_slopes_are_unbiased_and_their_intervals_hold():
    """Over 1,000 samples a coverage of 95% has a standard error of 0.7%."""
    life, limit, seen = simulated(1000, 300)
    data = Sample.right_censored(np.minimum(life, limit), life <= limit)
    fit = iwjax.regress(data, seen, scale="a + b", measurement_error=0.5)
    found = iwjax.confint(fit)
    for name, truth in {"scale:a": 1, "scale:b": -0.5}.items():
        assert fit.params[name].mean() == pytest.approx(truth, rel=0.03)
        assert 0.93 <= np.mean((found[name].low < truth) & (truth < found[name].high)) <= 0.975


@pytest.mark.slow
def test_simex_extrapolates_the_known_attenuation_of_least_squares():
    life, _, seen = simulated(n=2000)
    given = {"family": "log-normal", "measurement_error": COVARIANCE, "correction": "simex"}
    fit = iwjax.regress(life, seen, scale="a + b", **given)
    moments, added = np.cov([seen["a"], seen["b"], np.log(life)]), [0, 0.5, 1, 1.5, 2]
    slopes = [
        np.linalg.solve(moments[:2, :2] + k * COVARIANCE.values, moments[:2, 2]) for k in added
    ]
    expected = np.polyval(np.polyfit(added, slopes, 2), -1)
    np.testing.assert_allclose([fit.params["scale:a"], fit.params["scale:b"]], expected, atol=0.002)
    assert np.isnan(fit.aic)
    assert "nan" not in str(fit)

    curve, _, dots, estimate = iwjax.plot.simex(fit, ax=Figure().subplots()).lines[1:]
    np.testing.assert_allclose(dots.get_ydata(), np.array(slopes)[:, 0], atol=0.002)
    assert estimate.get_xydata().tolist() == [[-1, fit.params["scale:a"]]]
    assert curve.get_ydata()[-1] == pytest.approx(slopes[-1][0], abs=0.005)


@pytest.mark.slow
def test_simex_serves_functions_and_interactions_in_a_batch():
    """Each sample equals its own fit, and a plain SIMEX made of `regress` on noisier data."""
    life, _, seen = simulated(2, 400)
    seen = seen | {"lot": np.array(list("xy") * 200)}
    model = {"scale": "poly(a, 2) + exp(a / 3):lot", "family": "weibull"}
    given = model | {"measurement_error": {"a": 0.3}, "correction": "simex"}
    batch, first = iwjax.regress(life, seen, **given), {k: seen[k][0] for k in "ab"}
    one = iwjax.regress(life[0], seen | first, **given)
    assert batch[0].params == pytest.approx(one.params, rel=1e-6)

    model["scale"] = "a + I(a**2) + b:a"
    added, noise = np.arange(5) / 2, np.random.default_rng(1).normal(size=(250, 400))
    noisier = first["a"] + 0.3 * np.sqrt(added)[:, None, None] * np.concatenate([noise, -noise])
    refits = iwjax.regress(life[0], first | {"a": noisier}, **model).params
    fit = iwjax.regress(life[0], first, **given | model)
    for name in "scale:a", "scale:I(a ** 2)", "scale:b:a":
        expected = np.polyval(np.polyfit(added, refits[name].mean(1), 2), -1)
        assert fit.params[name] == pytest.approx(expected, abs=0.01)  # four Monte Carlo errors


@pytest.mark.slow
def test_in_a_batch_a_sample_that_the_errors_overwhelm_fails_alone():
    a = np.stack([SEEN["a"], SEEN["a"] / 10, np.log(LIFE) + SEEN["z"] / 100])
    with pytest.warns(iwjax.IwjaxWarning, match="2 of 3"):
        fit = iwjax.regress(LIFE, {"a": a}, scale="a", measurement_error=0.4)
    assert fit.status.tolist() == [Status.OK, Status.INVALID_DATA, Status.NO_ESTIMATE]
    assert "larger than the covariates' own" in fit.message[1]
    assert "explain all" in fit.message[2]


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["likelihood", "simex"])
def test_a_missing_reading_is_named_or_left_out(correction):
    seen = SEEN | {"again": np.append(np.nan, SEEN["again"][1:])}
    given = {"scale": "x", "measurement_error": {"x": ["a", "again"]}, "correction": correction}
    with pytest.raises(DataError, match="At index 0: x is missing"):
        iwjax.regress(LIFE, seen, **given)
    with pytest.warns(iwjax.IwjaxWarning, match="Left out 1"):
        fit = iwjax.regress(LIFE, seen, nan_policy="omit", **given)
    rest = iwjax.regress(LIFE[1:], {k: x[1:] for k, x in seen.items()}, **given)
    close = 1e-7 if correction == "likelihood" else 0.03  # whose rows get other random numbers
    assert fit.params["scale:x"] == pytest.approx(rest.params["scale:x"], rel=close)
    assert fit.stderr["scale:x"] == pytest.approx(rest.stderr["scale:x"], rel=10 * close)


@pytest.mark.slow
def test_resamples_are_cases_and_all_that_takes_the_covariates_as_exact_refuses():
    fit = iwjax.regress(RIGHT, SEEN, scale="a", measurement_error=0.3)
    boot = iwjax.bootstrap(fit, 199)
    assert (boot.resampling, iwjax.confint(fit).method) == ("cases resampled", "wald")
    assert np.nanstd(boot.params["scale:a"]) == pytest.approx(fit.stderr["scale:a"], rel=0.3)
    uses = [lambda: iwjax.gof(fit), lambda: iwjax.lr_test(iwjax.fit(RIGHT), fit)]
    uses += [lambda: iwjax.mcmc(fit)]
    uses += [lambda how=how: iwjax.confint(fit, how) for how in ("profile", "boot-lr", "exact")]
    for use in uses:
        with pytest.raises(DataError, match="have measurement errors"):
            use()


@pytest.mark.slow
def test_under_jit_it_is_the_same():
    def slope(a, sd):
        return iwjax.regress(RIGHT, {"a": a}, scale="a", measurement_error=sd).params["scale:a"]

    with jax.enable_x64(True):
        assert jax.jit(slope)(SEEN["a"], 0.3) == pytest.approx(slope(SEEN["a"], 0.3), rel=1e-9)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"measurement_error": {"a": -1}}, "one standard deviation"),
        ({"measurement_error": {"a": np.nan}}, "finite"),
        ({"measurement_error": np.eye(2)}, "frame labelled by column"),
        ({"measurement_error": {"aa": 1}}, "Unknown column in measurement_error: 'aa'"),
        ({"measurement_error": {"again": 1}}, "no numeric covariate that is in use"),
        ({"measurement_error": {"a": ["a", "a"]}}, "two or more different"),
        ({"measurement_error": {"a": ["a", "nope"]}}, "Unknown column 'nope'"),
        ({"measurement_error": COVARIANCE + 1 - np.eye(2)}, "not positive"),
        ({"measurement_error": np.triu(COVARIANCE) + 0 * COVARIANCE}, "not symmetric"),
        ({"measurement_error": COVARIANCE * np.nan}, "missing or infinite"),
        ({"measurement_error": COVARIANCE.reset_index(drop=True)}, "same labels"),
        ({"measurement_error": {"a": 3, "b": 0.1}}, "error of a has the variance 9"),
        ({"measurement_error": {"a": 0.9, "b": 0.9}}, "once the other covariates are known"),
        ({"measurement_error": 0.1, "scale": "a * b"}, "a is in a:b. Use correction='simex'"),
        ({"measurement_error": 0.1, "scale": "exp(a)"}, r"a is in exp\(a\)"),
        ({"measurement_error": 0.1, "shape": "a"}, "formulas for shape and scale"),
        ({"measurement_error": 0.1, "correction": "none"}, "Unknown correction"),
        ({"measurement_error": {"a": 0.1, "lot": 0.1}, "scale": "a + lot"}, "'lot' is a category"),
        ({"correction": "simex"}, "needs the errors' size"),
    ],
)
def test_bad_errors_are_refused_with_the_cause(given, words):
    with pytest.raises(DataError, match=words):
        iwjax.regress(RIGHT, SEEN | {"lot": list("xy") * 32}, **{"scale": "z + a + b"} | given)


@pytest.mark.slow
def test_simex_says_if_its_errors_leave_a_functions_domain():
    given = {"scale": "log(a)", "measurement_error": 0.5, "correction": "simex"}
    with pytest.raises(FitError, match="domain of log"):
        iwjax.regress(LIFE, {"a": np.exp(SEEN["a"])}, **given)


@pytest.mark.slow
def test_simex_refuses_errors_beyond_the_columns_spread_and_warns_of_counts():
    given = {"scale": "a", "correction": "simex"}
    with pytest.raises(DataError, match="error of a has the variance 25"):
        iwjax.regress(LIFE, SEEN, measurement_error=5, **given)
    with pytest.warns(iwjax.IwjaxWarning, match="a row of its own"):
        iwjax.regress(LIFE, SEEN, weights=COUNTS, measurement_error=0.3, **given)
