import errno
import json
import os

import filelock
import jax.numpy as jnp
import pandas as pd
import pytest

import iwjax
from iwjax.studies import running
from iwjax.studies.storage import record


@pytest.fixture
def computed(monkeypatch):
    """The (start, stop) of every block computed."""
    spans, compute = [], running.compute_block

    def noting(job, start, stop, *others):
        spans.append((start, stop))
        return compute(job, start, stop, *others)

    monkeypatch.setattr(running, "compute_block", noting)
    return spans


def assert_same(a, b):
    pd.testing.assert_frame_equal(a.summary, b.summary, rtol=1e-12, atol=0)


def test_a_finished_study_computes_and_changes_nothing(run, tmp_path, computed, contents):
    first = run(tmp_path)
    before = contents(tmp_path, "**/*.[!l]*")
    computed.clear()
    assert_same(run(tmp_path), first)
    assert not computed
    assert contents(tmp_path, "**/*.[!l]*") == before
    assert_same(iwjax.open_study(tmp_path), run())
    assert json.loads((tmp_path / "study.json").read_text())["versions"][0]["iwjax"]


def test_raising_replicates_adds_and_lowering_them_loses_nothing(run, tmp_path, computed):
    run(tmp_path, replicates=300)
    computed.clear()
    raised = run(tmp_path, replicates=600)
    assert sorted(computed) == [(300, 512), (300, 512), (512, 600), (512, 600)]
    assert_same(raised, run(replicates=600, block_size=None))
    assert_same(run(tmp_path, replicates=400), run(replicates=400))
    computed.clear()
    assert_same(run(tmp_path, replicates=600), raised)
    assert not computed


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[content.index(b"comoment") + 200] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:500]),
        lambda path: path.write_bytes((path.parents[1] / "1" / path.name).read_bytes()),
    ],
    ids=["a bit", "empty", "cut short", "another cell's"],
)
def test_a_damaged_block_is_computed_again(run, tmp_path, computed, damage):
    whole = run(tmp_path)
    damage(tmp_path / "blocks/0/0000000256-0000000512.npz")
    with pytest.warns(iwjax.IwjaxWarning, match="1,256 of 2,000"):
        assert set(iwjax.open_study(tmp_path).summary.replicates) == {256, 1000}
    computed.clear()
    with pytest.warns(iwjax.IwjaxWarning, match="Damaged blocks"):
        assert_same(run(tmp_path), whole)
    assert computed == [(256, 512)]


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), iwjax.DataError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_it_goes_on_after_a_full_disk_or_ctrl_c(
    run, tmp_path, monkeypatch, computed, failure, raised
):
    allowed = iter(range(4))  # the manifest and three blocks

    def fsync(descriptor):
        if next(allowed, None) is None:
            raise failure

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(raised):
            run(tmp_path)
    assert [path.suffix for path in tmp_path.glob("blocks/*/*")] == [".npz"] * 3
    computed.clear()
    resumed = run(tmp_path)
    assert len(computed) == 5
    assert_same(resumed, run())


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"seed": 8}, "seed"),
        ({"n": 13}, "truth"),
        ({"censoring": iwjax.censoring.TypeII(5)}, "truth"),
        ({"methods": {"method": "mle", "name": "mle", "loc": -1}}, "methods"),
        ({"intervals": "wald"}, "intervals"),
        ({"of": "median"}, "of"),
    ],
)
def test_a_folder_of_another_design_is_left_as_it_is(run, tmp_path, contents, changes, key):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(iwjax.DataError, match=f"another design: '{key}'"):
        run(tmp_path, **changes)
    assert contents(tmp_path) == before


def test_a_users_function_is_known_by_its_values(small):
    def design(penalty, share):
        mine = iwjax.minimizing(lambda dist, sample: penalty * jnp.log(dist.shape * sample.time[0]))
        return record.record(iwjax.Study(**small, methods=mine, of=lambda d: share * d.scale))

    assert record.difference(design(1, 0.1), design(1, 0.1)) is None
    assert record.difference(design(1, 0.1), design(2, 0.1)) == "methods"
    assert record.difference(design(1, 0.1), design(1, 0.2)) == "of"
    with pytest.raises(iwjax.DataError, match="functions of its own"):
        record.rebuild(design(1, 0.1), replicates=1)


def test_a_design_survives_its_record(small):
    methods = [
        {"method": "mps", "loc": "free", "min_loc": -float("inf")},
        {"method": "lsq", "p": 1},
    ]
    schemes = [None, iwjax.censoring.AdaptiveProgressive([5, 5], 2.0)]
    study = iwjax.Study(**small, methods=methods, censoring=schemes, of="sf(2)", intervals="bca")
    design = json.loads(json.dumps(record.record(study), allow_nan=False))
    assert record.record(record.rebuild(design, replicates=1)) == design


def test_a_folder_in_use_is_left_as_it_is(run, tmp_path, contents):
    run(tmp_path)
    with filelock.FileLock(tmp_path / "study.lock"):
        before = contents(tmp_path, "**/*.[!l]*")
        with pytest.raises(iwjax.DataError, match="in use"):
            run(tmp_path, replicates=2000)
        assert contents(tmp_path, "**/*.[!l]*") == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("summary.csv", "mine", "no study.json"),
        ("study.json", "{", "damaged"),
        ("study.json", "[1]", "damaged"),
        ("study.json", '{"format": "iwjax-study", "format_version": 5}', "Upgrade"),
    ],
)
def test_files_that_are_not_ours_are_left_alone(run, tmp_path, contents, name, text, message):
    (tmp_path / name).write_text(text)
    before = contents(tmp_path)
    with pytest.raises(iwjax.DataError, match=message):
        run(tmp_path)
    with pytest.raises(iwjax.DataError, match="is a file"):
        run(tmp_path / name)
    assert contents(tmp_path) == before


def test_estimates_that_were_not_kept_are_refused(run):
    with pytest.raises(iwjax.DataError, match="keep_estimates"):
        run().estimates()
