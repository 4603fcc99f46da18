"""Gamma priors that are cut off, under which the papers' Bayes estimates exist."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import iwjax
from iwjax import priors
from tests.bayes_oracles import Midpoints, loglik

X = iwjax.datasets.load("repair").time[::4]
PAPERS = {"shape": (2, 1), "power": (1, 1)}


def moment(ends, of_shape=0, of_scale=0):
    """E[shape^a·scale^b] up to a constant. Given the shape, scale^shape has a gamma law."""

    def integrand(shape):
        order, rate = len(X) + 1 + of_scale / shape, 1 + (X**-shape).sum()
        log = (len(X) + 1 + of_shape) * np.log(shape) - shape * (1 + np.log(X).sum())
        return np.exp(log + special.gammaln(order) - order * np.log(rate))

    return integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-10, limit=200)[0]


@pytest.mark.parametrize("ends", [(0.2, 20), (1.1, 1.6)])
def test_a_least_shape_gives_the_scale_its_moments(ends):
    post, whole = iwjax.posterior(X, priors.gamma(**PAPERS, shape_range=ends)), moment(ends)
    expected = {"shape": moment(ends, of_shape=1), "scale": moment(ends, of_scale=1)}
    assert post.mean == pytest.approx({k: x / whole for k, x in expected.items()}, rel=1e-4)
    assert post.general_entropy(1)["scale"] == pytest.approx(whole / moment(ends, 0, -1), rel=1e-4)
    # exp(scale) outgrows exp(-scale^shape) at shapes below 1, and scale^-c needs c < 13·shape.
    assert np.isinf(post.linex(-1)["scale"]) == (ends[0] < 1)
    assert (post.general_entropy(3)["scale"] == 0) == (ends[0] < 3 / 13)


def test_a_greatest_scale_gives_it_a_linex_estimate_for_a_negative_c():
    def log_density(shape, scale):
        power = scale**shape
        prior = stats.gamma.logpdf(shape, 2) - power + np.log(shape * power / scale)
        return loglik(shape, scale, X) + prior

    grid = Midpoints(log_density, (0.2, 20), (0.05, 12), size=1200)
    prior = priors.gamma(**PAPERS, shape_range=(0.2, 20), scale_range=(0.05, 12))
    expected = np.log(grid.mean(np.exp(grid.scale)))
    assert iwjax.posterior(X, prior).linex(-1)["scale"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("given", [np.asarray, iwjax.fit], ids=["data", "fit"])
def test_nuts_keeps_to_a_range_that_the_estimate_is_outside_of(given):
    ends = (1.1, 1.6)
    assert iwjax.fit(X).params["shape"] < ends[0]
    chains = iwjax.mcmc(given(X), priors.gamma(**PAPERS, shape_range=ends), draws=3000)
    for name, powers in (("shape", (1, 0)), ("scale", (0, 1))):
        exact = moment(ends, *powers) / moment(ends)
        assert chains.mean[name] == pytest.approx(exact, abs=4 * chains.mcse[name])


@pytest.mark.parametrize(
    "name",
    [
        "gamma(shape=(2, 1), power=(1, 1), shape_range=(0.2, 20))",
        "gamma(shape=(0, 0), scale=(0, 0), shape_range=(1e-07, inf), scale_range=(0, 1e+20))",
    ],
)
def test_a_name_gives_the_prior_back(name):
    assert priors.from_text(name).name == name


@pytest.mark.parametrize("ends", [(2, 1), (-1, 1), (1, np.nan), 3, (1, 2, 3)])
def test_a_range_is_checked(ends):
    with pytest.raises(iwjax.DataError, match="shape_range must be a pair"):
        priors.gamma(shape_range=ends)


def test_the_table_of_an_infinite_mean_names_the_remedy():
    assert "shape_range=(0.2, 20)" in str(iwjax.posterior(X, priors.gamma(**PAPERS)))
    assert "inf" not in str(iwjax.posterior(X, priors.gamma(**PAPERS, shape_range=(0.2, 20))))


@pytest.mark.slow
def test_a_mean_life_that_is_infinite_at_small_shapes_has_a_general_entropy_estimate():
    x = 2 * X**0.2
    grid = Midpoints(lambda a, b: loglik(a, b, x) - np.log(a * b), (0.5, 20), (0.5, 8))
    inverse = special.rgamma(np.maximum(1 - 1 / grid.shape, 0)) / grid.scale
    found = iwjax.posterior(x, of=lambda dist: dist.mean()).general_entropy(1)["value"]
    assert found == pytest.approx(1 / grid.mean(inverse), rel=1e-4)
