"""A method bound to a model: one pure, differentiable function from a sample to its estimate."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.data import validity
from iwjax.data.curve import Curve
from iwjax.data.observations import Observations
from iwjax.data.sample import Sample
from iwjax.distributions.parameters import is_valid
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.errors import DataError
from iwjax.estimators import solving
from iwjax.estimators.by_cause import lacks_failures
from iwjax.estimators.estimate import Estimate, Outcome, first_of, is_ok
from iwjax.estimators.methods.method import Method, Problem, Uncertainty
from iwjax.models.model import Model, Params
from iwjax.sampling.causes import uses_causes
from iwjax.solvers.implicit import implicit


@dataclass(frozen=True)
class Estimator:
    """A method and the model that it fits. It is hashable, and static in compiled code.

    Its functions take one sample, and the model's `known` values.
    """

    method: Method
    model: Model
    accepts_limit: bool = False  # whether a search that runs to the family's limit is an estimate
    stderr_override: Uncertainty | None = None  # a stored study may have used another source

    @property
    def uncertainty(self) -> Uncertainty:
        """Returns the source of the standard errors."""
        return self.stderr_override or self.method.uncertainty

    def memory_factor(self, sample: Observations | None = None) -> int:
        """Returns how many copies of such a `sample` its solver works on side by side."""
        return solving.memory_factor(self.model, self.method, sample)

    def estimate(self, sample: Sample | Curve, known: Params) -> Estimate:
        """Returns the estimate, whose parameters are `nan` unless its outcome is ok."""
        method = self.method.closure_converted(self.model.family, sample)
        found = self._solve(*lax.stop_gradient((method, sample, known)))
        return self._attach(method, found, sample, known)

    def can_exist(self, sample: Sample, known: Params) -> Array:
        """Returns whether a valid sample passes the checks that need no search."""
        enough = sample.events >= self.model.space.fewest_failures
        shifted = self.model.space.shifted(sample, known)
        return enough & is_ok(self._existence_check(self.method, shifted))

    def attached(self, found: Estimate, sample: Observations, known: Params) -> Estimate:
        """Returns an estimate already found, as a differentiable function of the sample."""
        method = self.method.closure_converted(self.model.family, sample)
        return self._attach(method, found, sample, known)

    def _solve(self, method: Method, sample: Sample | Curve, known: Params) -> Estimate:
        model = self.model
        check_sampling(model, sample)
        found = solving.solve(model, method, sample, known)
        cases = [(found.ok & ~is_valid(found.dist), Outcome.OUT_OF_RANGE)]
        if (absurd := model.space.is_absurd(found.params)) is not None:
            cases.append((found.ok & absurd, Outcome.ABSURD))
        if self.accepts_limit:
            limits = np.array([Outcome.LOC_RUNS_OFF, Outcome.COMPONENT_RUNS_OFF], np.int8)
            cases.append((jnp.isin(found.outcome, limits), Outcome.BOUNDARY))
        if uses_causes(model.family, sample):
            cases.insert(0, (lacks_failures(found, sample), Outcome.CAUSE_TOO_RARE))
            beyond = sample.keep(sample.cause > len(model.family.causes), False)  # if traced
            cases.insert(0, (jnp.any(beyond), Outcome.INVALID))
        if fewest := model.space.fewest_failures:
            points = sample.events if sample.is_random else (sample.weights > 0).sum()
            cases.insert(0, (points < fewest, Outcome.TOO_FEW))
        outcome = first_of(*cases, otherwise=found.outcome)
        if sample.scheme or not solving.checks_data(model, method, sample):
            valid = validity.is_valid(sample, model.space.floor(known), model.family.includes_loc)
            explained = sample.scheme is None or sample.scheme.explains(sample)
            existence = self._existence_check(method, model.space.shifted(sample, known))
            outcome = first_of(
                (~valid, Outcome.INVALID),
                (jnp.logical_not(explained), Outcome.WRONG_SCHEME),
                otherwise=jnp.where(is_ok(existence), outcome, existence),
            )
        return Estimate(model, found.params, outcome)

    def _existence_check(self, method: Method, shifted: Observations) -> Array:
        cause, model = method.existence_check(shifted), self.model
        unknowns = len(model.space.names)
        if unknowns > 2 and method.by_cdf_alone:  # many members pass through two points
            too_few = is_ok(cause) & ~_has_three_failure_times(shifted)
            return first_of((too_few, Outcome.TOO_FEW), otherwise=cause)
        if unknowns > 1:
            return cause
        # One parameter needs only one failure, and none needs none.
        return first_of(((cause == Outcome.NO_FAILURES) & (unknowns == 1), Outcome.NO_FAILURES))

    def _attach(
        self, method: Method, found: Estimate, sample: Observations, known: Params
    ) -> Estimate:
        """Returns the same estimate, with the derivatives that keep the method's equations at 0."""
        model, found = self.model, lax.stop_gradient(found)
        method, sample, known = pytrees.mask_gradients(found.ok, (method, sample, known))
        follow = {
            name: found.params[name] + (x - lax.stop_gradient(x)) for name, x in known.items()
        }
        params = found.params | follow
        if model.parameters:
            args = (method, params, found.active(known), sample, known)
            params = model.retract(params, implicit(self._equations, model.origin(params), args))
        return Estimate(model, pytrees.nan_unless(found.ok, params), found.outcome)

    def _equations(
        self, step: Array, args: tuple[Method, Params, Array, Observations, Params]
    ) -> Array:
        method, params, active, sample, known = args
        values = method.equations_at(Problem(self.model, sample, known), params, step)
        return jnp.where(active, step, values)


def _has_three_failure_times(sample: Observations) -> Array:
    times = jnp.where(sample.keep(sample.event, False), sample.time, jnp.nan)
    return ((times > jnp.nanmin(times)) & (times < jnp.nanmax(times))).any()


def check_sampling(model: Model, sample: Sample | Curve) -> None:
    """Raises if the sample's scheme has a likelihood of its own, which the model would ignore."""
    if sample.scheme and not sample.scheme.has_usual_likelihood and sample.scheme != model.sampling:
        raise DataError(
            f"Data from {sample.scheme.text} have their own likelihood, which this would ignore."
        )
