"""A parameter's name and range."""

import math
from typing import NamedTuple


class Parameter(NamedTuple):
    """A parameter that lies between `low` and `high`, either of which may be infinite."""

    name: str
    low: float = 0.0
    high: float = math.inf
