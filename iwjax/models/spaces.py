"""Parameter spaces: which of a family's parameters are estimated, and how a search moves in them.

Values travel in two dicts. `params` has every field of the family, estimated or not. `known` has
those that the caller gave: the fixed parameters, and "loc". That is a lifetime's known location,
or the floor of a free one. For maxima it has no effect unless `loc` is fixed.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp

from iwjax.data.observations import (
    Observations,
    Observed,
    cause_among,
    censored_unless,
    records_causes,
    typical_time,
)
from iwjax.data.standardising import relative_log_moments
from iwjax.data.transforms import above, sanitise
from iwjax.distributions import Distribution
from iwjax.distributions import parameters as hooks
from iwjax.distributions.base import parameters_of
from iwjax.distributions.labels import Label
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.parameters import member
from iwjax.distributions.support import Parameter
from iwjax.engine.precision import Array
from iwjax.sampling.scheme import Params

_DISTANCES = (0.3, 3.0, 0.03)  # of the starts of a free loc below the first failure, in ranges


@dataclass(frozen=True)
class ParameterSpace:
    """The space of a family of lifetimes whose `loc` is known, and the base of the others.

    A step has no unit, and a coordinate for each of `parameters`.
    """

    family: type[Distribution]
    fixed: tuple[str, ...] = ()

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Returns the parameters that are estimated."""
        return tuple(x for x in parameters_of(self.family) if x.name not in self.fixed)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.parameters)

    @property
    def why_no_pivots(self) -> str | None:
        """Returns why estimates from complete data have no pivots, or None if they have."""
        has_pivots = hooks.standard_law(self.family)
        return None if has_pivots else f"the {self.family.name} family has no pivots"

    @property
    def convex_regions(self) -> bool:
        """Returns whether likelihood regions are near enough convex in these steps."""
        return self.family.convex_regions

    @property
    def multimodal(self) -> bool:
        """Returns whether a loss may have several minima, so that every start must be tried."""
        return len(self.names) > 2 or any(x.role == "probability" for x in self.parameters)

    @property
    def has_floor(self) -> bool:
        """Returns whether the values lie above known["loc"]."""
        return True

    @property
    def moves_support(self) -> bool:
        """Returns whether an end of the support is estimated."""
        return False

    @property
    def has_limit(self) -> bool:
        """Returns whether there are `limit_steps`."""
        return False

    @property
    def runs_off(self) -> bool:
        """Returns whether there is a limit, and no floor keeps an estimate from it."""
        return self.has_limit and not self.has_floor

    @property
    def fewest_failures(self) -> int:
        """Returns the failures that an estimate needs, or 0 if the usual checks suffice."""
        return 0

    def floor(self, known: Params) -> Array | float:
        """Returns the value above which the data must lie."""
        return known["loc"] if self.has_floor else -jnp.inf

    def shifted(self, sample: Observed, known: Params) -> Observed:
        """Returns the sample sanitised, and measured from known["loc"] if that is a floor."""
        return above(sample, known["loc"]) if self.has_floor else sanitise(sample)

    def centred(self, sample: Observed) -> tuple[Observed, Array] | None:
        """Returns the sample less an origin of its own, and that origin, if a search needs one."""
        return None

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        """Returns values from which to search: the best guess at `attempt` 0, and others after."""
        found = hooks.start_of_parts(self.family, _Starts(self, known), sample, attempt)
        return hooks.holding(self.family, found, {name: known[name] for name in self.fixed})

    def _start(
        self, family: type[Distribution], sample: Observations, known: Params, attempt: Array
    ) -> Params:
        """Returns a start for a family that is not made of others, from the log times' moments."""
        shifted = self.shifted(sample, known)
        reference, (centre, spread, farthest, *_) = relative_log_moments(shifted)
        dist: Distribution
        if issubclass(family, LogLocationScale):
            # Later starts keep outliers out of a short tail: by a wider law, or where the shape is
            # fixed, by a place at either end of the data.
            slope = family.law.sd / (spread * 30 ** attempt.astype(spread.dtype))
            centre += farthest * jnp.array([0, -1, 1], centre.dtype)[attempt % 3]
            offset = jnp.where(attempt == 0, slope * centre - family.law.mean, slope * centre)
            dist = LinearPredictor(family, slope, offset, reference).dist()
        else:
            fixed = {name: known[name] for name in family.parameters if name in self.fixed}
            centre += jnp.log(reference)
            dist = hooks.starting_member(family, centre, spread, attempt, shifted, fixed)
        return vars(dist) | {"loc": known["loc"]}

    def line(self, params: Params) -> LinearPredictor:
        """Returns a member of a log-location-scale family as a line in log time."""
        dist = member(self.family, params)
        assert isinstance(dist, LogLocationScale)
        return LinearPredictor.of(dist)

    def move(self, params: Params, steps: Params) -> Params:
        """Returns `params` moved by steps, which are given by name. A missing step is 0."""
        step = jnp.array([steps.get(k, 0) for k in self.family.parameters], params["loc"].dtype)
        moved = vars(hooks.retract(member(self.family, params), step))
        # A family's coordinates may move two parameters at once.
        return hooks.holding(self.family, params | moved, {k: params[k] for k in self.fixed})

    def step_floors(self, params: Params, known: Params) -> Params:
        """Returns, for each parameter that can rest on its lower bound, the step to there."""
        return hooks.step_floors(member(self.family, params))

    def active_bounds(self, params: Params, known: Params) -> Params:
        """Returns, for each parameter that can rest on a bound, whether it does."""
        return hooks.active_bounds(member(self.family, params))

    def limit_steps(self, params: Params) -> Params:
        """Returns, for a parameter that can run off to a limit of the family, the step to there.

        The step is negative and cannot be taken, since no member is the limit.
        """
        return {}

    def pole_steps(self, params: Params, sample: Observations) -> Params:
        """Returns, for a parameter along which the likelihood has a pole, a step to near the pole.

        Searches of the likelihood go no further.
        """
        return {}

    def rounding(self, params: Params) -> tuple[Array | float, Array | float]:
        """Returns the extra rounding error of a loss near `params`, and the least gain to seek."""
        return 16 * jnp.finfo(params["loc"].dtype).eps ** 0.75 if self.has_limit else 0.0, 0.0

    def far_locs(self, params: Params, known: Params) -> list[Array]:
        """Returns values of `loc` that are far enough apart to show a quantity's range."""
        if self.has_floor:
            return [known["loc"]]
        away = 9 * (jnp.abs(params["loc"]) + hooks.time_unit(member(self.family, params)))
        # A free loc of lifetimes cannot rise far, since it lies below the data.
        ways = (0, -1) if self.family.support.known else (0, -1, 1)
        return [params["loc"] + way * away for way in ways]

    def was_nearing_a_pole(self, params: Params) -> Array | bool:
        """Returns whether a search that failed at `params` was running to a pole."""
        return False

    def is_absurd(self, params: Params) -> Array | None:
        """Returns whether an optimum is no estimate all the same, or None if each is one."""
        return None


