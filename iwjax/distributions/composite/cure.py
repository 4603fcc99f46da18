"""Cure models: a share of the units never fails, and the others follow a family."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.distributions.base import Distribution, Seen, StartOf, elementwise
from iwjax.distributions.base import family as as_family
from iwjax.distributions.parameters import made_once, member
from iwjax.distributions.special.calculus import along_nodes, root_of, slope
from iwjax.engine import pytrees
from iwjax.engine.compile.snapshots import UserClass
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, Numbers
from iwjax.errors import DataError

_ON_BOUND = (
    "cure rests on its bound, 0: the data fit best if every unit fails in the end. They may still "
    "allow a share that never fails, as the interval for cure shows"
)


def cure(family: type[Distribution]) -> type[Distribution]:
    """Make the family in which the share `cure` never fails: S(x) = cure + (1 - cure)·S₀(x).

    If `cure` is above 0, the mean and the quantiles beyond 1 - cure are `inf`.

    Args:
        family: The name or class of the family S₀, which the units that can fail follow.

    Returns:
        A family with the parameters of `family`, and then `cure` in [0, 1). A member's `failing`
        is its distribution S₀.

    >>> import iwjax
    >>> dist = iwjax.cure("inverse-weibull")(shape=2.0, scale=1.0, cure=0.4)
    >>> dist.ppf([0.3, 0.7]).round(4)
    array([1.2011,    inf])
    """
    if family.may_never_fail or hasattr(family, "cure") or "cure" in family.parameters:
        raise DataError(f"The {family.name} family has a cure already.")
    return made_once(_build, family)


def _build(base: type[Distribution]) -> UserClass:
    fields = {each.name: each.default for each in dataclasses.fields(base)}  # type: ignore[arg-type]
    names = dict.fromkeys((*base.parameters, "cure", "loc"), Array)
    inherited = ("support", "includes_loc", "slope_parameter", "irregular_up_to", "_cost")
    within = {inner: values for inner, values in base.special_cases.items() if values is not None}
    body = {
        name: getattr(base, name)
        for name in (*inherited, "_closed_tails", "_start_count", "causes", "stems")
    } | {
        **{name: x for name, x in fields.items() if x is not dataclasses.MISSING},
        "__annotations__": names,
        "__doc__": f"The {base.name} family, with a share `cure` that never fails.",
        "name": f"cure({base.name})",
        "cure": 0.0,
        "base": base,
        "special_cases": {base: {"cure": 0}}
        | {inner: values | {"cure": 0} for inner, values in within.items()}
        | {cure(inner): values for inner, values in within.items()},
        # If the family has a bound of its own, the general words name both.
        "explanations": base.explanations._replace(on_bound="" if base._bounded else _ON_BOUND),
        "_roles": base._roles | {"cure": "probability"},
        "_ranges": base._ranges | {"cure": (0.0, 1.0)},
        "_bounded": (*base._bounded, "cure"),
        "_rule": f"cure must lie in [0, 1), the others must be those of a {base.name}",
    }
    return as_family(UserClass(f"Cure{base.__name__}", (Cured,), body))  # type: ignore[type-var]


def _without_cure(name: str, otherwise: float) -> Callable[..., Array]:
    """Returns the method that is the family's own at a cure of 0, and else is `otherwise`."""

    @functools.wraps(getattr(Distribution, name))
    def method(dist: Cured, *args: Numbers, **named: Numbers) -> Array:
        return dist._unless_cured(getattr(dist.failing, name)(*args, **named), otherwise)

    return method


