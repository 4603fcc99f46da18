"""What the layers above may ask of a family or a distribution, beyond what users may.

The underscored methods of a `Distribution` are hooks for its family to fill in. Outside this
package they are reached through these functions alone.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar, cast

import jax
import numpy as np

from iwjax.distributions.base import Distribution, Seen, StartOf, parameters_of
from iwjax.distributions.from_cdf import starts, survey
from iwjax.distributions.from_cdf.by_cdf import ByCdf
from iwjax.distributions.special.standard_laws import StandardLaw
from iwjax.engine import pytrees
from iwjax.engine.compile.snapshots import UserClass, build_once
from iwjax.engine.precision import Array

D = TypeVar("D", bound=Distribution)

_MADE: dict[tuple[object, ...], UserClass] = {}


def member(family: type[D], values: Mapping[str, Array]) -> D:
    """Returns the member with these parameters and `loc`, unchecked. Other keys are ignored."""
    return pytrees.unchecked(family, **{name: values[name] for name in (*family.parameters, "loc")})


def made_once(build: Callable[..., UserClass], *parts: object) -> type[Distribution]:
    """Returns the family `build(*parts)`. Equal families and labels give the same class."""
    leaves = jax.tree.leaves(parts)
    names = [f"{x.__module__}.{x.__qualname__}" if isinstance(x, type) else x for x in leaves]
    # A class of the package has the same name in every process, and so has what is made of it.
    is_own = all(x.__module__.startswith("iwjax.") for x in leaves if isinstance(x, type))
    digest = hashlib.sha256(repr((build.__module__, names)).encode()).hexdigest()
    if (build, parts) not in _MADE:
        _MADE[build, parts] = build_once(build, parts, f"_{digest[:32]}" if is_own else None)
    return cast(type[Distribution], _MADE[build, parts])


def example_dist(family: type[D], scale: float = 1.0) -> D:
    """Returns a fixed member of the family, whose times are of the order of `scale`.

    Study folders store the values of users' functions at it, so it must never change.
    """
    values = dict.fromkeys(family.parameters, 2.3) | {"scale": 1.1 * scale, "loc": 0.0}
    if "loc" in family.parameters:  # with moments, and a loc that a function can depend on
        values |= {"loc": 0.7 * scale, "xi": 0.23}
    for i, each in enumerate(parameters_of(family)):  # in range, and a user's all different
        factor = 0.9**i if issubclass(family, ByCdf) else 1
        if each.role == "scale" and each.name != "scale":  # the components of a family all differ
            values[each.name] = values["scale"] * (1 + i / 2)
        if each.role == "probability" and each.regular:  # a mixture's weights add up to less than 1
            values[each.name] = 1 / len(family.parameters)
        values[each.name] = each.inside(values[each.name] * factor)
    return member(family, {name: np.asarray(x, float) for name, x in values.items()})


def standard_law(family: type[Distribution]) -> StandardLaw | None:
    """Returns the law of a log-location-scale family's standardised log time, or else None.

    A subclass does not inherit it, since that may have another likelihood.
    """
    return vars(family).get("law")


def is_valid(dist: Distribution) -> Array:
    """Returns whether the parameters are in range."""
    return dist._is_valid()


def retract(dist: D, step: Array) -> D:
    """Returns a neighbour of `dist`. `step` has a unit-free coordinate for each parameter."""
    return dist._retract(step)


def weight_groups(family: type[Distribution]) -> list[list[str]]:
    """Returns the names of the weights of each mixture within the family. Their sum is below 1."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, role in family._roles.items():
        if role == "probability" and family.stems.get(name) == "weight":
            groups.setdefault(tuple(name.split("_", 2)[2:]), []).append(name)
    return list(groups.values())


def holding(
    family: type[Distribution], values: dict[str, Array], held: dict[str, Array]
) -> dict[str, Array]:
    """Returns the parameters' values with some `held`. A mixture's other weights share the rest."""
    found = values | held
    for names in weight_groups(family):
        if 0 < len(fixed := [name for name in names if name in held]) < len(names):
            left, before = (1 - sum(each[name] for name in fixed) for each in (held, values))
            found |= {name: values[name] * (left / before) for name in names if name not in held}
    return found


def active_bounds(dist: Distribution) -> dict[str, Array]:
    """Returns, for each parameter that can rest on a bound, whether it does."""
    return dist._active_bounds()


def step_floors(dist: Distribution) -> dict[str, Array]:
    """Returns, for each parameter that `retract` can take to its lower bound, the step to there."""
    return dist._step_floors()


def cautions(dist: Distribution) -> dict[str, Array]:
    """Returns warnings about `dist` as an estimate, each with whether it applies."""
    return dist._cautions()


def remarks(dist: Distribution) -> list[str]:
    """Returns what a reader should know of one concrete member, such as why a quantile is `inf`."""
    return dist._remarks()


def rescaled(dist: D, factor: Array) -> D:
    """Returns the law of loc + factor·(X - loc), for a family that has a scale."""
    return dist._rescaled(factor)


def time_unit(dist: Distribution) -> Array:
    """Returns a time of the order of the lifetimes, measured from `loc`."""
    return dist._time_unit()


def competing_risks(dist: Distribution) -> list[Distribution]:
    """Returns the independent lifetimes of which this one is the least, if it is made so."""
    return dist._competing_risks()


def log_cause_shares(dist: Distribution, lower: Array, upper: Array | None = None) -> list[Array]:
    """Returns the log of each cause's chance, given a failure at `lower`, or up to `upper`."""
    return dist._log_cause_shares(lower, upper)


def plain_parts(dist: Distribution) -> list[Distribution]:
    """Returns the distributions within `dist` that are not made of others."""
    return dist._plain_parts()


def start_count(family: type[Distribution]) -> int:
    """Returns the number of ways in which `start_of_parts` shares the units among components."""
    return family._start_count


def start_of_parts(
    family: type[Distribution], start_of: StartOf[Seen], sample: Seen, attempt: Array
) -> dict[str, Array]:
    """Returns the family's starting values. `start_of` gives them for a family with no parts."""
    return family._start_of_parts(start_of, sample, attempt)


def starting_member(
    family: type[D],
    centre: Array,
    spread: Array,
    attempt: Array,
    sample: object,
    fixed: Mapping[str, Array],
) -> D:
    """Returns a member with `loc` 0 from which to start a fit, as a pure function of scalars.

    Args:
        family: Any family.
        centre: The mean of the log failure times.
        spread: Their standard deviation.
        attempt: 0 for the best guess. Later ones are wider, and differ more in shape.
        sample: Passed to the family's own `start`, whose values attempt 0 uses.
        fixed: The parameters that the fit holds. They guide the choice of the others.
    """
    given = family._start(sample) if issubclass(family, ByCdf) else {}
    return member(family, starts.starting_values(family, centre, spread, attempt, given, fixed))


def confounded(family: type[Distribution], free_names: Iterable[str]) -> tuple[str, ...]:
    """Returns the free parameters that no data could tell apart, while the others are held."""
    if not issubclass(family, ByCdf):
        return ()
    names = set(free_names)
    return survey.confounded(family, tuple(name for name in family.parameters if name in names))


def evaluation_cost(family: type[Distribution], quantiles: bool = True) -> int:
    """Returns the work of the family's tails and any `quantiles`, in units of a closed form's."""
    return 1 if family._closed_tails and not quantiles else family._cost
