"""The help that the public plots share, written once."""

import inspect
from collections.abc import Callable
from typing import ParamSpec

from matplotlib.axes import Axes

_P = ParamSpec("_P")
_SHARED = {
    "fit": "One fit that has an estimate.",
    "band": 'A method of `confint`, or None for no band. "auto" is "wald" above 1,000 units, '
    "and for a family of your own.",
    "confidence_level": "The level of the band, which is pointwise.",
    "label": 'The measured quantity, such as "repair time (h)", drawn as plain text.',
    "ax": "The axes to draw on; by default those of a new figure.",
}


def documented(plot: Callable[_P, Axes]) -> Callable[_P, Axes]:
    """End a plot's docstring with the shared arguments that it leaves out, and with its result."""
    own = inspect.getdoc(plot) or ""
    lines = [own] if "\nArgs:" in own else [own, "", "Args:"]
    for name in inspect.signature(plot).parameters:
        if name in _SHARED and f"\n    {name}: " not in own:
            lines.append(f"    {name}: {_SHARED[name]}")
    plot.__doc__ = "\n".join([*lines, "", "Returns:", "    The axes that were drawn on."])
    return plot
