"""Tables and strict JSON on standard output."""

import functools
import json
import math
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import SupportsFloat

import typer

from iwjax.errors import FitError, IwjaxError, IwjaxWarning
from iwjax.io.wording import printable


def count(value: SupportsFloat) -> int | float:
    """A number of units, as an int unless the weights were fractions."""
    number = float(value)
    return int(number) if number.is_integer() else number


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    """Aligned text, never wrapped or cut. The columns in `left` are words, the rest numbers."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]

    def aligned(row: list[str]) -> str:
        cells = (c.ljust(widths[i]) if i in left else c.rjust(widths[i]) for i, c in enumerate(row))
        return "  ".join(cells).rstrip()

    return "\n".join(map(aligned, lines))


def print_json(document: object) -> None:
    print(json.dumps(_plain(document), allow_nan=False, indent=2))


def _plain(value: object) -> object:
    """Python's own types, with None for what is not finite."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
