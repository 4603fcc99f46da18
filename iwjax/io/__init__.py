"""Users' files to a `Sample`. Importing this package loads neither NumPy nor JAX."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Sequence
from dataclasses import fields
from datetime import date
from typing import TYPE_CHECKING

from iwjax.errors import DataError, IwjaxWarning
from iwjax.io.options import ColumnKey, ReadOptions
from iwjax.io.reading import Reading

if TYPE_CHECKING:
    from iwjax.data.sample import Sample

__all__ = ["ReadOptions", "Reading", "load", "read"]


def load(source: object, options: ReadOptions | None = None) -> Reading:
    """Read a source as `read` does, and return its columns with an account of what was read."""
    from iwjax.io.pipeline import read_source

    return read_source(source, options or ReadOptions())


def read(
    source: object,
    time: ColumnKey | None = None,
    event: ColumnKey | None = None,
    *,
    censored: ColumnKey | None = None,
    count: ColumnKey | None = None,
    lower: ColumnKey | None = None,
    upper: ColumnKey | None = None,
    entry: ColumnKey | None = None,
    start: ColumnKey | None = None,
    end: ColumnKey | None = None,
    as_of: str | date | None = None,
    date_order: str | None = None,
    duration_format: str | None = None,
    skip_missing: bool = False,
    positive: bool = True,
    ignore: ColumnKey | Sequence[ColumnKey] = (),
    pool: bool = False,
    decimal: str | None = None,
    delimiter: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Sample:
    """Read a sample from CSV or other text, xlsx, xls, ods, `.npy` or a data frame.

    `source` is a path, "-" for standard input, an open file, or a pandas or polars frame. Columns
    are found unasked where there is no doubt; `ReadOptions` describes the other arguments. What
    was read is logged to "iwjax.io" at level INFO, and a row left out gives a warning.

    Durations (timedeltas, `1:30:15`) are always read in hours, and lifetimes from `start` to
    `end` in days. `iwjax.io.load` returns the unit with the columns.

    Raises:
        DataError: If a cell is bad or the file can be read two ways. The message names the
            command-line flag that settles it, and the keyword that does so here.
    """
    options = ReadOptions(
        time=time,
        event=event,
        censored=censored,
        count=count,
        lower=lower,
        upper=upper,
        entry=entry,
        start=start,
        end=end,
        as_of=as_of,
        date_order=date_order,
        duration_format=duration_format,
        skip_missing=skip_missing,
        positive=positive,
        ignore=(ignore,) if isinstance(ignore, str | int) else tuple(ignore),
        pool=pool,
        decimal=decimal,
        delimiter=delimiter,
        header=header,
        footer=footer,
        encoding=encoding,
        sheet=sheet,
    )
    try:
        reading = load(source, options)
    except DataError as error:
        raise DataError(_with_keywords(str(error))) from error.__cause__
    logging.getLogger(__name__).info("%s", reading.description)
    if reading.cautions:
        warnings.warn(_with_keywords(reading.description), IwjaxWarning, stacklevel=2)
    return reading.sample()


def _with_keywords(message: str) -> str:
    """The message, and the keywords for the command-line flags that it names."""
    defaults = {field.name: field.default for field in fields(ReadOptions)}
    named = (flag.replace("-", "_") for flag in re.findall(r"--([a-z]+(?:-[a-z]+)?)", message))
    keywords = [
        f"{name}={'True' if defaults[name] is False else '...'}"
        for name in dict.fromkeys(named)
        if name in defaults
    ]
    return f"{message} (In Python: {', '.join(keywords)})" if keywords else message
