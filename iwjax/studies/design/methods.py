"""An entry of a study's `methods`: the arguments of `fit` or of a Bayes estimate, under a name."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from iwjax.errors import DataError, check_choice, check_name
from iwjax.estimators.choice import METHODS, choose, choose_method
from iwjax.estimators.corrections import CORRECTIONS
from iwjax.estimators.methods.custom import Custom
from iwjax.estimators.methods.likelihoods import MaximumLikelihood
from iwjax.estimators.methods.method import Method
from iwjax.models.registry import Family, family_of
from iwjax.studies.design.bayes_method import Bayes, OwnPrior, named_prior
from iwjax.studies.design.keys import call_label, check_keys, check_number, each
from iwjax.studies.design.scenarios import read_family

_MODEL_KEYS = ("family", "loc", "min_loc", "fixed")
_KEYS = (*_MODEL_KEYS, "correction")
NO_CORRECTION = "none"


@dataclass(frozen=True)
class MethodEntry:
    name: str
    method: Method
    family: Family | None = None  # None is the study's
    loc: float | str | None = None  # None is the scenario's origin, taken as known
    min_loc: float | None = None
    fixed: dict[str, float] | None = None
    correction: str | None = None  # None is that of `regress`, if the covariates have errors

    @property
    def settings(self) -> dict[str, object]:
        """The settings that are not their defaults, so that a new one changes no stored design."""
        model = {key: getattr(self, key) for key in _KEYS if getattr(self, key) is not None}
        if isinstance(self.method, Custom):
            return model
        plain, keys = type(self.method)(), (x.name for x in dataclasses.fields(self.method))
        own = {k: x for k in keys if (x := getattr(self.method, k)) != getattr(plain, k)}
        return model | {key: x.name if isinstance(x, OwnPrior) else x for key, x in own.items()}

    @property
    def fitted_by(self) -> Method:
        """The method that decides which models and data it takes. Bayes takes the likelihood's."""
        return MaximumLikelihood() if isinstance(self.method, Bayes) else self.method

    @property
    def table(self) -> dict[str, object]:
        """The entry as keys and values. A user's function appears as what was done with it."""
        kind = self.method.maker if isinstance(self.method, Custom) else self.method.name
        return self.settings | {"name": self.name, "method": kind}

    def check(self, family: Family, regresses: bool) -> None:
        kind = family_of(self.family or family)
        if regresses and self.fitted_by != MaximumLikelihood():
            raise DataError(
                f"A regression is fitted by 'mle' or 'bayes' alone, not by {self.method.name!r}."
            )
        if regresses and (refused := [key for key in _MODEL_KEYS[1:] if key in self.settings]):
            zeros = "".join(f", with {name} = 0" for name in kind.support.known)
            raise DataError(
                f"A regression takes no {refused[0]}. It estimates all of a family's "
                f"parameters{zeros}."
            )
        if "loc" in kind.parameters and (self.loc, self.min_loc) != (None, None):
            raise DataError(
                f"The {kind.name} family estimates loc like its other parameters, so it takes "
                "neither loc nor min_loc. To hold it, give fixed = { loc = ... }."
            )
        for name in set(kind.support.known).intersection(self.fixed or ()):
            raise DataError(f"A known {name} is a key of its own, beside fixed.")
        chosen = choose(self.fitted_by, kind, self.loc or 0.0, self.min_loc, self.fixed)
        if not chosen[0].model.parameters:
            raise DataError("Every parameter is fixed, so there is nothing to estimate.")
        if isinstance(self.method, Bayes) and not regresses:
            self.method.check_model(chosen[0].model)

    def check_correction(self, has_errors: bool) -> None:
        if self.correction and not has_errors:
            raise DataError("A correction needs the study's key measurement_error.")
        if has_errors and isinstance(self.method, Bayes) and self.correction != NO_CORRECTION:
            raise DataError(
                'A posterior takes the covariates to be exact. Say so with correction = "none".'
            )


def read_methods(given: object) -> tuple[MethodEntry, ...]:
    own_priors: dict[int, OwnPrior] = {}
    return each("methods", given, lambda entry: _read_method(entry, own_priors))


def _read_method(given: object, own_priors: dict[int, OwnPrior]) -> MethodEntry:
    if isinstance(given, MethodEntry):
        return given
    table = dict(given) if isinstance(given, Mapping) else {"method": given}
    general = ("method", "name", *_KEYS)
    if "method" not in table:
        options = {field.name for kind in METHODS.values() for field in dataclasses.fields(kind)}
        check_keys(table, (*general, *sorted(options)), ["method"])
    plain = _choose(table["method"], {})
    options = {
        field.name for field in dataclasses.fields(plain) if isinstance(table["method"], str)
    }
    check_keys(table, (*general, *sorted(options)))
    if "prior" in table and isinstance(plain, Bayes):
        table["prior"] = named_prior(table["prior"], own_priors)
    method = _choose(table["method"], {key: table[key] for key in options & table.keys()})

    loc, floor = table.get("loc"), table.get("min_loc")
    if isinstance(loc, str):
        check_choice("loc (give a number, or)", loc, ["free"])
    elif loc is not None:
        loc = check_number("loc", loc)
    if floor is not None and floor != float("-inf"):
        floor = check_number("min_loc", floor)
    family = None if table.get("family") is None else read_family(table["family"])
    if (correction := table.get("correction")) is not None:
        correction = check_choice("correction", correction, (*CORRECTIONS, NO_CORRECTION))
    fixed = _read_fixed(table.get("fixed"))
    entry = MethodEntry(method.name, method, family, loc, floor, fixed, correction)
    name = table.get("name", call_label(method.name, entry.settings))
    return dataclasses.replace(entry, name=check_name(name))


def _read_fixed(given: object) -> dict[str, float] | None:
    if not isinstance(given, Mapping | None):
        raise DataError(f"fixed must be a table, such as {{ shape = 2 }}, not {given!r}.")
    return {name: check_number(f"fixed {name}", x) for name, x in (given or {}).items()} or None


def _choose(method: object, options: dict[str, object]) -> Method:
    if isinstance(method, str) and check_choice("method", method, (*METHODS, "bayes")) == "bayes":
        return Bayes(**options)  # type: ignore[arg-type]  # it checks each value
    return choose_method(method, options)
