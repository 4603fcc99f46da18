import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import iwjax
from iwjax import DataError, FitError, IwjaxWarning, Sample, Status
from iwjax.distributions.special.standard_laws import GumbelOfMaxima
from iwjax.solvers.taylor import derivatives
from tests import oracles
from tests.oracles import draws, least, pair


def test_leukaemia(reference):
    data, expected = iwjax.datasets.load("leukaemia"), reference["datasets"]["leukaemia"]["mle"]
    assert iwjax.fit(data).loglik == pytest.approx(expected["loglik"], rel=1e-10)
    joint = iwjax.fit(data, censoring="exponential")
    assert joint.params == pytest.approx({name: expected[name] for name in joint.params}, rel=1e-6)
    assert joint.stderr == pytest.approx(expected["stderr"], rel=1e-6)
    assert_allclose(joint.cov[2, :2], 0, atol=1e-15)
    assert joint.loglik == pytest.approx(
        expected["loglik"] + 28 * np.log(expected["censoring_rate"]) - 28
    )


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_agrees_with_survreg(unit):
    cases = json.loads(Path(__file__).with_name("survreg.json").read_text()).values()
    lower, upper, count, estimate, stderr = (
        np.array([case[key] for case in cases], float)
        for key in ("lower", "upper", "count", "estimate", "stderr")
    )
    upper = np.nan_to_num(upper, nan=np.inf)
    fit = iwjax.fit(Sample.interval(lower * unit, upper * unit, count))
    assert_allclose(pair(fit) / [1, unit], estimate, rtol=1e-7)
    assert_allclose(np.transpose(list(fit.stderr.values())) / [1, unit], stderr, rtol=1e-6)
    right = iwjax.fit(lower[0] * unit, event=upper[0] < np.inf, weights=count[0])
    assert_allclose(pair(right) / [1, unit], estimate[0], rtol=1e-7)


def test_scipy_s_censored_data():
    data = stats.CensoredData([1, 2.5, 4], left=[0.8], right=[3, 9], interval=[[1, 2], [2, 6]])
    shape, _, scale = stats.invweibull.fit(data, floc=0)
    assert_allclose(pair(iwjax.fit(data)), [shape, scale], rtol=1e-4)


def test_slivers_are_exact_values():
    x = draws(0, 12)
    for width in (1e-15, 1e-9):
        sliver = iwjax.fit(Sample.interval(x * (1 - width), x * (1 + width)))
        assert_allclose(pair(sliver), oracles.shape_and_scale(x), rtol=1e-9)


def test_delayed_entry():
    x, entry = draws(1, 60), np.linspace(0, 2.5, 60)
    x, entry = x[x > entry], entry[x > entry]
    time, event = np.minimum(x, 6), x <= 6

    def loss(*at):
        return oracles.logsf(entry, *at).sum() - oracles.right_censored_loglik(time, event, *at)

    fit = iwjax.fit(Sample.right_censored(time, event, entry=entry))
    assert_allclose(pair(fit), least(loss, [1, 1]), rtol=1e-6)
    assert fit.loglik == pytest.approx(-loss(*pair(fit)))


def test_the_tuned_path_converges_from_its_own_start():
    rng, rows = np.random.default_rng(2), 6000
    x = draws(2, (rows, 50), np.geomspace(0.05, 500, rows)[:, None])
    x[::7, 0] *= 1e12
    x[1::7, 0] /= 1e12
    # Down to two failures of fifty, by a common limit and by limits of each unit's own.
    limit = np.sort(x)[np.arange(rows), rng.choice([1, 2, 5, 25, 48], rows)][:, None]
    limit = limit * np.where(np.arange(rows)[:, None] % 2, 1, rng.lognormal(0, 3, x.shape))
    limit = np.where(np.argsort(np.argsort(x)) < 2, np.inf, limit)
    time, event = np.minimum(x, limit), x <= limit
    fit = iwjax.fit(time, event=event)
    assert fit.ok.all()
    shape, scale = pair(fit).T[..., None]
    z = shape * np.log(time / scale)
    with np.errstate(over="ignore", invalid="ignore"):
        slope = np.where(event, np.expm1(-z), np.nan_to_num(-np.exp(-z) / np.expm1(np.exp(-z))))
    assert np.abs(slope.sum(1)).max() < 1e-7
    assert np.abs(event.sum(1) + (slope * z).sum(1)).max() < 1e-7


