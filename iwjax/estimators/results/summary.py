"""A fit as text, as HTML and as a DataFrame."""

from html import escape
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iwjax.data.batches import parts_of
from iwjax.distributions.base import parameters_of
from iwjax.distributions.parameters import cautions, remarks
from iwjax.distributions.special.coordinates import link_name
from iwjax.engine.batch.gathering import to_host
from iwjax.engine.batch.layouts import spans_processes
from iwjax.engine.precision import Array, is_traced
from iwjax.estimators.estimate import Status
from iwjax.estimators.results.digits import Row, format_rows
from iwjax.estimators.results.numbers import FitNumbers, estimation_of
from iwjax.sampling.resampling import has_whole_counts

if TYPE_CHECKING:
    import pandas as pd


def line(fit: FitNumbers) -> str:
    """Returns the fit in one line. This computes nothing, so it is safe anywhere."""
    head = f"Fit({fit.family}, {fit.method}"
    if _has_no_numbers(fit):
        return f"{head})"
    if fit.batch_shape:
        return f"{head}, batch_shape={fit.batch_shape}, failed={np.sum(~np.asarray(fit.ok))})"
    return ", ".join([head, *(f"{name}={value:.6g}" for name, value in fit.params.items())]) + ")"


def _has_no_numbers(fit: FitNumbers) -> bool:
    """Returns whether the fit's arrays are traced, partly in other processes, or other objects."""
    return (
        is_traced(fit) or spans_processes(fit) or not hasattr(parts_of(fit.data)[0].time, "shape")
    )


class _Table(NamedTuple):
    title: str
    rows: list[list[str]]  # the header, then one for each parameter; none if nothing was estimated
    notes: list[str]
    aside: str = ""  # a remark on the last column


def text(fit: FitNumbers) -> str:
    """Returns the fit's table as plain text."""
    if is_traced(fit) or spans_processes(fit):
        return line(fit)
    table = _table(fit)
    width = max([12, *(len(cell) + 2 for row in table.rows for cell in row[1:])])
    first = max([16, *(len(row[0]) for row in table.rows)])
    rows = [row[0].ljust(first) + "".join(x.rjust(width) for x in row[1:]) for row in table.rows]
    if table.aside:
        rows[0] += f"  ({table.aside})"
    return "\n".join([table.title, *rows, *table.notes])


def html(fit: FitNumbers) -> str | None:
    """Returns the fit's table for Jupyter, or None to make Jupyter fall back on `line`."""
    if _has_no_numbers(fit):
        return None

    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{escape(each)}</{tag}>" for each in texts)

    title, rows, notes, aside = _table(fit)
    table = ""
    if rows:
        header = [*rows[0][:-1], f"{rows[0][-1]} ({aside})" if aside else rows[0][-1]]
        body = "".join(f"<tr>{tagged('th', r[:1])}{tagged('td', r[1:])}</tr>" for r in rows[1:])
        table = (
            f"<table><thead><tr>{tagged('th', header)}</tr></thead><tbody>{body}</tbody></table>"
        )
    # These classes keep MathJax away from a $ in the name of a user's method.
    parts = tagged("p", [title]) + table + tagged("p", notes)
    return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'


def _table(fit: FitNumbers) -> _Table:
    table = (_batch if fit.batch_shape else _single)(fit, f"{fit.family} fit by {fit.method}")
    if not fit.params:
        table = table._replace(rows=[], aside="")
    model = [*formula_lines(fit), *correction_lines(fit), *fixed_lines(fit)]
    return table._replace(notes=model + table.notes)


def rival_name(fit: FitNumbers) -> str:
    """Returns the family as it can be asked for: "weibull", if each recorded cause has that."""
    parts = getattr(estimation_of(fit).model.family, "parts", {}) if fit.data.causes else {}
    names = {each.name for each in parts.values()}
    return names.pop() if len(names) == 1 else fit.family


def short_name(fit: FitNumbers) -> str:
    """Returns the family without the names of its causes, which can be many and long."""
    name = rival_name(fit)
    return name if name == fit.family else f"{name} by mode"


def formula_lines(fit: FitNumbers) -> list[str]:
    """Returns a line for each formula, with the scale on which its coefficients act."""
    ranges = {each.name: each for each in parameters_of(estimation_of(fit).model.family)}
    return [f"{link_name(ranges[name])} ~ {text}" for name, text in fit.formulas.items()]


