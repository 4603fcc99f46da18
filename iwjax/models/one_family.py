"""Lifetimes from one family, with a known location."""

from dataclasses import dataclass

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.data.standardising import relative_log_moments
from iwjax.distributions import Distribution
from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.distributions.numerical.by_cdf import ByCdf
from iwjax.distributions.parameters import (
    active_bounds,
    parameters_of,
    retract,
    starting_member,
    step_floors,
)
from iwjax.distributions.ranges import Parameter
from iwjax.engine.precision import Array
from iwjax.models.base import Capabilities, Model, Params
from iwjax.objectives.likelihood import loglik_terms
from iwjax.objectives.linear_likelihood import linear_expansion, linear_information
from iwjax.solvers.newton import Expander


@dataclass(frozen=True)
class OneFamily(Model):
    kind: type[Distribution]

    @property
    def family(self) -> type[Distribution]:
        return self.kind

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return parameters_of(self.kind)

    @property
    def capabilities(self) -> Capabilities:
        if issubclass(self.kind, LogLocationScale):
            return Capabilities(None, convex_regions=True, slope="shape")
        no_pivots = f"the {self.kind.name} family has no pivots"
        return Capabilities(no_pivots, convex_regions=not issubclass(self.kind, ByCdf))

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        shifted = self.shifted(sample, known)
        reference, (centre, spread, farthest, *_) = relative_log_moments(shifted)
        dist: Distribution
        if issubclass(self.kind, LogLocationScale):
            # Later starts keep outliers out of a short tail: by a wider law, or where the shape is
            # fixed, by a place at either end of the data.
            law = self.kind.law
            slope = law.sd / (spread * 30 ** attempt.astype(spread.dtype))
            centre += farthest * jnp.array([0, -1, 1], centre.dtype)[attempt % 3]
            offset = jnp.where(attempt == 0, slope * centre - law.mean, slope * centre)
            dist = LinearPredictor(self.kind, slope, offset, reference).dist()
        else:
            fixed = {name: known[name] for name in self.names if name in known}
            centre += jnp.log(reference)
            dist = starting_member(self.kind, centre, spread, attempt, shifted, fixed)
        return vars(dist) | {"loc": known["loc"]}

    def move(self, params: Params, steps: Params) -> Params:
        step = jnp.array([steps.get(name, 0) for name in self.names], params["loc"].dtype)
        return params | vars(retract(self.predict(params), step))

    def loglik_terms(self, params: Params, sample: Observations) -> Array:
        return loglik_terms(self.predict(params), sample)

    def step_floors(self, params: Params, known: Params) -> Params:
        return step_floors(self.predict(params))

    def active_bounds(self, params: Params, known: Params) -> dict[str, Array]:
        return active_bounds(self.predict(params))

    def information(self, params: Params, sample: Observations) -> Array | None:
        dist = self.predict(params)
        return linear_information(dist, sample) if isinstance(dist, LogLocationScale) else None

    def expansion(self, params: Params, sample: Observations) -> Expander | None:
        dist = self.predict(params)
        return linear_expansion(dist, sample) if isinstance(dist, LogLocationScale) else None


def right_censored_at_most(sample: Observations) -> bool:
    return sample.kind != "interval" and not sample.truncated
