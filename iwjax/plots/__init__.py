"""Plots on matplotlib. Each draws on `ax`, or on a new figure, and returns the axes.

`label` names the measured quantity, such as "repair time (h)". Like every name that users give,
it is drawn as plain text, never as mathematics or TeX.
"""

from iwjax.plots.curves import cdf, density, hazard, incidence, residual_life, survival
from iwjax.plots.maps import map
from iwjax.plots.parameter_plots import bootstrap, coefficients, likelihood, posterior
from iwjax.plots.penalty_plots import path
from iwjax.plots.quantile_plots import probability_paper, qq, return_levels
from iwjax.plots.residual_plots import residuals
from iwjax.plots.side_by_side import groups, models, moment_ratios
from iwjax.plots.simex_plot import simex
from iwjax.plots.stress_curves import life_stress
from iwjax.plots.study_chart import study

__all__ = [
    "bootstrap",
    "cdf",
    "coefficients",
    "density",
    "groups",
    "hazard",
    "incidence",
    "life_stress",
    "likelihood",
    "map",
    "models",
    "moment_ratios",
    "path",
    "posterior",
    "probability_paper",
    "qq",
    "residual_life",
    "residuals",
    "return_levels",
    "simex",
    "study",
    "survival",
]
