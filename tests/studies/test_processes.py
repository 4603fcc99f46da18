"""The same summary from one run, a killed one, two devices and two Dask workers."""

import os
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest
from typer.testing import CliRunner

import iwjax
from iwjax.cli.app import app
from iwjax.runners.cluster import local_cluster

FILE = """
replicates = 300_000
seed = 7
n = [12]
block_size = 4096

[[truth]]
shape = 1.0
scale = 20.0
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("design") / "study.toml"
    path.write_text(FILE)
    return path


@pytest.fixture(scope="module")
def expected(file):
    return iwjax.simulate(file)


@pytest.fixture(scope="module")
def shared_cache(tmp_path_factory):
    """So that the child processes compile their kernel once between them."""
    return {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.mktemp("compiled")),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "IWJAX_CACHE_DIR": "",
    }


def start(file, out, environment, *options):
    command = [sys.executable, "-c", "from iwjax.cli import main; main()", "study", file]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [*command, "--out", out, *options], env=os.environ | environment, **pipes
    )


def wait_for_a_block(out, alive):
    while not any(out.glob("blocks/0/*.npz")):
        assert alive()
        time.sleep(0.005)


def assert_summary(out, expected):
    written = pd.read_csv(out / "summary.csv")
    pd.testing.assert_frame_equal(written, expected, rtol=1e-12, atol=0, check_dtype=False)


def test_a_live_run_is_respected_and_a_killed_one_goes_on(file, expected, tmp_path, shared_cache):
    endless, out = tmp_path / "endless.toml", tmp_path / "out"
    endless.write_text(FILE.replace("300_000", "1_000_000_000"))
    with start(endless, out, shared_cache) as process:
        try:
            wait_for_a_block(out, lambda: process.poll() is None)
            with pytest.raises(iwjax.DataError, match="in use"):
                iwjax.simulate(file, out)
        finally:
            process.kill()
    iwjax.simulate(file, out)
    assert_summary(out, expected)


@pytest.mark.slow
def test_two_cpu_devices(file, expected, tmp_path, shared_cache):
    with start(
        file, tmp_path, shared_cache | {"JAX_NUM_CPU_DEVICES": "2"}, "--progress"
    ) as process:
        table, progress = process.communicate()
    assert process.returncode == 0, progress
    assert table.startswith("Estimates at shape 1, scale 20 (300,000 replicates, none failed)")
    assert "300,000 of 300,000 replicates" in progress
    assert_summary(tmp_path, expected)


@pytest.mark.slow
def test_two_dask_workers_of_which_one_is_killed(
    file, expected, tmp_path, shared_cache, monkeypatch
):
    distributed, psutil = pytest.importorskip("distributed"), pytest.importorskip("psutil")
    for name, value in shared_cache.items():
        monkeypatch.setenv(name, value)
    with local_cluster(2) as local, distributed.Client(local) as client:
        pids = list(client.run(os.getpid).values())
        sockets = [x for pid in (os.getpid(), *pids) for x in psutil.Process(pid).net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        finished, unfinished_when_killed = threading.Event(), []

        def kill():
            wait_for_a_block(tmp_path, lambda: not finished.is_set())
            os.kill(pids[0], signal.SIGKILL)
            unfinished_when_killed.append(not (tmp_path / "summary.csv").exists())

        killer = threading.Thread(target=kill)
        killer.start()
        try:
            iwjax.simulate(file, tmp_path, scheduler=local.scheduler_address)
        finally:
            finished.set()
            killer.join()
        assert unfinished_when_killed == [True]
        assert_summary(tmp_path, expected)
        pd.testing.assert_frame_equal(iwjax.simulate(file, client=client), expected, rtol=1e-12)
        assert client.status == "running"


def test_a_misspelt_key_exits_with_2_and_writes_nothing(tmp_path):
    (tmp_path / "study.toml").write_text(FILE.replace("scale", "scael"))
    arguments = ["study", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 2
    assert "truth: Unknown key 'scael'. Did you mean 'scale'?" in result.stderr
    assert not (tmp_path / "out").exists()
