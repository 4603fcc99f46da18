"""Units that leave at independent exponential times, whose rate is estimated too."""

from dataclasses import dataclass

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.data.sample import Sample
from iwjax.distributions.support import Parameter
from iwjax.engine import pytrees
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.models.model import Capabilities, Derived, Params
from iwjax.sampling.censoring import Exponential
from iwjax.sampling.likelihood import censoring_terms
from iwjax.sampling.resampling import Resampling
from iwjax.solvers.newton import Expander, Expansion

RATE = "censoring_rate"
PIVOTAL_DESIGNS = (
    "its pivots hold for complete data, and for Type II or progressive Type II censoring named "
    "with fit(..., censoring=scheme)"
)


@dataclass(frozen=True)
class ExponentialCensoring(Derived):
    """The likelihood is the lifetimes' times the rate's, so each has its maximum alone."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.base.parameters, Parameter(RATE))

    @property
    def capabilities(self) -> Capabilities:
        declared = self.base.capabilities
        reason = declared.why_no_pivots or PIVOTAL_DESIGNS
        return declared._replace(why_no_pivots=reason, fits_censoring=True)

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        return self.base.start(sample, known, attempt) | {RATE: likeliest_rate(sample)}

    def move(self, params: Params, steps: Params) -> Params:
        return self.base.move(params, steps) | {RATE: params[RATE] * jnp.exp(steps.get(RATE, 0))}

    def loglik_terms(self, params: Params, sample: Observations) -> Array:
        return self.base.loglik_terms(params, sample) + censoring_terms(params[RATE], sample)

    def active_bounds(self, params: Params, known: Params) -> dict[str, Array]:
        return self.base.active_bounds(params, known) | {RATE: params[RATE] == 0}

    def information(self, params: Params, sample: Observations) -> Array | None:
        if (lifetimes := self.base.information(params, sample)) is None:
            return None
        return jnp.pad(lifetimes, (0, 1)).at[-1, -1].set(sample.n - sample.events)

    def expansion(self, params: Params, sample: Observations) -> Expander | None:
        if (lifetimes := self.base.expansion(params, sample)) is None:
            return None
        censored = sample.n / sample.events - 1
        expected = params[RATE] * sample.total(sample.time) / sample.events

        def expansion(step: Array) -> Expansion:
            (value, gradient, hessian), moved = lifetimes(step[:-1]), expected * jnp.exp(step[-1])
            return Expansion(
                value + moved - censored * step[-1],
                jnp.append(gradient, moved - censored),
                jnp.pad(hessian, (0, 1)).at[-1, -1].set(moved),
            )

        return expansion

    def simulate(self, params: Params, like: Sample, plan: Resampling, stream: Stream) -> Sample:
        scheme = pytrees.unchecked(Exponential, rate=params[RATE])
        return plan.draw(like, self.predict(params), scheme, stream)


def likeliest_rate(sample: Observations) -> Array:
    censored = sample.total((~sample.event).astype(sample.time.dtype))
    return censored / sample.total(sample.time)
