"""An estimate together with its data and estimator: what intervals, tests and studies work on."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import jax.numpy as jnp

from iwjax.data.batches import joined_like, map_samples, split_like
from iwjax.data.curve import Curve
from iwjax.data.observations import Index, picked
from iwjax.data.sample import Sample, UnevenSample
from iwjax.data.transforms import sanitise
from iwjax.distributions.labels import ByLabel
from iwjax.engine import pytrees
from iwjax.engine.compile.kernels import bind, use_on
from iwjax.engine.precision import Array
from iwjax.errors import DataError
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.method import Method, Problem
from iwjax.models.components import membership
from iwjax.models.model import Model, Params
from iwjax.sampling.resampling import Resampling

T = TypeVar("T")

# The parts of uneven batches are kept, since results are cached by an estimation's identity.
_PARTS: weakref.WeakKeyDictionary[Estimation, list[Estimation]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Estimation:
    """An `Estimate` together with what produced it: the estimator, the data and the known values.

    An `Estimate` alone gives the fitted distribution. Likelihoods, standard errors and resamples
    need all of this. It may be one sample's or a batch's, and is a pytree in which the estimator is
    static. A `Fit` is users' view of one.
    """

    estimator: Estimator
    data: Sample | Curve
    known: Params
    estimate: Estimate

    @property
    def model(self) -> Model:
        return self.estimator.model

    @property
    def method(self) -> Method:
        return self.estimator.method

    @property
    def sample(self) -> Sample:
        """Returns the data as a `Sample`, and raises if they are the points of a curve."""
        if not isinstance(self.data, Sample):
            raise DataError("Points given to fit_curve are no sample, so they cannot be resampled.")
        return self.data

    def __getitem__(self, index: Index) -> Estimation:
        """Returns the estimations of a batch that `index` selects."""
        data, rest = self.data[index], (self.known, self.estimate)
        return Estimation(self.estimator, data, *picked(rest, len(self.data.batch_shape), index))

    def plan(self, count: int, parametric: bool = True) -> Resampling:
        """Returns the plan for drawing `count` resamples of each sample."""
        fitted, pad = bool(self.model.sampling.parameters), self.method.pads
        return Resampling.plan(
            self.sample, parametric=parametric, fitted=fitted, count=count, pad=pad
        )

    def map(self, function: Callable[..., T], *others: object, memory_factor: int = 1) -> T:
        """Returns `function(one sample's estimation, *others)` for each sample, compiled.

        `memory_factor` is as for `map_samples`, but leaves out the design's columns.
        """
        return map_samples(
            bind(call_on_estimation, function, self.estimator),
            self.data,
            self.known,
            self.estimate,
            *others,
            memory_factor=memory_factor * (1 + self.model.predictor.columns // 8),
            pad=self.method.pads,
            use=use_on(self.data.batch_shape),
        )

    # The methods below are pure functions of one sample, and give `nan` if it has no estimate.

    def objective(self, step: Array | None = None) -> Array:
        """Returns what the method minimises, at the estimate or a `step` away from it."""
        at = self.estimate if step is None else self.estimate.retract(step)
        problem = Problem(self.model, *pytrees.mask_gradients(at.ok, (self.data, self.known)))
        return jnp.where(at.ok, self.method.objective_at(problem, at.params), jnp.nan)

    def loglik(self, step: Array | None = None) -> Array:
        """Returns the log-likelihood at the estimate, or a `step` away from it."""
        at = self.estimate if step is None else self.estimate.retract(step)
        value = self.model.loglik(at.params, pytrees.mask_gradients(at.ok, self.data))
        return jnp.where(at.ok & self.method.has_likelihood, value, jnp.nan)

    def membership(self) -> ByLabel[Array]:
        """Returns, by component, the chance that each observation's unit belongs to it."""
        sample = sanitise(pytrees.mask_gradients(self.estimate.ok, self.sample))
        chances = membership(self.model.at_units(self.estimate.params, sample), sample)
        return pytrees.nan_unless(self.estimate.ok, chances)

    def origin(self) -> Array:
        """Returns a step of zeros, one for each parameter."""
        return self.model.origin(self.estimate.params)

    def active(self) -> Array:
        """Returns whether each parameter rests on a bound."""
        return self.estimate.active(self.known)


pytrees.register(Estimation, static=("estimator",))


def estimated(estimator: Estimator, data: Sample | Curve, known: Params) -> Estimation:
    """Returns the estimation from one sample, as a pure function."""
    return Estimation(estimator, data, known, estimator.estimate(data, known))


def call_on_estimation(
    function: Callable[..., T],
    estimator: Estimator,
    data: Sample | Curve,
    known: Params,
    estimate: Estimate,
    *others: object,
) -> T:
    """Returns `function(estimation, *others)`, for the estimation made of these parts.

    The estimator is an argument of its own so that `bind` can put it in a kernel's key. There the
    engine sees any user's function in it, and can free the compiled code with that function.
    """
    return function(Estimation(estimator, data, known, estimate), *others)


def estimations_in(whole: Estimation) -> list[Estimation]:
    """Returns an estimation for each part of an uneven batch, or else just the `whole`."""
    if not isinstance(whole.data, UnevenSample):
        return [whole]
    if whole not in _PARTS:
        rests = split_like(whole.data, (whole.known, whole.estimate))
        pairs = zip(whole.data.parts, rests, strict=True)
        _PARTS[whole] = [Estimation(whole.estimator, part, *rest) for part, rest in pairs]
    return _PARTS[whole]


def in_parts(whole: Estimation, function: Callable[..., T], *others: object) -> T:
    """Returns `function(whole, *others)`, computed a part at a time if the batch is uneven."""
    return joined_like(whole.data, [function(part, *others) for part in estimations_in(whole)])


def residuals(source: Estimation) -> Sample:
    """Returns one sample as independent unit exponentials, if its fitted model is right."""
    if not source.method.has_likelihood:
        raise DataError(
            f"A fit by {source.method.name} has no residuals, since it does not say how the times "
            "depend on the covariates as they were measured."
        )
    sample = pytrees.mask_gradients(source.estimate.ok, source.sample)
    return source.model.residuals(source.estimate.params, sample)
