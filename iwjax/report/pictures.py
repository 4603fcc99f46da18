"""Which plots show an analysis, for a report and for `iwjax fit --plot`."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from iwjax import plots
from iwjax.errors import DataError, IwjaxError
from iwjax.estimators.results.numbers import estimation_of
from iwjax.estimators.simex import Simex
from iwjax.inference.bootstrap import bootstrap
from iwjax.inference.long_samples import release_memory
from iwjax.io.wording import printable
from iwjax.plots import canvas, figures
from iwjax.plots.figures import Panel
from iwjax.plots.fitted import is_large
from iwjax.plots.fitted.conventions import Conventions
from iwjax.plots.fitted.empirical import is_independent
from iwjax.report.analysis import Analysis
from iwjax.report.page import Picture
from iwjax.report.vocabulary import FAR, as_columns, parts_of

_MOST_CURVES = 4


def drawn(title: str, caption: str, panel: Panel) -> Picture:
    """Returns the panel as a picture of the page, or else the reason why it cannot be drawn."""
    release_memory()
    try:
        return Picture(printable(title), caption, figures.picture([panel], "svg"))
    except IwjaxError as error:
        return Picture(printable(title), str(error), None)


def overview(analysis: Analysis) -> list[Panel]:
    """Returns the few panels that show the fit in one file."""
    fit = analysis.fit
    if analysis.groups:
        curves = _plain(analysis, plots.groups, names=analysis.groups)
        return [curves, *(_by_group(analysis, name) for name in fit.params)]
    if not analysis.regressed:
        if not is_independent(fit.data):
            return [partial(plots.residuals, fit)]
        if papers := _papers(analysis):
            system = _banded(analysis, plots.cdf), _plain(analysis, plots.incidence)
            return [*system, *papers.values()]
        panels = [getattr(plots, name) for name in Conventions.of(fit.dist).overview]
        unbanded = plots.density, plots.hazard
        return [(_plain if each in unbanded else _banded)(analysis, each) for each in panels]
    if not analysis.covariates:
        return [partial(_paper, analysis), partial(plots.residuals, fit)]
    first = _covariates(analysis)[0]

    def paper_or_trend(ax: Axes) -> None:
        try:
            _paper(analysis, ax)
        except DataError:  # too many distinct conditions for a line each
            plots.residuals(fit, against=first, ax=ax)

    of_levels = analysis.at and analysis.words.questions().of_levels
    checks: list[Panel] = [
        _return_levels(analysis) if of_levels else paper_or_trend,
        partial(plots.residuals, fit),
    ]
    return [
        _against(analysis, first),
        *([partial(plots.simex, fit)] if _is_simex(analysis) else checks),
        *[partial(_coefficients, analysis)] * bool(analysis.intervals),
    ]


def _is_simex(analysis: Analysis) -> bool:
    return isinstance(estimation_of(analysis.fit).method, Simex)


def of_estimates(analysis: Analysis) -> list[Picture]:
    """Returns one sample's fitted distribution against its data. Groups have theirs elsewhere."""
    if analysis.groups:
        return []
    pictures = _levels_if_asked(analysis)
    if "Distribution" not in analysis.words.left_out:
        cdf = _banded(analysis, plots.cdf)
        pictures.append(drawn("Distribution", "The fit against the data.", cdf))
    area = f"A bar's area is its share of the {analysis.words.units}."
    return [*pictures, drawn("Density", area, _plain(analysis, plots.density))]


def of_modes(analysis: Analysis) -> list[Picture]:
    """Returns the incidences, and a probability paper for each recorded cause."""
    if analysis.regressed:
        return []
    caption = "The chance of having failed by each mode, with all of them at work."
    alone = "This mode alone, with the other failures as censored."
    return [
        drawn("Incidence", caption, _plain(analysis, plots.incidence)),
        *(drawn(f"Probability paper of {k}", alone, x) for k, x in _papers(analysis).items()),
    ]


