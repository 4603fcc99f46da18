"""The families, one a file."""

import unicodedata

from iwjax.distributions.base import Distribution
from iwjax.distributions.birnbaum_saunders import BirnbaumSaunders
from iwjax.distributions.cubic_hazard import CubicHazard
from iwjax.distributions.exponential import Exponential
from iwjax.distributions.gamma import Gamma
from iwjax.distributions.gev import GEV, Gumbel
from iwjax.distributions.inverse_gamma import InverseGamma
from iwjax.distributions.inverse_gaussian import InverseGaussian
from iwjax.distributions.inverse_weibull import InverseWeibull
from iwjax.distributions.log_logistic import LogLogistic
from iwjax.distributions.log_normal import LogNormal
from iwjax.distributions.pareto import Pareto
from iwjax.distributions.weibull import Weibull

FAMILIES: dict[str, type[Distribution]] = {
    each.name: each
    for each in (
        InverseWeibull,
        Weibull,
        Gamma,
        Pareto,
        Exponential,
        LogLogistic,
        LogNormal,
        InverseGamma,
        InverseGaussian,
        BirnbaumSaunders,
        CubicHazard,
        GEV,
        Gumbel,
    )
}
_OTHER_NAMES = {"frechet": InverseWeibull.name}


def built_in(name: str) -> type[Distribution] | None:
    """Returns the family of this name, in any letter case or as "Fréchet"; or else None."""
    plain = unicodedata.normalize("NFD", name.lower()).replace("\N{COMBINING ACUTE ACCENT}", "")
    return FAMILIES.get(_OTHER_NAMES.get(plain, plain))


__all__ = [
    "FAMILIES",
    "GEV",
    "BirnbaumSaunders",
    "CubicHazard",
    "Distribution",
    "Exponential",
    "Gamma",
    "Gumbel",
    "InverseGamma",
    "InverseGaussian",
    "InverseWeibull",
    "LogLogistic",
    "LogNormal",
    "Pareto",
    "Weibull",
]
