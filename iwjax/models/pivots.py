"""The pivots of a log-location-scale model, which give exact intervals."""

import jax.numpy as jnp


def standard_member(model: Model, like: Params) -> Params:
    """The parameters under which log time has the family's standard law."""
    assert issubclass(model.family, LogLocationScale)
    one = jnp.ones_like(like["loc"])
    return dict(vars(LinearPredictor(model.family, one, 0 * one, one).dist()))


def implied_truth(model: Model, params: Params, pivot: Params) -> Params:
    """The truth that gives the estimate `params` if `standard_member` gives the estimate `pivot`."""
    dist = model.predict(pivot)
    assert isinstance(dist, LogLocationScale)
    steps = {"shape": 1 / LinearPredictor.of(dist).slope - 1, "scale": -jnp.log(dist.scale)}
    return model.move(params, steps)
