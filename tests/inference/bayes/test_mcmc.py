import sys

import numpy as np
import pytest
from scipy import special

import iwjax
from iwjax import DataError, FitError
from tests.bayes_oracles import Conjugate

REPAIR = iwjax.datasets.load("repair").time


def assert_quantiles(chains, name, cdf):
    """Within four standard errors of the sampler's own estimate."""
    import arviz

    low, high = chains.interval(0.8)[name]
    for p, value in zip((0.1, 0.5, 0.9), (low, chains.median[name], high), strict=True):
        size = arviz.ess(chains.draws[name], method="quantile", prob=p)
        assert abs(cdf(value) - p) < 4 * np.sqrt(p * (1 - p) / size)


def test_nuts_agrees_with_the_exact_posterior():
    chains, exact = iwjax.mcmc(REPAIR), Conjugate(REPAIR)
    assert_quantiles(chains, "shape", exact.shape_cdf)
    assert_quantiles(chains, "scale", exact.quantile_cdf)
    error = chains.draws["shape"].std() / np.sqrt(chains.ess["shape"])
    assert chains.mean["shape"] == pytest.approx(
        iwjax.posterior(REPAIR).mean["shape"], abs=4 * error
    )
    assert chains.mean["scale"] == np.inf
    assert np.diff(chains.interval(kind="hpd")["scale"]) < np.diff(chains.interval()["scale"])
    assert max(chains.rhat.values()) < 1.01
    exported = chains.to_arviz()
    assert (exported.posterior["scale"].values == chains.draws["scale"]).all()
    assert exported.sample_stats["diverging"].shape == (4, 1000)


@pytest.mark.slow
def test_a_mean_that_diverges_has_its_sign_and_an_undefined_one_a_warning():
    of = {"down": lambda dist: -dist.scale, "both": lambda dist: dist.scale - 1 / dist.scale}
    chains = iwjax.mcmc(REPAIR, of=of)
    with pytest.warns(iwjax.IwjaxWarning, match="mean of 'both' is nan"):
        assert chains.mean["down"] == -np.inf
    assert np.isnan(chains.mean["both"])


@pytest.mark.slow
def test_three_parameters_against_a_sum_over_loc():
    x = 4 + 2 * np.random.default_rng(3).weibull(2.0, 40) ** -1
    chains = iwjax.mcmc(x, loc="free", min_loc=1.0)
    # With the scale integrated out, p(shape, loc) ∝ shape^(n - 2)·Π y^-(shape + 1)/(Σ y^-shape)^n.
    locs, shapes = (np.linspace(*ends, 401) for ends in ((1, x.min()), (0.1, 16)))
    loc, shape = (locs[1:] + locs[:-1]) / 2, (shapes[1:] + shapes[:-1])[:, None] / 2
    logs = np.log(x - loc[:, None])
    log_density = 38 * np.log(shape) - (shape + 1) * logs.sum(1)
    weight = special.softmax(log_density - 40 * special.logsumexp(-shape[..., None] * logs, -1))
    for name, edges, axis in ("loc", locs, 0), ("shape", shapes, 1):
        below = np.append(0, weight.sum(axis).cumsum())
        assert_quantiles(chains, name, lambda value, e=edges, b=below: np.interp(value, e, b))
    assert chains.mean["scale"] == np.inf


def test_what_cannot_be_sampled_is_refused(monkeypatch):
    with pytest.raises(FitError, match="improper: the first failures are tied"):
        iwjax.mcmc(np.append(REPAIR, REPAIR.min()), loc="free")
    with pytest.raises(FitError, match="improper"):
        iwjax.mcmc(np.full(40, 2.0))
    with pytest.raises(DataError, match="greater than the location"):
        iwjax.mcmc(REPAIR, loc="free", min_loc=1.0)
    with pytest.raises(DataError, match="min_loc must be finite"):
        iwjax.mcmc(REPAIR, loc="free", min_loc=-np.inf)
    monkeypatch.setitem(sys.modules, "blackjax", None)
    with pytest.raises(ImportError, match=r"iwjax\[bayes\]"):
        iwjax.mcmc(REPAIR)
