"""Parameters that are linear in covariates: on their log, or on the scale that their range asks.

Intercepts are ill-conditioned: that of a year lies two thousand years from the data. So `params`
holds the family's own parameters at the mean covariates, and beside them

- "slopes": the coefficients of the design's columns;
- "means" and "basis": the columns' `orthonormal_basis`, in which steps have no unit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.data.design import centred, orthonormal_basis
from iwjax.data.observations import Observations, design_of, given_weights, typical_time
from iwjax.data.sample import Sample
from iwjax.data.transforms import as_right_censored, map_times
from iwjax.distributions import Distribution
from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.parameters import member
from iwjax.distributions.special.coordinates import stepped, to_line
from iwjax.distributions.support import Parameter
from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, namespace
from iwjax.models.model import Capabilities, Derived, Params
from iwjax.models.spaces import right_censored_at_most
from iwjax.objectives import terms
from iwjax.objectives.derivatives import (
    chained_expansion,
    maxima_terms,
    regression_expansion,
    standardised,
)
from iwjax.sampling.conditional import units_of
from iwjax.sampling.likelihood import loglik_terms
from iwjax.sampling.resampling import Resampling
from iwjax.solvers.newton import Expander, Expansion
from iwjax.solvers.taylor import by_autodiff


class Predictor(NamedTuple):
    """One parameter's formula, as the names of its columns."""

    parameter: str
    columns: tuple[str, ...]
    constant: tuple[int, ...]  # the columns that add up to 1, of which the design omits the first

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.parameter}:{column}" for column in self.columns)

    @property
    def varying(self) -> list[int]:
        """The columns that are in the design."""
        return [i for i in range(len(self.columns)) if i != self.constant[0]]


