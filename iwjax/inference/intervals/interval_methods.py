"""Each interval method, as array code that serves a NumPy batch and a traced fit alike.

A method returns its ends with shape (*batch, len(levels), quantities).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import NormalDist
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

from iwjax.engine import pytrees
from iwjax.engine.batch.batching import compile_ahead, extended, map_elements, map_rows
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, is_jax, is_traced, namespace
from iwjax.estimators import uncertainty
from iwjax.estimators.centring import leanings
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.estimator import Estimator
from iwjax.estimators.replicates import Replicates
from iwjax.inference.bootstrap import Refits, is_calibrated, order_statistics, refits
from iwjax.inference.intervals.calibration import resampled_roots
from iwjax.inference.intervals.exact import exact_ends
from iwjax.inference.intervals.profile import ProfileEnds, copies_for_an_end, profile_ends
from iwjax.inference.intervals.profile_path import path_end, path_or_ray_end
from iwjax.inference.intervals.profile_rays import ellipse_ends, ray_end
from iwjax.inference.quantities import Quantities, Range
from iwjax.sampling.clusters import cluster_totals, is_clustered
from iwjax.sampling.resampling import Resampling

T = TypeVar("T")

_LEAST_ROOT = 1e-3  # a search needs a side to go to


@dataclass(frozen=True)
class Request:
    """The quantities, levels and resampling that an interval method is asked for."""

    quantities: Quantities
    levels: tuple[float, ...]  # for each interval's two ends, the chance of the truth below each
    transform: bool
    plan: Resampling | None = None  # for the methods that resample
    count: int = 0


class Task:
    """A request for one batch, with the work that interval methods share, such as one bootstrap."""

    def __init__(
        self,
        request: Request,
        source: Estimation,
        value: Array,
        span: Range,
        streams: Stream,
        studentise: bool,
    ) -> None:
        self.request, self.quantities, self.source = request, request.quantities, source
        self.value, self.span, self.streams, self.studentise = value, span, streams, studentise
        self.is_function = np.arange(self.quantities.size) >= len(source.model.names)
        self.is_probability = np.zeros(self.quantities.size, bool)
        self.is_probability[~self.is_function] = [
            each.role == "probability" for each in source.model.parameters
        ]

    @property
    def replicates(self) -> Replicates:
        assert self.request.plan is not None
        return Replicates(self.source, self.request.plan, self.streams, self.request.count)

    @cached_property
    def refitted(self) -> Refits:
        return refits(self.replicates, self.quantities, self.studentise)

    def from_refits(self, ends: Array) -> "MethodEnds":
        """Returns `ends` that rest on `refitted`, with what is to be said of those resamples."""
        (values, _, ok), plan = self.refitted, self.replicates.plan
        return MethodEnds(ends, (~ok).sum(-1), leanings(self.source, plan, values, self.value))

    @property
    def normal_quantiles(self) -> tuple[float, ...]:
        return tuple(map(NormalDist().inv_cdf, self.request.levels))

    def levels(self, like: Array) -> Array:
        return np.array(self.request.levels, like.dtype)[:, None]

    def at_estimates(self, function: Callable[..., T], *others: object) -> T:
        """Returns `function(estimate, *others)` for each sample."""
        estimate, width = self.source.estimate, 4 * self.quantities.size
        return map_rows(function, (estimate, *others), np.shape(estimate.outcome), width, "seldom")

    @cached_property
    def scale(self) -> Range:
        """Returns the scale that intervals are symmetric on, with an axis for ends or resamples."""
        xp, parameters = namespace(self.span), self.source.model.parameters
        # An estimate of loc may rest on its floor, where a log scale has no place for it.
        plain = np.full(self.quantities.size, not self.request.transform)
        plain[: len(parameters)] |= [each.high == -each.low == np.inf for each in parameters]
        ends = xp.where(plain, -np.inf, self.span.floor), xp.where(plain, np.inf, self.span.ceiling)
        return Range(*(end[..., None, :] for end in ends))

    def at_end_of_range(self, value: Array) -> Array:
        return self.is_function & ~namespace(value).isfinite(self.scale.link(value[..., None, :]))

    def moved_by_stderr(self, value: Array, stderr: Array, critical: Array) -> Array:
        """Returns the estimate moved by `critical` standard errors."""
        xp, scale = namespace(value), self.scale
        value, stderr = value[..., None, :], stderr[..., None, :]
        shiftable = xp.isfinite(scale.link(value) + critical * stderr)
        value, stderr, critical = _with_gradients(shiftable, value, stderr, critical)
        moved = scale.unlink(scale.link(value) + critical * scale.linked_stderr(value, stderr))
        ends = xp.where(stderr == 0, value, moved)
        if not self.request.transform:
            return ends
        return xp.clip(ends, self.span.floor[..., None, :], self.span.ceiling[..., None, :])

    @property
    def normal_roots(self) -> Array:
        z = np.array(self.normal_quantiles, self.span.floor.dtype)[:, None]
        return z + namespace(self.span).zeros_like(self.span.floor)[..., None, :]

    def profile_search(self) -> Callable[[Array], ProfileEnds]:
        """Returns the function from signed roots to profile ends, by the search that suits."""
        quantities, source, span = self.quantities, self.source, self.span
        search = ray_end if follows_rays(source.estimator, source.data.truncated) else path_end
        if search is path_end and quantities.functions:
            stuck = self.is_function & ((self.value <= span.floor) | (self.value >= span.ceiling))
            search = path_or_ray_end if is_traced(stuck) or stuck.any() else path_end
        return partial(profile_ends, search, quantities, source, span)


class MethodEnds(NamedTuple):
    """What an interval method finds."""

    ends: Array
    failed: Array | None = None  # resamples, if it drew any; by end, if it drew them at each
    leanings: Array | None = None  # of its resamples, as `centring.leanings` gives them


def wald(task: Task) -> MethodEnds:
    """Returns Wald's ends, by the delta method."""
    covariance, *_, leaning = uncertainty.covariances(source := task.source)
    value, stderr = task.at_estimates(task.quantities.with_stderr, covariance)
    z = np.array(task.normal_quantiles, value.dtype)[:, None]
    ends = task.moved_by_stderr(value, stderr, z)
    if not task.quantities.functions:
        return MethodEnds(ends, leanings=leaning)
    # The delta method says nothing of a value that is infinite, or has rounded to its range's end.
    saturated = task.at_end_of_range(value) & source.estimate.ok[..., None, None]
    if not is_traced(saturated) and not saturated.any():
        return MethodEnds(ends, leanings=leaning)
    kernel = bind(ellipse_ends, task.quantities, task.normal_quantiles)
    ends = namespace(source).where(saturated, task.at_estimates(kernel, covariance), ends)
    return MethodEnds(ends, leanings=leaning)


