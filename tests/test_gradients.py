"""Every numeric argument of the public API has a derivative that is right, or is refused.

Nothing here is under `jit`, since only there could a tracer's value be read and its derivative lost.
"""

import inspect
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import iwjax
from iwjax import InverseWeibull, Sample, censoring, distributions, mechanisms, objectives, priors
from iwjax.estimators.choice import METHODS

pytestmark = pytest.mark.usefixtures("x64")

X = np.array([1.31, 0.72, 2.93, 1.07, 0.88, 5.41, 1.62, 0.97, 2.11, 1.19, 3.57, 0.81])
W = np.linspace(0.9, 1.7, 12)
EVENT = np.arange(12) % 4 != 2
ENTRY = np.linspace(0.3, 0.65, 12)
LOAD = np.array([0.3, 1.4, -0.8, 0.1, 0.9, -1.2, 0.6, 1.1, -0.3, -0.5, 0.2, 0.4])
SHARES = (np.argsort(np.argsort(X)) + 0.7) / 12.4
P = np.array([3.7, 1.3, 0.2])  # a shape, a scale and a loc
TRUTH = InverseWeibull(*P)


def member(values):
    return InverseWeibull(*values)


def gompertz(x, a, b):
    return jnp.log(-jnp.expm1(-a * jnp.expm1(x / b)))


@cache
def fitted(**fixed):
    return iwjax.fit(X, fixed=fixed or None)


@cache
def regressed():
    return iwjax.regress(X, {"load": LOAD}, scale="load")


@cache
def integrated():
    return iwjax.posterior(X)


@cache
def own_family():
    return iwjax.define_family("own", gompertz, {"a": (0, np.inf), "b": (0, np.inf)})


def numbers(fit):
    return fit.params, fit.objective, fit.stderr


def ends(intervals):
    return dict(intervals), intervals.estimate


def b10(dist):
    return dist.ppf(0.1)


def statistics(test):
    return test.statistic, test.null_distribution


def all_of(dist):
    """Returns a value from each of the formulas that a family supplies."""
    t = dist.ppf(0.6)
    tails = [f(1.4) for f in (dist.logpdf, dist.logcdf, dist.logsf, dist.log_hazard, dist.mrl)]
    moments = dist.mean(), dist.var(), dist.skewness(), dist.entropy()
    return t, dist.isf(0.1), tails, moments, dist.mode(), dist.hazard_peak(), dist.mrl_minimum()


def drawn(scheme, dist=P):
    return iwjax.draw(member(dist), 12, 3, scheme).time


