"""Whether an integral over the posterior is finite, judged far beyond any grid.

The integrand is followed along rays to each end of the parameter space, doubling the distance at
each rung. The integral diverges if the mass about a ray's last rung is no less than that about the
one before. The reference posterior's mean scale shows why this cannot be left to a grid: its
integrand falls by hundreds of orders of magnitude before, at shapes near 0, it rises without end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.engine.precision import Array, ArrayLike
from iwjax.inference.bayes import integrands
from iwjax.inference.bayes.base_prior import LARGEST_LOG
from iwjax.inference.bayes.integrands import PARAMETERS, Frame, LogPosterior, Moment, SignedLogs
from iwjax.inference.quantities import Quantities

_RUNGS = np.arange(40)
_DOUBLED = 2.0**_RUNGS
_OFFSETS = (-64, -16, -4, -1, -0.25, 0.25, 1, 2, 4, 8)
_LEVEL = -3e-4  # a fall from rung to rung that is smaller than this is no fall
_EXPLOSIVE = 1e30


class RayAnchors(NamedTuple):
    """The features of the data and the prior that the rays start from or aim at."""

    frame: Frame
    ends: Array  # of the prior's log shape
    resting: Array  # a log scale that the prior allows, the data's if it can be
    ridge: Array  # the u at which the likelihood falls most slowly as the shape grows
    common: Array  # a u strictly inside every observation's interval, or nan


class TailMasses(NamedTuple):
    """The posterior's mass at the far end of each ray, which shows whether it is proper."""

    anchors: RayAnchors
    log_mass: Array  # about the last two rungs of each ray
    allowed: Array  # whether the prior is positive, at every rung

    @property
    def improper(self) -> Array:
        return jnp.any(_diverges(self.log_mass, _rays(self.anchors)[3]))


class _Ray(NamedTuple):
    """A ray's rungs lie at log slope = row + climb, and offset = slope·u·stride + shift."""

    row: ArrayLike
    u: ArrayLike
    climb: ArrayLike = 0.0
    stride: ArrayLike = 1.0
    shift: ArrayLike = 0.0
    log_length: ArrayLike = 0.0  # of the stretch about a rung, in the log slope or along the row
    by_scale: bool = False  # whether the ray is a unit of log scale wide, not a unit of offset
    least_rise: float = _LEVEL


def _rays(anchors: RayAnchors) -> tuple[Array, Array, Array, Array]:
    """Returns each rung's log slope, offset and log area, and the rise that shows divergence."""
    frame, log_spread = anchors.frame, jnp.log(anchors.frame.spread)
    low, high = anchors.ends + log_spread
    top, usual = jnp.maximum(log_spread + np.log(4), 0), jnp.clip(0, low + 1e-9, high - 1e-9)
    least = jnp.where(low > -jnp.inf, low + 1e-9, usual)
    slightest = jnp.where(low > -jnp.inf, least, jnp.minimum(log_spread, 0) - 7)
    resting, one, largest = (
        (log_scale - frame.origin) / frame.spread for log_scale in (anchors.resting, 0, LARGEST_LOG)
    )
    down, up, far = -np.log(_DOUBLED), np.log(_DOUBLED / 2**11), _DOUBLED / 2**19
    rays = [
        _Ray(top, resting, down, by_scale=True),
        *(_Ray(top, 0.0, down, shift=offset) for offset in _OFFSETS),
        _Ray(0.0, anchors.ridge, up),
        _Ray(0.0, anchors.common, up, by_scale=True),
        _Ray(0.0, one, up),  # the ridge of a prior on scale^shape
        _Ray(0.0, resting, up),
        *(_Ray(row, 0.0, shift=-far, log_length=np.log(far)) for row in (usual, least)),
        _Ray(usual, 0.0, shift=far, log_length=np.log(far)),
        # A function may have a pole just where the prior's support ends.
        _Ray(low, resting, 1 / _DOUBLED, log_length=down),
        _Ray(high, resting, -1 / _DOUBLED, log_length=down),
        # Terms like exp(scale) can only be weighed against each other while both are floats.
        _Ray(slightest, largest, stride=_DOUBLED / _DOUBLED[-1], least_rise=_EXPLOSIVE),
    ]
    rows, us, *paths, rises = zip(*rays, strict=True)
    climb, stride, shift, log_length, by_scale = (
        np.stack([part + 0.0 * _RUNGS for part in path]) for path in paths
    )
    log_slope = jnp.stack(rows)[:, None] + climb
    offset = jnp.exp(log_slope) * jnp.stack(us)[:, None] * stride + shift
    return log_slope, offset, log_length + by_scale * log_slope, np.array(rises)


def probe(posterior: LogPosterior) -> TailMasses:
    """Returns the posterior's mass at the far end of each ray."""
    frame, prior, sample = posterior.frame, posterior.prior, posterior.sample
    lower = jnp.max(sample.lower, where=sample.weights != 0, initial=-jnp.inf)
    upper = jnp.min(sample.upper, where=sample.weights != 0, initial=jnp.inf)
    inner = jnp.where(upper < jnp.inf, jnp.maximum((lower + upper) / 2, upper - 1), lower + 1)
    log_shape = prior.likely_log_shape()
    at_data = prior.log_density(log_shape, frame.origin) > -1e6
    anchors = RayAnchors(
        frame,
        prior.log_shape_range,
        resting=jnp.where(at_data, frame.origin, prior.likely_log_scale(log_shape)),
        ridge=jnp.where(upper < jnp.inf, upper, lower),
        common=jnp.where(lower < upper, inner, jnp.nan),
    )
    log_slope, offset, log_area, _ = _rays(anchors)
    density = jax.vmap(jax.vmap(lambda row, at: posterior.row(row)[0](at)))
    log_mass = density(log_slope[:, -2:], offset[:, -2:]) + log_area[:, -2:]
    allowed = jax.vmap(jax.vmap(prior.log_density))(*frame.logs(log_slope, offset)) > -jnp.inf
    return TailMasses(anchors, log_mass, allowed)


