"""The `Model` protocol: all that estimators, intervals, tests and studies know of a model.

A model is static and hashable, and so a key for compiled code. Its numbers travel in two dicts:

- `params` has every value that `predict` and `loglik_terms` need, estimated or not;
- `known` has those that the caller gave. Its "loc" is the known location, or a free one's floor.
  On the real line it is 0 and has no effect, unless the model `holds` loc.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax.numpy as jnp

from iwjax.data.observations import Observations, Observed
from iwjax.data.sample import Sample
from iwjax.data.transforms import above, sanitise
from iwjax.distributions import Distribution
from iwjax.distributions.parameters import member
from iwjax.distributions.support import Parameter
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.sampling.resampling import Resampling
from iwjax.solvers.newton import Expander

Params = dict[str, Array]


class Capabilities(NamedTuple):
    """What a model declares, so that nothing above it has to ask which model it is."""

    why_no_pivots: str | None  # None if estimates from complete data have pivots
    convex_regions: bool  # whether likelihood regions are near enough convex in `retract`'s steps
    slope: str | None = None  # the parameter whose step is a relative change, and so exceeds -1
    has_floor: bool = True  # whether lifetimes lie above known["loc"]
    moves_support: bool = False  # whether an end of the support is estimated
    has_limit: bool = False  # whether it has `limit_steps`
    fits_censoring: bool = False  # whether it also says how units are censored
    fewest_failures: int = 0
    covariates: int | None = None  # the columns of the design that it reads; None if it has none

    @property
    def regresses(self) -> bool:
        """Whether each unit has a distribution of its own, and `predict` is only a central one."""
        return self.covariates is not None

    @property
    def runs_off(self) -> bool:
        """Whether no floor keeps an estimate from the limit."""
        return self.has_limit and not self.has_floor


class Model(Protocol):
    """Every method is a pure function of one sample, but `predict`, which also takes a batch."""

    @property
    @abstractmethod
    def family(self) -> type[Distribution]:
        """That of the lifetimes."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that are estimated, of any number. A step has a coordinate for each."""

    @property
    @abstractmethod
    def capabilities(self) -> Capabilities: ...

    @abstractmethod
    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        """Values from which to search: the best guess at `attempt` 0, and others after it."""

    @abstractmethod
    def move(self, params: Params, steps: Params) -> Params:
        """`params` moved by unit-free steps, given by parameter name. A missing step is 0."""

    @abstractmethod
    def loglik_terms(self, params: Params, sample: Observations) -> Array:
        """What one unit at each observation of a sanitised sample adds."""

    @property
    def holds(self) -> tuple[str, ...]:
        """The family's parameters that are not estimated, but given in `known`."""
        return ()

    def step_floors(self, params: Params, known: Params) -> Params:
        """For each parameter that can rest on its lower bound, the step that takes it there."""
        return {}

    def active_bounds(self, params: Params, known: Params) -> dict[str, Array]:
        """For each parameter that can rest on a bound, whether it does."""
        return {}

    def limit_steps(self, params: Params) -> Params:
        """For a parameter that can run off to a limit of the family, the step that gets there.

        That step is negative and cannot be taken, since no member is the limit.
        """
        return {}

    def pole_steps(self, params: Params, sample: Observations) -> Params:
        """For a parameter below some value of which the likelihood is unbounded, a step to near it.

        Searches of the likelihood go no further.
        """
        return {}

    def is_absurd(self, params: Params) -> Array | None:
        """Whether an optimum is no estimate all the same; None if every optimum is one."""
        return None

    def information(self, params: Params, sample: Observations) -> Array | None:
        """The observed information by a tuned kernel with no derivative, if there is one."""
        return None

    def expansion(self, params: Params, sample: Observations) -> Expander | None:
        """Minus the log-likelihood for each failure by a tuned kernel, if there is one.

        It is a function of a step from `params`, and is right up to a constant.
        """
        return None

    def predict(self, params: Params) -> Distribution:
        """The distribution of the lifetimes."""
        return member(self.family, params)

    def at_units(self, params: Params, sample: Observations) -> Distribution:
        """Returns the distribution of each observation of one sample, or one that all share."""
        return self.predict(params)

    def simulate(self, params: Params, like: Sample, plan: Resampling, stream: Stream) -> Sample:
        """A sample with the design of `like`."""
        return plan.draw(like, self.predict(params), None, stream)

    def estimated(self, params: Params) -> Params:
        """The values of `parameters` by name, for one estimate or a batch."""
        return {name: params[name] for name in self.names}

    def vector(self, params: Params) -> Array:
        """`estimated`, for one sample."""
        return jnp.array(list(self.estimated(params).values()), params["loc"].dtype)

    def blank(self, known: Params) -> Params:
        """Parameters that are all `nan`."""
        return dict.fromkeys((*known, *self.names), jnp.full_like(known["loc"], jnp.nan))

    def bare(self, params: Params) -> Params:
        """`params` without what only steps need, which may be too large to keep many of."""
        return params

    # The rest follows from the above.

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.parameters)

    @property
    def lifetime_names(self) -> tuple[str, ...]:
        """Those of `names` on which `predict` depends. They come first."""
        return tuple(name for name in self.names if name in (*self.family.parameters, "loc"))

    def origin(self, params: Params) -> Array:
        """A step of zeros, one for each parameter."""
        return jnp.zeros(len(self.parameters), params["loc"].dtype)

    def retract(self, params: Params, step: Array) -> Params:
        """`move` for a vector of steps. Covariances and influences are in these coordinates."""
        return self.move(params, {name: step[i] for i, name in enumerate(self.names)})

    def within_domain(self, step: Array) -> Array:
        """A step that `retract` can take however long it is, and equal to `step` to first order."""
        if self.capabilities.slope not in self.names:
            return step
        place = self.names.index(self.capabilities.slope)
        return jnp.asarray(step).at[place].set(jnp.expm1(step[place]))

    def active(self, params: Params, known: Params) -> Array:
        """`active_bounds` as a vector."""
        active = self.active_bounds(params, known)
        return jnp.array([active.get(name, False) for name in self.names], bool)

    def step_bounds(self, params: Params, known: Params) -> tuple[Array, Array]:
        """The least and the greatest step that a search may take."""
        origin, lows = self.origin(params), self.lows(params, self.step_floors(params, known))
        # Steps multiply a regular parameter, so none moves it from 0.
        held = self.active(params, known) & jnp.array([p.regular for p in self.parameters], bool)
        lows = jnp.maximum(lows, self.near_limit(params))
        return jnp.where(held, 0, lows), jnp.where(held, origin, jnp.inf)

    def near_limit(self, params: Params) -> Array:
        """For each parameter, the step to a member that rounding barely tells from a limit."""
        margin = jnp.finfo(params["loc"].dtype).eps ** 0.25
        near = {k: x + jnp.minimum(margin, -x / 2) for k, x in self.limit_steps(params).items()}
        return self.lows(params, near)

    def lows(self, params: Params, floors: Params) -> Array:
        """Least steps, given by name, as a vector."""
        return jnp.array([floors.get(name, -jnp.inf) for name in self.names], params["loc"].dtype)

    def loglik(self, params: Params, sample: Observations) -> Array:
        """The log-likelihood of one sample, which need not be sanitised."""
        return sample.total(self.loglik_terms(params, sanitise(sample)))

    def floor(self, known: Params) -> Array | float:
        """The value above which lifetimes must lie."""
        return known["loc"] if self.capabilities.has_floor else -jnp.inf

    def limits(self, known: Params) -> tuple[Array, Array]:
        """The least and the greatest value of each parameter."""
        lows = [self.floor(known) if each.name == "loc" else each.low for each in self.parameters]
        highs, dtype = [each.high for each in self.parameters], known["loc"].dtype
        return jnp.array(lows, dtype), jnp.array(highs, dtype)

    def shifted(self, sample: Observed, known: Params) -> Observed:
        """The sample sanitised, and measured from known["loc"] if that bounds it."""
        return above(sample, known["loc"]) if self.capabilities.has_floor else sanitise(sample)

    def predict_shifted(self, params: Params, known: Params) -> Distribution:
        """`predict`, for the times of `shifted`."""
        if not self.capabilities.has_floor:
            return self.predict(params)
        return self.predict(params | {"loc": params["loc"] - known["loc"]})


@dataclass(frozen=True)
class Derived(Model):
    """A model that is `base`, but for what a subclass overrides."""

    base: Model

    @property
    def family(self) -> type[Distribution]:
        return self.base.family

    @property
    def holds(self) -> tuple[str, ...]:
        return self.base.holds

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        return self.base.start(sample, known, attempt)

    def loglik_terms(self, params: Params, sample: Observations) -> Array:
        return self.base.loglik_terms(params, sample)

    def step_floors(self, params: Params, known: Params) -> Params:
        return self.base.step_floors(params, known)

    def active_bounds(self, params: Params, known: Params) -> dict[str, Array]:
        return self.base.active_bounds(params, known)

    def pole_steps(self, params: Params, sample: Observations) -> Params:
        steps = self.base.pole_steps(params, sample)
        return {name: step for name, step in steps.items() if name in self.names}

    def is_absurd(self, params: Params) -> Array | None:
        return None if "xi" in self.holds else self.base.is_absurd(params)
