"""Times with weights along the last axis: what a `Sample` and a `Curve` have in common."""

from __future__ import annotations

from typing import ClassVar, Literal, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from iwjax.data.design import Design
from iwjax.data.failure_modes import UNKNOWN_CODE, Causes
from iwjax.distributions.base import Index as Index
from iwjax.distributions.labels import Label, place_of
from iwjax.engine import pytrees
from iwjax.engine.batch.gathering import indexed
from iwjax.engine.precision import Array, ArrayLike, namespace
from iwjax.errors import DataError

Kind = Literal["complete", "right", "interval"]

T = TypeVar("T")
Observed = TypeVar("Observed", bound="Observations")


class Observations:
    """A pytree of columns. Unused ones are None, so each kind of data gets the leanest kernel."""

    is_random: ClassVar[bool]  # whether the times were drawn, and so have a likelihood

    time: Array
    _event: Array | None = None
    _upper: Array | None = None
    _weights: Array | None = None
    _entry: Array | None = None
    _design: Design | None = None
    _drawn_n: int | None = None  # the n at which a user's scheme draws such a sample
    _cause: Array | None = None  # a failure's code; below 1 if its cause is not known
    _causes: Causes | None = None

    @property
    def kind(self) -> Kind:
        """Returns "complete", or how the data are censored: "right" or "interval"."""
        if self._upper is not None:
            return "interval"
        return "complete" if self._event is None else "right"

    @property
    def weighted(self) -> bool:
        """Returns whether weights were given."""
        return self._weights is not None

    @property
    def truncated(self) -> bool:
        """Returns whether entry times were given."""
        return self._entry is not None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """Returns the shape of the axes before the last."""
        return self.time.shape[:-1]

    @property
    def size(self) -> int:
        """Returns the length of the last axis; `n` is the number of units."""
        return self.time.shape[-1]

    @property
    def event(self) -> Array:
        """Returns whether each observation is an exact failure time."""
        if self._upper is not None:
            return self.time == self._upper
        return self._filled(True, bool) if self._event is None else self._event

    @property
    def lower(self) -> Array:
        """Returns the earliest time at which each unit can have failed."""
        return self.time

    @property
    def upper(self) -> Array:
        """Returns the latest time at which each unit can have failed: `inf` if it has not."""
        if self.kind == "right":
            return namespace(self).where(self._event, self.time, np.inf)
        return self.time if self._upper is None else self._upper

    @property
    def weights(self) -> Array:
        """Returns each observation's count."""
        return self._filled(1, self.time.dtype) if self._weights is None else self._weights

    @property
    def entry(self) -> Array:
        """Returns the age at which each unit came under observation."""
        return self._filled(0, self.time.dtype) if self._entry is None else self._entry

    @property
    def causes(self) -> tuple[Label, ...]:
        """Returns the labels of the recorded causes of failure, which `cause` counts from 1."""
        return () if self._causes is None else self._causes.labels

    @property
    def cause(self) -> Array:
        """Returns each observation's code: 0 if running, -1 if unknown, or else from 1 on."""
        xp, code = namespace(self), 0 if self._cause is None else self._cause
        return (self.upper < np.inf) * xp.where(code > 0, code, UNKNOWN_CODE).astype(np.int8)

    @property
    def n(self) -> Array:
        """Returns the number of units in each sample: the sum of its counts."""
        if self._weights is not None:
            return self._weights.sum(-1)
        return namespace(self).full(self.batch_shape, self.size, self.time.dtype)[()]

    @property
    def events(self) -> Array:
        """Returns the number of units known to have failed: all but the right-censored."""
        return self.total((self.upper < np.inf).astype(self.time.dtype))

    def total(self, terms: Array) -> Array:
        """Returns the sum of `terms`, one for each observation, weighted by the counts."""
        return self.counted(terms).sum(-1)

    def counted(self, terms: Array) -> Array:
        """Returns `terms`, one for each observation, times the counts. A count of 0 gives 0."""
        return terms if self._weights is None else self._weights * self.keep(terms, 0)

    def keep(self, values: Array, otherwise: ArrayLike) -> Array:
        """Returns `values`, with `otherwise` in place of those that a weight of 0 drops."""
        if self._weights is None:
            return values
        return namespace(self, values).where(self._weights != 0, values, otherwise)

    def with_weights(self, weights: Array | None) -> Self:
        """Returns the same observations with other `weights`, which are not checked."""
        return pytrees.replace(self, _weights=weights)

    def _filled(self, value: int, dtype: npt.DTypeLike) -> Array:
        xp = namespace(self)
        return xp.broadcast_to(xp.asarray(value, dtype), self.time.shape)

    def __getitem__(self, index: Index) -> Self:
        """Returns the samples of a batch that `index` selects."""
        if not self.batch_shape:
            raise TypeError("Only a batch can be indexed. One sample's values are `sample.time`.")
        return picked(self, len(self.batch_shape), index)


