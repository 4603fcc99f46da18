"""The lower bound on a scale that a sample with no failure gives (Nelson 1985, "Weibayes").

There is no estimate. But if the scale is the only unknown, a small one would have shown a failure.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.data.observations import typical_time
from iwjax.engine import pytrees
from iwjax.engine.batch.gathering import summary
from iwjax.engine.precision import Array, is_traced
from iwjax.estimators.estimate import Estimate, Outcome
from iwjax.estimators.estimation import Estimation
from iwjax.models.model import Model
from iwjax.solvers.implicit import implicit
from iwjax.solvers.newton import falling_root


def _only_scales(model: Model) -> bool:
    return model.to_fix_for_a_scale_bound == []


def has_scale_bound(source: Estimation) -> Array:
    """Returns whether each sample has no failure, and a bound in place of its estimate."""
    return (source.estimate.outcome == Outcome.NO_FAILURES.value) & _only_scales(source.model)


def may_have_scale_bound(source: Estimation) -> bool:
    """Returns whether any sample `has_scale_bound`, or may turn out to under a trace."""
    if not _only_scales(source.model) or source.data.kind == "complete":
        return False
    bounded = has_scale_bound(source)
    return is_traced(bounded) or bool(summary(np.any, bounded))


def at_scale_bound(source: Estimation, chance: Array) -> Estimate:
    """Returns the member under which all of one sample's units survive with this `chance`.

    Its scale is the lower bound at the level 1 - `chance`. Where they would survive more often
    than that at any scale, it is the least that was tried, and the estimate rests on a bound.
    """
    source = pytrees.mask_gradients(has_scale_bound(source), source)
    far = jnp.asarray(0.55 * np.log(jnp.finfo(chance.dtype).max), chance.dtype)
    fixed = lax.stop_gradient((source, chance))
    root = falling_root(lambda x: _excess_hazard(x, fixed), -far, far)
    inside = _excess_hazard(root - 1, fixed) > 0
    args = pytrees.mask_gradients(inside, (source, chance))
    member = _member(source, implicit(_excess_hazard, root, args))
    outcome = jnp.where(inside, np.int8(Outcome.OK), np.int8(Outcome.BOUNDARY))
    return pytrees.replace(member, outcome=outcome)


def scale_bound(source: Estimation, chance: Array) -> Array:
    """Returns the scale of `at_scale_bound`, or 0 if the data rule out none."""
    member = at_scale_bound(source, chance)
    return jnp.where(member.outcome == Outcome.OK.value, member.params["scale"], 0)


def _member(source: Estimation, log_ratio: Array) -> Estimate:
    oldest = typical_time(source.data) - lax.stop_gradient(source.known["loc"])
    scale = jnp.where(oldest > 0, oldest, 1) * jnp.exp(log_ratio)
    return Estimate.given(source.model, source.known | {"scale": scale})


def _excess_hazard(log_ratio: Array, args: tuple[Estimation, Array]) -> Array:
    """Returns the log of the units' total hazard, over the hazard that they survive by `chance`."""
    source, chance = args
    loglik = source.model.loglik(_member(source, log_ratio).params, source.data)
    # Under a scale that is far too small, survival from a late entry is 0/0.
    return jnp.where(jnp.isnan(loglik), jnp.inf, jnp.log(loglik / jnp.log(chance)))
