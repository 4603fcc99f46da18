"""Every model through every use of the public API, held to the table in `docs/api.md`.

A use either works, and is checked against SciPy or against another route to the same number, or
refuses with a message that names the cause. A new model is one row of `MODELS`, and its name in
the table.
"""

import contextlib
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import inf
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from typer.testing import CliRunner

import iwjax
from iwjax import censoring, distributions
from iwjax.cli.app import app
from iwjax.models import registry

N, RESAMPLES = 64, 39
STEP = 1e-4  # of finite differences; every parameter is of the order of 1
LOAD = np.random.default_rng(0).uniform(-1, 1, N)  # a covariate with no true effect
REMOVALS = (1, 0, 0) * 16


def scipy_law(law):
    """Returns a function from our parameters to the SciPy distribution `law` with that shape."""
    return lambda shape, scale, loc=0.0: law(shape, loc, scale)


INVERSE_WEIBULL = scipy_law(stats.invweibull)


def cubic_law(c1, c2, c3):
    def logsf(x):
        return -(c1 * x + c2 * x**2 + c3 * x**3)

    return SimpleNamespace(
        logsf=logsf,
        logpdf=lambda x: np.log(c1 + 2 * c2 * x + 3 * c3 * x**2) + logsf(x),
        cdf=lambda x: -np.expm1(logsf(x)),
    )


def cure_law(shape, scale, cure):
    law = stats.weibull_min(shape, 0, scale)
    return SimpleNamespace(
        logsf=lambda x: np.log(cure + (1 - cure) * law.sf(x)),
        logpdf=lambda x: np.log1p(-cure) + law.logpdf(x),
        cdf=lambda x: (1 - cure) * law.cdf(x),
    )


def mixture_law(shape_1, scale_1, shape_2, scale_2, weight_1):
    first, second = INVERSE_WEIBULL(shape_1, scale_1), stats.weibull_min(shape_2, 0, scale_2)
    return SimpleNamespace(
        logsf=lambda x: np.log(weight_1 * first.sf(x) + (1 - weight_1) * second.sf(x)),
        logpdf=lambda x: np.log(weight_1 * first.pdf(x) + (1 - weight_1) * second.pdf(x)),
        cdf=lambda x: weight_1 * first.cdf(x) + (1 - weight_1) * second.cdf(x),
    )


def competing_law(shape_a, scale_a, shape_b, scale_b):
    a, b = INVERSE_WEIBULL(shape_a, scale_a), stats.weibull_min(shape_b, 0, scale_b)
    return SimpleNamespace(a=a, b=b, cdf=lambda x: 1 - a.sf(x) * b.sf(x))


def causes_loglik(law, sample):
    of_a, of_b = (law.a.logpdf(x := sample.time) + law.b.logsf(x), law.b.logpdf(x) + law.a.logsf(x))
    return np.where(sample.cause == 1, of_a, of_b).sum(axis=-1)


def records_loglik(law, sample):
    return law.logpdf(sample.time).sum(axis=-1) - law.logcdf(sample.time[:-1]).sum(axis=-1)


def ranked_loglik(law, sample):
    rank = np.arange(sample.size) % 4 + 1
    of_ranks = stats.beta(rank, 5 - rank).logpdf(law.cdf(sample.time))
    return (of_ranks + law.logpdf(sample.time)).sum(axis=-1)


def censored_loglik(law, sample):
    if sample.kind == "interval":
        return np.log(law.cdf(sample.upper) - law.cdf(sample.lower)) @ sample.weights
    return np.where(sample.event, law.logpdf(sample.time), law.logsf(sample.time)) @ sample.weights


def own_type_ii(dist, n, key):
    x = jax.numpy.sort(dist.sample(n, key))
    return iwjax.Sample.right_censored(x.clip(max=x[47]), np.arange(n) < 48)


