"""Families side by side on one sample: how well each fits, and what depends on the choice."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.batches import map_samples
from iwjax.data.cause_column import Modes
from iwjax.data.curve import Curve
from iwjax.data.groups import labels_of
from iwjax.data.inputs import Data, sample_to_fit
from iwjax.data.rounding import Grid, Resolution, check_resolution, grid_for
from iwjax.data.sample import Sample
from iwjax.distributions import FAMILIES, CubicHazard, Distribution, InverseWeibull
from iwjax.distributions.parameters import cautions, evaluation_cost, remarks
from iwjax.distributions.support import HALF_LINE
from iwjax.engine import devices, progress
from iwjax.engine.batch.batching import map_rows
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Numbers, Seed, as_floats
from iwjax.errors import DataError, check_count, check_probability, untraced, warn
from iwjax.estimators.choice import check_applies, choose
from iwjax.estimators.estimate import Status
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.fitting import failure
from iwjax.estimators.methods.likelihoods import MaximumLikelihood
from iwjax.estimators.replicates import Replicates, estimated_as_rival
from iwjax.estimators.results.fit import Fit, as_fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.inference.bootstrap import MAX_RESAMPLES, calibrated_pvalue
from iwjax.inference.hypotheses import ties, trials
from iwjax.inference.hypotheses.goodness import why_no_step_curve
from iwjax.inference.hypotheses.selection import tally
from iwjax.inference.hypotheses.trials import (
    FittedTails,
    StepCurve,
    Trial,
    fitted_tails,
)
from iwjax.inference.long_samples import is_long, release_memory
from iwjax.models.components import family_for
from iwjax.models.registry import Family, family_of, scheme_of
from iwjax.objectives.edf import Statistics
from iwjax.sampling.resampling import has_whole_counts
from iwjax.sampling.scheme import Scheme

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_FAMILIES = tuple(
    name for name, each in FAMILIES.items() if each is not CubicHazard and each.support is HALF_LINE
)
OWN_FAMILIES = "own_families"  # in `attrs`, for plots: the classes of those that users defined
NUMBERS = (
    *("loglik", "aic", "bic", "weight"),
    *(name + part for name in Statistics._fields for part in ("", "_pvalue")),
    *("quantile", "mrl", "selection", "selection_mcse"),
)
Families = Sequence[Family] | Family | None
_RESAMPLES_UP_TO = ((2_000, 999), (10_000, 199))  # (units, resamples); beyond that, none
_REPORTED = (0.5, 0.99)  # quantiles that a report would otherwise compile each family again for


@dataclass(eq=False)
class Candidate:
    """One family's fit, and the numbers in its row of the table."""

    fit: Fit
    numbers: dict[str, float]  # by the names in NUMBERS
    notes: list[str] = field(default_factory=list)
    trials: Trial | None = None
    quantiles: dict[float, float] = field(default_factory=dict)  # by their probabilities

    def row(self) -> dict[str, object]:
        status = Status(int(self.fit.status)).name.lower()
        params = {name: float(value) for name, value in self.fit.params.items()}
        return {**self.numbers, "params": params, "status": status, "note": "; ".join(self.notes)}


@dataclass(frozen=True)
class Comparison:
    """The candidates for one sample, and the settings that they were compared with."""

    candidates: list[Candidate]  # the best AIC first, and those that failed last
    quantile: float
    mrl_at: float
    n_resamples: int
    resolution: float  # the step that the resamples were rounded to, or 0
    notes: list[str]  # on what was left out, or is in doubt, for every family

    @property
    def settings(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "candidates"}

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        index = pd.Index([each.fit.family for each in self.candidates], name="family")
        table = pd.DataFrame([each.row() for each in self.candidates], index)
        table.attrs = {**self.settings, **self.own_families}
        return table

    @property
    def own_families(self) -> dict[str, dict[str, type[Distribution]]]:
        fitted = (type(each.fit.dist) for each in self.candidates)
        own = {family.name: family for family in fitted if family not in FAMILIES.values()}
        return {OWN_FAMILIES: own} if own else {}


