"""Priors: `reference` and `gamma` on the shape and the scale, and `custom` on any parameters."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np

from iwjax.engine import pytrees
from iwjax.engine.precision import Array, ArrayLike, Numbers, as_floats, namespace
from iwjax.errors import DataError, check_choice, untraced
from iwjax.inference.bayes.base_prior import PAIRED, Prior
from iwjax.inference.bayes.custom_priors import custom

__all__ = ["custom", "gamma", "reference"]

GAMMA_KEYS = ("shape", "scale", "power", "shape_range", "scale_range")
_PAIR = re.compile(rf"({'|'.join(GAMMA_KEYS)})=\(?([\w.+-]+), ?([\w.+-]+)")
_UNCUT = (0, math.inf)


PriorLike: TypeAlias = Prior | str | Callable


@dataclass(frozen=True, eq=False)
class _Gammas(Prior):
    """Two gamma priors, each a pair (a, b). These are leaves, so all share one compiled kernel."""

    code = None

    shape: Array
    scale: Array
    on_power: Array  # whether `scale` is the pair of scale^shape
    ranges: Array  # (least, greatest), of the shape and of the scale

    @property
    def name(self) -> str:
        ranges = zip(GAMMA_KEYS[-2:], self.ranges, strict=True)
        cuts = {key: ends for key, ends in ranges if tuple(ends) != _UNCUT}
        if not (self.shape.any() or self.scale.any() or self.on_power or cuts):
            return "reference"
        pairs = {"shape": self.shape, "power" if self.on_power else "scale": self.scale} | cuts
        shown = (
            f"{key}=({', '.join(repr(x).removesuffix('.0') for x in pair.tolist())})"
            for key, pair in pairs.items()
        )
        return f"gamma({', '.join(shown)})"

    @property
    def log_shape_range(self) -> Array:  # type: ignore[override]  # nothing assigns to it
        return self._log_ranges[0]

    @property
    def is_cut(self) -> Array:
        return (self.ranges != np.array(_UNCUT)).any()

    @property
    def _log_ranges(self) -> Array:
        with np.errstate(divide="ignore"):
            return namespace(self).log(self.ranges)

    def log_density(self, log_shape: Array, log_scale: Array) -> Array:
        second = jnp.where(self.on_power, jnp.exp(log_shape), 1) * log_scale
        jacobian = jnp.where(self.on_power, log_shape, 0)
        value = _log_gamma(self.shape, log_shape) + _log_gamma(self.scale, second) + jacobian
        for log, (low, high) in zip((log_shape, log_scale), self._log_ranges, strict=True):
            value = jnp.where((log < low) | (log > high), -jnp.inf, value)
        return value

    def range_of(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        low, high = self.ranges[PAIRED.index(name)] if name in PAIRED else _UNCUT
        return jnp.where(low > 0, low, -math.inf), high

    def _leaves(self, name: str) -> bool:
        uncut = tuple(self.ranges[PAIRED.index(name)]) == _UNCUT
        return uncut and not (self.on_power or getattr(self, name).any())

    def likely_log_shape(self) -> Array:
        return _well_inside(_log_mean(self.shape), self._log_ranges[0])

    def likely_log_scale(self, log_shape: Array) -> Array:
        mean = _log_mean(self.scale) * jnp.where(self.on_power, jnp.exp(-log_shape), 1)
        return _well_inside(mean, self._log_ranges[1])


def _well_inside(value: Array, ends: Array) -> Array:
    margin = jnp.minimum((ends[1] - ends[0]) / 4, 0.1)
    return jnp.clip(value, ends[0] + margin, ends[1] - margin)


def _log_gamma(pair: Array, log_x: Array) -> Array:
    return pair[0] * log_x - pair[1] * jnp.exp(jnp.where(pair[1] > 0, log_x, 0))


def _log_mean(pair: Array) -> Array:
    return jnp.where(pair[1] > 0, jnp.log(jnp.maximum(pair[0], 1) / pair[1]), 0)


pytrees.register(_Gammas)


def reference() -> Prior:
    """Returns the prior 1/(shape·scale), which is unit-free, with exact frequentist coverage."""
    return gamma()


@untraced
def gamma(
    shape: Numbers = (0, 0),
    scale: Numbers | None = None,
    *,
    power: Numbers | None = None,
    shape_range: Numbers | None = None,
    scale_range: Numbers | None = None,
) -> Prior:
    """Returns independent gamma priors on the shape, and on the scale or `power` = scale^shape.

    Each is a pair (a, b) for the density x^(a - 1)·exp(-b·x), whose mean is a/b. The pair (0, 0)
    is the density 1/x, and is the default.

    Args:
        shape: The pair for the shape.
        scale: The pair for the scale.
        power: The pair for scale^shape, in place of `scale`. It is conjugate for complete data.
        shape_range: The least and the greatest shape, outside which the prior is 0. A least shape
            above 0 gives the scale and the quantiles a posterior mean.
        scale_range: The same for the scale. A greatest scale makes its LINEX estimate finite for
            a negative c.

    Returns:
        A prior for `posterior`, `mcmc` or a study.

    >>> gamma(shape=(2, 1), scale=(3, 0.5)).name
    'gamma(shape=(2, 1), scale=(3, 0.5))'
    """
    if scale is not None and power is not None:
        raise DataError("Give a gamma prior to the scale or to power = scale^shape, not to both.")
    second = _pair("scale", (0, 0) if scale is None else scale)
    second = second if power is None else _pair("power", power)
    ranges = np.array([_range("shape_range", shape_range), _range("scale_range", scale_range)])
    return _Gammas(_pair("shape", shape), second, np.array(power is not None), ranges)


def _range(name: str, ends: Numbers | None) -> Array:
    values = np.array(as_floats(_UNCUT if ends is None else ends, f"The prior's {name}"), float)
    if values.shape != (2,) or not 0 <= values[0] < values[1]:
        raise DataError(
            f"The prior's {name} must be a pair (low, high) with 0 ≤ low < high, such as "
            f"(0.2, 20), not {ends!r}."
        )
    return values


def _pair(name: str, pair: Numbers) -> Array:
    values = np.array(as_floats(pair, f"The prior's {name}"), np.float64)
    if values.shape != (2,) or not ((values >= 0) & (values < math.inf)).all():
        raise DataError(
            f"The prior's {name} must be a pair (a, b) of finite numbers, neither negative, for "
            f"the density x^(a - 1)·exp(-b·x), not {pair!r}."
        )
    return values


def from_text(text: str) -> Prior:
    """Returns the prior in `text`: "reference", "shape=2,1 scale=3,0.5" or a gamma's `name`."""
    if text == "reference":
        return reference()
    found = _PAIR.findall(text)
    try:
        pairs = {name: (float(a), float(b)) for name, a, b in found}
    except ValueError:
        pairs = {}
    if not 0 < len(pairs) == len(found) or _PAIR.sub("", text).strip("(), ") not in ("", "gamma"):
        raise DataError(
            "A prior must be reference, or gamma constants for the shape and for the scale or "
            "power, with any shape_range or scale_range, as in 'shape=2,1 scale=3,0.5 "
            f"shape_range=0.2,20', not {text!r}."
        )
    return gamma(**pairs)


def as_prior(prior: PriorLike) -> Prior:
    """Returns the `Prior` that a user's `prior` argument stands for."""
    if isinstance(prior, Prior):
        return prior
    if prior is reference:
        return reference()
    if callable(prior):
        return custom(prior)
    check_choice("prior (give one of iwjax.priors, a log-density, or)", prior, ["reference"])
    return reference()
