import numpy as np
import pytest
from scipy import optimize, stats

from iwjax import Sample
from iwjax.plots.fitted import empirical
from iwjax.plots.fitted.empirical import Empirical

INF = np.inf


def test_kaplan_meier_with_ties_and_counts_is_scipys():
    rng = np.random.default_rng(0)
    time, event = rng.integers(1, 15, 60).astype(float), rng.random(60) < 0.6
    counts = rng.integers(0, 4, 60)
    units = stats.CensoredData.right_censored(time.repeat(counts), ~event.repeat(counts))
    found, grid = Empirical.of(Sample.right_censored(time, event, counts)), np.arange(0, 16, 0.5)
    assert found.name == "Kaplan-Meier"
    assert found.at(grid) == pytest.approx(stats.ecdf(units).cdf.evaluate(grid), abs=1e-12)


def test_a_unit_is_at_risk_only_after_its_entry():
    # At risk: 2 at time 2 (not the unit that enters then), 3 at time 4, and 2 at time 5.
    found = Empirical.of(Sample.right_censored([2, 4, 5, 6], [1, 1, 1, 0], entry=[1, 1, 2, 3]))
    assert 1 - found.at(np.array([2, 4, 5])) == pytest.approx([1 / 2, 1 / 3, 1 / 6])
    assert found.start == 1


def test_an_early_lone_failure_does_not_end_the_curve():
    found = Empirical.of(Sample.right_censored([1, 4, 5, 6], [1, 1, 1, 1], entry=[0.5, 2, 3, 3]))
    assert found.start == 2
    assert found.at(np.array([4, 5, 6])) == pytest.approx([1 / 3, 2 / 3, 1])


def test_inspections_give_their_shares():
    found = Empirical.of(Sample.interval([0, 2, 4, 8], [2, 4, 8, INF], weights=[1, 4, 3, 2]))
    assert found.name == "Turnbull"
    assert np.array(found.points()) == pytest.approx(np.array([[2, 4, 8], [0.1, 0.5, 0.8]]))


def inspected_once(size):
    """The times, the estimate at each, and the isotonic regression: its known closed form."""
    rng = np.random.default_rng(1)
    seen = np.sort(rng.uniform(0.1, 3, size))
    failed = rng.exponential(size=size) < seen
    found = Empirical.of(Sample.interval(np.where(failed, 0, seen), np.where(failed, seen, INF)))
    return seen, found.at(seen), optimize.isotonic_regression(failed).x


def test_one_inspection_each_gives_the_isotonic_regression():
    _, found, expected = inspected_once(400)
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_merging_a_large_samples_cells_loses_no_accuracy():
    seen, found, unmerged = inspected_once(100_000)
    truth = stats.expon.cdf(seen)
    assert np.mean((found - truth) ** 2) <= np.mean((unmerged - truth) ** 2)


@pytest.mark.parametrize("seed", range(6))
def test_turnbull_is_the_maximum_for_any_mix_with_entry(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(1, 20, 60).astype(float)
    upper = lower + rng.choice([0, 1, 3, 7, INF], 60)
    entry, counts = np.floor(lower * rng.random(60)), rng.integers(1, 5, 60).astype(float)
    cells = empirical.turnbull(lower, upper, entry, counts)

    # Any distribution at all can be written with hazards at the half-integers.
    places = np.arange(0.5, 30, 0.5)
    before = np.where((lower == upper)[:, None], places < lower[:, None], places <= lower[:, None])
    survived, within = before & (places > entry[:, None]), ~before & (places <= upper[:, None])
    hazard = np.zeros(len(places))
    hazard[np.searchsorted(places, cells.right)] = cells.hazard.clip(max=40)
    failed = upper < INF
    slope = (counts[failed] / np.expm1(within[failed] @ hazard)) @ within[
        failed
    ] - counts @ survived
    # The likelihood is concave, so this proves the maximum.
    assert slope.max() < 1e-3
    assert slope[hazard > 0] == pytest.approx(0, abs=1e-3)


def test_thinning_keeps_the_ends_and_every_large_jump():
    time, counts = np.arange(1.0, 100_001), np.ones(100_000)
    counts[31_234] = 50_000
    found = Empirical.of(Sample.complete(time, counts))
    x, y = found.outline(0.5)
    assert len(x) < 4000
    between = time[:-1] + 0.5
    assert np.interp(between, x, y) == pytest.approx(
        np.cumsum(counts)[:-1] / counts.sum(), abs=1e-3
    )
    assert list(found.points()[0][[0, -1]]) == [1, 100_000]
    assert len(found.points()[0]) <= 300


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_small_sample_gives_a_rising_curve():
    rng = np.random.default_rng(2)
    for _ in range(300):
        size = rng.integers(1, 9)
        lower = rng.integers(0, 6, size).astype(float)
        upper = (lower + rng.choice([0, 1, 3, INF], size)).clip(1)
        entry = rng.integers(0, lower + 1) if rng.random() < 0.7 else None
        x, y = Empirical.of(Sample.interval(lower, upper, entry=entry)).outline(0.1)
        assert (np.diff(x) >= 0).all()
        assert (np.diff(np.r_[0, y, 1]) >= 0).all()


def test_very_early_censoring_does_not_stretch_the_axis():
    assert Empirical.of(Sample.right_censored([1e-6, 4, 5, 9], [0, 1, 1, 0])).span == (2, 9)


@pytest.mark.parametrize("shift", [0, -5, -50])
def test_an_open_lower_end_and_negative_times(shift):
    lower, upper = np.array([-np.inf, 2, 4, 8]) + shift, np.array([2, 4, 8, np.inf]) + shift
    found = Empirical.of(Sample(lower, None, upper, np.array([1.0, 4, 3, 2])))
    assert found.span == (2 + shift, 8 + shift)
    assert found.at(np.array([2, 3, 4, 8]) + shift) == pytest.approx([0.1, 0.3, 0.5, 0.8])
    assert np.isfinite(found.outline(1 + shift)).all()
