"""`Design`: the keys of a study, checked before any work starts, and the cells they span."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from iwjax.data.censoring import Scheme
from iwjax.distributions import Distribution, Family, InverseWeibull, family_of
from iwjax.engine import devices
from iwjax.engine.precision import Seed
from iwjax.engine.random import Stream
from iwjax.errors import DataError, check_choice, check_count, check_probability
from iwjax.estimators.methods.base import Method
from iwjax.inference.bayes.marginals import CREDIBLE
from iwjax.inference.bootstrap import MAX_RESAMPLES
from iwjax.inference.interval_methods import METHODS
from iwjax.studies.design.derived import Derived, read_derived
from iwjax.studies.design.keys import (
    call_label,
    check_distinct,
    check_keys,
    each,
    inside,
    map_entries,
    shallow,
)
from iwjax.studies.design.methods import MethodEntry, read_method
from iwjax.studies.design.scenarios import (
    Scenario,
    read_family,
    read_scenario,
    read_schemes,
    read_sizes,
    scheme_label,
)

T = TypeVar("T")
OneOrMore: TypeAlias = T | Sequence[T]
Table = Mapping[str, object]  # as a study file gives it

_INTERVALS = ("auto", *METHODS, *CREDIBLE)


class Cell(NamedTuple):
    scenario: Scenario
    scheme: Scheme | None
    n: int

    def __str__(self) -> str:
        truth = call_label(self.scenario.dist.name, self.scenario.parameters)
        return f"{truth} with n = {self.n} and censoring {scheme_label(self.scheme)}"


@dataclass(frozen=True, init=False, eq=False)
class Design:
    """The arguments of `Study`, which documents them, each in one checked form."""

    replicates: int
    truth: tuple[Scenario, ...]
    n: tuple[int, ...] | None
    seed: int
    censoring: tuple[Scheme | None, ...]
    methods: tuple[MethodEntry, ...]
    family: Family
    of: dict[str, Derived]
    intervals: tuple[str, ...]
    confidence_level: float
    n_resamples: int
    transform: str
    keep_estimates: bool
    block_size: int | None

    def __init__(
        self,
        *,
        replicates: int,
        truth: OneOrMore[Distribution | Table | Scenario],
        n: OneOrMore[int] | np.ndarray | None = None,
        seed: Seed = 0,
        censoring: OneOrMore[Scheme | str | Table | None] = None,
        methods: OneOrMore[Method | str | Table | MethodEntry] = "mle",
        family: Family = InverseWeibull.name,
        of: Mapping[str, Derived | str] | Derived | OneOrMore[str] | None = None,
        intervals: OneOrMore[str] = (),
        confidence_level: float = 0.95,
        n_resamples: int = 999,
        transform: str = "auto",
        keep_estimates: bool = False,
        block_size: int | None = None,
    ) -> None:
        with devices.on_the_cpu(), shallow("The study"):
            if not isinstance(keep_estimates, bool):
                raise DataError(f"keep_estimates must be true or false, not {keep_estimates!r}.")
            vars(self).update(
                keep_estimates=keep_estimates,
                family=read_family(family),
                transform=check_choice("transform", transform, ("auto", "none")),
                replicates=check_count("replicates", replicates),
                truth=each("truth", truth, read_scenario),
                n=None if n is None else read_sizes(n),
                seed=_whole_seed(seed),
                censoring=read_schemes(censoring),
                methods=each("methods", methods, read_method),
                of=read_derived(of),
                intervals=each("intervals", intervals, _read_interval, empty=True),
                confidence_level=check_probability("confidence_level", confidence_level),
                n_resamples=check_count("n_resamples", n_resamples, 1, MAX_RESAMPLES),
                block_size=None if block_size is None else check_count("block_size", block_size),
            )
            _check_together(self)


def check_design_keys(keys: Table) -> None:
    check_keys(keys, (field.name for field in dataclasses.fields(Design)), ("replicates", "truth"))


def sizes_of(design: Design, scenario: Scenario) -> tuple[int, ...]:
    if not (sizes := scenario.n or design.n):
        raise DataError("The key 'n' is missing. Give it for the study or for each truth.")
    return sizes


def schemes_of(design: Design, scenario: Scenario) -> tuple[Scheme | None, ...]:
    return scenario.censoring or design.censoring


def cells(design: Design) -> Iterator[Cell]:
    """In the order that numbers them in a folder."""
    for scenario in design.truth:
        for scheme in schemes_of(design, scenario):
            for n in sizes_of(design, scenario):
                yield Cell(scenario, scheme, n)


def _check_together(design: Design) -> None:
    """Refuse keys that are each valid, but not in this combination."""
    map_entries("methods", design.methods, lambda entry: entry.check(design.family))
    names = (repr(entry.name) for entry in design.methods)
    check_distinct("methods", names, " Give each a name of its own.")
    check_distinct("intervals", map(repr, design.intervals))
    map_entries("truth", design.truth, lambda scenario: _check_sizes(design, scenario))
    check_distinct("The study", map(str, cells(design)))
    fitted = (family_of(entry.family or design.family) for entry in design.methods)
    families = {*fitted, *(type(scenario.dist) for scenario in design.truth)}
    check_distinct("The study", (f"a family called {each.name!r}" for each in families))


def _check_sizes(design: Design, scenario: Scenario) -> None:
    sizes = sizes_of(design, scenario)
    with inside("censoring"):
        for scheme in filter(None, schemes_of(design, scenario)):
            for n in sizes:
                scheme.check_units(n)


def _read_interval(name: object) -> str:
    return check_choice("interval method", name, _INTERVALS)


def _whole_seed(seed: Seed) -> int:
    if isinstance(seed, list | tuple):
        raise DataError(f"seed must be a whole number, not {seed!r}.")
    stream = Stream.from_seed(seed)
    return int(stream.high) << 32 | int(stream.low)
