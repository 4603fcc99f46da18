"""A fit with what is asked of it, and the answers: for `iwjax fit` and for a report alike."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, SupportsFloat, TypedDict, cast

import jax
import numpy as np

from iwjax.data.failure_modes import UNKNOWN_CODE
from iwjax.data.formulas import column
from iwjax.data.observations import design_of
from iwjax.data.rounding import Resolution
from iwjax.distributions import Distribution
from iwjax.distributions.composite.mixture import Mixture
from iwjax.distributions.labels import Label
from iwjax.distributions.parameters import remarks
from iwjax.engine.precision import Array, Seed
from iwjax.errors import collecting_warnings
from iwjax.estimators import fitting
from iwjax.estimators.estimate import Status
from iwjax.estimators.regressing import regress
from iwjax.estimators.results.digits import Row
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.results.regression_fit import (
    RegressionFit,
    columns_of,
    errors_of,
    formulas_of,
)
from iwjax.estimators.results.summary import boundary_line
from iwjax.inference.extrapolation import Extent, extents
from iwjax.inference.intervals.confint import Intervals, confint
from iwjax.inference.quantities import delta_method
from iwjax.models.components import failures_by_cause, family_for
from iwjax.models.registry import family_of
from iwjax.report import vocabulary
from iwjax.report.vocabulary import Condition, Derived, Questions, Spelling, Vocabulary

if TYPE_CHECKING:
    from iwjax.inference.bayes.posterior import Posterior
    from iwjax.inference.hypotheses.comparison import Comparison

Place = int | tuple[()]  # a sample's index in arrays of the batch's shape

_MANY_GROUPS = 50


class ComponentRecord(TypedDict, total=False):
    """The JSON object for one cause, or one component of a mixture."""

    label: Label
    family: str
    failures: float  # of a recorded cause
    weight: float  # in a mixture


class CountRecord(TypedDict):
    """The JSON object for one sample's failures within one horizon."""

    horizon: float
    running: float
    expected: float
    low: float
    high: float
    level: float


class Record(TypedDict, total=False):
    """The JSON object for one sample, or for one prediction. What is `nan` here is null there."""

    group: str
    n: float
    events: float
    family: str
    method: str
    prior: str
    status: str
    message: str | None
    params: dict[str, float]
    fixed: dict[str, float]
    stderr: dict[str, float]
    stderr_method: str
    derived: dict[str, float]
    derived_stderr: dict[str, float]
    beyond_data: list[str]
    notes: list[str]
    mean: dict[str, float]
    components: list[ComponentRecord]
    unknown_causes: float
    loglik: float
    aic: float
    bic: float
    censoring: str
    interval_method: str | None
    intervals: dict[str, list[float]]
    level: float
    alternative: str
    resamples: int | None
    failed_resamples: int
    resampling: str | None
    formulas: dict[str, str]
    clusters: int | None
    measurement_error: dict[str, float]
    forecasts: list[CountRecord]
    predictions: list["Record"]
    at: Condition
    outside_range: dict[str, list[float]]  # the tested range of each covariate that `at` leaves


