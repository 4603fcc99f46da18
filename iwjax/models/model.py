"""The model: a family, a predictor and a sampling design.

It is all that estimators, intervals, tests and studies know of what is fitted.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.data.observations import Observations, Observed, with_causes, with_design
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise
from iwjax.distributions import Distribution
from iwjax.distributions.parameters import member
from iwjax.distributions.support import REAL_LINE, Parameter
from iwjax.engine import pytrees
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.models.maxima import MaximaSpace
from iwjax.models.predictors import CONSTANT, Predictor
from iwjax.models.spaces import FreeLocationSpace, ParameterSpace
from iwjax.sampling.conditional import units_of
from iwjax.sampling.resampling import Resampling
from iwjax.sampling.scheme import USUAL_SAMPLING, Sampling
from iwjax.sampling.scheme import Params as Params

FreeLoc = Literal["floored", "unbounded"]

_DETOURS = (0.5, 1, 2, 4)  # the lengths of steps away from a start that has no likelihood

PIVOTAL_DESIGNS = (
    "its pivots hold for complete data, and for Type II, progressive Type II or first-failure "
    "censoring, records or ranked sets, named with fit(..., censoring=scheme)"
)


@dataclass(frozen=True)
class Model:
    """A model is composed of values, and never subclassed. It is hashable, and keys compiled code.

    Its methods are pure functions of one sample, with `params` and `known` as in `models.spaces`.
    Known values are arguments, so a batch may differ in them and derivatives reach them.

    Attributes:
        family: The family of the lifetimes or maxima.
        predictor: How each unit's parameters follow from its covariates.
        sampling: How the data arose from the units' distributions.
        fixed: The family's parameters that are not estimated, but given in `known`.
        free_loc: If a lifetime's `loc` is estimated, whether known["loc"] is its floor.
    """

    family: type[Distribution]
    predictor: Predictor = CONSTANT
    sampling: Sampling = USUAL_SAMPLING
    fixed: tuple[str, ...] = ()
    free_loc: FreeLoc | None = None

    @cached_property
    def space(self) -> ParameterSpace:
        """Returns the space of the family's own parameters."""
        if self.family.support == REAL_LINE:
            return MaximaSpace(self.family, self.fixed)
        if self.free_loc:
            return FreeLocationSpace(self.family, self.fixed, floored=self.free_loc == "floored")
        return ParameterSpace(self.family, self.fixed)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """Returns the parameters that are estimated, the design's last. A step has one for each."""
        return (*self.predictor.parameters(self.space), *self.sampling.parameters)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.parameters)

    @property
    def lifetime_names(self) -> tuple[str, ...]:
        """Returns those of `names` on which the units' distributions depend."""
        return self.names[: len(self.names) - len(self.sampling.parameters)]

    @property
    def why_no_pivots(self) -> str | None:
        """Returns why estimates from complete data have no pivots, or None if they have."""
        if reason := self.space.why_no_pivots:
            return reason
        if not self.predictor.only_places(self.space):
            return "its pivots need a constant shape"
        return PIVOTAL_DESIGNS if self.sampling.parameters else None

    @property
    def convex_regions(self) -> bool:
        """Returns whether likelihood regions are near enough convex in the steps of `retract`."""
        return self.space.convex_regions and self.predictor.only_places(self.space)

    @property
    def to_fix_for_a_scale_bound(self) -> list[str] | None:
        """Returns the parameters to fix for a bound on the scale with no failure, or None."""
        # If some units never fail, so may all of these, at any scale.
        lifetimes = self.family.support.placed_by == "scale" and not self.family.may_never_fail
        plain = self.sampling.has_usual_likelihood and self.names == self.space.names
        if lifetimes and plain and not self.free_loc and "scale" in self.names:
            return [name for name in self.names if name != "scale"]
        return None

    # The distributions, the likelihood and the draws.

    def predict(self, params: Params) -> Distribution:
        """Returns the distribution, at the mean of any covariates. `params` may be a batch's."""
        return member(self.family, params)

    def predict_shifted(self, params: Params, known: Params) -> Distribution:
        """Returns the distribution of the times of `space.shifted`."""
        if not self.space.has_floor:
            return self.predict(params)
        return self.predict(params | {"loc": params["loc"] - known["loc"]})

    def at(self, params: Params, matrix: Array) -> Distribution:
        """Returns the distribution at each row of a design's `matrix`, or one that all share."""
        return self.predictor.at(self.space, params, matrix)

    def at_units(self, params: Params, sample: Observations) -> Distribution:
        """Returns the distribution of each observation, or one that all share."""
        return self.predictor.at_units(self.space, params, sample)

    def loglik_terms(self, params: Params, sample: Observations) -> Array:
        """Returns what one unit at each observation of a sanitised sample adds."""
        terms = self.predictor.loglik_terms(self.space, self.sampling, params, sample)
        if self.sampling.parameters:
            terms += self.sampling.own_terms(params, sample)
        return terms

    def loglik(self, params: Params, sample: Observations) -> Array:
        """Returns the log-likelihood of a sample, which need not be sanitised."""
        return sample.total(self.loglik_terms(params, sanitise(sample)))

    def residuals(self, params: Params, sample: Observed) -> Observed:
        """Returns the sample as independent unit exponentials, if the model is right."""
        found = self.predictor.residuals(self.space, self.sampling, params, sanitise(sample))
        return with_causes(with_design(pytrees.replace(found, scheme=None), None), None, None)

    def simulate(
        self,
        params: Params,
        like: Sample,
        plan: Resampling,
        stream: Stream,
        own: Sample | None = None,
    ) -> Sample:
        """Returns a sample with the design of `like`. `own` has the covariates, if they differ."""
        units = units_of(own or like, plan.size) if self.predictor.by_unit else like
        scheme = self.sampling.fitted_scheme(params)
        return plan.draw(like, self.at_units(params, units), scheme, stream)

    # The values of the parameters.

    def estimated(self, params: Params) -> Params:
        """Returns the values of `parameters` by name. `params` may be a batch's."""
        own = (params[each.name] for each in self.sampling.parameters)
        values = (*self.predictor.estimated(self.space, params), *own)
        return dict(zip(self.names, values, strict=True))

    def vector(self, params: Params) -> Array:
        """Returns the values of `parameters` as a vector."""
        vector = self.predictor.vector(self.space, params)
        own = [params[each.name][None] for each in self.sampling.parameters]
        return jnp.concatenate([vector, *own]) if own else vector

    def blank(self, known: Params) -> Params:
        """Returns parameters that are all `nan`."""
        nan, own = jnp.full_like(known["loc"], jnp.nan), self.sampling.parameters
        names = (*known, *self.space.names, *(each.name for each in own))
        return dict.fromkeys(names, nan) | self.predictor.blank(nan)

    def limits(self, known: Params) -> tuple[Array, Array]:
        """Returns the least and the greatest value of each parameter."""
        floor, dtype = self.space.floor(known), known["loc"].dtype
        lows = [floor if each.name == "loc" else each.low for each in self.parameters]
        return jnp.array(lows, dtype), jnp.array([each.high for each in self.parameters], dtype)

    # Searches, covariances and influences work in steps that have no unit.

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        """Returns values from which to search: the best guess at `attempt` 0, and others after."""
        start = self.predictor.start(self.space, sample, known, attempt)
        start |= self.sampling.estimate(sample)
        return self._with_likelihood(start, sample) if self.sampling.may_bar_members else start

    def _with_likelihood(self, start: Params, sample: Observations) -> Params:
        """Returns the start, or else its nearest neighbour at which the likelihood is finite.

        A size-biased sample, for one, has none under a member without a mean.
        """
        origin = self.origin(start)
        axes = jnp.concatenate([jnp.diag(origin + 1), jnp.diag(origin - 1)])
        steps = jnp.concatenate([origin[None], *(length * axes for length in _DETOURS)])

        def at(number: Array) -> Params:
            return self.retract(start, self.within_domain(steps[number % len(steps)]))

        def barred(number: jax.Array) -> Array:
            return (number < len(steps)) & ~jnp.isfinite(self.loglik(at(number), sample))

        return at(lax.while_loop(barred, lambda number: number + 1, jnp.array(0)))

    def origin(self, params: Params) -> Array:
        """Returns a step of zeros."""
        return jnp.zeros(len(self.parameters), params["loc"].dtype)

    def retract(self, params: Params, step: Array) -> Params:
        """Returns `params` moved by a step. The design's parameters move on their log."""
        own = list(enumerate(self.names))[len(self.lifetime_names) :]
        moved = {name: params[name] * jnp.exp(step[i]) for i, name in own}
        return self.predictor.retract(self.space, params, step) | moved

    def within_domain(self, step: Array) -> Array:
        """Returns a step that equals `step` to first order, and that `retract` can always take."""
        slope = self.family.slope_parameter
        if slope not in self.space.names:
            return step
        place = self.names.index(self.predictor.intercept(slope))
        return jnp.asarray(step).at[place].set(jnp.expm1(step[place]))

    def step_floors(self, params: Params, known: Params) -> Params:
        """Returns, for each parameter that can rest on its lower bound, the step to there."""
        return self._of_parameters(self.space.step_floors(params, known))

    def pole_steps(self, params: Params, sample: Observations) -> Params:
        """Returns, for a parameter along which the likelihood has a pole, a step to near it."""
        return self._of_parameters(self.space.pole_steps(params, sample))

    def active(self, params: Params, known: Params) -> Array:
        """Returns whether each parameter rests on a bound."""
        active = self.space.active_bounds(params, known)
        active |= {each.name: params[each.name] == 0 for each in self.sampling.parameters}
        return jnp.array([active.get(name, False) for name in self.names], bool)

    def step_bounds(self, params: Params, known: Params) -> tuple[Array, Array]:
        """Returns the least and the greatest step that a search may take."""
        origin, lows = self.origin(params), self.lows(params, self.step_floors(params, known))
        # Steps multiply a regular parameter, so none moves it from 0.
        held = self.active(params, known) & jnp.array([p.regular for p in self.parameters], bool)
        lows = jnp.maximum(lows, self.near_limit(params))
        return jnp.where(held, 0, lows), jnp.where(held, origin, jnp.inf)

    def near_limit(self, params: Params) -> Array:
        """Returns each parameter's step to a member that rounding barely tells from a limit."""
        margin, steps = jnp.finfo(params["loc"].dtype).eps ** 0.25, self.space.limit_steps(params)
        return self.lows(params, {k: x + jnp.minimum(margin, -x / 2) for k, x in steps.items()})

    def lows(self, params: Params, floors: Params) -> Array:
        """Returns least steps, which are given by name, as a vector."""
        return jnp.array([floors.get(name, -jnp.inf) for name in self.names], params["loc"].dtype)

    def _of_parameters(self, steps: Params) -> Params:
        return {name: step for name, step in steps.items() if name in self.names}