def picked(tree: T, axes: int, index: Index) -> T:
    """Returns the tree with each leaf indexed by `index` along its first `axes` axes."""
    at = index if isinstance(index, tuple) else (index,)
    return jax.tree.map(lambda x: indexed(x, (*at, *[slice(None)] * (x.ndim - axes))), tree)


def design_or_none(data: Observations) -> Design | None:
    return data._design


def design_of(data: Observations) -> Design:
    """Returns the design of a regression's data."""
    assert data._design is not None
    return data._design


def has_errors(data: Observations) -> bool:
    """Returns whether the data have covariates whose measurement errors are allowed for."""
    return data._design is not None and data._design.errors is not None


def error_covariance(sample: Observations) -> Array:
    """Returns the covariance of the errors in one sample's covariates: the mean of its rows'."""
    errors = design_of(sample).errors
    assert errors is not None
    return sample.total(errors.T).T / sample.n


def with_design(data: Observed, design: Design | None) -> Observed:
    """Returns the same observations with a regression's `design`, or with none."""
    return data if design is data._design else pytrees.replace(data, _design=design)


def given_weights(data: Observations) -> Array | None:
    """Returns the weights, or None if none were given, which spares a kernel the products."""
    return data._weights


def drawn_n(data: Observations) -> int | None:
    """Returns the n at which a user's scheme draws samples like these, if it is known."""
    return data._drawn_n


def typical_time(sample: Observations) -> Array:
    """Returns the largest finite time: a harmless stand-in for a value that is masked."""
    times = sample.time
    if sample.kind == "interval":
        times = jnp.where(sample.upper < jnp.inf, sample.upper, times)
    return jax.lax.stop_gradient(sample.keep(times, -jnp.inf).max(0))


def at_most_right_censored(data: Observations) -> bool:
    """Returns whether the data have no intervals and no delayed entry."""
    return data.kind != "interval" and not data.truncated


def is_complete(data: Observations) -> bool:
    """Returns whether the data have no censoring and no delayed entry."""
    return data.kind == "complete" and not data.truncated


def open_below(data: Observations) -> Array:
    """Returns whether each observation is left-censored, and so has no lower bound."""
    if data._upper is None:
        return data._filled(False, bool)
    signed = (data.keep(data.time, 0) < 0).any(-1, keepdims=True)
    from_zero = (data.time == 0) & ~signed & (data._upper > 0) & (data._upper < np.inf)
    return from_zero | (data.time == -np.inf)


def records_causes(data: Observations) -> bool:
    """Returns whether the data have a column of causes of failure."""
    return data._causes is not None


def all_causes_known(data: Observations) -> bool:
    """Returns whether it is certain that each failure has its cause recorded."""
    return data._causes is not None and data._causes.all_known


def with_causes(data: Observed, codes: Array | None, causes: Causes | None) -> Observed:
    """Returns the same observations with these codes of causes, or with none."""
    unchanged = codes is data._cause and causes == data._causes
    return data if unchanged else pytrees.replace(data, _cause=codes, _causes=causes)


def cause_places(data: Observations, labels: tuple[Label, ...]) -> list[int]:
    """Returns for each of the data's causes its place from 0 among a family's `labels`."""
    places = []
    for label in data.causes:
        if (place := place_of(label, labels)) is None:
            raise DataError(
                f"The data have the cause {label!r}, and the family has only "
                f"{', '.join(map(repr, labels))}. Name each cause of the data in competing(...), "
                "or give one family for them all."
            )
        places.append(place)
    return places


def cause_among(data: Observations, labels: tuple[Label, ...]) -> Array:
    """Returns `data.cause`, with the codes from 1 on counting a family's `labels`."""
    code = recounted = data.cause
    for own, place in enumerate(cause_places(data, labels), 1):
        if own != place + 1:
            recounted = namespace(code).where(code == own, place + 1, recounted)
    return recounted


def censored_unless(data: Observed, failed: Array) -> Observed:
    """Returns the data without causes, and with the other failures censored when last seen working.

    Those are the data of one cause, if `failed` marks its failures.
    """
    data = with_causes(data, None, None)
    if data.kind == "interval":
        return pytrees.replace(data, _upper=namespace(data).where(failed, data.upper, np.inf))
    return pytrees.replace(data, _event=failed)
