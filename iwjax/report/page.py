"""The parts of a page, and the page as self-contained HTML. All its text is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import NamedTuple

from iwjax import __version__


class TextTable(NamedTuple):
    """A table for the page or the terminal, whose first column names the rows.

    The columns in `left` are words, and the others numbers. The last cell of a short row is
    words, and spans the rest of the row.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)


class Picture(NamedTuple):
    title: str
    caption: str
    svg: bytes | None  # None if the plot does not apply, and `caption` says why


@dataclass
class Section:
    """What stands under one heading: paragraphs, a table, the table's notes, and pictures."""

    title: str
    lead: list[str] = field(default_factory=list)
    table: TextTable | None = None
    notes: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


def render(
    title: str, sections: Sequence[Section], opening: Sequence[str] = (), embedded: bool = False
) -> bytes:
    """Returns the page, with the paragraphs of `opening` under its title.

    An `embedded` page is one element of a notebook, and its styles reach nothing outside it.
    """
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda file: base64.b64encode(file).decode()
    template = environment.from_string((files("iwjax.report") / "page.html").read_text("utf-8"))
    page = template.render(
        title=title, opening=opening, sections=sections, embedded=embedded, version=__version__
    )
    return page.encode("utf-8", "backslashreplace")
