"""Likelihoods to second order, by the chain rule in one pass and without autodiff.

A regression's derivatives are those of each observation, chained through its linear predictors.
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.special.standard_laws import StandardLaw
from iwjax.engine.numerics import lanes
from iwjax.engine.numerics.loops import weighted_products
from iwjax.engine.precision import Array
from iwjax.objectives import terms
from iwjax.objectives.terms import Line, Objective
from iwjax.solvers.newton import Expander, Expansion
from iwjax.solvers.taylor import Taylor

FEW_COLUMNS = 8  # with no more columns than this, the products of all pairs are worth keeping

Columns = Array | None  # None is a single column of 1
AsTerms = Callable[[Observations], Objective]


def linear_expansion(
    dist: LogLocationScale, sample: Observations, loss: AsTerms = terms.likelihood
) -> Expander:
    """Returns a sanitised sample's `loss` per failure, as a function of a step."""
    objective = loss(sample).at_times(lambda time: standardised(dist, time))
    return lambda step: objective.of_line(dist.law)(jnp.stack([1 + step[0], step[1]]))


def linear_information(dist: LogLocationScale, sample: Observations, loss: AsTerms) -> Array:
    """Returns the Hessian of a sanitised sample's `loss`, in the steps of `linear_expansion`."""

    @lanes.lanewise
    def information(dist: LogLocationScale, sample: Observations) -> Array:
        origin = jnp.zeros((2, *dist.scale.shape), dist.scale.dtype)
        return linear_expansion(dist, sample, loss)(origin).hessian

    return sample.events * information(dist, sample)


def standardised(dist: LogLocationScale, time: Array) -> Array:
    """Returns the standard score z of each time; one that is not above loc gets `-FAR`."""
    return terms.standardised_logs(time - dist.loc, dist.scale, 1 / LinearPredictor.of(dist).slope)


def chained_expansion(
    terms: Callable[[list[Array]], Taylor], columns: Sequence[Columns], count: Array | float
) -> Expander:
    """Returns the sum of some `terms`, divided by `count`, as a function of the coefficients.

    `terms` expands each observation's part of the loss in its predictors. Each predictor is a
    matrix of `columns` times its coefficients, which follow those of the predictor before.
    """
    order = range(len(columns))
    ends = np.cumsum([1 if each is None else each.shape[1] for each in columns])
    pairs = itertools.combinations_with_replacement(order, 2)
    grams = {(i, j): _gram(columns[i], columns[j]) for i, j in pairs}
    sums = list(map(column_totals, columns))

    def expansion(point: Array) -> Expansion:
        local = terms(list(map(combined, columns, jnp.split(point, ends[:-1]))))
        zero = jnp.zeros_like(local.value)
        gradient = [sums[i](zero + local.gradient.get(i, 0)) for i in order]
        blocks = {pair: gram(zero + local.hessian.get(pair, 0)) for pair, gram in grams.items()}
        blocks |= {(j, i): block.swapaxes(0, 1) for (i, j), block in blocks.items() if i < j}
        hessian = [jnp.concatenate([blocks[i, j] for j in order], 1) for i in order]
        totals = lanes.total(local.value, None), jnp.concatenate(gradient), jnp.concatenate(hessian)
        return Expansion(*(each / count for each in totals))

    return expansion


def regression_expansion(
    law: StandardLaw, objective: Objective, placing: Columns, spreading: Columns = None
) -> Expander:
    """Returns a loss under z = (slope·u - placing·offsets)·exp(spreading·tilts).

    Its unknowns are (slope, *offsets, *tilts), and there are no tilts without `spreading`.
    """

    def terms(predictors: list[Array]) -> Taylor:
        slope, offset, *tilt = Taylor.unknowns(predictors)
        if tilt:
            factor = tilt[0].exp()
            line = Line(slope * factor, offset * factor, slope.log() + tilt[0])
        else:
            line = Line.of(slope, offset)
        return objective.each(law, line)

    columns = [None, placing] + ([] if spreading is None else [spreading])
    return chained_expansion(terms, columns, objective.divisor)


def combined(columns: Columns, coefficients: Array) -> Array:
    """Returns columns·coefficients for each observation, and for each lane if there are any."""
    if columns is None:
        return coefficients[0]
    if _is_tiny(columns, coefficients):
        return functools.reduce(jnp.add, map(jnp.multiply, columns.T, coefficients))
    return columns @ coefficients if columns.ndim == 2 else (columns * coefficients).sum(1)


def column_totals(columns: Columns) -> Callable[[Array], Array]:
    """Returns each column's sum of products with some terms, as a function of the terms."""
    if columns is None:
        return lambda terms: lanes.total(terms, None)[None]
    if columns.ndim > 2:
        return lambda terms: lanes.total(columns, None, terms[:, None])
    # Split here, the columns are not gathered again at each step of a search.
    separate = list(columns.T) if columns.shape[1] <= FEW_COLUMNS else []

    def totals(terms: Array) -> Array:
        if separate and _is_tiny(columns, terms):
            return jnp.stack([lanes.total(terms, None, column) for column in separate])
        return terms @ columns if terms.ndim == 1 else columns.T @ terms

    return totals


def _is_tiny(columns: Array, vector: Array) -> bool:
    """Returns whether a product is so small that elementwise code beats a library under `vmap`."""
    return vector.ndim == 1 and len(columns) <= 512 and columns.shape[1] <= FEW_COLUMNS


def _gram(left: Columns, right: Columns) -> Callable[[Array], Array]:
    """Returns leftᵀ·diag(terms)·right as a function of the terms."""
    if left is None or right is None:
        totals = column_totals(right if left is None else left)
        return lambda terms: jnp.expand_dims(totals(terms), 0 if left is None else 1)
    if max(left.shape[1], right.shape[1]) > FEW_COLUMNS:
        return lambda terms: weighted_products(left, terms, right)
    pairs = np.indices((left.shape[1], right.shape[1]))
    (i, j), places = np.unique(
        (np.sort(pairs, 0) if left is right else pairs).reshape(2, -1), axis=1, return_inverse=True
    )
    totals = column_totals(left[:, i] * right[:, j])
    return lambda terms: totals(terms)[places.reshape(pairs.shape[1:])]