@dataclass
class Model:
    """One model, with a sample drawn from it.

    Attributes:
        family: The family's class.
        truth: The parameters from which the sample is drawn.
        law: A function from the parameters to a distribution that is not ours.
        scheme: The scheme under which the sample is drawn.
        options: What `fit` is told besides the family and the scheme.
        cause: A pattern that each refusal of this model must match; by default the family's name.
        varied: The parameter that gets a formula.
        likelihood: The log-likelihood, from the result of `law` and the sample.
    """

    family: type = iwjax.InverseWeibull
    truth: dict = field(default_factory=lambda: {"shape": 2.0, "scale": 1.5})
    law: Callable = INVERSE_WEIBULL
    scheme: object = None
    options: dict = field(default_factory=dict)
    cause: str = ""
    varied: str = "scale"
    likelihood: Callable = censored_loglik

    @cached_property
    def sample(self):
        return iwjax.draw(self.family(**self.truth), N, censoring=self.scheme, seed=1)

    @cached_property
    def fit(self):
        return self.refit(self.sample.time)

    @property
    def arguments(self):
        """Returns the keywords that name this model, where they differ from the defaults."""
        return self.options | (
            {} if self.family is iwjax.InverseWeibull else {"family": self.family}
        )

    @property
    def flags(self):
        """Returns the same model as options of a command."""
        given = {"family": self.family.name}
        given |= ({"censoring": self.scheme.text} if self.scheme else {}) | self.options
        fixed = [f"--fix={name}={value}" for name, value in given.pop("fixed", {}).items()]
        return fixed + [f"--{name}={value}" for name, value in given.items()]

    @cached_property
    def traced(self):
        """Returns the gradient of the estimates' sum in the times, and the estimates, under jit."""

        def total(time):
            params = self.refit(time).params
            return sum(params.values()), params

        with jax.enable_x64(True):
            return jax.device_get(jax.jit(jax.grad(total, has_aux=True))(self.sample.time))

    def refit(self, time, **changes):
        """Returns the fit of other times with the sample's event flags."""
        design = {"event": self.sample.event, "censoring": self.scheme} if self.scheme else {}
        if self.sample.kind == "interval":
            time = iwjax.Sample.interval(time, self.sample.upper, self.sample.weights)
            del design["event"]
        elif self.sample.weighted:
            design["weights"] = self.sample.weights
        if self.sample.causes:
            design["cause"] = self.sample.cause
        return iwjax.fit(time, **design | self.arguments | changes)

    def loglik(self, params):
        """Returns the sample's log-likelihood, computed without iwjax."""
        params = self.options.get("fixed", {}) | params
        rate = params.pop("censoring_rate", None)
        total = self.likelihood(self.law(**params), self.sample)
        if rate is not None:
            leaving = iwjax.Sample.right_censored(self.sample.time, ~self.sample.event)
            total += censored_loglik(stats.expon(scale=1 / rate), leaving)
        return total


def lifetime(family, law, shape=2.0, **more):
    return Model(family, {"shape": shape, "scale": 1.5}, scipy_law(law), **more)


