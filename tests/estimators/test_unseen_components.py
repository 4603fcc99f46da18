"""Mixtures, and competing risks whose causes were not recorded."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import iwjax
from iwjax.estimators import solving
from tests.mixture_oracle import CASES, IW, Case, ends, highest, loss
from tests.oracles import draws

TWO = CASES["separated"].family
ROWS = 64  # of each batch, so that they share one program


def quietly(*args, fit=iwjax.fit, **options):
    with warnings.catch_warnings(action="ignore", category=iwjax.IwjaxWarning):
        return fit(*args, **options)


def values(fit):
    return np.stack(list(fit.params.values()), -1)


def fitted(case, time, event):
    return quietly(time, family=case.family, event=None if event.all() else event)


def from_the_truth(case, time, event):
    """(loglik, parameters) at SciPy's root of the gradient."""
    start = [*np.log([*case.first[1:], *case.second[1:]]), special.logit(case.weight or 0.5)]
    args = case, np.log(time), event
    with np.errstate(all="ignore"):
        near = optimize.minimize(loss, start[: 4 + bool(case.weight)], args, "L-BFGS-B", jac=True)
        root = optimize.root(lambda point: loss(point, *args)[1], near.x, tol=1e-13).x
        return -loss(root, *args)[0], [*np.exp(root[:4]), *special.expit(root[4:])]


def assert_is_maximum(loglik, fit):
    """SciPy's likelihood, a function of the parameters, has the fit's value and cannot rise."""
    assert loglik(*values(fit)) == pytest.approx(fit.loglik, rel=1e-10)
    with np.errstate(all="ignore"):
        best = optimize.minimize(lambda x: -loglik(*x), values(fit), method="Nelder-Mead")
    assert -best.fun < fit.loglik + 1e-8


@pytest.mark.slow_except("separated")
@pytest.mark.parametrize("name", ["separated", "unlike", "censored", "competing"])
def test_the_estimate_is_scipys(name):
    case = CASES[name]
    time, event = case.draw(ROWS, 200, seed=3)
    fit = fitted(case, time, event)
    logliks, params = zip(*map(from_the_truth, [case] * ROWS, time, event), strict=True)
    assert (fit.loglik > np.array(logliks) - 1e-8).all()
    same = np.abs(fit.loglik - logliks) < 1e-8
    assert same.mean() > 0.5  # the others have a higher maximum, away from the truth
    params = np.array(params)
    if name == "competing":
        medians = stats.weibull_min.median(params[:, ::2], scale=params[:, 1::2])
        params = np.where(medians[:, :1] < medians[:, 1:], params, np.roll(params, 2, 1))
    np.testing.assert_allclose(values(fit)[same], params[same], rtol=1e-6)


@pytest.mark.statistical
@pytest.mark.parametrize("name", ["separated", "overlapping"])
def test_the_maximum_is_as_high_as_that_of_20_starts(name):
    """At a miss rate of 1%, more than 6 misses of 200 have a chance of 0.004."""
    case = CASES[name]
    time, event = case.draw(200, 200, seed=1)
    theirs = [highest(ends(case, *row), 200) for row in zip(time, event, strict=True)]
    assert (~(fitted(case, time, event).loglik > np.array(theirs) - 1e-6)).sum() <= 6


def test_alike_components_go_by_their_medians():
    first, second = quietly(draws(0, (ROWS, 200)), family=TWO).dist.components.values()
    assert not (first.median() > second.median()).any()


def test_the_unit_and_the_order_of_the_rows_do_not_matter():
    x = CASES["overlapping"].draw(ROWS, 200)[0]
    expected = values(quietly(x, family=TWO))
    for unit in (1e-100, 1e100):
        found = values(quietly(unit * x[::-1, ::-1], family=TWO))[::-1]
        np.testing.assert_allclose(found / [1, unit, 1, unit, 1], expected, rtol=1e-7)


def with_first(x, count, replacement):
    return np.where(np.arange(x.shape[-1]) < count, replacement, x)


