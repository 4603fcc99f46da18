"""One self-contained HTML page of tables, notes and plots. All its text is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import NamedTuple

import jinja2

from iwjax import __version__
from iwjax.errors import IwjaxError
from iwjax.inference.long_samples import release_memory
from iwjax.plots.figures import Panel, picture
from iwjax.report.table import Table


class Picture(NamedTuple):
    title: str
    caption: str
    svg: str | None  # in base 64; None if the plot does not apply, and `caption` says why

    @staticmethod
    def of(title: str, caption: str, panel: Panel) -> "Picture":
        release_memory()
        try:
            return Picture(title, caption, base64.b64encode(picture([panel], "svg")).decode())
        except IwjaxError as error:
            return Picture(title, str(error), None)


@dataclass
class Section:
    title: str
    lead: list[str] = field(default_factory=list)
    table: Table | None = None
    notes: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


def render(title: str, sections: Sequence[Section], opening: Sequence[str] = ()) -> bytes:
    """The page, with the paragraphs of `opening` under its title."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string((files("iwjax.report") / "page.html").read_text("utf-8"))
    page = template.render(title=title, opening=opening, sections=sections, version=__version__)
    return page.encode("utf-8", "backslashreplace")
