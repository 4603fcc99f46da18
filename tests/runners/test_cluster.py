from types import SimpleNamespace

import jax
import pytest

import iwjax
from iwjax.runners import cluster
from iwjax.runners.cluster import worker_environments


def gpus(count):
    return [SimpleNamespace(platform="gpu", id=i, local_hardware_id=i) for i in range(count)]


@pytest.mark.parametrize(("visible", "expected"), [(None, "010"), ("5, 7", "575")])
def test_workers_take_the_gpus_in_turn_and_share_their_memory(monkeypatch, visible, expected):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.delenv("XLA_PYTHON_CLIENT_MEM_FRACTION", raising=False)
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    found = worker_environments(3, gpus(2))
    assert [each["CUDA_VISIBLE_DEVICES"] for each in found] == list(expected)
    assert {each["XLA_PYTHON_CLIENT_PREALLOCATE"] for each in found} == {"false"}
    assert [float(each["XLA_PYTHON_CLIENT_MEM_FRACTION"]) for each in found] == [0.375, 0.75, 0.375]


def test_cpu_workers_never_start_a_gpu():
    assert {each["JAX_PLATFORMS"] for each in worker_environments(2, jax.devices("cpu"))} == {"cpu"}


def test_a_worker_with_the_same_version_number_and_other_code_refuses():
    with pytest.raises(iwjax.DataError, match="Install the same code"):
        cluster._compute(iwjax.__version__, b"", 0, 0, 1)


def watch_for_a_minute(monkeypatch, statuses, busy):
    now = [0.0]
    monkeypatch.setattr(cluster, "time", SimpleNamespace(monotonic=lambda: now[0]))
    workers = {name: {"status": status} for name, status in statuses.items()}
    watch = cluster._Watch(
        SimpleNamespace(
            status="running",
            scheduler_info=lambda n_workers: {"workers": workers},
            processing=lambda: {name: ("block",) * (name in busy) for name in workers},
        )
    )
    while now[0] < 60:
        now[0] += 1
        watch()
    return now[0]


def test_a_cluster_that_cannot_compute_is_not_waited_for_in_silence(monkeypatch):
    one_paused = {"a": "paused", "b": "running"}
    assert watch_for_a_minute(monkeypatch, one_paused, busy="ab") == 60
    for statuses, busy in ((one_paused, "a"), ({"a": "paused"}, "")):
        with pytest.raises(iwjax.DataError, match="--memory-limit"):
            watch_for_a_minute(monkeypatch, statuses, busy)
    with pytest.warns(iwjax.IwjaxWarning, match="no workers") as seen:
        watch_for_a_minute(monkeypatch, {}, "")
    assert len(seen) == 1
