"""The families, one a file."""

from iwjax.distributions.base import Distribution
from iwjax.distributions.birnbaum_saunders import BirnbaumSaunders
from iwjax.distributions.cubic_hazard import CubicHazard
from iwjax.distributions.exponential import Exponential
from iwjax.distributions.gamma import Gamma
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
    )
}

__all__ = [
    "FAMILIES",
    "BirnbaumSaunders",
    "CubicHazard",
    "Distribution",
    "Exponential",
    "Gamma",
    "InverseGamma",
    "InverseGaussian",
    "InverseWeibull",
    "LogLogistic",
    "LogNormal",
    "Pareto",
    "Weibull",
]
