"""The units that are still running, and the hazard that lies ahead of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations, design_or_none
from iwjax.engine import pytrees
from iwjax.engine.batch import layouts
from iwjax.engine.batch.batching import power_above, same_library
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.estimators.estimate import Estimate


class Fleet(NamedTuple):
    """Groups of running units, along the axis after a batch's. A group may be empty."""

    units: Array
    ages: Array
    matrix: Array  # of a regression's design, and else with no columns

    @classmethod
    def of(cls, data: Observations) -> "Fleet":
        """Returns the right-censored observations of a sample or a batch."""
        if is_traced(data) or layouts.is_sharded(data):
            return cls._by_row(data)
        return same_library(data, cls._by_row(jax.tree.map(np.asarray, data))._merged())

    @classmethod
    def _by_row(cls, data: Observations) -> "Fleet":
        xp, design = namespace(data), design_or_none(data)
        running = (data.upper == np.inf) & (data.weights > 0)
        ages = xp.where(running & (data.lower > -np.inf), data.lower, 0)
        matrix = ages[..., None][..., :0] if design is None else design.matrix
        units, matrix = xp.where(running, data.weights, 0), xp.where(running[..., None], matrix, 0)
        return cls(units, ages, matrix)

    def _merged(self) -> "Fleet":
        """Returns the fleet with units that are alike in one group, and few groups to spare."""
        keys = np.concatenate([self.matrix, self.ages[..., None]], -1)
        order = np.lexsort((*np.moveaxis(keys, -1, 0), self.units == 0))
        keys = np.take_along_axis(keys, order[..., None], -2)
        units = np.take_along_axis(self.units, order, -1)
        group = np.cumsum((keys != np.roll(keys, 1, -2)).any(-1)[..., 1:], -1)
        group = np.concatenate([np.zeros_like(order[..., :1]), group], -1)
        *samples, _ = held = np.nonzero(units)
        places = (*samples, group[held])
        shape = (*units.shape[:-1], power_above(group[held].max(initial=0) + 1))
        counts, alike = np.zeros(shape, units.dtype), np.zeros(shape + keys.shape[-1:], keys.dtype)
        np.add.at(counts, places, units[held])
        alike[places] = keys[held]
        return Fleet(counts, alike[..., -1], alike[..., :-1])

    # The methods below are pure functions of one sample.

    def hazards(self, estimate: Estimate, horizon: Array) -> Array:
        """Returns the cumulative hazard that a unit of each group meets within the horizon."""
        dist, running = estimate.model.at(estimate.params, self.matrix), self.units > 0
        now, then = dist.logsf(self.ages), dist.logsf(self.ages + jnp.where(running, horizon, 0))
        # A unit that has outlived a resample's support fails at once.
        return jnp.where(running, jnp.where(now == -jnp.inf, jnp.inf, now - then), 0)

    def expected(self, estimate: Estimate, horizon: Array) -> Array:
        """Returns the expected failures within the horizon, if the estimate is the truth."""
        fleet, estimate, horizon = pytrees.mask_gradients(estimate.ok, (self, estimate, horizon))
        failing = fleet.units * -jnp.expm1(-fleet.hazards(estimate, horizon))
        return jnp.where(estimate.ok & (horizon >= 0), failing.sum(), jnp.nan)
