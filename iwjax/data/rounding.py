"""The grid that rounded data lie on: finding it, and rounding a resample to it."""

import math
import numbers
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.errors import DataError, check_untraced

Resolution = float | str
T = TypeVar("T")

_SLACK = 0.01  # of a step: how far from its grid point a value may lie
_MOST_PARTS = 20  # steps in the least gap between two values
_REACHES = (8, 512, math.inf)  # in steps: the gaps that each refinement of the step trusts
_ENOUGH = 8  # values, for an origin other than 0 to be more than chance


class Grid(NamedTuple):
    """The points origin + k·step, for each sample. A step of 0 means no rounding."""

    step: Array
    origin: Array
    least: Array  # the lowest point that a failure can have, which takes all that lie below it
    holds_censored: Array  # whether the censoring times were rounded too

    def rounded(self, sample: Sample) -> Sample:
        """Returns one sample with each time moved to the nearest point of the grid."""
        time, point = sample.time, self._nearest(sample.time)
        failure = jnp.where(self._is_least(point), self.least, point)
        # A negative censoring time would make the sample invalid.
        censored = jnp.where(time >= 0, jnp.maximum(point, 0), point)
        moved = jnp.where(sample.event, failure, jnp.where(self.holds_censored, censored, time))
        return pytrees.replace(sample, time=jnp.where(self.step > 0, moved, time))

    def cell(self, time: Array) -> tuple[Array, Array]:
        """Returns the ends of the range of failure times that round as `time` does."""
        point = self._nearest(time)
        lower = jnp.where(self._is_least(point), -jnp.inf, point - self.step / 2)
        return lower, point + self.step / 2

    def _nearest(self, time: Array) -> Array:
        step = jnp.where(self.step > 0, self.step, 1)
        return self.origin + step * jnp.round((time - self.origin) / step)

    def _is_least(self, point: Array) -> Array:
        return point < self.least + self.step / 2


class Failures(NamedTuple):
    """Each sample's failure times, in order along the last axis and then `nan`."""

    time: Array
    gaps: Array  # from each time to the next; `nan` between ties
    counts: Array

    @classmethod
    def of(cls, sample: Sample) -> "Failures":
        xp = namespace(sample)
        failed = sample.event & (sample.weights > 0) & xp.isfinite(sample.time)
        time, counts = xp.where(failed, sample.time, np.nan), xp.where(failed, sample.weights, 0)
        order = xp.argsort(time, axis=-1)
        time, counts = (xp.take_along_axis(each, order, -1) for each in (time, counts))
        gaps = xp.diff(time, axis=-1)
        # Arithmetic can make equal readings differ: 0.3 - 0.1 is not 0.2.
        apart = gaps > max(1e-10, 4 * _eps(time)) * abs(time[..., 1:])
        return cls(time, xp.where(apart, gaps, np.nan), counts)

    @property
    def total(self) -> Array:
        return self.counts.sum(-1)

    @property
    def distinct(self) -> Array:
        return (self.gaps > 0).sum(-1) + (self.total > 0)

    @property
    def repeats(self) -> Array:
        """Returns how many failures have the time of an earlier one."""
        return self.total - self.distinct

    def lie_on(self, step: Array, origin: Array) -> Array:
        return namespace(self).logical_not(_off(self.time, step, origin).any(-1))

    def offset(self, step: Array) -> Array:
        """Returns the origin of the grid through the first failure."""
        return self.time[..., 0] % step


def check_resolution(what: str, value: object) -> Resolution:
    """Returns "auto", or `value` as a float if it is a step of 0 or more."""
    if isinstance(value, str) and value == "auto":
        return value
    check_untraced(what, value)
    if isinstance(value, np.ndarray | jax.Array) and not value.ndim:
        value = value.item()
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 <= float(value) < math.inf
    ):
        raise DataError(
            f"{what} must be the step that the data were rounded to, such as 0.5, or 0 if they "
            f"were not, or 'auto' to look for it; not {value!r}."
        )
    return float(value)


