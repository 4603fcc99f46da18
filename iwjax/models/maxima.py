"""The parameter space of the GEV and the Gumbel, and the derivatives of their likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations, Observed, given_weights
from iwjax.data.ranks import ranked
from iwjax.data.transforms import as_right_censored, map_times, sanitise
from iwjax.distributions import Distribution
from iwjax.distributions.gev import LAW, MOST_XI
from iwjax.distributions.special.calculus import expm1_over, log1p_over
from iwjax.engine.precision import Array
from iwjax.models.spaces import ParameterSpace
from iwjax.objectives.distances import plotting_points, straight_line
from iwjax.sampling.scheme import Params
from iwjax.solvers.newton import Expander
from iwjax.solvers.taylor import Taylor

_SHAPES = (0.0, 0.8, -0.4)  # from which to start
_NEAR_POLE = -0.99


@dataclass(frozen=True)
class MaximaSpace(ParameterSpace):
    """The space of a family on the real line. Its `loc` is estimated, and no floor bounds it."""

    has_floor = False

    @property
    def multimodal(self) -> bool:
        # A GEV's other minima, if it has any, are absurd ones next to a pole.
        return any(each.role == "probability" for each in self.parameters)

    @property
    def moves_support(self) -> bool:
        return "xi" in self.family.parameters

    @property
    def fewest_failures(self) -> int:
        return max(3 * self.moves_support - len(self.fixed), 0)

    def centred(self, sample: Observed) -> tuple[Observed, Array]:
        """Returns the sample less its least value, and that value: a far origin costs digits."""
        sample = sanitise(sample)
        least = sample.keep(sample.upper, jnp.inf).min()
        least = jnp.where(jnp.isfinite(least), least, 0)
        # A lower end or an entry of exactly 0 would be read as none.
        beside = -np.finfo(least.dtype).tiny
        return map_times(lambda time: jnp.where(time == least, beside, time - least), sample), least

    def _start(
        self, family: type[Distribution], sample: Observations, known: Params, attempt: Array
    ) -> Params:
        """Returns a line on probability paper, wide enough to keep each value out of a far tail."""
        sample = sanitise(sample)
        dtype, shaped = sample.time.dtype, "xi" in family.parameters
        xi = known.get("xi", jnp.array(_SHAPES, dtype)[attempt % len(_SHAPES)] * shaped)
        time, y, weight = plotting_points(ranked(as_right_censored(sample)), 0.3)
        low = sample.keep(sample.upper, jnp.inf).min()
        high = sample.keep(sample.lower, -jnp.inf).max()
        w = LAW.ppf(y)
        # Each point counts as its quantile's precision, so that no heavy tail draws the line.
        weight *= jnp.exp(2 * (LAW.logpdf(w) - jnp.maximum(xi, 0) * w))
        standard = w * expm1_over(xi * w)
        scale, offset = straight_line(standard, jnp.where(weight > 0, time, 0), weight)
        loc = known["loc"] if "loc" in self.fixed else jnp.where(jnp.isfinite(offset), -offset, low)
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

    def rounding(self, params: Params) -> tuple[Array, Array]:
        """Returns the rounding error and the least gain, which grow as `loc` lies far from 0."""
        eps = jnp.finfo(params["loc"].dtype).eps
        noise = 16 * eps * jnp.abs(params["loc"]) / params["scale"]
        return noise, (4 * noise) ** 2 + eps

    def was_nearing_a_pole(self, params: Params) -> Array | bool:
        xi = params.get("xi", 0)
        return (xi < -0.9) | (xi > 2)

    def is_absurd(self, params: Params) -> Array | None:
        return params["xi"] > MOST_XI if "xi" in self.names else None


def maxima_terms(
    params: Mapping[str, Array], sample: Observations, step: Sequence[Array]
) -> Taylor:
    """Returns each value's log-likelihood up to a constant, in the steps of loc, scale and xi.

    `params` are a GEV's or a Gumbel's, for all values or for each.
    Outside the support an exact value gives `nan`.
    """
    event, shrink = None if sample.kind == "complete" else sample.event, jnp.exp(-step[1])
    xi = params["xi"] + step[2] if "xi" in params else jnp.zeros((), shrink.dtype)
    z = (sample.keep((sample.time - params["loc"]) / params["scale"], 0) - step[0]) * shrink
    failed: Array | float = 1.0
    if event is not None:
        # That a value exceeds one below the support is certain.
        certain, failed = ~event & (xi * z <= -1) & (xi > 0), event.astype(z.dtype)
        z = jnp.where(certain, 0, z)
    w, w_xi, w_xixi = (z ** (k + 1) * log1p_over(xi * z, k) for k in range(3))
    w_z, tail = 1 / (1 + xi * z), jnp.exp(-w)
    value, first, second = (
        (-w - tail, tail - 1, -tail) if event is None else LAW.right_censored_terms(w, event)
    )
    first -= failed * xi
    by_z, by_zz = first * w_z, (second - first * xi) * w_z**2
    by_zxi = w_z * (second * w_xi - failed - first * z * w_z)
    by_xixi = w_xi * (second * w_xi - 2 * failed) + first * w_xixi
    mixed = by_zz * z + by_z
    gradient = {0: -shrink * by_z, 1: -z * by_z - failed}
    hessian = {(0, 0): shrink**2 * by_zz, (0, 1): shrink * mixed, (1, 1): z * mixed}
    if "xi" in params:
        gradient[2] = first * w_xi - failed * w
        hessian |= {(0, 2): -shrink * by_zxi, (1, 2): -z * by_zxi, (2, 2): by_xixi}
    terms = Taylor(value - failed * (xi * w + step[1]), gradient, hessian)
    return terms if event is None else terms.where(~certain)


def maxima_expansion(params: Mapping[str, Array], sample: Observations) -> Expander:
    """Returns minus the log-likelihood for each exact value, as a function of a step."""
    weights, factor = given_weights(sample), -1 / sample.events
    return lambda step: (
        maxima_terms(params, sample, list(step)).total(weights) * factor
    ).expansion(len(step))
