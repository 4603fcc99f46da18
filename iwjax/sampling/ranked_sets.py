"""Ranked set sampling: of each set of units, only the one of a given rank is measured."""

from __future__ import annotations

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from iwjax.data.observations import Observations, Observed
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.errors import DataError, check_count, warn
from iwjax.sampling.censoring import at_cumulative_hazard
from iwjax.sampling.scheme import Columns, hazard_of_tails
from iwjax.sampling.sequences import ExactSequence

_LARGEST_SET = 1000


@dataclass(frozen=True)
class RankedSets(ExactSequence):
    """Balanced ranked set sampling, with perfect ranking (McIntyre 1952).

    Value i, from 0, has the rank i % size + 1 in a set of its own. `n` counts the values, and so
    is the size times the number of cycles.

    Args:
        size: The number of units in each set.

    Returns:
        A scheme to pass as `censoring`.
    """

    name = "ranked-sets"
    pivotal = is_representative = True
    noun = "ranked value"

    size: int

    def __post_init__(self) -> None:
        vars(self)["size"] = check_count("size", self.size, 1, _LARGEST_SET)

    def _below(self, rows: int) -> np.ndarray:
        """Returns for each value how many units of its set lie below it."""
        return np.arange(rows) % self.size

    def loglik_terms(self, dist: Distribution, sample: Observations) -> Array:
        """Returns the log-density of each value of `sample` as an order statistic of `dist`."""
        below = self._below(sample.size)
        ways = math.log(self.size) + _log_binomials(self.size - 1)[below]
        others = _log_chance(dist, sample.time, below, self.size - 1 - below)
        return ways.astype(others.dtype) + dist.logpdf(sample.time) + others

    def residuals(self, dist: Distribution, sample: Observed) -> Observed:
        """Returns the `sample` as the cumulative hazards of the order statistics of `dist`."""
        failed, dtype = np.arange(self.size + 1)[:, None], sample.time.dtype
        chances = _log_chance(dist, sample.time, failed, self.size - failed)
        chances += _log_binomials(self.size)[failed].astype(dtype)
        lasts = failed <= self._below(sample.size)
        logsf, logcdf = (logsumexp(chances, 0, where=side) for side in (lasts, ~lasts))
        hazard = hazard_of_tails(logcdf, logsf)
        return pytrees.replace(sample, time=jnp.maximum(hazard, jnp.finfo(dtype).tiny))

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Columns:
        """Returns `n` values of `dist`, drawn from `stream` and padded to `size`."""
        # At each failure a set's cumulative hazard grows by Exp(1) over its units at risk.
        logs = fastmath.log(stream.uniform(size * self.size, dist.loc.dtype)).reshape(size, -1)
        gone = np.arange(self.size)
        rates = (gone <= self._below(size)[:, None]) / (self.size - gone)
        return Columns(at_cumulative_hazard(dist, -(logs * rates.astype(logs.dtype)).sum(-1)))

    def check_units(self, n: int) -> None:
        if n % self.size:
            raise DataError(
                f"A cycle of {self.text} has one value of each rank, so n must be a multiple of "
                f"{self.size}, not {n}."
            )

    def explains(self, sample: Observations) -> Array:
        return super().explains(sample) & (sample.n % self.size == 0)

    def check_sample(self, sample: Observations) -> None:
        super().check_sample(sample)
        self.check_units(int(sample.n))
        self._check_ranks_rise(np.asarray(sample.time))

    def _check_ranks_rise(self, time: np.ndarray) -> None:
        """Warns if the values follow their ranks less than perfect ranking allows."""
        ordered = np.sort(time)
        places = np.searchsorted(ordered, time) + np.searchsorted(ordered, time, "right")
        with np.errstate(all="ignore"):
            found = np.corrcoef(places, self._below(len(time)))[0, 1] if len(time) > 1 else 1
        expected = math.sqrt((self.size - 1) / (self.size + 1))
        if found < expected - 4 / math.sqrt(len(time)):  # its standard error is below 1/√n
            warn(
                f"These values have a rank correlation of {found:.2f} with their ranks, where "
                f"{self.text} gives about {expected:.2f}. List them cycle by cycle, each from "
                "rank 1 up. If they are so, the ranking was poor, and the fit is biased."
            )


def _log_chance(dist: Distribution, time: Array, below: np.ndarray, above: np.ndarray) -> Array:
    """Returns the log of the chance that given units lie `below` each time, and others `above`."""
    tails = (below, dist.logcdf(time)), (above, dist.logsf(time))
    low, high = (units.astype(log.dtype) * jnp.where(units > 0, log, 0) for units, log in tails)
    return low + high


def _log_binomials(n: int) -> np.ndarray:
    return np.array([math.log(math.comb(n, k)) for k in range(n + 1)])
