import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import iwjax
from iwjax import DataError, IwjaxWarning, Sample, censoring, confint
from iwjax.estimators import uncertainty
from iwjax.estimators.results.numbers import estimation_of
from iwjax.inference.bootstrap import order_statistics
from tests import oracles
from tests.oracles import COMPLETE, draws, within_error

LEUKAEMIA = iwjax.datasets.load("leukaemia")
Z = stats.norm.ppf(0.975)


def covered(interval, truth):
    return np.mean((interval.low <= truth) & (truth <= interval.high))


def test_reference(reference):
    fit = iwjax.fit([iwjax.datasets.load(name).time for name in COMPLETE])
    rows = [reference["datasets"][name]["mle"] for name in COMPLETE]
    profile, exact = confint(fit, "profile"), confint(fit, n_resamples=199_999)
    assert exact.method == "exact"
    for name in ("shape", "scale"):
        assert_allclose(
            np.transpose(profile[name]), [row["profile_95"][name] for row in rows], rtol=1e-6
        )
        # The reference is good to 0.3%, and these resamples to 0.3%.
        simulated = [row["simulated"]["exact_95"][name] for row in rows]
        assert_allclose(np.transpose(exact[name]), simulated, rtol=0.008)


def test_profile_of_parameters_and_functions_under_censoring(reference):
    fit, at = iwjax.fit(LEUKAEMIA), np.array([1.0, 100.0])
    found = confint(fit, "profile", of={"survival": lambda dist: dist.sf(at)})
    for name, ends in reference["datasets"]["leukaemia"]["mle"]["profile_95"].items():
        assert_allclose(found[name], ends, rtol=1e-6)

    def deviance(time, survival):
        def loss(shape):
            scale = time * (-np.log1p(-survival)) ** (1 / shape)
            return -oracles.right_censored_loglik(LEUKAEMIA.time, LEUKAEMIA.event, shape, scale)

        return 2 * (fit.loglik + optimize.minimize_scalar(loss, bounds=(0.05, 2)).fun)

    for ends in found["survival"]:
        assert_allclose(list(map(deviance, at, ends)), Z**2, rtol=1e-6)


def test_an_end_that_does_not_exist():
    inspected = Sample.interval([0, 2, 0, 1, 3, 0], [2, np.inf, 3, np.inf, np.inf, 4])
    found = confint(iwjax.fit(inspected), "profile")
    assert found["shape"].low == found["scale"].low == 0
    assert found["scale"].high == np.inf
    assert 0 < found["shape"].high < np.inf


def test_wald_in_range_plain_and_one_sided():
    fit = iwjax.fit(LEUKAEMIA)
    scale, error = fit.params["scale"], fit.stderr["scale"]
    of = {
        "p": lambda d: d.sf(0.01),
        "log": lambda d: -d.cumulative_hazard(0.01),
        "mean": lambda d: d.mean(),
    }
    found = confint(fit, "wald", of=of)
    assert_allclose(found["scale"], scale * np.exp(np.array([-Z, Z]) * error / scale))
    assert 0 < found["p"].low < found.estimate["p"] < found["p"].high < 1
    assert found["log"].low < found["log"].high < 0
    assert found["mean"].high == np.inf
    assert_allclose(
        confint(fit, "wald", transform="none")["scale"], [scale - Z * error, scale + Z * error]
    )
    assert_allclose(
        confint(fit, "wald", 0.975, alternative="less")["scale"], [0, found["scale"].high]
    )
    assert_allclose(
        confint(fit, "wald", 0.975, alternative="greater")["scale"], [found["scale"].low, np.inf]
    )
    assert pickle.loads(pickle.dumps(found))["p"] == found["p"]


