import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import iwjax
from iwjax import IwjaxWarning
from iwjax.inference.bayes.integrands import quantities_of
from iwjax.studies.design.bayes_method import Bayes, sharing_a_posterior
from iwjax.studies.simulation.bayes_procedures import QuadratureProcedure
from iwjax.studies.storage.record import difference, rebuild, record
from tests.bayes_oracles import Midpoints

TRUTH = {"shape": 1.5, "scale": 2.0}


@pytest.mark.slow
def test_credible_intervals_from_spacings_under_censoring():
    method = {"method": "bayes", "estimate": "mean", "objective": "spacings", "name": "spaced"}
    censoring = iwjax.censoring.TypeII(6)
    design = {"truth": TRUTH, "n": 8, "censoring": censoring, "methods": method}
    study = iwjax.Study(replicates=1, intervals=["auto", "hpd"], keep_estimates=True, **design)
    with pytest.warns(IwjaxWarning, match="is infinite.*scale by spaced"):
        table = iwjax.simulate(study).fillna({"interval": ""})
    found = table.set_index(["interval", "target", "measure"])["value"]

    # With z = shape·log x - offset, the reference prior is d(log shape)·d(offset)/shape.
    sample = study.sample(0)
    logs = np.log(np.sort(sample.time[sample.event]))
    edges = np.linspace(-7, 3, 2001) - np.log(logs.std())
    shape, offset = np.exp(edges[1:] / 2 + edges[:-1] / 2), np.linspace(-9, 4, 200)
    cdf = np.exp(-np.exp(offset[:, None] - shape[:, None, None] * (logs - logs[0])))
    product = np.diff(cdf, prepend=0, append=1).prod(-1) * (1 - cdf[..., -1]) ** 2
    with np.errstate(divide="ignore"):
        weight = special.softmax(np.log(product.sum(1) / shape))
    assert found["", "shape", "mean"] == pytest.approx(weight @ shape, rel=1e-5)
    assert found["", "scale", "mean"] == np.inf

    # An error of 1e-4 in the upper tail's probability would be about 6e-4 of the length.
    def length(below):
        ends = np.interp([below, below + 0.95], np.append(0, weight.cumsum()), edges)
        return np.diff(np.exp(ends), axis=0)[0]

    assert found["equal-tailed", "shape", "length"] == pytest.approx(length(0.025), rel=3e-4)
    shortest = length(np.linspace(0, 0.05, 500)).min()
    assert found["hpd", "shape", "length"] == pytest.approx(shortest, rel=3e-4)


