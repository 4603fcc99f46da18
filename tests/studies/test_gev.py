"""Studies in which the truth or the fitted family lies on the real line."""

import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iwjax
from iwjax import censoring
from iwjax.distributions import GEV, Gumbel
from iwjax.studies.simulation.jobs import plan

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(fits failed|no estimate|xi is -0.5|beyond the end):iwjax.errors.IwjaxWarning"
)

METHODS = ["mle", "l-moments"]  # the others add only compile time
KEYS = {
    "replicates": 200,
    "seed": 5,
    "n": 32,
    "family": "gev",
    "truth": GEV(0, 1, -0.2),
    "of": {"level": "return_level(100)"},
    "keep_estimates": True,
}
INVERSE_WEIBULL = iwjax.InverseWeibull(4.0, 8.0, 2.0)  # it is GEV(10, 2, 0.25)


def study(**changes):
    return iwjax.Study(**KEYS | changes)


def true_values(design, cell=0):
    columns = plan(design)[cell].layout.columns
    return {c.key.target: c.truth for c in columns if c.key.kind == "estimate"}


def column(estimates, target, name="estimate"):
    return estimates[estimates.target == target][name].to_numpy()


def figures(summary, measure):
    return summary[summary.measure == measure].set_index("target")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """One law about 0, far below it, and in a huge unit; and then xi = 0."""
    truths = [GEV(0, 1, -0.2), GEV(-500, 1, -0.2), GEV(0, 1e100, -0.2), GEV(0, 1, 0)]
    folder = tmp_path_factory.mktemp("gev")
    return folder, study(truth=truths, methods=METHODS).run(folder)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_the_fits_of_the_same_draws(stored, method):
    ours = stored[1].estimates().query("true_loc == -500 and method == @method")
    fit = iwjax.fit(iwjax.draw(GEV(-500, 1, -0.2), 32, 200, seed=5), method, family="gev")
    assert fit.ok.mean() > 0.95
    for name, values in fit.params.items():
        assert_allclose(column(ours, name), values, rtol=0, atol=1e-7)
    loc, scale, xi = fit.params.values()
    assert_allclose(column(ours, "level"), stats.genextreme.isf(0.01, -xi, loc, scale), rtol=1e-9)


def test_errors_follow_the_shift_and_the_unit(stored):
    rows = stored[1].summary.query("true_xi < 0 and measure != 'mean'")
    plain, shifted, huge = (
        cell for _, cell in rows.groupby(["true_loc", "true_scale"], sort=False)
    )
    unit = np.where(plain.target == "xi", 1, np.where(plain.measure == "bias", 1e100, 1e200))
    for name in ("value", "mcse"):
        assert np.isfinite(plain[name]).all()
        assert_allclose(shifted[name], plain[name], rtol=1e-5)
        assert_allclose(huge[name] / unit, plain[name], rtol=1e-5)


def test_true_values_of_0_have_a_bias_and_an_mse(stored):
    chosen = "true_xi == 0 and method == 'l-moments'"
    summary, estimates = stored[1].summary.query(chosen), stored[1].estimates().query(chosen)
    for target, truth in {"loc": 0, "scale": 1, "xi": 0, "level": stats.gumbel_r.isf(0.01)}.items():
        errors = column(estimates, target) - truth
        assert figures(summary, "bias").value[target] == pytest.approx(errors.mean())
        assert figures(summary, "mse").value[target] == pytest.approx((errors**2).mean())


def test_a_gumbel_is_the_gev_with_xi_0():
    expected = {"loc": -3, "scale": 2, "xi": 0, "level": stats.gumbel_r.isf(0.01, -3, 2)}
    assert true_values(study(truth=Gumbel(-3, 2))) == pytest.approx(expected)
    del expected["xi"]
    assert true_values(study(truth=GEV(-3, 2, 0), family="gumbel")) == pytest.approx(expected)


def test_the_folder_reopens_and_extends(stored):
    folder, result = stored
    opened = iwjax.open_study(folder)
    pd.testing.assert_frame_equal(opened.summary, result.summary)
    assert json.loads((folder / "study.json").read_text())["format_version"] == 1
    for text in (str(opened), opened.to_markdown(), opened.to_latex()):
        assert "gev, loc 0, scale 1, xi -0.2" in text.replace("$-$", "-")
        assert "gev, loc 0, scale 1, xi 0" in text
    longer = dataclasses.replace(opened.study, replicates=201).run(folder).estimates()
    pd.testing.assert_frame_equal(
        longer.query("replicate < 200").reset_index(drop=True), result.estimates()
    )


@pytest.mark.slow
def test_coverage_is_that_of_confint_wherever_0_lies():
    level = stats.genextreme.isf(0.01, 0.2)
    result = study(truth=[GEV(0, 1, -0.2), GEV(-level, 1, -0.2)], intervals="wald").run()
    fit = iwjax.fit(iwjax.draw(GEV(0, 1, -0.2), 32, 200, seed=5), family="gev")
    ends = iwjax.confint(fit, "wald", of={"level": lambda dist: dist.return_level(100)})
    for _, cell in result.summary.groupby("true_loc"):
        for name, truth in {"loc": 0, "scale": 1, "xi": -0.2, "level": level}.items():
            low, high = (end[fit.ok] for end in ends[name])
            covered = np.mean((low <= truth) & (truth <= high))
            assert figures(cell, "coverage").value[name] == pytest.approx(covered)
            assert figures(cell, "length").value[name] == pytest.approx(np.mean(high - low))


