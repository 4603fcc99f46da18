"""Dask worker processes on this machine, each with a share of its cores or a GPU of its own."""

import asyncio
import logging
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import jax
from distributed import Nanny, Scheduler, SpecCluster, Status

from iwjax.engine import devices

DEVICE_VARIABLE = "IWJAX_WORKER_DEVICE"  # the name by which a local Dask worker knows its device

_LOOPBACK = "127.0.0.1"
_GPU_MEMORY_SHARE = 0.75  # JAX's own default
# A terminal sends Ctrl-C to the workers too. The run closes them, which spares their tracebacks.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


def local_cluster(workers: int, device: devices.Choice = None) -> SpecCluster:
    """Start `workers` processes that take the chosen devices in turn, with ports on loopback."""
    with devices.using(device):
        environments = worker_environments(workers, devices.current())
    # With no dashboard Dask still serves HTTP, and by default on every interface.
    loopback = {"host": _LOOPBACK, "dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    spawning = asyncio.Lock()

    class ConfinedNanny(Nanny):
        """Its worker has `env` from birth.

        Dask would set it only after importing the user's script, which may have started JAX.
        """

        async def instantiate(self) -> Status:
            async with spawning:
                with _environment_with(self.env):
                    starting = asyncio.ensure_future(super().instantiate())
                    while not starting.done() and self.pid is None:
                        await asyncio.sleep(0.01)
            return await starting

    options = loopback | {
        "nthreads": max(devices.cores() // workers, 1),
        # Near a limit Dask pauses a worker until it has spilled results to disk. Ours hold
        # compiled code and no results, so they would never go on.
        "memory_limit": 0,
        "preload": [_IGNORE_CTRL_C],
        "silence_logs": logging.CRITICAL,
    }
    return SpecCluster(
        scheduler={"cls": Scheduler, "options": loopback | {"port": 0}},
        workers={
            number: {"cls": ConfinedNanny, "options": options | {"env": environment}}
            for number, environment in enumerate(environments)
        },
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _environment_with(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def worker_environments(workers: int, available: Sequence[jax.Device]) -> list[dict[str, str]]:
    """For each worker, the environment variables that confine it to one of the devices."""
    assigned = [available[number % len(available)] for number in range(workers)]
    sharing = Counter(device.id for device in assigned)
    return [_environment(device, sharing[device.id]) for device in assigned]


def _environment(device: jax.Device, sharing: int) -> dict[str, str]:
    if device.platform == "cpu":
        return {DEVICE_VARIABLE: devices.name_of(device), "JAX_PLATFORMS": "cpu"}
    if device.platform != "gpu":
        return {DEVICE_VARIABLE: devices.name_of(device)}
    # A job scheduler may have narrowed the GPUs already, and JAX counts within those.
    index, visible = device.local_hardware_id, os.environ.get("CUDA_VISIBLE_DEVICES")
    share = float(os.environ.get("XLA_PYTHON_CLIENT_MEM_FRACTION", _GPU_MEMORY_SHARE))
    return {
        DEVICE_VARIABLE: "gpu:0",
        "CUDA_VISIBLE_DEVICES": visible.split(",")[index].strip() if visible else str(index),
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        "XLA_PYTHON_CLIENT_MEM_FRACTION": f"{share / sharing:.4f}",
    }