OWN = iwjax.define_family(
    "own", lambda x, shape, scale: -((x / scale) ** -shape), {"shape": (0, inf), "scale": (0, inf)}
)
MODELS = {
    "inverse-weibull": Model(),
    "weibull": lifetime(distributions.Weibull, stats.weibull_min),
    "log-logistic": lifetime(distributions.LogLogistic, stats.fisk),
    "log-normal": lifetime(distributions.LogNormal, stats.lognorm, 0.5),
    "gamma": lifetime(distributions.Gamma, stats.gamma),
    "inverse-gamma": lifetime(distributions.InverseGamma, stats.invgamma),
    "inverse-gaussian": lifetime(distributions.InverseGaussian, stats.invgauss),
    "birnbaum-saunders": lifetime(distributions.BirnbaumSaunders, stats.fatiguelife, 0.5),
    "pareto": lifetime(distributions.Pareto, stats.genpareto, 0.5),
    "exponential": Model(
        distributions.Exponential, {"scale": 1.5}, lambda scale: stats.expon(0, scale)
    ),
    "cubic-hazard": Model(
        distributions.CubicHazard, {"c1": 1.0, "c2": 0.3, "c3": 0.3}, cubic_law, varied="c1"
    ),
    "gev": Model(
        distributions.GEV,
        {"loc": -1.0, "scale": 1.5, "xi": 0.1},
        lambda loc, scale, xi: stats.genextreme(-xi, loc, scale),
    ),
    "gumbel": Model(distributions.Gumbel, {"loc": -1.0, "scale": 1.5}, stats.gumbel_r),
    "define_family": Model(OWN),
    "cure": Model(
        iwjax.cure("weibull"),
        {"shape": 2.0, "scale": 1.5, "cure": 0.3},
        cure_law,
        censoring.TypeI(4.0),
        cause=r"cure\(weibull\)",
    ),
    "mixture": Model(
        iwjax.mixture("inverse-weibull", "weibull"),
        {"shape_1": 5.0, "scale_1": 0.5, "shape_2": 4.0, "scale_2": 3.0, "weight_1": 0.45},
        mixture_law,
        cause="mixture",
        varied="scale_2",
    ),
    "competing": Model(
        iwjax.competing(a="inverse-weibull", b="weibull"),
        {"shape_a": 2.0, "scale_a": 1.5, "shape_b": 3.0, "scale_b": 2.0},
        competing_law,
        cause="competing",
        varied="scale_b",
        likelihood=causes_loglik,
    ),
    'loc="free"': Model(
        truth={"shape": 2.0, "scale": 1.5, "loc": 2.0}, options={"loc": "free"}, cause=r"\bloc\b"
    ),
    "fixed": Model(options={"fixed": {"shape": 2.0}}, cause="fixed"),
    'censoring="exponential"': Model(
        scheme=censoring.Exponential(0.2),
        options={"censoring": "exponential"},
        cause="'exponential'|Type II",
    ),
    "Exponential": Model(scheme=censoring.Exponential(0.2), cause="Type II"),
    "TypeI": Model(scheme=censoring.TypeI(3.0), cause="Type II"),
    "TypeII": Model(scheme=censoring.TypeII(48)),
    "Hybrid": Model(scheme=censoring.Hybrid(48, 3.0), cause="Type II"),
    "Progressive": Model(scheme=censoring.Progressive(REMOVALS)),
    "AdaptiveProgressive": Model(
        scheme=censoring.AdaptiveProgressive(REMOVALS, 2.0), cause="Type II"
    ),
    "HybridII": Model(scheme=censoring.HybridII(40, 3.0), cause="Type II"),
    "UnifiedHybrid": Model(scheme=censoring.UnifiedHybrid(40, 48, 2.0, 3.0), cause="Type II"),
    "ProgressiveHybrid": Model(scheme=censoring.ProgressiveHybrid(REMOVALS, 3.0), cause="Type II"),
    "FirstFailure": Model(scheme=censoring.FirstFailure(2, REMOVALS), cause="FirstFailure"),
    "Inspections": Model(
        scheme=censoring.Inspections([1.1, 1.5, 2.0, 3.0], [0.1, 0.1, 0.1]),
        cause="Inspections|Type II|interval-censored",
    ),
    "RankedSets": Model(
        scheme=censoring.RankedSets(4), cause="RankedSets|ranked-sets", likelihood=ranked_loglik
    ),
    "define_scheme": Model(scheme=iwjax.define_scheme("own", own_type_ii), cause="own|Type II"),
    "Records": Model(
        scheme=censoring.Records("lower"), cause="[Rr]ecords", likelihood=records_loglik
    ),
}


def floats(params):
    return {name: float(value) for name, value in params.items()}


def moved(params, name, step):
    return params | {name: params[name] + step}


def assert_is_the_maximum(fit, loglik):
    """Asserts that the fit reports the function `loglik`, and rests on a peak of it."""
    best = floats(fit.params)
    assert fit.status == iwjax.Status.OK
    assert fit.loglik == pytest.approx(loglik(best), rel=1e-9)
    for name in best:
        assert max(loglik(moved(best, name, step)) for step in (-STEP, STEP)) < loglik(best), name