@pytest.mark.slow
def test_censored_negative_values():
    truth, scheme = Gumbel(-50, 1), censoring.TypeII(24)
    estimates = study(family="gumbel", truth=truth, censoring=scheme).run().estimates()
    assert np.isfinite(estimates.estimate).all()
    data = iwjax.draw(truth, 32, censoring=scheme, seed=5)
    theirs = stats.gumbel_r.fit(stats.CensoredData.right_censored(data.time, ~data.event))
    assert_allclose([column(estimates, name)[0] for name in ("loc", "scale")], theirs, atol=1e-3)
    assert scheme.explains(data)
    assert not censoring.TypeII(23).explains(data)


def test_random_censoring_has_no_rate_to_estimate():
    targets = true_values(study(censoring=censoring.Exponential(0.5)))
    assert list(targets) == ["loc", "scale", "xi", "level"]


def test_a_fixed_loc_is_no_target():
    targets = true_values(study(methods={"method": "mle", "fixed": {"loc": 0}}))
    assert list(targets) == ["scale", "xi", "level"]


@pytest.mark.slow
def test_a_trend_in_loc_has_the_fits_of_regress():
    year = np.arange(1991, 2023)
    truth = {"family": "gev", "loc:Intercept": -101.0, "loc:year": 0.05, "scale": 2.0, "xi": 0.0}
    keys = {"covariates": {"year": year}, "formulas": {"loc": "year"}, "at": {"year": 2050}}
    design = study(replicates=20, truth=truth, **keys)
    level = stats.gumbel_r.isf(0.01, 1.5, 2)
    del truth["family"]
    assert true_values(design) == pytest.approx(truth | {"level[year=2050]": level})
    x = -101 + 0.05 * year + iwjax.draw(Gumbel(0, 2), 32, 20, seed=5).time
    fit, estimates = iwjax.regress(x, {"year": year}, family="gev", loc="year"), design.run()
    assert fit.ok.all()
    for name, values in fit.params.items():
        assert_allclose(column(estimates.estimates(), name), values, rtol=1e-6)


@pytest.mark.parametrize(
    ("truth", "family"),
    [(INVERSE_WEIBULL, "gev"), (GEV(10, 2, 0.25), "inverse-weibull"), (GEV(10, 2, 0.25), "gumbel")],
)
def test_parameters_of_one_name_and_another_meaning_have_no_true_value(truth, family):
    values = true_values(study(truth=truth, family=family))
    assert values.pop("level") == pytest.approx(stats.genextreme.isf(0.01, -0.25, 10, 2))
    assert set(values.values()) == {None}


def test_families_are_compared_by_derived_quantities_alone():
    other = {"method": "mle", "family": "inverse-weibull", "loc": "free"}
    layout = plan(study(truth=INVERSE_WEIBULL, methods=["mle", other]))[0].layout
    assert {layout.keys[i].target for pair in layout.pairs for i in pair} == {"level"}


def test_neither_family_takes_the_others_loc_as_known():
    lifetimes = plan(study(truth=GEV(10, 2, 0.25), family="inverse-weibull"))[0]
    assert lifetimes.given[0].known["loc"] == 0
    maxima = plan(study(truth=INVERSE_WEIBULL))[0]
    assert maxima.given == plan(study())[0].given


def test_a_lifetime_is_left_out_where_most_samples_reach_below_its_floor():
    with pytest.raises(iwjax.DataError, match=r'reach below 0.*"gev" can fit'):
        study(family="inverse-weibull").run()
    free = {"method": "mle", "loc": "free", "min_loc": -math.inf}
    with pytest.warns(iwjax.IwjaxWarning, match="reach below 0"):
        jobs = plan(study(family="inverse-weibull", methods=["mle", free]))
    assert len(jobs[0].procedures) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"truth": {"loc": 0, "xi": 0.1}}, 'needs family = "gev"'),
        ({"truth": {"family": "gev", "shape": 0.1}}, "'shape'.*xi"),
        ({"truth": {"family": "gev", "scale": -1}}, "scale must be positive"),
        ({"methods": {"method": "mle", "loc": 0}}, r"fixed = \{ loc"),
        ({"methods": {"method": "mle", "loc": "free"}}, "estimates loc"),
        ({"methods": {"method": "mle", "fixed": {"loc": 0}, "family": "weibull"}}, "of its own"),
        ({"methods": "mmle"}, "cannot fit the family 'gev'"),
        ({"methods": "bayes"}, "gev family has no reference prior"),
        ({"methods": "gmle", "family": "gumbel"}, "cannot fit the family 'gumbel'"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(iwjax.DataError, match=message):
        study(**changes)


def test_the_example_file():
    design = iwjax.Study.from_file(Path(__file__).parents[2] / "examples" / "return-levels.toml")
    truths = [true_values(design, cell)["level100"] for cell in (0, 2, 4)]
    assert_allclose(truths, stats.genextreme.isf(0.01, [0.2, 0, -0.2]))
