"""What applies to a fit follows from what its method and model declare, never from a name."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import iwjax
from iwjax.distributions.base import Distribution, family

REPAIR = iwjax.datasets.load("repair")


def mle(dist, sample):
    return 9 * jnp.log(dist.shape / 2) ** 2 - iwjax.objectives.loglik(dist, sample)


@pytest.mark.slow
def test_a_function_called_mle_is_no_mle():
    own = iwjax.minimizing(mle)
    fit = iwjax.fit(REPAIR, own)
    assert fit.method == "mle"
    with pytest.raises(iwjax.DataError, match="profile interval does not apply"):
        iwjax.confint(fit, "profile")
    with pytest.raises(iwjax.DataError, match="joint likelihood"):
        iwjax.fit(REPAIR, own, censoring="exponential")
    assert iwjax.confint(iwjax.fit(REPAIR.time, own), n_resamples=39).method == "boot-t"


@pytest.mark.slow
def test_a_function_called_quantiles_has_influences():
    effect = iwjax.fit(REPAIR, iwjax.minimizing(mle, "quantiles")).influence()
    assert np.isfinite(effect["shape"]).all()


RATES = tuple(f"rate{i}" for i in range(9))


@family
class Steps(Distribution):
    """A hazard that is constant on each unit of time, with as many parameters as one likes."""

    name = "steps"
    scale = 1.0
    __annotations__ = dict.fromkeys((*RATES, "loc"), float)

    @classmethod
    def _start_of_parts(cls, start_of, sample, attempt):
        one = jnp.ones((), sample.time.dtype)
        return dict.fromkeys(RATES, one) | {"loc": 0 * one}

    def _logpdf(self, y):
        rates = jnp.stack([getattr(self, name) for name in RATES])
        exposure = jnp.clip(y[:, None] - jnp.arange(len(RATES)), 0, 1)
        return jnp.log(rates)[y.astype(int)] - exposure @ rates


def test_the_generic_mle_serves_a_model_of_any_length():
    x = np.random.default_rng(0).uniform(0, 9, 200)
    fit = iwjax.fit(x, family=Steps)
    failures = np.bincount(x.astype(int))
    rates = failures / np.clip(x[:, None] - np.arange(9), 0, 1).sum(0)
    assert_allclose(list(fit.params.values()), rates, rtol=1e-10)
    assert_allclose(list(fit.stderr.values()), rates / np.sqrt(failures), rtol=1e-10)
