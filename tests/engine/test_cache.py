import json
import os

import pytest

import iwjax
from iwjax.engine.compile import store
from tests.processes import run


@pytest.fixture(autouse=True)
def _off_again(monkeypatch):
    monkeypatch.setattr(store, "_place", None)


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_gets_the_same(tmp_path):
    script = f"""
        import json, iwjax
        from tests.compilations import counted

        iwjax.enable_cache({str(tmp_path)!r})
        with counted() as programs:
            fit = iwjax.fit([0.5, 1.2, 2.0, 7.5])
            ends = iwjax.confint(fit, n_resamples=39, of=lambda d: d.ppf(0.1))["value"]
        print(json.dumps([len(programs), *ends]))
    """
    (cold, *first), (warm, *second) = (json.loads(run(script)) for _ in range(2))
    assert (cold > 0, warm, second) == (True, 0, first)


def test_the_default_is_the_command_line_s(tmp_path, monkeypatch):
    assert iwjax.enable_cache() is None  # the tests' own IWJAX_CACHE_DIR is empty
    assert store._place is None
    monkeypatch.setenv("IWJAX_CACHE_DIR", str(tmp_path))
    assert iwjax.enable_cache() == tmp_path


def test_a_relative_folder_stays_where_it_was(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert iwjax.enable_cache("here") == tmp_path / "here"
    assert store._place[0] == tmp_path / "here" / "kernels"


def test_a_folder_that_cannot_be_used_is_warned_of(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(iwjax.IwjaxWarning, match="cannot be made"):
        assert iwjax.enable_cache(tmp_path / "file") is None
    (tmp_path / "kernels").mkdir()
    os.chmod(tmp_path / "kernels", 0o777)
    with pytest.warns(iwjax.IwjaxWarning, match="others can write"):
        assert iwjax.enable_cache(tmp_path) is None
    assert store._place is None


@pytest.mark.parametrize("folder", [True, 3, ""])
def test_what_is_no_path_is_refused(folder):
    with pytest.raises(iwjax.DataError, match="folder must be"):
        iwjax.enable_cache(folder)
