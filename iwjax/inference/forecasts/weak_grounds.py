"""Warnings that a concrete forecast rests on too little: it looks far ahead, or few have failed."""

import math

import jax
import numpy as np

from iwjax.data.batches import by_parts, joined_like
from iwjax.engine.batch.gathering import summary, to_host
from iwjax.errors import warn
from iwjax.estimators.estimation import Estimation
from iwjax.inference.extrapolation import extents
from iwjax.inference.forecasts.fleet import Fleet

_FEW_FAILURES = 5


def warn_if_far(
    source: Estimation, fleets: list[Fleet], ends: np.ndarray, horizons: np.ndarray | None
) -> None:
    """Warns if a horizon, or else the wait in `ends`, takes a running unit far beyond the data."""
    if horizons is None:  # a reader looks at the median, and without one at the lower bound
        ahead = ends[..., :2].max((-2, -1), where=np.isfinite(ends[..., :2]), initial=0)
    else:
        ahead = np.where(np.isnan(ends).all((-2, -1)), 0, horizons.max())
    fleets = jax.tree.map(to_host, fleets)
    oldest = [each.ages.max(-1, where=each.units > 0, initial=-np.inf) for each in fleets]
    with np.errstate(invalid="ignore"):
        ages = np.ravel(joined_like(source.data, oldest) + ahead)
    spans = extents(source.data, to_host(source.known["loc"]))
    far = [(age, span) for age, span in zip(ages, spans, strict=True) if age > span.reach[1]]
    if far:
        what = "wait" if horizons is None else "horizon"
        warn(
            f"{_where(source, len(far))} {what} lies far beyond the data: it "
            f"takes a running unit to the age {far[0][0]:.4g}, and the data end at "
            f"{far[0][1].last:.4g}. The forecast and its bounds assume that the "
            "fitted family still holds there."
        )


def warn_of_few_failures(source: Estimation) -> None:
    """Warns if an estimate comes from so few failures that resamples understate its error."""
    failures = by_parts(lambda part: summary(lambda each: each.events, part), source.data)
    few = np.sum(to_host(source.estimate.ok) & (failures < _FEW_FAILURES))
    if few and source.model.lifetime_names:
        warn(
            f"{_where(source, few)} estimate rests on fewer than {_FEW_FAILURES} failures, so the "
            "forecast's bounds are too close: 90% bounds may hold only 80% of the time."
        )


def _where(source: Estimation, count: int) -> str:
    batch = source.data.batch_shape
    return f"In {count:,} of {math.prod(batch):,} samples the" if batch else "The"
