"""What users see of studies: `Study`, its result, `simulate` and `open_study`."""

import inspect
import tomllib
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from iwjax.data.sample import Sample
from iwjax.distributions import Distribution
from iwjax.engine import devices
from iwjax.engine.batch.batching import map_rows
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.errors import DataError, check_count, untraced
from iwjax.runners.runner import TaskRunner
from iwjax.sampling.scheme import Scheme
from iwjax.studies.design import specification
from iwjax.studies.design.keys import inside, shallow
from iwjax.studies.design.specification import Cell, StudyDesign
from iwjax.studies.results.outputs import Outputs, read_outputs
from iwjax.studies.results.summary_rows import to_frame
from iwjax.studies.running import run_study
from iwjax.studies.simulation.kernel import draw_units

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


class Study(StudyDesign):
    """A simulation study: every method on the same draws from each truth, censoring and n.

    The arguments are the keys of a study file. Where a list is taken, so is one value. They are
    checked at once, and nothing is computed before `run`.

    Args:
        replicates: Samples in each cell, which is one truth, censoring and n.
        truth: Distributions, or dicts of `family` and its parameters (or of `dist`), with an `n`
            and a `censoring` of their own if wanted. A parameter that has a formula is given as
            its coefficients, such as "scale:Intercept".
        n: Sample sizes. Required unless every truth has its own, or there are `covariates`.
        seed: A whole number or a JAX key. All cells use the same random numbers.
        censoring: Schemes from `iwjax.censoring`, texts such as "type-i(5)", or dicts such as
            {"scheme": "type-i", "time": 5}.
        methods: Names, results of `minimizing`, `solving` or `computing`, or dicts of `method` with
            any of `name`, `family`, `loc`, `min_loc`, `fixed` and the method's options.
        family: The family that is fitted, as for `fit`, whatever the truth's is.
        covariates: The fixed design of a regression, as a frame or a dict of columns. Its rows are
            repeated to make each n.
        formulas: The regression's formulas by parameter, as in {"scale": "log(voltage)"}.
        measurement_error: Errors with which each replicate sees the covariates, as for `regress`
            but with no repeated readings. A method's `correction` may also be "none".
        of: Derived quantities by name: functions of the distribution, or texts such as "ppf(0.1)".
        at: The covariates at which a regression's `of` is taken.
        intervals: Methods of `confint`, or "equal-tailed" and "hpd" for the method "bayes".
        confidence_level: One level or several, which share their fits, resamples and posteriors.
        n_resamples, transform: As for `confint`.
        keep_estimates: Whether to keep each replicate's estimates and intervals.
        block_size: Replicates in each stored block. It changes no result beyond rounding.

    Example:
        >>> import iwjax
        >>> study = iwjax.Study(replicates=100, n=[10, 20], truth={"shape": 2.0})
        >>> study.n
        (10, 20)
        >>> study.sample(0, n=20).time.shape
        (20,)
    """

    __signature__ = inspect.signature(StudyDesign)  # for `help`, which would show that of `__new__`

    @untraced
    def __new__(cls, *positional: object, **keys: object) -> Self:
        if keys:  # copying and unpickling pass none
            specification.check_design_keys(keys)
        return super().__new__(cls)

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Self:
        """Read a study from a file.

        Args:
            path: A TOML file whose keys are the arguments of `Study`.

        Returns:
            The study, checked but not yet run.
        """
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
            specification.check_design_keys(keys)
            return cls(**keys)

    def run(
        self,
        out: str | PathLike[str] | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        client: "Client | None" = None,
        device: devices.Choice = None,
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

        Returns:
            A `StudyResult`, with the summary, the paired differences and the tables.

        Example:
            >>> import iwjax
            >>> result = iwjax.Study(replicates=100, n=20, truth={"shape": 2.0}).run()
            >>> result.summary.query("target == 'shape'")["measure"].tolist()
            ['mean', 'bias', 'variance', 'mse']
        """
        runner = TaskRunner.checked(workers, scheduler, client, device)
        return StudyResult(run_study(self, out, runner, progress), self)

    @untraced
    def sample(
        self, replicate: int, *, truth: int = 0, n: int | None = None, censoring: int = 0
    ) -> Sample:
        """Draw one replicate's sample again.

        Args:
            replicate: Its number, from 0.
            truth: The place of its true distribution among the study's, from 0.
            n: One of that truth's sample sizes. It may be left out if there is only one.
            censoring: The place of its scheme among that truth's, from 0.

        Returns:
            The `Sample` that the study's methods are given in that replicate. In a regression its
            units take the rows of `covariates` in turn.
        """
        scenario = self.truth[check_count("truth", truth, 0, len(self.truth) - 1)]
        sizes = specification.sizes_of(self, scenario)
        schemes = specification.schemes_of(self, scenario)
        scheme = schemes[check_count("censoring", censoring, 0, len(schemes) - 1)]
        n = sizes[0] if n is None and len(sizes) == 1 else n
        if n is None or n not in sizes:
            raise DataError(f"Pass n as one of this truth's sample sizes: {list(sizes)}.")
        number = check_count("replicate", replicate, 0, self.replicates - 1)
        dist = Cell(scenario, scheme, int(n), specification.regressors_of(self)).dist
        args = (dist, Stream.from_seed(self.seed).at(np.asarray(number, np.uint32)))
        return map_rows(bind(_draw, scheme, int(n)), args, (), int(n))


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """What `Study.run` and `open_study` return. Printing it shows its tables."""

    _outputs: Outputs
    _study: Study | None

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """Returns summary.csv: a row for each figure, with its `value` and `mcse`."""
        return to_frame(self._outputs.summary_csv())

    @cached_property
    def differences(self) -> "pd.DataFrame":
        """Returns differences.csv: each figure less a baseline's, on the same replicates."""
        return to_frame(self._outputs.differences_csv())

    @property
    def study(self) -> Study:
        """Returns the `Study`. A folder gives it back unless it has users' functions."""
        return self._study or Study(**vars(self._outputs.design()))

    def estimates(self) -> "pd.DataFrame":
        """Every replicate's estimates, of a study that was run with `keep_estimates`.

        Returns:
            A DataFrame with a row for each cell, method, target and replicate. Beside `estimate`
            it has `<interval>_low` and `<interval>_high` for each interval method. With several
            confidence levels each name ends in its level, as in `wald_low_0.9`.
        """
        return self._outputs.estimates()

    def to_markdown(self) -> str:
        """Returns the text of tables.md: bias, MSE, variance and intervals as Markdown tables."""
        return self._outputs.markdown()

    def to_latex(self) -> str:
        """Returns the text of tables.tex: the same tables for LaTeX, with the booktabs package."""
        return self._outputs.latex()

    def __str__(self) -> str:
        return self._outputs.plain()

    def __repr__(self) -> str:
        cells, figures = len(self._outputs.accumulators), len(self._outputs.rows)
        return f"StudyResult(cells={cells}, figures={figures:,})"


def simulate(
    study: Study | str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    device: devices.Choice = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Run a study and return its summary.

    Args:
        study: A `Study`, or the path of a study file.
        out: A folder for the results, which makes the run resumable. None stores nothing.
        workers, scheduler, client, device, progress: As for `Study.run`.

    Returns:
        A DataFrame with a row for each figure. `Study.run` gives differences and tables as well.
    """
    if isinstance(study, str | PathLike):
        study = Study.from_file(study)
    if not isinstance(study, Study):
        raise DataError(f"Pass an iwjax.Study or a study file's path, not {study!r}.")
    return study.run(
        out, workers=workers, scheduler=scheduler, client=client, device=device, progress=progress
    ).summary


def open_study(folder: str | PathLike[str]) -> StudyResult:
    """Read a study's stored results, without computing or writing anything.

    Args:
        folder: The `out` of a run, by this release or any earlier one.

    Returns:
        A `StudyResult`. If the study is unfinished there is a warning, and each cell's figures
        cover the replicates before its first gap.
    """
    return StudyResult(read_outputs(folder), None)


def _draw(scheme: Scheme | None, n: int, dist: Distribution, stream: Stream) -> Sample:
    return draw_units(dist, scheme, stream, n)
