"""What is left of the memory, and what the engine does when work would not fit in it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import iwjax
from iwjax import DataError
from iwjax.engine.batch import memory
from iwjax.engine.batch.batching import map_rows, vmap_in_chunks
from iwjax.engine.batch.stages import NUMBER, Stage, map_stages

MIB = 2**20
MACHINE = {"proc/meminfo": "MemTotal: 9999999 kB\nMemAvailable: 8000 kB\nSwapFree: 192 kB\n"}
LIMITS = "Limit  Soft Limit  Hard Limit  Units\nMax data size  {} 9 bytes\nMax address space  {} 9"
SYSTEMS = {
    "no limit": ({}, 8 * MIB),
    "a group above": (
        {
            "proc/self/cgroup": "0::/jobs/mine\n",
            "sys/fs/cgroup/jobs/mine/memory.max": "max\n",
            "sys/fs/cgroup/jobs/memory.max": "5000\n",
            "sys/fs/cgroup/jobs/memory.current": "4000\n",
            "sys/fs/cgroup/jobs/memory.stat": "anon 3700\nactive_file 100\ninactive_file 200\n",
        },
        1300,
    ),
    "a container with the older groups": (
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/not/mounted\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000\n",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "4000\n",
            "sys/fs/cgroup/memory/memory.stat": "inactive_file 1\ntotal_inactive_file 200\n",
        },
        1200,
    ),
    "ulimit": (
        {
            "proc/self/limits": LIMITS.format("unlimited", 3 * MIB),
            "proc/self/status": "Name:\tpython\nGroups:\nVmSize:\t1024 kB\nVmData:\t512 kB\n",
        },
        2 * MIB,
    ),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_tightest_limit_counts(system, tmp_path, monkeypatch):
    files, expected = SYSTEMS[system]
    for name, text in (MACHINE | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.available() == expected


def test_a_system_that_tells_nothing_has_room(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.available() > 100 * MIB


@pytest.fixture
def one_mebibyte(monkeypatch):
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "available", lambda: MIB)


def sorted_products(row):
    """Its work is the square of its width."""
    return jnp.sort(jnp.outer(row, row).ravel())[-2]


def test_blocks_are_cut_to_what_they_really_take(one_mebibyte):
    x = np.random.default_rng(0).uniform(size=(64, 64))  # their products take 2 MiB
    assert_allclose(map_rows(sorted_products, (x,), (64,), 64), np.sort(x)[:, -2:].prod(1))


@pytest.mark.parametrize(("batch", "width"), [((), 2**17), ((3,), 2**14)])
def test_a_row_that_cannot_fit_is_refused(batch, width, one_mebibyte):
    with pytest.raises(DataError, match=r"one sample would take about \d+ MiB.* only 1 MiB"):
        map_rows(sorted_products, (np.ones((*batch, 1024)),), batch, width)


def repeated(number):
    return jnp.full(128, number, float)


def test_results_that_cannot_fit_are_refused(one_mebibyte):
    with pytest.raises(DataError, match="results would take about 8 MiB"):
        map_stages(Stage(repeated, NUMBER), (), 1024, 4096)


def test_a_design_that_cannot_fit_is_refused_before_it_is_made(one_mebibyte):
    lots = {"lot": np.arange(4096) % 64}
    with pytest.raises(DataError, match="4,096 rows and 64 columns would take about 4 MiB"):
        iwjax.regress(np.ones(4096), lots, scale="C(lot)")


@pytest.mark.parametrize("width", [1, 2**18, 2**30])
def test_chunks_within_a_kernel_keep_the_rows(width):
    x = np.arange(22.0).reshape(11, 2)
    assert_array_equal(jax.jit(lambda x: vmap_in_chunks(jnp.sum, (x,), width))(x), x.sum(1))
