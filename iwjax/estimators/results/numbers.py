"""The numbers of a fit. All beyond the estimate are computed when first asked for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from iwjax.data.curve import Curve
from iwjax.data.observations import with_design
from iwjax.data.sample import COPIED_UP_TO, Sample, UnevenSample
from iwjax.distributions import Distribution
from iwjax.distributions.labels import ByLabel
from iwjax.engine import devices
from iwjax.engine.batch.gathering import to_host
from iwjax.engine.batch.layouts import on_its_mesh
from iwjax.engine.compile.kernels import UserCode
from iwjax.engine.precision import Array, is_jax, namespace
from iwjax.errors import DataError
from iwjax.estimators import uncertainty
from iwjax.estimators.centring import report_leanings
from iwjax.estimators.estimate import Outcome, Status, status_of
from iwjax.estimators.estimation import Estimation, in_parts
from iwjax.estimators.results.explanations import explain


@dataclass(frozen=True, eq=False, repr=False)
class FitNumbers:
    """A `Fit`, without the ways to show it. Each array has the batch's shape first."""

    _estimation: Estimation

    @property
    def data(self) -> Sample | Curve:
        """Returns what was fitted: a `Sample`, or the points given to `fit_curve`."""
        return with_design(self._estimation.data, None)

    @property
    def method(self) -> str:
        """Returns the method's name."""
        return self._estimation.method.name

    @property
    def family(self) -> str:
        """Returns the family's name."""
        return self._estimation.model.family.name

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """Returns the shape of the batch, which is () for one sample."""
        return self.data.batch_shape

    @property
    def params(self) -> dict[str, Array]:
        """Returns the estimated parameters by name; `nan` where the fit failed."""
        return self._estimation.estimate.estimated

    @property
    def fixed(self) -> dict[str, Array]:
        """Returns the family's parameters that were given with `fixed=`, by name."""
        return {name: self._estimation.known[name][()] for name in self._estimation.model.fixed}

    @property
    def formulas(self) -> dict[str, str]:
        """Returns the formula of each parameter that has one, as only a regression's can."""
        return {}

    @property
    def dist(self) -> Distribution:
        """Returns the fitted distribution."""
        return self._estimation.estimate.dist

    @property
    def status(self) -> Status | Array:
        """Returns a `Status`, or an integer array to compare with its members."""
        status = status_of(self._estimation.estimate.outcome)
        return status if self.batch_shape or is_jax(status) else Status(int(status))

    @property
    def ok(self) -> bool | Array:
        """Returns whether there is an estimate: the status is OK or BOUNDARY."""
        ok = self._estimation.estimate.ok
        return ok if self.batch_shape or is_jax(ok) else bool(ok)

    @property
    def message(self) -> str | np.ndarray:
        """Returns the status and its cause in words, for each sample."""
        found = self._estimation
        outcomes, causes = to_host(found.estimate.outcome), np.empty(len(Outcome), object)
        for outcome in np.unique(outcomes):
            causes[outcome] = explain(Outcome(outcome), found)
        return causes[outcomes]

    @cached_property
    def objective(self) -> Array:
        """Returns the value of what the method minimises: for "mle", minus the log-likelihood."""
        with working_on(self) as found:
            return in_parts(found, Estimation.map, Estimation.objective)

    @cached_property
    def loglik(self) -> Array:
        """Returns the log-likelihood at the estimate, by any method; `nan` for a curve."""
        with working_on(self) as found:
            if not found.data.is_random:
                return self.dist.loc * np.nan
            return in_parts(found, Estimation.map, Estimation.loglik)

    @property
    def aic(self) -> Array:
        """Returns Akaike's criterion, 2·(the number of `params`) - 2·`loglik`."""
        with on_devices(self):
            return 2 * len(self._estimation.model.names) - 2 * self.loglik

    @property
    def bic(self) -> Array:
        """Returns Schwarz's criterion, log(n)·(the number of `params`) - 2·`loglik`."""
        with on_devices(self), np.errstate(divide="ignore", invalid="ignore"):
            return len(self.params) * namespace(self).log(self.data.n) - 2 * self.loglik

    @property
    def stderr_method(self) -> str:
        """Returns the source of `cov`: "observed information", "sandwich" or "bootstrap"."""
        return self._estimation.estimator.uncertainty

    @property
    def cov(self) -> Array:
        """Returns the covariance matrix, in the order of `params`; `nan` for one on its bound."""
        return self._covariances.of_params

    @property
    def stderr(self) -> dict[str, Array]:
        """Returns the standard errors by name."""
        return self._by_name(self._covariances.stderr)

    def influence(self) -> dict[str, Array]:
        """Returns each observation's effect on each parameter: the derivative in its weight.

        Dropping one observation changes a parameter by about minus this.
        """
        with working_on(self) as found:
            if not found.method.smooth_in_weights:
                raise DataError(
                    f"Method {self.method!r} is not smooth in the weights, so it has no influence."
                )
            if isinstance(found.model.sampling, UserCode):
                raise DataError(
                    f"The loglik of {found.model.sampling} need not follow the weights, so its "
                    "observations have no influence."
                )
            found.method.inspect(found.model, found.data.with_weights(found.data.weights))
            effect = found.map(uncertainty.parameter_influence)
            return self._by_name(effect[..., : found.data.size, :])

    def membership(self) -> ByLabel[Array]:
        """Returns, by component, the chance that each observation's unit belongs to it.

        Of competing risks, that is the chance that its failure had, or will have, that cause.
        """
        with working_on(self) as found:
            chances = found.map(Estimation.membership)
            return jax.tree.map(lambda each: each[..., : found.data.size], chances)

    @cached_property
    def _covariances(self) -> uncertainty.Covariances:
        with working_on(self) as found:
            covariances = in_parts(found, uncertainty.covariances)
            report_leanings(found, covariances.leanings)
        return covariances

    def _by_name(self, vectors: Array) -> dict[str, Array]:
        with on_devices(self):
            return {name: vectors[..., i][()] for i, name in enumerate(self.params)}


