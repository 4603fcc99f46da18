"""The values that an array's attributes declare missing, and that xarray's decoding leaves in.

xarray heeds no valid range and no default fill value, and misses a `missing_value` of another type.
The rule here works on decoded values, so that it serves a file and a user's array alike.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from iwjax.grids.cf.fill_values import extremes

if TYPE_CHECKING:
    import xarray as xr

Attrs = Mapping[Hashable, object]

_RANGE = {"valid_range": 2, "valid_min": 1, "valid_max": 1}  # how many numbers each holds
_PACKING = ("scale_factor", "add_offset")
# What netCDF puts where nothing was written, by type. Bytes have no value to spare.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


@dataclass(frozen=True)
class Gaps:
    """What is missing in one array, in the terms of its decoded values."""

    name: str
    low: float = -np.inf  # of the valid range
    high: float = np.inf
    codes: tuple[float, ...] = ()  # that are named as missing
    unwritten: tuple[float, ...] = ()  # the default fill value, if it applies
    doubts: tuple[str, ...] = ()  # warnings of attributes whose meaning is unclear
    is_derived: bool = False  # whether arithmetic may have changed the unit since the file was read

    @classmethod
    def of(cls, data: xr.DataArray, name: Hashable) -> Gaps:
        """Reads them from the attributes and the encoding of decoded `data`, called `name`."""
        storage = _Storage(data)
        about, what = storage.about, "the array" if name is None else repr(name)
        ends, doubts = {}, []
        for key in (key for key in _RANGE if key in about):
            numbers, said = _numbers(about[key]), f"The {key} of {what}, {about[key]},"
            if len(numbers) != _RANGE[key] or np.isnan(numbers).any():
                doubts.append(f"{said} makes no range, and is not applied.")
                continue
            ends[key] = numbers
            if storage.may_be_packed(numbers):
                doubts.append(
                    f"{said} may be of packed or of unpacked values. It is applied to unpacked "
                    "ones. If that is wrong, mask the invalid values first, and delete it."
                )
        codes = [
            code
            for key in ("_FillValue", "missing_value")
            for number in _numbers(about.get(key, ()))
            for code in storage.codes(number)
        ]
        named = (tuple(codes), storage.unwritten())
        return cls(what, *storage.range(ends), *named, tuple(doubts), not storage.is_recorded)

    def masked(self, values: np.ndarray, left_out: Counter[str]) -> np.ndarray:
        """Returns `values` with `nan` in the gaps.

        Those that no attribute names one by one could be data, and are counted in `left_out`.
        """
        found = [("", values == code) for code in self.codes]
        default = "they are netCDF's default fill value, which marks what was never written"
        found += [(default, values == code) for code in self.unwritten]
        if (self.low, self.high) != (-np.inf, np.inf):
            outside = (
                f"they lie outside its valid range, {self.low:g} to {self.high:g} (if that range "
                "does not hold, delete its attributes valid_range, valid_min and valid_max)"
            )
            beyond = (values < self.low) | (values > self.high)
            if self.is_derived:
                # A series that varies and is never in range has been converted, as from K to °C.
                least, most = extremes(np.asarray(values, float))
                beyond &= ~((least < most) & ((most < self.low) | (least > self.high)))[..., None]
            found.append((outside, beyond & np.isfinite(values)))  # an infinity spoils its cell
        for cause, where in found:
            if where.any():
                if cause and (count := int((where & (values == values)).sum())):
                    left_out[f"values of {self.name} are left out, because {cause}"] += count
                values = np.where(where, np.nan, values)
        return values


def warnings_of(left_out: Counter[str], counted: bool = True) -> list[str]:
    """Returns a sentence for each cause that `Gaps.masked` has counted."""
    return [f"{f'{n:,}' if counted else 'Some'} of the {x}." for x, n in sorted(left_out.items())]


class _Storage:
    """How an array's values were stored, as far as it still records that."""

    def __init__(self, data: xr.DataArray) -> None:
        self.about: Attrs = {**data.encoding, **data.attrs}
        self.is_recorded = "dtype" in data.encoding
        self.dtype = np.dtype(data.encoding.get("dtype", data.dtype))
        self.floats = np.promote_types(data.dtype, np.float32)
        self.packing = {key: data.encoding[key] for key in _PACKING if key in data.encoding}
        self.signs = {"true": "u", "false": "i"}.get(str(data.encoding.get("_Unsigned")))

    def range(self, ends: Mapping[str, np.ndarray]) -> tuple[float, float]:
        """Returns the least and the greatest decoded value that all these attributes allow."""
        low, high = -np.inf, np.inf
        for key, numbers in ends.items():
            unpacked = self._is_unpacked(numbers)
            # An unpacked end is rounded by packing, as the values are.
            found = self._decoded(self._packed(numbers) if unpacked else self._as_read(numbers))
            if key != "valid_range":
                falls = not unpacked and np.any(np.less(self.packing.get("scale_factor", 1), 0))
                found.append(np.inf if (key == "valid_min") != falls else -np.inf)
            low, high = max(low, min(found)), min(high, max(found))
        return low, high

    def codes(self, number: np.generic) -> list[float]:
        """Returns the decoded values that a missing value stands for."""
        numbers = np.array([number])
        if self.dtype.kind == "f":
            # A double may have been given the value that its attribute had before rounding.
            numbers = np.array([number, float(str(number))])
        elif numbers.dtype.kind != "f" and numbers.itemsize == self.dtype.itemsize:
            numbers = self._as_read(numbers.astype(self.dtype))  # the same bits
        elif self._fits(numbers):
            numbers = self._as_read(numbers)
        else:
            numbers = self._packed(numbers) if self._is_unpacked(numbers) else numbers[:0]
        return [each for each in dict.fromkeys(self._decoded(numbers)) if each == each]

    def unwritten(self) -> tuple[float, ...]:
        """Returns the decoded default fill value, if the values are a file's and name no other."""
        fill = _DEFAULT_FILLS.get(self.dtype.str[1:])
        if fill is None or not self.is_recorded or self.about.get("_FillValue") is not None:
            return ()
        return tuple(self._decoded(self._as_read(np.array([fill], self.dtype))))

    def may_be_packed(self, numbers: np.ndarray) -> bool:
        """Returns whether ends that are taken as unpacked look like packed ones."""
        if not self.is_recorded:
            return self.dtype.kind == "f" and numbers.dtype.kind in "iu" and numbers.itemsize <= 2
        beyond_reach = self._is_unpacked(numbers) and not self._fits(self._packed(numbers))
        return beyond_reach and self._fits(numbers)

    def _is_unpacked(self, numbers: np.ndarray) -> bool:
        """Returns whether these floats describe packed integers, which CF forbids but files do."""
        return bool(self.packing) and self.dtype.kind in "iu" and numbers.dtype.kind == "f"

    def _fits(self, numbers: np.ndarray) -> bool:
        """Returns whether the stored integers can hold all these, with or without a sign."""
        kinds = {self.dtype.kind, self.signs or self.dtype.kind}
        limits = [np.iinfo(f"{kind}{self.dtype.itemsize}") for kind in kinds]
        return all(
            any(each.min <= x <= each.max for each in limits) and x % 1 == 0
            for x in numbers.tolist()
        )

    def _packed(self, numbers: np.ndarray) -> np.ndarray:
        scale, offset = self.packing.get("scale_factor", 1), self.packing.get("add_offset", 0)
        return np.round((numbers.astype(float) - offset) / scale)

    def _as_read(self, numbers: np.ndarray) -> np.ndarray:
        """Returns stored numbers with the sign that `_Unsigned` gives them."""
        if self.signs and self.dtype.kind != "f" and self._fits(numbers):
            return numbers.astype(np.int64).astype(f"{self.signs}{self.dtype.itemsize}")
        return numbers

    def _decoded(self, numbers: np.ndarray) -> list[float]:
        """Returns packed numbers as xarray unpacks them, to the last bit."""
        with np.errstate(over="ignore"):
            rounded = numbers.astype(self.dtype) if self.dtype.kind == "f" else numbers
            found = rounded.astype(self.floats)
            found *= self.packing.get("scale_factor", 1)
            found += self.packing.get("add_offset", 0)
        return found.tolist()


def _numbers(value: object) -> np.ndarray:
    """Returns an attribute's numbers, which some files give as text; none if it has other text."""
    numbers = np.ravel(np.asarray(value))
    if numbers.dtype.kind in "iuf":
        return numbers
    words = " ".join(numbers.astype(str)).replace(",", " ").split()
    try:
        return np.array(words, float)
    except ValueError:
        return np.zeros(0)
