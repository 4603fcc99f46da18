"""What the layers above may ask of a family or a distribution, beyond what users may.

The underscored methods of a `Distribution` are hooks for its family to fill in. Outside this
package they are reached through these functions alone.
"""

from collections.abc import Mapping
from typing import TypeVar

from iwjax.distributions.base import Distribution
from iwjax.distributions.ranges import Parameter
from iwjax.engine import pytrees
from iwjax.engine.precision import Array

D = TypeVar("D", bound=Distribution)


def parameters_of(family: type[Distribution]) -> tuple[Parameter, ...]:
    """The family's parameters with their ranges, in order. `loc` is not among them."""
    return tuple(
        Parameter(name, *family._ranges.get(name, ()))._replace(regular=name not in family._bounded)
        for name in family.parameters
    )


def member(family: type[D], values: Mapping[str, Array]) -> D:
    """The distribution with these parameters and `loc`, unchecked. Other keys are ignored."""
    return pytrees.unchecked(family, **{name: values[name] for name in (*family.parameters, "loc")})


def is_valid(dist: Distribution) -> Array:
    """Whether the parameters are in range."""
    return dist._is_valid()


def retract(dist: D, step: Array) -> D:
    """A neighbour, in unit-free coordinates about `dist`: one for each parameter."""
    return dist._retract(step)


def active_bounds(dist: Distribution) -> dict[str, Array]:
    """For each parameter that can rest on the edge of its range, whether it does."""
    return dist._active_bounds()


def step_floors(dist: Distribution) -> dict[str, Array]:
    """For each parameter that a step of `retract` can take to its lower bound, that step."""
    return dist._step_floors()


def rescaled(dist: D, factor: Array) -> D:
    """The law of loc + factor·(X - loc), for a family that has a scale."""
    return dist._rescaled(factor)


def time_unit(dist: Distribution) -> Array:
    """A time of the order of the lifetimes, measured from `loc`."""
    return dist._time_unit()
