"""Families made of several labelled components: what mixtures and competing risks share."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Literal, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.distributions.base import Distribution, Seen, StartOf, _mrl_fall, elementwise
from iwjax.distributions.base import family as as_family
from iwjax.distributions.composite.stretches import shares, stretches
from iwjax.distributions.labels import MOST_COMPONENTS, ByLabel, Label, suffix
from iwjax.distributions.parameters import member
from iwjax.distributions.special.calculus import along_nodes, peak_among, root_of, slope
from iwjax.distributions.special.panels import DEEP, Rule, least_time, rule_between
from iwjax.engine import pytrees
from iwjax.engine.compile.snapshots import UserClass
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, Numbers
from iwjax.errors import DataError

T = TypeVar("T")
Parts = Mapping[Label, type[Distribution]]
Quantile = Literal["ppf", "isf"]


def compose(kind: type[Composed], parts: Parts, own: Sequence[str] = ()) -> UserClass:
    """Returns a new family of this `kind`. Its parameters are the parts', and then its `own`."""
    if len(parts) > MOST_COMPONENTS:
        raise DataError(f"{kind.name} takes at most {MOST_COMPONENTS} families, not {len(parts)}.")
    for part in parts.values():
        if not part.support.known:
            raise DataError(f"{kind.name} is for lifetimes, and not for the {part.name} family.")
    names = [f"{k}_{suffix(label)}" for label, part in parts.items() for k in part.parameters]
    if repeated := [name for name in names if [*names, *own].count(name) > 1]:
        raise DataError(f"Two components would have a parameter {repeated[0]}. Rename one of them.")
    families, is_numbered = parts.values(), list(parts) == list(range(1, len(parts) + 1))
    texts = (x.name if is_numbered else f"{suffix(k)}={x.name}" for k, x in parts.items())

    def gathered(table: Callable[[type[Distribution]], Mapping[str, T]]) -> dict[str, T]:
        return _labelled({label: table(part) for label, part in parts.items()})

    body = {
        "__annotations__": dict.fromkeys((*names, *own, "loc"), Array),
        "__doc__": kind.__doc__,
        "name": f"{kind.name}({', '.join(texts)})",
        "loc": 0.0,
        "parts": ByLabel(parts),
        "is_numbered": is_numbered,
        "stems": gathered(lambda part: {k: part.stems.get(k, k) for k in part.parameters})
        | {name: name.rpartition("_")[0] for name in own},
        "irregular_up_to": gathered(lambda part: part.irregular_up_to),
        "_roles": gathered(lambda part: part._roles) | dict.fromkeys(own, "probability"),
        "_ranges": gathered(lambda part: part._ranges) | dict.fromkeys(own, (0.0, 1.0)),
        "_bounded": tuple(gathered(lambda part: dict.fromkeys(part._bounded))),
        "_start_count": max(len(stretches(len(parts))), *(2 * x._start_count for x in families)),
        "_cost": 4 * sum(part._cost for part in families),
        "_closed_tails": all(part._closed_tails or part._cost == 1 for part in families),
    }
    return as_family(UserClass(kind.name.title(), (kind,), body | kind._declared(parts)))  # type: ignore[type-var]


