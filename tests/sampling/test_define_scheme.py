"""Users' own designs, against the built-in ones that they copy and against closed forms."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import iwjax
from iwjax import DataError, IwjaxWarning, Sample, define_scheme

TRUTH = iwjax.InverseWeibull(2.0, 3.0)
N, FAILURES = 16, 10


def type_ii(dist, n, key, failures=FAILURES):
    x = jnp.sort(dist.sample(n, key))
    return Sample.right_censored(jnp.minimum(x, x[failures - 1]), np.arange(n) < failures)


def counted_type_ii(dist, n, key):
    x = jnp.sort(dist.sample(n, key))[:FAILURES]
    return Sample.progressive(x, [0] * (FAILURES - 1) + [n - FAILURES])


def records(dist, n, key):
    return Sample.complete(dist.ppf(jnp.cumprod(jax.random.uniform(key, (n,)))))


def of_records(dist, sample):
    return (dist.logpdf(sample.time) - dist.logcdf(sample.time)).sum() + dist.logcdf(
        sample.time[-1]
    )


def cycles(dist, n, key):
    """Draws n cycles of ranked sets of two."""
    sets = jnp.sort(dist.sample((n, 2, 2), key))
    return Sample.complete(sets[:, [0, 1], [0, 1]].ravel())


def of_cycles(dist, sample):
    x, is_least = sample.time, np.arange(sample.size) % 2 == 0
    return np.log(2) + dist.logpdf(x) + jnp.where(is_least, dist.logsf(x), dist.logcdf(x))


def seen_below_4(dist, n, key):
    x = dist.sample(n, key)
    return Sample.complete(x, weights=x < 4)


def of_seen(dist, sample):
    return dist.logpdf(sample.time) - dist.logcdf(4.0)


TYPE_II = define_scheme("my type II", type_ii)
RECORDS = define_scheme("my records", records, of_records)
VALUES = np.array([31.2, 18.4, 16.9, 12.5, 11.8, 9.7])


def test_draws_have_the_designs_law_and_follow_the_seed_alone():
    drawn = iwjax.draw(TRUTH, N, 2000, TYPE_II)
    assert drawn.scheme == TYPE_II != RECORDS
    last = stats.invweibull(2, 0, 3).cdf(drawn.time[:, -1])
    assert stats.kstest(last, stats.beta(FAILURES, N + 1 - FAILURES).cdf).pvalue > 0.001
    np.testing.assert_allclose(iwjax.draw(TRUTH, N, None, TYPE_II).time, drawn.time[0])


def test_a_likelihood_of_ones_own_gives_the_closed_form_and_its_law():
    fit = iwjax.fit(VALUES, censoring=RECORDS)
    shape = 6 / np.log(VALUES / VALUES[-1]).sum()
    assert fit.params == pytest.approx({"shape": shape, "scale": VALUES[-1] * 6 ** (1 / shape)})
    assert fit.stderr["shape"] == pytest.approx(shape / np.sqrt(6))
    boot = iwjax.bootstrap(fit, 999)
    assert "my records" in boot.resampling
    assert stats.kstest(6 * shape / boot.params["shape"], stats.gamma(5).cdf).pvalue > 0.001
    with pytest.raises(DataError, match="no residuals"):
        iwjax.gof(fit, 9)
    with pytest.raises(DataError, match="likelihood of their own"):
        iwjax.fit(VALUES, "mps", censoring=RECORDS)


@pytest.mark.slow
def test_the_default_interval_is_the_exact_one_where_there_are_pivots():
    fit = iwjax.fit(VALUES, censoring=RECORDS)
    found = iwjax.confint(fit)
    expected = fit.params["shape"] * stats.gamma(5).ppf([0.025, 0.975]) / 6
    assert found.method == "boot-lr"
    assert found["shape"] == pytest.approx(expected, rel=0.07)  # three Monte Carlo errors


@pytest.mark.slow
def test_n_is_found_where_it_counts_cycles_or_units_or_varies():
    x = iwjax.draw(TRUTH, 12, None, "ranked-sets(2)")
    fit = iwjax.fit(x.time, censoring=define_scheme("cycles", cycles, of_cycles))
    assert fit.loglik == pytest.approx(iwjax.fit(x).loglik)
    assert fit.data._drawn_n == 6

    x = iwjax.draw(TRUTH, N, None, "type-ii(10)")
    fit = iwjax.fit(x.time, event=x.event, censoring=define_scheme("counted", counted_type_ii))
    ours, theirs = (iwjax.bootstrap(each, 999).params["shape"] for each in (fit, iwjax.fit(x)))
    assert stats.ks_2samp(ours, theirs).pvalue > 0.001

    scheme = define_scheme("truncated", seen_below_4, of_seen)
    x = iwjax.draw(TRUTH, 200, None, scheme)
    fit = iwjax.fit(x.time, weights=x.weights, censoring=scheme)
    assert fit.data._drawn_n == 200 > fit.data.n
    assert fit.params == pytest.approx(iwjax.fit(x).params)


@pytest.mark.slow
def test_a_time_in_a_likelihood_stays_where_it_is_for_maxima():
    """The search for maxima moves its data, which such a likelihood would not follow."""
    scheme = define_scheme("truncated", seen_below_4, of_seen)
    x = iwjax.draw(iwjax.distributions.Gumbel(3.0, 0.5), 200, None, scheme)
    fit, seen = iwjax.fit(x, family="gumbel"), x.time[x.weights > 0]

    def loglik(loc, scale):
        law = stats.gumbel_r(loc, scale)
        return np.sum(law.logpdf(seen) - law.logcdf(4))

    best = np.array(list(fit.params.values()))
    assert all(loglik(*best + s) < loglik(*best) for s in 1e-4 * np.r_[np.eye(2), -np.eye(2)])


@pytest.mark.slow
def test_it_is_differentiable_under_jit_and_pickles():
    def shape(time):
        return iwjax.fit(time, censoring=RECORDS).params["shape"]

    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(shape))(VALUES)
    expected = -(shape(VALUES) ** 2) / 6 * (1 - 6 * (np.arange(6) == 5)) / VALUES
    np.testing.assert_allclose(gradient, expected, rtol=1e-7)
    fit = iwjax.fit(VALUES, censoring=RECORDS)
    again = pickle.loads(pickle.dumps(fit))
    np.testing.assert_allclose(*(iwjax.bootstrap(x, 9).params["shape"] for x in (fit, again)))


@pytest.mark.statistical
def test_a_study_of_ones_own_type_ii_has_the_built_in_figures():
    study = iwjax.Study(
        replicates=4000,
        n=30,
        truth=TRUTH,
        censoring=[TYPE_II, "type-ii(10)"],
        methods=["mle", "mps"],
        intervals=["wald", "boot-t"],
        n_resamples=39,
    )
    ours, theirs = (rows for _, rows in iwjax.simulate(study).groupby("censoring"))
    z = (ours.value.values - theirs.value.values) / np.hypot(ours.mcse.values, theirs.mcse.values)
    assert len(z) == 32
    assert abs(z).max() < 3.5


@pytest.mark.slow
def test_a_folder_goes_on_with_the_same_draws_and_refuses_others(tmp_path):
    def run(scheme, replicates=8):
        keys = {"n": N, "truth": TRUTH, "block_size": 8, "keep_estimates": True}
        return iwjax.Study(replicates=replicates, censoring=scheme, **keys).run(tmp_path)

    run(TYPE_II)
    found = run(define_scheme("my type II", type_ii), 16).estimates().query("target == 'shape'")
    expected = iwjax.fit(iwjax.draw(TRUTH, N, 16, TYPE_II)).params["shape"]
    np.testing.assert_allclose(found.estimate, expected)
    assert set(iwjax.open_study(tmp_path).summary.censoring) == {"my type II"}
    with pytest.raises(DataError, match="truth"):
        run(define_scheme("my type II", lambda dist, n, key: type_ii(dist, n, key, 11)))


def dependent_censoring(dist, n, key):
    life = dist.sample(n, key)
    return Sample.right_censored(jnp.where(life > 4, life / 4, life), life <= 4)


def one_cycle(dist, n, key):
    return Sample.complete(jnp.diag(jnp.sort(dist.sample((n, n), key))))


def blurred(dist, n, key):
    """Its score has so long a tail that the mean is within five plain standard errors of 0."""
    first, second = jax.random.split(key)
    return Sample.complete(dist.sample(n, first) * jnp.exp(2 * jax.random.normal(second, (n,))))


FAULTY = {
    "blurred": (blurred, None, "averages"),
    "no loglik": (records, None, "score for shape averages .* own loglik"),
    "a term short": (records, lambda d, s: d.logpdf(s.time) - d.logcdf(s.time), "averages"),
    "informative": (dependent_censoring, None, "averages"),
    "minus": (records, lambda d, s: -of_records(d, s), "not minus it"),
    "no key": (lambda d, n, key: Sample.complete(d.sample(n, 0)), None, "use the key"),
    "ragged": (lambda d, n, key: Sample.complete((x := d.sample(n, key))[x < 4]), None, "fixed"),
    "numpy": (lambda d, n, key: Sample.complete(np.sort(d.sample(n, key))), None, "jax.numpy"),
    "array": (lambda d, n, key: d.sample(n, key), None, "not one iwjax.Sample"),
    "batch": (lambda d, n, key: Sample.complete(d.sample((2, n), key)), None, "a batch"),
    "arguments": (lambda d, key: None, None, "takes 2 positional"),
    "negative": (lambda d, n, key: Sample.complete(-d.sample(n, key)), None, "invalid. At"),
    "shape": (records, lambda d, s: d.logpdf(s.time[:2]), "one number, or a term for each"),
}


@pytest.mark.slow_except("no loglik", "ragged", "array", "arguments", "shape")
@pytest.mark.parametrize("fault", FAULTY)
def test_a_faulty_design_is_refused_when_first_used(fault):
    draw, loglik, words = FAULTY[fault]
    scheme = define_scheme("faulty", draw, loglik)
    with pytest.raises(DataError, match=words):
        iwjax.draw(TRUTH, 6, censoring=scheme)
    with pytest.raises(DataError, match=words):
        iwjax.fit(VALUES, censoring=scheme)
    with pytest.raises(DataError, match=words):
        iwjax.Study(replicates=1, n=6, truth=TRUTH, censoring=scheme)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "loglik"), [(one_cycle, None), (records, lambda d, s: of_records(d, s) / s.n)]
)
def test_a_likelihood_with_the_wrong_curvature_warns(draw, loglik):
    scheme = define_scheme("curved", draw, loglik)
    with pytest.warns(IwjaxWarning, match="times the variance"):
        iwjax.draw(TRUTH, 6, censoring=scheme)


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [
        iwjax.distributions.GEV(1.0, 2.0, -1.2),
        iwjax.cure("weibull")(2.0, 3.0, 0.0),
        iwjax.cure("weibull")(2.0, 3.0, 0.4),
        iwjax.distributions.Pareto(0.0, 1.0),
        iwjax.InverseWeibull(0.2, 1e-30, 0.0),
    ],
    ids=repr,
)
def test_a_sound_design_passes_at_awkward_members(truth):
    assert iwjax.draw(truth, N, censoring=define_scheme("sound", type_ii)).scheme.text == "sound"


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (Sample.complete(VALUES, [1, 1, 1, 2, 0, 1]), "counts or missing values"),
        (Sample.right_censored(VALUES, [0, 1, 1, 1, 1, 1]), "are right-censored"),
        ([VALUES, VALUES[:5]], "same n"),
    ],
)
@pytest.mark.slow
def test_data_unlike_the_draws_are_refused(data, words):
    with pytest.raises(DataError, match=words):
        iwjax.fit(data, censoring=RECORDS)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("=cmd", records), "starts with a letter"),
        (("Type-II", records), "built-in"),
        (("mine", 3), "draw must be a function"),
        (("mine", records, 3), "loglik must be a function"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, words):
    with pytest.raises(DataError, match=words):
        define_scheme(*arguments)


def above_3(dist, n, key):
    return dist.isf(jax.random.uniform(key, (n,)) * dist.sf(3.0))


@pytest.mark.slow
def test_data_that_lack_what_the_draws_have_do_not_pass_in_silence():
    def entering(dist, n, key):
        return Sample.right_censored(above_3(dist, n, key), np.ones(n, bool), entry=np.full(n, 3.0))

    with pytest.raises(DataError, match="have no entry times"):
        iwjax.fit(VALUES, censoring=define_scheme("late", entering))
    time = iwjax.draw(TRUTH, N).time
    with pytest.warns(IwjaxWarning, match="16 failures, but my type II draws 10 from their fit"):
        iwjax.fit(time, censoring=TYPE_II)
    time = iwjax.draw(TRUTH, 200).time
    with pytest.warns(IwjaxWarning, match="units, but truncated draws from .* a weight of 0"):
        iwjax.fit(time[time < 4], censoring=define_scheme("truncated", seen_below_4, of_seen))


@pytest.mark.slow
def test_a_study_checks_each_of_its_truths():
    scheme = define_scheme("forgot", lambda dist, n, key: Sample.complete(above_3(dist, n, key)))
    harmless = iwjax.InverseWeibull(2.0, 30.0)
    iwjax.Study(replicates=1, n=N, truth=harmless, censoring=scheme)
    with pytest.raises(DataError, match=r"entry 2.*scale=3\.0.* averages"):
        iwjax.Study(replicates=1, n=N, truth=[harmless, TRUTH], censoring=scheme)


@pytest.mark.slow
def test_a_search_sets_out_where_the_likelihood_is_finite():
    """Size-biased values spread so widely that their moments suggest a shape with no mean."""

    def size_biased(dist, n, key):
        gammas = jax.random.gamma(key, 1 - 1 / dist.shape, (n,))
        return Sample.complete(dist.scale * gammas ** (-1 / dist.shape))

    def loglik(dist, sample):
        return dist.logpdf(sample.time) + jnp.log(sample.time) - jnp.log(dist.mean())

    scheme = define_scheme("size-biased", size_biased, loglik)
    x = iwjax.draw(iwjax.InverseWeibull(1.5, 3.0), 30, 50, scheme)
    fit = iwjax.fit(x)
    assert fit.ok.all()

    def loss(params):
        law = stats.invweibull(params[0], 0, params[1])
        return 30 * np.log(law.mean()) - law.logpdf(x.time[0]).sum()

    best = optimize.minimize(loss, [1.5, 3], method="Nelder-Mead", tol=1e-10).x
    assert [each[0] for each in fit.params.values()] == pytest.approx(best, rel=1e-6)
