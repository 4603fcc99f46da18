"""What every family shares: the public functions, their edges, and the precision rule."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar, Protocol, Self, TypeGuard, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.distributions.labels import Label
from iwjax.distributions.special.calculus import root_of, slope
from iwjax.distributions.special.exceedance import PANEL_NODES, by_panels, for_each_pair, is_shared
from iwjax.distributions.support import HALF_LINE, Explanations, Parameter, Role, Support
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import broadcast, map_elements
from iwjax.engine.batch.gathering import indexed
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, ArrayLike, Numbers, Seed, as_floats, is_traced
from iwjax.errors import DataError, check_count, check_untraced

if TYPE_CHECKING:
    from numpyro.distributions import Distribution as NumPyroDistribution
    from scipy.stats.distributions import rv_frozen

Function = TypeVar("Function", bound=Callable)
Index = int | slice | Array | list[int] | tuple  # into the axes of a batch

# Defaults for parameters, of which `__post_init__` makes arrays.
ZERO, ONE = cast(Array, 0.0), cast(Array, 1.0)
_POSITIVE = (0.0, math.inf)


class Bounds(Protocol):
    """What a family's start may read of one sample."""

    @property
    def lower(self) -> Array: ...
    @property
    def upper(self) -> Array: ...
    @property
    def weights(self) -> Array: ...
    def with_weights(self, weights: Array) -> Self: ...


Seen = TypeVar("Seen", bound=Bounds)


class StartOf(Protocol[Seen]):
    """What a family that is made of others builds its starts with."""

    def plain(self, family: type[Distribution], sample: Seen, attempt: Array) -> dict[str, Array]:
        """Returns the start with the number `attempt`, for a family that is not made of others."""

    def by_cause(self, labels: tuple[Label, ...], sample: Seen, attempt: Array) -> list[Seen]:
        """Returns rough data for each of these causes, or none if the sample records no causes."""


def elementwise(method: Function) -> Function:
    """Makes a pure method follow the precision rule, and give `nan` for invalid parameters."""

    def checked(dist: Distribution, *args: Array) -> Array:
        return jnp.where(dist._is_valid(), method(dist, *args), jnp.nan)

    names = method.__code__.co_varnames[1 : method.__code__.co_argcount]

    @functools.wraps(method)
    def public(dist: Distribution, *args: Numbers, **named: Numbers) -> Array:
        values = [*args, *(named.pop(name) for name in names[len(args) :] if name in named)]
        if named or len(values) != len(names):
            raise TypeError(f"{method.__name__}() takes ({', '.join(names)}).")
        return _at_each(checked, dist, names, values)

    return cast(Function, public)


def _at_each(
    function: Callable[..., Array],
    dist: Distribution,
    names: Sequence[str],
    values: Sequence[Numbers],
) -> Array:
    """Returns `function(dist, *values)`, elementwise. Shapes are checked only if that fails."""
    arrays = list(map(as_floats, values, names))
    try:
        return map_elements(function, dist, *arrays)
    except (TypeError, ValueError):
        for name, array in zip(names, arrays, strict=True):
            _check_broadcasts(dist, name, array.shape)
        raise


def _check_broadcasts(dist: Distribution, name: str, shape: tuple[int, ...]) -> None:
    batch = dist.batch_shape
    try:
        np.broadcast_shapes(shape, batch)
    except ValueError:
        index = ", ".join([":"] * len(shape) + ["None"] * len(batch))
        raise DataError(
            f"{name} has shape {shape} and the distribution's parameters have shape {batch}, which "
            f"do not broadcast. For a table of shape {shape + batch}, with every {name} for every "
            f"member, give it axes of its own: {name}[{index}]."
        ) from None


