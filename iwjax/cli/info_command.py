"""`iwjax info`."""

import platform
from importlib import metadata

import iwjax
from iwjax.cli.console import table
from iwjax.engine.compile.cache import default_folder


def info() -> None:
    """Show versions, devices, precision and the cache folder."""
    from iwjax.engine import devices

    found = ", ".join(
        f"{each.platform}:{each.id} ({each.device_kind})" for each in devices.current()
    )
    rows = [
        ("python", platform.python_version()),
        *((name, metadata.version(name)) for name in ("jax", "jaxlib", "numpy", "scipy")),
        ("devices", found),
        ("threads", str(len(devices.workers()))),
        ("precision", "float64; in Python, JAX arrays keep their own"),
        ("cache", f"{default_folder() or 'none'} (IWJAX_CACHE_DIR moves it; empty turns it off)"),
    ]
    print(table(("iwjax", iwjax.__version__), rows, left=(0, 1)))
