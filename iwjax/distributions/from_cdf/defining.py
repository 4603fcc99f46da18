"""`define_family`: a user's log-CDF as a family, and the checks that it is a distribution."""

from __future__ import annotations

import inspect
import keyword
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.distributions import built_in
from iwjax.distributions.base import Distribution, family, parameters_of
from iwjax.distributions.from_cdf.by_cdf import ByCdf
from iwjax.distributions.from_cdf.rewriting import Formula, exactly, log_density
from iwjax.distributions.from_cdf.survey import GRID, LEVELS, evaluate, survey
from iwjax.distributions.special.coordinates import from_line
from iwjax.engine.compile.snapshots import Snapshot, UserClass, build_once
from iwjax.engine.precision import Array, ArrayLike, as_floats, eagerly
from iwjax.errors import DataError, check_choice, untraced

Values = Mapping[str, ArrayLike]
Ranges = dict[str, tuple[float, float]]

_TAKEN = {"loc", "censoring_rate", "family", "n", "censoring", "dist", "name", "parameters", "self"}
_IF_CURED = (
    "If some units never fail, define the family of those that do, and fit iwjax.cure(family). "
    "Or else narrow the parameters' ranges."
)
_NARROW = "If the formula is right, narrow the parameters' ranges."


@untraced
def define_family(
    name: str,
    logcdf: Formula,
    parameters: Mapping[str, tuple[float, float]],
    start: Values | Callable[..., Values] | None = None,
    logsf: Formula | None = None,
    ppf: Formula | None = None,
) -> type[Distribution]:
    """Make a family of lifetime distributions from the logarithm of its CDF.

    The density comes by automatic differentiation, quantiles and draws by root finding, and
    moments by quadrature. A quantile or moment that fails its own check is `nan`, as the moments
    are if the density has a jump or a corner. Modes and peaks are sought between the quantiles at
    about 1e-9 and 1 - 1e-9. The functions keep the values that they close over now.

    Args:
        name: What results call the family.
        logcdf: `logcdf(x, **parameters)` for one x > 0, written with `jax.numpy`.
        parameters: Each parameter's name and open range `(low, high)`. An end may be infinite.
        start: Starting values for fits, for some or all of the parameters: a dict, or a JAX
            function of the `Sample` that returns one. By default they are found from the data.
        logsf: `logsf(x, **parameters)`, the logarithm of 1 - CDF. Give it if times matter
            at which `logcdf` rounds to 0: without it, the hazard there is `nan`.
        ppf: `ppf(q, **parameters)`, the quantile function. It makes draws faster.

    Returns:
        A subclass of `Distribution`. Call it with the parameters, and `loc` if that is not 0, for
        a distribution. Pass it as `family=` to fit it.

    Raises:
        DataError: If a name is taken, a range is empty, a function does not take these parameters
            or cannot be traced by JAX, `logcdf` is not the logarithm of a continuous CDF on
            (0, ∞) throughout the ranges, or `logsf` or `ppf` disagrees with it.

    Examples:
        >>> from math import inf
        >>> import jax.numpy as jnp
        >>> import iwjax
        >>> def logcdf(x, shape, scale, tilt):
        ...     w = (x / scale) ** -shape
        ...     return -w - jnp.log1p((1 - tilt) * jnp.expm1(-w))
        >>> ranges = {"shape": (0, inf), "scale": (0, inf), "tilt": (0, inf)}
        >>> Tilted = iwjax.define_family("tilted", logcdf, ranges)
        >>> print(f"{Tilted(shape=2, scale=3, tilt=0.5).median():.4f}")
        2.8622
    """
    _check_name(name)
    ranges = _checked_ranges(parameters)
    others = {"logsf": logsf, "ppf": ppf}
    formulas = {"logcdf": logcdf} | {k: f for k, f in others.items() if f is not None}
    for what, function in formulas.items():
        _check_formula(what, function, tuple(ranges))
        plain = partial(_by_name, function, tuple(ranges))
        formulas[what] = Snapshot(plain, f"The {name} family's {what}", 1 + len(ranges))
    if callable(start):
        start = Snapshot(start, f"The {name} family's start")
    else:
        given = _checked_start({} if start is None else start, ranges)
        start = {key: float(value) for key, value in given.items()}
        for key, value in start.items():
            if not ranges[key][0] < value < ranges[key][1]:
                raise DataError(f"start has {key}={value}, outside its range {ranges[key]}.")
    defined = cast(type[ByCdf], build_once(_build, (name, formulas, ranges, start)))
    _check_derivatives(name, formulas, tuple(ranges))
    _check_cdf(defined)
    return defined


