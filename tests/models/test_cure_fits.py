"""Fits of cure models, against SciPy's optimiser on a likelihood that is written out here."""

from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import iwjax
from iwjax.distributions import FAMILIES

CURED = iwjax.cure("inverse-weibull")
N = 128


def simulated(law, share, seed, size=N):
    """Returns times and event flags, with uniform censoring up to twice the 95% quantile."""
    rng = np.random.default_rng(seed)
    life = np.where(rng.uniform(size=size) < share, inf, law.rvs(size, random_state=rng))
    limit = rng.uniform(0, 2 * law.ppf(0.95), size)
    return np.minimum(life, limit), life <= limit


def loglik(law, share, time, event):
    survival = share + (1 - share) * law.sf(time)
    return np.where(event, np.log1p(-share) + law.logpdf(time), np.log(survival)).sum()


def maximum(function, start):
    """Returns the peak: a search's, polished as the root of the central differences."""

    def gradient(point):
        steps = 1e-5 * np.eye(len(point))
        return [(function(point + step) - function(point - step)) / 2e-5 for step in steps]

    rough = optimize.minimize(lambda point: -function(point), start, method="Nelder-Mead").x
    return optimize.root(gradient, rough).x


TIME, EVENT = simulated(stats.invweibull(2, scale=3), 0.3, seed=0)


@pytest.fixture(scope="module")
def fit():
    return iwjax.fit(TIME, event=EVENT, family=CURED)


@pytest.mark.slow_except("inverse-weibull")
@pytest.mark.parametrize(
    ("name", "law"),
    [
        pytest.param(name, law, id=name)
        for name, law in {
            "inverse-weibull": stats.invweibull,
            "weibull": stats.weibull_min,
            "log-logistic": stats.fisk,
            "gamma": stats.gamma,
        }.items()
    ],
)
def test_the_estimate_is_scipy_s(name, law):
    for seed in range(3):
        time, event = simulated(law(2, scale=3), 0.3, seed)
        best = maximum(
            lambda p, time=time, event=event: loglik(law(p[0], scale=p[1]), p[2], time, event),
            [2, 3, 0.3],
        )
        found = iwjax.fit(time, event=event, family=f"cure({name})")
        assert list(found.params) == ["shape", "scale", "cure"]
        assert_allclose(list(found.params.values()), best, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FAMILIES, "own"])
def test_any_family_takes_a_cure(name):
    family = FAMILIES.get(name) or iwjax.define_family(
        name, lambda x, a, b: -((x / b) ** -a), {"a": (0, inf), "b": (0, inf)}
    )
    time, event = simulated(stats.lognorm(0.4, scale=3), 0.4, seed=1)
    found = iwjax.fit(time, event=event, family=iwjax.cure(family))
    law, share = found.dist.failing, found.params["cure"]
    assert found.loglik == pytest.approx(loglik(law, share, time, event), rel=1e-10)
    assert found.loglik >= iwjax.fit(time, event=event, family=family).loglik - 1e-9
    others = np.clip(share + np.array([-1e-3, 1e-3]), 0, 1)
    assert max(loglik(law, other, time, event) for other in others) <= found.loglik + 1e-9


def test_an_open_interval_takes_in_the_units_that_never_fail(fit):
    upper = np.where(EVENT, TIME, inf)
    upper[EVENT.argmax()] *= 1 + 1e-9  # or else the sample would be read as right-censored
    found = iwjax.fit(iwjax.Sample.interval(TIME, upper), family=CURED)
    assert found.data.kind == "interval"
    assert found.params == pytest.approx(fit.params, rel=1e-7)


def test_an_estimate_of_0_is_on_the_boundary():
    time, event = simulated(stats.weibull_min(3, scale=3), 0, seed=0)
    found, plain = (iwjax.fit(time, event=event, family=x) for x in (CURED, "inverse-weibull"))
    assert (found.status, found.params["cure"]) == (iwjax.Status.BOUNDARY, 0)
    assert "every unit fails" in found.message
    assert found.params == pytest.approx(plain.params | {"cure": 0}, rel=1e-9)
    assert np.isnan(found.stderr["cure"])


def test_the_printed_fit_says_why_quantiles_are_infinite(fit):
    assert fit.dist.ppf(0.9) == inf
    assert f"Only {100 * (1 - fit.params['cure']):.3g}% of the units can fail" in str(fit)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_unit_changes_only_the_scale(fit, unit):
    found = iwjax.fit(unit * TIME, event=EVENT, family=CURED).params
    assert found == pytest.approx(fit.params | {"scale": unit * fit.params["scale"]}, rel=1e-9)


