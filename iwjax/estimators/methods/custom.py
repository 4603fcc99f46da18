"""Estimators that users write: a pure function of (distribution, sample) to minimise or to zero."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine import pytrees
from iwjax.engine.batching import map_rows
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array, eagerly, float_type, is_traced, needs_x64
from iwjax.engine.retention import UserCode
from iwjax.errors import DataError
from iwjax.estimators.methods.base import Chart, Method, Solution, Uncertainty
from iwjax.estimators.methods.maximum_likelihood import MaximumLikelihood
from iwjax.estimators.status import Outcome, first_of
from iwjax.solvers.general import general_minimum, general_root
from iwjax.solvers.implicit import closure_convert

UserFunction = Callable[[Any, Sample], Any]


def minimizing(objective: UserFunction, name: str | None = None) -> Method:
    """The estimator that minimises `objective(dist, sample)`, a smooth, pure JAX function.

    It sees one sample at a time, and the search starts from the maximum likelihood estimate. For
    counts and ragged batches it must respect `sample.weights`, as `sample.total(terms)` does.
    """
    return _custom(objective, name, is_objective=True)


def solving(equations: UserFunction, name: str | None = None) -> Method:
    """The estimator at which `equations(dist, sample)`, one value for each parameter, are zero."""
    return _custom(equations, name, is_objective=False)


def _custom(function: UserFunction, name: str | None, is_objective: bool) -> Method:
    if not callable(function):
        raise DataError(f"Pass a function of (dist, sample), not {function!r}.")
    own = getattr(function, "__name__", "<lambda>")
    name = name or ("custom" if own == "<lambda>" else own)
    return Custom(function=function, name=name, is_objective=is_objective)


@dataclass(frozen=True, kw_only=True)
class Custom(Method, UserCode, leafless=False):
    families: ClassVar[type[Distribution]] = Distribution
    kinds: ClassVar[tuple[str, ...]] = MaximumLikelihood.kinds
    equivariant: ClassVar[bool] = False
    pads: ClassVar[bool] = False

    function: Callable
    name: str  # type: ignore[misc]
    is_objective: bool
    captured: Any = None  # once opened, `function` takes these arrays first

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def uncertainty(self) -> Uncertainty:
        return "bootstrap"

    def closure_converted(self, family: type[Distribution], sample: Sample) -> "Custom":
        closed, captured = closure_convert(self.function, _example(family, sample), sample)
        return pytrees.replace(self, function=closed, captured=captured)

    def inspect(self, family: type[Distribution], sample: Sample) -> list[Array]:
        """Check the function against one sample of these data; return the arrays it closes over."""
        dtype = float_type(sample)

        def one(leaf: Array) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(
                (max(sample.size, 1),), bool if leaf.dtype == bool else dtype
            )

        def call(dist: Distribution, sample: Sample) -> Array:
            return _vector(self.function(dist, sample))

        row = jax.tree.map(one, sample)
        with eagerly(needs_x64(sample)):
            traced = jax.make_jaxpr(call)(_example(family, row), row)
        wanted, got = 1 if self.is_objective else len(family.parameters), traced.out_avals[0].size
        if got != wanted:
            what = "an objective" if self.is_objective else f"equations for {family.parameters}"
            raise DataError(f"{self.name} returned {got} values, but {what} must give {wanted}.")
        if sample.weighted and sample.size > 2 and not is_traced(traced.consts):
            self._check_counts(family, sample)
        return list(traced.consts)

    def _check_counts(self, family: type[Distribution], like: Sample) -> None:
        """A count of 2 beside a dropped value must do what two equal values do."""
        time, weights = np.tile(np.linspace(0.6, 2.9, like.size), (2, 1)), np.ones((2, like.size))
        time[:, 1], weights[0, :2] = time[0, [-1, 0]], (2, 0)
        trial = Sample(time, np.ones(time.shape, bool) if like.kind == "right" else None)
        counted, repeated = map_rows(
            bind(self._at_example, family), (trial.with_weights(weights),), (2,), like.size
        )
        if not np.allclose(counted, repeated, rtol=1e-5, equal_nan=True):
            raise DataError(
                f"These data have counts or differ in length, but {self.name} does not weigh its "
                "terms by sample.weights. Sum them with sample.total(terms)."
            )

    def _at_example(self, family: type[Distribution], sample: Sample) -> Array:
        return self._value(_example(family, sample), sample)

    def _value(self, dist: Distribution, sample: Sample) -> Array:
        opened = self if self.captured is not None else self.closure_converted(type(dist), sample)
        return _vector(opened.function(opened.captured, dist, sample)).astype(sample.time.dtype)

    def objective(self, dist: Distribution, sample: Sample) -> Array:
        value = self._value(dist, sample)
        return value[0] if self.is_objective else (value**2).sum()

    def equations(self, chart: Chart, step: Array, sample: Sample) -> Array:
        if self.is_objective:
            return super().equations(chart, step, sample)
        return self._value(chart(step), sample)

    def solve(self, family: Any, sample: Sample) -> Solution:
        start = MaximumLikelihood().solve(family, sample).dist

        def chart(point: Array) -> Distribution:
            if issubclass(family, LogLocationScale):  # so that no step can leave the domain
                point = point.at[0].set(jnp.expm1(point[0]))
            return start._retract(point)

        origin = jnp.zeros(len(family.parameters), sample.time.dtype)
        if self.is_objective:
            point, converged = general_minimum(lambda at: self.objective(chart(at), sample), origin)
        else:
            point, converged = general_root(lambda at: self._value(chart(at), sample), origin)
        return Solution(chart(point), first_of((~converged, Outcome.NOT_CONVERGED)))


pytrees.register(Custom, static=("function", "name", "is_objective"))


def _vector(value: Any) -> Array:
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(value)])


def _example(family: type[Distribution], sample: Sample) -> Distribution:
    one = np.ones((), sample.time.dtype)
    return pytrees.unchecked(family, **dict.fromkeys(family.parameters, one), loc=0 * one)