# "name" or "name: variant" to a function, whose defaults are the arguments to differentiate.
RIGHT = {
    "draw": lambda dist=P: drawn(None, dist),
    "draw: type I": lambda dist=P, censoring=1.7: drawn(iwjax.censoring.TypeI(censoring), dist),
    "draw: type II": lambda dist=P: drawn(censoring.TypeII(7), dist),
    "draw: progressive": lambda dist=P: drawn(censoring.Progressive([3, 0, 2, 3]), dist),
    "draw: adaptive": lambda dist=P: drawn(censoring.AdaptiveProgressive([3, 0, 2, 3], 1.3), dist),
    "draw: records": lambda dist=P: drawn(censoring.Records("lower"), dist),
    "censoring.TypeI": lambda time=1.7: (
        iwjax.fit(iwjax.draw(TRUTH, 12, None, censoring.TypeI(time))).params
    ),
    "censoring.Exponential": lambda rate=0.4: drawn(censoring.Exponential(rate)),
    "censoring.Hybrid": lambda time=1.6: drawn(censoring.Hybrid(7, time)),
    "Sample.complete": lambda x=X, weights=W: objectives.loglik(TRUTH, Sample.complete(x, weights)),
    "Sample.right_censored": lambda time=X, weights=W, entry=ENTRY: objectives.loglik(
        TRUTH, Sample.right_censored(time, EVENT, weights, entry + 0.5 * X - 0.3)
    ),
    "Sample.interval": lambda lower=X, upper=1.3 * X, weights=W, entry=ENTRY: (
        iwjax.fit(Sample.interval(lower, upper, weights, entry)).params
    ),
    "Sample.progressive": lambda time=np.sort(X): objectives.loglik(
        TRUTH, Sample.progressive(time, np.arange(12) % 3)
    ),
    "Sample.total": lambda self=W, terms=X: Sample.complete(X, self).total(terms),
    "Sample.keep": lambda self=X, values=W, otherwise=2.0: Sample.complete(self, EVENT).keep(
        values, otherwise
    ),
    "Sample.with_weights": lambda self=X, weights=W: Sample.complete(self).with_weights(weights).n,
    "objectives.loglik": lambda dist=P, data=X: objectives.loglik(member(dist), data),
    "objectives.muv": lambda dist=P, data=X, c=0.9: objectives.muv(member(dist), data, c),
    "objectives.least_squares": lambda dist=P, data=X: objectives.least_squares(member(dist), data),
    "objectives.log_spacings": lambda dist=P, data=X: objectives.log_spacings(member(dist), data),
    "fit": lambda data=X, weights=W, loc=0.2: (
        numbers(fit := iwjax.fit(data, weights=weights, loc=loc)),
        fit.aic,
        fit.bic,
        fit.cov,
        fit.dist.return_level(50),
    ),
    "fit: entry": lambda data=X, entry=ENTRY: numbers(iwjax.fit(data, event=EVENT, entry=entry)),
    "fit: fixed": lambda fixed=2.1: (
        numbers(fit := iwjax.fit(X, fixed={"shape": fixed})),
        fit.fixed,
        fit.dist,
    ),
    "fit: free loc": lambda data=X, min_loc=0.1: (
        iwjax.fit(data, loc="free", min_loc=min_loc).params
    ),
    "fit: on min_loc": lambda min_loc=0.66: iwjax.fit(X, loc="free", min_loc=min_loc).params,
    "fit: rate": lambda data=X: iwjax.fit(data, event=EVENT, censoring="exponential").params,
    **{
        f"fit: {method}": lambda data=X, loc=0.2, *, method=method: (
            iwjax.fit(data, method, loc=loc).params
        )
        for method in METHODS
        if method != "mle"
    },
    "Fit.influence": lambda self=X: iwjax.fit(self).influence(),
    "fit_curve": lambda t=X, y=SHARES, weights=W, loc=0.2, fixed=1.0: (
        iwjax.fit_curve(t, y, weights, loc, fixed={"scale": fixed}).params
    ),
    "fit_curve: on min_loc": lambda min_loc=0.69: (
        iwjax.fit_curve(X, SHARES, min_loc=min_loc).params
    ),
    "minimizing": lambda objective=0.3: (
        iwjax.fit(
            X, iwjax.minimizing(lambda d, s: objective * d.shape - s.total(d.logpdf(s.time)))
        ).params
    ),
    "solving": lambda equations=1.2: (
        iwjax.fit(
            X, iwjax.solving(lambda d, s: [d.median() - equations, d.shape - 2 * equations])
        ).params
    ),
    "regress": lambda data=X, covariates=LOAD, weights=W, entry=ENTRY: numbers(
        iwjax.regress(data, {"load": covariates}, weights=weights, entry=entry, scale="load")
    ),
    "regress: learned terms": lambda covariates=LOAD: (
        (
            fit := iwjax.regress(
                X, {"load": covariates}, scale="poly(load, 2)", shape="center(load)"
            )
        ).params
        | {"at": fit.predict({"load": 0.5})}
    ),
    "RegressionFit.predict": lambda new=0.7: regressed().predict({"load": new}),
    "RegressionFit.predict: data": lambda self=X: iwjax.regress(
        self, {"load": LOAD}, scale="load"
    ).predict({"load": 0.7}),
    "RegressionFit.residuals": lambda self=X: (
        iwjax.regress(self, {"load": LOAD}, scale="load").residuals().time
    ),
    "confint": lambda fit=X, of=0.1: ends(
        iwjax.confint(iwjax.fit(fit), "wald", of={"q": lambda d: d.ppf(of)})
    ),
    "confint: at": lambda fit=X, at=0.7: ends(
        iwjax.confint(
            iwjax.regress(fit, {"load": LOAD}, scale="load"),
            "wald",
            of={"b10": b10},
            at={"load": at},
        )
    ),
    "confint: at alone": lambda at=0.7: ends(
        iwjax.confint(regressed(), "wald", of={"b10": b10}, at={"load": at})
    ),
    **{
        f"confint: {method}": lambda fit=X, of=0.1, *, method=method: ends(
            iwjax.confint(iwjax.fit(fit), method, 0.8, 39, of={"q": lambda d: d.ppf(of)})
        )
        for method in ("profile", "exact", "boot-p", "bca", "boot-t", "boot-lr")
    },
    "bootstrap": lambda fit=X: iwjax.bootstrap(iwjax.fit(fit), 7).params,
    "bootstrap: censored": lambda fit=X: iwjax.bootstrap(iwjax.fit(fit, event=EVENT), 7).params,
    "bootstrap: cases": lambda fit=X: iwjax.bootstrap(iwjax.fit(fit), 7, "nonparametric").params,
    "gof": lambda fit=X: statistics(iwjax.gof(iwjax.fit(fit), 7, resolution=0)),
    "lr_test": lambda smaller=3.1, larger=X: (
        statistics(
            test := iwjax.lr_test(iwjax.fit(larger, fixed={"shape": smaller}), iwjax.fit(larger), 7)
        ),
        test.pvalue_asymptotic,
    ),
    "hazard_r_squared": lambda fit=X: iwjax.hazard_r_squared(iwjax.fit(fit)),
    "moment_ratios": lambda source=X: iwjax.moment_ratios(source),
    "moment_ratios: dist": lambda source=P: iwjax.moment_ratios(member(source)),
    **{
        f"Distribution.{name}": lambda self=P, x=1.4, *, name=name: getattr(member(self), name)(x)
        for name in "pdf logpdf cdf logcdf sf logsf hazard log_hazard cumulative_hazard".split()
    },
    **{
        f"Distribution.{name}": lambda self=P, *, name=name: getattr(member(self), name)()
        for name in "mean median mode var cv skewness entropy hazard_peak mrl_minimum".split()
    },
    "Distribution.hazard: limit": lambda self=1.3: distributions.Gamma(2.0, self).hazard(np.inf),
    "Distribution.mrl: limit": lambda self=1.3: distributions.Exponential(self).mrl(np.inf),
    "Distribution.ppf": lambda self=P, q=0.3: member(self).ppf(q),
    "Distribution.isf": lambda self=P, q=0.3: member(self).isf(q),
    "Distribution.mrl": lambda self=P, t=1.4: member(self).mrl(t),
    "Distribution.return_level": lambda self=P, period=50.0: member(self).return_level(period),
    "Distribution.moment": lambda self=P[:2], k=1.5: member(self).moment(k),
    "Distribution.moment: whole": lambda self=P * [1, 1, 0]: member(self).moment(2),
    "Distribution.sample": lambda self=P: member(self).sample(3),
    "Distribution.exceeds": lambda self=P, other=P * 0.8: member(self).exceeds(member(other)),
    "Distribution.exceeds: equal loc": lambda self=P: member(self).exceeds(
        InverseWeibull(2, 1, P[2])
    ),
    "InverseWeibull.to_gev": lambda self=P: member(self).to_gev(),
    "InverseWeibull.from_gev": lambda loc=3.0, scale=0.7, xi=0.3: InverseWeibull.from_gev(
        loc, scale, xi
    ),
    "InverseWeibull.from_power": lambda shape=2.0, theta=3.0: InverseWeibull.from_power(
        shape, theta
    ),
    "InverseWeibull.from_rate": lambda shape=2.0, rate=3.0: InverseWeibull.from_rate(shape, rate),
    **{
        name: lambda shape=shape, scale=1.3, loc=0.2, *, name=name: all_of(
            getattr(distributions, name)(shape, scale, loc)
        )
        for name, shape in {
            "BirnbaumSaunders": 0.9,
            "Gamma": 2.3,
            "InverseGamma": 4.2,
            "InverseGaussian": 0.8,
            "InverseWeibull": 3.7,
            "LogLogistic": 3.7,
            "LogNormal": 0.6,
            "Pareto": 0.2,
            "Weibull": 1.7,
        }.items()
    },
    "Exponential": lambda scale=1.3, loc=0.2: all_of(distributions.Exponential(scale, loc)),
    "CubicHazard": lambda c1=0.5, c2=-0.1, c3=0.2, loc=0.2: all_of(
        distributions.CubicHazard(c1, c2, c3, loc)
    ),
    "GEV": lambda loc=1.0, scale=0.7, xi=0.15: all_of(distributions.GEV(loc, scale, xi)),
    "Gumbel": lambda loc=1.0, scale=0.7: all_of(distributions.Gumbel(loc, scale)),
    "cure": lambda family=np.array([1.7, 1.3, 0.2, 0.1]): all_of(
        iwjax.cure(distributions.Weibull)(
            **dict(zip(("shape", "scale", "cure", "loc"), family, strict=True))
        )
    ),
    "define_family: members": lambda parameters=np.array([0.4, 1.5, 0.2]): all_of(
        own_family()(*parameters)
    ),
    "mechanisms.Deterioration": lambda k=1.2, h=0.8, v=2.5, threshold=3.0: (
        mechanisms.Deterioration(k, h, v, threshold).dist
    ),
    "mechanisms.StressStrength": lambda k=1.2, h=0.8, v=2.5, u=3.0: (
        mechanisms.StressStrength(k, h, v, u).dist
    ),
    "mechanisms.DefensiveAttempts": lambda k=1.2, h=1.8, beta=2.5: (
        mechanisms.DefensiveAttempts(k, h, beta).dist
    ),
}


