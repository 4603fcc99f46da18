"""The quantities that get intervals: parameters and users' functions, as one vector."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.formulas import Covariates
from iwjax.distributions import Distribution
from iwjax.distributions.from_cdf.starts import far_members
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import map_rows, repeat, stays_in_jax, vmap_in_chunks
from iwjax.engine.compile.kernels import bind
from iwjax.engine.compile.user_functions import NotNumbers, UserFunction, recognised, values_of
from iwjax.engine.precision import Array, ArrayLike, eagerly, float_type, namespace, needs_x64
from iwjax.errors import DataError
from iwjax.estimators import uncertainty
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import in_parts
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of, working_on
from iwjax.estimators.results.regression_fit import formulas_of
from iwjax.models.model import Model, Params

Quantity = Callable[[Distribution], ArrayLike]
Of = Quantity | Mapping[str, Quantity] | None
Constants = tuple[Sequence[Array], ...]  # those of each function

_NOISE = 1e-6  # a relative change that rounding near a limit could cause


@dataclass(frozen=True)
class _Function:
    """One entry of `of`, with the shape of its value."""

    name: str
    function: UserFunction
    shape: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _At:
    """A function of a regression's distributions at some rows, as a function of its parameters."""

    model: Model
    function: Quantity
    matrix: Array

    def __call__(self, params: Params) -> ArrayLike:
        return self.function(self.model.at(params, jnp.asarray(self.matrix, params["loc"].dtype)))

    def check_indices(self, name: str, like: Params) -> None:
        """Raises if the function asks for a row beyond the last, which JAX would not notice."""
        params: Params = {key: np.ones(leaf.shape)[()] for key, leaf in like.items()}
        try:
            with np.errstate(all="ignore"):
                self.function(self.model.at(params, np.ones(self.matrix.shape)))
        except IndexError as error:
            raise DataError(
                f"of[{name!r}] asks for a row that at does not have; they count from 0 ({error})."
            ) from None
        except (AttributeError, TypeError, ValueError):
            pass  # it needs JAX's arrays


def _argument(estimate: Estimate) -> Distribution | Params:
    """Returns the argument that the functions of `Quantities` take."""
    return estimate.params if estimate.model.predictor.by_unit else estimate.dist


class Range(NamedTuple):
    """The values that quantities can take, and a scale on which that range is the whole line."""

    floor: Array
    ceiling: Array

    def _sides(self, value: Array) -> tuple[ModuleType, Array, Array]:
        xp = namespace(self, value)
        below = xp.where(xp.isinf(self.floor), 1, value - self.floor)
        return xp, below, xp.where(xp.isinf(self.ceiling), 1, self.ceiling - value)

    @property
    def _whole(self) -> Array:
        return (self.floor == -math.inf) & (self.ceiling == math.inf)

    def link(self, value: Array) -> Array:
        """Returns the value, its log or its logit, as the range has no, one or two ends."""
        xp, below, above = self._sides(value)
        return xp.where(self._whole, value, xp.log(below) - xp.log(above))

    def linked_stderr(self, value: Array, stderr: Array) -> Array:
        xp, below, above = self._sides(value)
        ends = xp.isfinite(self.floor) * (stderr / below)
        ends = ends + xp.isfinite(self.ceiling) * (stderr / above)
        return xp.where(self._whole | (stderr == 0), stderr, ends)

    def unlink(self, linked: Array) -> Array:
        xp = namespace(self, linked)
        no_floor, no_ceiling = xp.isinf(self.floor), xp.isinf(self.ceiling)
        # Nothing infinite may enter a form that is not taken, or gradients become `nan`.
        floor, ceiling = xp.where(no_floor, 0, self.floor), xp.where(no_ceiling, 0, self.ceiling)
        growth = xp.exp(xp.where(self._whole, 0, xp.where(no_ceiling, linked, -linked)))
        capped = xp.where(no_floor, ceiling - growth, floor + (ceiling - floor) / (1 + growth))
        value = xp.where(no_ceiling, floor + growth, capped)
        return xp.where(self._whole, linked, value)


