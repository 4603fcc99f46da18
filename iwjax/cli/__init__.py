"""The command line: arguments in, text or JSON out. JAX is imported only by a command that runs."""

import atexit
import gc
import os
import sys


def main() -> None:
    # Importing JAX makes many lasting objects. Searching them for garbage, on the way and
    # again at exit, would take a good part of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # A command's programs are never debugged by their source lines, which slow the compiler.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")

    from iwjax.cli.app import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console must not crash on a column's name
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="iwjax")
