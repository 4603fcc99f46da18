"""What the data say of each failure mode, with as little of a model as will do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iwjax.data.failure_modes import UNKNOWN_CODE
from iwjax.data.observations import Observations
from iwjax.data.sample import Sample
from iwjax.distributions.labels import ByLabel
from iwjax.estimators.results.fit import Fit
from iwjax.plots.fitted.empirical import Empirical, columns_in_use


def mode_shares(fit: Fit) -> tuple[ByLabel[np.ndarray], list[str]]:
    """Returns each cause's share of each failure, and a remark if any share is the fit's guess."""
    failed = np.asarray(fit.data.upper) < np.inf
    shares = ByLabel((k, np.where(failed, x, 0)) for k, x in fit.membership().items())
    unknown = fit.data.total(1.0 * (fit.data.cause == UNKNOWN_CODE))
    return shares, ["failures of unknown cause are shared as the fit would"] * bool(unknown)


def aalen_johansen(
    sample: Observations, whole: Empirical, shares: np.ndarray, before: Sequence[float]
) -> list[Empirical]:
    """Returns each mode's cumulative incidence, or none if a failure could lie in several steps.

    Each step of the system's estimate, `whole`, is divided among the modes as its failures are.

    Args:
        sample: The data.
        whole: Their estimate of the system's distribution.
        shares: For each mode, its share of each observation.
        before: Each mode's incidence where `whole` starts.
    """
    lower, upper, weights, *owned = columns_in_use(
        sample, sample.lower, sample.upper, sample.weights, *shares
    )
    first = np.searchsorted(
        whole.right, np.where(lower < upper, np.nextafter(lower, np.inf), lower)
    )
    steps = np.where(upper < np.inf, np.searchsorted(whole.right, upper, "right") - first, 0)
    used = steps == 1
    counts = np.array(
        [np.bincount(first[used], (weights * x)[used], len(whole.right)) for x in owned]
    )
    if (steps > 1).any() or not counts.sum(0).all():
        return []
    rises = np.diff(whole.cdf) * counts / counts.sum(0)
    heights = np.cumsum(np.column_stack([before, rises]), 1).clip(max=1)
    name = whole.name.replace("Kaplan-Meier", "Aalen-Johansen").replace("data", "Aalen-Johansen")
    with np.errstate(divide="ignore"):
        hazards = -np.log1p(-heights)
    return [replace(whole, name=name, hazard=x, censored=whole.censored[:0]) for x in hazards]


def of_one_mode(sample: Observations, share: np.ndarray) -> Sample:
    """Returns the sample in which only each observation's `share` failed, and the rest ran on.

    A unit that failed within an interval by another mode had outlived this one at its start.
    """
    lower, upper, entry, weights, share = columns_in_use(
        sample, sample.lower, sample.upper, sample.entry, sample.weights, share
    )
    time = np.r_[lower, np.maximum(lower, entry)]
    ends, counts = np.r_[upper, np.full_like(upper, np.inf)], np.r_[share, 1 - share]
    entries = np.tile(entry, 2) if sample.truncated else None
    return Sample.interval(time, ends, counts * np.tile(weights, 2), entries)


def guessed_times(sample: Observations, share: np.ndarray) -> np.ndarray:
    """Returns the times at which a mode has only shares of failures. They get no point."""
    upper, share = columns_in_use(sample, sample.upper, share)
    return np.setdiff1d(upper[(share > 0) & (share < 1)], upper[share == 1])
