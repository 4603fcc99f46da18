"""Contours of the likelihood in a family's two parameters."""

import jax
import numpy as np
from matplotlib.axes import Axes

from iwjax.data.batches import padded
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise
from iwjax.distributions import Distribution
from iwjax.distributions.numerical.coordinates import from_line, is_unbounded, to_line
from iwjax.engine import pytrees
from iwjax.engine.batch.batching import broadcast, map_rows
from iwjax.engine.precision import Array
from iwjax.errors import DataError
from iwjax.estimators import fitting
from iwjax.estimators.results.fit import Fit
from iwjax.estimators.results.numbers import estimation_of
from iwjax.objectives.likelihood import loglik
from iwjax.plots import canvas
from iwjax.plots.docstrings import documented
from iwjax.plots.fitted import in_numpy, model_and_data

_LEVELS = np.array([0.5, 0.9, 0.95, 0.99])
_DROPS = -np.log1p(-_LEVELS)  # half the quantiles of χ² with two degrees of freedom
_SIDE = 81
_MOST_TERMS = 2**25  # of the likelihood; a larger sample's surface is interpolated


@documented
def likelihood(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Joint likelihood-ratio regions for two estimated parameters. A lower end `loc` is held."""
    dist, _ = model_and_data(fit)
    if not isinstance(fit.data, Sample):
        raise DataError("Points given to fit_curve have no likelihood.")
    names = [name for name in dist.parameters if name in fit.params]
    if len(names) != 2:
        raise DataError(
            f"Contours need two parameters, and this {fit.family} fit estimates {len(names)}."
            + " Hold one with fixed=." * (len(names) == 3)
        )
    best, by_likelihood = fit, estimation_of(fit).method.maximises_likelihood
    if not by_likelihood or len(fit.params) > 2:
        held: dict = {} if dist.on_real_line else {"loc": float(dist.loc)}
        best = fitting.fit(fit.data, family=type(dist), fixed=fit.fixed, **held)
    x, y, drop = _surface(best)
    ax = canvas.axes(ax, *names)
    ax.contourf(x, y, drop, [-1, *_DROPS], colors=canvas.MODEL, alpha=[0.45, 0.3, 0.2, 0.1])
    lines = ax.contour(x, y, drop, _DROPS, colors=canvas.MODEL, linewidths=0.8)
    inside = drop <= 1.2 * _DROPS[-1]
    canvas.fit_axis(ax, "x", x[inside], signed=dist.on_real_line)
    canvas.fit_axis(ax, "y", y[inside], signed=dist.on_real_line)
    shares = {each: f"{level:.0%}" for each, level in zip(_DROPS, _LEVELS, strict=True)}
    for text in ax.clabel(lines, fmt=shares, fontsize="x-small", colors=canvas.DATA):
        text.set_usetex(False)
    ax.plot(*(best.params[k] for k in names), "+", color=canvas.DATA, label="maximum")
    if not by_likelihood:
        point, name = (fit.params[k] for k in names), canvas.literal(fit.method)
        ax.plot(*point, "x", color=canvas.ACCENT, label=name)
    if "loc" in fit.params and not dist.on_real_line:
        canvas.remark(ax, f"as if loc were known to be {dist.loc:.4g}")
    canvas.legend(ax, "upper right")
    return ax


def _surface(best: Fit) -> tuple[Array, Array, Array]:
    """The parameters and the fall of the log-likelihood, on a grid along their correlation."""
    dist, sample = in_numpy(best.dist), padded(jax.tree.map(np.asarray, best.data))
    free = estimation_of(best).model.parameters
    centre = np.array([to_line(each, vars(dist)[each.name]) for each in free])

    def natural(points: Array) -> np.ndarray:
        return np.array([from_line(each, points[..., i]) for i, each in enumerate(free)])

    # An unbounded parameter is its own coordinate, which has the data's unit.
    plain = np.array([is_unbounded(each) for each in free])
    jacobian = np.where(plain, 1, (natural(centre + 1e-6) - natural(centre - 1e-6)) / 2e-6)
    most = np.where(plain, np.inf, 99)
    cov = np.asarray(best.cov, float) / jacobian / jacobian[:, None]
    if not np.isfinite(cov).all() or np.linalg.eigvalsh(cov)[0] <= 0:
        raise DataError("The likelihood has no peak inside the parameters' range to draw around.")
    side = int(np.clip(np.sqrt(_MOST_TERMS / sample.size), 7, _SIDE)) | 1

    def grid(steps: Array) -> Array:
        normal = np.stack(np.meshgrid(steps, steps, indexing="ij"), -1)
        return natural(centre + (normal @ np.linalg.cholesky(cov).T).clip(-most, most))

    for reach in (4, 7, 12, 24):  # standard errors: few failures give a long ridge
        steps = np.sinh(np.linspace(-1, 1, side) * np.arcsinh(reach / 2)) * 2
        values = dict(zip(best.params, grid(steps).reshape(2, -1), strict=True))
        dists = broadcast(pytrees.replace(dist, **values), (side**2,))
        found = map_rows(_loglik, (dists,), (side**2,), sample.size, "once", shared=(sample,))
        drop = (found[side**2 // 2] - found).reshape(side, side)
        drop = np.nan_to_num(drop, nan=1e3).clip(max=1e3)
        if min(drop[[0, -1]].min(), drop[:, [0, -1]].min()) > _DROPS[-1]:
            break
    if side < _SIDE:
        from scipy.interpolate import RectBivariateSpline  # which is slow to import

        fine = np.linspace(-reach, reach, _SIDE)
        drop, steps = RectBivariateSpline(steps, steps, drop)(fine, fine), fine
    x, y = grid(steps)
    return x, y, drop


def _loglik(sample: Sample, dist: Distribution) -> Array:
    return loglik(dist, sanitise(sample))
