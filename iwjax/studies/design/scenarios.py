"""What a study draws from: a true distribution or regression, and censoring schemes."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from iwjax.distributions import FAMILIES, GEV, Distribution, Gumbel, InverseWeibull
from iwjax.distributions.parameters import is_valid
from iwjax.engine.precision import eagerly
from iwjax.errors import DataError, check_choice, check_count
from iwjax.models.draws import MAX_UNITS
from iwjax.models.registry import Family, family_of
from iwjax.sampling import censoring
from iwjax.sampling.scheme import Scheme
from iwjax.studies.design.keys import call_label, check_keys, check_number, each
from iwjax.studies.design.regressors import Regressors

COMPLETE = "none"
SCHEMES: dict[str, type[Scheme]] = {
    "exponential": censoring.Exponential,
    "type-i": censoring.TypeI,
    "type-ii": censoring.TypeII,
    "hybrid": censoring.Hybrid,
    "progressive": censoring.Progressive,
    "adaptive-progressive": censoring.AdaptiveProgressive,
}
_SCHEME_NAMES = {kind: name for name, kind in SCHEMES.items()}
_ONLY_AT_TOP = ("replicates", "seed", "methods", "intervals", "confidence_level", "n_resamples")


@dataclass(frozen=True)
class Scenario:
    """An entry of a study's `truth`. Its `n` and `censoring`, unless None, replace the study's."""

    family: type[Distribution]
    parameters: dict[str, float]  # under the names of a fit's, and then a lifetime's loc
    n: tuple[int, ...] | None = None
    censoring: tuple[Scheme | None, ...] | None = None

    @property
    def dist(self) -> Distribution:
        """The truth of a study without covariates."""
        return self.family(**self.parameters)

    def __str__(self) -> str:
        return call_label(self.family.name, self.parameters)

    @property
    def floor(self) -> float:
        """The `loc` that a lifetime's fit takes as known. On the real line the truth has none."""
        return 0.0 if self.family.on_real_line else self.parameters["loc"]

    def parameters_as(self, family: type[Distribution]) -> dict[str, float]:
        """The true values for a fit of `family`. Only the GEV and the Gumbel share any."""
        if family is self.family:
            return self.parameters
        if (self.family, family) == (Gumbel, GEV):
            return self.parameters | {"xi": 0.0}
        if (self.family, family) == (GEV, Gumbel) and self.parameters.get("xi") == 0:
            return self.parameters
        return {}


def read_family(given: object) -> Family:
    """A built-in family by its name, and any other as its class."""
    family = family_of(given)
    return family.name if FAMILIES.get(family.name) is family else family


def read_scenario(given: object, regressors: Regressors | None) -> Scenario:
    if isinstance(given, Scenario):
        parameters = _parameters(given.family, given.parameters, regressors)
        return dataclasses.replace(given, parameters=parameters)
    if isinstance(given, Distribution):
        given = {"dist": given}
    if not isinstance(given, Mapping):
        raise DataError(f"Give a table of parameters, such as shape = 2.0, not {given!r}.")
    for key in _ONLY_AT_TOP:
        if key in given:
            raise DataError(f"{key!r} belongs to the whole study: put it above every [[truth]].")
    sizes = read_sizes(given["n"]) if "n" in given else None
    schemes = read_schemes(given["censoring"]) if "censoring" in given else None
    if "dist" in given:
        check_keys(given, ("dist", "n", "censoring"))
        if not isinstance(dist := given["dist"], Distribution):
            raise DataError(f"dist must be a distribution, not {dist!r}. In a file, use family.")
        family, given = type(dist), vars(dist)
    else:
        if "xi" in given and "family" not in given:
            raise DataError('A truth with xi needs family = "gev" in its own table.')
        family = family_of(given.get("family", InverseWeibull))
    return Scenario(family, _parameters(family, given, regressors), sizes, schemes)


def _parameters(
    family: type[Distribution], table: Mapping[str, object], regressors: Regressors | None
) -> dict[str, float]:
    """Each value of a truth, with the family's defaults for those that the table leaves out."""
    fields = {field.name: field.default for field in dataclasses.fields(family)}  # type: ignore[arg-type]
    predictors = regressors.coded(family).model.predictors if regressors else ()
    coefficients = {predictor.parameter: predictor.names for predictor in predictors}
    for key in table:
        if key in coefficients:
            listed = ", ".join(map(repr, coefficients[key]))
            raise DataError(
                f"{key} has a formula, so give its coefficients in its place: {listed}."
            )
        own, colon, _ = str(key).partition(":")
        if colon and own in fields and own not in coefficients:
            raise DataError(f"{key!r} is a coefficient, but the study has no formula for {own}.")
    defaults = {
        name: dataclasses.MISSING if own in coefficients else fields[own]
        for own in (*family.parameters, "loc")
        for name in coefficients.get(own, [own])
    }
    required = [name for name, x in defaults.items() if x is dataclasses.MISSING]
    check_keys(table, (*defaults, "family", "n", "censoring"), required)
    values = {name: check_number(name, table.get(name, x)) for name, x in defaults.items()}
    if regressors:
        _check_members(family, values, regressors)
    else:
        family(**values)  # it checks their ranges
    return values


def _check_members(
    family: type[Distribution], values: dict[str, float], regressors: Regressors
) -> None:
    if "loc" not in family.parameters and values["loc"]:
        raise DataError("A regression has loc = 0, so its truth can have no other.")
    for key, rows in {"covariates": regressors.covariates, "at": regressors.at}.items():
        if not rows:
            continue
        with eagerly(True):
            members = regressors.members(family, values, rows)
            if (invalid := np.flatnonzero(np.logical_not(is_valid(members)))).size:
                raise DataError(
                    f"At index {invalid[0]} of {key} it gives {members[int(invalid[0])]!r}, which "
                    "is out of range. A positive parameter's coefficients are those of its log."
                )


def read_sizes(given: object) -> tuple[int, ...]:
    return each("n", given, lambda n: check_count("A sample size", n, 2, MAX_UNITS))


def read_schemes(given: object) -> tuple[Scheme | None, ...]:
    return each("censoring", given, _scheme)


def _scheme(given: object) -> Scheme | None:
    if given is None or (isinstance(given, Scheme) and type(given) in _SCHEME_NAMES):
        return given
    table = {"scheme": given} if isinstance(given, str) else given
    if not isinstance(table, Mapping):
        raise DataError(f'Give a table, as in {{ scheme = "type-i", time = 5 }}, not {given!r}.')
    if "scheme" not in table:
        settings = {field.name for kind in SCHEMES.values() for field in dataclasses.fields(kind)}
        check_keys(table, ("scheme", *sorted(settings)), ["scheme"])
    kind = SCHEMES.get(check_choice("scheme", table["scheme"], (COMPLETE, *SCHEMES)))
    names = [field.name for field in dataclasses.fields(kind)] if kind else []
    check_keys(table, ("scheme", *names), names)
    return kind(**{name: table[name] for name in names}) if kind else None


def scheme_table(scheme: Scheme | None) -> dict[str, object]:
    """The scheme as a study file gives it."""
    if scheme is None:
        return {"scheme": COMPLETE}
    return {"scheme": _SCHEME_NAMES[type(scheme)], **dataclasses.asdict(scheme)}


def scheme_label(scheme: Scheme | None) -> str:
    table = scheme_table(scheme)
    return call_label(str(table.pop("scheme")), table)
