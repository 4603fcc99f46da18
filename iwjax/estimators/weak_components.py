"""Cautions about a fit of unseen components, of which the data hardly support one."""

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.methods.method import Method, Problem
from iwjax.estimators.solving import solve
from iwjax.models.components import with_one_fewer
from iwjax.models.model import Params
from iwjax.models.unseen_components import degeneracy, has_arbitrary_names, has_unseen_components

_HARDLY_NEEDED = (
    "the data can hardly tell so many components apart, since one fewer fits nearly as well; "
    "test that with lr_test before reading anything into the components"
)
_UNNAMED = (
    "no causes are recorded, so the data cannot say which name is whose: causes of one family have "
    "got their names in the order of their medians; give the causes with cause= (--cause), or "
    "tell them apart by a fixed shape"
)
_BY_CHANCE = (
    "a component is a narrow bump on a few values, such as chance alone often puts together; "
    "read nothing into it, or hold its shape with fixed= (--fix)"
)


def weak_components(
    method: Method, found: Estimate, sample: Observations, known: Params
) -> dict[str, Array]:
    """Returns each caution with whether it applies. A component must gain what BIC charges."""
    model = found.model
    if not (method.maximises_likelihood and has_unseen_components(model, sample)):
        return {}
    loglik, needless = model.loglik(found.params, sample), jnp.array(False)
    for fewer in with_one_fewer(model, sample):
        smaller, (own, given) = fewer.model, fewer.arguments(sample, known)
        rival = solve(smaller, method, own, given)
        charge = (len(model.names) - len(smaller.names)) * jnp.log(sample.events) / 2
        needless |= rival.ok & (loglik - smaller.loglik(rival.params, own) < charge)
    bump = degeneracy(model, Problem(model, sample, known).shifted)(found.params).bump
    unnamed = has_arbitrary_names(model, sample, found.params)
    return {_HARDLY_NEEDED: needless, _BY_CHANCE: bump & ~needless, _UNNAMED: unnamed}
