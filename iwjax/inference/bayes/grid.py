"""One sample's posterior on a grid that adapts to it: rows of offsets, one for each slope."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data import validity
from iwjax.data.sample import Sample
from iwjax.engine.precision import Array
from iwjax.estimators.status import Outcome, first_of
from iwjax.inference.bayes import axis
from iwjax.inference.bayes.axis import Axis
from iwjax.inference.bayes.log_posterior import Frame, LogPosterior
from iwjax.inference.bayes.priors import Prior
from iwjax.inference.bayes.tails import Tails, probe

_FURTHEST = 300.0  # log slope; a posterior that reaches this far is too diffuse for floats
_SURVEY_NODES = 17  # enough in a row to find where the rows should lie
_SCANNED = np.outer([-1, 1], 0.1 * 2.5 ** (np.arange(8) * 0.55)).ravel()


class Grid(NamedTuple):
    frame: Frame
    slopes: Axis  # of the log slope
    rows: Axis  # of the offset, for each node of `slopes`
    log_density: Array  # by row and node, on the unit square of shares
    log_total: Array  # of the density before it was normalised
    error: Array  # estimated, in a probability

    @property
    def nodes(self) -> tuple[Array, Array]:
        """(log slope, offset), which broadcast to the grid."""
        rows, columns = map(axis.shares, self.log_density.shape)
        return self.slopes.at(rows)[:, None], self.rows.at(columns)


class SmallShapes(NamedTuple):
    """A sparse scan of shapes below the grid's, where a finite moment can have its weight."""

    log_slope: Array
    log_density: Array  # by row and `_SCANNED` offset

    def logs(self, frame: Frame) -> tuple[Array, Array]:
        return frame.logs(self.log_slope[:, None], _SCANNED)


class Integral(NamedTuple):
    """All that the summaries of one sample's posterior are computed from."""

    grid: Grid
    tails: Tails
    small_shapes: SmallShapes
    outcome: Array  # never UNRESOLVED: how large an error to accept is the caller's choice


def total(values: Array) -> Array:
    """The integral over the unit square, along the last two axes."""
    return values @ axis.simpson(values.shape[-1]) @ axis.simpson(values.shape[-2])


def total_error(values: Array) -> Array:
    """The estimated error of `total`."""
    across = axis.integration_error(values @ axis.simpson(values.shape[-1]))
    return across + axis.integration_error(values) @ axis.simpson(values.shape[-2])


def integrate(objective: str, level: int, sample: Sample, loc: Array, prior: Prior) -> Integral:
    """Integrate one sample's posterior. Each `level` has four times the nodes along each axis."""
    posterior = LogPosterior.of(objective, sample, loc, prior)
    tails, valid = probe(posterior), validity.is_valid(sample, loc)
    outcome = first_of((~valid, Outcome.INVALID), (tails.improper, Outcome.IMPROPER))
    # A density of 0 ends every search at once, so a bad sample does not hold up its batch.
    nothing = jnp.where(outcome == Outcome.OK, 0, -jnp.inf)
    log_shape = prior.likely_log_shape()
    grid = build_grid(posterior, level, lambda *_: nothing, log_shape, prior.likely_log_scale)
    beyond = grid.slopes.at(np.zeros(1)) - np.log(2) * np.arange(1, 13)
    scanned = jax.vmap(lambda row: jax.vmap(posterior.row(row)[0])(_SCANNED))(beyond)
    return Integral(grid, tails, SmallShapes(beyond, scanned - grid.log_total), outcome)


def build_grid(
    posterior: LogPosterior,
    level: int,
    log_factor: Callable[[Array, Array], Array],
    log_shape: Array,
    log_scale: Callable[[Array], Array],
) -> Grid:
    """The grid of the posterior times a factor, which is a function of (log shape, log scale).

    The search starts from the data, or from `log_shape` and `log_scale(log_shape)` if better.
    """
    frame, step = posterior.frame, 1.5 / jnp.sqrt(posterior.sample.events + 1)
    log_spread = jnp.log(frame.spread)

    def row(log_slope: Array, nodes: int) -> tuple[Axis, Array]:
        along_row, peak = posterior.row(log_slope)

        def log_density(offset: Array) -> Array:
            value = along_row(offset) + log_factor(*frame.logs(log_slope, offset))
            return jnp.where(jnp.isnan(value) | (jnp.abs(log_slope) > _FURTHEST), -jnp.inf, value)

        hint = frame.offset(log_slope, log_scale(log_slope - log_spread))
        found, shares = axis.find_axis(log_density, peak, hint, step), axis.shares(nodes)
        return found, jax.vmap(log_density)(found.at(shares)) + found.log_jacobian(shares)

    def log_marginal(log_slope: Array) -> Array:
        return axis.log_integral(row(log_slope, _SURVEY_NODES)[1])

    slopes = axis.find_axis(log_marginal, jnp.array(0.2), log_shape + log_spread, step)
    shares = axis.shares(96 * 4**level + 1)
    rows, log_density = jax.vmap(lambda at: row(at, 48 * 4**level + 1))(slopes.at(shares))
    log_density += slopes.log_jacobian(shares)[:, None]
    values = jnp.exp(log_density - log_density.max())
    log_total = log_density.max() + jnp.log(total(values))
    contained = jnp.abs(slopes.at(shares)).max() < 0.99 * _FURTHEST
    error = jnp.where(contained, total_error(values) / total(values), jnp.nan)
    return Grid(frame, slopes, rows, log_density - log_total, log_total, error)