@dataclass(frozen=True)
class Quantities:
    """A model's parameters and users' functions. A call returns their values at one estimate."""

    model: Model
    functions: tuple[_Function, ...] = ()
    are_quantiles: bool = False  # if the functions are, their range is the model's support

    @classmethod
    def of(cls, estimate: Estimate, of: Of, at: Array | None = None) -> "Quantities":
        """Returns the quantities for `of`: None, a function (named "value") or several by name.

        A regression's functions are of its distributions `at` the rows of this design matrix.
        """
        functions = {"value": of} if callable(of) else of or {}
        if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
            raise DataError("of must map names to functions, as in {'b10': lambda d: d.ppf(0.1)}.")
        for name in functions.keys() & set(estimate.model.names):
            raise DataError(f"{name!r} is a parameter and is always included. Rename it in of.")
        if functions and at is None and estimate.model.predictor.by_unit:
            raise DataError(
                "A regression has a distribution for each value of the covariates. Say which to "
                "give the functions in of, as in at={'temp': 130}."
            )
        axes, dtype, checked = np.ndim(estimate.outcome), float_type(estimate), []
        one = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf)[axes:], dtype), _argument(estimate)
        )
        for name, function in functions.items():
            taken = function if at is None else _At(estimate.model, function, at)
            try:
                with eagerly(needs_x64(estimate)):
                    checked.append(_Function(name, *recognised(taken, one)))
            except jax.errors.JAXTypeError as error:
                raise DataError(
                    f"of[{name!r}] must be a JAX function: use the distribution's methods and "
                    "jax.numpy, not NumPy, SciPy, float() or if."
                ) from error
            except NotNumbers as kind:
                raise DataError(
                    f"of[{name!r}] must return a real number, or an array of them, but the {kind} "
                    "that it returns is neither. For several quantities give each a function, as "
                    "in of={'b10': lambda d: d.ppf(0.1), 'mean': lambda d: d.mean()}."
                ) from None
            if isinstance(taken, _At):
                taken.check_indices(name, one)
            if checked[-1].function.holds_tracers and not stays_in_jax(estimate):
                raise DataError(
                    f"of[{name!r}]{'' if at is None else ' or at'} uses a value that a JAX "
                    "transform traces, but the fit does not. "
                    "Make the fit inside the transform, from data that are one of its arguments."
                )
        return cls(estimate.model, tuple(checked))

    def without_constants(self) -> tuple["Quantities", np.ndarray, Constants]:
        """Returns the quantities without their functions' constants, an index, and the constants.

        So `ppf(0.1)` shares a kernel with `ppf(0.9)`. For each quantity, the index is its place
        among those returned, and the constants are what to pass to their `with_constants`. Scalar
        functions of one form take a single place, however many they are.
        """
        names, index = len(self.model.names), np.arange(self.size, dtype=np.int32)
        if shared := self._one_form():
            form, stacked = shared
            # The parameters read no constants, so any will do for them.
            own = [each[(index - names).clip(min=0)] for each in stacked]
            general = Quantities(self.model, (_Function("0", form, ()),))
            return general, index.clip(max=names), (own,)
        parts = [each.function.split_constants() for each in self.functions]
        general = self._with_functions(part[0] for part in parts)
        return general, index, repeat(tuple(part[1] for part in parts), self.size)

    def _one_form(self) -> tuple[UserFunction, Sequence[Array]] | None:
        """Returns the one scalar function behind every value, if any, and each one's constants."""
        if len(self.functions) == 1 and self.functions[0].shape:
            return self.functions[0].function.by_point
        parts = [each.function.split_constants() for each in self.functions]
        if len({part[0] for part in parts}) != 1 or self.functions[0].shape:
            return None
        constants = zip(*(part[1] for part in parts), strict=True)
        return parts[0][0], [np.stack(each) for each in constants]

    def with_constants(self, constants: Constants) -> "Quantities":
        if not constants:
            return self
        return self._with_functions(
            f.function.with_constants(own) for f, own in zip(self.functions, constants, strict=True)
        )

    def _with_functions(self, functions: Iterable[UserFunction]) -> "Quantities":
        pairs = enumerate(zip(functions, self.functions, strict=True))  # a kernel needs no names
        numbered = (_Function(str(i), new, old.shape) for i, (new, old) in pairs)
        return Quantities(self.model, tuple(numbered))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return dict.fromkeys(self.model.names, ()) | {f.name: f.shape for f in self.functions}

    @property
    def size(self) -> int:
        return len(self.model.names) + sum(math.prod(each.shape) for each in self.functions)

    def __call__(self, estimate: Estimate) -> Array:
        if not self.model.space.runs_off:
            return self.of_member(estimate)
        return self.of_limit(estimate, estimate.at_limit)

    def of_limit(self, estimate: Estimate, at_limit: Array) -> Array:
        """Returns the values. If `at_limit`, any that run off or vanish there are inf or 0."""
        fixed = jax.lax.stop_gradient(estimate)
        way = self.model.space.limit_steps(fixed.params)
        step = jnp.array([way.get(name, 0) for name in self.model.names], fixed.params["loc"].dtype)
        # Members 1, 2, 4 and 8 times as far from the limit show how each value behaves.
        further = (1 - 2 ** jnp.arange(4, dtype=step.dtype))[:, None] * step
        seen = jax.vmap(lambda step: self.of_member(fixed.retract(step)))(further)
        change = seen[:-1] - seen[1:]
        ratio, moves = change[:-1] / change[1:], abs(change[0]) > _NOISE * abs(seen[0])
        runs_off = at_limit & moves & (ratio > 0.95).all(0)
        remainder = seen[0] + change[0] * ratio[0] / (1 - ratio[0])  # Aitken's extrapolation
        vanishes = at_limit & moves & (abs(remainder) < 0.01 * abs(seen[0]))
        finite = jnp.where(vanishes, 0, self.of_member(estimate))
        return jnp.where(runs_off, jnp.copysign(jnp.inf, change[0]), finite)

    def of_member(self, estimate: Estimate) -> Array:
        """Returns the values at the estimate's own parameters, even if they stand for a limit."""
        parameters = estimate.vector()
        others = values_of([each.function for each in self.functions], _argument(estimate))
        values = jnp.concatenate([parameters, *others], dtype=parameters.dtype)
        return jnp.where(estimate.ok, values, jnp.nan)

    def by_name(self, vectors: Array) -> dict[str, Array]:
        named, start = {}, 0
        for name, shape in self.shapes.items():
            part = vectors[..., start : (start := start + math.prod(shape))]
            named[name] = part.reshape(vectors.shape[:-1] + shape)[()]
        return named

    def with_stderr(self, estimate: Estimate, covariance: Array) -> tuple[Array, Array]:
        rows = uncertainty.jacobian(self.of_member, estimate)
        return self(estimate), uncertainty.standard_errors(rows, covariance)

    @property
    def irregular(self) -> np.ndarray:
        """Returns which quantities are parameters that can rest on a bound and leave it."""
        flags = np.array([not each.regular for each in self.model.parameters], bool)
        return np.pad(flags, (0, self.size - len(flags)))

    def search_scale(self, span: Range, index: Array) -> Range:
        """Returns the scale to search a quantity on: plain if it can rest on a bound of `span`."""
        plain, (floor, ceiling) = jnp.asarray(self.irregular)[index], span
        return Range(jnp.where(plain, -jnp.inf, floor), jnp.where(plain, jnp.inf, ceiling))

    def range(self, estimate: Estimate, known: Params) -> Range:
        """Returns each quantity's range. A function's is found by probing far from the fit."""
        (floor, ceiling), loc = self.model.limits(known), self.model.space.floor(known)
        if not self.functions:
            return Range(floor, ceiling)
        if self.are_quantiles:
            ones = jnp.ones(self.size - len(floor), floor.dtype)
            return Range(jnp.append(floor, ones * loc), jnp.append(ceiling, ones * jnp.inf))
        estimate = jax.lax.stop_gradient(estimate)
        locs = jax.lax.stop_gradient(jnp.array(self.model.space.far_locs(estimate.params, known)))
        own = self.model.predictor.far_params(estimate.params)
        others: Params = {name: jnp.concatenate([x] * len(locs)) for name, x in own.items()}
        others["loc"] = jnp.repeat(locs, max(map(len, own.values()), default=1))

        def probe(far: Distribution, others: Params) -> Array:
            params = estimate.params | vars(far) | others
            return self.of_member(pytrees.replace(estimate, params=params))[len(floor) :]

        def extremes(far: Distribution) -> tuple[Array, Array]:
            seen = jax.vmap(probe, (None, 0))(far, others)
            return jnp.nanmin(seen, 0), jnp.nanmax(seen, 0)

        members, width = far_members(estimate.dist), len(others["loc"]) * self.size
        lows, highs = vmap_in_chunks(extremes, (members,), width)
        low, high = jnp.nanmin(lows, 0), jnp.nanmax(highs, 0)
        value = self.of_member(estimate)[len(floor) :]
        # A time that comes as close as one likes to loc, and never passes it.
        above_loc = jnp.isfinite(loc) & (low >= loc) & (low - loc <= 1e-6 * (value - loc))
        probability = (low >= 0) & (high <= 1) & (high > 0.999)
        least = jnp.where(above_loc & ~probability, loc, jnp.where(low >= 0, 0, -jnp.inf))
        most = jnp.where(probability, 1, jnp.where((high <= 0) & jnp.isinf(least), 0, jnp.inf))
        return Range(jnp.append(floor, least), jnp.append(ceiling, most))


