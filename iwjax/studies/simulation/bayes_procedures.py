"""The procedures of a study's Bayes methods: one posterior, and its summaries under each loss."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Outcome
from iwjax.inference.bayes import expectations, marginals, priors
from iwjax.inference.bayes.adaptive_grid import integrate
from iwjax.inference.bayes.estimates import lindley
from iwjax.inference.bayes.integrands import Moment
from iwjax.inference.bayes.marginals import QuantileCurve
from iwjax.inference.bayes.transport import SCORES, tabulate
from iwjax.inference.quantities import Quantities
from iwjax.models.model import Params
from iwjax.studies.design.methods import Bayes
from iwjax.studies.simulation.procedures import Ends, Findings, Procedure

_TOLERANCE = 1e-3  # a study has one grid for each sample, and fails one with a larger error


@dataclass(frozen=True)
class BayesProcedure(Procedure):
    """The procedure that finds a posterior, and then its summaries under each loss."""

    methods: tuple[tuple[str, Bayes], ...]  # with their names

    memory_factor = 64
    needs_scheme = False

    def cost(self, sample: Sample) -> int:
        _, method = self.methods[0]
        return 2**10 if sample.scheme is None and method.objective == "likelihood" else 2**13

    def __call__(self, sample: Sample, known: Params, stream: Stream) -> dict[str, Findings]:
        names, methods = zip(*self.methods, strict=True)
        estimates, intervals = summarise(
            methods, self.quantities, self.intervals, self.levels, sample, known["loc"]
        )
        ends = {kind: Ends(low, high) for kind, (low, high) in intervals.items()}
        return {name: Findings(values, ends) for name, values in zip(names, estimates, strict=True)}


def summarise(
    methods: Sequence[Bayes],
    quantities: Quantities,
    kinds: tuple[str, ...],
    levels: tuple[float, ...],
    sample: Sample,
    loc: Array,
) -> tuple[list[Array], dict[str, Array]]:
    """Returns one sample's estimates by each method, and (low, high) for each kind of interval.

    Each end has a row for each level. The methods differ in their `LOSS_OPTIONS` alone. All values
    are nan if their posterior fails.
    """
    objective, prior = methods[0].objective, priors.from_text(methods[0].prior)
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
        # As one batch of moments, so that the code does not grow with the number of losses.
        if losses := [each for each in methods if each.moment and each.lindley == approximate]:
            batch = Moment(*np.array([each.moment for each in losses]).T)
            estimates |= zip(losses, jax.vmap(estimate)(batch), strict=True)
    ok = (integral.outcome == Outcome.OK) & (integral.grid.error <= _TOLERANCE)
    found = [estimates[method] for method in methods], {kind: ends[kind] for kind in kinds}
    return pytrees.nan_unless(ok, found)
