"""Posterior expectations, and the Bayes estimates that are made from them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.engine.precision import Array, namespace
from iwjax.errors import DataError, check_choice, check_untraced
from iwjax.inference.bayes import adaptive_grid
from iwjax.inference.bayes.adaptive_grid import Integral, PosteriorGrid, total, total_error
from iwjax.inference.bayes.base_prior import LARGEST_LOG, Prior
from iwjax.inference.bayes.integrands import PARAMETERS, LogPosterior, Moment, SignedLogs, values_at
from iwjax.inference.bayes.tails import divergence
from iwjax.inference.quantities import Quantities

LOSSES = ("squared", "linex", "general-entropy")
MEAN = Moment(1.0, 0.0)
_OWN_LEVEL = 1
_NEGLIGIBLE = 16.0  # the log of the ratio to an expectation of a term that can be left out


def moment_for(loss: str, c: float | None = None) -> Moment:
    """Returns the moment that gives the Bayes estimate under `loss`, whose constant is `c`."""
    if check_choice("loss", loss, LOSSES) == "squared":
        if c is not None:
            raise DataError("The squared loss has no constant c.")
        return MEAN
    check_untraced("c", c)
    size = float(c) if isinstance(c, int | float | np.number) and not isinstance(c, bool) else 0.0
    if not 0 < abs(size) < np.inf:
        raise DataError(f"The {loss} loss needs a finite number c other than 0, not {c!r}.")
    return Moment(0.0, size) if loss == "linex" else Moment(-size, 0.0)


class Expectation(NamedTuple):
    """A moment's Bayes estimate and its accuracy, for each quantity."""

    estimate: Array  # its `Limit` where the moment diverges, and nan where it is not defined
    error: Array  # estimated, and relative
    log_size: Array  # of what the posterior's bulk adds to the expectation
    outlying: Array  # whether it also has weight at shapes below the grid's


class Limit(NamedTuple):
    """Whether each quantity's moment diverges, and the Bayes estimate if it does."""

    reached: Array
    estimate: Array

    @classmethod
    def of(
        cls, moment: Moment, above: Array, below: Array, unknown: Array, negative: Array | bool
    ) -> "Limit":
        """Returns the limit from a `tails.Divergence`, and whether a quantity can be negative."""
        undefined = unknown | (moment.is_mean & above & below)
        undefined |= moment.needs_positive & (below | negative)
        estimate = jnp.where(moment.is_mean & below, -jnp.inf, moment.estimate(jnp.array(jnp.inf)))
        return cls(above | below | unknown, jnp.where(undefined, jnp.nan, estimate))

    def or_else(self, value: Array) -> Array:
        return namespace(self, value).where(self.reached, self.estimate, value)


def limit(quantities: Quantities, integral: Integral, moment: Moment) -> Limit:
    """Returns which moments diverge, and their estimates: ±inf or 0, or nan if undefined."""
    return _limit(quantities, integral, moment, _grid_values(quantities, integral.grid))


def _limit(quantities: Quantities, integral: Integral, moment: Moment, values: SignedLogs) -> Limit:
    negative = jax.vmap(lambda sign: _has_mass(integral.grid, sign < 0))(values.sign)
    return Limit.of(moment, *divergence(quantities, integral.tails, moment), negative)


def _grid_values(quantities: Quantities, grid: PosteriorGrid) -> SignedLogs:
    return values_at(quantities, *grid.frame.logs(*grid.nodes), grid.frame.loc).bounded()


def _has_mass(grid: PosteriorGrid, region: Array) -> Array:
    return ~(total(jnp.where(region, jnp.exp(grid.log_density), 0)) < 1e-9)


def expectation(quantities: Quantities, integral: Integral, moment: Moment) -> Expectation:
    """Returns the moment on the posterior's grid, which serves unless its weight is in a tail."""
    values = _grid_values(quantities, integral.grid)
    estimate, error, log_size = jax.vmap(lambda one: _on_grid(integral.grid, moment, one))(values)
    outlying = _outlying_terms(quantities, integral, moment)[1].max(-1) > log_size - _NEGLIGIBLE
    found = _limit(quantities, integral, moment, values)
    error = jnp.where(found.reached, 0, jnp.where(outlying & ~jnp.isnan(estimate), jnp.inf, error))
    return Expectation(found.or_else(estimate), error, log_size, outlying)


