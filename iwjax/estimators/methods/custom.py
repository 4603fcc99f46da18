"""Estimators that users write: a pure function of (distribution, sample) to minimise or to zero."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.distributions.base import parameters_of
from iwjax.distributions.parameters import member
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import map_rows
from iwjax.engine.compile.kernels import UserCode, bind
from iwjax.engine.compile.snapshots import Snapshot
from iwjax.engine.precision import Array, ArrayLike, eagerly, float_type, is_traced, needs_x64
from iwjax.errors import DataError
from iwjax.estimators.estimate import Estimate, Outcome, first_of
from iwjax.estimators.methods.likelihoods import MaximumLikelihood
from iwjax.estimators.methods.method import Chart, Families, Method, Problem, Uncertainty
from iwjax.estimators.solving import solve
from iwjax.models.model import Model, Params
from iwjax.solvers.general import general_minimum, general_root
from iwjax.solvers.implicit import closure_convert

Values = ArrayLike | Sequence[ArrayLike]
UserFunction = Callable[[Distribution, Sample], Values]


def minimizing(objective: UserFunction, name: str | None = None) -> Method:
    """Makes the estimator that minimises a function of your own.

    Args:
        objective: A smooth, pure JAX function of (distribution, one sample). For counts and ragged
            batches it must respect `sample.weights`, as `sample.total(terms)` does. It keeps the
            values that it closes over now.
        name: A label for tables; by default, the function's name.

    Returns:
        A method for `fit` and studies. Its search starts from the maximum likelihood estimate.

    >>> import iwjax
    >>> own = minimizing(lambda dist, sample: -sample.total(dist.logpdf(sample.time)))
    >>> round(float(iwjax.fit([0.5, 1.2, 2.0, 7.5], own).params["shape"]), 3)
    1.217
    """
    return _custom(objective, name, is_objective=True)


def solving(equations: UserFunction, name: str | None = None) -> Method:
    """Makes the estimator that solves equations of your own.

    Args:
        equations: Like the objective of `minimizing`, with a value for each estimated parameter.
        name: A label for tables; by default, the function's name.

    Returns:
        A method for `fit` and studies, whose estimate makes every value 0.
    """
    return _custom(equations, name, is_objective=False)


def _custom(function: UserFunction, name: str | None, is_objective: bool) -> Method:
    if not callable(function):
        raise DataError(f"Pass a function of (dist, sample), not {function!r}.")
    own = getattr(function, "__name__", "<lambda>")
    name = name or ("custom" if own == "<lambda>" else own)
    kept = Snapshot(function, f"The estimator {name}")
    return Custom(function=kept, name=name, is_objective=is_objective)


@dataclass(frozen=True, kw_only=True)
class Custom(Method, UserCode, leafless=False):
    """A method that minimises a user's function, or finds its root."""

    families: ClassVar[Families] = (Distribution,)
    searches: ClassVar[bool] = True
    kinds: ClassVar[tuple[str, ...]] = MaximumLikelihood.kinds
    equivariant: ClassVar[bool] = False
    follows_shifts: ClassVar[bool] = False
    pads: ClassVar[bool] = False
    uncertainty: ClassVar[Uncertainty] = "bootstrap"

    function: Callable[..., Values]
    name: str  # type: ignore[misc]
    is_objective: bool
    captured: list[Array] | None = None  # once closure-converted, `function` takes these first

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def closure_converted(self, family: type[Distribution], sample: Observations) -> Custom:
        closed, captured = closure_convert(self.function, _example(family, sample), sample)
        return pytrees.replace(self, function=closed, captured=captured)

    def inspect(self, model: Model, sample: Observations) -> list[Array]:
        family, dtype, shape = model.family, float_type(sample), (max(sample.size, 1),)

        def one(leaf: Array) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(shape, bool if leaf.dtype == bool else dtype)

        def call(dist: Distribution, sample: Observations) -> Array:
            return _vector(self.function(dist, sample))

        row = jax.tree.map(one, sample)
        with eagerly(needs_x64(sample)):
            traced = jax.make_jaxpr(call)(_example(family, row), row)
        wanted, got = 1 if self.is_objective else len(model.names), traced.out_avals[0].size
        if got != wanted:
            what = "an objective" if self.is_objective else f"equations for {model.names}"
            raise DataError(f"{self.name} returned {got} values, but {what} must give {wanted}.")
        if sample.weighted and sample.size > 2 and not is_traced(traced.consts):
            self._check_counts(family, sample)
        return list(traced.consts)

    def _check_counts(self, family: type[Distribution], like: Observations) -> None:
        """Raises unless the function gives the same for a count of 2 as for two equal values."""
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

    def _at_example(self, family: type[Distribution], sample: Observations) -> Array:
        return self._value(_example(family, sample), sample)

    def _value(self, dist: Distribution, sample: Observations) -> Array:
        own = self if self.captured is not None else self.closure_converted(type(dist), sample)
        return _vector(own.function(own.captured, dist, sample)).astype(sample.time.dtype)

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        value = self._value(dist, sample)
        return value[0] if self.is_objective else (value**2).sum()

    def equations(self, chart: Chart, step: Array, sample: Observations) -> Array:
        if self.is_objective:
            return super().equations(chart, step, sample)
        return self._value(chart(step), sample)

    def search(self, problem: Problem) -> Estimate:
        model, sample = problem.model, problem.shifted
        start = solve(model, MaximumLikelihood(), problem.sample, problem.known).params

        def chart(point: Array) -> Params:
            return model.retract(start, model.within_domain(point))

        def value(point: Array) -> Array:
            values = self._value(problem.dist(chart(point)), sample)
            return values[0] if self.is_objective else values

        solver = general_minimum if self.is_objective else general_root
        point, converged = solver(value, model.origin(start))
        return Estimate(model, chart(point), first_of((~converged, Outcome.NOT_CONVERGED)))


pytrees.register(Custom, static=("function", "name", "is_objective"))


def _vector(value: Values) -> Array:
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(value)])


def _example(family: type[Distribution], sample: Observations) -> Distribution:
    """Returns some valid member of the family, on which to try out a user's function."""
    values = {each.name: each.inside(1.0) for each in parameters_of(family)} | {"loc": 0.0}
    return member(family, {name: np.asarray(x, sample.time.dtype) for name, x in values.items()})
