"""Estimators that users write: a pure function to minimise, to set to zero, or just to compute."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import ClassVar, Self, TypeVar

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
from iwjax.engine.compile.snapshots import UNTRACEABLE, Snapshot, not_compiled
from iwjax.engine.precision import (
    Array,
    ArrayLike,
    PyTree,
    eagerly,
    float_type,
    is_traced,
    needs_x64,
)
from iwjax.errors import DataError, unknown_choice
from iwjax.estimators.estimate import Estimate, Outcome, first_of
from iwjax.estimators.methods.likelihoods import MaximumLikelihood
from iwjax.estimators.methods.method import Chart, Families, Method, Problem, Uncertainty
from iwjax.estimators.solving import solve
from iwjax.models.model import Model, Params
from iwjax.solvers.general import general_minimum, general_root
from iwjax.solvers.implicit import closure_convert

T = TypeVar("T")
Values = ArrayLike | Sequence[ArrayLike]
UserFunction = Callable[[Distribution, Sample], Values]
Formula = Callable[[Sample], dict[str, ArrayLike]]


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
    kept, name = _kept(objective, name, "dist", "sample")
    return Minimizing(function=kept, name=name)


def solving(equations: UserFunction, name: str | None = None) -> Method:
    """Makes the estimator that solves equations of your own.

    Args:
        equations: Like the objective of `minimizing`, with a value for each estimated parameter.
        name: A label for tables; by default, the function's name.

    Returns:
        A method for `fit` and studies, whose estimate makes every value 0.
    """
    kept, name = _kept(equations, name, "dist", "sample")
    return Solving(function=kept, name=name)


def computing(formula: Formula, name: str | None = None) -> Method:
    """Makes the estimator that a formula of your own gives.

    Args:
        formula: A pure JAX function of one sample, which returns a dict with a number for each
            estimated parameter. It treats counts and closures as for `minimizing`.
        name: A label for tables; by default, the function's name.

    Returns:
        A method for `fit` and studies. A value that is `nan` or out of range is a failed fit.

    >>> import iwjax
    >>> mean = computing(lambda sample: {"scale": sample.total(sample.time) / sample.n}, "mean")
    >>> iwjax.fit([0.5, 1.5, 4.0], mean, family="exponential")
    Fit(exponential, mean, scale=2)
    """
    kept, name = _kept(formula, name, "sample")
    return Computing(function=partial(_of_sample, kept), name=name)


def _kept(function: Callable[..., T], name: str | None, *takes: str) -> tuple[Snapshot[T], str]:
    """Returns a user's function as it is now, and its estimator's name."""
    try:
        with suppress(ValueError):  # a compiled function may have no signature
            signature(function, follow_wrapped=False).bind(*takes)
    except TypeError:
        raise DataError(f"Pass a function of ({', '.join(takes)}), not {function!r}.") from None
    own = getattr(function, "__name__", "<lambda>")
    name = name or ("custom" if own == "<lambda>" else own)
    return Snapshot(function, f"The estimator {name}"), name


def _of_sample(formula: Formula, dist: Distribution, sample: Sample) -> PyTree:
    return formula(sample)


@dataclass(frozen=True, kw_only=True)
class Custom(Method, UserCode, leafless=False):
    """The base of the methods that are built on a user's function of (distribution, sample)."""

    maker: ClassVar[str]  # the function that makes one, by which a study's folder knows it
    families: ClassVar[Families] = (Distribution,)
    searches: ClassVar[bool] = True
    kinds: ClassVar[tuple[str, ...]] = MaximumLikelihood.kinds
    equivariant: ClassVar[bool] = False
    follows_shifts: ClassVar[bool] = False
    pads: ClassVar[bool] = False
    uncertainty: ClassVar[Uncertainty] = "bootstrap"

    function: Callable[..., PyTree]
    name: str  # type: ignore[misc]
    captured: list[Array] | None = None  # once closure-converted, `function` takes these first

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init_subclass__(cls) -> None:
        pytrees.register(cls, static=("function", "name"))

    def closure_converted(self, family: type[Distribution], sample: Observations) -> Self:
        closed, captured = closure_convert(self.function, _example(family, sample), sample)
        return pytrees.replace(self, function=closed, captured=captured)

    def inspect(self, model: Model, sample: Observations) -> list[Array]:
        family, dtype, shape = model.family, float_type(sample), (max(sample.size, 1),)

        def one(leaf: Array) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(shape, bool if leaf.dtype == bool else dtype)

        def call(dist: Distribution, sample: Observations) -> Array:
            self._check_result(result := self.function(dist, sample), model.names)
            return _vector(result)

        row = jax.tree.map(one, sample)
        with eagerly(needs_x64(sample)):
            try:
                traced = jax.make_jaxpr(call)(_example(family, row), row)
            except UNTRACEABLE as error:
                raise DataError(not_compiled(self.name, error)) from error
        can_try = sample.weighted and sample.size > 2 and not is_traced(traced.consts)
        if can_try and not self._heeds_weights(model, sample):
            raise DataError(
                f"These data have counts or differ in length, but {self.name} does not weigh its "
                "terms by sample.weights. Sum them with sample.total(terms), and count the units "
                "with sample.n."
            )
        return list(traced.consts)

    def _check_result(self, result: PyTree, names: tuple[str, ...]) -> None:
        """Raises unless the function's result has the form that suits these parameters."""
        raise NotImplementedError

    def _check_size(self, result: Values, wanted: int, what: str) -> None:
        if (got := _vector(result).size) != wanted:
            raise DataError(f"{self.name} returned {got} values, but {what} must give {wanted}.")

    def _heeds_weights(self, model: Model, like: Observations) -> bool:
        """Returns whether the function passes the trials that suit the data's design."""

        def value(time: Array, weights: Array) -> Array:
            trial = Sample(time, np.ones(len(time), bool) if like.kind == "right" else None)
            kernel = bind(self._at_example, model.family)
            return map_rows(kernel, (trial.with_weights(weights),), (), len(time))

        time, ones = np.linspace(0.6, 2.9, like.size), np.ones(like.size)
        if isinstance(like, Sample) and like.scheme and like.scheme.own_rows:
            # A row may mean something by its place, so only ask that the weights matter.
            return not (value(time, ones) == value(time, np.arange(like.size) ** 2.0)).all()
        pairs = []
        if model.sampling.has_usual_likelihood:  # a count of 2, and two equal values
            counted = value(np.r_[time[0], time[-1], time[2:]], np.r_[2, 0, ones[2:]])
            pairs.append((counted, value(np.r_[time[0], time[0], time[2:]], ones)))
        # The size may scale an objective or equations harmlessly, but not an estimate.
        if isinstance(self, Computing) or not pairs:
            padded = value(time, np.r_[ones[1:], 0])
            with suppress(TypeError, ValueError):  # the function may take samples of one size only
                pairs.append((padded, value(time[:-1], ones[1:])))
        return all(np.allclose(*pair, rtol=1e-5, equal_nan=True) for pair in pairs)

    def _at_example(self, family: type[Distribution], sample: Observations) -> Array:
        return self._value(_example(family, sample), sample)

    def _result(self, dist: Distribution, sample: Observations) -> PyTree:
        own = self if self.captured is not None else self.closure_converted(type(dist), sample)
        result = own.function(own.captured, dist, sample)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(sample.time.dtype), result)

    def _value(self, dist: Distribution, sample: Observations) -> Array:
        return _vector(self._result(dist, sample))


