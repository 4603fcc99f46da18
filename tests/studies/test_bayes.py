import functools

import jax
import numpy as np
import pytest
from scipy import special

import iwjax
from iwjax.inference.bayes.integrands import quantities_of
from iwjax.studies.design.methods import Bayes
from iwjax.studies.simulation.bayes_procedures import summarise
from iwjax.studies.storage.record import difference, rebuild, record

TRUTH = {"shape": 1.5, "scale": 2.0}


@pytest.mark.slow
def test_credible_intervals_from_spacings_under_censoring():
    method = {"method": "bayes", "estimate": "mean", "objective": "spacings", "name": "spaced"}
    censoring = iwjax.censoring.TypeII(6)
    design = {"truth": TRUTH, "n": 8, "censoring": censoring, "methods": method}
    study = iwjax.Study(replicates=1, intervals=["auto", "hpd"], keep_estimates=True, **design)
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
        ({"prior": lambda shape, scale: 0.0}, "gamma constants"),
        ({"loc": "free"}, "cannot estimate loc"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(iwjax.DataError, match=words):
        iwjax.Study(replicates=1, truth=TRUTH, n=8, methods={"method": "bayes"} | options)


@pytest.mark.slow
def test_lindleys_linex_estimate_traces_with_its_constant_compiled_in(x64):
    method, sample = Bayes("linex", c=1, lindley=True), iwjax.Sample.complete(np.arange(1.0, 9))
    summary = functools.partial(summarise, [method], quantities_of(None), (), (0.95,))
    assert jax.eval_shape(summary, sample, np.zeros(()))[0][0].shape == (2,)
