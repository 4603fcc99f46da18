"""`posterior` and its result. Each summary is computed when it is asked for."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from iwjax.data.inputs import as_sample
from iwjax.data.sample import Sample
from iwjax.engine import devices
from iwjax.engine.batching import map_replicates
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array, as_floats
from iwjax.engine.random import Stream
from iwjax.errors import DataError, check_choice, check_count, check_probability
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.inference.bayes import estimates, failures
from iwjax.inference.bayes.grid import Verdict
from iwjax.inference.bayes.marginals import CREDIBLE, Curve, quantiles
from iwjax.inference.bayes.moments import MEAN, moment_for
from iwjax.inference.bayes.prediction import predictive_quantile
from iwjax.inference.bayes.priors import as_prior
from iwjax.inference.bayes.problem import Problem, repeat
from iwjax.inference.bayes.transport import SCORES, Transport, resolvable
from iwjax.inference.bayes.values import quantities_of, values_at
from iwjax.inference.intervals import Interval
from iwjax.inference.quantities import Quantities

_PLOTTED = np.linspace(-3.2, 3.2, 257)  # normal scores


def posterior(
    data: Any,
    prior: Any = "reference",
    *,
    of: Any = None,
    objective: str = "likelihood",
    event: Any = None,
    weights: Any = None,
    entry: Any = None,
    nan_policy: str = "raise",
    loc: Any = 0.0,
    device: Any = None,
) -> "Posterior":
    """The posterior of the shape and the scale for each sample, by adaptive quadrature.

    Args:
        data, event, weights, entry, nan_policy, device: As for `fit`.
        prior: "reference" for 1/(shape·scale), one of `iwjax.priors`, or a JAX function
            `log_density(shape, scale)`.
        of: JAX functions of the distribution, by name, to summarise beside the parameters.
        objective: "likelihood", or "spacings" to put the product of spacings in its place.
        loc: The known location. `mcmc` can estimate it.

    One sample whose posterior is improper raises `FitError`. In a batch, it alone gets `nan`.

    >>> post = posterior([0.5, 1.2, 2.0, 7.5])
    >>> round(float(post.median["shape"]), 2), float(post.mean["scale"])
    (0.92, inf)
    """
    if isinstance(loc, str):
        raise DataError("Quadrature needs a known loc. To estimate it, use iwjax.mcmc.")
    sample, quantities = as_sample(data, event, weights, entry, nan_policy), quantities_of(of)
    problem = Problem.of(sample, as_floats(loc, "loc"), as_prior(prior), objective, device)
    failures.report(problem, problem.verdict)
    return Posterior(sample, problem, problem.verdict, quantities)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(failures.Judged):
    """Summaries are dicts with an entry for each parameter and each function in `of`.

    An estimate that rests on a posterior moment which does not exist is infinite.
    """

    data: Sample
    _problem: Problem
    _verdict: Array
    _quantities: Quantities
    _known: dict[float, Array] = field(default_factory=dict)

    @cached_property
    def mean(self) -> dict[str, Array]:
        return self._named(estimates.by_quadrature(self._problem, self._quantities, MEAN))

    @cached_property
    def median(self) -> dict[str, Array]:
        return self._named(self._quantiles(_tail(0.95))[1])

    @cached_property
    def mode(self) -> dict[str, Array]:
        """The peak of each marginal density."""
        return self._named(self._along_curves(Curve.mode))

    def quantile(self, probability: float) -> dict[str, Array]:
        probability = check_probability("probability", probability)
        return self._named(self._quantiles(probability)[0])

    def interval(self, level: float = 0.95, kind: str = "equal-tailed") -> dict[str, Interval]:
        """Credible intervals: "equal-tailed", or "hpd" for the shortest that holds `level`."""
        tail = _tail(level)
        if check_choice("kind", kind, CREDIBLE) == "hpd":
            low, high = np.moveaxis(self._along_curves(Curve.shortest, float(level)), -1, 0)
        else:
            low, _, high = self._quantiles(tail)
        low, high = self._named(low), self._named(high)
        return {name: Interval(low[name], high[name]) for name in low}

    def linex(self, c: float) -> dict[str, Array]:
        """-log E[exp(-c·g)]/c, under the LINEX loss. A positive c makes overestimates costlier."""
        moment = moment_for("linex", c)
        return self._named(estimates.by_quadrature(self._problem, self._quantities, moment))

    def general_entropy(self, c: float) -> dict[str, Array]:
        """E[g^-c]^(-1/c), under the general entropy loss; `nan` for a g that can be negative."""
        moment = moment_for("general-entropy", c)
        return self._named(estimates.by_quadrature(self._problem, self._quantities, moment))

    def lindley(self, loss: str = "squared", c: float | None = None) -> dict[str, Array]:
        """Lindley's approximation to the estimate under "squared", "linex" or "general-entropy"."""
        moment = moment_for(loss, c)
        return self._named(estimates.by_lindley(self._problem, self._quantities, moment))

    def prediction_interval(self, level: float = 0.95) -> Interval:
        """The equal-tailed interval for one future observation."""
        tail = _tail(level)
        ends = self._problem.summarise(predictive_quantile, np.array([tail, 1 - tail]))
        return Interval(*map(self._problem.shaped, ends.T))

    def draws(self, size: int = 4000, seed: Any = 0) -> dict[str, Array]:
        """Independent joint draws, along an axis that follows the batch's."""
        size, problem = check_count("size", size), self._problem
        streams = Stream.from_seed(seed).for_batch((len(problem.loc),))
        args, kernel = (problem.transports, streams), bind(_draw, self._quantities)
        with devices.using(problem.device):
            return self._named(map_replicates(kernel, args, (len(problem.loc),), 16, size))

    def density(self, name: str) -> tuple[Array, Array]:
        """(values, marginal density) along a last axis, over the central 99.86%: for a plot."""
        name = check_choice("quantity", name, self._quantities.shapes)
        both = np.moveaxis(self._along_curves(_density), 1, -1)
        part = self._quantities.by_name(both)[name]
        values, density = np.moveaxis(part, (1, 2), (0, -1))
        return self._problem.shaped(values), self._problem.shaped(density)

    def __repr__(self) -> str:
        size = f"batch {self.batch_shape}" if self.batch_shape else f"n={self.data.n:.10g}"
        return f"Posterior({size}, prior={self._problem.prior.name}, {self._problem.objective})"

    def __str__(self) -> str:
        if self.batch_shape:
            return repr(self)
        lines = [repr(self), f"{'':16}{'mean':>12}{'median':>12}{'2.5%':>12}{'97.5%':>12}"]
        names, rows = [], []
        for name, ends in self.interval().items():
            columns = map(np.ravel, (self.mean[name], self.median[name], *ends))
            for mean, median, *pair in zip(*columns, strict=True):
                names.append(name)
                rows.append(Row(median, ends=pair, others=[mean]))
        for name, row in zip(names, format_rows(rows), strict=True):
            cells = (*row.others, row.estimate, *row.ends)
            lines.append(f"{name!s:16}" + "".join(f" {cell:>11}" for cell in cells))
        return "\n".join(lines)

    def _named(self, flat: Array) -> dict[str, Array]:
        return {k: self._problem.shaped(v) for k, v in self._quantities.by_name(flat).items()}

    def _quantiles(self, tail: float) -> Array:
        """At `tail`, a half and 1 - `tail`, along a first axis."""
        if tail not in self._known:
            scores = ndtri(resolvable(tail)) * np.array([1, 0, -1])
            values, _ = self._problem.from_transports(bind(quantiles, self._quantities), scores)[0]
            self._known[tail] = np.moveaxis(self._or_nan(values), -1, 0)
        return self._known[tail].copy()

    @cached_property
    def _curves(self) -> Curve:
        kernel = bind(quantiles, self._quantities)
        _, parts = zip(*self._problem.from_transports(kernel, *SCORES.reshape(-1, 3)), strict=True)
        return Curve(parts[0].scale, np.concatenate([part.changed for part in parts], -1))

    def _along_curves(self, function: Any, *shared: Any) -> Array:
        args = (self._curves, *repeat(shared, len(self._problem.loc)))
        return self._or_nan(self._problem.map_rows(bind(_for_each, function), args))

    def _or_nan(self, flat: Array) -> Array:
        return np.where(self._verdict == Verdict.OK, flat.T, np.nan).T


def _tail(level: float) -> float:
    return resolvable((1 - check_probability("level", level)) / 2)


def _for_each(function: Any, curves: Curve, *shared: Array) -> Array:
    return jax.vmap(lambda curve: function(curve, *shared))(curves)


def _density(curve: Curve) -> Array:
    return jnp.stack([curve.value(_PLOTTED), jnp.exp(curve.log_density(_PLOTTED))])


def _draw(quantities: Quantities, transport: Transport, stream: Stream, i: Array) -> Array:
    return values_at(quantities, *transport.draw(stream.at(i)), transport.frame.loc).plain
