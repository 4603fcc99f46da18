"""Pure changes to one sample, inside a kernel."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from iwjax.data.observations import Observations, Observed, open_below, typical_time
from iwjax.data.sample import Sample
from iwjax.engine import pytrees
from iwjax.engine.precision import Array, namespace


def sanitise(sample: Observed) -> Observed:
    """Returns the sample with harmless values under weights of 0, and -inf for "no bound".

    Once a lower bound or entry of 0 is -inf, it keeps its meaning when the times are shifted.
    """
    stand_in = typical_time(sample) if sample.weighted else 0
    time, changes = sample.keep(sample.time, stand_in), {}
    if sample.kind == "interval":
        changes["_upper"] = sample.keep(sample.upper, stand_in)
        time = jnp.where(sample.keep(open_below(sample), False), -jnp.inf, time)
    if sample.truncated:
        changes["_entry"] = jnp.where(sample.keep(sample.entry, 0) == 0, -jnp.inf, sample.entry)
    return pytrees.replace(sample, time=time, **changes)


def with_0_as_bound(lower: Array, upper: Array) -> Array:
    """Returns the lower ends with each true bound of 0 just below 0, so that none reads as open."""
    tiny = np.finfo(lower.dtype).tiny
    return namespace(lower, upper).where((lower == 0) & (upper > 0), -tiny, lower)


def map_times(function: Callable[[Array], Array], sample: Observed) -> Observed:
    """Returns a sanitised sample with a rising `function` applied to every finite time."""

    def bounds(times: Array) -> Array:
        open_end = jnp.isinf(times)
        finite = jnp.where(open_end, typical_time(sample), times)
        return jnp.where(open_end, times, function(finite))

    changes = {"_entry": bounds(sample.entry)} if sample.truncated else {}
    if sample.kind != "interval":
        return pytrees.replace(sample, time=function(sample.time), **changes)
    return pytrees.replace(sample, time=bounds(sample.time), _upper=bounds(sample.upper), **changes)


def above(sample: Observed, loc: Array) -> Observed:
    """Returns the sample sanitised and measured from `loc`, with no lower bound at or below 0."""
    shifted = map_times(lambda time: time - loc, sanitise(sample))
    if sample.kind != "interval":
        return shifted
    no_bound = (shifted.time <= 0) & ~shifted.event
    return pytrees.replace(shifted, time=jnp.where(no_bound, -jnp.inf, shifted.time))


def as_right_censored(sample: Observations) -> Sample:
    """Returns a rough sample for starts, in which intervals fail midway and entry is ignored."""
    if sample.kind != "interval":
        return Sample(sample.time, sample._event, _weights=sample._weights)
    failed, bounded = sample.upper < jnp.inf, sample.time > -jnp.inf
    middle = jnp.where(bounded, sample.time / 2 + sample.upper / 2, sample.upper)
    time = jnp.where(failed, middle, sample.time)
    return Sample(time, failed, _weights=sample._weights)


def as_complete(sample: Observed) -> Observed:
    """Returns the sample with its times as exact values, and no entry."""
    return pytrees.replace(sample, _event=None, _upper=None, _entry=None)
