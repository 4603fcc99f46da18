"""Mixtures and competing risks as distributions, against SciPy's families and quadrature."""

import pickle
from itertools import pairwise

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import iwjax
from iwjax import DataError
from iwjax.models.registry import family_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # SciPy's, far in the tails

WEAR, SURGE = stats.weibull_min(12, scale=300), stats.invweibull(0.7, scale=200)
EARLY, LATE = stats.invweibull(4, scale=1), stats.weibull_min(30, scale=50)
SYSTEM = iwjax.competing(wear="weibull", surge="inverse-weibull")(12, 300, 0.7, 200)
MIXED = iwjax.mixture("inverse-weibull", "weibull")(4, 1, 30, 50, 0.4)
# Each distribution, with its joint densities by component and its survival function.
CASES = {
    "competing": (
        SYSTEM,
        lambda x: np.array([WEAR.pdf(x) * SURGE.sf(x), SURGE.pdf(x) * WEAR.sf(x)]),
        lambda x: WEAR.sf(x) * SURGE.sf(x),
    ),
    "mixture": (
        MIXED,
        lambda x: np.array([0.4 * EARLY.pdf(x), 0.6 * LATE.pdf(x)]),
        lambda x: 0.4 * EARLY.sf(x) + 0.6 * LATE.sf(x),
    ),
}
both = pytest.mark.parametrize(("dist", "joint", "sf"), CASES.values(), ids=CASES)
X = np.array([0.7, 3.0, 45.0, 52.0, 280.0])


def integral(function, low=0.0, high=np.inf):
    edges = np.unique(np.clip(np.r_[0, np.geomspace(0.1, 1e4, 41), np.inf], low, high))
    return sum(integrate.quad(function, *x, epsabs=0, epsrel=1e-12)[0] for x in pairwise(edges))


@both
def test_the_density_the_tails_and_the_membership(dist, joint, sf):
    assert_allclose(dist.pdf(X), joint(X).sum(0), rtol=1e-12)
    assert_allclose(dist.sf(X), sf(X), rtol=1e-12)
    assert_allclose(dist.cdf(X[1:]), 1 - sf(X[1:]), rtol=1e-7)
    assert_allclose(dist.hazard(X), joint(X).sum(0) / sf(X), rtol=1e-11)
    assert_allclose(list(dist.membership(X).values()), joint(X) / joint(X).sum(0), rtol=1e-11)
    assert dist.cdf([-1, 0, np.inf]).tolist() == [0, 0, 1]
    assert dist.pdf([-1, 0, np.inf]).tolist() == [0, 0, 0]


def test_far_tails_keep_their_digits():
    assert SYSTEM.cdf(0.01) == pytest.approx(WEAR.cdf(0.01), rel=1e-12)
    early = 0.4 * EARLY.cdf(0.4) + 0.6 * LATE.cdf(0.4)
    assert MIXED.cumulative_hazard(0.4) == pytest.approx(early, rel=1e-12)
    assert MIXED.logcdf(1e5) == pytest.approx(-0.4 * EARLY.sf(1e5), rel=1e-12)


@both
def test_the_quantiles_invert_the_tails(dist, joint, sf):
    q = np.array([1e-100, 1e-9, 0.1, 0.4, 0.5, 0.9])
    assert_allclose(sf(dist.isf(q)), q, rtol=1e-11)
    assert_allclose(dist.cdf(dist.ppf(q)), q, rtol=1e-11)
    assert_allclose(dist.ppf([0, 1, 2, 0.5, 0.5, 0.5])[:3], [0, np.inf, np.nan])


@pytest.mark.slow
@both
def test_moments_residual_life_and_entropy(dist, joint, sf):
    def pdf(x):
        return joint(x).sum()

    mean = integral(lambda x: x * pdf(x))
    assert dist.mean() == pytest.approx(mean, rel=1e-10)
    assert dist.var() == pytest.approx(integral(lambda x: (x - mean) ** 2 * pdf(x)), rel=1e-9)
    assert dist.moment(-0.5) == pytest.approx(integral(lambda x: pdf(x) / x**0.5), rel=1e-9)
    assert dist.mrl(20.0) == pytest.approx(integral(sf, 20) / sf(20), rel=1e-10)
    entropy = integral(lambda x: -pdf(x) * np.log(pdf(x) + 1e-320))
    assert dist.entropy() == pytest.approx(entropy, rel=1e-10)
    grid = np.geomspace(0.1, 1e3, 9999)
    near = grid[joint(grid).sum(0).argmax()] * np.array([0.99, 1, 1.01])
    assert dist.mode() == pytest.approx(optimize.brent(lambda x: -pdf(x), brack=near), rel=1e-6)
    stress = stats.invweibull(2, scale=30)
    stronger = integral(lambda x: sf(x) * stress.pdf(x))
    assert dist.exceeds(iwjax.InverseWeibull(2, 30)) == pytest.approx(stronger, rel=1e-10)