class Composed(Distribution):
    """Base of the families whose members have `components`, which share one `loc`.

    A subclass gives the joint density of a time and a component, and the two tails. Quantiles are
    roots, and moments are sums over panels that follow every component.
    """

    parts: ClassVar[ByLabel[type[Distribution]]]  # the components' families
    is_numbered: ClassVar[bool]  # whether the labels are just 1, 2 and so on
    convex_regions = False

    @classmethod
    def _declared(cls, parts: Parts) -> dict[str, object]:
        """Returns the class attributes of the family that has these parts."""
        raise NotImplementedError

    def _log_joint(self, x: Array) -> list[Array]:
        """Returns for each component the log-density of a failure at `x` that comes from it."""
        raise NotImplementedError

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        """Returns (logcdf, logsf). Each need only have all its digits if it is the smaller."""
        raise NotImplementedError

    def _bracket(self, quantile: Quantile, q: Array) -> tuple[Array, Array]:
        """Returns two times, which may be infinite, between which a quantile lies."""
        raise NotImplementedError

    @classmethod
    def names_in(cls, label: Label) -> dict[str, str]:
        """Returns this family's name for each parameter of one component."""
        return {name: f"{name}_{suffix(label)}" for name in cls.parts[label].parameters}

    @property
    def components(self) -> ByLabel[Distribution]:
        """Returns each component's distribution, by its label or by its number from 1."""
        own = vars(self)
        return ByLabel(
            (label, member(part, own | {k: own[x] for k, x in self.names_in(label).items()}))
            for label, part in self.parts.items()
        )

    def _with_components(self, components: Sequence[Distribution]) -> Self:
        values = dict(zip(self.parts, map(vars, components), strict=True))
        return pytrees.replace(self, **self._joined(values))

    @classmethod
    def _joined(cls, values: Mapping[Label, Mapping[str, Array]]) -> dict[str, Array]:
        """Returns the components' parameters, given by label, under this family's names."""
        return {x: own[k] for at, own in values.items() for k, x in cls.names_in(at).items()}

    def _each(self, function: str, x: Array) -> list[Array]:
        return [getattr(each, function)(x) for each in self.components.values()]

    def _by_label(self, function: Callable[..., Array], x: Numbers) -> ByLabel[Array]:
        """Returns `function(x, place)` for the place of each component, counted from 0."""
        return ByLabel((label, function(x, place)) for place, label in enumerate(self.parts))

    def membership(self, x: Numbers) -> ByLabel[Array]:
        """Returns, by component, the chance that a failure at the times `x` comes from it."""
        return self._by_label(self._membership, x)

    @elementwise
    def _membership(self, x: Numbers, place: Numbers) -> Array:
        return fastmath.exp(entry_at(log_shares(self._log_joint(jnp.asarray(x))), place))

    @elementwise
    def logpdf(self, x: Numbers) -> Array:
        """Returns the log of the density at the times `x`."""
        return log_sum(self._log_joint(jnp.asarray(x)))

    @elementwise
    def logcdf(self, x: Numbers) -> Array:
        """Returns the log of the distribution function at the times `x`."""
        return _by_smaller_tail(*self._log_tails(jnp.asarray(x)))

    @elementwise
    def logsf(self, x: Numbers) -> Array:
        """Returns the log of the survival function at the times `x`."""
        return _by_smaller_tail(*self._log_tails(jnp.asarray(x))[::-1])

    def _unshifted(self) -> Self:
        return pytrees.replace(self, loc=jnp.zeros_like(self.loc))

    def _logpdf(self, y: Array) -> Array:
        return self._unshifted().logpdf(y)

    def _log_hazard(self, y: Array) -> Array:
        return self._unshifted().log_hazard(y)

    def _final_hazard(self) -> Array:
        return self.hazard(jnp.inf)

    def _ppf(self, q: Array) -> Array:
        return self._unshifted()._time_at("ppf", q, fastmath.log_ratio(q, 1 - q))

    def _isf(self, q: Array) -> Array:
        return self._unshifted()._time_at("isf", q, fastmath.log_ratio(1 - q, q))

    def _time_at(self, quantile: Quantile, q: Array, odds: Array) -> Array:
        """Returns a quantile, whose log `odds` of failure are given too."""
        fixed, least = lax.stop_gradient(self), least_time(odds)
        unit, (low, high) = fixed._time_unit(), fixed._bracket(quantile, lax.stop_gradient(q))
        never = (low == jnp.inf) | (self.may_never_fail and odds >= _log_odds(fixed, jnp.inf))
        ends = (fastmath.log_ratio(x.clip(least, 1 / least), unit) for x in (low, high))
        args = (*pytrees.mask_gradients(~never, (self, odds)), unit)
        time = unit * jnp.exp(root_of(_odds_left, args, next(ends) - 0.01, next(ends) + 0.01))
        return jnp.where(never | (time > 1 / least), jnp.inf, jnp.where(time < least, 0, time))

    def _rule_above(self, y: Array | float) -> tuple[Rule, Array]:
        """Returns a rule for the times above y, with the log-density of log time at its nodes."""
        unshifted = self._unshifted()
        rule = rule_between(unshifted._plain_parts(), y + 0 * self.loc, jnp.inf + self.loc, DEEP)
        return rule, along_nodes(unshifted).logpdf(rule.times) + fastmath.log(rule.times)

    def _power_tails(self, rule: Rule) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Returns (log mass, index) of the power laws that continue the rule, below and above."""
        dist, ends = self._unshifted(), (rule.first, rule.last)
        masses = dist.logcdf(rule.first), dist.logsf(rule.last)
        rates = dist.logpdf(rule.first) - masses[0], dist.log_hazard(rule.last)
        # A tail that has vanished falls faster than any power.
        logs = (x + jnp.log(end) for x, end in zip(rates, ends, strict=True))
        below, above = (jnp.exp(jnp.where(x < 30, x, 30)) for x in logs)
        return (masses[0], below), (masses[1], above)

    def _has_moment(self, k: Array | float) -> Array:
        fixed = lax.stop_gradient(self)
        (_, below), (_, above) = fixed._power_tails(fixed._rule_above(0.0)[0])
        margin = 1 - jnp.finfo(above.dtype).eps ** 0.6
        return (k == 0) | (k > -below * margin) & (k < above * margin)

    def _log_moment(self, k: Array) -> Array:
        (rule, density), unit = self._rule_above(0.0), self._time_unit()
        powers = along_nodes(k) * fastmath.log_ratio(rule.times, along_nodes(unit))
        terms = [rule.log_integral(density + powers)]
        for (mass, index), end, way in zip(
            self._power_tails(rule), (rule.first, rule.last), (1, -1), strict=True
        ):
            ratio = way * k / jnp.where(k == 0, 1, index)
            terms.append(mass + k * fastmath.log_ratio(end, unit) - jnp.log1p(ratio))
        return log_sum(terms)

    def _entropy(self) -> Array:
        rule, density = self._rule_above(0.0)
        logpdf = jnp.where(density > -jnp.inf, density - fastmath.log(rule.times), 0)
        entropy = -(rule.weights * fastmath.exp(density) * logpdf).sum(-1)
        return jnp.where(self.logsf(jnp.inf) > -jnp.inf, jnp.nan, entropy)

    def _mrl(self, y: Array) -> Array:
        """Returns the integral of the survival function beyond y, over its value at y."""
        dist, rule = self._unshifted(), self._rule_above(y)[0]
        mass, index = self._power_tails(rule)[1]
        within = rule.log_integral(along_nodes(dist).logsf(rule.times) + fastmath.log(rule.times))
        beyond = mass + jnp.log(rule.last) - jnp.log(jnp.where(index > 1, index - 1, 1))
        whole = jnp.exp(log_sum([within, beyond]) - dist.logsf(y))
        # Past every quantile that floats can give, the hazard changes little within a lifetime.
        far = y / jnp.maximum(y * dist.hazard(y) - 1, jnp.finfo(y.dtype).tiny)
        return jnp.where(dist.sf(y) > least_time(y), whole, far)

    def _peak(
        self,
        log_height: Callable[[Composed, Array], Array],
        rise: Callable[[Array, Composed], Array] | None = None,
    ) -> Array:
        """Returns where a curve is highest. The last 1e-13 of either tail counts as its end."""
        fixed = lax.stop_gradient(self)
        tail = jnp.finfo(fixed.loc.dtype).eps ** 0.83
        ends = along_nodes((fixed._ppf(tail), jnp.minimum(fixed._isf(tail), 1 / least_time(tail))))
        times = fixed._rule_above(0.0)[0].times[..., ::2].clip(*ends)
        rise = rise or (lambda s, dist: slope(lambda s: log_height(dist, jnp.exp(s)), s))
        return peak_among(times, log_height(along_nodes(fixed), times), rise, self)

    def _mode(self) -> Array:
        return self._peak(Composed._logpdf)

    def _hazard_peak(self) -> Array:
        return self._peak(Composed._log_hazard)

    def _mrl_minimum(self) -> Array:
        return self._peak(lambda dist, y: -jnp.log(dist._mrl(y)), _mrl_fall)

    def _is_valid(self) -> Array:
        valid = (each._is_valid() for each in self.components.values())
        return functools.reduce(lambda a, b: a & b, valid)

    def _retract(self, step: Array) -> Self:
        """Takes each component's own steps. A slope moves on its log, so any step is allowed."""
        steps, moved = iter(step[i] for i in range(len(step))), []
        for each in self.components.values():
            own = {name: next(steps) for name in each.parameters}
            if name := each.slope_parameter:
                own[name] = jnp.expm1(own[name])
            moved.append(each._retract(jnp.stack(list(own.values()))))
        return self._with_components(moved)

    def _gathered(self, table: Callable[[Distribution], Mapping[str, T]]) -> dict[str, T]:
        return _labelled({label: table(each) for label, each in self.components.items()})

    def _active_bounds(self) -> dict[str, Array]:
        return self._gathered(lambda each: each._active_bounds())

    def _step_floors(self) -> dict[str, Array]:
        return self._gathered(lambda each: each._step_floors())

    def _plain_parts(self) -> list[Distribution]:
        return [plain for each in self.components.values() for plain in each._plain_parts()]

    def _time_unit(self) -> Array:
        return next(iter(self.components.values()))._time_unit()

    def _rescaled(self, factor: Array) -> Self:
        return self._with_components([x._rescaled(factor) for x in self.components.values()])

    @classmethod
    def _start_in_turn(
        cls, start_of: StartOf[Seen], sample: Seen, attempt: Array
    ) -> tuple[dict[str, Array], Array]:
        """Returns a start that gives each component a stretch of the failures, and their sizes."""
        ways = stretches(len(cls.parts))
        own = sample.weights * shares(jnp.asarray(ways)[attempt % len(ways)], sample)
        starts = {
            label: part._start_of_parts(
                start_of, sample.with_weights(weights), 7 * attempt // 3 % part._start_count
            )
            for (label, part), weights in zip(cls.parts.items(), own, strict=True)
        }
        return cls._joined(starts) | {"loc": next(iter(starts.values()))["loc"]}, own.sum(1)

    def _far_members(self, of_plain: Callable[[Distribution], Distribution]) -> Distribution:
        """The components go far one at a time, and then all together."""
        far = [each._far_members(of_plain) for each in self.components.values()]
        size, places = max(each.loc.size for each in far), range(len(far))

        def with_far(moving: Sequence[int]) -> Distribution:
            pairs = enumerate(zip(self.components.values(), far, strict=True))
            chosen = self._with_components([pair[place in moving] for place, pair in pairs])
            return jax.tree.map(lambda leaf: jnp.resize(leaf, (size,)), chosen)

        sets = map(with_far, [*([place] for place in places), places])
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *sets)


