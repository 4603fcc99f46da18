"""The pivots of a log-location-scale model, which give exact intervals."""

import jax.numpy as jnp

from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.models.base import Model, Params


def standard_member(model: Model, like: Params) -> Params:
    """The parameters under which log time has the family's standard law."""
    assert issubclass(model.family, LogLocationScale)
    one = jnp.ones_like(like["loc"])
    return dict(vars(LinearPredictor(model.family, one, 0 * one, one).dist()))


def implied_truth(model: Model, params: Params, pivot: Params) -> Params:
    """The truth whose estimate is `params`, if that of `standard_member` is `pivot`."""
    dist = model.predict(pivot)
    assert isinstance(dist, LogLocationScale)
    steps = {"shape": 1 / LinearPredictor.of(dist).slope - 1, "scale": -jnp.log(dist.scale)}
    return model.move(params, steps)