def check_fit(model):
    assert_is_the_maximum(model.fit, model.loglik)
    best = floats(model.fit.params)
    ratio = 2 * (model.loglik(best) - model.loglik(best | model.truth))
    assert 0 < ratio < stats.chi2.ppf(0.999, len(best)), "the truth lies far from the estimate"


def check_regress(model):
    name = model.varied
    fit = iwjax.regress(model.sample, {"load": LOAD}, **model.arguments, **{name: "load"})

    def loglik(params):
        constant = {key: value for key, value in params.items() if ":" not in key}
        linear = params[f"{name}:Intercept"] + params[f"{name}:load"] * LOAD
        return model.loglik(constant | {name: np.exp(linear)})

    assert_is_the_maximum(fit, loglik)


def check_wald(model):
    """Checks the Wald interval against the curvature of the independent log-likelihood."""
    best = floats(model.fit.params)

    def slope(params, name):
        up, down = (model.loglik(moved(params, name, step)) for step in (STEP, -STEP))
        return (up - down) / (2 * STEP)

    information = [
        [
            (slope(moved(best, a, -STEP), b) - slope(moved(best, a, STEP), b)) / (2 * STEP)
            for a in best
        ]
        for b in best
    ]
    margins = stats.norm.ppf(0.975) * np.sqrt(np.diag(np.linalg.inv(information)))
    found = iwjax.confint(model.fit, "wald", transform="none")
    for (name, estimate), margin in zip(best.items(), margins, strict=True):
        low, high = found[name]
        assert (estimate - low, high - estimate) == pytest.approx((margin, margin), rel=1e-3), name


def check_interval(model, method="auto"):
    found = iwjax.confint(model.fit, method, 0.9, RESAMPLES)
    for name, estimate in model.fit.params.items():
        low, high = found[name]
        assert low < estimate < high
        assert 2 < (high - low) / model.fit.stderr[name] < 8, name  # 3.3 in a large sample


def check_gof(model):
    test = iwjax.gof(model.fit, n_resamples=RESAMPLES)
    for name, statistic in test.statistic.items():
        assert 0 < statistic < np.nanmax(test.null_distribution[name]), "the truth is rejected"
        assert 1 / (1 + RESAMPLES) < test.pvalue[name] <= 1
    if model.scheme is None:
        law = model.law(**floats(model.fit.params | model.fit.fixed))
        assert test.statistic["ks"] == pytest.approx(stats.kstest(model.sample.time, law.cdf)[0])


def check_lr_test(model):
    """Tests the true value of the first parameter."""
    name = next(iter(model.fit.params))
    known = {name: model.truth[name]}
    smaller = model.refit(model.sample.time, fixed=model.fit.fixed | known)
    test = iwjax.lr_test(smaller, model.fit, n_resamples=RESAMPLES)
    gain = model.loglik(floats(model.fit.params)) - model.loglik(floats(smaller.params) | known)
    assert (test.df, test.statistic) == (1, pytest.approx(2 * gain))
    asymptotic = stats.chi2.sf(2 * gain, 1)
    assert test.pvalue == pytest.approx(asymptotic, abs=0.25)  # three Monte Carlo errors


def check_jit(model):
    assert floats(model.traced[1]) == pytest.approx(floats(model.fit.params), rel=1e-8)


def check_grad(model):
    time = model.sample.time
    direction = np.sin(time - time.max())  # it keeps ties and the test's end, so the scheme holds
    free = {}
    if model.sample.kind == "interval":  # no inspection can move
        direction, free = direction * time, {"censoring": None}
    up, down = (
        sum(model.refit(time + h * direction, **free).params.values()) for h in (1e-5, -1e-5)
    )
    assert model.traced[0] @ direction == pytest.approx((up - down) / 2e-5, rel=1e-4)


def check_plots(model):
    params = floats(model.fit.params | model.fit.fixed)
    params.pop("censoring_rate", None)
    axes = iwjax.plot.cdf(model.fit, band=None, ax=Figure().subplots())
    lines = [line.get_data() for line in axes.lines if len(line.get_xdata()) > 10]
    assert any(np.allclose(y, model.law(**params).cdf(np.asarray(x))) for x, y in lines)


