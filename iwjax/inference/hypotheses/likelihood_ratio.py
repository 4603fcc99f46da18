"""The likelihood-ratio test of two nested fits, calibrated by resampling from the smaller."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import jax
import numpy as np
from jax.scipy.special import gammaincc

from iwjax.data.observations import design_of, design_or_none, records_causes, with_design
from iwjax.data.sample import Sample
from iwjax.distributions import FAMILIES, Distribution
from iwjax.engine import devices, progress, pytrees
from iwjax.engine.batch.batching import map_elements, rows_of
from iwjax.engine.batch.gathering import summary
from iwjax.engine.batch.stages import Stage
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Seed, is_traced, namespace
from iwjax.errors import DataError, check_count, warn
from iwjax.estimators.estimate import Estimate, Outcome
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.fitting import fit_quietly
from iwjax.estimators.methods.likelihoods import MaximumLikelihood
from iwjax.estimators.replicates import Replicates
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of, on_devices
from iwjax.estimators.results.regression_fit import warn_of_selection
from iwjax.inference.bootstrap import MAX_RESAMPLES, calibrated_pvalue, check_kept, report_failures
from iwjax.inference.intervals.interval_choice import why_no_ratios
from iwjax.models.model import Model
from iwjax.models.nesting import Embedding, embeddings, plain_count, special_cases_of
from iwjax.sampling.conditional import rows_at, units_of
from iwjax.sampling.multinomial_cells import Places
from iwjax.sampling.resampling import Resampling

_MAX_KEPT = 10**9
_NO_LAW = "the chi-squared law does not apply to a further component"
_BINS = 64
_MOST_CHECKED = 64  # designs of a batch


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest:
    """The result of `lr_test`. Arrays have the batch's shape, and are `nan` where a fit failed.

    Attributes:
        statistic: Twice the gain in log-likelihood.
        null_distribution: The resamples' statistics, along the last axis; `nan` with no estimate.
        df: How many more parameters the larger model has.
        resampling: How the resamples were drawn, in words; None if there are none.
    """

    statistic: Array
    null_distribution: Array
    df: int
    resampling: str | None
    _adds_component: bool = False

    @property
    def n_resamples(self) -> int:
        """Returns the number of resamples of each sample."""
        return self.null_distribution.shape[-1]

    @property
    def failed(self) -> Array:
        """Returns how many resamples of each sample have no estimate. None is redrawn."""
        return namespace(self).isnan(self.null_distribution).sum(-1)

    @property
    def pvalue(self) -> Array:
        """Returns the calibrated p-value: the one to report. It is `nan` with no resamples."""
        return calibrated_pvalue(self.statistic, self.null_distribution)

    @property
    def pvalue_asymptotic(self) -> Array:
        """Returns the p-value by the chi-squared law, which is too small in small samples.

        It is too large if the smaller model lies on a bound of the larger, such as `cure` = 0.
        If the larger model has more components, that law does not apply and this is `nan`.
        """
        if self._adds_component:
            return np.nan * self.statistic
        return map_elements(gammaincc, self.df / 2, self.statistic / 2)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.statistic):
            return f"LikelihoodRatioTest(batch_shape={np.shape(self.statistic)}, df={self.df})"
        by_law = f"by the chi-squared law {self.pvalue_asymptotic:.4g}"
        lines = [
            f"likelihood ratio statistic {self.statistic:.4g}, df = {self.df}",
            f"p-value {self.pvalue:.4g}; {_NO_LAW if self._adds_component else by_law}",
        ]
        if self.resampling:
            lines += [f"{self.n_resamples:,} resamples ({self.resampling}); failed: {self.failed}"]
        return "\n".join(lines)


pytrees.register(LikelihoodRatioTest, static=("df", "resampling", "_adds_component"))


@progress.announced("Testing the smaller model")
def lr_test(
    smaller: Fit,
    larger: Fit,
    n_resamples: int = 999,
    seed: Seed = 0,
    *,
    device: devices.Choice = None,
) -> LikelihoodRatioTest:
    """Tests whether a model fits better than a special case of it does.

    Resamples are drawn from the smaller fit, with the data's design, and both models are refitted.
    If the larger model has more components, a sample or resample that cannot tell them apart, or
    that has only spikes, has the statistic 0.

    Args:
        smaller, larger: Fits of the same data by "mle", from `fit` or `regress`. The smaller model
            has fewer terms or components, a fixed parameter, or a family that is a special case of
            the other's.
        n_resamples: How many to draw of each sample. With 0 there is only the asymptotic p-value.
        seed, device: As for `bootstrap`.

    Returns:
        A `LikelihoodRatioTest`, with `statistic`, `df`, `pvalue` and `pvalue_asymptotic`.

    >>> import iwjax
    >>> x = iwjax.datasets.load("flood")
    >>> test = lr_test(iwjax.fit(x, fixed={"shape": 2}), iwjax.fit(x), 99)
    >>> print(test.df, round(test.statistic, 2), test.pvalue)
    1 13.87 0.01
    """
    null, wider = estimation_of(smaller), estimation_of(larger)
    warn_of_selection(larger)
    count = check_count("n_resamples", n_resamples, 0, MAX_RESAMPLES)
    check_kept(count, larger, _MAX_KEPT, "test the batch in parts")
    with on_devices(larger, device):
        check_nested(null, wider)
        adds = plain_count(wider.model.family) > plain_count(null.model.family)
        highest = larger.loglik
        if adds:
            wider = replace(wider, estimator=replace(wider.estimator, accepts_limit=True))
            highest = _supremum(highest, wider)
        statistic = _statistic(smaller.loglik, highest)
        if not adds:
            _warn_if_worse(smaller.loglik, larger.loglik)
        df = len(wider.model.names) - len(null.model.names)
        if not count:
            if adds:
                warn(f"There is no p-value, since {_NO_LAW}. Give n_resamples for one.")
            else:
                _warn_if_on_bound(null.model, wider.model)
            none = namespace(statistic).zeros((*larger.batch_shape, 0), statistic.dtype)
            return LikelihoodRatioTest(statistic, none, df, None, adds)
        plan = wider.plan(count).from_the_model()
        with progress.watching(count * math.prod(larger.batch_shape), "resamples"):
            streams = Stream.from_seed(seed).for_batch(larger.batch_shape, of=larger)
            drawn = _null_statistics(null, wider, plan, streams, count, adds)
        result = LikelihoodRatioTest(statistic, drawn, df, plan.description, adds)
        report_failures(smaller, result.failed, count)
    return result


def _statistic(smaller: Array, larger: Array) -> Array:
    """Returns twice the gain in log-likelihood, or 0 if the gain is within rounding of none."""
    # On a bound the two fits often coincide, and rounding must not rank such statistics.
    xp = namespace(smaller, larger)
    gain, rounding = larger - smaller, 64 * float(np.finfo(larger.dtype).eps) * (1 + xp.abs(larger))
    return xp.where(gain < rounding, 0, 2 * gain)[()]


def _supremum(loglik: Array, wider: Estimation) -> Array:
    """Returns a fit's `loglik`, or the height that it reached if a component ran to a limit."""
    runs_off = wider.estimate.outcome == Outcome.COMPONENT_RUNS_OFF.value
    if is_traced(runs_off) or summary(np.any, runs_off):
        loglik = fit_quietly(wider.estimator, wider.data, wider.known)[0].loglik
    return _unless_degenerate(loglik, wider.estimate)


