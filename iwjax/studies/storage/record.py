"""A design as JSON, and whether two of them are the same study."""

import json
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from iwjax.data.sample import Sample
from iwjax.distributions import FAMILIES
from iwjax.engine.precision import eagerly
from iwjax.errors import DataError
from iwjax.estimators.methods.custom import Custom
from iwjax.inference.interval_methods import RESAMPLING
from iwjax.studies.design.derived import Call
from iwjax.studies.design.methods import MethodEntry
from iwjax.studies.design.scenarios import scheme_table
from iwjax.studies.design.specification import Study
from iwjax.studies.simulation.procedures import example_dist

_PROBE = "probe"  # code cannot be stored, so a user's function is known by its values


def record(study: Study) -> dict[str, Any]:
    """The keys that decide each replicate's numbers. Those that play no part are left out."""
    design = {
        "seed": study.seed,
        "family": study.family,
        "truth": [
            {"family": truth.dist.name, **truth.parameters}
            | {"n": truth.n or study.n}
            | {"censoring": list(map(scheme_table, truth.censoring or study.censoring))}
            for truth in study.truth
        ],
        "methods": [_method(study, entry) for entry in study.methods],
        "of": {name: _derived(study, function) for name, function in study.of.items()},
        "intervals": study.intervals,
    }
    if study.intervals:
        design |= {"confidence_level": study.confidence_level, "transform": study.transform}
    if {"auto", *RESAMPLING} & set(study.intervals):
        design["n_resamples"] = study.n_resamples
    return json.loads(json.dumps(design, default=lambda number: number.item()))


def rebuild(design: dict[str, Any], **others: Any) -> Study:
    entries = [*design["methods"], *design["of"].values()]
    if any(isinstance(entry, dict) and _PROBE in entry for entry in entries):
        raise DataError("This study has functions of its own, which a folder cannot store.")
    methods = [
        entry | {"min_loc": float(entry["min_loc"])} if "min_loc" in entry else entry
        for entry in design["methods"]
    ]
    keys: dict[str, Any] = design | {"methods": methods} | others
    return Study(**keys)


def difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """The first key in which two records differ."""
    return next(
        (key for key in stored | wanted if not _same(stored.get(key), wanted.get(key))), None
    )


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    if not isinstance(a, dict) or not isinstance(b, dict):
        return a == b
    return a.keys() == b.keys() and all((_close if k == _PROBE else _same)(a[k], b[k]) for k in a)


def _close(a: list, b: list) -> bool:
    """Another machine, or another version of JAX, rounds differently."""
    x, y = np.array(a, float), np.array(b, float)
    return x.shape == y.shape and np.allclose(x, y, rtol=1e-10, atol=0, equal_nan=True)


def _method(study: Study, entry: MethodEntry) -> dict[str, Any]:
    table = {key: _strict(value) for key, value in entry.settings.items()} | {"name": entry.name}
    if not isinstance(entry.method, Custom):
        return table | {"method": entry.method.name}
    family, function = (
        FAMILIES[entry.family or study.family],
        jax.jit(_fresh(entry.method.function)),
    )
    values = []
    for cell in study._cells():
        scale = float(cell.truth.dist.scale)
        event = None if cell.scheme is None else np.arange(cell.n) % 3 != 1
        sample = Sample(scale * np.exp(np.linspace(-1, 4, cell.n)), event)
        values += _values(function, example_dist(family, scale), sample)
    kind = "minimizing" if entry.method.is_objective else "solving"
    return table | {"method": kind, _PROBE: values}


def _derived(study: Study, function: Callable) -> Any:
    if isinstance(function, Call):
        return str(function)
    family = FAMILIES[study.methods[0].family or study.family]
    dists = [example_dist(family, float(truth.dist.scale)) for truth in study.truth]
    dists += [truth.dist for truth in study.truth]
    return {_PROBE: [value for dist in dists for value in _values(function, dist)]}


def _fresh(function: Callable) -> Callable:
    """A new function, so that JAX traces it anew and sees what it closes over now."""
    return lambda *args: function(*args)


def _values(function: Callable, *args: Any) -> list[Any]:
    with eagerly(True):
        leaves = jax.tree.leaves(function(*args))
        return [_strict(x) for leaf in leaves for x in np.asarray(leaf, float).ravel().tolist()]


def _strict(value: Any) -> Any:
    """JSON has no number for what is not finite."""
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
