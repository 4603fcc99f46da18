"""The location estimated too: the three-parameter model."""

import math
from dataclasses import dataclass

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.data.transforms import sanitise, typical_time
from iwjax.distributions.linear_predictor import LinearPredictor
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.distributions.ranges import Parameter
from iwjax.engine.precision import Array
from iwjax.models.base import Capabilities, Derived, Params

_DISTANCES = (0.3, 3.0, 0.03)  # of the starts below the first failure, in the data's range


@dataclass(frozen=True)
class FreeLocation(Derived):
    floored: bool  # whether loc is at least known["loc"]
    has_limit: bool = True  # whether shape and scale are free to follow loc as it runs off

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
            has_limit=self.has_limit,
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
        """The step of loc adds to 1/slope and holds the bulk, along the likelihood's ridge."""
        step = steps.get("loc", 0)
        if not self.has_limit:
            return self.base.move(params, steps) | {"loc": params["loc"] + params["scale"] * step}
        line = self._line(params)
        growth, scale = line.slope * step, params["scale"]
        nearer = jnp.maximum(1 + growth, jnp.finfo(scale.dtype).eps)
        loc = params["loc"] + scale * growth / nearer
        moved = line._replace(slope=line.slope / nearer, reference=scale / nearer, loc=loc)
        return self.base.move(params | vars(moved.dist()), steps)

    def step_floors(self, params: Params, known: Params) -> Params:
        floors = self.base.step_floors(params, known)
        if not self.floored:
            return floors
        step = (known["loc"] - params["loc"]) / params["scale"]
        if self.has_limit:
            step /= (1 - step) * self._line(params).slope
        return floors | {"loc": step}

    def limit_steps(self, params: Params) -> Params:
        return {"loc": -1 / self._line(params).slope} if self.has_limit else {}

    def active_bounds(self, params: Params, known: Params) -> dict[str, Array]:
        return self.base.active_bounds(params, known) | {"loc": params["loc"] <= self.floor(known)}

    def _line(self, params: Params) -> LinearPredictor:
        dist = self.predict(params)
        assert isinstance(dist, LogLocationScale)
        return LinearPredictor.of(dist)
