"""The command line: arguments in, text or JSON out. JAX is imported only by a command that runs."""

import sys


def main() -> None:
    from iwjax.cli.app import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console must not crash on a column's name
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="iwjax")
