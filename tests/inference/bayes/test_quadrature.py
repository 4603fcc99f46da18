"""Every complete batch here is padded to 64, so that all share their compiled code."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import iwjax
from iwjax import DataError, FitError, IwjaxWarning, Sample, Status, priors
from tests.bayes_oracles import Conjugate, Midpoints, loglik

REPAIR, FLUID = (iwjax.datasets.load(name).time for name in ("repair", "fluid"))
SMALL = [FLUID[[2, 9]], FLUID[[2, 9, 13]], FLUID[::2], REPAIR]
PROBABILITIES = [0.025, 0.5, 0.975]
OF = {
    "b10": lambda dist: dist.ppf(0.1),
    "b90": lambda dist: dist.ppf(0.9),
    "life": lambda dist: dist.mean(),
    "failed": lambda dist: dist.cdf(jnp.array([1.0, 4.0])),
    "fold": lambda dist: -((dist.shape - 1) ** 2),
}


def three(post, name):
    low, high = post.interval()[name]
    return np.stack([low, post.median[name], high], -1)


def padded(x, counts=1.0):
    x = np.asarray(x, float)
    widths = [(0, 0)] * (x.ndim - 1) + [(0, 64 - x.shape[-1])]
    return Sample.complete(np.pad(x, widths, "edge"), np.pad(counts * np.ones_like(x), widths))


def test_the_shape_of_every_bundled_data_set(reference):
    known = {
        k: v["shape_posterior"] for k, v in reference["datasets"].items() if "shape_posterior" in v
    }
    post = iwjax.posterior([iwjax.datasets.load(name).time for name in known])
    assert len(known) == 7
    for i, expected in enumerate(known.values()):
        low, high = expected["equal_tailed_95"]
        assert three(post, "shape")[i] == pytest.approx([low, expected["median"], high], abs=1e-4)
        assert post.mean["shape"][i] == pytest.approx(expected["mean"], rel=1e-8)
    assert (post.mean["scale"] == np.inf).all()


@pytest.mark.statistical
def test_reference_intervals_cover_exactly_at_n_8():
    count = 4000
    post = iwjax.posterior(padded(2 * np.random.default_rng(8).weibull(1.5, (count, 8)) ** -1))
    for name, truth in ("shape", 1.5), ("scale", 2.0):
        for ends, chance in zip(three(post, name).T, PROBABILITIES, strict=True):
            assert stats.binomtest((truth < ends).sum(), count, chance).pvalue > 0.002


@pytest.mark.parametrize("constants", [{}, {"shape": (2, 1), "power": (3, 2)}])
def test_small_samples_against_the_conjugate_form(constants):
    post = iwjax.posterior(SMALL, priors.gamma(**constants))
    ends = post.prediction_interval(0.9)
    for i, x in enumerate(SMALL):
        exact = Conjugate(x, **constants)
        assert exact.shape_cdf(three(post, "shape")[i]) == pytest.approx(PROBABILITIES, abs=3e-5)
        below = [exact.quantile_cdf(each) for each in three(post, "scale")[i]]
        assert below == pytest.approx(PROBABILITIES, abs=2e-4 if len(x) < 4 else 1e-4)
        assert [exact.predictive_cdf(end[i]) for end in ends] == pytest.approx(
            [0.05, 0.95], abs=1e-5
        )
        assert post.mean["shape"][i] == pytest.approx(exact.weight @ exact.shape, rel=1e-5)
        linex = -np.log(exact.weight @ np.exp(-0.7 * exact.shape)) / 0.7
        assert post.linex(0.7)["shape"][i] == pytest.approx(linex, rel=1e-5)
    assert (post.mean["scale"] == np.inf).all()


def test_modes_shortest_intervals_densities_and_draws():
    post, exact = iwjax.posterior(padded(FLUID)), Conjugate(FLUID)
    density = exact.weight / exact.shape / np.diff(exact.log_shape[:2])
    assert post.mode["shape"] == pytest.approx(exact.shape[density.argmax()], rel=2e-3)
    assert post.mode["scale"] == pytest.approx(exact.scale_mode(1, 2), rel=2e-3)
    shortest = post.interval(0.9, "hpd")
    assert np.diff(exact.shape_cdf(shortest["shape"])) == pytest.approx(0.9, abs=1e-5)
    assert np.divide(*np.interp(shortest["shape"], exact.shape, density)) == pytest.approx(
        1, abs=2e-3
    )
    assert np.diff([*map(exact.quantile_cdf, shortest["scale"])]) == pytest.approx(0.9, abs=1e-4)
    assert np.diff(shortest["scale"]) < np.diff(post.interval(0.9)["scale"])
    values, found = post.density("shape")
    assert found == pytest.approx(np.interp(values, exact.shape, density), rel=3e-3)

    draws = post.draws(4000, seed=1)
    assert stats.kstest(draws["shape"], exact.shape_cdf).pvalue > 0.002
    rate = (FLUID ** -draws["shape"][:, None]).sum(1)
    assert stats.kstest(draws["scale"] ** draws["shape"] * rate, stats.gamma(15).cdf).pvalue > 0.002
    assert (post.draws(2000, seed=1)["scale"] == draws["scale"][:2000]).all()


def test_units_powers_and_a_known_loc_change_nothing_else():
    data = [REPAIR, REPAIR * 1e100, REPAIR * 1e-100, REPAIR**1e-6, REPAIR**30, REPAIR + 5]
    post = iwjax.posterior(data, loc=[0, 0, 0, 0, 0, 5])
    shape, scale = three(post, "shape"), three(post, "scale")
    shape = shape * np.c_[[1, 1, 1, 1e-6, 30, 1]]
    scale = scale ** np.c_[[1, 1, 1, 1e6, 1 / 30, 1]] / np.c_[[1, 1e100, 1e-100, 1, 1, 1]]
    for found in (shape, scale):
        np.testing.assert_allclose(found[[1, 2, 5]] / found[0], 1, 1e-7)
        # A power moves the search's second start, and so the nodes.
        np.testing.assert_allclose(found[3:5] / found[0], 1, 2e-5)
    assert (post.mean["scale"] == np.inf).all()


def test_which_of_the_parameters_moments_exist():
    """The shape's density is shape^(n - 2) near 0, and falls at the rate Σ log(x/min x)."""
    post, rate = iwjax.posterior(SMALL), np.log(SMALL[2] / SMALL[2].min()).sum()
    assert (post.general_entropy(1)["shape"] == 0).tolist() == [True, False, False, False]
    assert (post.general_entropy(2)["shape"] == 0).tolist() == [True, True, False, False]
    for c in (0.01, -0.01):
        assert (post.general_entropy(c)["scale"] == np.inf ** (-1 / c)).all()
    assert (post.linex(-1e-3)["scale"] == np.inf).all()
    assert iwjax.posterior(padded(SMALL[2])).linex(-rate)["shape"] == np.inf

    # Its weight lies far beyond the posterior's own grid.
    exact = Conjugate(SMALL[2], shape=(0, -0.9 * rate))
    ratio = exact.weight @ np.exp(-0.9 * rate * exact.shape)
    found = iwjax.posterior(padded(SMALL[2])).linex(-0.9 * rate)["shape"]
    assert found == pytest.approx(-np.log(ratio) / (0.9 * rate), rel=1e-5)


