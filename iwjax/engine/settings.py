"""Those of JAX's settings that can change a traced or compiled program."""

import re

import jax

from iwjax.engine import compat

# These say where a program runs, what is logged, and how JAX's own cache works. Any other counts,
# so that a setting which a later JAX adds can only cause a needless compilation.
_IDLE = re.compile("default_device|platform|traceback|_log_|logging|explain|pprint|_cache_")


def settings() -> str:
    """As they are on this thread, within any context managers. The text suits any process."""
    values = sorted(jax.config.values.items())
    return repr([(name, value) for name, value in values if not _IDLE.search(name)])


def tracing_context() -> object:
    """A hashable value that changes with them, for this process alone and quick to find."""
    return compat.jit_context() or settings()
