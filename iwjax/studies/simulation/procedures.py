"""A procedure is one method in one cell: a pure function from a sample to estimates and intervals.

The rest of a study knows only `Procedure`. A new kind of inference is a subclass and a line in
`procedure_for`.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iwjax.data.censoring import Exponential, Scheme
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution, InverseWeibull
from iwjax.engine import pytrees
from iwjax.engine.precision import Array
from iwjax.engine.random import Stream
from iwjax.errors import DataError
from iwjax.estimators import uncertainty
from iwjax.estimators.choice import check_applies, choose
from iwjax.estimators.estimator import Estimate, Estimator
from iwjax.estimators.methods.custom import Custom
from iwjax.estimators.results.fit import Fit
from iwjax.inference.bayes.marginals import CREDIBLE
from iwjax.inference.bootstrap import plan_for
from iwjax.inference.interval_methods import RESAMPLING, Request
from iwjax.inference.intervals import choose_method, interval_ends
from iwjax.inference.quantities import Quantities
from iwjax.studies.design.bayes import Bayes
from iwjax.studies.design.derived import Call, Derived
from iwjax.studies.design.methods import MethodEntry
from iwjax.studies.design.specification import Cell, Design

_ONE_ROOT = ("mle", "mmle", "cox-reid")  # on complete inverse Weibull data
_SEARCH_COST = 8  # of any other fit, roughly, in those


class DoesNotApply(DataError):
    """A method is not defined for a cell's data."""


class Ends(NamedTuple):
    low: Array
    high: Array
    lost: Array | float  # the share of the resamples that had no estimate


class Found(NamedTuple):
    """For one sample. Vectors follow `Procedure.targets`, and hold `nan` where the fit failed."""

    values: Array
    ends: dict[str, Ends]


@dataclass(frozen=True)
class Procedure:
    """Hashable, and equal for cells that can share compiled code."""

    name: str
    quantities: Quantities
    intervals: tuple[str, ...]

    @property
    def targets(self) -> list[str]:
        return [
            name + (str(list(index)) if index else "")
            for name, shape in self.quantities.shapes.items()
            for index in np.ndindex(shape)
        ]

    @property
    def memory_factor(self) -> int:
        """How many copies of the sample it works on side by side."""
        raise NotImplementedError

    @property
    def needs_scheme(self) -> bool:
        """Whether it reads `sample.scheme`, whose numbers must then be compiled in."""
        raise NotImplementedError

    def cost(self, scheme: Scheme | None) -> int:
        """Its work for each observation, where 1 is the quickest fit's. It only sizes blocks."""
        return self.memory_factor * _SEARCH_COST

    def __call__(self, sample: Sample, loc: Array, stream: Stream) -> Found:
        """`stream` is a family of replicates that belongs to this sample alone."""
        raise NotImplementedError


@dataclass(frozen=True)
class FitProcedure(Procedure):
    """`fit`, then `confint`."""

    confidence_level: float
    n_resamples: int
    in_range: bool

    @property
    def memory_factor(self) -> int:
        estimator = self.quantities.estimator
        copies = dict.fromkeys(RESAMPLING, self.n_resamples) | {"profile": 2 * self.quantities.size}
        if estimator.method.uncertainty == "bootstrap":
            copies["wald"] = uncertainty.BOOTSTRAP_RESAMPLES
        return estimator.memory_factor * (1 + sum(copies.get(name, 0) for name in self.intervals))

    @property
    def needs_scheme(self) -> bool:
        return bool(self.intervals) and not self.quantities.estimator.fits_rate

    def cost(self, scheme: Scheme | None) -> int:
        estimator = self.quantities.estimator
        quick = estimator == Estimator(estimator.method, InverseWeibull) and scheme is None
        return self.memory_factor * (
            1 if quick and estimator.method.name in _ONE_ROOT else _SEARCH_COST
        )

    def __call__(self, sample: Sample, loc: Array, stream: Stream) -> Found:
        estimator = self.quantities.estimator
        fit = Fit(sample, estimator.estimate(sample, loc), loc, estimator)
        tail, ends = (1 - self.confidence_level) / 2, {}
        if self.intervals:
            resampled = set(self.intervals) & set(RESAMPLING)
            plan, count = plan_for(fit, self.n_resamples) if resampled else (None, 0)
            request = Request(self.quantities, (tail, 1 - tail), self.in_range, plan, count)
            found = interval_ends(self.intervals, request, "two-sided", fit, stream)
            for name, (_, low, high, failed) in zip(self.intervals, found, strict=True):
                ends[name] = Ends(low, high, failed / max(count, 1))
        return Found(self.quantities(fit._estimate), ends)


