"""Checks a user's scheme on its own draws: that they are valid, and that its likelihood is theirs.

Under the right likelihood the score has the mean 0, and its variance is the mean information
(Bartlett's identities).
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.data import validity
from iwjax.data.sample import Sample
from iwjax.data.transforms import sanitise
from iwjax.distributions import Distribution
from iwjax.distributions.parameters import example_dist, retract, step_floors
from iwjax.engine import devices, progress
from iwjax.engine.batch.batching import map_replicates, take
from iwjax.engine.batch.gathering import summary
from iwjax.engine.compile.kernels import bind
from iwjax.engine.numerics.random import Stream
from iwjax.engine.precision import Array, eagerly, is_traced
from iwjax.errors import DataError, check_untraced
from iwjax.sampling.drawing import draw_one
from iwjax.sampling.scheme import Scheme

_MOST_DRAWS, _FEWEST_DRAWS, _ELEMENTS = 4096, 64, 2**18
_MOST_INVALID = 0.01  # a very heavy tail overflows now and then
_ERRORS = 5  # standard errors, beyond which a mean is not 0
_KEPT = (1, 0.98, 0.75)  # the quantiles at which a long tail is cut off
_RARE = 0.1  # what an outcome too rare to be drawn may add to a mean score
_MOST_RATIO = 1.25  # of the score's variance and the information, either way


class CannotDraw(DataError):
    """A user's function failed. It may work at another n."""


class Rehearsal(NamedTuple):
    """What a scheme's draws are like."""

    like: Sample  # the first
    units: tuple[float, float]  # the fewest and the most in a draw
    failures: tuple[float, float]
    warning: str  # of a likelihood with the wrong curvature, if it has that


class _Draws(NamedTuple):
    """Each draw, and its log-likelihood's derivatives in each parameter's unit-free step."""

    sample: Sample
    valid: Array
    score: Array
    information: Array


class _Faults(NamedTuple):
    """What is wrong with a likelihood, in words."""

    error: str = ""
    warning: str = ""


@progress.announced("Checking the scheme")
def rehearse(scheme: Scheme, dist: Distribution, n: int) -> Rehearsal:
    """Returns what the scheme's draws of `n` units are like, and raises if they are faulty.

    They are drawn from the first member of `dist`, or from some member if that is traced.
    """
    family = type(dist)
    with devices.on_the_cpu(), eagerly(True):
        if is_traced(dist) or 0 in dist.batch_shape:
            dist = example_dist(family)
        dist = jax.tree.map(lambda x: np.asarray(summary(lambda x: x.ravel()[0], x), float), dist)
        draws = _draws(scheme, dist, n)
        _check_valid(scheme, dist, n, draws)
        if any(faults := _faults(dist, draws)) and _may_be_irregular(dist):
            regular = example_dist(family, float(abs(dist.median())) or 1.0)
            if (again := _draws(scheme, regular, n)).valid.all():
                faults = _faults(regular, again)
    what = "censored likelihood" if scheme.has_usual_likelihood else "loglik"
    advice = " Give define_scheme the design's own loglik." * scheme.has_usual_likelihood
    about = f"The {what} does not match the draws of {scheme.text} from {dist!r} at n = {n}: "
    if faults.error:
        raise DataError(about + faults.error + advice)
    units, failures = (
        (each.min(initial=np.inf, where=draws.valid), each.max(initial=0, where=draws.valid))
        for each in (np.asarray(x, float) for x in (draws.sample.n, draws.sample.events))
    )
    warning = faults.warning and about + faults.warning + advice
    return Rehearsal(take(draws.sample, 0), units, failures, warning)