class Distribution:
    """A lifetime distribution on (loc, ∞). Its parameters broadcast, and it is a pytree.

    A family is a subclass marked `@family`, with its parameters and `loc` as fields. It defines the
    underscored functions below for y = x - loc, which they may take to be positive and finite.
    A family of maxima has another `support`, in which `loc` is a centre.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]  # those that a fit estimates: `loc` only on the real line
    support: ClassVar[Support] = HALF_LINE
    may_never_fail: ClassVar[bool] = False  # whether the distribution function can stop short of 1
    causes: ClassVar[tuple[Label, ...]] = ()  # the labels of any competing risks
    # The name of each component's parameter in its own family, such as "shape" for "shape_2".
    stems: ClassVar[dict[str, str]] = {}
    # The families within this one, each with the values here that give it; or with None, if its
    # own parameters do not keep their names.
    special_cases: ClassVar[dict[type[Distribution], dict[str, float] | None]] = {}
    convex_regions: ClassVar[bool] = True  # whether its likelihood's are, in `_retract`'s steps
    slope_parameter: ClassVar[str] = ""  # one whose step is a relative change, and so exceeds -1
    explanations: ClassVar[Explanations] = Explanations()
    _roles: ClassVar[dict[str, Role]] = {"loc": "location", "scale": "scale"}  # others are shapes
    _ranges: ClassVar[dict[str, tuple[float, float]]] = {}  # of those that are not just positive
    _bounded: ClassVar[tuple[str, ...]] = ()  # those that can rest on a bound: `_active_bounds`
    # By parameter, the value up to which the likelihood is not regular.
    irregular_up_to: ClassVar[dict[str, float]] = {}
    includes_loc: ClassVar[bool] = False  # whether a lifetime may equal loc
    _scipy: ClassVar[str | None] = None  # SciPy's name for it, with the same parameters
    _rule: ClassVar[str | None] = None  # `_is_valid` in words, if not "all positive"
    _start_count: ClassVar[int] = 1  # the ways in which `_start_of_parts` shares out the units
    _cost: ClassVar[int] = 1  # of its tails and quantiles, in units of a closed form's
    _closed_tails: ClassVar[bool] = False  # whether that cost is only its quantiles'
    loc: Array
    scale: Array

    def _logpdf(self, y: Array) -> Array:
        raise NotImplementedError

    def _logcdf(self, y: Array) -> Array:
        raise NotImplementedError

    def _logsf(self, y: Array) -> Array:
        raise NotImplementedError

    def _ppf(self, q: Array) -> Array:
        """Returns the quantile of Y. Here and in `_isf`, q lies strictly inside (0, 1)."""
        raise NotImplementedError

    def _isf(self, q: Array) -> Array:
        raise NotImplementedError

    def _has_moment(self, k: Array | float) -> Array | bool:
        raise NotImplementedError

    def _log_moment(self, k: Array) -> Array:
        """Returns log E[(Y/unit)^k] for the `_time_unit`, where that moment exists."""
        raise NotImplementedError

    def _log_moment_ratio(self, k: Array) -> Array:
        """Returns log(E[Y^k]/E[Y]^k). A family overrides this if the difference would cancel."""
        return self._log_moment(k) - k * self._log_moment(jnp.minimum(k, 1))

    def _log_hazard(self, y: Array) -> Array:
        return self._logpdf(y) - self._logsf(y)

    def _final_hazard(self) -> Array:
        """Returns the hazard's limit as y grows."""
        return jnp.zeros_like(self.scale)

    def _mean(self) -> Array:
        return self._moment_about_loc(1.0)

    def _relative_variance(self, k: Array) -> Array:
        """Returns Var(Y)/E[Y]². As in `_skewness`, k is the moment's order, or 0 if infinite."""
        return jnp.expm1(self._log_moment_ratio(k))

    def _skewness(self, k: Array) -> Array:
        second, third = (jnp.expm1(self._log_moment_ratio(j)) for j in (2 * k / 3, k))
        return (third - 3 * second) / jnp.where(k > 0, second, 1) ** 1.5

    def _mode(self) -> Array | float:
        raise NotImplementedError

    def _entropy(self) -> Array:
        raise NotImplementedError

    def _mrl(self, y: Array) -> Array:
        """Returns the mean residual life where the mean exists, and elsewhere any finite value."""
        raise NotImplementedError

    def _before_peak(self) -> Array:
        """Returns a log(y/scale) before a humped hazard's peak, as `_past_peak` does after it."""
        raise NotImplementedError

    def _past_peak(self) -> Array:
        raise NotImplementedError

    def _hazard_peak(self) -> Array | float:
        s = root_of(_hazard_rise, self._standard(), self._before_peak(), self._past_peak())
        return self.scale * jnp.exp(s)

    def _mrl_minimum(self) -> Array | float:
        low = math.log(jnp.finfo(self.scale.dtype).tiny) / 2
        # Where there is no mean, a neighbour with one keeps the gradients of a batch finite.
        unit = self._standard()
        unit = pytrees.replace(unit, shape=jnp.where(self._has_moment(1.0), vars(unit)["shape"], 2))
        s = root_of(_mrl_fall, unit, low, unit._past_peak())
        return self.scale * jnp.exp(s)

    def _exceeds(self, other: Distribution) -> Array:
        """Returns `self.exceeds(other)`. A family overrides this for pairs with a cheaper rule."""
        return for_each_pair(by_panels, self, other, PANEL_NODES)

    def _exceeded_by(self, other: Distribution) -> Array:
        """Returns `other.exceeds(self)`, for a family that overrides it with a rule of its own."""
        return other._exceeds(self)

    def _remarks(self) -> list[str]:
        """Returns what a reader of this one concrete member's numbers should know of them."""
        return []

    def _cautions(self) -> dict[str, Array]:
        """Returns warnings about this member as an estimate, each with whether it applies."""
        return {}

    def _is_alike(self, other: Distribution) -> TypeGuard[Self]:
        """Returns whether `other` is of this family, and is known to have this `loc`."""
        return type(other) is type(self) and is_shared(self.loc, other.loc)

    def _rescaled(self, factor: Array) -> Self:
        """Returns the law of loc + factor·Y."""
        return pytrees.replace(self, scale=self.scale * factor)

    @classmethod
    def _start_of_parts(
        cls, start_of: StartOf[Seen], sample: Seen, attempt: Array
    ) -> dict[str, Array]:
        """Returns a start for a fit. A family made of others builds it from `start_of` theirs."""
        return start_of.plain(cls, sample, attempt)

    def _far_members(self, of_plain: Callable[[Distribution], Distribution]) -> Distribution:
        """Returns `far_members`. A family made of others builds them from `of_plain` theirs."""
        return of_plain(self)

    def _plain_parts(self) -> list[Distribution]:
        """Returns the distributions within this one that are not made of others."""
        return [self]

    def _competing_risks(self) -> list[Distribution]:
        return []

    def _log_cause_shares(self, lower: Array, upper: Array | None = None) -> list[Array]:
        """Returns the log of each cause's chance, given a failure at a time or between two."""
        raise NotImplementedError

    def _time_unit(self) -> Array:
        return self.scale

    def _standard(self) -> Self:
        """Returns the law of Y/scale."""
        return pytrees.replace(self, scale=jnp.ones_like(self.scale))

    def _is_valid(self) -> Array:
        """Returns whether the parameters are in range, by operators that serve NumPy and JAX."""
        valid = is_finite(self.loc)
        for name in self.parameters:
            low, high = self._ranges.get(name, _POSITIVE)
            valid = valid & (getattr(self, name) > low) & (getattr(self, name) < high)
        return valid

    def _retract(self, step: Array) -> Self:
        """Returns a neighbouring member, at `step` in unit-free coordinates about this one.

        Step i moves parameter i. It may move others too, unless a fit holds them.
        """
        pairs = enumerate(self.parameters)
        return pytrees.replace(self, **{k: getattr(self, k) * jnp.exp(step[i]) for i, k in pairs})

    def _active_bounds(self) -> dict[str, Array]:
        """Returns, for each parameter that can rest on a bound, whether it does."""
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
        """Returns the shape to which the parameters broadcast."""
        return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self)))

    def __getitem__(self, index: Index) -> Self:
        """Returns the members of a batch that `index` selects.

        A traced index cannot be checked, and gives `nan` where it is out of range.
        """
        if not (shape := self.batch_shape):
            raise TypeError(f"Only a batch can be indexed, and {self!r} is one distribution.")
        if not is_traced(index):
            np.broadcast_to(False, shape)[index]  # raises where JAX would clamp
        parts = index if isinstance(index, tuple) else (index,)
        at = tuple(np.asarray(p, None if p else int) if isinstance(p, list) else p for p in parts)

        def pick(leaf: Array) -> Array:
            if np.ndim(leaf) == 0:  # kept, so that `exceeds` sees what two members share
                return leaf
            if is_traced(at):
                return jnp.broadcast_to(leaf, shape).at[at].get(mode="fill")
            return indexed(broadcast(leaf, shape), at)

        return jax.tree.map(pick, self)

    __iter__ = None  # or `__getitem__` would make it a sequence

    def _on_support(
        self, function: Callable, x: Numbers, below: ArrayLike, beyond: ArrayLike
    ) -> Array:
        y = jnp.asarray(x) - self.loc
        outside = (y <= 0) | (y == jnp.inf)
        value = function(jnp.where(outside, jax.lax.stop_gradient(self._time_unit()), y))
        return jnp.where(outside, jnp.where(y <= 0, below, beyond), value)

    def _hazard_limit(self) -> Array:
        """Returns `_final_hazard`, with no derivative where it is 0 or infinite."""
        final = self._final_hazard()
        return pytrees.mask_gradients((final > 0) & (final < jnp.inf), final)

    def _logpdf_below(self, x: Array) -> Array | float:
        """Returns the log-density for x up to loc, where it is the log-hazard too."""
        return -jnp.inf

    def _quantile(self, function: Callable, q: Array, at_0: float, at_1: float) -> Array:
        inside = (q > 0) & (q < 1)
        edge = jnp.where(q == 0, at_0, jnp.where(q == 1, at_1, jnp.nan))
        return self.loc + jnp.where(inside, function(jnp.where(inside, q, 0.5)), edge)

    @elementwise
    def logpdf(self, x: Numbers) -> Array:
        """Returns the log of the density at the times `x`."""
        return self._on_support(self._logpdf, x, self._logpdf_below(jnp.asarray(x)), -jnp.inf)

    @elementwise
    def logcdf(self, x: Numbers) -> Array:
        """Returns the log of the distribution function at the times `x`."""
        return self._on_support(self._logcdf, x, -jnp.inf, 0.0)

    @elementwise
    def logsf(self, x: Numbers) -> Array:
        """Returns the log of the survival function at the times `x`."""
        return self._on_support(self._logsf, x, 0.0, -jnp.inf)

    @elementwise
    def log_hazard(self, x: Numbers) -> Array:
        """Returns the log of the hazard at the times `x`."""
        final = jnp.log(self._hazard_limit())
        return self._on_support(self._log_hazard, x, self._logpdf_below(jnp.asarray(x)), final)

    @elementwise
    def pdf(self, x: Numbers) -> Array:
        """Returns the density at the times `x`.

        >>> from iwjax import InverseWeibull
        >>> InverseWeibull(2.0).pdf([1.0, 2.0]).round(4)
        array([0.7358, 0.1947])
        """
        return fastmath.exp(self.logpdf(x))

    @elementwise
    def cdf(self, x: Numbers) -> Array:
        """Returns the probability of failing by the times `x`."""
        return fastmath.exp(self.logcdf(x))

    @elementwise
    def sf(self, x: Numbers) -> Array:
        """Returns the probability of surviving past the times `x`, 1 - cdf."""
        return fastmath.exp(self.logsf(x))

    @elementwise
    def hazard(self, x: Numbers) -> Array:
        """Returns the hazard, pdf/sf, at the times `x`."""
        return fastmath.exp(self.log_hazard(x))

    @elementwise
    def cumulative_hazard(self, x: Numbers) -> Array:
        """Returns -log sf at the times `x`."""
        return 0 - self.logsf(x)

    @elementwise
    def ppf(self, q: Numbers) -> Array:
        """Returns the time by which the fraction `q` has failed; `nan` outside [0, 1].

        >>> from iwjax import InverseWeibull
        >>> InverseWeibull(2.0).ppf([0.1, 0.9]).round(4)
        array([0.659 , 3.0808])
        """
        return self._quantile(self._ppf, jnp.asarray(q), 0.0, jnp.inf)

    @elementwise
    def isf(self, q: Numbers) -> Array:
        """Returns the time that the fraction `q` survives; `nan` outside [0, 1]."""
        return self._quantile(self._isf, jnp.asarray(q), jnp.inf, 0.0)

    @elementwise
    def return_level(self, period: Numbers) -> Array:
        """Returns the level exceeded once in `period` observations, on average."""
        return self.isf(1 / jnp.asarray(period))

    @elementwise
    def median(self) -> Array:
        """Returns the time by which half have failed."""
        return self.ppf(0.5)

    def _where_moment(
        self, k: Array | float, value: Callable[[Array], Array], otherwise: float
    ) -> Array:
        """Returns `value(k)` if that moment exists. Elsewhere k is 0, so gradients stay finite."""
        exists = self._has_moment(k)
        return jnp.where(exists, value(jnp.where(exists, k, 0.0)), otherwise)

    @elementwise
    def _moment_about_loc(self, k: Array | float) -> Array:
        def value(k: Array) -> Array:
            return self._time_unit() ** k * jnp.exp(self._log_moment(k))

        return self._where_moment(k, value, jnp.inf)

    def moment(self, k: Numbers) -> Array:
        """Returns E[X^k], or `inf`. `k` must be whole (else `nan`) unless `loc` is a floor of 0."""
        if not is_traced(k) and np.shape(k) == () and k in range(1, 65):
            return map_elements(bind(_whole_moment, int(np.asarray(k))), self)
        return _at_each(bind(_real_moment, 2 if is_traced(self.loc) else 0), self, ["k"], [k])

    @elementwise
    def mean(self) -> Array:
        """Returns the mean, or `inf` where there is none."""
        return self.loc + self._mean()

    @elementwise
    def var(self) -> Array:
        """Returns the variance, or `inf` where there is none."""

        def value(k: Array) -> Array:
            return jnp.where(k > 0, self._mean(), 1) ** 2 * self._relative_variance(k)

        return self._where_moment(2.0, value, jnp.inf)

    @elementwise
    def skewness(self) -> Array:
        """Returns the skewness, or `nan` where the third moment does not exist."""
        return self._where_moment(3.0, self._skewness, jnp.nan)

    @elementwise
    def cv(self) -> Array:
        """Returns the coefficient of variation: `inf` with no variance, `nan` with no mean."""

        def value(k: Array) -> Array:
            relative = jnp.where(k > 0, self._relative_variance(k), 1)
            return jnp.sqrt(relative) / (1 + self.loc / jnp.where(k > 0, self._mean(), 1))

        return jnp.where(self._has_moment(1.0), self._where_moment(2.0, value, jnp.inf), jnp.nan)

    @elementwise
    def mode(self) -> Array:
        """Returns the time of the highest density."""
        return self.loc + self._mode()

    @elementwise
    def entropy(self) -> Array:
        """Returns the differential entropy, in nats."""
        return self._entropy()

    @elementwise
    def mrl(self, t: Numbers) -> Array:
        """Returns the mean residual life E[X - t | X > t] at the ages `t`; `inf` with no mean."""
        t, final = jnp.asarray(t), 1 / self._hazard_limit()
        value = self._on_support(self._mrl, t, self.mean() - t, final)
        return jnp.where(self._has_moment(1.0) | jnp.isnan(t), value + 0 * jnp.sign(t), jnp.inf)

    @elementwise
    def hazard_peak(self) -> Array:
        """Returns the time of the highest hazard.

        It is `loc` if the hazard only falls, `inf` if it ends by rising, and `nan` if constant.
        """
        return self.loc + self._hazard_peak()

    @elementwise
    def mrl_minimum(self) -> Array:
        """Returns the time of the least mean residual life.

        A monotone hazard gives what `hazard_peak` does, and a missing mean gives `nan`.
        """
        return jnp.where(self._has_moment(1.0), self.loc + self._mrl_minimum(), jnp.nan)

    def exceeds(self, other: Distribution) -> Array:
        """Returns the probability that a draw exceeds an independent one from `other`.

        It is the reliability of a strength under the stress `other`, which may be of any family.

        >>> from iwjax import InverseWeibull
        >>> InverseWeibull(2.0, [1.0, 3.0]).exceeds(InverseWeibull(2.0)).round(4)
        array([0.5, 0.9])
        """
        check_distribution(other, "other")
        _check_broadcasts(self, "other", other.batch_shape)
        return other._exceeded_by(self)

    def to_scipy(self) -> rv_frozen:
        """Returns the same distribution, frozen in `scipy.stats`."""
        if self._scipy is None:
            raise DataError(f"SciPy has no {self.name} family.")
        check_untraced("A distribution for SciPy", self)
        from scipy import stats

        shapes = (getattr(self, name) for name in self.parameters if name not in ("loc", "scale"))
        return getattr(stats, self._scipy)(*shapes, loc=self.loc, scale=self.scale)

    def to_numpyro(self) -> NumPyroDistribution:
        """Returns the same distribution for a NumPyro model. It needs the extra `numpyro`."""
        if self.may_never_fail:
            raise DataError(
                f"The {self.name} family has mass at infinity, which NumPyro cannot hold. Observe "
                "data with numpyro.factor(name, iwjax.objectives.loglik_terms(dist, data)). For "
                "the units that can fail, there is dist.failing.to_numpyro()."
            )
        try:
            import numpyro  # noqa: F401
        except ImportError as error:
            raise ImportError("to_numpyro needs NumPyro: pip install 'iwjax[numpyro]'.") from error
        from iwjax.distributions.numpyro_adaptor import NumPyroAdaptor

        return NumPyroAdaptor(self)

    def sample(self, size: int | tuple[int, ...], seed: Seed = 0) -> Array:
        """Returns random times of shape `size`, broadcast against the parameters.

        `seed` is an int or a JAX key. Each row is a replicate.

        >>> from iwjax import InverseWeibull
        >>> InverseWeibull(2.0).sample((3, 5), seed=1).shape
        (3, 5)
        """
        check_untraced("size", size)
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


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ShapeScale(Distribution):
    """Base of the families that have SciPy's three parameters."""

    shape: Array
    scale: Array = ONE
    loc: Array = ZERO

    if TYPE_CHECKING:  # the fields are arrays, but any numbers may be passed

        def __init__(self, shape: Numbers, scale: Numbers = 1.0, loc: Numbers = 0.0) -> None: ...


