"""Files that commands write, checked before any work is done."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from iwjax.cli.source import Source
from iwjax.errors import DataError

if TYPE_CHECKING:
    from iwjax.plots.figures import Panel

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")

Plot = Annotated[
    str | None, Option(metavar="FILE", help="Also draw the result: .png, .svg, .pdf or .jpg.")
]


def checked(option: str, name: str, source: Source) -> Path:
    path = Path(os.path.expanduser(name))
    if path.is_dir() or name.endswith(("/", os.sep)):
        raise DataError(f"{option} {name!r} is a folder. Name a file.")
    if not path.parent.is_dir():
        raise DataError(f"{option}: there is no folder {str(path.parent)!r}.")
    if path.exists() and _is_input(path, source):
        raise DataError(f"{option} {name!r} is the data file itself. Choose another name.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise DataError(f"{option} {name!r} cannot be written: permission denied.")
    return path


def checked_plot(name: str | None, source: Source) -> Path | None:
    if name is None:
        return None
    path = checked("--plot", name, source)
    if path.suffix.lower() not in _PICTURES:
        raise DataError(f"--plot {name!r} must end in one of: {', '.join(_PICTURES)}.")
    return path


def draw(path: Path, panels: list["Panel"]) -> None:
    from iwjax.plots.figures import picture

    path.write_bytes(picture(panels, path.suffix[1:].lower()))


def _is_input(path: Path, source: Source) -> bool:
    """By the file's identity, which sees through links, letter case and `< file`."""
    try:
        data = sys.stdin.fileno() if source.name == "-" else os.path.expanduser(source.name)
        return os.path.samestat(path.stat(), os.stat(data))
    except (OSError, ValueError, AttributeError):  # a bundled data set, or no real standard input
        return False
