"""Turns on the store of compiled code, and chooses its folder."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from iwjax.errors import DataError, warn

_MAX_BYTES = 2**28


def default_folder() -> Path | None:
    """Returns IWJAX_CACHE_DIR, or else the user's cache folder. An empty value gives None."""
    chosen = os.environ.get("IWJAX_CACHE_DIR")
    if chosen is None:
        return user_cache_path("iwjax")
    return Path(os.path.expanduser(chosen)) if chosen else None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep this process's compiled code on disk, so that the next one starts warm.

    Call it before computing. It is the command line's cache. It holds no samples, but it can hold
    the numbers that a function in `of` closes over.

    Args:
        folder: Where to keep it. By default `IWJAX_CACHE_DIR`, or else your user cache folder.

    Returns:
        The folder. It is None if `IWJAX_CACHE_DIR` is empty, which turns the default off; or,
        with a warning, if the folder cannot be used.
    """
    if folder is not None and not (isinstance(folder, str | os.PathLike) and os.fspath(folder)):
        raise DataError(f"folder must be a folder's path, or None for the default, not {folder!r}.")
    where = default_folder() if folder is None else Path(folder)
    if where is None:
        return None
    where = Path(os.path.expanduser(where)).absolute()  # a later `chdir` must not move it
    if reason := turn_on(where):
        warn(f"Compiled code will not be kept in {where}: {reason}.")
        return None
    return where


def turn_on(folder: Path) -> str | None:
    """Keeps compiled code in `folder` from now on, or returns the reason why it cannot."""
    import jax  # here, so that `iwjax --help` does not import it

    from iwjax.engine.compile import store

    # Where JAX's own cache stands in for the store, it must take quick compilations too.
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return store.keep_in(folder, _MAX_BYTES)
