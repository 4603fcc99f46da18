"""Fits of the GEV and the Gumbel: invariance, failure, derivatives, and the tuned kernels."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import iwjax
from iwjax import DataError, FitError, IwjaxWarning, Sample, Status
from iwjax.distributions import GEV
from iwjax.engine.compile import kernels
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.tuned.profiled_gev import solve_gev
from iwjax.models.expansions import expansion
from iwjax.solvers.newton import expand

X = stats.genextreme(-0.1, -3, 2).rvs(24, random_state=1)
YEAR = np.arange(1990.0, 2014)
COUNTS = np.resize([1, 2, 1, 0, 3, 1], len(X))
CROWDED_AT_THE_TOP = 10 - np.arange(20.0) ** 3
CASES = [
    *(("gev", method) for method in ("mle", "gmle", "l-moments", "mps")),
    *(("gumbel", method) for method in ("mle", "l-moments")),
]
quiet = pytest.mark.filterwarnings("ignore::iwjax.errors.IwjaxWarning")


@pytest.mark.slow_except("gev-mle", "gev-gmle", "gev-l-moments", "gumbel-mle", "gumbel-l-moments")
@quiet
@pytest.mark.parametrize(("family", "method"), CASES)
def test_any_shift_unit_order_and_counts(family, method):
    shift, unit = np.array([0, 0, 1e6, 0, 1e101]), np.array([1, 1, 1, 1e-100, 1e100])
    rows = [X, X[::-1], *(shift[2:, None] + unit[2:, None] * X)]
    rows += [X, np.repeat(X, COUNTS), [1, np.inf, 2, 3], [2, 2, 2, 2]]
    weights = [np.ones(len(row)) for row in rows]
    weights[5] = COUNTS
    fit = iwjax.fit(rows, method, family=family, weights=weights)
    loc, scale, *xi = fit.params.values()

    assert_array_equal(fit.status, [Status.OK] * 7 + [Status.INVALID_DATA, Status.NO_ESTIMATE])
    assert np.isnan(loc[7:]).all()
    for values in ((loc[:5] - shift) / unit, scale[:5] / unit, *(each[:5] for each in xi)):
        assert_allclose(values, values[0], rtol=1e-8)
    assert_allclose(*np.transpose([loc, scale, *xi])[5:7], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "gmle", "l-moments"])
def test_derivatives_in_the_data_and_the_weights(x64, method):
    def level(data):
        return iwjax.fit(data[0], method, family="gev", weights=data[1]).dist.return_level(50)

    at, direction = np.stack([X, np.ones(24)]), np.random.default_rng(0).normal(size=(2, 24))
    points = jnp.stack([at, at + 1e-4 * direction, at - 1e-4 * direction])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(level)))(points)
    assert_allclose((gradients[0] * direction).sum(), (values[1] - values[2]) / 2e-4, rtol=2e-5)


@pytest.mark.slow
@quiet
def test_the_lanes_with_their_float32_steps_find_what_one_sample_does(x64):
    xi = np.linspace(-0.7, 1.5, 512)[:, None]
    x = stats.genextreme.rvs(-xi, size=(512, 20), random_state=2)

    def solve(row):
        return solve_gev(Sample(row))

    with kernels.building("quick"):
        found = jax.jit(jax.vmap(solve))(x)
    alone = jax.jit(lambda x: jax.lax.map(solve, x))(x)
    ok = np.asarray(alone.outcome == 0)
    assert 450 < ok.sum() < 512
    assert_array_equal(found.outcome, alone.outcome)
    assert_allclose(found.dist.xi[ok], alone.dist.xi[ok], atol=1e-8)
    assert_allclose(found.dist.scale[ok], alone.dist.scale[ok], rtol=1e-8)


def test_an_estimate_of_xi_0_exactly():
    even = np.linspace(0, 1, 20)

    def score(last):  # in xi, at the Gumbel's estimate
        x = np.append(even, last)
        loc, scale = stats.gumbel_r.fit(x)
        z = (x - loc) / scale
        return (z**2 * (1 - np.exp(-z)) / 2 - z).sum()

    x = np.append(even, optimize.brentq(score, 1, 60, xtol=1e-13))
    fit = iwjax.fit(x, family="gev")
    assert_allclose(list(fit.params.values()), [*stats.gumbel_r.fit(x), 0], atol=1e-8)
    assert np.isfinite(list(fit.stderr.values())).all()


def test_no_local_maximum_is_no_estimate_and_gmle_has_one():
    with pytest.raises(FitError, match=r"no local maximum.*'gmle'"):
        iwjax.fit(CROWDED_AT_THE_TOP, family="gev")
    with pytest.raises(FitError, match="no local maximum"):  # mostly dry years
        iwjax.fit([0] * 20 + [1, 2, 5], family="gev")
    with pytest.raises(FitError, match="no local maximum"):  # by the search for censored data
        iwjax.fit(CROWDED_AT_THE_TOP, family="gev", event=np.arange(20) != 10)
    assert abs(iwjax.fit(CROWDED_AT_THE_TOP, "gmle", family="gev").params["xi"]) < 0.5


def test_a_cluster_of_dry_years_gives_no_absurd_return_level():
    wet = stats.genextreme(-0.6, 19, 7).ppf((np.arange(20) + 0.5) / 20)
    with pytest.raises(FitError, match=r"xi above 4.*dry years"):
        iwjax.fit(np.append(np.geomspace(1e-4, 5e-3, 12), wet), family="gev")
    heavy = stats.genextreme(-3).ppf((np.arange(30) + 0.5) / 30)
    with pytest.warns(IwjaxWarning, match="xi is above 2"):
        assert abs(iwjax.fit(heavy, family="gev").params["xi"] - 3) < 0.3


def test_cautions():
    short = stats.genextreme(0.6).ppf((np.arange(30) + 0.5) / 30)
    with pytest.warns(IwjaxWarning, match="-0.5 or less.*unreliable"):
        fit = iwjax.fit(short, family="gev")
    assert_allclose(fit.params["xi"], -stats.genextreme.fit(short, 0.6)[0], atol=1e-4)
    assert "unreliable" in str(fit)
    assert "failures" not in str(fit)
    with pytest.warns(IwjaxWarning) as caught:
        iwjax.fit(np.append(X, -200), "l-moments", family="gev")
    assert any("beyond the end" in str(each.message) for each in caught)


def test_the_free_loc_message_for_a_light_tail_points_to_the_gev():
    with pytest.raises(FitError, match="family='gev'"):
        iwjax.fit(np.linspace(5, 6, 12), loc="free", min_loc=-np.inf)


def test_fixed_parameters():
    held = iwjax.fit(X, family="gev", fixed={"loc": -3, "xi": 0.2})
    scale = optimize.minimize_scalar(lambda s: stats.genextreme.nnlf((-0.2, -3, s), X), (1.8, 2))
    assert held.fixed == {"loc": -3, "xi": 0.2}
    assert_allclose(held.params["scale"], scale.x, rtol=1e-6)
    assert_allclose(held.loglik, -scale.fun, rtol=1e-10)
    assert iwjax.fit(X, family="gev").fixed == {}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"loc": 1.0}, "takes no loc.*fixed="),
        ({"min_loc": 0}, "takes no min_loc"),
        ({"censoring": "exponential"}, "is for lifetimes"),
        ({"method": "mmle"}, "l-moments, gmle"),
        ({"method": "gmle", "family": "weibull"}, "for family='gev'"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(DataError, match=words):
        iwjax.fit(X, **{"family": "gev"} | options)


@pytest.mark.slow_except("formulas0")
@pytest.mark.parametrize("formulas", [{}, {"loc": "year", "scale": "year", "xi": "year"}])
def test_the_expansion_by_hand_is_that_of_autodiff(x64, formulas):
    x = stats.genextreme(-0.2, -3, 2).rvs(200, random_state=1)
    x[0] = -400  # censored below the support
    options = {"family": "gev", "event": (x < 4) & (x > -400), "weights": np.resize(COUNTS, 200)}
    if formulas:
        fit = iwjax.regress(x, {"year": np.arange(200)}, **options, **formulas)
    else:
        fit = iwjax.fit(x, **options)

    @jax.jit
    def both(source, step):
        model, params = source.model, source.estimate.params
        plain = expand(lambda at: -source.loglik(at) / source.data.events)
        tuned = expansion(model, params, source.data)
        return [(f(step).value - f(0 * step).value, *f(step)[1:]) for f in (tuned, plain)]

    for tuned, plain in zip(
        *both(estimation_of(fit), jnp.full(len(fit.params), 0.02)), strict=True
    ):
        assert_allclose(tuned, plain, rtol=1e-8, atol=1e-11)


def test_a_trend_through_every_value_is_no_estimate():
    with pytest.raises(FitError, match="do not fix every parameter"):
        iwjax.regress(0.1 * YEAR, {"year": YEAR}, family="gumbel", loc="year")


def test_the_likelihood_is_scipys():
    expected = stats.genextreme.logpdf(X, -0.1, -3, 2).sum()
    assert_allclose(iwjax.objectives.loglik(GEV(-3, 2, 0.1), X), expected, rtol=1e-13)