def _diverges(log_mass: Array, least_rise: Array) -> Array:
    before, last = log_mass[..., 0], log_mass[..., 1]
    rises = last - before > least_rise + 1e-13 * jnp.abs(last)
    return (last == jnp.inf) | (rises & (before > -jnp.inf))


class Divergence(NamedTuple):
    """For each quantity, whether a moment diverges."""

    above: Array  # where the quantity is positive
    below: Array  # where it is negative
    unknown: Array  # it rests on shapes at which the quantity is nan


def divergence(quantities: Quantities, tails: TailMasses, moment: Moment) -> Divergence:
    """Returns where each quantity's `moment` diverges, from its terms at the rays' far ends."""
    frame = tails.anchors.frame
    log_slope, offset, _, least_rise = _rays(tails.anchors)
    log_shape, log_scale = frame.logs(log_slope, offset)
    # Exactly on its boundary, an exponential moment diverges.
    moment = moment._replace(rate=moment.rate * (1 + 1e-10))
    logs = jnp.stack([log_shape, log_scale])[..., -2:]
    ends, pole = SignedLogs(jnp.ones_like(logs), logs), jnp.zeros(logs.shape[:-1], bool)
    unknown = pole[:, 0]
    if quantities.functions:
        seen = integrands.values_at(quantities, log_shape, log_scale, frame.loc)
        seen = SignedLogs(seen.sign[PARAMETERS:], seen.log[PARAMETERS:])
        readable = tails.allowed & (jnp.abs(log_scale) <= LARGEST_LOG)
        continued, infinite = _extrapolate(seen, readable)
        # Along the first ray nothing overflows early, so nan there means "not defined".
        undefined = jnp.isnan(seen.log[:, 0]) & readable[0] & (log_shape[0] > np.log(0.1))
        at_pole = moment.log_term(SignedLogs(continued.sign[..., 0], jnp.array(jnp.inf))) == jnp.inf
        ends = SignedLogs(*map(jnp.concatenate, zip(ends, continued, strict=True)))
        pole = jnp.concatenate([pole, infinite & at_pole])
        unknown = jnp.concatenate([unknown, undefined.any(-1) & at_pole[:, 0]])
    diverges = pole | _diverges(tails.log_mass + moment.log_term(ends), least_rise)
    negative = ends.sign[..., 0] < 0
    return Divergence((diverges & ~negative).any(-1), (diverges & negative).any(-1), unknown)


def _extrapolate(seen: SignedLogs, readable: Array) -> tuple[SignedLogs, jax.Array]:
    """Returns a function at the rays' last two rungs, and whether it is truly infinite before.

    A function overflows long before a ray ends. So its log is continued from the last three rungs
    at which it is a float, as a multiple of the distance plus a multiple of the distance's log.
    """
    good = readable & jnp.isfinite(seen.log)
    run = good[..., 2:] & good[..., 1:-1] & good[..., :-2]
    last = jnp.where(run, _RUNGS[2:], 2).max(-1, keepdims=True)
    oldest, older, latest = (jnp.take_along_axis(seen.log, last - k, -1) for k in (2, 1, 0))
    known, step = run.any(-1, keepdims=True), latest - older
    quickening = step / (older - oldest)
    steep = jnp.abs(step) > 3
    exponential = (jnp.abs(quickening - 2) < jnp.where(steep, 0.5, 0.1)) & (jnp.abs(step) > 1e-6)
    linear = jnp.where(exponential, 4 * (step - (older - oldest)), 0)
    logarithmic = jnp.where(jnp.abs(quickening) < 0.75, 0, step - linear / 2)
    whole_power = jnp.round(logarithmic / np.log(2)) * np.log(2)
    logarithmic = jnp.where(jnp.abs(logarithmic / whole_power - 1) < 0.02, whole_power, logarithmic)
    ahead = _RUNGS[-2:] - last
    log = latest + linear * (2.0**ahead - 1) + logarithmic * ahead
    log = jnp.where(steep & (quickening >= 2.5), step * jnp.inf, log)
    log = jnp.where(last == _RUNGS[-1], seen.log[..., -2:], log)

    overflowed = known & exponential & steep & (step > 0) & (last < _RUNGS)
    infinite = readable & (seen.log == jnp.inf) & ~overflowed
    log = jnp.where((infinite & (last < _RUNGS)).any(-1, keepdims=True), jnp.inf, log)
    place = jnp.where(infinite.any(-1, keepdims=True), infinite.argmax(-1, keepdims=True), last)
    sign = jnp.broadcast_to(jnp.take_along_axis(seen.sign, place, -1), log.shape)
    return SignedLogs(sign, jnp.where(known, log, jnp.nan)), jnp.any(infinite, -1)
