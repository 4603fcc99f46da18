"""Whether an integral over any model's posterior is finite, judged along rays.

`tails` follows the inverse Weibull in logs, without limit. Another model can be followed only while
its parameters are floats, so each ray is judged at its last few such rungs: by whether the
integrand still falls there, and by whether a part of it grows at a faster order than the
likelihood falls. The first rays leave the peak along the axes. The others start from points on
those, since a scale can run away at small shapes alone.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.distributions.log_location_scale import LinearPredictor, LogLocationScale
from iwjax.distributions.parameters import standard_law
from iwjax.engine.batch.batching import vmap_in_chunks
from iwjax.engine.precision import Array
from iwjax.estimators.estimate import Outcome, first_of
from iwjax.inference.bayes.base_prior import LARGEST_LOG
from iwjax.inference.bayes.expectations import Limit
from iwjax.inference.bayes.integrands import Moment, SignedLogs
from iwjax.inference.bayes.model_posterior import Density, Laplace, ModelPosterior
from iwjax.inference.quantities import Quantities

_RATIO = 2 ** (1 / 3)
_DISTANCES = 0.25 * _RATIO ** np.arange(36)
_RUNGS = np.arange(len(_DISTANCES))
_COMPARED = np.array([11, 14])  # rungs at distances of about 3 and 6
_FAR = 7.0  # the farthest start of a ray, and the farthest that a pole is believed
_LEVEL = -1e-4  # a fall from rung to rung that is smaller than this is no fall
_REMOTE = 20.0  # a fall in the log-density beyond which no sampler is trusted to go


class Rays(NamedTuple):
    """The posterior along rays. Arrays are by ray and rung, and the rays from the peak lead."""

    posterior: ModelPosterior
    points: Array
    density: Density
    within: Array  # whether floats hold this rung and all before it
    narrowing: Array  # by ray, the coordinates in which the prior closes in on it

    @classmethod
    def of(cls, posterior: ModelPosterior) -> "Rays":
        def narrowing(ray: Array) -> Array:
            """A prior on the scale holds it ever closer to one offset as the shape falls."""
            points, aside = ray[_COMPARED], 0.25 * np.eye(posterior.size)
            shifted = points[:, None, None] + np.stack([aside, -aside], 1)
            heights = jnp.vectorize(posterior.log_weight, signature="(n)->()")
            nearer, farther = heights(points)[:, None] - heights(shifted).max(-1)
            return ((farther > 2 * jnp.abs(nearer) + 0.01) & (ray[0] == ray[-1])).sum()

        def follow(starts: Array, ways: Array) -> tuple[Array, Density, Array, Array]:
            points = starts[:, None] + _DISTANCES[:, None] * ways[:, None]
            flat = points.reshape(-1, posterior.size)
            within = vmap_in_chunks(posterior.within_floats, (flat,), posterior.width)
            found = posterior.densities(flat), within
            density, within = jax.tree.map(lambda x: x.reshape(points.shape[:2]), found)
            closing = vmap_in_chunks(narrowing, (points,), 4 * posterior.size**2)
            return points, density, _leading(within), closing

        def allowed(point: Array) -> Array:
            return posterior.log_weight(point) > -jnp.inf

        size, near = posterior.size, _DISTANCES[_DISTANCES <= _FAR]
        axes = np.concatenate([np.eye(size), -np.eye(size)])
        reached = _leading(jax.vmap(jax.vmap(allowed))(near[:, None] * axes[:, None]))
        farthest = jnp.where(reached, near, 0).max(-1, keepdims=True)
        starts = jnp.concatenate([near[0] * axes, farthest / 2 * axes, farthest * axes])
        # From each start, along the axes of the family's own parameters but for the start's.
        own = [i for i in range(2 * size) if i % size < len(posterior.model.space.names)]
        pairs = [(k, i) for k in range(6 * size) for i in own if (k - i) % size]
        start, way = np.array(pairs, int).reshape(-1, 2).T
        starts = jnp.concatenate([0 * axes, starts[start]])
        return cls(posterior, *follow(starts, np.concatenate([axes, axes[way]])))

    @property
    def improper(self) -> Array:
        return jnp.any(self._diverges(jnp.zeros(self.within.shape)))

    @property
    def _from_peak(self) -> np.ndarray:
        return np.arange(len(self.within)) < 2 * self.posterior.size

    def _diverges(self, log_term: Array) -> Array:
        """Returns, for each ray, whether the integral of the term times the density diverges."""
        end = self.within.sum(-1) - 1
        closed = ~(_at(self.density.log, end) > -jnp.inf) | (_at(log_term, end) == -jnp.inf)
        good = self.within & jnp.isfinite(log_term)
        last = jnp.where(good & jnp.roll(good, 3, -1), _RUNGS, 0).max(-1)
        prior, loglik, term = (
            jnp.stack([_at(each, last - k) for k in (3, 2, 1, 0)])
            for each in (*self.density, log_term)
        )
        climb, fit = jnp.diff(term, axis=0), jnp.diff(loglik, axis=0)[1:]
        width = -self.narrowing * jnp.asarray(_DISTANCES)[last - np.arange(3, -1, -1)[:, None]]
        weight = jnp.diff(prior + width, axis=0) + climb
        noise = 1e-12 * (jnp.abs(prior[-1]) + jnp.abs(loglik[-1]) + jnp.abs(term[-1]))
        # A term that grows as a power of the distance is weighed with the rung's length.
        as_power = (climb[-1] > np.log(_RATIO) / 2) & (climb[-1] < 1.1 * climb[-2])
        earlier, latest = weight[1:] + fit + jnp.where(as_power, np.log(_RATIO), 0)
        rises = latest > _LEVEL + noise
        # Away from the peak, the likelihood may rise for a while on its way to a ridge.
        settled = self._from_peak | ((fit <= -_LEVEL).all(0) & (latest > earlier + _LEVEL))
        # Each step of a log that is linear in the distance is _RATIO times the one before.
        before, order = weight[1:] / weight[:-1]
        explodes = (weight > 1 + noise).all(0) & (order > jnp.maximum(1.5, 0.8 * before))
        keeps_pace = (fit < _LEVEL).all(0) & (fit[1] / fit[0] > order / 1.15)
        # A term or a prior that only climbs back towards a bound is no cause.
        bounded = (term[-1] < log_term[0, 0]) | (climb[-1] < climb[-2] / 2)
        bounded |= (climb < -1e-9).any(0)  # its log dips where a quantity changes sign
        bounded |= (weight[-2] > 1) & (weight[-1] < weight[-2])
        return (last >= 3) & ~closed & ~bounded & ((rises & settled) | (explodes & ~keeps_pace))

    def values(self, quantities: Quantities) -> SignedLogs:
        """Returns the quantities, by quantity, ray and rung."""
        flat = self.points.reshape(-1, self.posterior.size)
        found = jax.vmap(lambda point: self.posterior.values(quantities, point), out_axes=1)(flat)
        return SignedLogs.of(found.reshape(-1, *self.within.shape))

    def limit(self, values: SignedLogs, moment: Moment, negative: Array | bool = False) -> Limit:
        """Returns which quantities' moments diverge. `negative` is whether each can be so."""

        def judge(one: SignedLogs) -> tuple[Array, Array, Array]:
            log_term = moment.log_term(one)
            count = _leading(self.within & jnp.isfinite(log_term)).sum(-1)
            # A function that is inf or nan all at once has not just overflowed.
            sudden = (count == 0) | (jnp.abs(_at(one.log, count - 1) - one.log[:, 0]) < 30)
            there = _at(self.within & (self.density.log > -jnp.inf) & (_DISTANCES < _FAR), count)
            following = jnp.where(self._from_peak & sudden & there, _at(log_term, count), 0)
            pole = following == jnp.inf
            diverges = pole | self._diverges(log_term)
            below = _at(one.sign, jnp.where(pole, count, count - 1)) < 0
            return (diverges & ~below).any(), (diverges & below).any(), jnp.isnan(following).any()

        return Limit.of(moment, *jax.vmap(judge)(values), negative)

    def remote_peak(self, values: SignedLogs, moment: Moment) -> Array:
        """Returns the log of each quantity's largest term times the density, far from the peak.

        The density counts as 1 at the peak.
        """
        fallen = self.density.log - self.posterior.log_density(jnp.zeros(self.posterior.size))
        weighted = fallen + moment.log_term(values)
        counts = self.within & (fallen < -_REMOTE) & jnp.isfinite(weighted)
        return jnp.where(counts, weighted, -jnp.inf).max((-2, -1))


