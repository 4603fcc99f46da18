"""Studies of a regression on a fixed design."""

import csv
import dataclasses
import json
import pickle
import shutil
from pathlib import Path

import cloudpickle
import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import censoring
from iwjax.studies.simulation.jobs import plan
from iwjax.studies.storage.folder import claimed
from tests import user_families

VOLTAGE, LOT = np.array([30, 35, 40, 30, 40]), np.array(list("aaabb"))
TRUTH = {"shape": 0.5, "scale:Intercept": 19, "scale:log(voltage)": -4, "scale:lot[T.b]": 0.3}
KEYS = {
    "replicates": 40,
    "seed": 3,
    "n": 15,
    "family": "log-normal",
    "truth": TRUTH | {"family": "log-normal"},
    "covariates": {"voltage": VOLTAGE, "lot": LOT},
    "formulas": {"scale": "log(voltage) + lot"},
    "of": {"b10": "ppf(0.1)"},
    "at": {"voltage": [20, 32.5], "lot": "b"},
    "keep_estimates": True,
}
B10 = ["b10[voltage=20, lot=b]", "b10[voltage=32.5, lot=b]"]
UNITS = {"voltage": np.tile(VOLTAGE, 3), "lot": np.tile(LOT, 3)}
MATRIX = np.column_stack([np.ones(15), np.log(UNITS["voltage"]), UNITS["lot"] == "b"])
BETA = np.array([19, -4, 0.3])
TRUE_B10 = stats.lognorm(0.5, scale=np.exp(19.3) * np.array([20, 32.5]) ** -4.0).ppf(0.1)


def study(**changes):
    return iwjax.Study(**KEYS | changes)


def truth(**changes):
    given = KEYS["truth"] | changes
    return {"truth": {name: x for name, x in given.items() if x is not None}}


def figures(summary, measure):
    return summary[summary.measure == measure].set_index("target")


def true_values(design):
    columns = plan(design)[0].layout.columns
    return {(c.key.method, c.key.target): c.truth for c in columns if c.key.kind == "estimate"}


def assert_within_error(rows, expected):
    assert (abs(rows.value - expected) < 4 * rows.mcse).all(), rows


@pytest.fixture(scope="module")
def normal():
    # With 39 resamples a 95% interval runs between the extreme pivots, and is still exact.
    return study(replicates=4000, intervals="auto", n_resamples=39).run()


def test_log_normal_coefficients_have_the_moments_of_least_squares(normal):
    names = list(TRUTH)[1:]
    assert_within_error(figures(normal.summary, "mean").loc[names], BETA)
    variances = 0.5**2 * np.diag(np.linalg.inv(MATRIX.T @ MATRIX))
    for measure in ("variance", "mse"):
        assert_within_error(figures(normal.summary, measure).loc[names], variances)
    shape = 0.5 * stats.chi(15 - 3).mean() / np.sqrt(15)
    assert_within_error(figures(normal.summary, "bias").loc[["shape"]], shape - 0.5)


def test_auto_is_exact_and_holds_its_level(normal):
    coverage = figures(normal.summary, "coverage")
    assert set(coverage.interval) == {"exact"}
    assert list(coverage.index) == [*TRUTH, *B10]
    assert_within_error(coverage, 0.95)


def test_quantities_are_true_at_their_rows_and_only_they_compare_families():
    found = true_values(study(methods=["mle", {"method": "mle", "family": "weibull", "name": "w"}]))
    for method in ("mle", "w"):
        assert_allclose([found[method, target] for target in B10], TRUE_B10, rtol=1e-12)
    assert [found["mle", name] for name in TRUTH] == list(TRUTH.values())
    assert {found["w", name] for name in TRUTH} == {None}


def test_functions_may_compare_rows_or_have_axes_of_their_own():
    of = {
        "factor": lambda dist: dist.median()[0] / dist.median()[1],
        "q": lambda dist: dist.ppf(np.array([[0.1], [0.5]])),
    }
    found = true_values(study(of=of))
    assert found["mle", "factor"] == pytest.approx((32.5 / 20) ** 4)
    assert found["mle", "q[1, voltage=20, lot=b]"] == pytest.approx(np.exp(19.3) / 20**4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "interval"),
    [(censoring.Exponential(1e-3), None), (censoring.Hybrid(13, 400.0), "boot-p")],
)
def test_a_replicate_is_regress_on_its_sample(scheme, interval):
    design = study(replicates=3, censoring=scheme, intervals=interval or (), n_resamples=39)
    kept = design.run().estimates()
    samples = jax.tree.map(lambda *x: np.stack(x), *map(design.sample, range(3)))
    fit = iwjax.regress(samples, UNITS, family="log-normal", **KEYS["formulas"])
    expected = [*fit.params.values(), *fit.predict(KEYS["at"]).ppf(0.1).T]
    assert_allclose(kept.estimate, np.ravel(expected), rtol=1e-8)
    if interval:
        of = {"b10": lambda dist: dist.ppf(0.1)}
        ends = iwjax.confint(fit, interval, of=of, at=KEYS["at"], n_resamples=39, seed=3)
        assert_allclose(kept[kept.target == B10[0]]["boot-p_low"], ends["b10"].low[:, 0], rtol=1e-7)


