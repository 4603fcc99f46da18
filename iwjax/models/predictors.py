"""Predictors: how each unit's parameters follow from the estimated ones and its covariates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.data.design import centred, orthonormal_basis
from iwjax.data.observations import Observations, Observed, design_of, given_weights, typical_time
from iwjax.data.transforms import as_right_censored, map_times
from iwjax.distributions import Distribution
from iwjax.distributions.parameters import member
from iwjax.distributions.special.coordinates import stepped, to_line
from iwjax.distributions.support import Parameter
from iwjax.engine.batch.layouts import on_its_mesh
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, namespace
from iwjax.models.spaces import ParameterSpace
from iwjax.sampling.scheme import Params, Sampling


class LinearTerms(NamedTuple):
    """One parameter's formula, as the names of its columns."""

    parameter: str
    columns: tuple[str, ...]
    constant: tuple[int, ...]  # the columns that add up to 1, of which the design omits the first

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.parameter}:{column}" for column in self.columns)

    @property
    def varying(self) -> list[int]:
        """Returns the columns that are in the design."""
        return [i for i in range(len(self.columns)) if i != self.constant[0]]


@dataclass(frozen=True)
class Predictor:
    """The constant predictor, under which all units share one distribution; the base of the others.

    Its methods take the family's parameter `space`, and the `params` of one sample.

    Attributes:
        by_unit: Whether each unit has a distribution of its own, which the sample's design gives.
        terms: The formula of each parameter that has one, in the order of the family's parameters.
    """

    by_unit: ClassVar[bool] = False

    terms: tuple[LinearTerms, ...] = ()

    @cached_property
    def parts(self) -> dict[str, slice]:
        """Returns, for each parameter that varies, its columns of the design."""
        ends = np.cumsum([0, *(len(each.varying) for each in self.terms)]).tolist()
        pairs = zip(self.terms, map(slice, ends, ends[1:]), strict=True)
        return {each.parameter: part for each, part in pairs if each.varying}

    @property
    def with_formulas(self) -> set[str]:
        """Returns the parameters whose place a formula's coefficients take."""
        return {each.parameter for each in self.terms}

    @property
    def columns(self) -> int:
        """Returns the number of the design's columns that have a slope."""
        return sum(len(each.varying) for each in self.terms)

    def parameters(self, space: ParameterSpace) -> tuple[Parameter, ...]:
        """Returns what is estimated: a formula's coefficients take the place of its parameter."""
        coefficients = {
            each.parameter: [Parameter(name, -math.inf, role="location") for name in each.names]
            for each in self.terms
        }
        return tuple(x for own in space.parameters for x in coefficients.get(own.name, [own]))

    def intercept(self, name: str) -> str:
        """Returns the one of `parameters` whose step moves the central value of a family's own."""
        return next((x.names[x.constant[0]] for x in self.terms if x.parameter == name), name)

    def order(self, space: ParameterSpace) -> np.ndarray:
        """Returns the places in a step of the central values, and then of the slopes."""
        names = [each.name for each in self.parameters(space)]
        central = [names.index(self.intercept(name)) for name in space.names]
        return np.array([*central, *(i for i in range(len(names)) if i not in central)], np.int32)

    def only_places(self, space: ParameterSpace) -> bool:
        """Returns whether the units differ only in the parameter that places their values."""
        return not self.by_unit

    def start(
        self, space: ParameterSpace, sample: Observations, known: Params, attempt: Array
    ) -> Params:
        """Returns values from which to search: the best guess at `attempt` 0, and others after."""
        return space.start(sample, known, attempt)

    def retract(self, space: ParameterSpace, params: Params, step: Array) -> Params:
        """Returns `params` moved by a step, which begins with a coordinate for each parameter."""
        return space.move(params, {name: step[i] for i, name in enumerate(space.names)})

    def at(self, space: ParameterSpace, params: Params, matrix: Array) -> Distribution:
        """Returns the distribution at each row of a design's `matrix`, along the last axis.

        `params` and `matrix` may be a batch's.
        """
        return member(space.family, params)

    def at_units(self, space: ParameterSpace, params: Params, sample: Observations) -> Distribution:
        """Returns the distribution of each observation, or one that all share."""
        if not self.by_unit:
            return member(space.family, params)
        return self.at(space, params, design_of(sample).matrix)

    def lines(self, params: Params, columns: Array) -> Params:
        """Returns how far each linear predictor lies from its centre, at centred `columns`."""
        slopes = params["slopes"][..., None]
        return {k: (columns[..., at] @ slopes[..., at, :])[..., 0] for k, at in self.parts.items()}

    def loglik_terms(
        self, space: ParameterSpace, sampling: Sampling, params: Params, sample: Observations
    ) -> Array:
        """Returns what one unit at each observation of a sanitised sample adds."""
        return sampling.terms_with_causes(self.at_units(space, params, sample), sample)

    def residuals(
        self, space: ParameterSpace, sampling: Sampling, params: Params, sample: Observed
    ) -> Observed:
        """Returns a sanitised sample as independent unit exponentials, if the model is right."""
        return sampling.residuals(self.at_units(space, params, sample), sample)

    def estimated(self, space: ParameterSpace, params: Params) -> list[Array]:
        """Returns the value of each of `parameters`. `params` may be a batch's."""
        return [params[name] for name in space.names]

    def vector(self, space: ParameterSpace, params: Params) -> Array:
        """Returns `estimated` as a vector."""
        return jnp.array(self.estimated(space, params), params["loc"].dtype)

    def blank(self, nan: Array) -> Params:
        """Returns what it keeps in `params` beside the family's fields, filled with this `nan`."""
        return {}

    def bare(self, params: Params) -> Params:
        """Returns `params` without what only steps need, which may be too large to keep many of."""
        return params

    def far_params(self, params: Params) -> Params:
        """Returns values of its own, one set a row, far enough out to show a quantity's range."""
        return {}


