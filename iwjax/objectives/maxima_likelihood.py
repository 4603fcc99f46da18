"""The likelihood of right-censored maxima to second order, by the chain rule in one pass."""

from collections.abc import Mapping, Sequence

import jax.numpy as jnp

from iwjax.data.observations import Observations, given_weights
from iwjax.distributions.extreme_value import LAW
from iwjax.distributions.quotients import log1p_over
from iwjax.engine.precision import Array
from iwjax.solvers.newton import Expander
from iwjax.solvers.taylor import Taylor


def maxima_terms(
    params: Mapping[str, Array], sample: Observations, step: Sequence[Array]
) -> Taylor:
    """Returns each value's log-likelihood up to a constant, in the steps of loc, scale and xi.

    `params` are a GEV's or a Gumbel's, for all values or for each.
    Outside the support an exact value gives `nan`.
    """
    event, shrink = None if sample.kind == "complete" else sample.event, jnp.exp(-step[1])
    xi = params["xi"] + step[2] if "xi" in params else jnp.zeros((), shrink.dtype)
    z = (sample.keep((sample.time - params["loc"]) / params["scale"], 0) - step[0]) * shrink
    failed: Array | float = 1.0
    if event is not None:
        # That a value exceeds one below the support is certain.
        certain, failed = ~event & (xi * z <= -1) & (xi > 0), event.astype(z.dtype)
        z = jnp.where(certain, 0, z)
    w, w_xi, w_xixi = (z ** (k + 1) * log1p_over(xi * z, k) for k in range(3))
    w_z, tail = 1 / (1 + xi * z), jnp.exp(-w)
    value, first, second = (
        (-w - tail, tail - 1, -tail) if event is None else LAW.right_censored_terms(w, event)
    )
    first -= failed * xi
    by_z, by_zz = first * w_z, (second - first * xi) * w_z**2
    by_zxi = w_z * (second * w_xi - failed - first * z * w_z)
    by_xixi = w_xi * (second * w_xi - 2 * failed) + first * w_xixi
    mixed = by_zz * z + by_z
    gradient = {0: -shrink * by_z, 1: -z * by_z - failed}
    hessian = {(0, 0): shrink**2 * by_zz, (0, 1): shrink * mixed, (1, 1): z * mixed}
    if "xi" in params:
        gradient[2] = first * w_xi - failed * w
        hessian |= {(0, 2): -shrink * by_zxi, (1, 2): -z * by_zxi, (2, 2): by_xixi}
    terms = Taylor(value - failed * (xi * w + step[1]), gradient, hessian)
    return terms if event is None else terms.where(~certain)


def maxima_expansion(params: Mapping[str, Array], sample: Observations) -> Expander:
    """Returns minus the log-likelihood for each exact value, as a function of a step."""
    weights, factor = given_weights(sample), -1 / sample.events
    return lambda step: (
        maxima_terms(params, sample, list(step)).total(weights) * factor
    ).expansion(len(step))