@pytest.mark.slow_except("wald")
@pytest.mark.parametrize("method", ["wald", "profile", "boot-t"])
def test_an_infinite_mean_and_a_certain_survival_still_have_a_lower_end(method):
    fit = iwjax.fit(iwjax.datasets.load("repair").time ** 1.1)  # a shape of 0.92, up to 1.13
    found = confint(
        fit,
        method,
        n_resamples=999,
        of={"mean": lambda d: d.mean(), "sf": lambda d: d.sf(np.array([0, 0.005, 0.03]))},
    )
    assert fit.dist.median() < found["mean"].low < found["mean"].high == np.inf
    assert (found["sf"].low > 0.9).all()
    assert (found["sf"].low <= found.estimate["sf"]).all()


def test_a_function_is_traced_anew_at_each_call():
    fit, time = iwjax.fit(LEUKAEMIA), 1.0

    def survival(dist):
        return dist.sf(time)

    first = confint(fit, "wald", of=survival)["value"]
    time = 50.0
    assert confint(fit, "wald", of=survival)["value"].high < first.low


def test_bootstrap_intervals_from_their_definitions():
    x = draws(0, 16)
    fit = iwjax.fit(x)
    shape, values = fit.params["shape"], iwjax.bootstrap(fit, 999).params["shape"]
    assert_allclose(confint(fit, "boot-p", n_resamples=999)["shape"], np.sort(values)[[24, 974]])
    bias, effect = stats.norm.ppf(np.mean(values < shape)), fit.influence()["shape"]
    acceleration, z = (effect**3).sum() / (6 * (effect**2).sum() ** 1.5), bias + np.array([-Z, Z])
    expected = np.quantile(
        values, stats.norm.cdf(bias + z / (1 - acceleration * z)), method="weibull"
    )
    assert_allclose(confint(fit, "bca", n_resamples=999)["shape"], expected)


@pytest.mark.statistical
@pytest.mark.parametrize(("n", "scheme"), [(5, None), (16, censoring.TypeII(6))])
def test_exact_intervals_cover_exactly(n, scheme):
    truth, rows = iwjax.InverseWeibull(1.5, 2.0), 10_000
    fit = iwjax.fit(iwjax.draw(truth, n, rows, scheme, seed=1))
    found = confint(fit, n_resamples=1999, of={"b10": lambda dist: dist.ppf(0.1)})
    assert found.method == "exact"
    # The batch shares its pivots, so their Monte Carlo error adds to that of the samples.
    both = 1 / (1 / rows + 1 / 1999)
    for name, value in (("shape", 1.5), ("scale", 2), ("b10", truth.ppf(0.1))):
        assert within_error(covered(found[name], value), 0.95, both)
    parameters = confint(fit, n_resamples=199_999)
    for name, value in (("shape", 1.5), ("scale", 2)):
        assert within_error(covered(parameters[name], value), 0.95, rows)


@pytest.mark.statistical
@pytest.mark.parametrize("setting", [(0.9, 1, 0.3), (1.9, 2, 0.3), (2.5, 4.2, 0.1)])
def test_boot_t_is_within_a_point_in_the_paper_s_settings(setting):
    rows = 16_000  # a Monte Carlo error of 0.17 points
    data = iwjax.draw(
        iwjax.InverseWeibull(*setting[:2]), 35, rows, censoring.Exponential(setting[2])
    )
    found = confint(iwjax.fit(data, censoring="exponential"), "boot-t", n_resamples=39)
    for name, value in zip(("shape", "scale"), setting, strict=False):
        assert covered(found[name], value) == pytest.approx(0.95, abs=0.01)


def test_resamples_depend_on_their_number_and_their_sample_s():
    x = draws(2, 16)
    many = iwjax.bootstrap(iwjax.fit(x), 999, seed=4).params["shape"]
    twins = iwjax.bootstrap(iwjax.fit([x, x]), 10, seed=4).params["shape"]
    assert_allclose(twins[0], many[:10], rtol=1e-10)
    assert not np.isin(twins[1], many).any()
    counted = iwjax.fit(x[:8], weights=2 * np.ones(8))
    repeated = iwjax.fit(np.repeat(x[:8], 2))
    assert_allclose(
        *(iwjax.bootstrap(f, 999).params["shape"] for f in (counted, repeated)), rtol=1e-10
    )