# What the layers above may ask of a fit, beyond what users may.


def estimation_of(fit: object) -> Estimation:
    """Returns the estimation in a fit. Raises if `fit` is no fit, or if its data have changed."""
    if not isinstance(fit, FitNumbers):
        raise DataError(f"Pass the result of iwjax.fit, not a {type(fit).__name__}.")
    if vars(fit).get("_sampled_bytes") not in (None, sampled_bytes(fit.data)):
        raise DataError(
            "The array that was fitted has been changed since. A fit borrows arrays of more "
            f"than {COPIED_UP_TO:,} values; fit a copy if you mean to reuse the array."
        )
    return fit._estimation


@contextmanager
def on_devices(fit: FitNumbers, device: devices.Choice = None) -> Iterator[None]:
    """Makes the block compute on `device`, or else where the fit was made."""
    made_on, outcome = vars(fit).get("_devices", ()), fit._estimation.estimate.outcome
    with devices.using(device), devices.preferring(made_on), on_its_mesh(outcome):
        yield


@contextmanager
def working_on(fit: FitNumbers, device: devices.Choice = None) -> Iterator[Estimation]:
    """Yields the fit's estimation, and makes the block compute as `on_devices` does."""
    found = estimation_of(fit)
    with on_devices(fit, device):
        yield found


def sampled_bytes(data: Sample | Curve) -> bytes | None:
    """Returns about a thousand values from each array that a fit borrows, or None if it has none.

    They are enough to notice that the caller has reused the buffer.
    """
    if isinstance(data, UnevenSample) or data.time.size <= COPIED_UP_TO or is_jax(data):
        return None
    places = np.linspace(0, data.time.size - 1, 1021).astype(int)
    return b"".join(leaf.flat[places].tobytes() for leaf in jax.tree.leaves(data))
