"""The pivots of a log-location-scale model, which give exact intervals."""

import jax.numpy as jnp

from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine.precision import Array, namespace
from iwjax.models.base import Model, Params


def standard_member(model: Model, like: Params) -> Params:
    """The parameters under which log time has the family's standard law."""
    assert issubclass(model.family, LogLocationScale)
    one = namespace(like).ones_like(like["loc"])
    return {"shape": one, "scale": one, "loc": 0 * one}


def pivots_of(model: Model, params: Params) -> Array:
    """The shape's pivot and the scale's, from the estimate of a sample of `standard_member`."""
    return jnp.stack([1 / params["shape"], -_slope(model, params) * jnp.log(params["scale"])])


def implied_truth(model: Model, params: Params, pivots: Array) -> Params:
    """The truth whose estimate is `params`. Each parameter rises with its own pivot alone."""
    # In two factors, since the ratio may overflow where the scale does not.
    root = jnp.exp(pivots[1] / _slope(model, params) / 2)
    return params | {"shape": params["shape"] * pivots[0], "scale": params["scale"] * root * root}


def _slope(model: Model, params: Params) -> Array:
    dist = model.predict(params)
    assert isinstance(dist, LogLocationScale)
    return LinearPredictor.of(dist).slope
