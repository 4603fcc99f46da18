"""Competing risks: a unit fails of the first of several independent causes."""

from __future__ import annotations

import functools

import jax.numpy as jnp

from iwjax.distributions.base import Distribution, Seen, StartOf, elementwise
from iwjax.distributions.composite.composed import (
    Composed,
    Parts,
    Quantile,
    compose,
    entry_at,
    log_shares,
    log_sum,
)
from iwjax.distributions.labels import ByLabel, Label, as_label, place_of
from iwjax.distributions.parameters import made_once, member
from iwjax.distributions.special.calculus import along_nodes
from iwjax.distributions.special.panels import SHALLOW, rule_between
from iwjax.engine.compile.snapshots import UserClass
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, Numbers
from iwjax.errors import DataError


def competing(*families: type[Distribution], **causes: type[Distribution]) -> type[Distribution]:
    """Makes the family in which a unit fails of the first of several causes: S = Π Sₖ.

    The causes are independent. `draw` and studies record each failure's cause if the causes have
    names, and not if they are numbered.

    Args:
        *families: The name or class of each cause's family. The causes are numbered from 1.
        **causes: Or else each cause's family by the cause's name, as the data spell it.

    Returns:
        A family with the parameters of each cause, such as `shape_wear` or `scale_2`. A member is
        the whole system's distribution. It has `components`, `incidence(t)` and `membership(x)`,
        each by cause, and `without(cause)`.

    >>> import iwjax
    >>> dist = iwjax.competing(wear="exponential", surge="exponential")(scale_wear=1, scale_surge=3)
    >>> print(dist.mean().round(4), dist.incidence(float("inf"))["surge"].round(4))
    0.75 0.25
    """
    if bool(families) == bool(causes):
        raise DataError(
            "competing takes a family for each cause, all with names or all without: "
            "'competing(wear=weibull, surge=inverse-weibull)' or 'competing(weibull, weibull)'."
        )
    if len(families) == 1:
        raise DataError("competing takes two or more families, as in 'competing(weibull, gamma)'.")
    return with_causes(dict(enumerate(families, 1)) | {as_label(k): x for k, x in causes.items()})


def with_causes(parts: Parts) -> type[Distribution]:
    """Returns the family of competing risks with these causes, of which there may be just one."""
    if any(each.causes for each in parts.values()):
        raise DataError("A cause cannot have competing risks of its own. List all causes together.")
    return made_once(_build, *parts.items())


def _build(*parts: tuple[Label, type[Distribution]]) -> UserClass:
    return compose(Competing, dict(parts))


class Competing(Composed):
    """Competing risks: a unit's lifetime is the least of independent ones from the `components`."""

    name = "competing"
    _rule = "each cause's parameters must be in its family's range"

    @classmethod
    def _declared(cls, parts: Parts) -> dict[str, object]:
        never = all(each.may_never_fail for each in parts.values())
        return {"may_never_fail": never, "causes": tuple(parts)}

    def incidence(self, t: Numbers) -> ByLabel[Array]:
        """Returns, by cause, the chance of having failed of that cause by the times `t`.

        The incidences add up to `cdf(t)`. At `inf` they are the causes' shares of all units.
        """
        return self._by_label(self._incidence, t)

    @elementwise
    def _incidence(self, t: Numbers, place: Numbers) -> Array:
        t = jnp.asarray(t)
        early = t <= self.loc
        shares = self._log_cause_shares(self.loc, jnp.where(early, jnp.inf, t))
        return jnp.where(early, 0, fastmath.exp(self.logcdf(t) + entry_at(shares, place)))

    def without(self, cause: Label) -> Distribution:
        """Returns the system's distribution with one `cause` removed and the others unchanged."""
        if (place := place_of(cause, self.parts)) is None:
            raise DataError(f"{cause!r} is none of the causes {list(self.parts)}.")
        rest = [label for i, label in enumerate(self.parts) if i != place]
        if not rest:
            raise DataError(f"{cause!r} is the only cause, and without it nothing fails.")
        if len(rest) == 1:
            return self.components[rest[0]]
        return member(with_causes({label: self.parts[label] for label in rest}), vars(self))

    def _competing_risks(self) -> list[Distribution]:
        return list(self.components.values())

    def _log_joint(self, x: Array) -> list[Array]:
        lasting, densities = self._each("logsf", x), self._each("logpdf", x)
        return [sum(lasting[:i] + lasting[i + 1 :], each) for i, each in enumerate(densities)]

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        """The chance of failure adds up that of each cause with none of those before it."""
        lasting, failed = self._each("logsf", x), self._each("logcdf", x)
        firsts = [sum(lasting[:i], each) for i, each in enumerate(failed)]
        return log_sum(firsts), self.logsf(x)

    @elementwise
    def logsf(self, x: Numbers) -> Array:
        """Returns the log of the survival function at the times `x`."""
        return functools.reduce(jnp.add, self._each("logsf", jnp.asarray(x)))

    @elementwise
    def log_hazard(self, x: Numbers) -> Array:
        """Returns the log of the hazard at the times `x`. The causes' hazards add up."""
        hazards = self._each("log_hazard", jnp.asarray(x))
        top = functools.reduce(jnp.maximum, hazards)
        return jnp.where(top == jnp.inf, top, log_sum(hazards))

    def _log_cause_shares(self, lower: Array, upper: Array | None = None) -> list[Array]:
        if upper is None:
            return log_shares(self._log_joint(lower))
        dist, lower, upper = self._unshifted(), lower - self.loc, upper - self.loc
        rule = rule_between(dist._plain_parts(), lower, upper, SHALLOW)
        joint, logs = along_nodes(dist)._log_joint(rule.times), fastmath.log(rule.times)
        # An interval without width, as far as floats can tell, is a time.
        is_time, at_end = rule.last <= rule.first, dist._log_joint(rule.last)
        pairs = zip(at_end, joint, strict=True)
        return log_shares([jnp.where(is_time, a, rule.log_integral(b + logs)) for a, b in pairs])

    def _bracket(self, quantile: Quantile, q: Array) -> tuple[Array, Array]:
        """Some cause has had its even share of the hazard by then, and none more than all of it."""
        count = len(self.parts)
        even = q / count if quantile == "ppf" else q ** (1 / count)
        low, high = (functools.reduce(jnp.minimum, self._each(quantile, x)) for x in (even, q))
        return low, high

    def _exceeds(self, other: Distribution) -> Array:
        if self.may_never_fail:
            raise DataError(f"exceeds does not take {self.name}, of which some units never fail.")
        return super()._exceeds(other)

    @classmethod
    def _start_of_parts(
        cls, start_of: StartOf[Seen], sample: Seen, attempt: Array
    ) -> dict[str, Array]:
        if not (samples := start_of.by_cause(cls.causes, sample, attempt)):
            return cls._start_in_turn(start_of, sample, attempt)[0]
        pairs = zip(cls.parts.items(), samples, strict=True)
        starts = {
            k: part._start_of_parts(start_of, own, attempt % part._start_count)
            for (k, part), own in pairs
        }
        return cls._joined(starts) | {"loc": starts[cls.causes[0]]["loc"]}