def test_gamma_priors_on_the_shape_and_the_scale():
    x, prior = SMALL[2], priors.gamma(shape=(2, 1), scale=(3, 2))
    post = iwjax.posterior(padded(x), prior)
    exact = Midpoints(
        lambda a, s: loglik(a, s, x) + np.log(a * s * s) - a - 2 * s, (1e-3, 6), (1e-5, 40)
    )
    assert post.mean["scale"] == pytest.approx(exact.mean(exact.scale), rel=1e-6)
    assert post.general_entropy(1)["scale"] == pytest.approx(
        1 / exact.mean(1 / exact.scale), rel=1e-6
    )
    assert post.linex(-1)["scale"] == pytest.approx(
        np.log(exact.mean(np.exp(exact.scale))), rel=1e-6
    )
    assert post.linex(1e-12)["scale"] == pytest.approx(post.mean["scale"], rel=1e-9)
    assert post.general_entropy(3.01)["scale"] == 0
    assert post.linex(-2.01)["scale"] == np.inf


def test_functions_of_the_distribution():
    post, exact = iwjax.posterior(padded(FLUID), of=OF), Conjugate(FLUID)
    for name, p in ("b10", 0.1), ("b90", 0.9):
        below = [exact.quantile_cdf(each, p) for each in three(post, name)]
        assert below == pytest.approx(PROBABILITIES, abs=5e-5)
    below = [1 - exact.quantile_cdf(4.0, p) for p in three(post, "failed")[1]]
    assert below == pytest.approx(PROBABILITIES, abs=5e-5)
    reach = np.sqrt(-three(post, "fold"))
    outside = 1 - exact.shape_cdf(1 + reach) + exact.shape_cdf(1 - reach)
    assert outside[:2] == pytest.approx(PROBABILITIES[:2], abs=1e-4)
    # At the turn, a probability is the square root of a distance, and of its error.
    assert outside[2] == pytest.approx(0.975, abs=2e-3)
    assert post.mean["failed"] == pytest.approx([*map(exact.predictive_cdf, (1, 4))], rel=1e-6)
    assert post.mean["fold"] == pytest.approx(-exact.weight @ (exact.shape - 1) ** 2, rel=1e-6)
    assert (
        post.mean["b10"] == post.mean["b90"] == post.mean["life"] == post.median["life"] == np.inf
    )


