"""Observed lifetimes, exact or censored: one sample, or a batch along the leading axes."""

from dataclasses import dataclass
from typing import Any, Literal

import jax
import numpy as np

from iwjax.data import missing, validity
from iwjax.data.columns import align
from iwjax.engine import pytrees
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.errors import DataError

Kind = Literal["complete", "right", "interval"]

# Larger arrays are borrowed: copying a batch takes a good part of the time of fitting it.
COPIED_UP_TO = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """Build one with `complete`, `right_censored`, `interval` or `progressive`.

    The last axis holds the observations. A column that was not given is stored as None, so each
    kind of data compiles to its own, leanest code.
    """

    time: Array  # the value, the censoring time, or an interval's lower bound
    _event: Array = None
    _upper: Array = None
    _weights: Array = None
    _entry: Array = None
    scheme: Any = None  # the censoring scheme that produced the data, if known

    @staticmethod
    def complete(x: Any, weights: Any = None) -> "Sample":
        """Exact values. `weights` are counts, and a weight of 0 drops its value."""
        return _checked(assemble(x, weights=weights))

    @staticmethod
    def right_censored(time: Any, event: Any, weights: Any = None, entry: Any = None) -> "Sample":
        """`event` is 1 for a failure at `time`, and 0 for a unit still running then."""
        return _checked(assemble(time, event=_given(event, "event"), weights=weights, entry=entry))

    @staticmethod
    def interval(lower: Any, upper: Any, weights: Any = None, entry: Any = None) -> "Sample":
        """Failures in (lower, upper]. Equal: exact; from -inf: left-censored; to inf: right.

        A `lower` of 0 is an open end too, unless the sample has a `lower` below 0.
        """
        return _checked(assemble(lower, upper=_given(upper, "upper"), weights=weights, entry=entry))

    @staticmethod
    def progressive(time: Any, removals: Any) -> "Sample":
        """Progressive Type II: at the j-th failure, `removals[j]` survivors were withdrawn."""
        from iwjax.data.progressive import progressive_sample

        return _checked(progressive_sample(time, removals))

    @property
    def kind(self) -> Kind:
        if self._upper is not None:
            return "interval"
        return "complete" if self._event is None else "right"

    @property
    def weighted(self) -> bool:
        return self._weights is not None

    @property
    def truncated(self) -> bool:
        return self._entry is not None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.time.shape[:-1]

    @property
    def size(self) -> int:
        """The length of the last axis; `n` is the number of units."""
        return self.time.shape[-1]

    @property
    def event(self) -> Array:
        """Whether each observation is an exact failure time."""
        if self.kind == "interval":
            return self.time == self._upper
        return self._filled(True, bool) if self._event is None else self._event

    @property
    def lower(self) -> Array:
        return self.time

    @property
    def upper(self) -> Array:
        if self.kind == "right":
            return namespace(self).where(self._event, self.time, np.inf)
        return self.time if self._upper is None else self._upper

    @property
    def _open_below(self) -> Array:
        """Whether each observation is left-censored: a failure at any time up to its upper end."""
        if self.kind != "interval":
            return self._filled(False, bool)
        signed = (self.keep(self.time, 0) < 0).any(-1, keepdims=True)
        from_zero = (self.time == 0) & ~signed & (self._upper > 0) & (self._upper < np.inf)
        return from_zero | (self.time == -np.inf)

    @property
    def weights(self) -> Array:
        return self._weights if self.weighted else self._filled(1, self.time.dtype)

    @property
    def entry(self) -> Array:
        return self._entry if self.truncated else self._filled(0, self.time.dtype)

    @property
    def n(self) -> Array:
        """The number of units in each sample: the sum of its counts."""
        if self.weighted:
            return self._weights.sum(-1)
        return namespace(self).full(self.batch_shape, self.size, self.time.dtype)[()]

    @property
    def events(self) -> Array:
        """The number of units known to have failed: all but the right-censored."""
        return self.total((self.upper < np.inf).astype(self.time.dtype))

    def total(self, terms: Array) -> Array:
        """The sum of one term for each observation, by its count."""
        if not self.weighted:
            return terms.sum(-1)
        return (self._weights * self.keep(terms, 0)).sum(-1)

    def keep(self, values: Array, otherwise: Array) -> Array:
        """`values`, with `otherwise` in place of those that a weight of 0 drops."""
        if not self.weighted:
            return values
        return namespace(self, values).where(self._weights != 0, values, otherwise)

    def with_weights(self, weights: Array) -> "Sample":
        return pytrees.replace(self, _weights=weights)

    def _filled(self, value: Any, dtype: Any) -> Array:
        xp = namespace(self)
        return xp.broadcast_to(xp.asarray(value, dtype), self.time.shape)

    def __getitem__(self, index: Any) -> "Sample":
        """Some samples of a batch."""
        if not self.batch_shape:
            raise TypeError("Only a batch can be indexed. One sample's values are `sample.time`.")
        index = index if isinstance(index, tuple) else (index,)
        return jax.tree.map(lambda leaf: leaf[(*index, slice(None))], self)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if self.kind != "complete" or self.weighted or self.truncated:
            raise TypeError(
                "An array would lose the censoring or counts. They are in `sample.event` and "
                "`sample.weights`, beside `sample.time`."
            )
        return np.array(self.time, dtype, copy=copy)

    def __repr__(self) -> str:
        kind = "complete" if self.kind == "complete" else f"{self.kind}-censored"
        if self.batch_shape or is_traced(self):
            return f"Sample({kind}, shape={self.time.shape})"
        return f"Sample({kind}, n={self.n:.10g}, events={self.events:.10g})"


pytrees.register(Sample, static=("scheme",))


def assemble(time: Any, *, omit_nan: bool = False, **others: Any) -> Sample:
    """A sample from users' columns, with its structure checked but not its times.

    Masked entries get a weight of 0, and with `omit_nan` so does `nan`.
    """
    first = "time" if others.get("upper") is None else "lower"
    if time is None:
        raise DataError("The data are None. Pass an array of observed times.")
    plain, masks = missing.split_masks({first: time, **others})
    columns = align(plain | masks)
    if masks or omit_nan:
        columns = missing.left_out(columns, omit_nan)
    columns = {name: owned(array) for name, array in columns.items()}
    time, event = columns[first], columns.get("event")
    if event is not None and event.dtype != bool:
        flag = (event == 0) | (event == 1) | (columns.get("weights", 1) == 0)
        if not is_traced(event) and flag.all():
            event = event == 1
        elif not is_traced(event) and event.ndim == 1:
            index = int(np.argmin(flag))
            advice = f"; {validity.IF_MISSING}" if np.isnan(event[index]) else ""
            raise DataError(
                f"At index {index}, event = {event[index]:g}: an event flag must be 1 or true "
                f"for a failure, and 0 or false for a censored time{advice}."
            )
        else:  # in a batch, that sample alone becomes invalid
            time, event = namespace(time, event).where(flag, time, np.nan), event == 1
    return Sample(time, event, columns.get("upper"), columns.get("weights"), columns.get("entry"))


def owned(array: Array) -> Array:
    """A copy, so that later changes to the caller's array cannot reach a fit."""
    return array.copy() if isinstance(array, np.ndarray) and array.size <= COPIED_UP_TO else array


def _given(column: Any, name: str) -> Any:
    if column is None:
        raise DataError(f"{name} is None. For exact values use Sample.complete.")
    return column


def _checked(sample: Sample) -> Sample:
    """How low a value may lie depends on the model, so the fit checks that."""
    if not sample.batch_shape and not is_traced(sample):
        validity.check(sample, -np.inf)
    return sample