@progress.announced("Comparing families")
@untraced
def compare(
    data: Data,
    families: Families = None,
    *,
    event: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    cause: Modes | None = None,
    censoring: Scheme | str | None = None,
    nan_policy: str = "raise",
    quantile: float = 0.99,
    mrl_at: float | None = None,
    n_resamples: int | None = None,
    resolution: Resolution = "auto",
    seed: Seed = 0,
    device: devices.Choice = None,
) -> pd.DataFrame:
    """Fits each family by maximum likelihood, and returns a DataFrame ranked by AIC.

    Args:
        data: As for `fit`.
        families: Names or classes; by default every built-in family but "cubic-hazard", "gev" and
            "gumbel".
        event, weights, entry, cause, censoring, nan_policy: As for `fit`.
        quantile: The probability whose quantile is shown for each model.
        mrl_at: The age at which the mean residual life is shown; by default, the time by which
            nine in ten of the observed failures had come.
        n_resamples: For the p-values and the selection chances; 0 leaves them out. By default
            999, but 199 above 2,000 units and 0 above 10,000.
        resolution: As for `gof`.
        seed, device: As for `bootstrap`.

    Returns:
        A row for each family, and in a batch for each sample, with the settings in `attrs`. A
        family with no estimate keeps its row, with the reason in "note". "selection" is given for
        the top two: the chance that AIC would prefer that family to the other on such a sample,
        were its fit the truth.

    >>> list(compare([0.5, 1.2, 2.0, 7.5, 90], ["weibull", "frechet"], n_resamples=0).index)
    ['inverse-weibull', 'weibull']
    """
    sample = sample_to_fit(
        data, event, weights, entry, nan_policy, scheme_of(censoring), cause=cause
    )
    sample, batch = jax.tree.map(np.asarray, sample), sample.batch_shape
    streams = Stream.from_seed(seed).for_batch(batch)
    resolution = check_resolution("resolution", resolution)
    options = (families, quantile, mrl_at, n_resamples, resolution)
    # The threads do not see a `jax.default_device` of the caller's, so name the devices.
    with devices.using(devices.current() if device is None else device):
        if not batch:
            one = checked(comparison(sample, *options, streams), families is not None)
            _warn_of_ties([one])
            return one.to_pandas()
        found = {
            at: comparison(sample[at], *options, Stream(*(np.asarray(x)[at] for x in streams)))
            for at in np.ndindex(batch)
        }
    _warn_of_ties(list(found.values()))
    return _table_of_batch(found, len(batch), labels_of(data))


def _warn_of_ties(found: list[Comparison]) -> None:
    """Warns once of each note on the tests, since a table does not show its notes."""
    notes = Counter(note for each in found if each.n_resamples for note in each.notes)
    for caution, samples in notes.items():
        warn(f"In {samples:,} of {len(found):,} samples: " * (len(found) > 1) + caution)


def checked(found: Comparison, named: bool = True) -> Comparison:
    """Returns `found`, but raises if no family fits, or one not `named` finds invalid data."""
    invalid = [each.fit for each in found.candidates if each.fit.status == Status.INVALID_DATA]
    if invalid and not (named and found.candidates[0].fit.ok):
        raise failure(invalid[0], "")
    if not found.candidates[0].fit.ok:
        raise failure(found.candidates[0].fit)
    return found


