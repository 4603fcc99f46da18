"""Plots on matplotlib. Each draws on `ax`, or on a new figure, and returns the axes.

`label` names the measured quantity, such as "repair time (h)". Like every name that users give,
it is drawn as plain text, never as mathematics or TeX.
"""

from iwjax.plots.ageing import hazard, residual_life
from iwjax.plots.coefficient_chart import coefficients
from iwjax.plots.contours import likelihood
from iwjax.plots.histograms import density
from iwjax.plots.maps import map
from iwjax.plots.moment_chart import moment_ratios
from iwjax.plots.papers import cdf, qq, survival
from iwjax.plots.residual_plots import residuals
from iwjax.plots.return_curves import return_levels
from iwjax.plots.side_by_side import groups, models
from iwjax.plots.spreads import bootstrap, posterior
from iwjax.plots.stress_curves import life_stress
from iwjax.plots.stress_levels import probability_paper
from iwjax.plots.studies import study

__all__ = [
    "bootstrap",
    "cdf",
    "coefficients",
    "density",
    "groups",
    "hazard",
    "life_stress",
    "likelihood",
    "map",
    "models",
    "moment_ratios",
    "posterior",
    "probability_paper",
    "qq",
    "residual_life",
    "residuals",
    "return_levels",
    "study",
    "survival",
]