def test_censoring_is_redrawn_from_its_kaplan_meier_estimate(x64):
    fit, data = iwjax.fit(LEUKAEMIA), jax.device_put(LEUKAEMIA)
    plan, rows = estimation_of(fit).plan(1), 2000
    streams = iwjax.engine.numerics.random.Stream.from_seed(0).at(np.arange(rows))
    never_fails = iwjax.InverseWeibull(5.0, 1e9)
    limits = jax.jit(jax.vmap(lambda s: plan.draw(data, never_fails, None, s).time[:50]))(streams)
    time, event = LEUKAEMIA.time, LEUKAEMIA.event
    # A failure tied with a censoring has left the risk set by then.
    km = stats.ecdf(stats.CensoredData(time[~event], right=time[event] - 1e-9)).cdf
    assert "Kaplan-Meier" in plan.description
    for at in (7, 20, 50):
        assert within_error(np.mean(limits <= at), km.evaluate(at), 50 * rows)


def test_cases_are_resampled_and_failures_counted():
    with pytest.warns(IwjaxWarning, match="have no estimate"):
        boot = iwjax.bootstrap(iwjax.fit([1.0, 2.0, 4.0]), 999, "nonparametric")
    assert boot.failed == np.isnan(boot.params["shape"]).sum()
    assert within_error(boot.failed / 999, 1 / 9, 999)  # all three draws the same
    assert (
        estimation_of(iwjax.fit(Sample.interval([0, 1, 2], [1.5, 1, 3]))).plan(1).description
        == "cases resampled"
    )


@pytest.mark.parametrize("censoring", [None, "exponential"])
def test_the_resamples_tuned_covariance_is_autodiff_s(x64, censoring):
    fit = iwjax.fit(LEUKAEMIA if censoring else LEUKAEMIA.time, censoring=censoring)
    found = estimation_of(fit)
    hessian = jax.jit(jax.hessian(found.objective))(found.origin())
    tuned = jax.jit(uncertainty.asymptotic_covariance)(found)
    assert_allclose(tuned, np.linalg.inv(hessian), rtol=1e-10, atol=1e-14)


def test_percentiles_agree_with_numpy_s_under_jit(x64):
    values = np.random.default_rng(0).normal(size=(99, 3))
    values[:9, 1], values[0, 2] = np.nan, -np.inf
    levels = np.array([[0.025], [0.5], [0.9]])
    expected = np.nanquantile(values, levels[:, 0], axis=0, method="weibull")
    for function in (order_statistics, jax.jit(order_statistics)):
        assert_allclose(function(values, levels), expected)
    assert_allclose(
        jax.jvp(lambda v: order_statistics(v, levels), (values,), (values,))[1], expected
    )


def test_a_failed_fit_has_no_interval():
    with pytest.warns(IwjaxWarning, match="1 of 2"):
        fit = iwjax.fit([draws(0, 16), np.ones(16)])
    for method in ("wald", "boot-p"):
        assert_array_equal(
            np.isnan(confint(fit, method, n_resamples=999)["shape"]), [[False, True]] * 2
        )


@pytest.mark.slow_except("exact", "wald")
@pytest.mark.parametrize("method", ["exact", "wald", "profile", "boot-t", "bca", "boot-lr"])
def test_intervals_lower_for_cuda(method):
    def ends(x):
        fit = iwjax.fit(x) if method == "exact" else iwjax.fit(x, event=x < 3)
        return confint(fit, method, n_resamples=39)["shape"]

    traced = jax.jit(ends).trace(draws(0, 16))
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "exact"}, "Type II"),
        ({"method": "boot"}, "Did you mean"),
        ({"confidence_level": 95}, "between 0 and 1"),
        ({"n_resamples": 10**12}, "n_resamples must be between"),
        ({"of": {"shape": lambda dist: dist.mean()}}, "is a parameter"),
        ({"of": {"m": lambda dist: np.log(dist.median())}}, "must be a JAX function"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(DataError, match=words):
        confint(iwjax.fit(LEUKAEMIA), **options)