class _Starts(NamedTuple):
    """The `StartOf` for one fit."""

    space: ParameterSpace
    known: Params

    def plain(self, family: type[Distribution], sample: Observations, attempt: Array) -> Params:
        return self.space._start(family, sample, self.known, attempt)

    def by_cause(
        self, labels: tuple[Label, ...], sample: Observations, attempt: Array
    ) -> list[Observations]:
        """Failures of unknown cause count for every cause at `attempt` 0, then for each in turn."""
        if not records_causes(sample):
            return []
        code, turn = cause_among(sample, labels), attempt % (len(labels) + 1)
        return [
            censored_unless(sample, (code == k) | (code < 0) & ((turn == k) | (turn == 0)))
            for k in range(1, len(labels) + 1)
        ]


@dataclass(frozen=True)
class FreeLocationSpace(ParameterSpace):
    """The space of a log-location-scale family whose `loc` is estimated too."""

    floored: bool = True  # whether loc is at least known["loc"]

    why_no_pivots = "its pivots need a known loc"
    convex_regions = False
    multimodal = moves_support = True

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        own = ParameterSpace(self.family, self.fixed).parameters
        return (*own, Parameter("loc", -math.inf, regular=False, role="location"))

    @property
    def has_floor(self) -> bool:
        return self.floored

    @property
    def has_limit(self) -> bool:
        return not self.fixed  # or else the shape and the scale cannot follow loc as it runs off

    @property
    def fewest_failures(self) -> int:
        return len(self.parameters) + 1

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        first = sample.keep(sample.upper, jnp.inf).min()
        distance = jnp.array(_DISTANCES, first.dtype)[attempt % len(_DISTANCES)]
        loc = first - distance * (typical_time(sanitise(sample)) - first)
        if "scale" in known:  # the bulk then lies about that far above loc
            loc = jnp.where(attempt == 1, first - known["scale"], loc)
        known = known | {"loc": jnp.maximum(loc, self.floor(known))}
        return ParameterSpace(self.family, self.fixed).start(sample, known, 0 * attempt)

    def move(self, params: Params, steps: Params) -> Params:
        """The step of loc adds to 1/slope and holds the bulk, along the likelihood's ridge."""
        step = steps.get("loc", 0)
        if not self.has_limit:
            return super().move(params, steps) | {"loc": params["loc"] + params["scale"] * step}
        line = self.line(params)
        growth, scale = line.slope * step, params["scale"]
        nearer = jnp.maximum(1 + growth, jnp.finfo(scale.dtype).eps)
        loc = params["loc"] + scale * growth / nearer
        moved = line._replace(slope=line.slope / nearer, reference=scale / nearer, loc=loc)
        return super().move(params | vars(moved.dist()), steps)

    def step_floors(self, params: Params, known: Params) -> Params:
        if not self.floored:
            return {}
        step = (known["loc"] - params["loc"]) / params["scale"]
        if self.has_limit:
            step /= (1 - step) * self.line(params).slope
        return {"loc": step}

    def limit_steps(self, params: Params) -> Params:
        return {"loc": -1 / self.line(params).slope} if self.has_limit else {}

    def active_bounds(self, params: Params, known: Params) -> Params:
        return {"loc": params["loc"] <= self.floor(known)}
