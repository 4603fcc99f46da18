"""A fit as text and as a table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from iwjax.engine.precision import is_traced
from iwjax.estimators.status import Status

if TYPE_CHECKING:
    from iwjax.estimators.result import Fit


def line(fit: "Fit") -> str:
    """Computes nothing, so that it is safe anywhere."""
    head = f"Fit({fit.family}, {fit.method}"
    if is_traced(fit) or not hasattr(fit.data.time, "shape"):
        return f"{head})"
    if fit.batch_shape:
        return f"{head}, batch_shape={fit.batch_shape}, failed={np.sum(~np.asarray(fit.ok))})"
    return f"{head}, {', '.join(f'{name}={value:.6g}' for name, value in fit.params.items())})"


def text(fit: "Fit") -> str:
    if is_traced(fit):
        return line(fit)
    title = f"{fit.family} fit by {fit.method}"
    return "\n".join(_batch(fit, title) if fit.batch_shape else _single(fit, title))


def _single(fit: "Fit", title: str) -> list[str]:
    status = Status(int(fit.status))
    lines = [f"{title}: n = {fit.data.n:.10g}, {fit.data.events:.10g} failures, {status.name}"]
    if not fit.ok:
        return [*lines, f"No estimate: {fit.message}."]
    lines.append(f"{'':16}{'estimate':>12}{'std. error':>12}  ({fit.stderr_method})")
    lines += [f"{k:16}{value:>12.6g}{fit.stderr[k]:>12.4g}" for k, value in fit.params.items()]
    if np.isnan(fit.loglik):
        return [*lines, f"objective {fit.objective:.6g}"]
    return [*lines, f"log-likelihood {fit.loglik:.6g}, AIC {fit.aic:.6g}, BIC {fit.bic:.6g}"]


def _batch(fit: "Fit", title: str) -> list[str]:
    ok = np.asarray(fit.ok)
    statuses, counts = np.unique(fit.status, return_counts=True)
    tally = ", ".join(f"{n:,} {Status(s).name}" for s, n in zip(statuses, counts, strict=True))
    lines = [f"{title}: {ok.size:,} samples ({tally})"]
    if ok.any():
        lines.append(f"{'':16}{'5%':>12}{'median':>12}{'95%':>12}")
        for name, values in fit.params.items():
            spread = np.quantile(np.asarray(values)[ok], [0.05, 0.5, 0.95])
            lines.append(f"{name:16}" + "".join(f"{value:>12.6g}" for value in spread))
    return lines


def frame(fit: "Fit") -> Any:
    import pandas as pd

    errors = {f"{name}_stderr": values for name, values in fit.stderr.items()}
    names = np.array([status.name.lower() for status in Status])
    columns = fit.params | errors | {"n": fit.data.n, "events": fit.data.events}
    columns |= {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic}
    columns["status"] = names[np.asarray(fit.status)]
    index = None
    if len(fit.batch_shape) > 1:
        index = pd.MultiIndex.from_product([range(size) for size in fit.batch_shape])
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index=index)