class Cured(Distribution):
    """Base of the families that `cure` makes."""

    base: ClassVar[type[Distribution]]
    may_never_fail = True
    convex_regions = False

    cure: Array

    @property
    def failing(self) -> Distribution:
        """Returns the distribution of the units that can fail."""
        return member(self.base, vars(self))

    @elementwise
    def logpdf(self, x: Numbers) -> Array:
        """Returns the log of the density at the times `x`."""
        return fastmath.log1p(-self.cure) + self.failing.logpdf(x)

    @elementwise
    def logcdf(self, x: Numbers) -> Array:
        """Returns the log of the distribution function at the times `x`."""
        return fastmath.log1p(-self.cure) + self.failing.logcdf(x)

    @elementwise
    def logsf(self, x: Numbers) -> Array:
        """Returns the log of the survival function at the times `x`."""
        return _log_survival(self.cure, self.failing.logsf(x))

    @elementwise
    def log_hazard(self, x: Numbers) -> Array:
        """Returns the log of the hazard at the times `x`."""
        own = self.failing.logsf(x)
        whole = _log_survival(self.cure, own)
        # The share of the survivors that can still fail.
        share = jnp.where(whole == -jnp.inf, 0, fastmath.log1p(-self.cure) + (own - whole))
        return jnp.where(share == -jnp.inf, share, self.failing.log_hazard(x) + share)

    @elementwise
    def ppf(self, q: Numbers) -> Array:
        """Returns the time by which the fraction `q` has failed: `inf` above 1 - cure."""
        q = jnp.asarray(q)
        return self._time_at(self.failing.ppf, q / (1 - self.cure), (q > 1 - self.cure) & (q <= 1))

    @elementwise
    def isf(self, q: Numbers) -> Array:
        """Returns the time that the fraction `q` survives: `inf` below `cure`."""
        q = jnp.asarray(q)
        own = (q - self.cure) / (1 - self.cure)
        return self._time_at(self.failing.isf, own, (q < self.cure) & (q >= 0))

    def _time_at(self, quantile: Callable[[Array], Array], q: Array, never: Array) -> Array:
        return jnp.where(never, jnp.inf, quantile(jnp.where(never, 0.5, q)))

    @elementwise
    def _unless_cured(self, value: Numbers, otherwise: Numbers) -> Array:
        return jnp.where(self.cure > 0, jnp.asarray(otherwise), jnp.asarray(value))

    mean, var = _without_cure("mean", jnp.inf), _without_cure("var", jnp.inf)
    mrl, mrl_minimum = _without_cure("mrl", jnp.inf), _without_cure("mrl_minimum", jnp.nan)
    cv, skewness = _without_cure("cv", jnp.nan), _without_cure("skewness", jnp.nan)
    entropy = _without_cure("entropy", jnp.nan)

    def moment(self, k: Numbers) -> Array:
        """Returns E[X^k], which for a positive `k` is `inf` unless `cure` is 0."""
        return self._moment(self.failing.moment(k), k)

    @elementwise
    def _moment(self, own: Numbers, k: Numbers) -> Array:
        own, k = jnp.asarray(own), jnp.asarray(k)
        finite = jnp.where(k == 0, 1, (1 - self.cure) * own)
        return jnp.where((k > 0) & (self.cure > 0), jnp.inf, finite)

    @elementwise
    def mode(self) -> Array:
        """Returns the time of the highest density."""
        return self.failing.mode()

    @elementwise
    def hazard_peak(self) -> Array:
        """Returns the time of the highest hazard. With a cure, the hazard falls to 0 in the end."""
        odds = jnp.linspace(-14, 14, 113, dtype=self.loc.dtype)
        best = _log_hazard_at(odds, along_nodes(lax.stop_gradient(self))).argmax(-1)
        low, high = odds[jnp.maximum(best - 1, 0)], odds[jnp.minimum(best + 1, len(odds) - 1)]
        failed = jax.nn.sigmoid(root_of(_hazard_rise, self, low, high))
        peak = self.failing.ppf(jnp.where(best == 0, 0, failed))
        return jnp.where(self.cure > 0, peak, self.failing.hazard_peak())

    def _exceeds(self, other: Distribution) -> Array:
        return self._mixed(self.failing.exceeds(other), 1.0)

    def _exceeded_by(self, other: Distribution) -> Array:
        return self._mixed(other.exceeds(self.failing), 0.0)

    @elementwise
    def _mixed(self, if_failing: Numbers, if_cured: Numbers) -> Array:
        return (1 - self.cure) * jnp.asarray(if_failing) + self.cure * jnp.asarray(if_cured)

    def _is_valid(self) -> Array:
        return self.failing._is_valid() & (self.cure >= 0) & (self.cure < 1)

    def _retract(self, step: Array) -> Self:
        """The step of `cure` adds to -log(1 - cure), so it can reach 0 and never 1."""
        moved = self.cure - (1 - self.cure) * jnp.expm1(-step[-1])
        # The step to 0 may be rounded past it, and must keep its derivative all the same.
        beyond = moved < -16 * jnp.finfo(moved.dtype).eps
        moved = jnp.where(beyond, 0, moved - lax.stop_gradient(jnp.minimum(moved, 0)))
        return pytrees.replace(self, **vars(self.failing._retract(step[:-1])), cure=moved)

    def _active_bounds(self) -> dict[str, Array]:
        return self.failing._active_bounds() | {"cure": self.cure == 0}

    def _step_floors(self) -> dict[str, Array]:
        return self.failing._step_floors() | {"cure": jnp.log1p(-self.cure)}

    def _plain_parts(self) -> list[Distribution]:
        return self.failing._plain_parts()

    def _log_cause_shares(self, lower: Array, upper: Array | None = None) -> list[Array]:
        return self.failing._log_cause_shares(lower, upper)

    def _rescaled(self, factor: Array) -> Self:
        return pytrees.replace(self, **vars(self.failing._rescaled(factor)))

    def _time_unit(self) -> Array:
        return self.failing._time_unit()

    def _cautions(self) -> dict[str, Array]:
        return self.failing._cautions()

    def _remarks(self) -> list[str]:
        if not (share := float(self.cure)) > 0:
            return []
        return [
            f"Only {100 * (1 - share):.3g}% of the units can fail, so the quantiles beyond that "
            "share are inf, and so is the mean."
        ]

    @classmethod
    def _start_of_parts(
        cls, start_of: StartOf[Seen], sample: Seen, attempt: Array
    ) -> dict[str, Array]:
        """The starts take as cured those who outlive the last failure, few, or all the censored."""
        weights, running = sample.weights, sample.upper == jnp.inf
        last = jnp.where(running | (weights == 0), -jnp.inf, sample.upper).max()
        within, attempt = attempt % cls._start_count, attempt % 3
        cured = running & ((sample.lower >= last) | (attempt == 2))
        hazard = jnp.log1p(((weights * cured).sum() + 0.5) / ((weights * ~running).sum() + 0.5))
        others = sample.with_weights(jnp.where(cured & (attempt != 1), 0, weights))
        share = -jnp.expm1(-hazard * jnp.where(attempt == 1, 0.05, 0.9))
        return cls.base._start_of_parts(start_of, others, within) | {"cure": share}

    def _far_members(self, of_plain: Callable[[Distribution], Distribution]) -> Distribution:
        far, shares = self.failing._far_members(of_plain), jnp.array([0, 0.9999], self.loc.dtype)
        own = {name: jnp.tile(x, len(shares)) for name, x in vars(far).items()}
        return pytrees.replace(self, **own, cure=jnp.repeat(shares, far.loc.size))


