"""Priors: `reference` and `gamma` on the shape and the scale, and `custom` on any parameters."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.distributions.parameters import standard_law
from iwjax.engine import pytrees
from iwjax.engine.compile.kernels import UserCode
from iwjax.engine.compile.snapshots import Snapshot, check_closure
from iwjax.engine.precision import Array, ArrayLike, Numbers, as_floats, eagerly, namespace
from iwjax.errors import DataError, check_choice, untraced
from iwjax.models.model import Model, Params

__all__ = ["custom", "gamma", "reference"]

LARGEST_LOG = 600.0  # of a scale that is handed to a user's function
_GAP = 20.0  # a dip in the log-density that the quadrature might not cross
GAMMA_KEYS = ("shape", "scale", "power", "shape_range", "scale_range")
_PAIR = re.compile(rf"({'|'.join(GAMMA_KEYS)})=\(?([\w.+-]+), ?([\w.+-]+)")
_UNCUT = (0, math.inf)
_PAIRED = ("shape", "scale")
_IN_JAX = "use jax.numpy or jax.scipy.stats, not NumPy, SciPy, float() or if"


class Prior:
    """A prior from `reference`, `gamma` or `custom`. It is a pytree.

    On the shape and the scale it works in logs, since posteriors reach scales that no float can
    hold. Any further parameter of a model is then uniform if it is a location, a coefficient or a
    probability, and has the density 1/x if it is a censoring rate.
    """

    log_shape_range: Array  # the least and the greatest log shape that it allows
    code: UserCode | None  # the user's function that kernels compile in with it, if any

    @property
    def name(self) -> str:
        """Returns "reference", "custom", or a gamma prior's constants as text."""
        return "custom"

    def log_density(self, log_shape: Array, log_scale: Array) -> Array:
        """Returns the joint log-density of `log_shape` and `log_scale`, up to a constant."""
        raise NotImplementedError

    def likely_log_shape(self) -> Array:
        """Returns a log shape from which to search if the data lie far from the prior."""
        raise NotImplementedError

    def likely_log_scale(self, log_shape: Array) -> Array:
        """Returns a log scale that the prior makes likely at `log_shape`."""
        raise NotImplementedError

    @property
    def is_cut(self) -> Array | bool:
        """Returns whether it was given a range."""
        return False

    @property
    def paired(self) -> Prior:
        """Returns the prior as one on the shape and the scale alone, which quadrature needs."""
        return self

    def range_of(self, name: str) -> tuple[ArrayLike, ArrayLike]:
        """Returns the values between which a parameter is known to lie."""
        low, high = jnp.exp(self.log_shape_range) if name == "shape" else (0, math.inf)
        return jnp.where(low > 0, low, -math.inf), high

    def of_parameters(self, model: Model, params: Params) -> Array:
        """Returns the log-density of the estimated `params`, which go by their names in a fit.

        It reads the model's fixed parameters too.
        """
        given = {*model.names, *model.fixed}
        logs = (jnp.log(params[name]) if name in given else jnp.zeros(()) for name in _PAIRED)
        on_logs = (*_PAIRED, *(each.name for each in model.sampling.parameters))
        jacobian = sum(jnp.log(params[name]) for name in on_logs if name in model.names)
        return self.log_density(*logs) - jacobian

    def check(self, model: Model) -> None:
        """Raises unless this is a prior for all that the model estimates."""
        given, own = {*model.names, *model.fixed}, model.space.parameters
        shapes = [each.name for each in own if each.role == "shape"]
        absent = [name for name in _PAIRED if name not in given and not self._leaves(name)]
        formulas = {each.parameter for each in model.predictor.terms}
        if self.name == "reference" and shapes and not standard_law(model.family):
            fault = f"The {model.family.name} family has no reference prior"
        elif others := [name for name in shapes if name not in {"shape", *formulas}]:
            fault = f"A prior on the shape and the scale says nothing of {others[0]}"
        elif absent:
            fault = f"This prior is on the {absent[0]}, which is not a parameter of this model"
        else:
            return
        fits = {"shape", "scale"} <= given and shapes == ["shape"]
        raise DataError(
            f"{fault}. Give {'iwjax.priors.gamma, or ' * fits}a prior of your own: a JAX function "
            f"log_density(params) of a dict with the keys {', '.join(map(repr, model.names))}."
        )

    def _leaves(self, name: str) -> bool:
        """Returns whether it is flat in the log of the shape or the scale, whatever the other."""
        return False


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
        low, high = self.ranges[_PAIRED.index(name)] if name in _PAIRED else _UNCUT
        return jnp.where(low > 0, low, -math.inf), high

    def _leaves(self, name: str) -> bool:
        uncut = tuple(self.ranges[_PAIRED.index(name)]) == _UNCUT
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


@dataclass(frozen=True, eq=False)
class _Density(UserCode):
    """A user's log-density of (shape, scale), changed to one of (log shape, log scale)."""

    function: Callable

    def _within_floats(self, log_shape: Array, log_scale: Array) -> Array:
        value = self.function(jnp.exp(log_shape), jnp.exp(log_scale)) + log_shape + log_scale
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def __call__(self, log_shape: Array, log_scale: Array) -> Array:
        """Returns the log-density. Beyond the range of floats, a tail goes on as a power law."""
        held = jnp.clip(log_scale, -LARGEST_LOG, LARGEST_LOG)
        value, beyond = self._within_floats(log_shape, held), jnp.abs(log_scale - held)
        slope = (value - self._within_floats(log_shape, 0.9 * held)) / (0.1 * LARGEST_LOG)
        sloped = (beyond > 0) & jnp.isfinite(slope) & (jnp.abs(slope) > 1e-13)
        return value + jnp.where(sloped, slope, 0) * beyond


