"""Why some of a study's Bayes estimates are infinite or 0, and what to do about it."""

from collections.abc import Iterable, Mapping

from iwjax.inference.bayes.summaries import remedy
from iwjax.studies.design.bayes_method import LOSSES, Bayes
from iwjax.studies.results.accumulator import Accumulator, listed


def divergent_moments(
    accumulators: Iterable[Accumulator], methods: Iterable[Mapping[str, object]]
) -> str | None:
    """Returns the note on estimates whose posterior moment is infinite, if there are any."""
    tables = {x["name"]: x for x in methods if x["method"] == Bayes.name}
    targets: dict[str, dict[str, None]] = {}
    has_shape = False
    for accumulator in accumulators:
        for series, column in enumerate(accumulator.layout.columns):
            key, loss = column.key, tables.get(column.key.method, {}).get("estimate")
            if key.kind == "estimate" and loss in LOSSES:
                has_shape |= key.target == "shape"
                offset, _ = accumulator.moments.figures(series)["mean"]
                size = abs(offset + column.centre / column.unit)
                if size == float("inf") or (size < 1e-12 and loss == "general-entropy"):
                    targets.setdefault(key.method, {})[key.target] = None
    if not targets:
        return None
    named = [f"{', '.join(each)} by {method}" for method, each in targets.items()]
    linex = any(tables[method]["estimate"] == "linex" for method in targets)
    return (
        "Under its prior, the posterior moment behind these estimates is infinite, which makes "
        f"them inf, or 0 under the general entropy loss: {listed(named, '; ')}. "
        + remedy("shape_range = [0.2, 20] among a gamma prior's constants" if has_shape else None)
        + " LINEX with a negative c needs a scale_range too." * (linex and has_shape)
    )
