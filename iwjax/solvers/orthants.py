"""Minimises a loss of a slope and a linear predictor, plus an elastic net, along a path.

Each Newton step stays in one orthant, where the penalty is smooth, and is found by conjugate
gradients. So the columns are only ever multiplied by vectors. The steps see a working set of
columns, and a point counts as a minimum only once its gradient has been checked over all of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.engine.numerics.loops import while_loop
from iwjax.engine.precision import Array
from iwjax.engine.pytrees import select

PROHIBITIVE = 1e100  # a penalty at which no column enters
_MOST_SETS, _MOST_STEPS, _MOST_HALVINGS = 50, 200, 50


class LocalLoss(NamedTuple):
    """A loss with its derivatives in the slope and in each unit's predictor."""

    value: Array
    by_slope: Array
    by_unit: Array
    slope_curvature: Array
    crossed: Array
    unit_curvature: Array
    aside: Array  # any number that the caller wants at each minimum


Loss = Callable[[Array, Array], LocalLoss]  # of the slope and the predictors


class Course(NamedTuple):
    """The penalties of a path, each a factor of l1_ratio·Σ|γ| + (1 - l1_ratio)·Σγ²/2."""

    penalties: Array  # falling; the path ends at a `nan`
    l1_ratio: Array
    most: Array  # it also ends after a model with more columns than this
    tolerance: Array  # of the optimality conditions


class SparsePath(NamedTuple):
    """The minima, with an axis of penalties first. From the first that is not `found`, none is."""

    point: Array  # the slope, the intercept, and the coefficients of the working set
    places: Array  # the columns of the working set
    found: Array
    steepest: Array  # the largest gradient of the loss in a penalised column
    aside: Array


class _Iterate(NamedTuple):
    point: Array
    local: LocalLoss


class _Walk(NamedTuple):
    """The state of the way along a path."""

    step: Array  # the number of the penalty in hand
    tries: Array  # working sets that have failed at this penalty
    iterate: _Iterate
    trend: Array  # the point's last move for each unit of penalty
    places: Array
    gradient: Array  # of the loss, in every column
    path: SparsePath


def follow_path(
    loss: Loss, size: int, columns: Array, penalised: Array, course: Course
) -> SparsePath:
    """Returns the minimum for each penalty, each search starting from the last.

    Args:
        loss: It is near its minimum at a slope of 1 and predictors of 0.
        size: The number of columns in a working set. It serves until the check finds it wanting.
        columns: (columns, units), each of them standardised or 0.
        penalised: Whether each column is penalised.
        course: The penalties, and where to stop.
    """
    # The walk sets out from the fit of the columns that are not penalised.
    penalties = jnp.pad(course.penalties, 1, constant_values=(PROHIBITIVE, jnp.nan))
    falls = jnp.diff(penalties, prepend=penalties[0])

    def unfinished(walk: _Walk) -> Array:
        return ~jnp.isnan(penalties[walk.step] + penalties[1]) & (walk.tries < _MOST_SETS)

    def on_new_set(walk: _Walk) -> _Walk:
        point = walk.iterate.point
        every = jnp.zeros_like(walk.gradient).at[walk.places].set(point[2:])
        claim = jnp.where((every != 0) | ~penalised, jnp.inf, jnp.abs(walk.gradient))
        places = lax.top_k(claim.astype(jnp.float32), size)[1]
        start = walk.iterate._replace(point=jnp.append(point[:2], every[places]))
        rows = jnp.concatenate([jnp.ones_like(columns[:1]), columns[places]])
        inside = jnp.pad(penalised[places], (2, 0))
        outside = jnp.asarray(penalised).at[places].set(False)
        return while_loop(
            lambda state: unfinished(state[0]) & state[1],
            lambda state: advance(rows, inside, outside, state[0]),
            (walk._replace(iterate=start, trend=0 * point, places=places), jnp.array(True)),
        )[0]

    def advance(rows: Array, inside: Array, outside: Array, walk: _Walk) -> tuple[_Walk, jax.Array]:
        l1, l2 = penalties[walk.step] * jnp.array([course.l1_ratio, 1 - course.l1_ratio])
        last, fall = walk.iterate.point, falls[walk.step]
        guess = last + fall * walk.trend
        guess = jnp.where(inside & (guess * last <= 0), 0, guess)
        problem = _OnSet(loss, rows, l1 * inside, l2 * inside, course.tolerance)
        (point, local), settled = problem.minimum(walk.iterate, guess)
        gradient = columns @ local.by_unit
        found = settled & (jnp.abs(gradient * outside).max() <= l1 + course.tolerance)
        row = SparsePath(
            point, walk.places, found, jnp.abs(gradient * penalised).max(), local.aside
        )
        path = jax.tree.map(lambda whole, new: whole.at[walk.step].set(new), walk.path, row)
        going = settled & (jnp.count_nonzero(point[2:]) <= course.most)
        tries = jnp.where(going, jnp.where(found, 0, walk.tries + 1), _MOST_SETS)
        trend = jnp.where(fall < 0, (point - last) / fall, 0)
        iterate = _Iterate(point, local)
        return _Walk(walk.step + found, tries, iterate, trend, walk.places, gradient, path), found

    origin, places = jnp.zeros(size + 2, columns.dtype), jnp.arange(size, dtype=jnp.int32)
    local = loss(origin[0] + 1, jnp.zeros_like(columns[0]))
    row = SparsePath(origin, places, jnp.array(False), origin[0], origin[0])
    path = jax.tree.map(lambda leaf: lax.broadcast(leaf, penalties.shape), row)
    first, zero = _Iterate(origin.at[0].set(1), local), jnp.array(0)
    start = _Walk(zero, zero, first, origin, places, columns @ local.by_unit, path)
    return jax.tree.map(lambda leaf: leaf[1:-1], while_loop(unfinished, on_new_set, start).path)


