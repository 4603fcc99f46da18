"""What every family shares: the public functions, their edges, and the precision rule."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.distributions.roots import root_of, slope
from iwjax.engine import fastmath, pytrees
from iwjax.engine.batching import map_elements
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array, as_floats, is_traced
from iwjax.engine.random import Stream
from iwjax.errors import DataError, check_count

Function = TypeVar("Function", bound=Callable)


def elementwise(method: Function) -> Function:
    """Make a pure method follow the precision rule, and give `nan` for invalid parameters."""

    def checked(dist: "Distribution", *args: Array) -> Array:
        return jnp.where(dist._is_valid(), method(dist, *args), jnp.nan)

    names = method.__code__.co_varnames[1 : method.__code__.co_argcount]

    @functools.wraps(method)
    def public(dist: "Distribution", *args: Any, **named: Any) -> Array:
        values = [*args, *(named.pop(name) for name in names[len(args) :] if name in named)]
        if named or len(values) != len(names):
            raise TypeError(f"{method.__name__}() takes ({', '.join(names)}).")
        return map_elements(checked, dist, *map(as_floats, values, names))

    return cast(Function, public)


class Distribution:
    """A lifetime distribution on (loc, ∞). Its parameters broadcast, and it is a pytree.

    A family is a frozen dataclass of its parameters and `loc`, marked `@family`. It defines the
    underscored functions below for y = x - loc, which they may take to be positive and finite.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]  # those that a fit always estimates, so not `loc`
    _ranges: ClassVar[dict[str, tuple[float, float]]] = {}  # of those that are not just positive
    _bounded: ClassVar[tuple[str, ...]] = ()  # those that can rest on a bound: `_active_bounds`
    includes_loc: ClassVar[bool] = False  # whether a lifetime may equal loc
    _scipy: ClassVar[str | None] = None  # SciPy's name for it, with the same parameters
    _rule: ClassVar[str | None] = None  # `_is_valid` in words, if not "all positive"
    loc: Array
    scale: Array

    def _logpdf(self, y: Array) -> Array:
        raise NotImplementedError

    def _logcdf(self, y: Array) -> Array:
        raise NotImplementedError

    def _logsf(self, y: Array) -> Array:
        raise NotImplementedError

    def _ppf(self, q: Array) -> Array:
        """For q strictly inside (0, 1), like `_isf`."""
        raise NotImplementedError

    def _isf(self, q: Array) -> Array:
        raise NotImplementedError

    def _has_moment(self, k: Array) -> Array:
        raise NotImplementedError

    def _log_moment(self, k: Array) -> Array:
        """log E[(Y/scale)^k], where it exists."""
        raise NotImplementedError

    def _log_moment_ratio(self, k: Array) -> Array:
        """log(E[Y^k]/E[Y]^k), which a family overrides if the difference would cancel."""
        return self._log_moment(k) - k * self._log_moment(jnp.minimum(k, 1))

    def _log_hazard(self, y: Array) -> Array:
        return self._logpdf(y) - self._logsf(y)

    def _final_hazard(self) -> Array:
        """The hazard's limit as y grows."""
        return jnp.zeros_like(self.scale)

    def _mean(self) -> Array:
        return self._moment_about_loc(1.0)

    def _relative_variance(self, k: Array) -> Array:
        """Var(Y)/E[Y]². Like `_skewness` it gets the order of its moment, or 0 if there is none."""
        return jnp.expm1(self._log_moment_ratio(k))

    def _skewness(self, k: Array) -> Array:
        second, third = (jnp.expm1(self._log_moment_ratio(j)) for j in (2 * k / 3, k))
        return (third - 3 * second) / jnp.where(k > 0, second, 1) ** 1.5

    def _mode(self) -> Array:
        raise NotImplementedError

    def _entropy(self) -> Array:
        raise NotImplementedError

    def _mrl(self, y: Array) -> Array:
        """Where the mean exists; elsewhere, anything finite."""
        raise NotImplementedError

    def _or_far_mrl(self, y: Array, near: Array) -> Array:
        """`near`, until it cancels. By then an exponential tail has m = 1/h + (1/h)'/h."""
        inverse, change = jax.jvp(
            lambda s: fastmath.exp(-self._log_hazard(y * jnp.exp(s))),
            (jnp.zeros_like(y),),
            (jnp.ones_like(y),),
        )
        far = self._logsf(y) < -(jnp.finfo(y.dtype).eps ** -0.22)
        return jnp.where(far, inverse * (1 + change / y), near)

    def _before_peak(self) -> Array:
        """A value of log(y/scale) short of the peak of a humped hazard, like `_past_peak`."""
        raise NotImplementedError

    def _past_peak(self) -> Array:
        raise NotImplementedError

    def _hazard_peak(self) -> Array:
        s = root_of(_hazard_rise, self._standard(), self._before_peak(), self._past_peak())
        return self.scale * jnp.exp(s)

    def _mrl_minimum(self) -> Array:
        low = math.log(jnp.finfo(self.scale.dtype).tiny) / 2
        # Where there is no mean, a neighbour with one keeps the gradients of a batch finite.
        unit = self._standard()
        unit = pytrees.replace(unit, shape=jnp.where(self._has_moment(1.0), vars(unit)["shape"], 2))
        s = root_of(_mrl_fall, unit, low, unit._past_peak())
        return self.scale * jnp.exp(s)

    def _rescaled(self, factor: Array) -> Self:
        """The law of loc + factor·Y."""
        return pytrees.replace(self, scale=self.scale * factor)

    def _time_unit(self) -> Array:
        return self.scale

    def _standard(self) -> Self:
        """The law of Y/scale."""
        return pytrees.replace(self, scale=jnp.ones_like(self.scale))

    def _is_valid(self) -> Array:
        """Written with operators alone, so that it serves NumPy and JAX."""
        valid = abs(self.loc) < np.inf
        for name in self.parameters:
            valid = valid & (getattr(self, name) > 0) & (getattr(self, name) < np.inf)
        return valid

    def _retract(self, step: Array) -> Self:
        """A neighbour, in unit-free coordinates about this one: one for each of `parameters`."""
        pairs = enumerate(self.parameters)
        return pytrees.replace(self, **{k: getattr(self, k) * jnp.exp(step[i]) for i, k in pairs})

    def _active_bounds(self) -> dict[str, Array]:
        """For each parameter that can rest on the edge of its range, whether it does."""
        return {}

    def _step_floors(self) -> dict[str, Array]:
        return {}

    def __post_init__(self) -> None:
        fields = vars(self)
        fields.update({name: as_floats(value, name)[()] for name, value in fields.items()})
        try:
            single = self.batch_shape == ()
        except ValueError:
            shapes = {name: np.shape(value) for name, value in fields.items()}
            raise DataError(f"The parameters' shapes do not broadcast: {shapes}.") from None
        if single and not is_traced(self) and not jax.tree.map(float, self)._is_valid():
            rule = self._rule or f"{' and '.join(self.parameters)} must be positive and finite"
            raise DataError(f"{self!r} is not a distribution: {rule}, and loc finite.")

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value}" for name, value in vars(self).items())
        return f"{type(self).__name__}({shown})"

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self)))

    def _on_support(self, function: Callable, x: Array, below: Array, beyond: Array) -> Array:
        y = x - self.loc
        outside = (y <= 0) | (y == jnp.inf)
        value = function(jnp.where(outside, jax.lax.stop_gradient(self.scale), y))
        return jnp.where(outside, jnp.where(y <= 0, below, beyond), value)

    def _logpdf_below(self, x: Array) -> Array:
        """The log-density for x up to loc, where it is the log-hazard too."""
        return -jnp.inf

    def _quantile(self, function: Callable, q: Array, at_0: float, at_1: float) -> Array:
        inside = (q > 0) & (q < 1)
        edge = jnp.where(q == 0, at_0, jnp.where(q == 1, at_1, jnp.nan))
        return self.loc + jnp.where(inside, function(jnp.where(inside, q, 0.5)), edge)

    @elementwise
    def logpdf(self, x: Array) -> Array:
        return self._on_support(self._logpdf, x, self._logpdf_below(x), -jnp.inf)

    @elementwise
    def logcdf(self, x: Array) -> Array:
        return self._on_support(self._logcdf, x, -jnp.inf, 0.0)

    @elementwise
    def logsf(self, x: Array) -> Array:
        return self._on_support(self._logsf, x, 0.0, -jnp.inf)

    @elementwise
    def log_hazard(self, x: Array) -> Array:
        final = jnp.log(jax.lax.stop_gradient(self._final_hazard()))
        return self._on_support(self._log_hazard, x, self._logpdf_below(x), final)

    @elementwise
    def pdf(self, x: Array) -> Array:
        return fastmath.exp(self.logpdf(x))

    @elementwise
    def cdf(self, x: Array) -> Array:
        return fastmath.exp(self.logcdf(x))

    @elementwise
    def sf(self, x: Array) -> Array:
        """The survival function, 1 - cdf."""
        return fastmath.exp(self.logsf(x))

    @elementwise
    def hazard(self, x: Array) -> Array:
        return fastmath.exp(self.log_hazard(x))

    @elementwise
    def cumulative_hazard(self, x: Array) -> Array:
        return 0 - self.logsf(x)

    @elementwise
    def ppf(self, q: Array) -> Array:
        """The time by which the fraction q has failed."""
        return self._quantile(self._ppf, q, 0.0, jnp.inf)

    @elementwise
    def isf(self, q: Array) -> Array:
        """The time that the fraction q survives."""
        return self._quantile(self._isf, q, jnp.inf, 0.0)

    @elementwise
    def return_level(self, period: Array) -> Array:
        """The level exceeded once in `period` observations, on average."""
        return self.isf(1 / period)

    @elementwise
    def median(self) -> Array:
        return self.ppf(0.5)

    def _where_moment(self, k: Array, value: Callable[[Array], Array], otherwise: float) -> Array:
        """`value(k)` if that moment exists. If not it is given k = 0, so gradients stay finite."""
        exists = self._has_moment(k)
        return jnp.where(exists, value(jnp.where(exists, k, 0.0)), otherwise)

    @elementwise
    def _moment_about_loc(self, k: Array) -> Array:
        def value(k: Array) -> Array:
            return self.scale**k * jnp.exp(self._log_moment(k))

        return self._where_moment(k, value, jnp.inf)

    def moment(self, k: Array) -> Array:
        """E[X^k], or `inf`. With a non-zero `loc`, k must be a whole number (else `nan`)."""
        if not is_traced(k) and np.shape(k) == () and k in range(1, 65):
            return map_elements(bind(_whole_moment, int(k)), self)
        return map_elements(_real_moment, self, as_floats(k, "k"))

    @elementwise
    def mean(self) -> Array:
        return self.loc + self._mean()

    @elementwise
    def var(self) -> Array:
        def value(k: Array) -> Array:
            return jnp.where(k > 0, self._mean(), 1) ** 2 * self._relative_variance(k)

        return self._where_moment(2.0, value, jnp.inf)

    @elementwise
    def skewness(self) -> Array:
        """`nan` where the third moment does not exist."""
        return self._where_moment(3.0, self._skewness, jnp.nan)

    @elementwise
    def cv(self) -> Array:
        """The coefficient of variation: `inf` with no variance, and `nan` with no mean either."""

        def value(k: Array) -> Array:
            relative = jnp.where(k > 0, self._relative_variance(k), 1)
            return jnp.sqrt(relative) / (1 + self.loc / jnp.where(k > 0, self._mean(), 1))

        return jnp.where(self._has_moment(1.0), self._where_moment(2.0, value, jnp.inf), jnp.nan)

    @elementwise
    def mode(self) -> Array:
        return self.loc + self._mode()

    @elementwise
    def entropy(self) -> Array:
        """The differential entropy, in nats."""
        return self._entropy()

    @elementwise
    def mrl(self, t: Array) -> Array:
        """The mean residual life E[X - t | X > t]; `inf` where there is no mean."""
        final = 1 / jax.lax.stop_gradient(self._final_hazard())
        value = self._on_support(self._mrl, t, self.mean() - t, final)
        return jnp.where(self._has_moment(1.0) | jnp.isnan(t), value + 0 * jnp.sign(t), jnp.inf)

    @elementwise
    def hazard_peak(self) -> Array:
        """The time of the highest hazard: `loc` if it only falls, `inf` if it ends by rising.

        A constant hazard has none, and gives `nan`.
        """
        return self.loc + self._hazard_peak()

    @elementwise
    def mrl_minimum(self) -> Array:
        """The time of the least mean residual life, with the ends of `hazard_peak`.

        It is `nan` where there is no mean.
        """
        return jnp.where(self._has_moment(1.0), self.loc + self._mrl_minimum(), jnp.nan)

    def to_scipy(self) -> Any:
        """The same distribution, frozen in `scipy.stats`."""
        if self._scipy is None:
            raise DataError(f"SciPy has no {self.name} family.")
        from scipy import stats

        shapes = (getattr(self, name) for name in self.parameters if name != "scale")
        return getattr(stats, self._scipy)(*shapes, loc=self.loc, scale=self.scale)

    def sample(self, size: int | tuple[int, ...], seed: Any = 0) -> Array:
        """Draws of shape `size`, broadcast against the parameters. Each row is a replicate."""
        size = tuple(check_count("size", each, 0, 2**28) for each in np.atleast_1d(size).tolist())
        try:
            shape = np.broadcast_shapes(size, self.batch_shape)
        except ValueError:
            raise DataError(
                f"size {size} does not broadcast against parameters of shape {self.batch_shape}. "
                "For a sample from each, give the parameters a last axis of length 1."
            ) from None
        rows = np.arange(math.prod(shape[:-1])).reshape(shape[:-1] + (1,) * bool(shape))
        position = np.arange(shape[-1], dtype=np.uint32) if shape else np.uint32(0)
        return map_elements(_draw, self, Stream.from_seed(seed).at(rows), position)


