"""Families made from a log-CDF, against SciPy, closed forms and the built-in families."""

import doctest
import pickle
import subprocess
import sys
from math import inf

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import iwjax
from iwjax import DataError, InverseWeibull, define_family
from iwjax.distributions import Weibull
from iwjax.distributions.from_cdf import defining
from iwjax.distributions.parameters import confounded, is_valid, retract, starting_member
from iwjax.engine.compile import store
from iwjax.models.registry import family_of
from tests.user_families import FORMULAS, POSITIVE, defined, inverse_weibull, positive

TWO = positive("shape scale")
Q = np.array([1e-200, 1e-30, 1e-9, 0.01, 0.3, 0.5])
CASES = {
    "my-frechet": ({"shape": 4.5, "scale": 3e7}, stats.invweibull(4.5, scale=3e7)),
    "gompertz": ({"c": 0.3, "scale": 2e-6}, stats.gompertz(0.3, scale=2e-6)),
    "burr": ({"c": 2.5, "d": 1.7, "scale": 40}, stats.burr12(2.5, 1.7, scale=40)),
}


def case(name):
    return defined(name)(**CASES[name][0]), CASES[name][1]


def test_the_example_in_the_help():
    assert doctest.testmod(defining) == (0, 7)


@pytest.mark.slow_except("gompertz")
@pytest.mark.parametrize("name", CASES)
def test_both_tails_match_scipy(name):
    dist, oracle = case(name)
    x = np.concatenate([oracle.ppf(Q), oracle.isf(Q)])
    assert_allclose(np.concatenate([dist.ppf(Q), dist.isf(Q)]), x, 1e-10)
    assert_allclose(dist.logpdf(x), oracle.logpdf(x), 1e-10)
    assert_allclose(dist.cdf(x), oracle.cdf(x), 1e-10)
    assert_allclose(dist.sf(x), oracle.sf(x), 1e-10)
    assert_allclose(dist.hazard(x), np.exp(oracle.logpdf(x)) / oracle.sf(x), 1e-9)


@pytest.mark.slow_except("gompertz")
@pytest.mark.parametrize("name", ["gompertz", "burr"])
def test_moments_match_scipy(name):
    dist, oracle = case(name)
    unit = oracle.median()

    def beyond(t, power=0):
        return integrate.quad(lambda u: u**power * oracle.sf(u * unit), t / unit, inf)[0]

    assert_allclose(dist.moment(2.0 * np.ones(1)), 2 * beyond(0, 1) * unit**2, 1e-8)
    t = oracle.ppf([0.001, 0.4, 0.99])
    assert_allclose(dist.mrl(t), [unit * beyond(each) / oracle.sf(each) for each in t], 1e-7)


@pytest.mark.slow_except("mean", "entropy")
@pytest.mark.parametrize(
    "method", ["mean", "var", "skewness", "entropy", "mode", "hazard_peak", "mrl_minimum"]
)
def test_summaries_match_the_built_in_family_also_where_there_is_none(method):
    values = {"shape": np.array([0.3, 1, 1.1, 2, 3.5, 40, -1]), "scale": 1e5, "loc": 2.0}
    ours, theirs = defined("my-frechet")(**values), InverseWeibull(**values)
    assert_allclose(getattr(ours, method)(), getattr(theirs, method)(), 1e-7)


@pytest.mark.slow
def test_a_monotone_hazard_peaks_at_an_end():
    def logcdf(x, shape, scale):
        return jnp.log(1 - jnp.exp(-((x / scale) ** shape)))

    shapes = np.array([0.5, 1, 3])
    ours = define_family("my-weibull", logcdf, TWO)(shapes, 2)
    assert_allclose(ours.hazard_peak(), Weibull(shapes, 2).hazard_peak())


@pytest.mark.slow
def test_a_bounded_support_gives_no_false_answers():
    def logcdf(x, shape, scale):
        return jnp.minimum(shape * jnp.log(x / scale), 0)

    dist = define_family("power", logcdf, TWO)(2, 3)
    assert_allclose([dist.ppf(0.25), dist.mode()], [1.5, 3], 1e-8)
    assert np.isnan(dist.mean())


@pytest.mark.slow
def test_edges_and_draws_match_the_built_in_family():
    ours, theirs = defined("my-frechet")(2, 3, loc=1), InverseWeibull(2, 3, loc=1)
    x = np.array([-inf, 0, 1, 1.001, 1.5, 4, 1e6, 1e100, inf, np.nan])
    for method in ("logpdf", "logcdf", "logsf"):
        assert_allclose(getattr(ours, method)(x), getattr(theirs, method)(x), 1e-10)
    q = [-1, 0, 0.5, 1, 2, np.nan]
    assert_allclose(ours.ppf(q), theirs.ppf(q), 1e-12)
    assert_allclose(ours.sample((2, 20), seed=3), theirs.sample((2, 20), seed=3), 1e-12)