CONSTANT = Predictor()


@dataclass(frozen=True)
class Linear(Predictor):
    """Parameters that are linear in covariates, on their log or as their range asks.

    Intercepts are ill-conditioned: that of a year lies two thousand years from the data. So
    `params` holds the family's own parameters at the mean covariates, and beside them

    - "slopes": the coefficients of the design's columns;
    - "means" and "basis": the columns' `orthonormal_basis`, in which steps have no unit.
    """

    by_unit: ClassVar[bool] = True

    def only_places(self, space: ParameterSpace) -> bool:
        return self.parts.keys() <= {placing(space)}

    def level(self, sample: Observations) -> Params:
        """Returns slopes of 0, with their basis, which is `nan` if the columns are collinear."""
        matrix, weights = design_of(sample).matrix, given_weights(sample)
        means, basis = jnp.zeros(0, matrix.dtype), jnp.zeros((0, 0), matrix.dtype)
        for part in self.parts.values():
            more, block = orthonormal_basis(matrix[:, part], weights)
            means, basis = jnp.append(means, more), jax.scipy.linalg.block_diag(basis, block)
        return {"slopes": jnp.zeros_like(means), "means": means, "basis": basis}

    def start(
        self, space: ParameterSpace, sample: Observations, known: Params, attempt: Array
    ) -> Params:
        """What places the data follows their least-squares line, but is level at `attempt` 1."""
        params, sample = self.level(sample), space.shifted(sample, known)
        additive = space.family.support.placed_by == "location"
        if part := self.parts.get(placing(space)):
            y = as_right_censored(sample).time
            if not additive:
                y = jnp.where(y > 0, fastmath.log_ratio(y, typical_time(sample)), 0)
            effects = sample.total(basis_columns(params, sample)[:, part].T * y) / sample.n
            params["slopes"] = params["basis"][:, part] @ jnp.where(attempt == 1, 0, effects)
            line = centred_columns(params, sample) @ params["slopes"]
            sample = map_times(lambda x: x - line if additive else x * jnp.exp(-line), sample)
        if additive:
            return params | space.start(sample, known, attempt)
        centre = space.start(sample, known | {"loc": 0 * known["loc"]}, attempt // 2)
        return params | centre | {"loc": known["loc"]}

    def retract(self, space: ParameterSpace, params: Params, step: Array) -> Params:
        central, tilt = jnp.split(step[self.order(space)], [len(space.names)])
        moved, strides = self.moved_centre(space, params, central)
        for name, part in self.parts.items():
            # Scaling the basis first would make a copy of it for each step of a `vmap`.
            change = strides[name] * (params["basis"][:, part] @ tilt[part])
            moved["slopes"] = moved["slopes"] + change
        return moved

    def at(self, space: ParameterSpace, params: Params, matrix: Array) -> Distribution:
        xp, axes = namespace(params, matrix), np.ndim(params["loc"])
        columns = matrix - params["means"][..., None, :]
        lines = self.lines(params, columns)
        # A constant of one fit stays one number, which `exceeds` can see.
        centre = {k: params[k][..., None] if axes else params[k] for k in (*space.names, "loc")}
        if not lines:
            name = space.names[0]
            centre[name] = centre[name] + xp.zeros(columns.shape[:-1], columns.dtype)
        return member_along(space, centre, lines)

    def at_units(self, space: ParameterSpace, params: Params, sample: Observations) -> Distribution:
        """Returns the distribution of each observation, or the central one if it is dropped."""
        return member_along(space, params, self.lines(params, centred_columns(params, sample)))

    def estimated(self, space: ParameterSpace, params: Params) -> list[Array]:
        with on_its_mesh(params):
            vector = self.vector(space, params)
            return [vector[..., i][()] for i in range(vector.shape[-1])]

    def vector(self, space: ParameterSpace, params: Params) -> Array:
        xp, formulas = namespace(params), {each.parameter: each for each in self.terms}
        values = []
        for own in space.parameters:
            value = params[own.name][..., None]
            if formula := formulas.get(own.name):
                part, place = self.parts.get(own.name, slice(0)), formula.constant[0]
                slopes, means = params["slopes"][..., part], params["means"][..., part]
                intercept = to_line(own, value) - (slopes * means).sum(-1, keepdims=True)
                pieces = slopes[..., :place], 0 * value, slopes[..., place:]
                # JAX 0.8 forgets how an empty array was sharded.
                slopes = xp.concatenate([each for each in pieces if each.shape[-1]], -1)
                constant = np.isin(range(len(formula.columns)), formula.constant)
                value = xp.where(constant, slopes + intercept, slopes)
            values.append(value)
        return xp.concatenate(values, -1)

    def blank(self, nan: Array) -> Params:
        row, square = jnp.full(self.columns, nan), jnp.full((self.columns,) * 2, nan)
        return {"slopes": row, "means": row, "basis": square}

    def bare(self, params: Params) -> Params:
        return {name: value for name, value in params.items() if name != "basis"}

    def far_params(self, params: Params) -> Params:
        """At these slopes a comparison of two units takes either sign, near and far."""
        uneven = params["basis"] @ jnp.cos(jnp.arange(self.columns, dtype=params["loc"].dtype))
        both = jnp.stack([params["slopes"], uneven, 12 * uneven])
        return {"slopes": jnp.concatenate([both, -both])}

    def moved_centre(
        self, space: ParameterSpace, params: Params, central: Array
    ) -> tuple[Params, Params]:
        """Returns `params` with the central values moved, and each linear predictor's stride.

        A stride is how far a step of 1 moves the predictor.
        """
        fixed, zero = lax.stop_gradient(params), jnp.zeros((), params["loc"].dtype)
        steps = {name: central[i] for i, name in enumerate(space.names)}
        # A formula keeps its parameter off a bound, so its steps are those of its link.
        formulas = self.with_formulas
        linked = [own for own in space.parameters if own.name in formulas and not own.regular]

        def stride(own: Parameter) -> Array:
            def line(step: Array) -> Array:
                return to_line(own, space.move(fixed, {own.name: step})[own.name])

            return zero + 1 if own in linked else jax.jvp(line, (zero,), (zero + 1,))[1]

        strides = {own.name: stride(own) for own in space.parameters if own.name in self.parts}
        if (slope := space.family.slope_parameter) and "scale" in strides:
            # Then z moves linearly with the step, and the likelihood is concave in it.
            strides["scale"] /= 1 + steps[slope]
        on_links = {x.name: stepped(x, params[x.name], steps.pop(x.name)) for x in linked}
        return space.move(params, steps) | on_links, strides


def placing(space: ParameterSpace) -> str:
    """Returns the parameter that places the values, as they are or by their logs; or else ""."""
    return next((x.name for x in space.parameters if x.role == space.family.support.placed_by), "")


def member_along(space: ParameterSpace, centre: Params, lines: Params) -> Distribution:
    """Returns the distribution whose linear predictors lie at `lines` from their `centre`."""
    varying = (own for own in space.parameters if own.name in lines)
    moved = {own.name: stepped(own, centre[own.name], lines[own.name]) for own in varying}
    return member(space.family, centre | moved)


def centred_columns(params: Params, sample: Observations) -> Array:
    """Returns one sample's design, less the means in `params`."""
    return centred(design_of(sample).matrix, params["means"], given_weights(sample))


def basis_columns(params: Params, sample: Observations, intercept: bool = False) -> Array:
    """Returns one sample's design in the basis of `params`, after a column of 1 if asked."""
    if not intercept:
        return centred_columns(params, sample) @ params["basis"]
    columns = centred_columns(params, sample) @ jnp.pad(params["basis"], ((0, 0), (1, 0)))
    return jnp.where(jnp.arange(columns.shape[1]) == 0, 1, columns)
