"""Samples of one design share their pivots, so each gets what it would get alone."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import iwjax
from iwjax import IwjaxWarning, censoring, confint, gof
from iwjax.estimators.replicates import Replicates

RNG = np.random.default_rng(17)
X = RNG.exponential(size=(2, 3, 12)) ** -RNG.uniform(0.2, 2, (2, 3, 1))
RAGGED = [RNG.exponential(size=n) for n in (5, 12, 5, 20, 12)]
OF = {"b10": lambda d: d.ppf(0.1)}


def assert_as_alone(batch, alone, **options):
    together, tests = confint(batch, n_resamples=250, seed=3, **options), gof(batch, 99, seed=3)
    assert together.method == "exact"
    for at, fit in zip(np.ndindex(batch.batch_shape), alone, strict=True):
        for name, ends in confint(fit, n_resamples=250, seed=3, **options).items():
            assert_allclose([end[at] for end in together[name]], ends, rtol=1e-9)
        assert {k: p[at] for k, p in tests.pvalue.items()} == gof(fit, 99, seed=3).pvalue


@pytest.mark.parametrize("of", [None, OF])
def test_a_batch(of):
    assert_as_alone(iwjax.fit(X), map(iwjax.fit, X.reshape(6, 12)), of=of)


@pytest.mark.slow
def test_samples_of_several_sizes():
    assert_as_alone(iwjax.fit(RAGGED), map(iwjax.fit, RAGGED))


@pytest.mark.slow
def test_type_2_censoring_and_another_family():
    data = iwjax.draw(iwjax.InverseWeibull(2.0, 3.0), 12, 3, censoring.TypeII(7))
    alone = (iwjax.fit(data[i], family="log-normal") for i in range(3))
    assert_as_alone(iwjax.fit(data, family="log-normal"), alone)


def test_the_parameters_short_cut_gives_the_percentiles_of_all_the_values():
    found = confint(iwjax.fit(X), n_resamples=250, of=lambda d: d.scale)
    assert_allclose(confint(iwjax.fit(X), n_resamples=250)["scale"], found["value"], rtol=1e-12)


def test_one_set_is_simulated_for_each_design(monkeypatch):
    simulated, collect = [], Replicates.collect

    def counting(self, *args):
        simulated.append(np.prod(self.source.data.batch_shape, dtype=int))
        return collect(self, *args)

    monkeypatch.setattr(Replicates, "collect", counting)
    fit = iwjax.fit(RAGGED * 40)
    confint(fit, n_resamples=250), gof(fit, 99)
    assert sum(simulated) == 2 * 3


def test_a_failed_sample_has_no_ends_and_spoils_no_other():
    x = X[0].copy()
    x[0, 4] = np.nan
    with pytest.warns(IwjaxWarning, match="1 of 3 samples failed"):
        fit = iwjax.fit(x)
    found, tests = confint(fit, n_resamples=250), gof(fit, 99)
    assert np.isnan([found["shape"].low[0], tests.pvalue["ad"][0]]).all()
    assert_array_equal(found.failed, [250, 0, 0])
    assert_allclose(found["shape"].low[1:], confint(iwjax.fit(x[1:]), n_resamples=250)["shape"].low)


@pytest.mark.slow
def test_a_traced_batch_gets_the_same(x64):
    def both(x):
        fit = iwjax.fit(x)
        return confint(fit, n_resamples=250)["scale"], gof(fit, 99).pvalue["ad"]

    (ends, pvalues), (traced_ends, traced_pvalues) = both(X[0]), jax.jit(both)(X[0])
    assert_allclose(traced_ends, ends, rtol=1e-9)
    assert_allclose(traced_pvalues, pvalues)
