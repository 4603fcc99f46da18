"""The extrapolation of SIMEX."""

import jax
import numpy as np
from matplotlib.axes import Axes

from iwjax.engine.precision import Array
from iwjax.errors import DataError, check_choice, untraced
from iwjax.estimators.estimation import Estimation
from iwjax.estimators.methods.method import Problem
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import working_on
from iwjax.estimators.results.regression_fit import errors_of
from iwjax.estimators.simex import ADDED, Simex
from iwjax.plots import canvas
from iwjax.plots.canvas import documented
from iwjax.plots.fitted.regressed import one_regression

_ALONG = np.linspace(-1, ADDED[-1], 61)


@documented
@untraced
def simex(fit: Fit, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """How an estimate changes as error is added to the covariates, and its extrapolation to none.

    Args:
        fit: One result of `iwjax.regress` with `correction="simex"`.
        name: One of `fit.params`; by default the first coefficient of a covariate with errors.
    """
    fit = one_regression(fit)
    with working_on(fit) as source:
        if not isinstance(source.method, Simex):
            raise DataError("Pass a fit from iwjax.regress with correction='simex'.")
        names = list(fit.params)
        noisy = (x for x in names if any(each in x.partition(":")[2] for each in errors_of(fit)))
        name = check_choice("parameter", next(noisy, names[0]) if name is None else name, names)
        place = names.index(name)
        means, curve = (np.asarray(each)[:, place] for each in source.map(_means_and_curve))

    ax = canvas.axes(ax, "added error variance, as a multiple of the measurement's", name)
    ax.axvline(0, color=canvas.FAINT, linewidth=0.8)
    ax.plot(_ALONG[_ALONG >= 0], curve[_ALONG >= 0], color=canvas.MODEL, label="parabola")
    ax.plot(_ALONG[_ALONG <= 0], curve[_ALONG <= 0], color=canvas.MODEL, linestyle="--")
    canvas.dots(ax, ADDED, means, "as measured, and means of refits")
    ax.plot(-1, fit.params[name], "D", color=canvas.ACCENT, label="SIMEX estimate")
    canvas.legend(ax)
    return ax


def _means_and_curve(source: Estimation) -> tuple[Array, Array]:
    """Returns the parameters at each amount of added error, and along their parabola."""
    assert isinstance(source.method, Simex)
    found = source.method.curve(Problem(source.model, source.data, source.known))
    as_reported = jax.vmap(lambda point: source.model.vector(found.params_of(point)))
    return as_reported(found.means), as_reported(found.along(_ALONG))