@dataclass(frozen=True)
class BayesProcedure(Procedure):
    """`posterior`, then its summaries."""

    method: Bayes
    level: float

    @property
    def memory_factor(self) -> int:
        return 64

    @property
    def needs_scheme(self) -> bool:
        return False

    def cost(self, scheme: Scheme | None) -> int:
        return 2**10 if scheme is None and self.method.objective == "likelihood" else 2**13

    def __call__(self, sample: Sample, loc: Array, stream: Stream) -> Found:
        found = self.method.summarise(self.quantities, self.intervals, self.level, sample, loc)
        return Found(
            found[0], {kind: Ends(low, high, 0.0) for kind, (low, high) in found[1].items()}
        )


class Placed(NamedTuple):
    procedure: Procedure
    loc: float  # the known one, or the floor of a free one
    omissions: list[str]  # why each interval that was asked for and is missing does not apply


def procedure_for(
    design: Design, entry: MethodEntry, cell: Cell, known: dict[Estimator, Quantities]
) -> Placed:
    """`known` keeps the quantities of earlier cells, since users' functions compare by identity."""
    given = cell.scenario.parameters["loc"] if entry.loc is None else entry.loc
    own = isinstance(entry.method, Custom)
    joint = isinstance(cell.scheme, Exponential) and entry.method.name == "mle" and not own
    family = entry.family or design.family
    estimator, loc = choose(entry.method, family, given, entry.min_loc, joint and given != "free")
    sample = example_sample(cell)
    try:
        check_applies(estimator, sample)
    except DataError as error:
        raise DoesNotApply(str(error).removesuffix(" Use 'mle'.")) from None
    if isinstance(entry.method, Custom):
        entry.method.inspect(estimator.family, sample)
    if estimator not in known:
        plain = all(isinstance(function, Call) for function in design.of.values())
        known[estimator] = (_shared if plain else _quantities)(estimator, tuple(design.of.items()))

    bayes = isinstance(entry.method, Bayes)
    asked = [name for name in design.intervals if name == "auto" or (name in CREDIBLE) == bayes]
    intervals, omissions = [], []
    if design.intervals and not asked:
        omissions.append("Credible intervals go with the method bayes, and the others do not.")
    if isinstance(entry.method, Bayes):
        kinds = tuple(dict.fromkeys(CREDIBLE[0] if name == "auto" else name for name in asked))
        credible = BayesProcedure(
            entry.name, known[estimator], kinds, entry.method, design.confidence_level
        )
        return Placed(credible, float(loc), omissions)

    fit = Fit(sample, _example_estimate(estimator), loc, estimator)
    for name in asked:
        try:
            intervals.append(choose_method(fit, name))
        except DataError as error:
            omissions.append(str(error).removesuffix(" Use 'auto'."))
    settings = design.confidence_level, design.n_resamples, design.transform == "auto"
    procedure = FitProcedure(
        entry.name, known[estimator], tuple(dict.fromkeys(intervals)), *settings
    )
    return Placed(procedure, float(loc), omissions)


def example_sample(cell: Cell) -> Sample:
    """A sample with the structure of the cell's, which takes no memory."""
    event = None if cell.scheme is None else np.broadcast_to(True, cell.n)
    return Sample(np.broadcast_to(1.0, cell.n), event, scheme=cell.scheme)


def example_dist(family: type[Distribution], scale: float = 1.0) -> Distribution:
    """A fixed member of the family. Folders store users' functions' values at it: keep it."""
    values = dict.fromkeys(family.parameters, 2.3) | {"scale": 1.1 * scale, "loc": 0.0}
    return pytrees.unchecked(family, **{name: np.float64(each) for name, each in values.items()})


def _example_estimate(estimator: Estimator) -> Estimate:
    return Estimate(example_dist(estimator.family), None, np.int8(0))


def _quantities(estimator: Estimator, functions: tuple[tuple[str, Derived], ...]) -> Quantities:
    return Quantities.of(estimator, _example_estimate(estimator), dict(functions))


_shared = functools.lru_cache(maxsize=128)(_quantities)
