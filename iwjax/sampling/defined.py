"""A sampling design that a user wrote: a function that draws a sample, and any likelihood."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations, Observed, drawn_n, given_weights, records_causes
from iwjax.data.sample import Sample, optional_columns
from iwjax.distributions import Distribution
from iwjax.distributions.parameters import example_dist
from iwjax.engine import pytrees
from iwjax.engine.batch.gathering import summary
from iwjax.engine.compile.kernels import UserCode
from iwjax.engine.compile.snapshots import UNTRACEABLE, Snapshot, not_compiled
from iwjax.engine.numerics.random import Stream
from iwjax.engine.numerics.sorting import with_sorts_in_lanes
from iwjax.engine.precision import Array, ArrayLike, is_traced, unify
from iwjax.errors import DataError, warn
from iwjax.sampling import rehearsals
from iwjax.sampling.rehearsals import Rehearsal
from iwjax.sampling.scheme import Columns, Scheme

Draw = Callable[[Distribution, int, Array], Sample]
Loglik = Callable[[Distribution, Sample], ArrayLike]

_KINDS = ("complete", "right", "interval")  # each can hold the data of those before it
_LAY_OUT = "Lay the data out as iwjax.draw(dist, {n}, censoring=scheme) does."


@dataclass(frozen=True, repr=False)
class DefinedScheme(Scheme, UserCode):
    """A scheme from `define_scheme`. It is rehearsed when it first meets a family and an n."""

    own_rows = takes_plain_n = True
    only_right_censors = follows_shifts = False

    name: str  # type: ignore[misc]
    _draw: Snapshot[Columns]
    _loglik: Snapshot[ArrayLike] | None
    _passed: dict[tuple[type[Distribution], int, str], Rehearsal] = field(
        default_factory=dict, compare=False
    )

    @classmethod
    def of(cls, name: str, draw: Draw, loglik: Loglik | None) -> DefinedScheme:
        """Returns the scheme of these functions, with the values that they close over now."""
        if not callable(draw):
            raise DataError(f"draw must be a function of (dist, n, key), not {draw!r}.")
        if loglik is not None and not callable(loglik):
            raise DataError(f"loglik must be a function of (dist, sample), not {loglik!r}.")
        drawing = Snapshot(partial(_columns, draw), f"The draw of {name}")
        return cls(name, drawing, loglik and Snapshot(loglik, f"The loglik of {name}"))

    def __repr__(self) -> str:
        return f"Scheme({self.name!r})"

    @property
    def text(self) -> str:
        return self.name

    @property
    def settings(self) -> dict[str, object]:
        return {}

    @property
    def has_usual_likelihood(self) -> bool:
        return self._loglik is None

    @property
    def may_bar_members(self) -> bool:
        return self._loglik is not None

    @property
    def pads(self) -> bool:
        return self._loglik is None  # a user's may not heed the weights

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Columns:
        with _blamed(f"The draw of {self.name}, with n = {size},"):
            columns = with_sorts_in_lanes(self._draw, dist, _Plain(size), stream)
        return unify(columns, jnp, dist.loc.dtype)

    def loglik_terms(self, dist: Distribution, sample: Observations) -> Array:
        """Returns the user's terms, or equal shares of the user's total."""
        if self._loglik is None:
            return super().loglik_terms(dist, sample)
        with _blamed(f"The loglik of {self.name}"):
            bare = pytrees.replace(sample, scheme=None, _drawn_n=None)
            value = jnp.asarray(self._loglik(dist, bare), sample.time.dtype)
        if value.shape not in ((), (sample.size,)):
            raise DataError(
                f"The loglik of {self.name} must return one number, or a term for each of the "
                f"sample's {sample.size} rows, and not an array of shape {value.shape}."
            )
        return value if value.shape else jnp.full(sample.size, value / sample.n)

    def size_for(self, sample: Observations) -> int:
        if (n := drawn_n(sample)) is None:
            raise DataError(
                f"The draw of {self.name} needs n as a plain number, which traced weights cannot "
                "give. Close over the weights, or pass a sample from iwjax.draw."
            )
        return n

    def check_draws(self, dist: Distribution, n: int) -> None:
        self._rehearsed(dist, n)

    def check_truth(self, dist: Distribution, n: int) -> None:
        self._rehearsed(dist, n, repr(dist))

    def check_fit(self, dist: Distribution, sample: Observations) -> None:
        """Warns if draws from the fitted `dist` are faulty, or unlike the `sample`."""
        try:
            drawn = rehearsals.rehearse(self, dist, self.size_for(sample))
        except DataError as error:
            warn(str(error))
            return
        if drawn.units[0] == drawn.units[1]:
            what, count, (fewest, most) = "failures", float(sample.events), drawn.failures
        elif np.all(sample.weights > 0):
            what, count, (fewest, most) = "units", float(sample.n), drawn.units
        else:  # a likelihood of the rows that were seen need not account for their number
            return
        if abs(count - (fewest + most) / 2) > 0.75 * (most - fewest):
            warn(
                f"These data have {count:g} {what}, but {self.name} draws {_span(fewest, most)} "
                "from their fit. So the estimate or its resamples are wrong. "
                f"{_LAY_OUT.format(n='n')} Give a row that was not seen a weight of 0."
            )

    def attached_to(self, sample: Observed, family: type[Distribution]) -> Observed:
        """Returns the data with this scheme, and with the n at which it draws samples like them."""
        if sample.scheme == self:  # type: ignore[attr-defined]
            return sample
        if is_traced(given_weights(sample)) or not sample.time.size:
            return super().attached_to(sample, family)
        n = self._find_n(sample, example_dist(family, _typical_size(sample.time)))
        return pytrees.replace(sample, scheme=self, _drawn_n=n)

    def _rehearsed(self, dist: Distribution, n: int, member: str = "") -> Rehearsal:
        """Returns what the draws are like, and raises or warns if they are faulty.

        One rehearsal serves the whole family, unless a `member` is named.
        """
        if (key := (type(dist), n, member)) not in self._passed:
            self._passed[key] = found = rehearsals.rehearse(self, dist, n)
            if found.warning:
                warn(found.warning)
        return self._passed[key]

    def _find_n(self, sample: Observations, dist: Distribution) -> int:
        """Returns the n whose draws have the data's units, or their rows if the units vary."""
        weights = sample.weights if sample.weighted else np.ones(sample.size)
        fewest, most, counted = summary(_range_of_units, weights)
        tried, errors = [int(fewest), sample.size], []
        for n in tried:
            try:
                drawn = self._rehearsed(dist, max(n, 1))
            except rehearsals.CannotDraw as error:
                errors.append(error)
                continue
            low, high = drawn.units
            if drawn.like.size == sample.size if low < high else fewest == most == high:
                self._check_columns(sample, bool(counted), drawn.like, n)
                return n
            if len(tried) == 2 and high:  # as when n counts cycles or groups
                tried.append(round(n * most / high))
        if len(errors) == len(tried):
            raise errors[0]
        raise DataError(
            f"These data have {_span(fewest, most)} units in {sample.size} rows, and no n was "
            f"found at which {self.name} draws such samples. A batch's samples must all have the "
            "same n."
        )

    def _check_columns(self, sample: Observations, counted: bool, drawn: Sample, n: int) -> None:
        """Raises if the data's columns are not the draws', or a user's likelihood may miss some."""
        own, kinds = not self.has_usual_likelihood, (sample.kind, drawn.kind)
        faults = {
            f"are {sample.kind}-censored": _KINDS.index(kinds[0]) > _KINDS.index(kinds[1]),
            "have delayed entry": sample.truncated and not drawn.truncated,
            "have no entry times": drawn.truncated and not sample.truncated,
            "have counts or missing values": own and counted and not drawn.weighted,
            f"have {sample.size} rows": own and sample.size != drawn.size,
        }
        for fault in filter(faults.get, faults):
            raise DataError(
                f"These data {fault}, unlike those of {self.name}. {_LAY_OUT.format(n=n)}"
            )


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Plain:
    """A number that stays one when the function that takes it is traced."""

    n: int


