"""Maximum likelihood for every family: reference values, the papers' tables, and censoring."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import iwjax
from iwjax import Sample, Status
from iwjax.distributions import FAMILIES
from iwjax.inference.hypotheses.known_pvalues import known_pvalues
from iwjax.inference.hypotheses.trials import observed
from tests.unoptimised import run_once

LIFETIMES = [name for name, each in FAMILIES.items() if each.support.values == "lifetimes"]
NAMES = ["repair", "flood", "remission", "fluid", "erto_heavy", "erto_light", "photocopier"]
DATA = [np.asarray(iwjax.datasets.load(name)) for name in NAMES]
# The Pareto's likelihood has a local maximum at the exponential, and a higher one far from it.
TWO_PEAKS = np.array([1e-5, 1.0, 1.4, 2.0])
EXTRA = [DATA[4] * 1e-100, DATA[4] * 1e100, [2.0, 2.0], [1.0, -1.0], TWO_PEAKS]
TINY, HUGE, EQUAL, INVALID, PEAKS = range(7, 12)
COMPLETE = Sample.complete(DATA + EXTRA)


@functools.cache
def complete(family):
    def fit_and_measure(sample):
        fit = iwjax.fit(sample, family=family)
        return fit, jax.vmap(observed)(fit._estimation), fit.loglik

    return run_once(fit_and_measure, COMPLETE)


@pytest.mark.parametrize(
    "family", [f for f in LIFETIMES if f not in ("exponential", "cubic-hazard")]
)
def test_reference_values(family, reference):
    fit, statistics, loglik = complete(family)
    found = statistics._asdict() | {"loglik": loglik}
    with np.errstate(all="ignore"):
        found["median"] = fit.dist.to_scipy().median()
    for key, values in found.items():
        expected = [reference["datasets"][name]["families"][family][key] for name in NAMES]
        assert_allclose(values[:7], expected, rtol=1e-9 if key == "loglik" else 3e-6, err_msg=key)


@pytest.mark.parametrize("family", LIFETIMES)
def test_units_and_failures(family):
    fit, statistics, _ = complete(family)
    powers = {"shape": 0, "scale": 1, "c1": -1, "c2": -2, "c3": -3}
    for name, values in fit.params.items():
        expected = values[4] * np.array([1e-100, 1e100]) ** powers[name]
        assert_allclose(values[[TINY, HUGE]], expected, rtol=1e-9)
        assert np.isnan(values[INVALID])
    assert_allclose(statistics.ad[[TINY, HUGE]], statistics.ad[4], rtol=1e-9)
    assert fit.status[INVALID] == Status.INVALID_DATA
    assert fit.status[EQUAL] == (Status.OK if family == "exponential" else Status.NO_ESTIMATE)


# Kayid and Alshehri's Tables 4, 6 and 8: AIC, then the p-values of KS, CvM and AD.
TABLES = {
    "inverse-weibull": [
        [205.38, 0.9256, 0.8726, 0.8895],
        [-28.19, 0.7151, 0.8532, 0.9294],
        [95.89, 0.8428, 0.8478, 0.8176],
    ],
    "weibull": [
        [212.93, 0.5170, 0.4956, 0.4214],
        [-22.53, 0.4081, 0.4243, 0.4641],
        [101.06, 0.3783, 0.4633, 0.5017],
    ],
    "gamma": [
        [213.86, 0.2848, 0.3216, 0.3066],
        [-26.62, 0.6538, 0.7498, 0.7958],
        [98.97, 0.4868, 0.5243, 0.5621],
    ],
    "pareto": [
        [209.90, 0.4442, 0.7478, 0.6289],
        [9.5989, 0.0003, 0.0014, 0.0027],
        [116.61, 0.0026, 0.0287, 0.0324],
    ],
}


@pytest.mark.parametrize("family", TABLES)
def test_the_papers_tables(family):
    _, statistics, loglik = complete(family)
    printed = np.array(TABLES[family])
    assert_allclose(4 - 2 * loglik[:3], printed[:, 0], atol=0.01)
    # Their optimiser stopped early on the rivals: the Pareto's KS is printed .1274 for .1272.
    slack = 1.5e-4 if family == "inverse-weibull" else 2.5e-3
    found = np.array(known_pvalues(COMPLETE, statistics)).T
    assert_allclose(found[:3], printed[:, 1:], atol=slack)


def test_the_pareto_rests_on_the_exponential():
    fit, exponential = complete("pareto")[0], complete("exponential")[0]
    assert list(fit.status[:3]) == [Status.OK, Status.BOUNDARY, Status.BOUNDARY]
    assert (fit.params["shape"][1:3] == 0).all()
    means = [x.mean() for x in DATA]
    assert_allclose(fit.params["scale"][1:3], means[1:3], rtol=1e-14)
    assert_allclose(exponential.params["scale"][:7], means, rtol=1e-14)


def test_the_pareto_finds_the_higher_of_two_maxima():
    shape, scale = np.geomspace(1e-3, 30, 300)[:, None], np.geomspace(1e-7, 10, 300)
    best = sum(stats.genpareto.logpdf(x, shape, scale=scale) for x in TWO_PEAKS).max()
    fit, _, loglik = complete("pareto")
    assert fit.params["shape"][PEAKS] > 1
    assert best <= loglik[PEAKS] < best + 0.01


def test_the_pareto_passes_over_an_inner_maximum_that_is_lower_than_the_exponential():
    x = np.array([0.0063, 0.011, 0.52, 1.1, 1.9, 2.3])  # a local maximum has a shape of 2.58
    fit = iwjax.fit(x[None], family="pareto")
    assert fit.status[0] == Status.BOUNDARY
    assert_allclose(fit.loglik, stats.expon.logpdf(x, scale=x.mean()).sum(), rtol=1e-12)


def test_the_cubic_is_ertos_and_its_hazard_is_never_negative():
    fit, _, loglik = complete("cubic-hazard")
    c = np.array(list(fit.params.values())).T
    assert_allclose(c[4], [0.54273, -0.049315, 0.0017284], rtol=3e-5)
    assert fit.status[4] == Status.OK
    assert (fit.status[:7] == Status.BOUNDARY).sum() >= 3
    for x, (c1, c2, c3), found in zip(DATA, c, loglik, strict=False):
        t = np.linspace(0, 5 * x.max(), 1000)
        assert (c1 + 2 * c2 * t + 3 * c3 * t**2 >= -1e-15).all()

        def loss(point, u):
            p, q, r = point  # every hazard that is allowed is (p - q·u)² + r²·u
            cumulative = p * p * u + (r * r / 2 - p * q) * u**2 + q * q * u**3 / 3
            return (cumulative - np.log((p - q * u) ** 2 + r * r * u)).sum()

        best = min(optimize.minimize(loss, [1, q, 1], x / x.mean()).fun for q in (0.1, 1))
        assert_allclose(found, -best - len(x) * np.log(x.mean()), atol=1e-6)


def censored_samples():
    """Right-censored; a mix of every kind; with delayed entry."""
    x, place = DATA[0], np.arange(46)
    running = (place % 4 == 0) | (x > 20)
    lower, upper = np.where(running, 0.9 * x, x), np.where(running, np.inf, x)
    mixed = np.where(place % 5 == 1, 0, np.where(place % 5 == 2, lower / 2, lower))
    mixed = np.where(running, lower, mixed)
    entry = np.zeros((3, 46))
    entry[2] = np.where(place % 2, lower / 3, 0)
    return Sample.interval([lower, mixed, lower], np.tile(upper, (3, 1)), entry=entry)


def assert_is_the_maximum(family, sample, point):
    def loss(logs):
        *shape, scale = np.exp(logs)
        law, (lower, upper) = getattr(stats, FAMILIES[family]._scipy), (sample.lower, sample.upper)
        at = functools.partial(law.sf, **dict(zip([law.shapes], shape, strict=False)), scale=scale)
        mass = np.where(lower == upper, law.pdf(lower, *shape, scale=scale), at(lower) - at(upper))
        return -np.log(mass / at(sample.entry)).sum()

    options = {"xatol": 1e-8, "fatol": 1e-12}
    best = optimize.minimize(loss, np.zeros(len(point)), method="Nelder-Mead", options=options)
    assert_allclose(point, np.exp(best.x), rtol=2e-6)


@pytest.mark.parametrize(
    "family", ["weibull", "log-logistic", "log-normal", "pareto", "exponential"]
)
def test_right_censoring(family):
    first = censored_samples()[0]
    sample = Sample.right_censored(first.time, first.event)
    found = run_once(lambda sample: list(iwjax.fit(sample, family=family).params.values()), sample)
    assert_is_the_maximum(family, sample, found)


@pytest.mark.slow_except("exponential")
@pytest.mark.parametrize("family", ["birnbaum-saunders", "pareto", "exponential"])
def test_intervals_and_delayed_entry(family):
    samples = censored_samples()
    found = run_once(lambda sample: list(iwjax.fit(sample, family=family).params.values()), samples)
    for i, point in enumerate(np.transpose(found)):
        assert_is_the_maximum(family, samples[i], point)


def test_a_censored_gamma_has_standard_errors():
    sample = iwjax.datasets.load("leukaemia")

    def estimates(sample):
        fit = iwjax.fit(sample, family="gamma")
        return list(fit.params.values()), fit.cov

    def loglik(point):
        law = stats.gamma(point[0], scale=point[1])
        return np.where(sample.event, law.logpdf(sample.time), law.logsf(sample.time)).sum()

    point, cov = map(np.array, run_once(estimates, sample))
    assert_is_the_maximum("gamma", sample, point)
    steps = np.diag(1e-4 * point)
    information = [
        [
            -sum(i * j * loglik(point + i * a + j * b) for i in (1, -1) for j in (1, -1))
            / (4 * a.sum() * b.sum())
            for a in steps
        ]
        for b in steps
    ]
    assert_allclose(cov, np.linalg.inv(information), rtol=1e-5)


def test_an_inverse_gaussian_whose_mean_runs_off_has_no_estimate():
    first, leukaemia = censored_samples()[0], iwjax.datasets.load("leukaemia")
    samples = Sample.right_censored([first.time, leukaemia.time], [first.event, leukaemia.event])
    fit = run_once(lambda sample: iwjax.fit(sample, family="inverse-gaussian"), samples)
    assert list(fit.status) == [Status.OK, Status.NO_ESTIMATE]
    assert_is_the_maximum("inverse-gaussian", first, [values[0] for values in fit.params.values()])


@pytest.mark.parametrize(
    "family", ["gamma", "inverse-gamma", "inverse-gaussian", "birnbaum-saunders"]
)
def test_right_censoring_with_counts_and_a_unit_censored_at_once(family):
    first = censored_samples()[0]
    time, event = np.append(first.time, [0, 5]), np.append(first.event, [False, True])
    sample = Sample.right_censored(time, event, weights=[3] * 47 + [0])
    found = run_once(lambda sample: list(iwjax.fit(sample, family=family).params.values()), sample)
    assert_is_the_maximum(family, Sample.right_censored(first.time, first.event), found)


def test_a_birnbaum_saunders_has_an_estimate_until_its_limit_fits_best():
    failures, running = np.array([0.5, 1, 2, 4]), np.arange(1, 9)
    time = np.tile(np.append(failures, [100] * 8), (8, 1))
    weights = np.hstack([np.ones((8, 4)), np.arange(8) < running[:, None]])
    samples = Sample.right_censored(time, np.tile(np.arange(12) < 4, (8, 1)), weights=weights)
    fit = run_once(lambda sample: iwjax.fit(sample, family="birnbaum-saunders"), samples)

    def best(count):
        def loss(point):  # the score is a·√y - b/√y
            late, early = point[0] * np.sqrt(failures), point[1] / np.sqrt(failures)
            failed = stats.norm.logpdf(late - early) + np.log(late + early)
            return -failed.sum() - count * stats.norm.logsf(10 * point[0] - point[1] / 10)

        return optimize.minimize(loss, [0.1, 1], bounds=[(0, 9), (0.01, 9)], tol=1e-14).x

    a, b = np.array([best(count) for count in 1.0 * running]).T
    assert 0 < (a > 0).sum() < 8
    assert list(fit.status) == list(np.where(a > 0, Status.OK, Status.NO_ESTIMATE))
    assert_allclose(fit.params["scale"][a > 0], b[a > 0] / a[a > 0], rtol=1e-4)