SIGNED = {
    "up": lambda dist: dist.scale - 1,
    "down": lambda dist: 1 - dist.scale,
    "both": lambda dist: dist.scale - 1 / dist.scale,
    "partial": lambda dist: jnp.sqrt(dist.shape - 0.9),
}


def assert_signed(found, expected):
    """Each of `expected` is a value that is not finite, or None for any that is."""
    for name, value in zip(SIGNED, expected, strict=True):
        assert np.isfinite(found[name]) if value is None else str(found[name]) == str(value), name


def test_an_estimate_whose_moment_diverges_has_its_sign_and_an_undefined_one_a_warning():
    """Under the reference prior the scale and its inverse both have tails beyond any power."""
    post, inf, nan = iwjax.posterior(padded(FLUID), of=SIGNED), np.inf, np.nan
    for c, expected in [(0.5, [None, -inf, -inf, nan]), (-0.5, [inf, None, inf, nan])]:
        with pytest.warns(IwjaxWarning, match="of 'partial' is nan: the function is nan"):
            assert_signed(post.linex(c), expected)
    with pytest.warns(IwjaxWarning, match="of 'both', 'partial' is nan: the mean diverges both"):
        assert_signed(post.general_entropy(-1), [inf, -inf, nan, nan])
    for c in (0.5, -2):
        with pytest.warns(IwjaxWarning, match="'up', 'down', 'both', 'partial' is nan.*positive"):
            assert_signed(post.general_entropy(c), [nan] * 4)


@pytest.mark.slow
def test_lindley_s_estimates_and_the_quantiles_are_signed_and_warned_of_too():
    post, inf, nan = iwjax.posterior(padded(FLUID), of=SIGNED), np.inf, np.nan
    with pytest.warns(IwjaxWarning, match="Lindley's approximation of 'both', 'partial' is nan"):
        assert_signed(post.lindley(), [inf, -inf, nan, nan])
    with pytest.warns(IwjaxWarning, match="Lindley's approximation of 'partial' is nan"):
        assert_signed(post.lindley("linex", -0.01), [inf, None, inf, nan])
    assert post.lindley("linex", 0.01)["down"] == -inf
    for summary in (lambda: post.median, lambda: post.quantile(0.1), post.interval):
        with pytest.warns(IwjaxWarning, match="of 'partial' is nan: the function is nan"):
            assert np.isnan(summary()["partial"]).all()


def test_infinite_means_are_found_however_large_the_sample():
    """A quantile is scale·exp(z/shape): under gamma priors its mean exists only if z ≤ 0."""
    sample = padded(iwjax.datasets.load("erto_light").time, counts=1e6)
    post = iwjax.posterior(sample, priors.gamma((2, 1), (3, 2)), of=OF)
    assert post.mean["b90"] == post.mean["life"] == np.inf
    assert post.mean["b10"] == pytest.approx(post.median["b10"], rel=1e-6)
    assert iwjax.posterior(sample).mean["scale"] == np.inf


@pytest.mark.slow
def test_lindleys_error_falls_as_the_square_of_n():
    sample = padded(np.stack([REPAIR] * 2), counts=np.c_[[1.0, 10.0]])
    post = iwjax.posterior(sample, priors.gamma((2, 1), (3, 2)))
    pairs = [(post.lindley(), post.mean), (post.lindley("linex", 2), post.linex(2))]
    for approximate, exact in [
        *pairs,
        (post.lindley("general-entropy", 2), post.general_entropy(2)),
    ]:
        for name in ("shape", "scale"):
            small, large = abs(approximate[name] - exact[name])
            assert large < small / 50 < 2e-3 / 50
    assert (iwjax.posterior(sample).lindley()["scale"] == np.inf).all()


@pytest.mark.slow
def test_a_users_prior_with_a_bounded_support():
    def uniform(shape, scale):
        return jnp.where((shape > 1) & (shape < 3) & (scale < 1.5), 0, -jnp.inf)

    post = iwjax.posterior(FLUID, uniform)
    exact = Midpoints(lambda a, s: loglik(a, s, FLUID), (1, 3), (0.2, 1.5))
    for name in ("shape", "scale"):
        assert exact.cdf(name, three(post, name)) == pytest.approx(PROBABILITIES, abs=5e-5)
        assert post.mean[name] == pytest.approx(exact.mean(getattr(exact, name)), rel=1e-5)