@pytest.mark.slow
def test_marshall_olkin_and_its_derivatives_match_closed_forms(x64):
    family, q = defined("marshall-olkin"), np.array([1e-12, 0.1, 0.5, 0.999])

    def ppf(shape, scale, tilt, q):
        return scale * jnp.log1p((1 - q) / (tilt * q)) ** (-1 / shape)

    def with_gradient(function):
        both = jax.value_and_grad(lambda values, q: function(*values, q))
        return jax.jit(jax.vmap(both, (None, 0)))(jnp.array([2.0, 3.0, 0.4]), q)

    x, gradient = with_gradient(lambda shape, scale, tilt, q: family(shape, scale, tilt).ppf(q))
    assert_allclose(x, with_gradient(ppf)[0], 1e-11)
    assert_allclose(gradient, with_gradient(ppf)[1], 1e-9)
    w = (np.asarray(x) / 3) ** -2
    pdf = 0.4 * 2 * w / x * np.exp(-w) / (0.4 + 0.6 * np.exp(-w)) ** 2
    assert_allclose(family(2, 3, 0.4).pdf(x), pdf, 1e-11)


def test_times_outside_the_support_spare_the_gradient(x64):
    def gradient(family):
        def total(scale):
            x = jnp.array([[-1, 0, 2e200], [0, 0, 0]])
            return family(5.0, scale).logsf(x).sum()

        return jax.jit(jax.grad(total))(jnp.full((2, 1), 1e200))

    assert_allclose(gradient(defined("my-frechet")), gradient(InverseWeibull), 1e-10)


@pytest.mark.slow
def test_the_mean_has_a_gradient_in_single_precision():
    def gradient(family):
        return jax.jit(jax.grad(lambda values: family(*values).mean()))(jnp.array([3.0, 50.0]))

    assert_allclose(gradient(defined("my-frechet")), gradient(InverseWeibull), 1e-3)


def test_the_optional_formulas_are_used_and_checked():
    def logcdf(x, scale):
        return jnp.log(jnp.tanh(x / scale))

    def logsf(x, scale):
        return jnp.log(2) - jnp.logaddexp(0, 2 * x / scale)

    def ppf(q, scale):
        return scale * jnp.arctanh(q)

    one = positive("scale")
    dist, oracle = define_family("half", logcdf, one, None, logsf, ppf)(2), stats.halflogistic()
    assert_allclose(dist.logpdf([1e-9, 1, 300]), oracle.logpdf([1e-9, 1, 300]), 1e-12)
    assert_allclose(dist.ppf(Q), oracle.ppf(Q), 1e-12)
    with pytest.raises(DataError, match="logsf disagrees"):
        define_family("half", logcdf, one, logsf=logcdf)
    with pytest.raises(DataError, match="ppf disagrees"):
        define_family("half", logcdf, one, ppf=lambda q, scale: scale * q)


def test_a_step_has_no_unit(x64):
    family, step = defined("truncated-logistic"), jnp.array([0.3, -0.2])
    move = jax.jit(lambda unit: retract(family(0.5 * unit, 2 * unit), step).mu / unit)
    assert_allclose([move(1e-9), move(1e9)], move(1e3), 1e-8)
    assert -1 < retract(defined("transmuted")(2, 3, 0.9), jnp.array([0, 0, 9.0])).lam < 1


