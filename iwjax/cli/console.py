"""What commands print: tables and strict JSON, and on standard error notes and failures."""

import functools
import json
import math
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence

import typer

from iwjax.errors import FitError, IwjaxError, IwjaxWarning
from iwjax.io.wording import printable

NO_ESTIMATE, BAD_INPUT, INTERRUPTED = 1, 2, 130


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    """Returns aligned text, never wrapped or cut. The columns in `left` are words."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]

    def aligned(row: list[str]) -> str:
        cells = (c.ljust(widths[i]) if i in left else c.rjust(widths[i]) for i, c in enumerate(row))
        return "  ".join(cells).rstrip()

    return "\n".join(map(aligned, lines))


def print_blocks(*blocks: str | Iterable[str]) -> None:
    """Prints the blocks that are not empty, with a blank line between. Each is text or lines."""
    texts = (block if isinstance(block, str) else "\n".join(block) for block in blocks)
    print(_printable_lines("\n\n".join(filter(None, texts))))


def print_json(document: object) -> None:
    print(json.dumps(_plain(document), allow_nan=False, indent=2))


def note(message: str) -> None:
    print(_printable_lines(message), file=sys.stderr)


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Returns the command with its errors as exit codes, and its warnings as single lines."""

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
                code = NO_ESTIMATE if isinstance(error, FitError) else BAD_INPUT
                raise typer.Exit(code) from None

    return run


def _printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def _plain(value: object) -> object:
    """Returns the value in Python's own types, with None for what is not finite."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
