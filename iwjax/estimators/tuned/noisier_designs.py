"""SIMEX's refits where log time is linear: in lanes, each search starting where the last ended."""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Outcome, first_of
from iwjax.models.predictors import basis_columns, centred_columns
from iwjax.objectives import terms
from iwjax.objectives.derivatives import regression_expansion, standardised
from iwjax.solvers.newton import flatness, minimize


def refit_in_lanes(
    naive: Estimate,
    sample: Observations,
    noisier: Callable[[Array], Observations],
    errors: Array,
    multiples: Array,
) -> Estimate:
    """Returns the estimate from `noisier(multiple * error)`, by multiple and then by error.

    The sanitised `sample` gave the `naive` estimate. The multiples should rise.
    """
    model, params, lanes = naive.model, naive.params, len(errors)
    dist = cast(LogLocationScale, model.predict(params))
    objective = terms.likelihood(sample).at_times(lambda time: standardised(dist, time))
    objective = jax.tree.map(lambda x: jnp.broadcast_to(x[..., None], (*x.shape, lanes)), objective)
    level = params | {"slopes": 0 * params["slopes"]}
    origin = jnp.asarray(model.origin(params)).at[0].set(1)  # a step adds to a slope of 1
    back = np.argsort(model.predictor.order(model.space))

    def columns(error: Array) -> Array:
        return basis_columns(params, noisier(error), intercept=True)

    def refit(start: jax.Array, multiple: Array) -> tuple[jax.Array, Estimate]:
        placing = jax.vmap(columns, out_axes=-1)(multiple * errors)
        expansion = regression_expansion(dist.law, objective, placing)
        found = minimize(expansion, start, tolerance=1e-9, least_curvature=flatness(start.dtype))
        moved = jax.vmap(lambda point: model.retract(level, (point - origin)[back]), 1)(found.point)
        outcome = first_of((~found.converged, Outcome.NOT_CONVERGED))
        return jnp.where(found.converged, found.point, start), Estimate(model, moved, outcome)

    line = model.space.line(params).slope * centred_columns(params, sample) @ params["slopes"]
    first = origin.at[2:].set(sample.total(basis_columns(params, sample).T * line) / sample.n)
    return jax.lax.scan(refit, jnp.tile(first[:, None], lanes), multiples)[1]
