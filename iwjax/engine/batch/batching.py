"""Runs a pure function of one row over a whole batch.

Concrete input is cut into padded blocks, which the threads of `dispatch` share out. Tracers, and
arrays that are sharded or live on an accelerator, stay in JAX. Both paths vectorise over one chunk
of rows at a time.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.engine import devices, precision, progress
from iwjax.engine.batch import dispatch, gathering, layouts, memory, sharding
from iwjax.engine.compile import store
from iwjax.engine.compile.kernels import Use, bind, is_building, tuning_for
from iwjax.engine.compile.programs import shapes_of
from iwjax.engine.precision import Array, PyTree, jax_leaves, namespace, needs_x64, unify

Shape = tuple[int, ...]
T = TypeVar("T")

_CHUNKS_PER_BLOCK = (64, 8)  # the most that leaves four blocks: each call costs a chunk's time
_WORST_BYTES = 2**15  # for each element: several times what any kernel has been seen to take
_SIZES_PER_DOUBLING = 16  # of an accelerator's blocks, which pads them by a sixteenth at most
_WIDE_ROW = 2**17  # elements, from which the memory for a single row is worth checking
_WORTH_COMPILING = 2**21  # elements, from which padding wastes more time than a compilation takes


def map_rows(
    function: Callable[..., T],
    args: tuple,
    batch_shape: Shape,
    width: int,
    use: Use = "often",
    shared: tuple = (),
) -> T:
    """Returns `function(*shared, *row)` for every row of `args`.

    Every leaf of `args` begins with `batch_shape`. `width` is the number of elements that one row
    works on, and sets the size of a chunk. `function` is a cache key: pass a module's function, or
    `bind` one to hashable values.
    """
    rows, arrays = math.prod(batch_shape), jax_leaves((shared, args))
    if stays_in_jax(arrays):
        return _in_jax(function, shared, args, batch_shape, width)
    (shared, args), x64 = unify((shared, args), np, precision.float_type(arrays)), needs_x64(arrays)
    if not batch_shape:  # the bookkeeping below would take longer than a small fit
        kernel, args, tuning = bind(_apply, function), shared + args, tuning_for(width, use)
        if width >= _WIDE_ROW:
            memory.admit(memory.footprint(dispatch.Runner(kernel, tuning, x64).prepare(args)))
        return same_library(arrays, dispatch.run_once(kernel, args, x64, tuning))
    flat = reshape(args, len(batch_shape), (rows,))
    result = _on_host(function, partial(take, flat), rows, width, x64, use, shared, aligning=True)
    return same_library(arrays, reshape(result, 1, batch_shape))


def map_replicates(
    function: Callable[..., T],
    args: tuple,
    batch_shape: Shape,
    width: int,
    count: int,
    use: Use = "seldom",
) -> T:
    """Returns `function(*row, i)` for every row and each i below `count`.

    The result's leaves have the shape (*batch, count, ...). What `function` computes from the row
    alone is computed once for a whole chunk of replicates.
    """
    attempt = partial(_in_groups, function, args, batch_shape, width, count, use)
    return memory.widest_that_fits(attempt, replicates_together(width, count))


def _in_groups(
    function: Callable[..., T],
    args: tuple,
    batch_shape: Shape,
    width: int,
    count: int,
    use: Use,
    together: int,
) -> T:
    """Does what `map_replicates` does, vectorised over `together` replicates at a time."""
    rows, groups = math.prod(batch_shape), -(-count // together)
    group = bind(_replicate_group, function, together)
    if stays_in_jax(args):
        return map_rows(
            bind(_all_groups, group, groups, count), args, batch_shape, width * together
        )
    flat = reshape(unify(args, np), len(batch_shape), (rows,))

    def fetch(index: slice | np.ndarray) -> tuple:
        index = np.arange(index.start, index.stop) if isinstance(index, slice) else index
        return take(flat, index // groups), (index % groups).astype(np.uint32)

    how, advance = (width * together, needs_x64(args)), progress.share_of(rows * count)
    result = _on_host(group, fetch, rows * groups, *how, use, advance=advance)
    result = same_library(args, reshape(result, 2, (rows, groups * together)))
    return reshape(jax.tree.map(lambda leaf: leaf[:, :count], result), 1, batch_shape)


def vmap_in_chunks(function: Callable[..., T], args: tuple, width: int, beside: int = 0) -> T:
    """Returns `jax.vmap(function)(*args)`, a chunk at a time, to bound a kernel's memory.

    `width` is as for `map_rows`. `beside` counts the elements that all rows read: a chunk may be
    as large, so that they are read less often.
    """
    most = max(devices.inner_elements(), beside) // max(width, 1) or 1
    return _in_chunks(function, _evenly(len(jax.tree.leaves(args)[0]), most), args)


class _CompilationStarted(Exception):
    """Ends the call that `compile_ahead` makes. It carries the shapes of one block's results."""


