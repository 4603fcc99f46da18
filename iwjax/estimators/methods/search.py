"""The general solver: Newton's method on a loss, from a model's own starts and in its steps."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from iwjax.data.observations import typical_time
from iwjax.data.transforms import sanitise
from iwjax.engine import pytrees
from iwjax.engine.numerics.loops import while_loop
from iwjax.engine.precision import Array, ArrayLike
from iwjax.estimators.estimate import Estimate, Outcome, first_of, is_ok
from iwjax.estimators.methods.component_search import STEPS, End, search_components
from iwjax.estimators.methods.method import Method, Problem
from iwjax.models import expansions
from iwjax.models.model import Params
from iwjax.models.unseen_components import has_unseen_components
from iwjax.solvers.newton import Expansion, Limits, Minimum, clearly_below, flatness, minimize
from iwjax.solvers.taylor import derivatives

_ATTEMPTS, _MOST_STEPS = 3, 100
_FAR = 6.0  # a search that ends this many steps from its start was running to a limit
_SPIKE = 100.0  # times the density that a value's share of the sample and its gap call for

ParamsChart = Callable[[Array], Params]  # gives the parameters at a point
StepBounds = tuple[Array, Array] | None
# A minimiser takes a chart, the first point, any bounds on the points and the most steps to take.
Minimiser = Callable[[ParamsChart, Array, StepBounds, int], Minimum]


def search(
    method: Method, problem: Problem, minimiser: Minimiser, multimodal: bool, strict: ArrayLike
) -> Estimate:
    """Returns the first minimum found, or if the loss may be `multimodal`, the lowest of all.

    If `strict`, a local minimum is no estimate once a lower value has been seen elsewhere, unless
    that was on a spike of the likelihood.
    """
    model, sample, known = problem
    if has_unseen_components(model, sample):
        return search_components(problem, partial(descend, method, problem, minimiser, STEPS))

    def try_next(state: tuple[jax.Array, End]) -> tuple[jax.Array, End]:
        attempt, best = state
        new = descend(method, problem, minimiser, _MOST_STEPS, model.start(sample, known, attempt))
        if multimodal and method.maximises_likelihood and _may_spike(problem):
            spike = ~is_ok(new.outcome) & _is_spike(problem, new.params)
            last = jnp.finfo(new.value.dtype).max / 2  # so any other end is preferred
            outcome = first_of((spike, Outcome.ONLY_SPIKES), otherwise=new.outcome)
            new = End(new.params, jnp.where(spike, last, new.value), outcome)
        lower, higher = clearly_below(new.value, best.value), clearly_below(best.value, new.value)
        if_rivals = jnp.where(is_ok(new.outcome), ~(strict & higher), strict & lower)
        better = jnp.where(is_ok(new.outcome) == is_ok(best.outcome), lower, if_rivals)
        return attempt + 1, pytrees.select(better, new, best)

    def unfinished(state: tuple[Array, End]) -> Array:
        return (state[0] < _ATTEMPTS) & (multimodal | ~is_ok(state[1].outcome))

    highest = jnp.full_like(known["loc"], jnp.inf)
    first = End(model.blank(known), highest, first_of(otherwise=Outcome.NOT_CONVERGED))
    best = while_loop(unfinished, try_next, (jnp.zeros((), jnp.int32), first))[1]
    return Estimate(model, best.params, best.outcome)


def descend(
    method: Method, problem: Problem, minimiser: Minimiser, steps: int, start: Params
) -> End:
    """Returns the end of a search of at most so many `steps` from `start`."""
    model, _, known = problem
    origin, floors = model.origin(start), model.step_floors(start, known)
    poles = method.pole_steps(problem, start)
    lows = model.lows(start, floors | poles)

    def chart(point: Array) -> Params:
        return model.retract(start, model.within_domain(point))

    found = minimiser(chart, origin, (lows, origin + jnp.inf) if floors or poles else None, steps)
    params, limits = chart(found.point), model.limits(known)[0]
    for i, name in enumerate(model.names):
        if name in floors:  # rounding must not leave it just off its bound
            on_bound = (found.point[i] <= lows[i]) & jnp.isfinite(limits[i])
            params[name] = jnp.where(on_bound, limits[i], params[name])
    outcome = first_of(
        (found.converged & model.active(params, known).any(), Outcome.BOUNDARY),
        (found.converged, Outcome.OK),
        (jnp.abs(found.point).max() > _FAR, Outcome.NO_OPTIMUM),
        (found.level, Outcome.UNIDENTIFIED),
        otherwise=Outcome.NOT_CONVERGED,
    )
    if poles:
        at_pole = jnp.any(found.point <= model.lows(start, poles))
        outcome = first_of((at_pole, Outcome.NO_LOCAL_MAXIMUM), otherwise=outcome)
    return End(params, found.value, outcome)


def _may_spike(problem: Problem) -> bool:
    """Returns whether the likelihood may have spikes that the model's space knows nothing of."""
    model = problem.model
    return model.sampling.has_usual_likelihood and not model.space.moves_support


def _is_spike(problem: Problem, params: Params) -> Array:
    """Returns whether the density at one exact value is far too high for the gap around it."""
    sample, shifted = sanitise(problem.sample), problem.shifted
    exact = sample.keep(sample.event, False)
    terms = jnp.where(exact, problem.model.loglik_terms(params, sample), -jnp.inf)
    time = shifted.time[terms.argmax()]
    gaps = jnp.where(exact, jnp.abs(shifted.time - time), jnp.inf)
    gap = jnp.where(gaps > 0, gaps, jnp.inf).min().clip(max=jnp.abs(time))
    return terms.max() + jnp.log(gap) > jnp.log(_SPIKE * (gaps == 0).sum() / exact.sum())


def search_centred(search: Callable[[Problem], Estimate], problem: Problem) -> Estimate:
    """Returns `search(problem)`, run on centred data if the model's space centres them."""
    model, sample, known = problem
    if (centred := model.space.centred(sample)) is None:
        return search(problem)
    sample, origin = centred
    found = search(Problem(model, sample, known | {"loc": known["loc"] - origin}))
    loc = known["loc"] if "loc" in model.fixed else found.params["loc"] + origin
    unexplained = ~found.ok & (found.outcome != Outcome.COLLINEAR)
    cases = [(unexplained & model.space.was_nearing_a_pole(found.params), Outcome.NO_LOCAL_MAXIMUM)]
    if model.predictor.columns:  # a trend through every value leaves only their rounding
        rounding = 8 * jnp.finfo(loc.dtype).eps * (jnp.abs(origin) + typical_time(sample))
        cases.insert(0, (found.params["scale"] < rounding, Outcome.NO_OPTIMUM))
    return Estimate(model, found.params | {"loc": loc}, first_of(*cases, otherwise=found.outcome))


def by_expansion(
    problem: Problem, chart: ParamsChart, origin: Array, bounds: StepBounds, steps: int
) -> Minimum:
    """Returns the likelihood's maximum by the model's expansion. With `problem`, a `Minimiser`."""
    model = problem.model
    about = expansions.expansion(model, chart(origin), sanitise(problem.sample))
    assert about is not None

    def expansion(point: Array) -> Expansion:
        step, slopes, bends = derivatives(model.within_domain, point)
        value, gradient, hessian = about(step)
        hessian = slopes[:, None] * hessian * slopes + jnp.diag(bends * gradient)
        return Expansion(value, slopes * gradient, hessian)

    limits = Limits(bounds=bounds, max_steps=steps, least_curvature=flatness(origin.dtype))
    return minimize(expansion, origin, tolerance=1e-14, **limits)
