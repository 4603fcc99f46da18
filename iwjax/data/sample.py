"""`Sample`, which holds exact or censored lifetimes, and its assembly from users' columns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, cast

import numpy as np
import numpy.typing as npt

from iwjax.data import cause_column, validity
from iwjax.data.cause_column import Modes
from iwjax.data.columns import Runs, align, align_or_join, left_out, split_masks
from iwjax.data.design import Design
from iwjax.data.failure_modes import Causes
from iwjax.data.observations import Index, Kind, Observations, is_complete, with_causes
from iwjax.engine import pytrees
from iwjax.engine.precision import Array, Numbers, StandIn, is_jax, is_traced, namespace
from iwjax.errors import DataError
from iwjax.sampling.progressive import Progressive
from iwjax.sampling.scheme import Scheme

# Larger arrays are borrowed: copying a batch takes a good part of the time of fitting it.
COPIED_UP_TO = 2**20
_STATIC = ("scheme", "_drawn_n", "_causes")


@dataclass(frozen=True, eq=False, repr=False)
class Sample(Observations):
    """Lifetimes, exact or censored: one sample, or a batch along the leading axes. A pytree.

    Build one with `complete`, `right_censored`, `interval` or `progressive`.

    Attributes:
        time: Each observation's value, censoring time, or interval's lower end.
        scheme: The censoring scheme that produced the data, if it is known.

    >>> Sample.right_censored([3.0, 5.0, 9.0], event=[1, 1, 0])
    Sample(right-censored, n=3, events=2)
    """

    is_random: ClassVar[bool] = True

    time: Array
    _event: Array | None = None
    _upper: Array | None = None
    _weights: Array | None = None
    _entry: Array | None = None
    scheme: Scheme | None = None
    _design: Design | None = None
    _drawn_n: int | None = None
    _cause: Array | None = None
    _causes: Causes | None = None

    @staticmethod
    def complete(x: Numbers, weights: Numbers | None = None) -> Sample:
        """Returns the exact values `x`. `weights` are counts, and one of 0 drops its value."""
        return _checked(assemble(x, weights=weights))

    @staticmethod
    def right_censored(
        time: Numbers,
        event: Numbers,
        weights: Numbers | None = None,
        entry: Numbers | None = None,
        *,
        cause: Modes | None = None,
    ) -> Sample:
        """Returns a sample of failures, and of units that were still running.

        Args:
            time: The age at failure, or when last seen.
            event: 1 for a failure at `time`, and 0 for a unit still running then.
            weights: Counts.
            entry: The age at which each unit came under observation.
            cause: Each failure's mode, as a name or a number from 1. If it is missing or
                "unknown", the cause is not known.

        Returns:
            The sample.
        """
        _check_given(event, "event")
        return _checked(assemble(time, event=event, weights=weights, entry=entry, cause=cause))

    @staticmethod
    def interval(
        lower: Numbers,
        upper: Numbers,
        weights: Numbers | None = None,
        entry: Numbers | None = None,
        *,
        cause: Modes | None = None,
    ) -> Sample:
        """Returns a sample of failures that are known to lie in (lower, upper].

        Args:
            lower: -inf if left-censored. So is 0, unless the sample has a `lower` below 0.
            upper: `inf` if right-censored, and equal to `lower` if exact.
            weights, entry, cause: As for `right_censored`.

        Returns:
            The sample.
        """
        _check_given(upper, "upper")
        return _checked(assemble(lower, upper=upper, weights=weights, entry=entry, cause=cause))

    @staticmethod
    def progressive(time: Numbers, removals: Numbers) -> Sample:
        """Returns progressive Type II data: `removals[j]` survivors left at failure `time[j]`."""
        return _checked(_progressive(time, removals))

    def __array__(self, dtype: npt.DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if self.weighted or not is_complete(self):
            raise TypeError(
                "An array would lose the censoring or counts. They are in `sample.event` and "
                "`sample.weights`, beside `sample.time`."
            )
        return np.array(self.time, dtype, copy=copy)

    def __repr__(self) -> str:
        kind = "complete" if self.kind == "complete" else f"{self.kind}-censored"
        causes = f", causes={self.causes}" if self.causes else ""
        if self.batch_shape or is_traced(self):
            return f"Sample({kind}, shape={(*self.batch_shape, self.size)}{causes})"
        return f"Sample({kind}, n={self.n:.10g}, events={self.events:.10g}{causes})"


pytrees.register(Sample, static=_STATIC)


class RegressionSample(Sample):
    """A regression's `data` as users get them. The type tells that each unit had its own law."""


pytrees.register(RegressionSample, static=_STATIC)


def _padded_column(name: str) -> Array:
    return cast(Array, property(lambda self: getattr(self.padded, name)))


