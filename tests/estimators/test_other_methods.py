import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import iwjax
from iwjax import DataError, FitError, IwjaxWarning, objectives
from tests import oracles
from tests.oracles import COMPLETE, cdf, draws, least, pair

TIMES = {name: iwjax.datasets.load(name).time for name in COMPLETE}
REPAIR, FLOOD = np.sort(TIMES["repair"]), np.sort(TIMES["flood"])


def benard(n):
    return (np.arange(1, n + 1) - 0.3) / (n + 0.4)


@pytest.mark.parametrize("method", ["mps", "cvm", "ad"])
def test_reference(reference, method):
    rows = {name: reference["datasets"][name].get(method) for name in COMPLETE}
    fit = iwjax.fit([TIMES[name] for name, row in rows.items() if row], method)
    assert_allclose(
        pair(fit), [[row["shape"], row["scale"]] for row in rows.values() if row], rtol=1e-6
    )


def test_the_distances_are_the_usual_statistics(reference):
    expected = reference["datasets"]["repair"]["mle"]
    dist = iwjax.InverseWeibull(expected["shape"], expected["scale"])
    cvm = objectives.least_squares(dist, REPAIR, "median") + 1 / (12 * 46)
    assert cvm == pytest.approx(expected["cvm"], rel=1e-9)


def test_weighted_least_squares_with_ties():
    i, n = np.arange(1, 47), 46
    weight = (n + 1) ** 2 * (n + 2) / (i * (n + 1 - i))
    expected = least(lambda *at: weight @ (cdf(REPAIR, *at) - benard(n)) ** 2, [1, 1])
    assert_allclose(pair(iwjax.fit(REPAIR, "wlsq")), expected, rtol=1e-6)


@pytest.mark.parametrize("p", [1, 3])
def test_other_powers(p):
    x = np.sort(TIMES["photocopier"])

    def distance(*at):
        return (np.abs(cdf(x, *at) - benard(len(x))) ** p).sum()

    fit = iwjax.fit(x, "lsq", p=p)
    assert_allclose(pair(fit), least(distance, [1.3, 65]), rtol=1e-6)
    assert fit.objective == pytest.approx(distance(*pair(fit)))


def test_censored_least_squares_and_spacings():
    data = iwjax.datasets.load("leukaemia")
    failed, censored = data.time[data.event], data.time[~data.event]
    km = stats.ecdf(stats.CensoredData(failed, right=censored)).cdf
    rank = 50 * (km.evaluate(failed) + km.evaluate(failed * (1 - 1e-9))) / 2 + 0.5
    expected = least(lambda *at: ((cdf(failed, *at) - (rank - 0.3) / 50.4) ** 2).sum(), [0.3, 13])
    assert_allclose(pair(iwjax.fit(data, "lsq")), expected, rtol=1e-6)

    def minus_log_spacings(*at):
        gaps = np.diff(cdf(failed, *at), prepend=0, append=1)
        tied = oracles.logpdf(failed[gaps[:-1] == 0], *at)
        return -np.log(gaps[gaps > 0]).sum() - tied.sum() - oracles.logsf(censored, *at).sum()

    assert_allclose(pair(iwjax.fit(data, "mps")), least(minus_log_spacings, [0.3, 13]), rtol=1e-6)


def test_direct_methods():
    x = np.sort(draws(0, 14, 6.0))
    slope, intercept = np.polyfit(np.log(x), -np.log(-np.log(benard(14))), 1)
    assert_allclose(pair(iwjax.fit(x, "probability-plot")), [slope, np.exp(-intercept / slope)])
    quartiles = np.exp(np.quantile(np.log(x), [0.25, 0.75]))
    assert_allclose(cdf(quartiles, *pair(iwjax.fit(x, "quantiles"))), [0.25, 0.75])
    shape, scale = pair(iwjax.fit(x, "moments"))
    assert_allclose(stats.invweibull.stats(shape, scale=scale), [x.mean(), x.var()])
    shape, scale = pair(iwjax.fit(x, "l-moments"))
    mean = scale * special.gamma(1 - 1 / shape)
    assert_allclose([mean, mean * (2 ** (1 / shape) - 1)], stats.lmoment(x, [1, 2]))