_ahead: ContextVar[bool] = ContextVar("ahead", default=False)


def compile_ahead(call: Callable[[], object]) -> PyTree:
    """Starts compiling the first batch that `call` maps, and ends the call there.

    Nothing is computed, so the batch's arguments need only the right shapes and types. Returns
    zeros with the shapes of one block's results.
    """
    token = _ahead.set(True)
    try:
        call()
    except _CompilationStarted as started:
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), *started.args)
    finally:
        _ahead.reset(token)
    raise AssertionError("The call mapped no batch on the host.")


def stop_if_ahead(results: PyTree) -> None:
    """Ends the call if `compile_ahead` made it. `results` are the shapes of one block's results."""
    if _ahead.get():
        raise _CompilationStarted(results)


def map_elements(function: Callable[..., T], *args: PyTree) -> T:
    """Returns an elementwise `function` of pytrees whose leaves broadcast against each other."""
    if stays_in_jax(args) and not layouts.is_sharded(args):
        return sharding.over_shards(bind(_with_shared, function), None, (), unify(args, jnp))
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(args)))
    return map_rows(function, broadcast(args, shape), shape, width=1)


def broadcast(tree: T, shape: Shape) -> T:
    """Returns the tree with every leaf broadcast to `shape`. NumPy leaves stay NumPy."""

    def expand(leaf: Array) -> Array:
        fits = getattr(leaf, "shape", None) == shape
        return leaf if fits else namespace(leaf).broadcast_to(leaf, shape)

    return jax.tree.map(expand, tree)


def extended(tree: T, batch_shape: Shape, more: Shape) -> T:
    """Returns the tree with every leaf broadcast along `more` new axes after the batch's axes."""
    axes = len(batch_shape)

    def extend(leaf: Array) -> Array:
        own = np.shape(leaf)[axes:]
        leaf = namespace(leaf).reshape(leaf, batch_shape + (1,) * len(more) + own)
        return namespace(leaf).broadcast_to(leaf, batch_shape + more + own)

    return jax.tree.map(extend, tree)


def repeat(tree: T, count: int) -> T:
    """Returns the tree with every concrete leaf broadcast along a new first axis of `count`."""
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *np.shape(leaf))), tree)


def stays_in_jax(args: PyTree) -> bool:
    """Returns whether any array is traced or sharded, or lives on a current accelerator."""
    return any(
        precision.is_traced(leaf)
        or layouts.is_sharded(leaf)
        or any(
            devices.is_accelerator(each) and each in devices.current() for each in leaf.devices()
        )
        for leaf in jax_leaves(args)
    )


def replicates_together(width: int, count: int) -> int:
    """Returns how many of a row's `count` replicates to vectorise over."""
    most = _rows_per_chunk(width)
    return _evenly(count, most) if devices.on_accelerator() else min(most, power_above(count, 4))


def _apply(function: Callable[..., T], args: tuple) -> T:
    return function(*args)


