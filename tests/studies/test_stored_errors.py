"""A folder goes on with the standard errors that it began with.

Release 253e104 wrote `version-1-mps`, with the sandwich. Never rewrite it.
"""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import iwjax
from iwjax.studies.simulation.jobs import plan
from iwjax.studies.storage.folder import claimed, stored_layouts

RELEASED = Path(__file__).parent / "version-1-mps"
NOTE = "The intervals of spacings keep the sandwich standard errors"


@pytest.fixture(scope="module")
def released():
    return iwjax.open_study(RELEASED)


def manifest(folder):
    return json.loads((folder / "study.json").read_text())


def test_a_released_folder_opens_whole_and_says_which_errors_it_has(released):
    for name in ("summary", "differences"):
        written = pd.read_csv(RELEASED / f"{name}.csv")
        pd.testing.assert_frame_equal(getattr(released, name), written, rtol=1e-12, atol=0)
    for text in (str(released), released.to_markdown(), released.to_latex()):
        assert text.count(NOTE) == 1


def test_the_plan_takes_the_errors_from_the_folder(released):
    for stored, errors in ((stored_layouts(RELEASED), "sandwich"), ({}, "observed information")):
        (procedure,) = plan(released.study, stored)[0].procedures
        assert procedure.estimator.uncertainty == errors


@pytest.mark.slow
def test_a_released_folder_goes_on_as_its_release_did(released, tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "copy")
    (folder / "blocks/0/0000000008-0000000016.npz").unlink()
    resumed = dataclasses.replace(released.study, block_size=8).run(folder)
    pd.testing.assert_frame_equal(resumed.estimates(), released.estimates(), rtol=1e-5)
    assert manifest(folder) | {"versions": []} == manifest(RELEASED) | {"versions": []}


@pytest.mark.slow
def test_a_new_folder_records_the_errors_of_fit_and_goes_on_with_them(released, tmp_path):
    study = dataclasses.replace(released.study, intervals="wald", transform="none", block_size=8)
    dataclasses.replace(study, replicates=8).run(tmp_path)
    result = study.run(tmp_path)
    assert manifest(tmp_path)["format_version"] == 3
    assert manifest(tmp_path)["cells"][0]["errors"] == {"spacings": "observed information"}
    assert NOTE not in str(result)
    shapes = result.estimates().query("target == 'shape'")
    errors = np.array([iwjax.fit(study.sample(i), "mps").stderr["shape"] for i in (0, 15)])
    assert_allclose((shapes.wald_high - shapes.estimate).iloc[[0, 15]], 1.959964 * errors, 1e-5)


@pytest.mark.parametrize(
    ("method", "intervals", "version"),
    [("mps", "boot-t", 3), ("mps", ["auto", "bca"], 1), ("mps", [], 1), ("lsq", "wald", 1)],
)
def test_only_a_folder_that_a_release_would_mix_has_the_new_version(
    method, intervals, version, released, tmp_path
):
    design = dataclasses.replace(released.study, methods=method, intervals=intervals)
    with claimed(tmp_path, design, plan(design)) as folder:
        assert folder.manifest["format_version"] == version


def test_a_run_planned_with_other_errors_is_refused(released, tmp_path):
    # As when an earlier release begins the folder while this one is planning.
    folder, design = shutil.copytree(RELEASED, tmp_path / "copy"), released.study
    with (
        pytest.raises(iwjax.DataError, match="use another folder"),
        claimed(folder, design, plan(design)),
    ):
        pass
