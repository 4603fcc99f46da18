"""`posterior` and its result. Each summary is computed when it is asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.inputs import as_sample, refuse_causes
from iwjax.data.sample import Sample
from iwjax.distributions import InverseWeibull
from iwjax.engine import devices, progress
from iwjax.engine.batch.batching import compile_ahead, map_replicates, repeat
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, Numbers, Seed
from iwjax.errors import DataError, check_choice, check_count, check_probability, untraced
from iwjax.inference.bayes import estimates, expectations
from iwjax.inference.bayes.adaptive_grid import Integral, total
from iwjax.inference.bayes.expectations import MEAN, moment_for
from iwjax.inference.bayes.integrands import Functions, Moment, quantities_of, values_at
from iwjax.inference.bayes.marginals import QuantileCurve, central_scores, for_each, quantiles
from iwjax.inference.bayes.posterior_batch import PosteriorBatch
from iwjax.inference.bayes.priors import PriorLike
from iwjax.inference.bayes.summaries import Summaries, report_failures
from iwjax.inference.bayes.transport import SCORES, Transport, resolvable, tabulate
from iwjax.inference.intervals.confint import Interval
from iwjax.inference.quantities import Quantities
from iwjax.solvers.newton import falling_root

_PLOTTED = np.linspace(-3.2, 3.2, 257)  # normal scores


@progress.announced("Integrating the posterior")
@untraced
def posterior(
    data: Numbers | Sample,
    prior: PriorLike = "reference",
    *,
    of: Functions = None,
    objective: str = "likelihood",
    event: Numbers | None = None,
    weights: Numbers | None = None,
    entry: Numbers | None = None,
    nan_policy: str = "raise",
    loc: Numbers = 0.0,
    device: devices.Choice = None,
) -> Posterior:
    """Returns the posterior of the shape and the scale for each sample, by adaptive quadrature.

    Args:
        data: An array whose last axis holds a sample, or anything else that `fit` takes.
        prior: "reference" for 1/(shape·scale), one of `iwjax.priors`, or a JAX function
            `log_density(shape, scale)` or `log_density(params)`, as for `priors.custom`.
        of: JAX functions of the distribution, by name, to summarise beside the parameters.
        objective: "likelihood", or "spacings" to put the product of spacings in its place.
        event, weights, entry: With an array, as for `Sample.right_censored`.
        nan_policy: "omit" leaves out each observation that has a `nan`; by default it is an error.
        loc: The known location. `mcmc` can estimate it.
        device: "cpu", "gpu", "gpu:1" or a `jax.Device`. By default, every local device.

    Returns:
        A `Posterior`, with means, medians, credible intervals and estimates under other losses.
        In a batch, a sample whose posterior is improper gets `nan` and a status.

    Raises:
        FitError: If there is one sample, and its posterior is improper.

    >>> post = posterior([0.5, 1.2, 2.0, 7.5])
    >>> round(float(post.median["shape"]), 2), float(post.mean["scale"])
    (0.92, inf)
    """
    if isinstance(loc, str):
        raise DataError("Quadrature needs a known loc. To estimate it, use iwjax.mcmc.")
    sample, quantities = as_sample(data, event, weights, entry, nan_policy), quantities_of(of)
    refuse_causes(
        sample, "posterior", "For competing risks, use iwjax.mcmc(iwjax.fit(sample), prior)."
    )
    batch = PosteriorBatch.of(sample, loc, prior, objective, device)
    if not batch.batch_shape:  # the usual summaries are traced while the integral compiles
        integral, scores = compile_ahead(lambda: batch.outcome), repeat(central_scores(0.1), 1)
        transport = compile_ahead(lambda: batch.map_rows(tabulate, (integral,)))
        compile_ahead(lambda: batch.map_rows(bind(quantiles, quantities), (transport, scores)))
        compile_ahead(lambda: batch.map_rows(bind(expectations.mean, quantities), (integral,)))
    report_failures(batch, batch.outcome)
    return Posterior(batch, batch.outcome, quantities, sample)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Summaries):
    """The result of `posterior`.

    Summaries are dicts with an entry for each parameter and each function in `of`. An estimate
    whose posterior moment is infinite is what its formula then gives: inf, -inf or 0. More moments
    exist under a prior that is cut off, by `shape_range` and `scale_range` of `priors.gamma`. An
    estimate that is not defined is `nan`, with a warning.

    Attributes:
        data: The samples.
    """

    _batch: PosteriorBatch
    data: Sample
    _known: dict[float, np.ndarray] = field(default_factory=dict)

    @cached_property
    def mean(self) -> dict[str, Array]:
        """Returns the posterior means, by name."""
        return self._estimates(MEAN)

    @cached_property
    def median(self) -> dict[str, Array]:
        """Returns the posterior medians, by name."""
        return self._summary("The posterior median", self._quantiles(_tail(0.95))[1])

    @cached_property
    def mode(self) -> dict[str, Array]:
        """Returns the peak of each marginal density, by name."""
        return self._summary("The posterior mode", self._along_curves(QuantileCurve.mode))

    def quantile(self, probability: float) -> dict[str, Array]:
        """Returns the value below which each quantity lies with `probability`, by name."""
        found = self._quantiles(check_probability("probability", probability))[0]
        return self._summary("The posterior quantile", found)

    def linex(self, c: float) -> dict[str, Array]:
        """Returns the Bayes estimates under the LINEX loss.

        Args:
            c: The loss's constant, not 0. A positive one makes overestimates costlier.

        Returns:
            -log E[exp(-c·g)]/c for each quantity g, by name. If that expectation is infinite, it
            is -inf for a positive c and inf for a negative one.
        """
        return self._estimates(moment_for("linex", c))

    def general_entropy(self, c: float) -> dict[str, Array]:
        """Returns the Bayes estimates under the general entropy loss.

        Args:
            c: The loss's constant, not 0. With -1 the estimate is the mean.

        Returns:
            E[g^-c]^(-1/c) for each quantity g, by name. If that expectation is infinite, it is 0
            for a positive c and inf for a negative one. A g that can be negative gives `nan`.
        """
        return self._estimates(moment_for("general-entropy", c))

    def lindley(self, loss: str = "squared", c: float | None = None) -> dict[str, Array]:
        """Returns Lindley's approximation to the Bayes estimates.

        Args:
            loss: "squared", "linex" or "general-entropy".
            c: The constant of either of the last two.

        Returns:
            The estimates by name; `nan`, with a warning, where the approximation breaks down.
        """
        moment = moment_for(loss, c)
        return self._named(estimates.by_lindley(self._batch, self._quantities, moment))

    def prediction_interval(self, level: float = 0.95) -> Interval:
        """Returns the equal-tailed `Interval` for one future observation, at the given `level`."""
        tail = _tail(level)
        ends = self._batch.summarise(predictive_quantile, np.array([tail, 1 - tail]))
        return Interval(*map(self._batch.shaped, ends.T))

    def draws(self, size: int = 4000, seed: Seed = 0) -> dict[str, Array]:
        """Returns independent joint draws from the posterior.

        Args:
            size: The number of draws for each sample.
            seed: A whole number or a JAX key.

        Returns:
            The draws by name, along an axis that follows the batch's.
        """
        size, batch = check_count("size", size), self._batch
        streams = Stream.from_seed(seed).for_batch(batch.loc.shape)
        args, kernel = (batch.transports, streams), bind(_draw, self._quantities)
        with devices.using(batch.device):
            return self._named(map_replicates(kernel, args, batch.loc.shape, 16, size))

    def density(self, name: str) -> tuple[Array, Array]:
        """Returns a marginal posterior density over its central 99.86%, for a plot.

        Args:
            name: "shape", "scale" or a name in `of`.

        Returns:
            (values, the density at them), each along a last axis.
        """
        name = check_choice("quantity", name, self._quantities.shapes)
        both = np.moveaxis(self._or_nan(self._along_curves(_density)), 1, -1)
        part = np.asarray(self._quantities.by_name(both)[name])
        values, density = np.moveaxis(part, (1, 2), (0, -1))
        return self._batch.shaped(values), self._batch.shaped(density)

    def __repr__(self) -> str:
        size = f"batch {self.batch_shape}" if self.batch_shape else f"n={self.data.n:.10g}"
        return f"Posterior({size}, prior={self._batch.prior.name}, {self._batch.objective})"

    def _estimates(self, moment: Moment) -> dict[str, Array]:
        return self._named(estimates.by_quadrature(self._batch, self._quantities, moment))

    def _ends(self, level: float, shortest: bool) -> np.ndarray:
        tail = _tail(level)
        if shortest:
            return np.moveaxis(self._along_curves(QuantileCurve.shortest, level), -1, 0)
        return self._quantiles(tail)[::2]

    def _quantiles(self, tail: float) -> np.ndarray:
        """Returns the quantiles at `tail`, a half and 1 - `tail`, along a first axis."""
        if tail not in self._known:
            kernel = bind(quantiles, self._quantities)
            values, _ = self._batch.from_transports(kernel, central_scores(tail))[0]
            self._known[tail] = np.moveaxis(np.asarray(values), -1, 0)
        return self._known[tail]

    @cached_property
    def _curves(self) -> QuantileCurve:
        kernel = bind(quantiles, self._quantities)
        _, parts = zip(*self._batch.from_transports(kernel, *SCORES.reshape(-1, 3)), strict=True)
        transformed = np.concatenate([part.transformed for part in parts], -1)
        return QuantileCurve(parts[0].transform, transformed)

    def _along_curves(self, summary: Callable[..., Array], *shared: float) -> np.ndarray:
        args = (self._curves, *repeat(shared, len(self._batch.loc)))
        return np.asarray(self._batch.map_rows(bind(for_each, summary), args))


def _tail(level: float) -> float:
    return resolvable((1 - check_probability("level", level)) / 2)


def _density(curve: QuantileCurve) -> Array:
    return jnp.stack([curve.value(_PLOTTED), jnp.exp(curve.log_density(_PLOTTED))])


def _draw(quantities: Quantities, transport: Transport, stream: Stream, i: Array) -> Array:
    return values_at(quantities, *transport.draw(stream.at(i)), transport.frame.loc).plain


_FURTHEST = 40.0  # asinh of a standardised log time that is 0 or infinite as a time


def predictive_quantile(integral: Integral, probability: Array) -> Array:
    """Returns the time below which a future observation falls with each `probability`."""
    grid, law = integral.grid, InverseWeibull.law
    (log_slope, offset), density = grid.nodes, jnp.exp(grid.log_density)

    def quantile(probability: Array) -> Array:
        def shortfall(stretched: Array) -> Array:
            z = jnp.exp(log_slope) * jnp.sinh(stretched) - offset
            below = jnp.clip(total(density * jnp.exp(law.logcdf(z))), 1e-300, 1 - 1e-15)
            return law.ppf(probability) - law.ppf(below)

        end = jnp.full_like(probability, _FURTHEST)
        return jnp.sinh(falling_root(shortfall, -end, end))

    frame = grid.frame
    return frame.loc + jnp.exp(frame.origin + frame.spread * jax.vmap(quantile)(probability))
