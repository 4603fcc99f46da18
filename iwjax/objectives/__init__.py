"""Pure functions of (distribution, data), for one sample or a batch, under any JAX transform.

The modules beside this one hold each formula, for one sanitised sample.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import numpy as np

from iwjax.data import validity
from iwjax.data.batches import map_samples, padded
from iwjax.data.inputs import Data, as_sample
from iwjax.data.ranks import ranked
from iwjax.data.sample import RegressionSample, Sample
from iwjax.data.transforms import map_times, sanitise
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.distributions.base import check_distribution
from iwjax.engine.batch import layouts, sharding
from iwjax.engine.batch.batching import broadcast, map_rows
from iwjax.engine.compile.kernels import bind
from iwjax.engine.precision import Array, Numbers, as_floats, is_jax, is_traced
from iwjax.errors import DataError, warn
from iwjax.objectives import counted, distances, shape_equation

__all__ = ["least_squares", "log_spacings", "loglik", "loglik_terms", "muv"]

_FOR_EACH_UNIT = "For a member for each observation, use loglik_terms(dist, data)."


def loglik(dist: Distribution, data: Data) -> Array:
    """Returns the log-likelihood under the data's scheme, censoring, counts and delayed entry.

    Args:
        dist: A distribution, or a batch that broadcasts against the samples. With a regression's
            `fit.data` it may have a member for each observation, as `fit.dist` has. With other
            data, that takes `loglik_terms`.
        data: Times, a `Sample`, or anything else that `fit` takes.

    Returns:
        One value for each sample.

    >>> from iwjax import InverseWeibull
    >>> print(loglik(InverseWeibull(2.0), [1.0, 2.0]).round(4))
    -1.9431
    """
    if _is_by_unit(dist, data):
        return loglik_terms(dist, data).sum(-1)
    return _mapped(_loglik, as_sample(data), dist)


def loglik_terms(dist: Distribution, data: Data) -> Array:
    """Returns what each observation adds to the log-likelihood. Minus their mean is a loss.

    Args:
        dist: A distribution, whose members broadcast against the data's whole shape, as in
            `dist.logpdf(x)`. So its last axis runs over the observations. For one member for each
            sample of a batch, pass `dist[..., None]`.
        data: Times, a `Sample`, or anything else that `fit` takes.

    Returns:
        One term for each observation, multiplied by its count, so that a sample's terms add up to
        its log-likelihood. A count of 0, a masked value and the padding of a ragged batch give 0.

    >>> from iwjax import InverseWeibull
    >>> sample = Sample.right_censored([1.0, 2.0], event=[1, 0])
    >>> loglik_terms(InverseWeibull(2.0, scale=[1.0, 4.0]), sample).round(4)
    array([-0.3069, -0.0185])
    """
    _check(sample := as_sample(data), dist)
    shape = _shape_of_terms(sample, dist)
    sample, dist = broadcast((sample, dist), shape)
    if len(shape) == 1 and (layout := layouts.layout_of((sample, dist), shape)):
        return sharding.across_shards(counted.terms_by_unit, layout, sample, dist)
    if not is_jax((sample, dist)):  # so that NumPy samples of like lengths share their code
        sample = padded(sample)
        widths = [(0, 0)] * (len(shape) - 1) + [(0, sample.size - shape[-1])]
        dist = jax.tree.map(lambda leaf: np.pad(leaf, widths, constant_values=np.nan), dist)
    terms = map_rows(counted.terms_by_unit, (sample, dist), shape[:-1], sample.size)
    return terms[..., : shape[-1]]


def muv(dist: Distribution | Numbers, data: Data, c: Numbers | None = None) -> Array:
    """Returns the inverse Weibull shape's estimating equation, c/shape + Σ softmax(-shape·l)·l.

    Args:
        dist: An inverse Weibull distribution, or just its shape.
        data: Complete data x, from which l = log x - mean(log x).
        c: The default, (n - 1)/n, puts the root at the MMLE, and 1 at the MLE.

    Returns:
        One value for each sample.
    """
    dist = dist if isinstance(dist, Distribution) else InverseWeibull(dist)
    sample = _sample_for("muv", dist, data, "complete")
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
    return _mapped(kernel, _sample_for("least_squares", dist, data, "complete", "right"), dist)


def log_spacings(dist: Distribution, data: Data) -> Array:
    """Returns the log of the product of spacings, which `mps` maximises.

    Args:
        dist: A distribution, or a batch that broadcasts against the samples.
        data: Complete or right-censored data.

    Returns:
        One value for each sample.
    """
    sample = _sample_for("log_spacings", dist, data, "complete", "right")
    return _mapped(_log_spacings, sample, dist)


def _loglik(sample: Sample, dist: Distribution) -> Array:
    return counted.plain_terms(sample, dist).sum(-1)


def _muv(sample: Sample, dist: InverseWeibull, c: Array | None) -> Array:
    shifted = map_times(lambda time: time - dist.loc, sanitise(sample))
    return shape_equation.muv(dist.shape, shifted, 1 - 1 / sample.n if c is None else c)


def _least_squares(c: float, p: float, sample: Sample, dist: Distribution) -> Array:
    return distances.least_squares(dist, ranked(sample), c, p)


def _log_spacings(sample: Sample, dist: Distribution) -> Array:
    return distances.log_spacings(dist, ranked(sample))


def _sample_for(name: str, dist: Distribution, data: Data, *kinds: str) -> Sample:
    """Returns the data as a sample, and raises unless the objective `name` takes their kind."""
    if _is_by_unit(dist, data):
        raise DataError(
            f"{name} takes one distribution for a whole sample, and a regression has one for each "
            "observation. Use loglik or loglik_terms, or judge fit.residuals() against the unit "
            "exponential."
        )
    sample = as_sample(data)
    if sample.scheme and not sample.scheme.has_usual_likelihood:
        raise DataError(f"{name} is not defined for data from {sample.scheme.text}; loglik is.")
    if sample.kind not in kinds or sample.truncated:
        what = "delayed entry" if sample.truncated else f"{sample.kind}-censored data"
        raise DataError(f"{name} is not defined for {what}; loglik is.")
    return sample


def _check(sample: Sample, dist: Distribution) -> None:
    """Raises unless `dist` is a distribution, or if the sample is single, concrete and invalid."""
    check_distribution(dist)
    if not sample.batch_shape and not is_traced(sample):
        validity.check(sample, -np.inf)


def _spans_observations(sample: Sample, dist: Distribution) -> bool:
    """Returns whether `dist` has more axes than the batch, and a last as long as a sample."""
    check_distribution(dist)
    members = dist.batch_shape
    return len(members) > len(sample.batch_shape) and members[-1] == sample.size > 1


def _is_by_unit(dist: Distribution, data: Data) -> bool:
    """Returns whether the data are a regression's, and `dist` has a member for each unit."""
    return isinstance(data, RegressionSample) and _spans_observations(data, dist)


