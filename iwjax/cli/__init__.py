"""The command line: arguments in, text or JSON out. JAX is imported only by a command that runs."""

import atexit
import gc
import sys


def main() -> None:
    # Importing JAX makes many lasting objects. Searching them for garbage, on the way and
    # again at exit, would take a good part of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)

    from iwjax.cli.app import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console must not crash on a column's name
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="iwjax")
