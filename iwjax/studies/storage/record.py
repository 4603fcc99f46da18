"""A design as JSON, and whether two of them are the same study."""

import json
import math
from collections.abc import Callable, Mapping
from typing import NotRequired, TypedDict

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data.formulas.covariates import Level
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise
from iwjax.distributions import Distribution
from iwjax.distributions.parameters import example_dist, time_unit
from iwjax.distributions.special.coordinates import is_unbounded, stepped
from iwjax.engine.batch.batching import map_replicates
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, eagerly
from iwjax.errors import DataError
from iwjax.estimators.methods.custom import Custom
from iwjax.inference.intervals.interval_methods import RESAMPLING
from iwjax.models.registry import Family, family_of
from iwjax.sampling.defined import DefinedScheme
from iwjax.sampling.drawing import draw_one
from iwjax.sampling.scheme import Scheme
from iwjax.studies.design.bayes_method import Bayes, OwnPrior
from iwjax.studies.design.keys import Call, Derived
from iwjax.studies.design.methods import MethodEntry
from iwjax.studies.design.regressors import Columns, StoredErrors, declared
from iwjax.studies.design.scenarios import Scenario, read_family, scheme_table
from iwjax.studies.design.specification import (
    Cell,
    StudyDesign,
    cells,
    check_design_keys,
    schemes_of,
    sizes_of,
)
from iwjax.studies.simulation.placing import estimator_for

_PROBE = "probe"  # code cannot be stored, so a user's function is known by its values
_PROBED_DRAWS = 256  # enough for a setting that seldom ends a test to show
_PROBED_POINTS = 2**14


class StoredCovariate(TypedDict):
    name: str
    values: list[Level]
    levels: NotRequired[list[Level]]  # of a declared category, in their order


class DesignRecord(TypedDict):
    formulas: NotRequired[dict[str, str]]
    covariates: NotRequired[list[StoredCovariate]]
    at: NotRequired[list[StoredCovariate]]
    measurement_error: NotRequired[StoredErrors]
    seed: int
    family: object
    truth: list[dict[str, object]]
    methods: list[dict[str, object]]
    of: dict[str, object]
    intervals: list[str]
    confidence_level: NotRequired[float | list[float]]
    transform: NotRequired[str]
    n_resamples: NotRequired[int]


def record(design: StudyDesign) -> DesignRecord:
    """Returns the keys that decide each replicate's numbers, without those that play no part."""
    regression = {
        "formulas": design.formulas,
        "covariates": _stored(design.covariates or {}),
        "at": _stored(design.at or {}),
        "measurement_error": design.measurement_error,
    }
    recorded: dict[str, object] = {
        **{key: value for key, value in regression.items() if value},
        "seed": design.seed,
        "family": _family(design.family),
        "truth": [
            {
                "family": _family(scenario.family, None if design.formulas else scenario.dist),
                **scenario.parameters,
                "n": sizes_of(design, scenario),
                "censoring": [_scheme(design, scenario, x) for x in schemes_of(design, scenario)],
            }
            for scenario in design.truth
        ],
        "methods": [_method(design, entry) for entry in design.methods],
        "of": {name: _derived(design, function) for name, function in design.of.items()},
        "intervals": design.intervals,
    }
    if design.intervals:
        recorded |= {"confidence_level": design.confidence_level, "transform": design.transform}
    if {"auto", *RESAMPLING} & set(design.intervals):
        recorded["n_resamples"] = design.n_resamples
    return json.loads(json.dumps(recorded, default=lambda number: number.item()))


def rebuild(recorded: DesignRecord, **others: object) -> StudyDesign:
    """Returns the design that has this record, with `others` for the keys that no record holds."""
    if _has_probe(recorded):
        raise DataError("This study has functions of its own, which a folder cannot store.")
    methods = [
        entry | {"min_loc": float(str(entry["min_loc"]))} if "min_loc" in entry else entry
        for entry in recorded["methods"]
    ]
    covariates, at = _restored(recorded.get("covariates", [])), _restored(recorded.get("at", []))
    tables = {"covariates": covariates or None, "at": at or None}
    keys = {**recorded, "methods": methods, **tables, **others}
    check_design_keys(keys)
    return StudyDesign(**keys)  # type: ignore[arg-type]  # it checks each value


def difference(stored: Mapping[str, object], wanted: Mapping[str, object]) -> str | None:
    """Returns the first key in which two records differ."""
    return next(
        (key for key in {**stored, **wanted} if not _same(stored.get(key), wanted.get(key))), None
    )


def _is_probed(table: Mapping[str, object]) -> bool:
    return isinstance(table.get(_PROBE), list)  # a user's quantity may have that name too


def _has_probe(entry: object) -> bool:
    if isinstance(entry, dict):
        return _is_probed(entry) or any(map(_has_probe, entry.values()))
    return isinstance(entry, list) and any(map(_has_probe, entry))


def _same(a: object, b: object) -> bool:
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    if not isinstance(a, dict) or not isinstance(b, dict):
        return a == b
    probed = {_PROBE} if _is_probed(a) and _is_probed(b) else set()
    return a.keys() == b.keys() and all((_close if k in probed else _same)(a[k], b[k]) for k in a)


def _close(a: object, b: object) -> bool:
    """Compares two probes loosely, since another machine or version of JAX rounds differently."""
    x, y = np.array(a, float), np.array(b, float)
    return x.shape == y.shape and np.allclose(x, y, rtol=1e-10, atol=0, equal_nan=True)