def test_censoring_of_every_kind_against_the_midpoint_rule():
    inf = np.inf
    lower = [[0, 1, 2, 3.5], [1, 1.3, 1.5, 1.5], [0, 0, 2, 3], [1, 2, 3, 4], [1, 2, 3, 4]]
    upper = [[1, 2, 2, inf], [1, 1.3, 1.5, inf], [1, 4, inf, inf], [1, inf, inf, inf], [inf] * 4]
    counts = [[3, 6, 4, 2], [10, 10, 10, 1e4], [1] * 4, [1] * 4, [1] * 4]
    with pytest.warns(IwjaxWarning, match="3 of 5 samples failed.*improper"):
        post = iwjax.posterior(Sample.interval(np.array(lower), np.array(upper), np.array(counts)))
    assert post.status.tolist() == [Status.OK] * 2 + [Status.NO_ESTIMATE] * 3
    for i, box in enumerate([((0.3, 7), (0.1, 5)), ((0.2, 2.5), (2.5, 3e3))]):
        data = lower[i], upper[i], counts[i]
        exact = Midpoints(lambda a, s, d=data: loglik(a, s, *d) - np.log(a * s), *box, 1000)
        for name in ("shape", "scale"):
            assert exact.cdf(name, three(post, name)[i]) == pytest.approx(PROBABILITIES, abs=1e-4)
    assert (post.mean["scale"][:2] == inf).all()
    assert np.isnan(post.mean["scale"][2:]).all()


def test_failures_are_loud_and_a_proper_prior_needs_no_mle():
    with pytest.raises(FitError, match="improper"):
        iwjax.posterior(padded([2.0, 2.0, 2.0]))
    with pytest.raises(FitError, match="improper"):
        iwjax.posterior(REPAIR, priors.gamma(scale=(1, 0)))  # flat in the scale
    with pytest.raises(DataError, match="index 1, value = -1"):
        iwjax.posterior(np.r_[1, -1, REPAIR])
    with pytest.warns(IwjaxWarning, match="2 of 3 samples failed"):
        post = iwjax.posterior([REPAIR, [3.0], [1.0, np.nan]])
    assert post.status.tolist() == [Status.OK, Status.NO_ESTIMATE, Status.INVALID_DATA]
    for found in (post.mean["scale"], post.median["shape"], post.interval(kind="hpd")["shape"].low):
        assert np.isnan(found).tolist() == [False, True, True]
    # One value of 1 leaves the shape gamma(a + 1, b) under a gamma prior on scale^shape.
    alone = iwjax.posterior(padded([1.0]), priors.gamma((2, 4), power=(3, 2)))
    assert three(alone, "shape") == pytest.approx(stats.gamma(3).ppf(PROBABILITIES) / 4, rel=1e-4)


def test_batch_axes_precision_and_pickling():
    x = np.stack([REPAIR, 2 * REPAIR])[:, None]
    post = iwjax.posterior(x)
    assert post.median["scale"].shape == (2, 1)
    assert [each.shape for each in post.density("scale")] == [(2, 1, 257)] * 2
    assert (pickle.loads(pickle.dumps(post)).mean["shape"] == post.mean["shape"]).all()
    single = iwjax.posterior(jnp.asarray(x)).median["scale"]
    assert isinstance(single, jax.Array)
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, post.median["scale"], 1e-6)
    assert "inf" in str(iwjax.posterior(REPAIR))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: iwjax.posterior(REPAIR, "referense"), "Did you mean 'reference'"),
        (lambda: iwjax.posterior(REPAIR, loc="free"), "iwjax.mcmc"),
        (lambda: iwjax.posterior(REPAIR, lambda a, s: np.log(a)), "JAX function"),
        (lambda: iwjax.posterior(REPAIR, lambda a, s: jnp.ones(2) * a), "one number"),
        (
            lambda: priors.custom(lambda a, s: jnp.where((a < 1) | (a > 2), -a, -jnp.inf)),
            "separate",
        ),
        (
            lambda: iwjax.posterior(Sample.interval([1, 2], [2, 3]), objective="spacings"),
            "spacings",
        ),
        (lambda: jax.jit(lambda x: iwjax.posterior(x).mean)(REPAIR), "data cannot be traced"),
        (lambda: priors.gamma((1, -1)), "neither negative"),
        (lambda: priors.gamma(scale=(1, 1), power=(1, 1)), "not to both"),
        (lambda: iwjax.posterior(REPAIR).linex(0), "other than 0"),
        (lambda: iwjax.posterior(REPAIR).interval(95), "between 0 and 1"),
        (lambda: iwjax.posterior(REPAIR).quantile(1e-9), "not resolved"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(DataError, match=words):
        call()