def plain(tree: T) -> T:
    """Returns the tree in NumPy, which needs no compiling; or if traced, without derivatives."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else jax.tree.map(np.asarray, tree)


def grid_for(sample: Sample, resolution: Resolution, floor: Array | float) -> Grid | None:
    """Returns each sample's grid, of the step given or found; None if surely no sample has one.

    Lifetimes lie above `floor`.
    """
    if resolution == 0 or not sample.size:
        return None
    sample, floor = plain((sample, floor))
    xp, failures = namespace(sample), Failures.of(sample)
    with np.errstate(all="ignore"):
        if isinstance(resolution, str):
            step, shifted = _search(failures)
        else:
            step = xp.full(sample.batch_shape, resolution, sample.time.dtype)
            on_zero = failures.lie_on(step, xp.zeros_like(step))
            shifted = ~on_zero & failures.lie_on(step, failures.offset(step))
        if not is_traced(step) and not step.any():
            return None
        origin = xp.where(shifted, failures.offset(step), 0)
        above = origin + step * (xp.floor((floor - origin) / step + _SLACK) + 1)
        # A failure is put at the floor itself only if the data show that it can be.
        least = xp.where((failures.time[..., 0] == floor) | (step == 0), floor, above)
        strays = _off(sample.time, step, origin) & ~sample.event & (sample.weights > 0)
    return Grid(step, origin, least.astype(step.dtype), xp.logical_not(strays.any(-1)))


def _search(failures: Failures) -> tuple[Array, Array]:
    """Returns the coarsest step that tied failures fit, or 0; and whether its grid misses 0."""
    xp = namespace(failures)
    least = xp.where(failures.gaps > 0, failures.gaps, np.inf).min(-1, initial=np.inf)
    found, shifted = xp.zeros_like(least), xp.zeros(least.shape, bool)
    sought = (failures.repeats > 0) & (failures.distinct > 1)
    for parts in range(1, _MOST_PARTS + 1):
        if not is_traced(sought) and not sought.any():
            break
        step = _refined(least / parts, failures.gaps)
        on_zero = failures.lie_on(step, xp.zeros_like(step))
        # A few values fit some grid by chance, but many units do not all miss the points between.
        telling = failures.distinct >= _ENOUGH
        if parts == 1:
            telling |= (failures.distinct > 2) & (failures.total >= 2 * _ENOUGH)
        fits = sought & (on_zero | (telling & failures.lie_on(step, failures.offset(step))))
        fits &= _SLACK * step > 4 * _eps(step) * xp.abs(failures.time[..., 0])  # else all would fit
        found, shifted = xp.where(fits, step, found), shifted | (fits & ~on_zero)
        sought &= ~fits
    return _tidy(found), shifted


def _refined(step: Array, gaps: Array) -> Array:
    """Returns the mean step over ever longer gaps, since one gap's error would add up."""
    xp = namespace(gaps)
    for reach in _REACHES:
        steps = xp.round(gaps / step[..., None])
        used = steps <= reach
        total = xp.where(used, steps, 0).sum(-1)
        step = xp.where(total > 0, xp.where(used, gaps, 0).sum(-1) / total, step)
    return step


def _tidy(step: Array) -> Array:
    """Returns the step as a short decimal if it nearly is one: 0.1 for 0.09999999999999998."""
    xp = namespace(step)
    power = 10 ** (2 - xp.floor(xp.log10(step)))
    short = xp.round(step * power) / power
    return xp.where(abs(short - step) < _eps(step) ** 0.5 * step, short, step)


def _off(time: Array, step: Array, origin: Array) -> Array:
    """Returns whether each time misses the grid; `nan` does not."""
    xp, step = namespace(time, step), step[..., None]
    index = (time - origin[..., None]) / step
    return xp.abs(index - xp.round(index)) > _SLACK + 4 * _eps(time) * xp.abs(time) / step


def _eps(values: Array) -> float:
    return float(np.finfo(values.dtype).eps)