PLAIN = draws(1, (ROWS, 200), 2, 1)
TEMPTING = {
    "rounded": np.ceil(4 * PLAIN) / 4,
    "tied": with_first(PLAIN, 40, 1.3),
    "outlier": with_first(PLAIN, 1, 1e6),
    "three near values": with_first(PLAIN, 3, draws(2, (ROWS, 200), 1e3, 90)),
}


@pytest.mark.parametrize("name", TEMPTING)
def test_no_estimate_is_a_spike(name):
    fit = quietly(x := TEMPTING[name], family=TWO)
    assert fit.ok.any()
    for row, (a, s, b, t, w) in zip(x[fit.ok], values(fit)[fit.ok], strict=True):
        distinct = np.unique(row)
        with np.errstate(all="ignore"):
            odds = stats.invweibull.logpdf(distinct, [[a], [b]], scale=[[s], [t]])
        held = special.softmax(odds + np.log([[w], [1 - w]]), 0).sum(1)
        assert held.min() > 1.5
        assert max(a / b, b / a) < 5 or held[int(b > a)] > 3


def test_data_on_three_values_have_no_estimate():
    fit = quietly(1.0 + np.random.default_rng(0).integers(3, size=(ROWS, 200)), family=TWO)
    assert (fit.status == iwjax.Status.NO_ESTIMATE).all()
    assert all("spikes" in each and "apart" in each for each in fit.message)


@pytest.mark.parametrize(
    ("shape", "scale", "count"), [(3, 100, 10), (40, 10, 10), (40, 1.2, 40), (4e3, 1.1, 20)]
)
def test_a_small_or_narrow_component_is_found(shape, scale, count):
    x = with_first(PLAIN, count, draws(3, (ROWS, 200), shape, scale))
    case = Case((IW, shape, scale), (IW, 2, 1), count / 200)
    theirs = [from_the_truth(case, row, row > 0)[0] for row in x]
    assert np.mean(quietly(x, family=TWO).loglik > np.array(theirs) - 1) > 0.95


def test_a_component_that_is_not_needed_gets_a_caution():
    iwjax.fit(CASES["separated"].draw(ROWS, 200)[0], family=TWO)  # any warning would be an error
    with pytest.warns(iwjax.IwjaxWarning) as caught:
        iwjax.fit(PLAIN, family=TWO)
    (message,) = (str(x.message) for x in caught if "hardly tell" in str(x.message))
    assert int(message.split()[1]) > 0.9 * ROWS


def inspected(x):
    return iwjax.Sample.interval(np.floor(4 * x) / 4, np.floor(4 * x + 1) / 4, entry=0.2 * (x > 1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["overlapping", "competing", "inspected"])
def test_the_tuned_solver_agrees_with_the_general_search(name, monkeypatch):
    case = CASES["separated" if name == "inspected" else name]
    time, event = case.draw(16, 100)
    data = inspected(time) if name == "inspected" else iwjax.Sample.right_censored(time, event)
    tuned = quietly(data, family=case.family)
    monkeypatch.setattr(solving, "is_of_lines", lambda *_: False)
    # One at a time, so that the program is compiled anew.
    general = [values(quietly(data[i : i + 1], family=case.family))[0] for i in range(16)]
    assert np.isclose(values(tuned), general, rtol=1e-6).all(1).sum() >= 15


@pytest.mark.slow
def test_counts_are_repeated_rows():
    x = np.ceil(8 * CASES["separated"].draw(1, 200)[0][0]) / 8
    distinct, counts = np.unique(x, return_counts=True)
    expected = values(iwjax.fit(x, family=TWO))
    np.testing.assert_allclose(values(iwjax.fit(distinct, weights=counts, family=TWO)), expected)


@pytest.mark.slow
def test_float32_under_jit():
    x = CASES["separated"].draw(ROWS, 200)[0]
    found = jax.jit(lambda x: iwjax.fit(x, family=TWO).params)(jnp.asarray(x, jnp.float32))
    for name, expected in iwjax.fit(x, family=TWO).params.items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-4)


