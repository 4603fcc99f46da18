"""A batch with its prior: integrating each sample as finely as it needs, in bounded memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.batches import padded
from iwjax.data.sample import Sample
from iwjax.engine import devices
from iwjax.engine.batching import map_rows
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array, eagerly, float_type, is_jax, is_traced, needs_x64, unify
from iwjax.engine.retention import UserCode
from iwjax.errors import DataError, check_choice
from iwjax.inference.bayes.grid import Integral, Verdict, integrate
from iwjax.inference.bayes.model import OBJECTIVES, rows_factorise
from iwjax.inference.bayes.priors import Prior
from iwjax.inference.bayes.transport import Transport

AIM = 2e-5  # the estimated error in a probability at which refining stops
LEAST_ACCURACY = 1e-4  # and beyond which the finest grid has failed
_FINEST = 2
_BLOCK = 1024  # samples at a time, which bounds the memory
_KEPT = 2**12  # the grids of a larger batch are made anew for each summary, and not held
_WIDTH, _ALONE = 2**9, 2**14  # widths for `map_rows` that make chunks of 32, and of one


def take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def repeat(tree: Any, count: int) -> Any:
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *np.shape(leaf))), tree)


def check_concrete(tree: Any) -> None:
    if is_traced(tree):
        raise DataError(
            "A posterior chooses its grid from the values, so it cannot run under jit, vmap or "
            "grad. Pass the whole batch in one call."
        )


def check_objective(objective: str, sample: Sample) -> str:
    spaced = check_choice("objective", objective, OBJECTIVES) == "spacings"
    if spaced and (sample.kind == "interval" or sample.truncated):
        raise DataError(
            "The product of spacings is defined for complete or right-censored data without "
            "delayed entry. Use objective='likelihood'."
        )
    return objective


@dataclass(frozen=True, eq=False)
class Problem:
    """Its arrays are NumPy float64, with the batch flattened to one axis."""

    sample: Sample
    loc: Array
    prior: Prior
    objective: str
    batch_shape: tuple[int, ...]
    answers: tuple[np.dtype, bool] | None  # for JAX input: its precision, and whether x64 was on
    device: Any

    @classmethod
    def of(cls, sample: Sample, loc: Array, prior: Prior, objective: str, device: Any) -> "Problem":
        check_concrete((sample, loc))
        batch = sample.batch_shape
        answers = (float_type(sample), needs_x64(sample)) if is_jax(sample) else None
        sample, loc = unify((sample, loc), np, np.dtype(np.float64))
        if not np.isfinite(loc).all():
            raise DataError(f"loc must be finite, not {loc}.")
        try:
            loc = np.broadcast_to(loc, batch).ravel()
        except ValueError:
            raise DataError(
                f"loc has shape {loc.shape}, but needs one value, or one for each sample of the "
                f"batch {batch}."
            ) from None
        flat = jax.tree.map(lambda leaf: leaf.reshape(len(loc), leaf.shape[-1]), padded(sample))
        return cls(flat, loc, prior, check_objective(objective, sample), batch, answers, device)

    def map_samples(
        self, function: Callable, rows: Array, *others: Any, light: bool = False
    ) -> Any:
        """`function(sample, loc, prior, *others)` for the samples at `rows`."""
        args = (take(self.sample, rows), self.loc[rows], repeat(self.prior, len(rows)), *others)
        function = bind(_under_prior, self.prior.code, function)
        return self.map_rows(function, args, max(_WIDTH if light else _ALONE, 8 * self.sample.size))

    def map_rows(self, function: Callable, args: tuple, width: int = _WIDTH) -> Any:
        count = len(jax.tree.leaves(args)[0])
        if count == 1 and width <= _WIDTH:
            # As a batch, to share its compiled code: the copies cost a millisecond.
            return take(self.map_rows(function, take(args, np.zeros(2, int)), width), slice(1))
        with devices.using(self.device):
            return map_rows(function, args, (count,), width)

    def from_transports(self, function: Callable, *each: Any) -> list[Any]:
        """The pure `function(transport, value)` for each sample, for each value."""

        def over(block: Transport) -> list[Any]:
            return [self.map_rows(function, (block, repeat(x, len(block.offset)))) for x in each]

        starts = range(0, max(len(self.loc), 1), _BLOCK)
        blocks = [over(take(self.transports, slice(start, start + _BLOCK))) for start in starts]
        return jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)

    @cached_property
    def transports(self) -> Transport:
        return self.summarise(_transport)

    def gather(self, summarise: Callable[[Array, Integral], Any]) -> Any:
        """`summarise(rows, their integrals)` over the batch, with nan for a sample that failed."""
        rows, parts, verdicts = [], [], []
        for some, integrals in self._kept if len(self.loc) <= _KEPT else self._integrals():
            rows.append(some)
            parts.append(summarise(some, integrals))
            verdicts.append(integrals.verdict)
        order = np.argsort(np.concatenate(rows))
        ok = np.concatenate(verdicts)[order] == Verdict.OK

        def join(*leaves: Array) -> Array:
            leaf = np.concatenate(leaves)[order]
            if leaf.dtype.kind == "f":
                leaf[~ok] = np.nan
            return leaf

        return jax.tree.map(join, *parts)

    def summarise(self, function: Callable, *shared: Any) -> Any:
        """The pure `function(integral, *shared)` for each sample."""

        def summarise(rows: Array, integrals: Integral) -> Any:
            width = _WIDTH if integrals.grid.log_density.shape[-1] < 2**6 else _ALONE
            return self.map_rows(function, (integrals, *repeat(shared, len(rows))), width)

        return self.gather(summarise)

    @cached_property
    def verdict(self) -> Array:
        return self.gather(lambda _, integrals: integrals.verdict)

    @cached_property
    def _kept(self) -> list[tuple[Array, Integral]]:
        return list(self._integrals())

    def _integrals(self, rows: Array = None, level: int = 0) -> Iterator[tuple[Array, Integral]]:
        rows, block = (
            np.arange(len(self.loc)) if rows is None else rows,
            max(_BLOCK // 16**level, 1),
        )
        factorises = rows_factorise(self.objective, self.sample)
        for start in range(0, max(len(rows), 1), block):
            some, kernel = rows[start : start + block], bind(integrate, self.objective, level)
            found = self.map_samples(kernel, some, light=factorises and level == 0)
            error, proper = found.grid.error, found.verdict == Verdict.OK
            again = proper & (error > AIM) & (level < _FINEST)
            failed = proper & ~(error <= LEAST_ACCURACY)
            found = found._replace(verdict=np.where(failed, Verdict.UNRESOLVED, found.verdict))
            if not again.any():
                yield some, found
                continue
            if not again.all():
                yield some[~again], take(found, ~again)
            yield from self._integrals(some[again], level + 1)

    def shaped(self, flat: Array) -> Array:
        """With the batch's shape, and as JAX if the data were."""
        array = flat.reshape(self.batch_shape + flat.shape[1:])
        if self.answers is None:
            return array[()]
        dtype, x64 = self.answers
        with eagerly(x64), np.errstate(over="ignore"):
            return jnp.asarray(array.astype(dtype) if array.dtype.kind == "f" else array)


def _under_prior(code: UserCode | None, function: Callable, *args: object) -> object:
    """`function(*args)`. With `code` in its key, a kernel is freed once that prior is stale."""
    return function(*args)


def _transport(integral: Integral) -> Transport:
    return Transport.of(integral.grid)
