"""Whether a computed value is the printed one, and if not, whether errata.toml says why."""

import csv
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fnmatch import fnmatchcase
from importlib.resources import files
from math import isclose, isfinite
from statistics import NormalDist
from typing import NamedTuple

from iwjax.reproduce.findings import Value, joint_error

AGREES, DIFFERS = "agrees", "differs"
VERDICTS = (AGREES, "erratum", "not-reproduced", DIFFERS)
FALSE_ALARM = 0.01  # the chance that noise alone fails any of one paper's simulated values


class Known(NamedTuple):
    """One cause of differences, as docs/errata.md gives it."""

    verdict: str
    reason: str
    right: dict[str, str]  # by item: what ours must be for this cause to apply
    patterns: Sequence[str] = ()  # further items; it applies only to those with an `Independent`


class Independent(NamedTuple):
    """A value computed without iwjax; if simulated, with its Monte Carlo error and replicates."""

    value: float
    error: float | None = None
    replicates: float = 1


class Check(NamedTuple):
    value: Value
    verdict: str
    reason: str = ""


def known_differences(paper: str) -> list[Known]:
    text = (files("iwjax.reproduce") / "errata.toml").read_text("utf-8")
    entries = tomllib.loads(text).get(paper, [])
    for entry in entries:
        places = entry.get("right", {}).items()
        entry["right"] = {f"{place}, {name}": row[name] for place, row in places for name in row}
    return [Known(**entry) for entry in entries]


def independent_values(paper: str) -> dict[str, Independent]:
    """By item, from independent/<paper>.csv if there is one."""
    path = files("iwjax.reproduce") / "independent" / f"{paper}.csv"
    rows = csv.reader(path.read_text("utf-8").splitlines()[1:] if path.is_file() else [])
    return {item: Independent(*map(float, filter(None, numbers))) for item, *numbers in rows}


def errors_allowed(values: Iterable[Value | Independent]) -> float:
    """Bonferroni's bound over the simulated values, in Monte Carlo errors."""
    simulated = sum(value.error is not None for value in values)
    return NormalDist().inv_cdf(1 - FALSE_ALARM / 2 / simulated) if simulated else 0.0


def judge(
    values: Sequence[Value], known: Sequence[Known], independent: Mapping[str, Independent] = {}
) -> list[Check]:
    """Each value's verdict. One that misses its independent value differs, whatever is printed."""
    bound, independent_bound = errors_allowed(values), errors_allowed(independent.values())

    def judged(value: Value) -> Check:
        noise, other = bound * (value.error or 0), independent.get(value.item)
        computed = float(value.computed)
        if not (isfinite(computed) and isfinite(noise)):
            return Check(value, DIFFERS)
        if other and not _matches(value, other, independent_bound):
            return Check(value, DIFFERS)
        for cause in known:
            if value.item in cause.right:
                if _prints_as(computed, cause.right[value.item], noise, cut=False):
                    return Check(value, cause.verdict, cause.reason)
                return Check(value, DIFFERS)
        if _prints_as(computed, value.printed, noise, cut=True):
            return Check(value, AGREES)
        for cause in known:
            if other and any(fnmatchcase(value.item, pattern) for pattern in cause.patterns):
                return Check(value, cause.verdict, cause.reason)
        return Check(value, DIFFERS)

    return list(map(judged, values))


def _matches(value: Value, other: Independent, bound: float) -> bool:
    # Our error is scaled from the other's, so that a fault in iwjax cannot widen its own margin.
    noise = bound * joint_error(other.error or 0, other.replicates, value.replicates)
    return isclose(value.computed, other.value, rel_tol=1e-7, abs_tol=noise)


def _prints_as(number: float, text: str, noise: float, cut: bool) -> bool:
    """Whether something within `noise` of `number` rounds, or if `cut` is cut short, to `text`."""
    shown = Decimal(text)
    unit = 10.0 ** int(shown.as_tuple().exponent)
    outward = (number - float(shown)) * (-1 if shown < 0 else 1)
    return -unit / 2 - noise <= outward < unit * (1 if cut else 0.5) + noise
