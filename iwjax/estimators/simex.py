"""SIMEX: add ever more error to the covariates, and extrapolate the estimates back to none.

The method is Cook and Stefanski's (1994). Its standard errors are those of Carroll et al. (1996),
which here follow from its derivatives in the weights.
"""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import (
    Observations,
    at_most_right_censored,
    design_of,
    error_covariance,
    with_design,
)
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise
from iwjax.distributions import Distribution
from iwjax.distributions.special.coordinates import from_line, to_line
from iwjax.distributions.support import Parameter
from iwjax.engine.batch.batching import power_below
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate, Outcome, first_of
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.likelihoods import MaximumLikelihood
from iwjax.estimators.methods.method import Families, Method, Problem
from iwjax.estimators.tuned.noisier_designs import refit_in_lanes
from iwjax.models.expansions import is_log_linear
from iwjax.models.model import Model, Params
from iwjax.models.remeasuring import Remeasuring
from iwjax.objectives.derivatives import FEW_COLUMNS

ADDED = np.array([0, 0.5, 1, 1.5, 2])  # the error's variance that is added, as a multiple of it
PAIRS = 128  # of opposite errors, at each amount but 0
_MOST_TOGETHER, _ELEMENTS = 32, 2**20  # pairs that are refitted at once, and their designs' size
_STREAM = 9  # the `purpose` of its random numbers, which a study's errors must not share
_MOST_LOST = 0.02  # of an amount's refits


class SimexCurve(NamedTuple):
    """The mean estimate at each amount of `ADDED` error, in coordinates that are extrapolated."""

    naive: Estimate  # with no error added
    means: Array  # a row for each amount
    lost: Array  # the greatest share of refits with no estimate

    def along(self, added: np.ndarray) -> Array:
        """Returns the least-squares parabola through the means, with a row for each amount."""
        weights = np.vander(added, 3) @ np.linalg.pinv(np.vander(ADDED, 3))
        return weights.astype(self.means.dtype) @ self.means

    @property
    def without_error(self) -> Params:
        """Returns the parameters on the parabola where all the error is taken away."""
        return self.params_of(self.along(-np.ones(1))[0])

    def params_of(self, point: Array) -> Params:
        """Returns the parameters that have these coordinates."""
        model = self.naive.model
        central, slopes = jnp.split(point, [len(model.space.names)])
        values = {
            own.name: from_line(own, x) if _is_linked(model, own) else x
            for own, x in zip(model.space.parameters, central, strict=True)
        }
        floors = {
            x.name: jnp.maximum(values[x.name], x.low)
            for x in model.space.parameters
            if not x.regular
        }
        return self.naive.params | values | floors | {"slopes": slopes}


