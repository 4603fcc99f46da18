"""Each interval method, as array code that serves a NumPy batch and a traced fit alike.

A method returns its ends with shape (*batch, len(levels), quantities).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

from iwjax.data.resampling import Resampling
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.batching import map_elements, map_rows
from iwjax.engine.kernels import bind
from iwjax.engine.precision import Array, namespace
from iwjax.engine.random import Stream
from iwjax.estimators import uncertainty
from iwjax.estimators.estimator import Estimate, Estimator
from iwjax.estimators.results.fit import Fit
from iwjax.inference.bootstrap import Replicates, map_resamples, replicates
from iwjax.inference.percentiles import order_statistics
from iwjax.inference.profile import ellipse_ends, profile_ends
from iwjax.inference.quantities import Quantities, Range


@dataclass(frozen=True)
class Request:
    quantities: Quantities
    levels: tuple[float, ...]  # for each end, the chance that the truth lies below it
    transform: bool
    plan: Any = None  # a `Resampling`, for the methods that resample
    count: int = 0

    @property
    def depths(self) -> tuple[float, ...]:
        return tuple(map(NormalDist().inv_cdf, self.levels))


@dataclass
class Resamples:
    """One bootstrap, run when first needed, which several methods may share."""

    request: Request
    fit: Fit
    streams: Stream
    studentise: bool

    @cached_property
    def refitted(self) -> Replicates:
        plan, count = self.request.plan, self.request.count
        return replicates(self.fit, plan, self.streams, count, studentise=self.studentise)


Ends = tuple[Array, Array]  # and the number of resamples that failed, or None


def wald(request: Request, fit: Fit, span: Range, resamples: Resamples) -> Ends:
    value, error = _measure(request.quantities.with_errors, request, fit._estimate, fit._errors[0])
    depths = np.array(request.depths, value.dtype)[:, None]
    ends = _shifted(request, span, value, error, depths)
    if not request.quantities.functions:
        return ends, None
    # The delta method says nothing of a value that is infinite, or has rounded to its range's end.
    kernel = bind(ellipse_ends, request.quantities, request.depths)
    searched = _measure(kernel, request, fit._estimate, fit._errors[0])
    return namespace(fit).where(
        _saturated(request, span, value[..., None, :]), searched, ends
    ), None


def profile(request: Request, fit: Fit, span: Range, resamples: Resamples) -> Ends:
    kernel = bind(profile_ends, request.quantities, request.depths)
    return fit._map(kernel, fit._loc, memory_factor=2 * request.quantities.size), None


def percentile(request: Request, fit: Fit, span: Range, resamples: Resamples) -> Ends:
    found = resamples.refitted.estimate
    return _percentiles(request, found), _failed(found)


def exact(request: Request, fit: Fit, span: Range, resamples: Resamples) -> Ends:
    kernel = bind(_pivotal_draw, fit._estimator, request.plan)
    found = map_resamples(kernel, fit, request.plan, resamples.streams, request.count)
    return _percentiles(request, found), _failed(found)


def studentised(request: Request, fit: Fit, span: Range, resamples: Resamples) -> Ends:
    xp, with_errors = namespace(fit), request.quantities.with_errors
    spread = fit._map(bind(uncertainty.spread, fit._estimator), fit._loc, memory_factor=2)
    value, error = _measure(with_errors, request, fit._estimate, spread)
    found = resamples.refitted
    values, errors = _measure(with_errors, request, *found)

    scale = _scale(request, span)
    change = scale.link(values) - scale.link(value[..., None, :])
    # A resample at the very end of the range is infinitely far away, whatever its error.
    t = xp.where(
        xp.isinf(change) | (change == 0), change, change / scale.linked_error(values, errors)
    )
    depths = -order_statistics(t, 1 - _levels(request, t))
    ends = _shifted(request, span, value, error, depths)
    if request.quantities.functions:
        # Where the estimate, or the resample that sets an end, has no t, there are percentiles.
        lost = _saturated(request, span, value[..., None, :]) | (
            _is_function(request) & ~xp.isfinite(depths)
        )
        ends = xp.where(lost, order_statistics(values, _levels(request, values)), ends)
    return ends, _failed(found.estimate)


def bca(request: Request, fit: Fit, span: Range, resamples: Resamples) -> Ends:
    xp, quantities = namespace(fit), request.quantities
    found = resamples.refitted.estimate
    values = _measure(quantities, request, found)
    value = _measure(quantities, request, fit._estimate)[..., None, :]
    usable = (~xp.isnan(values)).sum(-2, keepdims=True).astype(value.dtype)
    below = ((values < value) + 0.5 * (values == value)).sum(-2, keepdims=True)
    share = xp.clip(below, 0.5, usable - 0.5) / usable
    acceleration = fit._map(
        bind(_acceleration, quantities), fit._loc, memory_factor=quantities.size
    )
    depths = np.array(request.depths)[:, None]
    levels = map_elements(_bca_level, depths, share, acceleration[..., None, :])
    return order_statistics(values, levels), _failed(found)


METHODS: dict[str, Callable[[Request, Fit, Range, Resamples], Ends]] = {
    "exact": exact,
    "wald": wald,
    "profile": profile,
    "boot-p": percentile,
    "boot-t": studentised,
    "bca": bca,
}
RESAMPLING = ("exact", "boot-p", "boot-t", "bca")


def _failed(found: Estimate) -> Array:
    return (~found.ok).sum(-1)


def _levels(request: Request, like: Array) -> Array:
    return np.array(request.levels, like.dtype)[:, None]


def _measure(function: Callable, request: Request, estimate: Estimate, *others: Array) -> Any:
    width = 4 * request.quantities.size
    return map_rows(function, (estimate, *others), np.shape(estimate.outcome), width)


def _percentiles(request: Request, found: Estimate) -> Array:
    values = _measure(request.quantities, request, found)
    return order_statistics(values, _levels(request, values))


def _scale(request: Request, span: Range) -> Range:
    """The scale on which to be symmetric, with an axis for the ends or the resamples."""
    xp, estimator = namespace(span), request.quantities.estimator
    # An estimate of loc may rest on its floor, where a log scale has no place for it.
    plain = np.full(request.quantities.size, not request.transform)
    plain[: len(estimator.names)] |= np.array(estimator.names) == "loc"
    floor, ceiling = xp.where(plain, -np.inf, span.floor), xp.where(plain, np.inf, span.ceiling)
    return Range(floor[..., None, :], ceiling[..., None, :])


def _is_function(request: Request) -> Array:
    return np.arange(request.quantities.size) >= len(request.quantities.estimator.names)


def _saturated(request: Request, span: Range, value: Array) -> Array:
    return _is_function(request) & ~namespace(value).isfinite(_scale(request, span).link(value))


def _shifted(request: Request, span: Range, value: Array, error: Array, depths: Array) -> Array:
    """The estimate moved by `depths` standard errors."""
    xp, scale = namespace(value), _scale(request, span)
    value, error = value[..., None, :], error[..., None, :]
    moved = scale.unlink(scale.link(value) + depths * scale.linked_error(value, error))
    ends = xp.where(error == 0, value, moved)
    if not request.transform:
        return ends
    return xp.clip(ends, span.floor[..., None, :], span.ceiling[..., None, :])


def _pivotal_draw(
    estimator: Estimator,
    plan: Resampling,
    sample: Sample,
    estimate: Estimate,
    loc: Array,
    stream: Stream,
    index: Array,
) -> Estimate:
    """The truth that would have given this estimate, had the sample been this standard one."""
    family: Any = estimator.family
    zero, one = jnp.zeros_like(loc), jnp.ones_like(loc)
    standard = estimate._replace(dist=family._from_line(one, zero, one))
    pivot: Any = uncertainty.refit(estimator, plan, sample, standard, zero, stream.at(index))[1]
    step = jnp.stack([1 / family._slope(pivot.dist.shape) - 1, -jnp.log(pivot.dist.scale)])
    return Estimate(pytrees.nan_unless(pivot.ok, estimate.dist._retract(step)), None, pivot.outcome)


def _acceleration(quantities: Quantities, sample: Sample, estimate: Estimate, loc: Array) -> Array:
    """A sixth of the skewness of the influence values: the infinitesimal jackknife's estimate."""
    rows = uncertainty.slopes(quantities.estimator, quantities, estimate)
    rows /= jnp.abs(rows).max(-1, keepdims=True)
    effect = rows @ uncertainty.influence(quantities.estimator, sample, estimate, loc).T
    second, third = (jax.vmap(sample.total)(effect**k) for k in (2, 3))
    return jnp.nan_to_num(third / second**1.5 / 6)


def _bca_level(depth: Array, share: Array, acceleration: Array) -> Array:
    bias = ndtri(share)
    stretch = 1 - acceleration * (bias + depth)
    return jnp.where(stretch <= 0, depth > 0, ndtr(bias + (bias + depth) / stretch))