def _stored(columns: Columns) -> list[StoredCovariate]:
    """Returns the columns as a list, so that no column's name is taken for a key of the record."""
    stored = []
    for name, values in columns.items():
        stored.append(StoredCovariate(name=name, values=list(values)))
        if not isinstance(values, tuple):
            stored[-1]["levels"] = list(values.categories)
    return stored


def _restored(stored: list[StoredCovariate]) -> Columns:
    return {
        x["name"]: declared(x["values"], x["levels"]) if "levels" in x else tuple(x["values"])
        for x in stored
    }


def _family(given: Family, dist: Distribution | None = None) -> object:
    """Returns a registered family's name, or another's values at `dist` or at a fixed member."""
    if isinstance(family := read_family(given), str):
        return family
    dist = dist or example_dist(family)
    times = dist.ppf(np.array([0.05, 0.5, 0.95]))
    return {"name": family.name, _PROBE: _values(lambda: (times, dist.pdf(times)))}


def _scheme(design: StudyDesign, scenario: Scenario, scheme: Scheme | None) -> dict[str, object]:
    """Returns a scheme's table. For a user's, it has sums over the first draws at each n."""
    table = scheme_table(scheme)
    if not isinstance(scheme, DefinedScheme):
        return table
    args = scenario.dist, Stream.from_seed(0)
    sums = [
        map_replicates(bind(_summed_draw, scheme, n), args, (), n, _PROBED_DRAWS, "once")
        for n in sizes_of(design, scenario)
    ]
    return table | {_PROBE: _values(lambda: [each.sum(0) for each in sums])}


def _summed_draw(scheme: Scheme, n: int, dist: Distribution, stream: Stream, i: Array) -> Array:
    """Returns a sum of sizes for each column of a draw, and for the terms of its likelihood."""
    sample = draw_one(dist, scheme, stream.at(i), n)
    times = (each / time_unit(dist) for each in (sample.lower, sample.upper, sample.entry))
    columns = jnp.stack([*times, sample.weights, scheme.loglik_terms(dist, sanitise(sample))])
    sizes = jnp.log1p(abs(jnp.nan_to_num(columns, posinf=0, neginf=0)))
    return sizes @ jnp.arange(1.0, sample.size + 1)  # so that the order of the rows counts


def _method(design: StudyDesign, entry: MethodEntry) -> dict[str, object]:
    table = {key: _strict(value) for key, value in entry.table.items()}
    if entry.family:
        table["family"] = _family(entry.family)
    if isinstance(entry.method, Bayes) and isinstance(entry.method.prior, OwnPrior):
        truths = {id(cell.scenario): cell._replace(scheme=None) for cell in cells(design)}.values()
        sums = [x for cell in truths for x in _summed_prior(design, entry, cell)]
        return table | {_PROBE: sums}
    if not isinstance(entry.method, Custom):
        return table
    family, own = family_of(entry.family or design.family), entry.method.function
    function = jax.jit(lambda *args: own(*args))  # new, so JAX sees what it closes over now
    values = []
    for cell in cells(design):
        values += _values(function, example_dist(family, cell.unit), _probing_sample(cell))
    return table | {_PROBE: values}


def _summed_prior(design: StudyDesign, entry: MethodEntry, cell: Cell) -> list[object]:
    """Returns sums of a user's prior over points near the truth and far from it.

    The points are many, so that moving an edge of its support changes how many are inside.
    """
    assert isinstance(entry.method, Bayes)
    estimator, given = estimator_for(design, entry, cell)
    model, prior, points = estimator.model, entry.method.density, {}
    places = np.arange(1, _PROBED_POINTS + 1)
    for number, own in enumerate(model.parameters):
        share = places * math.log(3 + 4 * number) ** 0.5 % 1
        step = np.log(share / (1 - share)) * np.geomspace(0.01, 4, len(places))
        usual = cell.unit if own.role == "scale" else 1.0
        centre = cell.scenario.parameters.get(own.name, usual)
        centre = centre if own.low < centre < own.high else own.inside(usual)
        stride = (abs(centre) or 1) if is_unbounded(own) else 1
        points[own.name] = stepped(own, np.array(centre), stride * step)

    def sums() -> list[Array]:
        logs = jax.vmap(lambda point: prior.of_parameters(model, given.known | point))(points)
        sizes = jnp.where(jnp.isfinite(logs), jnp.arctan(logs / 10) + 2, 0)
        return [sizes.reshape(8, -1).sum(-1)]

    return _values(sums)


def _probing_sample(cell: Cell) -> Sample:
    """Returns made-up times with a row for each unit, or a draw if the scheme lays out its own."""
    if cell.scheme and cell.scheme.own_rows:
        with eagerly(True):
            return draw_one(cell.dist, cell.scheme, Stream.from_seed(0), cell.n)
    event = None if cell.scheme is None else np.arange(cell.n) % 3 != 1
    return Sample(cell.unit * np.exp(np.linspace(-1, 4, cell.n)), event)


def _derived(design: StudyDesign, function: Derived) -> object:
    if isinstance(function, Call):
        return str(function)
    family = family_of(design.methods[0].family or design.family)
    truths = {id(cell.scenario): cell for cell in cells(design)}.values()
    # A regression's function may pick among the rows of `at`, which an example does not have.
    dists = [] if design.at else [example_dist(family, each.unit) for each in truths]
    dists += [each.measured for each in truths]
    return {_PROBE: [value for dist in dists for value in _values(function, dist)]}


def _values(function: Callable[..., object], *args: object) -> list[object]:
    with eagerly(True):
        leaves = jax.tree.leaves(function(*args))
        return [_strict(x) for leaf in leaves for x in np.asarray(leaf, float).ravel().tolist()]


def _strict(value: object) -> object:
    """Returns a number that is not finite as text, since JSON has no such number."""
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
