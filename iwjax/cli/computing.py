"""Where a command computes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from iwjax.cli import cache

# Up to this many values a run is mostly compilation. The CPU's is cached, and a GPU's is not.
_SMALL = 2**17


def prepare(device: str | None) -> None:
    """Turn the cache on and, if `device` is a CPU, keep JAX from starting any GPU."""
    import jax

    cache.enable()
    if device and device.partition(":")[0] == "cpu" and not os.environ.get("JAX_PLATFORMS"):
        jax.config.update("jax_platforms", "cpu")


@contextmanager
def on(device: str | None, values: int) -> Iterator[None]:
    """Compute on `device`; by default on the CPU for a few `values`, and else on every device."""
    from iwjax.engine import devices

    if device is None and values <= _SMALL and "cpu" in (os.environ.get("JAX_PLATFORMS") or "cpu"):
        device = "cpu"
    prepare(device)
    with devices.using(device):
        yield