def profile(task: Task) -> MethodEnds:
    """Returns the ends where the root of the profile deviance is the normal quantile."""
    return MethodEnds(task.profile_search()(task.normal_roots).end)


def boot_lr(task: Task) -> MethodEnds:
    """Returns profile ends, each with a critical value from resamples drawn at that end."""
    source, count, roots = task.source, task.request.count, task.normal_roots
    plan = task.replicates.plan.from_the_model().snug(source.sample, count * roots.size)
    replicates = replace(task.replicates, plan=plan)
    resampled = partial(resampled_roots, replicates, task.quantities, task.span)
    xp, edges = namespace(source), task.profile_search()
    if roots.size and not is_jax((source, task.streams)):  # or JAX would compute it in earnest
        params = extended(source.estimate.params, source.data.batch_shape, roots.shape[-2:])
        compile_ahead(lambda: resampled(ProfileEnds(roots, params)))
    edge = edges(roots)
    drawn = resampled(edge)
    levels = task.levels(drawn)[..., None]
    critical = order_statistics(xp.swapaxes(drawn, -1, -2), levels)[..., 0, :]
    closed, lost = ~xp.isnan(edge.params["loc"]), xp.isnan(drawn).sum(-1)
    critical = xp.where(xp.abs(critical) < _LEAST_ROOT, xp.sign(roots) * _LEAST_ROOT, critical)
    roots = xp.where(closed & is_calibrated(lost, count), critical, roots)
    if task.request.levels[0] < task.request.levels[1]:
        pairs = roots.reshape(*roots.shape[:-2], roots.shape[-2] // 2, 2, roots.shape[-1])
        roots = xp.sort(pairs, axis=-2).reshape(roots.shape)  # with few resamples, they may cross
    # A root is positive if its resample's estimate is too low. All ends must lean alike.
    by_end = leanings(source, plan, -xp.swapaxes(drawn, -1, -2), xp.zeros_like(roots))
    leaning = xp.where((by_end == by_end[..., :1, :]).all(-2), by_end[..., 0, :], 0)
    ends = _at_least_binomial(task, edges(roots).end)
    return MethodEnds(ends, xp.where(closed, lost, 0).max(-1), leaning)


def _at_least_binomial(task: Task, ends: Array) -> Array:
    """Returns the ends, with a probability's upper one raised to that of a binomial count of 0.

    It applies if no unit outlived the last failure. Resamples then tie with the data, and cannot
    move the profile's end.
    """
    if not task.is_probability.any():
        return ends
    data, xp = task.source.data, namespace(ends)
    running, levels = data.upper == np.inf, task.levels(ends)
    last = data.keep(xp.where(running, -np.inf, data.upper), -np.inf).max(-1, keepdims=True)
    outlived = xp.any(data.keep(running & (data.lower >= last), False), -1)[..., None, None]
    least = 1 - (1 - levels) ** (1 / xp.maximum(data.events, 1)[..., None, None])
    return xp.where(task.is_probability & (levels > 0.5) & ~outlived, xp.maximum(ends, least), ends)


def follows_rays(estimator: Estimator, truncated: bool) -> bool:
    """Returns whether the likelihood's regions are convex, so that rays can find their edge."""
    model = estimator.model
    regular = model.convex_regions and all(each.regular for each in model.parameters)
    # With delayed entry the likelihood can level off along a ridge, which no ray follows.
    return regular and estimator.method.maximises_likelihood and not truncated


def profile_memory_factor(quantities: Quantities, rays: bool) -> int:
    """Returns how many copies of a sample its profile works on, which sets a chunk's size."""
    return 2 * quantities.size * copies_for_an_end(rays)


def percentile(task: Task) -> MethodEnds:
    """Returns the percentiles of the resamples' estimates."""
    values = task.refitted.values
    return task.from_refits(order_statistics(values, task.levels(values)))


def exact(task: Task) -> MethodEnds:
    """Returns the ends that simulated pivots give."""
    return MethodEnds(*exact_ends(task.replicates, task.quantities, task.levels(task.span.floor)))


def studentised(task: Task) -> MethodEnds:
    """Returns the bootstrap-t ends, from each resample's estimate and its own standard error."""
    covariance = task.source.map(uncertainty.asymptotic_covariance, memory_factor=2)
    value, stderr = task.at_estimates(task.quantities.with_stderr, covariance)
    values, own_stderr, _ = task.refitted
    assert own_stderr is not None

    xp, scale, centre = namespace(task.source), task.scale, value[..., None, :]
    has_t = xp.isfinite(scale.link(values) - scale.link(centre)) & (own_stderr > 0)
    drawn, own_stderr, centre = _with_gradients(has_t, values, own_stderr, centre)
    change = scale.link(drawn) - scale.link(centre)
    linked_stderr = scale.linked_stderr(drawn, own_stderr)
    # A resample at the very end of the range is infinitely far away, whatever its standard error.
    t = xp.where(xp.isinf(change) | (change == 0), change, change / linked_stderr)
    critical = -order_statistics(t, 1 - task.levels(t))
    ends = task.moved_by_stderr(value, stderr, critical)
    if task.quantities.functions:
        # Where the estimate, or the resample that sets an end, has no t, there are percentiles.
        lost = task.at_end_of_range(value) | (task.is_function & ~xp.isfinite(critical))
        ends = xp.where(lost, percentile(task).ends, ends)
    return task.from_refits(ends)


def bca(task: Task) -> MethodEnds:
    """Returns Efron's bias-corrected and accelerated percentiles."""
    xp, quantities, values = namespace(task.source), task.quantities, task.refitted.values
    value = task.value[..., None, :]
    usable = (~xp.isnan(values)).sum(-2, keepdims=True).astype(value.dtype)
    below = ((values < value) + 0.5 * (values == value)).sum(-2, keepdims=True)
    share = xp.clip(below, 0.5, usable - 0.5) / usable
    # An infinite estimate, or a probability of 0, ties with many resamples and so shows no bias.
    tied = xp.isinf(value) | (task.is_probability & (value == 0))
    share = xp.where(tied, 0.5, share).astype(share.dtype)
    acceleration = task.source.map(bind(_acceleration, quantities), memory_factor=quantities.size)
    z = np.array(task.normal_quantiles)[:, None]
    levels = map_elements(_bca_level, z, share, acceleration[..., None, :])
    return task.from_refits(order_statistics(values, levels))


class IntervalMethod(NamedTuple):
    """A function that finds the ends of intervals, and what its callers must know of it."""

    ends: Callable[[Task], MethodEnds]
    resamples: bool = False
    needs_stderr: bool = False  # which a parameter on its bound does not have
    searches: bool = False  # whether an end of `nan` is one that it failed to find
    at_each_end: bool = False  # whether it resamples there, and not once at the estimate
    pivotal: bool = False  # whether it takes samples of one design, and one stream for them all

    def resamples_for(self, request: Request, samples: int) -> int:
        """Returns how many resamples the method draws for this number of `samples`."""
        ends = len(request.levels) * request.quantities.size if self.at_each_end else 1
        return self.resamples * request.count * ends * (1 if self.pivotal else samples)

    @property
    def copies(self) -> int:
        """Returns how many arrays of all the resampled values the method holds at once."""
        return 10 if self.studentises else 5 if self.at_each_end else 3

    @property
    def studentises(self) -> bool:
        return self.resamples and self.needs_stderr


METHODS = {
    "exact": IntervalMethod(exact, resamples=True, pivotal=True),
    "wald": IntervalMethod(wald, needs_stderr=True),
    "profile": IntervalMethod(profile, searches=True),
    "boot-lr": IntervalMethod(boot_lr, resamples=True, searches=True, at_each_end=True),
    "boot-p": IntervalMethod(percentile, resamples=True),
    "boot-t": IntervalMethod(studentised, resamples=True, needs_stderr=True),
    "bca": IntervalMethod(bca, resamples=True),
}
RESAMPLING = tuple(name for name, each in METHODS.items() if each.resamples)
NEED_STDERR = frozenset(name for name, each in METHODS.items() if each.needs_stderr)


def _with_gradients(where: Array, *arrays: Array) -> tuple[Array, ...]:
    """Returns `arrays` with gradients only `where`, so that one `nan` spoils no other end."""
    return pytrees.mask_gradients(where, arrays) if is_traced(arrays) else arrays


def _acceleration(quantities: Quantities, source: Estimation) -> Array:
    """Returns BCa's acceleration: a sixth of the skewness of the influence values."""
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
