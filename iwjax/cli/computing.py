"""Where a command computes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from iwjax.engine.compile import cache

# Up to this many values a run is mostly compilation. A GPU would trace it again at each run.
_SMALL = 2**17


def prepare(device: str | None) -> None:
    """Turn the cache on and, if `device` is a CPU, keep JAX from starting any GPU."""
    import jax

    if (folder := cache.default_folder()) is not None:
        cache.turn_on(folder)  # a folder that cannot be used only makes each run a first run
    if device and device.partition(":")[0] == "cpu" and not os.environ.get("JAX_PLATFORMS"):
        jax.config.update("jax_platforms", "cpu")


@contextmanager
def on(device: str | None, values: int) -> Iterator[None]:
    """Compute on `device`; by default on the CPU for a few `values`, and else on every device."""
    from iwjax.engine import devices, progress

    if device is None and values <= _SMALL and "cpu" in (os.environ.get("JAX_PLATFORMS") or "cpu"):
        device = "cpu"
    prepare(device)
    with devices.using(device), progress.doing("Working"):
        progress.busy()
        yield
