"""Every numeric argument of the public API has a derivative that is right, or is refused.

The tables run without `jit`: a tracer then has a value, which can be read and its derivative lost.
"""

import inspect
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import special, stats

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
ORDERED = np.sort(X)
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


@cache
def own_scheme():
    return iwjax.define_scheme("own", lambda d, n, key: Sample.complete(jnp.sort(d.sample(n, key))))


def closing_over(x):
    """Returns a scheme's two functions, by name, each with the number x inside."""
    return {
        "draw": lambda d, n, key: Sample.complete(x / x * d.sample(n, key)),
        "loglik": lambda d, sample: x / x * d.logpdf(sample.time),
    }


def small_study():
    return iwjax.Study(replicates=2, truth=TRUTH, n=12)


def numbers(fit):
    return fit.params, fit.objective, fit.stderr


def ends(intervals):
    return dict(intervals), intervals.estimate


def b10(dist):
    return dist.ppf(0.1)


def statistics(test):
    return test.statistic, test.null_distribution


def tails(dist):
    at_a_time = [f(1.4) for f in (dist.logpdf, dist.logcdf, dist.logsf, dist.log_hazard)]
    return at_a_time, dist.ppf(0.6), dist.isf(0.1)


@jax.jit  # one program compiles sooner, and the methods have their own entries
def all_of(dist):
    """Returns a value from each of the formulas that a family supplies."""
    moments = dist.mean(), dist.var(), dist.skewness(), dist.entropy(), dist.mrl(1.4)
    return tails(dist), moments, dist.mode(), dist.hazard_peak(), dist.mrl_minimum()


