"""Runs each job on a device and on the CPU, and measures their agreement, rates and memory."""

import math
import platform
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import metadata
from typing import NamedTuple

import jax
import numpy as np

import iwjax
from iwjax.engine import devices
from iwjax.errors import collecting_warnings
from iwjax.selftest.workloads import PRECISIONS, Workload

# A loss is flat at its minimum, so rounding of eps in the loss can move an estimate by √eps. The
# factor allows for the worst-conditioned sample of a batch.
TOLERANCES = {name: 10 * math.sqrt(np.finfo(name).eps) for name in PRECISIONS}
REFERENCE, AGREES, DIFFERS, CRASHED = "reference", "agrees", "differs", "crashed"
_PACKAGES = ("jax", "jaxlib", "numpy", "scipy")


@dataclass(frozen=True)
class Agreement:
    """How one job went in one precision. What could not be measured is `nan`."""

    job: str
    precision: str
    cpu_precision: str
    fits: int
    result: str = CRASHED
    message: str = ""
    difference: float = math.nan  # the largest |device - CPU|/(1 + |CPU|)
    first_seconds: float = math.nan  # of the first call, which compiles
    fits_per_second: float = math.nan
    cpu_fits_per_second: float = math.nan
    peak_bytes: float = math.nan

    @property
    def passed(self) -> bool:
        return self.result in (REFERENCE, AGREES)


class _Run(NamedTuple):
    values: np.ndarray  # a row for each of two calls
    first_seconds: float
    fits_per_second: float


def device_to_test(choice: devices.Choice) -> jax.Device:
    """Returns the first of the chosen devices, which by default is an accelerator if there is one.

    Raises a `DataError` if that device or the CPU is missing.
    """
    _cpu()
    with devices.using(choice):
        return devices.current()[0]


def setting(device: jax.Device) -> dict[str, str]:
    """Returns the versions, the machine and the device, for a bug report."""
    plugins = {each.name for each in metadata.distributions() if _is_plugin(each.name or "")}
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return {
        "iwjax": iwjax.__version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in (*_PACKAGES, *sorted(plugins))},
        "system": f"{platform.platform()}, {devices.cores()} cores",
        "backend": " ".join(device.client.platform_version.split()),
        "device": f"{devices.name_of(device)} ({device.device_kind})"
        + (f", of which JAX may use {limit / 2**30:.1f} GiB" if limit else ""),
    }


def _is_plugin(package: str) -> bool:
    return package.replace("_", "-").startswith("jax-") and package.endswith("plugin")


def agreements(workload: Workload, device: jax.Device) -> Iterator[Agreement]:
    """Yields how the job on `device` agrees with the CPU, in each of its precisions."""
    references: dict[str, _Run] = {}
    for precision in workload.precisions:
        # Float32 draws have 23 bits, so its most extreme resamples are not those of float64.
        against = precision if workload.resamples else "float64"
        row = Agreement(workload.name, precision, against, workload.fits)
        try:
            if against not in references:
                references[against] = _run(workload, _cpu(), against)
            reference, itself = references[against], (device, precision) == (_cpu(), against)
            found = reference if itself else _run(workload, device, precision)
            difference, fault = compared(found.values, reference.values[0], TOLERANCES[precision])
        except Exception as error:  # whatever it is, the report needs it, and the other jobs too
            where = "" if against in references else "on the CPU, "
            yield replace(row, message=f"{where}{type(error).__name__}: {error}")
            continue
        yield replace(
            row,
            result=DIFFERS if fault else REFERENCE if itself else AGREES,
            message=fault,
            difference=math.nan if itself and not fault else difference,
            first_seconds=found.first_seconds,
            fits_per_second=found.fits_per_second,
            cpu_fits_per_second=reference.fits_per_second,
            peak_bytes=_peak_bytes(device),
        )


def compared(found: np.ndarray, expected: np.ndarray, tolerance: float) -> tuple[float, str]:
    """Returns the largest difference, and what is wrong, if anything. A failed fit is `nan`."""
    both = np.isfinite(found) & np.isfinite(expected)
    with np.errstate(invalid="ignore"):
        differences = np.where(both, np.abs(found - expected) / (1 + np.abs(expected)), 0)
    alike = both | (found == expected) | (np.isnan(found) & np.isnan(expected))
    faults = {
        "are missing or infinite on one side only": ~alike,
        f"differ by more than {tolerance:.1e}": differences > tolerance,
    }
    said = [f"{x.sum():,} of {x.size:,} numbers {what}" for what, x in faults.items() if x.any()]
    return float(differences.max()), "; ".join(said) or ("" if both.any() else "every fit failed")


def _cpu() -> jax.Device:
    with devices.using("cpu:0"):
        return devices.current()[0]


def _run(workload: Workload, device: jax.Device, precision: str) -> _Run:
    """Runs the job twice, and times each call until its results are on the host."""
    inputs, values, seconds = workload.inputs(), [], []
    # Failed fits are compared, and need no warning.
    with devices.using(device), jax.enable_x64(False), collecting_warnings():
        if precision == "float32":  # only JAX arrays are computed in it
            inputs = jax.block_until_ready(jax.device_put(inputs, device))
        before = _allocations(device)
        for _ in range(2):
            started = time.perf_counter()
            results = jax.tree.leaves(workload.run(inputs, workload.resamples))
            values.append(np.concatenate([np.asarray(each).ravel() for each in results]))
            seconds.append(time.perf_counter() - started)
    if before is not None and _allocations(device) == before:
        raise RuntimeError("the job allocated nothing on the device, so it ran elsewhere")
    if values[0].dtype != precision:
        raise RuntimeError(f"the job gave {values[0].dtype}")
    return _Run(np.array(values, float), seconds[0], workload.fits / seconds[1])


def _allocations(device: jax.Device) -> int | None:
    """Returns how many allocations the device has made, if its allocator counts them."""
    return (device.memory_stats() or {}).get("num_allocs")


def _peak_bytes(device: jax.Device) -> float:
    """Returns the most memory used so far: on an accelerator, or for a CPU by this process."""
    if devices.is_accelerator(device) or sys.platform == "win32":
        return (device.memory_stats() or {}).get("peak_bytes_in_use", math.nan)
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