@pytest.mark.slow
def test_gradients_follow_the_ordered_components():
    x = Case((IW, 1, 1.5), (IW, 12, 1), 0.5).draw(1, 200)[0][0]
    way = x * np.random.default_rng(0).normal(size=200)

    def params(step):
        return iwjax.fit(x + step * way, family=TWO).params

    with jax.enable_x64():
        slopes = jax.jacrev(params)(0.0)
    for name, slope in slopes.items():
        assert float(slope) == pytest.approx(
            (params(1e-6)[name] - params(-1e-6)[name]) / 2e-6, 1e-5
        )


@pytest.mark.slow
def test_three_components_of_any_families():
    x = np.r_[np.random.default_rng(0).gamma(9, 0.1, 60), draws(0, 80, 5, 30), draws(1, 60, 6, 5)]
    fit = iwjax.fit(x, family=f"mixture({IW}, gamma, {IW})")
    expected = [6, 5, 9, 0.1, 5, 30, 0.3, 0.3]
    np.testing.assert_allclose(values(fit), expected, rtol=0.35)

    def loglik(a, s, k, scale, b, t, u, w):
        outer = u * stats.invweibull.pdf(x, a, 0, s) + (1 - u - w) * stats.invweibull.pdf(
            x, b, 0, t
        )
        return np.log(outer + w * stats.gamma.pdf(x, k, 0, scale)).sum()

    assert_is_maximum(loglik, fit)


@pytest.mark.slow
def test_a_fixed_parameter_tells_components_apart_unless_they_share_it():
    x = Case((IW, 6, 1), (IW, 2, 8), 0.4).draw(1, 200)[0][0]
    fit = quietly(x, family=TWO, fixed={"shape_1": [2, 6, 3], "shape_2": [6, 2, 3]}, fit=thrice)
    assert list(fit.params["scale_1"] > fit.params["scale_2"]) == [True, False, False]
    assert fit.loglik[0] == pytest.approx(fit.loglik[1])


def thrice(x, **options):
    return iwjax.fit(np.stack([x] * 3), **options)


@pytest.mark.slow
def test_a_cure_beside_a_mixture():
    x = with_first(CASES["separated"].draw(1, 300)[0][0], 90, np.inf)
    time, event = np.minimum(x, 40), x < 40
    fit = iwjax.fit(time, event=event, family=f"cure({TWO})")
    np.testing.assert_allclose(values(fit), [4, 1, 3, 5, 0.4, 0.3], rtol=0.25)

    def loglik(a, s, b, t, w, cure):
        first, second = stats.invweibull(a, 0, s), stats.invweibull(b, 0, t)
        density = (1 - cure) * (w * first.pdf(time) + (1 - w) * second.pdf(time))
        failed = (1 - cure) * (w * first.cdf(time) + (1 - w) * second.cdf(time))
        return np.log(np.where(event, density, 1 - failed)).sum()

    assert_is_maximum(loglik, fit)


@pytest.mark.slow
def test_regression_lines_that_cross_and_a_weight_with_a_formula():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 16, 300))
    is_first = rng.random(x.shape) < special.expit(z - 0.3)
    time = np.exp(np.where(is_first, x, 0.6 - 0.5 * x)) * draws(1, x.shape, 5, 1)
    fit = iwjax.regress(time, {"x": x, "z": z}, family=TWO, scale="x", weight_1="z")
    truth = [5, 0, 1, 5, 0.6, -0.5, -0.3, 1]
    errors = np.stack(list(fit.stderr.values()), -1)
    assert (np.abs(values(fit) - truth) < 4 * errors).all()


@pytest.mark.slow
def test_a_spike_does_not_hide_the_maximum_of_a_defined_mixture():
    def logcdf(x, a1, s1, a2, s2, p):
        return jnp.logaddexp(jnp.log(p) - (x / s1) ** -a1, jnp.log1p(-p) - (x / s2) ** -a2)

    truth = {"a1": 4.0, "s1": 1.0, "a2": 3.0, "s2": 5.0, "p": 0.4}
    ranges = dict.fromkeys(truth, (0, np.inf)) | {"p": (0, 1)}
    family = iwjax.define_family("two", logcdf, ranges, start=truth)
    x = iwjax.draw(family(**truth), 200, 100).time
    expected = [from_the_truth(CASES["separated"], row, row > 0)[0] for row in x]
    np.testing.assert_allclose(iwjax.fit(x, family=family).loglik, expected, rtol=1e-10)


