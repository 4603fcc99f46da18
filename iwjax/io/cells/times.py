"""What a date or a duration looks like in a cell.

A date is split into fields here, because the general parsers fill in absent fields and swap day
and month, cell by cell and without a word. `datetime` then checks the fields.
"""

import re
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

from iwjax.io.cells.names import TIME_UNITS
from iwjax.io.cells.numerals import PREFIX, SUFFIX, is_number, plain

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
FIRST_SHORT_YEAR = 1969  # as in POSIX, a two-digit year lies in the century from here

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_NAMES.split(), 1)
    for spelling in (name, name[:3], name.replace("tember", "t"))
}
_MONTH = "|".join(_MONTHS)
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_YEAR = r"(?:\d{4}|\d\d)"
_GAP = r"[-/., ]{1,2}"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    rf"(?P<day>\d{{4}}(?P<a>[-/.])\d\d?(?P=a)\d\d?|\d\d?(?P<b>[-/]|\. ?)\d\d?(?P=b){_YEAR}"
    rf"|(?:{_DAY}|\d{{4}})(?:{_GAP})?(?:{_MONTH})(?:{_GAP})?(?:{_YEAR}|\d)"
    rf"|(?:{_MONTH}){_GAP}{_DAY}{_GAP}{_YEAR}|[12]\d{{7}})"
    r"(?:(?:t|,? |:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone>\d\d?)(?::?(?P<zone_minute>\d\d))?)?)?"
)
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


class WrittenDate(NamedTuple):
    """A date whose day, month and year may not yet be told apart."""

    fields: tuple[str, ...]  # the three numbers, as written
    orders: tuple[str, ...]  # the orders that its spelling allows, the usual ones first
    clock: timedelta | None
    zone: timezone | None

    def moment(self, order: str) -> datetime | None:
        """Returns the date in `order`, or in its own if it shows one; None if it is no day."""
        order = order if order in self.orders else self.orders[0]
        year, month, day = (self.fields[order.index(letter)] for letter in "ymd")
        full = int(year)
        if len(year) <= 2:
            full = FIRST_SHORT_YEAR + (full - FIRST_SHORT_YEAR) % 100
        try:
            midnight = datetime(full, int(month), int(day), tzinfo=self.zone)
            return midnight + self.clock if self.clock else midnight
        except (ValueError, OverflowError):
            return None


def parse_date(cell: str) -> WrittenDate | None:
    """Returns the cell's date with any time and zone, or None if it is not spelt as one."""
    match = _DATE.fullmatch(" ".join(plain(cell).lower().split()))
    if not match:
        return None
    fields, orders = _fields(match["day"])
    if not orders:
        return None
    if not match["hour"]:
        return WrittenDate(fields, orders, None, None)
    hour, minute = int(match["hour"]), int(match["minute"])
    if hour > (12 if match["half"] else 24) or minute > 59 or int(match["zone"] or 0) > 14:
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    second = float((match["second"] or "0").replace(",", "."))
    zone = UTC if match["utc"] else None
    if match["sign"]:
        offset = timedelta(hours=int(match["zone"]), minutes=int(match["zone_minute"] or 0))
        zone = timezone(-offset if match["sign"] == "-" else offset)
    return WrittenDate(fields, orders, timedelta(hours=hour, minutes=minute, seconds=second), zone)


def is_date(cell: str) -> bool:
    """Returns whether the cell is plainly a date; `20210303` may as well be a number."""
    return not cell.isdecimal() and parse_date(cell) is not None


def _fields(day: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Returns the three numbers of a date, and the orders that they could be in."""
    if day.isdecimal():
        return (day[:4], day[4:6], day[6:]), ("ymd",)
    words = re.findall(rf"\d+|(?:{_MONTH})(?![a-z])", day)
    fields = tuple(_MONTHS.get(word, word) for word in words)
    if len(fields[0]) == 4:
        return fields, ("ymd",)
    if len(fields[2]) == 1:
        return fields, ()
    if words[0] in _MONTHS:
        return fields, ("mdy",)
    orders = ("dmy",) if words[1] in _MONTHS else ("dmy", "mdy")
    return fields, (*orders, "ymd") if len(fields[0]) == len(fields[2]) == 2 else orders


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
    """Returns the duration in a cell like `1:30`, `1:30:15.5` or `1 day, 2:03:04`, or None."""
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


def is_date_or_duration(cell: str) -> bool:
    return is_duration(cell) or is_date(cell)


def is_value(cell: str) -> bool:
    """Returns whether the cell is a number, a duration or a date, and so not a name or a remark."""
    return is_number(cell) or is_date_or_duration(cell)


def has_time_units(cell: str) -> bool:
    """Returns whether the cell is a duration in a spelling that is not read: `1h30`, `PT1H`."""
    cell = plain(cell)
    return len(cell) < _LONGEST and bool(_WITH_UNITS.fullmatch(cell) or _ISO.fullmatch(cell))


def from_iso(text: str) -> timedelta | None:
    """Returns the duration that an ods file stores as, for example, `PT26H05M00S`."""
    if not (match := _ISO.fullmatch(text)):
        return None
    days, hours, minutes, seconds = (float(field or 0) for field in match.groups()[1:])
    duration = timedelta(days, seconds, minutes=minutes, hours=hours)
    return -duration if match[1] else duration