def _draws(scheme: Scheme, dist: Distribution, n: int) -> _Draws:
    kernel, args = bind(_scored_draw, scheme, n), (dist, Stream.from_seed(0))
    closure = jax.make_jaxpr(kernel)(*args, np.uint32(0)).consts
    check_untraced(f"A number that the draw or loglik of {scheme.text} closes over", closure)
    count = int(np.clip(_ELEMENTS // n, _FEWEST_DRAWS, _MOST_DRAWS))
    return map_replicates(kernel, args, (), n, count, "once")


def _scored_draw(
    scheme: Scheme, n: int, dist: Distribution, stream: Stream, number: Array
) -> _Draws:
    sample = draw_one(dist, scheme, stream.at(number), n)

    def loglik(step: Array) -> Array:
        return sample.total(scheme.loglik_terms(retract(dist, step), sanitise(sample)))

    origin = jnp.zeros(len(dist.parameters), dist.loc.dtype)
    hessian, score = jax.jacfwd(lambda step: (jax.grad(loglik)(step),) * 2, has_aux=True)(origin)
    valid = validity.is_valid(sample, dist.support.floor(dist.loc), dist.includes_loc)
    return _Draws(sample, valid | (sample.n == 0), score, -jnp.diag(hessian))


def _check_valid(scheme: Scheme, dist: Distribution, n: int, draws: _Draws) -> None:
    """Raises if many draws are invalid. Under a cure, a test that never ends is no fault."""
    invalid = ~draws.valid
    if dist.may_never_fail:
        invalid &= ~np.isposinf(draws.sample.time).any(-1)
    if invalid.mean() > _MOST_INVALID:
        first = take(draws.sample, int(invalid.argmax()))
        try:
            validity.check(first, float(dist.support.floor(dist.loc)), dist.includes_loc, "")
        except DataError as error:
            raise CannotDraw(
                f"{invalid.mean():.0%} of the samples that {scheme.text} draws from {dist!r} at "
                f"n = {n} are invalid. {error}"
            ) from None


@np.errstate(all="ignore")
def _faults(dist: Distribution, draws: _Draws) -> _Faults:
    """Returns how the draws break Bartlett's identities. A parameter on its bound need not."""
    if (~draws.valid).mean() > _MOST_INVALID:
        return _Faults()  # the valid ones are no fair sample
    floors, found = step_floors(dist), _Faults()
    for i, name in enumerate(dist.parameters):
        score, information = draws.score[draws.valid, i], draws.information[draws.valid, i]
        if floors.get(name) == 0:
            continue
        if (lost := 1 - (finite := np.isfinite(score + information)).mean()) > _MOST_INVALID:
            return _Faults(
                f"its derivatives are nan or infinite in {lost:.0%} of them. A branch that "
                "jnp.where does not take must have finite derivatives too."
            )
        score, information = score[finite], information[finite]
        if _is_not_0(score):
            alike = " The draws are all alike: use the key." * bool(np.ptp(score) == 0)
            return _Faults(
                f"its score for {name} averages {score.mean():.3g} ± {_error(score):.2g} over "
                f"them, and not 0, so its estimates would be wrong.{alike}"
            )
        ratio = np.mean(score**2) / information.mean()
        if ratio < 0 and _is_not_0(information):
            return _Faults(
                "it has a minimum at the truth. Return the log-likelihood, not minus it."
            )
        if _is_not_0(score**2 - information) and not 1 / _MOST_RATIO < ratio < _MOST_RATIO:
            found = _Faults(
                warning=f"its score for {name} has {ratio:.2g} times the variance that its "
                "curvature implies. So standard errors, posteriors and the wald and profile "
                "intervals are wrong, though resampled intervals hold."
            )
    return found


def _may_be_irregular(dist: Distribution) -> bool:
    """Returns whether the identities may fail at `dist` itself: near a bound, or a short tail."""
    return bool(step_floors(dist)) or bool(np.isfinite(dist.ppf(1.0)))


def _error(values: Array) -> float:
    return float(values.std() / np.sqrt(len(values)))


def _is_not_0(values: Array) -> bool:
    """Returns whether the mean is clearly not 0.

    A long tail on the mean's own side inflates the standard error, so it is also tried cut off.
    That moves the mean towards 0, and so raises no false alarm.
    """
    values = values * np.sign(values.mean())
    cut = (np.minimum(values, top) for top in np.quantile(values, _KEPT))
    return any(each.mean() > _ERRORS * _error(each) + _RARE for each in cut)
