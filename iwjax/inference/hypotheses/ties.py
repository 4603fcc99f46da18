"""What the tests of fit tell users about rounded data: the grid, and when it is not enough."""

import numpy as np

from iwjax.data.rounding import Failures, Grid, Resolution, plain
from iwjax.data.sample import Sample
from iwjax.engine.precision import Array, is_traced

_FEWEST = 3  # tied failures, below which a share says nothing
# `python -m bench.rounding` measures the tests on either side of these limits. Rounding biases an
# estimate by about the square of a cell's share, which counts against its error of 1/√n.
_MANY = 0.1  # the share of failures that repeat another, or of units censored at the end
_FULLEST = 0.45  # the share of units at one point
_FULLEST_BIAS, _LEAST_BIAS = 10, 0.04  # n·share⁴, at any point and at the least one
_HEAP = 10  # tied pairs that chance allows, beyond six times the number expected
_END_BIAS = 0.1  # n·share⁴ at any point, if the test stopped at a rounded time


def described(step: Array | float) -> str:
    """Returns a clause that says how the resamples were rounded, or "" if none was."""
    if is_traced(step):
        return ", rounded like the data if those lie on a grid"
    steps = np.asarray(step).ravel()
    if not (used := steps[steps > 0]).size:
        return ""
    ends = dict.fromkeys(f"{each:.6g}" for each in (used.min(), used.max()))
    which = f" in {used.size:,} of {steps.size:,} samples" * (used.size < steps.size)
    return f", rounded like the data to a grid of {' to '.join(ends)}{which}"


def cautions(sample: Sample, grid: Grid | None, resolution: Resolution) -> list[str]:
    """Returns warnings of why these samples' p-values may be wrong; none under a trace."""
    if resolution == 0 or not sample.size or is_traced((sample, grid)):
        return []
    sample = plain(sample)
    failures = Failures.of(sample)
    gridded = np.zeros(sample.batch_shape, bool) if grid is None else grid.step > 0
    found = [
        (
            ~gridded & (failures.repeats >= np.maximum(_FEWEST, _MANY * failures.total)),
            "Many failures are tied, but no grid was found that they lie on{}. The resamples have "
            "no ties, so the p-values are too small. If the data were rounded, give the step as "
            "resolution (--resolution).",
        )
    ]
    if grid is not None:
        with np.errstate(all="ignore"):
            stray = ~failures.lie_on(grid.step, grid.origin)
            fullest = _fullest(failures)
            coarse = _is_too_coarse(failures, fullest, sample.n, grid)
            heaped = _is_heaped(failures, grid.step) & ~coarse & ~stray
            vague = grid.holds_censored & _hides_the_stop(sample, fullest) & ~coarse
        found += [
            (
                gridded & stray,
                "The failures do not all lie on a grid of the resolution given{}. The resamples "
                "do, so the p-values may be wrong.",
            ),
            (
                gridded & heaped,
                "Far more failures are tied than their grid explains{}, as when some values are "
                "rounded more coarsely than others. The p-values are then too small. Give the "
                "step that most were rounded to as resolution (--resolution).",
            ),
            (
                gridded & coarse,
                "The rounding is too coarse to trust the p-values{}: so many failures share one "
                "value that the fit is biased, and a true model may be rejected far more or less "
                "often than it should. Enter each value as an interval (Sample.interval, or "
                "--lower and --upper), and compare families by AIC.",
            ),
            (
                gridded & vague,
                "The rounding is too coarse to show when the test stopped, which can raise the "
                "p-values{}. Name the scheme with censoring=, or give the censored units' time "
                "unrounded if it lies between two steps.",
            ),
        ]
    among = " in {:,} of {:,} samples" if sample.batch_shape else ""
    return [
        text.format(among.format(which.sum(), which.size)) for which, text in found if which.any()
    ]


def _fullest(failures: Failures) -> Array:
    """Returns the largest number of failures at any one time."""
    counted = failures.counts.cumsum(-1)
    before = np.where(failures.gaps > 0, counted[..., :-1], 0)
    fullest = (counted[..., 1:] - np.maximum.accumulate(before, -1)).max(-1, initial=0)
    return np.maximum(fullest, counted[..., 0])


def _is_heaped(failures: Failures, step: Array) -> Array:
    """Returns whether tied pairs far outnumber pairs a step apart, of which chance gives more."""
    counted, place = failures.counts.cumsum(-1), np.arange(failures.counts.shape[-1])
    gaps = np.concatenate([np.full((*step.shape, 1), np.inf), failures.gaps], -1)
    first = np.maximum.accumulate(np.where(gaps > 0, place, 0), -1)  # of each run of ties
    earlier = np.maximum.accumulate(np.where(gaps > 0, counted - failures.counts, 0), -1)
    tied = failures.counts * (counted - earlier - (failures.counts + 1) / 2)
    run_before = earlier - np.take_along_axis(earlier, np.maximum(first - 1, 0), -1)
    adjoins = np.take_along_axis(gaps, first, -1) < 1.5 * step[..., None]
    return tied.sum(-1) > _HEAP + 3 * (failures.counts * run_before * adjoins).sum(-1)


def _hides_the_stop(sample: Sample, fullest: Array) -> Array:
    """Returns whether many units are censored at the last time, by no scheme, on a wide grid."""
    last = sample.keep(sample.time, -np.inf).max(-1, keepdims=True)
    left, n = sample.total(~sample.event & (sample.time == last)), sample.n
    stopped = (left >= np.maximum(_FEWEST, _MANY * n)) & (sample.scheme is None)
    return stopped & (n * (fullest / n) ** 4 > _END_BIAS)


def _is_too_coarse(failures: Failures, fullest: Array, n: Array, grid: Grid) -> Array:
    """Returns whether too many units fail at one grid point, or in the cell beside the floor."""
    least = (failures.counts * (failures.time < (grid.least + grid.step / 2)[..., None])).sum(-1)
    crowded = (fullest > _FULLEST * n) | (n * (fullest / n) ** 4 > _FULLEST_BIAS)
    floored = n * (least / n) ** 4 > _LEAST_BIAS
    return (crowded & (fullest >= _FEWEST)) | (floored & (least >= _FEWEST))
