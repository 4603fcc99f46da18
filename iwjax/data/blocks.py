"""Blocks of dates, such as years, whose maxima are fitted; and which of them are full enough.

Dates are a `pandas.DatetimeIndex`, or an `xarray.CFTimeIndex`, which alone needs xarray.
The command line reads its defaults here, so nothing slow is imported at the top.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, NamedTuple

from iwjax.errors import DataError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

COVERAGE = 0.5  # the least share of its steps that a block must have, by default
_SHORTEST_BLOCK = 27  # days: just under a month


class Block(NamedTuple):
    """The run of dates from `start` up to `stop` that lies in one period."""

    label: object  # a date, in the data's calendar
    start: int
    stop: int
    steps: int  # that it would have with none missing

    def is_covered(self, count: int | np.ndarray, coverage: float) -> bool | np.ndarray:
        """Returns whether `count` values are at least the share `coverage` of its steps."""
        return count >= coverage * self.steps


def check_coverage(coverage: float) -> None:
    """Raises unless `coverage` is a share."""
    if not 0 <= coverage <= 1:
        raise DataError(f"--min-coverage is a share from 0 to 1, not {coverage:g}.")


def are_too_close(dates: pd.Index, days: int = _SHORTEST_BLOCK) -> bool:
    """Returns whether the typical step is under so many `days`; by default, too few for maxima.

    The dates may be in any order, repeated or missing.
    """
    distinct = dates.dropna().unique().sort_values()
    # Dated by when they fell, two years' maxima may be a day apart; but not most of them.
    return len(distinct) > 2 and _typical_step(distinct) < days * 86_400


def blocks_of(dates: pd.Index, frequency: str, name: str) -> list[Block]:
    """Returns the blocks of a pandas `frequency`, such as "YS-OCT", that have any of the `dates`.

    The dates must rise. Errors call them by `name`.
    """
    if len(dates) < 2:
        raise DataError(f"--maxima needs two or more dates, which {name!r} lacks.")
    if dates.hasnans or not (dates.is_monotonic_increasing and dates.is_unique):
        raise DataError(f"--maxima needs dates that rise, but {name!r} repeats or goes back.")
    step = _typical_step(dates)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # of an older spelling, such as "AS"
            # Checked first, since resampling to "ns" would fill the memory.
            if _length(dates[0], frequency, dates, forward=True) < 0.9 * step:
                raise DataError(f"Blocks of {frequency} are shorter than the steps of {name!r}.")
            starts = _starts(dates, frequency)
            # With "YE" and its like, a block is named for its last day and not for its first.
            forward = all(label <= dates[start] for label, start in starts.items())
            lengths = [_length(label, frequency, dates, forward) for label in starts]
    except DataError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError, NotImplementedError):
        raise DataError(
            f"--maxima {frequency!r} is no frequency. Use YS for calendar years, YS-OCT for years "
            "from October, QS-DEC for seasons or MS for months."
        ) from None
    stops = [*starts.values(), len(dates)][1:]
    return [
        Block(label, start, stop, max(round(length / step), 1))
        for (label, start), stop, length in zip(starts.items(), stops, lengths, strict=True)
    ]


def split_by_coverage(
    blocks: list[Block], frequency: str, coverage: float
) -> tuple[list[Block], list[Block]]:
    """Returns the blocks whose dates reach `coverage`, and the others. Raises if none does."""
    kept: list[Block] = []
    skipped: list[Block] = []
    for each in blocks:
        count = each.stop - each.start
        (kept if count and each.is_covered(count, coverage) else skipped).append(each)
    if not kept:
        best = max((each.stop - each.start) / each.steps for each in blocks)
        raise DataError(
            f"No block of {frequency} has {100 * coverage:g}% of its time steps: the fullest "
            f"has {best:.0%}. If the file holds one season of each year, lower --min-coverage."
        )
    return kept, skipped


def _typical_step(dates: pd.Index) -> float:
    """Returns the median time from one date to the next, in seconds."""
    import numpy as np

    steps = np.diff(dates.to_numpy()).astype("m8[us]") / np.timedelta64(1, "s")
    return float(np.median(steps))


def _starts(dates: pd.Index, frequency: str) -> dict[object, int]:
    """Returns the position of each block's first date, by the block's label."""
    import numpy as np
    import pandas as pd

    positions = np.arange(len(dates))
    if isinstance(dates, pd.DatetimeIndex):
        firsts = pd.Series(positions, dates).resample(frequency).min().dropna()
        return {label: int(first) for label, first in firsts.items()}
    import xarray as xr

    groups = xr.DataArray(positions, {"time": dates.to_numpy()}).resample(time=frequency).groups
    return {label: int(positions[part][0]) for label, part in groups.items()}


def _length(label: object, frequency: str, dates: pd.Index, forward: bool) -> float:
    """Returns the seconds in the block that starts at `label`, or else ends there."""
    import pandas as pd

    start, end = (label, None) if forward else (None, label)
    if isinstance(dates, pd.DatetimeIndex):
        return _typical_step(pd.date_range(start, end, 2, frequency))
    import xarray as xr

    edges = xr.date_range(start, end, 2, frequency, calendar=dates.calendar, use_cftime=True)
    return _typical_step(edges)
