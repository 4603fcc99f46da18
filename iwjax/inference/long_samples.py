"""Working on a sample so long that memory matters more than the time to compile."""

import ctypes
import sys
from collections.abc import Callable, Sequence
from typing import TypeVar

from iwjax.data.observations import Observations

T = TypeVar("T")
R = TypeVar("R")

_LONG = 2**17  # rows


def is_long(sample: Observations) -> bool:
    """Returns whether the sample has so many rows that its fits must not be made side by side."""
    return sample.size > _LONG


def in_turn(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Returns `function` of each item, one at a time, so that their memory does not add up."""
    found = []
    for item in items:
        found.append(function(item))
        release_memory()
    return found


def release_memory() -> None:
    """Gives freed memory back to the system, since glibc would keep it for its thread."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
