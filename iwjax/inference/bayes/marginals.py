"""One quantity's marginal posterior: quantiles, the shortest interval, the density and its mode."""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri

from iwjax.engine import devices
from iwjax.engine.numerics import fastmath
from iwjax.engine.numerics.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.inference.bayes import transport
from iwjax.inference.bayes.adaptive_grid import asinh
from iwjax.inference.bayes.integrands import LOG_OF_ANY_FLOAT, PARAMETERS, SignedLogs, values_at
from iwjax.inference.bayes.transport import SCORES, STEP, Transport, polynomial, stencil
from iwjax.inference.quantities import Quantities


class TurningPoint(NamedTuple):
    """The most central turning point of each line of a table, signed so that it is a peak.

    Near it a quantity can cross a level twice between two nodes, which the nodes do not show.
    """

    sign: Array  # 1 for a peak, -1 for a trough, 0 for a line that does not turn
    nearby: Array  # the stencil of values about it
    base: Array  # the position from which the stencil's offsets count
    offset: Array
    top: Array
    bend: Array  # minus the second derivative
    foot: Array  # the lower neighbour: from here up, the nodes alone would mislead

    @classmethod
    def of(cls, lines: Array) -> "TurningPoint":
        steps, line = jnp.diff(lines), np.arange(len(lines))
        turns = steps[:, 1:] * steps[:, :-1] < 0
        node = 1 + jnp.where(turns, np.abs(SCORES[1:-1]), jnp.inf).argmin(-1)
        sign = jnp.where(turns.any(-1), jnp.sign(steps[line, node - 1]), 0)
        left, middle, right = sign * lines[line, node + np.array([[-1], [0], [1]])]
        index, start = stencil(node, len(SCORES))
        nearby, bend = sign[:, None] * lines[line[:, None], index], 2 * middle - left - right

        def climb(_: int, offset: Array) -> Array:
            return jnp.clip(offset + polynomial(nearby, offset)[1] / bend, start - 1, start + 1)

        offset = lax.fori_loop(0, 6, climb, start.astype(lines.dtype))
        top = jnp.fmax(polynomial(nearby, offset)[0], middle)
        return cls(sign, nearby, node - start, offset, top, bend, jnp.minimum(left, right))

    def correct(self, transformed: Array, below: Array) -> Array:
        """Returns `below`, each line's probability below `transformed`, mended near the turn."""
        level, ways = self.sign * transformed, np.array([[-1], [1]])
        depth = jnp.maximum(self.top - level, 0)

        def rescale(_: int, reach: Array) -> Array:
            fallen = self.top - polynomial(self.nearby, self.offset + ways * reach)[0]
            return jnp.minimum(jnp.where(fallen > 0, reach * jnp.sqrt(depth / fallen), reach), 2)

        reach = lax.fori_loop(0, 3, rescale, ways**2 * jnp.sqrt(2 * depth / self.bend))
        score = SCORES[0] + STEP * (self.base + self.offset)
        first, last = ndtr(score + STEP * ways * reach)
        # Any further turn of the line must lie too far out to matter.
        rest = jnp.where(self.sign > 0, 1 - below, below)
        alone = rest < ndtr(score + 2 * STEP) - ndtr(score - 2 * STEP)
        close = (self.sign != 0) & (level > self.foot) & alone
        return jnp.where(close, jnp.where(self.sign > 0, 1 - (last - first), last - first), below)


CREDIBLE = ("equal-tailed", "hpd")