@dataclass(frozen=True)
class Answer:
    """One sample's result.

    Attributes:
        record: What `--json` prints.
        rows: The numbers of each parameter and derived quantity, by name. A one-sided interval
            has only its bound among the ends.
        extent: The times that the sample covers.
        boundary: What to say of an estimate that rests on a bound.
        longest: The longest return period that the sample bears out.
        predicted: For each of the record's predictions, its quantities' numbers by name.
    """

    record: Record
    rows: dict[str, Row]
    extent: Extent
    boundary: str | None = None
    longest: float = math.inf
    words: Vocabulary = vocabulary.LIFETIMES
    predicted: Sequence[dict[str, Row]] = ()

    @property
    def ok(self) -> bool:
        return self.record["status"] in ("ok", "boundary")

    @property
    def span(self) -> str:
        """Returns what the data cover, to follow "the data, which"."""
        return self.words.span(self.extent, self.record["n"])

    @property
    def remarks(self) -> list[str]:
        """Returns what to say of a boundary, and of why a quantity is infinite."""
        return [*filter(None, [self.boundary]), *self.record.get("notes", ())]

    @property
    def bound(self) -> str | None:
        """Returns "lower" or "upper" if the intervals are one-sided."""
        side, *other = vocabulary.SIDES[self.record.get("alternative", "two-sided")].values()
        return None if other else side


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """A fit, with the options of `Fit.report`.

    Attributes:
        quantities: What to give beside the parameters; for a regression, at each condition of `at`.
        horizons: The further times within which to forecast failures.
        groups: The names of a batch's samples.
        label: The name of the values, for axes.
        resamples: The number that was asked for, or None for the usual numbers.
        thrifty: Whether the usual number for intervals is lower for many groups and for maxima.
        rivals: The families to compare, or None for the usual ones.
        spelt: How advice writes an option.
        comparison: The rivals' fits and tests, if they are under way.
    """

    fit: Fit
    quantities: Mapping[str, Derived]
    at: Sequence[Condition] = ()
    horizons: Sequence[float] = ()
    groups: Sequence[str] | None = None
    label: str = "value"
    ci: str = "auto"
    level: float = 0.95
    alternative: str = "two-sided"
    resamples: int | None = None
    thrifty: bool = True
    resolution: Resolution = "auto"
    seed: Seed = 0
    rivals: Sequence[type[Distribution]] | None = None
    spelt: Spelling = vocabulary.as_argument
    comparison: "Future[Comparison] | None" = None

    @property
    def family(self) -> type[Distribution]:
        return family_in(self.fit)

    @property
    def words(self) -> Vocabulary:
        return vocabulary.words_for(self.family)

    @property
    def questions(self) -> Questions:
        return self.words.questions(self.quantities.values())

    @property
    def regressed(self) -> bool:
        """Returns whether the fit came of `regress`, which it may have done with no covariates."""
        return formulas_of(self.fit) is not None

    @property
    def regression(self) -> RegressionFit:
        """Returns the fit of an analysis that is `regressed`."""
        return cast(RegressionFit, self.fit)

    @property
    def clusters(self) -> Array | None:
        """Returns each unit's cluster, numbered from 0, if there are clusters."""
        return design_of(estimation_of(self.fit).data).cluster if self.regressed else None

    @cached_property
    def covariates(self) -> dict[str, np.ndarray]:
        """Returns the covariates of the units that have a weight: numbers, or levels as objects."""
        if not self.regressed:
            return {}
        used, columns = np.asarray(self.fit.data.weights) > 0, columns_of(self.regression)
        return {k: np.broadcast_to(column(columns, k), used.shape)[used] for k in columns}

    @property
    def shift(self) -> float | None:
        """Returns the known value that times are measured from, or None if there is no one such."""
        shifts = np.unique(self.family.support.origin(self._loc))
        is_estimated = "loc" in self.fit.params.keys() - set(self.family.parameters)
        return None if is_estimated or len(shifts) > 1 else float(shifts[0])

    def with_usual(self) -> "Analysis":
        """Returns the analysis with all that a report gives unasked.

        A regression with no conditions gets the rows with the least and the greatest value of a
        covariate: a number, if there is one.
        """
        asked, usual = dict(self.quantities), self.words.usual
        is_dear = self.regressed or bool(self.fit.data.causes)
        names = self.words.rivals(is_dear, bool(self.groups))
        given = map(family_of, names) if self.rivals is None else self.rivals
        rivals = list(dict.fromkeys(family_for(each, self.fit.data) for each in given))
        if self.regressed:
            asked = vocabulary.named(self.words.usual_at) | asked
            at = self.at or _ends_of(self.covariates)
            return replace(self, rivals=rivals, quantities=asked, at=at)
        if self.groups:
            usual = [each for each in usual if each in self.questions.stated]
        alike = [*usual, *(each for each in asked.values() if each.kind == usual[0].kind)]
        alike.sort(key=lambda each: each.argument)
        return replace(self, rivals=rivals, quantities=vocabulary.named(alike) | asked)

    def refit(self, family: type[Distribution] | str) -> RegressionFit:
        """Returns the regression with another family. It repeats no warning about the data."""
        fit = self.regression
        with collecting_warnings():
            given: dict = {"cluster": self.clusters, "measurement_error": errors_of(fit) or None}
            return regress(fit.data, columns_of(fit), family=family, **given, **fit.formulas)

    @cached_property
    def intervals(self) -> Intervals | None:
        """Returns the intervals of the parameters and of every quantity, from one search."""
        if self.ci == "none":
            return None
        # Resamples are dear for many groups, and where the support moves with the parameters. With
        # components, every quantile in each of them is a root.
        dear = len(self.groups or ()) > _MANY_GROUPS or "loc" in self.family.parameters
        usual = 999 if (dear and self.thrifty) or self.family.stems else 9999
        options = self.ci, self.level, usual if self.resamples is None else self.resamples
        of, at = self.quantities, self._new
        return confint(self.fit, *options, self.seed, of=of, at=at, alternative=self.alternative)

    @cached_property
    def answers(self) -> list[Answer]:
        """Returns an answer for the one sample, or for each group."""
        fit, intervals, words = self.fit, self.intervals, self.words
        own = {} if self.regressed else self.quantities  # a regression's are in its predictions
        n, events, status = fit.data.n, fit.data.events, np.asarray(fit.status)
        params, stderr = fit.params, fit.stderr
        criteria = {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic}

        def answer(at: Place, extent: Extent, longest: float) -> Answer:
            ending = Status(int(status[at]))
            ok = ending in (Status.OK, Status.BOUNDARY)
            record = _heading(self.groups, at, n, events) | {
                "family": fit.family,
                "method": fit.method,
                "status": ending.name.lower(),
                "message": None if ok else str(fitting.failure(fit[at])),
                "params": _picked(params, at),
                "fixed": _picked(fit.fixed, at),
                "stderr": _picked(stderr, at),
                "stderr_method": fit.stderr_method,
            }
            record |= self._derived(own, at, extent, longest)
            record |= cast(Record, _picked(criteria, at))
            record |= self._makeup(at)
            if math.inf in record["derived"].values():
                record["notes"] = remarks((fit[at] if self.groups else fit).dist)
            if fit.data.scheme:
                record["censoring"] = fit.data.scheme.text
            record["interval_method"] = intervals.method if intervals else None
            record["intervals"] = self._ends((*params, *own), at)
            if intervals:
                record |= {
                    "level": intervals.confidence_level,
                    "alternative": self.alternative,
                    "resamples": intervals.n_resamples,
                    "failed_resamples": int(intervals.failed[at]),
                    "resampling": intervals.resampling,
                }
            rows = self._rows(record["params"], record["stderr"], record["intervals"])
            rows |= self._rows(record["derived"], record["derived_stderr"], record["intervals"])
            bounded = ending is Status.BOUNDARY
            boundary = boundary_line(fit[at] if self.groups else fit) if bounded else None
            found = Answer(record, rows, extent, boundary, longest, words)
            return self._with_predictions(found) if self.regressed else found

        reach = extents(fit.data, self.family.support.floor(self._loc))
        return list(map(answer, _places(self.groups), reach, words.longest_periods(fit.data)))

    def at_condition(self, at: Condition) -> Distribution:
        """Returns a regression's distribution at one condition."""
        return jax.tree.map(np.squeeze, self.regression.predict(vocabulary.as_columns([at])))

    def _makeup(self, at: Place) -> Record:
        """Returns a record's keys on the causes or components of one sample, if there are any."""
        if not (parts := vocabulary.parts_of(self.family)):
            return {}
        found = [ComponentRecord(label=k, family=each.name) for k, each in parts.items()]
        one, said = self.fit[at] if self.groups else self.fit, Record(components=found)
        if self.family.causes and one.data.causes:
            for each, n in zip(
                found, failures_by_cause(self.family, one.data).values(), strict=True
            ):
                each["failures"] = count(n)
            said["unknown_causes"] = count(one.data.total(1.0 * (one.data.cause == UNKNOWN_CODE)))
        elif not self.family.causes:  # where weights have a formula, these are the units' means
            for each, weight in zip(found, cast(Mixture, one.dist).weights.values(), strict=True):
                each["weight"] = float(one.data.total(weight + 0 * one.data.weights) / one.data.n)
        return said

    @property
    def _loc(self) -> Array:
        return np.asarray((estimation_of(self.fit).known | self.fit.params)["loc"])

    @property
    def _new(self) -> dict[str, list[float | str]] | None:
        return vocabulary.as_columns(self.at) if self.at else None

    @cached_property
    def _delta(self) -> tuple[dict[str, Array], dict[str, Array]]:
        return delta_method(self.fit, self.quantities, self._new)

    def _derived(
        self, asked: Mapping[str, Derived], at: Place, extent: Extent, longest: float
    ) -> Record:
        """Returns a record's keys on the quantities of one sample, or at one condition."""
        values, errors = (_picked({k: each[k] for k in asked}, at) for each in self._delta)
        errors |= {name: math.nan for name, x in values.items() if math.isinf(x)}
        far = [name for name, each in asked.items() if each.is_far(values[name], extent, longest)]
        return {"derived": values, "derived_stderr": errors, "beyond_data": far}

    def _ends(self, names: Iterable[str], at: Place) -> dict[str, list[float]]:
        found = self.intervals
        return {name: [float(end[at]) for end in found[name]] for name in names} if found else {}

    def _rows(
        self, values: dict[str, float], errors: dict[str, float], ends: dict[str, list[float]]
    ) -> dict[str, Row]:
        sides = vocabulary.SIDES[self.alternative] if ends else ()
        return {k: Row(x, errors[k], [ends[k][i] for i in sides]) for k, x in values.items()}

    def _with_predictions(self, found: Answer) -> Answer:
        numbers = {k: x for k, x in self.covariates.items() if x.dtype != object}
        ranges = {k: [float(x.min()), float(x.max())] for k, x in numbers.items()}
        record = found.record | {
            "formulas": self.fit.formulas,
            "clusters": None if self.clusters is None else int(self.clusters.max()) + 1,
            "measurement_error": {k: row[k] ** 0.5 for k, row in errors_of(self.fit).items()},
            "predictions": [],
        }
        rows = []
        for index, at in enumerate(self.at):
            dist = self.at_condition(at)
            outside = {k: x for k, x in ranges.items() if not x[0] <= float(at[k]) <= x[1]}
            each: Record = {
                "at": at,
                "outside_range": outside,
                "params": {k: float(getattr(dist, k)) for k in dist.parameters},
                **self._derived(self.quantities, index, found.extent, found.longest),
                "intervals": self._ends(self.quantities, index),
            }
            record["predictions"].append(each)
            rows.append(self._rows(each["derived"], each["derived_stderr"], each["intervals"]))
            if math.inf in each["derived"].values():
                where = f"At {vocabulary.label(at)}: " if at else ""
                record.setdefault("notes", []).extend(where + said for said in remarks(dist))
        return replace(found, record=record, predicted=rows)


