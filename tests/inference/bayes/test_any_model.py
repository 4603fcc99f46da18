"""Posteriors of other families, designs and regressions, against grids that SciPy fills."""

import functools
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import iwjax
from iwjax import DataError, FitError, IwjaxWarning, censoring, priors
from tests.bayes_oracles import Midpoints

REPAIR = iwjax.datasets.load("repair").time
MOTORS, TEMP = iwjax.datasets.load("motorettes"), iwjax.datasets.covariates("motorettes")
mcmc = functools.partial(iwjax.mcmc, chains=2, warmup=300)
RECORDS = np.array([9.0, 4.0, 2.5, 2.1, 1.4, 1.2, 0.95])


def entered_late(family, units=slice(None)):
    time, entry = 1 + stats.weibull_min(2, 0, 3).ppf(np.arange(1, 41) / 41), np.zeros(40)
    entry[units] = 1
    return iwjax.fit(time, entry=entry, family=family)


def assert_means(chains, expected):
    for name, value in expected.items():
        assert chains.mean[name] == pytest.approx(value, abs=4 * chains.mcse[name]), name


def assert_ends(chains, name, expected):
    import arviz

    for p, found, value in zip((0.025, 0.975), chains.interval()[name], expected, strict=True):
        error = arviz.mcse(chains.draws[name], method="quantile", prob=p)
        assert found == pytest.approx(value, abs=4 * error), name


@pytest.mark.slow
def test_a_fit_has_the_posterior_that_quadrature_finds():
    of = {"survival": lambda dist: dist.sf(2.0), "life": lambda dist: dist.mean()}
    chains, post = mcmc(iwjax.fit(REPAIR), of=of), iwjax.posterior(REPAIR, of=of)
    assert_means(chains, {name: post.mean[name] for name in ("shape", "survival")})
    for name in ("shape", "scale", "survival"):
        assert_ends(chains, name, post.interval()[name])
    assert chains.mean["scale"] == chains.mean["life"] == np.inf
    assert np.isnan(chains.mcse["scale"])
    assert "shape_range" in str(chains)


@pytest.mark.slow
def test_the_gamma_family_under_a_prior_of_ones_own():
    x, event = REPAIR[::3].clip(max=8), REPAIR[::3] < 8

    def prior(shape, scale, xp=np):
        return -((xp.log(scale) - shape) ** 2) - shape

    def log_density(shape, scale):
        law = stats.gamma(shape[..., None], 0, scale[..., None])
        return np.where(event, law.logpdf(x), law.logsf(x)).sum(-1) + prior(shape, scale)

    grid, fit = (
        Midpoints(log_density, (0.1, 6), (0.3, 80), 200),
        iwjax.fit(x, event=event, family="gamma"),
    )
    chains = mcmc(fit, lambda params, xp=jnp: prior(**params, xp=xp))
    assert_means(chains, {"shape": grid.mean(grid.shape), "scale": grid.mean(grid.scale)})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The draws may not represent the posterior. some transitions")
def test_records_by_nuts_and_by_quadrature():
    """Seven records make a funnel, in which one transition in a thousand or two diverges."""

    def log_density(shape, scale):
        hazards = (RECORDS / scale[..., None]) ** -shape[..., None]  # each is -log F
        loglik = np.log(shape[..., None] * hazards / RECORDS).sum(-1) - hazards[..., -1]
        return loglik + stats.gamma.logpdf(shape, 2) + stats.gamma.logpdf(scale, 3, 0, 2)

    grid, prior = (
        Midpoints(log_density, (0.02, 12), (0.02, 70), 1000),
        priors.gamma((2, 1), (3, 0.5)),
    )
    exact = {"shape": grid.mean(grid.shape), "scale": grid.mean(grid.scale)}
    fit = iwjax.fit(RECORDS, censoring=censoring.Records("lower"))
    assert_means(chains := mcmc(fit, prior), exact)
    assert chains.divergences <= 10
    post = iwjax.posterior(fit.data, prior)
    assert post.mean == pytest.approx(exact, rel=1e-4)
    assert grid.cdf("scale", post.quantile(0.9)["scale"]) == pytest.approx(0.9, abs=1e-4)
    with pytest.raises(DataError, match="spacings would ignore"):
        iwjax.posterior(fit.data, objective="spacings")


@pytest.mark.slow
def test_a_likelihood_of_ones_own_needs_its_fit():
    def draw(dist, n, key):  # the first failure of each pair
        return iwjax.Sample(dist.sample((2, n), key).min(0))

    def loglik(dist, sample):
        return jnp.log(2 * dist.hazard(sample.time)) + 2 * dist.logsf(sample.time)

    scheme = iwjax.define_scheme("pairs", draw, loglik)
    sample = iwjax.draw(iwjax.InverseWeibull(2, 3), 15, censoring=scheme)
    with pytest.raises(DataError, match=r"mcmc\(iwjax.fit"):
        iwjax.posterior(sample)
    post = iwjax.posterior(np.tile(sample.time, 2), event=np.arange(30) < 15)
    assert_means(mcmc(iwjax.fit(sample)), {"shape": post.mean["shape"]})


