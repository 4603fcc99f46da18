"""Profile ends against the deviance that they claim, and every end's derivative in the data."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import iwjax

LIMIT = stats.chi2.ppf(0.95, 1)


def test_profile_ends_under_delayed_entry():
    """The likelihood can level off towards a power law, and then a quantile has no lower end."""
    rng = np.random.default_rng(7)
    entry = rng.uniform(0.1, 1, (60, 20)) * np.where(np.arange(60) % 2, 10, 3)[:, None]
    entry += 3 * (np.arange(60) % 2)[:, None]
    x = 3 * (-np.log1p(rng.uniform(size=(60, 20)) * np.expm1(-((entry / 3) ** -2.0)))) ** -0.5
    with pytest.warns(iwjax.IwjaxWarning, match="runs to 0"):
        fit = iwjax.fit(x, event=np.ones(20), entry=entry)
    found = iwjax.confint(fit, "profile", of=lambda d: d.ppf(0.99))

    def loglik(row, shape, log_scale):
        shape, log_scale = np.asarray(shape)[..., None], np.asarray(log_scale)[..., None]
        z, z_entry = (shape * (np.log(t[row]) - log_scale) for t in (x, entry))
        # log(1 - exp(-w)) is log w + log exprel(-w), which does not underflow.
        log_survival = -z_entry + np.log(special.exprel(-np.exp(-z_entry)))
        return (np.log(shape / x[row]) - z - np.exp(-z) - log_survival).sum(-1)

    logs = np.linspace(-1, 1, 401)
    profiles = {
        "shape": lambda row, k, s: loglik(row, k, 20 * s - 15),
        "scale": lambda row, scale, s: loglik(row, np.exp(2.3 * s), np.log(scale)),
        "value": lambda row, q, s: loglik(
            row, k := np.exp(2.3 * s), np.log(q) + np.log(-np.log(0.99)) / k
        ),
    }

    def deviance(name, row, value):
        heights = profiles[name](row, value, logs)
        around = logs[heights.argmax()] + np.array([-0.005, 0.005])
        best = optimize.minimize_scalar(
            lambda s: -profiles[name](row, value, s), bounds=around, options={"xatol": 1e-10}
        )
        return 2 * (fit.loglik[row] + best.fun)

    rows = np.flatnonzero(fit.ok)
    assert 5 < (found["value"].low[rows] == 0).sum() < len(rows) - 5
    for name, (low, high) in found.items():
        for row in rows:
            assert_allclose(deviance(name, row, high[row]), LIMIT, rtol=1e-5)
            if low[row] > 0:
                assert_allclose(deviance(name, row, low[row]), LIMIT, rtol=1e-5)
            else:
                below = high[row] * np.geomspace(1e-6, 0.9, 12)
                assert max(deviance(name, row, value) for value in below) < LIMIT


@pytest.mark.slow_except("wald")
@pytest.mark.parametrize("method", ["wald", "profile", "boot-t", "boot-p", "exact", "boot-lr"])
def test_ends_have_the_gradient_of_central_differences(x64, method):
    rng = np.random.default_rng(1)
    x, direction = 3 * rng.exponential(size=15) ** -0.5, 1e-6 * rng.normal(size=15)
    # The survival at 0.01 rounds to 1, and must not spoil the others' gradients.
    of = {"b10": lambda d: d.ppf(0.1), "survival": lambda d: d.sf(np.array([4, 0.01]))}

    @jax.jit
    @jax.value_and_grad
    def mixture(x):
        found = iwjax.confint(iwjax.fit(x), method, n_resamples=39, of=of)
        return (
            found["shape"].high + found["scale"].low + found["b10"].low + found["survival"].high[0]
        )

    difference = (mixture(x + direction)[0] - mixture(x - direction)[0]) / 2
    assert_allclose(mixture(x)[1] @ direction, difference, rtol=1e-6)


@pytest.mark.slow
def test_a_profile_path_agrees_with_the_rays_where_the_region_is_convex():
    """An entry just above 0 changes no likelihood, only the search for the ends."""
    x = stats.invweibull.rvs(0.95, scale=3, size=25, random_state=4)
    of = {"mean": lambda d: d.mean(), "survival": lambda d: d.sf(np.array([0.01, 0.03, 5]))}
    fits = iwjax.fit(x, event=np.ones(25), entry=np.full(25, 1e-9)), iwjax.fit(x)
    path, rays = (iwjax.confint(fit, "profile", of=of) for fit in fits)
    assert path.estimate["survival"][0] == 1
    for name in rays:
        assert_allclose(path[name], rays[name], rtol=1e-7)


def negative_loglik(family, x, event):
    """By SciPy, as a function of the parameters in their order."""

    def cubic(c1, c2, c3):
        valid = c1 >= 0 and c3 >= 0 and c2 >= -np.sqrt(3 * c1 * c3) - 1e-12
        hazard = c1 + 2 * c2 * x + 3 * c3 * x**2
        return (np.polyval([c3, c2, c1, 0], x) - event * np.log(hazard)).sum() if valid else np.inf

    def other(shape, scale, loc=0.0):
        law = {"gamma": stats.gamma, "pareto": stats.genpareto}.get(family, stats.invweibull)
        terms = np.where(event, *(f(x, shape, loc, scale) for f in (law.logpdf, law.logsf)))
        return -terms.sum() if shape >= 0 and loc >= 0 else np.inf

    return cubic if family == "cubic-hazard" else other


@pytest.mark.slow
@pytest.mark.parametrize("family", ["cubic-hazard", "gamma", "pareto", "inverse-weibull"])
def test_ends_with_bounds_or_a_free_loc_have_the_deviance_that_they_claim(family):
    x, free = np.array([1.9, 2.2, 2.4, 2.6, 2.9, 3.0, 3.3, 3.4, 4.1, 5, 5, 5]), {}
    if family == "inverse-weibull":
        x, free = stats.invweibull.rvs(2, 10, 3, size=30, random_state=1), {"loc": "free"}
    event = x != 5
    fit = iwjax.fit(x, event=event, family=family, **free)
    loss, best = negative_loglik(family, x, event), np.array(list(fit.params.values()))

    def deviance(place, end):
        others = np.delete(best, place)
        for value in np.linspace(best[place], end, 9)[1:]:
            if family == "cubic-hazard":  # each start must be a valid member
                others = np.abs(others) + np.array([0.3, 0.05])
            for _ in range(2):
                with np.errstate(all="ignore"):
                    found = optimize.minimize(
                        lambda rest, v=value: np.nan_to_num(
                            loss(*np.insert(rest, place, v)), nan=1e9
                        ),
                        np.abs(others) + 1e-3 if family == "pareto" else others,
                        method="Nelder-Mead",
                        options={"xatol": 1e-9, "fatol": 1e-9},
                    )
                others = found.x
        return 2 * (found.fun + fit.loglik)

    for place, (name, ends) in enumerate(iwjax.confint(fit, "profile").items()):
        for end in ends:
            if end == 0:
                assert deviance(place, 1e-9) < LIMIT, name
            else:
                assert_allclose(deviance(place, end), LIMIT, atol=2e-3, err_msg=name)


@pytest.mark.slow
def test_a_step_onto_another_branch_does_not_end_the_search():
    time = np.array([1.39, 1.68, 0.34, 1.62, 0.26, 2.87, 8.54, 1.77, 0.06, 2.26, 10.8, 0.37])
    entry = np.array([0.84, 0.13, 0.14, 0.16, 0.03, 1.41, 1.02, 0.86, 0.01, 0.38, 1.16, 0.05])
    event = np.array([1, 0, 0, 0, 1, 1, 0, 1, 0, 1, 1, 0], bool)
    fit = iwjax.fit(time, event=event, entry=entry)
    shape = np.geomspace(0.2, 5, 20_001)[:, None]
    for end in iwjax.confint(fit, "profile", of=lambda d: d.ppf(0.99))["value"]:
        law = stats.invweibull(shape, scale=end * (-np.log(0.99)) ** (1 / shape))
        with np.errstate(all="ignore"):
            terms = np.where(event, law.logpdf(time), law.logsf(time)) - law.logsf(entry)
        assert_allclose(2 * (fit.loglik - np.nanmax(terms.sum(1))), LIMIT, rtol=1e-4)


@pytest.mark.slow
def test_a_search_that_gives_up_says_so(monkeypatch):
    monkeypatch.setattr(iwjax.inference.intervals.profile_path, "_MOST_TARGETS", 1)
    fit = iwjax.fit([1.0, 2, 3, 5, 9], event=np.ones(5), entry=np.full(5, 0.5))
    with pytest.warns(iwjax.IwjaxWarning, match="failed for 3 of the intervals"):
        found = iwjax.confint(fit, "profile", of=lambda d: d.median())
    assert found["value"] == (0, np.inf)
