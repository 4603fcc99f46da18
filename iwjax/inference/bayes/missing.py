"""Telling the user which summaries of a proper posterior are nan, and why."""

import numpy as np

from iwjax.errors import warn
from iwjax.inference.bayes.values import Moment
from iwjax.inference.quantities import Quantities

NO_VALUE = "the function is nan on a part of the posterior"


def why_undefined(moment: Moment) -> str:
    """The causes for which a loss can have no estimate."""
    if moment.needs_positive:
        return "the general entropy loss needs a quantity that is positive throughout the posterior"
    return (
        f"the mean diverges both upwards and downwards, or {NO_VALUE}"
        if moment.is_mean
        else NO_VALUE
    )


def warn_of_nan(quantities: Quantities, missing: np.ndarray, what: str, why: str) -> None:
    """Warn once if `what` is `missing` for any sample and quantity, which are its axes."""
    if missing.any():
        names = [repr(name) for name, each in quantities.by_name(missing).items() if each.any()]
        count, rows = missing.any(-1).sum(), len(missing)
        where = f" in {count:,} of {rows:,} samples" if rows > 1 else ""
        warn(f"{what} of {', '.join(names)} is nan{where}: {why}.")