@dataclass(frozen=True)
class Simex(Method):
    """Extrapolates maximum likelihood estimates of a regression. Its random numbers are fixed."""

    name: ClassVar[str] = "simex"
    families: ClassVar[Families] = (Distribution,)
    kinds: ClassVar[tuple[str, ...]] = MaximumLikelihood.kinds
    equivariant: ClassVar[bool] = False
    follows_shifts: ClassVar[bool] = False  # each refit does so for itself
    has_likelihood: ClassVar[bool] = False
    pads: ClassVar[bool] = False  # padding would be refitted a thousand times
    memory_factor: ClassVar[int] = 2 * PAIRS

    remeasuring: Remeasuring

    def search(self, problem: Problem) -> Estimate:
        curve = self.curve(problem)
        params, model = curve.without_error, problem.model
        outcome = first_of(
            (self._errors_exceed(problem), Outcome.ERRORS_EXCEED),
            (curve.lost > _MOST_LOST, Outcome.REFITS_FAILED),
            (jnp.any(model.active(params, problem.known)), Outcome.BOUNDARY),
        )
        return Estimate(model, params, jnp.where(curve.naive.ok, outcome, curve.naive.outcome))

    def _errors_exceed(self, problem: Problem) -> Array:
        """Returns whether an error's variance is as large as that of its covariate's readings."""
        sample = problem.sample
        readings = sample.keep(self.remeasuring.readings(design_of(sample)), 0)
        own = jnp.cov(readings, aweights=sample.weights, ddof=0)
        return (jnp.diag(error_covariance(sample)) >= jnp.diag(jnp.atleast_2d(own))).any()

    def cautions(self, sample: Observations, dist: Distribution) -> dict[str, Array]:
        message = (
            "some rows have counts, and SIMEX adds one error to all the units of a row. With few "
            "rows that biases it, so give each unit a row of its own"
        )
        return {message: jnp.any(sample.weights >= 2)}

    def objective_at(self, problem: Problem, params: Params) -> Array:
        """Returns 0, since nothing is minimised."""
        return jnp.zeros_like(params["loc"])

    def equations_at(self, problem: Problem, params: Params, step: Array) -> Array:
        model, means = problem.model, params["means"]
        there, found = model.retract(params, step), self.curve(problem, True).without_error
        return _coordinates(model, there, means) - _coordinates(model, found, means)

    def curve(self, problem: Problem, differentiable: bool = False) -> SimexCurve:
        """Returns one sample's mean estimates. A tuned solver is not `differentiable`."""
        model, sample, known = problem
        assert isinstance(sample, Sample)
        sample, estimator = _with_usable_rows(sample), Estimator(MaximumLikelihood(), model)
        naive, design = estimator.estimate(sample, known), design_of(sample)
        located = partial(_coordinates, model, means=naive.params["means"])
        multiples = np.sqrt(ADDED[1:], dtype=sample.time.dtype)
        draw = partial(self.remeasuring.errors, error_covariance(sample), rows=sample.size)
        is_plain = is_log_linear(model, at_most_right_censored(sample))

        def noisier(errors: Array) -> Sample:
            return with_design(sample, self.remeasuring.design(design, errors))

        def refit(errors: Array) -> Estimate:
            if is_plain and model.predictor.columns < FEW_COLUMNS and not differentiable:
                return refit_in_lanes(naive, sanitise(sample), noisier, errors, multiples)
            each = jax.vmap(lambda error: estimator.estimate(noisier(error), known))
            return jax.lax.map(lambda multiple: each(multiple * errors), multiples)

        @jax.checkpoint  # or a derivative would keep every refit's design
        def sums(numbers: Array) -> tuple[Array, Array]:
            errors = jax.vmap(draw)(Stream.from_seed(0).child(_STREAM).at(numbers))
            found = refit(jnp.concatenate([errors, -errors]))
            points = jax.vmap(jax.vmap(located))(found.params)
            return jnp.where(found.ok[..., None], points, 0).sum(1), found.ok.sum(1)

        together = min(power_below(_ELEMENTS // (2 * design.matrix.size)), _MOST_TOGETHER)
        numbers = np.arange(PAIRS, dtype=np.uint32).reshape(-1, together)
        totals, counts = (each.sum(0) for each in jax.lax.map(sums, numbers))
        means = jnp.vstack([located(naive.params), totals / jnp.maximum(counts, 1)[:, None]])
        return SimexCurve(naive, means, 1 - counts.min() / (2 * PAIRS))


def _coordinates(model: Model, params: Params, means: Array) -> Array:
    """Returns each parameter at the covariates `means`, on its link's scale; then the slopes."""
    lines = model.predictor.lines(params, (means - params["means"])[None])
    central = [
        (to_line(own, params[own.name]) if _is_linked(model, own) else params[own.name])
        + (lines[own.name][0] if own.name in lines else 0)
        for own in model.space.parameters
    ]
    return jnp.append(jnp.stack(central), params["slopes"])


def _is_linked(model: Model, parameter: Parameter) -> bool:
    """Returns False for a constant parameter that can rest on a bound, where no link is finite."""
    return parameter.regular or parameter.name in model.predictor.parts


def _with_usable_rows(sample: Sample) -> Sample:
    """Returns the sample with a counted row's covariates in each row that has a weight of 0."""
    if not sample.weighted:
        return sample
    rows = jnp.where(sample.weights != 0, jnp.arange(sample.size), jnp.argmax(sample.weights))
    return with_design(sample, jax.tree.map(lambda leaf: leaf[rows], design_of(sample)))
