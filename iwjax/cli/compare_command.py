"""`iwjax compare`."""

import math
from typing import TYPE_CHECKING, Annotated

from typer import Option

from iwjax.cli import computing
from iwjax.cli import data_files as destination
from iwjax.cli.console import count, note, print_json, printable, table
from iwjax.cli.data_files import Device, Json, Seed, Source, with_source
from iwjax.cli.derived import Derived, by_name
from iwjax.cli.fit_output import far_note
from iwjax.cli.model_options import Model, number_or_name
from iwjax.cli.vocabulary import TAIL, Vocabulary, words_for
from iwjax.errors import DataError, check_probability
from iwjax.report.table import Table

if TYPE_CHECKING:
    from iwjax.inference.extrapolation import Extent
    from iwjax.inference.hypotheses.comparison import Comparison

_FITS = {"loglik": "loglik", "aic": "AIC", "bic": "BIC"}
_TESTS = {"ks": "KS", "cvm": "CvM", "ad": "AD"}

Resolution = Annotated[
    str,
    Option(
        metavar="STEP",
        help="For the p-values: the step that the data were rounded to; auto looks, 0 says none.",
    ),
]


@with_source
def compare(
    source: Source,
    family: Annotated[
        list[str] | None,
        Option(
            metavar="F",
            help="A family; may be repeated. By default all but cubic-hazard, gev and gumbel.",
        ),
    ] = None,
    quantile: Annotated[
        float | None,
        Option(metavar="P", help="Show the value that this share lies below; by default 0.99."),
    ] = None,
    return_period: Annotated[
        float | None,
        Option(metavar="T", help="Or show the level exceeded once in T observations."),
    ] = None,
    mrl_at: Annotated[
        float | None,
        Option(
            metavar="T", help="The age for the mean residual life; by default a late failure's."
        ),
    ] = None,
    resamples: Annotated[
        int | None,
        Option(metavar="N", help="For the p-values: 999, or fewer for large samples; 0 for none."),
    ] = None,
    resolution: Resolution = "auto",
    seed: Seed = 0,
    device: Device = None,
    json: Json = False,
    plot: destination.Plot = None,
    model: Annotated[list[str] | None, Option(hidden=True)] = None,
) -> None:
    """Rank rival families by AIC, with tests of fit and what each predicts for the tail."""
    if model:
        raise DataError("compare takes no --model. iwjax report --model ranks families with one.")
    share = _share(quantile, return_period)
    if mrl_at is not None and words_for(*family or ()).of_maxima:
        raise DataError(
            "--mrl-at does not go with the families of maxima, which are compared by a return "
            "level. Choose that with --return-period."
        )
    step = read_resolution(resolution)
    picture = destination.checked_plot(plot, source)
    reading = source.read(*map(Model, family or ()))
    if json:
        note(reading.description)

    from iwjax.data.inputs import as_sample
    from iwjax.engine.numerics.random import Stream
    from iwjax.inference.hypotheses.comparison import checked, comparison

    sample, stream = as_sample(reading.sample()), Stream.from_seed(seed).for_batch(())
    with computing.on(device, len(reading.time)):
        found = comparison(sample, family or None, share, mrl_at, resamples, step, stream)
        checked(found)
    if json:
        rows = [
            {"family": each.fit.family, **each.row(), "beyond_data": ["quantile"] if far else []}
            for each, far in zip(found.candidates, _far(found), strict=True)
        ]
        print_json(
            {
                "n": count(sample.n),
                "events": count(sample.events),
                **found.settings,
                "families": rows,
            }
        )
    else:
        description = "\n".join(map(printable, reading.description.split("\n")))
        print("\n\n".join([description, table(*cells(found)), "\n".join(remarks(found))]))
    if picture:
        from iwjax.plots import figures

        fits = [each.fit for each in found.candidates]
        destination.draw(picture, figures.of_models(fits, reading.label))


