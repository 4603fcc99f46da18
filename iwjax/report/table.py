"""A table of text, for the page and for the terminal. It imports nothing slow."""

from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """The first column names the rows. The last cell of a short row is words, and spans the rest.

    The columns in `left` are words, and the others numbers.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)
