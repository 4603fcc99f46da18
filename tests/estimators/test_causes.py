"""Competing risks with recorded causes, against R's survreg and a likelihood written with SciPy."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import iwjax
from iwjax import DataError, FitError, IwjaxWarning, Sample
from iwjax.data.inputs import as_sample

REFERENCE = Path(__file__).parents[1] / "cause_reference"
DATA = pd.read_csv(REFERENCE / "modes.csv")
SURVREG = pd.read_csv(REFERENCE / "survreg.csv", dtype={"formula": str})
SURVREG = SURVREG.set_index(["family", "formula", "mode"]).sort_index()
FAMILIES = ("weibull", "inverse-weibull", "log-normal", "log-logistic")

TWO = iwjax.competing(wear="weibull", surge="inverse-weibull")
TRUTH = TWO(3.0, 10.0, 0.8, 9.0)
TIME = DATA.time.to_numpy()
MODE = DATA["mode"].replace("rust", "censored").to_numpy(object)


def values(fit):
    return np.array(list(fit.params.values()))


@pytest.mark.slow_except("weibull")
@pytest.mark.parametrize("family", FAMILIES)
def test_each_cause_equals_survreg(family):
    fit = iwjax.fit(DATA.time, cause=DATA["mode"], weights=DATA["count"], family=family)
    for mode, row in SURVREG.loc[family, "1"].iterrows():
        part = fit.dist.components[mode]
        assert (part.shape, part.scale) == pytest.approx(
            (row["shape"], np.exp(row.intercept)), 1e-8
        )
        assert fit.stderr[f"scale_{mode}"] / part.scale == pytest.approx(row.stderr, rel=1e-6)


@pytest.mark.slow
def test_a_regression_with_a_family_and_a_formula_for_each_cause_equals_survreg():
    family = iwjax.competing(wear="weibull", surge="inverse-weibull", rust="log-normal")
    given = {"cause": DATA["mode"], "weights": DATA["count"], "family": family}
    fit = iwjax.regress(DATA.time, DATA, **given, scale="load", scale_surge=None)
    for mode, part in family.parts.items():
        row = SURVREG.loc[part.name, "1" if mode == "surge" else "load", mode]
        assert fit.params[f"shape_{mode}"] == pytest.approx(row["shape"], rel=1e-8)
        if mode != "surge":
            line = [fit.params[f"scale_{mode}:{name}"] for name in ("Intercept", "load")]
            assert_allclose(line, [row.intercept, row.slope], rtol=1e-8)
            assert fit.stderr[f"scale_{mode}:Intercept"] == pytest.approx(row.stderr, rel=1e-6)


def joint(params, x):
    """Returns the density of a failure at x by each cause of `TWO`, and the survival."""
    wear = stats.weibull_min(params[0], scale=params[1])
    surge = stats.invweibull(params[2], scale=params[3])
    return wear.pdf(x) * surge.sf(x), surge.pdf(x) * wear.sf(x), wear.sf(x) * surge.sf(x)


def likeliest(loglik, start):
    options = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 5000}
    found = optimize.minimize(
        lambda x: -loglik(np.exp(x)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(found.x), -found.fun


@pytest.mark.slow_except("0.4-False")
@pytest.mark.parametrize(("share", "late"), [(0.4, False), (0.75, False), (0.4, True)])
def test_unknown_causes_equal_scipy(share, late):
    rng = np.random.default_rng(2)
    mode = np.where((MODE != "censored") & (rng.random(len(MODE)) < share), "unknown", MODE)
    entry = np.where(late, np.minimum(TIME / 2, 1), 1e-9)

    def loglik(params):
        wear, surge, running = joint(params, TIME)
        kinds = [mode == each for each in ("wear", "surge", "unknown")]
        chances = np.select(kinds, [wear, surge, wear + surge], running)
        return np.log(chances / joint(params, entry)[2]).sum()

    best, most = likeliest(loglik, [3, 10, 0.8, 9])
    fit = iwjax.fit(TIME, cause=mode, entry=entry if late else None, family=TWO)
    assert_allclose(values(fit), best, rtol=1e-6)
    assert fit.loglik == pytest.approx(most, rel=1e-11)
    wear, surge, _ = joint(best, TIME)
    expected = np.select([mode == "wear", mode == "unknown"], [1, wear / (wear + surge)])
    failed = mode != "censored"
    assert_allclose(fit.membership()["wear"][failed], expected[failed], atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # SciPy's, at 0
def test_intervals_with_causes_equal_scipy():
    """Another cause may come first within an interval, so these are not separate fits."""
    rows = [
        (0, 4, "wear", 5), (0, 4, "surge", 14), (4, 8, "wear", 21), (4, 8, "surge", 11),
        (4, 8, "?", 4), (8, 12, "wear", 15), (8, 12, "surge", 3), (7, 7, "wear", 1),
        (12, np.inf, "", 7),
    ]  # fmt: skip

    def chance(params, low, high, mode):
        if mode in ("", "?"):
            return joint(params, low)[2] - joint(params, high)[2]
        density = lambda x: joint(params, x)[mode == "surge"]  # noqa: E731
        return density(low) if low == high else integrate.fixed_quad(density, low, high, n=200)[0]

    def loglik(params):
        return sum(count * np.log(chance(params, *row)) for *row, count in rows)

    lower, upper, mode, count = zip(*rows, strict=True)
    fit = iwjax.fit(Sample.interval(lower, upper, count, cause=mode), family=TWO)
    best, most = likeliest(loglik, [3, 10, 0.8, 9])
    assert_allclose(values(fit), best, rtol=1e-6)
    assert fit.loglik == pytest.approx(most, rel=1e-9)


CODES = np.select([MODE == "wear", MODE == "surge"], [1, 2])
NAMED = [None if each == "censored" else each for each in MODE]
SPELLINGS = {
    "none": {"cause": NAMED},
    "nan": {"cause": [each or np.nan for each in NAMED]},
    "empty": {"cause": np.array([each or "" for each in NAMED])},
    "category": {"cause": pd.Categorical(NAMED)},
    "masked": {"cause": np.ma.masked_equal(CODES, 0)},
    "codes": {"cause": CODES},
    "nullable": {"cause": pd.Series(CODES, dtype="Int64").replace(0, pd.NA)},
    "flags": {"cause": [each or "parked" for each in NAMED], "event": CODES > 0},
}


@pytest.mark.parametrize("given", SPELLINGS.values(), ids=SPELLINGS)
def test_running_units_can_be_marked_in_the_usual_ways(given):
    fit = iwjax.fit(TIME, family=TWO, **given)
    wear = iwjax.fit(TIME, event=MODE == "wear", family="weibull")
    surge = iwjax.fit(TIME, event=MODE == "surge")
    assert_allclose(values(fit), np.r_[values(wear), values(surge)], rtol=1e-12)
    assert fit.data.events == (CODES > 0).sum()


def test_a_failure_without_a_label_has_an_unknown_cause():
    sample = Sample.right_censored([1, 2, 3, 4], [1, 1, 0, 1], cause=["b", None, None, "a"])
    assert (sample.causes, sample.cause.tolist()) == (("a", "b"), [2, -1, 0, 1])


@pytest.mark.slow
def test_ragged_grouped_and_missing_data_keep_their_causes():
    def alone(rows):
        return values(iwjax.fit(TIME[rows], cause=MODE[rows], family=TWO))

    odd, short = np.arange(len(TIME)) % 2 == 1, slice(40)
    grouped = iwjax.fit(DATA.groupby(odd).time, cause=MODE, family=TWO)
    assert_allclose(values(grouped)[:, 1], alone(odd), rtol=1e-10)
    times, modes = ([np.tile(x, 3000), *[x[short]] * 20] for x in (TIME, MODE))
    uneven = values(iwjax.fit(times, cause=modes, family=TWO))
    assert_allclose(uneven[:, :2].T, [alone(slice(None)), alone(short)], rtol=1e-9)
    with pytest.warns(IwjaxWarning, match="Left out 45"):
        gappy = iwjax.fit(np.where(odd, TIME, np.nan), cause=MODE, family=TWO, nan_policy="omit")
    assert_allclose(values(gappy), alone(odd), rtol=1e-10)


@pytest.mark.slow
def test_traced_codes_count_the_causes_of_the_family(x64):
    fit = jax.jit(lambda codes: iwjax.fit(TIME, cause=codes, family=TWO))
    assert_allclose(values(fit(CODES)), values(iwjax.fit(TIME, cause=MODE, family=TWO)), rtol=1e-9)
    assert not fit(np.where(CODES == 0, 3, CODES)).ok


def test_a_cause_with_too_few_failures_is_named():
    last, first = MODE.copy(), MODE.copy()
    last[TIME.argmax()] = first[TIME.argmin()] = "rust"
    with pytest.raises(FitError, match=r"too few failures.*'rust' has 1.*hold its shape"):
        iwjax.fit(TIME, cause=last, family="weibull")
    with pytest.warns(IwjaxWarning, match="'rust' has too few known failures"):
        assert iwjax.fit(TIME, cause=first, family="weibull").ok
    with pytest.raises(FitError, match="'surge' has 0"):
        iwjax.fit(TIME, cause=CODES % 2, family=TWO)


@pytest.mark.slow
def test_a_fixed_shape_serves_every_cause():
    fit = iwjax.fit(TIME, cause=MODE, family="weibull", fixed={"shape": 2, "shape_surge": 1})
    # With a known shape k, the Weibull's scale^k is Σ t^k over the number of failures.
    expected = [TIME.sum() / (MODE == "surge").sum(), (TIME @ TIME / (MODE == "wear").sum()) ** 0.5]
    assert_allclose(values(fit), expected, rtol=1e-9)


SAMPLE = Sample.right_censored(TIME, CODES > 0, cause=MODE)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: iwjax.fit(TIME, cause="mode"), "Pass the column"),
        (lambda: iwjax.fit(TIME, cause=MODE[1:]), "lengths differ"),
        (lambda: iwjax.fit(TIME, cause=CODES > 0), "as event"),
        (lambda: iwjax.fit(TIME, cause=TIME), "whole number"),
        (lambda: iwjax.fit(TIME, cause=np.arange(90)), "at most 32"),
        (lambda: iwjax.fit(TIME, cause=MODE, event=TIME > 0), "but the unit failed"),
        (lambda: iwjax.fit(TIME, cause=MODE, event=(CODES > 0) & (TIME > 5)), "still running"),
        (lambda: iwjax.fit(TIME, cause=DATA["mode"], family=TWO), "the cause 'rust'"),
        (lambda: jax.jit(lambda codes: iwjax.fit(TIME, cause=codes))(CODES), "causes are traced"),
        (lambda: iwjax.fit(SAMPLE, cause=MODE), "goes with an array"),
        (lambda: iwjax.fit([SAMPLE, SAMPLE]), "list of samples"),
        (lambda: iwjax.fit(SAMPLE, "lsq"), "'mle' can"),
        (lambda: iwjax.posterior(SAMPLE), "would ignore their causes"),
        (lambda: iwjax.lasso(SAMPLE, DATA[["load"]]), "would ignore their causes"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(DataError, match=cause):
        call()


@pytest.mark.slow_except("type-i(8)")
@pytest.mark.parametrize("scheme", ["type-i(8)", "inspections(3, 8)"])
def test_drawn_causes_have_their_incidences(scheme):
    drawn = iwjax.draw(TRUTH, 1000, 100, scheme)
    assert drawn.causes == ("wear", "surge")
    for code in (1, 2):
        for end in (3, 8):
            count = drawn.total((drawn.cause == code) & (drawn.upper <= end)).sum()
            chance = integrate.quad(lambda x, k=code: joint([3, 10, 0.8, 9], x)[k - 1], 0, end)[0]
            assert stats.binomtest(int(count), 100_000, chance).pvalue > 1e-3


def test_numbered_causes_are_drawn_unrecorded():
    assert iwjax.draw(iwjax.competing("exponential", "exponential")(1, 2), 5).causes == ()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["known", "unknown", "complete", "regression"])
def test_resamples_record_causes_as_the_data_do(kind):
    """If they lost their causes, or gained some, their spread would not be the standard error."""
    drawn = iwjax.draw(TRUTH, 600, censoring=None if kind == "complete" else "type-i(11)", seed=4)
    codes = np.where((np.arange(600) % 5 > 0) & drawn.event & (kind == "unknown"), -1, drawn.cause)
    if kind == "regression":
        load = {"load": np.arange(600) % 3}
        fit = iwjax.regress(drawn.time, load, cause=codes, family=TWO, scale_wear="load")
    else:
        fit = iwjax.fit(drawn.time, cause=codes, family=TWO)
    for name, each in iwjax.bootstrap(fit, 400).params.items():
        assert np.std(each) / fit.stderr[name] == pytest.approx(1, abs=0.15), name


@pytest.mark.slow
def test_compare_fits_each_family_to_every_cause():
    table = iwjax.compare(TIME, ["weibull", TWO], cause=MODE, n_resamples=0)
    logliks = [iwjax.fit(TIME, event=x == MODE, family="weibull").loglik for x in ("wear", "surge")]
    assert table.loglik["competing(surge=weibull, wear=weibull)"] == pytest.approx(sum(logliks))


@pytest.mark.statistical
def test_default_intervals_cover_each_cause():
    study = iwjax.Study(
        replicates=400,
        n=60,
        truth=TRUTH,
        family=TWO,
        censoring="type-i(11)",
        intervals=["auto"],
        n_resamples=99,
        confidence_level=0.9,
    )
    summary = iwjax.simulate(study, progress=False)
    coverage = summary.value[summary.measure == "coverage"]
    assert len(coverage) == 4
    assert_allclose(coverage, 0.9, atol=3 * (0.09 / 400) ** 0.5)


def test_a_cause_with_no_known_failure_is_refused_though_some_are_unknown():
    """It could close on the last failures, as an unrecorded cause can."""
    with pytest.raises(FitError, match="'surge' has 0"):
        iwjax.fit(TIME, cause=np.where(CODES == 2, -1, CODES), family=TWO)


def test_causes_that_are_all_unknown_were_never_recorded():
    sample = iwjax.fit(TIME, cause=np.where(CODES > 0, "unknown", ""), family="weibull").data
    assert (sample.causes, sample.event.tolist()) == ((), (CODES > 0).tolist())


@pytest.mark.slow
def test_fits_with_and_without_causes_are_not_nested():
    recorded = iwjax.fit(TIME, cause=MODE, family=TWO)
    unrecorded = iwjax.fit(TIME, event=CODES > 0, family="weibull")
    with pytest.raises(DataError, match="data, causes or"):
        iwjax.lr_test(unrecorded, recorded, 0)


@pytest.mark.parametrize(
    ("label", "code"),
    [("In use", 0), ("Did not fail", 0), ("Unknown cause", -1), ("Not recorded", -1), ("??", -1)],
)
def test_phrases_for_running_and_unknown_are_no_modes(label, code):
    labels = ["wear", "wear", "wear", label]
    sample = as_sample([1, 2, 3, 4], cause=labels)
    assert (sample.causes, sample.cause[-1]) == (("wear",), code)


@pytest.mark.slow
def test_names_that_the_data_cannot_assign_draw_a_warning():
    family = iwjax.competing(wear="weibull", surge="weibull")
    times = family(6.0, 10.0, 0.6, 30.0).sample(300)
    with pytest.warns(IwjaxWarning, match="which name is whose"):
        iwjax.fit(times, family=family)
    assert iwjax.fit(times, family=family, fixed={"shape_wear": 6, "shape_surge": 0.6}).ok


@pytest.mark.slow
def test_a_study_matches_causes_by_name():
    family = iwjax.competing(surge="inverse-weibull", wear="weibull")
    study = iwjax.Study(replicates=4, n=60, truth=TRUTH, family=family)
    summary = iwjax.simulate(study, progress=False).set_index(["target", "measure"]).value
    assert summary["shape_wear", "mean"] - summary["shape_wear", "bias"] == pytest.approx(3)
