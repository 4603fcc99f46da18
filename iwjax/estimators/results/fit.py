"""The result of a fit. Everything beyond the estimate is computed when first asked for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.batches import map_samples
from iwjax.data.curve import Curve
from iwjax.data.resampling import Resampling
from iwjax.data.sample import COPIED_UP_TO, Sample
from iwjax.engine import devices, pytrees
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array, is_jax, namespace
from iwjax.engine.random import Stream
from iwjax.errors import DataError
from iwjax.estimators import uncertainty
from iwjax.estimators.estimator import Estimate, Estimator
from iwjax.estimators.results import summary
from iwjax.estimators.results.explanations import explain
from iwjax.estimators.status import Outcome, Status, status_of

if TYPE_CHECKING:
    import pandas as pd

_STANDARD_ERROR_STREAM = 1


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """One estimate, or an array of them with the batch's shape. A pytree."""

    data: Sample
    _estimate: Estimate
    _loc: Array
    _estimator: Estimator

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        sample: Sample,
        estimate: Estimate,
        loc: Array,
        labels: "pd.Index | None" = None,
    ) -> "Fit":
        fit = cls(sample, estimate, loc, estimator)
        # These are no part of the pytree, whose structure must not depend on them.
        vars(fit).update(
            _fingerprint=_fingerprint(sample),
            _devices=tuple(map(devices.name_of, devices.chosen())),
            _labels=labels,
        )
        return fit

    @property
    def method(self) -> str:
        return self._estimator.method.name

    @property
    def family(self) -> str:
        return self._estimator.family.name

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.data.batch_shape

    @property
    def params(self) -> dict[str, Array]:
        """The estimated parameters by name; `nan` where the fit failed."""
        return self._estimator.params(self._estimate)

    @property
    def dist(self) -> Any:
        """The fitted `Distribution`."""
        return self._estimate.dist

    @property
    def status(self) -> Array:
        """A `Status`, or an integer array to compare with its members."""
        status = status_of(self._estimate.outcome)
        return status if self.batch_shape or is_jax(status) else Status(status)

    @property
    def ok(self) -> Array:
        ok = self._estimate.ok
        return ok if self.batch_shape or is_jax(ok) else bool(ok)

    @property
    def message(self) -> Any:
        """The status and its cause in words, for each sample."""
        outcomes, causes = np.asarray(self._estimate.outcome), np.empty(len(Outcome), object)
        floors = np.unique(np.asarray(self._loc))
        floor = float(floors[0]) if len(floors) == 1 else None
        for outcome in np.unique(outcomes):
            causes[outcome] = explain(Outcome(outcome), self._estimator, self.data, floor)
        return causes[outcomes]

    @cached_property
    def objective(self) -> Array:
        """The value of what the method minimises; minus the log-likelihood for a likelihood's."""
        return self._map(self._estimator.objective, self._loc)

    @cached_property
    def loglik(self) -> Array:
        """The log-likelihood at the estimate, whichever method found it; `nan` for a curve."""
        if isinstance(self.data, Curve):
            return self.dist.scale * np.nan
        return self._map(self._estimator.loglik)

    @property
    def aic(self) -> Array:
        with self._on():
            return 2 * len(self.params) - 2 * self.loglik

    @property
    def bic(self) -> Array:
        with self._on(), np.errstate(divide="ignore", invalid="ignore"):
            return len(self.params) * namespace(self).log(self.data.n) - 2 * self.loglik

    @property
    def stderr_method(self) -> str:
        """Where `cov` and `stderr` come from: "observed information", "sandwich" or "bootstrap"."""
        return self._estimator.method.uncertainty

    @property
    def cov(self) -> Array:
        """The covariance matrix, in the order of `params`; `nan` for a parameter on its bound."""
        return self._errors[1]

    @property
    def stderr(self) -> dict[str, Array]:
        return self._by_name(self._errors[2])

    def influence(self) -> dict[str, Array]:
        """Each observation's effect on each parameter: the derivative in its weight.

        Dropping one observation changes a parameter by about minus this.
        """
        if self.method == "quantiles":
            raise DataError("Quartiles are not smooth in the weights, so they have no influence.")
        if hasattr(method := self._estimator.method, "inspect"):
            method.inspect(self._estimator.family, self.data.with_weights(self.data.weights))
        effect = self._map(bind(uncertainty.parameter_influence, self._estimator), self._loc)
        with self._on():
            return self._by_name(effect[..., : self.data.size, :])

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each sample; for a groupby, indexed by group."""
        frame, labels = summary.frame(self), vars(self).get("_labels")
        return frame if labels is None else frame.set_axis(labels)

    def __getitem__(self, index: Any) -> "Fit":
        """Some fits of a batch."""
        index = index if isinstance(index, tuple) else (index,)
        estimate, loc = jax.tree.map(lambda leaf: leaf[index], (self._estimate, self._loc))
        if (labels := vars(self).get("_labels")) is not None:
            labels = labels[np.ravel(np.arange(len(labels))[index])]
        with self._on():
            return Fit.of(self._estimator, self._unchanged_data()[index], estimate, loc, labels)

    def __repr__(self) -> str:
        return summary.line(self)

    def __str__(self) -> str:
        return summary.text(self)

    def _repr_html_(self) -> str | None:
        return summary.html(self)

    def _by_name(self, vectors: Array) -> dict[str, Array]:
        with self._on():
            return {name: vectors[..., i][()] for i, name in enumerate(self._estimator.names)}

    def _unchanged_data(self) -> Sample:
        if vars(self).get("_fingerprint") not in (None, _fingerprint(self.data)):
            raise DataError(
                "The array that was fitted has been changed since. A fit borrows arrays of more "
                f"than {COPIED_UP_TO:,} values; fit a copy if you mean to reuse the array."
            )
        return self.data

    def _map(self, function: Callable, *others: Any, memory_factor: int = 1) -> Any:
        """`function(sample, estimate, *others)` for each sample."""
        pad = self._estimator.method.pads
        data = self._unchanged_data()
        with self._on():
            return map_samples(
                function, data, self._estimate, *others, memory_factor=memory_factor, pad=pad
            )

    @contextmanager
    def _on(self, device: devices.Choice = None) -> Iterator[None]:
        """Compute on `device`, or else where the fit was made."""
        with devices.using(device), devices.preferring(vars(self).get("_devices", ())):
            yield

    def _plan(self, count: int, parametric: bool = True) -> Resampling:
        if isinstance(self.data, Curve):
            raise DataError("Points given to fit_curve are no sample, so they cannot be resampled.")
        return Resampling.plan(
            self.data,
            parametric=parametric,
            fitted_rate=self._estimator.fits_rate,
            count=count,
            pad=self._estimator.method.pads,
        )

    @cached_property
    def _errors(self) -> tuple[Array, Array, Array]:
        """The covariance in unit-free coordinates and in the parameters, and standard errors."""
        resampled = self.stderr_method == "bootstrap"
        plan = self._plan(uncertainty.BOOTSTRAP_RESAMPLES) if resampled else None
        root = Stream.from_seed(0)
        streams = root.for_batch(self.batch_shape, _STANDARD_ERROR_STREAM) if resampled else None
        memory_factor = uncertainty.BOOTSTRAP_RESAMPLES if resampled else 2
        return self._map(
            bind(_errors, self._estimator, plan), self._loc, streams, memory_factor=memory_factor
        )


pytrees.register(Fit, static=("_estimator",))


def _errors(
    estimator: Estimator,
    plan: Resampling | None,
    sample: Sample,
    estimate: Estimate,
    loc: Array,
    stream: Stream,
) -> tuple[Array, Array, Array]:
    local = uncertainty.covariance(estimator, plan, sample, estimate, loc, stream)
    rows = uncertainty.slopes(estimator, bind(uncertainty.parameter_vector, estimator), estimate)
    held = estimator.held(estimate) & (plan is None)
    cov = jnp.where(held[:, None] | held, jnp.nan, rows @ local @ rows.T)
    return local, cov, jnp.where(held, jnp.nan, uncertainty.standard_errors(rows, local))


def _fingerprint(sample: Sample) -> bytes | None:
    """Some thousand values spread over each borrowed array: enough to notice a reused buffer."""
    if sample.time.size <= COPIED_UP_TO or is_jax(sample):
        return None
    places = np.linspace(0, sample.time.size - 1, 1021).astype(int)
    return b"".join(leaf.flat[places].tobytes() for leaf in jax.tree.leaves(sample))