def _share(quantile: float | None, period: float | None) -> float:
    """The probability whose quantile is shown."""
    if period is None:
        return TAIL.argument if quantile is None else check_probability("--quantile", quantile)
    if quantile is not None:
        raise DataError("compare shows one quantile: give --quantile or --return-period, not both.")
    by_name(None, None, [period])  # which checks it
    return check_probability("1 - 1/--return-period", 1 - 1 / period)


def read_resolution(text: str) -> float | str:
    from iwjax.data.rounding import check_resolution

    return check_resolution("--resolution", number_or_name(text))


def fixed(value: float, places: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{places}f}"


def pvalue(value: float) -> str:
    return "<0.001" if value < 0.0005 else fixed(value, 3)


def cells(found: "Comparison") -> Table:
    """A row for each family. A star follows a quantile that is far beyond the data."""
    far, words, header = _far(found), _words(found), ["family", *_FITS.values(), "weight"]
    header += [cell for name in _TESTS.values() for cell in (name, "p")]
    columns = {"quantile": "level"} if words.of_maxima else {"quantile": "quantile", "mrl": "MRL"}
    first, *others = columns.values()
    header += [first, *[""] * any(far), *others]
    numbers = (each.numbers[key] for each in found.candidates for key in columns)
    times = iter(words.shown(numbers, _extent(found)))
    rows = []
    for each, is_far in zip(found.candidates, far, strict=True):
        quantile, *rest = (next(times) for _ in columns)
        row = each.numbers
        fits = [*(fixed(row[key], 2) for key in _FITS), fixed(row["weight"], 3)]
        tests = [
            cell for key in _TESTS for cell in (fixed(row[key], 4), pvalue(row[f"{key}_pvalue"]))
        ]
        mark = ["*" if is_far else ""] * any(far)
        rows.append([each.fit.family, *fits, *tests, quantile, *mark, *rest])
    return Table(header, rows)


def remarks(found: "Comparison") -> list[str]:
    from iwjax.inference.hypotheses.ties import described

    words, lines = _words(found), [_meaning(found)]
    if any(_far(found)):
        span = words.span(_extent(found), count(found.candidates[0].fit.data.n))
        lines.append(f"*: {far_note(span, _longest(found))}")
    if found.n_resamples:
        lines.append(
            f"p: calibrated by refitting {found.n_resamples:,} resamples of each family"
            f"{described(found.resolution)}."
        )
    top = found.candidates[:2]
    for truth, rival in zip(top, top[::-1], strict=True):
        if not math.isnan(chance := truth.numbers["selection"]):
            lines.append(
                f"If {truth.fit.family} is true, AIC prefers it to {rival.fit.family} in "
                f"{chance:.0%} (± {truth.numbers['selection_mcse']:.1%}) of such samples."
            )
    for each in found.candidates:
        failed = "" if each.fit.ok else "no estimate: "
        lines += [f"{each.fit.family}: {failed}{remark}." for remark in each.notes]
    return lines + found.notes


def _meaning(found: "Comparison") -> str:
    if _words(found).of_maxima:
        return (
            f"level: the one exceeded once in {1 / (1 - found.quantile):,.7g} blocks, on average: "
            "years, for annual maxima."
        )
    return (
        f"quantile: the time by which {100 * found.quantile:.10g}% have failed. "
        f"MRL: the mean life left at age {found.mrl_at:.6g}."
    )


def _words(found: "Comparison") -> Vocabulary:
    return words_for(*(each.fit.family for each in found.candidates))


def _extent(found: "Comparison") -> "Extent":
    from iwjax.inference.extrapolation import extents

    floor = -math.inf if _words(found).of_maxima else 0.0
    return extents(found.candidates[0].fit.data, floor)[0]


def _longest(found: "Comparison") -> float:
    return _words(found).longest_periods(found.candidates[0].fit.data)[0]


def _far(found: "Comparison") -> list[bool]:
    shown, extent = Derived("quantile", found.quantile), _extent(found)
    longest = _longest(found)
    return [shown.is_far(each.numbers["quantile"], extent, longest) for each in found.candidates]
