"""Fast, batched and differentiable estimation of the inverse Weibull distribution.

The names in `__all__` are public. Each is imported when first used, so `import iwjax` is instant.
"""

import gc
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from iwjax import distributions as distributions
    from iwjax import objectives as objectives
    from iwjax import plots, sampling
    from iwjax.data import datasets as datasets
    from iwjax.data.sample import Sample as Sample
    from iwjax.distributions import InverseWeibull as InverseWeibull
    from iwjax.distributions import mechanisms as mechanisms
    from iwjax.distributions.from_cdf.defining import define_family as define_family
    from iwjax.engine.compile.cache import enable_cache as enable_cache
    from iwjax.errors import DataError as DataError
    from iwjax.errors import FitError as FitError
    from iwjax.errors import IwjaxError as IwjaxError
    from iwjax.errors import IwjaxWarning as IwjaxWarning
    from iwjax.estimators.estimate import Status as Status
    from iwjax.estimators.fitting import fit as fit
    from iwjax.estimators.fitting import fit_curve as fit_curve
    from iwjax.estimators.methods.custom import computing as computing
    from iwjax.estimators.methods.custom import minimizing as minimizing
    from iwjax.estimators.methods.custom import solving as solving
    from iwjax.estimators.penalised.selecting import lasso as lasso
    from iwjax.estimators.regressing import regress as regress
    from iwjax.estimators.results.fit import Fit as Fit
    from iwjax.grids.fit_grid import fit_grid as fit_grid
    from iwjax.inference.bayes import priors as priors
    from iwjax.inference.bayes.mcmc import mcmc as mcmc
    from iwjax.inference.bayes.posterior import posterior as posterior
    from iwjax.inference.bootstrap import bootstrap as bootstrap
    from iwjax.inference.forecasts.forecast import forecast as forecast
    from iwjax.inference.hypotheses.comparison import compare as compare
    from iwjax.inference.hypotheses.diagnostics import hazard_r_squared as hazard_r_squared
    from iwjax.inference.hypotheses.diagnostics import moment_ratios as moment_ratios
    from iwjax.inference.hypotheses.goodness import gof as gof
    from iwjax.inference.hypotheses.likelihood_ratio import lr_test as lr_test
    from iwjax.inference.hypotheses.selection import selection_probability as selection_probability
    from iwjax.inference.intervals.confint import confint as confint
    from iwjax.io import read as read
    from iwjax.models.draws import draw as draw
    from iwjax.models.registry import competing as competing
    from iwjax.models.registry import cure as cure
    from iwjax.models.registry import define_scheme as define_scheme
    from iwjax.models.registry import mixture as mixture
    from iwjax.studies.study import Study as Study
    from iwjax.studies.study import open_study as open_study
    from iwjax.studies.study import simulate as simulate

    censoring, plot = sampling, plots

__version__ = "0.1.0"

_HOMES = {
    "DataError": "errors",
    "Fit": "estimators.results.fit",
    "FitError": "errors",
    "InverseWeibull": "distributions",
    "IwjaxError": "errors",
    "IwjaxWarning": "errors",
    "Sample": "data.sample",
    "Status": "estimators.estimate",
    "Study": "studies.study",
    "bootstrap": "inference.bootstrap",
    "compare": "inference.hypotheses.comparison",
    "competing": "models.registry",
    "computing": "estimators.methods.custom",
    "confint": "inference.intervals.confint",
    "cure": "models.registry",
    "define_family": "distributions.from_cdf.defining",
    "define_scheme": "models.registry",
    "draw": "models.draws",
    "enable_cache": "engine.compile.cache",
    "fit": "estimators.fitting",
    "fit_curve": "estimators.fitting",
    "fit_grid": "grids.fit_grid",
    "forecast": "inference.forecasts.forecast",
    "gof": "inference.hypotheses.goodness",
    "hazard_r_squared": "inference.hypotheses.diagnostics",
    "lasso": "estimators.penalised.selecting",
    "lr_test": "inference.hypotheses.likelihood_ratio",
    "mcmc": "inference.bayes.mcmc",
    "minimizing": "estimators.methods.custom",
    "mixture": "models.registry",
    "moment_ratios": "inference.hypotheses.diagnostics",
    "open_study": "studies.study",
    "posterior": "inference.bayes.posterior",
    "read": "io",
    "regress": "estimators.regressing",
    "selection_probability": "inference.hypotheses.selection",
    "simulate": "studies.study",
    "solving": "estimators.methods.custom",
}
_MODULES = {
    "censoring": "sampling",
    "datasets": "data.datasets",
    "distributions": "distributions",
    "mechanisms": "distributions.mechanisms",
    "objectives": "objectives",
    "plot": "plots",
    "priors": "inference.bayes.priors",
}

__all__ = [*_HOMES, *_MODULES]


def _imported(module: str) -> ModuleType:
    # Importing JAX makes many lasting objects, which the collector would search again and again.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return import_module(f"iwjax.{module}")
    finally:
        if collecting:
            gc.enable()


def __getattr__(name: str) -> object:
    if name in _MODULES:
        globals()[name] = _imported(_MODULES[name])
    elif name in _HOMES:
        globals()[name] = getattr(_imported(_HOMES[name]), name)
    else:
        raise AttributeError(f"module 'iwjax' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