def _papers(analysis: Analysis) -> dict[str, Panel]:
    """Returns the probability paper of each recorded cause, by its name."""
    name = Conventions.of(analysis.fit.dist).part_name
    causes = parts_of(analysis.family) if analysis.fit.data.causes else ()
    return {name(k): _banded(analysis, plots.probability_paper, cause=k) for k in causes}


def of_coefficients(analysis: Analysis) -> list[Picture]:
    zero = "An interval that crosses the line allows that its term has no effect."
    if not analysis.fit.formulas:
        return []
    pictures = [drawn("Coefficients", zero, partial(_coefficients, analysis))]
    if _is_simex(analysis):
        back = "The estimate as more error is added, and followed back to none."
        pictures.append(drawn("SIMEX", back, partial(plots.simex, analysis.fit)))
    return pictures


def of_predictions(analysis: Analysis) -> list[Picture]:
    title, caption = analysis.words.against
    names = _covariates(analysis)
    curves = [drawn(title.format(name), caption, _against(analysis, name)) for name in names]
    return [*_levels_if_asked(analysis), *curves]


def of_goodness(analysis: Analysis) -> list[Picture]:
    """Returns the pictures by which to judge one fit, or one regression."""
    diagonal = "A good fit keeps the points near the diagonal; the last few scatter widely."
    if not analysis.regressed and is_independent(analysis.fit.data):
        straight = "On this paper the fit is a straight line. A good fit keeps the points near it."
        if parts_of(analysis.family):
            straight = "A good fit keeps the points near the curve."
        elif analysis.family.may_never_fail:
            straight = "A good fit keeps the points near the curve, which levels off."
        return [
            drawn("Probability paper", straight, _banded(analysis, plots.probability_paper)),
            drawn("Quantiles", diagonal, _banded(analysis, plots.qq)),
        ]
    near = "A good fit keeps each condition's points near its own line."
    flat = "A trend in the means says that the formula has the wrong form."
    residuals = partial(plots.residuals, analysis.fit)
    paper = drawn("Probability paper", near, partial(_paper, analysis))
    return [
        *([paper] if paper.svg or analysis.words.few_conditions else []),
        drawn("Residuals", diagonal, residuals),
        *(
            drawn(f"Residuals against {name}", flat, partial(residuals, against=name))
            for name in _covariates(analysis)
        ),
    ]


def of_risk(analysis: Analysis) -> list[Picture]:
    title, left = "Residual life", "The mean life left to a unit that has reached each age."
    life = Picture(title, "The fit has no mean, so its residual life is infinite.", None)
    if np.isfinite(analysis.fit.dist.mean()):
        life = drawn(title, left, _plain(analysis, plots.residual_life))
    rate = "The failure rate of the units that reach each age."
    return [drawn("Hazard", rate, _plain(analysis, plots.hazard)), life]


def of_uncertainty(analysis: Analysis) -> list[Picture]:
    fit = analysis.fit
    if not fit.params:
        raise DataError("Every parameter is fixed, so nothing was estimated.")

    def spread(ax: Axes) -> None:
        boot = bootstrap(fit, analysis.resamples or 1999, seed=analysis.seed)
        name, value = next(iter(fit.params.items()))
        plots.bootstrap(boot, name, estimate=float(value), confidence_level=analysis.level, ax=ax)

    joint = "Joint confidence regions, from the likelihood ratio's large-sample law."
    regions = drawn("Likelihood", joint, partial(plots.likelihood, fit))
    if analysis.resamples is None and is_large(fit):
        reason = f"At this size it is slow: add {analysis.spelt('n_resamples', 999)} to draw it."
        return [regions, Picture("Bootstrap", reason, None)]
    return [regions, drawn("Bootstrap", "The estimate over resamples.", spread)]


