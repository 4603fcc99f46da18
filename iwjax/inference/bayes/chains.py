"""The result of `mcmc`: draws, with their summaries and diagnostics."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from iwjax.engine.precision import Array, ArrayLike
from iwjax.errors import warn
from iwjax.estimators.estimate import Outcome
from iwjax.inference.bayes.expectations import MEAN
from iwjax.inference.bayes.posterior_batch import FlatBatch
from iwjax.inference.bayes.summaries import Summaries, why_undefined
from iwjax.inference.quantities import Quantities

if TYPE_CHECKING:
    from xarray import DataTree

_MOST_RHAT = 1.01  # both as Vehtari et al. (2021) recommend
_LEAST_ESS_A_CHAIN = 100


@dataclass(frozen=True, eq=False, repr=False)
class Chains(Summaries):
    """The result of `mcmc`.

    Summaries are dicts with an entry for each parameter and each function in `of`.
    """

    _values: Array  # by sample, chain and draw: the quantities, and then a free loc
    _diverging: Array
    _where_finite: Callable[[Array], Array]  # puts a limit in the place of a mean that diverges

    @property
    def draws(self) -> dict[str, Array]:
        """Returns the draws by name, with the axes (*batch, chain, draw)."""
        return self._named(self._values)

    @cached_property
    def mean(self) -> dict[str, Array]:
        """Returns the means of the draws by name, or infinity where the posterior has no mean."""
        return self._summary("The posterior mean", self._means, why_undefined(MEAN))

    @cached_property
    def mcse(self) -> dict[str, Array]:
        """Returns the Monte Carlo standard error of each `mean`; `nan` where there is no mean."""
        return self._named(self._diagnose(optional("arviz").mcse, np.isfinite(self._means)))

    @property
    def median(self) -> dict[str, Array]:
        """Returns the medians of the draws, by name."""
        return self._summary("The posterior median", np.median(self._values, (1, 2)))

    @property
    def rhat(self) -> dict[str, Array]:
        """Returns the rank-normalised split R-hat by name, which needs no moment to exist."""
        return self._named(self._diagnostics[0])

    @property
    def ess(self) -> dict[str, Array]:
        """Returns the bulk effective sample size over all chains, by name."""
        return self._named(self._diagnostics[1])

    @property
    def divergences(self) -> Array:
        """Returns the number of divergent transitions, for each sample."""
        return self._batch.shaped(self._diverging.sum((1, 2)))

    def to_arviz(self) -> DataTree:
        """Returns the draws as ArviZ's `DataTree`, or before its version 1 an `InferenceData`.

        A batch's axes follow those of the chain and the draw.
        """
        axes = len(self.batch_shape)

        def chains_first(array: Array) -> Array:
            return np.moveaxis(np.asarray(array), (axes, axes + 1), (0, 1))

        groups = {
            "posterior": {name: chains_first(each) for name, each in self.draws.items()},
            "sample_stats": {"diverging": chains_first(self._batch.shaped(self._diverging))},
        }
        arviz = optional("arviz")
        is_old = arviz.__version__.startswith("0.")
        return arviz.from_dict(**groups) if is_old else arviz.from_dict(groups)

    def __repr__(self) -> str:
        _, chains, draws = self._diverging.shape
        batch = f"batch {self.batch_shape}, " if self.batch_shape else ""
        return f"Chains({batch}{chains} of {draws} draws, prior={self._batch.prior.name})"

    def _ends(self, level: float, shortest: bool) -> np.ndarray:
        rows, chains, draws, size = self._values.shape
        ordered = np.sort(self._values.reshape(rows, chains * draws, size), 1)
        span = math.ceil(level * (chains * draws - 1))
        low, high = ordered[:, : chains * draws - span], ordered[:, span:]
        chosen = np.full((rows, 1, size), low.shape[1] // 2)
        if shortest:
            chosen = (high - low).argmin(1, keepdims=True)
        return np.stack([np.take_along_axis(end, chosen, 1)[:, 0] for end in (low, high)])

    @cached_property
    def _means(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            means = np.mean(np.asarray(self._values), (1, 2))
        own = means[:, : self._quantities.size]
        own[:] = self._where_finite(own)
        return means

    @cached_property
    def _diagnostics(self) -> tuple[np.ndarray, np.ndarray]:
        arviz, defined = optional("arviz"), np.asarray(~np.isnan(self._values).any((1, 2)))
        return self._diagnose(arviz.rhat, defined), self._diagnose(arviz.ess, defined)

    def _diagnose(self, statistic: Callable[[Array], ArrayLike], wanted: Array) -> np.ndarray:
        """Returns a statistic of the draws by chain, for each `wanted` sample and quantity."""
        columns = self._values
        found = np.full((len(columns), columns.shape[-1]), np.nan)
        for row, place in zip(*np.nonzero(wanted), strict=True):
            with np.errstate(all="ignore"):
                found[row, place] = np.ravel(statistic(columns[row, ..., place]))[0]
        return found

    def _warn_of_trouble(self) -> None:
        (rhat, ess), diverging = self._diagnostics, np.asarray(self._diverging)
        least_ess = _LEAST_ESS_A_CHAIN * diverging.shape[1]
        troubles = {
            f"R-hat is above {_MOST_RHAT}": (rhat > _MOST_RHAT).any(-1),
            f"the effective sample size is below {least_ess}": (ess < least_ess).any(-1),
            "some transitions diverged": diverging.any((1, 2)),
        }
        found = [
            f"{what} in {where.sum():,} of {len(diverging):,} samples" if self.batch_shape else what
            for what, where in troubles.items()
            if where.any()
        ]
        if found:
            warn(
                f"The draws may not represent the posterior: {'; '.join(found)}. Use more draws "
                "and warmup, a smooth prior or, for the inverse Weibull, iwjax.posterior."
            )


def chains_of(
    batch: FlatBatch,
    outcome: np.ndarray,
    quantities: Quantities,
    values: Array,
    diverging: Array,
    where_finite: Callable[[Array], Array],
) -> Chains:
    """Returns a sampler's results without those of failed samples, and warns of trouble."""
    ok = (outcome == Outcome.OK)[:, None, None]
    values, diverging = np.where(ok[..., None], values, np.nan), np.asarray(diverging) & ok
    found = Chains(batch, outcome, quantities, values, diverging, where_finite)
    found._warn_of_trouble()
    return found


def optional(package: str) -> ModuleType:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version
            return import_module(package)
    except ImportError as error:
        raise ImportError(f"MCMC needs {package}: pip install 'iwjax[bayes]'.") from error
