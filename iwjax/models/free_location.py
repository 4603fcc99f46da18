"""The location estimated too: the three-parameter model."""

import math
from dataclasses import dataclass

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.data.transforms import sanitise, typical_time
from iwjax.distributions.ranges import Parameter
from iwjax.engine.precision import Array
from iwjax.models.base import Capabilities, Derived, Params

_DISTANCES = (0.3, 3.0, 0.03)  # of the starts below the first failure, in the data's range


@dataclass(frozen=True)
class FreeLocation(Derived):
    floored: bool  # whether loc is at least known["loc"]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.base.parameters, Parameter("loc", -math.inf, regular=False))

    @property
    def capabilities(self) -> Capabilities:
        return self.base.capabilities._replace(
            why_no_pivots="its pivots need a known loc",
            convex_regions=False,
            has_floor=self.floored,
            moves_support=True,
            fewest_failures=len(self.parameters) + 1,
        )

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        first = sample.keep(sample.upper, jnp.inf).min()
        distance = jnp.array(_DISTANCES, first.dtype)[attempt % len(_DISTANCES)]
        loc = first - distance * (typical_time(sanitise(sample)) - first)
        if "scale" in known:  # the bulk then lies about that far above loc
            loc = jnp.where(attempt == 1, first - known["scale"], loc)
        known = known | {"loc": jnp.maximum(loc, self.floor(known))}
        return self.base.start(sample, known, jnp.zeros_like(attempt))

    def move(self, params: Params, steps: Params) -> Params:
        loc = params["loc"] + params["scale"] * steps.get("loc", 0)
        return self.base.move(params, steps) | {"loc": loc}

    def step_floors(self, params: Params, known: Params) -> Params:
        step = (self.floor(known) - params["loc"]) / params["scale"]
        return self.base.step_floors(params, known) | {"loc": step}

    def active_bounds(self, params: Params, known: Params) -> dict[str, Array]:
        return self.base.active_bounds(params, known) | {"loc": params["loc"] <= self.floor(known)}