def _unless_degenerate(loglik: Array, estimate: Estimate) -> Array:
    """Returns the log-likelihood, or -inf if the search found no place for a further component."""
    ended = estimate.outcome
    degenerate = (ended == Outcome.INDISTINCT.value) | (ended == Outcome.ONLY_SPIKES.value)
    return namespace(loglik, ended).where(degenerate, -np.inf, loglik)


def _warn_if_worse(smaller: Array, larger: Array) -> None:
    if is_traced((smaller, larger)):
        return
    if np.any(smaller - larger > np.finfo(larger.dtype).eps ** 0.4 * (1 + np.abs(larger))):
        warn(
            "The larger model fits worse than the smaller, so its estimate is only a local "
            "maximum. The statistic is given as 0."
        )


def _warn_if_on_bound(null: Model, wider: Model) -> None:
    values = special_cases_of(wider.family).get(null.family) or {}
    if names := [each.name for each in wider.parameters if values.get(each.name) == each.low]:
        warn(
            f"The smaller model has {names[0]} on the bound of its range, where the chi-squared "
            "p-value is too large. Give n_resamples for a calibrated one."
        )


def _null_statistics(
    null: Estimation, wider: Estimation, plan: Resampling, streams: Stream, count: int, adds: bool
) -> Array:
    fewer, more = (Replicates(each, plan, streams, count) for each in (null, wider))
    # Drawn from the smaller model with the larger one's design, on which the censoring may depend.
    both = Replicates(null, plan, streams, count, wider.estimator, like=more.data)
    drawn = both.drawn()
    own = Stage(bind(_at_design, plan), drawn, fewer.data, both.places)
    refit = more.refit(drawn)
    highest = more.of_refit(Estimation.loglik, drawn, refit)
    if adds:
        highest = Stage(_unless_degenerate, highest, refit)
    lower = fewer.of_refit(Estimation.loglik, own, fewer.refit(own))
    return both.collect(Stage(_statistic, lower, highest))


