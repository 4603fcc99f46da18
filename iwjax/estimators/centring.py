"""Whether the estimates from parametric resamples centre on the model that they were drawn from.

If they do not, the estimator is far from consistent under the design that the resamples repeat.
"""

import numpy as np

from iwjax.engine.batch.gathering import summary, to_host
from iwjax.engine.compile.kernels import UserCode
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.errors import warn
from iwjax.estimators.estimation import Estimation
from iwjax.sampling.resampling import Resampling

# Of the resamples, on their rarer side. Maximum likelihood from two failures still has 0.135.
_LEAST_SHARE = 0.1


def leanings(source: Estimation, plan: Resampling, estimates: Array, truth: Array) -> Array:
    """Returns for each parameter 1 if nearly all `estimates` are too high, -1 if too low, or 0.

    The resamples' `estimates` have the axes (..., resample, quantity), and their `truth` lacks the
    resamples'. Maximum likelihood under a built-in design is right by construction, and gets 0.
    """
    xp, size = namespace(estimates, truth), len(source.model.names)
    is_known_right = source.method.maximises_likelihood and not isinstance(plan.scheme, UserCode)
    if is_known_right or not plan.is_parametric:
        return xp.zeros_like(truth[..., :size], np.int32)
    drawn, truth = estimates[..., :size], truth[..., None, :size]
    above, below, tied = (side.sum(-2) for side in (drawn > truth, drawn < truth, drawn == truth))
    rarer = xp.minimum(above, below) + tied
    # By two standard errors, so that few resamples raise no false alarm.
    too_few = (xp.sqrt(rarer + 1) + 1) ** 2 < _LEAST_SHARE * (above + below + tied)
    return (too_few * xp.sign(above - below)).astype(np.int32)


def report_leanings(source: Estimation, found: Array) -> None:
    """Warns if the resamples of most samples lean one way. `found` is from `leanings`."""
    if is_traced(found) or not summary(np.any, found):
        return
    found = to_host(found)[to_host(source.estimate.ok)]
    sides = [
        f"{name} {side}"
        for name, each in zip(source.model.names, found.T, strict=True)
        for side, sign in (("too high", 1), ("too low", -1))
        if (each == sign).mean() > 0.5
    ]
    if sides:
        design = source.data.scheme.text if source.data.scheme else "independent units"
        warn(
            "The resamples do not centre on the model that they were drawn from: over "
            f"{1 - _LEAST_SHARE:.0%} of them put {' and '.join(sides)}. So the estimator, or the "
            f"design ({design}), is not what these standard errors and intervals assume. If the "
            "data arose in another way, name it with censoring=, as a scheme from iwjax.censoring "
            "or iwjax.define_scheme."
        )
