"""A parameter's name and range."""

import math
from typing import NamedTuple


class Parameter(NamedTuple):
    """A parameter that lies between `low` and `high`, either of which may be infinite."""

    name: str
    low: float = 0.0
    high: float = math.inf
    regular: bool = True  # if not, it can rest on a bound, where likelihood ratios mislead

    def inside(self, value: float) -> float:
        """The positive `value` if it is in the range, and else some value that is."""
        if self.low < value < self.high:
            return value
        if math.isinf(self.high - self.low):
            return self.low + value if math.isinf(self.high) else self.high - value
        return self.low + (self.high - self.low) * value / (1.5 + value)
