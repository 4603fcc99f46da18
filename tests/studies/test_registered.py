"""Families and schemes reach a study through the registry, as objects, tables or text."""

import dataclasses
import math

import pytest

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
