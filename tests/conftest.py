import gc
import json
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from iwjax.engine.compile import kernels, store
from tests import shared_kernels

# Compiling small kernels is most of the suite's time, so do it with the least effort. Large
# batches set their own options, and so run the same machine code as they do for users.
_QUICK = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):  # an unknown flag would abort the process
    _QUICK += " --xla_cpu_use_fusion_emitters=false"
os.environ["IWJAX_CACHE_DIR"] = ""

settings.register_profile("iwjax", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("iwjax")


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile as for users")
    parser.addoption("--record", action="store_true", help="keep what the manual's examples print")


def pytest_configure(config):
    if not config.getoption("--optimised"):
        os.environ["XLA_FLAGS"] = f"{_QUICK} {os.environ.get('XLA_FLAGS', '')}"
        kernels._OPTIONS["lean"] = kernels._OPTIONS["quick"]  # which follows the flags
    # As on the command line: source lines slow the compiler, and JAX's objects the collector.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    gc.set_threshold(200_000)


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """Marks as slow each case that its test's `slow_except` does not name."""
    found = yield
    cases = found if isinstance(found, list) else []
    if cases and (mark := cases[0].get_closest_marker("slow_except")):
        if unknown := set(mark.args) - {case.callspec.id for case in cases}:
            raise ValueError(f"{cases[0].originalname} has no cases {sorted(unknown)}")
        for case in cases:
            if case.callspec.id not in mark.args:
                case.add_marker(pytest.mark.slow)
    return found


@pytest.fixture(scope="session", autouse=True)
def _share_kernels(pytestconfig):
    with shared_kernels.kept_in(pytestconfig.cache.mkdir("iwjax")):
        yield


@pytest.fixture
def no_store(monkeypatch):
    """The test neither loads nor stores a kernel, as in a user's own process."""
    monkeypatch.setattr(store, "_place", None)


@pytest.fixture(autouse=True)
def _patched_code_is_not_shared(request):
    # A stored kernel's key describes the source, and knows nothing of a patch.
    if "monkeypatch" in request.fixturenames:
        request.getfixturevalue("no_store")


@pytest.fixture(scope="session")
def reference():
    """Values computed with SciPy and mpmath, not JAX."""
    return json.loads((Path(__file__).parent / "reference.json").read_text())


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module", autouse=True)
def _release_compiled_code():
    # Each executable holds memory mappings, of which a process gets a limited number.
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and len(maps.read_text().splitlines()) > 30_000:
        kernels.forget()