class UnevenSample(Sample, StandIn):
    """Samples that lie end to end in `flat`, where `runs` finds them.

    It stands for the batch that is padded to the longest, which is made only if its columns are
    asked for. `data.batches` works without it, on a few batches of like lengths.
    """

    flat: Sample
    runs: Runs

    time, _event, _upper = map(_padded_column, ("time", "_event", "_upper"))
    _weights, _entry, _cause = map(_padded_column, ("_weights", "_entry", "_cause"))

    def __init__(self, flat: Sample, runs: Runs) -> None:
        vars(self).update(flat=flat, runs=runs, _causes=flat._causes)

    @cached_property
    def padded(self) -> Sample:
        return self._gathered(self.runs)

    @cached_property
    def parts(self) -> list[Sample]:
        """Returns the batches of like lengths, whose rows are `runs.parts`."""
        return [self._gathered(self.runs[rows]) for rows in self.runs.parts]

    @property
    def kind(self) -> Kind:
        return self.flat.kind

    @property
    def weighted(self) -> bool:
        return True

    @property
    def truncated(self) -> bool:
        return self.flat.truncated

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.runs.lengths.shape

    @property
    def size(self) -> int:
        return int(self.runs.lengths.max())

    @property
    def n(self) -> Array:
        return self.runs.joined([part.n for part in self.parts])

    @property
    def events(self) -> Array:
        return self.runs.joined([part.events for part in self.parts])

    def __getitem__(self, index: Index) -> Sample:  # type: ignore[override]
        runs = self.runs[index]
        is_uneven = runs.lengths.ndim == 1 and len(runs.parts) > 1
        return UnevenSample(self.flat, runs) if is_uneven else self._gathered(runs)

    def _gathered(self, runs: Runs) -> Sample:
        columns = {"time": self.flat.time, "cause": self.flat._cause} | optional_columns(self.flat)
        padded = runs.padded({k: x for k, x in columns.items() if x is not None})
        return with_causes(_of_columns(padded), padded.get("cause"), self._causes)


pytrees.register_stand_in(UnevenSample, lambda sample: sample.padded)


def optional_columns(sample: Sample) -> dict[str, Array | None]:
    """Returns the columns beside the times, under the names that `assemble` takes."""
    return {name: getattr(sample, f"_{name}") for name in ("event", "upper", "weights", "entry")}


def assemble(time: object, *, omit_nan: bool = False, **others: object) -> Sample:
    """Returns a sample from users' columns, with its structure checked but not its times.

    Masked entries get a weight of 0, and with `omit_nan` so does `nan`.
    """
    first = "time" if others.get("upper") is None else "lower"
    others["cause"], labels = cause_column.numbered(others.get("cause"))
    plain, masks = split_masks({first: time, **others})
    columns, runs = align_or_join(plain | masks)
    if runs and (len(runs.parts) == 1 or is_jax(columns)):
        columns, runs = runs.padded(columns), None
    if masks or omit_nan:
        columns = left_out(columns, omit_nan)
    columns = {name: owned(array) for name, array in columns.items()}
    time, event = columns[first], columns.get("event")
    if event is not None and event.dtype != bool:
        flag = (event == 0) | (event == 1) | (columns.get("weights", 1) == 0)
        if not is_traced(flag) and flag.all():
            event = event == 1
        elif not is_traced(flag) and event.ndim == 1 and not runs:
            index = int(np.argmin(flag))
            advice = f"; {validity.IF_MISSING}" if np.isnan(event[index]) else ""
            raise DataError(
                f"At index {index}, event = {event[index]:g}: an event flag must be 1 or true "
                f"for a failure, and 0 or false for a censored time{advice}."
            )
        else:  # in a batch, that sample alone becomes invalid
            time, event = namespace(time, event).where(flag, time, np.nan), event == 1
    sample = _of_columns(columns | {"time": time} | ({} if event is None else {"event": event}))
    if "cause" in columns:
        sample = cause_column.attached(sample, columns["cause"], labels)
    return UnevenSample(sample, runs) if runs else sample


def _of_columns(columns: dict[str, Array]) -> Sample:
    event, upper, weights, entry = map(columns.get, ("event", "upper", "weights", "entry"))
    return Sample(columns["time"], event, upper, weights, entry)


def owned(array: Array) -> Array:
    """Returns a copy that the caller's later changes cannot reach, unless the array is large."""
    return array.copy() if isinstance(array, np.ndarray) and array.size <= COPIED_UP_TO else array


def _check_given(column: object, name: str) -> None:
    if column is None:
        raise DataError(f"{name} is None. For exact values use Sample.complete.")


def _checked(sample: Sample) -> Sample:
    """Returns the sample, checked if it is single. Only the fit knows how low a value may lie."""
    if not sample.batch_shape and not is_traced(sample):
        validity.check(sample, -np.inf)
    return sample


def _progressive(time: object, removals: object) -> Sample:
    """Returns progressive Type II data as counted rows, with the scheme if all samples share it."""
    if removals is None:
        raise DataError("removals is None. Pass the number withdrawn at each failure.")
    columns = align({"time": time, "removals": removals})
    time, removals = columns["time"], columns["removals"]
    xp = namespace(time, removals)
    present = columns.get("weights", np.ones(time.shape))
    falling = (xp.diff(time) < 0) & (present[..., 1:] > 0)
    scheme = None
    if not is_traced(removals) and removals.size and present.all():
        rows = np.asarray(removals).reshape(-1, time.shape[-1])
        if time.ndim == 1 or (rows == rows[0]).all():
            scheme = Progressive(rows[0].tolist())
    if time.ndim == 1 and not is_traced(time) and falling.any():
        index = int(np.argmax(falling)) + 1
        raise DataError(
            f"At index {index}, time = {time[index]:g} is below the one before it: progressive "
            "failure times must be in order, each with the removals made at it."
        )
    time = xp.where(falling.any(-1, keepdims=True), np.nan, time)
    event = np.concatenate([np.ones(time.shape, bool), np.zeros(time.shape, bool)], -1)
    weights = xp.concatenate([present, present * removals], -1)
    return Sample(xp.concatenate([time, time], -1), event, _weights=weights, scheme=scheme)
