"""Each interval method, as array code that serves a NumPy batch and a traced fit alike.

A method returns its ends with shape (*batch, len(levels), quantities).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from statistics import NormalDist
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

from iwjax.data.clusters import cluster_totals, is_clustered
from iwjax.data.resampling import Resampling
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import compile_ahead, extended, map_elements, map_rows
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, is_jax, is_traced, namespace
from iwjax.estimators import uncertainty
from iwjax.estimators.estimate import Estimate
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.replicates import Replicates
from iwjax.inference.bootstrap import Refits, is_calibrated, order_statistics, refits
from iwjax.inference.intervals.calibration import resampled_roots
from iwjax.inference.intervals.exact import exact_ends
from iwjax.inference.intervals.profile import Edge, copies_for_an_end, profile_edges
from iwjax.inference.intervals.profile_path import path_end, path_or_ray_end
from iwjax.inference.intervals.profile_rays import ellipse_ends, ray_end
from iwjax.inference.quantities import Quantities, Range

T = TypeVar("T")

_LEAST_ROOT = 1e-3  # a search needs a side to go to


@dataclass(frozen=True)
class Request:
    """What is asked of every method."""

    quantities: Quantities
    levels: tuple[float, ...]  # for each end, the chance that the truth lies below it
    transform: bool
    plan: Resampling | None = None  # for the methods that resample
    count: int = 0

    @property
    def normal_quantiles(self) -> tuple[float, ...]:
        return tuple(map(NormalDist().inv_cdf, self.levels))


@dataclass
class Resamples:
    """One bootstrap, run when first needed, which several methods may share."""

    request: Request
    source: Estimation
    streams: Stream
    studentise: bool

    @cached_property
    def refitted(self) -> Refits:
        plan, count = self.request.plan, self.request.count
        assert plan is not None
        resamples = Replicates(self.source, plan, self.streams, count)
        return refits(resamples, self.request.quantities, self.studentise)


Ends = tuple[Array, Array | None]  # and the number of resamples that failed, if it drew any


def wald(request: Request, source: Estimation, span: Range, resamples: Resamples) -> Ends:
    args = (source.estimate, uncertainty.errors(source).covariance)
    value, error = _measure(request.quantities.with_errors, request, *args)
    z = np.array(request.normal_quantiles, value.dtype)[:, None]
    ends = _shifted(request, span, value, error, z)
    if not request.quantities.functions:
        return ends, None
    # The delta method says nothing of a value that is infinite, or has rounded to its range's end.
    saturated = _saturated(request, span, value[..., None, :]) & source.estimate.ok[..., None, None]
    if not is_traced(saturated) and not saturated.any():
        return ends, None
    kernel = bind(ellipse_ends, request.quantities, request.normal_quantiles)
    return namespace(source).where(saturated, _measure(kernel, request, *args), ends), None


def profile(request: Request, source: Estimation, span: Range, resamples: Resamples) -> Ends:
    return _edges(request, source, span)(_normal_roots(request, span)).end, None


def calibrated(request: Request, source: Estimation, span: Range, resamples: Resamples) -> Ends:
    """The profile, with each end's critical value taken from resamples drawn at that end."""
    assert request.plan is not None
    xp, count, roots = namespace(source), request.count, _normal_roots(request, span)
    plan = request.plan.from_the_model().snug(source.sample, count * roots.size)
    edges = _edges(request, source, span)

    def resampled(edge: Edge) -> Array:
        how = (plan, resamples.streams, count)
        return resampled_roots(request.quantities, source, span, edge, *how)

    if roots.size and not is_jax((source, resamples.streams)):  # or JAX would compute it in earnest
        params = extended(source.estimate.params, source.data.batch_shape, roots.shape[-2:])
        compile_ahead(lambda: resampled(Edge(roots, params)))
    edge = edges(roots)
    drawn = resampled(edge)
    levels = _levels(request, drawn)[..., None]
    critical = order_statistics(xp.swapaxes(drawn, -1, -2), levels)[..., 0, :]
    closed, lost = ~xp.isnan(edge.params["loc"]), xp.isnan(drawn).sum(-1)
    critical = xp.where(xp.abs(critical) < _LEAST_ROOT, xp.sign(roots) * _LEAST_ROOT, critical)
    roots = xp.where(closed & is_calibrated(lost, count), critical, roots)
    if request.levels[0] < request.levels[1]:
        roots = xp.sort(roots, axis=-2)  # from very few resamples, the two may cross
    return edges(roots).end, xp.where(closed, lost, 0).max((-2, -1))


