"""Folders of format versions 1 and 4, which every release must open and extend unchanged."""

import dataclasses
import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import iwjax
from iwjax.studies.storage.format_versions import version_for
from iwjax.studies.storage.record import record

VERSION_1 = Path(__file__).parent / "version-1"
VERSION_4 = VERSION_1.with_name("version-4")
DESIGN = {
    "replicates": 40,
    "seed": 11,
    "n": 8,
    "truth": {"shape": 2, "scale": 3},
    "methods": ["mle", "mmle"],
    "intervals": "wald",
    "of": {"b10": "ppf(0.1)"},
    "keep_estimates": True,
}
TRUTH = {"shape": 2, "scale": 3, "b10": 3 / np.sqrt(np.log(10))}


@pytest.fixture(scope="module")
def stored():
    return iwjax.open_study(VERSION_1)


def test_it_opens_with_the_figures_it_was_written_with(stored):
    for name in ("summary", "differences"):
        written = pd.read_csv(VERSION_1 / f"{name}.csv")
        pd.testing.assert_frame_equal(getattr(stored, name), written, rtol=1e-12, atol=0)
    assert stored.study.sample(39).time.shape == (8,)


def test_it_extends_to_what_one_run_gives(tmp_path, contents):
    folder = shutil.copytree(VERSION_1, tmp_path / "copy")
    before = contents(folder, "blocks/*/*")
    longer = iwjax.Study(**DESIGN | {"replicates": 100})
    extended, whole = longer.run(folder), longer.run()
    assert before.items() < contents(folder, "blocks/*/*").items()
    # Another release or processor may round each fit differently, but draws the same samples.
    pd.testing.assert_frame_equal(extended.summary, whole.summary, rtol=1e-8)
    pd.testing.assert_frame_equal(extended.estimates(), whole.estimates(), rtol=1e-8)
    again = dataclasses.replace(iwjax.open_study(folder).study, replicates=101).run(folder)
    assert set(again.summary.replicates) == {101}


def test_it_can_be_read_without_iwjax_as_documented():
    manifest = json.loads((VERSION_1 / "study.json").read_text())
    with np.load(VERSION_1 / "blocks/0/0000000032-0000000040.npz", allow_pickle=False) as block:
        digest = hashlib.sha256(f"{manifest['id']} 0 32 40".encode())
        for name in ("count", "mean", "comoment", "estimates"):
            digest.update(block[name].astype("<f8").tobytes())
        assert block["checksum"] == digest.hexdigest()
        first = manifest["cells"][0]["columns"][0]
        mean = first["truth"] + first["unit"] * block["mean"][0, 0]
        assert mean == pytest.approx(block["estimates"][:, 0].mean(), rel=1e-14)


def terms(estimates, method, target, measure):
    """For each replicate, the number whose mean is the figure and whose spread gives its error."""
    kept, truth = estimates.query("method == @method and target == @target"), TRUTH[target]
    x, low, high = (kept[name].to_numpy() for name in ("estimate", "wald_low", "wald_high"))
    return {
        "mean": x,
        "bias": x - truth,
        "mse": (x - truth) ** 2,
        "variance": (x - x.mean()) ** 2,
        "coverage": 1.0 * ((low <= truth) & (truth <= high)),
        "length": high - low,
    }[measure]


def test_every_figure_and_paired_difference_follows_from_the_estimates():
    result = iwjax.Study(**DESIGN | {"replicates": 3000, "block_size": 700}).run()
    estimates = result.estimates()
    assert (len(result.summary), len(result.differences)) == (36, 18)
    for row in (*result.summary.itertuples(), *result.differences.itertuples()):
        each = terms(estimates, row.method, row.target, row.measure)
        if hasattr(row, "baseline_method"):
            assert (row.method, row.baseline_method) == ("mmle", "mle")
            each = each - terms(estimates, "mle", row.target, row.measure)
        value = each.sum() / (len(each) - (row.measure == "variance"))
        assert row.value == pytest.approx(value, rel=1e-11)
        assert row.mcse == pytest.approx(each.std(ddof=1) / np.sqrt(len(each)), rel=1e-9)


@pytest.mark.slow
def test_auto_goes_on_with_the_interval_that_the_folder_records(tmp_path):
    folder = shutil.copytree(VERSION_1.with_name("version-1-auto"), tmp_path / "copy")
    study = dataclasses.replace(iwjax.open_study(folder).study, replicates=24)
    extended, named = study.run(folder), dataclasses.replace(study, intervals="boot-t").run()
    assert set(extended.summary.interval.dropna()) == {"boot-t"}
    pd.testing.assert_frame_equal(extended.estimates(), named.estimates(), rtol=1e-8)


def test_version_4_opens_with_the_figures_and_keys_it_was_written_with():
    stored = iwjax.open_study(VERSION_4)
    for name in ("summary", "differences"):
        written = pd.read_csv(
            VERSION_4 / f"{name}.csv", dtype={"interval": str, "baseline_interval": str}
        )
        pd.testing.assert_frame_equal(getattr(stored, name), written, rtol=1e-12, atol=0)
    study = stored.study
    assert (study.confidence_level, list(study.of)) == ((0.9, 0.95), ["entropy", "power"])
    assert study.truth[0].censoring == (iwjax.censoring.HybridII(8, 2.0),)
    assert "shape_range=(0.5, 20)" in study.methods[1].table["prior"]


@pytest.mark.slow
def test_version_4_extends_to_what_one_run_gives(tmp_path, contents):
    folder = shutil.copytree(VERSION_4, tmp_path / "copy")
    before = contents(folder, "blocks/*/*")
    longer = dataclasses.replace(iwjax.open_study(folder).study, replicates=20)
    extended, whole = longer.run(folder), longer.run()
    assert before.items() < contents(folder, "blocks/*/*").items()
    pd.testing.assert_frame_equal(extended.summary, whole.summary, rtol=1e-6)
    pd.testing.assert_frame_equal(extended.estimates(), whole.estimates(), rtol=1e-8)


@pytest.mark.parametrize(
    ("version", "keys"),
    [
        (1, {"confidence_level": [0.9], "of": {"power": "mean"}, "censoring": "records(lower)"}),
        (1, {"confidence_level": [0.9, 0.95], "intervals": []}),
        (4, {"confidence_level": [0.9, 0.95]}),
        (4, {"of": {"theta": "power"}}),
        (4, {"of": "entropy"}),
        (4, {"censoring": ["none", "ranked-sets(2)"]}),
        (4, {"methods": iwjax.computing(lambda sample: {"shape": 1, "scale": sample.time.max()})}),
        (4, {"methods": {"method": "bayes", "prior": {"shape_range": [1, 9]}}}),
    ],
)
def test_a_folder_has_the_lowest_version_that_can_hold_its_keys(version, keys):
    assert version_for(record(iwjax.Study(**DESIGN | keys)), []) == version