def check_report(model):
    """Checks that the verdict and the page give each estimate."""
    infinite = pytest.warns(iwjax.IwjaxWarning, match="quantiles beyond that share are inf")
    with infinite if "cure" in model.truth else contextlib.nullcontext():
        report = model.fit.report(rivals=[], ci="wald", n_resamples=RESAMPLES)
    report.save("report.html")
    page = Path("report.html").read_text("utf-8")
    # The verdict leaves the many parameters of components to the page's table.
    for text in (page,) if model.family.stems else (report.verdict, page):
        numbers = np.array(re.findall(r"-?\d+\.\d+", text), float)
        for name in model.truth.keys() & model.fit.params.keys():
            error = abs(numbers - model.fit.params[name]).min()
            assert error < 0.06 * model.fit.stderr[name], name  # rounded to the error's two digits


def check_study(model):
    """Checks that a study's one replicate, which is the model's sample, gets the same fit."""
    options = {name: value for name, value in model.options.items() if name != "censoring"}
    study = iwjax.Study(
        replicates=1,
        block_size=1,
        seed=1,
        n=N,
        truth=model.family(**model.truth),
        censoring=model.scheme or "none",
        family=model.family,
        methods=[{"method": "mle", **options}],
        keep_estimates=True,
    )
    first = study.run("study").estimates()
    found = dict(zip(first.target, first.estimate, strict=True))
    expected = floats(model.fit.params)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-6)


def check_command(model):
    """Runs `iwjax fit`, and raises its refusal as the error that Python would raise."""
    columns = {"time": model.sample.time, "event": model.sample.event.astype(int)}
    if model.sample.kind == "interval":
        columns = {"lower": model.sample.lower, "upper": model.sample.upper}
    if model.sample.weighted:
        columns["count"] = model.sample.weights.astype(int)
    command = ["fit", "data.csv", *model.flags, "--ci=wald", "--json"]
    if model.sample.causes:
        columns["mode"] = np.array(model.sample.causes)[model.sample.cause - 1]
        command.append("--cause=mode")
    pd.DataFrame(columns).to_csv("data.csv", index=False)
    done = CliRunner().invoke(app, command, catch_exceptions=False)
    if done.exit_code:
        message = done.stderr.splitlines()[-1]
        assert (done.exit_code, done.stdout) == (2, "")
        assert message.startswith("Error: ")
        raise iwjax.DataError(message)
    found = json.loads(done.stdout)
    assert found["family"] == model.family.name
    assert found["loglik"] == pytest.approx(model.fit.loglik, rel=1e-9)
    assert found["params"] == pytest.approx(floats(model.fit.params), rel=1e-8)
    assert found["stderr"] == pytest.approx(floats(model.fit.stderr), rel=1e-6)


def check_compare(model):
    table = iwjax.compare(model.sample, [model.family], n_resamples=0, **model.options)
    assert table.loglik.item() == pytest.approx(model.loglik(floats(model.fit.params)), rel=1e-9)


def check_posterior(model):
    """Checks the median of the shape against a sum over a grid, under the reference prior."""
    found = iwjax.posterior(model.sample, **model.arguments).median["shape"]
    spread = np.exp(np.linspace(-1.4, 1.4, 161))  # even in the logarithms, where the prior is flat
    shapes, scales = (model.fit.params[name] * spread for name in ("shape", "scale"))
    law = model.law(shapes[:, None, None], scales[:, None])
    with np.errstate(all="ignore"):  # far out, a density underflows
        logliks = np.nan_to_num(model.likelihood(law, model.sample), nan=-inf, posinf=-inf)
    mass = np.exp(logliks - logliks.max()).sum(axis=1)
    assert np.interp(found, shapes, (mass.cumsum() - mass / 2) / mass.sum()) == pytest.approx(
        0.5, abs=0.005
    )


