"""What plots and commands alike say of block maxima. It imports nothing slow."""

from collections.abc import Iterable

from iwjax.estimators.results.digits import Row, format_rows

RECORDS = 2  # a return period longer than so many records lies far beyond the data


def format_levels(levels: Iterable[float], spread: float) -> list[str]:
    """To about a hundredth of the data's `spread`, since their origin is arbitrary."""
    return [cells.estimate for cells in format_rows(Row(level, spread / 10) for level in levels)]


def level_name(period: float) -> str:
    return f"{period:,.10g}-block level"
