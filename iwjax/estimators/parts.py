"""The estimation of an uneven batch, as one for each of its parts."""

import weakref
from collections.abc import Callable
from typing import TypeVar

from iwjax.data.sample import UnevenSample
from iwjax.data.uneven import joined_like, split_like
from iwjax.estimators.estimation import Estimation

T = TypeVar("T")

# Kept, since what has been computed of an estimation is remembered by its identity.
_PARTS: weakref.WeakKeyDictionary[Estimation, list[Estimation]] = weakref.WeakKeyDictionary()


def estimations_in(whole: Estimation) -> list[Estimation]:
    """Return an estimation for each part of an uneven batch, and any other as its only part."""
    if not isinstance(whole.data, UnevenSample):
        return [whole]
    if whole not in _PARTS:
        rests = split_like(whole.data, (whole.known, whole.estimate))
        pairs = zip(whole.data.parts, rests, strict=True)
        _PARTS[whole] = [Estimation(whole.estimator, part, *rest) for part, rest in pairs]
    return _PARTS[whole]


def in_parts(whole: Estimation, function: Callable[..., T], *others: object) -> T:
    """Return `function(whole, *others)`, computed a part at a time if the batch is uneven."""
    return joined_like(whole.data, [function(part, *others) for part in estimations_in(whole)])