def check_mcmc(model):
    """Checks Stein's identity, E[g·(log density)' + g'] = 0, with a g that is 0 on the bounds."""
    import arviz

    centre = floats(model.fit.params)

    def prior(params):
        return -sum((params[name] - x) ** 2 for name, x in centre.items()) / 0.1

    draws = iwjax.mcmc(model.fit, prior, chains=2, warmup=300).draws
    points = [dict(zip(draws, x, strict=True)) for x in np.reshape([*draws.values()], (-1, 2000)).T]
    name, terms = model.varied, []
    for point in points[::4]:
        up, down = (point | {name: point[name] * (1 + way * 1e-7)} for way in (1, -1))
        terms.append((model.loglik(up) + prior(up) - model.loglik(down) - prior(down)) / 2e-7 + 1)
    assert abs(np.mean(terms)) < 4 * arviz.mcse(np.reshape(terms, (2, -1)))


USES = {
    "fit": check_fit,
    "regress": check_regress,
    "confint": check_interval,
    "wald": check_wald,
    "exact": partial(check_interval, method="exact"),
    "gof": check_gof,
    "lr_test": check_lr_test,
    "compare": check_compare,
    "posterior": check_posterior,
    "mcmc": check_mcmc,
    "jit": check_jit,
    "grad": check_grad,
    "plot.cdf": check_plots,
    "report": check_report,
    "Study": check_study,
    "iwjax fit": check_command,
}


MANUAL = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
SECTION = MANUAL.partition("## What works with what")[2].partition("\n## ")[0]


def manual_table():
    """Returns the manual's answer, "yes", "no" or "–", for each pair of a model and a use."""
    header, _, *rows = (line.split("|")[1:-1] for line in re.findall(r"(?m)^\|.*", SECTION))
    pairs = [
        ((model, use), answer.strip())
        for models, *answers in rows
        for model in re.findall("`(.+?)`", models)
        for uses, answer in zip(header[1:], answers, strict=True)
        for use in re.findall("`(.+?)`", uses)
    ]
    assert len(pairs) == len(dict(pairs)), "the table names a model or a use twice"
    return dict(pairs)


TABLE = manual_table()
# The dearest uses are tried on one model of each of the table's rows, the first that it names.
DEAREST = {"confint", "report"}
LEADERS = re.findall(r"(?m)^\|[^|`]*`(.+?)`", SECTION)
CELLS = [(name, use) for name in MODELS for use in USES if name in LEADERS or use not in DEAREST]
# Chains are dearer still, and tests/inference/bayes holds those of most rows to exact posteriors.
SAMPLED = {"define_family", "competing", "Inspections", "RankedSets"}
CELLS = [(name, use) for name, use in CELLS if use != "mcmc" or name in SAMPLED]


def test_the_table_has_each_model_and_use():
    assert set(TABLE) == {(model, use) for model in MODELS for use in USES}
    assert set(TABLE.values()) == {"yes", "no", "–"}


def test_every_family_and_scheme_has_a_row():
    families = {model.family.name.partition("(")[0] for model in MODELS.values()}
    assert {*registry.FAMILIES, *registry.COMPOSITES} <= families
    assert set(registry.SCHEMES) <= {model.scheme.name for model in MODELS.values() if model.scheme}


@pytest.mark.slow_except(
    *(f"TypeII-{use}" for use in ("fit", "regress", "confint", "gof", "plot.cdf", "iwjax fit")),
    *(f"gev-{use}" for use in ("fit", "wald", "exact", "posterior", "plot.cdf", "iwjax fit")),
    *(f"fixed-{use}" for use in ("fit", "regress", "jit", "grad", "iwjax fit")),
    "define_family-iwjax fit",
)
@pytest.mark.parametrize(("name", "use"), CELLS)
def test_each_use_works_or_refuses_as_the_table_says(name, use, tmp_path):
    model, check = MODELS[name], USES[use]
    with contextlib.chdir(tmp_path):
        if TABLE[name, use] == "yes":
            check(model)
        elif TABLE[name, use] == "no":
            with pytest.raises(iwjax.IwjaxError, match=model.cause or model.family.name):
                check(model)
        else:
            keywords = "|".join(model.arguments)
            with pytest.raises(TypeError, match=f"unexpected keyword argument '({keywords})'"):
                check(model)
