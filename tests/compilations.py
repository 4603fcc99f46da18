"""Counting the programs that XLA compiles."""

from contextlib import contextmanager

import jax

_counts = []


def note(seconds):
    """Adds a program to every count that is under way."""
    for programs in _counts:
        programs.append(seconds)


def _listen(event, seconds, fun_name="", **_):
    if event.endswith("backend_compile_duration") and "<lambda>" not in fun_name:
        note(seconds)


jax.monitoring.register_event_duration_secs_listener(_listen)


@contextmanager
def counted():
    """Yields a list that gains the seconds of each of the package's programs compiled inside."""
    _counts.append(programs := [])
    try:
        yield programs
    finally:
        _counts.pop()
