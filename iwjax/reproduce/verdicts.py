"""Whether a computed value is the printed one, and if not, whether errata.toml says why."""

import tomllib
from collections.abc import Sequence
from decimal import Decimal
from fnmatch import fnmatchcase
from importlib.resources import files
from math import isfinite
from statistics import NormalDist
from typing import NamedTuple

from iwjax.reproduce.findings import Value

AGREES, ERRATUM, NOT_REPRODUCED, DIFFERS = "agrees", "erratum", "not-reproduced", "differs"
VERDICTS = (AGREES, ERRATUM, NOT_REPRODUCED, DIFFERS)
FALSE_ALARM = 0.01  # the chance that noise alone fails any of one paper's simulated values


class Known(NamedTuple):
    """One cause of differences, as docs/errata.md gives it."""

    verdict: str
    reason: str
    right: dict[str, str]  # by item: what ours must be for this cause to apply
    patterns: Sequence[str] = ()  # items that have no independent value to hold ours to


class Check(NamedTuple):
    value: Value
    verdict: str
    reason: str = ""


def known_differences(paper: str) -> list[Known]:
    text = (files("iwjax.reproduce") / "errata.toml").read_text("utf-8")
    return [Known(**{"right": {}} | entry) for entry in tomllib.loads(text).get(paper, [])]


def errors_allowed(values: Sequence[Value]) -> float:
    """Bonferroni's bound over the simulated values, in Monte Carlo errors."""
    simulated = sum(value.error is not None for value in values)
    return NormalDist().inv_cdf(1 - FALSE_ALARM / 2 / simulated) if simulated else 0.0


def judge(values: Sequence[Value], known: Sequence[Known]) -> list[Check]:
    bound = errors_allowed(values)
    return [_judged(value, known, bound * (value.error or 0)) for value in values]


def _judged(value: Value, known: Sequence[Known], noise: float) -> Check:
    if not (isfinite(value.computed) and isfinite(noise)):
        return Check(value, DIFFERS)
    for cause in known:
        if value.item in cause.right:
            if _prints_as(value.computed, cause.right[value.item], noise, cut=False):
                return Check(value, cause.verdict, cause.reason)
            return Check(value, DIFFERS)
    if _prints_as(value.computed, value.printed, noise, cut=True):
        return Check(value, AGREES)
    for cause in known:
        if any(fnmatchcase(value.item, pattern) for pattern in cause.patterns):
            return Check(value, NOT_REPRODUCED, cause.reason)
    return Check(value, DIFFERS)


def _prints_as(number: float, text: str, noise: float, cut: bool) -> bool:
    """Whether something within `noise` of `number` rounds, or if `cut` is cut short, to `text`."""
    shown = Decimal(text)
    unit = 10.0 ** int(shown.as_tuple().exponent)
    outward = (number - float(shown)) * (-1 if shown < 0 else 1)
    return -unit / 2 - noise <= outward < unit * (1 if cut else 0.5) + noise
