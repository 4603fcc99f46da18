"""What `iwjax fit --method bayes` computes and prints."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option

from iwjax.cli import fit_output
from iwjax.cli.answers import Answer, Place, Record, heading, picked, picked_ends, places
from iwjax.cli.console import printable, table
from iwjax.cli.derived import Derived, beyond_data
from iwjax.cli.model_options import Model
from iwjax.errors import DataError, check_choice
from iwjax.estimators.results.digits import Row

if TYPE_CHECKING:
    from iwjax.inference.bayes.posterior import Posterior
    from iwjax.inference.extrapolation import Extent
    from iwjax.io.reading import Reading

Prior = Annotated[
    str | None,
    Option(
        metavar="TEXT",
        help="For bayes: reference, or gamma constants as in 'shape=2,1 scale=3,0.5' (or power=).",
    ),
]


def checked_loc(model: Model, positions: str | None, ci: str) -> float:
    """The known location. Raises `DataError` for options that do not go with a posterior."""
    check_choice("--ci for --method bayes,", ci, ("auto", "equal-tailed", "hpd", "none"))
    from iwjax.models.registry import family_of

    if family_of(model.family).name != "inverse-weibull":
        raise DataError("--method bayes fits the inverse Weibull distribution only.")
    if isinstance(model.loc, str):
        raise DataError("--method bayes needs a known --loc. In Python, iwjax.mcmc estimates it.")
    if model.fixed:
        raise DataError("--fix does not go with --method bayes, which estimates both parameters.")
    if positions is not None:
        raise DataError("--positions is for least squares, not for --method bayes.")
    return model.loc


def answers(
    reading: "Reading",
    prior: str | None,
    loc: float,
    derived: Mapping[str, Derived],
    ci: str,
    level: float,
) -> tuple["Posterior", list[Answer]]:
    """The posterior, and answers like any other fit's. The estimates are medians, which exist."""
    import numpy as np

    import iwjax
    from iwjax.inference.bayes.priors import from_text
    from iwjax.inference.extrapolation import extents

    chosen = from_text("reference" if prior is None else prior)
    post = iwjax.posterior(reading.sample(), chosen, of=derived, loc=loc)
    groups = reading.groups
    kind = {"auto": "equal-tailed", "none": None}.get(ci, ci)
    # An interval sets the digits of its row even where it is not shown.
    intervals = post.interval(level, kind) if kind else post.interval()
    n, events = post.data.n, post.data.events
    status, message = np.asarray(post.status), np.asarray(post.message)

    def answer(at: Place, extent: "Extent") -> Answer:
        ending = iwjax.Status(int(status[at]))
        medians, means = picked(post.median, at), picked(post.mean, at)
        ends = picked_ends(intervals, at)
        record: Record = heading(groups, at, n, events) | {
            "family": "inverse-weibull",
            "method": "bayes",
            "prior": chosen.name,
            "status": ending.name.lower(),
            "message": f"No estimate: {message[at]}." if ending else None,
            "params": {name: medians[name] for name in ("shape", "scale")},
            "stderr": {"shape": math.nan, "scale": math.nan},
            "derived": {name: medians[name] for name in derived},
            "derived_stderr": dict.fromkeys(derived, math.nan),
            "beyond_data": beyond_data(derived, medians, extent),
            "mean": means,
            "loglik": math.nan,
            "aic": math.nan,
            "bic": math.nan,
            "interval_method": kind,
            "intervals": ends if kind else {},
        }
        if kind:
            record["level"] = level
        rows = {k: Row(median, ends=ends[k], others=[means[k]]) for k, median in medians.items()}
        return Answer(record, rows, extent)

    return post, list(map(answer, places(groups), extents(post.data, loc)))


def text(found: Sequence[Answer], loc: float, description: str) -> str:
    """All that `iwjax fit --method bayes` prints."""
    first = found[0].record
    kind = first["interval_method"]
    cells = fit_output.tabulate(
        found, ["median", "mean"], lambda c: [c.estimate, *c.others, *(c.ends if kind else ())]
    )
    lines = [printable(description), "", "inverse-weibull distribution, fitted by bayes"]
    lines += [fit_output.shifted(fit_output.INVERSE_WEIBULL, loc), "", table(*cells), ""]
    lines += fit_output.cautions(found)
    if "group" not in first:
        lines.append(fit_output.size_line(found[0]))
    lines.append(f"prior: {first['prior']}")
    if kind:
        lines.append(f"intervals: {kind}, credible")
    if any(math.inf in each.record["mean"].values() for each in found):
        lines.append("inf: under this prior that posterior mean does not exist")
    return "\n".join(lines)