@pytest.mark.parametrize(
    "scheme",
    [
        censoring.TypeI(120.0),
        censoring.TypeII(9),
        censoring.Progressive([3, *[0] * 9, 1]),
        censoring.AdaptiveProgressive([3, *[0] * 9, 1], 50.0),
    ],
)
def test_censored_units_keep_their_rows(scheme):
    life, seen = study().sample(1).time, study(censoring=scheme).sample(1)
    assert 0 < seen.events < 15
    assert scheme.explains(seen)
    assert_allclose(seen.time[seen.event], life[seen.event], rtol=1e-12)
    assert (seen.time[~seen.event] < life[~seen.event]).all()


def test_a_users_family_is_drawn_with_a_formula_for_each_parameter():
    burr = user_families.defined("unscaled-burr")
    design = iwjax.Study(
        replicates=1,
        n=3000,
        family=burr,
        covariates={"x": [0, 1]},
        formulas={"d": "0 + C(x)", "c": "x"},
        truth={"family": burr, "c:Intercept": 0, "c:x": 1, "d:C(x)[0]": 0.5, "d:C(x)[1]": -0.5},
    )
    time = design.sample(0).time
    for row, (c, d) in enumerate(np.exp([[0, 0.5], [1, -0.5]])):
        assert stats.kstest(time[row::2], stats.burr12(c, d).cdf).pvalue > 1e-3


def test_what_a_formula_learns_does_not_depend_on_n():
    given = {"shape": 1, "scale:Intercept": 0}
    given |= {"scale:poly(voltage, 2)[1]": 1, "scale:poly(voltage, 2)[2]": 2}
    design = study(n=[5, 15], formulas={"scale": "poly(voltage, 2)"}, truth=given)
    assert_allclose(design.sample(0, n=15).time[:5], design.sample(0, n=5).time, rtol=1e-12)
    assert study(n=None).sample(0).size == 5


def test_a_job_survives_the_way_to_a_worker():
    job = pickle.loads(cloudpickle.dumps(plan(study())[0]))
    names = ("shape", "scale", "loc", "slopes", "means")
    values = (0.5, np.exp(19), 0.0, BETA[1:], np.zeros(2))
    params = dict(zip(names, map(np.asarray, values), strict=True))
    with jax.enable_x64():
        b10 = job.procedures[0].quantities.functions[0].function(params)
    assert_allclose(b10, TRUE_B10, rtol=1e-12)
    assert job.procedures[0].targets == [*TRUTH, *B10]


@pytest.mark.slow
def test_a_stored_folder_extends_and_takes_no_other_design(tmp_path, contents):
    shutil.copytree(Path(__file__).parent / "version-2", tmp_path, dirs_exist_ok=True)
    before, stored = contents(tmp_path, "blocks/*/*"), iwjax.open_study(tmp_path)
    written = pd.read_csv(tmp_path / "summary.csv")
    assert_allclose(stored.summary.value, written.value, rtol=1e-12)
    extended = dataclasses.replace(stored.study, replicates=70).run(tmp_path)
    assert before.items() < contents(tmp_path, "blocks/*/*").items()
    whole = study(replicates=70).run()
    pd.testing.assert_frame_equal(extended.estimates(), whole.estimates(), rtol=1e-8)
    assert set(extended.summary["true_scale:log(voltage)"]) == {-4}

    study(replicates=70, covariates=pl.DataFrame(KEYS["covariates"] | {"z": LOT})).run(tmp_path)
    before = contents(tmp_path)
    for key, value in (
        ("covariates", {"voltage": VOLTAGE[::-1], "lot": LOT}),
        ("formulas", {"scale": "lot + log(voltage)"}),
        ("at", {"voltage": [20, 33], "lot": "b"}),
    ):
        with pytest.raises(iwjax.DataError, match=f"'{key}' differs"):
            study(**{key: value}).run(tmp_path)
    assert contents(tmp_path) == before


def test_a_plain_study_keeps_its_format_and_record(tmp_path):
    old = Path(__file__).parent / "version-1"
    design, theirs = iwjax.open_study(old).study, json.loads((old / "study.json").read_text())
    with claimed(tmp_path, design, plan(design)) as folder:
        assert folder.manifest["format_version"] == 1
        assert folder.manifest["design"] == theirs["design"]


