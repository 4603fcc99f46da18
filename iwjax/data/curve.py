"""Given points (t, y) of a distribution function, with weights."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from iwjax.data.columns import align
from iwjax.data.observations import Observations
from iwjax.data.sample import owned
from iwjax.engine import pytrees
from iwjax.engine.precision import Array, Numbers, is_traced, namespace
from iwjax.errors import DataError


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Observations):
    """Points (time, y). Their weights are not counts, and they have no likelihood."""

    is_random: ClassVar[bool] = False
    scheme: ClassVar[None] = None

    time: Array
    y: Array
    _weights: Array

    def __repr__(self) -> str:
        return f"Curve(shape={self.time.shape})"


pytrees.register(Curve)


def curve(t: Numbers, y: Numbers, weights: Numbers | None) -> Curve:
    """Returns the checked `Curve` through users' points."""
    if t is None or y is None:
        raise DataError("fit_curve needs both t and y.")
    # Not under the name "weights", which `align` uses to mark the padding of a ragged batch.
    columns = align({"t": t, "y": y, "the weights": weights})
    time, y = owned(columns["t"]), owned(columns["y"])
    present = columns.get("weights", np.ones(time.shape))
    weights = present * columns.get("the weights", 1.0)
    for name, values, good, rule in (
        ("y", y, (y > 0) & (y < 1), "y must lie strictly between 0 and 1"),
        ("weight", weights, (weights > 0) & (weights < np.inf), "weights must be positive"),
    ):
        if values.ndim == 1 and not is_traced(values) and not good.all():
            index = int(np.argmin(good))
            raise DataError(f"At index {index}, {name} = {values[index]:g}: {rule}.")
        time = namespace(time, good).where(good | (present == 0), time, np.nan)
    return Curve(time, y, weights)
