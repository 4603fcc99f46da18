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
from iwjax.distributions.numerical.by_cdf import ByCdf
from iwjax.distributions.pareto import Pareto
from iwjax.distributions.weibull import Weibull
from iwjax.errors import DataError, check_choice

Family = str | type[Distribution]  # as users give one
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


def family_name(name: object, what: str = "family") -> str:
    """A key of `FAMILIES`, from a name in any letter case or from "Fréchet"."""
    if isinstance(name, str):
        plain = unicodedata.normalize("NFD", name.lower()).replace("\N{COMBINING ACUTE ACCENT}", "")
        if (plain := _OTHER_NAMES.get(plain, plain)) in FAMILIES:
            return plain
    return check_choice(what, name, FAMILIES)


def family_of(family: object, what: str = "family") -> type[Distribution]:
    """The family that a name or a class stands for. `what` names the argument in an error."""
    if isinstance(family, str):
        if family not in FAMILIES and family in (
            vars(c).get("name") for c in ByCdf.__subclasses__()
        ):
            raise DataError(f"For your own family {family!r}, pass its class in place of its name.")
        return FAMILIES[family_name(family, what)]
    if isinstance(family, type) and issubclass(family, Distribution):
        if hasattr(family, "name") and hasattr(family, "parameters"):
            return family
    elif isinstance(family, Distribution):
        raise DataError(
            f"{what} must be a family, not one of its members: "
            f"pass the class {type(family).__name__}, without parameters."
        )
    raise DataError(
        f"{what} must be a family's name or a class from iwjax.define_family, not {family!r}. "
        f"The names are: {', '.join(FAMILIES)}."
    )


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
