"""The extended BIC of a path's models, once they are refitted without a penalty and pruned.

The lasso shrinks the true columns and lets in others to make up for it, so its own likelihood is a
poor guide. The refits are small and of all sizes, so NumPy takes their steps.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iwjax.data.sample import Sample
from iwjax.distributions.log_location_scale import LogLocationScale
from iwjax.engine.batch.batching import map_rows, take
from iwjax.engine.precision import Array
from iwjax.estimators.penalised.candidate_columns import independent
from iwjax.estimators.penalised.sparse_fits import PenalisedProblems, sizes, unit_loss
from iwjax.solvers.orthants import LocalLoss, SparsePath

_MOST_STEPS = 60  # of a refit, halvings included
_PERFECT = 1e6  # a slope this many times that without covariates leaves no noise to speak of
_RUNAWAY = 1e5  # a standardised slope's variance from one unit, beyond which it is unbounded
_SHARE_AT_ONCE = 4  # of a large model, up to one column in so many is dropped between refits


class Refit(NamedTuple):
    places: np.ndarray
    point: np.ndarray  # the slope, the intercept and the coefficients
    deviance: float  # -2·loglik, up to a constant; its limit if a coefficient runs away
    covariance: np.ndarray
    exists: bool = True


class Refitter:
    """Fits one data set by maximum likelihood, on some of its columns at a time."""

    def __init__(self, problems: PenalisedProblems, index: int) -> None:
        self.sample, self.null = take((problems.sample, problems.null), index)
        self.columns, self.penalised = problems.columns_of(index), problems.penalised
        self.units, self.room = float(self.sample.n), problems.room[index]
        self.null_loss = float(self.loss(np.ones(()), np.zeros(self.sample.size)).value)

    def loss(self, slope: Array, offsets: Array) -> LocalLoss:
        args = self.sample, self.null, slope, offsets
        return map_rows(_local_loss, args, (), self.sample.size, "seldom")

    def support(self, path: SparsePath, step: int) -> np.ndarray:
        """Returns the places of one model's columns, the kept ones first, without duplicates."""
        places, size = path.places[step], np.abs(path.point[step, 2:])
        # Of columns that depend on each other, as a category's do, the weakest is the one to go.
        order = np.lexsort((places, -size.round(3)))
        places = places[order][size[order] > 0]
        kept = np.flatnonzero(~self.penalised)
        return self.distinct(np.append(kept, places[self.penalised[places]]))

    def distinct(self, places: np.ndarray) -> np.ndarray:
        return independent(self.columns, places, self.sample.weights)

    def of_model(self, path: SparsePath, step: int) -> Refit:
        """Returns the refit of one model of the path."""
        places, start = self.support(path, step), np.zeros(len(self.columns))
        start[path.places[step]] = path.point[step, 2:]
        return self.fit(places, np.append(path.point[step, :2], start[places]))

    @np.errstate(all="ignore")
    def fit(self, places: np.ndarray, start: np.ndarray | None = None) -> Refit:
        """Returns the fit on these columns, by Newton's method."""
        rows = np.vstack([np.ones(self.sample.size), self.columns[places]])
        origin = np.eye(len(rows) + 1)[0]
        # The fit without covariates takes the place of a start that is worse.
        point, step = origin, 0 * origin if start is None else start - origin
        lowest, covariance = self.null_loss, np.diag(origin + 1)
        for tried in range(_MOST_STEPS):
            trial = point + step
            local = self.loss(trial[0], offsets := trial[1:] @ rows)
            if not (trial[0] > 0 and local.value < lowest + 1e-12):
                step = step / 2 if tried else 0 * origin
                continue
            point, lowest = trial, float(local.value)
            gradient = np.append(local.by_slope, rows @ local.by_unit)
            covariance = _inverse_curvature(rows, local) / self.units
            step = -self.units * covariance @ gradient
            gain = -self.units * gradient @ step
            # Where a coefficient runs away, the gain vanishes though the steps do not.
            moved = self.sample.keep(step[1:] @ rows - step[0] / point[0] * offsets, 0)
            if gain < 1e-3 and np.abs(moved).max() < 0.02:
                return Refit(places, point + step, 2 * self.units * lowest - gain, covariance)
            if point[0] > _PERFECT and gain > 1:
                # The likelihood has no bound. All such models get one deviance, so the least wins.
                drop = 2 * float(self.sample.events) * np.log(_PERFECT)
                return Refit(
                    places, point, 2 * self.units * self.null_loss - drop, covariance, False
                )
            if not gain > 1e-9:
                break
        return Refit(places, point, 2 * self.units * lowest, covariance, False)

    def runaways(self, model: Refit) -> np.ndarray:
        """Returns whether each coefficient is unbounded, as that of a group with no failure is."""
        return self.units * model.covariance.diagonal()[2:] > _RUNAWAY * (1 + model.point[0] ** 2)

    def eliminate(self, model: Refit, cost: float) -> Iterator[Refit]:
        """Yields the model, and smaller ones that each lack the weakest columns of the last."""
        yield model
        while self.penalised[model.places].any():
            places, point, _, covariance, _ = model
            kept, worth = np.ones(len(point), bool), np.full(len(point), np.nan)
            for i in np.flatnonzero(self.runaways(model) & self.penalised[places]):
                # Wald's statistic falls to 0 as a coefficient runs away, however much it matters.
                without = self.fit(np.delete(places, i), np.delete(point, i + 2))
                worth[i + 2] = without.deviance - model.deviance
            for dropped in range(max(len(places) // _SHARE_AT_ONCE, 1)):
                free = kept & np.append([False, False], self.penalised[places])
                wald = np.where(free, point**2 / np.where(free, covariance.diagonal(), 1), np.inf)
                wald = np.where(free & ~np.isnan(worth), worth, wald)
                if dropped and wald.min() > cost / 2:  # a close call gets a refit of its own
                    break
                kept[weakest := wald.argmin()] = False
                if not np.isnan(worth[weakest]):  # the others' statistics may have relied on it
                    break
                effect = covariance[weakest] / covariance[weakest, weakest]
                point = point - effect * point[weakest]
                covariance = covariance - np.outer(effect, covariance[weakest])
            yield (model := self.fit(places[kept[2:]], point[kept]))

    @np.errstate(all="ignore")
    def by_ebic(self, path: SparsePath) -> tuple[np.ndarray, Refit]:
        """Returns each penalty's criterion, and the best model.

        A generous model is pruned down to the kept columns. Each penalty is scored by the best of
        the models on that way of which it has all the columns.
        """
        choices = np.count_nonzero(self.penalised & self.columns.any(1))
        cost = max(np.log(self.units) + 2 * np.log(choices or 1), 2)
        kept = np.count_nonzero(~self.penalised)
        extra = np.where(path.found, sizes(path) - kept, np.inf)
        generous = min(2 * self.room / max(np.log(self.units), 2), self.room)
        generous = self.room if choices <= self.room else generous
        while True:
            within = np.flatnonzero(extra <= max(generous, extra.min()))
            models = list(self.eliminate(self.of_model(path, within[-1]), cost))
            scores = np.array([x.deviance + cost * self.penalised[x.places].sum() for x in models])
            best = models[scores.argmin()]
            if len(best.places) - kept <= generous / 2 or generous >= self.room:
                break
            generous = min(2 * generous, self.room)
        has = np.zeros((len(extra), len(self.columns)), bool)
        np.put_along_axis(has, np.asarray(path.places), path.point[:, 2:] != 0, 1)
        holds = np.array([(has[:, x.places] | ~self.penalised[x.places]).all(1) for x in models])
        criterion = np.where(holds, scores[:, None], np.inf).min(0)
        return np.where(path.found, criterion - scores[-1], np.nan), best


def _local_loss(sample: Sample, null: LogLocationScale, slope: Array, offsets: Array) -> LocalLoss:
    return unit_loss(sample, null)(slope, offsets)


def _inverse_curvature(rows: np.ndarray, local: LocalLoss) -> np.ndarray:
    """Returns the inverse of the Hessian, made positive definite if it is not."""
    hessian = np.empty((len(rows) + 1,) * 2)
    hessian[0] = hessian[:, 0] = np.append(local.slope_curvature, rows @ local.crossed)
    hessian[1:, 1:] = (rows * local.unit_curvature) @ rows.T
    try:
        root = np.linalg.inv(np.linalg.cholesky(hessian))
        return root.T @ root
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(np.nan_to_num(hessian))
        return vectors / np.maximum(np.abs(values), 1e-14) @ vectors.T