@progress.announced("Fitting each family")
def comparison(
    sample: Sample,
    families: Families,
    quantile: float,
    mrl_at: float | None,
    n_resamples: int | None,
    resolution: Resolution,
    stream: Stream,
) -> Comparison:
    """Returns the comparison for one sample."""
    quantile = check_probability("quantile", quantile)
    age = _late_failure(sample) if mrl_at is None else _checked_age(mrl_at)
    count, notes = resamples_for(sample, n_resamples)
    chosen = _checked_families(families, sample)
    floor = -math.inf if (sample.upper < 0).any() else max(each.support.least for each in chosen)
    grid = grid_for(sample, resolution, floor) if count else None
    notes += ties.cautions(sample, grid, resolution) if count else []
    untested = why_no_step_curve(sample)
    curve = None if untested else map_samples(bind(trials.step_curve, False), sample, use="once")

    def candidate(family: Family) -> Candidate:
        found = _candidate(family, sample, curve, quantile, age, count)
        if is_long(sample):  # fitted one at a time, so that their memory does not add up
            release_memory()
        return found

    candidates = list((map if is_long(sample) else devices.side_by_side)(candidate, chosen))
    candidates.sort(key=lambda each: each.numbers["aic"] if each.fit.ok else math.inf)
    fitted = [each for each in candidates if each.fit.ok]
    for each in candidates:
        if fitted and each.fit.status == Status.INVALID_DATA:
            negative = (sample.time[sample.weights != 0] < 0).any()
            too_low = "a negative value" if negative else "a failure at 0"
            each.notes[:] = [f"the data hold {too_low}, which this family cannot give"]
    odds = [math.exp((fitted[0].numbers["aic"] - each.numbers["aic"]) / 2) for each in fitted]
    for each, share in zip(fitted, odds, strict=True):
        each.numbers["weight"] = share / sum(odds)
    if count and fitted:
        width = max(len(each.fit.family) for each in fitted)
        rows = (f"  {each.fit.family:{width}}  {each.numbers['aic']:10.2f}" for each in fitted)
        progress.meanwhile("\n".join(["Ranked by AIC, with the tests still to come:", *rows]))
        _calibrate(fitted, count, grid, stream)
    step = 0.0 if grid is None else float(grid.step)
    return Comparison(candidates, quantile, age, count, step, notes)


@progress.announced("Testing each family")
def _calibrate(fitted: list[Candidate], count: int, grid: Grid | None, stream: Stream) -> None:
    """Adds the p-values to the candidates, and to the top two their chances of selection."""
    top = fitted[:2] if len(fitted) > 1 else []
    rivals = list(zip(top, top[::-1], strict=True))
    # The slowest start first, so that no thread is left alone with one.
    queue = sorted(fitted, key=lambda each: -evaluation_cost(type(each.fit.dist)))
    with progress.watching(count * (len(fitted) + len(rivals)), "resamples"):
        devices.side_by_side(lambda each: _add_pvalues(each, count, grid, stream), queue)
        devices.side_by_side(lambda pair: _add_selection(*pair, count, grid, stream), rivals)


def _checked_families(families: Families, sample: Sample) -> list[type[Distribution]]:
    given = DEFAULT_FAMILIES if families is None else families
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    chosen = list(dict.fromkeys(family_for(family_of(each), sample) for each in listed))
    if not chosen:
        raise DataError("families is empty. Name some, or leave it out to compare them all.")
    if len({each.name for each in chosen}) < len(chosen):
        raise DataError("Two of the families have the same name. Give each a name of its own.")
    return chosen


def _checked_age(mrl_at: float) -> float:
    age = as_floats(mrl_at, "mrl_at")
    if age.ndim or not 0 <= age < np.inf:
        raise DataError(f"mrl_at must be one finite time of 0 or more, not {mrl_at!r}.")
    return float(age)


def _late_failure(sample: Sample) -> float:
    failed = (sample.upper < np.inf) & (sample.weights > 0) & (sample.weights < np.inf)
    if not failed.any():
        return math.nan
    times, counts = sample.upper[failed], sample.weights[failed]
    return float(np.quantile(times, 0.9, weights=counts, method="inverted_cdf"))


def resamples_for(sample: Sample | Curve, asked: int | None) -> tuple[int, list[str]]:
    """Returns how many resamples the tests take, and a note of the reason if they take none."""
    count = None if asked is None else check_count("n_resamples", asked, 0, MAX_RESAMPLES)
    if reason := why_no_step_curve(sample):
        return 0, [f"The tests need complete or right-censored data, and {reason}."]
    if count != 0 and not has_whole_counts(sample):
        return 0, ["The p-values need whole counts to resample, and these weights are not."]
    if count is None:
        count = next((many for most, many in _RESAMPLES_UP_TO if sample.n <= most), 0)
        if not count:
            return 0, ["At this size the p-values are slow: name a number of resamples for them."]
    return count, []


