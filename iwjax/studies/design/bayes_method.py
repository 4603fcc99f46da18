"""A study's Bayes method: its options, its prior, and the models that it takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, cast

from iwjax.data.sample import Sample
from iwjax.errors import DataError, check_choice
from iwjax.estimators.methods.method import Method
from iwjax.inference.bayes import expectations, priors
from iwjax.inference.bayes.importance import MOST_PARAMETERS
from iwjax.inference.bayes.integrands import (
    MODEL,
    OBJECTIVES,
    Moment,
    check_objective,
    standardises,
)
from iwjax.models.model import Model
from iwjax.studies.design.keys import check_keys, check_number

LOSSES = {"mean": "squared", "linex": "linex", "general-entropy": "general-entropy"}
LOSS_OPTIONS = ("estimate", "c", "lindley")  # they say how a posterior is read, and not what it is


class OwnPrior(NamedTuple):
    """A user's prior, under a name that tells it from the study's others."""

    name: str
    prior: priors.Prior


@dataclass(frozen=True)
class Bayes(Method):
    """Bayes estimates as a study's method. The options become plain values, to be stored."""

    name: ClassVar[str] = "bayes"

    estimate: str = "median"
    c: float | None = None
    lindley: bool = False
    objective: str = "likelihood"  # type: ignore[assignment]  # nothing here is minimised
    prior: str | OwnPrior = "reference"  # anything that `_read_prior` takes, kept as it returns it

    def __post_init__(self) -> None:
        check_choice("estimate", self.estimate, ("median", "mode", *LOSSES))
        check_choice("objective", self.objective, OBJECTIVES)
        c = None if self.c is None else check_number("c", self.c)
        vars(self).update(c=c, prior=_read_prior(self.prior))
        if not isinstance(self.lindley, bool):
            raise DataError(f"lindley must be true or false, not {self.lindley!r}.")
        if self.moment is None and (self.lindley or self.c is not None):
            raise DataError(f"Neither lindley nor c goes with the estimate {self.estimate!r}.")

    @property
    def moment(self) -> Moment | None:
        loss = LOSSES.get(self.estimate)
        return expectations.moment_for(loss, self.c) if loss else None

    @property
    def density(self) -> priors.Prior:
        return priors.from_text(self.prior) if isinstance(self.prior, str) else self.prior.prior

    def check_model(self, model: Model) -> None:
        """Raises unless the prior is one for this model, and a study can find its posterior."""
        self.density.check(model)
        if len(model.names) > MOST_PARAMETERS:
            raise DataError(
                f"A study's posterior can have at most {MOST_PARAMETERS} parameters, and this "
                f"model has {len(model.names)}. Call iwjax.mcmc on a fit of each sample."
            )
        asked = {
            "estimate = 'mode'": self.estimate == "mode",
            "lindley": self.lindley,
            "objective = 'spacings'": self.objective == "spacings",
        }
        if not has_quadrature(model) and (refused := [key for key, x in asked.items() if x]):
            raise DataError(
                f"{refused[0]} needs quadrature, which is for the shape and the scale of the "
                "inverse Weibull, with no covariates and no likelihood of your own."
            )

    def check_data(self, sample: Sample) -> None:
        """Raises unless its objective is defined for such data."""
        if self.objective == "spacings":
            check_objective(sample, self.objective)


def has_quadrature(model: Model) -> bool:
    """Returns whether the model's posterior is integrated on a grid, and not sampled."""
    return replace(model, sampling=MODEL.sampling) == MODEL and standardises(model.sampling)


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


def named_prior(given: object, seen: dict[int, OwnPrior]) -> object:
    """Returns a user's prior as an `OwnPrior`, and any other as it is.

    `seen` keeps the study's earlier ones, so that methods which have one object share a posterior.
    """
    is_own = isinstance(given, priors.Prior) and given.name == "custom"
    if not is_own and (not callable(given) or given is priors.reference):
        return given
    if id(given) not in seen:
        name = f"custom {len(seen) + 1}" if seen else "custom"
        seen[id(given)] = OwnPrior(name, priors.as_prior(cast(priors.PriorLike, given)))
    return seen[id(given)]


def _read_prior(given: object) -> str | OwnPrior:
    if isinstance(given, OwnPrior):
        return given
    if isinstance(given, Mapping):
        check_keys(given, priors.GAMMA_KEYS)
        return priors.gamma(**given).name
    if isinstance(given, str):
        return priors.from_text(given).name
    if not isinstance(given, priors.Prior) and given is not priors.reference:
        raise DataError(
            "A study's prior must be 'reference', gamma constants such as {shape = [2, 1], "
            f"scale = [3, 0.5]}}, or in Python a log-density, not {given!r}."
        )
    return priors.as_prior(given).name
