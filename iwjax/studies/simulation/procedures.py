"""A procedure is one method in one cell: a pure function from a sample to estimates and intervals.

Methods that read one posterior are `joined` into one procedure. The rest of a study knows only
`Procedure`. A new kind of inference is a subclass and a line in `procedure_for`.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.distributions.parameters import confounded, example_dist
from iwjax.engine import pytrees
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, eagerly
from iwjax.errors import DataError, check_untraced
from iwjax.estimators import uncertainty
from iwjax.estimators.choice import check_applies, choose
from iwjax.estimators.estimate import Estimate, Outcome
from iwjax.estimators.estimation import estimated
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.methods.method import Uncertainty
from iwjax.estimators.results.explanations import unidentified
from iwjax.estimators.solving import checks_data, uses_lane_driver
from iwjax.inference.bayes import expectations, marginals, priors
from iwjax.inference.bayes.adaptive_grid import integrate
from iwjax.inference.bayes.estimates import lindley
from iwjax.inference.bayes.integrands import Moment
from iwjax.inference.bayes.marginals import CREDIBLE, QuantileCurve
from iwjax.inference.bayes.transport import SCORES, tabulate
from iwjax.inference.bootstrap import plan_for
from iwjax.inference.intervals import interval_methods
from iwjax.inference.intervals.confint import interval_ends
from iwjax.inference.intervals.interval_choice import applicable
from iwjax.inference.intervals.interval_methods import NEED_STDERR, RESAMPLING, Request
from iwjax.inference.quantities import Quantities
from iwjax.models.model import Model, Params
from iwjax.models.predictors import CONSTANT, Predictor
from iwjax.models.registry import family_of
from iwjax.sampling.censoring import Exponential, FittedRate, Scheme
from iwjax.sampling.drawing import draw_one
from iwjax.studies.design.keys import Call, Derived, show
from iwjax.studies.design.methods import Bayes, MethodEntry, sharing_a_posterior
from iwjax.studies.design.regressors import row_labels
from iwjax.studies.design.specification import Cell, StudyDesign
from iwjax.studies.simulation.measures import Layout

# Of a fit, roughly, in those that take one root of one equation.
_DRIVEN_COST, _SEARCH_COST = 2, 8
_TOLERANCE = 1e-3  # a study has one grid for each sample, and fails one with a larger error


class DoesNotApply(DataError):
    """A method is not defined for a cell's data."""


class Ends(NamedTuple):
    low: Array
    high: Array
    lost: Array | float  # the share of the resamples that had no estimate


class Findings(NamedTuple):
    """One sample's estimates and intervals, by `Procedure.targets`; `nan` if the fit failed."""

    values: Array
    ends: dict[str, Ends]


class Given(NamedTuple):
    """What a procedure takes that is the same in every replicate, and is not compiled in."""

    known: Params
    matrix: Array | None  # a regression's design, whose columns follow the fitted family's order


@dataclass(frozen=True)
class Procedure:
    """One method in one cell. It is hashable, and equal for cells that can share compiled code."""

    name: str
    quantities: Quantities
    intervals: tuple[str, ...]
    at: tuple[str, ...] = field(default=(), kw_only=True)  # a label for each of its rows

    @property
    def targets(self) -> list[str]:
        targets = []
        for name, shape in self.quantities.shapes.items():
            axes = [tuple(map(str, range(size))) for size in shape]
            if self.at and shape[-1:] == (len(self.at),):
                axes[-1] = self.at
            places = itertools.product(*axes)
            targets += [f"{name}[{', '.join(place)}]" if place else name for place in places]
        return targets

    @property
    def errors(self) -> Uncertainty | None:
        """The source of the standard errors that its intervals use, if they use any."""
        return None

    @property
    def memory_factor(self) -> int:
        """How many copies of the sample it works on side by side."""
        raise NotImplementedError

    @property
    def needs_scheme(self) -> bool:
        """Whether it reads `sample.scheme`, whose numbers must then be compiled in."""
        raise NotImplementedError

    def cost(self, sample: Sample) -> int:
        """Returns the work for each observation of such a sample, in order to size blocks.

        The quickest fit has 1.
        """
        return self.memory_factor * _SEARCH_COST

    def __call__(self, sample: Sample, known: Params, stream: Stream) -> dict[str, Findings]:
        """Returns the findings by method. `stream` has resamples for this sample alone."""
        raise NotImplementedError


