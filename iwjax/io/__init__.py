"""Users' files to a `Sample`. Importing this package loads neither NumPy nor JAX."""

from __future__ import annotations

import datetime
import logging
import re
import warnings
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING

from iwjax.errors import DataError, IwjaxWarning, untraced
from iwjax.io.reading import ColumnKey, Covariate, Reading, ReadOptions

if TYPE_CHECKING:
    from iwjax.data.sample import Sample

__all__ = ["Covariate", "ReadOptions", "Reading", "load", "read"]


def load(source: object, options: ReadOptions | None = None) -> Reading:
    """Read a source as `read` does, and keep the account of what was read.

    Args:
        source: As for `read`.
        options: The other arguments of `read`, and `by`, `cluster` and `covariates`.

    Returns:
        The columns, with their unit and a description. Its `sample()` is what `read` returns.
    """
    from iwjax.io.pipeline import read_source

    return read_source(source, options or ReadOptions())


@untraced
def read(
    source: object,
    time: ColumnKey | None = None,
    event: ColumnKey | None = None,
    *,
    censored: ColumnKey | None = None,
    cause: ColumnKey | None = None,
    count: ColumnKey | None = None,
    lower: ColumnKey | None = None,
    upper: ColumnKey | None = None,
    entry: ColumnKey | None = None,
    start: ColumnKey | None = None,
    end: ColumnKey | None = None,
    as_of: str | datetime.date | None = None,
    date_order: str | None = None,
    duration_format: str | None = None,
    maxima: str | bool = False,
    date: ColumnKey | None = None,
    min_coverage: float | None = None,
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

    Give a column by its name, in any letter case, or by its position from 1. What is left None is
    found unasked where there is no doubt. What was read is logged to "iwjax.io" at level INFO, and
    a row left out gives a warning.

    Args:
        source: A path, "-" for standard input, an open file, or a pandas or polars frame.
        time: The column of values.
        event: The column whose 1, yes or true means that the event was observed.
        censored: The column whose 1, yes or true means right-censored.
        cause: The column of failure modes. Without a column of statuses, an empty cell or a word
            such as Censored marks a running unit. With one, a failure may have no mode.
        count: The column of how many times each row occurred.
        lower: The column of the intervals' lower ends.
        upper: The column of the intervals' upper ends.
        entry: The column of the times when observation began (left truncation).
        start: The column of the dates when the units started.
        end: The column of the dates when they ended; empty for a unit still running.
        as_of: The date at which running units are censored.
        date_order: The order of day, month and year in dates: "dmy", "mdy" or "ymd".
        duration_format: Whether a duration like 1:30 is "h:mm" or "m:ss".
        maxima: Take the largest value of each block of a dated series: "YS" for calendar years,
            "YS-OCT" for water years, "QS-DEC" for seasons or "MS" for months.
        date: With `maxima`, the column of dates.
        min_coverage: The least share of its steps at which a block must have values; by default
            a half.
        skip_missing: Leave out, and count, the rows with an empty or NA cell in use.
        positive: Refuse negative values, and failures at zero. If False, the fit judges them.
        ignore: Columns to leave out, though they look like data or censoring.
        pool: Read every cell as a value of one sample.
        decimal: The decimal mark, "." or ",".
        delimiter: What separates cells: one character, "tab", "space" or "none".
        header: The line that holds the column names; 0 if none does.
        footer: How many rows at the end are not data.
        encoding: The text's encoding, such as "cp1251".
        sheet: A workbook's sheet, by name or position from 1.

    Returns:
        The sample. Durations (timedeltas, `1:30:15`) are in hours, and lifetimes from `start` to
        `end` in days. `iwjax.io.load` returns the unit with the columns.

    Raises:
        DataError: If a cell is bad or the file can be read two ways. The message names the
            command-line flag that settles it, and the keyword that does so here.

    Examples:
        >>> from io import StringIO
        >>> sample = read(StringIO("hours,failed\\n12.5,1\\n30,0\\n18.2,1"))
        >>> sample.time.tolist(), int(sample.events)
        ([12.5, 30.0, 18.2], 2)
    """
    ignore = (ignore,) if isinstance(ignore, str | int) else tuple(ignore)
    # Every argument but the source is a field of the same name.
    options = ReadOptions(**{name: value for name, value in locals().items() if name != "source"})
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
    kinds = {field.name: field.type for field in fields(ReadOptions)}
    named = (flag.replace("-", "_") for flag in re.findall(r"--([a-z]+(?:-[a-z]+)?)", message))
    keywords = [
        f"{name}={'True' if kinds[name] == 'bool' else '...'}"
        for name in dict.fromkeys(named)
        if name in kinds
    ]
    return f"{message} (In Python: {', '.join(keywords)})" if keywords else message