def parameters_of(family: type[Distribution]) -> list[Parameter]:
    """Returns the family's parameters with their ranges, in order; `loc` only on the real line."""
    ranges, bounded, roles = family._ranges, family._bounded, family._roles
    return [
        Parameter(name, *ranges.get(name, _POSITIVE), name not in bounded, roles.get(name, "shape"))
        for name in family.parameters
    ]


def check_distribution(dist: object, what: str = "dist") -> None:
    if not isinstance(dist, Distribution):
        raise DataError(
            f"{what} must be a distribution, such as InverseWeibull(2, 3), not {dist!r}."
        )


def is_finite(x: Array) -> Array:
    """Returns whether `x` is finite, by operators alone, which serve NumPy and JAX."""
    return (x > -np.inf) & (x < np.inf)


def monotone_peak(trend: Array) -> Array:
    """Returns the peak of a hazard that rises, falls or stays level with the sign of `trend`."""
    return jnp.where(trend > 0, jnp.inf, jnp.where(trend < 0, 0.0, jnp.nan))


def _hazard_rise(s: Array, dist: Distribution) -> Array:
    return slope(lambda s: dist._log_hazard(jnp.exp(s)), s)


def _mrl_fall(s: Array, dist: Distribution) -> Array:
    """Returns a number that is positive while the mean residual life falls: m' = m·h - 1."""
    y = jnp.exp(s)
    return -jnp.log(dist._mrl(y)) - dist._log_hazard(y)


