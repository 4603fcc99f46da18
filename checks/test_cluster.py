"""Studies on Dask clusters that are short of memory, lack iwjax, or have other code."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

STUDY = "replicates = 2000\nn = 12\nblock_size = 256\ntruth = [{ shape = 1.0, scale = 20.0 }]"
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def study(run, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)

    def study(out, *options, **others):
        return run("iwjax", "study", "study.toml", "--out", out, *options, **others)

    return study


@pytest.fixture
def assert_complete(study, tmp_path):
    def check(out):
        study("plain")
        found, expected = (pd.read_csv(tmp_path / each / "summary.csv") for each in (out, "plain"))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-12)

    return check


@pytest.fixture
def other_iwjax(tmp_path):
    """A folder for PYTHONPATH, whose iwjax is missing or has been edited."""

    def make(missing):
        package = tmp_path / "elsewhere" / "iwjax"
        shutil.copytree(Path(find_spec("iwjax").origin).parent, package)
        with (package / "__init__.py").open("a") as file:
            file.write("raise ModuleNotFoundError(\"No module named 'iwjax'\")" if missing else "#")
        return {"PYTHONPATH": str(package.parent)}

    return make


@pytest.fixture
def cluster(tmp_path):
    """Start a scheduler and a worker on loopback; return the address."""
    with contextlib.ExitStack() as stack:

        def dask(variables, *arguments):
            command = [Path(sys.executable).with_name("dask"), *arguments, *LOOPBACK]
            process = subprocess.Popen(
                command, cwd=tmp_path, env=os.environ | variables, stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)

        def start(*options, scheduler=None, worker=None):
            file, deadline = tmp_path / "scheduler.json", time.monotonic() + 120
            dask(scheduler or {}, "scheduler", "--port", "0", "--scheduler-file", file)
            while not file.exists() or not file.read_text().endswith("}"):
                assert time.monotonic() < deadline
                time.sleep(0.1)
            address = json.loads(file.read_text())["address"]
            dask(worker or {}, "worker", address, "--no-nanny", "--nthreads", "1", *options)
            return address

        yield start


@pytest.mark.essential
def test_local_workers_never_pause(study, assert_complete):
    pausing = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "0.0001"}
    study("out", "--workers", 2, "--device", "cpu", JAX_NUM_CPU_DEVICES="2", **pausing)
    assert_complete("out")


@pytest.mark.essential
def test_a_worker_is_confined_before_the_user_s_script_starts_jax(run, tmp_path):
    (tmp_path / "script.py").write_text(
        """
import os, jax, iwjax

study = iwjax.Study(replicates=100, n=5, truth={"shape": 2, "scale": 1})
if __name__ == "__main__":
    before = dict(os.environ)
    study.run(workers=2)
    assert not {"JAX_PLATFORMS", "IWJAX_WORKER_DEVICE"} & (os.environ.keys() - before.keys())
else:
    os.write(1, f"{jax.config.jax_platforms} {os.environ['IWJAX_WORKER_DEVICE']};".encode())
"""
    )
    seen = run("python", "script.py", JAX_NUM_CPU_DEVICES="2").stdout
    assert sorted(seen.split(";")) == ["", "cpu cpu:0", "cpu cpu:1"]


def test_a_scheduler_needs_no_iwjax(study, cluster, other_iwjax, assert_complete):
    study("out", "--scheduler", cluster(scheduler=other_iwjax(missing=True)), "--device", "cpu")
    assert_complete("out")


@pytest.mark.parametrize(
    ("missing", "words"), [(True, "Every worker needs iwjax"), (False, "Install the same code")]
)
def test_a_worker_needs_the_same_iwjax(study, cluster, other_iwjax, missing, words):
    address = cluster(worker=other_iwjax(missing))
    assert words in study("out", "--scheduler", address, code=2).stderr


@pytest.mark.essential
def test_a_paused_cluster_ends_the_run(study, cluster):
    address = cluster("--memory-limit", "150MB")
    assert "--memory-limit" in study("out", "--scheduler", address, code=2).stderr
