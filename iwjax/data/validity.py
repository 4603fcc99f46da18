"""What makes an observation invalid: one list of rules, for kernels and for error messages."""

import functools
import operator
from collections.abc import Iterator

import jax
import numpy as np

from iwjax.data.observations import Observations
from iwjax.engine.batch.gathering import to_host
from iwjax.engine.precision import Array, namespace
from iwjax.errors import DataError

IF_MISSING = (
    "to leave out what is missing, pass nan_policy='omit' with arrays, or mask it with "
    "np.ma.masked_invalid"
)


def faults(
    sample: Observations, floor: Array | float, closed: bool = False
) -> Iterator[tuple[Array, str]]:
    """Yields, for each rule, which observations break it and what to tell the user.

    Lifetimes must lie above `floor`, or at it if the support is `closed` there.
    """
    time = sample.time
    kept: Array | bool = True
    if sample.weighted:
        weights = sample.weights
        yield weights != weights, f"counts must be finite; {IF_MISSING}"
        yield (weights < 0) | (weights == np.inf), "counts must be finite and not negative"
        kept = weights != 0
    if sample.kind == "interval":
        unknown = (time != time) | (sample.upper != sample.upper)
        rule = "neither end may be nan or masked alone; write an open end as -inf or inf"
        yield kept & unknown, rule
        yield kept & (time > sample.upper), "lower must not exceed upper"
        infinite = (time == np.inf) | (sample.upper == -np.inf)
    else:
        yield kept & (time != time), f"values must be finite; {IF_MISSING}"
        infinite = abs(time) == np.inf
    yield kept & infinite, "values must be finite; censor a unit that never failed at its last age"

    too_low = time < floor if closed else time <= floor
    if sample.kind != "complete":
        # Survival to a time before `loc` is certain, and so harmless. But where lifetimes are
        # positive, a negative time is a mistake.
        negative = (time < -np.finfo(time.dtype).tiny) & (time > -np.inf) & (floor >= 0)
        too_low &= sample.event | negative
    yield kept & too_low, "values must be {above}"
    if sample.kind == "interval":
        yield kept & ~sample.event & (sample.upper <= floor), "upper bounds must be {above}"
    if sample._design is not None:
        known = namespace(sample).isfinite(sample._design.matrix).all(-1)
        yield kept & ~known, "covariates must be finite"
    if sample.truncated:
        entry = sample.entry
        yield kept & (entry != entry), f"entry times must be 0 or more; {IF_MISSING}"
        yield kept & (entry < 0), "entry times must be 0 or more"
        # In an interval that is open below, the entry time takes the place of the lower bound.
        from_entry = (time <= 0) & (sample.upper < np.inf) & (entry < sample.upper)
        yield kept & (entry > 0) & (entry > time) & ~from_entry, "entry must not come after exit"


def is_valid(sample: Observations, floor: Array | float, closed: bool = False) -> Array:
    """Returns whether one sample has units and breaks no rule, as a pure function."""
    offenders = (each for each, _ in faults(sample, floor, closed))
    return ~functools.reduce(operator.or_, offenders).any() & (sample.n > 0)


def check(
    sample: Observations, floor: float = 0.0, closed: bool = False, name: str = "loc"
) -> None:
    """Raises a `DataError` that names the first invalid observation of one concrete sample.

    `name` is the argument that sets `floor`, or "" if none does.
    """
    sample = jax.tree.map(to_host, sample)
    for offenders, rule in faults(sample, floor, closed):
        if offenders.any():
            index, others = int(offenders.argmax()), int(offenders.sum()) - 1
            more = f" (and {others:,} more like it)" if others else ""
            rule = rule.format(above=_above(float(floor), closed, name))
            raise DataError(f"At index {index}, {_show(sample, index)}{more}: {rule}.")
    if not sample.n > 0:
        cause = "every weight is 0, or every value missing" if sample.size else "it has no values"
        raise DataError(f"The sample is empty: {cause}.")


def _above(floor: float, closed: bool, name: str) -> str:
    if floor != 0:
        relation = "at least" if closed else "greater than"
        return f"{relation} the location, {floor:g}; give a lower {name}"
    if not name:
        return "positive"
    return (
        f"{'0 or more' if closed else 'positive'}. Enter a value below a detection limit as "
        f"left-censored; or if such values are real, give a {name} below them"
        f" (--{name.replace('_', '-')}), or for maxima use family 'gev'"
    )


def _show(sample: Observations, index: int) -> str:
    columns = {"value": sample.time}
    if sample.kind == "interval":
        columns = {"lower": sample.lower, "upper": sample.upper}
    if sample.weighted:
        columns["count"] = sample.weights
    if sample.truncated:
        columns["entry"] = sample.entry
    return ", ".join(f"{name} = {column[index]:.10g}" for name, column in columns.items())
