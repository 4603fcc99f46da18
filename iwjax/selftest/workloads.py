"""The main jobs and their data. `iwjax selftest` runs them, and `make gpu` compiles them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

import iwjax
from iwjax.engine.batch.batching import take
from iwjax.engine.precision import Array, PyTree

UNITS = 64  # in each sample
PRECISIONS = ("float64", "float32")
_SHAPE, _SCALE = 3.0, 2.0
_END_OF_TEST = 3.0  # which a quarter of the units outlive


class Inputs(NamedTuple):
    """A batch of samples. The columns have one row for each, but all share one `load`."""

    life: Array
    time: Array  # the life, or the end of the test if that came first
    event: Array
    entry: Array
    load: Array


@dataclass(frozen=True)
class Workload:
    """A job: `run(inputs, resamples)` returns numbers of about 1, with `nan` for a failed fit."""

    name: str
    run: Callable[[Inputs, int], PyTree]
    samples: int = 1
    resamples: int = 0
    refits: int = 1  # of each resample
    precisions: tuple[str, ...] = PRECISIONS

    @property
    def fits(self) -> int:
        return self.samples * max(self.resamples * self.refits, 1)

    def inputs(self) -> Inputs:
        """Returns float64 data that float32 holds exactly, so that both fit the same numbers."""
        random = np.random.default_rng(0)
        life = _SCALE * random.exponential(size=(self.samples, UNITS)) ** (-1 / _SHAPE)
        entry, load = random.uniform(0, 0.5, life.shape), np.linspace(-1, 1, UNITS)
        life, entry, load = (x.astype(np.float32).astype(float) for x in (life, entry, load))
        return Inputs(life, np.minimum(life, _END_OF_TEST), life < _END_OF_TEST, entry, load)


def complete(inputs: Inputs, _: int, **options: PyTree) -> Mapping[str, Array]:
    return iwjax.fit(inputs.life, **options).params


def censored(inputs: Inputs, _: int, **options: PyTree) -> Mapping[str, Array]:
    return iwjax.fit(inputs.time, event=inputs.event, **options).params


def _late_gamma(inputs: Inputs, resamples: int) -> Mapping[str, Array]:
    return censored(inputs, resamples, family="gamma", entry=inputs.entry)


def _regression(inputs: Inputs, _: int) -> Mapping[str, Array]:
    covariates = {"load": inputs.load}
    return iwjax.regress(inputs.time, covariates, event=inputs.event, scale="load").params


def _first_fit(inputs: Inputs) -> iwjax.Fit:
    return iwjax.fit(take(inputs.life, 0))


def _bootstrap(inputs: Inputs, resamples: int) -> Mapping[str, Array]:
    return iwjax.bootstrap(_first_fit(inputs), resamples).params


def _boot_lr(inputs: Inputs, resamples: int) -> PyTree:
    return dict(iwjax.confint(_first_fit(inputs), "boot-lr", n_resamples=resamples))


def _gof(inputs: Inputs, resamples: int) -> PyTree:
    # Not the p-values, which jump when rounding carries a resample past the statistic.
    test = iwjax.gof(_first_fit(inputs), resamples)
    return test.statistic, test.null_distribution


def _study(_: Inputs, replicates: int) -> np.ndarray:
    truth = iwjax.InverseWeibull(_SHAPE, _SCALE)
    study = iwjax.Study(replicates=replicates, truth=truth, n=UNITS)
    return iwjax.simulate(study, progress=False)["value"].to_numpy(float)


WORKLOADS = (
    Workload("mle", complete, 2**17),
    Workload("mps", partial(complete, method="mps"), 2**15),
    Workload("gev", partial(complete, family="gev"), 2**14),
    Workload("gamma, delayed entry", _late_gamma, 2**9),
    Workload("regression", _regression, 2**13),
    Workload("bootstrap", _bootstrap, resamples=9999),
    Workload("boot-lr", _boot_lr, resamples=999, refits=4),  # at both ends of two intervals
    Workload("gof", _gof, resamples=9999),
    Workload("study", _study, resamples=2**18, precisions=("float64",)),  # it has no other
)
