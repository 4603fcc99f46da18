"""`Fit.report`: Python's arguments in, and a `Report` out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from iwjax.data.formulas import Covariates, column
from iwjax.data.rounding import Resolution, check_resolution
from iwjax.engine import devices, progress
from iwjax.engine.precision import Numbers, Seed, as_floats
from iwjax.errors import DataError, check_choice, check_count, check_probability, untraced
from iwjax.estimators.results.fit import Fit, labels_in
from iwjax.estimators.results.numbers import on_devices
from iwjax.estimators.results.summary import short_name
from iwjax.models.registry import Family, family_of
from iwjax.report import Report
from iwjax.report.analysis import Analysis
from iwjax.report.sections import assembled
from iwjax.report.vocabulary import SIDES, Condition, by_name, checked_horizons

_MOST_UNNAMED = 1000  # samples; a larger batch without names is a simulation, and no set of groups


@progress.announced("Writing the report")
@untraced
def report(
    fit: Fit,
    *,
    quantiles: Numbers = (),
    survival_at: Numbers = (),
    return_periods: Numbers = (),
    forecast: Numbers = (),
    at: Covariates | None = None,
    rivals: Family | Iterable[Family] | None = None,
    ci: str = "auto",
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    n_resamples: int | None = None,
    resolution: Resolution = "auto",
    seed: Seed = 0,
    title: str | None = None,
    label: str = "value",
    names: Sequence[object] | None = None,
    device: devices.Choice = None,
) -> Report:
    """The page of `iwjax report` for this fit: a verdict, estimates, tests, rivals and plots.

    The fit may be of one sample, a regression, or a batch of groups. A section that does not apply
    to it says why.

    Args:
        quantiles: Probabilities whose quantiles to give, beside the usual ones.
        survival_at: Times at which to give the chance of surviving; for maxima, levels at which to
            give the chance of exceedance.
        return_periods: Numbers of observations whose return levels to give. They then lead the
            verdict, in place of B10.
        forecast: Further times within which to count the failures among the running units.
        at: For a regression, the covariates to predict at, as for `predict`. By default they are
            the rows with the least and the greatest value of a covariate.
        rivals: The families to compare, or [] for none. By default they are those of `compare`,
            for a regression or recorded causes the log-location-scale ones, and for one sample of
            maxima none.
        ci: A method of `confint`, or "none" for no intervals.
        confidence_level, alternative, seed: As for `confint`.
        n_resamples: For intervals and p-values alike. By default each takes what suits the data.
        resolution: As for `gof`.
        title: The page's heading.
        label: The name of the values, for the axes.
        names: A name for each sample of a batch; by default a groupby's, or else their indices.
        device: As for `fit`; by default, where the fit was made.

    Returns:
        A `Report`, which has `verdict` and `save(path)`, and shows itself in Jupyter.
    """
    if not fit.data.is_random:
        raise DataError("A report needs a sample, and a fit_curve has only points. Print the fit.")
    plain = Analysis(fit=fit, quantities={}, groups=_group_names(fit, names))
    if plain.regressed and plain.groups:
        raise DataError("A report shows one regression, and this is a batch. Pick one: fit[0].")
    asked = {"quantiles": quantiles, "survival_at": survival_at, "return_periods": return_periods}
    shares, times, periods = (np.ravel(as_floats(x, name)).tolist() for name, x in asked.items())
    if rivals is not None and (isinstance(rivals, str) or not isinstance(rivals, Iterable)):
        rivals = [rivals]
    analysis = replace(
        plain,
        quantities=by_name(shares, times, periods, plain.words.chance),
        horizons=checked_horizons(np.ravel(as_floats(forecast, "forecast")).tolist()),
        at=() if at is None else _conditions(plain, at),
        label=str(label),
        ci=ci,
        level=check_probability("confidence_level", confidence_level),
        alternative=check_choice("alternative", alternative, SIDES),
        resamples=None if n_resamples is None else check_count("n_resamples", n_resamples),
        resolution=check_resolution("resolution", resolution),
        seed=seed,
        rivals=None if rivals is None else [family_of(each, "rival") for each in rivals],
    )
    with on_devices(fit, device):
        return assembled(analysis, f"{short_name(fit)} fit" if title is None else str(title))


def _group_names(fit: Fit, names: Sequence[object] | None) -> list[str] | None:
    """Returns a name for each sample of a batch. Raises for a batch that is no set of groups."""
    shape, given = fit.batch_shape, labels_in(fit) if names is None else names
    if not shape and names is None:
        return None
    if len(shape) > 1 or (given is None and not 0 < shape[0] <= _MOST_UNNAMED):
        raise DataError(
            f"A report compares a row of named groups, or up to {_MOST_UNNAMED:,} unnamed ones, "
            f"and this batch has the shape {shape}. Pick from it, or use to_pandas()."
        )
    keys = range(shape[0]) if given is None else given
    found = [", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in keys]
    if shape != (len(found),) or len(set(found)) < len(found):
        raise DataError(f"names must give each sample of the batch {shape} a name of its own.")
    return found


def _conditions(analysis: Analysis, at: Covariates) -> list[Condition]:
    """Returns the rows of `at`."""
    if not analysis.covariates:
        raise DataError("at gives values of covariates, and this fit has none. See iwjax.regress.")
    analysis.regression.predict(at)  # which checks them
    columns = np.broadcast_arrays(*(np.atleast_1d(column(at, k)) for k in analysis.covariates))
    if columns[0].ndim > 1:
        raise DataError("at must give each covariate one value or a list of them.")
    rows = zip(*(each.tolist() for each in columns), strict=True)
    return [dict(zip(analysis.covariates, row, strict=True)) for row in rows]