def test_the_hand_written_derivatives_are_autodiff_s(x64):
    z, event = np.meshgrid(np.linspace(-6, 45, 400), [True, False])
    by_hand = jax.jit(GumbelOfMaxima().right_censored_terms)(z, event)
    law = GumbelOfMaxima()
    by_autodiff = jax.jit(derivatives, static_argnums=0)(
        lambda z: jax.numpy.where(event, law.logpdf(z), law.logsf(z)), z
    )
    assert_allclose(by_hand, by_autodiff, rtol=1e-12, atol=1e-13)


def test_a_known_loc_with_censoring_before_it():
    time, event = np.array([1.0, 5, 5.5, 6, 7, 12]), np.array([0, 0, 1, 1, 0, 1])
    expected = pair(iwjax.fit(time[2:] - 5, event=event[2:]))
    fit = iwjax.fit(time, event=event, loc=5)
    assert_allclose(pair(fit), expected, rtol=1e-10)
    assert fit.dist.loc == 5


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: iwjax.fit([1, 2], event=[0, 0]), FitError, "no failures"),
        (lambda: iwjax.fit([1, 2, 3], event=[0, 0, 1]), FitError, "only one failure time"),
        (lambda: iwjax.fit(Sample.interval([1, 2], [3, 4])), FitError, "every observation's"),
        (
            lambda: iwjax.fit(Sample.interval([0, 2, 0, 4], [1, np.inf, 3, np.inf])),
            FitError,
            "runs to 0",
        ),
        (lambda: iwjax.fit([1, 2], event=[1, 2]), DataError, "index 1, event = 2"),
        (lambda: iwjax.fit([1, 2], event=[1, np.nan]), DataError, "event = nan"),
        (lambda: iwjax.fit([1, 2], event=[1]), DataError, "lengths differ"),
        (lambda: iwjax.fit([1, 2], weights=[1, -1]), DataError, "count = -1.*not negative"),
        (lambda: Sample.interval([1, 5], [2, 4]), DataError, "lower = 5, upper = 4"),
        (lambda: Sample.right_censored([1, 5], [1, 0], entry=[0, 6]), DataError, "entry must not"),
        (lambda: Sample.progressive([2, 1], [0, 1]), DataError, "in order"),
        (lambda: Sample.progressive([1, 2], [0, -1]), DataError, "removals"),
        (lambda: iwjax.fit([1, 2, 3], "mmle", event=[1, 1, 0]), DataError, "complete data only"),
        (lambda: Sample.right_censored([1, 2], None), DataError, "event is None"),
        (lambda: iwjax.fit([[1, 2], [3, [4]]]), DataError, "flat arrays"),
        (
            lambda: iwjax.fit(
                Sample.progressive([1, 2], [0, 5]), censoring=iwjax.censoring.Progressive([5, 0])
            ),
            DataError,
            "withdraws 5",
        ),
        (lambda: iwjax.fit([1, 2, 3], loc=1), DataError, "greater than the location, 1"),
        (
            lambda: iwjax.fit([1, 2, 2], event=[1, 1, 0], censoring=iwjax.censoring.TypeII(3)),
            DataError,
            "cannot have produced",
        ),
    ],
)
def test_errors(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_an_interval_that_starts_below_a_known_loc_is_left_censored():
    upper = np.array([12, 14, 18, 30, 15])
    shifted = iwjax.fit(Sample.interval([0, 2, 4, 8, 3], upper - 10))
    assert_allclose(
        pair(iwjax.fit(Sample.interval([1, 12, 14, 18, 13], upper), loc=10)), pair(shifted)
    )


def test_bad_rows_fail_alone():
    event = [[1, 1, 0], [0, 0, 0], [1, 2, 0]]
    with pytest.warns(IwjaxWarning, match="2 of 3"):
        fit = iwjax.fit([[1, 2, 3]] * 3, event=event)
    assert_array_equal(fit.status, [Status.OK, Status.NO_ESTIMATE, Status.INVALID_DATA])
    assert_allclose(pair(fit)[0], pair(iwjax.fit([1, 2, 3], event=event[0])))
