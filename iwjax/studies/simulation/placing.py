"""Which procedure an entry of `methods` has in a cell, and which of its intervals apply there.

Methods that read one posterior are `joined` into one procedure.
"""

import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from iwjax.data.design import Design
from iwjax.data.observations import with_design
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.distributions.parameters import confounded, example_dist
from iwjax.engine.precision import eagerly
from iwjax.errors import DataError, check_untraced
from iwjax.estimators.choice import check_applies, choose
from iwjax.estimators.corrections import CORRECTIONS, corrected
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.results.explanations import unidentified
from iwjax.inference.bayes.marginals import CREDIBLE
from iwjax.inference.intervals.interval_choice import applicable
from iwjax.inference.quantities import Quantities
from iwjax.models.model import Model
from iwjax.models.predictors import CONSTANT, Predictor
from iwjax.models.registry import family_of
from iwjax.models.remeasuring import Remeasuring, inputs_by_row
from iwjax.models.unseen_components import has_unseen_components, is_ordered
from iwjax.sampling.censoring import Exponential, FittedRate
from iwjax.studies.design.bayes_method import Bayes, has_quadrature, sharing_a_posterior
from iwjax.studies.design.keys import Call, Derived, show
from iwjax.studies.design.methods import NO_CORRECTION, MethodEntry
from iwjax.studies.design.regressors import row_labels
from iwjax.studies.design.specification import Cell, StudyDesign, levels_of
from iwjax.studies.simulation.bayes_procedures import (
    BayesProcedure,
    ImportanceProcedure,
    QuadratureProcedure,
)
from iwjax.studies.simulation.measures import Layout
from iwjax.studies.simulation.procedures import FitProcedure, Given, Procedure


class DoesNotApply(DataError):
    """A method is not defined for a cell's data."""


class Placed(NamedTuple):
    procedure: Procedure
    given: Given
    omissions: list[str]  # why each interval that was asked for and is missing does not apply


def procedure_for(
    design: StudyDesign,
    entry: MethodEntry,
    cell: Cell,
    shared: dict[Model, Quantities],
    stored: Layout | None = None,
) -> Placed:
    """Returns the entry's procedure in a cell.

    `shared` keeps earlier cells' quantities, since users' functions compare by identity. `stored`
    is the cell in a folder: its intervals take the place of "auto", and its errors go on.
    """
    sample = cell.example
    try:
        estimator, given = estimator_for(design, entry, cell)
        sample = with_design(sample, given.design)  # which tells if it has errors
        check_applies(estimator, sample)
        if isinstance(entry.method, Bayes):
            entry.method.check_data(sample)
            if not estimator.model.sampling.has_usual_likelihood:
                entry.method.check_model(estimator.model)
    except DataError as error:
        raise DoesNotApply(str(error).removesuffix(" Use 'mle'.")) from None
    model = estimator.model
    if confounded(model.family, model.names):
        raise DataError(f"Nothing can be estimated: {unidentified(model)}.")
    if model.family is cell.scenario.family and has_unseen_components(model, sample):
        _check_order(model, sample, cell)
    check_untraced("A number that a method closes over", entry.method.inspect(model, sample))
    if model not in shared:
        shared[model] = _quantities_for(design, cell, model)

    bayes = isinstance(entry.method, Bayes)
    asked = [name for name in design.intervals if name == "auto" or (name in CREDIBLE) == bayes]
    intervals: list[str] = []
    omissions = []
    if design.intervals and not asked:
        omissions.append("Credible intervals go with the method bayes, and the others do not.")
    levels, at = levels_of(design), tuple(row_labels(design.at or {}))
    if isinstance(entry.method, Bayes):
        kinds = tuple(dict.fromkeys(CREDIBLE[0] if name == "auto" else name for name in asked))
        entry.method.check_model(model)
        kind = QuadratureProcedure if has_quadrature(model) else ImportanceProcedure
        alone = ((entry.name, entry.method),)
        credible = kind(entry.name, shared[model], kinds, levels, alone, at=at)
        return Placed(credible, given, omissions)

    if stored and (recorded := stored.intervals(entry.name)) and "auto" in asked:
        asked = [*recorded, *(name for name in asked if name != "auto")]
    if stored and stored.errors.get(entry.name) not in (None, estimator.uncertainty):
        estimator = replace(estimator, stderr_override=stored.errors[entry.name])
    for name in asked:
        try:
            intervals += applicable(name, estimator, sample)
        except DataError as error:
            omissions.append(str(error).removesuffix(" Use 'auto'."))
    settings = levels, estimator, design.n_resamples, design.transform == "auto"
    procedure = FitProcedure(
        entry.name, shared[model], tuple(dict.fromkeys(intervals)), *settings, at=at
    )
    return Placed(procedure, given, omissions)


