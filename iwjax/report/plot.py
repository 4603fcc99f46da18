"""Plots on matplotlib. Each draws on `ax`, or on a new figure, and returns the axes.

`label` names the measured quantity, such as "repair time (h)". Like every name that users give,
it is drawn as plain text, never as mathematics or TeX.
"""

from iwjax.report.ageing import hazard, residual_life
from iwjax.report.coefficient_chart import coefficients
from iwjax.report.contours import likelihood
from iwjax.report.histograms import density
from iwjax.report.maps import map
from iwjax.report.moment_chart import moment_ratios
from iwjax.report.papers import cdf, qq, survival
from iwjax.report.residual_plots import residuals
from iwjax.report.return_curves import return_levels
from iwjax.report.side_by_side import groups, models
from iwjax.report.spreads import bootstrap, posterior
from iwjax.report.stress_curves import life_stress
from iwjax.report.stress_levels import probability_paper
from iwjax.report.studies import study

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