@dataclass(frozen=True, eq=False)
class _Custom(Prior):
    log_shape_range: Array
    inside: Array  # a (log shape, log scale) at which the density is positive
    code: _Density

    def log_density(self, log_shape: Array, log_scale: Array) -> Array:
        return self.code(log_shape, log_scale)

    def likely_log_shape(self) -> Array:
        return self.inside[0]

    def likely_log_scale(self, log_shape: Array) -> Array:
        return self.inside[1]


@dataclass(frozen=True, eq=False)
class _JointDensity(UserCode):
    """A user's log-density of a dict of parameters."""

    function: Callable


@dataclass(frozen=True, eq=False)
class _Joint(Prior):
    """A prior on whichever parameters a model has."""

    log_shape_range = np.array([-np.inf, np.inf])

    code: _JointDensity

    @cached_property
    def paired(self) -> Prior:
        self._check_on(_PAIRED)
        function = self.code.function
        return custom(lambda shape, scale: function({"shape": shape, "scale": scale}))

    def of_parameters(self, model: Model, params: Params) -> Array:
        return jnp.asarray(self.code.function({name: params[name] for name in model.names}), float)

    def check(self, model: Model) -> None:
        self._check_on(model.names)

    def _check_on(self, names: tuple[str, ...]) -> None:
        def density(value: Array) -> Array:
            return jnp.asarray(self.code.function(dict.fromkeys(names, value)), float)

        keys = ", ".join(map(repr, names))
        with eagerly(True):
            check_closure("The prior", density, 1)
            try:
                _check_scalar(jax.eval_shape(density, np.ones(())).shape)
            except KeyError as error:
                raise DataError(
                    f"The prior asks for {error}, but the estimated parameters are {keys}."
                ) from error
            except (TypeError, AttributeError) as error:
                raise DataError(
                    f"A prior of one argument must be a JAX function of a dict with the keys "
                    f"{keys}, and return a log-density: {_IN_JAX}. {error}"
                ) from error


pytrees.register(_Gammas)
pytrees.register(_Joint, static=("code",))
pytrees.register(_Custom, static=("code",))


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


def custom(log_density: Callable[..., ArrayLike]) -> Prior:
    """Returns a prior with any density.

    `posterior` and `mcmc` take the bare function too, but then compile anew at each call.

    Args:
        log_density: A JAX function that gives the log-density up to a constant, and -inf off its
            support. If it has one required argument, that is a dict with the keys of a fit's
            `params`. Otherwise it takes (shape, scale). It keeps the values that it closes over
            now.

    Returns:
        A prior for `posterior`, `mcmc` or a study.
    """
    if _takes_one_argument(log_density):
        return _Joint(_JointDensity(Snapshot(log_density, "The prior")))
    density = _Density(Snapshot(log_density, "The prior", scalars=2))
    with eagerly(True):
        try:
            returned = jax.eval_shape(density, 0.0, 0.0).shape
        except TypeError as error:
            raise DataError(
                "A prior must be a JAX function of (shape, scale), or of one dict of parameters, "
                f"that returns a log-density: {_IN_JAX}. {error}"
            ) from error
        _check_scalar(returned)
        return _Custom(*_support(density), density)


def _takes_one_argument(function: Callable) -> bool:
    with suppress(TypeError, ValueError):  # it has no signature
        arguments = inspect.signature(function).parameters.values()
        required = [x for x in arguments if x.default is x.empty and x.kind is not x.VAR_KEYWORD]
        return len(required) == 1 and required[0].kind is not required[0].VAR_POSITIONAL
    return False


def _check_scalar(shape: tuple[int, ...]) -> None:
    if shape != ():
        raise DataError(f"A prior must return one number, not an array of shape {shape}.")


def _support(density: _Density) -> tuple[Array, Array]:
    """Returns the ends of the log shape's range and a point of the support, from a scan."""
    row = jax.jit(jax.vmap(density, (None, 0)))

    for count in (200, 2000):
        shapes = np.sinh(np.linspace(-3.5, 3.5, count))
        scales = np.sinh(np.linspace(-7, 7, 20 * count))
        heights = np.array([np.asarray(row(each, scales)).max() for each in shapes])
        if len(found := np.flatnonzero(heights > -np.inf)):
            break
    else:
        raise DataError(
            "The prior's log-density is -inf or nan wherever it was tried. It takes (shape, "
            "scale); a support narrower than about 1% of the scale can be missed."
        )

    def end(last: int, way: int) -> float:
        if not 0 <= last + way < count:
            return way * math.inf
        inside, outside = shapes[last], shapes[last + way]
        for _ in range(55):
            middle = (inside + outside) / 2
            allowed = np.max(np.asarray(row(middle, scales))) > -np.inf
            inside, outside = (middle, outside) if allowed else (inside, middle)
        return inside

    top = shapes[heights.argmax()]
    along = np.asarray(row(top, scales))
    down = np.asarray(jax.jit(jax.vmap(density, (0, None)))(shapes, scales[along.argmax()]))
    if _has_gap(along) or _has_gap(down):
        raise DataError(
            "The prior has separate parts with next to nothing between them, of which a search "
            "would find only one. Give each part as a prior of its own."
        )
    return np.array([end(found[0], -1), end(found[-1], 1)]), np.array([top, scales[along.argmax()]])


def _has_gap(heights: Array) -> bool:
    rims = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    return bool((heights < rims - _GAP).any())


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
