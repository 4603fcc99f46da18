"""Maxima from the GEV or the Gumbel. Their `loc` is estimated, and no floor bounds them."""

from dataclasses import dataclass

import jax.numpy as jnp

from iwjax.data.observations import Observations
from iwjax.data.ranks import ranked
from iwjax.data.transforms import as_right_censored, sanitise
from iwjax.distributions import Distribution
from iwjax.distributions.extreme_value import LAW
from iwjax.distributions.quotients import expm1_over
from iwjax.engine.precision import Array
from iwjax.models.base import Capabilities, Params
from iwjax.models.one_family import OneFamily, right_censored_at_most
from iwjax.objectives.distances import plotting_points, straight_line
from iwjax.objectives.maxima_likelihood import maxima_expansion
from iwjax.solvers.newton import Expander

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
