"""An entry of a study's `methods`: the arguments of `fit` or of a Bayes estimate, under a name."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from iwjax.errors import DataError, check_choice, check_name
from iwjax.estimators.choice import METHODS, choose, choose_method
from iwjax.estimators.methods.custom import Custom
from iwjax.estimators.methods.likelihoods import MaximumLikelihood
from iwjax.estimators.methods.method import Method
from iwjax.inference.bayes import expectations, priors
from iwjax.inference.bayes.integrands import OBJECTIVES, Moment
from iwjax.models.registry import Family, family_of
from iwjax.studies.design.keys import call_label, check_keys, check_number
from iwjax.studies.design.scenarios import read_family

_MODEL_KEYS = ("family", "loc", "min_loc", "fixed")
_LOSSES = {"mean": "squared", "linex": "linex", "general-entropy": "general-entropy"}
LOSS_OPTIONS = ("estimate", "c", "lindley")  # they say how a posterior is read, and not what it is


@dataclass(frozen=True)
class Bayes(Method):
    """Bayes estimates as a study's method. The options become plain values, to be stored."""

    name: ClassVar[str] = "bayes"
    kinds: ClassVar[tuple[str, ...]] = ("complete", "right")

    estimate: str = "median"
    c: float | None = None
    lindley: bool = False
    objective: str = "likelihood"  # type: ignore[assignment]  # nothing here is minimised
    prior: str = "reference"  # given as anything that `_read_prior` takes, and kept as its name

    def __post_init__(self) -> None:
        check_choice("estimate", self.estimate, ("median", "mode", *_LOSSES))
        check_choice("objective", self.objective, OBJECTIVES)
        c = None if self.c is None else check_number("c", self.c)
        vars(self).update(c=c, prior=_read_prior(self.prior).name)
        if not isinstance(self.lindley, bool):
            raise DataError(f"lindley must be true or false, not {self.lindley!r}.")
        if self.moment is None and (self.lindley or self.c is not None):
            raise DataError(f"Neither lindley nor c goes with the estimate {self.estimate!r}.")

    @property
    def moment(self) -> Moment | None:
        loss = _LOSSES.get(self.estimate)
        return expectations.moment_for(loss, self.c) if loss else None


@dataclass(frozen=True)
class MethodEntry:
    name: str
    method: Method
    family: Family | None = None  # None is the study's
    loc: float | str | None = None  # None is the scenario's origin, taken as known
    min_loc: float | None = None
    fixed: dict[str, float] | None = None

    @property
    def settings(self) -> dict[str, object]:
        """The settings that are not their defaults, so that a new one changes no stored design."""
        model = {key: getattr(self, key) for key in _MODEL_KEYS if getattr(self, key) is not None}
        if isinstance(self.method, Custom):
            return model
        options, defaults = dataclasses.asdict(self.method), dataclasses.asdict(type(self.method)())
        return model | {key: x for key, x in options.items() if x != defaults[key]}

    @property
    def table(self) -> dict[str, object]:
        """The entry as keys and values. A user's function appears as what was done with it."""
        kind = self.method.maker if isinstance(self.method, Custom) else self.method.name
        return self.settings | {"name": self.name, "method": kind}

    def check(self, family: Family, regresses: bool) -> None:
        kind = family_of(self.family or family)
        if regresses and self.method != MaximumLikelihood():
            raise DataError(f"A regression is fitted by 'mle' alone, not by {self.method.name!r}.")
        if regresses and (refused := [key for key in self.settings if key != "family"]):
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
        chosen = choose(self.method, kind, self.loc or 0.0, self.min_loc, self.fixed)
        if not chosen[0].model.parameters:
            raise DataError("Every parameter is fixed, so there is nothing to estimate.")


def sharing_a_posterior(tables: Iterable[Mapping[str, object]]) -> dict[str, str]:
    """Returns for each Bayes method the first that has its posterior, if that is an earlier one.

    The tables are those of a design's entries, or of a folder's record.
    """
    names, posteriors, shared = [], [], {}
    for table in tables:
        if table["method"] == Bayes.name:
            posterior = {key: x for key, x in table.items() if key not in ("name", *LOSS_OPTIONS)}
            names.append(str(table["name"]))
            posteriors.append(posterior)
            shared[names[-1]] = names[posteriors.index(posterior)]
    return {name: first for name, first in shared.items() if name != first}


def read_method(given: object) -> MethodEntry:
    if isinstance(given, MethodEntry):
        return given
    table = dict(given) if isinstance(given, Mapping) else {"method": given}
    general = ("method", "name", *_MODEL_KEYS)
    if "method" not in table:
        options = {field.name for kind in METHODS.values() for field in dataclasses.fields(kind)}
        check_keys(table, (*general, *sorted(options)), ["method"])
    plain = _choose(table["method"], {})
    options = {
        field.name for field in dataclasses.fields(plain) if isinstance(table["method"], str)
    }
    check_keys(table, (*general, *sorted(options)))
    method = _choose(table["method"], {key: table[key] for key in options & table.keys()})

    loc, floor = table.get("loc"), table.get("min_loc")
    if isinstance(loc, str):
        check_choice("loc (give a number, or)", loc, ["free"])
    elif loc is not None:
        loc = check_number("loc", loc)
    if floor is not None and floor != float("-inf"):
        floor = check_number("min_loc", floor)
    family = None if table.get("family") is None else read_family(table["family"])
    entry = MethodEntry(method.name, method, family, loc, floor, _read_fixed(table.get("fixed")))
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


def _read_prior(given: object) -> priors.Prior:
    if isinstance(given, Mapping):
        check_keys(given, priors.GAMMA_KEYS)
        return priors.gamma(**given)
    if isinstance(given, str):
        return priors.from_text(given)
    if not isinstance(given, priors.Prior) or given.name == "custom":
        raise DataError(
            "A study's prior must be 'reference' or gamma constants, such as "
            "{shape = [2, 1], scale = [3, 0.5]}. For another, call iwjax.posterior on iwjax.draw."
        )
    return given
