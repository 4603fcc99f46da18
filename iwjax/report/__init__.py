"""A fit in words, tables and pictures: `Fit.report`, and all that the commands say of a fit.

The modules `page` and `vocabulary` import nothing slow, so a command can read its options first.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Report:
    """One HTML page on a fit, from `Fit.report`. It shows itself in Jupyter.

    Attributes:
        verdict: The opening sentences as plain text, with a blank line between paragraphs.
    """

    verdict: str
    _page: str = field(repr=False)
    _fragment: str = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the page to `path`, as one file that has no scripts and loads nothing."""
        Path(os.path.expanduser(path)).write_bytes(self._page.encode())

    def __str__(self) -> str:
        return self.verdict

    def _repr_html_(self) -> str:
        return self._fragment