@pytest.mark.statistical
def test_the_default_intervals_cover_a_separated_mixture():
    intervals = iwjax.confint(iwjax.fit(CASES["separated"].draw(512, 200)[0], family=TWO))
    for (low, high), truth in zip(intervals.values(), (4, 1, 3, 5, 0.4), strict=True):
        covered = np.mean((low < truth) & (truth < high))
        assert covered == pytest.approx(0.95, abs=3.5 * np.sqrt(0.95 * 0.05 / 512))


@pytest.mark.slow_except("plain")
@pytest.mark.parametrize("kind", ["plain", "regression"])
def test_a_study_refuses_a_truth_whose_components_are_out_of_order(kind):
    family = "mixture(weibull, weibull)"
    truth = {"family": family, "shape_1": 3, "shape_2": 3, "scale_2": 2, "weight_1": 0.4}
    design = {"replicates": 2, "n": 40, "family": family}
    if kind == "plain":
        truth["scale_1"] = 9
    else:
        design |= {"covariates": {"x": [0, 1]}, "formulas": {"scale": "x"}}
        del truth["scale_2"]
        truth |= {"scale_1:Intercept": 0, "scale_1:x": 3, "scale_2:Intercept": 1, "scale_2:x": 0}
    with pytest.raises(iwjax.DataError, match="lesser median first"):
        iwjax.simulate(iwjax.Study(truth=truth, **design), progress=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::iwjax.IwjaxWarning")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_ties_that_a_subtraction_has_parted_make_no_component(dtype):
    rng = np.random.default_rng(0)
    tied = (np.ceil(20 * rng.weibull(2, (40, 200))) / 10).astype(dtype)
    start = np.round(rng.uniform(0, 1000, tied.shape), 1).astype(dtype)
    fit = iwjax.fit(((start + tied) - start).astype(float), family="mixture(weibull, weibull)")
    # A component of shape 200 has nine tenths of its mass within one step of 0.1, up to 5.
    assert np.nanmax([fit.params["shape_1"], fit.params["shape_2"]]) < 200


@pytest.mark.slow
def test_a_component_that_runs_to_a_limit_still_counts_in_the_test():
    """The first component lies within two intervals, which cannot fix its shape."""
    lower, counts = np.arange(0.0, 18, 3), np.array([56, 37, 19, 54, 30, 4])
    sample = iwjax.Sample.interval([lower], [lower + 3], [counts])
    with pytest.warns(iwjax.IwjaxWarning, match="cannot tell what one of the components is like"):
        two = iwjax.fit(sample, family="mixture(weibull, weibull)")
    one, edges = iwjax.fit(sample, family="weibull"), np.arange(0.0, 19, 3)
    some = 0.4 * stats.weibull_min.cdf(edges, 3, 0, 3) + 0.6 * stats.weibull_min.cdf(
        edges, 5, 0, 12
    )
    least, most = (counts @ np.log(x) for x in (np.diff(some), counts / counts.sum()))
    test = iwjax.lr_test(one, two, 19)
    assert least < one.loglik[0] + test.statistic[0] / 2 <= most
    assert test.pvalue[0] == 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::iwjax.IwjaxWarning")
def test_the_free_weights_share_what_a_fixed_one_leaves():
    rng, family = np.random.default_rng(1), "mixture(weibull, weibull, weibull)"
    x = np.r_[rng.weibull(4, 280), 5 * rng.weibull(6, 45), 20 * rng.weibull(6, 75)]
    fit = iwjax.fit(x, family=family, fixed={"weight_1": 0.9})
    # The components hardly overlap, so the rest is shared as the counts are.
    assert fit.params["weight_2"] == pytest.approx(0.1 * 45 / 120, rel=0.01)
    with pytest.raises(iwjax.DataError, match="add up to less than 1"):
        iwjax.fit(x, family=family, fixed={"weight": 0.5})
