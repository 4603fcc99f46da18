"""Means and co-moments that merge without loss, however many replicates they describe.

Each series is a pair (a, b) of numbers for each replicate, with b = 0 for a method on its own. Its
three variables are a - b, a² - b² and a + b, which give the difference in mean, mean square and
variance, and the standard error of each.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax.engine.precision import Array

VARIABLES = 3


class Moments(NamedTuple):
    # (series,): the replicates in which neither a nor b is nan. Folders store it by this name.
    count: Array  # type: ignore[assignment]
    mean: Array  # (series, 3)
    comoment: Array  # (series, 3, 3): sums of products of deviations from `mean`

    @classmethod
    def empty(cls, series: int) -> "Moments":
        shape = (series, VARIABLES)
        return cls(np.zeros(series, np.int64), np.zeros(shape), np.zeros((*shape, VARIABLES)))

    @classmethod
    def of(cls, a: Array, b: Array) -> "Moments":
        """In a kernel, from arrays of shape (series, replicates)."""
        usable = ~(jnp.isnan(a) | jnp.isnan(b))[:, None]
        count = usable.sum(-1)
        variables = jnp.where(usable, jnp.stack([a - b, (a - b) * (a + b), a + b], 1), 0)
        mean = variables.sum(-1) / jnp.maximum(count, 1)
        deviations = jnp.where(usable, variables - mean[..., None], 0)
        return cls(count[:, 0], mean, (deviations[:, :, None] * deviations[:, None]).sum(-1))

    @np.errstate(all="ignore")
    def merged(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's update, which never subtracts two large sums."""
        count = self.count + other.count
        share = (other.count / np.maximum(count, 1))[:, None]
        shift = other.mean - self.mean
        # An infinite mean stays so, where the update would make it nan.
        mean = np.where(np.isfinite(shift), self.mean + share * shift, self.mean + other.mean)
        between = (self.count[:, None] * share * shift)[:, :, None] * shift[:, None]
        return Moments(count, mean, self.comoment + other.comoment + between)

    @np.errstate(all="ignore")
    def figures(self, series: int) -> dict[str, tuple[float, float]]:
        """(value, Monte Carlo standard error) of "mean", "square" and "variance"."""
        count = np.float64(self.count[series])
        mean = np.where(count > 0, self.mean[series], np.nan)
        covariance = self.comoment[series] / (count - 1 if count > 1 else np.nan)
        # The variance's influence is (a - b - its mean)·(a + b - its mean), less a constant.
        slopes = np.array([-mean[2], 1, -mean[0]])
        spreads = covariance[0, 0], covariance[1, 1], slopes @ covariance @ slopes
        errors = np.sqrt(np.maximum(spreads, 0) / count)
        values = mean[0], mean[1], covariance[0, 2]
        figures = zip(("mean", "square", "variance"), values, errors, strict=True)
        return {name: (float(value), float(error)) for name, value, error in figures}