def joined(design: StudyDesign, placed: Sequence[Placed]) -> list[Placed]:
    """Returns a cell's procedures, with one in the place of all that read the same posterior."""
    firsts = sharing_a_posterior(entry.table for entry in design.methods)
    found: dict[str, Placed] = {}
    for each in placed:
        later, name = each.procedure, firsts.get(each.procedure.name, each.procedure.name)
        first = found.setdefault(name, each).procedure
        if first is not later:
            assert isinstance(first, BayesProcedure)
            assert isinstance(later, BayesProcedure)
            both = replace(first, methods=first.methods + later.methods)
            found[name] = found[name]._replace(procedure=both)
    return list(found.values())


def estimator_for(design: StudyDesign, entry: MethodEntry, cell: Cell) -> tuple[Estimator, Given]:
    """Returns the estimator of an entry in a cell. Of a Bayes method's, only the model counts."""
    family, regressors = family_of(entry.family or design.family), cell.regressors
    loc = family.support.origin(cell.scenario.origin) if entry.loc is None else entry.loc
    method = entry.fitted_by
    predictor: Predictor = CONSTANT
    rows, errors = None, None
    if regressors:
        coded = regressors.coded(family)
        predictor, rows = coded.predictor, Design(coded.matrix(regressors.covariates))
        if regressors.errors:
            noisy, covariance = regressors.noise
            errors = Remeasuring.of(coded, noisy), covariance[0]
            rows = rows._replace(inputs=inputs_by_row(coded, regressors.covariates))
            if (correction := entry.correction or CORRECTIONS[0]) != NO_CORRECTION:
                method, predictor = corrected(correction, method, coded, noisy)
                rows = rows._replace(errors=covariance)
            rows = rows.broadcast_to((regressors.rows,))
    arguments = method, family, loc, entry.min_loc, entry.fixed
    estimator, known = choose(*arguments, cell.scheme, predictor)
    has_rate = isinstance(cell.scheme, Exponential) and not isinstance(entry.method, Bayes)
    if has_rate and not regressors:
        with suppress(DataError):  # the rate is estimated too, wherever `fit` could do so
            estimator, known = choose(*arguments, FittedRate())
    if cell.scenario.family.support.least < family.support.least:
        _check_floor(cell, family, entry.min_loc if entry.loc == "free" else entry.loc)
    return estimator, Given(known, rows, errors)


def _check_order(model: Model, sample: Sample, cell: Cell) -> None:
    """Raises if each component's estimates would be measured against another's truth."""
    with eagerly(True):
        if not is_ordered(model, sample, cell.dist):
            raise DataError(
                f"A fit numbers alike components in the order of their medians, and "
                f"{cell.scenario} does not. Give the component with the lesser median first."
            )


def _check_floor(cell: Cell, family: type[Distribution], given: float | str | None) -> None:
    """Raises if few samples lie above the fit's floor, since figures from those would mislead."""
    floor = float(given or 0)
    with eagerly(True):
        above = np.exp(cell.n * np.mean(cell.dist.logsf(floor)))
    if above < 0.5:
        raise DataError(
            f"Most samples of {cell.scenario} at n = {cell.n} reach below {show(floor)}, where the "
            f'{family.name} family has no values. The family "gev" can fit them.'
        )


def _quantities_for(design: StudyDesign, cell: Cell, model: Model) -> Quantities:
    if not cell.regressors:
        plain = all(isinstance(function, Call) for function in design.of.values())
        return (_cached if plain else _quantities)(model, tuple(design.of.items()))
    with eagerly(True):
        blank = jax.tree.map(np.asarray, model.blank({"loc": np.zeros(())}))
    at = cell.regressors.coded(model.family).matrix(design.at) if design.at else None
    return Quantities.of(Estimate.given(model, blank), design.of, at)


def _quantities(model: Model, functions: tuple[tuple[str, Derived], ...]) -> Quantities:
    example = Estimate.given(model, dict(vars(example_dist(model.family))))
    return Quantities.of(example, dict(functions))


_cached: Callable[..., Quantities] = functools.lru_cache(maxsize=128)(_quantities)
