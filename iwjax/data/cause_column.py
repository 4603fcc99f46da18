"""Users' `cause`, in any container that their times can have, as a sample's codes."""

from collections.abc import Sequence
from typing import TypeAlias, cast

import numpy as np

from iwjax.data.columns import is_ragged
from iwjax.data.failure_modes import UNKNOWN_CODE, Causes, coded, distinct
from iwjax.data.observations import Observed, with_causes
from iwjax.distributions.labels import MOST_COMPONENTS, Label
from iwjax.engine import pytrees
from iwjax.engine.batch.gathering import to_host
from iwjax.engine.precision import Array, Numbers, is_traced, namespace
from iwjax.errors import DataError

Modes: TypeAlias = Numbers | Sequence[Label | None] | Sequence[Sequence[Label | None]]


def numbered(cause: object) -> tuple[object, list[Label] | None]:
    """Returns numbers that can be aligned with the times, and the label of each number.

    Traced numbers are codes already, and have no labels.
    """
    if cause is None or (not isinstance(cause, list | tuple) and is_traced(cause)):
        return cause, None
    if isinstance(cause, str):
        raise DataError(
            f"cause is the one text {cause!r}. Pass the column, with a mode for each unit."
        )
    if not is_ragged(cause):
        return distinct(_as_array(cause))
    rows = list(map(_as_array, cast(Sequence[object], cause)))
    index, labels = distinct(np.ma.concatenate([row.astype(object) for row in rows]))
    return np.split(index, np.cumsum([len(row) for row in rows])[:-1]), labels


def _as_array(values: object) -> np.ndarray:
    """Returns an array in which a list's `nan` or 1 has not become text."""
    return np.array(values, object) if isinstance(values, list | tuple) else np.asanyarray(values)


def attached(sample: Observed, numbers: Array, labels: list[Label] | None) -> Observed:
    """Returns the sample with the causes from `numbered`. Without flags, they mark the failures."""
    is_marked = sample.kind != "complete"
    if labels is None:
        xp = namespace(numbers)
        valid = (numbers % 1 == 0) & (numbers >= UNKNOWN_CODE) & (numbers <= MOST_COMPONENTS)
        time = xp.where(valid | (numbers != numbers), sample.time, np.nan)
        sample, codes = (
            pytrees.replace(sample, time=time),
            xp.where(valid, numbers, 0).astype(np.int8),
        )
        causes = Causes((), all_known=False)
    else:
        flags = sample.upper < np.inf if sample.kind == "interval" else sample._event
        failed = None if flags is None or is_traced(flags) else to_host(flags)
        is_plain = not sample.weighted or is_traced(sample.weights)
        kept = True if is_plain else to_host(sample.weights) != 0
        codes, names = coded(to_host(numbers).astype(np.int8, copy=False), labels, failed, kept)
        unknown = codes < 0 if failed is None else failed & (codes <= 0)
        causes = Causes(
            names, not is_traced(flags) and not (unknown.any() and (unknown & kept).any())
        )
    sample = sample if is_marked else pytrees.replace(sample, _event=codes != 0)
    # With no known cause at all, these are data whose causes were never recorded.
    return with_causes(sample, codes, causes) if causes.labels or labels is None else sample
