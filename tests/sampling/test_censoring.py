import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import iwjax
from iwjax import DataError, censoring
from tests.oracles import draws, pair

DIST, N, ROWS = iwjax.InverseWeibull(1.5, 2.0), 12, 2000
REMOVALS = [2, 0, 3, 1, 1]


def run_test(scheme, x, rng):
    """The life test as it is run, one failure at a time: (time, event)."""
    if isinstance(scheme, censoring.Exponential):
        limit = rng.exponential(1 / scheme.rate, len(x))
    elif hasattr(scheme, "removals"):
        limit, running = np.full(len(x), np.inf), list(np.argsort(x))
        for j, planned in enumerate(scheme.removals):
            now = x[running.pop(0)]
            count = planned if now < getattr(scheme, "time", np.inf) else 0
            for _ in range(len(running) if j == len(scheme.removals) - 1 else count):
                limit[running.pop(rng.integers(len(running)))] = now
    else:
        counted = np.sort(x)[scheme.failures - 1] if hasattr(scheme, "failures") else np.inf
        limit = min(counted, getattr(scheme, "time", np.inf))
    return np.minimum(x, limit), x <= limit


@pytest.mark.parametrize(
    "scheme",
    [
        censoring.Exponential(0.3),
        censoring.TypeI(3.0),
        censoring.TypeII(7),
        censoring.Hybrid(7, 2.5),
        censoring.Progressive(REMOVALS),
        censoring.AdaptiveProgressive(REMOVALS, 1.6),
    ],
    ids=repr,
)
def test_draws_follow_the_literal_test(scheme):
    rng = np.random.default_rng(0)
    time, event = zip(*(run_test(scheme, x, rng) for x in draws(1, (ROWS, N))), strict=True)
    literal = iwjax.Sample.right_censored(np.array(time), np.array(event))
    ours = iwjax.draw(DIST, N, ROWS, scheme)
    for statistic in (
        lambda s: s.events,
        lambda s: np.log(s.time).sum(-1).round(9),
        lambda s: np.where(s.event, s.time, 0).max(-1),
    ):
        assert stats.ks_2samp(statistic(ours), statistic(literal), method="asymp").pvalue > 0.001
    explains = jax.jit(jax.vmap(scheme.explains))
    assert explains(literal).all()


def test_a_replicate_depends_on_its_number_alone():
    many = iwjax.draw(DIST, 40, 3000, seed=5)
    assert_allclose(iwjax.draw(DIST, 9, 3, seed=5).time, many.time[:3, :9], rtol=1e-13)
    assert len(np.unique(many.time)) == many.time.size


def test_a_progressive_sample_is_right_censored_with_counts():
    time = [0.5, 0.9, 1.4, 2.0, 4.0]
    sample = iwjax.Sample.progressive(time, REMOVALS)
    expanded = iwjax.fit([*time, *np.repeat(time, REMOVALS)], event=np.arange(12) < 5)
    assert_array_equal([sample.n, sample.events], [12, 5])
    assert sample.scheme == censoring.Progressive(REMOVALS)
    assert_allclose(pair(iwjax.fit(sample)), pair(expanded), rtol=1e-10)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: iwjax.draw(DIST, 5, 1, censoring.TypeII(6)), "more than the n = 5"),
        (lambda: iwjax.draw(DIST, 5, 1, censoring.Progressive([1, 1])), "n must be 4"),
        (lambda: iwjax.draw(DIST, 0), "n must be between"),
        (lambda: censoring.Exponential(-1), "rate must be a positive"),
        (lambda: censoring.TypeII(2.5), "whole number"),
        (lambda: censoring.Progressive([]), "removals"),
    ],
)
def test_impossible_designs(call, words):
    with pytest.raises(DataError, match=words):
        call()
