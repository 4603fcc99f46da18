import json
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

# Compiling small kernels is most of the suite's time, so do it with the least effort. Large
# batches set their own options, and so run the same machine code as they do for users.
_QUICK = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):  # an unknown flag would abort the process
    _QUICK += " --xla_cpu_use_fusion_emitters=false"
os.environ["XLA_FLAGS"] = f"{_QUICK} {os.environ.get('XLA_FLAGS', '')}"
os.environ["IWJAX_CACHE_DIR"] = ""

settings.register_profile("iwjax", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("iwjax")


@pytest.fixture(scope="session", autouse=True)
def _lean_kernels_follow_the_flags():
    from iwjax.engine import kernels

    kernels._OPTIONS["lean"] = kernels._OPTIONS["quick"]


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
        from iwjax.engine import kernels

        kernels.forget()
