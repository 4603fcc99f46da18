"""The families, one a file."""

from iwjax.distributions.base import Distribution
from iwjax.distributions.inverse_weibull import InverseWeibull

FAMILIES: dict[str, type[Distribution]] = {each.name: each for each in (InverseWeibull,)}

__all__ = ["FAMILIES", "Distribution", "InverseWeibull"]