def starts(family, fixed=None, sample=None):
    def start(centre, spread, attempt):
        return starting_member(family, centre, spread, attempt, sample, fixed or {})

    return jax.jit(jax.vmap(start, (0, None, 0)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["power-form", "burr", "my-log-normal", "truncated-logistic"])
def test_starts_suit_data_in_any_unit(name, x64):
    centres = np.array([-20.0, 0, 20, 20, 20])
    dist = starts(defined(name))(centres, 0.5, np.array([0, 0, 0, 1, 2]))
    assert is_valid(dist).all()
    below, above = dist.cdf(np.exp(centres + np.array([[-0.5], [0.5]])))[:, :3]
    assert_allclose([below, 1 - above], 0.15, atol=0.08)
    assert len(np.unique(np.array(jax.tree.leaves(dist))[:, 2:], axis=1).T) == 3


def test_starts_honour_the_family_and_fixed_values(x64):
    attempts, centres = np.arange(2), np.full(2, 9.0)
    for start in ({"shape": 7}, lambda sample: {"shape": sample + 1}):
        family = define_family("started", inverse_weibull, TWO, start)
        first, second = starts(family, sample=6.0)(centres, 0.5, attempts).shape
        assert first == 7 != second
    dist = starts(defined("power-form"), {"beta": 5.0})(centres, 0.5, attempts)
    assert (dist.beta == 5).all()
    assert_allclose(np.log(dist.theta[0]) / 5, 9, atol=0.5)


def test_confounded_parameters_are_named():
    powered = defined("powered")
    assert confounded(powered, powered.parameters) == ("scale", "power")
    assert confounded(powered, ["shape", "power"]) == ()
    assert confounded(defined("marshall-olkin"), ["shape", "scale", "tilt"]) == ()
    assert confounded(InverseWeibull, ["shape", "scale"]) == ()
    idle = define_family("idle", lambda x, a, b: -a / x, positive("a b"))
    assert confounded(idle, "ab") == confounded(idle, "b") == ("b",)


@pytest.mark.parametrize(
    ("logcdf", "message"),
    [
        (lambda x, a: jnp.exp(-a / x), "between 0 and 1, as a CDF"),
        (lambda x, a: jnp.exp(-a * x), "looks like a survival function"),
        (lambda x, a: -a * x, "log survival"),
        (lambda x, a: jnp.log(a) - 2 * jnp.log(x) - a / x, "log-density"),
        (lambda x, a: -a / x - 0.1, "does not reach 1"),
        (lambda x, a: -a / (1 + x), "does not reach 0"),
        (lambda x, a: jnp.log(-a * x), "nan for every x"),
        (lambda x, a: -a / jnp.floor(x), "has steps"),
        (lambda x, a: -np.exp(a) / x, "jax.numpy in place of NumPy"),
        (lambda x, a: -a / x if x > 0 else -inf, "jnp.where in place of `if`"),
        (lambda x, b: -b / x, r"takes logcdf\(x, a\)"),
        (lambda x, a: jnp.array([x, a]), "one real number"),
        ("-a / x", "must be a function"),
    ],
)
def test_what_is_no_log_cdf_is_refused_with_the_cause(logcdf, message):
    with pytest.raises(DataError, match=message):
        define_family("wrong", logcdf, {"a": POSITIVE})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "weibull"}, "built-in"),
        ({"name": ""}, "name must be"),
        ({"parameters": ["shape", "scale"]}, "must be a dict"),
        ({"parameters": TWO | {"shape": (1, 1)}}, "range of shape"),
        ({"parameters": TWO | {"shape": 0}}, "range of shape"),
        ({"parameters": TWO | {"shape": (-inf, inf)}}, "narrow the parameters' ranges"),
        ({"parameters": {"lambda": POSITIVE}}, "that Python allows"),
        ({"parameters": {"loc": POSITIVE}}, "cannot be called 'loc'"),
        ({"parameters": {"mean": POSITIVE}}, "cannot be called 'mean'"),
        ({"start": {"shap": 1}}, "shap"),
        ({"start": {"shape": -1}}, "outside its range"),
    ],
)
def test_bad_names_ranges_and_starts_are_refused(change, message):
    with pytest.raises(DataError, match=message):
        define_family(**{"name": "mine", "logcdf": inverse_weibull, "parameters": TWO} | change)


@pytest.mark.slow
def test_formulas_from_the_literature_are_accepted():
    assert all(family_of(defined(name)).name == name for name in FORMULAS)


def test_bad_input_gets_the_usual_errors():
    family = defined("transmuted")
    for call, message in [
        (lambda: family(2, 3, 1.5), "is not a distribution: .* -1 < lam < 1"),
        (lambda: family([1, 2], [1, 2, 3], 0), "do not broadcast"),
        (lambda: family(2, 3, 0).pdf("soon"), "must be real numbers"),
        (lambda: family(2, 3, 0).to_scipy(), "SciPy has no transmuted"),
        (lambda: family_of(family(2, 3, 0)), "not one of its members"),
        (lambda: family_of(inverse_weibull), "define_family"),
    ]:
        with pytest.raises(DataError, match=message):
            call()


@pytest.mark.slow
def test_a_member_pickles_also_to_another_process():
    dist = defined("my-frechet")(2, 3)
    assert type(pickle.loads(pickle.dumps(dist))) is type(dist)
    cloudpickle = pytest.importorskip("cloudpickle")
    dist = define_family("local", lambda x, a: -a / x, {"a": POSITIVE})(2)
    code = (
        "import pickle, sys; dist = pickle.load(sys.stdin.buffer); import cloudpickle;"
        "cloudpickle.dump((dist, dist.logcdf(4)), sys.stdout.buffer)"
    )
    reply = subprocess.check_output([sys.executable, "-c", code], input=cloudpickle.dumps(dist))
    returned, value = pickle.loads(reply)
    assert type(returned) is type(dist)
    assert value == -0.5


def test_the_store_keeps_nothing_of_a_defined_family(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_place", None)
    store.keep_in(tmp_path, 2**28)
    first = define_family("same", lambda x, a: -a / x, {"a": POSITIVE})
    second = define_family("same", lambda x, a: -a / x**2, {"a": POSITIVE})
    assert (first(8).logcdf(2), second(8).logcdf(2)) == (-4, -2)
    assert not list((tmp_path / "kernels").iterdir())
    iwjax.InverseWeibull(1, 8).logcdf(2)
    assert list((tmp_path / "kernels").iterdir())
