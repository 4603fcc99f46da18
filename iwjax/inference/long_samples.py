"""Working on a sample so long that memory matters more than the time to compile."""

import ctypes
import sys

from iwjax.data.observations import Observations

_LONG = 2**17  # rows


def is_long(sample: Observations) -> bool:
    """Returns whether the sample has so many rows that its fits must not be made side by side."""
    return sample.size > _LONG


def release_memory() -> None:
    """Gives freed memory back to the system, since glibc would keep it for its thread."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
