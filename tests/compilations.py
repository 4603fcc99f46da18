"""Counting the programs that XLA compiles."""

from contextlib import contextmanager

import jax


@contextmanager
def counted():
    """Yields a list that gains the seconds of each of the package's programs compiled inside."""
    programs = []

    def listen(event, seconds, fun_name="", **_):
        if event.endswith("backend_compile_duration") and "<lambda>" not in fun_name:
            programs.append(seconds)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield programs
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
