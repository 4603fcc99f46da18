"""Saying what was read."""

import numpy as np

from iwjax.io.options import Covariate
from iwjax.io.reading import Reading
from iwjax.io.table import Notes, Roles, Table
from iwjax.io.wording import listing, plural

_ROLES = {
    "time": "values",
    "lower": "lower ends",
    "upper": "upper ends",
    "start": "lifetimes in days from the dates",
    "end": "to those",
    "event": "events",
    "censored": "censoring",
    "count": "counts",
    "entry": "entry times",
    "by": "groups",
    "cluster": "clusters",
}


def describe(source: str, table: Table, roles: Roles, reading: Reading, notes: Notes) -> str:
    details = f" ({', '.join(notes.format)})" if notes.format else ""
    if table.pooled_from is None:
        count = plural(len(reading.time), "row")
        parts = [
            f"{noun} in column {roles[role].title}"
            + (f" ({notes.coding})" if role in ("event", "censored") else "")
            for role, noun in _ROLES.items()
            if role in roles
        ]
        parts += _covariates(roles, reading)
    else:
        count = plural(len(reading.time), "value")
        parts = ["every cell as one sample"]
    account = "; ".join([", ".join(parts), *notes.units, *_tally(reading)])
    first = f"Read {count} from {source}{details}: {account}."
    ignored = [column.title for column in table.columns if column not in roles.values()]
    rest = [f"skipped {listing(notes.skipped)}"] if notes.skipped else []
    if ignored:
        rest.append(f"ignored column{'s' * (len(ignored) > 1)} {listing(ignored)}")
    second = "; ".join(rest + notes.cautions)
    return f"{first} {second[0].upper()}{second[1:]}." if second else first


def _covariates(roles: Roles, reading: Reading) -> list[str]:
    titles = [
        roles[Covariate(name).role].title
        + (f" ({plural(len(set(values)), 'level')})" if values.dtype == object else "")
        for name, values in reading.covariates.items()
    ]
    more = "s" * (len(titles) > 1)
    return [f"covariate{more} in column{more} {listing(titles)}"] if titles else []


def _tally(reading: Reading) -> list[str]:
    """How many units the rows stand for, if they have counts, and how many are censored."""
    kinds = {"right": reading.running}
    if reading.upper is not None:
        bounded = ~kinds["right"] & (reading.time < reading.upper)
        signed = reading.zero_is_bound or (reading.time < 0).any()
        left = bounded & (reading.time == (-np.inf if signed else 0))
        kinds |= {"left": left, "interval": bounded & ~left}
    weights = reading.weights
    units = {k: rows.sum() if weights is None else weights[rows].sum() for k, rows in kinds.items()}
    censored = listing([f"{count:,.12g} {kind}-censored" for kind, count in units.items() if count])
    total = "" if weights is None else f"{weights.sum():,.12g} units"
    return list(filter(None, [total, censored]))
