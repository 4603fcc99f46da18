"""Mixtures: each unit belongs to one of several components, and nobody sees to which."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Self

import jax.numpy as jnp

from iwjax.distributions.base import Distribution, Seen, StartOf, elementwise
from iwjax.distributions.composite.composed import (
    Composed,
    Parts,
    Quantile,
    compose,
    log_shares,
    log_sum,
)
from iwjax.distributions.labels import ByLabel
from iwjax.distributions.parameters import made_once
from iwjax.engine import pytrees
from iwjax.engine.compile.snapshots import UserClass
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, Numbers
from iwjax.errors import DataError


def mixture(*families: type[Distribution]) -> type[Distribution]:
    """Makes the family in which a unit follows one of several families: F = Σ weightₖ·Fₖ.

    Args:
        *families: The names or classes of two or more families of lifetimes, alike or not.

    Returns:
        A family with the parameters of each component, such as `shape_1` and `scale_2`, and then
        `weight_1` and so on. The last component has the weight that is left. A member has
        `components`, `weights` and `membership(x)`, each by the component's number from 1.

    >>> import iwjax
    >>> dist = iwjax.mixture("exponential", "exponential")(scale_1=1, scale_2=9, weight_1=0.25)
    >>> print(dist.mean().round(4), dist.weights[2])
    7.0 0.75
    """
    if len(families) < 2:
        raise DataError("mixture takes two or more families, as in 'mixture(weibull, weibull)'.")
    if any(each.causes for each in families):
        raise DataError(
            "A component of a mixture cannot have competing risks. A cause can follow a mixture."
        )
    return made_once(_build, *families)


def _build(*families: type[Distribution]) -> UserClass:
    weights = [f"weight_{number}" for number in range(1, len(families))]
    return compose(Mixture, dict(enumerate(families, 1)), weights)


class Mixture(Composed):
    """A mixture: each unit follows one of the `components`, with the chances in `weights`."""

    name = "mixture"
    _rule = (
        "each component's parameters must be in its family's range, the weights positive with a "
        "sum below 1"
    )

    @classmethod
    def _declared(cls, parts: Parts) -> dict[str, object]:
        within = dict.fromkeys(x for each in parts.values() for x in (each, *each.special_cases))
        return {
            "may_never_fail": any(each.may_never_fail for each in parts.values()),
            "special_cases": within,
        }

    @property
    def weights(self) -> ByLabel[Array]:
        """Returns each component's share of the units, by its number from 1."""
        given = [vars(self)[f"weight_{number}"] for number in range(1, len(self.parts))]
        return ByLabel(enumerate([*given, 1 - sum(given[1:], given[0])], 1))

    def _with_weights(self, weights: Sequence[Array]) -> Self:
        """Returns the mixture with weights in these proportions."""
        shares = {f"weight_{k}": x / sum(weights) for k, x in enumerate(weights[:-1], 1)}
        return pytrees.replace(self, **shares)

    def _weighted(self, function: str, x: Array) -> list[Array]:
        """Returns each component's logarithmic `function` at `x`, plus the log of its weight."""
        pairs = zip(self.weights.values(), self._each(function, x), strict=True)
        return [fastmath.log(weight) + each for weight, each in pairs]

    def _log_joint(self, x: Array) -> list[Array]:
        return self._weighted("logpdf", x)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        return log_sum(self._weighted("logcdf", x)), log_sum(self._weighted("logsf", x))

    @elementwise
    def log_hazard(self, x: Numbers) -> Array:
        """Returns the log of the hazard at the times `x`."""
        x = jnp.asarray(x)
        hazards, left = self._each("log_hazard", x), self._weighted("logsf", x)
        # Where no unit is left, those of the least hazard were the last.
        none = log_sum(left) == -jnp.inf
        shares = log_shares([jnp.where(none, 0, each) for each in left])
        terms = [jnp.where(a == -jnp.inf, a, a + b) for a, b in zip(shares, hazards, strict=True)]
        return jnp.where(none, functools.reduce(jnp.minimum, hazards), log_sum(terms))

    def _bracket(self, quantile: Quantile, q: Array) -> tuple[Array, Array]:
        own = self._each(quantile, q)
        return functools.reduce(jnp.minimum, own), functools.reduce(jnp.maximum, own)

    def _exceeds(self, other: Distribution) -> Array:
        return self._averaged(lambda each: each.exceeds(other))

    def _exceeded_by(self, other: Distribution) -> Array:
        return self._averaged(other.exceeds)

    def _averaged(self, function: Callable[[Distribution], Array]) -> Array:
        terms = [self.weights[label] * function(each) for label, each in self.components.items()]
        return sum(terms[1:], terms[0])

    def _is_valid(self) -> Array:
        positive = (each > 0 for each in self.weights.values())
        return functools.reduce(lambda a, b: a & b, positive, super()._is_valid())

    def _retract(self, step: Array) -> Self:
        """A weight's step adds to the log of its ratio to the last weight."""
        *given, last = self.weights.values()
        moved = [each * jnp.exp(step[i - len(given)]) for i, each in enumerate(given)]
        return super()._retract(step)._with_weights([*moved, last])

    @classmethod
    def _start_of_parts(
        cls, start_of: StartOf[Seen], sample: Seen, attempt: Array
    ) -> dict[str, Array]:
        start, sizes = cls._start_in_turn(start_of, sample, attempt)
        return start | {f"weight_{k}": x / sizes.sum() for k, x in enumerate(sizes[:-1], 1)}

    def _far_members(self, of_plain: Callable[[Distribution], Distribution]) -> Distribution:
        """Each component in turn has nearly all the weight."""
        far, count = super()._far_members(of_plain), len(self.parts)
        assert isinstance(far, Mixture)
        turn = jnp.arange(far.loc.size) % count
        shares = [jnp.where(turn == k, 1, 1e-4).astype(far.loc.dtype) for k in range(count)]
        return far._with_weights(shares)