def test_tail_indices_add_up_under_competing_risks():
    """Two Lomax laws of one scale compete as the Lomax law with the sum of their indices."""
    family, index = iwjax.competing("pareto", "pareto"), np.array([0.3, 0.5, 0.51, 0.8])
    means = family(1 / index, 1 / index, 1 / index, 1 / index).mean()
    assert_allclose(means, stats.lomax(2 * index).mean(), rtol=1e-9)
    assert np.isinf(means[:2]).all()


@pytest.mark.slow
def test_a_mixture_has_the_moments_of_its_heaviest_component():
    assert MIXED.moment(3.9) == pytest.approx(
        0.4 * iwjax.InverseWeibull(4).moment(3.9) + 0.6 * MIXED.components[2].moment(3.9), rel=1e-9
    )
    assert MIXED.moment(4) == np.inf


def test_the_incidences_are_integrals_that_add_up_to_the_cdf():
    times = np.array([-1, 5, 100, 290, np.inf])
    found, joint = SYSTEM.incidence(times), CASES["competing"][1]
    for i, cause in enumerate(("wear", "surge")):
        expected = [integral(lambda x, i=i: joint(x)[i], 0, max(t, 0)) for t in times]
        assert_allclose(found[cause], expected, rtol=1e-9)
    assert_allclose(found[1] + found[2], SYSTEM.cdf(times), rtol=1e-14)


@pytest.mark.slow
def test_derivatives_of_an_incidence_and_a_quantile(x64):
    rate = jax.grad(lambda t: SYSTEM.incidence(t)["wear"])(280.0)
    assert rate == pytest.approx(CASES["competing"][1](280.0)[0], rel=1e-8)
    family = iwjax.competing("exponential", "exponential")
    # The first cause's share is b/(a + b), and the median is log(2)·ab/(a + b).
    share = jax.grad(lambda a: family(a, 3.0).incidence(np.inf)[1])(2.0)
    median = jax.grad(lambda a: family(a, 3.0).median())(2.0)
    assert (share, median) == pytest.approx((-3 / 25, np.log(2) * 9 / 25), rel=1e-8)


def test_removing_a_cause():
    three = iwjax.competing(wear="weibull", rust="exponential", surge="inverse-weibull")
    assert repr(three(12, 300, 5, 0.7, 200).without("rust")) == repr(SYSTEM)
    assert repr(SYSTEM.without("wear")) == repr(iwjax.InverseWeibull(0.7, 200))
    with pytest.raises(DataError, match="'rust' is none of the causes"):
        SYSTEM.without("rust")


@pytest.mark.slow
def test_families_nest():
    """In a limited failure population, a few units have a defect and all wear out."""
    dist = family_of("competing(defect=cure(exponential), wear=weibull)")(2, 0.99, 12, 300)
    defects = integral(lambda x: 0.01 * stats.expon.pdf(x, scale=2) * WEAR.sf(x))
    assert dist.incidence(np.inf)["defect"] == pytest.approx(defects, rel=1e-8)
    assert dist.sf(dist.isf(1e-3)) == pytest.approx(1e-3, rel=1e-10)
    some = family_of("mixture(cure(exponential), exponential)")(2, 0.5, 1, 0.4)
    assert_allclose(some.sf(some.ppf([0.79, 0.81])), [0.21, 0.2], rtol=1e-10)
    assert some.ppf(0.81) == some.mean() == np.inf


def test_a_family_is_the_same_from_its_text_and_from_a_pickle():
    for dist in (SYSTEM, MIXED):
        assert family_of(dist.name) is type(dist) is type(pickle.loads(pickle.dumps(dist)))


def test_labels_may_be_any_text():
    family = iwjax.competing(**{"power surge": "exponential", "a=b)": "exponential", "+": "gamma"})
    assert family.parameters == ("scale_power_surge", "scale_a_b", "shape_u002b", "scale_u002b")
    parts = family(1, 2, 3, 4).components
    assert (parts["power surge"].scale, parts[2].scale, parts["+"].scale) == (1, 2, 4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: iwjax.mixture("weibull"), "two or more"),
        (lambda: iwjax.competing("weibull"), "two or more"),
        (lambda: iwjax.competing("weibull", wear="gamma"), "all with names or all without"),
        (lambda: iwjax.mixture("gev", "gumbel"), "for lifetimes"),
        (lambda: iwjax.competing(**{"a b": "gamma", "a-b": "gamma"}), "shape_a_b"),
        (lambda: iwjax.competing(type(SYSTEM), "gamma"), "competing risks of its own"),
        (lambda: iwjax.mixture(*["exponential"] * 3)(1, 2, 3, 0.6, 0.5), "sum below 1"),
        (lambda: type(SYSTEM)(1, 2, -3, 4), "family's range"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(DataError, match=cause):
        make()
