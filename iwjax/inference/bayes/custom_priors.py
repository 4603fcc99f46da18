"""A user's own prior: a log-density of the shape and the scale, or of any parameters."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine import pytrees
from iwjax.engine.compile.kernels import UserCode
from iwjax.engine.compile.snapshots import Snapshot, check_closure
from iwjax.engine.precision import Array, ArrayLike, eagerly
from iwjax.errors import DataError
from iwjax.inference.bayes.base_prior import LARGEST_LOG, PAIRED, Prior
from iwjax.models.model import Model, Params

_GAP = 20.0  # a dip in the log-density that the quadrature might not cross
_IN_JAX = "use jax.numpy or jax.scipy.stats, not NumPy, SciPy, float() or if"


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
        self._check_on(PAIRED)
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


pytrees.register(_Joint, static=("code",))
pytrees.register(_Custom, static=("code",))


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