_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_HALFWAY = (transport.BELOW[1:] + transport.BELOW[:-1]) / 2
_CELLS = np.arange(len(SCORES) - 1, dtype=np.int32)
_CENTRAL = slice(len(SCORES) // 2 - 3, len(SCORES) // 2 + 4, 3)  # the scores -1, 0 and 1
_MIRROR = np.array([[1], [-1]])
_FAR = 1e300


class Transform(NamedTuple):
    """A rising change of variable under which a quantity is smooth and of order one.

    First a logit, a log or nothing, as the quantity's range suggests; then asinh, for heavy tails.
    """

    probability: Array
    positive: Array
    centre: Array
    spread: Array
    least: Array  # the smallest and largest transformed values that stand for a float
    most: Array

    def value(self, transformed: Array) -> Array:
        linked = self.centre + self.spread * jnp.sinh(transformed)
        positive = jnp.where(self.probability, jax.nn.sigmoid(linked), jnp.exp(linked))
        value = jnp.where(self.positive, positive, linked)
        value = jnp.where(transformed <= self.least, jnp.where(self.positive, 0, -jnp.inf), value)
        return jnp.where(transformed >= self.most, jnp.inf, value)

    def log_derivative(self, transformed: Array) -> Array:
        linked = self.centre + self.spread * jnp.sinh(transformed)
        link = linked - jnp.where(self.probability, 2 * jax.nn.softplus(linked), 0)
        return jnp.where(self.positive, link, 0) + jnp.log(self.spread * jnp.cosh(transformed))


class Marginal(NamedTuple):
    """One quantity on a transport's table, from which its distribution function follows."""

    transform: Transform
    lines: Array  # the transformed quantity by both scores; it varies most along the last axis
    turns: TurningPoint | None  # sought only when there are users' functions

    @classmethod
    def of(cls, has_functions: bool, values: SignedLogs, is_parameter: Array) -> "Marginal":
        undefined = jnp.isnan(values.log)
        positive = jnp.all(values.sign > 0)
        probability = positive & ~is_parameter & ~(values.log > 0).any()
        linked = values.log
        if has_functions:
            log_odds = values.log - fastmath.log(jnp.maximum(-jnp.expm1(values.log), 1e-17))
            linked = jnp.where(positive, jnp.where(probability, log_odds, linked), values.plain)
        limit = jnp.where(positive & ~is_parameter, LOG_OF_ANY_FLOAT, _FAR)
        linked = jnp.clip(jnp.where(undefined, limit, linked), -limit, limit)
        near = linked[_CENTRAL, _CENTRAL]
        centre = jnp.where(jnp.abs(near[1, 1]) < _FAR, near[1, 1], 0)
        spread = jnp.where(jnp.abs(near) < limit, jnp.abs(near - centre), 0).max()
        spread = jnp.where(spread > 0, 2 * spread, 1)

        def change(linked: Array) -> Array:
            return asinh(jnp.clip((linked - centre) / spread, -1e100, 1e100))

        table = change(linked)
        across, along = (
            (jnp.abs(jnp.diff(each)) * _WEIGHTS[1:] * _WEIGHTS[:, None]).sum()
            for each in (table.T, table)
        )
        defined = (undefined * _WEIGHTS * _WEIGHTS[:, None]).sum() < transport.LEAST_TAIL
        centre = jnp.where(defined, centre, jnp.nan)
        least, most = change(limit * np.array([-1, 1])) + np.array([1e-6, -1e-6])
        transform = Transform(probability, positive, centre, spread, least, most)
        lines = jnp.where(across > 1.5 * along, table.T, table)
        return cls(transform, lines, TurningPoint.of(lines) if has_functions else None)

    def _below(self, transformed: Array) -> tuple[Array, Array]:
        """Returns the distribution function and the density, summed over the table's lines."""
        under = self.lines <= transformed
        crosses = under[:, 1:] != under[:, :-1]
        first = jnp.where(crosses, _CELLS, _CELLS[-1]).min(-1)
        last = jnp.where(crosses, _CELLS, 0).max(-1)
        # Each node stands for half of the cells beside it; then the outermost crossings are placed.
        rough = jnp.where(under, np.diff(_HALFWAY, prepend=0, append=1), 0).sum(-1)
        cell, line = jnp.stack([first, last]), np.arange(len(SCORES), dtype=np.int32)
        index, base = stencil(cell, len(SCORES))
        nearby = self.lines[line[:, None], index] - transformed
        start, end = fastmath.stored(self.lines[line, jnp.stack([cell, cell + 1])] - transformed)
        halfway = fastmath.stored(jnp.asarray(_HALFWAY)[cell])
        part = start / (start - end)
        for _ in range(2):
            miss, slope = polynomial(nearby, base + part)
            slope = jnp.where(slope / (end - start) > 0.2, slope, end - start)
            part = jnp.clip(part - miss / slope, 0, 1)
        score, counted = SCORES[0] + STEP * (cell + part), jnp.stack([first <= last, first < last])
        excess = jnp.sign(slope) * (ndtr(score) - halfway)
        density = STEP * _normal(score) / jnp.abs(slope)
        excess, density = (jnp.where(counted, each, 0).sum(0) for each in (excess, density))
        below = self.turns.correct(transformed, rough + excess) if self.turns else rough + excess
        return (_WEIGHTS * below).sum(), (_WEIGHTS * density).sum()

    def transformed_quantile(self, score: Array) -> Array:
        """Returns the quantile at a normal score, by bracketed Newton steps on the log-odds."""
        goal = jnp.log(ndtr(score) / ndtr(-score))

        def iterate(state: tuple) -> tuple:
            x, low, high, previous, steps = state
            below, density = self._below(x)
            miss = jnp.log(jnp.maximum(below, 0) / jnp.maximum(1 - below, 0)) - goal
            low, high = jnp.where(miss < 0, x, low), jnp.where(miss < 0, high, x)
            newton = x - miss * below * (1 - below) / density
            trusted = (low <= newton) & (newton <= high) & (2 * jnp.abs(newton - x) <= previous)
            following = jnp.where(trusted, newton, (low + high) / 2)
            done = (trusted & (jnp.abs(miss) < 1e-4)) | ~(high - low > 1e-12) | (steps > 100)
            return following, low, high, jnp.where(done, 0, jnp.abs(following - x)), steps + 1

        low, high = self.lines.min(), self.lines.max()
        if self.turns:
            tops = jnp.where(self.turns.sign != 0, self.turns.sign * self.turns.top, low)
            low, high = jnp.minimum(low, tops.min()), jnp.maximum(high, tops.max())
        first = (jnp.clip(asinh(score / 3), low, high), low, high, jnp.inf, 0)
        return while_loop(lambda state: state[3] > 0, iterate, first)[0]


def _normal(score: Array) -> Array:
    return jnp.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)


