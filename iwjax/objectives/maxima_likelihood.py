"""The likelihood of right-censored maxima to second order, by the chain rule in one pass."""

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.distributions.extreme_value import LAW
from iwjax.distributions.quotients import log1p_over
from iwjax.engine.precision import Array
from iwjax.solvers.newton import Expander, Expansion


def maxima_terms(z: Array, xi: Array, event: Array | None, step: list[Array]) -> Expansion:
    """Each value's log-likelihood up to a constant, in the steps of loc, scale and xi.

    `z` is (x - loc)/scale before the step, `event` is None if all are exact, and a step of two
    holds xi. The values' axis is the last. Outside the support an exact value gives `nan`.
    """
    shrink = jnp.exp(-step[1])
    xi = xi + step[2] if len(step) > 2 else xi
    z = (z - step[0]) * shrink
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
    gradient = [-shrink * by_z, -z * by_z - failed, first * w_xi - failed * w]
    hessian = [
        [shrink**2 * by_zz, shrink * mixed, -shrink * by_zxi],
        [shrink * mixed, z * mixed, -z * by_zxi],
        [-shrink * by_zxi, -z * by_zxi, by_xixi],
    ]
    size = len(step)
    parts = (
        value - failed * (xi * w + step[1]),
        jnp.stack(gradient[:size]),
        jnp.array([row[:size] for row in hessian[:size]]),
    )
    return Expansion(*(parts if event is None else (jnp.where(certain, 0, x) for x in parts)))


def maxima_expansion(z: Array, xi: Array, sample: Observations) -> Expander:
    """Minus the log-likelihood for each exact value, as a function of a step."""
    event = None if sample.kind == "complete" else sample.event
    z, count = sample.keep(z, 0), sample.events

    def expansion(step: Array) -> Expansion:
        terms = maxima_terms(z, xi, event, list(step))
        return Expansion(*(-sample.total(each) / count for each in terms))

    return expansion
