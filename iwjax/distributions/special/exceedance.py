"""P(strength > stress) for independent variables, by rules whose nodes are constants.

The rules sum positive terms over the range that matters, so a small probability keeps its digits.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.distributions.special.calculus import legendre
from iwjax.distributions.special.panels import DEEP, HasTails, least_time, rule_on
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import broadcast, map_rows
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics import fastmath
from iwjax.engine.precision import Array, is_traced


class HasLoc(HasTails, Protocol):
    @property
    def loc(self) -> Array: ...
    def _is_valid(self) -> Array: ...
    def _plain_parts(self) -> Sequence[HasTails]: ...


class OfReducedVariate(HasLoc, Protocol):
    def _reduced(self, y: Array) -> Array: ...
    def _from_reduced(self, w: Array) -> Array: ...


L = TypeVar("L", bound=HasLoc)

# Panels also end at these multiples of the distance between the locs, which no quantile marks.
_RUNGS = np.exp(np.arange(-32, 9, 4.0))
(_DEPTHS, _PANEL), _HALF = DEEP, legendre(48)

PANEL_NODES = (4 * _DEPTHS.size + _RUNGS.size) * _PANEL[0].size
STANDARD_NODES = 2 * _HALF[0].size


def is_shared(first: Array, second: Array) -> bool:
    """Returns whether two parameters are known to be one, in their derivatives too."""
    if first is second:
        return True
    return not is_traced((first, second)) and np.array_equal(first, second)


def for_each_pair(rule: Callable[[L, L], Array], strength: L, stress: L, nodes: int) -> Array:
    """Applies `rule`, a module's function, to each pair of members of two batches."""
    pair = strength, stress
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(pair)))
    return map_rows(bind(_if_valid, rule), broadcast(pair, shape), shape, nodes)


def _if_valid(rule: Callable[[L, L], Array], strength: L, stress: L) -> Array:
    valid = strength._is_valid() & stress._is_valid()
    return jnp.where(valid, rule(*pytrees.mask_gradients(valid, (strength, stress))), jnp.nan)


def by_panels(strength: HasLoc, stress: HasLoc) -> Array:
    """Returns E[strength.sf(stress)] for any families, by panels in the log of time."""
    gap = stress.loc - strength.loc
    # With equal locs the strength's takes the derivative: the stress's density may have a pole.
    leads = jnp.where(gap >= 0, gap, 0), jnp.where(gap >= 0, 0, -gap)
    strength, stress = (pytrees.replace(d, loc=jnp.zeros_like(gap)) for d in (strength, stress))
    strong, stressed = (
        _landmarks(dist) - lax.stop_gradient(lead)
        for dist, lead in zip((strength, stress), leads, strict=True)
    )

    # Outside the range that they share, a formula may fail, and there is nothing to integrate.
    least = least_time(gap)
    start = jnp.maximum(jnp.maximum(strong.min(), stressed.min()), least)
    end = jnp.minimum(strong.max(), stressed.max())
    overlap = start <= end
    rungs = jnp.abs(lax.stop_gradient(gap)) * _RUNGS.astype(gap.dtype)
    edges = jnp.sort(jnp.concatenate([strong, stressed, rungs]).clip(start, end))
    times, widths, *_ = rule_on(edges, DEEP)

    strength, stress, leads = pytrees.mask_gradients(overlap, (strength, stress, leads))
    inside = widths * fastmath.exp(stress.logpdf(times + leads[1]) + fastmath.log(times))
    before = fastmath.exp(stress.logcdf(start + leads[1]))
    after = fastmath.exp(stress.logsf(end + leads[1]))
    survival = fastmath.exp(strength.logsf(jnp.r_[start, times, end] + leads[0]))
    masses = jnp.r_[before, inside, after]
    terms = masses * survival
    # The masses' sum is 1 but for the rounding of the times, which a narrow stress magnifies.
    chance = (terms[:-1].sum() + terms[-1] * (end < strong.max())) / masses.sum()

    # Two draws beyond the same end of the floats cannot be put in order.
    early = jnp.where((start == least) & (gap == 0), before - terms[0], 0)
    late = jnp.where(end == 1 / least, terms[-1], 0)
    chance = jnp.where(early + late > jnp.finfo(gap.dtype).eps ** 0.6, jnp.nan, chance)
    return jnp.where(overlap, chance, strong.max() > stressed.max())


