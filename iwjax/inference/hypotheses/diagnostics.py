"""Erto's descriptive checks: a point on the moment-ratio chart, and the cumulative hazard's R²."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax.data import validity
from iwjax.data.batches import map_samples
from iwjax.data.inputs import Data, as_sample
from iwjax.data.ranks import ranked
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise
from iwjax.distributions import Distribution
from iwjax.engine import pytrees
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, is_traced
from iwjax.errors import DataError, warn
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import working_on
from iwjax.inference.hypotheses.goodness import why_no_step_curve
from iwjax.objectives.distances import plotting_points


class MomentRatios(NamedTuple):
    """A point on the moment-ratio chart: the coefficient of variation `cv`, and the `skewness`."""

    cv: Array
    skewness: Array


def moment_ratios(source: Distribution | Data) -> MomentRatios:
    """Returns the coefficient of variation and the skewness of a distribution or complete data.

    Args:
        source: A distribution, or data as for `fit`. A sample's ratios are Erto's: its variance
            has the divisor n - 1, and its skewness is m₃/m₂^1.5.

    Returns:
        (cv, skewness), for each distribution or sample.
    """
    if isinstance(source, Distribution):
        return MomentRatios(source.cv(), source.skewness())
    sample = as_sample(source)
    if sample.kind != "complete" or why_no_step_curve(sample):
        raise DataError(
            "A sample's moments need complete data from independent draws. Pass a fitted "
            "distribution instead."
        )
    ratios = map_samples(_sample_ratios, sample)
    if not is_traced(ratios) and (failed := int(np.isnan(ratios.cv).sum())):
        if not sample.batch_shape:
            validity.check(sample, name="")
            raise DataError("Moment ratios need more than one unit, and two different values.")
        warn(f"{failed:,} of {ratios.cv.size:,} samples are invalid or constant, and give nan.")
    return ratios


def _sample_ratios(sample: Sample) -> MomentRatios:
    time, n = sanitise(sample).time, sample.n
    ratios = time / time.max()
    excess = ratios / (sample.total(ratios) / n) - 1
    second, third = (sample.total(excess**k) / n for k in (2, 3))
    usable = validity.is_valid(sample, 0) & (time.min() < time.max()) & (n > 1)
    found = MomentRatios(jnp.sqrt(second * n / (n - 1)), third / second**1.5)
    return pytrees.nan_unless(usable, found)


def hazard_r_squared(fit: Fit) -> Array:
    """Returns Erto's coefficient of determination of the fitted cumulative hazard.

    The failures' own hazards are -log(1 - i/(n + 1)), with Kaplan-Meier ranks i under censoring.
    Tied failures share the mean of their ranks.

    Args:
        fit: Of complete or right-censored samples.

    Returns:
        R² for each sample.
    """
    with working_on(fit) as source:
        data = source.data
        if source.model.predictor.by_unit:
            raise DataError("hazard_r_squared does not apply to a regression. Use gof.")
        if reason := why_no_step_curve(data) if data.is_random else "these are points of a curve":
            raise DataError(
                f"hazard_r_squared needs complete or right-censored data, and {reason}."
            )
        return source.map(_r_squared)


def _r_squared(source: Estimation) -> Array:
    sample, estimate = source.data, source.estimate
    time, y, weight = plotting_points(ranked(sample), 0.0)
    seen = -fastmath.log1p(-y)
    residual = jnp.where(weight > 0, seen - estimate.dist.cumulative_hazard(time), 0)
    spread = weight @ (seen - weight @ seen / weight.sum()) ** 2
    varies = jnp.where(weight > 0, y, 0).max() > jnp.where(weight > 0, y, 1).min()
    return jnp.where(varies, 1 - weight @ residual**2 / spread, jnp.nan)
