"""boot-lr, and what "auto" chooses."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import iwjax
from iwjax import DataError, InverseWeibull, IwjaxWarning, Sample, censoring, confint
from iwjax.estimators.results.numbers import estimation_of
from tests.oracles import draws, within_error

TRUTH, LAW = InverseWeibull(2.0, 3.0), stats.invweibull(2, scale=3)
OF = {"b10": lambda dist: dist.ppf(0.1)}
VALUES = {"shape": 2, "scale": 3, "b10": LAW.ppf(0.1)}
X = np.array([1.9, 2.2, 2.4, 2.6, 2.9, 3.0, 3.3, 3.4, 4.1, 5, 5, 5])
EVENT = X < 5


def inspected(rows):
    life = LAW.rvs((rows, 15), random_state=1)
    lower = np.where(life < 2, 0, np.minimum(np.floor(life), 8))
    return Sample.interval(lower, np.where(life > 8, np.inf, np.maximum(lower + 1, 2)))


def entered(rows):
    entry, chance = np.random.default_rng(1).uniform(size=(2, rows, 20))
    life = LAW.isf(chance * LAW.sf(3 * entry))
    return Sample.right_censored(np.minimum(life, 7), life < 7, entry=3 * entry)


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore::iwjax.IwjaxWarning")  # of samples with no failure
@pytest.mark.parametrize(
    ("rows", "draw"),
    [
        (2000, lambda rows: iwjax.draw(TRUTH, 12, rows, censoring.Hybrid(6, LAW.median()))),
        (600, inspected),
        (600, entered),
    ],
    ids=["hybrid", "inspected", "entered"],
)
def test_each_tail_misses_as_often_as_it_should(rows, draw):
    fit = iwjax.fit(draw(rows))
    found = confint(fit, "boot-lr", 0.9, n_resamples=19, seed=2, of=OF)
    for name, value in VALUES.items():
        low, high = (end[fit.ok] for end in found[name])
        assert within_error(np.mean(low > value), 0.05, rows), name
        assert within_error(np.mean(high < value), 0.05, rows), name


@pytest.mark.slow
def test_one_parameter_has_the_exact_interval_of_theory():
    """With a known shape, Σ(scale/x)^shape has a gamma law."""
    found = confint(iwjax.fit(X[:4], fixed={"shape": 2}), "boot-lr", n_resamples=39_999)
    exact = np.sqrt(stats.gamma(4).ppf([0.025, 0.975]) / (X[:4] ** -2).sum())
    assert_allclose(found["scale"], exact, rtol=0.015)  # 4 Monte Carlo errors; profile is 7% off


def test_each_end_is_calibrated_by_resamples_from_that_end():
    """Under Type I censoring an exponential's signed root is no pivot, so their source shows.

    Resamples from the estimate would put the lower end 8 Monte Carlo errors out.
    """
    time, count = np.array([0.2, 0.5, 0.9, 1.4, 1.9, 2.6, 3, 3, 3, 3, 3, 3]), 39_999
    lives = np.random.default_rng(0).exponential(size=(5 * count, 12))

    def root(time, scale, less=0.0):
        failures = (time < 3).sum(-1)
        ratio = time.sum(-1) / failures / scale
        return np.sign(1 - ratio) * np.sqrt(2 * failures * (ratio - 1 - np.log(ratio))) - less

    fit = iwjax.fit(time, event=time < 3, family="exponential", censoring=censoring.TypeI(3.0))
    ends = confint(fit, "boot-lr", 0.9, n_resamples=count)["scale"]
    for level, end in zip((0.05, 0.95), ends, strict=True):
        edge = optimize.brentq(partial(root, time, less=stats.norm.ppf(level)), 0.1, 100)
        drawn = np.minimum(edge * lives, 3)
        roots = root(drawn[(drawn < 3).any(1)], edge)
        assert within_error(np.mean(roots < root(time, end)), level, count * 5 / 6)


@pytest.mark.slow
def test_auto_is_the_same_alone_in_a_batch_and_under_jit(x64):
    def ends(time, weights=None):
        return confint(iwjax.fit(time, event=EVENT, weights=weights), n_resamples=39)

    alone, traced = ends(X), jax.jit(ends)(X)
    batch = ends([X] * 3, np.outer([1, 100, 1.5], np.ones(12)))
    assert (alone.method, traced.method, batch.method) == ("boot-lr",) * 2 + ("boot-lr or profile",)
    assert_allclose(traced["scale"], alone["scale"], rtol=1e-7)
    assert_allclose(np.array(batch["scale"])[:, 0], alone["scale"], rtol=1e-7)
    for row, count in ((1, 100), (2, 1.5)):
        other = ends(X, np.full(12, count))
        assert other.method == "profile"
        assert_allclose(np.array(batch["scale"])[:, row], other["scale"], rtol=1e-7)


@pytest.mark.slow
def test_a_complete_row_among_censored_ones_gets_its_exact_interval():
    x = np.append(X[:9], [5.5, 7, 12])
    alone = confint(iwjax.fit(x, event=np.ones(12)), n_resamples=39)
    batch = confint(iwjax.fit([x, X], event=[np.ones(12), EVENT]), n_resamples=39)
    assert (alone.method, batch.method) == ("exact", "boot-lr or exact")
    assert_allclose(np.array(batch["shape"])[:, 0], alone["shape"], rtol=1e-7)


@pytest.mark.slow
def test_a_study_makes_the_same_choice():
    design = {"truth": TRUTH, "n": 12, "intervals": "auto", "n_resamples": 39}
    summary = (
        iwjax.Study(replicates=8, censoring=["none", censoring.TypeI(5.0)], **design).run().summary
    )
    assert list(summary.interval.dropna().unique()) == ["exact", "boot-lr"]


@pytest.mark.slow
def test_the_gumbel_limit_is_within_reach():
    x = np.round(stats.genextreme.ppf((np.arange(40) + 0.5) / 40, -0.15, 95, 25), 1)
    gev = stats.genextreme.logpdf(x, *stats.genextreme.fit(x, -0.1, loc=95, scale=25)).sum()
    assert 2 * (gev - stats.gumbel_r.logpdf(x, *stats.gumbel_r.fit(x)).sum()) < 1.5
    fit = iwjax.fit(x, loc="free", min_loc=-np.inf)
    for method in ("auto", "boot-p"):
        found = confint(fit, method, n_resamples=199, of=lambda dist: dist.to_gev().xi)
        assert (found["value"].low, found["shape"].high, found.failed) == (0, np.inf, 0)
        assert found["loc"].low == -np.inf


def test_a_failed_fit_or_an_empty_batch_has_no_ends():
    with pytest.warns(IwjaxWarning, match="1 of 2"):
        fit = iwjax.fit([X, np.ones(12)], event=EVENT)
    assert np.isnan(confint(fit, n_resamples=39)["shape"]).tolist() == [[False, True]] * 2
    empty = iwjax.fit(np.ones((0, 12)), event=EVENT)
    assert confint(empty, n_resamples=39)["shape"].low.shape == (0,)


def test_it_refuses_what_it_cannot_calibrate():
    with pytest.raises(DataError, match="draws from the model"):
        confint(iwjax.fit(X, event=EVENT), "boot-lr", kind="nonparametric")
    with pytest.raises(DataError, match="smooth loss"):
        confint(iwjax.fit(draws(0, 16), "mmle"), "boot-lr")


def test_few_failures_among_many_units_are_warned_of():
    fit = iwjax.fit(X, event=EVENT, weights=np.where(EVENT, 1, 2000))
    with pytest.warns(IwjaxWarning, match="fewer than 15 failures"):
        assert confint(fit).method == "profile"


@pytest.mark.slow
def test_the_ends_never_cross_however_few_the_resamples():
    data = iwjax.draw(iwjax.InverseWeibull(2.0, 3.0), 10, 60, censoring.TypeI(6.0), seed=5)
    with pytest.warns(IwjaxWarning):  # of so few resamples, and of any without an estimate
        found = confint(iwjax.fit(data), n_resamples=1)
    assert found.method == "boot-lr"
    assert all((low <= high).all() for low, high in found.values())


@pytest.mark.slow
def test_fewer_places_for_a_large_bootstrap_change_no_draw(monkeypatch):
    data = iwjax.datasets.load("leukaemia")
    fit = iwjax.fit(data.time[5:], event=data.event[5:])
    plan = estimation_of(fit).plan(999)
    assert (plan.size, plan.snug(fit.data, 999).size, plan.snug(fit.data, 10**5).size) == (
        64,
        64,
        48,
    )
    usual = iwjax.confint(fit, "boot-lr", n_resamples=199)
    snug = type(plan).snug
    monkeypatch.setattr(type(plan), "snug", lambda own, sample, _: snug(own, sample, 10**5))
    fewer = iwjax.confint(fit, "boot-lr", n_resamples=199)
    for name in fit.params:
        np.testing.assert_allclose(fewer[name], usual[name], rtol=1e-7)
