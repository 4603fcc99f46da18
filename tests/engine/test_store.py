import os

import jax
import numpy as np
import pytest

import iwjax
from iwjax.engine import compat
from iwjax.engine.batch.batching import map_rows
from iwjax.engine.compile import kernels, store
from iwjax.estimators.estimator import Estimator
from iwjax.report.vocabulary import by_name
from tests.processes import run


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_place", None)
    as_if_restarted()
    store.keep_in(tmp_path, 2**28)
    return tmp_path / "kernels"


def as_if_restarted():
    kernels._kernels.clear()


def test_a_stored_kernel_is_not_traced_again_and_a_damaged_one_is(folder, monkeypatch):
    expected = iwjax.fit([1, 2, 5]).params
    (entry,) = folder.iterdir()
    as_if_restarted()
    with monkeypatch.context() as patch:
        patch.setattr(Estimator, "estimate", None)
        assert iwjax.fit([1, 2, 5]).params == expected
    entry.write_bytes(entry.read_bytes()[:-9])
    as_if_restarted()
    assert iwjax.fit([1, 2, 5]).params == expected


def test_functions_that_differ_only_in_a_value_get_different_keys():
    first, second = by_name([0.1, 0.2], []).values()
    assert store._describe(first) != store._describe(second)
    for foreign in (lambda dist: dist.scale, np.ones(3)):
        with pytest.raises(store._Undescribable):
            store._describe(foreign)


def entry():
    return store.entry_for(store.is_on, (), jax.tree.structure(()))


def test_the_key_follows_the_settings_that_shape_a_program(folder):
    usual = entry()
    for setting in (jax.threefry_partitionable(False), jax.default_matmul_precision("bfloat16")):
        with setting:
            assert entry() != usual
    with jax.log_compiles(), jax.default_device(jax.devices()[0]):
        assert entry() == usual


def test_the_key_follows_the_libraries_versions(folder, monkeypatch):
    monkeypatch.setattr(store, "_environment", store._environment.__wrapped__)
    entries = {entry()}
    for newer in ("blackjax", "jaxopt", "numpy"):
        monkeypatch.setattr(store.metadata, "version", lambda name, n=newer: str(name == n))
        entries.add(entry())
    assert len(entries) == 4


def test_a_program_in_memory_follows_the_settings_too():
    def setting(x):
        return x + jax.config.jax_threefry_partitionable

    for value in (True, False):
        with jax.threefry_partitionable(value):
            assert map_rows(setting, (np.zeros(2),), (2,), 1).tolist() == [value] * 2


def test_a_failed_write_leaves_nothing(folder, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(store.os, "replace", full)
    assert iwjax.fit([1, 2, 5]).ok
    assert not list(folder.iterdir())


def test_a_dead_process_s_leftovers_are_cleared(folder):
    old, recent, other = (
        folder / name for name in ("a.iwjax-unfinished", "b.iwjax-unfinished", "c")
    )
    for path in (old, recent, other):
        path.touch()
    for path in (old, other):
        os.utime(path, (0, 0))
    store.keep_in(folder.parent, 2**28)
    assert set(folder.iterdir()) == {recent, other}


def test_the_folder_is_capped(folder):
    store.keep_in(folder.parent, 10)
    assert iwjax.fit([1, 2, 5]).ok
    assert not list(folder.iterdir())


def test_a_folder_that_others_can_write_is_not_used(folder, monkeypatch):
    monkeypatch.setattr(store, "_place", None)
    folder.chmod(0o777)
    store.keep_in(folder.parent, 2**28)
    assert store._place is None


def test_eviction_spares_every_file_that_is_no_entry(folder):
    own = [folder / name for name in ("notes.txt", "a" * 64, "tmpfile", "inner/" + "b" * 64)]
    for path in own:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine" * 100)
    (folder / "tmp1234.iwjax-unfinished").write_text("left by a killed run")
    store.keep_in(folder.parent, 10)
    assert iwjax.fit([1, 2, 5]).ok
    assert {path for path in folder.rglob("*") if path.is_file()} == set(own)


def test_a_stored_kernel_that_calls_lapack_runs_in_a_new_process(tmp_path):
    code = f"""
        import pathlib, jax, numpy as np
        from iwjax.engine.compile import store
        from iwjax.engine.batch.batching import map_rows

        def inverse(matrix):
            print("traced")
            return jax.numpy.linalg.inv(matrix)

        inverse.__module__ = "iwjax"
        store.keep_in(pathlib.Path({str(tmp_path)!r}), 2**28)
        print(map_rows(inverse, (np.diag([2.0, 4.0]),), (), 1).trace())
        """
    assert [run(code).split(), run(code).split()] == [["traced", "0.75"], ["0.75"]]


def test_a_kernel_that_calls_another_library_is_not_stored():
    shape = jax.ShapeDtypeStruct((), np.float32)
    plain = jax.jit(lambda: np.float32(1)).lower()
    foreign = jax.jit(lambda: jax.ffi.ffi_call("some_library", shape)()).lower()
    assert compat.serialized(plain, plain.compile())
    assert compat.serialized(foreign, plain.compile()) is None
