"""Pure functions of (distribution, data), for one sample or a batch, under any JAX transform.

The modules beside this one hold each formula, for one sanitised sample.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import numpy as np

from iwjax.data import validity
from iwjax.data.batches import map_samples
from iwjax.data.inputs import Data, as_sample
from iwjax.data.ranks import ranked
from iwjax.data.sample import Sample
from iwjax.data.transforms import map_times, sanitise
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.distributions.base import check_distribution
from iwjax.engine.batch.batching import broadcast
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array, Numbers, as_floats, is_traced
from iwjax.errors import DataError
from iwjax.objectives import distances, shape_equation
from iwjax.sampling.scheme import USUAL_SAMPLING

__all__ = ["least_squares", "log_spacings", "loglik", "muv"]


def loglik(dist: Distribution, data: Data) -> Array:
    """Returns the log-likelihood under the data's scheme, censoring, counts and delayed entry.

    Args:
        dist: A distribution, or a batch that broadcasts against the samples.
        data: Times, a `Sample`, or anything else that `fit` takes.

    Returns:
        One value for each sample.

    >>> from iwjax import InverseWeibull
    >>> print(loglik(InverseWeibull(2.0), [1.0, 2.0]).round(4))
    -1.9431
    """
    return _mapped(_loglik, as_sample(data), dist)


def muv(dist: Distribution | Numbers, data: Data, c: Numbers | None = None) -> Array:
    """Returns the inverse Weibull shape's estimating equation, c/shape + Σ softmax(-shape·l)·l.

    Args:
        dist: An inverse Weibull distribution, or just its shape.
        data: Complete data x, from which l = log x - mean(log x).
        c: The default, (n - 1)/n, puts the root at the MMLE, and 1 at the MLE.

    Returns:
        One value for each sample.
    """
    sample = _sample_for("muv", data, "complete")
    dist = dist if isinstance(dist, Distribution) else InverseWeibull(dist)
    return _mapped(_muv, sample, dist, None if c is None else as_floats(c, "c"))


def least_squares(
    dist: Distribution, data: Data, positions: str | float = "benard", p: float = 2
) -> Array:
    """Returns Σ |F(tᵢ) - yᵢ|^p over the failures tᵢ, at their plotting positions yᵢ.

    Args:
        dist: A distribution, or a batch that broadcasts against the samples.
        data: Complete or right-censored data.
        positions: The c of (i - c)/(n + 1 - 2c), or "mean" (0), "benard" (0.3) or "median" (0.5).
        p: The exponent, at least 1.

    Returns:
        One value for each sample.
    """
    kernel = bind(_least_squares, distances.position_constant(positions), distances.exponent(p))
    return _mapped(kernel, _sample_for("least_squares", data, "complete", "right"), dist)


def log_spacings(dist: Distribution, data: Data) -> Array:
    """Returns the log of the product of spacings, which `mps` maximises.

    Args:
        dist: A distribution, or a batch that broadcasts against the samples.
        data: Complete or right-censored data.

    Returns:
        One value for each sample.
    """
    return _mapped(_log_spacings, _sample_for("log_spacings", data, "complete", "right"), dist)


def _loglik(sample: Sample, dist: Distribution) -> Array:
    return sample.total((sample.scheme or USUAL_SAMPLING).loglik_terms(dist, sanitise(sample)))


def _muv(sample: Sample, dist: InverseWeibull, c: Array | None) -> Array:
    shifted = map_times(lambda time: time - dist.loc, sanitise(sample))
    return shape_equation.muv(dist.shape, shifted, 1 - 1 / sample.n if c is None else c)


def _least_squares(c: float, p: float, sample: Sample, dist: Distribution) -> Array:
    return distances.least_squares(dist, ranked(sample), c, p)


def _log_spacings(sample: Sample, dist: Distribution) -> Array:
    return distances.log_spacings(dist, ranked(sample))


def _sample_for(name: str, data: Data, *kinds: str) -> Sample:
    """Returns the data as a sample, and raises unless the objective `name` takes their kind."""
    sample = as_sample(data)
    if sample.scheme and not sample.scheme.has_usual_likelihood:
        raise DataError(f"{name} is not defined for data from {sample.scheme.text}; loglik is.")
    if sample.kind not in kinds or sample.truncated:
        what = "delayed entry" if sample.truncated else f"{sample.kind}-censored data"
        raise DataError(f"{name} is not defined for {what}; loglik is.")
    return sample


def _mapped(function: Callable, sample: Sample, dist: Distribution, *extra: Array | None) -> Array:
    """Returns `function(sample, dist, *extra)` over the batch to which they all broadcast."""
    check_distribution(dist)
    if not sample.batch_shape and not is_traced(sample):
        validity.check(sample, -np.inf)
    others = (dist, *extra)
    shapes = [sample.batch_shape, *map(np.shape, jax.tree.leaves(others))]
    try:
        batch = np.broadcast_shapes(*shapes)
    except ValueError:
        raise DataError(
            f"The batch shapes of the data and the parameters differ: {shapes}."
        ) from None
    if batch != sample.batch_shape:
        sample = broadcast(sample, (*batch, sample.size))
    return map_samples(function, sample, *broadcast(others, batch))
