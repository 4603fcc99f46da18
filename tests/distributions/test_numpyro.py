"""`to_numpyro`, against SciPy and against posteriors that are known."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as nd
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from numpyro.infer.util import log_density
from scipy import stats

import iwjax
from iwjax import InverseWeibull, Sample
from iwjax.distributions import FAMILIES, GEV, Exponential, Gumbel
from iwjax.distributions.parameters import example_dist
from iwjax.engine import pytrees
from iwjax.objectives import loglik_terms
from tests import user_families

KEY, LEVELS = jax.random.key(0), np.array([0.01, 0.4, 0.99])


def agrees(dist, law):
    adaptor, x = dist.to_numpyro(), law.ppf(LEVELS)
    found = [adaptor.log_prob(x), adaptor.cdf(x), adaptor.icdf(LEVELS)]
    assert all(isinstance(each, jax.Array) for each in (*found, adaptor.mean))
    assert_allclose(found, [law.logpdf(x), LEVELS, x], rtol=1e-8)
    assert_allclose([adaptor.mean, adaptor.variance], law.stats(), rtol=1e-7)
    beyond = np.add(law.support(), [-1e-9, 1e-9])
    assert adaptor.support(x).all()
    assert not adaptor.support(beyond[np.isfinite(beyond)]).any()
    assert stats.kstest(adaptor.sample(KEY, (1000,)), law.cdf).pvalue > 0.01


@pytest.mark.slow_except("inverse-weibull")
@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "cubic-hazard"])
def test_each_family_is_scipys(x64, name):
    dist = pytrees.replace(example_dist(FAMILIES[name]), loc=np.asarray(-0.5))
    dist = pytrees.replace(dist, shape=np.asarray(0.2)) if name == "pareto" else dist
    agrees(dist, dist.to_scipy())


@pytest.mark.slow
def test_families_that_scipy_has_under_other_names(x64):
    agrees(user_families.defined("burr")(3.0, 2.0, 1.5), stats.burr12(3, 2, scale=1.5))
    agrees(FAMILIES["cubic-hazard"](0.0, 0.0, 0.125), stats.weibull_min(3, scale=2))


def test_a_plate_gives_each_unit_a_member_and_a_draw():
    with numpyro.handlers.trace() as sites, numpyro.plate("rows", 4, dim=-2):
        draws = numpyro.sample("t", InverseWeibull([1, 2, 3]).to_numpyro(), rng_key=KEY)
    assert draws.shape == sites["t"]["fn"].batch_shape == (4, 3)
    assert len(np.unique(draws)) == 12
    assert_allclose(sites["t"]["fn"].cdf(1.0), np.full((4, 3), np.exp(-1)), rtol=1e-6)
    with pytest.raises(ValueError, match="Cannot broadcast"):
        sites["t"]["fn"].expand((4, 2))


def test_inside_jit_a_known_jax_loc_still_gives_the_support():
    adaptor = InverseWeibull(2.0, loc=jnp.array([0.0, 3.0])).to_numpyro()
    assert jax.jit(lambda x: adaptor.support(x))(1.0).tolist() == [True, False]


@pytest.mark.slow
def test_it_passes_through_jit_vmap_and_scan():
    stacked = jax.vmap(lambda a: InverseWeibull(a, [1, 2, 3]).to_numpyro())(jnp.array([1.0, 2.0]))
    assert stacked.batch_shape == (2, 3)
    expected = stats.invweibull([[1], [2]], scale=[1, 2, 3]).logpdf(2)
    assert_allclose(jax.jit(lambda d: d.log_prob(2.0))(stacked), expected, rtol=1e-5)

    def step(last, value):
        return numpyro.sample("t", InverseWeibull(2.0, last).to_numpyro(), obs=value), None

    total = log_density(lambda: scan(step, 1.0, jnp.array([2.0, 3.0])), (), {}, {})[0]
    assert_allclose(total, stats.invweibull(2, scale=[1, 2]).logpdf([2, 3]).sum(), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("key", [KEY, jax.random.PRNGKey(0)], ids=["typed", "raw"])
def test_draws_are_reparametrised(key):
    def draw(shape):
        return InverseWeibull(shape).to_numpyro().rsample(key, (5,))

    # x = w^(-1/shape), for a w that does not depend on the shape.
    x = draw(2.0)
    assert_allclose(jax.jacrev(draw)(2.0), -x * np.log(x) / 2, rtol=1e-4)


@pytest.mark.slow
def test_the_gevs_support_follows_a_traced_xi(x64):
    xi, w = np.array([-0.5, 0, 0.5]), np.array([[-2.0], [3.0]])
    law = stats.genextreme(-xi, 1, 2)
    support = jax.jit(lambda xi: GEV(1, 2, xi).to_numpyro().support)(xi)
    assert support(np.array([[-3.1], [5.1]])).tolist() == [[1, 1, 0], [0, 1, 1]]
    assert support(support.feasible_like(xi)).all()
    onto = jax.jit(nd.biject_to)(support)
    x = onto(w)
    assert_allclose(x, law.ppf(stats.gumbel_r.cdf(w)))
    assert_allclose(onto.inv(x), w + 0 * xi)
    assert_allclose(onto.log_abs_det_jacobian(w, x), stats.gumbel_r.logpdf(w) - law.logpdf(x))
    assert Gumbel(1, 2).to_numpyro().support is nd.constraints.real


@pytest.mark.slow
def test_nuts_finds_known_posteriors():
    time, event = np.array([0.3, 1.0, 2.5, 4.0]), np.array([1, 1, 0, 1])

    def model():
        rate = numpyro.sample("rate", nd.Gamma(2, 1))
        dist = Exponential(1 / rate)
        numpyro.factor("censored", loglik_terms(dist, Sample.right_censored(time, event)))
        with numpyro.plate("units", 2):
            numpyro.sample("exact", dist.to_numpyro(), obs=jnp.array([0.5, 0.7]))
        xi = numpyro.sample("xi", nd.Normal(0, 0.3))
        level = numpyro.sample("level", GEV(1, 2, xi).to_numpyro())
        numpyro.deterministic("chance", GEV(1, 2, xi).cdf(level))
        numpyro.sample("life", InverseWeibull(2, 3, loc=-5).to_numpyro())

    mcmc = MCMC(NUTS(model), num_warmup=300, num_samples=4000, thinning=8, progress_bar=False)
    mcmc.run(KEY)
    laws = {
        "rate": stats.gamma(2 + 5, scale=1 / (1 + time.sum() + 1.2)),
        "xi": stats.norm(0, 0.3),
        "chance": stats.uniform(),
        "life": stats.invweibull(2, -5, 3),
    }
    for name, law in laws.items():
        assert stats.kstest(mcmc.get_samples()[name], law.cdf).pvalue > 0.001, name


@pytest.mark.slow
def test_svi_trains_a_guide_through_its_draws_and_predictive_follows_it():
    def model():
        numpyro.sample("life", InverseWeibull(2.0, 3.0).to_numpyro())

    def guide():
        logs = numpyro.param("logs", jnp.zeros(2))
        numpyro.sample("life", InverseWeibull(*jnp.exp(logs)).to_numpyro())

    optimiser = numpyro.optim.Adam(lambda step: 0.1 / (1 + step / 50))
    svi = SVI(model, guide, optimiser, Trace_ELBO(64))
    params = svi.run(KEY, 1000, progress_bar=False).params
    assert_allclose(np.exp(params["logs"]), [2, 3], rtol=0.03)
    draws = Predictive(model, guide=guide, params=params, num_samples=500, return_sites=["life"])
    assert stats.kstest(draws(KEY)["life"], stats.invweibull(2, scale=3).cdf).pvalue > 0.001


@pytest.mark.slow
def test_numpyros_censored_distributions_and_mixtures_take_it(x64):
    adaptor, law = InverseWeibull(2, 3).to_numpyro(), stats.invweibull(2, scale=3)
    time, flags, none = np.array([2.0, 5.0]), np.array([True, False]), np.zeros(2, bool)
    right = nd.RightCensoredDistribution(adaptor, flags).log_prob(time)
    assert_allclose(right, [law.logsf(2), law.logpdf(5)])
    left = nd.LeftCensoredDistribution(adaptor, flags).log_prob(time)
    assert_allclose(left, [law.logcdf(2), law.logpdf(5)])
    between = nd.IntervalCensoredDistribution(adaptor, none, none).log_prob(np.c_[time, 2 * time])
    assert_allclose(between, np.log(law.cdf(2 * time) - law.cdf(time)))
    parts = InverseWeibull(2, [1, 3]).to_numpyro()
    mixture = nd.MixtureSameFamily(nd.Categorical(np.array([0.5, 0.5])), parts)
    assert_allclose(mixture.log_prob(2.0), np.log(stats.invweibull(2, 0, [1, 3]).pdf(2).mean()))


def test_a_cure_is_refused_with_advice():
    with pytest.raises(iwjax.DataError, match=r"mass at infinity.*loglik_terms"):
        iwjax.cure("weibull")(2.0, 1.0, 0.3).to_numpyro()


def test_without_numpyro_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    with pytest.raises(ImportError, match=r"iwjax\[numpyro\]"):
        InverseWeibull(2.0).to_numpyro()
