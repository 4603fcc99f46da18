"""What a study draws from: a true distribution or regression, and censoring schemes."""

import dataclasses
from collections.abc import Mapping, Set
from dataclasses import dataclass

import numpy as np

from iwjax.distributions import FAMILIES, Distribution, InverseWeibull
from iwjax.distributions.parameters import is_valid
from iwjax.engine.precision import eagerly
from iwjax.errors import DataError, check_choice, check_count
from iwjax.models.draws import MAX_UNITS
from iwjax.models.nesting import is_rearranged
from iwjax.models.registry import NO_SCHEME, SCHEMES, Family, family_of, is_registered, scheme_of
from iwjax.sampling.defined import DefinedScheme
from iwjax.sampling.scheme import Scheme
from iwjax.studies.design.keys import call_label, check_keys, check_number, each
from iwjax.studies.design.regressors import Regressors

DEFAULT_FAMILY = InverseWeibull.name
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
    def origin(self) -> float:
        """The value from which its times are measured, which a lifetime's fit takes as known."""
        return self.family.support.origin(self.parameters.get("loc", 0.0))

    def parameters_as(self, family: type[Distribution]) -> dict[str, float]:
        """Returns the true values for a fit of `family`: none, unless the truth is a member."""
        if is_rearranged(self.family, family):
            return self.parameters
        if held := family.special_cases.get(self.family):
            return self.parameters | {name: float(x) for name, x in held.items()}
        held = self.family.special_cases.get(family)
        return self.parameters if held and held.items() <= self.parameters.items() else {}


def read_family(given: object) -> Family:
    """Returns the family's name if the registry knows it, and else its class."""
    family = family_of(given)
    return family.name if is_registered(family) else family


def read_scenario(given: object, regressors: Regressors | None, fitted: Family) -> Scenario:
    """Returns an entry of `truth`, in a study that fits the family `fitted`."""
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
        family = family_of(given.get("family", DEFAULT_FAMILY))
        if "family" not in given:
            _check_family_is_meant(given.keys() - {*family.parameters, "loc"}, family_of(fitted))
    return Scenario(family, _parameters(family, given, regressors), sizes, schemes)


def _check_family_is_meant(keys: Set[str], fitted: type[Distribution]) -> None:
    """Raises if a truth that names no family has other `keys`, which are some family's."""
    for family in filter(is_registered, (fitted, *FAMILIES.values())):
        if found := [name for name in family.parameters if name in keys]:
            raise DataError(
                f'A truth with {found[0]} needs family = "{family.name}" in its own table.'
            )


def _parameters(
    family: type[Distribution], table: Mapping[str, object], regressors: Regressors | None
) -> dict[str, float]:
    """Returns a truth's values, with the family's defaults for those that the table leaves out."""
    fields = {field.name: field.default for field in dataclasses.fields(family)}  # type: ignore[arg-type]
    predictors = regressors.coded(family).predictor.terms if regressors else ()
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
    for name in filter(values.get, family.support.known):
        raise DataError(f"A regression has {name} = 0, so its truth can have no other.")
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
    if isinstance(given, Mapping):
        return _scheme_in(given)
    if not isinstance(given, Scheme | str | None):
        advice = " iwjax.define_scheme makes a scheme of a function." * callable(given)
        raise DataError(
            f'Give a table, as in {{ scheme = "type-i", time = 5 }}, or a text such as '
            f'"type-i(5)", not {given!r}.{advice}'
        )
    scheme = scheme_of(given)
    if scheme is not None and type(scheme) not in (*SCHEMES.values(), DefinedScheme):
        raise DataError(
            "A study takes only the schemes of iwjax.censoring and iwjax.define_scheme, and not "
            f"{scheme!r}."
        )
    return scheme


def _scheme_in(table: Mapping[str, object]) -> Scheme | None:
    """Returns the scheme that a table names, with the table's settings."""
    if "scheme" not in table:
        settings = {field.name for kind in SCHEMES.values() for field in dataclasses.fields(kind)}
        check_keys(table, ("scheme", *sorted(settings)), ["scheme"])
    kind = SCHEMES.get(check_choice("scheme", table["scheme"], (NO_SCHEME, *SCHEMES)))
    fields = dataclasses.fields(kind) if kind else ()
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    check_keys(table, ("scheme", *(field.name for field in fields)), required)
    return kind(**{key: x for key, x in table.items() if key != "scheme"}) if kind else None


def scheme_table(scheme: Scheme | None) -> dict[str, object]:
    """Returns the scheme as a table of its name and settings, which is how a folder stores it."""
    if scheme is None:
        return {"scheme": NO_SCHEME}
    return {"scheme": scheme.name, **scheme.settings}


def scheme_label(scheme: Scheme | None) -> str:
    table = scheme_table(scheme)
    return call_label(str(table.pop("scheme")), table)