def _shape_of_terms(sample: Sample, dist: Distribution) -> tuple[int, ...]:
    """Returns the shape to which the members and the observations broadcast."""
    members, whole = dist.batch_shape, (*sample.batch_shape, sample.size)
    by_sample = "For one member for each sample, pass dist[..., None]"
    try:
        shape = np.broadcast_shapes(members, whole)
    except ValueError:
        raise DataError(
            f"The data have shape {whole} and the distribution's parameters have shape {members}, "
            f"which do not broadcast. The last axis runs over the observations. {by_sample}."
        ) from None
    if members[-1:] in ((), (1,)):
        return shape
    if sample.scheme and not sample.scheme.has_usual_likelihood:
        raise DataError(
            f"Data from {sample.scheme.text} come from one distribution, and cannot have a member "
            f"for each observation. {by_sample}."
        )
    if members == sample.batch_shape:
        warn(
            f"The distribution's shape, {members}, fits both the samples and their observations. "
            f"loglik_terms gives its last axis to the observations; pass dist[None] to confirm "
            f"that, and to silence this warning. {by_sample}."
        )
    return shape


def _mapped(function: Callable, sample: Sample, dist: Distribution, *extra: Array | None) -> Array:
    """Returns `function(sample, dist, *extra)` over the batch to which they all broadcast."""
    _check(sample, dist)
    others = (dist, *extra)
    shapes = [sample.batch_shape, *map(np.shape, jax.tree.leaves(others))]
    try:
        batch = np.broadcast_shapes(*shapes)
    except ValueError:
        advice = f" {_FOR_EACH_UNIT}" * (dist.batch_shape[-1:] == (sample.size,))
        raise DataError(
            f"The batch shapes of the data and the parameters differ: {shapes}.{advice}"
        ) from None
    if _spans_observations(sample, dist) and sample.batch_shape[-1:] != (sample.size,):
        warn(
            f"The distribution has {sample.size} members and the sample as many observations, but "
            f"each member is applied to the whole sample. {_FOR_EACH_UNIT} If you mean a grid of "
            "parameters, pass dist[..., None] to silence this warning: the result gains that axis."
        )
    if batch != sample.batch_shape:
        sample = broadcast(sample, (*batch, sample.size))
    return map_samples(function, sample, *broadcast(others, batch))