@pytest.mark.slow
def test_a_log_normal_regression_has_students_law():
    """Under the reference prior, coefficients and predictions have the classical intervals."""
    rng = np.random.default_rng(0)
    year = rng.uniform(1990, 2020, 12)
    logs = 0.05 * (year - 2000) + 0.3 * rng.normal(size=12)
    fit = iwjax.regress(np.exp(logs), {"year": year}, scale="year", family="log-normal")
    chains = mcmc(fit, of={"mid": lambda dist: jnp.log(dist.median())[0]}, at={"year": 0})
    line, t = stats.linregress(year, logs), stats.t.ppf([0.025, 0.975], 10)
    assert_ends(chains, "scale:year", line.slope + t * line.stderr)
    for name in ("scale:Intercept", "mid"):
        assert_ends(chains, name, line.intercept + t * line.intercept_stderr)
    squares = ((logs - line.intercept - line.slope * year) ** 2).sum()
    assert_ends(chains, "shape", np.sqrt(squares / stats.chi2.isf([0.025, 0.975], 10)))
    assert_means(chains, {"scale:year": line.slope})


@pytest.mark.slow
def test_a_fixed_shape_and_a_censoring_rate_have_gamma_laws_in_a_batch():
    time = np.stack([REPAIR[::2], 1e80 * REPAIR[1::2], REPAIR[::2]])
    event = np.arange(23) % np.array([[4], [3], [1]]) > 0
    event[2] = True
    options = {"family": "weibull", "fixed": {"shape": 1}, "censoring": "exponential"}
    with pytest.warns(IwjaxWarning, match="1 of 3 samples failed.*improper"):
        chains = mcmc(iwjax.fit(time, event=event, **options))
    assert chains.ok.tolist() == [True, True, False]  # with nothing censored, 1/rate is improper
    total, failures = time[:2].sum(-1), event[:2].sum(-1)
    exact = {"scale": total / (failures - 1), "censoring_rate": (23 - failures) / total}
    for name, value in exact.items():
        assert (abs(chains.mean[name][:2] - value) < 4 * chains.mcse[name][:2]).all()
        assert np.isnan(chains.draws[name][2]).all()


@pytest.mark.slow
def test_a_cure_whose_estimate_rests_on_its_bound():
    """With nothing censored the likelihood has the factor (1 - cure)^n."""
    fit = iwjax.fit(REPAIR[::2], family="cure(weibull)")
    assert fit.params["cure"] == 0
    chains = mcmc(fit, priors.gamma((2, 1), (2, 1)))
    assert_means(pickle.loads(pickle.dumps(chains)), {"cure": 1 / 25})
    assert_ends(chains, "cure", stats.beta.ppf([0.025, 0.975], 1, 24))


@pytest.mark.slow
def test_a_free_loc_against_a_sum_over_it():
    x = 4 + 2 * np.random.default_rng(3).weibull(2.0, 40) ** -1
    chains = mcmc(iwjax.fit(x, loc="free", min_loc=1.0))
    # With the scale integrated out, p(shape, loc) ∝ shape^(n - 2)·Π y^-(shape + 1)/(Σ y^-shape)^n.
    loc, shape = np.linspace(1, x.min(), 801)[1::2], np.linspace(0.1, 16, 401)[:, None]
    logs = np.log(x - loc[:, None])
    log_density = 38 * np.log(shape) - (shape + 1) * logs.sum(1)
    weight = special.softmax(log_density - 40 * special.logsumexp(-shape[..., None] * logs, -1))
    assert_means(chains, {"loc": (weight * loc).sum(), "shape": (weight * shape).sum()})
    assert chains.mean["scale"] == np.inf


@pytest.mark.slow
def test_the_gev_against_a_grid():
    x = iwjax.datasets.load("portpirie").time[:30]
    spans = (3.6, 4.2), (0.08, 0.5), (-0.7, 0.8)
    loc, scale, xi = np.meshgrid(*(np.linspace(*ends, 50) for ends in spans), sparse=True)
    loglik = sum(stats.genextreme.logpdf(each, -xi, loc, scale) for each in x)
    weight = special.softmax(loglik - np.log(scale) - 8 * xi**2)
    chains = mcmc(
        iwjax.fit(x, family="gev"), lambda params: -jnp.log(params["scale"]) - 8 * params["xi"] ** 2
    )
    exact = {"loc": loc, "scale": scale, "xi": xi}
    assert_means(chains, {name: (weight * each).sum() for name, each in exact.items()})


