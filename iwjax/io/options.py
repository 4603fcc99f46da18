"""The choices that settle a file which can be read in more than one way."""

from dataclasses import dataclass
from datetime import date

ColumnKey = str | int
"""A column's name in any letter case, or its position counted from 1."""

_ROLES = ("time", "event", "censored", "count", "lower", "upper", "entry", "start", "end", "by")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The arguments of `iwjax.read`, and `by`: the column that splits the rows into groups.

    Each field but `positive` is also a command-line flag.
    """

    time: ColumnKey | None = None
    event: ColumnKey | None = None
    censored: ColumnKey | None = None
    count: ColumnKey | None = None
    lower: ColumnKey | None = None
    upper: ColumnKey | None = None
    entry: ColumnKey | None = None
    start: ColumnKey | None = None
    end: ColumnKey | None = None
    as_of: str | date | None = None
    date_order: str | None = None
    duration_format: str | None = None
    skip_missing: bool = False
    by: ColumnKey | None = None
    ignore: tuple[ColumnKey, ...] = ()
    pool: bool = False
    decimal: str | None = None
    delimiter: str | None = None
    header: int | None = None
    footer: int | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    positive: bool = True

    @property
    def columns(self) -> dict[str, ColumnKey]:
        """The columns that were asked for, by role."""
        return {role: key for role in _ROLES if (key := getattr(self, role)) is not None}
