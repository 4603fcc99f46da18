import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from numpy.testing import assert_array_equal
from scipy import stats

from iwjax import DataError
from iwjax.engine.numerics.random import Stream, threefry


def test_threefry_is_jax_s():
    words = np.random.default_rng(0).integers(2**32, size=22, dtype=np.uint32)
    ours = threefry(tuple(words[:2, None]), (words[2:12], words[12:]))
    assert_array_equal(np.concatenate(ours), threefry_2x32(tuple(words[:2]), words[2:]))


def test_replicates_lanes_and_children_are_uniform_and_unrelated(x64):
    root, size = Stream.from_seed(7), 20_000
    streams = [root, root.at(1), root.child(), root.at(1).child(), Stream.from_seed(8)]
    draw = jax.jit(lambda stream, lane: stream.uniform(size, float, lane), static_argnums=1)
    rows = np.array([draw(stream, lane) for stream in streams for lane in (0, 1)])
    assert stats.kstest(rows.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(rows) - np.eye(10)).max() < 4 / np.sqrt(size)


@pytest.mark.parametrize("seed", [-1, 1.5, "a", None, [1, 2]])
def test_bad_seeds(seed):
    with pytest.raises(DataError, match="seed"):
        Stream.from_seed(seed)


def test_the_generator_never_fuses_with_a_reduction():
    """Such a loop can keep LLVM busy for ever."""

    def largest(stream):
        return jax.vmap(lambda i: stream.at(i).uniform(32, np.float32).max())(np.arange(64))

    program = jax.jit(largest).lower(Stream.from_seed(0)).compile().as_text()
    generators = [part for part in program.split("\n\n") if " xor(" in part]
    assert generators
    assert not [part for part in generators if " reduce(" in part or "reduce-window(" in part]
