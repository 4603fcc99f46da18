import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from iwjax.engine.batch import stages
from iwjax.engine.batch.stages import NUMBER, Stage, map_stages
from tests.compilations import counted


def shifted(row, number):
    return row + number


def scaled(value, factor):
    return value * factor


def both(first, second, row):
    return {"sum": first + second, "row": row}


def graph(rows, factors):
    first = Stage(shifted, rows, NUMBER)
    return Stage(both, first, Stage(scaled, first, factors), rows)


@pytest.mark.parametrize("batch", [(), (2, 3), (0,)])
@pytest.mark.parametrize("how", ["apart", "fused", "traced"])
def test_every_way_of_running_gives_the_graph_s_values(batch, how, monkeypatch):
    factors = np.arange(np.prod(batch), dtype=float).reshape(batch)
    rows = factors[..., None] + np.array([0.5, 7.0])
    monkeypatch.setattr(stages, "_MOST_GROUPS", 0 if how == "fused" else 512)

    def run(*args):
        return map_stages(graph(*args), batch, 2**10, 37)

    found = (jax.jit(run) if how == "traced" else run)(rows, factors)
    first = rows[..., None, :] + np.arange(37)[:, None]
    assert_array_equal(found["sum"], first * (1 + factors[..., None, None]))
    assert_array_equal(found["row"], np.broadcast_to(rows[..., None, :], first.shape))


def test_graphs_share_a_stage_s_program():
    row, factor = np.zeros(3), np.float64(2)
    map_stages(graph(row, factor), (), 3, 10)
    with counted() as programs:
        found = map_stages(Stage(scaled, Stage(shifted, row, NUMBER), factor), (), 3, 10)
    assert not programs
    assert_array_equal(found[:, 0], 2 * np.arange(10))


def test_the_first_replicates_alone_take_the_programs_of_all():
    row, factor = np.zeros(5), np.float64(2)
    every = map_stages(graph(row, factor), (), 2**10, 999)
    with counted() as programs:
        first = map_stages(graph(row, factor), (), 2**10, 999, first=2)
    assert not programs
    assert_array_equal(first["sum"], every["sum"][:2])
