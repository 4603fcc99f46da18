"""A batch with its prior: integrating each sample as finely as it needs, in bounded memory."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.batches import by_parts, padded
from iwjax.data.sample import Sample, UnevenSample
from iwjax.engine import devices, precision, progress
from iwjax.engine.batch.batching import map_rows, repeat, reshape, take
from iwjax.engine.compile.kernels import UserCode, bind
from iwjax.engine.precision import Array, Numbers, as_floats, eagerly, is_jax, needs_x64, unify
from iwjax.errors import DataError
from iwjax.estimators.estimate import Outcome
from iwjax.inference.bayes.adaptive_grid import Integral, integrate
from iwjax.inference.bayes.base_prior import Prior
from iwjax.inference.bayes.integrands import check_objective, rows_factorise
from iwjax.inference.bayes.priors import PriorLike, as_prior
from iwjax.inference.bayes.transport import Transport, tabulate

T = TypeVar("T")

TARGET_ERROR = 2e-5  # in a probability or relative to a moment; a grid is refined until it is met
LARGEST_ERROR = 1e-4  # with a larger one, the finest grid has failed
_FINEST = 2
_BRIEF_UP_TO = 256  # observations
_BLOCK = 1024  # samples at a time, which bounds the memory
_KEPT = 2**12  # the grids of a larger batch are made anew for each summary, and not held
_WIDTH, _ALONE = 2**9, 2**14  # widths for `map_rows` that make chunks of 32, and of one


@dataclass(frozen=True, eq=False)
class FlatBatch:
    """Samples with their prior. The arrays are NumPy float64, with the batch as one axis."""

    sample: Sample
    prior: Prior
    batch_shape: tuple[int, ...]
    jax_precision: tuple[np.dtype, bool] | None  # for JAX input: its type, and whether x64 was on

    @classmethod
    def flatten(cls, sample: Sample, prior: Prior) -> "FlatBatch":
        batch, given = sample.batch_shape, (precision.float_type(sample), needs_x64(sample))
        jax_precision = given if is_jax(sample) else None
        if not isinstance(sample, UnevenSample):  # which has one axis, and is padded by parts
            sample = flattened(padded(unify(sample, np, np.dtype(np.float64))), batch)
        return FlatBatch(sample, prior, batch, jax_precision)

    def shaped(self, flat: Array) -> Array:
        """Returns `flat` in the batch's shape, as a JAX array if the data were one."""
        array = flat.reshape(self.batch_shape + flat.shape[1:])
        if self.jax_precision is None:
            return array[()]
        dtype, x64 = self.jax_precision
        with eagerly(x64), np.errstate(over="ignore"):
            return jnp.asarray(array.astype(dtype) if array.dtype.kind == "f" else array)


def flattened(tree: T, batch_shape: tuple[int, ...]) -> T:
    """Returns a batch's arrays as NumPy float64, with the batch as one axis."""
    tree = unify(tree, np, np.dtype(np.float64))
    return reshape(tree, len(batch_shape), (math.prod(batch_shape),))


