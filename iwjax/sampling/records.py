"""Record values: of a sequence of draws, only those that beat all before them are kept."""

from __future__ import annotations

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations, Observed
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, namespace
from iwjax.errors import DataError, check_choice
from iwjax.sampling.scheme import Columns
from iwjax.sampling.sequences import ExactSequence

# The chance of beating the n-th record is about exp(-n), which must not underflow.
_MOST_DRAWN = 500


@dataclass(frozen=True)
class Records(ExactSequence):
    """Only the records of a sequence of independent draws are seen, in the order that they came.

    `n` is the number of records, of which the first is the sequence's first value.

    Args:
        side: "lower" if each record is below all before it, or "upper" if it is above them.

    Returns:
        A scheme to pass as `censoring`.

    >>> import iwjax
    >>> iwjax.fit([4.0, 2.0, 1.0], censoring=Records("lower"))
    Fit(inverse-weibull, mle, shape=1.4427, scale=2.14149)
    """

    name = "records"
    pivotal = True
    noun = "record"

    side: str

    def __post_init__(self) -> None:
        check_choice("side of the records", self.side, ("lower", "upper"))

    def loglik_terms(self, dist: Distribution, sample: Observations) -> Array:
        """Returns the log-density under `dist` of each record in `sample`, given the one before."""
        return dist.logpdf(sample.time) - _previous(self._log_chance(dist, sample.time))

    def residuals(self, dist: Distribution, sample: Observed) -> Observed:
        """Returns the `sample` as independent unit exponentials, if it came from `dist`.

        These are the steps in minus the log of the chance of a new record.
        """
        chance = self._log_chance(dist, sample.time)
        steps = jnp.maximum(_previous(chance) - chance, jnp.finfo(chance.dtype).tiny)
        return pytrees.replace(sample, time=steps)

    def _log_chance(self, dist: Distribution, time: Array) -> Array:
        """Returns the log of the chance that a draw beats each time."""
        return dist.logcdf(time) if self.side == "lower" else dist.logsf(time)

    def draw(self, dist: Distribution, stream: Stream, size: int, n: Array | int) -> Columns:
        """Returns the first `n` records of `dist`, drawn from `stream` and padded to `size`.

        Each record leaves a uniform share of the chance of a new one.
        """
        logs = fastmath.log(stream.uniform(size, dist.loc.dtype))
        chance = jnp.exp(jnp.cumsum(jnp.where(jnp.arange(size) < n, logs, 0)))
        chance = jnp.minimum(chance, 1 - jnp.finfo(chance.dtype).epsneg)
        return Columns(dist.ppf(chance) if self.side == "lower" else dist.isf(chance))

    def check_units(self, n: int) -> None:
        """Raises `DataError` if `n` records are too many to draw."""
        if n > _MOST_DRAWN:
            raise DataError(
                f"At most {_MOST_DRAWN} records can be drawn, not {n:,}: the chance of a further "
                "one is too small for floating point. n counts the records, and not the draws."
            )

    def explains(self, sample: Observations) -> Array:
        """Returns whether the one `sample` is a whole sequence of records."""
        return super().explains(sample) & ~self._unbeaten(sample).any()

    def check_sample(self, sample: Observations) -> None:
        """Raises `DataError` that names the first value of `sample` that is no record."""
        super().check_sample(sample)
        for index in np.flatnonzero(self._unbeaten(sample))[:1]:
            relation = "below" if self.side == "lower" else "above"
            raise DataError(
                f"At index {index}, {sample.time[index]:.10g} is not {relation} the value before "
                f"it, {sample.time[index - 1]:.10g}. Give only the {self.side} records, in the "
                "order that they came."
            )

    def _unbeaten(self, sample: Observations) -> Array:
        """Returns which values do not beat the one before them."""
        xp = namespace(sample)
        gain = (sample.time - xp.roll(sample.time, 1)) * (-1 if self.side == "lower" else 1)
        return sample.keep((xp.arange(sample.size) > 0) & (gain <= 0), False)


def _previous(values: Array) -> Array:
    """Returns the value before each, with 0 before the first."""
    return jnp.append(jnp.zeros(1, values.dtype), values[:-1])