def of_posterior(
    post: "Posterior",
    prior: str,
    loc: float,
    derived: Mapping[str, Derived],
    groups: Sequence[str] | None,
    kind: str | None,
    level: float,
) -> list[Answer]:
    """Returns answers like any fit's, with intervals of this `kind`. The estimates are medians."""
    # An interval sets the digits of its row even where it is not shown.
    intervals = post.interval(level, kind) if kind else post.interval()
    n, events = post.data.n, post.data.events
    status, message = np.asarray(post.status), np.asarray(post.message)

    def answer(at: Place, extent: Extent) -> Answer:
        ending = Status(int(status[at]))
        medians, means = _picked(post.median, at), _picked(post.mean, at)
        ends = {name: [float(end[at]) for end in each] for name, each in intervals.items()}
        record = _heading(groups, at, n, events) | {
            "family": vocabulary.DEFAULT_FAMILY,
            "method": "bayes",
            "prior": prior,
            "status": ending.name.lower(),
            "message": f"No estimate: {message[at]}." if ending else None,
            "params": {name: medians[name] for name in ("shape", "scale")},
            "stderr": {"shape": math.nan, "scale": math.nan},
            "derived": {name: medians[name] for name in derived},
            "derived_stderr": dict.fromkeys(derived, math.nan),
            "beyond_data": [k for k, q in derived.items() if q.is_far(medians[k], extent)],
            "mean": means,
            "loglik": math.nan,
            "aic": math.nan,
            "bic": math.nan,
            "interval_method": kind,
            "intervals": ends if kind else {},
        }
        if kind:
            record["level"] = level
        rows = {k: Row(median, ends=ends[k], others=[means[k]]) for k, median in medians.items()}
        return Answer(record, rows, extent)

    return list(map(answer, _places(groups), extents(post.data, loc)))