def _leading(flags: Array) -> Array:
    """Returns whether each flag on the last axis is true, and all before it."""
    return jnp.cumsum(~flags, -1) == 0


def _at(by_rung: Array, rung: Array) -> Array:
    return jnp.take_along_axis(by_rung, jnp.clip(rung, 0, _RUNGS[-1])[:, None], -1)[:, 0]


def _runs_to_a_pareto(posterior: ModelPosterior) -> Array | bool:
    """Returns whether the prior has infinite mass on the ridge of data that all entered late.

    As the scale falls to 0, the law beyond the first entry nears a Pareto, if the slope times the
    hazard at that entry's z is held. The likelihood is level along that curve, which rays miss.
    """
    model, sample, centre = posterior.model, posterior.sample, posterior.centre
    law, names = standard_law(model.family), ("shape", "scale")
    if not (sample.truncated and law and set(names) <= set(model.space.names)):
        return False
    family, z = cast(type[LogLocationScale], model.family), jnp.asarray(_DISTANCES)
    slope = jnp.exp(-law.log_hazard(z))
    first = sample.keep(sample.entry, jnp.inf).min() - centre["loc"]
    formulas = model.predictor.with_formulas

    def log_prior(rung: Array, nearer: float = 1) -> Array:
        """Returns the density of the logs on the ridge, or this many times `nearer` the entry."""
        dist = LinearPredictor(family, slope[rung], -z[rung] / nearer, first).dist()
        params = {name: vars(dist)[name] for name in names}
        in_logs = sum(jnp.log(x) for name, x in params.items() if name not in formulas)
        return posterior.log_prior(centre | params) + in_logs

    depth = z / slope  # of the log scale, and so the ridge's area from one rung to the next
    last = _leading(depth < LARGEST_LOG / 2).sum() - 1
    is_flat_in_scale = log_prior(last) - log_prior(last, 2) > _LEVEL
    gain = log_prior(last) - log_prior(last - 1) + jnp.log(depth[last] / depth[last - 1])
    return (first > 0) & is_flat_in_scale & (gain > _LEVEL)


def outcome_of(laplace: Laplace, rays: Rays) -> Array:
    """Returns whether the posterior is proper, and has a point from which to sample it."""
    posterior = laplace.posterior
    model, sample = posterior.model, posterior.sample
    cramped = ~rays.within[: 2 * posterior.size, 3].all()  # the search ran to the end of the floats
    improper = laplace.ran_off | cramped | rays.improper | _runs_to_a_pareto(posterior)
    cases = [(improper, Outcome.IMPROPER)]
    if model.free_loc:  # as loc nears the first failure the mass follows a curve, which rays miss
        first = sample.keep(sample.upper, jnp.inf).min()
        tied = sample.total(sample.event & (sample.time == first))
        gap = 1e-12 * (first - posterior.centre["loc"])
        reaches = posterior.log_prior(posterior.centre | {"loc": first - gap})
        spike = (tied > 1) & (reaches > -jnp.inf) & ("shape" in model.names)
        few = sample.events < model.space.fewest_failures
        cases = [(few, Outcome.TOO_FEW), (spike, Outcome.TIED), *cases]
    lost = posterior.log_density(jnp.zeros(posterior.size)) == -jnp.inf
    return first_of((lost, Outcome.OUT_OF_RANGE), *cases)