def _at_design(plan: Resampling, drawn: Sample, own: Sample, places: Places | None) -> Sample:
    """Returns the resample with the covariates of `own` in place of those it was drawn with."""
    units = units_of(own, plan.size) if places is None else rows_at(own, places.cohort)
    return with_design(drawn, design_or_none(units))


def check_nested(smaller: Estimation, larger: Estimation) -> None:
    """Raises unless the smaller fit is a special case of the larger. It trusts traced values."""
    for each in (smaller, larger):
        if reason := why_no_ratios(each.method, each.data):
            raise DataError(f"lr_test {reason}. Judge each coefficient by its interval.")
        if not each.method.maximises_likelihood:
            raise DataError(f"lr_test needs fits by 'mle', not by {each.method.name!r}.")
    ours, theirs = smaller.data.n, larger.data.n
    if not is_traced((ours, theirs)) and np.ndim(ours) == np.ndim(theirs) == 0 and ours != theirs:
        raise DataError(
            f"The fits are not nested: the first has {ours:g} units and the second {theirs:g}. "
            "Leave the same rows out of both."
        )
    if not _same_data(smaller.sample, larger.sample):
        raise DataError("The fits are not nested: their data, causes or censoring schemes differ.")
    if (few := len(smaller.model.names)) >= (many := len(larger.model.names)):
        raise DataError(
            f"The fits are not nested: the first has {few} parameters and the second {many}. Give "
            "the smaller model first."
        )
    causes = []
    for way in embeddings(smaller.model.family, larger.model.family, records_causes(larger.data)):
        cause = _why_values_differ(smaller, larger, way) or _why_columns_differ(
            smaller, larger, way
        )
        if not cause:
            return
        causes.append(cause)
    as_named = Embedding({name: name for name in smaller.model.family.parameters}, {})
    if causes:
        cause = causes[0]
    else:
        cause = (
            _why_values_differ(smaller, larger, as_named)
            or _why_families_differ(smaller, larger)
            or _why_columns_differ(smaller, larger, as_named)
        )
    if cause:
        raise DataError(f"The fits are not nested: {cause}. Compare them by AIC instead.")


def _same_data(first: Sample, second: Sample) -> bool:
    pair = first, second
    kinds = {
        (x.kind, x.weighted, x.truncated, x.scheme, x.time.shape, records_causes(x)) for x in pair
    }
    columns = (jax.tree.leaves(with_design(each, None)) for each in pair)
    return len(kinds) == 1 and all(map(_equal, *columns))


def _equal(first: Array | float, second: Array | float) -> bool:
    if first is second or is_traced((first, second)):
        return True
    return bool(np.all((first == second) | ((first != first) & (second != second))))


