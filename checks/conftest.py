"""Slow checks of the installed wheel as users run it: no XLA flag, and the cache on."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

TIMEOUT = 900  # seconds, many times the slowest command's: only a hang reaches it

for name in [name for name in os.environ if name.startswith(("XLA_", "JAX_", "IWJAX_"))]:
    del os.environ[name]


def pytest_configure(config):
    if Path(find_spec("iwjax").origin).parents[1] == Path(__file__).parents[1]:
        raise pytest.UsageError("These checks are of the installed wheel: run `make end-to-end`.")


def pytest_collection_modifyitems(items):
    for item in items:
        if not (item.get_closest_marker("essential") or item.get_closest_marker("rotating")):
            item.add_marker(pytest.mark.rotating(6))


@pytest.fixture(scope="session")
def cache(tmp_path_factory):
    """The folder of compiled code, which all the workers of one run share."""
    own = tmp_path_factory.getbasetemp()
    return (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"


@pytest.fixture
def run(cache, tmp_path):
    """Run a program of this environment in a process of its own, away from the checkout."""

    def run(program, *arguments, code=0, **variables):
        done = subprocess.run(
            [Path(sys.executable).with_name(program), *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | {"IWJAX_CACHE_DIR": str(cache)} | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def twice(run, tmp_path, tmp_path_factory):
    """Run `iwjax` twice. The second run must give the same output, and compile no kernel."""

    compiled = tmp_path_factory.getbasetemp() / "compiled"  # JAX writes each new program here

    def once(*arguments, **options):
        shutil.rmtree(compiled, ignore_errors=True)
        done = run("iwjax", *arguments, JAX_DUMP_IR_TO=str(compiled), **options)
        files = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
        return done, (done.stdout, done.stderr, files)

    def twice(*arguments, **options):
        (_, first), (done, second) = once(*arguments, **options), once(*arguments, **options)
        assert second == first
        assert not list(compiled.glob("*kernel*"))
        return done

    return twice
