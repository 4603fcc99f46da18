"""Numbers that stand for "missing" and were not turned into `nan`."""

from collections.abc import Hashable, Mapping

import numpy as np

from iwjax.errors import DataError

Extremes = tuple[np.ndarray, np.ndarray]  # each row's least and greatest value

_NINES = (99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9.99e8, 9.999e20)
_LARGE = (1e15, 1e20, 1e30, 9e33, 1e36, 9.96921e36, np.finfo(np.float32).max)
_INTEGERS = (-32768, -32767, 32767, 65535, -2147483648, -2147483647, 2147483647, 4294967295)
USUAL = (-99, -99.9, *_INTEGERS, *(sign * float(x) for x in _NINES + _LARGE for sign in (1, -1)))

_ROUNDING = 1e-6  # of a fill value that was stored in float32, or written with six digits
_HUGE, _FAR = 1e15, 1e-9  # any value this large is suspect, among others that much smaller
_HARMLESS = {"_FillValue": np.nan, "missing_value": np.nan, "scale_factor": 1, "add_offset": 0}


def check_decoded(what: str, attrs: Mapping[Hashable, object], dtype: np.dtype) -> None:
    """Raises if the attributes say that the values are still as a file stores them."""
    signed = dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
    for key, harmless in (_HARMLESS | ({"_Unsigned": 0} if signed else {})).items():
        value = np.ravel(np.asarray(attrs.get(key, harmless)))
        if value.dtype.kind not in "iuf" or not np.isclose(value, harmless, 0, 0, True).all():
            raise DataError(
                f"{what} has not been decoded: its attributes still hold {key} = {attrs[key]}. "
                "Open the file without mask_and_scale=False or decode_cf=False, or apply "
                f"xarray.decode_cf. If the values are decoded already, delete attrs[{key!r}]."
            )


def suspects(encoding: Mapping[Hashable, object]) -> tuple[float, ...]:
    """Returns the usual fill values, and what unpacking has made of the integers among them."""
    # Packing maps real extremes to those integers, so trust a file that names its own fill value.
    if any(encoding.get(key) is not None for key in ("_FillValue", "missing_value")):
        return USUAL
    scale, offset = (
        np.asarray(encoding.get(key, _HARMLESS[key]), float)
        for key in ("scale_factor", "add_offset")
    )
    return tuple(dict.fromkeys([*USUAL, *(np.array(_INTEGERS) * scale + offset).tolist()]))


def is_spoilt(values: np.ndarray, fills: tuple[float, ...]) -> np.ndarray:
    """Returns for each row whether it `has_fill`, or has a huge value unlike all its others."""
    ends = outline(values, fills)
    spoilt, largest = has_fill(ends), extremes(abs(ends))[1]
    rows = np.flatnonzero(largest >= _HUGE)
    sizes, largest = abs(values[rows]), largest[rows]
    second = extremes(np.where(sizes < largest[:, None], sizes, np.nan))[1]
    spoilt[rows] |= second < _FAR * largest
    return spoilt


def outline(values: np.ndarray, fills: tuple[float, ...]) -> np.ndarray:
    """Returns each row's least and greatest value, first with and then without the `fills`."""
    low, high = extremes(values)
    ends = np.stack([low, high, low, high], -1).astype(float)
    rows = np.flatnonzero(_is_among(low, fills) | _is_among(high, fills))
    others = np.where(_is_among(values[rows], fills), np.nan, values[rows])
    ends[rows, 2:] = np.stack(extremes(others), -1)
    return ends


def merged(ends: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Returns the `outline` of all the values that two outlines describe."""
    return np.where([True, False, True, False], np.fmin(ends, more), np.fmax(ends, more))


def has_fill(ends: np.ndarray) -> np.ndarray:
    """Returns for each `outline` whether it has an infinity, or a fill value far from the rest.

    Far means further than their range, or of the opposite sign to them all. So 999 hPa is data.
    """
    low, high, least, most = ends.T
    with np.errstate(all="ignore"):
        far = np.fmax(least - low, high - most) > most - least
    opposite = has_other_sign((low, high), (least, most))
    alone = np.isnan(least) & ~np.isnan(low)
    return np.isinf(low) | np.isinf(high) | far | opposite | alone


def has_other_sign(ends: Extremes, others: Extremes) -> np.ndarray:
    """Returns for each row whether one of its `ends` has a sign that none of the `others` has."""
    return ((ends[0] < 0) & (others[0] >= 0)) | ((ends[1] > 0) & (others[1] <= 0))


def extremes(values: np.ndarray) -> Extremes:
    """Returns each row's least and greatest value, apart from `nan`."""
    return np.fmin.reduce(values, -1, initial=np.nan), np.fmax.reduce(values, -1, initial=np.nan)


def _is_among(values: np.ndarray, fills: tuple[float, ...]) -> np.ndarray:
    ordered = np.sort(fills)
    margin = _ROUNDING * abs(ordered)
    nearest = np.searchsorted(ordered + margin, values).clip(max=len(ordered) - 1)
    return abs(values - ordered[nearest]) <= margin[nearest]
