"""Timing contestants in turns, so that a noisy machine slows them alike."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Row(NamedTuple):
    workload: str
    peer: str
    ours: float  # seconds for the whole workload
    theirs: float  # the same, scaled up if the peer ran only a part
    target: float | None = None  # the least ratio theirs/ours that is promised
    first_call: float | None = None  # our seconds with compilation
    note: str = ""


class Timing(NamedTuple):
    best: float
    first: float
    result: Any


def race(*contestants: Callable[[], Any], rounds: int = 5, budget: float = 6.0) -> list[Timing]:
    """Each one's first call, and its best later one, in `rounds` or `budget` seconds."""
    results, times = [], [[] for _ in contestants]
    for turn in range(rounds + 1):
        for contestant, taken in zip(contestants, times, strict=True):
            if turn > 1 and sum(taken[1:]) > budget:
                continue
            start = time.perf_counter()
            result = contestant()
            taken.append(time.perf_counter() - start)
            if turn == 0:
                results.append(result)
    return [Timing(min(t[1:]), t[0], result) for t, result in zip(times, results, strict=True)]


def agree(ours: Any, theirs: Any, rtol: float) -> None:
    """A fast wrong answer is no result. The peer may have done only the first rows."""
    for mine, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(np.ravel(mine)[: np.size(other)], np.ravel(other), rtol=rtol)
