"""The likelihood of right-censored maxima to second order, by the chain rule in one pass."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.distributions.extreme_value import LAW
from iwjax.distributions.quotients import log1p_over
from iwjax.engine import fastmath
from iwjax.engine.precision import Array
from iwjax.objectives.regression_likelihood import Terms
from iwjax.solvers.newton import Expander, Expansion


def maxima_terms(params: Mapping[str, Array], sample: Observations, step: Sequence[Array]) -> Terms:
    """Each value's log-likelihood up to a constant, in the steps of loc, scale and xi.

    `params` are a GEV's or a Gumbel's, for all values or for each. The values' axis is the last.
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
    w, w_xi, w_xixi = (fastmath.stored(z ** (k + 1) * log1p_over(xi * z, k)) for k in range(3))
    w_z, tail = 1 / (1 + xi * z), jnp.exp(-w)
    value, first, second = (
        (-w - tail, tail - 1, -tail) if event is None else LAW.right_censored_terms(w, event)
    )
    first -= failed * xi
    by_z, by_zz = first * w_z, (second - first * xi) * w_z**2
    by_zxi = w_z * (second * w_xi - failed - first * z * w_z)
    by_xixi = w_xi * (second * w_xi - 2 * failed) + first * w_xixi
    mixed = by_zz * z + by_z
    gradient = [-shrink * by_z, -z * by_z - failed, first * w_xi - failed * w]
    hessian = [
        [shrink**2 * by_zz, shrink * mixed, -shrink * by_zxi],
        [shrink * mixed, z * mixed, -z * by_zxi],
        [-shrink * by_zxi, -z * by_zxi, by_xixi],
    ]
    size, value = len(step), value - failed * (xi * w + step[1])
    terms = Terms(value, gradient[:size], [row[:size] for row in hessian[:size]])
    return terms if event is None else jax.tree.map(lambda x: jnp.where(certain, 0, x), terms)


def maxima_expansion(params: Mapping[str, Array], sample: Observations) -> Expander:
    """Minus the log-likelihood for each exact value, as a function of a step."""
    count = sample.events

    def expansion(step: Array) -> Expansion:
        totals = jax.tree.map(sample.total, maxima_terms(params, sample, list(step)))
        return Expansion(*(-jnp.asarray(each) / count for each in totals))

    return expansion