@pytest.mark.slow
def test_a_batch_in_float32():
    parts = [REPAIR[::2], REPAIR[::3]]
    data = jnp.asarray([np.resize(each, 23) for each in parts], np.float32)
    weights = jnp.asarray([np.arange(23) < len(each) for each in parts], np.float32)
    of = {"survival": lambda dist: dist.sf(2.0)}
    chains = mcmc(iwjax.fit(data, weights=weights), of=of)
    assert chains.mean["survival"].dtype == np.float32
    exact = iwjax.posterior(parts, of=of).mean["survival"]
    assert (abs(chains.mean["survival"] - exact) < 4 * chains.mcse["survival"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "prior", "cause"),
    [
        (lambda: iwjax.fit([1.0, 2, 2, 2], event=[1, 0, 0, 0], family="weibull"), "reference", ""),
        # At shapes below 1/n the likelihood falls more slowly than 1/scale.
        (lambda: iwjax.fit(REPAIR, family="weibull"), lambda params: 0.0, ""),
        (lambda: iwjax.fit(REPAIR, loc="free", min_loc=-np.inf), "reference", ""),
        (lambda: iwjax.fit(np.append(REPAIR, REPAIR.min()), loc="free"), "reference", "tied"),
        (
            lambda: iwjax.fit(REPAIR, family="cure(weibull)"),
            lambda p: -jnp.log(p["cure"]) - p["shape"] - p["scale"],
            "",
        ),
        # Beyond the entry these near a Pareto as the scale falls, so the likelihood stays level.
        (lambda: entered_late("weibull"), "reference", ""),
        (lambda: entered_late("weibull"), priors.gamma(shape=(1, 1)), ""),
        (lambda: entered_late("log-normal"), "reference", ""),
    ],
    ids=[
        "one failure",
        "flat",
        "no least loc",
        "tied",
        "1/cure",
        "late",
        "late, 1",
        "normal",
    ],
)
def test_an_improper_posterior_is_refused(make, prior, cause):
    with pytest.raises(FitError, match=f"improper.*{cause}"):
        mcmc(make(), prior)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("units", "prior"),
    [
        (slice(20, None), "reference"),
        (slice(None), priors.gamma(shape=(2, 1))),
        (slice(None), priors.gamma(scale=(0.001, 0.001))),
    ],
    ids=["some late", "on the shape", "on the scale"],
)
def test_late_entry_may_leave_a_proper_posterior(units, prior):
    fit = entered_late("weibull", units)
    found = mcmc(fit, prior).median["shape"]
    assert found == pytest.approx(fit.params["shape"], abs=fit.stderr["shape"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"event": REPAIR > 0}, "fit already decides event"),
        ({"loc": "free"}, "fit already decides loc"),
        ({"nan_policy": "omit"}, "fit already decides nan_policy"),
        ({"objective": "spacings"}, "uses its likelihood"),
        ({"loc_prior": lambda loc: 0.0}, "part of prior"),
        ({"at": {"temp": 1}}, "needs a fit from iwjax.regress"),
        ({"prior": lambda params: params["rate"]}, "asks for 'rate'.*are 'shape', 'scale'"),
        ({"prior": lambda params: np.log(params["shape"])}, "not NumPy"),
        ({"prior": lambda params: jnp.ones(2)}, "one number"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(DataError, match=words):
        mcmc(iwjax.fit(REPAIR), **options)


@pytest.mark.slow
def test_a_model_asks_for_the_prior_that_it_needs():
    regressed = iwjax.regress(MOTORS, TEMP, scale="temp")
    for fit, prior, words in (
        (iwjax.fit(REPAIR, family="gamma"), "reference", "no reference prior. Give iwjax.priors"),
        (iwjax.fit(REPAIR, family="gev"), priors.gamma(scale=(1, 1)), "says nothing of xi"),
        (regressed, priors.gamma(scale=(1, 1)), "on the scale.*'scale:temp'"),
        (
            iwjax.regress(MOTORS, TEMP, scale="temp", cluster=np.arange(40) // 2),
            "reference",
            "clus",
        ),
        (iwjax.fit_curve(REPAIR[::9], np.linspace(0.1, 0.9, 6)), "reference", "no sample"),
    ):
        with pytest.raises(DataError, match=words):
            mcmc(fit, prior)


@pytest.mark.slow
def test_quadrature_takes_a_prior_of_either_form():
    found = iwjax.posterior(REPAIR, lambda params: -params["shape"] - 2 * params["scale"]).mean
    assert found == pytest.approx(iwjax.posterior(REPAIR, priors.gamma((1, 1), (1, 2))).mean, 1e-5)
