"""The procedures of a study's Bayes methods: one posterior, and its summaries under each loss."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data import validity
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Outcome
from iwjax.inference.bayes import expectations, importance, marginals
from iwjax.inference.bayes.adaptive_grid import integrate
from iwjax.inference.bayes.estimates import lindley
from iwjax.inference.bayes.integrands import Moment, SignedLogs
from iwjax.inference.bayes.marginals import QuantileCurve
from iwjax.inference.bayes.model_posterior import ModelPosterior
from iwjax.inference.bayes.model_tails import Rays, outcome_of
from iwjax.inference.bayes.transport import SCORES, tabulate
from iwjax.models.model import Params
from iwjax.studies.design.bayes_method import Bayes
from iwjax.studies.simulation.procedures import Ends, Findings, Procedure

_TOLERANCE = 1e-3  # a study has one grid for each sample, and fails one with a larger error
_UNSEEN = 7.0  # the log of the ratio to a moment of a term that the draws may leave out
_DRAWS_STREAM = 2

_Summaries = tuple[list[Array], dict[str, Array]]


@dataclass(frozen=True)
class BayesProcedure(Procedure):
    """The procedure that finds a posterior, and then its summaries under each loss."""

    methods: tuple[tuple[str, Bayes], ...]  # with their names

    @property
    def needs_scheme(self) -> bool:
        return not self.quantities.model.sampling.has_usual_likelihood

    def __call__(self, sample: Sample, known: Params, stream: Stream) -> dict[str, Findings]:
        names, methods = zip(*self.methods, strict=True)
        estimates, intervals = self.summarise(methods, sample, known, stream)
        ends = {kind: Ends(low, high) for kind, (low, high) in intervals.items()}
        return {name: Findings(values, ends) for name, values in zip(names, estimates, strict=True)}

    def summarise(
        self, methods: Sequence[Bayes], sample: Sample, known: Params, stream: Stream
    ) -> _Summaries:
        """Returns one sample's estimates by each method, and (low, high) for each kind of interval.

        Each end has a row for each level. The methods differ in their `LOSS_OPTIONS` alone. All
        values are nan if their posterior fails.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class QuadratureProcedure(BayesProcedure):
    """It integrates the inverse Weibull's posterior on one grid."""

    memory_factor = 64

    def cost(self, sample: Sample) -> int:
        _, method = self.methods[0]
        return 2**10 if sample.scheme is None and method.objective == "likelihood" else 2**13

    def summarise(
        self, methods: Sequence[Bayes], sample: Sample, known: Params, stream: Stream
    ) -> _Summaries:
        quantities, kinds, levels, loc = self.quantities, self.intervals, self.levels, known["loc"]
        objective, prior = methods[0].objective, methods[0].density.paired
        integral = integrate(objective, 0, sample, loc, prior)
        transport = tabulate(integral)
        scores = np.stack([marginals.central_scores((1 - level) / 2) for level in levels], 1)
        central = marginals.quantiles(quantities, transport, scores.ravel())[0].T
        central = central.reshape(*scores.shape, -1)
        points, ends = {"median": central[1, 0]}, {"equal-tailed": central[::2]}
        if "hpd" in kinds or any(method.estimate == "mode" for method in methods):
            curves = marginals.quantiles(quantities, transport, SCORES)[1]
            shortest = functools.partial(marginals.for_each, QuantileCurve.shortest, curves)
            ends["hpd"] = jax.vmap(shortest, out_axes=1)(np.array(levels)).T
            points["mode"] = marginals.for_each(QuantileCurve.mode, curves)

        def by_quadrature(moment: Moment) -> Array:
            found = expectations.expectation(quantities, integral, moment)
            return jnp.where(found.error <= _TOLERANCE, found.estimate, jnp.nan)

        def by_lindley(moment: Moment) -> Array:
            values = lindley(objective, quantities, sample, loc, prior, moment)
            return expectations.limit(quantities, integral, moment).or_else(values)

        estimates = {method: points[method.estimate] for method in methods if not method.moment}
        for approximate, estimate in ((False, by_quadrature), (True, by_lindley)):
            estimates |= _by_loss(estimate, (x for x in methods if x.lindley == approximate))
        ok = (integral.outcome == Outcome.OK) & (integral.grid.error <= _TOLERANCE)
        found = [estimates[method] for method in methods], {kind: ends[kind] for kind in kinds}
        return pytrees.nan_unless(ok, found)


@dataclass(frozen=True)
class ImportanceProcedure(BayesProcedure):
    """It samples any model's posterior by importance, about the Laplace approximation."""

    memory_factor = importance.DRAWS

    def cost(self, sample: Sample) -> int:
        return 2**13

    def summarise(
        self, methods: Sequence[Bayes], sample: Sample, known: Params, stream: Stream
    ) -> _Summaries:
        quantities, model, levels = self.quantities, self.quantities.model, np.array(self.levels)
        laplace = ModelPosterior.near(model, sample, known, methods[0].density).laplace()
        posterior, rays = laplace.posterior, Rays.of(laplace.posterior)
        draws = importance.importance_sample(laplace, stream.child(_DRAWS_STREAM))
        values = jax.vmap(functools.partial(posterior.values, quantities), out_axes=1)(draws.points)

        def quantiles(one: Array) -> tuple[Array, dict[str, Array]]:
            marginal = draws.marginal(one)
            central = marginal.quantile(0.5 + levels / 2 * np.array([[-1], [1]]))
            ends = {"equal-tailed": central, "hpd": jax.vmap(marginal.shortest, out_axes=1)(levels)}
            return marginal.quantile(np.array(0.5)), {kind: ends[kind] for kind in self.intervals}

        def estimate(moment: Moment) -> Array:
            far = rays.values(quantities)
            found, log_size = jax.vmap(draws.expectation, (0, None))(SignedLogs.of(values), moment)
            found = jnp.where(rays.remote_peak(far, moment) > log_size - _UNSEEN, jnp.nan, found)
            return rays.limit(far, moment, draws.has_mass(values < 0)).or_else(found)

        median, ends = jax.vmap(quantiles, out_axes=-1)(values)
        estimates = dict.fromkeys(methods, median) | _by_loss(estimate, methods)
        valid = validity.is_valid(sample, model.space.floor(known), model.family.includes_loc)
        ok = valid & (outcome_of(laplace, rays) == Outcome.OK) & draws.reliable
        return pytrees.nan_unless(ok, ([estimates[method] for method in methods], ends))


def _by_loss(estimate: Callable[[Moment], Array], methods: Iterable[Bayes]) -> dict[Bayes, Array]:
    """Returns the estimates of the methods that have a moment.

    They are one batch of moments, so that the code does not grow with the number of losses.
    """
    if not (losses := [each for each in methods if each.moment]):
        return {}
    batch = Moment(*np.array([each.moment for each in losses]).T)
    return dict(zip(losses, jax.vmap(estimate)(batch), strict=True))
