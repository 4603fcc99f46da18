import weakref
from dataclasses import dataclass

import numpy as np
import pytest

from iwjax.engine.batch.batching import map_rows
from iwjax.engine.compile import kernels
from iwjax.engine.compile.kernels import bind


@dataclass(frozen=True, eq=False)
class Code(kernels.UserCode):
    factor: float


@pytest.fixture
def traces(monkeypatch):
    monkeypatch.setattr(kernels, "_kernels", {})
    return []


def call(traces, static, size=1):
    scaled.traces = traces
    assert map_rows(bind(scaled, static), (np.ones(size),), (), 1) == size * static[0].factor


def scaled(static, x):
    scaled.traces.append(1)
    return static[0].factor * x.sum()


@dataclass(frozen=True)
class Own:
    factor: float


def test_passing_functions_are_freed_and_the_package_s_kernels_stay(traces):
    call(traces, (Own(1.0),))
    alive = weakref.WeakSet()
    for factor in range(12):
        alive.add(code := Code(float(factor)))
        call(traces, (code,))
    assert sorted(code.factor for code in alive) == [8, 9, 10, 11]
    call(traces, (Own(1.0),))
    assert len(traces) == 13


def test_functions_used_in_turn_are_compiled_at_most_twice(traces):
    codes = [Code(float(factor)) for factor in range(7)]
    for code in codes * 5:
        call(traces, (code,))
    assert len(traces) <= 2 * len(codes)


def test_programs_are_capped_whether_they_differ_by_value_or_by_shape(traces, monkeypatch):
    monkeypatch.setattr(kernels, "MOST_PROGRAMS", 5)
    for factor, size in [(1.0, size) for size in range(1, 9)] + [(x, 1) for x in (2, 3, 4, 5, 6)]:
        call(traces, (Own(factor),), size)
        assert sum(kernel.usage.programs for kernel in kernels._kernels.values()) <= 5
    call(traces, (Own(6),))
    assert len(traces) == 13


def test_the_oldest_kernels_go_when_memory_mappings_run_short(monkeypatch):
    usages = [kernels.Usage(None) for _ in range(100)]
    for usage in usages:
        usage.programs = 1
    monkeypatch.setattr(kernels, "_mappings_run_short", lambda: False)
    assert not kernels.kernels_to_free(usages)
    monkeypatch.setattr(kernels, "_mappings_run_short", lambda: True)
    assert kernels.kernels_to_free(usages) == set(usages[:25])