def test_weights_that_are_shares_are_questioned():
    with pytest.warns(IwjaxWarning, match="Weights are counts"):
        iwjax.fit([1, 2, 3], weights=[0.2, 0.3, 0.5])


def test_tied_quartiles_give_no_estimate():
    with pytest.raises(FitError, match="too few different"):
        iwjax.fit([0.3, *[0.7] * 8, 2], "quantiles")


@pytest.mark.parametrize("method", ["moments", "l-moments"])
def test_moment_methods_warn_of_a_heavy_tail(method):
    with pytest.warns(IwjaxWarning, match="may not exist"):
        iwjax.fit(draws(0, 14, 0.7), method)


@pytest.mark.statistical
def test_sandwich_and_bootstrap_errors_match_the_sampling_error():
    x = draws(1, (1000, 64), 2.0)
    for method, name in (("cvm", "sandwich"), ("quantiles", "bootstrap")):
        fit = iwjax.fit(x, method)
        assert fit.stderr_method == name
        for parameter, values in fit.params.items():
            # 2.2% Monte Carlo error in the standard deviation, and a bias of order 1/n.
            assert fit[:256].stderr[parameter].mean() == pytest.approx(values.std(), rel=0.12)


def test_influence_predicts_dropping_a_little_of_each_observation():
    x, h = draws(2, 8), 1e-6
    fit, lighter = iwjax.fit(x), iwjax.fit(x, weights=1 - h * np.eye(8))
    for name, effect in fit.influence().items():
        assert_allclose(effect, (fit.params[name] - lighter.params[name]) / h, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:1 of 3 samples")
def test_a_failed_row_spares_a_shared_parameter_s_gradient(x64):
    x = draws(3, (3, 8))
    x[1] = 2

    def total(unit):
        return jnp.nansum(iwjax.fit(x * unit).params["scale"] ** 2)

    assert jax.grad(total)(1.0) == pytest.approx(2 * total(jnp.array(1.0)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "mlee"}, "Did you mean 'mle'"),
        ({"method": "mle", "p": 1}, "no option 'p'"),
        ({"method": "lsq", "p": 0.5}, "at least 1"),
        ({"method": "lsq", "positions": 1}, "below 1"),
        ({"method": "mmle", "loc": "free"}, "cannot estimate loc"),
        ({"method": "mmle", "censoring": iwjax.censoring.Exponential(1)}, "complete data only"),
        ({"min_loc": 1}, "loc='free'"),
        ({"method": lambda dist, sample: 0}, "minimizing"),
        ({"method": iwjax.solving(objectives.muv)}, "must give 2"),
        (
            {
                "method": iwjax.minimizing(lambda d, s: d.logpdf(s.time).sum() / s.n),
                "weights": [1, 2, 1],
            },
            "does not weigh",
        ),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(DataError, match=words):
        iwjax.fit([1, 2, 3], **options)


def own_equations(c):
    def equations(dist, sample):
        return objectives.muv(dist, sample, c), sample.total(1 + dist.logcdf(sample.time))

    return iwjax.solving(equations)


@pytest.mark.slow
def test_own_equations_with_batches_and_the_bootstrap():
    x = draws(4, (5, 10))
    own, built_in = iwjax.fit(x, own_equations(0.9)), iwjax.fit(x, "mmle")
    assert_allclose(pair(own), [oracles.shape_and_scale(row, 1) for row in x], rtol=1e-9)
    assert_allclose(pair(iwjax.bootstrap(own, 50)), pair(iwjax.bootstrap(built_in, 50)), rtol=1e-8)


@pytest.mark.slow
def test_the_gradient_in_a_constant_that_own_equations_close_over(x64):
    x, h = draws(4, 10), 1e-5
    slope = jax.grad(lambda c: iwjax.fit(x, own_equations(c)).params["shape"])(0.9)
    high, low = (oracles.shape_and_scale(x, 1 + 10 * step)[0] for step in (-h, h))
    assert slope == pytest.approx((high - low) / (2 * h), rel=1e-6)


def test_an_own_objective_with_no_minimum_fails():
    with pytest.raises(FitError, match="did not converge"):
        iwjax.fit([1, 2, 3], iwjax.minimizing(lambda dist, sample: -dist.shape))