def arguments(function):
    found = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in found if each.kind is each.POSITIONAL_OR_KEYWORD}


@pytest.mark.slow_except("draw: type I", "censoring.Exponential", "Distribution.mrl: limit")
@pytest.mark.parametrize("function", RIGHT.values(), ids=RIGHT)
def test_derivatives_agree_with_central_differences(function):
    def flat(point):
        return ravel_pytree(function(**point))[0]

    at, rng = jax.tree.map(np.float64, arguments(function)), np.random.default_rng(0)
    value = np.asarray(flat(at))
    finite = np.flatnonzero(np.isfinite(value))  # a monotone hazard has no peak, say
    mix = rng.uniform(0.5, 1.5, len(finite)) / (1 + np.abs(value[finite]))
    traced, gradient = jax.value_and_grad(lambda point: flat(point)[finite] @ mix)(at)
    assert traced == pytest.approx(value[finite] @ mix, rel=1e-7)
    moved = []
    for name, x in at.items():
        way, h = rng.uniform(0.5, 1.5, x.shape) * rng.choice([-1, 1], x.shape), 1e-5
        above, below = (np.asarray(flat(at | {name: x + step * way}))[finite] for step in (h, -h))
        expected = (above - below) / (2 * h)
        still = jax.tree.map(np.zeros_like, at)
        forward = jax.jvp(flat, (at,), (still | {name: way},))[1][finite]
        assert_allclose(forward, expected, rtol=1e-5, atol=1e-6, err_msg=name)
        assert np.sum(gradient[name] * way) == pytest.approx(expected @ mix, 1e-5, 1e-6), name
        moved.append(np.abs(expected).max())
    assert max(moved) > 1e-3