@pytest.mark.slow
def test_users_text_stays_text_and_a_category_keeps_its_order(tmp_path):
    lot = pd.Categorical(np.where(LOT == "a", "z|*", "=1+1"), ["z|*", "=1+1"])
    result = study(
        covariates=pd.DataFrame({"voltage": VOLTAGE, "probe": lot}),
        formulas={"scale": "log(voltage) + probe"},
        of={"probe": "ppf(0.1)"},
        at={"voltage": 20, "probe": ["z|*", "=1+1"]},
        **truth(**{"scale:lot[T.b]": None, "scale:probe[T.=1+1]": 0.3}),
    ).run(tmp_path)
    iwjax.open_study(tmp_path).study.run(tmp_path)
    assert json.loads((tmp_path / "study.json").read_text())["format_version"] == 2
    with (tmp_path / "summary.csv").open() as file:
        assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    assert r"probe\[voltage=20, probe=z\|\*\]" in result.to_markdown()
    assert r"probe=z\textbar{}*]" in result.to_latex()


def test_true_coefficients_tell_the_lines_of_a_plot_apart():
    from matplotlib.figure import Figure

    both = [truth(**{"scale:lot[T.b]": x})["truth"] for x in (0, 1)]
    ax = iwjax.plot.study(iwjax.simulate(study(truth=both)), "mse", B10[0], ax=Figure().subplots())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["mle", "scale:lot[T.b] 0", "scale:lot[T.b] 1"]


def covariates(**changes):
    return {"covariates": KEYS["covariates"] | changes}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formulas": None}, "'formulas' is missing"),
        ({"covariates": None}, "'covariates' is missing"),
        ({"formulas": None, "covariates": None, "at": None}, "no formula for scale"),
        ({"formulas": "scale ~ lot"}, "formulas must be a table"),
        ({"formulas": {"scale": 2}}, "formulas, scale: A formula is text"),
        ({"formulas": {"scale": "1"}}, "read no column"),
        ({"formulas": {"scal": "lot"}}, "formulas: .*Did you mean 'scale'"),
        ({"formulas": {"scale": "volts"}}, "Unknown column 'volts'"),
        ({"formulas": {"scale": "__import__('os').getcwd()"}}, "formulas, scale: "),
        ({"formulas": {"scale": "voltage + I(2*voltage)"}}, "collinear with scale:voltage"),
        ({"covariates": [{"voltage": 30}]}, "covariates must be a frame or a table"),
        (covariates(voltage=30), r"log\(voltage\) is constant"),
        (covariates(voltage=[30, 40]), "has 5 values .* has 2"),
        (covariates(voltage=[VOLTAGE, VOLTAGE]), "one list of values"),
        (covariates(voltage=[30, np.nan, 40, 30, 40]), "'voltage' is missing .* index 1"),
        (covariates(voltage=[30, 0, 40, 30, 40]), "covariates: At index 1"),
        (covariates(lot=["a", "a", "a", "b\n", "b\n"]), "one line"),
        ({"n": 12}, "not a multiple of the 5 rows"),
        (covariates(voltage=VOLTAGE[1:4], lot=LOT[1:4]) | {"n": 3}, "cannot fix 4 parameters"),
        (truth(**{"scale:lot[T.b]": None}), r"'scale:lot\[T.b\]' is missing"),
        (truth(**{"scale:lot[T.c]": 1}), r"Did you mean 'scale:lot\[T.b\]'"),
        (truth(**{"shape:lot[T.b]": 1}), "no formula for shape"),
        (truth(**{"scale:Intercept": 5000}), "out of range"),
        (truth(shape=-1), "out of range"),
        (truth(loc=1), "loc = 0"),
        ({"truth": iwjax.InverseWeibull(2.0)}, "scale has a formula, so give its coefficients"),
        ({"at": None}, "'at' is missing"),
        ({"of": None}, "at needs quantities"),
        ({"at": {"voltage": 20}}, "at: Unknown column 'lot'"),
        ({"at": {"voltage": 20, "lot": "c"}}, "at: Unknown level"),
        ({"at": {"voltage": [20, 20], "lot": "a"}}, "at lists voltage=20, lot=a twice"),
        ({"at": {"voltage": [20, 21, 22], "lot": ["a", "b"]}}, "at: Column 'lot' has 2 values"),
        ({"methods": ["mle", "mps"]}, "'mle' or 'bayes' alone, not by 'mps'"),
        ({"methods": {"method": "mle", "fixed": {"shape": 2}}}, "takes no fixed"),
        ({"methods": {"method": "mle", "loc": "free"}}, "takes no loc"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(iwjax.DataError, match=message):
        study(**changes)


def test_the_example_reads():
    path = Path(__file__).parents[2] / "examples" / "accelerated-life-test.toml"
    assert iwjax.Study.from_file(path).at == {"voltage": (20, 30)}