class QuantileCurve(NamedTuple):
    """The quantile function, tabulated at `SCORES`."""

    transform: Transform
    transformed: Array

    def value(self, score: Array) -> Array:
        at = transport.position(score)
        cell = jnp.minimum(at.astype(int), len(SCORES) - 2)
        least, most = self.transformed[cell], self.transformed[cell + 1]
        transformed = transport.interpolate(self.transformed, at)[0]
        return self.transform.value(jnp.clip(transformed, least, most))

    def log_density(self, score: Array) -> Array:
        transformed, slope = transport.interpolate(self.transformed, transport.position(score))
        stretch = jnp.maximum(slope, 0) / STEP
        return jnp.log(_normal(score) / stretch) - self.transform.log_derivative(transformed)

    def mode(self) -> Array:
        """Returns the highest interior peak of the density or, if it has none, the higher end.

        Ends come second because the density of a scale often has a spike of no mass at 0.
        """
        scores = np.linspace(-4, 4, 161)
        height = self.log_density(scores)
        # A peak must stand out over half a score, which a ripple of the interpolation does not.
        around = lax.reduce_window(height, -jnp.inf, lax.max, (21,), (1,), "SAME")
        peaks = (height >= around) & (np.abs(scores) < 3.5)
        best = jnp.where(peaks, height, -jnp.inf).argmax()
        left, middle, right = height[best - 1], height[best], height[best + 1]
        shift = jnp.nan_to_num((left - right) / (left - 2 * middle + right) / 2)
        inner = jnp.asarray(scores)[best] + (scores[1] - scores[0]) * jnp.clip(shift, -1, 1)
        end = jnp.where(height[0] > height[-1], SCORES[0], SCORES[-1])
        return self.value(jnp.where(peaks.any(), inner, end))

    def shortest(self, level: Array | float) -> Array:
        """Returns the ends of the shortest interval that has the probability `level`."""

        def ends(share: Array) -> Array:
            return self.value(ndtri(jnp.stack([share, 1 - share]) * (1 - level)) * _MIRROR)

        def narrow(_: int, span: tuple) -> tuple:
            shares = jnp.clip(span[0] + span[1] * np.linspace(-1, 1, 33), 0, 1)
            low, high = ends(shares)
            return shares[jnp.where(high < jnp.inf, high - low, jnp.inf).argmin()], span[1] / 16

        return ends(lax.fori_loop(0, 5, narrow, (0.5, 0.5))[0][None])[:, 0]


def quantiles(
    quantities: Quantities, table: Transport, scores: Array
) -> tuple[Array, QuantileCurve]:
    """Returns the quantiles by quantity and normal score, as values and as points of curves."""

    def one(values: SignedLogs, is_parameter: Array) -> tuple[Array, QuantileCurve]:
        marginal = Marginal.of(bool(quantities.functions), values, is_parameter)
        # The outermost scores take ten times the steps, for which a CPU's lanes should not wait.
        together = len(scores) if devices.on_accelerator() else None
        transformed = lax.map(marginal.transformed_quantile, scores, batch_size=together)
        return marginal.transform.value(transformed), QuantileCurve(marginal.transform, transformed)

    values = values_at(quantities, *table.logs, table.frame.loc)
    return jax.vmap(one)(values, np.arange(quantities.size) < PARAMETERS)


def central_scores(tail: float) -> np.ndarray:
    """Returns the normal scores of the probabilities `tail`, a half and 1 - `tail`."""
    return NormalDist().inv_cdf(transport.resolvable(tail)) * np.array([1, 0, -1])


def for_each(summary: Callable[..., Array], curves: QuantileCurve, *shared: Array | float) -> Array:
    """Returns `summary(curve, *shared)` for each quantity's curve."""
    return jax.vmap(lambda curve: summary(curve, *shared))(curves)
