"""What intervals are for: parameters and users' functions of the distribution, as one vector."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from iwjax.engine import pytrees
from iwjax.engine.precision import Array, eagerly, float_type, namespace, needs_x64
from iwjax.engine.retention import UserCode
from iwjax.errors import DataError
from iwjax.estimators import uncertainty
from iwjax.estimators.estimator import Estimate, Estimator


@dataclass(frozen=True, eq=False)
class _Function(UserCode):
    """One entry of `of`, with the shape of its value."""

    name: str
    function: Callable
    shape: tuple[int, ...]


class Range(NamedTuple):
    """The values that quantities can take, and a scale on which that range is the whole line."""

    floor: Array
    ceiling: Array

    def _sides(self, value: Array) -> tuple[Any, Array, Array]:
        xp = namespace(self, value)
        below = xp.where(xp.isinf(self.floor), 1, value - self.floor)
        return xp, below, xp.where(xp.isinf(self.ceiling), 1, self.ceiling - value)

    @property
    def _whole(self) -> Array:
        return (self.floor == -math.inf) & (self.ceiling == math.inf)

    def link(self, value: Array) -> Array:
        """The identity, a log or a logit, as the range has no, one or two ends."""
        xp, below, above = self._sides(value)
        return xp.where(self._whole, value, xp.log(below) - xp.log(above))

    def linked_error(self, value: Array, error: Array) -> Array:
        xp, below, above = self._sides(value)
        ends = xp.isfinite(self.floor) * (error / below) + xp.isfinite(self.ceiling) * (
            error / above
        )
        return xp.where(self._whole | (error == 0), error, ends)

    def unlink(self, linked: Array) -> Array:
        xp = namespace(self, linked)
        between = self.floor + (self.ceiling - self.floor) / (1 + xp.exp(-linked))
        capped = xp.where(xp.isinf(self.floor), self.ceiling - xp.exp(-linked), between)
        value = xp.where(xp.isinf(self.ceiling), self.floor + xp.exp(linked), capped)
        return xp.where(self._whole, linked, value)


@dataclass(frozen=True)
class Quantities:
    estimator: Estimator
    functions: tuple[_Function, ...] = ()

    @classmethod
    def of(cls, estimator: Estimator, estimate: Estimate, functions: Any) -> "Quantities":
        """From the `of` argument: None, one function (named "value"), or functions by name."""
        functions = {"value": functions} if callable(functions) else functions or {}
        if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
            raise DataError("of must map names to functions, as in {'b10': lambda d: d.ppf(0.1)}.")
        for name in functions.keys() & set(estimator.names):
            raise DataError(f"{name!r} is a parameter and is always included. Rename it in of.")
        one = jax.ShapeDtypeStruct((), float_type(estimate))
        dist, checked = jax.tree.map(lambda _: one, estimate.dist), []
        for name, function in functions.items():
            try:
                with eagerly(needs_x64(estimate)):
                    shape = jax.eval_shape(lambda d, f=function: jnp.asarray(f(d)), dist).shape
            except jax.errors.JAXTypeError as error:
                raise DataError(
                    f"of[{name!r}] must be a JAX function: use the distribution's methods and "
                    "jax.numpy, not NumPy, SciPy, float() or if."
                ) from error
            checked.append(_Function(name, function, shape))
        return cls(estimator, tuple(checked))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return dict.fromkeys(self.estimator.names, ()) | {f.name: f.shape for f in self.functions}

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def __call__(self, estimate: Estimate) -> Array:
        parameters = uncertainty.parameter_vector(self.estimator, estimate)
        others = [jnp.ravel(jnp.asarray(f.function(estimate.dist))) for f in self.functions]
        values = jnp.concatenate([parameters, *others], dtype=parameters.dtype)
        return jnp.where(estimate.ok, values, jnp.nan)

    def by_name(self, vectors: Array) -> dict[str, Array]:
        named, start = {}, 0
        for name, shape in self.shapes.items():
            part = vectors[..., start : (start := start + math.prod(shape))]
            named[name] = part.reshape(vectors.shape[:-1] + shape)[()]
        return named

    def with_errors(self, estimate: Estimate, covariance: Array) -> tuple[Array, Array]:
        rows = uncertainty.slopes(self.estimator, self, estimate)
        return self(estimate), uncertainty.standard_errors(rows, covariance)

    def range(self, estimate: Estimate, loc: Array) -> Range:
        """A user's function does not declare its range, so probe it far from the estimate."""
        dist, location = estimate.dist, self.estimator.location
        floors = {"loc": -jnp.inf if location == "free" else loc} | dict.fromkeys(
            dist._ranges, -jnp.inf
        )
        floor = jnp.array([floors.get(name, 0) for name in self.estimator.names], loc.dtype)
        if not self.functions:
            return Range(floor, jnp.full_like(floor, jnp.inf))

        def probe(stretch: Array, factor: Array, shift: Array) -> Array:
            step = uncertainty.origin(self.estimator, estimate).at[0].set(stretch)
            moved = dist._retract(step) if len(dist.parameters) > 1 else dist
            lowest = (
                dist.loc + shift * (jnp.abs(dist.loc) + dist.scale) if location == "free" else loc
            )
            moved = pytrees.replace(
                moved._rescaled(factor * (dist.scale / moved.scale)), loc=lowest
            )
            return self(estimate._replace(dist=moved))[len(floor) :]

        far = 0.35 * math.log(jnp.finfo(loc.dtype).max)
        factors = jnp.exp(jnp.array([-far, -12, -3, 0, 3, 12, far], loc.dtype))
        grid = jnp.meshgrid(
            jnp.array([-0.9, 0, 3, 30], loc.dtype), factors, jnp.array([0, -9], loc.dtype)
        )
        seen = jax.vmap(probe)(*map(jnp.ravel, grid))
        low, high, value = jnp.nanmin(seen, 0), jnp.nanmax(seen, 0), self(estimate)[len(floor) :]
        # A time that comes as close as one likes to loc, and never passes it.
        above_loc = (location != "free") & (low >= loc) & (low - loc <= 1e-6 * (value - loc))
        probability = (low >= 0) & (high <= 1) & (high > 0.999)
        least = jnp.where(above_loc & ~probability, loc, jnp.where(low >= 0, 0, -jnp.inf))
        most = jnp.where(probability, 1, jnp.where((high <= 0) & jnp.isinf(least), 0, jnp.inf))
        return Range(jnp.append(floor, least), jnp.append(jnp.full_like(floor, jnp.inf), most))
