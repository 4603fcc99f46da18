"""The command line's cache of compiled code. The library itself never turns one on."""

import os
from pathlib import Path

from platformdirs import user_cache_path

_MAX_BYTES = 2**28


def folder() -> Path | None:
    """IWJAX_CACHE_DIR if it is set, where an empty value means no cache."""
    chosen = os.environ.get("IWJAX_CACHE_DIR")
    if chosen is None:
        return user_cache_path("iwjax")
    return Path(chosen) if chosen else None


def enable() -> None:
    """Call before computing. A folder that cannot be written only makes each run a first run."""
    import jax

    from iwjax.engine import store

    # Where JAX's own cache stands in for the store, it must take quick compilations too.
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if (where := folder()) is not None:
        store.keep_in(where, _MAX_BYTES)
