"""The options of least squares, checked."""

import math
import numbers

from iwjax.errors import DataError, check_choice

_POSITIONS = {"mean": 0.0, "median": 0.5, "benard": 0.3}


def position_constant(positions: object) -> float:
    """The c of the plotting position (i - c)/(n + 1 - 2c), from its name or itself."""
    if isinstance(positions, str):
        return _POSITIONS[check_choice("positions", positions, _POSITIONS)]
    if not isinstance(positions, numbers.Real) or not -math.inf < float(positions) < 1:
        raise DataError(
            f"positions must be {', '.join(_POSITIONS)} or a number c below 1, so that "
            f"(i - c)/(n + 1 - 2c) lies inside (0, 1), not {positions!r}."
        )
    return float(positions)


def exponent(p: object) -> float:
    if not isinstance(p, numbers.Real) or not 1 <= float(p) < math.inf:
        raise DataError(f"p must be a finite number of at least 1, not {p!r}.")
    return float(p)