@dataclass(frozen=True)
class FitProcedure(Procedure):
    """The procedure that does what `fit` and then `confint` do."""

    estimator: Estimator
    confidence_level: float
    n_resamples: int
    in_range: bool

    @property
    def errors(self) -> Uncertainty | None:
        return self.estimator.uncertainty if NEED_STDERR.intersection(self.intervals) else None

    @property
    def memory_factor(self) -> int:
        estimator, quantities = self.estimator, self.quantities
        by_rays = interval_methods.follows_rays(estimator, truncated=False)
        profile = interval_methods.profile_memory_factor(quantities, by_rays)
        copies = dict.fromkeys(RESAMPLING, self.n_resamples) | {
            "profile": profile,
            "boot-lr": profile + 2 * quantities.size * self.n_resamples,
        }
        if estimator.uncertainty == "bootstrap":
            copies["wald"] = uncertainty.BOOTSTRAP_RESAMPLES
        return estimator.memory_factor * (1 + sum(copies.get(name, 0) for name in self.intervals))

    @property
    def needs_scheme(self) -> bool:
        return bool(self.intervals) and not self.estimator.model.sampling.parameters

    def cost(self, sample: Sample) -> int:
        model, method = self.estimator.model, self.estimator.method
        if checks_data(model, method, sample):
            return self.memory_factor
        cost = _DRIVEN_COST if uses_lane_driver(model, method) else _SEARCH_COST
        return self.memory_factor * cost

    def __call__(self, sample: Sample, known: Params, stream: Stream) -> dict[str, Findings]:
        source = estimated(self.estimator, sample, known)
        tail, ends = (1 - self.confidence_level) / 2, {}
        if self.intervals:
            resampled = set(self.intervals) & set(RESAMPLING)
            plan, count = plan_for(source, self.n_resamples) if resampled else (None, 0)
            request = Request(self.quantities, (tail, 1 - tail), self.in_range, plan, count)
            found = interval_ends(self.intervals, request, "two-sided", source, stream)
            for name, each in zip(self.intervals, found, strict=True):
                ends[name] = Ends(each.low, each.high, each.failed / max(count, 1))
        return {self.name: Findings(self.quantities(source.estimate), ends)}


@dataclass(frozen=True)
class BayesProcedure(Procedure):
    """The procedure that finds a posterior, and then its summaries under each loss."""

    methods: tuple[tuple[str, Bayes], ...]  # with their names
    level: float

    memory_factor = 64
    needs_scheme = False

    def cost(self, sample: Sample) -> int:
        _, method = self.methods[0]
        return 2**10 if sample.scheme is None and method.objective == "likelihood" else 2**13

    def __call__(self, sample: Sample, known: Params, stream: Stream) -> dict[str, Findings]:
        names, methods = zip(*self.methods, strict=True)
        estimates, intervals = summarise(
            methods, self.quantities, self.intervals, self.level, sample, known["loc"]
        )
        ends = {kind: Ends(low, high, 0.0) for kind, (low, high) in intervals.items()}
        return {name: Findings(values, ends) for name, values in zip(names, estimates, strict=True)}


