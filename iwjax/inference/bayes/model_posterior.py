"""One sample's posterior under any model: its coordinates, its density and its peak.

A search's steps end at bounds and may fold, so they cannot carry a density. These coordinates are
lines that cover each parameter's range once. The parameter that places the data moves in units of
their spread, which keeps a small sample's posterior compact.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.distributions.parameters import example_dist, is_valid
from iwjax.distributions.special.coordinates import is_unbounded, to_line
from iwjax.distributions.support import Parameter
from iwjax.engine.batch.batching import vmap_in_chunks
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Estimate
from iwjax.inference.bayes.base_prior import LARGEST_LOG, Prior
from iwjax.inference.quantities import Quantities, Range
from iwjax.models.model import Model, Params
from iwjax.solvers.linear import inverse_root, invert_definite
from iwjax.solvers.newton import expand, minimize

_SCATTERED = 256  # points that are tried for a start
_RUN_OFF = 10.0  # a search that goes this far and finds no peak is on a ridge without end
_FLAT = 1e-4  # a curvature so slight that the posterior would spread beyond the range of floats
_RESOLVED = 1e-9  # the least relative distance from a bound


class Density(NamedTuple):
    """The two factors of the posterior's density at a point, in logs."""

    log_prior: Array  # of the coordinates, and so with their Jacobian
    loglik: Array

    @property
    def log(self) -> Array:
        value = self.log_prior + self.loglik
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)


class Laplace(NamedTuple):
    """A posterior whose coordinates are centred on its peak, and its curvature there."""

    posterior: "ModelPosterior"
    root: Array  # times standard normal scores, it gives the normal approximation
    ran_off: Array  # whether the density rose or stayed level as far as the search went


