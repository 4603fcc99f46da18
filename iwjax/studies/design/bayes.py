"""The method "bayes" of a study: one sample's Bayes estimates and credible intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.errors import DataError, check_choice
from iwjax.estimators.methods.base import Method
from iwjax.estimators.status import Outcome
from iwjax.inference.bayes import expectations, priors
from iwjax.inference.bayes.adaptive_grid import integrate
from iwjax.inference.bayes.estimates import lindley
from iwjax.inference.bayes.integrands import OBJECTIVES, Moment
from iwjax.inference.bayes.marginals import QuantileCurve, central_scores, for_each, quantiles
from iwjax.inference.bayes.transport import SCORES, tabulate
from iwjax.inference.quantities import Quantities
from iwjax.studies.design.keys import check_keys, check_number

_LOSSES = {"mean": "squared", "linex": "linex", "general-entropy": "general-entropy"}
LOSS_OPTIONS = ("estimate", "c", "lindley")  # they say how a posterior is read, and not what it is
_TOLERANCE = 1e-3  # a study has one grid for each sample, and fails one with a larger error


@dataclass(frozen=True)
class Bayes(Method):
    """Bayes estimates as a study's method. The options become plain values, to be stored."""

    name: ClassVar[str] = "bayes"
    kinds: ClassVar[tuple[str, ...]] = ("complete", "right")

    estimate: str = "median"
    c: float | None = None
    lindley: bool = False
    objective: str = "likelihood"  # type: ignore[assignment]  # nothing here is minimised
    prior: str = "reference"  # given as anything that `_read_prior` takes, and kept as its name

    def __post_init__(self) -> None:
        check_choice("estimate", self.estimate, ("median", "mode", *_LOSSES))
        check_choice("objective", self.objective, OBJECTIVES)
        c = None if self.c is None else check_number("c", self.c)
        vars(self).update(c=c, prior=_read_prior(self.prior).name)
        if not isinstance(self.lindley, bool):
            raise DataError(f"lindley must be true or false, not {self.lindley!r}.")
        if self.moment is None and (self.lindley or self.c is not None):
            raise DataError(f"Neither lindley nor c goes with the estimate {self.estimate!r}.")

    @property
    def moment(self) -> Moment | None:
        loss = _LOSSES.get(self.estimate)
        return expectations.moment_for(loss, self.c) if loss else None


def summarise(
    methods: Sequence[Bayes],
    quantities: Quantities,
    kinds: tuple[str, ...],
    level: float,
    sample: Sample,
    loc: Array,
) -> tuple[list[Array], dict[str, Array]]:
    """One sample's estimates by each method, and (low, high) for each kind of interval.

    The methods differ in their `LOSS_OPTIONS` alone. All values are nan if their posterior fails.
    """
    objective, prior = methods[0].objective, priors.from_text(methods[0].prior)
    integral = integrate(objective, 0, sample, loc, prior)
    transport = tabulate(integral)
    central = quantiles(quantities, transport, central_scores((1 - level) / 2))[0].T
    points, ends = {"median": central[1]}, {"equal-tailed": central[::2]}
    if "hpd" in kinds or any(method.estimate == "mode" for method in methods):
        curves = quantiles(quantities, transport, SCORES)[1]
        ends["hpd"] = for_each(QuantileCurve.shortest, curves, level).T
        points["mode"] = for_each(QuantileCurve.mode, curves)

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


def _read_prior(given: object) -> priors.Prior:
    if isinstance(given, Mapping):
        check_keys(given, ("shape", "scale", "power"))
        return priors.gamma(**given)
    if isinstance(given, str):
        return priors.from_text(given)
    if not isinstance(given, priors.Prior) or given.name == "custom":
        raise DataError(
            "A study's prior must be 'reference' or gamma constants, such as "
            "{shape = [2, 1], scale = [3, 0.5]}. For another, call iwjax.posterior on iwjax.draw."
        )
    return given
