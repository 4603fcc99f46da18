"""Coordinates on the whole line for a parameter that has a range."""

import math

from iwjax.distributions.support import Parameter
from iwjax.engine.precision import Array, namespace


def is_unbounded(parameter: Parameter) -> bool:
    """Returns whether its range is the whole line."""
    return parameter.low == -math.inf and parameter.high == math.inf


def to_line(parameter: Parameter, value: Array) -> Array:
    """Returns the log distance to a single bound, the logit between two, or else the value."""
    if is_unbounded(parameter):
        return value
    xp, (_, low, high, *_) = namespace(value), parameter
    if high == math.inf:
        return xp.log(value - low)
    return (xp.log(value - low) if low > -math.inf else 0) - xp.log(high - value)


def link_name(parameter: Parameter) -> str:
    """Returns `to_line` in words, such as "log(scale)"."""
    name, low, high, *_ = parameter
    if is_unbounded(parameter):
        return name
    above, below = name if low == 0 else f"{name} - {low:g}", f"{high:g} - {name}"
    if high == math.inf:
        return f"log({above})"
    return f"-log({below})" if low == -math.inf else f"log({above}) - log({below})"


def from_line(parameter: Parameter, u: Array) -> Array:
    """Returns the inverse of `to_line`."""
    if is_unbounded(parameter):
        return u
    xp, (_, low, high, *_) = namespace(u), parameter
    if high == math.inf:
        return low + xp.exp(u)
    if low == -math.inf:
        return high - xp.exp(-u)
    return low / (1 + xp.exp(u)) + high / (1 + xp.exp(-u))


def stepped(parameter: Parameter, value: Array, step: Array) -> Array:
    """Returns `value` after a step in the coordinate of `to_line`, which keeps it in range."""
    xp, (_, low, high, *_) = namespace(value, step), parameter
    if is_unbounded(parameter):
        return value + step
    if high == math.inf:
        return low + (value - low) * xp.exp(step)
    if low == -math.inf:
        return high - (high - value) * xp.exp(-step)
    above, below = (value - low) * xp.exp(step / 2), (high - value) * xp.exp(-step / 2)
    return (low * below + high * above) / (below + above)
