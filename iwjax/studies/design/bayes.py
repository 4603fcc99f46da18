"""The method "bayes" of a study: one sample's Bayes estimates and credible intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.errors import DataError, check_choice
from iwjax.estimators.methods.base import Method
from iwjax.inference.bayes import moments, priors
from iwjax.inference.bayes.grid import Integral, Verdict, integrate
from iwjax.inference.bayes.lindley import lindley
from iwjax.inference.bayes.marginals import Curve, quantiles
from iwjax.inference.bayes.model import OBJECTIVES
from iwjax.inference.bayes.transport import SCORES, Transport, resolvable
from iwjax.inference.bayes.values import Moment
from iwjax.inference.quantities import Quantities
from iwjax.studies.design.keys import check_keys, check_number

_LOSSES = {"mean": "squared", "linex": "linex", "general-entropy": "general-entropy"}
_TOLERANCE = 1e-3  # a study has one grid for each sample, and fails one with a larger error


@dataclass(frozen=True)
class Bayes(Method):
    """Its options end up as plain values, which a folder can store."""

    name: ClassVar[str] = "bayes"
    kinds: ClassVar[tuple[str, ...]] = ("complete", "right")

    estimate: str = "median"
    c: float | None = None
    lindley: bool = False
    objective: str = "likelihood"  # type: ignore[assignment]  # nothing here is minimised
    prior: Any = "reference"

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
        return moments.moment_for(loss, self.c) if loss else None

    def summarise(
        self,
        quantities: Quantities,
        kinds: tuple[str, ...],
        level: float,
        sample: Sample,
        loc: Array,
    ) -> tuple[Array, dict[str, Array]]:
        """Pure: (estimates, (low, high) for each kind of interval), all nan if the sample fails."""
        prior = priors.from_text(self.prior)
        integral = integrate(self.objective, 0, sample, loc, prior)
        transport, score = Transport.of(integral.grid), ndtri(resolvable((1 - level) / 2))
        low, median, high = quantiles(quantities, transport, score * np.array([1, 0, -1]))[0].T
        values, ends = median, {"equal-tailed": jnp.stack([low, high])}
        if "hpd" in kinds or self.estimate == "mode":
            curves = quantiles(quantities, transport, SCORES)[1]
            ends["hpd"] = jax.vmap(lambda curve: curve.shortest(level), out_axes=1)(curves)
            values = jax.vmap(Curve.mode)(curves) if self.estimate == "mode" else values
        if (moment := self.moment) and self.lindley:
            values = lindley(self.objective, quantities, sample, loc, prior, moment)
            values = moments.or_infinite(quantities, integral.tails, moment, values)
        elif moment:
            found = moments.expectation(quantities, integral, moment)
            values = jnp.where(found.error <= _TOLERANCE, found.estimate, jnp.nan)
        return pytrees.nan_unless(_ok(integral), (values, {kind: ends[kind] for kind in kinds}))


def _ok(integral: Integral) -> Array:
    return (integral.verdict == Verdict.OK) & (integral.grid.error <= _TOLERANCE)


def _read_prior(given: Any) -> priors.Prior:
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
