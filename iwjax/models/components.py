"""Models whose family has components: the family for data with causes, and each one's own model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import jax.numpy as jnp

from iwjax.data.observations import (
    Observations,
    all_causes_known,
    cause_among,
    cause_places,
    design_or_none,
    records_causes,
    with_design,
)
from iwjax.distributions import Distribution
from iwjax.distributions.composite.competing import Competing, with_causes
from iwjax.distributions.composite.composed import Composed, log_shares
from iwjax.distributions.composite.cure import Cured
from iwjax.distributions.composite.mixture import Mixture, mixture
from iwjax.distributions.labels import ByLabel, Label
from iwjax.distributions.parameters import log_cause_shares
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.errors import DataError
from iwjax.models.model import Model, Params
from iwjax.models.predictors import CONSTANT, Linear
from iwjax.sampling.cause_draws import draws_causes
from iwjax.sampling.causes import uses_causes
from iwjax.sampling.likelihood import bounds_seen, loglik_terms

T = TypeVar("T")


def family_for(family: type[Distribution], sample: Observations) -> type[Distribution]:
    """Returns the family to fit: if the data record causes, competing risks that each follow it."""
    if not records_causes(sample):
        return family
    if family.causes:
        cause_places(sample, family.causes)  # which checks them
        return family
    if not sample.causes:
        raise DataError(
            "The causes are traced, and so have no labels. Close over them, or give them with the "
            "family, as in family='competing(weibull, weibull)'."
        )
    return with_causes(dict.fromkeys(sample.causes, family))


def for_every_component(family: type[Distribution], given: Mapping[str, T]) -> dict[str, T]:
    """Returns users' values by parameter. One for "shape" serves all components that lack one."""
    shared = given.keys() & set(family.stems.values()) - set(family.parameters)
    spread = {name: given[stem] for name, stem in family.stems.items() if stem in shared}
    return spread | {name: value for name, value in given.items() if name not in shared}


def factors_by_cause(model: Model, sample: Observations | None) -> bool:
    """Returns whether the likelihood is a product with one factor for each cause.

    It is not for an interval, within which another cause could have come first. A
    `sample` of None stands for exact times that are drawn from the model.
    """
    if not issubclass(model.family, Competing) or not model.sampling.has_usual_likelihood:
        return False
    if model.predictor not in (CONSTANT, Linear(model.predictor.terms)):
        return False
    if sample is None:
        return draws_causes(model.family)
    return all_causes_known(sample) and sample.kind != "interval"


class PartModel(NamedTuple):
    """The model of some of a family's components, and where it lies in the model of them all."""

    model: Model
    names: dict[str, str]  # the whole family's name for each of its parameters
    columns: slice  # of the whole design

    def arguments(self, sample: Observations, known: Params) -> tuple[Observations, Params]:
        """Returns the whole model's sample and known values as this model takes them."""
        design = design_or_none(sample) if self.model.predictor.by_unit else None
        own = design and design._replace(matrix=design.matrix[:, self.columns])
        given = {name: known[self.names[name]] for name in self.model.fixed}
        return with_design(sample, own), given | {"loc": known["loc"]}


def part_models(model: Model) -> list[PartModel]:
    """Returns the model of each component alone. The predictor must be constant or linear."""
    assert issubclass(model.family, Composed)
    found, start = [], 0
    for label, family in model.family.parts.items():
        names = model.family.names_in(label)
        own = {whole: name for name, whole in names.items()}
        formulas = (x for x in model.predictor.terms if x.parameter in own)
        terms = tuple(x._replace(parameter=own[x.parameter]) for x in formulas)
        predictor = Linear(terms) if terms else CONSTANT
        fixed = tuple(own[name] for name in model.fixed if name in own)
        part = replace(model, family=family, predictor=predictor, fixed=fixed)
        found.append(PartModel(part, names, slice(start, start + predictor.columns)))
        start += predictor.columns
    return found


def with_one_fewer(model: Model, sample: Observations) -> list[PartModel]:
    """Returns the models that lack one of the components that are not seen.

    With more than two components, they must be alike and have no formula and no fixed parameter.
    """
    family, terms = model.family, model.predictor.terms
    if not issubclass(family, Composed) or uses_causes(family, sample):
        return []
    first, *rest = family.parts.values()
    if len(rest) == 1 and model.predictor in (CONSTANT, Linear(terms)):
        both = part_models(model)
        return both[:1] if both[0].model == both[1].model and not model.fixed else both
    if set(rest) != {first} or model.fixed or model.predictor != CONSTANT:
        return []
    fewer = with_causes(dict(enumerate(rest, 1))) if family.causes else mixture(*rest)
    return [PartModel(replace(model, family=fewer), {}, slice(0))]


def failures_by_cause(family: type[Distribution], sample: Observations) -> dict[Label, Array]:
    """Returns the number of failures that are known to have each of the family's causes."""
    code = cause_among(sample, family.causes)
    counts = (
        sample.total((code == i + 1).astype(sample.time.dtype)) for i in range(len(family.causes))
    )
    return dict(zip(family.causes, counts, strict=True))


def unknowns_by_cause(model: Model) -> dict[Label, int]:
    """Returns how many of the parameters that are estimated belong to each cause."""
    family = model.family.base if issubclass(model.family, Cured) else model.family
    assert issubclass(family, Composed)
    owners = [name.partition(":")[0] for name in model.names]
    names = {label: family.names_in(label).values() for label in family.causes}
    return {label: sum(each in own for each in owners) for label, own in names.items()}


def log_memberships(dist: Mixture, sample: Observations) -> list[Array]:
    """Returns the log of each component's chance at each observation of a sanitised sample."""
    if sample.truncated:  # having lasted until its entry is part of what is known of a unit
        sample = pytrees.replace(sample, time=bounds_seen(sample)[0], _entry=None)
    pairs = zip(dist.weights.values(), dist.components.values(), strict=True)
    return log_shares([jnp.log(weight) + loglik_terms(each, sample) for weight, each in pairs])


def membership(dist: Distribution, sample: Observations) -> ByLabel[Array]:
    """Returns for each component the chance that each unit of a sanitised sample belongs to it."""
    if not isinstance(dist, Composed):
        raise DataError(
            f"membership is for a mixture or for competing risks, not for the {dist.name} family."
        )
    if isinstance(dist, Mixture):
        logs = log_memberships(dist, sample)
    else:
        logs = log_cause_shares(dist, *bounds_seen(sample))
    chances = [jnp.exp(each) for each in logs]
    if uses_causes(type(dist), sample):
        code = cause_among(sample, dist.causes)
        chances = [jnp.where(code > 0, code == i, x) for i, x in enumerate(chances, 1)]
    return ByLabel(zip(dist.parts, (sample.keep(x, jnp.nan) for x in chances), strict=True))