def _closures(quantities: Quantities) -> tuple[list[UserFunction | None], tuple]:
    """Returns the functions that hold tracers, and all the rest."""
    closures = [f.function if f.function.holds_tracers else None for f in quantities.functions]
    others = tuple(
        (f.name, None if f.function.holds_tracers else f.function, f.shape)
        for f in quantities.functions
    )
    return closures, (quantities.model, others, quantities.are_quantiles)


def _with_closures(rest: tuple, closures: Iterable[UserFunction | None]) -> Quantities:
    model, others, are_quantiles = rest
    pairs = zip(closures, others, strict=True)
    functions = (
        _Function(name, closure or other, shape) for closure, (name, other, shape) in pairs
    )
    return Quantities(model, tuple(functions), are_quantiles)


# Its leaves are the tracers that functions close over, so a search can stop their derivatives.
jax.tree_util.register_pytree_node(Quantities, _closures, _with_closures)


def quantities_at(fit: Fit, of: Of, at: Covariates | None) -> Quantities:
    """Returns the fit's parameters and the functions in `of`, for a regression taken `at`."""
    if isinstance(of, Quantities):  # traced already, for many fits of one model
        return of
    estimate, formulas = estimation_of(fit).estimate, formulas_of(fit)
    if at is None:
        return Quantities.of(estimate, of)
    if formulas is None:
        raise DataError("at gives new covariates, so it needs a fit from iwjax.regress.")
    matrix = formulas.matrix_at(at)
    if matrix.ndim > 2:
        raise DataError(
            "at must be coded alike for all samples: it can have no batch axes, and poly and bs "
            "can have learned from one design only. Take the samples one by one, as fit[i]."
        )
    return Quantities.of(estimate, of or {k: attrgetter(k) for k in fit.formulas}, matrix)


def delta_method(
    fit: Fit, functions: Mapping[str, Quantity], at: Covariates | None = None
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Returns the functions' values and their standard errors, by name, for each sample.

    The covariance is the one behind `fit.stderr`. `at` is as for `confint`.
    """
    if not functions:
        return {}, {}
    with working_on(fit) as source:
        quantities = quantities_at(fit, functions, at)
        args = (source.estimate, in_parts(source, uncertainty.covariances).of_steps)
        found = map_rows(bind(quantities.with_stderr), args, fit.batch_shape, 4 * quantities.size)
    values, stderr = map(quantities.by_name, found)
    return {k: values[k] for k in functions}, {k: stderr[k] for k in functions}