class Minimizing(Custom):
    """A method that minimises a user's function."""

    maker = "minimizing"

    def _check_result(self, result: Values, names: tuple[str, ...]) -> None:
        self._check_size(result, 1, "an objective")

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        return self._value(dist, sample)[0]

    def search(self, problem: Problem) -> Estimate:
        return _from_the_mle(general_minimum, self.objective, problem)


class Solving(Custom):
    """A method that finds the root of a user's function."""

    maker = "solving"

    def _check_result(self, result: Values, names: tuple[str, ...]) -> None:
        self._check_size(result, len(names), f"equations for {names}")

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        return (self._value(dist, sample) ** 2).sum()

    def equations(self, chart: Chart, step: Array, sample: Observations) -> Array:
        return self._value(chart(step), sample)

    def search(self, problem: Problem) -> Estimate:
        return _from_the_mle(general_root, self._value, problem)


class Computing(Custom):
    """A method whose estimate is the value of a user's function, which ignores the distribution."""

    maker = "computing"

    def _check_result(self, result: PyTree, names: tuple[str, ...]) -> None:
        wanted = f"{self.name} must return a dict of the estimated parameters, {', '.join(names)}"
        if not isinstance(result, dict):
            raise DataError(f"{wanted}, and not a {type(result).__name__}.")
        for key in filter(lambda key: key not in names, result):
            raise unknown_choice(f"estimated parameter from {self.name}:", key, names)
        for name in names:
            if result.get(name) is None:
                raise DataError(f"{wanted}, but {name!r} is missing.")
            if shape := jnp.shape(jnp.asarray(result[name])):
                raise DataError(
                    f"{self.name} must return one number for {name!r}, and not an array of shape "
                    f"{shape}. It sees one sample at a time."
                )

    def objective(self, dist: Distribution, sample: Observations) -> Array:
        """Returns 0, since nothing is minimised."""
        return jnp.zeros_like(dist.loc)

    def equations_at(self, problem: Problem, params: Params, step: Array) -> Array:
        model = problem.model
        return model.vector(model.retract(params, step)) - model.vector(self._params(problem))

    def search(self, problem: Problem) -> Estimate:
        params = self._params(problem)
        on_bound = jnp.any(problem.model.active(params, problem.known))
        return Estimate(problem.model, params, first_of((on_bound, Outcome.BOUNDARY)))

    def _params(self, problem: Problem) -> Params:
        sample = problem.shifted
        return problem.known | self._result(_example(problem.model.family, sample), sample)


def _from_the_mle(
    solver: Callable[[Callable[[Array], Array], Array], tuple[Array, Array]],
    function: Callable[[Distribution, Observations], Array],
    problem: Problem,
) -> Estimate:
    """Returns the minimum or root of `function` that `solver` finds, starting from the MLE."""
    model, sample = problem.model, problem.shifted
    start = solve(model, MaximumLikelihood(), problem.sample, problem.known).params

    def chart(point: Array) -> Params:
        return model.retract(start, model.within_domain(point))

    def value(point: Array) -> Array:
        return function(problem.dist(chart(point)), sample)

    point, converged = solver(value, model.origin(start))
    return Estimate(model, chart(point), first_of((~converged, Outcome.NOT_CONVERGED)))


def _vector(value: Values) -> Array:
    return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(value)])


def _example(family: type[Distribution], sample: Observations) -> Distribution:
    """Returns some valid member of the family, on which to try out a user's function."""
    values = {each.name: each.inside(1.0) for each in parameters_of(family)} | {"loc": 0.0}
    return member(family, {name: np.asarray(x, sample.time.dtype) for name, x in values.items()})