def _build(
    name: str, formulas: dict[str, Formula], ranges: Ranges, start: Values | Callable[..., Values]
) -> UserClass:
    hooks = {f"_{what}": partial(exactly, function) for what, function in formulas.items()}
    for what, sign in (("cdf", 1), ("sf", -1)):
        if function := formulas.get(f"log{what}"):
            hooks[f"_density_by_{what}"] = partial(log_density, function, sign)

    def starting_values(sample: object) -> dict[str, Array]:
        return _checked_start(start(sample) if callable(start) else start, ranges)

    body = {key: _method(key, function) for key, function in hooks.items()} | {
        "__annotations__": dict.fromkeys([*ranges, "loc"], Array),
        "__doc__": f"The {name} family, with parameters {', '.join(ranges)} and loc.",
        "name": name,
        "loc": 0.0,
        "_ranges": ranges,
        "_rule": "it takes " + ", ".join(f"{a:g} < {k} < {b:g}" for k, (a, b) in ranges.items()),
        "_start": staticmethod(starting_values),
    }
    title = "".join(word[0].upper() + word[1:] for word in re.findall(r"[^\W_]+", name))
    return family(UserClass(title, (ByCdf,), body))  # type: ignore[type-var]


def _method(name: str, of_scalars: Callable[..., Array]) -> Callable[[ByCdf, Array], Array]:
    broadcasting = jnp.vectorize(jax.jit(of_scalars))

    def method(dist: ByCdf, x: Array) -> Array:
        args = x, *(getattr(dist, key) for key in dist.parameters)
        dtype = jnp.result_type(*args, float)
        return broadcasting(*(jnp.asarray(arg, dtype) for arg in args)).astype(dtype)

    method.__name__ = name
    return method


def _by_name(function: Formula, names: tuple[str, ...], x: Array, *values: Array) -> ArrayLike:
    return function(x, **dict(zip(names, values, strict=True)))


def _check_name(name: object) -> None:
    if not (isinstance(name, str) and name[:1].isalnum() and name.isprintable()):
        raise DataError(
            f"A family's name must be one line that starts with a letter or digit, not {name!r}."
        )
    if taken := built_in(name.strip()):
        raise DataError(
            f"{name!r} is the name of the built-in {taken.name} family. Choose another."
        )


def _checked_ranges(parameters: Mapping[str, tuple[float, float]]) -> Ranges:
    if not isinstance(parameters, Mapping) or not parameters:
        raise DataError(
            "parameters must be a dict of each name and its range, "
            f"such as {{'shape': (0, inf)}}, not {parameters!r}."
        )
    ranges = {}
    for key, ends in parameters.items():
        if not isinstance(key, str) or not key.isidentifier() or keyword.iskeyword(key):
            raise DataError(f"A parameter's name must be one that Python allows, not {key!r}.")
        if key in _TAKEN or key.startswith("_") or key in dir(ByCdf):
            raise DataError(f"A parameter cannot be called {key!r}: iwjax uses that name itself.")
        low = high = math.nan
        with suppress(TypeError, ValueError):
            low, high = map(float, as_floats(ends, "A range"))
        if not low < high:
            raise DataError(f"The range of {key} must be (low, high), low < high, not {ends!r}.")
        ranges[key] = low, high
    return ranges


def _checked_start(values: object, ranges: Ranges) -> dict[str, Array]:
    if not isinstance(values, Mapping):
        raise DataError(f"start must be a dict, or a function that returns one, not {values!r}.")
    start = {
        check_choice("parameter in start", key, ranges): as_floats(value, f"start[{key!r}]")
        for key, value in values.items()
    }
    if any(map(np.shape, start.values())):
        raise DataError("start must give a single number for each parameter.")
    return start


def _check_formula(what: str, function: Formula, names: tuple[str, ...]) -> None:
    call = f"{what}({'q' if what == 'ppf' else 'x'}, {', '.join(names)})"
    try:
        inspect.signature(function).bind(0, **dict.fromkeys(names))
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must be a function that takes {call}: {error}.") from None
    with eagerly(True):
        scalars = [jax.ShapeDtypeStruct((), np.float64)] * (1 + len(names))
        try:
            result = jax.eval_shape(partial(_by_name, function, names), *scalars)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise DataError(
                f"JAX cannot trace {call}. Use jax.numpy in place of NumPy, SciPy and math, "
                "and jnp.where in place of `if`."
            ) from error
    if getattr(result, "shape", None) != () or not jnp.issubdtype(result.dtype, jnp.floating):
        raise DataError(f"{call} must return one real number for one time, not {result}.")


