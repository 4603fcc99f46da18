"""Errors as exit codes and warnings as lines on standard error, with no traceback."""

import functools
import sys
import warnings
from collections.abc import Callable

import typer

from iwjax.errors import FitError, IwjaxError, IwjaxWarning
from iwjax.io.wording import printable

NO_ESTIMATE, BAD_INPUT = 1, 2


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: object) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("always", IwjaxWarning)
            once = functools.cache(note)  # the reader and the fit may warn of the same thing
            warnings.showwarning = lambda message, *_, **__: once(f"Warning: {message}")
            try:
                command(**arguments)
            except BrokenPipeError:
                raise
            except (IwjaxError, OSError) as error:
                note(f"Error: {error}")
                raise typer.Exit(
                    NO_ESTIMATE if isinstance(error, FitError) else BAD_INPUT
                ) from None

    return run


def note(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)
