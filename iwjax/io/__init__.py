"""Users' files to a `Sample`. Importing this package loads neither NumPy nor JAX."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from iwjax.errors import IwjaxWarning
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
    was read is logged to "iwjax.io" at level INFO, and a row left out unasked gives a warning.

    Raises:
        DataError: If a cell is bad or the file can be read two ways. The message names the
            command-line flag that settles it: for `--time`, pass `time=`.
    """
    options = ReadOptions(
        time=time,
        event=event,
        censored=censored,
        count=count,
        lower=lower,
        upper=upper,
        entry=entry,
        ignore=(ignore,) if isinstance(ignore, str | int) else tuple(ignore),
        pool=pool,
        decimal=decimal,
        delimiter=delimiter,
        header=header,
        footer=footer,
        encoding=encoding,
        sheet=sheet,
    )
    reading = load(source, options)
    logging.getLogger(__name__).info("%s", reading.description)
    if reading.cautions:
        warnings.warn(reading.description, IwjaxWarning, stacklevel=2)
    return reading.sample()