def _normal_roots(request: Request, span: Range) -> Array:
    z = np.array(request.normal_quantiles, span.floor.dtype)[:, None]
    return z + namespace(span).zeros_like(span.floor)[..., None, :]


def _edges(request: Request, source: Estimation, span: Range) -> Callable[[Array], Edge]:
    """The function from signed roots to the profile's ends, by the search that suits the fit."""
    quantities, rays = request.quantities, follows_rays(source.estimator, source.data.truncated)
    search = ray_end if rays else path_end
    if not rays and quantities.functions:
        value = _measure(quantities, request, source.estimate)
        stuck = _is_function(request) & ((value <= span.floor) | (value >= span.ceiling))
        search = path_or_ray_end if is_traced(stuck) or stuck.any() else path_end
    return partial(profile_edges, search, quantities, source, span, rays=rays)


def follows_rays(estimator: Estimator, truncated: bool) -> bool:
    """Whether the likelihood's regions are convex and unbounded, so that rays find their edge."""
    model = estimator.model
    regular = model.capabilities.convex_regions and all(each.regular for each in model.parameters)
    # With delayed entry the likelihood can level off along a ridge, which no ray follows.
    return regular and estimator.method.maximises_likelihood and not truncated


def profile_memory_factor(quantities: Quantities, rays: bool) -> int:
    """How many copies of a sample its profile works on, which sets the size of a chunk."""
    return 2 * quantities.size * copies_for_an_end(rays)


def percentile(request: Request, source: Estimation, span: Range, resamples: Resamples) -> Ends:
    found = resamples.refitted
    return order_statistics(found.values, _levels(request, found.values)), _failed(found)


def exact(request: Request, source: Estimation, span: Range, resamples: Resamples) -> Ends:
    assert request.plan is not None
    how = (request.plan, resamples.streams, request.count)
    return exact_ends(source, request.quantities, _levels(request, span.floor), *how)


def studentised(request: Request, source: Estimation, span: Range, resamples: Resamples) -> Ends:
    xp, with_errors = namespace(source), request.quantities.with_errors
    covariance = source.map(uncertainty.asymptotic_covariance, memory_factor=2)
    value, error = _measure(with_errors, request, source.estimate, covariance)
    found = resamples.refitted
    values, errors = found.values, found.errors
    assert errors is not None

    scale = _scale(request, span)
    centre = value[..., None, :]
    has_t = xp.isfinite(scale.link(values) - scale.link(centre)) & (errors > 0)
    drawn, errors, centre = _with_gradients(has_t, values, errors, centre)
    change = scale.link(drawn) - scale.link(centre)
    # A resample at the very end of the range is infinitely far away, whatever its error.
    t = xp.where(
        xp.isinf(change) | (change == 0), change, change / scale.linked_error(drawn, errors)
    )
    critical = -order_statistics(t, 1 - _levels(request, t))
    ends = _shifted(request, span, value, error, critical)
    if request.quantities.functions:
        # Where the estimate, or the resample that sets an end, has no t, there are percentiles.
        lost = _saturated(request, span, value[..., None, :]) | (
            _is_function(request) & ~xp.isfinite(critical)
        )
        ends = xp.where(lost, order_statistics(values, _levels(request, values)), ends)
    return ends, _failed(found)


def bca(request: Request, source: Estimation, span: Range, resamples: Resamples) -> Ends:
    xp, quantities = namespace(source), request.quantities
    found = resamples.refitted
    values = found.values
    value = _measure(quantities, request, source.estimate)[..., None, :]
    usable = (~xp.isnan(values)).sum(-2, keepdims=True).astype(value.dtype)
    below = ((values < value) + 0.5 * (values == value)).sum(-2, keepdims=True)
    share = xp.clip(below, 0.5, usable - 0.5) / usable
    acceleration = source.map(bind(_acceleration, quantities), memory_factor=quantities.size)
    z = np.array(request.normal_quantiles)[:, None]
    levels = map_elements(_bca_level, z, share, acceleration[..., None, :])
    return order_statistics(values, levels), _failed(found)