def _why_values_differ(smaller: Estimation, larger: Estimation, way: Embedding) -> str | None:
    """Returns a reason if the larger model fixes a value that the smaller does not share."""
    few, many = smaller.model, larger.model
    if few.sampling.parameters != many.sampling.parameters:
        return "only one of them estimates a censoring rate"
    if few.predictor.by_unit and not many.predictor.by_unit:
        return "only the first is a regression"
    known = {way.names.get(k, k): x for k, x in smaller.known.items() if k not in few.names}
    held = known | way.values
    for each in many.space.parameters:
        out_of_reach = each.role == "probability" and each.name not in many.names
        value = held.get(each.name, np.nan)
        if out_of_reach and not is_traced(value) and np.any(value == 0):
            return (
                f"no coefficients of its formula make {each.name} 0, so test that against a "
                f"constant {each.name}"
            )
    for name in dict.fromkeys((*many.family.support.known, *many.fixed)):
        if name == "loc" and "loc" in many.names:
            floors = few.space.floor(smaller.known), many.space.floor(larger.known)
            if not is_traced(floors) and np.any(floors[0] < floors[1]):
                return "the first allows a loc below the second's min_loc"
        elif name in way.idle:
            continue
        elif name not in held or not _equal(held[name], larger.known[name]):
            return f"the second holds {name} at a value that the first does not"
    return None


def _why_families_differ(smaller: Estimation, larger: Estimation) -> str | None:
    """Returns a reason unless the smaller family is within the larger under other names."""
    pair = inner, outer = smaller.model.family, larger.model.family
    if inner in special_cases_of(outer):  # under other names, so nothing may be held or regressed
        plain = not larger.model.fixed and not smaller.model.predictor.by_unit
        return None if plain else "the two families' parameters mean different things"
    own = any(FAMILIES.get(each.name) is not each for each in pair)
    if own and (is_traced(smaller) or _reproduces(outer, smaller)):
        return None
    return f"the {inner.name} family is no special case of the {outer.name}"


def _reproduces(family: type[Distribution], smaller: Estimation) -> bool:
    """Returns whether a member of `family` gives the smaller fit's probabilities to 64 bins."""
    worked = np.flatnonzero(smaller.estimate.ok)
    if not len(worked):
        return True
    dist = rows_of(smaller.estimate, smaller.data.batch_shape, int(worked[0])).dist
    dist = jax.tree.map(lambda leaf: np.asarray(leaf, float), dist)
    edges = dist.ppf(np.linspace(0, 1, _BINS + 1)) - dist.loc
    if edges[0] < 0 or np.isinf(edges[-2]):  # no bins of lifetimes
        return False
    estimator = Estimator(MaximumLikelihood(), Model(family))
    best = fit_quietly(estimator, Sample.interval(edges[:-1], edges[1:]), {"loc": np.zeros(())})[0]
    return bool(best.loglik + _BINS * np.log(_BINS) > -1e-7)


def _why_columns_differ(smaller: Estimation, larger: Estimation, way: Embedding) -> str | None:
    """Returns a reason if a column of the smaller design is not in the span of the larger."""
    for terms in (each for each in smaller.model.predictor.terms if each.varying):
        name = terms.parameter
        if (outer := way.names.get(name, "")) not in larger.model.predictor.parts:
            return f"only the first has covariates on {name}"
        ours, theirs = (
            design_of(x.data).matrix[..., x.model.predictor.parts[own]]
            for x, own in ((smaller, name), (larger, outer))
        )
        if is_traced((ours, theirs, smaller.data.weights, larger.estimate.ok)):
            continue
        for row in map(tuple, np.argwhere(np.asarray(larger.estimate.ok))[:_MOST_CHECKED]):
            kept = np.asarray(smaller.data.weights[row]) != 0
            outside = _outside(np.asarray(ours[row])[kept], np.asarray(theirs[row])[kept])
            if outside.any():
                column = terms.names[terms.varying[outside.argmax()]]
                return f"the first's column {column} is no combination of the second's"
    return None


def _outside(columns: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Returns which `columns` are no combination of a constant and the columns of `span`."""
    tolerance = np.finfo(columns.dtype).eps ** 0.35
    columns, span = (each - each.mean(0, dtype=float) for each in (columns, span))
    basis = np.linalg.qr(span)[0]
    rest = columns - basis @ (basis.T @ columns)
    return np.abs(rest).max(0) > tolerance * np.abs(columns).max(0)
