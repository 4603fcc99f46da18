"""What `iwjax fit --method bayes` computes and prints."""

from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from iwjax.cli.fit_output import Record, _count, group_lines
from iwjax.cli.output import number, printable, table
from iwjax.errors import DataError, check_choice

Prior = Annotated[
    str | None,
    Option(
        metavar="TEXT",
        help="For bayes: reference, or gamma constants as in 'shape=2,1 scale=3,0.5' (or power=).",
    ),
]


def check_options(options: dict[str, Any], ci: str) -> None:
    """`options` are those that `fit` would get."""
    check_choice("--ci for --method bayes,", ci, ("auto", "equal-tailed", "hpd", "none"))
    if options["family"] != "inverse-weibull":
        raise DataError("--method bayes fits the inverse Weibull distribution only.")
    if isinstance(options["loc"], str) or options["min_loc"] is not None:
        raise DataError("--method bayes needs a known --loc. In Python, iwjax.mcmc estimates it.")
    if "positions" in options:
        raise DataError("--positions is for least squares, not for --method bayes.")


def records(
    reading: Any,
    prior: str | None,
    loc: float,
    derived: dict[str, Callable],
    ci: str,
    level: float,
) -> tuple[Any, list[Record]]:
    """The posterior, and records like any other fit's. The estimates are medians, which exist."""
    import iwjax
    from iwjax.inference.bayes.priors import from_text

    chosen = from_text("reference" if prior is None else prior)
    post = iwjax.posterior(reading.sample(), chosen, of=derived, loc=loc)
    groups = reading.groups
    kind = {"auto": "equal-tailed", "none": None}.get(ci, ci)
    intervals = post.interval(level, kind) if kind else {}
    n, events, status, message = post.data.n, post.data.events, post.status, post.message

    def record(at: Any) -> Record:
        ending = iwjax.Status(status[at] if groups else status)
        medians = {name: float(values[at]) for name, values in post.median.items()}
        found: Record = {"group": groups[at]} if groups else {}
        return found | {
            "n": _count(n[at]),
            "events": _count(events[at]),
            "family": "inverse-weibull",
            "method": "bayes",
            "prior": chosen.name,
            "status": ending.name.lower(),
            "message": f"No estimate: {message[at]}." if ending else None,
            "params": {name: medians[name] for name in ("shape", "scale")},
            "stderr": {"shape": None, "scale": None},
            "derived": {name: medians[name] for name in derived},
            "mean": {name: float(values[at]) for name, values in post.mean.items()},
            **dict.fromkeys(("loglik", "aic", "bic")),
            "interval_method": kind,
            "intervals": {k: [float(end[at]) for end in ends] for k, ends in intervals.items()},
            **({"level": level} if kind else {}),
        }

    return post, [record(at) for at in (range(len(groups)) if groups else [()])]


def text(found: list[Record], loc: float, description: str) -> str:
    first, shifted = found[0], f", with x measured from loc = {loc:g}" if loc else ""
    lines = [printable(description), "", "inverse-weibull distribution, fitted by bayes"]
    lines += [f"F(x) = exp(-(x/scale)^-shape){shifted}", ""]
    ends = ("low", "high") if "level" in first else ()
    header = ["", "median", "mean", *(f"{100 * first['level']:g}% {end}" for end in ends)]
    if "group" in first:
        lines += group_lines(found, header, _rows)
    else:
        lines += [table(header, _rows(first)), ""]
        lines.append(f"n = {first['n']:,}, of which {first['events']:,} failed")
    lines.append(f"prior: {first['prior']}")
    if ends:
        lines.append(f"intervals: {first['interval_method']}, credible")
    if any(mean == float("inf") for record in found for mean in record["mean"].values()):
        lines.append("inf: under this prior that posterior mean does not exist")
    return "\n".join(lines)


def _rows(record: Record) -> list[list[str]]:
    return [
        [
            name,
            number(median),
            number(record["mean"][name]),
            *(number(end, 4) for end in record["intervals"].get(name, ())),
        ]
        for name, median in (record["params"] | record["derived"]).items()
    ]