def test_a_prior_is_stored_exactly_however_it_was_given():
    constants = {"shape": [2, 1 / 3], "power": [3, 1e-7]}
    priors = constants, iwjax.priors.gamma(**constants)
    methods = [{"method": "bayes", "estimate": "linex", "c": 1, "prior": each} for each in priors]
    first, second = (
        record(iwjax.Study(replicates=1, truth=TRUTH, n=8, methods=m)) for m in methods
    )
    assert first["methods"][0]["prior"] == "gamma(shape=(2, 0.3333333333333333), power=(3, 1e-07))"
    assert difference(first, second) is None
    assert difference(first, record(rebuild(first, replicates=1))) is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimate": "linex"}, "needs a finite number c"),
        ({"lindley": True}, "goes with the estimate 'median'"),
        ({"prior": {"shap": [1, 1]}}, "Did you mean 'shape'"),
        ({"prior": 3}, "gamma constants"),
        ({"prior": {"shape_range": [2, 1]}}, "shape_range must be a pair"),
        ({"prior": lambda params: params["xi"]}, "asks for 'xi'.*'shape', 'scale'"),
        ({"family": "gamma"}, "gamma family has no reference prior"),
        ({"family": "weibull", "estimate": "mode"}, "'mode' needs quadrature"),
        ({"loc": "free", "estimate": "mean", "lindley": True}, "lindley needs quadrature"),
        ({"fixed": {"shape": 2}, "objective": "spacings"}, "'spacings' needs quadrature"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(iwjax.DataError, match=words):
        iwjax.Study(replicates=1, truth=TRUTH, n=8, methods={"method": "bayes"} | options)


@pytest.mark.slow
def test_lindleys_linex_estimate_traces_with_its_constant_compiled_in(x64):
    method, sample = Bayes("linex", c=1, lindley=True), iwjax.Sample.complete(np.arange(1.0, 9))
    procedure = QuadratureProcedure("bayes", quantities_of(None), (), (0.95,), ())
    summary = functools.partial(procedure.summarise, [method])
    assert jax.eval_shape(summary, sample, {"loc": np.zeros(())}, None)[0][0].shape == (2,)


LOSSES = {"median": None, "mean": None, "linex": 1.0, "general-entropy": 1.0}
ENDS = [f"{kind}_{end}" for kind in ("equal-tailed", "hpd") for end in ("low", "high")]
# In posterior standard deviations, the errors that the manual states. Tests allow four of them.
ERRORS = dict.fromkeys(LOSSES, 0.025) | dict(zip(ENDS, (0.06, 0.06, 0.08, 0.08), strict=True))


def summaries(study, out=None):
    """Returns the estimates and the intervals' ends, by target and replicate."""
    found = study.run(out).estimates().set_index(["target", "replicate"])
    ends = found.loc[found.method == "median", ENDS]
    return ends.join(found.pivot(columns="method", values="estimate")).sort_index()


def under_each_loss(prior, **design):
    methods = [
        {"method": "bayes", "name": name, "estimate": name, "c": c, "prior": prior}
        for name, c in LOSSES.items()
    ]
    return iwjax.Study(
        methods=methods, intervals=["equal-tailed", "hpd"], keep_estimates=True, **design
    )


@pytest.mark.slow
def test_importance_sampling_agrees_with_quadrature():
    """A user's copy of the inverse Weibull has no quadrature, but the same posterior."""
    ranges = dict.fromkeys(TRUTH, (0, np.inf))
    own = iwjax.define_family("copy", lambda x, shape, scale: -((x / scale) ** -shape), ranges)
    prior = iwjax.priors.gamma((2, 1), power=(1, 1), shape_range=(0.5, 20))
    of = {"b10": lambda dist: dist.scale * np.log(10) ** (-1 / dist.shape)}
    design = {"truth": TRUTH, "n": 20, "censoring": "type-ii(14)", "family": own, "of": of}
    study = under_each_loss(prior, replicates=32, **design)
    found = summaries(study)

    post = iwjax.posterior(
        iwjax.draw(iwjax.InverseWeibull(**TRUTH), 20, 32, "type-ii(14)"), prior, of=of
    )
    points = post.median, post.mean, post.linex(1), post.general_entropy(1)
    for target, draws in post.draws().items():
        exact = [each[target] for each in points]
        exact += [*post.interval()[target], *post.interval(kind="hpd")[target]]
        for (name, stated), values in zip(ERRORS.items(), exact, strict=True):
            errors = (found.loc[target, name].to_numpy() - values) / draws.std(-1)
            # The root of a mean of 32 squares has a relative error of an eighth.
            assert np.sqrt(np.mean(errors**2)) < stated * (1 + 3 / 8), (target, name)


@pytest.mark.slow
def test_importance_sampling_of_a_regression_agrees_with_nuts():
    import arviz

    def prior(params):
        slope, shape = params["scale:x"], params["shape"]
        return jnp.log(shape) - shape - slope**2 / 2 - params["scale:Intercept"] ** 2 / 8

    truth, x = {"shape": 2.0, "scale:Intercept": 1.0, "scale:x": -0.5}, [0.0, 1.0, 3.0]
    of, at = {"survival": lambda dist: dist.sf(2.0)}, {"x": 0.5}
    design = {"covariates": {"x": x}, "formulas": {"scale": "x"}, "of": of, "at": at}
    methods = [
        {"method": "bayes", "name": e, "estimate": e, "prior": prior} for e in ("median", "mean")
    ]
    design |= {"methods": methods, "intervals": ["equal-tailed", "hpd"], "keep_estimates": True}
    study = iwjax.Study(replicates=1, truth=truth, n=18, censoring="type-i(3)", **design)
    found, sample = summaries(study), study.sample(0)
    fit = iwjax.regress(sample.time, {"x": x * 6}, event=sample.event, scale="x")
    chains = iwjax.mcmc(fit, prior, of=of, at=at, draws=4000)
    for name, draws in chains.draws.items():
        row = found.loc["survival[x=0.5]" if name == "survival" else name].iloc[0]
        draws = draws.reshape(4, -1)
        expected = {"mean": (draws.mean(), arviz.mcse(draws))} | {
            key: (np.quantile(draws, p), arviz.mcse(draws, method="quantile", prob=p))
            for key, p in (("median", 0.5), (ENDS[0], 0.025), (ENDS[1], 0.975))
        }
        for key, (value, error) in expected.items():
            assert abs(row[key] - value) < 4 * np.hypot(error, ERRORS[key] * draws.std()), name


@pytest.mark.slow
def test_records_of_another_family_against_a_grid():
    prior = iwjax.priors.gamma((4, 2), (3, 2))
    design = {"truth": {"family": "log-logistic"} | TRUTH, "family": "log-logistic", "n": 6}
    study = under_each_loss(prior, replicates=1, censoring="records(upper)", **design)
    found, x = summaries(study), study.sample(0).time

    def log_density(shape, scale):
        law = stats.fisk(shape[..., None], 0, scale[..., None])
        logpdf = law.logpdf(x).sum(-1) + np.log1p(
            (x[:-1] / scale[..., None]) ** shape[..., None]
        ).sum(-1)
        return logpdf + stats.gamma.logpdf(shape, 4, 0, 0.5) + stats.gamma.logpdf(scale, 3, 0, 0.5)

    grid = Midpoints(log_density, (0.05, 15), (0.005, 20), size=300)
    for name, values in (("shape", grid.shape), ("scale", grid.scale)):
        row, mean = found.loc[name].iloc[0], grid.mean(values)
        exact = mean, -np.log(grid.mean(np.exp(-values))), 1 / grid.mean(1 / values)
        error = ERRORS["mean"] * np.sqrt(grid.mean((values - mean) ** 2))
        assert row[list(LOSSES)[1:]].tolist() == pytest.approx(exact, abs=4 * error)


@pytest.mark.statistical
def test_reference_intervals_of_the_weibull_have_their_exact_coverage():
    design = {"truth": {"family": "weibull"} | TRUTH, "family": "weibull", "of": "ppf(0.1)"}
    design |= {"methods": "bayes", "intervals": "auto", "confidence_level": [0.5, 0.95]}
    table = iwjax.simulate(iwjax.Study(replicates=4000, n=10, censoring="type-ii(7)", **design))
    covered = table[table.measure == "coverage"]
    assert len(covered) == 6
    assert not covered.failed.any()
    nominal = covered.confidence_level
    assert (abs(covered.value - nominal) < 3.5 * np.sqrt(nominal * (1 - nominal) / 4000)).all()


@pytest.mark.slow
def test_an_improper_posterior_fails_and_an_infinite_moment_is_explained(tmp_path):
    """Under the reference prior a posterior needs two failures, and the scale has no moments."""
    design = {"truth": {"family": "weibull"} | TRUTH, "family": "weibull", "n": 12}
    study = under_each_loss("reference", replicates=64, censoring="type-i(0.9)", **design)
    with pytest.warns(IwjaxWarning) as caught:
        found = summaries(study, tmp_path)
    failures = np.array([study.sample(i).events for i in range(64)])
    scale = found.loc["scale"]
    assert (failures < 2).sum() > 5
    assert scale[failures < 2].isna().all(axis=None)
    assert set(scale.loc[failures > 2, "mean"]) == {np.inf}
    assert set(scale.loc[failures > 2, "general-entropy"]) == {0}
    note = str(caught[-1].message)
    assert "scale by mean; scale by general-entropy" in note
    for text in (note, *((tmp_path / name).read_text() for name in ("tables.md", "tables.tex"))):
        assert "shape_range = [0.2, 20]" in text.replace("\\", "")
    assert json.loads((tmp_path / "study.json").read_text())["format_version"] == 4


@pytest.mark.slow
def test_a_level_with_no_failures_has_no_posterior_under_flat_coefficients():
    truth = {"shape": 2.0, "scale:Intercept": 0.0, "scale:g[T.b]": 1.0}
    design = {"covariates": {"g": ["a", "b"]}, "formulas": {"scale": "g"}, "methods": "bayes"}
    study = iwjax.Study(
        replicates=32, truth=truth, n=16, censoring="type-i(1.8)", keep_estimates=True, **design
    )
    with pytest.warns(IwjaxWarning, match="failed"):
        found = study.run().estimates().query("target == 'shape'").estimate.to_numpy()
    empty = np.array([not study.sample(i).event[1::2].any() for i in range(32)])
    assert 5 < empty.sum() < 27
    assert np.isnan(found[empty]).all()
    assert np.isfinite(found[~empty]).all()


def test_too_many_parameters_are_refused():
    covariates = dict(zip("abcdefg", np.random.default_rng(0).normal(size=(7, 20)), strict=True))
    truth = {"shape": 2.0, "scale:Intercept": 0.0} | {f"scale:{name}": 0 for name in covariates}
    design = {"covariates": covariates, "formulas": {"scale": "+".join(covariates)}}
    with pytest.raises(iwjax.DataError, match="at most 8 parameters, and this model has 9"):
        iwjax.Study(replicates=1, truth=truth, methods="bayes", **design).run()


def boxed(most):
    return lambda params: jnp.where(params["shape"] < most, -params["scale"], -jnp.inf)


def test_a_prior_of_ones_own_is_known_by_its_values_and_shared_by_its_identity():
    def study(*priors):
        methods = [
            {"method": "bayes", "estimate": "linex", "c": 1 + i, "prior": each}
            for i, each in enumerate(priors)
        ]
        return iwjax.Study(replicates=1, truth=TRUTH, n=8, methods=methods)

    first, second = boxed(10), boxed(11)
    stored = record(study(first, second, first))
    assert [each["prior"] for each in stored["methods"]] == ["custom", "custom 2", "custom"]
    assert list(sharing_a_posterior(stored["methods"])) == [stored["methods"][2]["name"]]
    assert difference(record(study(first)), record(study(boxed(10)))) is None
    assert difference(record(study(first)), record(study(second))) == "methods"
    with pytest.raises(iwjax.DataError, match="functions of its own"):
        rebuild(stored, replicates=1)


@pytest.mark.slow
def test_a_prior_of_ones_own_on_workers_and_in_a_folder(tmp_path):
    """It is a gamma prior written out, so the built-in one gives the same figures."""

    def run(prior, family, replicates, *where, **how):
        method = {"method": "bayes", "prior": prior, "family": family}
        study = iwjax.Study(replicates=replicates, truth=TRUTH, n=8, methods=method, block_size=4)
        return iwjax.simulate(study, *where, **how).value.to_numpy()

    def own(params):
        return jnp.log(params["shape"]) - params["shape"] - params["scale"] / 2

    built_in = iwjax.priors.gamma((2, 1), (1, 0.5))
    run(own, "weibull", 4, tmp_path)
    found = run(own, "weibull", 8, tmp_path, workers=1)
    assert found == pytest.approx(run(built_in, "weibull", 8), rel=1e-6)
    by_quadrature = (run(each, "inverse-weibull", 4) for each in (own, built_in))
    assert next(by_quadrature) == pytest.approx(next(by_quadrature), rel=1e-3)
