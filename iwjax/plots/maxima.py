"""What plots and commands alike say of block maxima. It imports nothing slow."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from iwjax.estimators.results.digits import Row, format_rows

if TYPE_CHECKING:
    import numpy as np

    from iwjax.data.observations import Observations


def supported_periods(sample: "Observations") -> list[float]:
    """The longest return period that is not far beyond each sample, in the batch's flat order.

    It is twice the record's length, shared among any values censored above all that were seen.
    """
    from iwjax.data.uneven import by_parts

    return by_parts(_supported_period, sample).ravel().tolist()


def _supported_period(sample: "Observations") -> "np.ndarray":
    import numpy as np

    lower, upper, weights = map(np.asarray, (sample.lower, sample.upper, sample.weights))
    seen = (weights > 0) & (upper < np.inf)
    highest = upper.max(-1, where=seen, initial=-np.inf, keepdims=True)
    above = weights.sum(-1, where=~seen & (lower >= highest))
    return 2 * weights.sum(-1) / np.maximum(above, 1)


def format_levels(levels: Iterable[float], spread: float) -> list[str]:
    """To about a hundredth of the data's `spread`, since their origin is arbitrary."""
    # A bound of 0 is held as a tiny negative number.
    rows = (Row(0 if abs(level) < 1e-9 * spread else level, spread / 10) for level in levels)
    return [cells.estimate for cells in format_rows(rows)]


def level_name(period: float, unit: str = "block") -> str:
    return f"{period:,.10g}-{unit} level"
