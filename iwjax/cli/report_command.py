"""`iwjax report`."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option

from iwjax.cli import computing, derived, regression
from iwjax.cli import data_files as destination
from iwjax.cli.compare_command import Resolution, read_resolution
from iwjax.cli.conditions import At
from iwjax.cli.console import note
from iwjax.cli.data_files import Device, Seed, Source, with_source
from iwjax.cli.formulas import Formulas
from iwjax.cli.model_options import By, Family, Fix, Loc, MinLoc, Model
from iwjax.cli.report_questions import Questions
from iwjax.cli.vocabulary import FAMILIES_OF_MAXIMA
from iwjax.errors import DataError, IwjaxWarning, check_count, check_probability
from iwjax.io.wording import printable

if TYPE_CHECKING:
    from iwjax.cli.report_analysis import Analysis
    from iwjax.report.page import Section


@with_source
def report(
    source: Source,
    out: Annotated[str, Option(metavar="FILE", help="The page to write.")] = "report.html",
    method: Annotated[str, Option(metavar="M", help="As for fit, but not bayes.")] = "mle",
    family: Family = "inverse-weibull",
    loc: Loc = None,
    min_loc: MinLoc = None,
    fix: Fix = None,
    rival: Annotated[
        list[str] | None,
        Option(metavar="F", help="A family to compare; may be repeated. By default as in compare."),
    ] = None,
    ci: Annotated[str, Option(metavar="METHOD", help="As for fit.")] = "auto",
    level: Annotated[float, Option(metavar="P", help="The confidence level.")] = 0.95,
    resamples: Annotated[
        int | None,
        Option(metavar="N", help="For intervals and p-values; by default as in fit and compare."),
    ] = None,
    resolution: Resolution = "auto",
    quantile: derived.Quantiles = None,
    survival_at: derived.SurvivalTimes = None,
    return_period: derived.ReturnPeriods = None,
    by: By = None,
    formulas: Formulas = None,
    at: At = None,
    cluster: regression.Cluster = None,
    seed: Seed = 0,
    device: Device = None,
) -> None:
    """Write one HTML page with the estimates, intervals, tests, rival families and plots."""
    check_probability("--level", level)
    if resamples is not None:
        check_count("--resamples", resamples)
    step = read_resolution(resolution)
    if method == "bayes":
        raise DataError(
            "A report has no posterior. For its table and picture, use "
            "iwjax fit DATA --method bayes --plot FILE.png."
        )
    model = Model.read(family, loc, min_loc, fix)
    words = model.words
    if source.options.blocks and not (return_period or words.of_maxima or formulas):
        return_period = [10, 100]  # these are no lifetimes, whatever the family
    own = derived.by_name(quantile, survival_at, return_period, words.chance)
    questions = Questions.of(words, own.values())
    in_brief = [each for each in words.usual if each in questions.stated]
    quantities = derived.joined(in_brief if by else words.usual, own)
    path = destination.checked("--out", out, source)
    asked = None
    if regression.is_asked(formulas, at, cluster):
        regression.check_options(model, method, by)
        asked = regression.Regression.read(source, model, formulas, at, cluster, own).with_usual()
    reading = asked.reading if asked else source.read(model, by=by)
    note(reading.description)

    from iwjax.cli.report_analysis import Analysis
    from iwjax.distributions import FAMILIES
    from iwjax.distributions.log_location_scale import LogLocationScale
    from iwjax.inference.hypotheses.comparison import DEFAULT_FAMILIES
    from iwjax.models.registry import family_of

    linear = [name for name, kind in FAMILIES.items() if issubclass(kind, LogLocationScale)]
    usual: Sequence[str] = linear if asked else DEFAULT_FAMILIES
    if words.of_maxima:  # the section on the tail compares these two, but not in groups
        usual = FAMILIES_OF_MAXIMA if by else ()
    rivals = [family_of(name, "--rival").name for name in rival or usual]
    with computing.on(device, len(reading.time)), warnings.catch_warnings(record=True) as caught:
        fitted = asked.fit() if asked else model.fit(reading.sample(), method)
        analysis = Analysis(
            reading, fitted, quantities, questions, rivals, ci, level, resamples, step, seed
        )
        opening, sections = _contents(analysis, asked, bool(by))

    from iwjax.report.page import Section, render

    if reading.unit:
        opening[0] += f" {words.values.capitalize()} are in {reading.unit}."
    cautions = list(dict.fromkeys(str(w.message) for w in caught if w.category is IwjaxWarning))
    read = Section("Data", list(map(printable, reading.description.split("\n"))))
    sections = [read, *([Section("Warnings", cautions)] if cautions else []), *sections]
    for caution in cautions:
        note(f"Warning: {caution}")
    name = "standard input" if source.name == "-" else os.path.basename(source.name)
    title = f"{name}: {fitted.family} fit" + (f" by {by}" if by else "")
    path.write_bytes(render(printable(title), sections, opening))
    print(printable(f"Wrote {path}"))


def _contents(
    analysis: "Analysis", asked: regression.Regression | None, grouped: bool
) -> tuple[list[str], list["Section"]]:
    if analysis.words.of_maxima and not grouped:
        from iwjax.cli import report_maxima

        return report_maxima.contents(analysis, asked)
    if asked:
        from iwjax.cli.regression_report import RegressionReport

        return RegressionReport(analysis, asked).contents()
    if grouped:
        from iwjax.cli.report_groups import GroupReport

        return GroupReport(analysis).contents()

    from iwjax.cli.report_rivals import comparing

    with comparing(analysis) as rivals:  # they compile while matplotlib is imported
        from iwjax.cli.report_sections import SampleReport

        return SampleReport(analysis).contents(rivals)