def _labelled(tables: Mapping[Label, Mapping[str, T]]) -> dict[str, T]:
    """Returns the components' tables by parameter as one, under the whole family's names."""
    return {f"{k}_{suffix(at)}": x for at, table in tables.items() for k, x in table.items()}


def log_sum(terms: Sequence[Array]) -> Array:
    """Returns log Σ exp(terms). A term that adds nothing has no derivative, not even `nan`."""
    top = lax.stop_gradient(functools.reduce(jnp.maximum, terms))
    none, least = top == -jnp.inf, math.log(jnp.finfo(top.dtype).tiny)
    gaps = (jnp.where(none, 0, each - top) for each in terms)
    total = sum(jnp.exp(jnp.where(gap < least, -jnp.inf, gap)) for gap in gaps)
    return top + fastmath.log(total)


def log_shares(terms: Sequence[Array]) -> list[Array]:
    """Returns the log of each term's share in the sum, for terms that are given as logs."""
    whole = log_sum(terms)
    return [each - whole for each in terms]


def entry_at(entries: Sequence[Array], place: Numbers) -> Array:
    """Returns, element by element, the one of the `entries` at a `place` from 0; or else `nan`."""
    chosen: Array = jnp.full_like(entries[0], jnp.nan)
    for i, each in enumerate(entries):
        chosen = jnp.where(jnp.asarray(place) == i, each, chosen)
    return chosen


def _by_smaller_tail(wanted: Array, other: Array) -> Array:
    """Returns the log of the `wanted` tail, from the `other` where that has more digits."""
    by_other = other < wanted
    return jnp.where(
        by_other, fastmath.log1p(-fastmath.exp(jnp.where(by_other, other, -1))), wanted
    )


def _log_odds(dist: Composed, x: Array | float) -> Array:
    return jnp.subtract(*dist._log_tails(jnp.asarray(x)))


def _odds_left(s: Array, args: tuple[Composed, Array, Array]) -> Array:
    """Log odds pass through asinh, since a double exponential tail would stall Newton's method."""
    dist, odds, unit = args
    return fastmath.asinh(odds) - fastmath.asinh(_log_odds(dist, unit * jnp.exp(s)))
