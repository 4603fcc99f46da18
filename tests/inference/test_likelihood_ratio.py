import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import DataError, IwjaxWarning
from iwjax.models.nesting import embeddings
from iwjax.models.registry import family_of
from tests import user_families
from tests.mixture_oracle import CASES

N = 12
RNG = np.random.default_rng(11)
COVARIATES = {"x": RNG.normal(size=N), "w": RNG.normal(size=N), "lot": np.array(list("abc") * 4)}
TIME = np.exp(0.6 * COVARIATES["x"] + RNG.normal(size=N))


def normal(time=TIME, **formulas):
    return iwjax.regress(time, COVARIATES, family="log-normal", **formulas)


def near(test, expected):
    error = np.sqrt(expected * (1 - expected) / test.n_resamples)
    assert test.pvalue == pytest.approx(expected, abs=3.5 * error)


def test_with_log_normal_data_it_is_the_analysis_of_variance():
    groups = [np.log(TIME[COVARIATES["lot"] == level]) for level in "abc"]
    anova = stats.f_oneway(*groups)
    test = iwjax.lr_test(iwjax.fit(TIME, family="log-normal"), normal(scale="lot"), 9999)
    assert test.df == 2
    assert test.statistic == pytest.approx(N * np.log1p(2 * anova.statistic / (N - 3)), rel=1e-9)
    assert test.pvalue_asymptotic == pytest.approx(stats.chi2.sf(test.statistic, 2), rel=1e-10)
    near(test, anova.pvalue)
    assert "df = 2" in repr(test)


@pytest.mark.slow
def test_a_smaller_formula_need_only_lie_in_the_span_of_the_larger():
    test = iwjax.lr_test(normal(scale="I(x + w)"), normal(scale="x + w"), 9999)
    near(test, stats.f.sf((N - 3) * np.expm1(test.statistic / N), 1, N - 3))


@pytest.mark.slow
def test_whether_two_groups_share_a_shape():
    group = {"group": np.arange(N) < 6}
    fits = (
        iwjax.regress(TIME, group, family="log-normal", scale="group", shape=shape)
        for shape in (None, "group")
    )
    ratio = np.log(TIME[:6]).var() / np.log(TIME[6:]).var()
    near(iwjax.lr_test(*fits, 1999), 2 * stats.f.sf(max(ratio, 1 / ratio), 5, 5))


@pytest.mark.slow
def test_a_fixed_parameter():
    test = iwjax.lr_test(
        iwjax.fit(TIME, family="log-normal", fixed={"scale": 1.5}),
        iwjax.fit(TIME, family="log-normal"),
        1999,
    )
    near(test, stats.ttest_1samp(np.log(TIME), np.log(1.5)).pvalue)


def test_a_family_within_another():
    smaller, larger = (iwjax.fit(TIME, family=name) for name in ("exponential", "weibull"))
    test = iwjax.lr_test(smaller, larger, 0)
    weibull = stats.weibull_min(*stats.weibull_min.fit(TIME, floc=0))
    gain = weibull.logpdf(TIME).sum() - stats.expon(scale=TIME.mean()).logpdf(TIME).sum()
    assert test.statistic == pytest.approx(2 * gain, abs=1e-6)
    assert np.isnan(test.pvalue)


def test_on_a_bound_the_chi_squared_pvalue_alone_gets_a_warning():
    time = np.random.default_rng(0).pareto(1.5, N)
    smaller, larger = (iwjax.fit(time, family=name) for name in ("exponential", "pareto"))
    with pytest.warns(IwjaxWarning, match="shape on the bound of its range"):
        iwjax.lr_test(smaller, larger, 0)


@pytest.mark.slow
def test_a_family_of_ones_own_is_tried():
    own = iwjax.fit(TIME, family=user_families.defined("my-gamma"))
    assert iwjax.lr_test(iwjax.fit(TIME, family="exponential"), own, 0).df == 1
    with pytest.raises(DataError, match="no special case"):
        iwjax.lr_test(iwjax.fit(TIME, fixed={"shape": 1}), own, 0)


@pytest.mark.slow
def test_a_family_that_runs_to_a_limit_does_not_hold_the_other():
    x, rng = np.repeat([0.0, 1], 20), np.random.default_rng(3)
    time = np.log1p(10 * rng.exponential(size=40)) * np.exp(0.3 * x)
    own = iwjax.regress(time, {"x": x}, family=user_families.defined("gompertz"), scale="x")
    with pytest.raises(DataError, match="no special case"):
        iwjax.lr_test(iwjax.fit(time), own, 0)