def penalised(by):
    return iwjax.minimizing(lambda d, s: by * d.shape - s.total(d.logpdf(s.time)))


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
    "draw: ranked sets": lambda dist=P: drawn(censoring.RankedSets(3), dist),
    "draw: first failure": lambda dist=P: drawn(censoring.FirstFailure(2, [3, 0, 2, 3]), dist),
    "draw: own scheme": lambda dist=P: drawn(own_scheme(), dist),
    "censoring.HybridII": lambda time=1.6: drawn(censoring.HybridII(7, time)),
    "censoring.UnifiedHybrid": lambda earliest=1.6, latest=1.7: drawn(
        censoring.UnifiedHybrid(3, 7, earliest, latest)
    ),
    "censoring.ProgressiveHybrid": lambda time=1.5: drawn(
        censoring.ProgressiveHybrid([3, 0, 2, 3], time)
    ),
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
    "Sample.progressive": lambda time=ORDERED: objectives.loglik(
        TRUTH, Sample.progressive(time, np.arange(12) % 3)
    ),
    "Sample.total": lambda self=W, terms=X: Sample.complete(X, self).total(terms),
    "Sample.counted": lambda self=W, terms=X: Sample.complete(X, self).counted(terms),
    "Sample.keep": lambda self=X, values=W, otherwise=2.0: Sample.complete(self, EVENT).keep(
        values, otherwise
    ),
    "Sample.with_weights": lambda self=X, weights=W: Sample.complete(self).with_weights(weights).n,
    "objectives.loglik": lambda dist=P, data=X: objectives.loglik(member(dist), data),
    "objectives.loglik_terms": lambda dist=X + 1, data=X: objectives.loglik_terms(
        InverseWeibull(dist), data
    ),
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
        if method not in ("mle", "gmle", "moments")
    },
    "fit: gmle": lambda data=X: iwjax.fit(data, "gmle", family="gev").params,
    "fit: moments": lambda data=X + 6, loc=0.2: iwjax.fit(data, "moments", loc=loc).params,
    "Fit.membership": lambda self=X: iwjax.fit(
        self, cause=np.arange(12) % 3, family="weibull"
    ).membership(),
    "Fit.influence": lambda self=X: iwjax.fit(self).influence(),
    "fit_curve": lambda t=X, y=SHARES, weights=W, loc=0.2, fixed=1.0: (
        iwjax.fit_curve(t, y, weights, loc, fixed={"scale": fixed}).params
    ),
    "fit_curve: on min_loc": lambda min_loc=0.69: (
        iwjax.fit_curve(X, SHARES, min_loc=min_loc).params
    ),
    "minimizing": lambda objective=0.3: iwjax.fit(X, penalised(objective)).params,
    "computing": lambda formula=1.2: (
        iwjax.fit(
            X, iwjax.computing(lambda s: {"shape": formula**2, "scale": s.time.mean() * formula})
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
    "regress: errors": lambda covariates=LOAD, measurement_error=0.2, weights=W: numbers(
        iwjax.regress(
            X,
            {"load": covariates},
            weights=weights,
            measurement_error=measurement_error,
            scale="load",
        )
    ),
    "regress: simex": lambda covariates=LOAD, measurement_error=0.1: (
        iwjax.regress(
            X,
            {"load": covariates},
            measurement_error=measurement_error,
            correction="simex",
            scale="load",
        ).params
    ),
    "regress: learned terms": lambda covariates=LOAD: (
        (fit := iwjax.regress(X, {"load": covariates}, scale="poly(load, 2)")).params
        | {"at": fit.predict({"load": 0.5})}
    ),
    "RegressionFit.predict": lambda new=0.7: regressed().predict({"load": new}),
    "RegressionFit.predict: fit": lambda self=X: iwjax.regress(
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
    **{
        f"confint: {method}": lambda fit=X, of=0.1, *, method=method: ends(
            iwjax.confint(iwjax.fit(fit), method, 0.8, 39, of={"q": lambda d: d.ppf(of)})
        )
        for method in ("profile", "exact", "boot-p", "bca", "boot-t", "boot-lr")
    },
    "bootstrap": lambda fit=X: iwjax.bootstrap(iwjax.fit(fit), 7).params,
    "bootstrap: censored": lambda fit=X: iwjax.bootstrap(iwjax.fit(fit, event=EVENT), 7).params,
    "bootstrap: cases": lambda fit=X: iwjax.bootstrap(iwjax.fit(fit), 7, "nonparametric").params,
    "forecast": lambda fit=X, horizon=0.7: (
        iwjax.forecast(iwjax.fit(fit, event=EVENT), horizon, 0.5, 7).expected
    ),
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
        for name in [
            "pdf",
            "logpdf",
            "cdf",
            "logcdf",
            "sf",
            "logsf",
            "hazard",
            "log_hazard",
            "cumulative_hazard",
        ]
    },
    **{
        f"Distribution.{name}": lambda self=P, *, name=name: getattr(member(self), name)()
        for name in [
            "mean",
            "median",
            "mode",
            "var",
            "cv",
            "skewness",
            "entropy",
            "hazard_peak",
            "mrl_minimum",
        ]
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
    "cure": lambda shape=1.7, scale=1.3, cure=0.2, loc=0.1: tails(
        iwjax.cure(distributions.Weibull)(shape=shape, scale=scale, cure=cure, loc=loc)
    ),
    "define_family: members": lambda a=0.4, b=1.5, loc=0.2: (
        (dist := own_family()(a, b, loc)).logpdf(1.4),
        dist.ppf(0.6),
        dist.mean(),
    ),
    "GEV.with_l_moments": lambda mean=2.0, second=0.6, third=0.15: distributions.GEV.with_l_moments(
        mean, second, third
    ),
    "Gumbel.with_l_moments": lambda mean=2.0, second=0.6, third=0.15: (
        distributions.Gumbel.with_l_moments(mean, second, third)
    ),
    "Distribution.to_numpyro": lambda self=P: (
        pytest.importorskip("numpyro") and member(self).to_numpyro().log_prob(jnp.array(1.4))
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


ADAPTIVE = partial(censoring.AdaptiveProgressive, removals=[3, 0, 2, 3], time=1.3)
WEAR = mechanisms.Deterioration(1.2, 0.8, 2.5, 3.0)


def with_each(function, names, **usual):
    """Returns, for each name, a call of `function()` with that argument alone changed."""
    return {name: lambda x, name=name: function()(**usual | {name: x}) for name in names.split()}


def under_type_i(function):
    return {"censoring": lambda x: function(censoring=censoring.TypeI(x))}


# For each name and argument, a call that gives it a traced number.
REFUSED = {
    "draw": with_each(lambda: iwjax.draw, "n replicates seed", dist=TRUTH, n=12),
    "censoring.TypeII": {"failures": censoring.TypeII},
    "censoring.Hybrid": {"failures": lambda x: censoring.Hybrid(x, 1.0)},
    "censoring.HybridII": {"failures": lambda x: censoring.HybridII(x, 1.0)},
    "censoring.UnifiedHybrid": with_each(
        lambda: censoring.UnifiedHybrid, "fewest most", fewest=1, most=9, earliest=1, latest=2
    ),
    "censoring.ProgressiveHybrid": {"removals": lambda x: censoring.ProgressiveHybrid([x], 1.0)},
    "censoring.FirstFailure": with_each(
        lambda: censoring.FirstFailure, "group_size removals", group_size=2, removals=[1]
    ),
    "censoring.RankedSets": {"size": censoring.RankedSets},
    "censoring.Inspections": with_each(lambda: censoring.Inspections, "times removals", times=[1]),
    "draw: inspections": {"dist": lambda x: drawn(censoring.Inspections([1, 2]), x * P)},
    "define_scheme": {
        name: lambda x, name=name: drawn(
            iwjax.define_scheme("own", **closing_over(1.0) | {name: closing_over(x)[name]})
        )
        for name in ("draw", "loglik")
    },
    "censoring.Progressive": {"removals": lambda x: censoring.Progressive(x * jnp.ones(2))},
    "censoring.AdaptiveProgressive": with_each(lambda: ADAPTIVE, "removals time"),
    "objectives.least_squares": with_each(
        lambda: objectives.least_squares, "positions p", dist=TRUTH, data=X
    ),
    "fit": with_each(lambda: iwjax.fit, "positions p", data=X, method="lsq")
    | under_type_i(partial(iwjax.fit, X)),
    "fit_curve": with_each(lambda: iwjax.fit_curve, "p", t=X, y=SHARES),
    "regress": {
        "cluster": lambda x: iwjax.regress(X, {"load": LOAD}, cluster=x * LOAD, scale="load"),
    }
    | under_type_i(partial(iwjax.regress, X, {"load": LOAD}, scale="load")),
    "regress: category": {"load": lambda x: iwjax.regress(X, {"load": x * EVENT}, scale="C(load)")},
    "confint": with_each(
        lambda: partial(iwjax.confint, fitted(), "boot-p"), "confidence_level n_resamples seed"
    ),
    "confint: concrete fit": {
        "of": lambda x: iwjax.confint(fitted(), "wald", of=lambda d: d.cdf(x)),
        "at": lambda x: iwjax.confint(regressed(), "wald", at={"load": x}),
    },
    "bootstrap": with_each(lambda: partial(iwjax.bootstrap, fitted()), "n_resamples seed"),
    "forecast": with_each(
        lambda: partial(iwjax.forecast, iwjax.fit(X, event=EVENT)),
        "failure confidence_level n_resamples seed",
        failure=1,
    ),
    "forecast: wait": {"fit": lambda x: iwjax.forecast(iwjax.fit(x * X, event=EVENT), failure=1)},
    "bootstrap: of a draw": {
        "censoring": lambda x: iwjax.bootstrap(
            iwjax.fit(iwjax.draw(TRUTH, 12, None, censoring.TypeI(x))), 7
        )
    },
    "gof": with_each(lambda: partial(iwjax.gof, fitted()), "n_resamples seed resolution"),
    "lr_test": with_each(
        lambda: partial(iwjax.lr_test, fitted(shape=3.1), fitted()), "n_resamples seed"
    ),
    "selection_probability": with_each(
        lambda: iwjax.selection_probability, "n replicates seed", dist=TRUTH
    )
    | {"dist": lambda x: iwjax.selection_probability(InverseWeibull(x))}
    | under_type_i(partial(iwjax.selection_probability, TRUTH)),
    "Distribution.sample": with_each(lambda: TRUTH.sample, "size seed", size=3),
    "Distribution.to_scipy": {"distribution": lambda x: InverseWeibull(x).to_scipy()},
    "Fit.to_pandas": {"fit": lambda x: iwjax.fit(X + x).to_pandas()},
    "Mechanism.simulate": with_each(lambda: WEAR.simulate, "size seed", t=1.0, size=3),
    "priors.custom": {"prior": lambda x: priors.custom(lambda shape, scale: -x * shape - scale)},
    "define_family: closure": {
        "logcdf": lambda x: iwjax.define_family(
            "own", lambda t, b: -((b / t) ** x), {"b": (0, np.inf)}
        )
    },
    "posterior: closure": {"of": lambda x: iwjax.posterior(X, of={"f": lambda d: d.cdf(x)}).mean},
    "mcmc: closure": {
        "prior": lambda x: iwjax.mcmc(fitted(), lambda params: -x * params["shape"]),
        "loc_prior": lambda x: iwjax.mcmc(X, loc="free", loc_prior=lambda loc: -x * loc),
    },
    "Posterior.quantile": with_each(lambda: integrated().quantile, "probability"),
    "Posterior.interval": with_each(lambda: integrated().interval, "level"),
    "Posterior.prediction_interval": with_each(lambda: integrated().prediction_interval, "level"),
    "Posterior.linex": with_each(lambda: integrated().linex, "c"),
    "Posterior.general_entropy": with_each(lambda: integrated().general_entropy, "c"),
    "Posterior.lindley": with_each(lambda: integrated().lindley, "c", loss="linex"),
    "Posterior.draws": with_each(lambda: integrated().draws, "size seed"),
    "simulate": with_each(lambda: partial(iwjax.simulate, small_study()), "workers"),
    "Study: closure": {
        "method": lambda x: iwjax.Study(replicates=2, truth=TRUTH, n=12, methods=penalised(x)).run()
    },
    "bootstrap: counts": {"weights": lambda x: iwjax.bootstrap(iwjax.fit(X, weights=x + 0 * X), 7)},
    "Study.run": with_each(lambda: small_study().run, "workers"),
}
# These compute outside JAX, and refuse a tracer in any argument.
OUTSIDE_JAX = {
    *("Fit.report", "Study", "Study.sample", "compare", "define_family", "fit_grid", "mcmc"),
    *("lasso", "posterior", "priors.gamma", "read"),
    *(f"plot.{name}" for name in iwjax.plot.__all__),
}
# Arguments that hold no number to differentiate: by name, or else by name of the function too.
NO_NUMBERS = {
    *("alternative", "client", "device", "event", "family", "folder", "formulas", "kind", "loss"),
    *("method", "name", "nan_policy", "out", "path", "progress", "rival", "scheduler", "side"),
    *("cause", "causes", "correction", "families", "transform"),
}
OTHERWISE = {
    "fit options": "positions and p have their own entries",
    "Sample.progressive removals": "they become weights; see the test of removals",
    "priors.custom log_density": "its entry is named as its error names it",
    "Distribution.to_scipy self": "its entry is named as its error names it",
    "Fit.to_pandas self": "its entry is named as its error names it",
    "Mechanism.simulate self": "the result is boolean",
    "Mechanism.simulate t": "the result is boolean",
    "Study.run self": "a study holds no tracer",
    "simulate study": "a study holds no tracer",
}


def arguments(function):
    found = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in found if each.kind is each.POSITIONAL_OR_KEYWORD}


def against_differences(function, forward):
    """Checks the derivative in each argument, along a random direction."""

    def flat(point):
        return ravel_pytree(function(**point))[0]

    at, rng = jax.tree.map(np.float64, arguments(function)), np.random.default_rng(0)
    value = np.asarray(flat(at))
    finite = np.flatnonzero(np.isfinite(value))  # a monotone hazard has no peak, say
    mix = rng.uniform(0.5, 1.5, len(finite)) / (1 + np.abs(value[finite]))

    def mixed(point):
        return flat(point)[finite] @ mix

    gradient, largest = None if forward else jax.grad(mixed)(at), 0
    for name, x in at.items():
        way, h = rng.uniform(0.5, 1.5, x.shape) * rng.choice([-1, 1], x.shape), 1e-5
        above, below = (np.asarray(flat(at | {name: x + step * way})) for step in (h, -h))
        expected = (above[finite] - below[finite]) @ mix / (2 * h)
        if forward:  # and with no other argument traced
            found = jax.jvp(lambda x, name=name: mixed(at | {name: x}), (x,), (way,))[1]
        else:
            found = np.sum(gradient[name] * way)
        assert_allclose(found, expected, rtol=1e-5, atol=1e-6, err_msg=name)
        largest = max(largest, abs(expected))
    assert largest > 1e-3


@pytest.mark.slow_except("censoring.Exponential", "Distribution.mrl: limit")
@pytest.mark.parametrize("case", RIGHT)
def test_a_gradient_agrees_with_central_differences(case):
    against_differences(RIGHT[case], forward=False)


# A gradient is the transpose of the same rules, so a few cases do.
@pytest.mark.slow_except("draw: type I")
@pytest.mark.parametrize(
    "case", ["draw: type I", "censoring.Hybrid", "fit: entry", "objectives.muv"]
)
def test_a_forward_derivative_agrees_with_central_differences(case):
    against_differences(RIGHT[case], forward=True)


def check_refused(call, name):
    for transform in (jax.grad(call), lambda x: jax.jvp(call, (x,), (1.0,))):
        with pytest.raises(
            iwjax.DataError, match=rf"(?is)(?=.*\b{name}\b).*(trac|derivative)"
        ) as caught:
            transform(2.0)
        assert "Tracer" not in str(caught.value)


@pytest.mark.slow_except("draw", "fit", "censoring.AdaptiveProgressive", "selection_probability")
@pytest.mark.parametrize("case", REFUSED)
def test_any_other_argument_is_refused_by_name(case):
    for name, call in REFUSED[case].items():
        check_refused(call, name)


@pytest.mark.slow
def test_flags_and_a_pvalue_may_ride_along():
    """Neither changes under a small step, so their derivative is 0."""

    def shape(table):
        fit = iwjax.fit(table[0], event=table[1])
        return fit.params["shape"], iwjax.gof(fit, 7, resolution=0).pvalue

    slopes, pvalues = jax.grad(shape, has_aux=True)(np.stack([X, EVENT]))
    assert_allclose(slopes[0], jax.grad(lambda x: iwjax.fit(x, event=EVENT).params["shape"])(X))
    assert not slopes[1].any()
    assert all(0 < each <= 1 for each in pvalues.values())


@cache
def public():
    """Returns every public function, constructor and method by name."""
    from iwjax.estimators.results.regression_fit import RegressionFit
    from iwjax.inference.bayes.posterior import Posterior

    found = {}
    for name in iwjax.__all__:
        each = getattr(iwjax, name)
        if not inspect.ismodule(each):
            found[name] = each
        else:
            prefix = "" if each is distributions else f"{name}."
            found |= {prefix + key: getattr(each, key) for key in each.__all__}
    results = [RegressionFit, Posterior, mechanisms.Mechanism]
    for owner in [*results, *filter(inspect.isclass, found.values())]:
        if issubclass(owner, Exception | iwjax.Status | censoring.Scheme):
            continue
        for key, method in inspect.getmembers(owner, inspect.isroutine):
            # An override counts as the method of the first class that has it.
            home = [
                each
                for each in owner.__mro__
                if hasattr(each, key) and (each in results or each in found.values())
            ][-1]
            if not key.startswith("_") and callable(method):
                found[f"{home.__name__}.{key}"] = getattr(home, key)
    made_by_iwjax = ("Fit", "Sample", "Status", "Distribution")
    return {
        name: each
        for name, each in found.items()
        if callable(each) and name not in made_by_iwjax and not name.endswith(("Error", "Warning"))
    }


@pytest.mark.parametrize("name", sorted(OUTSIDE_JAX))
def test_what_computes_outside_jax_refuses_every_tracer(name):
    function = public()[name]
    for key in inspect.signature(function).parameters.keys() - {"self"}:
        for holder in (lambda x: x, lambda x: {"a": [1.0, InverseWeibull(x)]}):
            check_refused(lambda x, key=key, holder=holder: function(**{key: holder(x)}), key)


def test_every_public_argument_is_in_a_table():
    entered = set(OTHERWISE)
    for case, names in [*((k, arguments(f)) for k, f in RIGHT.items()), *REFUSED.items()]:
        entered |= {f"{case.partition(':')[0]} {name}" for name in names}
    wanted = {
        f"{name} {key}"
        for name, function in public().items()
        if name not in OUTSIDE_JAX
        for key in inspect.signature(function).parameters.keys() - NO_NUMBERS
        if key != "self" or not name.startswith("Posterior.")  # which holds no tracer
    }
    assert len(wanted) > 200
    assert not sorted(wanted - entered)


def test_a_scheme_can_be_mapped_and_compiled():
    for scheme in censoring.TypeI, partial(ADAPTIVE.func, [3, 0, 2, 3]):
        found = jax.jit(
            jax.vmap(lambda time, scheme=scheme: iwjax.draw(TRUTH, 12, 3, scheme(time)))
        )(jnp.array([1.3, 1.7, -1.0]))
        for row, time in enumerate([1.3, 1.7]):
            plain = iwjax.draw(TRUTH, 12, 3, scheme(time))
            assert_allclose(found.time[row], plain.time, rtol=1e-12)
            assert (found.event[row] == plain.event).all()
        assert np.isnan(found.time[2]).all()


@pytest.mark.slow
def test_a_compiled_fit_of_a_draw_leaks_no_tracer():
    def fit(time):
        return iwjax.fit(iwjax.draw(TRUTH, 12, None, censoring.TypeI(time)))

    with jax.checking_leaks():
        found = jax.jit(fit)(1.7)
    assert_allclose(found.params["shape"], fit(1.7).params["shape"], rtol=1e-9)
    named = iwjax.fit(found.data, censoring=censoring.TypeI(1.7))
    assert_allclose(*(iwjax.bootstrap(each, 7).params["shape"] for each in (named, fit(1.7))))


@pytest.mark.slow
def test_removals_have_the_derivative_of_counts():
    found = jax.grad(lambda k: objectives.loglik(TRUTH, Sample.progressive(ORDERED, k)))(
        np.ones(12)
    )
    assert_allclose(found, stats.invweibull(P[0], P[2], P[1]).logsf(ORDERED))


@pytest.mark.slow
def test_a_real_moment_has_derivatives_in_a_loc_of_0():
    slope = jax.grad(lambda loc: InverseWeibull(3.7, 1.0, loc).moment(1.5))
    expected = 1.5 * special.gamma(1 - 0.5 / 3.7), 0.75 * special.gamma(1 + 0.5 / 3.7)
    assert_allclose(jax.value_and_grad(slope)(0.0), expected)


@pytest.mark.slow
def test_a_pathwise_gradient_lacks_only_the_jump():
    """The example of docs/jax.md: exponential lifetimes of mean 1, watched until t = 1."""

    def means(time):
        sample = iwjax.draw(distributions.Exponential(1.0), 100, 4000, censoring.TypeI(time))
        return jnp.array(
            [
                sample.time.mean(),
                sample.event.mean(dtype=float),
                jnp.mean(sample.time * sample.event),
            ]
        )

    # E min(X, t) = 1 - exp(-t) = P(X ≤ t), and E[X; X ≤ t] has the slope t·exp(-t).
    true, jumps, density = np.full(3, np.exp(-1)), np.array([0, 1, 1]), stats.expon.pdf(1.0)
    error = 4 * np.sqrt(0.25 / 400_000)
    assert_allclose(jax.jacfwd(means)(1.0) + density * jumps, true, atol=error)
    assert_allclose((means(1.1) - means(0.9)) / 0.2, true, atol=0.01)