@pytest.mark.slow
def test_no_fit_of_a_batch_is_beaten_at_any_fixed_cure():
    share = np.resize([0, 0.1, 0.5], (96, 1))
    time, event = simulated(stats.invweibull(1.2), share, seed=2, size=(96, 48))
    found = iwjax.fit(time, event=event, family=CURED)
    assert set(found.status) == {iwjax.Status.OK, iwjax.Status.BOUNDARY}
    for value in np.arange(0, 0.9, 0.1):
        held = iwjax.fit(time, event=event, family=CURED, fixed={"cure": value})
        assert (found.loglik >= held.loglik - 1e-9).all()


@pytest.mark.slow
def test_a_formula_on_cure_is_logistic():
    stage, age = np.arange(2 * N) % 2, np.linspace(-1, 1, 2 * N)
    time, event = simulated(stats.weibull_min(2), special.expit(stage - 1), 3, 2 * N)
    best = maximum(
        lambda p: loglik(
            stats.weibull_min(p[0], scale=np.exp(p[1] + p[2] * age)),
            special.expit(p[3] + p[4] * stage),
            time,
            event,
        ),
        [2, 0, 0, -1, 1],
    )
    frame = {"stage": stage, "age": age}
    found = iwjax.regress(
        time, frame, event=event, family="cure(weibull)", cure="stage", scale="age"
    )
    assert_allclose(list(found.params.values()), best, rtol=1e-6)
    at = found.predict({"stage": 1, "age": 0})
    assert at.cure == pytest.approx(special.expit(best[3] + best[4]))


@pytest.mark.slow
def test_the_profile_interval_cuts_the_likelihood_at_its_level(fit):
    for end in iwjax.confint(fit, "profile")["cure"]:

        def held(p, end=end):
            return loglik(stats.invweibull(p[0], scale=p[1]), end, TIME, EVENT)

        drop = fit.loglik - held(maximum(held, [2, 3]))
        assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["right", "interval", "entry", "complete"])
def test_no_resample_fails_though_the_last_unit_did(kind):
    """The censoring that the data show then leaves some units to be watched for ever."""
    time, event = np.append(TIME[1:], 30.0), np.append(EVENT[1:], True)
    sample = {
        "right": iwjax.Sample.right_censored(time, event),
        "interval": iwjax.Sample.interval(time, np.where(event, 1.2 * time, inf)),
        "entry": iwjax.Sample.right_censored(time, event, entry=0.1 * time),
        "complete": time[event],
    }[kind]
    found = iwjax.confint(iwjax.fit(sample, family=CURED), "boot-lr", n_resamples=99)
    assert found.failed == 0
    assert 0 <= found["cure"][0] <= found.estimate["cure"] < found["cure"][1] < 1


@pytest.mark.statistical
def test_the_test_against_no_cure_keeps_its_size():
    """Half of the estimates are 0, so a chi-squared p-value would reject half as often."""
    samples = iwjax.draw(iwjax.distributions.Weibull(2.0), 48, 300, "type-i(1.6)", seed=4)
    fits = (iwjax.fit(samples, family=name) for name in ("weibull", "cure(weibull)"))
    rejected = (iwjax.lr_test(*fits, n_resamples=19).pvalue <= 0.2).mean()
    assert rejected == pytest.approx(0.2, abs=3 * np.sqrt(0.16 / 300))


@pytest.mark.statistical
def test_the_default_interval_for_cure_covers():
    samples = iwjax.draw(CURED(2.0, 3.0, 0.3), 32, 500, "type-i(20)", seed=5)
    low, high = iwjax.confint(iwjax.fit(samples, family=CURED), n_resamples=39)["cure"]
    covered = ((low <= 0.3) & (high >= 0.3)).mean()
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.0475 / 500))


@pytest.mark.slow
def test_if_all_fail_the_cure_is_bounded_as_a_binomial_count_of_0():
    found = iwjax.confint(iwjax.fit(TIME[EVENT], family=CURED), n_resamples=99)
    exact = stats.binomtest(0, EVENT.sum()).proportion_ci()
    assert found["cure"][0] == 0
    assert found["cure"][1] >= exact.high * (1 - 1e-9)


@pytest.mark.slow
def test_an_infinite_quantile_shows_bca_no_bias(fit):
    asked = {"of": {"q": lambda dist: dist.ppf(1.02 - fit.params["cure"])}, "n_resamples": 99}
    with pytest.warns(iwjax.IwjaxWarning, match="can fail"):
        bca, plain = (iwjax.confint(fit, method, **asked)["q"] for method in ("bca", "boot-p"))
    assert bca == (pytest.approx(plain[0]), inf)
    assert plain[0] < inf


@pytest.mark.slow
def test_no_cure_is_no_special_case_of_a_formula_on_it():
    larger = iwjax.regress(TIME, {"x": np.arange(N) % 2}, event=EVENT, family=CURED, cure="x")
    with pytest.raises(iwjax.DataError, match="constant cure"):
        iwjax.lr_test(iwjax.fit(TIME, event=EVENT), larger)