class _Conjugate(NamedTuple):
    step: Array
    residual: Array
    direction: Array
    scaling: Array  # the preconditioner, which is 0 for a coefficient that is held at 0
    size: Array  # the residual's squared length, under the preconditioner
    left: Array  # iterations


class _OnSet(NamedTuple):
    """The problem at one penalty and on one working set."""

    loss: Loss
    rows: Array  # the intercept's column, and then the set's
    l1: Array  # each unknown's factor of |γ|
    l2: Array  # and of γ²/2
    tolerance: Array

    def at(self, point: Array) -> _Iterate:
        return _Iterate(point, self.loss(point[0], point[1:] @ self.rows))

    def value(self, at: _Iterate) -> Array:
        penalty = self.l1 * jnp.abs(at.point) + self.l2 / 2 * at.point**2
        return jnp.where(at.point[0] > 0, at.local.value + penalty.sum(), jnp.inf)

    def gradient(self, at: _Iterate) -> Array:
        """Returns the least subgradient, which is 0 at the minimum."""
        (point, local), l1 = at, self.l1
        smooth = jnp.append(local.by_slope, self.rows @ local.by_unit) + self.l2 * point
        return smooth + jnp.where(point == 0, jnp.clip(-smooth, -l1, l1), l1 * jnp.sign(point))

    def minimum(self, start: _Iterate, guess: Array) -> tuple[_Iterate, Array]:
        """Returns the minimum and whether it was reached. The first step is towards the `guess`."""

        def advance(state: tuple[_Iterate, Array, Array, Array]) -> tuple:
            at, step, _, steps = state
            at, fell = self.descend(at, step, jnp.where(steps == 0, 1, 2.0**-_MOST_HALVINGS))
            worst = jnp.abs(gradient := self.gradient(at)).max()
            steps = jnp.where(fell | (steps == 0), steps + 1, _MOST_STEPS)
            return at, self.newton_step(at, gradient, worst), worst <= self.tolerance, steps

        end, _, settled, _ = while_loop(
            lambda state: ~state[2] & (state[3] < _MOST_STEPS),
            advance,
            (start, guess - start.point, jnp.array(False), jnp.array(0)),
        )
        return end, settled

    def descend(self, at: _Iterate, step: Array, shortest: Array) -> tuple[_Iterate, Array]:
        """Returns the end of a step that is halved until the value falls, and whether it did."""
        before = self.value(at)

        def halve(trial: tuple[_Iterate, Array, Array]) -> tuple[_Iterate, Array, Array]:
            new = self.at(at.point + trial[1] * step)
            return new, trial[1] / 2, self.value(new) <= before + 1e-12 * (1 + jnp.abs(before))

        first: tuple[_Iterate, Array, Array] = at, jnp.ones_like(before), jnp.array(False)
        new, _, fell = while_loop(lambda trial: ~trial[2] & (trial[1] >= shortest), halve, first)
        return select(fell, new, at), fell

    def newton_step(self, at: _Iterate, gradient: Array, worst: Array) -> Array:
        """Returns a Newton step that changes no penalised coefficient's sign.

        A coefficient that reaches 0 is held there, and the conjugate gradients begin again.
        """
        (point, local), rows = at, self.rows
        signs = jnp.where(point == 0, -jnp.sign(gradient), jnp.sign(point)) * (self.l1 > 0)
        # Standardised columns all have about the same curvature.
        diagonal = jnp.append(local.slope_curvature, self.l2[1:] + local.unit_curvature.sum())
        moves = (point != 0) | (jnp.abs(gradient) > self.tolerance / 2)
        scaling = jnp.where(moves, 1 / (jnp.abs(diagonal) + self.tolerance), 0)
        edge = jnp.append(local.slope_curvature, rows @ local.crossed)  # the Hessian's first row

        def times_hessian(vector: Array) -> Array:
            rest = rows @ (local.unit_curvature * (vector[1:] @ rows)) + edge[1:] * vector[0]
            return jnp.append(edge @ vector, rest) + self.l2 * vector

        def iterate(state: _Conjugate) -> _Conjugate:
            step, residual, direction, scaling, size, left = state
            curvature = direction @ (image := times_hessian(direction))
            room = jnp.where(signs * direction < 0, jnp.abs((point + step) / direction), jnp.inf)
            # Where the loss is not convex, this is still a step down, and it is the last.
            length = jnp.minimum(whole := size / (jnp.abs(curvature) + 1e-14 * size), room.min())
            blocked, again = room <= length, length < whole
            step = jnp.where(blocked, -point, step + length * direction)
            residual, scaling = residual - length * image, jnp.where(blocked, 0, scaling)
            smaller = residual @ (scaling * residual)
            direction = scaling * residual + jnp.where(again, 0, smaller / size) * direction
            left = jnp.where(((curvature > 0) | again) & (smaller > enough), left - 1, 0)
            return _Conjugate(step, residual, direction, scaling, smaller, left)

        size = gradient @ (scaling * gradient)
        enough = size * jnp.maximum(jnp.minimum(0.1, 3 * worst), self.tolerance / worst / 2) ** 2
        most = jnp.where(worst > self.tolerance, 10 * len(point) + 50, 0)
        first = _Conjugate(0 * point, -gradient, -scaling * gradient, scaling, size, most)
        return while_loop(lambda state: state.left > 0, iterate, first).step
