"""Lifetimes from one family, with a known location."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations, typical_time
from iwjax.data.ranks import ranked
from iwjax.data.standardising import relative_log_moments
from iwjax.data.transforms import as_right_censored, sanitise
from iwjax.distributions import Distribution
from iwjax.distributions.from_cdf.by_cdf import ByCdf
from iwjax.distributions.gev import LAW
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.parameters import (
    active_bounds,
    parameters_of,
    retract,
    starting_member,
    step_floors,
)
from iwjax.distributions.special.calculus import expm1_over
from iwjax.distributions.support import Parameter
from iwjax.engine.precision import Array
from iwjax.models.model import Capabilities, Derived, Model, Params
from iwjax.objectives.derivatives import linear_expansion, linear_information, maxima_expansion
from iwjax.objectives.distances import plotting_points, straight_line
from iwjax.sampling.likelihood import loglik_terms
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


_SHAPES = (0.0, 0.8, -0.4)  # from which to start
_NEAR_POLE = -0.99
MOST_XI = 4  # at which the 100-year level lies 10,000 times as far out as the 10-year one


def one_family(family: type[Distribution], holds_loc: bool = False) -> OneFamily:
    """The plain model of a family. `holds_loc` tells its starts that `Fixed` will hold loc."""
    return Maxima(family, holds_loc) if family.on_real_line else OneFamily(family)


@dataclass(frozen=True)
class Maxima(OneFamily):
    """known["loc"] means nothing, unless `Fixed` holds loc at it."""

    holds_loc: bool = False

    @property
    def capabilities(self) -> Capabilities:
        shaped = "xi" in self.names
        return Capabilities(
            f"the {self.kind.name} family has no pivots",
            convex_regions=not shaped,
            has_floor=False,
            moves_support=shaped,
            fewest_failures=3 * shaped,
        )

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        """A line on probability paper, made wide enough to keep every value out of a far tail."""
        sample = sanitise(sample)
        dtype, shaped = sample.time.dtype, "xi" in self.names
        xi = known.get("xi", jnp.array(_SHAPES, dtype)[attempt % len(_SHAPES)] * shaped)
        time, y, weight = plotting_points(ranked(as_right_censored(sample)), 0.3)
        low = sample.keep(sample.upper, jnp.inf).min()
        high = sample.keep(sample.lower, -jnp.inf).max()
        w = LAW.ppf(y)
        # Each point counts as its quantile's precision, so that no heavy tail draws the line.
        weight *= jnp.exp(2 * (LAW.logpdf(w) - jnp.maximum(xi, 0) * w))
        scale, offset = straight_line(
            w * expm1_over(xi * w), jnp.where(weight > 0, time, 0), weight
        )
        loc = known["loc"] if self.holds_loc else jnp.where(jnp.isfinite(offset), -offset, low)
        scale = jnp.where(scale > 1e-9 * (high - low), scale, jnp.abs(high - low))
        scale = jnp.where(scale > 0, scale, 1)
        room = jnp.array([-0.6, 3.0], dtype) * jnp.log(sample.n + 9)
        least, most = room * expm1_over(xi * room)
        if "scale" in known:  # then loc moves instead
            loc = jnp.minimum(
                jnp.maximum(loc, high - known["scale"] * most), low - known["scale"] * least
            )
        else:
            scale = jnp.maximum(scale, jnp.maximum((low - loc) / least, (high - loc) / most))
        return {"loc": loc, "scale": scale} | ({"xi": xi} if shaped else {})

    def pole_steps(self, params: Params, sample: Observations) -> Params:
        """Below xi = -1 the density has a pole, which can be put at the largest value if exact."""
        if "xi" not in params:
            return {}
        lower = sample.keep(sample.lower, -jnp.inf)
        exact = jnp.where(sample.event, lower, -jnp.inf).max()
        has_pole = exact > jnp.where(sample.event, -jnp.inf, lower).max()
        step = _NEAR_POLE - params["xi"]
        return {"xi": jnp.where(has_pole & (step < 1e-6), jnp.minimum(step, 0), -jnp.inf)}

    def is_absurd(self, params: Params) -> Array | None:
        return params["xi"] > MOST_XI if "xi" in params else None

    def information(self, params: Params, sample: Observations) -> Array | None:
        expansion = self.expansion(params, sample)
        return expansion and sample.events * expansion(self.origin(params)).hessian

    def expansion(self, params: Params, sample: Observations) -> Expander | None:
        return maxima_expansion(params, sample) if right_censored_at_most(sample) else None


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


@dataclass(frozen=True)
class Fixed(Derived):
    """The values are in `known`, so that a batch may differ in them and derivatives reach them."""

    fixed: tuple[str, ...]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(each for each in self.base.parameters if each.name not in self.fixed)

    @property
    def holds(self) -> tuple[str, ...]:
        return self.fixed

    @property
    def capabilities(self) -> Capabilities:
        declared = self.base.capabilities
        return declared._replace(fewest_failures=max(declared.fewest_failures - len(self.fixed), 0))

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        return self.base.start(sample, known, attempt) | {k: known[k] for k in self.fixed}

    def move(self, params: Params, steps: Params) -> Params:
        # A family's coordinates may move two parameters at once.
        return self.base.move(params, steps) | {name: params[name] for name in self.fixed}

    def information(self, params: Params, sample: Observations) -> Array | None:
        whole = self.base.information(params, sample)
        free = [self.base.names.index(name) for name in self.names]
        return None if whole is None else whole[np.ix_(free, free)]
