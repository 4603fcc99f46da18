"""A `Sample` from whatever users pass as data."""

from typing import Any

import numpy as np

from iwjax.data.sample import Sample, assemble
from iwjax.engine import pytrees
from iwjax.engine.precision import is_traced
from iwjax.errors import DataError


def as_sample(data: Any, event: Any = None, weights: Any = None, entry: Any = None) -> Sample:
    """A `Sample` from anything that `fit` takes, in the simplest kind that holds it."""
    if type(data).__name__ == "CensoredData" or isinstance(data, Sample):
        if event is not None or weights is not None or entry is not None:
            raise DataError("event, weights and entry go with an array; a Sample holds its own.")
        return _simplest(data if isinstance(data, Sample) else _from_scipy(data))
    return _simplest(assemble(data, event=event, weights=weights, entry=entry))


def _from_scipy(data: Any) -> Sample:
    # SciPy offers no public view of the four kinds.
    exact, left, right, between = data._uncensored, data._left, data._right, data._interval
    lower = np.concatenate([exact, np.zeros(len(left)), right, between[:, 0]])
    upper = np.concatenate([exact, left, np.full(len(right), np.inf), between[:, 1]])
    return assemble(lower, upper=upper)


def _simplest(sample: Sample) -> Sample:
    if sample.kind == "interval" and not is_traced(sample):
        running = (sample.upper == np.inf) & (sample.time > 0)
        if (sample.event | running).all():
            sample = pytrees.replace(sample, _event=sample.event, _upper=None)
    if sample.kind == "right" and not is_traced((sample._event, sample._weights)):
        dropped = np.asarray(sample._weights) == 0 if sample.weighted else False
        if (np.asarray(sample.event) | dropped).all():
            sample = pytrees.replace(sample, _event=None)
    if sample.truncated and not is_traced(sample._entry) and not np.any(sample._entry):
        sample = pytrees.replace(sample, _entry=None)
    return sample
