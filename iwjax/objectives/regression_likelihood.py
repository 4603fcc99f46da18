"""A regression's likelihood to second order, by the chain rule through its linear predictors.

Neither the code nor the work on an observation's terms grows with the number of coefficients.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations
from iwjax.distributions.log_location_scale import StandardLaw
from iwjax.engine import fastmath, lanes
from iwjax.engine.blocks import weighted_products
from iwjax.engine.precision import Array
from iwjax.solvers.newton import Expander, Expansion, expand_forward

FEW_COLUMNS = 8  # up to which the products of all pairs are worth keeping


class Terms(NamedTuple):
    """Each observation's log-likelihood to second order. Stacked, its parts would not vectorise."""

    value: Array
    gradient: list[Array]
    hessian: list[list[Array]]


def chained_expansion(
    terms: Callable[[list[Array]], Terms], columns: list[Array], sample: Observations
) -> Expander:
    """Minus the log-likelihood for each failure, for any family and any censoring.

    `terms` expands each observation's log-likelihood in its predictors. Each predictor is a matrix
    of `columns` times its part of the step; a matrix of one row serves all observations.
    """
    order = range(len(columns))
    owner = np.repeat(order, [each.shape[1] for each in columns])
    pairs = list(itertools.combinations_with_replacement(order, 2))
    whole = [jnp.broadcast_to(each, (sample.size, each.shape[1])) for each in columns]

    def expansion(step: Array) -> Expansion:
        lines = [each @ step[owner == i] for i, each in enumerate(columns)]
        share = -sample.weights / sample.events
        value, first, second = jax.tree.map(lambda x: share * sample.keep(x, 0), terms(lines))
        gradient = jnp.concatenate([first[i] @ each for i, each in enumerate(whole)])
        blocks = {(i, j): weighted_products(whole[i], second[i][j], whole[j]) for i, j in pairs}
        rows = [[blocks[i, j] if i <= j else blocks[j, i].T for j in order] for i in order]
        return Expansion(value.sum(), gradient, jnp.block(rows))

    return expansion


def by_autodiff(terms: Callable[[list[Array]], Array], lines: list[Array]) -> Terms:
    """Any `terms` to second order in the predictors, for `chained_expansion`."""
    about = expand_forward(lambda more: terms([x + more[i] for i, x in enumerate(lines)]))
    value, gradient, hessian = about(jnp.zeros(len(lines), lines[0].dtype))
    return Terms(value, list(gradient), list(map(list, hessian)))


def linear_expansion(
    law: StandardLaw, u: Array, event: Array, weights: Array | None, columns: Array
) -> Expander:
    """The same for right-censored data under z = slope·u - columns·offsets, at (slope, *offsets).

    It also serves `engine.lanes`, with `columns` for each lane or for all.
    """
    failures, count = lanes.total(event.astype(u.dtype), weights), columns.shape[1]
    upper, pair = np.triu_indices(count), np.zeros((count, count), int)
    pair[upper] = pair[upper[::-1]] = range(len(upper[0]))
    products = columns[:, upper[0]] * columns[:, upper[1]] if count <= FEW_COLUMNS else None

    def gram(terms: Array) -> Array:
        if products is None:
            return weighted_products(columns, terms, columns)
        return column_totals(products, terms)[pair]

    def expansion(point: Array) -> Expansion:
        slope = point[0]
        term, first, second = law.right_censored_terms(
            slope * u - combined(columns, point[1:]), event
        )
        if weights is not None:
            first, second = weights * first, weights * second
        cross = column_totals(columns, second * u)
        corner = failures / slope**2 - lanes.total(second, None, u * u)
        top = jnp.concatenate([corner[None], cross])
        rest = jnp.concatenate([cross[:, None], -gram(second)], 1)
        rise = -lanes.total(first, None, u) - failures / slope
        return Expansion(
            -lanes.total(term, weights) / failures - fastmath.log(slope),
            jnp.concatenate([rise[None], column_totals(columns, first)]) / failures,
            jnp.concatenate([top[None], rest]) / failures,
        )

    return expansion


def combined(columns: Array, coefficients: Array) -> Array:
    """columns·coefficients for each observation, and for each lane if there are any."""
    return columns @ coefficients if columns.ndim == 2 else (columns * coefficients).sum(1)


def column_totals(columns: Array, terms: Array) -> Array:
    """Each column's sum of products with `terms`: for a shared design, one matrix product."""
    if columns.ndim > 2:
        return lanes.total(columns, None, terms[:, None])
    return terms @ columns if terms.ndim == 1 else columns.T @ terms
