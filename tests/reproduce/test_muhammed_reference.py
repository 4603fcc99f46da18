"""The independent script is right by SciPy, and the file that ships is its output."""

import ast
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from iwjax.reproduce.findings import printed_table
from iwjax.reproduce.reproduction import independent_values
from tests.reproduce import muhammed_reference as script

STORED = independent_values("muhammed")


def test_it_imports_neither_iwjax_nor_jax():
    nodes = list(ast.walk(ast.parse(Path(script.__file__).read_text("utf-8"))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    assert modules == {"csv", "sys", "collections.abc", "statistics", "numpy"}


def test_its_fit_and_errors_are_those_of_scipys_likelihood():
    time, event = script.leukaemia()

    def loss(point):
        life = stats.invweibull(point[0], scale=point[1])
        limit = stats.expon(scale=1 / point[2])
        seen, lost = life.logpdf(time) + limit.logsf(time), life.logsf(time) + limit.logpdf(time)
        return -np.where(event, seen, lost).sum()

    options = {"xatol": 1e-8, "fatol": 1e-12}
    best = optimize.minimize(loss, [0.3, 13, 0.03], method="Nelder-Mead", options=options).x

    def curvature(a, b):
        return loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b)

    steps = np.diag(1e-3 * best)
    information = np.array([[curvature(a, b) for b in steps] for a in steps]) / 4
    estimate, error = script.data_fit()
    np.testing.assert_allclose(estimate, best, rtol=1e-6)
    covariance = steps @ np.linalg.inv(information) @ steps
    np.testing.assert_allclose(error, np.sqrt(np.diag(covariance)), rtol=1e-4)


@pytest.mark.slow
def test_the_stored_values_are_the_scripts():
    for item, value, _, _ in script.data_wald():
        assert STORED[item].value == pytest.approx(float(value), rel=1e-8)
    # The first row needs no bootstrap, so it is quick.
    item, *numbers = next(script.study_cell(1, 35))
    assert STORED[item] == pytest.approx(tuple(map(float, numbers)), rel=1e-5)


def test_every_printed_length_coverage_and_moment_has_an_independent_value():
    intervals = ("wald", "boot-p", "boot-t")
    measures = ["mean", "mse", "bias", "wald coverage", *(f"{name} length" for name in intervals)]
    items = {
        f"Study table {row['table']}, n = {row['n']}, {row['target']}, {measure}"
        for row in printed_table("muhammed_study")
        for measure in measures
    }
    for row in printed_table("muhammed_fit"):
        items |= {f"Data table 3, {row['target']}, {column}" for column in list(row)[2:]}
    assert len(items) == 45 * 7 + 27
    assert items <= set(STORED)
