"""One posterior serves all the losses under its prior.

Release 253e104 wrote `version-1-losses`, with a posterior for each loss. Never rewrite it.
"""

import dataclasses
import shutil
from pathlib import Path

import pandas as pd
import pytest

import iwjax
from iwjax.studies.simulation.jobs import plan

RELEASED = Path(__file__).parent / "version-1-losses"
NOTE = (
    "The intervals of mean also hold for these, which share its posterior: "
    "linex; entropy; lindley; mode."
)


@pytest.fixture(scope="module")
def released():
    return iwjax.open_study(RELEASED)


def test_only_methods_that_differ_in_their_loss_alone_share_a_posterior():
    gamma = {"shape": [2, 1], "power": [1, 1]}
    options = {
        "median": {},
        "gamma": {"prior": gamma},
        "spacings": {"objective": "spacings"},
        "shifted": {"loc": -1},
        "linex": {"estimate": "linex", "c": 1, "lindley": True, "prior": "reference"},
        "gamma-mean": {"estimate": "mean", "prior": iwjax.priors.gamma(**gamma)},
    }
    methods = [{"method": "bayes", "name": name} | each for name, each in options.items()]
    study = iwjax.Study(replicates=1, n=8, truth={"shape": 2, "scale": 1}, methods=methods)
    groups = [list(dict(each.methods)) for each in plan(study)[0].procedures]
    assert groups == [["median", "linex"], ["gamma", "gamma-mean"], ["spacings"], ["shifted"]]


def test_a_posteriors_intervals_are_printed_once(released):
    lengths = released.summary.query("measure == 'length' and target == 'shape'")
    shared = f"{lengths.value.iloc[0]:.3f}("
    for text in (str(released), released.to_markdown(), released.to_latex()):
        assert text.count(shared) == text.count(NOTE) == 1
    intervals = str(released).split("95% intervals")[1].split("\n\n")[0]
    assert "reference" in intervals
    assert "linex" not in intervals


def test_the_data_keep_every_methods_intervals(released):
    for name in ("summary", "differences"):
        written = pd.read_csv(RELEASED / f"{name}.csv")
        pd.testing.assert_frame_equal(getattr(released, name), written, rtol=1e-12, atol=0)


def test_each_loss_gets_what_a_posterior_of_its_own_gave(released, tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "copy")
    (folder / "blocks/0/0000000008-0000000016.npz").unlink()
    infinite = pytest.warns(iwjax.IwjaxWarning, match="moment behind these estimates is infinite")
    with infinite, pytest.warns(iwjax.IwjaxWarning, match="7 of 96 fits failed"):  # Lindley's alone
        resumed = dataclasses.replace(released.study, block_size=8).run(folder)
    expected = released.estimates()
    # E[1/scale] is infinite, and that release wrote inf for its inverse.
    anew = expected.eval("method == 'entropy' and target == 'scale' and replicate >= 8")
    expected.loc[anew, "estimate"] = 0.0
    pd.testing.assert_frame_equal(resumed.estimates(), expected, rtol=1e-6)
    assert NOTE in (folder / "tables.md").read_text()
