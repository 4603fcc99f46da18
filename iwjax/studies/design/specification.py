"""`StudyDesign`: the keys of a study, checked before any work starts, and the cells they span."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from iwjax.data.formulas import Covariates
from iwjax.data.measurement import MeasurementError
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.distributions.parameters import time_unit
from iwjax.engine import devices
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Seed, eagerly
from iwjax.errors import DataError, check_choice, check_count, check_probability
from iwjax.estimators.methods.method import Method
from iwjax.inference.bayes.marginals import CREDIBLE
from iwjax.inference.bootstrap import MAX_RESAMPLES
from iwjax.inference.intervals.interval_methods import METHODS
from iwjax.models.registry import Family, family_of
from iwjax.sampling.defined import DefinedScheme
from iwjax.sampling.drawing import example_sample
from iwjax.sampling.scheme import Scheme
from iwjax.studies.design import scenarios
from iwjax.studies.design.keys import (
    POWER,
    Derived,
    check_distinct,
    check_keys,
    each,
    inside,
    map_entries,
    read_derived,
    shallow,
)
from iwjax.studies.design.methods import MethodEntry, read_methods
from iwjax.studies.design.regressors import Columns, Regressors, StoredErrors, read_regressors
from iwjax.studies.design.scenarios import DEFAULT_FAMILY, Scenario, scheme_label

T = TypeVar("T")
OneOrMore: TypeAlias = T | Sequence[T]
Table = Mapping[str, object]  # as a study file gives it


class Cell(NamedTuple):
    scenario: Scenario
    scheme: Scheme | None
    n: int
    regressors: Regressors | None

    @property
    def dist(self) -> Distribution:
        """The distribution to draw from, with a member for each row of any covariates."""
        return self._dist_at(self.regressors.covariates if self.regressors else None)

    @property
    def measured(self) -> Distribution:
        """The distribution that gives the derived quantities their true values."""
        return self._dist_at(self.regressors.at if self.regressors else None)

    @property
    def unit(self) -> float:
        """A time of the order of its lifetimes."""
        with eagerly(True):
            return float(np.median(time_unit(self.dist)))

    @property
    def example(self) -> Sample:
        """A sample with the columns that it draws."""
        return example_sample(self.scheme, self.n, self.scenario.family)

    def _dist_at(self, rows: Columns | None) -> Distribution:
        if not self.regressors or not rows:
            return self.scenario.dist
        return self.regressors.members(self.scenario.family, self.scenario.parameters, rows)

    def __str__(self) -> str:
        return f"{self.scenario} with n = {self.n} and censoring {scheme_label(self.scheme)}"


@dataclass(frozen=True, init=False, eq=False)
class StudyDesign:
    """The arguments of `Study`, which documents them, each in one checked form."""

    replicates: int
    truth: tuple[Scenario, ...]
    n: tuple[int, ...] | None
    seed: int
    censoring: tuple[Scheme | None, ...]
    methods: tuple[MethodEntry, ...]
    family: Family
    covariates: Columns | None
    formulas: dict[str, str] | None
    measurement_error: StoredErrors | None
    of: dict[str, Derived]
    at: Columns | None
    intervals: tuple[str, ...]
    confidence_level: float | tuple[float, ...]  # a tuple only if there are several
    n_resamples: int
    transform: str
    keep_estimates: bool
    block_size: int | None

    def __init__(
        self,
        *,
        replicates: int,
        truth: OneOrMore[Distribution | Table | Scenario],
        n: OneOrMore[int] | np.ndarray | None = None,
        seed: Seed = 0,
        censoring: OneOrMore[Scheme | str | Table | None] = None,
        methods: OneOrMore[Method | str | Table | MethodEntry] = "mle",
        family: Family = DEFAULT_FAMILY,
        covariates: Covariates | None = None,
        formulas: Mapping[str, str] | None = None,
        measurement_error: MeasurementError | None = None,
        of: Mapping[str, Derived | str] | Derived | OneOrMore[str] | None = None,
        at: Covariates | None = None,
        intervals: OneOrMore[str] = (),
        confidence_level: OneOrMore[float] = 0.95,
        n_resamples: int = 999,
        transform: str = "auto",
        keep_estimates: bool = False,
        block_size: int | None = None,
    ) -> None:
        with devices.on_the_cpu(), shallow("The study"):
            if not isinstance(keep_estimates, bool):
                raise DataError(f"keep_estimates must be true or false, not {keep_estimates!r}.")
            regressors = read_regressors(covariates, formulas, at, measurement_error)
            entries = read_methods(methods)
            if regressors:
                regressors.check(family_of(entries[0].family or family))
            vars(self).update(
                covariates=regressors and regressors.covariates,
                formulas=regressors and regressors.formulas,
                measurement_error=regressors and regressors.errors,
                at=regressors and regressors.at,
                keep_estimates=keep_estimates,
                family=scenarios.read_family(family),
                transform=check_choice("transform", transform, ("auto", "none")),
                replicates=check_count("replicates", replicates),
                truth=each(
                    "truth", truth, lambda given: scenarios.read_scenario(given, regressors, family)
                ),
                n=None if n is None else scenarios.read_sizes(n),
                seed=_whole_seed(seed),
                censoring=scenarios.read_schemes(censoring),
                methods=entries,
                of=read_derived(of),
                intervals=each("intervals", intervals, _read_interval, empty=True),
                confidence_level=_read_levels(confidence_level),
                n_resamples=check_count("n_resamples", n_resamples, 1, MAX_RESAMPLES),
                block_size=None if block_size is None else check_count("block_size", block_size),
            )
            _check_together(self)
            if regressors:
                _check_regression(self, regressors)


def check_design_keys(keys: Table) -> None:
    known = (field.name for field in dataclasses.fields(StudyDesign))
    check_keys(keys, known, required=("replicates", "truth"))


def regressors_of(design: StudyDesign) -> Regressors | None:
    if not design.covariates or not design.formulas:
        return None
    return Regressors(design.covariates, design.formulas, design.at, design.measurement_error)


def sizes_of(design: StudyDesign, scenario: Scenario) -> tuple[int, ...]:
    if sizes := scenario.n or design.n:
        return sizes
    if regressors := regressors_of(design):
        return (regressors.rows,)
    raise DataError("The key 'n' is missing. Give it for the study or for each truth.")


def schemes_of(design: StudyDesign, scenario: Scenario) -> tuple[Scheme | None, ...]:
    return scenario.censoring or design.censoring


def levels_of(design: StudyDesign) -> tuple[float, ...]:
    levels = design.confidence_level
    return levels if isinstance(levels, tuple) else (levels,)


def cells(design: StudyDesign) -> Iterator[Cell]:
    """Yields the cells, in the order that numbers them in a folder."""
    regressors = regressors_of(design)
    for scenario in design.truth:
        for scheme in schemes_of(design, scenario):
            for n in sizes_of(design, scenario):
                yield Cell(scenario, scheme, n, regressors)


def _check_together(design: StudyDesign) -> None:
    """Refuses keys that are each valid, but not in this combination."""
    regresses = design.formulas is not None
    map_entries("methods", design.methods, lambda entry: entry.check(design.family, regresses))
    has_errors = design.measurement_error is not None
    map_entries("methods", design.methods, lambda entry: entry.check_correction(has_errors))
    names = (repr(entry.name) for entry in design.methods)
    check_distinct("methods", names, " Give each a name of its own.")
    check_distinct("intervals", map(repr, design.intervals))
    map_entries("truth", design.truth, lambda scenario: _check_sizes(design, scenario))
    own = any(isinstance(cell.scheme, DefinedScheme) for cell in cells(design))
    advice = " Give each scheme of your own a name of its own." * own
    check_distinct("The study", map(str, cells(design)), advice)
    for cell in cells(design):
        # An uncensored test would wait for ever, and its samples would hold infinite times.
        if not cell.scheme and cell.scenario.family.may_never_fail and np.any(cell.dist.sf(np.inf)):
            raise DataError(
                f"Some units of {cell.scenario} never fail, so its test must be censored, as by "
                'censoring = "type-i(10)".'
            )
    for family in _fitted_families(design) if POWER in design.of.values() else ():
        if lacking := [name for name in ("shape", "scale") if name not in family.parameters]:
            raise DataError(
                f"of: power is scale^shape, and the {family.name} family has no {lacking[0]}."
            )
    families = {*_fitted_families(design), *(scenario.family for scenario in design.truth)}
    check_distinct("The study", (f"a family called {each.name!r}" for each in families))


def _check_regression(design: StudyDesign, regressors: Regressors) -> None:
    if design.of and not design.at:
        raise DataError(
            "The key 'at' is missing. A regression has a distribution for each value of the "
            "covariates: say where to take the quantities in of, as in at = { temp = 130 }."
        )
    if design.at and not design.of:
        raise DataError('at needs quantities to take there, as in of = { b10 = "ppf(0.1)" }.')
    unknowns = max(
        len(each.parameters) + regressors.coded(each).predictor.columns
        for each in _fitted_families(design)
    )
    for n in (cell.n for cell in cells(design)):
        if n % regressors.rows:
            raise DataError(
                f"n = {n} is not a multiple of the {regressors.rows} rows of the covariates, which "
                "are repeated whole."
            )
        if n < unknowns:
            raise DataError(f"n = {n} units cannot fix {unknowns} parameters. Give a larger n.")


def _fitted_families(design: StudyDesign) -> list[type[Distribution]]:
    return [family_of(entry.family or design.family) for entry in design.methods]


def _check_sizes(design: StudyDesign, scenario: Scenario) -> None:
    sizes, regressors = sizes_of(design, scenario), regressors_of(design)
    with inside("censoring"):
        for scheme in filter(None, schemes_of(design, scenario)):
            if regressors:
                scheme.check_takes_covariates()
            for n in sizes:
                scheme.check_truth(Cell(scenario, scheme, n, regressors).dist, n)


def _read_interval(name: object) -> str:
    return check_choice("interval method", name, ("auto", *METHODS, *CREDIBLE))


def _read_levels(given: object) -> float | tuple[float, ...]:
    if not isinstance(given, list | tuple) and not getattr(given, "ndim", 0):
        return check_probability("confidence_level", given)
    levels = each("confidence_level", given, lambda level: check_probability("A level", level))
    check_distinct("confidence_level", levels)
    return levels if len(levels) > 1 else levels[0]


def _whole_seed(seed: Seed) -> int:
    if isinstance(seed, list | tuple):
        raise DataError(f"seed must be a whole number, not {seed!r}.")
    stream = Stream.from_seed(seed)
    return int(stream.high) << 32 | int(stream.low)
