"""Terms of a likelihood to second order. Written by hand, they are a fifth of nested autodiff."""

from typing import NamedTuple

from iwjax.engine.precision import Array


class Jet(NamedTuple):
    """A function of two coordinates, u and v, with its first and second derivatives."""

    value: Array
    u: Array
    v: Array
    uu: Array
    uv: Array
    vv: Array

    def stretched(self, du: Array | float, dv: Array | float) -> "Jet":
        """The same in coordinates whose unit steps move u by `du` and v by `dv`."""
        value, u, v, uu, uv, vv = self
        return Jet(value, u * du, v * dv, uu * du**2, uv * (du * dv), vv * dv**2)

    def at(self, du: Array, dv: Array) -> Array:
        """The value a short step away."""
        value, u, v, uu, uv, vv = self
        return value + du * (u + uu * du / 2 + uv * dv) + dv * (v + vv * dv / 2)
