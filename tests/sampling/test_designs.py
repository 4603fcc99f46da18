"""The designs of the literature, against plain simulations of their experiments and SciPy."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import iwjax
from iwjax import DataError, Sample, Status, censoring
from iwjax.engine.numerics.random import Stream
from iwjax.sampling.drawing import draw_unlike
from tests.sampling.experiments import EXPERIMENTS, REMOVALS, SCALE, SCHEMES, SHAPE, N, loglik

TRUTH = iwjax.InverseWeibull(SHAPE, SCALE)
RUNS = 2000


@cache
def simulated(name):
    rng = np.random.default_rng(0)
    bounds = np.array([EXPERIMENTS[name](rng) for _ in range(RUNS)])
    return Sample.interval(bounds[..., 0], bounds[..., 1])


def statistics(sample):
    failed = sample.upper < np.inf
    logs = np.log(np.where(failed, sample.upper, sample.lower))
    found = [sample.n, sample.events, sample.total(logs * failed), sample.total(logs * ~failed)]
    extremes = sample.keep(sample.upper, np.inf).min(-1), sample.keep(sample.lower, 0).max(-1)
    return np.round([*found, sample.total(logs**2), *extremes], 8)  # ties must stay ties


def assert_alike(ours, theirs):
    for a, b in zip(ours, theirs, strict=True):
        assert stats.ks_2samp(a, b).pvalue > 5e-4


@pytest.mark.parametrize("name", SCHEMES)
def test_draws_agree_in_law_with_the_experiment(name):
    drawn = iwjax.draw(TRUTH, N, RUNS, SCHEMES[name])
    assert drawn.scheme == SCHEMES[name]
    assert_alike(statistics(drawn), statistics(simulated(name)))
    if name == "ranked-sets":
        assert_alike(drawn.time.T[:6], simulated(name).time.T[:6])


@pytest.mark.slow_except("unified-hybrid")
@pytest.mark.parametrize("name", ["hybrid-ii", "unified-hybrid", "progressive-hybrid"])
def test_units_with_covariates_are_censored_by_the_same_law(name):
    with jax.enable_x64(True):
        draw = jax.jit(jax.vmap(lambda stream: draw_unlike(TRUTH, SCHEMES[name], stream, N)))
        drawn = jax.device_get(draw(Stream.from_seed(0).at(np.arange(RUNS))))
    assert_alike(statistics(drawn), statistics(simulated(name)))


@pytest.mark.slow
def test_progressive_hybrid_rows_with_counts_are_the_same_test():
    scheme = SCHEMES["progressive-hybrid"]
    with jax.enable_x64(True):
        draw = jax.vmap(lambda stream: scheme._draw_rows(TRUTH, stream, np.float64(N)))
        drawn = Sample(*jax.device_get(jax.jit(draw)(Stream.from_seed(0).at(np.arange(RUNS)))))
    assert_alike(statistics(drawn), statistics(simulated("progressive-hybrid")))


@pytest.mark.slow_except("ranked-sets", "first-failure", "inspections")
@pytest.mark.parametrize("name", SCHEMES)
def test_the_estimate_is_scipys_and_every_experiment_is_recognised(name):
    data = simulated(name)[:64]
    fit = iwjax.fit(data, censoring=SCHEMES[name])
    assert fit.ok.all()

    def loss(logs):
        law = stats.invweibull(np.exp(logs[0]), 0, np.exp(logs[1]))
        return -loglik(name, law, data.lower[0], data.upper[0])

    options = {"xatol": 1e-9, "fatol": 1e-13}
    best = optimize.minimize(loss, np.log([SHAPE, SCALE]), method="Nelder-Mead", options=options)
    assert [x[0] for x in fit.params.values()] == pytest.approx(np.exp(best.x), rel=1e-6)
    assert fit.loglik[0] == pytest.approx(-best.fun, rel=1e-10)


@pytest.mark.statistical
@pytest.mark.parametrize("name", SCHEMES)
def test_the_default_interval_holds_its_level(name):
    """Over 2,000 samples a coverage of 95% has a standard error of 0.5%."""
    study = iwjax.Study(
        replicates=RUNS,
        n=N,
        truth=TRUTH,
        censoring=SCHEMES[name].text,
        of={"b10": "ppf(0.1)"},
        intervals="auto",
        n_resamples=199,
    )
    rows = iwjax.simulate(study).query("measure == 'coverage'")
    assert set(rows.interval) == {"exact" if SCHEMES[name].pivotal else "boot-lr"}
    assert list(rows.target) == ["shape", "scale", "b10"]
    assert rows.value.between(0.935, 0.975).all()
    assert not rows.failed.any()


def test_the_residuals_of_ranked_sets_are_those_of_order_statistics():
    time = np.array([2.1, 3.0, 7.4, 0.8, 0.9, 1.0, 300.0, 2e4, 1e9])
    rank, law = np.arange(9) % 3 + 1, stats.invweibull(SHAPE, 0, SCALE)
    below = -np.log1p(-stats.beta(rank, 4 - rank).cdf(law.cdf(time[:6].tolist() + [1] * 3)))
    expected = np.where(time < 100, below, -stats.beta(4 - rank, rank).logcdf(law.sf(time)))
    with jax.enable_x64(True):
        found = jax.jit(SCHEMES["ranked-sets"].residuals)(TRUTH, Sample(time)).time
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_first_failures_may_come_alone_by_group_or_by_unit():
    scheme, drawn = SCHEMES["first-failure"], iwjax.draw(TRUTH, N, None, SCHEMES["first-failure"])
    failures = drawn.time[drawn.event]
    groups = Sample.progressive(failures, REMOVALS)
    each_group = [np.repeat(x, groups.weights.astype(int)) for x in (groups.time, groups.event)]
    expected = iwjax.fit(Sample.progressive(failures, 3 * (np.array(REMOVALS) + 1) - 1))
    for data in failures[::-1], groups, Sample.right_censored(*each_group), drawn:
        fit = iwjax.fit(data, censoring=scheme)
        assert fit.data.n == 3 * N
        assert fit.params == pytest.approx(expected.params, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["first-failure", "inspections"])
def test_drawn_counts_get_the_same_interval_under_jit(name):
    def ends(dist):
        fit = iwjax.fit(iwjax.draw(dist, N, 2, SCHEMES[name]))
        return iwjax.confint(fit, n_resamples=39)["shape"]

    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(ends)(TRUTH), ends(TRUTH), rtol=1e-6)


def test_a_share_of_the_survivors_is_rounded_down_as_on_paper():
    immortal = iwjax.InverseWeibull(2.0, 1e9)
    drawn = iwjax.draw(immortal, 100, censoring=censoring.Inspections([1, 2, 3], [0.29, 0.5]))
    assert drawn.weights.tolist() == [0, 0, 0, 29, 35, 36]


INF = np.inf


@pytest.mark.parametrize(
    ("data", "scheme", "words"),
    [
        (Sample.complete([1, 2, 3, 4]), "ranked-sets(3)", "multiple of 3"),
        (Sample.complete([1, 2, 3], [1, 0, 1]), "ranked-sets(2)", "At index 2"),
        (Sample.right_censored([1, 2], [1, 0]), "ranked-sets(2)", "exact values"),
        (Sample.complete([1, 2, 3]), "first-failure(2, [1, 1])", "2 failure times, or with all 4"),
        (Sample.progressive([1, 2], [2, 0]), "first-failure(2, [1, 1])", "withdraws 3 at .* 1"),
        (Sample.progressive([1, 2], [2, 1]), "progressive-hybrid([1, 1, 0], 3)", "withdraws 1"),
        (
            Sample.right_censored([0.8, 0.8, 1.1, 1.5, 1.7, 2], [1, 0, 1, 0, 0, 0]),
            "progressive-hybrid([1, 0, 2], 2)",
            "only at a failure or at its end.* 1.5",
        ),
        (Sample.interval([0, 1], [1, 3]), "inspections(1, 2, 3)", r"At index 1, \(1, 3\]"),
        (Sample.complete([1, 2]), "inspections(1, 2)", "At index 0"),
        (Sample.interval([0, 1, 1], [1, 2, INF]), "inspections(1, 2)", "withdraws 0 .* time 1"),
    ],
)
def test_data_that_a_design_cannot_give_are_refused_with_the_cause(data, scheme, words):
    with pytest.raises(DataError, match=words):
        iwjax.fit(data, censoring=scheme)


@pytest.mark.parametrize(
    ("scheme", "ends"),
    [
        ("hybrid-ii(3, 2.5)", {3}),
        ("hybrid-ii(2, 3.5)", {3.5}),
        ("hybrid-ii(4, 3.5)", set()),
        ("unified-hybrid(2, 3, 2.5, 4)", {3}),
        ("unified-hybrid(2, 4, 2.5, 4)", {4}),
        ("unified-hybrid(1, 2, 3.5, 4)", {3.5}),
        ("unified-hybrid(3, 4, 1, 2)", {3}),
        ("progressive-hybrid([0, 0, 0, 1], 4)", {4}),
    ],
)
def test_a_test_with_three_failures_can_end_only_at_its_own_time(scheme, ends):
    tried = np.array([3, 3.5, 4])
    time = np.column_stack([np.tile([1.0, 2, 3], (3, 1)), tried, tried])
    sample = Sample.right_censored(time, np.tile([1, 1, 1, 0, 0], (3, 1)))
    with jax.enable_x64(True):
        explained = jax.jit(jax.vmap(iwjax.models.registry.scheme_of(scheme).explains))(sample)
    assert set(tried[np.asarray(explained)]) == ends


def test_in_a_batch_such_data_get_a_status():
    data = simulated("inspections")[:64]
    with pytest.warns(iwjax.IwjaxWarning, match="cannot have produced"):
        fit = iwjax.fit(
            Sample.interval(2 * data.lower, 2 * data.upper), censoring=SCHEMES["inspections"]
        )
    assert (fit.status == Status.INVALID_DATA).all()


@pytest.mark.parametrize(
    ("scheme", "words"),
    [
        ("ranked-sets(0)", "size must be between"),
        ("ranked-sets(4)", "multiple of 4, not 30"),
        ("first-failure(2, [1, 1])", "n counts the groups.* must be 4"),
        ("hybrid-ii(31, 1)", "failures = 31 is more"),
        ("unified-hybrid(5, 4, 1, 2)", "fewest = 5 must not be above most = 4"),
        ("unified-hybrid(4, 5, 3, 2)", "earliest = 3 must not be above latest = 2"),
        ("unified-hybrid(4, 31, 1, 2)", "most = 31 is more"),
        ("inspections(2, 1)", "must rise"),
        ("inspections([1, 2], [3])", "share of the survivors"),
        ("inspections([1, 2], [0.1, 0.1, 0.1])", "each of the 2 inspections"),
        ("inspections()", r"inspections\(times, removals\)"),
    ],
)
def test_impossible_settings_are_refused(scheme, words):
    with pytest.raises(DataError, match=words):
        iwjax.draw(TRUTH, N, censoring=scheme)


@pytest.mark.parametrize("scheme", [*SCHEMES.values(), censoring.Inspections([1, 2])], ids=str)
def test_a_scheme_is_the_same_as_text_and_as_a_studys_table(scheme):
    forms = [scheme, scheme.text, {"scheme": scheme.name, **scheme.settings}]
    for form in forms:
        study = iwjax.Study(replicates=1, n=N, truth=TRUTH, censoring=form)
        assert study.censoring == (scheme,)


def test_ranked_sets_that_are_listed_rank_by_rank_give_a_warning():
    sets = np.sort(np.random.default_rng(0).weibull(2, (40, 3, 3)))
    cycles = 1 / np.diagonal(sets[..., ::-1], axis1=1, axis2=2)
    assert iwjax.fit(cycles.ravel(), censoring="ranked-sets(3)").ok
    with pytest.warns(iwjax.IwjaxWarning, match="cycle by cycle"):
        iwjax.fit(cycles.T.ravel(), censoring="ranked-sets(3)")