def correction_lines(fit: FitNumbers) -> list[str]:
    """Returns one line that names the covariates with errors, or no line if there are none."""
    noisy = formulas.noisy if (formulas := vars(fit).get("_formulas")) else ()
    return [f"corrected for measurement errors in {', '.join(noisy)}"] if noisy else []


def fixed_lines(fit: FitNumbers) -> list[str]:
    """Returns one line that lists the fixed parameters, or no line if there are none."""
    values = {name: np.unique(value) for name, value in fit.fixed.items()}
    shown = [f"{k} = {x[0]:.10g}" if len(x) == 1 else f"{k} by sample" for k, x in values.items()]
    return [f"fixed: {', '.join(shown)}"] if shown else []


def _single(fit: FitNumbers, title: str) -> _Table:
    status = Status(int(fit.status))
    dist, n, events = estimation_of(fit).estimate.dist, fit.data.n, fit.data.events
    title = f"{title}: {dist.support.counts(float(n), float(events))}, {status.name}"
    if not fit.ok:
        return _Table(title, [], [f"No estimate: {fit.message}."])
    errors = _standard_errors(fit)
    cells = format_rows(Row(value, errors[name]) for name, value in fit.params.items())
    rows = [[name, each.estimate, each.error] for name, each in zip(fit.params, cells, strict=True)]
    notes = [boundary_line(fit)] if status is Status.BOUNDARY else []
    if not fit.data.is_random:
        notes.append(f"objective {fit.objective:.6g}")
    elif estimation_of(fit).method.has_likelihood:
        notes.append(likelihood_line(fit.loglik, fit.aic, fit.bic))
    notes += [f"Note: {text}." for text, applies in cautions(dist).items() if applies]
    notes += [] if fit.formulas else remarks(dist)
    return _Table(title, [["", "estimate", "std. error"], *rows], notes, fit.stderr_method)


def likelihood_line(loglik: Array | float, aic: Array | float, bic: Array | float) -> str:
    """Returns the three values to two decimals at any size, since only their differences matter."""
    return f"log-likelihood {loglik:.2f}, AIC {aic:.2f}, BIC {bic:.2f}"


def boundary_line(fit: FitNumbers) -> str:
    """Returns the note on one fit whose status is BOUNDARY."""
    return f"On a boundary: {fit.message}."


def _standard_errors(fit: FitNumbers) -> dict[str, Array]:
    """Returns the standard errors, or `nan` if they would need fractional counts resampled.

    `fit.stderr` raises for those, and printing must not.
    """
    if fit.stderr_method == "bootstrap" and not all(map(has_whole_counts, parts_of(fit.data))):
        return {name: np.nan * value for name, value in fit.params.items()}
    return fit.stderr


def _batch(fit: FitNumbers, title: str) -> _Table:
    ok = np.asarray(fit.ok)
    statuses, counts = np.unique(fit.status, return_counts=True)
    tally = ", ".join(f"{n:,} {Status(s).name}" for s, n in zip(statuses, counts, strict=True))
    rows = []
    if ok.any():
        rows.append(["", "5%", "median", "95%"])
        spreads = (np.quantile(np.asarray(v)[ok], [0.5, 0.05, 0.95]) for v in fit.params.values())
        cells = format_rows(Row(median, ends=ends) for median, *ends in spreads)
        for name, each in zip(fit.params, cells, strict=True):
            rows.append([name, each.ends[0], each.estimate, each.ends[1]])
    notes = []
    if (bounded := np.asarray(fit.status) == Status.BOUNDARY).any():
        notes.append(f"The first on a boundary: {np.asarray(fit.message)[bounded][0]}.")
    return _Table(f"{title}: {ok.size:,} samples ({tally})", rows, notes)


def frame(fit: FitNumbers) -> "pd.DataFrame":
    """Returns the fit as a DataFrame with a row for each sample."""
    import pandas as pd

    errors = {f"{name}_stderr": values for name, values in _standard_errors(fit).items()}
    names = np.array([status.name.lower() for status in Status])
    fixed = {f"{name}_fixed": values for name, values in fit.fixed.items()}
    columns = fit.params | errors | fixed | {"n": fit.data.n, "events": fit.data.events}
    columns |= {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic}
    columns["status"] = names[to_host(fit.status)]
    index = None
    if len(fit.batch_shape) > 1:
        index = pd.MultiIndex.from_product([range(size) for size in fit.batch_shape])
    return pd.DataFrame({name: to_host(x).ravel() for name, x in columns.items()}, index=index)
