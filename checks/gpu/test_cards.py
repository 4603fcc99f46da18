"""Every main program compiles for each card, suits it and fits in its memory. None is run."""

import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from anatomy import Anatomy, anatomy_of
from cards import A100, CARDS, T4
from jax import lax
from matrix import EVERY
from widest import recorded, widest_block

from iwjax.engine.compile import kernels

LONGEST_LOOP = 200  # steps, each of which launches its kernels anew
ALWAYS = ("gamma, delayed entry", "float64", "T4")  # its first guess at a block is far too wide


def faults(found, card, in_flight):
    need = in_flight * found.memory
    said = {
        "it holds a host callback": found.callbacks,
        "it holds a conditional that always goes one way": found.constant_conditionals,
        f"it holds a loop of {found.longest_loop} steps": found.longest_loop > LONGEST_LOOP,
        f"it needs {need / 2**30:.1f} GiB of {card.pool / 2**30:.1f}": need > card.pool,
    }
    return [words for words, applies in said.items() if applies]


@functools.lru_cache(1)  # for the next card
def calls_of(name, precision):
    kernels.forget()
    return recorded(next(each for each in EVERY if each.name == name), precision)


def measured(name, precision, card):
    blocks = (widest_block(card, *call) for call in calls_of(name, precision))
    return [{"rows": each.rows, "anatomy": anatomy_of(each.program)._asdict()} for each in blocks]


def case(name, precision, card):
    marks = [pytest.mark.xdist_group(f"{name}-{precision}")]
    if (name, precision, card.name) != ALWAYS:
        marks.append(pytest.mark.rotating(23))
    return pytest.param(name, precision, card, id=f"{name}-{precision}-{card.name}", marks=marks)


@pytest.mark.parametrize(
    ("name", "precision", "card"),
    [case(job.name, each, card) for job in EVERY for each in job.precisions for card in CARDS],
)
def test_job(name, precision, card, kept, record_property):
    if not kept.exists():
        kept.write_text(json.dumps(measured(name, precision, card)))
    programs = json.loads(kept.read_text())
    record_property("programs", (name, precision, card.name, programs))
    assert programs, "the job made no heavy call"
    for each in programs:
        found = Anatomy(**each["anatomy"])
        assert not faults(found, card, in_flight=min(each["rows"], 2))
        assert precision == "float64" or not found.float64_operations


def compiled(function, card=A100, shape=(256, 64), dtype=np.float32):
    with jax.default_device(card.device), jax.enable_x64(dtype == np.float64):
        return anatomy_of(jax.jit(function).lower(jax.ShapeDtypeStruct(shape, dtype)).compile())


def test_the_counts_are_those_of_a_known_program():
    found = compiled(lambda x: x * x + x, T4, dtype=np.float64)
    size = 256 * 64
    assert (found.kernels, found.open_loops, found.conditionals) == (1, 0, 0)
    assert found.memory == found.traffic == 2 * 8 * size
    assert found.operations == found.float64_operations == 2 * size
    assert not faults(found, T4, 2)


def test_waits_for_the_host_are_counted():
    def search(x):
        x = lax.while_loop(lambda x: x.sum() < 9, jnp.exp, x)
        return lax.cond(x[0, 0] > 1, jnp.sort, lambda x: x, x)

    found = compiled(search)
    assert (found.open_loops, found.conditionals, found.constant_conditionals) == (1, 1, 0)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: lax.cond(lax.optimization_barrier(True), jnp.sort, jnp.sin, x), "one way"),
        (lambda x: lax.fori_loop(0, 1000, lambda _, x: jnp.sin(x), x), "1000 steps"),
        (lambda x: jnp.broadcast_to(x, (2**16, *x.shape)), "GiB"),
    ],
    ids=["conditional", "loop", "memory"],
)
def test_each_fault_is_seen(function, words):
    (fault,) = faults(compiled(function, T4), T4, in_flight=3)
    assert words in fault


def test_a_callback_does_not_compile():
    with pytest.raises(RuntimeError, match="Unknown backend"):  # it needs a card that is there
        compiled(lambda x: jax.pure_callback(np.sin, x, x))
