"""What makes an observation invalid: one list of rules, for kernels and for error messages."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
import numpy as np

from iwjax.engine.precision import Array
from iwjax.errors import DataError

if TYPE_CHECKING:
    from iwjax.data.sample import Sample


def faults(sample: "Sample", floor: Array) -> Iterator[tuple[Array, str]]:
    """Each rule's offenders, and what to tell the user. Lifetimes must lie above `floor`."""
    time, kept = sample.time, True
    if sample.weighted:
        weights = sample.weights
        yield ~((weights >= 0) & (weights < np.inf)), "counts must be finite and not negative"
        kept = weights != 0
    yield kept & ~(abs(time) < np.inf), "values must be finite; remove it, or give it a weight of 0"
    too_low = time <= floor
    if sample.kind != "complete":
        # Survival to a time before a known `loc` is certain, and so harmless.
        early = time <= 0 if sample.kind == "right" else time < 0
        too_low &= sample.event | early
    yield kept & too_low, "values must be {above}"
    if sample.kind == "interval":
        yield kept & ~(time <= sample.upper), "lower must not exceed upper, and neither may be nan"
        yield kept & (sample.upper <= floor), "upper bounds must be {above}"
    if sample.truncated:
        entry = sample.entry
        yield kept & ~(entry >= 0), "entry times must be 0 or more"
        # In an interval with lower = 0, the entry time takes the place of the lower bound.
        late = (entry > time) & ((time > 0) | (entry >= sample.upper))
        yield kept & late, "entry must not come after exit"


def is_valid(sample: "Sample", floor: Array) -> Array:
    """For one sample, in a kernel."""
    offending = False
    for offenders, _ in faults(sample, floor):
        offending |= offenders
    return ~offending.any() & (sample.n > 0)  # type: ignore[attr-defined]


def check(sample: "Sample", floor: float = 0.0) -> None:
    """Raise a `DataError` that names the first invalid observation of one concrete sample."""
    sample = jax.tree.map(np.asarray, sample)
    above = f"greater than the location, {floor:g}"
    if floor == 0:
        above = "positive; enter a value below a detection limit as left-censored"
    for offenders, rule in faults(sample, floor):
        if offenders.any():
            index, others = int(offenders.argmax()), int(offenders.sum()) - 1
            more = f" (and {others:,} more like it)" if others else ""
            shown = _show(sample, index)
            raise DataError(f"At index {index}, {shown}{more}: {rule.format(above=above)}.")
    if not sample.n > 0:
        cause = "every weight is 0" if sample.size else "it has no values"
        raise DataError(f"The sample is empty: {cause}.")


def _show(sample: "Sample", index: int) -> str:
    columns = {"value": sample.time}
    if sample.kind == "interval":
        columns = {"lower": sample.lower, "upper": sample.upper}
    if sample.weighted:
        columns["count"] = sample.weights
    if sample.truncated:
        columns["entry"] = sample.entry
    return ", ".join(f"{name} = {column[index]:.10g}" for name, column in columns.items())