def summarise(
    methods: Sequence[Bayes],
    quantities: Quantities,
    kinds: tuple[str, ...],
    level: float,
    sample: Sample,
    loc: Array,
) -> tuple[list[Array], dict[str, Array]]:
    """Returns one sample's estimates by each method, and (low, high) for each kind of interval.

    The methods differ in their `LOSS_OPTIONS` alone. All values are nan if their posterior fails.
    """
    objective, prior = methods[0].objective, priors.from_text(methods[0].prior)
    integral = integrate(objective, 0, sample, loc, prior)
    transport = tabulate(integral)
    scores = marginals.central_scores((1 - level) / 2)
    central = marginals.quantiles(quantities, transport, scores)[0].T
    points, ends = {"median": central[1]}, {"equal-tailed": central[::2]}
    if "hpd" in kinds or any(method.estimate == "mode" for method in methods):
        curves = marginals.quantiles(quantities, transport, SCORES)[1]
        ends["hpd"] = marginals.for_each(QuantileCurve.shortest, curves, level).T
        points["mode"] = marginals.for_each(QuantileCurve.mode, curves)

    def by_quadrature(moment: Moment) -> Array:
        found = expectations.expectation(quantities, integral, moment)
        return jnp.where(found.error <= _TOLERANCE, found.estimate, jnp.nan)

    def by_lindley(moment: Moment) -> Array:
        values = lindley(objective, quantities, sample, loc, prior, moment)
        return expectations.limit(quantities, integral, moment).or_else(values)

    estimates = {method: points[method.estimate] for method in methods if not method.moment}
    for approximate, estimate in ((False, by_quadrature), (True, by_lindley)):
        # As one batch of moments, so that the code does not grow with the number of losses.
        if losses := [each for each in methods if each.moment and each.lindley == approximate]:
            batch = Moment(*np.array([each.moment for each in losses]).T)
            estimates |= zip(losses, jax.vmap(estimate)(batch), strict=True)
    ok = (integral.outcome == Outcome.OK) & (integral.grid.error <= _TOLERANCE)
    found = [estimates[method] for method in methods], {kind: ends[kind] for kind in kinds}
    return pytrees.nan_unless(ok, found)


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
    sample = example_sample(cell.scheme, cell.n)
    try:
        estimator, given = _estimator(design, entry, cell)
        check_applies(estimator, sample)
    except DataError as error:
        raise DoesNotApply(str(error).removesuffix(" Use 'mle'.")) from None
    model = estimator.model
    if confounded(model.family, model.names):
        raise DataError(f"Nothing can be estimated: {unidentified(model)}.")
    check_untraced("A number that a method closes over", entry.method.inspect(model, sample))
    if model not in shared:
        shared[model] = _quantities_for(design, cell, model)

    bayes = isinstance(entry.method, Bayes)
    asked = [name for name in design.intervals if name == "auto" or (name in CREDIBLE) == bayes]
    intervals: list[str] = []
    omissions = []
    if design.intervals and not asked:
        omissions.append("Credible intervals go with the method bayes, and the others do not.")
    if isinstance(entry.method, Bayes):
        kinds = tuple(dict.fromkeys(CREDIBLE[0] if name == "auto" else name for name in asked))
        alone = ((entry.name, entry.method),)
        credible = BayesProcedure(entry.name, shared[model], kinds, alone, design.confidence_level)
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
    settings = design.confidence_level, design.n_resamples, design.transform == "auto"
    at = tuple(row_labels(design.at or {}))
    procedure = FitProcedure(
        entry.name, shared[model], tuple(dict.fromkeys(intervals)), estimator, *settings, at=at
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


def _estimator(design: StudyDesign, entry: MethodEntry, cell: Cell) -> tuple[Estimator, Given]:
    family, regressors = family_of(entry.family or design.family), cell.regressors
    loc = family.support.origin(cell.scenario.origin) if entry.loc is None else entry.loc
    arguments = entry.method, family, loc, entry.min_loc, entry.fixed
    predictor: Predictor = CONSTANT
    matrix = None
    if regressors:
        coded = regressors.coded(family)
        predictor, matrix = coded.predictor, coded.matrix(regressors.covariates)
    estimator, known = choose(*arguments, cell.scheme, predictor)
    if isinstance(cell.scheme, Exponential) and not regressors:
        with suppress(DataError):  # the rate is estimated too, wherever `fit` could do so
            estimator, known = choose(*arguments, FittedRate())
    if cell.scenario.family.support.least < family.support.least:
        _check_floor(cell, family, entry.min_loc if entry.loc == "free" else entry.loc)
    return estimator, Given(known, matrix)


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


@functools.lru_cache(maxsize=128)
def example_sample(scheme: Scheme | None, n: int) -> Sample:
    """Returns a sample with the columns that the scheme draws. It takes no memory."""
    draw = functools.partial(draw_one, example_dist(InverseWeibull), scheme, size=n)
    with eagerly(True):
        shapes = jax.eval_shape(draw, Stream.from_seed(0))
    return jax.tree.map(lambda each: np.broadcast_to(np.ones((), each.dtype), each.shape), shapes)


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
