"""`mcmc` and its result: draws by the No-U-Turn sampler, with their diagnostics."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from iwjax.data.inputs import as_sample
from iwjax.engine.precision import Array, as_floats, unify
from iwjax.engine.random import Stream
from iwjax.errors import DataError, check_choice, check_count, check_probability, warn
from iwjax.inference.bayes import estimates, failures, location
from iwjax.inference.bayes.grid import Verdict
from iwjax.inference.bayes.marginals import CREDIBLE
from iwjax.inference.bayes.moments import MEAN
from iwjax.inference.bayes.nuts import LocPrior, LocRange, Run, Sampler
from iwjax.inference.bayes.priors import as_prior
from iwjax.inference.bayes.problem import Problem, check_concrete
from iwjax.inference.bayes.values import quantities_of
from iwjax.inference.intervals import Interval
from iwjax.inference.quantities import Quantities

_MOST_RHAT = 1.01  # both as Vehtari et al. (2021) recommend
_LEAST_ESS_A_CHAIN = 100


def mcmc(
    data: Any,
    prior: Any = "reference",
    *,
    of: Any = None,
    objective: str = "likelihood",
    event: Any = None,
    weights: Any = None,
    entry: Any = None,
    loc: Any = 0.0,
    min_loc: Any = None,
    loc_prior: Any = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: Any = 0,
    device: Any = None,
) -> "Chains":
    """Sample the posterior with BlackJAX's NUTS. It needs the extra `bayes`.

    Args:
        data, prior, of, objective, event, weights, entry, device: As for `posterior`.
        loc: The known location, or "free" to sample it too.
        min_loc: The least free location, 0 by default. The greatest is the first failure.
        loc_prior: A JAX function `log_density(loc)` on that range; by default it is uniform.
        chains, draws, warmup: The number of chains, and the kept and tuning steps of each.

    It warns if the chains disagree, are too short, or met divergent transitions.
    """
    _optional("blackjax")
    sample, quantities = as_sample(data, event, weights, entry), quantities_of(of)
    check_concrete(sample)
    lengths = check_count("draws", draws, 4, 10**8), check_count("warmup", warmup, 20, 10**8)
    of_loc = None if loc_prior is None else LocPrior(loc_prior)
    sampler = Sampler(objective, quantities, of_loc, check_count("chains", chains, 2), *lengths)
    free = None
    if isinstance(loc, str):
        check_choice("loc (give a number, or)", loc, ["free"])
        if "loc" in quantities.shapes:
            raise DataError("'loc' is a parameter and is always included. Rename it in of.")
        free = location.loc_range(unify(sample, np, np.dtype(np.float64)), min_loc)
        loc, reaches = location.start_and_reach(free, loc_prior)
    elif min_loc is not None or loc_prior is not None:
        raise DataError("min_loc and loc_prior are for a location that is estimated: loc='free'.")
    problem = Problem.of(sample, as_floats(loc, "loc"), as_prior(prior), objective, device)
    verdict = problem.verdict
    if free is not None:
        free = LocRange(*map(np.ravel, free))
        verdict = location.verdict_with_free_loc(problem, free.ceiling, np.ravel(reaches))
    failures.report(problem, verdict)

    streams = Stream.from_seed(seed).for_batch(verdict.shape)
    run = problem.map_samples(sampler, np.arange(len(verdict)), free, problem.transports, streams)
    failed = verdict != Verdict.OK
    run.values[failed], run.loc[failed], run.diverging[failed] = np.nan, np.nan, False
    found = Chains(run, verdict, free is not None, problem, quantities)
    found._warn_of_trouble()
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Chains(failures.Judged):
    """Summaries are dicts with an entry for each parameter and each function in `of`."""

    _run: Run
    _verdict: Array
    _free: bool
    _problem: Problem
    _quantities: Quantities

    @property
    def draws(self) -> dict[str, Array]:
        """With the axes (*batch, chain, draw)."""
        return self._named(self._columns)

    @cached_property
    def mean(self) -> dict[str, Array]:
        """Infinite where the posterior mean does not exist, whatever the draws average."""
        with np.errstate(all="ignore"):
            means = self._columns.mean((1, 2))
        own = means[:, : self._quantities.size]
        judged = estimates.where_finite(self._problem, self._quantities, MEAN, own)
        own[:] = np.where((self._verdict == Verdict.OK)[:, None], judged, np.nan)
        return self._named(means)

    @property
    def median(self) -> dict[str, Array]:
        return self._named(np.median(self._columns, (1, 2)))

    def interval(self, level: float = 0.95, kind: str = "equal-tailed") -> dict[str, Interval]:
        """Credible intervals: "equal-tailed", or "hpd" for the shortest that holds `level`."""
        rows, chains, draws, size = self._columns.shape
        ordered = np.sort(self._columns.reshape(rows, chains * draws, size), 1)
        span = math.ceil(check_probability("level", level) * (chains * draws - 1))
        low, high = ordered[:, : chains * draws - span], ordered[:, span:]
        chosen = np.full((rows, 1, size), low.shape[1] // 2)
        if check_choice("kind", kind, CREDIBLE) == "hpd":
            chosen = (high - low).argmin(1, keepdims=True)
        lows, highs = (self._named(np.take_along_axis(end, chosen, 1)[:, 0]) for end in (low, high))
        return {name: Interval(lows[name], highs[name]) for name in lows}

    @property
    def rhat(self) -> dict[str, Array]:
        """The rank-normalised split R-hat, which needs no moment to exist."""
        return self._named(self._diagnostics[0])

    @property
    def ess(self) -> dict[str, Array]:
        """The bulk effective sample size, over all chains."""
        return self._named(self._diagnostics[1])

    @property
    def divergences(self) -> Array:
        return self._problem.shaped(self._run.diverging.sum((1, 2)))

    def to_arviz(self) -> Any:
        """ArviZ's `DataTree`, or before its version 1 an `InferenceData`.

        A batch's axes follow those of the chain and the draw.
        """
        axes = len(self.batch_shape)

        def chains_first(array: Array) -> Array:
            return np.moveaxis(np.asarray(array), (axes, axes + 1), (0, 1))

        groups = {
            "posterior": {name: chains_first(each) for name, each in self.draws.items()},
            "sample_stats": {"diverging": chains_first(self._problem.shaped(self._run.diverging))},
        }
        arviz = _optional("arviz")
        is_old = arviz.__version__.startswith("0.")
        return arviz.from_dict(**groups) if is_old else arviz.from_dict(groups)

    def __repr__(self) -> str:
        _, chains, draws = self._run.loc.shape
        batch = f"batch {self.batch_shape}, " if self.batch_shape else ""
        return f"Chains({batch}{chains} of {draws} draws, prior={self._problem.prior.name})"

    @property
    def _columns(self) -> Array:
        """(sample, chain, draw, the quantities and then a free loc)."""
        return np.concatenate([self._run.values, *[self._run.loc[..., None]] * self._free], -1)

    def _named(self, flat: Array) -> dict[str, Array]:
        named = self._quantities.by_name(flat) | ({"loc": flat[..., -1]} if self._free else {})
        return {name: self._problem.shaped(each) for name, each in named.items()}

    @cached_property
    def _diagnostics(self) -> Array:
        arviz, columns = _optional("arviz"), self._columns
        found = np.full((2, len(columns), columns.shape[-1]), np.nan)
        for row, place in zip(*np.nonzero(~np.isnan(columns).any((1, 2))), strict=True):
            one = columns[row, ..., place]
            with np.errstate(all="ignore"):
                found[:, row, place] = arviz.rhat(one), arviz.ess(one)
        return found

    def _warn_of_trouble(self) -> None:
        (rhat, ess), diverging = self._diagnostics, self._run.diverging
        least_ess = _LEAST_ESS_A_CHAIN * diverging.shape[1]
        troubles = {
            f"R-hat is above {_MOST_RHAT}": (rhat > _MOST_RHAT).any(-1),
            f"the effective sample size is below {least_ess}": (ess < least_ess).any(-1),
            "some transitions diverged": diverging.any((1, 2)),
        }
        found = [
            f"{what} in {where.sum():,} of {len(where):,} samples" if self.batch_shape else what
            for what, where in troubles.items()
            if where.any()
        ]
        if found:
            warn(
                f"The draws may not represent the posterior: {'; '.join(found)}. Use more draws "
                "and warmup, a smooth prior or, with a known loc, iwjax.posterior."
            )


def _optional(package: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version
            return import_module(package)
    except ImportError as error:
        raise ImportError(f"MCMC needs {package}: pip install 'iwjax[bayes]'.") from error