def _with_shared(function: Callable[..., T], block: tuple[tuple, tuple]) -> T:
    return function(*block[0], *block[1])


def _rows_per_chunk(width: int) -> int:
    return power_below(devices.chunk_elements() // max(width, 1))


def _evenly(rows: int, most: int) -> int:
    """Returns the length of the fewest equal parts, of at most `most` each, that hold `rows`."""
    return math.ceil(rows / max(math.ceil(rows / most), 1)) or 1


def _wide_block(rows: int, width: int) -> int:
    """Returns the rows in an accelerator's block: one of a few sizes, with little padding."""
    count = len(devices.current())
    even = _evenly(-(-rows // count), _rows_per_chunk(width))
    step = max(power_below(even) // _SIZES_PER_DOUBLING, 1)
    return -(-even // step) * step


def _in_jax(
    function: Callable[..., T], shared: tuple, args: tuple, batch_shape: Shape, width: int
) -> T:
    """Returns `function(*shared, *row)` for each row, as one program that loops over chunks."""
    layout, dtype = layouts.layout_of(args, batch_shape), precision.float_type((shared, args))
    shared, args = unify((shared, args), None if layout else jnp, dtype)
    rows = math.prod(batch_shape) // (layout.shards if layout else 1)

    def in_chunks_of(chunk: int) -> T:
        kernel = bind(_batch_in_chunks, function, chunk, len(batch_shape))
        return sharding.over_shards(kernel, layout, shared, args)

    if not devices.on_accelerator():
        return in_chunks_of(_rows_per_chunk(width))
    store.keep_for_accelerators()

    def attempt(chunk: int) -> T:
        if is_building() or chunk * width * _WORST_BYTES < devices.accelerator_memory():
            return in_chunks_of(chunk)
        # Under a trace nothing else would measure the program, so one chunk is compiled alone.
        alone = dispatch.Runner(bind(_block_in_chunks, function, chunk), "none", needs_x64(args))
        block = shapes_of(shared), shapes_of(args, len(batch_shape), (chunk,))
        with suppress(jax.errors.UnexpectedTracerError):  # a function that closes over a tracer
            memory.check_width(memory.footprint(alone.prepare(block)), chunk)
        return jax.block_until_ready(in_chunks_of(chunk))

    return memory.widest_that_fits(attempt, _evenly(rows, _rows_per_chunk(width)))


@progress.announced("Computing", outermost=True)
def _on_host(
    function: Callable[..., T],
    fetch: Callable,
    rows: int,
    width: int,
    x64: bool,
    use: Use,
    shared: tuple = (),
    aligning: bool = False,
    advance: progress.Advance | None = None,
) -> T:
    """Returns `function` of the rows that `fetch` gives, computed in blocks.

    `aligning` says that `fetch` gives views of the data. The blocks then start at a row that XLA
    can read without a copy, and the last block wraps round to the first rows.
    """
    if rows == 0:
        with precision.eagerly(x64):
            shapes = jax.eval_shape(jax.vmap(partial(function, *shared)), *fetch(slice(0, 0)))
        return jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes)
    if devices.on_accelerator():
        widest = chunk = _wide_block(rows, width)
    else:
        chunk = min(_rows_per_chunk(width), power_above(rows, 8))
        widest = chunk * next((many for many in _CHUNKS_PER_BLOCK if rows >= 4 * many * chunk), 1)
    first = dispatch.first_aligned_row(fetch(slice(0, 16))) if aligning and widest > chunk else 0
    tuning = tuning_for(max(rows, chunk) * width, use)

    def block_of(block: int, number: int) -> tuple:
        start, stop = first + number * block, first + (number + 1) * block
        return shared, fetch(slice(start, stop) if stop <= rows else np.arange(start, stop) % rows)

    def joined(*parts: Array) -> Array:
        whole = np.concatenate(parts)[:rows]
        return np.roll(whole, first, 0) if first else whole

    def in_blocks_of(block: int) -> list[T]:
        runner = dispatch.Runner(bind(_block_in_chunks, function, min(chunk, block)), tuning, x64)
        found = runner.prepare(example := block_of(block, 0))
        if not devices.on_accelerator():  # where a program is seldom too wide, so do not wait
            stop_if_ahead(found.results)
        work, count = memory.footprint(found) + memory.size_of(example[1]), -(-rows // block)
        memory.check_width(work, block)  # `width` is only a guess
        stop_if_ahead(found.results)
        roomy = memory.admit(work, count * memory.size_of(found.results))
        alone = dispatch.is_too_brief_for_threads(found) or not roomy
        return dispatch.run_blocks(runner, partial(block_of, block), count, x64, advance, alone)

    return jax.tree.map(joined, *memory.widest_that_fits(in_blocks_of, widest))


def _batch_in_chunks(function: Callable[..., T], chunk: int, axes: int, batch: tuple) -> T:
    shared, args = batch
    shape = jax.tree.leaves(args)[0].shape[:axes]
    flat = reshape(args, axes, (math.prod(shape),))
    return reshape(_block_in_chunks(function, chunk, (shared, flat)), 1, shape)


def _block_in_chunks(function: Callable[..., T], chunk: int, block: tuple[tuple, tuple]) -> T:
    shared, args = block
    return _in_chunks(partial(function, *shared), chunk, args)


def _in_chunks(function: Callable[..., T], chunk: int, args: tuple) -> T:
    rows = len(jax.tree.leaves(args)[0])
    if rows == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(*take(args, 0)))
    if rows <= chunk:
        return jax.vmap(function)(*args)
    chunks = -(-rows // chunk)
    if chunks * chunk > rows:
        args = take(args, jnp.arange(chunks * chunk).clip(0, rows - 1))
    result = lax.map(partial(_in_chunks, function, chunk), reshape(args, 1, (chunks, chunk)))
    return take(reshape(result, 2, (chunks * chunk,)), slice(rows))


def _replicate_group(function: Callable[..., T], size: int, row: tuple, number: Array) -> T:
    return jax.vmap(lambda i: function(*row, i))(number * size + lax.iota(np.uint32, size))


def _all_groups(group: Callable[..., T], groups: int, count: int, *row: PyTree) -> T:
    found = lax.map(lambda number: group(row, number), lax.iota(np.uint32, groups))
    return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2)[:count], found)


def take(tree: T, index: int | slice | Array) -> T:
    """Returns the tree with every leaf indexed by `index`."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def rows_of(tree: T, batch_shape: Shape, rows: int | np.ndarray) -> T:
    """Returns some rows of a batch, numbered as if the batch had one axis."""
    if batch_shape and layouts.is_sharded(tree):
        return gathering.some_rows(tree, batch_shape, np.asarray(rows))
    return take(reshape(tree, len(batch_shape), (math.prod(batch_shape),)), rows)


def reshape(tree: T, axes: int, shape: Shape) -> T:
    """Returns the tree with the first `axes` axes of every leaf reshaped to `shape`."""
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[axes:]), tree)


def same_library(args: PyTree, result: T) -> T:
    """Returns `result` as JAX arrays if any of `args` is a JAX array, and else as NumPy."""
    if not precision.is_jax(args):
        return jax.tree.map(lambda leaf: leaf[()], result)
    with precision.eagerly(needs_x64(args)):
        return jax.tree.map(jnp.asarray, result)


def power_above(size: int, base: int = 2) -> int:
    """Returns the least power of `base` that is at least `size`."""
    power = 1
    while power < size:
        power *= base
    return power


def power_below(size: int) -> int:
    """Returns the greatest power of two that is at most `size`, and at least 1."""
    return 1 << (max(size, 1).bit_length() - 1)


def padded_size(size: int, rows: int = 1) -> int:
    """Returns the length to pad `rows` samples of `size` to, since each new length compiles."""
    return size if size * rows >= _WORTH_COMPILING else max(16, power_above(size))