def monotone_peak(trend: Array) -> Array:
    """Where a hazard is highest that rises, falls or stays level with the sign of `trend`."""
    return jnp.where(trend > 0, jnp.inf, jnp.where(trend < 0, 0.0, jnp.nan))


def _hazard_rise(s: Array, dist: Distribution) -> Array:
    return slope(lambda s: dist._log_hazard(jnp.exp(s)), s)


def _mrl_fall(s: Array, dist: Distribution) -> Array:
    """Positive while the mean residual life falls, since m' = m·h - 1."""
    y = jnp.exp(s)
    return -jnp.log(dist._mrl(y)) - dist._log_hazard(y)


def _draw(dist: Distribution, stream: Stream, position: Array) -> Array:
    return dist.ppf(stream.uniform_at(position, dist.loc.dtype))


def _whole_moment(k: int, dist: Distribution) -> Array:
    lower = (math.comb(k, j) * dist.loc ** (k - j) * dist._moment_about_loc(j) for j in range(k))
    return dist._moment_about_loc(k) + jnp.where(dist._has_moment(k), sum(lower), 0)


def _real_moment(dist: Distribution, k: Array) -> Array:
    return jnp.where((dist.loc == 0) | (k == 0), dist._moment_about_loc(k), jnp.nan)


Family = TypeVar("Family", bound=type[Distribution])


def family(cls: Family) -> Family:
    """Register a dataclass of parameters as a pytree, and list those that a fit estimates."""
    pytrees.register(cls)
    cls.parameters = tuple(f.name for f in dataclasses.fields(cls) if f.name != "loc")  # type: ignore[arg-type]
    return cls