@dataclass(frozen=True, eq=False)
class ModelPosterior:
    """The unnormalised posterior of a point, which has a coordinate for each estimated parameter.

    The point 0 stands for the parameters `centre`.
    """

    model: Model
    sample: Sample
    known: Params
    prior: Prior
    centre: Params

    @classmethod
    def near(
        cls, model: Model, sample: Sample, known: Params, prior: Prior, guess: Params | None = None
    ) -> "ModelPosterior":
        """Returns the posterior about a `guess`, or about the model's start if that is nan."""
        params = model.start(sample, known, jnp.zeros((), int))
        if guess is not None:
            usable = jnp.isfinite(model.vector(guess)).all()
            params = {name: jnp.where(usable, guess[name], x) for name, x in params.items()}
        # Data without a failure have no start, but they can have a posterior.
        plain = vars(example_dist(model.family)) | {"slopes": 0.0}
        params |= {k: jnp.where(jnp.isfinite(x), x, plain.get(k, x)) for k, x in params.items()}
        for own in model.sampling.parameters:  # a censoring rate is 0 if nothing was censored
            rate = params[own.name]
            params[own.name] = jnp.where(rate > 0, rate, 1 / sample.total(sample.time))
        if not all(own.regular for own in model.parameters):  # a bound has no coordinate
            params = model.retract(params, 0.1 * model.active(params, known))
        posterior = cls(model, sample, known, prior, params)
        inside = {x.name: _inside(params[x.name], posterior._range(x)) for x in posterior._own}
        return replace(posterior, centre=params | inside)

    @property
    def size(self) -> int:
        return len(self.model.parameters)

    @property
    def width(self) -> int:
        """Returns the number of elements that one evaluation works on."""
        return self.sample.size * (1 + self.model.predictor.columns // 8)

    @property
    def _own(self) -> tuple[Parameter, ...]:
        """Returns the parameters of the first coordinates. A regression's slopes follow them."""
        return (*self.model.space.parameters, *self.model.sampling.parameters)

    def _is_free_loc(self, own: Parameter) -> bool:
        return bool(self.model.free_loc) and own.name == "loc"

    def _range(self, own: Parameter) -> Range:
        if self._is_free_loc(own):
            first_failure = self.sample.keep(self.sample.upper, jnp.inf).min()
            return Range(jnp.asarray(self.model.space.floor(self.known)), first_failure)
        low, high = self.prior.range_of(own.name)
        return Range(jnp.maximum(own.low, low), jnp.minimum(own.high, high))

    def _is_strided(self, own: Parameter) -> bool:
        """Returns whether the other parameters set the unit in which this one moves."""
        by_slope = own.name == "scale" and bool(self.model.family.slope_parameter)
        return by_slope or (is_unbounded(own) and not self._is_free_loc(own))

    def _stride(self, own: Parameter, params: Params) -> Array:
        def line(step: Array) -> Array:
            return to_line(own, self.model.space.move(params, {own.name: step})[own.name])

        return jax.jvp(line, (jnp.zeros(()),), (jnp.ones(()),))[1]

    def _following_loc(self, name: str, loc: Array) -> Array | float:
        """Returns the change of a coordinate that holds the bulk in place as a free loc moves."""
        space, centre = self.model.space, self.centre
        if not space.has_limit or name not in ("shape", "scale"):
            return 0.0
        first_failure = self._range(space.parameters[-1]).ceiling
        bulk = jnp.maximum(centre["loc"] + centre["scale"], first_failure + centre["scale"] / 10)
        ratio = (bulk - loc) / (bulk - centre["loc"])
        return jnp.log(ratio if name == "scale" else space.line(centre | {"shape": ratio}).slope)

    def at(self, point: Array) -> tuple[Params, Array]:
        """Returns the parameters at a point, and the log Jacobian of `Model.vector` there.

        Each parameter depends on its own coordinate and on those that were set before it, so the
        determinant is a product.
        """
        predictor, params, log_jacobian = self.model.predictor, dict(self.centre), jnp.zeros(())
        steps = {own.name: point[i] for i, own in enumerate(self._own)}
        tilt, formulas = point[len(steps) :], predictor.with_formulas
        for own in sorted(self._own, key=lambda x: (self._is_strided(x), x.name != "loc")):
            name, span = own.name, self._range(own)
            stride: Array | float = 1.0
            if self._is_strided(own):  # unless the prior cuts it off, and so keeps it compact
                uncut = (span.floor == own.low) & (span.ceiling == own.high)
                stride = jnp.where(uncut, self._stride(own, params), 1)
            line = span.link(self.centre[name]) + self._following_loc(name, params["loc"])
            line += stride * steps[name]
            params[name] = span.unlink(line)
            # A formula's coefficients are on the line already.
            log_jacobian += jnp.log(stride) + (0 if name in formulas else _log_stretch(span, line))
            if part := predictor.parts.get(name):
                params["slopes"] += stride * (params["basis"][:, part] @ tilt[part])
                log_jacobian += (part.stop - part.start) * jnp.log(stride)
        return params, log_jacobian

    def log_prior(self, params: Params) -> Array:
        return self.prior.of_parameters(self.model, params | self.model.estimated(params))

    def log_weight(self, point: Array) -> Array:
        """Returns the prior's log-density of the coordinates."""
        params, log_jacobian = self.at(point)
        return self.log_prior(params) + log_jacobian

    def density(self, point: Array) -> Density:
        model, (params, log_jacobian) = self.model, self.at(point)
        log_prior = self.log_prior(params) + log_jacobian
        valid = jnp.all(is_valid(model.at_units(params, self.sample)))
        return Density(log_prior, jnp.where(valid, model.loglik(params, self.sample), -jnp.inf))

    def log_density(self, point: Array) -> Array:
        return self.density(point).log

    def densities(self, points: Array) -> Density:
        """Returns the density at each row of `points`, in bounded memory."""
        return vmap_in_chunks(self.density, (points,), self.width)

    def values(self, quantities: Quantities, point: Array) -> Array:
        return quantities.of_member(Estimate.given(self.model, self.at(point)[0]))

    def within_floats(self, point: Array) -> Array:
        """Returns whether floats hold each unit's parameters, and tell them from their bounds."""
        params, largest = self.at(point)[0], np.exp(LARGEST_LOG)
        units, held = params | vars(self.model.at_units(params, self.sample)), []
        for own in self._own:
            value = units[own.name]
            gaps = (jnp.abs(value - end) / jnp.abs(end) for end in self._range(own))
            held += [~(gap < _RESOLVED).any() for gap in gaps] + [(abs(value) < largest).all()]
            held += [(value > 1 / largest).all()] if own.low == 0 else []
        return jnp.array(held).all()

    def laplace(self) -> Laplace:
        """Returns the approximation at the peak, or where an edge of the prior stops the search."""
        scattered = np.random.default_rng(0).normal(size=(_SCATTERED, self.size))
        scattered = scattered * np.geomspace(0.02, 8, _SCATTERED)[:, None]
        start = jnp.asarray(scattered)[self.densities(scattered).log.argmax()]
        units = self.sample.events + 1

        def loss(posterior: ModelPosterior, point: Array) -> Array:
            value = posterior.log_density(point)
            return jnp.where(value > -jnp.inf, -value / units, jnp.nan)

        expansion = expand(lambda point: loss(self, point))
        found = minimize(expansion, start, max_steps=60, tolerance=1e-10, least_curvature=1e-12)
        centred = replace(self, centre=self.at(found.point)[0])
        precision = units * expand(lambda point: loss(centred, point))(0 * start).hessian
        shifted = precision + _FLAT * np.array([-1, 1])[:, None, None] * np.eye(self.size)
        curved, level = jnp.isfinite(jax.vmap(invert_definite)(shifted)).all((1, 2))
        precision = jnp.where(curved, precision, units * jnp.eye(self.size))
        ran_off = ~found.converged & (jnp.abs(found.point).max() > _RUN_OFF)
        return Laplace(centred, inverse_root(precision), ran_off | (level & ~curved))


def _inside(value: Array, span: Range) -> Array:
    """Returns the value, or if it is out of range one that lies a little inside."""
    low, high = span
    above, below = (jnp.minimum(jnp.abs(end) / 10, (high - low) / 4) for end in span)
    return jnp.where(value <= low, low + above, jnp.where(value >= high, high - below, value))


def _log_stretch(span: Range, line: Array) -> Array:
    """Returns the log of the derivative of `span.unlink`, up to a constant."""
    floored, capped = jnp.isfinite(span.floor), jnp.isfinite(span.ceiling)
    between = jax.nn.log_sigmoid(line) + jax.nn.log_sigmoid(-line)
    return jnp.where(floored & capped, between, line * floored - line * capped)