def family_in(fit: Fit) -> type[Distribution]:
    """Returns the fit's family itself. The name of a user's family cannot be looked up."""
    return estimation_of(fit).model.family


def count(value: SupportsFloat) -> int | float:
    """Returns a number of units, as an int unless the weights were fractions."""
    number = float(value)
    return int(number) if number.is_integer() else number


def _places(groups: Sequence[str] | None) -> Sequence[Place]:
    return range(len(groups)) if groups else [()]


def _heading(groups: Sequence[str] | None, at: Place, n: Array, events: Array) -> Record:
    """Returns what a record begins with: the sample's group, if it has one, and its size."""
    group: Record = {"group": groups[at]} if groups and isinstance(at, int) else {}
    return group | {"n": count(n[at]), "events": count(events[at])}


def _picked(arrays: Mapping[str, Array], at: Place) -> dict[str, float]:
    return {name: float(array[at]) for name, array in arrays.items()}


def _ends_of(covariates: Mapping[str, np.ndarray]) -> list[Condition]:
    if not covariates:
        return [{}]
    along = min(covariates.values(), key=lambda values: values.dtype == object)
    rows = dict.fromkeys([int(along.argmin()), int(along.argmax())])
    return [{name: values.item(row) for name, values in covariates.items()} for row in rows]