@jax.custom_jvp
def _log_survival(cure: Array, own: Array) -> Array:
    """Returns log S from log S₀, exactly in both tails and without `expm1`, which is slow."""
    log_cure = fastmath.log(cure)
    top = jnp.maximum(jnp.maximum(log_cure, own), jnp.finfo(own.dtype).min)
    late = top + fastmath.log(jnp.exp(log_cure - top) + (1 - cure) * jnp.exp(own - top))
    series = -own * (1 + own / 2 * (1 + own / 3 * (1 + own / 4 * (1 + own / 5 * (1 + own / 6)))))
    failed = (1 - cure) * jnp.where(own > -0.01, series, 1 - jnp.exp(own))
    return jnp.where(failed < 0.5, fastmath.log1p(-failed), late)


@_log_survival.defjvp
def _log_survival_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    """The derivative is finite at a cure of 0 too, where fits often end."""
    (cure, own), whole = primals, _log_survival(*primals)
    ratio = jnp.exp(jnp.where(own > -jnp.inf, own - whole, -jnp.inf))
    inverse = jnp.exp(jnp.minimum(-whole, 0.4 * math.log(jnp.finfo(own.dtype).max)))
    return whole, (inverse - ratio) * tangents[0] + (1 - cure) * ratio * tangents[1]


def _log_hazard_at(odds: Array, dist: Cured) -> Array:
    """Returns the log-hazard where the units that can fail have these log odds of having failed."""
    return dist.log_hazard(dist.failing.ppf(jax.nn.sigmoid(odds)))


def _hazard_rise(odds: Array, dist: Cured) -> Array:
    return slope(lambda odds: _log_hazard_at(odds, dist), odds)
