"""Numbers on a plot as people write them, and as many on an axis as it has room for."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

_PLAIN_FROM, _PLAIN_BELOW = 1e-6, 1e10
_TICK_DIGITS = 14  # which leaves out a tick's rounding error
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DECADES = 9  # that have a tick
_CHARACTER, _GAP = 0.62, 0.9  # in ems
_APART = 0.06  # of an axis


def written(value: float, digits: int = 4) -> str:
    """Returns the value to at most so many significant digits, as 12,500 or 1.25×10⁻⁹."""
    return _written_alike([value], digits)[0]


def write_plainly(axis: Axis) -> None:
    """Labels the axis's ticks in the manner of `written`, all in one notation."""
    axis.set_major_formatter(_Labels())
    axis.majorTicks[0].label1.set_usetex(False)  # TeX lacks the raised digits; the others copy it


def place_evenly(axis: Axis) -> None:
    """Gives a linear or logarithmic axis round ticks, whose labels do not touch."""
    axis.set_major_locator(_RoundTicks())
    axis.set_minor_locator(ticker.NullLocator())
    write_plainly(axis)


def place_apart(axis: Axis, roundest_first: Iterable[float]) -> None:
    """Gives an axis of any scale the ticks that are in view and clear of rounder ones."""
    low, high = axis.get_view_interval()
    others = ticker.MaxNLocator(4).tick_values(low, high)  # for a view too narrow to hold any
    values = [each for each in roundest_first if low <= each <= high]
    values += [each for each in others if low < each < high] * (len(values) < 3)
    candidates, kept = np.array(values), np.empty(0, int)
    shares = _shares(axis, candidates)
    for index in range(len(values)):
        tried = np.append(kept, index)
        tried = tried[candidates[tried].argsort()]
        if _have_room(axis, candidates[tried], shares[tried]):
            kept = tried
    axis.set_ticks(candidates[kept])
    write_plainly(axis)


def _written_alike(values: Iterable[float], digits: int, aligned: bool = False) -> list[str]:
    """Returns the values in one notation. If `aligned`, plain ones have equal decimals too."""
    numbers = [Decimal(f"{value + 0.0:.{digits}g}").normalize() for value in values]
    sizes = [each for each in numbers if each.is_finite() and each]
    plain = all(_PLAIN_FROM <= abs(float(each)) < _PLAIN_BELOW for each in sizes)
    decimals = max([0, *(-int(each.as_tuple().exponent) for each in sizes)])
    comma = "," * any(abs(each) >= 10_000 for each in sizes)  # four digits may be a year

    def text(number: Decimal) -> str:
        if plain or number not in sizes or number == 1:
            return format(number, comma + (f".{decimals}f" if plain and aligned else "f"))
        mantissa, _, exponent = f"{number:e}".partition("e")
        return f"{mantissa}×" * (mantissa != "1") + "10" + str(int(exponent)).translate(_RAISED)

    return [text(each).replace("-", "−") for each in numbers]


class _Labels(ticker.ScalarFormatter):
    """Labels with no offset. It is a `ScalarFormatter` so that `ax.ticklabel_format` takes it."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return written(x, _TICK_DIGITS)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        assert isinstance(self.axis, Axis)
        return _labels(self.axis, np.asarray(values, float))

    def get_offset(self) -> str:
        return ""


def _labels(axis: Axis, values: np.ndarray) -> list[str]:
    if linear := axis.get_scale() == "linear":
        noise = 1e-12 * np.abs(values).max(initial=0)
        values = np.where(np.abs(values) < noise, 0, values)
    return _written_alike(values, _TICK_DIGITS, aligned=linear)


class _RoundTicks(ticker.Locator):
    """The finest round ticks that fit. It looks at each drawing, so it follows a zoom."""

    def __call__(self) -> Sequence[float]:
        axis = self.axis
        assert isinstance(axis, Axis)
        low, high = sorted(axis.get_view_interval())
        ticks = np.array([low, high])
        for choice in _choices(low, high, axis.get_scale() == "log"):
            if (inside := choice[(choice >= low) & (choice <= high)]).size:
                ticks = inside
                if _have_room(axis, ticks, _shares(axis, ticks)):
                    return ticks.tolist()
        return np.unique(ticks[[0, -1]]).tolist()


def _choices(low: float, high: float, log: bool) -> Iterator[np.ndarray]:
    """Yields round values about a view, from the most that are worth showing to the fewest."""
    decades = np.log10(high) - np.log10(low) if log else 0
    if decades < 0.8:
        for count in range(6, 1, -1):
            locator = ticker.MaxNLocator(count, steps=[1, 2, 2.5, 5, 10])
            yield np.asarray(locator.tick_values(low, high))
        return
    powers = np.arange(np.floor(np.log10(low)), np.floor(np.log10(high)) + 1)
    for multiples, most in ((1, 2, 5), 2.3), ((1, 3), 3.5):
        if decades < most:
            yield np.outer(10**powers, multiples).ravel()
    for stride in (1, 2, 3, 5, 10, 20, 50, 100, 200):
        if decades < _MOST_DECADES * stride:
            yield 10 ** powers[powers % stride == 0]


def _shares(axis: Axis, ticks: np.ndarray) -> np.ndarray:
    """Returns how far along the axis each tick is, from 0 to 1."""
    first, last, *places = axis.get_transform().transform(np.r_[axis.get_view_interval(), ticks])
    return (np.array(places) - first) / (last - first)


def _have_room(axis: Axis, ticks: np.ndarray, shares: np.ndarray) -> bool:
    """Returns whether the labels of rising ticks, at these `shares` of the axis, stay clear."""
    needed: np.ndarray | float = _APART
    if axis is axis.axes.xaxis:  # where they stand side by side
        points = axis.majorTicks[0].label1.get_fontproperties().get_size()
        em = points * axis.figure.dpi / 72 / axis.axes.bbox.width
        lengths = [len(text) - text.count(",") / 2 for text in _labels(axis, ticks)]
        widths = _CHARACTER * np.array(lengths)
        needed = em * ((widths[1:] + widths[:-1]) / 2 + _GAP)
    return bool((np.abs(np.diff(shares)) > needed).all())