def _draw(dist: Distribution, stream: Stream, position: Array) -> Array:
    return dist.ppf(stream.uniform_at(position, dist.loc.dtype))


def _whole_moment(k: int, dist: Distribution) -> Array:
    lower = (math.comb(k, j) * dist.loc ** (k - j) * dist._moment_about_loc(j) for j in range(k))
    return dist._moment_about_loc(k) + jnp.where(dist._has_moment(k), sum(lower), 0)


def _real_moment(order: int, dist: Distribution, k: Array) -> Array:
    """Returns E[X^k] at a `loc` of 0, where `order` binomial terms give its derivatives in loc."""
    value, binomial = dist._moment_about_loc(k), jnp.ones_like(k)
    for j in range(1, order + 1):
        binomial, lower = binomial * (k - j + 1) / j, dist._moment_about_loc(k - j)
        value += binomial * dist.loc**j * jnp.where(jnp.isfinite(lower), lower, 0)
    return jnp.where((dist.loc == 0) | (k == 0), value, jnp.nan)


Kind = TypeVar("Kind", bound=type[Distribution])


def family(cls: Kind) -> Kind:
    """Makes a class a frozen dataclass and a pytree, and lists the parameters to estimate."""
    if "__dataclass_fields__" not in vars(cls):
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    pytrees.register(cls)
    names = (f.name for f in dataclasses.fields(cls))  # type: ignore[arg-type]
    cls.parameters = tuple(name for name in names if name not in cls.support.known)
    return cls
