"""Tables and strict JSON on standard output."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import SupportsFloat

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