def _outlying_terms(
    quantities: Quantities, integral: Integral, moment: Moment
) -> tuple[Array, Array]:
    """Returns the signs and logs of the weighted terms, by quantity and point of `SmallShapes`."""
    frame, small_shapes = integral.grid.frame, integral.small_shapes
    log_shape, log_scale = map(jnp.ravel, small_shapes.logs(frame))
    values = values_at(quantities, log_shape, log_scale, frame.loc)
    weighted = small_shapes.log_density.ravel() + moment.log_term(values)
    exact = (np.arange(quantities.size) < PARAMETERS)[:, None] | (abs(log_scale) < LARGEST_LOG)
    return values.sign, jnp.where(exact & jnp.isfinite(weighted), weighted, -jnp.inf)


def mean(quantities: Quantities, integral: Integral) -> Expectation:
    """Returns `expectation` for the mean. With the moment a constant, most code compiles away."""
    return expectation(quantities, integral, MEAN)


def _on_grid(grid: PosteriorGrid, moment: Moment, values: SignedLogs) -> tuple[Array, Array, Array]:
    density, log_term = jnp.exp(grid.log_density), moment.log_term(values)
    undefined = jnp.isnan(log_term) | ((values.sign < 0) & moment.needs_positive)
    log_term = jnp.where(undefined, -jnp.inf, log_term)
    weighted = grid.log_density + log_term
    top = weighted.max()
    terms = jnp.exp(weighted - jnp.where(top > -jnp.inf, top, 0))
    terms *= jnp.where(moment.is_mean, values.sign, 1)
    signed = total(terms)
    # For a slight c the expectation is 1 plus the little that matters, so sum that alone.
    typical = jnp.where(grid.log_density == grid.log_density.max(), log_term, -jnp.inf).max()
    excess = jnp.where(density > 0, density * jnp.expm1(log_term - typical), 0)
    slight = ~moment.is_mean & (total(jnp.abs(excess)) < 0.1)
    log_mean = jnp.where(slight, typical + jnp.log1p(total(excess)), top + jnp.log(jnp.abs(signed)))
    estimate = jnp.where(signed < 0, -1, 1) * moment.estimate(log_mean)
    remote = grid.log_density < grid.log_density.max() - 0.7 * adaptive_grid.DEPTH
    log_size = top + jnp.log(total(jnp.where(remote, 0, jnp.abs(terms))))

    terms = jnp.where(slight, excess, terms)
    size = total(jnp.abs(terms)) + jnp.where(slight, jnp.abs(typical) * (moment.power == 0), 0)
    error = total_error(terms) + total(jnp.where(remote, jnp.abs(terms), 0))
    defined = ~_has_mass(grid, undefined)
    error = jnp.where(defined & (size != 0), error / size, 0)
    return jnp.where(defined, estimate, jnp.nan), error, log_size


def largest_term(
    quantities: Quantities, outlying: bool, integral: Integral, moment: Moment
) -> Array:
    """Returns the (log shape, log scale) of the largest term, by quantity and sign; or nan."""
    grid = integral.grid
    if outlying:
        logs = jnp.stack(integral.small_shapes.logs(grid.frame)).reshape(2, -1)
        sign, weighted = _outlying_terms(quantities, integral, moment)
    else:
        logs = jnp.stack(grid.frame.logs(*grid.nodes)).reshape(2, -1)
        values = values_at(quantities, logs[0], logs[1], grid.frame.loc).bounded()
        sign, weighted = values.sign, grid.log_density.ravel() + moment.log_term(values)
    counts = (sign[:, None] == np.array([[1], [-1]])) | (moment.power == 0)
    among = jnp.where(counts & ~jnp.isnan(weighted[:, None]), weighted[:, None], -jnp.inf)
    return jnp.where(among.max(-1, keepdims=True) > -jnp.inf, logs.T[among.argmax(-1)], jnp.nan)


def log_weighted_total(
    objective: str,
    quantities: Quantities,
    sample: Sample,
    loc: Array,
    prior: Prior,
    moment: Moment,
    index: Array,
    sign: Array,
    start: Array,
) -> tuple[Array, Array, Array]:
    """Returns log ∫ term·posterior on a grid of its own, its error, and the log slope's range.

    The posterior is not normalised. For a power, only values of the given sign count.
    """

    def log_factor(log_shape: Array, log_scale: Array) -> Array:
        values = values_at(quantities, log_shape, log_scale, loc)
        one = SignedLogs(values.sign[index], values.log[index])
        counts = ((one.sign == sign) | (moment.power == 0)) & ~jnp.isnan(start[0])
        return jnp.where(counts, moment.log_term(one), -jnp.inf)

    posterior = LogPosterior.of(objective, sample, loc, prior)
    grid = adaptive_grid.build_grid(posterior, _OWN_LEVEL, log_factor, start[0], lambda _: start[1])
    empty = jnp.isnan(start[0])
    ends = grid.slopes.at(np.array([0, 1]))
    return jnp.where(empty, -jnp.inf, grid.log_total), jnp.where(empty, 0, grid.error), ends