def _check_derivatives(name: str, formulas: dict[str, Formula], names: tuple[str, ...]) -> None:
    """Raises unless the formulas, but for `ppf`, have the two derivatives that a fit needs."""
    for what in formulas.keys() - {"ppf"}:
        function = partial(exactly, formulas[what])
        try:
            with eagerly(True):
                point = jax.ShapeDtypeStruct((1 + len(names),), np.float64)
                jax.eval_shape(jax.hessian(lambda at, f=function: f(*at)), point)
        except (NotImplementedError, ValueError) as error:
            cause = str(error).splitlines()[0].rstrip(".")
            raise DataError(
                f"JAX cannot differentiate the {name} family's {what} twice: {cause}."
            ) from error


def _logsf(dist: ByCdf, y: Array) -> Array:
    return dist._logsf(y)


def _ppf(dist: ByCdf, q: Array) -> Array:
    return dist._ppf(q)


@np.errstate(all="ignore")
def _check_cdf(family: type[ByCdf]) -> None:
    """Raises for the first fault at the moderate surveyed members, and names where it shows."""
    found = survey(family)
    moderate = found.size <= max(3, np.sort(found.size)[63])

    def refuse(faulty: np.ndarray, fault: str, advice: str, share: float = 0.0) -> None:
        """Rounding alone can cause some faults at a few members, so those take a `share`."""
        if faulty[moderate].mean() > share:
            point = found.points[np.argmin(np.where(faulty, found.size, np.inf))]
            pairs = zip(parameters_of(family), point, strict=True)
            where = ", ".join(f"{each.name}={from_line(each, u):.4g}" for each, u in pairs)
            raise DataError(f"The {family.name} family's {fault}, at {where}. {advice}")

    logs, near = found.on_grid, np.abs(GRID) < 50
    cdf = np.exp(np.where(np.isfinite(logs), logs, np.nan))
    highest = np.fmax.accumulate(cdf[:, near], -1)
    falls = np.any(highest - cdf[:, near] > 1e-6, -1)
    rises = np.any(cdf[:, near] - np.fmin.accumulate(cdf[:, near], -1) > 1e-6, -1)
    positive = np.any(logs[:, near] > 1e-6, -1)
    probability = positive & ~((logs[:, near] < -1e-6) | (logs[:, near] > 1 + 1e-6)).any(-1)
    log_it = "Return the logarithm of the CDF."
    refuse(probability & ~rises, "logcdf looks like a survival function", log_it, 0.5)
    refuse(probability, "logcdf lies between 0 and 1, as a CDF does", log_it, 0.5)
    refuse(falls & ~rises, "logcdf decreases, as a log survival function does", log_it, 0.8)
    refuse(falls & rises, "logcdf rises and falls, as a log-density does", log_it, 0.8)
    refuse(positive, "logcdf is above 0, so its CDF exceeds 1", _NARROW)
    refuse(falls, "logcdf decreases as x grows", _NARROW)
    refuse(np.isnan(logs).all(-1), "logcdf is nan for every x", _NARROW, 0.05)

    # A tail is defective if it has stopped moving short of its limit. A slow one still moves.
    rising = np.sort(np.where(np.isnan(logs), np.nan, np.exp(logs)), -1)
    falling = np.sort(1 - rising, -1)
    ends = (rising, "0 as x falls to 0", _NARROW), (falling, "1 as x grows", _IF_CURED)
    for gaps, fault, advice in ends:
        stuck = (gaps[:, 0] > 1e-6) & (gaps[:, 1] - gaps[:, 0] < 1e-6 * gaps[:, 0])
        refuse(stuck, f"CDF does not reach {fault}", advice, 0.02)

    times = np.exp(found.quantiles)
    inside = np.abs(found.quantiles) < 600
    at_levels = np.exp(evaluate(family, found.points, times))
    outwards = 0.1 * np.sign(LEVELS - 0.5) * np.gradient(found.quantiles, axis=-1)
    beside = evaluate(family, found.points, times * np.exp(outwards))
    undefined = (np.isnan(at_levels + beside) & inside).any(-1)
    refuse(undefined, "logcdf is nan among its likely times", _NARROW, 0.2)
    inside &= np.abs(LEVELS - 0.5) < 0.49
    jumps = ((np.abs(at_levels - LEVELS) > 1e-4) & inside).any(-1)
    refuse(jumps, "CDF has steps", "It must be continuous, to have a density.", 0.25)

    def differs(cdf: np.ndarray) -> np.ndarray:
        return found.usable & (inside & ~(np.abs(cdf - LEVELS) < 1e-6)).any(-1)

    if family._has_own_logsf():
        other = -np.expm1(evaluate(family, found.points, times, _logsf))
        refuse(differs(other), "logsf disagrees with its logcdf", "It must be log(1 - CDF).", 0.1)
    if family._ppf is not ByCdf._ppf:
        times = evaluate(family, found.points, LEVELS, _ppf)
        other = np.exp(evaluate(family, found.points, times))
        refuse(differs(other), "ppf disagrees with its logcdf", "It must invert the CDF.", 0.1)
