"""The pivots of a log-location-scale model, which give exact intervals."""

import jax.numpy as jnp

from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine.precision import Array, namespace
from iwjax.models.model import Model, Params


def standard_member(model: Model, like: Params) -> Params:
    """Returns the parameters under which log time has the family's standard law."""
    assert issubclass(model.family, LogLocationScale)
    xp = namespace(like)
    one = xp.ones_like(like["loc"])
    # No covariate has an effect. The estimate's own means may be `nan`, if its fit failed.
    return {name: xp.zeros_like(x) for name, x in like.items()} | {"shape": one, "scale": one}


def pivots_of(model: Model, params: Params) -> Array:
    """Returns the pivots of the shape, the scale and any slopes, from a `standard_member`'s fit."""
    effects = jnp.append(jnp.log(params["scale"]), jnp.asarray(params.get("slopes", [])))
    pivots = jnp.append(1 / params["shape"], -model.space.line(params).slope * effects)
    return pivots.astype(params["loc"].dtype)


def implied_truth(model: Model, params: Params, pivots: Array) -> Params:
    """Returns the truth whose estimate is `params`. Each parameter rises with its pivot alone."""
    effects = pivots[1:] / model.space.line(params).slope
    # In two factors, since the ratio may overflow where the scale does not.
    root = jnp.exp(effects[0] / 2)
    truth = params | {"shape": params["shape"] * pivots[0], "scale": params["scale"] * root * root}
    return truth | ({"slopes": params["slopes"] + effects[1:]} if "slopes" in params else {})
