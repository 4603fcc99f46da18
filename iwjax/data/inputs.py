"""A `Sample` from whatever users pass as data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from iwjax.data.batches import parts_of
from iwjax.data.blocks import are_too_close
from iwjax.data.cause_column import Modes
from iwjax.data.columns import omits_nan
from iwjax.data.groups import is_grouped, split_groups
from iwjax.data.observations import Observations, is_complete, records_causes
from iwjax.data.sample import RegressionSample, Sample, UnevenSample, assemble, optional_columns
from iwjax.data.transforms import with_0_as_bound
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.distributions.support import Support
from iwjax.engine import pytrees
from iwjax.engine.batch.gathering import summary
from iwjax.engine.precision import Array, ArrayLike, Numbers, PyTree, is_traced
from iwjax.errors import DataError, warn
from iwjax.sampling.scheme import Scheme

if TYPE_CHECKING:
    from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy
    from scipy.stats import CensoredData

# One value for each observation. A list of arrays is a batch of samples of any lengths.
Column: TypeAlias = Union[Numbers, Sequence[Numbers], "SeriesGroupBy", "DataFrameGroupBy"]
Data: TypeAlias = Union[Sample, Column, "CensoredData"]


def as_sample(
    data: Data,
    event: Column | None = None,
    weights: Column | None = None,
    entry: Column | None = None,
    nan_policy: str = "raise",
    cause: Modes | None = None,
) -> Sample:
    """Returns a `Sample` of the simplest kind that holds `data`, which is anything `fit` takes."""
    omit_nan, others = omits_nan(nan_policy), {"event": event, "weights": weights, "entry": entry}
    if cause is not None and (type(data).__name__ == "CensoredData" or isinstance(data, Sample)):
        raise DataError(
            "cause goes with an array. For a Sample, pass it to Sample.right_censored or "
            "Sample.interval."
        )
    if type(data).__name__ == "CensoredData" or isinstance(data, Sample):
        if any(each is not None for each in others.values()):
            raise DataError("event, weights and entry go with an array; a Sample holds its own.")
        sample = data if isinstance(data, Sample) else _from_scipy(data)
        if omit_nan:
            without_nan = assemble(sample.time, omit_nan=True, **optional_columns(sample))
            kept = {
                name: getattr(sample, name) for name in ("scheme", "_drawn_n", "_cause", "_causes")
            }
            sample = pytrees.replace(without_nan, **kept)
        return _simplest(sample)
    if type(data).__name__ == "RegressionFit":
        raise DataError(
            "This does not apply to a regression: it takes data without covariates. For a "
            "regression there are confint, bootstrap, gof and lr_test."
        )
    if isinstance(data, list | tuple) and _holds_more_than_values(data):
        raise DataError(
            "A list of samples would lose their censoring, counts or scheme. Pass lists of their "
            "columns, such as `.time` and `.event`, and name any scheme with censoring=."
        )
    if isinstance(data, Observations):
        raise DataError("The points given to fit_curve are no sample. Their times are `.time`.")
    if type(data).__name__.endswith(("GroupBy", "Resampler")) and not is_grouped(data):
        raise DataError(
            "Of grouped data, only a pandas groupby is taken. Pass a list with an array for each "
            "group instead."
        )
    columns = {"time": data, "cause": cause} | others
    aligned = split_groups(data, columns) if is_grouped(data) else columns
    return _simplest(assemble(**aligned, omit_nan=omit_nan))


def _holds_more_than_values(data: object) -> bool:
    """Returns whether nested lists hold a sample whose likelihood needs more than its times."""
    if isinstance(data, Sample):
        usual = data.scheme is None or data.scheme.has_usual_likelihood
        return not (usual and is_complete(data) and not data.weighted) or records_causes(data)
    if not isinstance(data, list | tuple) or not data or np.isscalar(data[0]):
        return False
    return any(map(_holds_more_than_values, data))


def sample_to_fit(
    data: Data,
    event: Column | None,
    weights: Column | None,
    entry: Column | None,
    nan_policy: str,
    scheme: Scheme | None,
    family: type[Distribution] = InverseWeibull,
    cause: Modes | None = None,
) -> Sample:
    """Returns the checked sample from the arguments of `fit`, with the scheme that produced it."""
    sample = as_sample(data, event, weights, entry, nan_policy, cause)
    if scheme is not None:
        sample = scheme.attached_to(sample, family)
    if any(map(_has_shares, parts_of(sample))):
        warn(
            "Weights are counts, and these add up to far fewer than the values. Standard "
            "errors, and every method but 'mle', take their sum for the sample's size."
        )
    return sample


def refuse_causes(sample: Sample, user: str, advice: str) -> None:
    """Raises if the sample records causes, which the named `user` would ignore."""
    if records_causes(sample):
        raise DataError(
            f"{user} fits one family to all failures, and would ignore their causes. {advice} For "
            "one cause alone, pass the times with event=(sample.cause == k)."
        )


def warn_of_close_dates(data: Data, support: Support) -> None:
    """Warns if the values should be those of blocks, but are a dated series of days or hours."""
    if not support.days_apart or is_grouped(data):
        return
    dims = getattr(data, "dims", None)
    index = data.indexes.get(dims[-1]) if dims else getattr(data, "index", None)  # type: ignore[union-attr]
    is_dated = type(index).__name__ in ("DatetimeIndex", "CFTimeIndex")
    if is_dated and (dims or np.ndim(data) == 1) and are_too_close(index, support.days_apart):  # type: ignore[arg-type]
        warn(
            "The dates of these values are less than a month apart, so they are no annual maxima, "
            "and a return period would count their steps. Take each year's maximum first, with "
            "resample or iwjax.read(series, maxima='YS'); or to fit them all, pass .to_numpy()."
        )


def _has_shares(sample: Sample) -> bool:
    if not sample.weighted or is_traced(sample.weights):
        return False
    return bool(summary(_any_are_shares, sample.weights))


def _any_are_shares(weights: Array) -> ArrayLike:
    return ((weights.sum(-1) < (weights > 0).sum(-1) / 2) & (weights >= 0).all(-1)).any()


def _from_scipy(data: "CensoredData") -> Sample:
    # SciPy offers no public view of the four kinds.
    exact, left, right, between = data._uncensored, data._left, data._right, data._interval
    lowers = with_0_as_bound(*between.astype(float).T)
    signed = any((part < 0).any() for part in (exact, right, lowers)) or (left <= 0).any()
    lower = np.concatenate([exact, np.full(len(left), -np.inf if signed else 0), right, lowers])
    upper = np.concatenate([exact, left, np.full(len(right), np.inf), between[:, 1]])
    return assemble(lower, upper=upper)


def _simplest(sample: Sample) -> Sample:
    if isinstance(sample, UnevenSample):
        return UnevenSample(_simplest(sample.flat), sample.runs)
    if isinstance(sample, RegressionSample):
        sample = pytrees.unchecked(Sample, **vars(sample))
    if sample.kind == "interval" and not is_traced(sample) and summary(_has_no_intervals, sample):
        sample = pytrees.replace(sample, _event=sample.event, _upper=None)
    flags: PyTree = sample._event, sample._weights
    if sample.kind == "right" and not is_traced(flags) and summary(_all_failed, flags):
        sample = pytrees.replace(sample, _event=None)
    if sample.truncated and not is_traced(sample._entry) and not summary(np.any, sample.entry):
        sample = pytrees.replace(sample, _entry=None)
    return sample


def _has_no_intervals(sample: Sample) -> ArrayLike:
    return (sample.event | ((sample.upper == np.inf) & (sample.time > -np.inf))).all()


def _all_failed(flags: tuple[Array, Array | None]) -> ArrayLike:
    event, weights = flags
    return np.all(event if weights is None else event | (weights == 0))
