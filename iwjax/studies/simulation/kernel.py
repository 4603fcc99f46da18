"""Draw, fit and reduce in one compiled function, and a block as a series of calls to it.

A wide procedure, such as a bootstrap or a posterior, is slow to compile and gains nothing from
sharing a draw. So on a CPU each has a program of its own, and those compile side by side.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine import devices, pytrees
from iwjax.engine.batch import memory
from iwjax.engine.batch.batching import map_replicates, power_below
from iwjax.engine.batch.dispatch import Runner
from iwjax.engine.compile.kernels import Tuning, bind
from iwjax.engine.numerics import lanes
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, eagerly
from iwjax.sampling.cause_draws import with_named_causes
from iwjax.sampling.drawing import draw_one, draw_unlike
from iwjax.sampling.scheme import Scheme
from iwjax.studies.simulation.measures import Key, Layout, SeriesMoments, kept
from iwjax.studies.simulation.procedures import Findings, Given, Procedure, repeated

_BLOCK_COST = 2**24  # a fraction of a second on one core: what an interruption can lose
_CHUNKS_PER_CALL = 32
_WIDE = 32  # copies of the sample
_REPAYS_FAST = 2**29  # the cost from which a wide procedure's code is worth optimising in full

_Results = list[dict[str, Findings]]  # for each procedure, by the method's name


class BlockResult(NamedTuple):
    moments: SeriesMoments
    estimates: Array | None  # (replicates, `kept` columns)


@dataclass(frozen=True)
class Job:
    """All that a worker needs to compute any of one cell's replicates."""

    dist: Distribution  # in a regression, with a member for each row of the covariates
    scheme: Scheme | None
    n: int
    seed: int
    procedures: tuple[Procedure, ...]
    given: tuple[Given, ...]  # for each procedure
    layout: Layout
    keep: bool
    costs: tuple[int, ...]  # of a replicate for each procedure, as `Procedure.cost` counts them
    samples: int  # about how many the whole study gives to its compiled code

    @property
    def cost(self) -> int:
        return sum(self.costs)

    @property
    def block_size(self) -> int:
        return power_below(_BLOCK_COST // self.cost)


class _Static(NamedTuple):
    """What is compiled in. Cells that agree in this share a kernel."""

    scheme: Scheme | None
    n: int
    procedures: tuple[Procedure, ...]


class _Dynamic(NamedTuple):
    dist: Distribution
    scheme: dict[str, Array]  # the rate or time that stands in for the static scheme's
    given: tuple[Given, ...]
    stream: Stream


def compute_block(job: Job, start: int, stop: int) -> BlockResult:
    """Computes replicates `start` to `stop` - 1, in float64 whichever thread or process this is."""
    device = devices.current()[0]
    with eagerly(True), devices.using(device):
        call_cost = min(_CHUNKS_PER_CALL * devices.chunk_elements(), _BLOCK_COST)
        attempt = partial(_in_steps, job, start, stop, device)
        return memory.widest_that_fits(attempt, power_below(call_cost // job.cost))


def _in_steps(job: Job, start: int, stop: int, device: jax.Device, step: int) -> BlockResult:
    """Does what `compute_block` does, with `step` replicates in each call of the kernel."""
    layout, zero = job.layout, np.uint32(0)
    wide = {i: each for i, each in enumerate(job.procedures) if each.memory_factor >= _WIDE}
    wide = {} if devices.on_accelerator() else wide  # where each launch waits for the host
    apart = [_own_program(job, place, step) for place in wide]
    programs = [each.prepare((own, zero), device) for each, own in apart]
    static, dynamic = _split(job, [i for i in range(len(job.procedures)) if i not in wide])
    kernel = bind(_reduced, static, (*wide.values(),), layout.keys, layout.pairs, job.keep, step)
    runner = Runner(kernel, "fast" if static.procedures else "lean", True)
    scales = jax.device_put(
        np.array([(c.truth, c.centre, c.unit) for c in layout.columns], float).T
    )
    example = dynamic, scales, zero, zero, [each.results[0] for each in programs]
    programs.append(runner.prepare(example, device))
    if devices.on_accelerator():  # a CPU's chunks are small whatever the step
        for program in programs:
            memory.check_width(memory.footprint(program), step)
    moments, estimates = SeriesMoments.empty(layout.series), []
    for first in range(start, stop, step):
        count = min(step, stop - first)
        found = [each(device, (own, np.uint32(first)))[0] for each, own in apart]
        part = runner(device, (dynamic, scales, np.uint32(first), np.uint32(count), found))
        moments = moments.merged(SeriesMoments(*map(np.asarray, part.moments)))
        if job.keep:
            estimates.append(np.asarray(part.estimates)[:count])
    return BlockResult(moments, np.concatenate(estimates) if job.keep else None)


def _own_program(job: Job, place: int, step: int) -> tuple[Runner, _Dynamic]:
    static, dynamic = _split(job, [place])
    tuning: Tuning = "fast" if job.costs[place] * job.samples >= _REPAYS_FAST else "lean"
    return Runner(bind(_replicates, static, step), tuning, True), dynamic


def _split(job: Job, places: list[int]) -> tuple[_Static, _Dynamic]:
    """Returns what the procedures at these `places` need."""
    scheme, procedures = job.scheme, tuple(job.procedures[i] for i in places)
    numbers: dict[str, Array] = {}
    if scheme and not any(procedure.needs_scheme for procedure in procedures):
        scheme, numbers = scheme.split()
    given = tuple(job.given[i] for i in places)
    dynamic = _Dynamic(job.dist, numbers, given, Stream.from_seed(job.seed))
    return _Static(scheme, job.n, procedures), jax.device_put(jax.tree.map(np.asarray, dynamic))


def _replicate(static: _Static, dynamic: _Dynamic, first: Array, index: Array) -> _Results:
    # The resamples that `bootstrap` gives this row of the batch from `draw`, with the same seed.
    # Shared pivots would tie the replicates together, and make their Monte Carlo errors too small.
    resamples = dynamic.stream.child().at(first + index).child()
    stream = dynamic.stream.at(first + index)
    sample = draw_in_lanes(dynamic.dist, static.scheme, dynamic.scheme, stream, static.n)
    pairs = zip(static.procedures, dynamic.given, strict=True)
    return [each(given.seen(sample, stream), given.known, resamples) for each, given in pairs]


def _replicates(static: _Static, count: int, args: tuple[_Dynamic, Array]) -> _Results:
    dynamic, first = args
    memory_factor = max(procedure.memory_factor for procedure in static.procedures)
    if memory_factor >= _WIDE and static.n * memory_factor * _WIDE > devices.chunk_elements():
        # Its resamples fill the lanes, and a second `vmap` around them would halve their speed.
        numbers = lax.iota(np.uint32, count)
        return lax.map(lambda index: _replicate(static, dynamic, first, index), numbers)
    width = static.n * memory_factor
    return map_replicates(bind(_replicate, static), (dynamic, first), (), width, count)


def _reduced(
    static: _Static,
    wide: tuple[Procedure, ...],
    keys: tuple[Key, ...],
    pairs: tuple[tuple[int, int], ...],
    keep: bool,
    step: int,
    args: tuple[_Dynamic, Array, Array, Array, _Results],
) -> BlockResult:
    """Reduces `step` replicates from `first` on to a block, counting only `count` of them.

    It is given the results of the `wide` procedures, and computes those of the others.
    """
    dynamic, scales, first, count, results = args
    if static.procedures:
        results = results + _replicates(static, step, (dynamic, first))
    by_name = {
        name: (procedure, found)
        for procedure, each in zip(wide + static.procedures, results, strict=True)
        for name, found in each.items()
    }
    truths, centres, units = scales

    def read(key: Key, part: str, truth: Array | float = np.nan) -> Array:
        return _read(*by_name[key.method], key, part, truth)

    columns = jnp.stack([read(key, key.kind, truths[i]) for i, key in enumerate(keys)])
    columns = (columns - centres[:, None]) / units[:, None]
    columns = jnp.where(jnp.arange(step) < count, columns, jnp.nan)
    compared, baselines = np.array(pairs, int).reshape(-1, 2).T
    a = jnp.concatenate([columns, columns[compared]])
    b = jnp.concatenate([jnp.zeros_like(columns), columns[baselines]])
    estimates = jnp.stack([read(*each) for each in kept(keys)], 1) if keep else None
    return BlockResult(SeriesMoments.of(a, b), estimates)


def _read(
    procedure: Procedure, found: Findings, key: Key, part: str, truth: Array | float
) -> Array:
    """Returns one column's number for each replicate, with `nan` where its fit failed."""
    level = procedure.levels.index(key.confidence_level) if key.confidence_level else 0
    if part == "lost":
        lost = found.ends[key.interval].lost
        assert lost is not None
        return jnp.where(jnp.isnan(found.values[:, 0]), jnp.nan, lost[:, level])
    place = procedure.targets.index(key.target)
    if part == "estimate":
        return found.values[:, place]
    low, high = (end[:, level, place] for end in found.ends[key.interval][:2])
    if part == "coverage":
        covers = (low <= truth) & (truth <= high)
        return jnp.where(jnp.isnan(low) | jnp.isnan(high), jnp.nan, covers)
    return {"low": low, "high": high, "length": jnp.where(low == high, 0, high - low)}[part]


def draw_units(dist: Distribution, scheme: Scheme | None, stream: Stream, n: int) -> Sample:
    """Draws n units of one distribution, or of a regression's members taken in turn."""
    if not dist.batch_shape:
        return with_named_causes(draw_one(dist, scheme, stream, n), dist, stream, scheme)
    units = jax.tree.map(lambda leaf: repeated(leaf, n) if leaf.ndim else leaf, dist)
    return with_named_causes(draw_unlike(units, scheme, stream, n), units, stream, scheme)


def draw_in_lanes(
    dist: Distribution, scheme: Scheme | None, numbers: dict[str, Array], stream: Stream, n: int
) -> Sample:
    """Draws a replicate. Any `numbers` replace the scheme's, and the sample then has no scheme."""

    # In lanes any distribution may have an axis, so this is decided outside them.
    apart = dist.batch_shape or dist.causes or (scheme and not scheme.unit_by_unit)
    units = draw_units if apart else draw_one

    def draw(dist: Distribution, numbers: dict[str, Array], stream: "Stream | _Lanes") -> Sample:
        actual = scheme and scheme.with_settings(numbers)
        sample = units(dist, actual, cast(Stream, stream), n)  # it calls only `uniform`
        return pytrees.replace(sample, scheme=None if numbers else scheme)

    if apart:
        return draw(dist, numbers, stream)
    in_lanes = lanes.lanewise(lambda dist, numbers, stream: draw(dist, numbers, _Lanes(stream)))
    return in_lanes(dist, numbers, stream)


class _Lanes(NamedTuple):
    """The streams of one replicate, or of a vector of them along the last axis."""

    stream: Stream

    def uniform(self, size: int, dtype: DTypeLike, lane: int = 0) -> Array:
        positions = lax.iota(np.uint32, size).reshape(size, *[1] * self.stream.replicate.ndim)
        return self.stream.uniform_at(positions, dtype, lane)