class IntervalMethod(NamedTuple):
    """A way to find ends, and what it declares."""

    ends: Callable[[Request, Estimation, Range, Resamples], Ends]
    resamples: bool
    needs_errors: bool  # which a parameter on its bound does not have
    searches: bool = False  # whether an end of `nan` is one that it failed to find
    at_each_end: bool = False  # whether it resamples there, and not once at the estimate
    pivotal: bool = False  # whether it takes samples of one design, and one stream for them all

    def resamples_for(self, request: Request, samples: int) -> int:
        """How many it draws for so many samples."""
        ends = len(request.levels) * request.quantities.size if self.at_each_end else 1
        return self.resamples * request.count * ends * (1 if self.pivotal else samples)

    @property
    def copies(self) -> int:
        """How many arrays of all the resampled values it holds at once, on the way to its ends."""
        return 10 if self.studentises else 5 if self.at_each_end else 3

    @property
    def studentises(self) -> bool:
        return self.resamples and self.needs_errors


METHODS = {
    "exact": IntervalMethod(exact, resamples=True, needs_errors=False, pivotal=True),
    "wald": IntervalMethod(wald, resamples=False, needs_errors=True),
    "profile": IntervalMethod(profile, resamples=False, needs_errors=False, searches=True),
    "boot-lr": IntervalMethod(
        calibrated, resamples=True, needs_errors=False, searches=True, at_each_end=True
    ),
    "boot-p": IntervalMethod(percentile, resamples=True, needs_errors=False),
    "boot-t": IntervalMethod(studentised, resamples=True, needs_errors=True),
    "bca": IntervalMethod(bca, resamples=True, needs_errors=False),
}
RESAMPLING = tuple(name for name, each in METHODS.items() if each.resamples)
WITH_ERRORS = frozenset(name for name, each in METHODS.items() if each.needs_errors)


def _failed(found: Refits) -> Array:
    return (~found.ok).sum(-1)


def _levels(request: Request, like: Array) -> Array:
    return np.array(request.levels, like.dtype)[:, None]


def _measure(
    function: Callable[..., T], request: Request, estimate: Estimate, *others: object
) -> T:
    width = 4 * request.quantities.size
    return map_rows(function, (estimate, *others), np.shape(estimate.outcome), width, "seldom")


def _scale(request: Request, span: Range) -> Range:
    """The scale on which to be symmetric, with an axis for the ends or the resamples."""
    xp, parameters = namespace(span), request.quantities.model.parameters
    # An estimate of loc may rest on its floor, where a log scale has no place for it.
    plain = np.full(request.quantities.size, not request.transform)
    plain[: len(parameters)] |= [each.high == -each.low == np.inf for each in parameters]
    floor, ceiling = xp.where(plain, -np.inf, span.floor), xp.where(plain, np.inf, span.ceiling)
    return Range(floor[..., None, :], ceiling[..., None, :])


def _is_function(request: Request) -> Array:
    return np.arange(request.quantities.size) >= len(request.quantities.model.names)


def _saturated(request: Request, span: Range, value: Array) -> Array:
    return _is_function(request) & ~namespace(value).isfinite(_scale(request, span).link(value))


def _with_gradients(where: Array, *arrays: Array) -> tuple[Array, ...]:
    """Elsewhere they get none, so that one quantity's `nan` does not reach the others' ends."""
    return pytrees.mask_gradients(where, arrays) if is_traced(arrays) else arrays


def _shifted(request: Request, span: Range, value: Array, error: Array, critical: Array) -> Array:
    """The estimate moved by `critical` standard errors."""
    xp, scale = namespace(value), _scale(request, span)
    value, error = value[..., None, :], error[..., None, :]
    shiftable = xp.isfinite(scale.link(value) + critical * error)
    value, error, critical = _with_gradients(shiftable, value, error, critical)
    moved = scale.unlink(scale.link(value) + critical * scale.linked_error(value, error))
    ends = xp.where(error == 0, value, moved)
    if not request.transform:
        return ends
    return xp.clip(ends, span.floor[..., None, :], span.ceiling[..., None, :])


def _acceleration(quantities: Quantities, source: Estimation) -> Array:
    """A sixth of the skewness of the influence values: the infinitesimal jackknife's estimate."""
    rows = uncertainty.jacobian(quantities, source.estimate)
    effect = rows / jnp.abs(rows).max(-1, keepdims=True) @ uncertainty.influence(source).T
    if is_clustered(source.data):
        second, third = ((cluster_totals(source.data, effect.T) ** k).sum(0) for k in (2, 3))
    else:
        second, third = (jax.vmap(source.data.total)(effect**k) for k in (2, 3))
    return jnp.nan_to_num(third / second**1.5 / 6)


def _bca_level(z: Array, share: Array, acceleration: Array) -> Array:
    bias = ndtri(share)
    stretch = 1 - acceleration * (bias + z)
    return jnp.where(stretch <= 0, z > 0, ndtr(bias + (bias + z) / stretch))
