"""The choices that settle a file which can be read in more than one way."""

from dataclasses import dataclass
from datetime import date

ColumnKey = str | int
"""A column's name in any letter case, or its position counted from 1."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field but `positive` is a command-line flag; what is left None is found unasked.

    Attributes:
        time: The column of values.
        event: The column whose 1, yes or true means that the event was observed.
        censored: The column whose 1, yes or true means right-censored.
        count: The column of how many times each row occurred.
        lower: The column of the intervals' lower ends.
        upper: The column of the intervals' upper ends.
        entry: The column of the times when observation began (left truncation).
        start: The column of the dates when the units started; lifetimes are then in days.
        end: The column of the dates when they ended; empty for a unit still running.
        as_of: The date at which running units are censored.
        date_order: The order of day, month and year in dates: "dmy", "mdy" or "ymd".
        duration_format: Whether a duration like 1:30 is "h:mm" or "m:ss".
        skip_missing: Leave out, and count, the rows with an empty or NA cell in use.
        by: The column that splits the rows into groups.
        ignore: Columns to leave out, though they look like data or censoring.
        pool: Read every cell as a value of one sample.
        decimal: The decimal mark, "." or ",".
        delimiter: What separates cells: one character, "tab", "space" or "none".
        header: The line that holds the column names; 0 if none does.
        footer: How many rows at the end are not data.
        encoding: The text's encoding, such as "cp1251".
        sheet: A workbook's sheet, by name or position counted from 1.
        positive: Refuse negative values, and failures at zero. If False, the fit judges them.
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
        roles = (
            "time",
            "event",
            "censored",
            "count",
            "lower",
            "upper",
            "entry",
            "start",
            "end",
            "by",
        )
        return {role: key for role in roles if (key := getattr(self, role)) is not None}