def by_reduced_variate(law: HasTails, tail: str, maxima: OfReducedVariate, other: HasLoc) -> Array:
    """Returns the mean of `other`'s `tail`, "logcdf" or "logsf", at a draw from `maxima`."""
    fixed, other = lax.stop_gradient(maxima), pytrees.replace(other, loc=other.loc - maxima.loc)
    tails = np.maximum(np.exp(-_DEPTHS), jnp.finfo(fixed.loc.dtype).tiny).astype(fixed.loc.dtype)
    own, theirs = (jnp.r_[x.ppf(tails), x.isf(tails)] for x in (law, lax.stop_gradient(other)))
    edges = jnp.sort(jnp.nan_to_num(jnp.r_[own, fixed._reduced(theirs)]).clip(own.min(), own.max()))
    nodes, weights = (each.astype(edges.dtype) for each in _PANEL)
    widths = jnp.diff(edges)[:, None]
    w = edges[:-1, None] + widths * nodes
    # A value that overflows is beyond all of `other`, and has no derivative.
    values = fixed._from_reduced(w)
    finite = jnp.abs(values) < least_time(w) ** -0.9
    values = jnp.where(finite, maxima._from_reduced(jnp.where(finite, w, 0)), values * jnp.inf)
    return (widths * weights * fastmath.exp(law.logpdf(w) + getattr(other, tail)(values))).sum()


def _landmarks(dist: HasLoc) -> Array:
    """Returns quantiles far into both tails, as constants. The median replaces any lost one."""
    dist, least = lax.stop_gradient(dist), least_time(dist.loc)
    tails = np.maximum(np.exp(-_DEPTHS), jnp.finfo(dist.loc.dtype).tiny)
    times = jnp.concatenate([jnp.r_[x.ppf(tails), x.isf(tails[1:])] for x in dist._plain_parts()])
    return jnp.where(jnp.isnan(times), times[0], times).clip(least, 1 / least)


def by_standard_nodes(law: HasTails, ratio: Array, shift: Array) -> Array:
    """Returns P(Z > ratio·Z' + shift) for two copies of a log-concave law, and a ratio > 0."""
    # The nodes go with the narrower of the two, against which the other's tail is smooth.
    swapped = ratio > 1
    ratio, shift = jnp.where(swapped, 1 / ratio, ratio), jnp.where(swapped, -shift / ratio, shift)
    # Mirrored for a negative shift, so that the smaller of the two chances is the one summed.
    mirrored = shift < 0
    law, shift = _Mirrored(law, mirrored), jnp.where(mirrored, -shift, shift)
    z, widths = _standard_nodes(law, *lax.stop_gradient((ratio, shift)))
    chance = (widths * fastmath.exp(law.logpdf(z) + law.logsf(ratio * z + shift))).sum()
    return jnp.where(mirrored == swapped, chance, 1 - chance)


def _standard_nodes(law: HasTails, ratio: Array, shift: Array) -> tuple[Array, Array]:
    """Returns nodes and weights for pdf(z)·sf(ratio·z + shift), which bends at 0 and `knee`."""
    knee, floats = -shift / ratio, jnp.finfo(shift.dtype)
    # Each cdf·sf is a lower bound of the integral, and so tells which tails can be left out.
    trials = knee * jnp.linspace(0, 1, 16, dtype=shift.dtype)
    bound = jnp.exp((law.logcdf(trials) + law.logsf(ratio * trials + shift)).max())
    share = jnp.asarray(1e-14, shift.dtype)
    negligible = jnp.maximum(share * bound, floats.tiny)
    low = law.ppf(negligible)
    high = ((law.isf(negligible) - shift) / ratio).clip(low, law.isf(share))
    split = (knee / 2).clip((3 * low + high) / 4, (low + 3 * high) / 4)

    early = _graded(low, split, jnp.maximum(knee, low), 3 / ratio)
    late = _graded(split, high, 0.0, 3.0)
    return jnp.r_[early[0], late[0]], jnp.r_[early[1], late[1]]


def _graded(
    low: Array, high: Array, centre: Array | float, reach: Array | float
) -> tuple[Array, Array]:
    """Returns nodes and weights from `low` to `high`, sparser beyond `reach` of the `centre`."""
    nodes, weights = (each.astype(low.dtype) for each in _HALF)
    first, last = (jnp.arcsinh((end - centre) / reach) for end in (low, high))
    t = first + (last - first) * nodes
    return centre + reach * jnp.sinh(t), (last - first) * weights * reach * jnp.cosh(t)


class _Mirrored:
    """The law of -Z if `mirrored`, and else the law of Z."""

    def __init__(self, law: HasTails, mirrored: Array) -> None:
        self.law, self.mirrored = law, mirrored

    def pick(self, mirrored: Array, plain: Array) -> Array:
        return jnp.where(self.mirrored, mirrored, plain)

    def logpdf(self, z: Array) -> Array:
        return self.law.logpdf(self.pick(-z, z))

    def logcdf(self, z: Array) -> Array:
        return self.pick(self.law.logsf(-z), self.law.logcdf(z))

    def logsf(self, z: Array) -> Array:
        return self.pick(self.law.logcdf(-z), self.law.logsf(z))

    def ppf(self, q: Array) -> Array:
        return self.pick(-self.law.isf(q), self.law.ppf(q))

    def isf(self, q: Array) -> Array:
        return self.pick(-self.law.ppf(q), self.law.isf(q))
