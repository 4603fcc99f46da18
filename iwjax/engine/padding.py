"""The few sizes to which arrays are padded, since every new shape compiles again."""

# From this many elements on, the time that padding wastes outweighs a compilation.
_WORTH_COMPILING = 2**21


def power_above(size: int, base: int = 2) -> int:
    """The least power of `base` that is at least `size`."""
    power = 1
    while power < size:
        power *= base
    return power


def power_below(size: int) -> int:
    return 1 << (max(size, 1).bit_length() - 1)


def padded_size(size: int, rows: int = 1) -> int:
    """The length to give `rows` samples of `size` observations each."""
    return size if size * rows >= _WORTH_COMPILING else max(16, power_above(size))
