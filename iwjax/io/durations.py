"""What a duration looks like in a cell."""

import re
from datetime import timedelta
from typing import NamedTuple

from iwjax.io.names import TIME_UNITS
from iwjax.io.numerals import PREFIX, SUFFIX, plain

HOURS_MINUTES, MINUTES_SECONDS = "h:mm", "m:ss"
SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}

_DURATION = re.compile(
    rf"{PREFIX}(?P<minus>-)?(?=\d)(?:(?P<days>\d{{1,9}}) days?(?:,? \+?(?=\d)|(?!\d)))?"
    r"(?:(?P<first>\d{1,9}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?)?"
    + SUFFIX,
    re.IGNORECASE,
)
_UNIT = "|".join(sorted(TIME_UNITS, key=len, reverse=True))
_WITH_UNITS = re.compile(
    rf"{PREFIX}(?:~ ?|[^\W\d]+\.? )?(?:\d[\d.,:]* ?(?:{_UNIT})\b\.?,? ?(?:and )?"
    rf"|\d+(?:{_UNIT})(?=\d))+(?:\d[\d:.]*)?{SUFFIX}"
    r"|\d+[.:]\d\d:\d\d:\d\d(?:\.\d+)?|\d{1,3}-\d\d:\d\d(?::\d\d)?"  # days first: .NET, SLURM
    r"|\d+['′] ?\d\d(?:[\"″]|['′]{2})",
    re.IGNORECASE,
)
_ISO = re.compile(
    r"(-)?P(?=T?\d)(?:(\d{1,8})D)?(?:T(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,9}(?:\.\d+)?)S)?)?"
)
_LONGEST = 60


class Duration(NamedTuple):
    """A duration as written, with its censoring marks."""

    seconds: float  # with `1:30` taken as h:mm
    has_days: bool
    is_short: bool  # two fields, as in `1:30`, which may be h:mm or m:ss
    has_fraction: bool
    prefix: str | None
    suffix: str | None

    @property
    def could_be_time_of_day(self) -> bool:
        is_marked = self.prefix or self.suffix
        return not (self.has_days or is_marked) and 0 <= self.seconds <= SECONDS["days"]


def parse_duration(cell: str) -> Duration | None:
    """`1:30`, `1:30:15.5`, `2 days 03:00:00` or `1 day, 2:03:04`; None for anything else."""
    match = _DURATION.fullmatch(plain(cell))
    if not match:
        return None
    prefix, minus, days, first, second, third, fraction, suffix = match.groups()
    part = float(fraction.replace(",", ".")) if fraction else 0.0
    clock = 3600 * int(first or 0) + 60 * int(second or 0)
    rest = int(third) + part if third else 60 * part
    sign = -1 if minus else 1
    # pandas and Python write minus an hour as `-1 days +23:00:00`.
    seconds = sign * 86_400 * int(days) + clock + rest if days else sign * (clock + rest)
    return Duration(seconds, bool(days), not (days or third), bool(fraction), prefix, suffix)


def is_duration(cell: str) -> bool:
    return parse_duration(cell) is not None


def has_time_units(cell: str) -> bool:
    """Whether the cell is a length of time in a spelling that is not read: `1h30`, `PT1H`."""
    cell = plain(cell)
    return len(cell) < _LONGEST and bool(_WITH_UNITS.fullmatch(cell) or _ISO.fullmatch(cell))


def from_iso(text: str) -> timedelta | None:
    """A duration as an ods file stores it, such as `PT26H05M00S`."""
    if not (match := _ISO.fullmatch(text)):
        return None
    days, hours, minutes, seconds = (float(field or 0) for field in match.groups()[1:])
    duration = timedelta(days, seconds, minutes=minutes, hours=hours)
    return -duration if match[1] else duration


def duration_text(nanoseconds: int) -> str:
    """The duration as pandas writes it, which no one could take for a time of day."""
    seconds, fraction = divmod(nanoseconds, 10**9)
    days, seconds = divmod(seconds, SECONDS["days"])
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{days} days {clock}" + (f".{fraction:09}".rstrip("0") if fraction else "")
