"""`Study`: what to simulate, checked before any work starts."""

import dataclasses
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from iwjax.data.censoring import Scheme
from iwjax.data.drawing import draw_one
from iwjax.data.sample import Sample
from iwjax.distributions import Distribution, InverseWeibull, family_name
from iwjax.engine import devices
from iwjax.engine.batching import map_rows
from iwjax.engine.kernels import bind
from iwjax.engine.random import Stream
from iwjax.errors import DataError, check_choice, check_count, check_probability
from iwjax.inference.bootstrap import MAX_RESAMPLES
from iwjax.studies.design.derived import read_derived
from iwjax.studies.design.keys import call_label, check_distinct, check_keys, each, inside, shallow
from iwjax.studies.design.methods import read_method
from iwjax.studies.design.scenarios import Truth, read_schemes, read_sizes, read_truth, scheme_label
from iwjax.studies.simulation.procedures import INTERVALS

if TYPE_CHECKING:
    from iwjax.studies.results.outputs import StudyResult


class Cell(NamedTuple):
    truth: Truth
    scheme: Scheme | None
    n: int

    def __str__(self) -> str:
        truth = call_label(self.truth.dist.name, self.truth.parameters)
        return f"{truth} with n = {self.n} and censoring {scheme_label(self.scheme)}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """A simulation study: every method on the same draws from each truth, censoring and n.

    The arguments are the keys of a study file. Where a list is taken, so is one value.

    Args:
        replicates: Samples in each cell.
        truth: Distributions, or dicts of `family` and its parameters (or of `dist`), with an `n`
            and a `censoring` of their own if wanted.
        n: Sample sizes.
        censoring: Schemes from `iwjax.censoring`, or dicts such as {"scheme": "type-i", "time": 5}.
        methods: Names, results of `minimizing` or `solving`, or dicts of `method` with any of
            `name`, `family`, `loc`, `min_loc` and the method's options.
        family: The family that is fitted.
        of: Derived quantities by name: functions of the distribution, or texts such as "ppf(0.1)".
        intervals: Methods of `confint`, with its `confidence_level`, `n_resamples` and `transform`.
        keep_estimates: Whether to keep each replicate's estimates and intervals.
        block_size: Replicates in each stored block. It changes no result beyond rounding.
    """

    replicates: int
    truth: Any
    n: Any = None
    seed: Any = 0
    censoring: Any = None
    methods: Any = "mle"
    family: str = InverseWeibull.name
    of: Any = None
    intervals: Any = ()
    confidence_level: float = 0.95
    n_resamples: int = 999
    transform: str = "auto"
    keep_estimates: bool = False
    block_size: int | None = None

    def __new__(cls, *positional: Any, **keys: Any) -> Self:
        if keys:  # copying and unpickling pass none
            check_keys(keys, _keys(), ("replicates", "truth"))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        with devices.on_the_cpu(), shallow("The study"):
            self._check()

    def _check(self) -> None:
        if not isinstance(self.keep_estimates, bool):
            raise DataError(f"keep_estimates must be true or false, not {self.keep_estimates!r}.")
        vars(self)["family"] = family_name(self.family)
        check_choice("transform", self.transform, ("auto", "none"))
        vars(self).update(
            replicates=check_count("replicates", self.replicates),
            truth=each("truth", self.truth, read_truth),
            n=None if self.n is None else read_sizes(self.n),
            seed=_whole_seed(self.seed),
            censoring=read_schemes(self.censoring),
            methods=each("methods", self.methods, read_method),
            of=read_derived(self.of),
            intervals=each("intervals", self.intervals, _read_interval, empty=True),
            confidence_level=check_probability("confidence_level", self.confidence_level),
            n_resamples=check_count("n_resamples", self.n_resamples, 1, MAX_RESAMPLES),
        )
        if self.block_size is not None:
            vars(self)["block_size"] = check_count("block_size", self.block_size)
        each("methods", self.methods, lambda entry: entry.check(self.family))
        names = (repr(entry.name) for entry in self.methods)
        check_distinct("methods", names, " Give each a name of its own.")
        check_distinct("intervals", map(repr, self.intervals))
        each("truth", self.truth, self._check_cells)
        check_distinct("The study", map(str, self._cells()))

    @classmethod
    def from_file(cls, path: str | PathLike) -> Self:
        """From a TOML file of the same keys."""
        try:
            with shallow(str(path)):
                keys = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        except DataError:
            raise
        except OSError as error:
            raise DataError(f"Cannot read the study file {path}: {error.strerror}.") from None
        except ValueError as error:
            raise DataError(f"{path} is not TOML in UTF-8: {error}.") from None
        with inside(str(path)):
            check_keys(keys, _keys(), ("replicates", "truth"))
            return cls(**keys)

    def run(
        self,
        out: str | PathLike | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        client: Any = None,
        device: Any = None,
        progress: bool | None = None,
    ) -> "StudyResult":
        """Run the study, or what is missing of it in the folder `out`.

        Args:
            out: A folder for the results, which makes the run resumable. None stores nothing.
            workers, scheduler, client: At most one of them, to compute with Dask: the number of
                local processes to start, a scheduler's address, or a `distributed.Client`.
            device: As for `fit`. Local workers take these devices in turn; on another cluster, it
                is the name that each worker looks for on its own machine.
            progress: Whether to show a bar on standard error. By default, if that is a terminal.
        """
        from iwjax.studies.execution.workers import Workforce
        from iwjax.studies.running import run

        return run(self, out, Workforce(workers, scheduler, client, device), progress)

    def sample(
        self, replicate: int, *, truth: int = 0, n: int | None = None, censoring: int = 0
    ) -> Sample:
        """One replicate's sample, drawn again. `truth` and `censoring` count from 0, as it does."""
        chosen = self.truth[check_count("truth", truth, 0, len(self.truth) - 1)]
        sizes, schemes = chosen.n or self.n, chosen.censoring or self.censoring
        scheme = schemes[check_count("censoring", censoring, 0, len(schemes) - 1)]
        n = sizes[0] if n is None and len(sizes) == 1 else n
        if n is None or n not in sizes:
            raise DataError(f"Pass n as one of this truth's sample sizes: {list(sizes)}.")
        number = check_count("replicate", replicate, 0, self.replicates - 1)
        args = (chosen.dist, Stream.from_seed(self.seed).at(number))
        return map_rows(bind(_draw, scheme, int(n)), args, (), int(n))

    def _cells(self) -> Iterator[Cell]:
        for truth in self.truth:
            for scheme in truth.censoring or self.censoring:
                for n in truth.n or self.n:
                    yield Cell(truth, scheme, n)

    def _check_cells(self, truth: Truth) -> None:
        if not (truth.n or self.n):
            raise DataError("The key 'n' is missing. Give it for the study or for each truth.")
        for scheme in filter(None, truth.censoring or self.censoring):
            with inside("censoring"):
                for n in truth.n or self.n:
                    scheme.check_units(n)


def _keys() -> list[str]:
    return [field.name for field in dataclasses.fields(Study)]


def _read_interval(name: Any) -> str:
    return check_choice("interval method", name, INTERVALS)


def _whole_seed(seed: Any) -> int:
    if isinstance(seed, list | tuple):
        raise DataError(f"seed must be a whole number, not {seed!r}.")
    stream = Stream.from_seed(seed)
    return int(stream.high) << 32 | int(stream.low)


def _draw(scheme: Scheme | None, n: int, dist: Distribution, stream: Stream) -> Sample:
    return draw_one(dist, scheme, stream, n)
