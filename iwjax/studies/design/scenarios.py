"""What a study draws from: a true distribution, and the schemes that censor its samples."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from iwjax.data import censoring
from iwjax.data.censoring import Scheme
from iwjax.data.drawing import MAX_UNITS
from iwjax.distributions import (
    FAMILIES,
    Distribution,
    Family,
    InverseWeibull,
    family_of,
)
from iwjax.distributions.parameters import time_unit
from iwjax.engine.precision import eagerly
from iwjax.errors import DataError, check_choice, check_count
from iwjax.studies.design.keys import call_label, check_keys, check_number, each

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

    dist: Distribution
    n: tuple[int, ...] | None = None
    censoring: tuple[Scheme | None, ...] | None = None

    @property
    def parameters(self) -> dict[str, float]:
        return {name: float(getattr(self.dist, name)) for name in (*self.dist.parameters, "loc")}

    @property
    def unit(self) -> float:
        """A time of the order of its lifetimes."""
        with eagerly(True):
            return float(time_unit(self.dist))


def read_family(given: object) -> Family:
    """A built-in family by its name, and any other as its class."""
    family = family_of(given)
    return family.name if FAMILIES.get(family.name) is family else family


def read_scenario(given: object) -> Scenario:
    if isinstance(given, Scenario):
        return given
    if isinstance(given, Distribution):
        given = {"dist": given}
    if not isinstance(given, Mapping):
        raise DataError(f"Give a table of parameters, such as shape = 2.0, not {given!r}.")
    for key in _ONLY_AT_TOP:
        if key in given:
            raise DataError(f"{key!r} belongs to the whole study: put it above every [[truth]].")
    sizes = read_sizes(given["n"]) if "n" in given else None
    schemes = read_schemes(given["censoring"]) if "censoring" in given else None
    return Scenario(_distribution(given), sizes, schemes)


def _distribution(table: Mapping[str, object]) -> Distribution:
    if "dist" in table:
        check_keys(table, ("dist", "n", "censoring"))
        if not isinstance(dist := table["dist"], Distribution):
            raise DataError(f"dist must be a distribution, not {dist!r}. In a file, use family.")
        family, table = type(dist), vars(dist)
    else:
        family = family_of(table.get("family", InverseWeibull))
    fields = dataclasses.fields(family)  # type: ignore[arg-type]
    names = [field.name for field in fields]
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    check_keys(table, (*names, "family", "n", "censoring"), required)
    return family(**{name: check_number(name, table[name]) for name in names if name in table})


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
