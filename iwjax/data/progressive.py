"""Progressively censored data, as the papers print them: failure times and removals."""

import numpy as np

from iwjax.data.censoring import Progressive
from iwjax.data.columns import align
from iwjax.engine.precision import Array, is_traced, namespace
from iwjax.errors import DataError


def progressive_columns(
    time: object, removals: object
) -> tuple[Array, Array, Array, Progressive | None]:
    """(time, event, weights, the scheme if all rows share one)."""
    if removals is None:
        raise DataError("removals is None. Pass the number withdrawn at each failure.")
    columns = align({"time": time, "removals": removals})
    time, removals = columns["time"], columns["removals"]
    xp = namespace(time, removals)
    present = columns.get("weights", np.ones(time.shape))
    falling = (xp.diff(time) < 0) & (present[..., 1:] > 0)
    scheme = None
    if not is_traced(removals) and removals.size and present.all():
        rows = np.asarray(removals).reshape(-1, time.shape[-1])
        if time.ndim == 1 or (rows == rows[0]).all():
            scheme = Progressive(rows[0].tolist())
    if time.ndim == 1 and not is_traced(time) and falling.any():
        index = int(np.argmax(falling)) + 1
        raise DataError(
            f"At index {index}, time = {time[index]:g} is below the one before it: progressive "
            "failure times must be in order, each with the removals made at it."
        )
    time = xp.where(falling.any(-1, keepdims=True), np.nan, time)
    event = np.concatenate([np.ones(time.shape, bool), np.zeros(time.shape, bool)], -1)
    weights = xp.concatenate([present, present * removals], -1)
    return xp.concatenate([time, time], -1), event, weights, scheme