@dataclass(frozen=True, eq=False)
class PosteriorBatch(FlatBatch):
    """A batch whose inverse Weibull posteriors are found by quadrature."""

    loc: np.ndarray
    objective: str
    device: devices.Choice

    @classmethod
    def of(
        cls, sample: Sample, loc: Numbers, prior: PriorLike, objective: str, device: devices.Choice
    ) -> "PosteriorBatch":
        """Checks a user's arguments, and returns the flattened batch."""
        loc, prior = as_floats(loc, "loc"), as_prior(prior).paired
        check_objective(sample, objective)
        batch = sample.batch_shape
        locs = unify(loc, np, np.dtype(np.float64))
        if not np.isfinite(locs).all():
            raise DataError(f"loc must be finite, not {locs}.")
        try:
            locs = np.broadcast_to(locs, batch).ravel()
        except ValueError:
            raise DataError(
                f"loc has shape {locs.shape}, but needs one value, or one for each sample of the "
                f"batch {batch}."
            ) from None
        return cls(**vars(cls.flatten(sample, prior)), loc=locs, objective=objective, device=device)

    @property
    def rows(self) -> np.ndarray:
        return np.arange(len(self.loc))

    def map_samples(
        self,
        function: Callable[..., T],
        rows: np.ndarray,
        *others: object,
        light: bool = False,
        brief: bool = False,
    ) -> T:
        """Returns `function(sample, loc, prior, *others)` for the samples at `rows`."""
        kernel = bind(under_prior, self.prior.code, function)

        def over(part: Sample, *rest: object) -> T:
            width = max(_WIDTH if light else _ALONE, 8 * part.size)
            return self.map_rows(kernel, (part, *rest), width, brief and part.size <= _BRIEF_UP_TO)

        rest = (self.loc[rows], repeat(self.prior, len(rows)), *others)
        return by_parts(over, self.sample[rows], *rest)

    def map_rows(
        self, function: Callable[..., T], args: tuple, width: int = _WIDTH, brief: bool = False
    ) -> T:
        """Returns `function(*row)` for each row of `args`, as NumPy arrays.

        For a single sample, work that is narrow or `brief` does not repay optimising.
        """
        count = len(jax.tree.leaves(args)[0])
        once = len(self.loc) == 1 and (brief or width <= _WIDTH)
        if count == 1 and width <= _WIDTH and not once:
            # As a batch, to share its compiled code: the copies cost a millisecond.
            return take(self.map_rows(function, take(args, np.zeros(2, int)), width), slice(1))
        with (
            devices.using(self.device),
            progress.doing("Integrating the posterior", outermost=True),
        ):
            return map_rows(function, args, (count,), width, "once" if once else "often")

    def from_transports(self, function: Callable[..., T], *each: np.ndarray) -> list[T]:
        """Returns the pure `function(transport, value)` of every sample, for `each` value."""

        def over(block: Transport) -> list[T]:
            return [self.map_rows(function, (block, repeat(x, len(block.offset)))) for x in each]

        starts = range(0, max(len(self.loc), 1), _BLOCK)
        blocks = [over(take(self.transports, slice(start, start + _BLOCK))) for start in starts]
        return jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)

    @cached_property
    def transports(self) -> Transport:
        return self.summarise(tabulate)

    def gather(self, summarise: Callable[[np.ndarray, Integral], T]) -> T:
        """Returns `summarise(rows, their integrals)` over the batch; nan for a failed sample."""
        blocks = self._kept if len(self.loc) <= _KEPT else self._integrals(self.rows)
        done = [(rows, each.outcome, summarise(rows, each)) for rows, each in blocks]
        rows, outcomes, parts = zip(*done, strict=True)
        order = np.argsort(np.concatenate(rows))
        ok = np.concatenate(outcomes)[order] == Outcome.OK

        def join(*leaves: Array) -> Array:
            leaf = np.concatenate(leaves)[order]
            if leaf.dtype.kind == "f":
                leaf[~ok] = np.nan
            return leaf

        return jax.tree.map(join, *parts)

    def summarise(self, function: Callable[..., T], *shared: object) -> T:
        """Returns the pure `function(integral, *shared)` for each sample."""

        def summarise(rows: np.ndarray, integrals: Integral) -> T:
            width = _WIDTH if integrals.grid.log_density.shape[-1] < 2**6 else _ALONE
            return self.map_rows(function, (integrals, *repeat(shared, len(rows))), width)

        return self.gather(summarise)

    @cached_property
    def outcome(self) -> np.ndarray:
        return self.gather(lambda _, integrals: np.asarray(integrals.outcome))

    @cached_property
    def _kept(self) -> list[tuple[np.ndarray, Integral]]:
        return list(self._integrals(self.rows))

    def _integrals(self, rows: np.ndarray, level: int = 0) -> Iterator[tuple[np.ndarray, Integral]]:
        """Yields blocks of (rows, their integrals), on a finer grid for a row that needs one."""
        block = max(_BLOCK // 16**level, 1)
        factorises = rows_factorise(self.objective, self.sample)
        for start in range(0, max(len(rows), 1), block):
            some, kernel = rows[start : start + block], bind(integrate, self.objective, level)
            found = self.map_samples(kernel, some, light=factorises and not level, brief=not level)
            error, proper = found.grid.error, found.outcome == Outcome.OK
            again = proper & (error > TARGET_ERROR) & (level < _FINEST)
            failed = proper & ~(error <= LARGEST_ERROR)
            found = found._replace(
                outcome=np.where(failed, np.int8(Outcome.UNRESOLVED), found.outcome)
            )
            if not again.any():
                yield some, found
                continue
            if not again.all():
                yield some[~again], take(found, ~again)
            yield from self._integrals(some[again], level + 1)


def under_prior(code: UserCode | None, function: Callable[..., T], *args: object) -> T:
    """Calls `function`. `code` only joins the kernel's key, so that it is freed with the prior."""
    return function(*args)
