"""The files that commands read and write: DATA with its column options, and checked outputs."""

import dataclasses
import functools
import inspect
import io
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from iwjax.cli.fit_options import FitOptions
from iwjax.data import datasets
from iwjax.errors import DataError, warn
from iwjax.io import Reading, ReadOptions, load

if TYPE_CHECKING:
    from iwjax.plots.figures import Panel

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_OPTIONS: dict[str, tuple[type, str, str]] = {
    "time": (str, "COLUMN", "The column of values, by name or by position from 1."),
    "event": (str, "COLUMN", "The column in which 1, yes or true marks a failure."),
    "censored": (str, "COLUMN", "The column in which 1, yes or true marks a censored time."),
    "cause": (str, "COLUMN", "The column of failure modes: fit each, and the whole system."),
    "count": (str, "COLUMN", "The column of how often each row occurred."),
    "lower": (str, "COLUMN", "The column of the intervals' lower ends."),
    "upper": (str, "COLUMN", "The column of the intervals' upper ends."),
    "entry": (str, "COLUMN", "The column of the times at which units came under observation."),
    "start": (str, "COLUMN", "The column of start dates; with --end, lifetimes in days."),
    "end": (str, "COLUMN", "The column of end dates; empty for a unit still running."),
    "as_of": (str, "DATE", "The date at which running units are censored, as YYYY-MM-DD."),
    "date_order": (str, "ORDER", "How to read a date like 03/04/21: dmy, mdy or ymd."),
    "duration_format": (str, "FORMAT", "How to read a duration like 1:30: h:mm or m:ss."),
    "maxima": (str, "FREQUENCY", "First take block maxima: YS for years, YS-OCT for water years."),
    "date": (str, "COLUMN", "With --maxima, the column of dates."),
    "min_coverage": (float, "P", "Leave out a block with a lower share of values; by default 0.5."),
    "skip_missing": (bool, "", "Leave out, and count, rows with an empty or NA cell in use."),
    "ignore": (list[str], "COLUMN", "A column to leave out; may be repeated."),
    "pool": (bool, "", "Read every cell as one sample."),
    "decimal": (str, "MARK", "The decimal mark: . or ,"),
    "delimiter": (str, "TEXT", "A character, or comma, tab, space or none."),
    "header": (int, "LINE", "The line of column names; 0 for none."),
    "footer": (int, "ROWS", "How many rows at the end are not data."),
    "encoding": (str, "NAME", "The text's encoding, such as cp1252."),
    "sheet": (str, "SHEET", "The workbook's sheet, by name or position."),
}

_Data = Annotated[
    str,
    Argument(metavar="DATA", help="A file, - for standard input, or a bundled data set's name."),
]
Plot = Annotated[
    str | None, Option(metavar="FILE", help="Also draw the result: .png, .svg, .pdf or .jpg.")
]


@dataclasses.dataclass(frozen=True)
class Source:
    name: str
    options: ReadOptions

    def read(self, *models: FitOptions) -> Reading:
        """Returns the data, with the values that any of these models allows."""
        options = self.options
        for model in models:
            options = model.reading(options)
        if self.name in datasets.names() and not os.path.isfile(self.name):
            bundled = io.BytesIO(datasets.text(self.name).encode())
            bundled.name = f"the bundled data set {self.name}"
            return load(bundled, options)
        if self.name != "-" and not os.path.exists(self.name):
            raise DataError(
                f"There is no file {self.name!r}, and no bundled data set of that name: "
                f"{', '.join(datasets.names())}."
            )
        reading = load(self.name, options)
        for caution in reading.cautions:
            warn(caution)
        return reading


def with_source(command: Callable[..., None]) -> Callable[..., None]:
    """Returns the command with DATA and the column options in place of its first parameter.

    That parameter is a `Source`. A second one that is a `FitOptions` gives way to its fields.
    """
    _, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(FitOptions).parameters
    fits = bool(own) and own[0].annotation is FitOptions

    @functools.wraps(command)
    def run(data: str, **arguments: object) -> None:
        given = {name: value for name in _OPTIONS if (value := arguments.pop(name)) is not None}
        options = ReadOptions(**given)  # type: ignore[arg-type]  # Typer has checked each
        options = dataclasses.replace(options, ignore=tuple(options.ignore))
        more = [FitOptions(**{name: arguments.pop(name) for name in shared})] if fits else []  # type: ignore[arg-type]
        command(Source(data, options), *more, **arguments)

    keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    own = [*shared.values(), *own[1:]] if fits else own
    parameters = [keyword("data", annotation=_Data)]
    parameters += [each.replace(kind=each.KEYWORD_ONLY) for each in own]
    for name, (kind, metavar, text) in _OPTIONS.items():
        option = Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
        parameters.append(keyword(name, default=None, annotation=Annotated[kind | None, option]))
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def checked(option: str, name: str, source: Source) -> Path:
    """Returns the path of a file to write. Raises now, before any work, if that cannot be done."""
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
    """Returns whether it is the data's file, even through links, letter case or `< file`."""
    try:
        data = sys.stdin.fileno() if source.name == "-" else os.path.expanduser(source.name)
        return os.path.samestat(path.stat(), os.stat(data))
    except (OSError, ValueError, AttributeError):  # a bundled data set, or no real standard input
        return False