def _candidate(
    family: Family, sample: Sample, curve: StepCurve | None, quantile: float, age: float, count: int
) -> Candidate:
    estimator, known = choose(MaximumLikelihood(), family, sampling=sample.scheme)
    check_applies(estimator, sample)
    source = estimated_as_rival(estimator, sample, known, count, _rivals(estimator.model.family))
    fit = as_fit(source)
    notes = [] if fit.status == Status.OK else [str(fit.message)]
    notes += [text for text, applies in cautions(fit.dist).items() if applies]
    numbers = dict.fromkeys(NUMBERS, math.nan)
    if not fit.ok:
        return Candidate(fit, numbers, notes)
    notes += [each.removesuffix(".") for each in remarks(fit.dist)]
    found, fitted = source.map(_assess, curve, quantile, age)
    if fitted is not None:  # apart, since all families share this program
        found |= map_rows(trials.distances, (curve, fitted), (), sample.size, "once")._asdict()
    vars(fit)["loglik"] = found["loglik"]  # which saves compiling a kernel for it
    found |= {"aic": fit.aic, "bic": fit.bic}
    quantiles = dict(zip((quantile, *_REPORTED), found.pop("quantiles").tolist(), strict=True))
    numbers |= {name: float(value) for name, value in found.items()}
    return Candidate(fit, numbers, notes, quantiles=quantiles)


def _assess(
    source: Estimation, curve: StepCurve | None, quantile: Array, age: Array
) -> tuple[dict[str, Array], FittedTails | None]:
    dist = source.estimate.dist
    quantiles = dist.ppf(jnp.stack([quantile, *_REPORTED]))
    found = {"quantile": quantiles[0], "quantiles": quantiles, "mrl": dist.mrl(age)}
    found["loglik"] = source.loglik()
    return found, None if curve is None else fitted_tails(source, curve)


def _trials(truth: Fit, fitted: Fit, count: int, grid: Grid | None, stream: Stream) -> Trial:
    source, estimator = estimation_of(truth), estimation_of(fitted).estimator
    rivals = _rivals(source.model.family, estimator.model.family)
    resamples = Replicates(source, source.plan(count), stream, count, estimator, rivals)
    return trials.trials(resamples, grid, with_loglik=True)


def _rivals(*families: type[Distribution]) -> tuple[type[Distribution], ...]:
    """Returns those whose code is not needed again. Tests and intervals share the default's."""
    return tuple(each for each in families if each is not InverseWeibull)


def _add_pvalues(candidate: Candidate, count: int, grid: Grid | None, stream: Stream) -> None:
    candidate.trials = null = _trials(candidate.fit, candidate.fit, count, grid, stream)
    for name, resampled in null.statistics._asdict().items():
        pvalue = calibrated_pvalue(np.array(candidate.numbers[name]), resampled)
        candidate.numbers[f"{name}_pvalue"] = float(pvalue)
    if (failed := int(np.isnan(null.statistics.ks).sum())) > count / 100:
        candidate.notes.append(f"{failed:,} of {count:,} resamples have no estimate")


def _add_selection(
    truth: Candidate, rival: Candidate, count: int, grid: Grid | None, stream: Stream
) -> None:
    assert truth.trials is not None
    spare = len(truth.fit.params) - len(rival.fit.params)
    chances = tally(truth.trials, _trials(truth.fit, rival.fit, count, grid, stream), spare)
    criterion = "aic" if spare else "loglik"
    truth.numbers["selection"] = float(chances[criterion])
    truth.numbers["selection_mcse"] = float(chances.mcse[criterion])


def _table_of_batch(
    found: dict[tuple[int, ...], Comparison], axes: int, labels: pd.Index | None
) -> pd.DataFrame:
    import pandas as pd

    if not found:
        raise DataError("The batch holds no samples.")
    if failed := sum(not each.candidates[0].fit.ok for each in found.values()):
        warn(f"{failed:,} of {len(found):,} samples have no estimate in any family (see 'note').")
    names = ["sample"] if axes == 1 else [f"sample_{axis}" for axis in range(axes)]
    keys = [at if axes > 1 else at[0] for at in found]
    if labels is not None:
        keys, names = list(labels), list(labels.names)
    table = pd.concat([each.to_pandas() for each in found.values()], keys=keys, names=names)
    settings = [each.settings for each in found.values()]
    table.attrs = {name: [each[name] for each in settings] for name in settings[0]}
    table.attrs |= next(iter(found.values())).own_families
    return table
