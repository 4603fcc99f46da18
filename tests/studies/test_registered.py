"""Families and schemes reach a study through the registry, as objects, tables or text."""

import dataclasses
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import iwjax
from iwjax import censoring
from iwjax.studies.simulation.jobs import plan
from iwjax.studies.storage.record import record

KEYS = {"replicates": 8, "n": 12, "truth": {"shape": 2.0, "scale": 3.0}}


def true_values(**keys):
    columns = plan(iwjax.Study(**KEYS | keys))[0].layout.columns
    return {column.key.target: column.truth for column in columns}


@pytest.mark.parametrize(
    ("text", "table", "scheme"),
    [
        ("type-ii(8)", {"scheme": "type-ii", "failures": 8}, censoring.TypeII(8)),
        ("hybrid(8, 4)", {"scheme": "hybrid", "failures": 8, "time": 4}, censoring.Hybrid(8, 4)),
        (
            "progressive(2, 0, 7)",
            {"scheme": "progressive", "removals": [2, 0, 7]},
            censoring.Progressive([2, 0, 7]),
        ),
    ],
)
def test_each_form_of_a_scheme_is_stored_as_its_table(text, table, scheme, tmp_path):
    file = tmp_path / "study.toml"
    file.write_text(f"replicates = 8\nn = 12\ncensoring = '{text}'\ntruth = {{ shape = 2 }}")
    studies = [iwjax.Study(**KEYS, censoring=each) for each in (text, table, scheme)]
    for study in (*studies, iwjax.Study.from_file(file)):
        assert study.censoring == (scheme,)
        assert record(study)["truth"][0]["censoring"] == [table]


@dataclasses.dataclass(frozen=True)
class Unlisted(censoring.TypeII):
    """It has a listed scheme's name, under which a folder would give back that other scheme."""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"censoring": "type-ii"}, r"censoring: Write .* as type-ii\(failures\)"),
        ({"censoring": "type-ii(13)"}, "more than the n = 12"),
        ({"censoring": "tpye-ii(3)"}, "Did you mean 'type-ii'"),
        ({"censoring": 5}, "Give a table"),
        ({"censoring": Unlisted(5)}, "only the schemes of iwjax.censoring"),
        ({"truth": {"shape": 2, "cure": 0.4}, "family": "cure(weibull)"}, 'needs family = "cure'),
        ({"truth": {"family": "cure(weibull)", "shape": 2, "cure": 0.4}}, "never fail"),
        ({"truth": {"c1": 1.0}}, 'needs family = "cubic-hazard"'),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(iwjax.DataError, match=message):
        iwjax.Study(**KEYS | changes)


def test_a_special_case_lends_its_true_values():
    exponential = {"family": "exponential", "scale": 3.0}
    assert true_values(truth=exponential, family="weibull") == {"shape": 1, "scale": 3}
    for shape, scale in ((1.0, 3.0), (math.pi, None)):
        weibull = {"family": "weibull", "shape": shape, "scale": 3.0}
        assert true_values(truth=weibull, family="exponential") == {"scale": scale}


def kept(result, target):
    return result.estimates().query("target == @target").estimate.to_numpy()


def test_records_have_their_own_likelihood_and_their_folder_extends(tmp_path):
    keys = KEYS | {"n": 6, "methods": ["mle", "lsq"], "keep_estimates": True}
    left_out = "For lsq with censoring records"
    with pytest.warns(iwjax.IwjaxWarning, match=left_out):
        iwjax.Study(**keys, censoring="records(lower)").run(tmp_path)
    study = dataclasses.replace(iwjax.open_study(tmp_path).study, replicates=12)
    assert study.truth[0].censoring == (censoring.Records("lower"),)
    with pytest.warns(iwjax.IwjaxWarning, match=left_out):
        result = study.run(tmp_path)
    x = iwjax.draw(iwjax.InverseWeibull(2.0, 3.0), 6, 12, censoring.Records("lower"), seed=0).time
    assert_allclose(study.sample(11).time, x[11], rtol=1e-12)
    # The estimates from lower records have a closed form.
    shape = 6 / np.log(x / x[:, -1:]).sum(-1)
    assert_allclose(kept(result, "shape"), shape, rtol=1e-7)
    assert_allclose(kept(result, "scale"), x[:, -1] * 6 ** (1 / shape), rtol=1e-7)


CURED = {"family": "cure(weibull)", "shape": 2.0, "scale": 3.0, "cure": 0.4}
CURE_KEYS = {"n": 40, "family": "cure(weibull)", "censoring": "type-i(9)"}


@pytest.mark.slow
def test_a_cure_is_stored_by_its_text_and_its_folder_extends(tmp_path):
    iwjax.Study(**KEYS | CURE_KEYS | {"truth": CURED}, keep_estimates=True).run(tmp_path)
    result = dataclasses.replace(iwjax.open_study(tmp_path).study, replicates=12).run(tmp_path)
    assert "cure(weibull), shape 2, scale 3, cure 0.4, type-i(time=9)" in str(result)
    family = iwjax.cure("weibull")
    data = iwjax.draw(family(2.0, 3.0, 0.4), 40, 12, censoring.TypeI(9), seed=0)
    for name, values in iwjax.fit(data, family=family).params.items():
        assert_allclose(kept(result, name), values, rtol=1e-6)


def test_the_true_values_of_a_cure():
    plain = {"family": "weibull", "shape": 2.0, "scale": 3.0}
    assert true_values(**CURE_KEYS, truth=plain) == {"shape": 2, "scale": 3, "cure": 0}
    found = true_values(**CURE_KEYS, truth=CURED, of=["mean", "ppf(0.3)"])
    median_of_failing = pytest.approx(3 * math.log(2) ** 0.5)
    assert (found["cure"], found["mean"], found["ppf(0.3)"]) == (0.4, None, median_of_failing)