def of_groups(analysis: Analysis) -> list[Picture]:
    """Returns the groups' distributions, and a picture of each quantity in every group."""
    found, curves = analysis.answers, _plain(analysis, plots.groups, names=analysis.groups)
    near = "A good fit keeps each group's points near its own line."
    pictures = [
        drawn("Distributions", "Each group's fit.", curves),
        drawn("Probability paper", near, partial(curves, show="paper")),
    ]
    for name in found[0].rows:
        far = sum(name in each.record["beyond_data"] for each in found)
        caption = "Each group's estimate" + (f", {FAR} in {far:,}." if far else ".")
        pictures.append(drawn(name, caption, _by_group(analysis, name)))
    return pictures


def _by_group(analysis: Analysis, name: str) -> Panel:
    values = [float(each.rows[name].estimate) for each in analysis.answers]
    names, signed = analysis.groups or (), not analysis.words.by_ratio
    return partial(figures.by_group, name, values, analysis.intervals, names, signed)


def _levels_if_asked(analysis: Analysis) -> list[Picture]:
    caption = "The level exceeded once in so many values, on average: years, for annual maxima."
    if not analysis.questions.of_levels:
        return []
    return [drawn("Return levels", caption, _return_levels(analysis))]


def _plain(analysis: Analysis, plot: Panel, **options: object) -> Panel:
    return partial(plot, analysis.fit, label=analysis.label, **options)


def _banded(analysis: Analysis, plot: Panel, **options: object) -> Panel:
    """Returns a plot of the fit with a band by the method of the intervals, while that is quick.

    For one-sided intervals, the band is the one whose edges are the bounds at their level.
    """
    fit, ci, level = analysis.fit, analysis.ci, analysis.level
    band = None if ci == "none" else "auto" if is_large(fit) or ci == "boot-lr" else ci
    draw = _plain(analysis, plot, **options)
    if analysis.alternative == "two-sided":
        return partial(draw, band=band, confidence_level=level)
    if not (band and fit.params and level > 0.5):
        return partial(draw, band=None)

    def with_bounds(ax: Axes) -> None:
        draw(band=band, confidence_level=round(2 * level - 1, 12), ax=ax)
        said = f"each edge of the band is a one-sided {100 * level:g}% bound"
        canvas.remark(ax, "\n".join(filter(None, [ax.get_title("right"), said])))

    return with_bounds


def _return_levels(analysis: Analysis) -> Panel:
    """Returns the return-level plot; for a regression, at the first few conditions."""
    at = as_columns(analysis.at[:_MOST_CURVES]) if analysis.at else None
    return _banded(analysis, plots.return_levels, at=at)


def _covariates(analysis: Analysis) -> list[str]:
    """Returns the names of the first few covariates, with measurements before categories."""
    columns = analysis.covariates
    return sorted(columns, key=lambda name: columns[name].dtype == object)[:_MOST_CURVES]


def _against(analysis: Analysis, covariate: str) -> Panel:
    """Returns the plot of quantiles against a covariate, with a mark for each condition.

    The other covariates are held as in the first condition.
    """
    at = None
    if conditions := analysis.at:
        held = {name: value for name, value in conditions[0].items() if name != covariate}
        marks = [each[covariate] for each in conditions if held.items() <= each.items()]
        at = {**held, covariate: marks}
    shares = [each.argument for each in analysis.words.curves]
    return _banded(analysis, plots.life_stress, covariate=covariate, quantiles=shares, at=at)


def _paper(analysis: Analysis, ax: Axes) -> None:
    """Draws a regression's probability paper, with a line for each condition that has no data."""
    untested = [
        each
        for each in analysis.at
        if not np.all([analysis.covariates[k] == x for k, x in each.items()], 0).any()
    ]
    at = as_columns(untested) if untested else None
    try:
        plots.probability_paper(analysis.fit, at=at, band=None, label=analysis.label, ax=ax)
    except DataError as error:  # its advice is on other plots, which the page has
        raise DataError(str(error).partition(" Use iwjax.")[0]) from None


def _coefficients(analysis: Analysis, ax: Axes) -> None:
    if analysis.intervals is None:
        raise DataError(f"With {analysis.spelt('ci', 'none')} there are no intervals to draw.")
    plots.coefficients(analysis.fit, analysis.intervals, ax=ax)