@pytest.mark.slow
def test_in_a_batch_a_failed_fit_has_no_test():
    times = np.stack([TIME, np.where(np.arange(N) == 2, -1, TIME)])
    with pytest.warns(IwjaxWarning, match="1 of 2 samples failed"):
        fits = normal(times, scale="x"), normal(times, scale="x + w")
    test, alone = iwjax.lr_test(*fits, 99), iwjax.lr_test(*(fit[0] for fit in fits), 99)
    assert_allclose(test.statistic, [alone.statistic, np.nan], rtol=1e-9)
    assert_allclose(test.pvalue, [alone.pvalue, np.nan])


@pytest.mark.slow
def test_under_jit(x64):
    def pvalue(time):
        return iwjax.lr_test(normal(time, scale="x"), normal(time, scale="x + w"), 999)

    test = jax.jit(pvalue)(TIME)
    near(test, stats.f.sf((N - 3) * np.expm1(float(test.statistic) / N), 1, N - 3))


@pytest.mark.parametrize(
    ("smaller", "larger", "message"),
    [
        (lambda: normal(scale="w"), lambda: normal(scale="lot"), "column scale:w is no comb"),
        (lambda: normal(scale="x + w"), lambda: normal(scale="x"), "smaller model first"),
        (lambda: normal(scale="x"), lambda: normal(scale="x"), "has 3 parameters and the second 3"),
        (lambda: normal(2 * TIME, scale="x"), lambda: normal(scale="x + w"), "their data"),
        (lambda: normal(weights=np.arange(N) > 0), lambda: normal(scale="x"), "11 units and the"),
        (lambda: normal(shape="x"), lambda: normal(scale="x + w"), "covariates on shape"),
        (lambda: iwjax.fit(TIME), lambda: normal(scale="x"), "no special case"),
        (lambda: iwjax.fit(TIME, "mps"), lambda: normal(scale="x"), "by 'mle'"),
        (
            lambda: iwjax.fit(TIME, family="log-normal", loc=0.01),
            lambda: normal(scale="x"),
            "holds loc",
        ),
        (
            lambda: iwjax.fit(TIME, fixed={"shape": 1, "scale": 1}),
            lambda: iwjax.fit(TIME, fixed={"shape": 2}),
            "holds shape",
        ),
    ],
)
def test_fits_that_are_not_nested(smaller, larger, message):
    with pytest.raises(DataError, match=message):
        iwjax.lr_test(smaller(), larger())


TWO = "mixture(inverse-weibull, inverse-weibull)"


def quiet_fit(x, family, **options):
    with warnings.catch_warnings(action="ignore", category=IwjaxWarning):
        return iwjax.fit(x, family=family, **options)


def test_a_further_component_has_no_chi_squared_p_value():
    x = CASES["separated"].draw(64, 200)[0]
    x[1] = 1 + np.arange(200) % 3  # which has no estimate of two components
    one, two = iwjax.fit(x), quiet_fit(x, TWO)
    with pytest.warns(IwjaxWarning, match="chi-squared law does not apply"):
        test = iwjax.lr_test(one, two, 0)
    assert_allclose(test.statistic, np.where(two.ok, 2 * (two.loglik - one.loglik), 0))
    assert not two.ok[1]
    assert np.isnan(test.pvalue_asymptotic).all()


@pytest.mark.statistical
@pytest.mark.parametrize(("n", "larger"), [(16, TWO), (32, "competing(weibull, weibull)")])
def test_the_test_for_a_further_component_holds_its_size(n, larger):
    family = "inverse-weibull" if larger == TWO else "weibull"
    x = np.random.default_rng(0).exponential(size=(512, n)) ** (-1 if larger == TWO else 1)
    two = quiet_fit(x, larger)
    test = iwjax.lr_test(iwjax.fit(x, family=family), two, 19)
    assert not two.ok.all()
    assert not test.failed.any()
    assert (test.pvalue[~two.ok] == 1).all()
    assert np.mean(test.pvalue <= 0.05) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 512))


@pytest.mark.parametrize(
    ("inner", "outer", "count"),
    [
        ("exponential", "mixture(gamma, log-normal)", 1),
        ("mixture(gamma, weibull)", "mixture(weibull, gamma, weibull)", 2),
        ("weibull", "cure(competing(weibull, weibull))", 2),
        ("cure(weibull)", "cure(mixture(weibull, gamma))", 1),
        ("cure(weibull)", "mixture(weibull, weibull)", 0),
        ("mixture(weibull, weibull)", "competing(weibull, weibull, weibull)", 0),
        ("mixture(gamma, gamma)", "mixture(gamma, weibull, weibull)", 0),
    ],
)
def test_the_ways_in_which_components_nest(inner, outer, count):
    assert len(list(embeddings(family_of(inner), family_of(outer), False))) == count
