"""The result of a fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from iwjax.data.observations import Index
from iwjax.engine import devices, pytrees
from iwjax.errors import check_untraced
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.results import summary
from iwjax.estimators.results.numbers import FitNumbers, sampled_bytes, working_on

if TYPE_CHECKING:
    import pandas as pd

    from iwjax.report import Report


class _ReportMethod:
    """The method `report`. It needs every layer above this one, so it is imported on first use."""

    def __get__(self, fit: Fit | None, owner: type) -> Callable[..., Report]:
        return import_module("iwjax.report.fit_method").report.__get__(fit, owner)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitNumbers):
    """One estimate, or an array of them with the batch's shape, from `fit` or `fit_curve`.

    It is a pytree. `print` shows its table, and `fit[i]` picks from a batch.
    """

    report = _ReportMethod()

    def to_pandas(self) -> pd.DataFrame:
        """Returns a DataFrame with a row for each sample; for a groupby, indexed by group."""
        check_untraced("A fit for pandas", self)
        frame, labels = summary.frame(self), labels_in(self)
        return frame if labels is None else frame.set_axis(labels)

    def __getitem__(self, index: Index) -> Fit:
        """Returns the fits of a batch that `index` selects."""
        at = index if isinstance(index, tuple) else (index,)
        with working_on(self) as found:
            chosen = found[at]
            if (labels := labels_in(self)) is not None:
                labels = labels[np.ravel(np.arange(len(labels))[at])]
            return as_fit(chosen, labels)

    def __repr__(self) -> str:
        return summary.line(self)

    def __str__(self) -> str:
        return summary.text(self)

    def _repr_html_(self) -> str | None:
        return summary.html(self)


pytrees.register(Fit)


def as_fit(estimation: Estimation, labels: pd.Index | None = None) -> Fit:
    """Returns the `Fit` that users get. It remembers the devices in use, and any group `labels`."""
    fit = Fit(estimation)
    # These are not part of the pytree, whose structure must not depend on them.
    vars(fit).update(
        _sampled_bytes=sampled_bytes(fit.data),
        _devices=tuple(map(devices.name_of, devices.chosen())),
        _labels=labels,
    )
    return fit


def labels_in(fit: Fit) -> pd.Index | None:
    """Returns the groups' names if a groupby was fitted."""
    return vars(fit).get("_labels")
