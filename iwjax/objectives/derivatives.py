"""Likelihoods to second order, by the chain rule in one pass and without autodiff.

A regression's derivatives are those of each observation, chained through its linear predictors.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations, given_weights
from iwjax.distributions.gev import LAW
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.special.calculus import log1p_over
from iwjax.distributions.special.standard_laws import StandardLaw
from iwjax.engine.numerics import lanes
from iwjax.engine.numerics.loops import weighted_products
from iwjax.engine.precision import Array
from iwjax.objectives import terms
from iwjax.objectives.terms import Line, Objective
from iwjax.solvers.newton import Expander, Expansion
from iwjax.solvers.taylor import Taylor


def linear_expansion(dist: LogLocationScale, sample: Observations) -> Expander:
    """Minus a sanitised sample's log-likelihood for each failure, as a function of a step."""
    objective = terms.likelihood(sample).at_times(lambda time: standardised(dist, time))
    return lambda step: objective.of_line(dist.law)(jnp.stack([1 + step[0], step[1]]))


def linear_information(dist: LogLocationScale, sample: Observations) -> Array:
    """The observed information of a sanitised sample, in the same steps."""

    @lanes.lanewise
    def information(dist: LogLocationScale, sample: Observations) -> Array:
        origin = jnp.zeros((2, *dist.scale.shape), dist.scale.dtype)
        return linear_expansion(dist, sample)(origin).hessian

    return sample.events * information(dist, sample)


def standardised(dist: LogLocationScale, time: Array) -> Array:
    """z at each time, and far in the lower tail for one that is not above loc."""
    return terms.standardised_logs(time - dist.loc, dist.scale, 1 / LinearPredictor.of(dist).slope)


FEW_COLUMNS = 8  # up to which the products of all pairs are worth keeping

Columns = Array | None  # None is a single column of 1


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
    law: StandardLaw,
    objective: Objective,
    placing: Columns,
    spreading: Columns = None,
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
    # Parted here, the columns are not gathered again at each step of a search.
    parted = list(columns.T) if columns.shape[1] <= FEW_COLUMNS else []

    def totals(terms: Array) -> Array:
        if parted and _is_tiny(columns, terms):
            return jnp.stack([lanes.total(terms, None, column) for column in parted])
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