def _columns(draw: Draw, dist: Distribution, size: _Plain, stream: Stream) -> Columns:
    """Returns the columns of the one sample that a user's function draws."""
    sample = draw(dist, size.n, stream.key())
    if not isinstance(sample, Sample) or sample.batch_shape:
        got = f"a batch of shape {sample.batch_shape}" if isinstance(sample, Sample) else None
        raise TypeError(
            f"it returned {got or f'a {type(sample).__name__}'}, and not one iwjax.Sample, such as "
            "Sample.complete(x) or Sample.right_censored(time, event)"
        )
    if records_causes(sample):
        raise TypeError("it returned causes, which are drawn after the times; leave them out")
    return Columns(sample.time, **optional_columns(sample))


@contextmanager
def _blamed(what: str) -> Iterator[None]:
    """Turns an error in a user's function into a `DataError` that names the function."""
    try:
        yield
    except UNTRACEABLE as error:
        raise rehearsals.CannotDraw(not_compiled(what, error)) from error
    except Exception as error:  # a user's function may fail in any way
        raise rehearsals.CannotDraw(f"{what} failed: {str(error).rstrip('.')}.") from error


def _span(fewest: float, most: float) -> str:
    return f"{most:g}" if fewest == most else f"from {fewest:g} to {most:g}"


def _range_of_units(weights: Array) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
    units = weights.sum(-1)
    return units.min(), units.max(), (weights != 1).any()


def _typical_size(time: Array) -> float:
    """Returns a time of the order of the first sample's, or 1 if there is none to be read."""
    if is_traced(time):
        return 1.0
    first = abs(summary(lambda x: x.reshape(-1, x.shape[-1])[0], time))
    usable = first[(first > 0) & (first < np.inf)]
    return float(np.median(usable)) if usable.size else 1.0
