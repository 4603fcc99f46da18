"""With no failure and only the scale unknown, there is no estimate but there are bounds."""

import pickle
from functools import cache

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import FitError, IwjaxWarning

AGE, UNITS, NONE = np.array([500, 1000, 1500, 2000.0]), np.array([10, 5, 3, 2]), np.zeros(4, bool)
WEIBULL = {"family": "weibull", "fixed": {"shape": 2}}


def nelson(level, ages=AGE):
    return (UNITS @ ages**2 / -np.log1p(-level)) ** 0.5


def refusal(ages=AGE, **options):
    with pytest.raises(FitError, match="there are no failures") as caught:
        iwjax.fit(ages, event=NONE, weights=UNITS, **options)
    return caught.value


@cache
def weibayes():
    return refusal(**WEIBULL)


def test_the_refusal_gives_the_bound():
    assert f"With 95% confidence the scale is at least {nelson(0.95):.1f}" in str(weibayes())
    fit = pickle.loads(pickle.dumps(weibayes())).fit
    assert not fit.ok
    assert np.isnan(fit.params["scale"])


def test_a_free_shape_is_to_be_fixed():
    error = refusal(family="weibull")
    assert "hold shape at what is known from elsewhere, with fixed=" in str(error)
    assert error.fit is None


def test_intervals_run_from_the_bound():
    of = {"b10": lambda d: d.ppf(0.1), "failed": lambda d: d.cdf(900.0)}
    found, law = iwjax.confint(weibayes().fit, confidence_level=0.8, of=of), stats.weibull_min(2)
    assert found.method == "no-failure"
    assert np.isnan(found.estimate["scale"])
    assert_allclose(found["scale"], [nelson(0.9), np.inf])
    assert_allclose(found["b10"], [nelson(0.9) * law.ppf(0.1), np.inf])
    assert_allclose(found["failed"], [0, law.cdf(900 / nelson(0.9))])


@pytest.mark.slow
def test_one_sided_intervals():
    above, below = (iwjax.confint(weibayes().fit, alternative=x) for x in ("greater", "less"))
    assert_allclose([above["scale"], below["scale"]], [[nelson(0.95), np.inf], [0, np.inf]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "law"),
    [("exponential", stats.expon), ("inverse-weibull", stats.invweibull), ("gamma", stats.gamma)],
)
def test_any_family_with_entry_and_loc(family, law):
    entry, fixed = np.array([0, 20, 700, 1900.0]), {"shape": 1.5} if law.shapes else {}
    for unit in (1e-100, 1, 1e100):
        fit = refusal(unit * AGE, family=family, fixed=fixed, entry=unit * entry, loc=unit * 50).fit
        bound = iwjax.confint(fit, alternative="greater")["scale"].low / unit
        at = law(*fixed.values(), 50, bound)
        assert np.exp(UNITS @ (at.logsf(AGE) - at.logsf(entry))) == pytest.approx(0.05)


@pytest.mark.slow
def test_in_a_batch_only_the_unfailed_samples_change():
    events = np.array([NONE, [1, 0, 1, 0], NONE])
    with pytest.warns(IwjaxWarning, match="2 of 3 samples failed"):
        fit = iwjax.fit([AGE, AGE, -AGE], event=events, weights=UNITS, **WEIBULL)
    found = iwjax.confint(fit, "wald", 0.9)
    assert found.method == "wald or no-failure"
    alone = iwjax.confint(fit[1], "wald", 0.9)["scale"]
    assert_allclose(np.transpose(found["scale"]), [[nelson(0.95), np.inf], alone, [np.nan] * 2])


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_the_bound_has_its_derivative():
    def bound(ages):
        fit = iwjax.fit(ages, event=NONE, weights=UNITS, **WEIBULL)
        return iwjax.confint(fit, "wald", 0.9)["scale"].low

    assert_allclose(jax.jit(jax.grad(bound))(AGE), jax.grad(lambda x: nelson(0.95, x))(AGE))


@pytest.mark.slow
def test_a_forecast_has_its_one_side():
    """The first failure, of any that come, is after the present with a chance that has no scale."""
    fit = iwjax.fit([AGE, AGE], event=[[1, 0, 0, 0]] * 2, weights=UNITS, **WEIBULL)
    assert (iwjax.forecast(fit, 500).low > 0).all()
    wait = iwjax.forecast(weibayes().fit, failure=1, confidence_level=0.9)
    assert wait.median == wait.high == np.inf
    assert (UNITS @ AGE**2) / (UNITS @ (AGE + wait.low) ** 2) == pytest.approx(0.95, abs=2e-4)

    # Among so many units the count is geometric.
    with pytest.raises(FitError) as caught:
        iwjax.fit(AGE, event=NONE, weights=10**4 * UNITS, **WEIBULL)
    count = iwjax.forecast(caught.value.fit, 1500, 0.9, alternative="less")
    law = stats.geom((UNITS @ AGE**2) / (UNITS @ (AGE + 1500) ** 2), loc=-1)
    assert (count.expected, count.low, count.high) == (0, 0, law.ppf(0.9))