@dataclass(frozen=True)
class Regression(Derived):
    """`base` is one family, and `predictors` are in the order of its parameters."""

    predictors: tuple[Predictor, ...]

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        coefficients = {
            each.parameter: [Parameter(name, -math.inf) for name in each.names]
            for each in self.predictors
        }
        return tuple(x for own in self.base.parameters for x in coefficients.get(own.name, [own]))

    @cached_property
    def capabilities(self) -> Capabilities:
        declared = self.base.capabilities
        scaled = self.parts.keys() <= {self.placing}
        return declared._replace(
            why_no_pivots=declared.why_no_pivots or (None if scaled else _PIVOTS_NEED),
            convex_regions=declared.convex_regions and scaled,
            slope=declared.slope and self._stands_for[declared.slope],
            covariates=len(self.parameters) - len(self.base.parameters),
        )

    @property
    def lifetime_names(self) -> tuple[str, ...]:
        return self.names

    @cached_property
    def parts(self) -> dict[str, slice]:
        """For each parameter that varies, its columns of the design."""
        ends = np.cumsum([0, *(len(each.varying) for each in self.predictors)]).tolist()
        pairs = zip(self.predictors, map(slice, ends, ends[1:]), strict=True)
        return {each.parameter: part for each, part in pairs if each.varying}

    @property
    def placing(self) -> str:
        """The parameter that places the data, on the scale of their logs or as they are."""
        return "loc" if self.family.on_real_line else "scale"

    @property
    def is_linear(self) -> bool:
        """Whether log time is linear in the covariates, plus noise of one law and spread."""
        return issubclass(self.family, LogLocationScale) and self.parts.keys() <= {"scale"}

    def is_tuned(self, sample: Observations) -> bool:
        """Whether the tuned kernels serve these data."""
        return self.is_linear and sample.kind != "interval" and not sample.truncated

    def needs_autodiff(self, right_censored: bool = True) -> bool:
        """Whether no formula gives an observation's derivatives, for such data or for others."""
        maxima = self.family.on_real_line and right_censored
        return not (maxima or issubclass(self.family, LogLocationScale))

    def at(self, params: Params, matrix: Array) -> Distribution:
        """The distribution at each row of a design's `matrix`. The last axis is the rows'."""
        xp, axes = namespace(params, matrix), np.ndim(params["loc"])
        columns = matrix - params["means"][..., None, :]
        lines = self._lines(params, columns)
        # A constant of one fit stays one number, which `exceeds` can see.
        centre = {k: params[k][..., None] if axes else params[k] for k in (*self.base.names, "loc")}
        if not lines:
            name = self.base.names[0]
            centre[name] = centre[name] + xp.zeros(columns.shape[:-1], columns.dtype)
        return self._member(centre, lines)

    def at_units(self, params: Params, sample: Observations) -> Distribution:
        """The distribution of each observation of one sample; the central one if it is dropped."""
        return self._member(params, self._lines(params, _centred(params, sample)))

    def vector(self, params: Params) -> Array:
        xp, formulas = namespace(params), {each.parameter: each for each in self.predictors}
        values = []
        for own in self.base.parameters:
            value = params[own.name][..., None]
            if formula := formulas.get(own.name):
                part, place = self.parts.get(own.name, slice(0)), formula.constant[0]
                slopes, means = params["slopes"][..., part], params["means"][..., part]
                intercept = to_line(own, value) - (slopes * means).sum(-1, keepdims=True)
                slopes = xp.concatenate([slopes[..., :place], 0 * value, slopes[..., place:]], -1)
                constant = np.isin(range(len(formula.columns)), formula.constant)
                value = xp.where(constant, slopes + intercept, slopes)
            values.append(value)
        return xp.concatenate(values, -1)

    def estimated(self, params: Params) -> Params:
        vector = self.vector(params)
        return {name: vector[..., i][()] for i, name in enumerate(self.names)}

    def blank(self, known: Params) -> Params:
        nan, count = jnp.nan * known["loc"], self.capabilities.covariates or 0
        row, square = jnp.full(count, nan), jnp.full((count, count), nan)
        return self.base.blank(known) | {"slopes": row, "means": row, "basis": square}

    def bare(self, params: Params) -> Params:
        return {name: value for name, value in params.items() if name != "basis"}

    def level(self, sample: Observations) -> Params:
        """The slopes of 0, with their basis. That is `nan` if the columns are collinear."""
        matrix, weights = design_of(sample).matrix, given_weights(sample)
        means, basis = jnp.zeros(0, matrix.dtype), jnp.zeros((0, 0), matrix.dtype)
        for part in self.parts.values():
            more, block = orthonormal_basis(matrix[:, part], weights)
            means, basis = jnp.append(means, more), jax.scipy.linalg.block_diag(basis, block)
        return {"slopes": jnp.zeros_like(means), "means": means, "basis": basis}

    def start(self, sample: Observations, known: Params, attempt: Array) -> Params:
        """What places the data follows their least-squares line, but is level at `attempt` 1."""
        params, sample = self.level(sample), self.shifted(sample, known)
        additive = self.family.on_real_line
        if part := self.parts.get(self.placing):
            y = as_right_censored(sample).time
            if not additive:
                y = jnp.where(y > 0, fastmath.log_ratio(y, typical_time(sample)), 0)
            effects = sample.total(self.columns(params, sample)[:, part].T * y) / sample.n
            params["slopes"] = params["basis"][:, part] @ jnp.where(attempt == 1, 0, effects)
            line = _centred(params, sample) @ params["slopes"]
            sample = map_times(lambda x: x - line if additive else x * jnp.exp(-line), sample)
        if additive:
            return params | self.base.start(sample, known, attempt)
        centre = self.base.start(sample, known | {"loc": 0 * known["loc"]}, attempt // 2)
        return params | centre | {"loc": known["loc"]}

    def columns(self, params: Params, sample: Observations) -> Array:
        """One sample's design in the basis of `params`."""
        return _centred(params, sample) @ params["basis"]

    def with_intercept(self, params: Params, sample: Observations) -> Array:
        """`columns`, after a column of 1."""
        columns = _centred(params, sample) @ jnp.pad(params["basis"], ((0, 0), (1, 0)))
        return jnp.where(jnp.arange(columns.shape[1]) == 0, 1, columns)

    def move(self, params: Params, steps: Params) -> Params:
        step = jnp.array([steps.get(name, 0) for name in self.names], params["loc"].dtype)
        return self.retract(params, step)

    def retract(self, params: Params, step: Array) -> Params:
        central, tilt = jnp.split(step[self._order], [len(self.base.names)])
        moved, strides = self._moved(params, central)
        for name, part in self.parts.items():
            # Scaling the basis first would make a copy of it for each step of a `vmap`.
            change = strides[name] * (params["basis"][:, part] @ tilt[part])
            moved["slopes"] = moved["slopes"] + change
        return moved

    def loglik_terms(self, params: Params, sample: Observations) -> Array:
        return loglik_terms(self.at_units(params, sample), sample)

    def step_floors(self, params: Params, known: Params) -> Params:
        floors = self.base.step_floors(params, known)
        return {name: step for name, step in floors.items() if name in self.names}

    def active_bounds(self, params: Params, known: Params) -> dict[str, Array]:
        active = self.base.active_bounds(params, known)
        return {name: rests for name, rests in active.items() if name in self.names}

    def information(self, params: Params, sample: Observations) -> Array:
        return sample.events * self.expansion(params, sample)(self.origin(params)).hessian

    def expansion(self, params: Params, sample: Observations) -> Expander:
        if self.needs_autodiff(right_censored_at_most(sample)):
            ordered, order = self._by_autodiff(params, sample), self._order
        elif self.family.on_real_line:
            ordered, order = self._of_maxima(params, sample)
        else:
            ordered, order = self._of_lines(params, sample)
        if (order == sorted(order)).all():
            return ordered

        def expansion(step: Array) -> Expansion:
            (value, gradient, hessian), back = ordered(step[order]), np.argsort(order)
            return Expansion(value, gradient[back], hessian[np.ix_(back, back)])

        return expansion

    def simulate(self, params: Params, like: Sample, plan: Resampling, stream: Stream) -> Sample:
        return plan.draw(like, self.at_units(params, units_of(like, plan.size)), None, stream)

    @cached_property
    def _stands_for(self) -> dict[str, str]:
        """For each of the family's parameters, the one whose step moves its central value."""
        intercepts = {each.parameter: each.names[each.constant[0]] for each in self.predictors}
        return {name: intercepts.get(name, name) for name in self.base.names}

    @cached_property
    def _order(self) -> np.ndarray:
        """The places in a step of the central values, and then of the slopes."""
        central = [self.names.index(name) for name in self._stands_for.values()]
        others = (i for i in range(len(self.names)) if i not in central)
        return np.array([*central, *others], np.int32)

    def _moved(self, params: Params, central: Array) -> tuple[Params, Params]:
        """`params` with the centre moved; and how far a step of 1 moves each linear predictor."""
        fixed, origin = lax.stop_gradient(params), self.base.origin(params)

        def stride(own: Parameter) -> Array:
            def line(step: Array) -> Array:
                return to_line(own, self.base.move(fixed, {own.name: step})[own.name])

            return jax.jvp(line, (origin[0],), (origin[0] + 1,))[1]

        strides = {own.name: stride(own) for own in self.base.parameters if own.name in self.parts}
        if (slope := self.base.capabilities.slope) and "scale" in strides:
            # Then z moves linearly with the step, and the likelihood is concave in it.
            strides["scale"] /= 1 + central[self.base.names.index(slope)]
        return self.base.retract(params, central), strides

    def _lines(self, params: Params, columns: Array) -> Params:
        """How far each linear predictor lies from its central value, for centred `columns`."""
        slopes = params["slopes"][..., None]
        return {k: (columns[..., at] @ slopes[..., at, :])[..., 0] for k, at in self.parts.items()}

    def _member(self, centre: Params, lines: Params) -> Distribution:
        varying = (own for own in self.base.parameters if own.name in lines)
        moved = {own.name: stepped(own, centre[own.name], lines[own.name]) for own in varying}
        return member(self.family, centre | moved)

    def _places(self, name: str) -> np.ndarray:
        """Returns the places in a step of one parameter's central value, and of its slopes."""
        central, slopes = np.split(self._order, [len(self.base.names)])
        return np.append(
            central[self.base.names.index(name)], slopes[self.parts.get(name, slice(0))]
        )

    def _own_columns(self, params: Params, sample: Observations, name: str) -> Array:
        """Returns a column of 1, and then one parameter's `columns`."""
        part = self.parts.get(name, slice(0, 0))
        return self.with_intercept(params, sample)[:, np.r_[0, part.start + 1 : part.stop + 1]]

    def _of_lines(self, params: Params, sample: Observations) -> tuple[Expander, np.ndarray]:
        """Returns a log-location-scale family's expansion, and the places of its unknowns."""
        dist, centre = self.at_units(params, sample), self.predict(params)
        assert isinstance(dist, LogLocationScale)
        assert isinstance(centre, LogLocationScale)
        objective = terms.likelihood(sample).at_times(partial(standardised, dist))
        placing, spreading = self._own_columns(params, sample, "scale"), None
        if part := self.parts.get("shape"):
            # A step of the scale is measured in the central spread, and not in the unit's own.
            placing *= (LinearPredictor.of(dist).slope / LinearPredictor.of(centre).slope)[:, None]
            spreading = self.columns(params, sample)[:, part]
        about = regression_expansion(dist.law, objective, placing, spreading)
        order = np.insert(self._places("shape"), 1, self._places("scale"))
        return lambda step: about(jnp.asarray(step).at[0].add(1)), order

    def _of_maxima(self, params: Params, sample: Observations) -> tuple[Expander, np.ndarray]:
        """Returns the expansion for right-censored maxima, and the places of its unknowns."""
        own, names = vars(self.at_units(params, sample)), self.base.names
        columns = {name: self._own_columns(params, sample, name) for name in self.parts}
        if "scale" in self.parts:  # a step of loc is measured in the central scale
            stride = (params["scale"] / own["scale"])[:, None]
            columns["loc"] = self._own_columns(params, sample, "loc") * stride
        about = chained_expansion(
            lambda steps: maxima_terms(own, sample, steps).weighted(given_weights(sample)),
            [columns.get(name) for name in names],
            -sample.events,
        )
        return about, np.concatenate([self._places(name) for name in names])

    def _by_autodiff(self, params: Params, sample: Observations) -> Expander:
        """Returns any family's expansion, in the unknowns of `_order`."""
        lines, count = self._lines(params, _centred(params, sample)), len(self.base.names)

        def each(steps: Sequence[Array]) -> Array:
            centre, strides = self._moved(params, jnp.stack(steps[:count]))
            pairs = zip(self.parts, steps[count:], strict=True)
            tilted = {name: lines[name] + strides[name] * step for name, step in pairs}
            return loglik_terms(self._member(centre, tilted), sample)

        columns = self.columns(params, sample)
        return chained_expansion(
            lambda steps: by_autodiff(each, steps).weighted(given_weights(sample)),
            [None] * count + [columns[:, part] for part in self.parts.values()],
            -sample.events,
        )


_PIVOTS_NEED = "its pivots need a constant shape"


def far_slopes(params: Params) -> Array:
    """Slopes, one set a row, at which a comparison of two units takes either sign, near and far."""
    uneven = params["basis"] @ jnp.cos(jnp.arange(len(params["slopes"]), dtype=params["loc"].dtype))
    both = jnp.stack([params["slopes"], uneven, 12 * uneven])
    return jnp.concatenate([both, -both])


def _centred(params: Params, sample: Observations) -> Array:
    return centred(design_of(sample).matrix, params["means"], given_weights(sample))
