"""Residuals of a regression."""

import jax.numpy as jnp

from iwjax.data.observations import with_design
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.estimators.estimation import Estimation
from iwjax.models.regression import Regression


def cox_snell(source: Estimation) -> Sample:
    """One sample with each time replaced by its unit's fitted cumulative hazard there."""
    model, estimate = source.model, source.estimate
    assert isinstance(model, Regression)
    sample = sanitise(pytrees.mask_gradients(estimate.ok, source.sample))
    hazard = model.at_units(estimate.params, sample).cumulative_hazard
    # Far in the lower tail a hazard underflows, but a failure at 0 would be no valid sample.
    least = jnp.finfo(sample.time.dtype).tiny
    time = jnp.maximum(hazard(sample.time), jnp.where(sample.event, least, 0))
    changes: dict[str, Array] = {"time": time}
    if sample.kind == "interval":
        changes["_upper"] = jnp.maximum(hazard(sample.upper), least)
    if sample.truncated:
        changes["_entry"] = hazard(sample.entry)
    return with_design(pytrees.replace(sample, scheme=None, **changes), None)
