"""Sets JAX up to compile for GPUs that are not there, and prints a table of the programs."""

import os
from pathlib import Path

import pytest

os.environ |= {
    "JAX_PLATFORMS": "cpu",
    "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
    "XLA_FLAGS": "--xla_gpu_autotune_level=0",  # tuning would run kernels on the card
}


def pytest_addoption(parser):
    parser.addoption("--results", default="", help="keep results in this folder, and reuse them")


@pytest.fixture
def kept(request, tmp_path):
    """The file for this case's result."""
    folder = Path(request.config.getoption("--results") or tmp_path)
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{request.node.callspec.id}.json"


def pytest_terminal_summary(terminalreporter):
    from projection import table

    reports = (x for end in ("passed", "failed") for x in terminalreporter.stats.get(end, ()))
    if results := [value for report in reports for _, value in report.user_properties]:
        terminalreporter.section("compiled and projected: nothing was run on a GPU")
        terminalreporter.line(table(results))
